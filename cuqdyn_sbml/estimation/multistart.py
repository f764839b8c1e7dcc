"""The default search: local fits from many starts, of which later ones build on the best so far.

1. Fit from the given starts, and then from fresh random draws, up to the fewest that a search makes.
2. In a small model, exchange each pair of parameters in the best fit: two rates in a row can often swap.
3. From then on, take three kinds of start in turn: a fresh draw; a *hop*, which redraws a part of a leader, most
   likely the parameters that the data hold least; and a *jitter*, which shakes all of a leader. The *leaders* are the
   best ends of the population that differ in cost.
4. When a population has stalled, begin a new one, which knows nothing of the old.

stopping.py says when it ends. The first start runs alone, as the others are given up if they cannot rival it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..parallel.mapper import Window
from ..problem.problem import Floats
from . import budgets
from .draws import fresh_draws
from .local import Effort
from .objective import Measurements, Objective
from .optima import NEARLY_BEST, End, FitStart, run_start
from .stopping import STOPPING, SearchCaps, Tally, against
from .tasks import Mapper, Seed, Stream, generator

_MOVES = ("fresh", "hop", "jitter", "fresh", "hop")


def swaps(objective: Objective) -> list[list[int]]:
    """The pairs of parameters to exchange in the best fit."""
    measured = [objective.simulator.solvers[e] for e in objective.rows.times]
    dynamic = sorted({i for solver in measured for i in solver.columns.tolist()})
    return [list(pair) for pair in combinations(dynamic, 2)] if budgets.tries_swaps(len(dynamic)) else []


def _leaders(ends: list[End]) -> list[End]:
    """Best first. Those of one plateau would lead nowhere new."""
    found: list[End] = []
    for end in sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost):
        if not found or end.cost > found[-1].cost + NEARLY_BEST / 2:
            found.append(end)
    return found


@dataclass(frozen=True)
class Multistart:
    rank: float = 1.5  # the mean of the exponential distribution by which a leader is picked, from the best down
    stalled: int = 4  # starts without a gain, for each parameter and for each of the fewest starts at least

    def _has_stalled(self, ends: list[End], size: int) -> bool:
        costs, recent = [end.cost for end in ends], self.stalled * max(size, STOPPING.fewest)
        return len(costs) > recent and min(costs[-recent:]) > min(costs[:-recent]) - NEARLY_BEST / 2

    def _candidates(
        self, objective: Objective, random: np.random.Generator, index: int, ends: list[End], given: Floats
    ) -> tuple[Floats, bool]:
        """Those of a start that is not given, and whether they are fresh. `ends` are its population's."""
        space, pairs, later = objective.space, swaps(objective), index - STOPPING.fewest
        drawn, move = fresh_draws(space, random, index, given), _MOVES[index % len(_MOVES)]
        if later < 0 or (move == "fresh" and later >= len(pairs)) or not (leaders := _leaders(ends)):
            return drawn, True
        if later < len(pairs):
            theta = space.natural(leaders[0].x)
            theta[pairs[later]] = theta[pairs[later][::-1]]
            return space.scaled(theta)[None], False
        leader = leaders[min(int(random.exponential(self.rank)), len(leaders) - 1)]
        if move == "jitter":
            return space.clip(leader.x + 2 ** random.uniform(-1, 1) * random.standard_normal((2, space.size))), False
        redrawn = random.random(space.size) < np.where(np.diag(leader.hessian) < 1, 0.5, min(0.5, 2 / space.size))
        redrawn[random.integers(space.size)] = True
        return np.where(redrawn, drawn, leader.x), False

    def search(
        self, mapper: Mapper, data: Measurements, given: Floats, seed: Seed, caps: SearchCaps, effort: Effort
    ) -> Tally:
        objective, width = mapper.context, budgets.tasks_at_once(mapper.context)
        tally = Tally(objective, data, caps, STOPPING.fewest + len(swaps(objective)))
        population, members, needed = 0, list[End](), 1
        with Window[tuple[bool, int]]() as window:
            while not tally.is_spent:
                while (index := len(tally.ends) + len(window)) < needed and len(window) < width:
                    candidates, fresh = given[index : index + 1], False
                    if index >= len(given):
                        random = generator(seed, Stream.START, index)
                        candidates, fresh = self._candidates(objective, random, index, members, given)
                    start = FitStart(candidates, data, against(effort, members))
                    window.add((fresh, population), mapper.submit("search", run_start, start))
                if not window:
                    break
                (fresh, own), end = window.take()
                if np.isnan(end.cost):
                    break
                tally.add(end, fresh=fresh, population=own)
                if own == population:
                    members.append(end)
                if self._has_stalled(members, objective.space.size):
                    population, members = population + 1, []
                if len(tally.ends) + width > needed:
                    needed = max(tally.needed, len(given))
        return tally


multistart = Multistart().search
