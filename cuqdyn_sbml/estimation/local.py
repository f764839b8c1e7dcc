"""The one local fit: Gauss-Newton steps in a trust region, within the bounds.

It has converged when a step promises less than the tolerance, or the last few steps together have gained less than
twice that. It is given up when it cannot reach a rival's cost at that pace, or when its steps or its time run out. One
that has a goal ends as soon as its cost is under that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..parallel.clock import clock
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from ..simulators.queries import Query
from .objective import Evaluation, Measurements, Objective
from .steps import ParameterStep, descent_step


@dataclass(frozen=True)
class TrustRegion:
    largest_radius: float = 8.0  # on the search scale; the first is 1
    poor: float = 0.25  # a step that gains less of its promise shrinks the radius, and one that lacks less widens it
    patience: int = 10  # steps over which progress is judged
    hope: int = 20  # times that progress: what a fit may still gain
    bends: int = 4  # of one step, at most
    blur: float = 1e-7  # of the cost, at the final tolerance: a smaller loss may be the solver's error


TRUST_REGION = TrustRegion()


class Effort(NamedTuple):
    """When a local fit stops."""

    accuracy: Accuracy
    tolerance: float  # on the decrease of the cost that a step promises
    steps: int  # at most
    rival: float = np.inf  # give up once this cost is plainly out of reach
    goal: float = -np.inf  # a cost that is low enough


SEARCHING = Effort(Accuracy.SEARCH, 5e-3, 60)  # to find a basin
SCREENING = Effort(Accuracy.SEARCH, 2e-2, 40)  # to see whether a fit gets under a threshold
POLISHING = Effort(Accuracy.REFIT, 1e-5, 100)  # for a fit that is reported


class Descent(NamedTuple):
    point: Evaluation
    converged: bool


def newton_step(objective: Objective, point: Evaluation, radius: float) -> tuple[ParameterStep, float]:
    """The step, and the decrease that it promises."""
    space, g, hessian = objective.space, point.gradient, point.hessian
    step = descent_step(g, hessian, space.lower - point.x, space.upper - point.x, radius)
    return step, float(-(g + hessian @ step.d / 2) @ step.d)


def moved(objective: Objective, point: Evaluation, d: Floats) -> Floats:
    """x after a step. What the step takes to a bound lands on it exactly."""
    space = objective.space
    x = point.x + d
    return np.where(x - space.lower < 1e-12, space.lower, np.where(space.upper - x < 1e-12, space.upper, x))


def corrected_step(
    objective: Objective,
    point: Evaluation,
    step: ParameterStep,
    data: Measurements,
    evaluate: Callable[[Floats], Evaluation | None],
    good: Callable[[Evaluation], bool],
) -> Evaluation | None:
    """Take a step with cheap solves, and bend it to follow a curved valley until it is good.

    The bend undoes the part of the residuals' change that the Jacobian did not foresee.
    """
    counted = slice(None) if data.keep is None else data.keep
    jacobian = point.jacobian[counted]
    foreseen = point.residuals[counted] - jacobian @ step.d
    d, best = step.d.copy(), None
    for _ in range(TRUST_REGION.bends):
        trial = evaluate(moved(objective, point, d))
        if trial is None or (best is not None and trial.cost >= best.cost):
            break
        best = trial
        if good(trial):
            break
        surprise = (trial.residuals * trial.units / point.units)[counted] - foreseen
        d[step.free] += step.inverse @ (surprise @ jacobian[:, step.free])
    return best


def _try(
    objective: Objective, point: Evaluation, step: ParameterStep, promise: float, data: Measurements, effort: Effort
) -> Evaluation | None:
    if not objective.split or effort.accuracy is Accuracy.FINAL:
        return objective.at(moved(objective, point, step.d), data, effort.accuracy)
    trial = corrected_step(
        objective,
        point,
        step,
        data,
        lambda x: objective.at(x, data, effort.accuracy, False),
        lambda p: point.cost - p.cost > (1 - TRUST_REGION.poor) * promise,
    )
    return None if trial is None or trial.cost >= point.cost else objective.with_derivatives(trial, data)


def first_point(
    objective: Objective, x: Floats, data: Measurements, accuracy: Accuracy, query: Query | None = None
) -> Evaluation | None:
    if not objective.split or accuracy is not Accuracy.REFIT:
        return objective.at(x, data, accuracy, True, query)
    point = objective.at(x, data, accuracy, False, query)
    return point and objective.with_derivatives(point, data, query)


def descend(objective: Objective, start: Floats | Evaluation, data: Measurements, effort: Effort) -> Descent | None:
    """Minimise the cost. None if the start cannot be simulated; a failed step only shrinks the region."""
    point = start if isinstance(start, Evaluation) else first_point(objective, start, data, effort.accuracy)
    if point is None:
        return None
    radius, costs, rule = 1.0, [], TRUST_REGION
    blur = rule.blur if effort.accuracy is Accuracy.FINAL else 0.0
    for _ in range(effort.steps):
        if objective.can_rescale and effort.accuracy is Accuracy.SEARCH:
            point = objective.rescaled(point, data)
        if point.cost < effort.goal:
            break
        step, promise = newton_step(objective, point, radius)
        if promise < effort.tolerance:
            return Descent(point, True)
        costs.append(point.cost)
        progress = costs[-rule.patience] - point.cost if len(costs) >= rule.patience else np.inf
        if progress < 2 * effort.tolerance:
            return Descent(point, True)
        if point.cost - rule.hope * progress > effort.rival or clock.is_late:
            break
        trial = _try(objective, point, step, promise, data, effort)
        gain = -np.inf if trial is None else point.cost - trial.cost
        length = float(np.linalg.norm(step.d))
        if trial is not None and (gain > 0 or max(promise, -gain) < blur):
            point = trial
        if gain > (1 - rule.poor) * promise:
            radius = min(max(radius, 2 * length), rule.largest_radius)
        elif gain < rule.poor * promise and promise >= blur:
            radius = length * (0.5 if gain > 0 else rule.poor)
    return Descent(point, False)
