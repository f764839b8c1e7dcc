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


SEARCH_WORK = 4e7  # the cap on the default search, in the units of `usage.work`: under a minute of one core
FIRST_STARTS = Budget(2e4, 2, 8)  # in its first round, before it knows a cost to beat
POLISHED_OPTIMA = Budget(2e3, 2, 8)  # that are refitted at the tighter tolerance
POLISH_STEPS = Budget(2e5, 30, 200)  # for each of those
LAST_DIGIT_STEPS = Budget(300, 0, 6)  # for the best, at the final tolerance
FOLDS = Budget(2e5, 20, 200)  # above this they are grouped
FOLD_STEPS = Budget(1e5, 8, 60)  # of one fold's local fit
FOLD_STARTS = Budget(2e3, 0, 8)  # of the search that checks a fold which strayed
FITS_BEYOND_BOUNDS = Budget(1e3, 0, 3)  # from optima that end on a bound, and as many from swaps
WITHHELD_EXPERIMENTS = Budget(1e5, 6, 24)  # refits of a backtest; more experiments are grouped
RESOLUTION = Budget(1.3e4, 100, 400)  # each edge of a band is found to its width over this, as a mean over times
WAYPOINTS = Budget(1e3, 1, 2)  # on each side of a parameter's profile
QUIET_ROUNDS = Budget(4e3, 1, 2)  # of scouts in a row that find nothing new, after which the bands are finished,
QUIET_WORK = 5e6  # though a region with many corners gets more, up to this much work
PROBED_VARIABLES = Budget(3e3, 4, 30)  # of those that get no profile band
REGION_WORK = 1.2e9  # the cap on one exploration: 15 to 30 minutes of one core
