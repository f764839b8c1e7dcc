"""What one vector of the region says about all targets: their values there, and how much further each may go."""

from typing import NamedTuple

import numpy as np

from ..estimation.objective import Evaluation, Measurements, Objective
from ..problem.problem import Floats, Ints
from ..simulators.integrator import Accuracy
from .region import NEAR, OVERSHOOT
from .targets import SIGNS, Targets


class Criteria(NamedTuple):
    """What all tasks of one exploration share."""

    data: Measurements
    targets: Targets
    best: float  # cost
    threshold: float
    precision: float  # a push ends when it promises less than this share of the band's width
    waypoints: tuple[float, ...] = ()  # shares of the threshold at which a parameter's push stops, for points to draw
    beyond_bounds: bool = False  # whether the bounds are widened, to see what they hold back

    def within(self, objective: Objective) -> Objective:
        return objective.beyond_bounds if self.beyond_bounds else objective

    @property
    def limit(self) -> float:
        return self.best + self.threshold


class Survey(NamedTuple):
    """Only the targets that it has news of, as indices into the flattened [side, target]."""

    places: Ints
    value: Floats
    promise: Floats
    failed: bool = False

    @classmethod
    def nothing(cls) -> "Survey":
        return cls(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))


def promises(objective: Objective, point: Evaluation, slopes: Floats, criteria: Criteria) -> Floats:
    """By side and target, the gain of one step on the quadratic model.

    Maximising s.d subject to g.d + d.H.d / 2 <= slack gives d = C (w s - g), with C = H^-1,
    w = sqrt(2 room / s.C.s) and room = slack + g.C.g / 2. H is damped so that a flat direction is followed by one
    unit. Parameters on a bound are held; one that the target pulls inwards adds what it alone would gain.
    """
    space, x = objective.space, point.x
    inward = np.where(x - space.lower < NEAR, 1.0, 0.0) - np.where(space.upper - x < NEAR, 1.0, 0.0)
    free, held = inward == 0, inward != 0
    hessian = point.hessian + (2 * criteria.threshold + 1e-14 * point.hessian.max()) * np.eye(len(x))
    inverse, coupling = np.linalg.inv(hessian[np.ix_(free, free)]), hessian[np.ix_(free, held)]
    g, s = point.gradient[free], slopes[:, free]
    room = max(criteria.limit - point.cost + g @ inverse @ g / 2, 0.0)
    along = s @ inverse
    length = np.sqrt(np.abs(np.einsum("ij,ij->i", along, s)))
    gains = np.sqrt(2 * room) * length - SIGNS * (along @ g)
    if held.any():
        curvature = np.maximum(np.diag(hessian)[held] - ((inverse @ coupling) * coupling).sum(axis=0), 1e-300)
        pull = (slopes[:, held] - along @ coupling) * inward[held]
        price = (length / np.sqrt(2 * max(room, OVERSHOOT * criteria.threshold)))[:, None]  # of a unit of cost, 1 / w
        resistance = price * (point.gradient[held] - g @ inverse @ coupling) * inward[held]
        for side, sign in enumerate(SIGNS[:, 0]):
            net = np.maximum(sign * pull - resistance, 0.0)
            furthest = np.sqrt(2 * criteria.threshold / curvature)
            reach = net / (np.maximum(2 * price * curvature, net / furthest) + 1e-300)
            gains[side] += np.linalg.norm(net * reach, axis=1)
    count = len(x)
    gains[:, :count] = np.minimum(gains[:, :count], [x - space.lower, space.upper - x])
    return np.nan_to_num(np.maximum(gains, 0.0), posinf=0.0)


def survey(objective: Objective, criteria: Criteria, x: Floats, edges: Floats, rivals: Floats) -> Survey:
    """The targets at which x beats the `edges`, or promises to go further than the best of the `rivals` does."""
    objective, targets = criteria.within(objective), criteria.targets
    query = objective.grid(targets.density)[1]
    prediction = objective.predict(x, Accuracy.REFIT, not objective.split, query)
    point = prediction and objective.score(x, prediction, criteria.data, solve_noise=False)
    if point and objective.split:
        point = objective.with_derivatives(point, criteria.data, query, solve_noise=False)
    if not point:  # the vector fits the data all the same, so it counts for the parameters
        own = np.pad(SIGNS * x, ((0, 0), (0, targets.size - len(x))), constant_values=-np.inf)
        index = np.flatnonzero(own > edges)
        return Survey(index, own.ravel()[index], np.zeros(len(index)), failed=True)
    rows = objective.size + targets.points
    values = SIGNS * np.concatenate([x, point.prediction.value[rows]])
    gains = promises(objective, point, np.vstack([np.eye(len(x)), point.prediction.dvalue[rows]]), criteria)
    index = np.flatnonzero(np.isfinite(values) & ((values > edges) | (values + gains > np.maximum(rivals, edges))))
    return Survey(index, values.ravel()[index], gains.ravel()[index])
