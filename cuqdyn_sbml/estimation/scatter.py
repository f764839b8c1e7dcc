"""Enhanced scatter search (Egea et al. 2009), the global search of the paper.

A small reference set breeds children in boxes between its members. A child that beats its parent replaces it, and is
followed further while that keeps paying. Local fits start from children that are good and far from known optima.

Two things suit it to kinetic models, whose wide ranges are mostly plateau. New members are drawn as multistart draws
them, mostly from the middle. And a member that has become a local optimum stays only while no equal one is there.
pyscat draws from NumPy's global random state, which threads cannot seed.
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from ..simulators.usage import usage
from .draws import between, fresh_draws
from .local import Effort
from .objective import Measurements, Objective
from .optima import SAME_COST, FitStart, run_start
from .stopping import SearchCaps, Tally, against
from .tasks import Mapper, Seed, Stream, generator

_MEMBERS = 8  # of the reference set; half as many local fits are made in each generation
_STUCK = 2  # generations without a gain, after which a member is drawn anew
_STRIDES = (1, 1, 2, 2, 4, 4)  # by which a child is followed further, in the steps that led to it


class _Brood(NamedTuple):
    children: Floats
    parent: Floats
    parent_cost: float
    data: Measurements
    random: np.random.Generator


class _Child(NamedTuple):
    x: Floats
    cost: float
    work: int = 0


def _best_child(objective: Objective, brood: _Brood) -> _Child:
    def rated(x: Floats) -> _Child:
        point = objective.at(objective.space.clip(x), brood.data, Accuracy.SEARCH, False)
        point = objective.rescaled(point, brood.data) if point and objective.can_rescale else point
        return _Child(x, np.inf) if point is None else _Child(point.x, point.cost)

    behind, before = _Child(brood.parent, brood.parent_cost), usage.work
    child = min(map(rated, brood.children), key=lambda c: c.cost)
    for stride in _STRIDES:
        if not child.cost < behind.cost < np.inf:
            break
        ahead = rated(child.x + stride * (child.x - behind.x) * brood.random.random(len(child.x)))
        if ahead.cost >= child.cost:
            break
        behind, child = child, ahead
    return child._replace(work=usage.work - before)


def scatter_search(
    mapper: Mapper, data: Measurements, given: Floats, seed: Seed, caps: SearchCaps, effort: Effort
) -> Tally:
    objective, random = mapper.context, generator(seed, Stream.SCATTER)
    space, tally = objective.space, Tally(objective, data, caps)
    for end in mapper.map("search", run_start, [FitStart(x[None], data, effort) for x in given]):
        tally.add(end, fresh=False)
    ends = tally.ends
    members = [_Child(end.x, end.cost) for end in ends[: _MEMBERS // 2]]
    members += [_Child(space.lower, np.inf)] * (_MEMBERS - len(members))
    stuck, drawn = np.zeros(_MEMBERS, dtype=int), 0
    while (wanted := tally.needed - len(ends)) > 0 and not tally.is_spent:
        order = np.argsort([m.cost for m in members], kind="stable")
        members, stuck = [members[i] for i in order], stuck[order]
        living, broods = np.array([m.x for m in members if m.cost < np.inf]), []
        for i, member in enumerate(members):
            if member.cost < np.inf and len(living) > 1:
                tried = between(living, i, random)
            else:
                drawn += 1
                tried = fresh_draws(space, random, drawn, given)
            broods.append(_Brood(tried, member.x, member.cost, data, random.spawn(1)[0]))
        children = mapper.map("search", _best_child, broods)
        tally.work += sum(child.work for child in children)
        away = [min((float(np.linalg.norm((c.x - e.x) / space.span)) for e in ends), default=0.0) for c in children]
        rank = np.argsort(np.argsort([c.cost for c in children])) + np.argsort(np.argsort(away)[::-1])
        chosen = np.argsort(rank, kind="stable")[: min(_MEMBERS // 2, wanted)]
        starts = [FitStart(children[i].x[None], data, against(effort, ends)) for i in chosen]
        for i, end in zip(chosen, mapper.map("search", run_start, starts), strict=True):
            children[i] = _Child(end.x, end.cost)
            tally.add(end, fresh=True)
        for i, child in enumerate(children):
            stuck[i] = 0 if child.cost < members[i].cost - SAME_COST else stuck[i] + 1
            members[i] = min(members[i], child, key=lambda c: c.cost)
        best = int(np.argmin([m.cost for m in members]))
        for i, member in enumerate(members):
            twin = any(abs(other.cost - member.cost) < SAME_COST for other in members[:i])
            if i != best and (twin or stuck[i] >= _STUCK):
                members[i], stuck[i] = _Child(member.x, np.inf), 0
    return tally
