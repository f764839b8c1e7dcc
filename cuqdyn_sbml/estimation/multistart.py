"""Multistart search in rounds, which sizes itself to the landscape."""

import time
from itertools import combinations

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from . import budgets
from .local import Effort
from .misfit import misfit
from .objective import Measurements, Objective
from .optima import End, Start, distinct, run_start
from .tasks import Mapper, Seed, Stream, generator

_LARGEST_ROUND = 32
_FEWEST = 14  # with two basins of equal size, the chance to miss one is then about 1 in 10,000
_CANDIDATES = 4  # screened for each start
_CONTENDS = 15.0  # an optimum within this cost of the best is a rival worth reaching
_SAME_LEVEL = 0.2  # costs that differ by less are one level
_NEARLY_BEST = 1.0
_HOPS_FROM = 5  # parameters: with fewer, a fresh draw is as good as a hop
_LEADERS = 8
_RUGGED, _MOST_BY_RULE, _MOST = 8, 12, 60  # starts per parameter


def _is_hop(objective: Objective, index: int) -> bool:
    return index % 2 == 1 and index >= _LEADERS and objective.space.size >= _HOPS_FROM


def _swaps(objective: Objective) -> list[list[int]]:
    """In a small model, the pairs of parameters to exchange in the best fit: two rates in a row can often swap."""
    dynamic = sorted({i for solver in objective.simulator.solvers for i in solver.columns.tolist()})
    return [list(pair) for pair in combinations(dynamic, 2)] if len(dynamic) < _HOPS_FROM else []


def _candidates(
    objective: Objective, random: np.random.Generator, index: int, leaders: list[End], given: Floats
) -> Floats:
    """Fresh draws; or, for every other start once there are optima, a hop: one of the best with a part redrawn.

    Near the ends of a wide range most rates are so fast or slow that they do not matter, and a fit that starts there
    stays. So most draws are from the middle, or from around the given start. For the same reason, the parameters that
    the data hold least are the likeliest to be redrawn in a hop.
    """
    space = objective.space
    if leaders and 0 <= index - _FEWEST < len(pairs := _swaps(objective)):
        theta, pair = space.natural(leaders[0].x), pairs[index - _FEWEST]
        theta[pair] = theta[pair[::-1]]
        return space.scaled(theta)[None]
    if index % 8 == 6 or (index % 2 and space.size < _HOPS_FROM):
        return space.draw(random, _CANDIDATES)
    fresh = space.draw_near(random, _CANDIDATES, given[0] if len(given) and index % 8 in (2, 3) else None)
    if not leaders or not _is_hop(objective, index):
        return fresh
    leader = leaders[min(int(random.exponential(1.5)), len(leaders) - 1)]
    loose = np.diag(leader.hessian) < 1
    redrawn = random.random(space.size) < np.where(loose, 0.5, min(0.5, 2 / space.size))
    redrawn[random.integers(space.size)] = True
    return np.where(redrawn, fresh, leader.x)


def _starts_needed(objective: Objective, data: Measurements, ends: list[End], given: int) -> float:
    """Boender and Rinnooy Kan's rule on the number of rival optima, and more if the best is flat or fits badly.

    Then the search goes on for as long again as its last gain took, and until two fresh starts have found the best.
    A given start that nothing else matches is no reason to stop.
    """
    optima, size = distinct(ends), objective.space.size
    if not optima:
        return 200
    best = optima[0]
    costs = np.array([o.cost for o in optima if o.cost < best.cost + _CONTENDS and (o.converged or o is best)])
    levels = 1 + int(np.sum(np.diff(costs) > _SAME_LEVEL))
    needed = max(min(2 * levels**2 + 3 * levels + 2, _MOST_BY_RULE * size), _FEWEST + len(_swaps(objective)))
    hits = [i for i, end in enumerate(ends) if end.cost < best.cost + _NEARLY_BEST]
    if optima[-1].cost > best.cost + _SAME_LEVEL:  # the starts disagree
        values, vectors = np.linalg.eigh(best.hessian)
        point = objective.at(best.x, data, Accuracy.SEARCH, False)
        if (values < objective.space.information(vectors.T)).any() or point is None or misfit(objective, point):
            needed = max(needed, _RUGGED * size, 2 * hits[0])
    if sum(i >= given and not _is_hop(objective, i) for i in hits) < 2:
        needed = max(needed, len(ends) + _LEADERS)
    return min(needed, _MOST * size)


def multistart(
    mapper: Mapper, data: Measurements, given: Floats, seed: Seed, starts: int | None, effort: Effort
) -> tuple[list[End], bool]:
    """The end of each start, `given` ones first; and whether a limit on time or work cut the search short."""
    objective = mapper.context
    budget = np.inf if starts is not None or effort.deadline < np.inf else budgets.SEARCH_WORK
    ends: list[End] = []
    while True:
        needed = max(starts, len(given)) if starts is not None else _starts_needed(objective, data, ends, len(given))
        spent = sum(end.work for end in ends)
        if len(ends) >= needed:
            return ends, False
        if ends and (time.time() > effort.deadline or spent > budget):
            return ends, True
        size = min(max(budgets.FIRST_STARTS.of(objective), len(given) - len(ends), 3 * len(ends) // 2), _LARGEST_ROUND)
        if ends:
            size = int(min(size, 2 + (budget - spent) * len(ends) / max(spent, 1)))
        leaders = distinct(ends)[:_LEADERS]
        paced = effort._replace(rival=leaders[0].cost + _CONTENDS / 2) if leaders else effort
        tasks = [
            Start(
                given[i : i + 1]
                if i < len(given)
                else _candidates(objective, generator(seed, Stream.START, i), i, leaders, given),
                data,
                paced,
            )
            for i in range(len(ends), int(min(len(ends) + size, needed)))
        ]
        outcomes = mapper.map("search", run_start, tasks)
        ends += outcomes
        if any(np.isnan(end.cost) for end in outcomes):
            return [end for end in ends if not np.isnan(end.cost)], True
