"""When a global search has done enough.

A *start* is one local fit. It is *fresh* if it began at a random draw, and was not given or made from an earlier end. A
*population* is a series of starts that build on each other (multistart.py). The numbers here are those of `Stopping`
and of optima.py.

The search stops once all of these hold:

1. It has made 14 starts, and in multistart its swaps as well.
2. The best fit is *confirmed*: two fresh starts, or starts of three populations, have ended within 1 of its cost.
3. Another rival optimum is unlikely. If starts have converged to w different costs within 15 of the best, that takes
   2 w^2 + 3 w + 2 starts (Boender and Rinnooy Kan 1987). This rule never asks for more than 8 for each parameter, or
   112 if that is more.
4. A better fit is not likely to be hiding. It may be, if starts end at different costs and the best fit is flat or bad.
   *Flat* means that the data confine some direction no better than the bounds do; misfit.py says what is *bad*. A flat
   fit takes 8 starts for each parameter, and a bad one 24. Either also takes twice as many as it took to find the best.

Whether or not they hold, it stops at 60 starts for each parameter, when its time is up, and at `budgets.SEARCH_WORK`.
--max-time lifts the 60 and that cap on work. --starts lifts them too, and takes the place of the four rules.

Unless --starts is given, a search of a rugged likelihood ends with sweeps from its best fit (sweeps.py).

A search is *cut short*, which gives a warning, if it stops with the best fit unconfirmed, unless it has made all the
starts that the user asked for. Stopping before 3 or 4 holds gives no warning.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..parallel.clock import clock
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from .local import Effort
from .misfit import misfit
from .objective import Measurements, Objective
from .optima import CONTENDS, NEARLY_BEST, SAME_COST, End, is_flat


@dataclass(frozen=True)
class Stopping:
    fewest: int = 14  # starts: with two basins of equal size, the chance to miss one is then about 1 in 10,000
    thorough: int = 8  # starts for each parameter
    poor: int = 3  # times as many for a bad fit: from no nominal values, Crauste's best took 5 to 30 for each parameter
    most: int = 60  # starts for each parameter
    populations: int = 3  # on an oscillator, two often share a wrong optimum


STOPPING = Stopping()


class SearchCaps(NamedTuple):
    starts: int | None  # None leaves their number to the landscape
    work: float
    each: float = STOPPING.most  # starts for each parameter, if their number is left to the landscape


@dataclass
class Tally:
    """The starts of one search, as far as they have ended."""

    objective: Objective
    data: Measurements
    caps: SearchCaps
    fewest: int = STOPPING.fewest
    ends: list[End] = field(default_factory=list)
    fresh: list[bool] = field(default_factory=list)  # by start: drawn at random, and not given or made from another
    populations: list[int] = field(default_factory=list)  # by start
    work: int = 0
    _difficulties: dict[float, int] = field(default_factory=dict)  # by the cost of a best fit

    def add(self, end: End, *, fresh: bool, population: int = 0) -> None:
        self.ends.append(end)
        self.fresh.append(fresh)
        self.populations.append(population)
        self.work += end.work

    @property
    def costs(self) -> Floats:
        return np.array([end.cost for end in self.ends], dtype=float)

    @property
    def hits(self) -> list[int]:
        """The starts that ended within NEARLY_BEST of the best cost."""
        return list(np.flatnonzero(self.costs < self.costs.min(initial=np.inf) + NEARLY_BEST))

    @property
    def is_confirmed(self) -> bool:
        hits = self.hits
        return sum(self.fresh[i] for i in hits) > 1 or len({self.populations[i] for i in hits}) >= STOPPING.populations

    def _difficulty(self, best: End) -> int:
        """How many thorough searches are owed: several if the best fits badly, one if it is flat, and else none."""
        if best.cost not in self._difficulties:
            point = self.objective.at(best.x, self.data, Accuracy.SEARCH, False)
            is_poor = point is None or misfit(self.objective, point)
            if is_poor:
                self._difficulties[best.cost] = STOPPING.poor
            else:
                self._difficulties[best.cost] = 1 if is_flat(self.objective, best) else 0
        return self._difficulties[best.cost]

    @property
    def needed(self) -> int:
        """How many starts in all, by what is known so far: the four rules at the top of this file."""
        size, count, costs = self.objective.space.size, len(self.ends), self.costs
        if self.caps.starts is not None:
            return self.caps.starts
        if not self.is_confirmed:
            return int(min(count + self.fewest, self.caps.each * size))
        best, thorough = self.ends[np.argmin(costs)], STOPPING.thorough * size
        rivals = [end.cost for end in self.ends if end.cost < best.cost + CONTENDS and (end.converged or end is best)]
        levels = 1 + int(np.sum(np.diff(np.sort(rivals)) > SAME_COST))
        for_rivals = min(2 * levels**2 + 3 * levels + 2, STOPPING.thorough * max(size, STOPPING.fewest))
        needed = max(self.fewest, for_rivals)
        ends_differ = costs[np.isfinite(costs)].max() > best.cost + SAME_COST
        if ends_differ and (difficulty := self._difficulty(best)):
            needed = max(needed, difficulty * thorough, 2 * self.hits[0])
        return int(min(needed, self.caps.each * size))

    @property
    def is_spent(self) -> bool:
        return bool(self.ends) and (clock.is_late or self.work > self.caps.work)

    @property
    def is_cut_short(self) -> bool:
        """A number of starts that the user chose is not, once they have all been made."""
        return (self.caps.starts is None or len(self.ends) < self.caps.starts) and not self.is_confirmed


def against(effort: Effort, ends: list[End]) -> Effort:
    """A fit is given up once it plainly cannot rival the best of these."""
    return effort._replace(rival=min((end.cost for end in ends), default=np.inf) + CONTENDS / 2)
