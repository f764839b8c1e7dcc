"""Multistart search in rounds, which sizes itself to the landscape."""

import time

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from . import budgets
from .adequacy import misfit
from .local import Effort
from .objective import Measurements, Objective
from .optima import End, Start, distinct, run_start
from .tasks import Mapper, Seed, Stream, generator

_FIRST_ROUND = 8
_FEWEST = 14  # with two basins of equal size, the chance to miss one is then about 1 in 10,000
_CANDIDATES = 4  # screened for each start
_CONTENDS = 15.0  # an optimum within this cost of the best is a rival worth reaching


def _candidates(objective: Objective, random: np.random.Generator, index: int, leaders: list[End]) -> Floats:
    """Fresh draws; or, for every other start once there are optima, one of the best with a part redrawn.

    A fit often stalls where a parameter has run off to a value at which it no longer matters. So the
    parameters that the data hold least are the likeliest to be redrawn.
    """
    space = objective.space
    fresh = space.draw(random, _CANDIDATES)
    if not leaders or index % 2 == 0 or space.size < 5:
        return fresh
    leader = leaders[min(int(random.exponential(1.5)), len(leaders) - 1)]
    loose = np.diag(leader.hessian) < 1
    redrawn = random.random(space.size) < np.where(loose, 0.5, min(0.5, 2 / space.size))
    redrawn[random.integers(space.size)] = True
    return np.where(redrawn, fresh, leader.x)


def _starts_needed(objective: Objective, data: Measurements, ends: list[End]) -> float:
    """Boender and Rinnooy Kan's rule on the number of rival optima, and far more if the best is flat or fits badly.

    That the best optimum came up again does not count: a wrong one with a wide basin does so too.
    """
    optima = distinct(ends)
    if not optima:
        return 200
    best, space = optima[0], objective.space
    costs = np.array([o.cost for o in optima if o.cost < best.cost + _CONTENDS and (o.converged or o is best)])
    levels = 1 + int(np.sum(np.diff(costs) > 0.2))
    needed = max(2 * levels**2 + 3 * levels + 2, _FEWEST)
    if optima[-1].cost > best.cost + 0.2:  # the starts disagree
        values, vectors = np.linalg.eigh(best.hessian)
        point = objective.at(best.x, data, Accuracy.SEARCH, False)
        if (values < space.information(vectors.T)).any() or point is None or misfit(objective, point):
            needed = max(needed, 25 * space.size)
    found_once = sum(e.cost < best.cost + 0.2 for e in ends) < 2
    return min(needed * (2 if found_once else 1), 60 * space.size)


def multistart(
    mapper: Mapper, data: Measurements, given: Floats, seed: Seed, starts: int | None, effort: Effort
) -> tuple[list[End], bool]:
    """The end of each start, `given` ones first; and whether a limit on time or work cut the search short."""
    objective = mapper.context
    budget = np.inf if starts is not None or effort.deadline < np.inf else budgets.SEARCH_SOLVES.of(objective)
    ends: list[End] = []
    while True:
        needed = max(starts, len(given)) if starts is not None else _starts_needed(objective, data, ends)
        if len(ends) >= needed:
            return ends, False
        if ends and (time.time() > effort.deadline or sum(end.solves for end in ends) > budget):
            return ends, True
        size = int(min(max(_FIRST_ROUND, len(given) - len(ends), min(3 * len(ends) // 2, 32)), needed - len(ends)))
        if ends and budget < np.inf:
            spent = sum(end.solves for end in ends)
            size = min(size, 2 + int((budget - spent) * len(ends) / max(spent, 1)))
        leaders = distinct(ends)[:8]
        paced = effort._replace(rival=leaders[0].cost + _CONTENDS / 2) if leaders else effort
        tasks = [
            Start(
                given[i : i + 1]
                if i < len(given)
                else _candidates(objective, generator(seed, Stream.START, i), i, leaders),
                data,
                paced,
            )
            for i in range(len(ends), len(ends) + size)
        ]
        outcomes = mapper.map("search", run_start, tasks)
        ends += outcomes
        if any(np.isnan(end.cost) for end in outcomes):
            return [end for end in ends if not np.isnan(end.cost)], True
