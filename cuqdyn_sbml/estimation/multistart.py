"""The default search: multistart in rounds, which turns to scatter search's moves where fresh starts do not agree."""

from enum import Enum, auto
from itertools import combinations

import numpy as np

from ..problem.problem import Floats
from . import budgets
from .draws import CANDIDATES, FEW_PARAMETERS, between, fresh_draws
from .local import Effort
from .objective import Measurements, Objective
from .optima import End, Start, run_start
from .stopping import FEWEST, Pace
from .tasks import Mapper, Seed, Stream, generator

_LARGEST_ROUND = 32
_RUGGED_ROUND = 16  # smaller, as each round builds on the last
_LEADERS = 8  # optima that later starts are made from,
_APART = 0.5  # which differ by this much in cost: those of one plateau lead nowhere new
_RUGGED_FROM = 24  # starts
_STALLED, _FEWEST_STALLED = 4, 64  # starts without a gain: per parameter, and in all
_JITTERS = (0.5, 1.0, 2.0)  # on the search scale


class _Move(Enum):
    FRESH = auto()
    HOP = auto()  # redraw a part of a leader, most likely the parameters that the data hold least
    FAR_HOP = auto()  # likewise, from the whole range
    JITTER = auto()  # shake all of it
    SCATTER = auto()  # scatter search's children, between it and the other leaders


_SMOOTH = (_Move.FRESH, _Move.HOP)
_RUGGED = (_Move.FRESH, _Move.HOP, _Move.JITTER, _Move.SCATTER, _Move.FRESH, _Move.HOP, _Move.JITTER, _Move.FAR_HOP)


def _leaders(ends: list[End]) -> list[End]:
    found: list[End] = []
    for end in sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost):
        found += [end] * (not found or end.cost > found[-1].cost + _APART)
    return found[:_LEADERS]


def _has_stalled(ends: list[End], size: int) -> bool:
    """Whether a population's leaders are stuck, so that one that begins anew has the better chance."""
    costs, recent = [end.cost for end in ends], max(_STALLED * size, _FEWEST_STALLED)
    return len(costs) > recent and min(costs[-recent:]) > min(costs[:-recent]) - _APART


def swaps(objective: Objective) -> list[list[int]]:
    """In a small model, the pairs of parameters to exchange in the best fit: two rates in a row can often swap."""
    measured = [objective.simulator.solvers[e] for e in objective.rows.times]
    dynamic = sorted({i for solver in measured for i in solver.columns.tolist()})
    return [list(pair) for pair in combinations(dynamic, 2)] if len(dynamic) < FEW_PARAMETERS else []


def _candidates(
    objective: Objective, random: np.random.Generator, index: int, move: _Move, leaders: list[End], given: Floats
) -> Floats:
    space = objective.space
    if leaders and 0 <= index - FEWEST < len(pairs := swaps(objective)):
        theta, pair = space.natural(leaders[0].x), pairs[index - FEWEST]
        theta[pair] = theta[pair[::-1]]
        return space.scaled(theta)[None]
    drawn = space.draw(random, CANDIDATES) if move is _Move.FAR_HOP else fresh_draws(space, random, index, given)
    if move is _Move.FRESH:
        return drawn
    chosen = min(int(random.exponential(1.5)), len(leaders) - 1)
    leader = leaders[chosen]
    if move is _Move.SCATTER and len(leaders) > 1:
        return space.clip(random.permutation(between(np.array([o.x for o in leaders]), chosen, random))[:CANDIDATES])
    if move is _Move.JITTER:
        return space.clip(leader.x + random.choice(_JITTERS) * random.standard_normal((2, space.size)))
    redrawn = random.random(space.size) < np.where(np.diag(leader.hessian) < 1, 0.5, min(0.5, 2 / space.size))
    redrawn[random.integers(space.size)] = True
    return np.where(redrawn, drawn, leader.x)


def multistart(
    mapper: Mapper, data: Measurements, given: Floats, seed: Seed, starts: int | None, effort: Effort
) -> tuple[list[End], bool]:
    """The end of each start, `given` ones first; and whether the search stopped while it was still in doubt."""
    objective, ends = mapper.context, list[End]()
    pace = Pace(objective, data, len(given), starts, effort, len(swaps(objective)))
    while (wanted := pace.wanted(ends)) > 0 and not pace.spent(ends):
        first, varied = len(ends), objective.space.size >= FEW_PARAMETERS
        if varied and _has_stalled(ends[pace.populations[-1] :], objective.space.size):
            pace.populations.append(first)
        leaders = _leaders(own := ends[pace.populations[-1] :])
        varied &= bool(leaders)
        rugged = varied and first >= _RUGGED_FROM and pace.in_doubt(ends)
        size = max(budgets.FIRST_STARTS.of(objective), len(given) - first, 3 * first // 2)
        size = int(min(size, _RUGGED_ROUND if rugged else _LARGEST_ROUND, wanted, 2 + pace.affordable(ends)))
        tasks, cycle, paced = [], _RUGGED if rugged else _SMOOTH, pace.effort(own)
        for i in range(first, first + size):
            move = cycle[i % len(cycle)] if varied and i >= max(_LEADERS, len(given)) else _Move.FRESH
            if move is not _Move.FRESH or (leaders and 0 <= i - FEWEST < len(swaps(objective))):
                pace.derived.add(i)
            random = generator(seed, Stream.START, i)
            tasks.append(
                Start(
                    given[i : i + 1] if i < len(given) else _candidates(objective, random, i, move, leaders, given),
                    data,
                    paced,
                )
            )
        ends += (outcomes := mapper.map("search", run_start, tasks))
        if any(np.isnan(end.cost) for end in outcomes):
            ends = [end for end in ends if not np.isnan(end.cost)]
    return ends, (starts is None or pace.spent(ends)) and pace.in_doubt(ends)
