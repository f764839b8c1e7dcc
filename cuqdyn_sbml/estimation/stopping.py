"""When a global search has done enough."""

import bisect
import time

import numpy as np

from ..simulators.integrator import Accuracy
from . import budgets
from .draws import FEW_PARAMETERS
from .local import Effort
from .misfit import misfit
from .objective import Measurements, Objective
from .optima import End, distinct

FEWEST = 14  # starts: with two basins of equal size, the chance to miss one is then about 1 in 10,000
NEARLY_BEST = 1.0  # of the cost
_CONTENDS = 15.0  # an optimum within this cost of the best is a rival worth reaching
_SAME_LEVEL = 0.2  # costs that differ by less are one level
_FLAT, _MOST_BY_RULE, _POOR, _MOST = 8, 12, 20, 60  # starts per parameter
_POPULATIONS = 3  # that must agree where fresh starts do not: on an oscillator, two often share a wrong optimum
_MORE = 16  # starts, while the best has not been confirmed
_WITHOUT_ANY = 200  # starts, before giving up on a model that cannot be simulated


class Pace:
    """`extra` starts are owed beside the fewest. The search notes in `derived` those that it made from others."""

    def __init__(
        self, objective: Objective, data: Measurements, given: int, starts: int | None, effort: Effort, extra: int = 0
    ) -> None:
        self._objective, self._data, self._given, self._starts = objective, data, given, starts
        self._effort, self._fewest = effort, FEWEST + extra
        self._budget = np.inf if starts is not None or effort.deadline < np.inf else budgets.SEARCH_WORK
        self._poor: dict[float, bool] = {}  # by the cost of a best fit
        self.derived = set(range(given))
        self.populations = [0]  # the first start of each; one owes nothing to another
        self.other_work = 0  # beside that of the local fits

    def _fits_badly(self, ends: list[End]) -> bool:
        """Whether the best is plainly poor, and the starts disagree, so that there may be a better one."""
        best = min(ends, key=lambda end: end.cost)
        if not any(best.cost + _SAME_LEVEL < end.cost < np.inf for end in ends):
            return False
        if best.cost not in self._poor:
            point = self._objective.at(best.x, self._data, Accuracy.SEARCH, False)
            self._poor[best.cost] = point is None or misfit(self._objective, point)
        return self._poor[best.cost]

    def _confirmed(self, ends: list[End]) -> bool:
        best = min(end.cost for end in ends)
        hits = {i for i, end in enumerate(ends) if end.cost < best + NEARLY_BEST}
        return len(hits - self.derived) > 1 or len({bisect.bisect(self.populations, i) for i in hits}) >= _POPULATIONS

    def in_doubt(self, ends: list[End]) -> bool:
        """Until the best has been confirmed; and in a model of some size, while that fits badly."""
        return (
            not ends
            or not self._confirmed(ends)
            or (self._objective.space.size >= FEW_PARAMETERS and self._fits_badly(ends))
        )

    def _needed(self, ends: list[End]) -> int:
        """Boender and Rinnooy Kan's rule on the number of rival optima, and more if the best is flat or fits badly.

        Then the search goes on for as long again as its last gain took, and until the best is confirmed.
        A given start that nothing else matches is no reason to stop.
        """
        space, optima = self._objective.space, distinct(ends)
        if not optima:
            return _WITHOUT_ANY
        best = optima[0]
        costs = np.array([o.cost for o in optima if o.cost < best.cost + _CONTENDS and (o.converged or o is best)])
        levels = 1 + int(np.sum(np.diff(costs) > _SAME_LEVEL))
        needed = max(min(2 * levels**2 + 3 * levels + 2, _MOST_BY_RULE * space.size), self._fewest)
        found_at = next(i for i, end in enumerate(ends) if end.cost < best.cost + NEARLY_BEST)
        values, vectors = np.linalg.eigh(best.hessian)
        if self._fits_badly(ends):
            needed = max(needed, (_POOR if space.size >= FEW_PARAMETERS else _FLAT) * space.size, 2 * found_at)
        elif optima[-1].cost > best.cost + _SAME_LEVEL and (values < space.information(vectors.T)).any():
            needed = max(needed, _FLAT * space.size, 2 * found_at)
        return min(needed if self._confirmed(ends) else max(needed, len(ends) + _MORE), _MOST * space.size)

    def wanted(self, ends: list[End]) -> int:
        """How many more starts."""
        return (self._needed(ends) if self._starts is None else max(self._starts, self._given)) - len(ends)

    def affordable(self, ends: list[End]) -> float:
        """How many more starts the cap on work allows."""
        spent = self.other_work + sum(end.work for end in ends)
        return float((self._budget - spent) * len(ends) / max(spent, 1)) if ends else np.inf

    def spent(self, ends: list[End]) -> bool:
        return bool(ends) and (time.time() > self._effort.deadline or self.affordable(ends) < 0)

    def effort(self, ends: list[End]) -> Effort:
        """A fit is given up once it plainly cannot rival the best."""
        return self._effort._replace(rival=min((end.cost for end in ends), default=np.inf) + _CONTENDS / 2)
