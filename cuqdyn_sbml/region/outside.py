"""Good fits that the bounds shut out, as when two rates of a chain can swap if a factor grows tenfold."""

import numpy as np

from ..estimation import budgets
from ..estimation.linear import ON_BOUND, LinearFit
from ..estimation.local import SCREENING
from ..estimation.multistart import swaps
from ..estimation.objective import Objective
from ..estimation.optima import End, FitStart, run_start
from ..estimation.tasks import Mapper
from ..problem.problem import Floats


def _fit_beyond(objective: Objective, start: FitStart) -> End:
    return run_start(objective.beyond_bounds, start)


def fits_outside(mapper: Mapper, fit: LinearFit, limit: float) -> list[End]:
    """Local fits within widened bounds, which end outside the given ones with a cost under the limit.

    They start from the poorer optima that a bound has stopped, and from swaps of the best fit that no search could try.
    """
    space, wide = fit.objective.space, fit.objective.beyond_bounds.space
    most = budgets.CHECKING_STARTS.of(fit.objective) // 2

    def gap(x: Floats) -> float:
        """How far outside the bounds that can be widened."""
        below = np.where(wide.lower < space.lower, space.lower - x, -np.inf)
        above = np.where(wide.upper > space.upper, x - space.upper, -np.inf)
        return float(max(below.max(), above.max()))

    swapped = []
    for pair in swaps(fit.objective):
        theta = fit.theta.copy()
        theta[pair] = theta[pair[::-1]]
        swapped.append(wide.scaled(theta))
    poorer = fit.optima.x[fit.optima.costs - fit.optima.costs[0] > limit - fit.point.cost]
    starts = [x for x in poorer if gap(x) > -ON_BOUND][:most] + [x for x in swapped if gap(x) > 0][:most]
    ends = mapper.map(
        "profile", _fit_beyond, [FitStart(x[None], fit.data, SCREENING._replace(rival=limit)) for x in starts]
    )
    return [end for end in ends if end.cost <= limit and gap(end.x) > 0]
