"""Why a band missed a known truth: the search, the explorer, or the likelihood threshold itself."""

from collections.abc import Sequence

import numpy as np

from ..estimation.local import Effort, descend
from ..methods.analysis import Analysis
from ..problem.problem import Floats, Ints
from ..region.push import Push, push, survey_of_end
from ..region.request import WORTH_MOVING
from ..region.survey import Criteria
from ..region.targets import SIGNS, Targets
from ..simulators.integrator import Accuracy

CAUSES = ("search", "explorer", "threshold")
_REFIT = Effort(Accuracy.REFIT, 1e-4, 200)
_PRECISION = 1e-3
_SOLVES = 300  # for one push


def causes(analysis: Analysis, truth: Floats, missed: Sequence[tuple[int, float]]) -> Ints:
    """For each miss, a parameter's number or their count plus a point's, with its true value: an index into CAUSES.

    The data are fitted from the truth, and the target is pushed from there towards its true value. If that gets there
    within the threshold, the band should have held it. Then the search is at fault if that fit is better than its own,
    or lies outside all that was explored, and the explorer otherwise.
    """
    fit, found, objective = analysis.fit, analysis.exploration, analysis.fit.objective
    descent = descend(objective, truth, fit.data, _REFIT) if missed else None
    if descent is None:
        return np.full(len(missed), CAUSES.index("threshold"))
    nearest, targets = descent.point, Targets.of(fit, fit.density)
    if nearest.cost < fit.point.cost - WORTH_MOVING:
        return np.full(len(missed), CAUSES.index("search"))
    explored = found.region.x[found.region.within(fit.point.cost, found.request.threshold)]
    seen = ((explored.min(axis=0) <= nearest.x + _PRECISION) & (nearest.x - _PRECISION <= explored.max(axis=0))).all()
    count, blamed = targets.parameters, []
    centre = np.concatenate([fit.point.x, fit.values[targets.points]])
    for place, value in missed:
        target = place if place < count else count + int(np.argmax(targets.points == place - count))
        threshold = found.request.parameter_threshold if place < count else found.request.threshold
        criteria = Criteria(fit.data, targets, fit.point.cost, threshold, _PRECISION)
        reached = objective.cost(truth, fit.data) <= criteria.limit
        if not reached and nearest.cost <= criteria.limit:
            own = nearest.x[place] if place < count else objective.curves(nearest.x, fit.density)[place - count]
            side, nothing = int(value > own), np.full((2, targets.size), -np.inf)
            task = Push(
                criteria,
                nearest.x,
                side,
                target,
                SIGNS * np.where(np.arange(targets.size) == target, own, centre),
                nothing,
                _SOLVES,
            )
            done = survey_of_end(objective, task, push(objective, task))
            reached = bool((done.value[done.places == side * targets.size + target] >= SIGNS[side] * value).any())
        if reached:
            blamed.append(CAUSES.index("explorer" if seen else "search"))
        else:
            blamed.append(CAUSES.index("threshold"))
    return np.array(blamed)
