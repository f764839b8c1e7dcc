"""The one table of budgets. None depends on the clock, so a seed gives the same numbers on any number of workers."""

from typing import NamedTuple

import numpy as np

from .objective import Objective


class Budget(NamedTuple):
    """A count that is `work` over the size of one solve, within limits: many on a small problem, few on a large one."""

    work: float
    least: int
    most: int

    def of(self, objective: Objective) -> int:
        return int(np.clip(self.work / objective.simulator.work, self.least, self.most))


SEARCH_SOLVES = Budget(1.5e6, 0, 10**6)  # of the default search
POLISHED_OPTIMA = Budget(2e3, 2, 8)  # that are refitted at the tighter tolerance
POLISH_STEPS = Budget(2e5, 30, 200)  # for each of those
LAST_DIGIT_STEPS = Budget(300, 0, 6)  # for the best, at the final tolerance
FOLDS = Budget(2e5, 20, 200)  # above this they are grouped
FOLD_STEPS = Budget(1e5, 8, 60)  # of one fold's local fit
FOLD_STARTS = Budget(2e3, 0, 8)  # of the search that checks a fold which strayed
PROFILE_SOLVES = Budget(3e6, 200, 6000)
PROBED_VARIABLES = Budget(3e3, 2, 30)
