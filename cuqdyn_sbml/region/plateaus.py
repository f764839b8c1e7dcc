"""How far the fit can move along its flat directions, found without derivatives.

Where a rate is so fast that it no longer matters, every slope by it is zero. The FIM and the profile's sweeps
then see no way to go, though the data may allow a far slower rate, with other hidden curves.
"""

from typing import NamedTuple

import numpy as np

from ..estimation.objective import Evaluation, Measurements, Objective
from ..estimation.tasks import Mapper
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy

_HALVINGS = 16
_NEAR_THE_EDGE = 0.3  # of the threshold


class _Ray(NamedTuple):
    data: Measurements
    x: Floats
    step: Floats  # long enough to cross the bounds
    cost: float
    threshold: float


class _Reach(NamedTuple):
    x: Floats


def _bisect(objective: Objective, ray: _Ray) -> _Reach:
    inside, outside, share = 0.0, 1.0, 1.0
    for _ in range(_HALVINGS):
        point = objective.at(objective.space.clip(ray.x + share * ray.step), ray.data, Accuracy.REFIT, False)
        rise = np.inf if point is None else point.cost - ray.cost
        inside, outside = (share, outside) if rise <= ray.threshold else (inside, share)
        if inside == 1 or _NEAR_THE_EDGE * ray.threshold < rise <= ray.threshold:
            break
        share = (inside + outside) / 2
    return _Reach(objective.space.clip(ray.x + inside * ray.step))


def plateau_edges(
    mapper: Mapper, data: Measurements, fit: Evaluation, weak_directions: Floats, threshold: float
) -> Floats:
    """Vectors [edge, parameter] whose cost is within `threshold` of the fit's, far out along the weak directions.

    Directions that are equally flat come out mixed, so a parameter that is flat by itself gets its own ray.
    """
    space = mapper.context.space
    alone = (weak_directions**2).sum(axis=0) > 0.99
    mixed = weak_directions[(weak_directions[:, ~alone] ** 2).sum(axis=1) > 0.1] * ~alone
    steps = [d / np.abs(d / space.span).max() for d in (*np.eye(space.size)[alone], *mixed)]
    rays = [_Ray(data, fit.x, sign * step, fit.cost, threshold) for step in steps for sign in (-1, 1)]
    edges = [reach.x for reach in mapper.map("diagnose", _bisect, rays)] if rays else []
    return np.array([x for x in edges if (x != fit.x).any()]).reshape(-1, space.size)
