"""Enhanced scatter search (Egea et al. 2009), the global search of the paper.

A small reference set breeds children in boxes between its members. A child that beats its parent replaces
it, and is followed further while that keeps paying. Local fits start from children that are good and far
from known optima. pyscat does the same from NumPy's global random state, which threads cannot seed.
"""

import time
from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from .local import Effort
from .objective import Measurements, Objective
from .optima import End, Start, run_start
from .tasks import Mapper, Seed, Stream, generator

_MEMBERS = 8
_LOCAL_FITS = 20  # unless --starts says otherwise
_FITS_PER_GENERATION = 2
_STUCK = 5  # generations without a gain, after which a member is drawn anew


class _Brood(NamedTuple):
    children: Floats
    parent: Floats
    parent_cost: float
    data: Measurements
    random: np.random.Generator


class _Child(NamedTuple):
    x: Floats
    cost: float


def _best_child(objective: Objective, brood: _Brood) -> _Child:
    def rated(x: Floats) -> _Child:
        point = objective.at(objective.space.clip(x), brood.data, Accuracy.SEARCH, False)
        return _Child(x, np.inf) if point is None else _Child(point.x, point.cost)

    behind = _Child(brood.parent, brood.parent_cost)
    child = min(map(rated, brood.children), key=lambda c: c.cost)
    for stride in (1, 1, 2, 2, 4, 4):  # go beyond
        if not child.cost < behind.cost < np.inf:
            break
        ahead = rated(child.x + stride * (child.x - behind.x) * brood.random.random(len(child.x)))
        if ahead.cost >= child.cost:
            break
        behind, child = child, ahead
    return child


def _children(members: list[_Child], i: int, random: np.random.Generator) -> Floats:
    """One child with each other member, biased towards the better of the two. Members are best first."""
    children = []
    for j, other in enumerate(members):
        if j != i:
            half = (other.x - members[i].x) / 2
            bias = np.sign(j - i) * (abs(j - i) - 1) / (len(members) - 2)
            children.append(members[i].x - half * (1 + bias) + 2 * half * random.random(len(half)))
    return np.array(children)


def scatter_search(
    mapper: Mapper, data: Measurements, given: Floats, seed: Seed, starts: int | None, effort: Effort
) -> tuple[list[End], bool]:
    """The end of each local fit; and whether the time limit cut the search short."""
    space = mapper.context.space
    random = generator(seed, Stream.SCATTER)
    wanted = _LOCAL_FITS if starts is None else starts
    ends = mapper.map("search", run_start, [Start(x[None], data, effort) for x in given])
    members = [_Child(end.x, end.cost) for end in ends[: _MEMBERS // 2]]
    members += [_Child(x, np.inf) for x in space.draw(random, _MEMBERS - len(members))]
    stuck = np.zeros(_MEMBERS, dtype=int)
    while len(ends) < wanted:
        if ends and time.time() > effort.deadline:
            return ends, True
        order = np.argsort([m.cost for m in members], kind="stable")
        members, stuck = [members[i] for i in order], stuck[order]
        broods = [
            _Brood(
                _children(members, i, random) if m.cost < np.inf else space.draw(random, space.size + 4),
                m.x, m.cost, data, random.spawn(1)[0],
            )
            for i, m in enumerate(members)
        ]  # fmt: skip
        children = mapper.map("search", _best_child, broods)
        for i, child in enumerate(children):
            stuck[i] = 0 if child.cost < members[i].cost else stuck[i] + 1
            members[i] = min(members[i], child, key=lambda c: c.cost)
            if i and stuck[i] >= _STUCK:
                members[i] = _Child(members[i].x, np.inf)
        away = [min((float(np.linalg.norm((c.x - e.x) / space.span)) for e in ends), default=0.0) for c in children]
        rank = np.argsort(np.argsort([c.cost for c in children])) + np.argsort(np.argsort(away)[::-1])
        chosen = np.argsort(rank, kind="stable")[: min(_FITS_PER_GENERATION, wanted - len(ends))]
        fitted = mapper.map("search", run_start, [Start(children[i].x[None], data, effort) for i in chosen])
        for i, end in zip(chosen, fitted, strict=True):
            members[i] = min(members[i], _Child(end.x, end.cost), key=lambda c: c.cost)
        ends += fitted
    return ends, False
