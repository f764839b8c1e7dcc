"""The one table of budgets. None depends on the clock, so a seed gives the same numbers on any number of workers."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .objective import Objective


class Budget(NamedTuple):
    """A count that is `work` over the size of one solve, within limits: many on a small problem, few on a large one.

    That size is `Simulator.work`: about the number of sensitivity equations in all experiments.
    """

    work: float
    least: int
    most: int

    def of(self, objective: "Objective") -> int:
        return int(np.clip(self.work / objective.simulator.work, self.least, self.most))


# The caps on work are in the units of `usage.work`, of which one core does about a million in a second.
SEARCH_WORK = 4e7
SECOND_SEARCH_WORK = SEARCH_WORK / 4  # it knows the best fit, and looks only for others as good
REGION_WORK = 4e9  # of the pushes of one run, unless it has a time limit

POLISHED_OPTIMA = Budget(2e3, 2, 8)  # that are refitted at the tighter tolerance
POLISH_STEPS = Budget(2e5, 30, 200)  # for each of those
LAST_DIGIT_STEPS = Budget(300, 0, 6)  # for the best, at the final tolerance
FOLDS = Budget(2e5, 20, 200)  # above this they are grouped
FOLD_STEPS = Budget(1e5, 8, 60)  # of one fold's local fit
CHECKING_STARTS = Budget(2e3, 0, 8)  # of a search that checks a fold which strayed, or what the bounds shut out
WITHHELD_EXPERIMENTS = Budget(1e5, 6, 24)  # refits of a backtest; more experiments are grouped
RESOLUTION = Budget(1.3e4, 100, 400)  # each edge of a band is found to its width over this, as a mean over times
WAYPOINTS_PER_SIDE = Budget(1e3, 1, 2)  # on each side of a parameter's profile
SCOUTS_PER_ROUND = Budget(6e4, 24, 48)  # of one explorer in one round
SCOUTING_ROUNDS = Budget(2e4, 4, 10)  # for two explorers to agree
SWEPT_STARTS = Budget(8e3, 0, 400)  # of a search or an explorer in a rugged likelihood, for all parameters together
PROBED_VARIABLES = Budget(3e3, 4, 30)  # of those that get no profile band
QUERIES = Budget(3e4, 8, 600)  # that are kept for the next push of the same point

_MOST_SWAPPED = 4  # parameters: six pairs
_SPLIT_FROM = 300  # sensitivity equations
_AT_ONCE = 8, 64  # the fewest tasks and the most,
_WORK_PER_TASK = 150  # with one for each this much of the size of a solve


def tasks_at_once(objective: "Objective") -> int:
    """Of a search, or of one explorer. More keep more workers busy, but more of them do each other's work.

    So there are few where a run takes seconds, and many where it takes minutes.
    """
    return int(np.clip(objective.simulator.work / _WORK_PER_TASK, *_AT_ONCE))


def tries_swaps(parameters: int) -> bool:
    """Whether there are so few pairs of these parameters that a search tries each the other way round."""
    return parameters <= _MOST_SWAPPED


def splits_solves(equations: float) -> bool:
    """Whether a solve without sensitivities is so much the cheaper that a step is tried without them first."""
    return equations >= _SPLIT_FROM
