"""Steps on the quadratic model q(d) = g.d + d.H.d / 2, within the box low <= d <= high."""

import math
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats

LEAST_CURVATURE = 1e-4  # keeps the solver's noise from driving steps along directions that are flat
_ROUGHLY = 0.1  # of the radius: how closely a step must keep to it


class ParameterStep(NamedTuple):
    d: Floats
    free: Flags  # the coordinates that no bound holds
    inverse: Floats  # of the damped curvature, on those


def _first_hit(d: Floats, goal: Floats, low: Floats, high: Floats) -> tuple[Floats, int | None]:
    """Go from d towards the goal until a bound is met. Returns where, and which coordinate met it."""
    outside = (goal < low) | (goal > high)
    if not outside.any():
        return goal, None
    edge = np.where(goal < low, low, high)
    share = np.full(len(d), np.inf)
    share[outside] = (edge - d)[outside] / (goal - d)[outside]
    hit = int(np.argmin(share))
    d = d + share[hit] * (goal - d)
    d[hit] = edge[hit]
    return d, hit


def _damped_inverse(g: Floats, hessian: Floats, radius: float) -> Floats:
    """(H + damping)^-1, with the least damping that keeps the step within the radius."""
    values, vectors = np.linalg.eigh(hessian)
    values = np.maximum(values, 0) + max(1e-15 * values[-1], LEAST_CURVATURE)
    slopes, damping = g @ vectors, 0.0
    while True:  # Newton's method on 1 / |d|, which is nearly linear in the damping
        shifted = values + damping
        d = slopes / shifted
        length = math.hypot(*d.tolist())  # which cannot overflow, however poor the fit
        if not (1 + _ROUGHLY) * radius < length < np.inf:
            break
        damping += (length / radius - 1) / ((d / length) ** 2 / shifted).sum()
    return (vectors / (values + damping)) @ vectors.T


def descent_step(g: Floats, hessian: Floats, low: Floats, high: Floats, radius: float) -> ParameterStep:
    """Lower q as far as a step of this length can."""
    free = ~(((low >= 0) & (g > 0)) | ((high <= 0) & (g < 0)))
    d = np.zeros(len(g))
    while free.any():
        held = np.where(free, 0.0, d)
        slope = (g + hessian @ held)[free]
        room = max(radius**2 - float(held @ held), (_ROUGHLY * radius) ** 2) ** 0.5
        inverse = _damped_inverse(slope, hessian[free][:, free], room)
        held[free] = -inverse @ slope
        d, hit = _first_hit(d, held, low, high)
        if hit is None:
            return ParameterStep(d, free, inverse)
        free[hit] = False
    return ParameterStep(d, free, np.empty((0, 0)))


def reaching_step(aim: Floats, g: Floats, hessian: Floats, low: Floats, high: Floats, slack: float) -> ParameterStep:
    """Raise aim.d as far as q(d) <= slack allows; if nothing allows it, lower q. H must be definite."""
    free = (low < 0) & (high > 0)
    d = np.zeros(len(g))
    step = ParameterStep(d, np.zeros(len(g), dtype=bool), np.empty((0, 0)))
    for _ in range(4 * len(g) + 4):
        goal = np.where(free, 0.0, d)
        push = hessian @ goal
        slope = (g + push)[free]
        inverse = np.linalg.inv(hessian.compress(free, 0).compress(free, 1))
        centre, along = -inverse @ slope, inverse @ aim[free]
        room = slack - (g + push / 2) @ goal - slope @ centre / 2
        weight = (2 * max(room, 0.0) / max(aim[free] @ along, 1e-30 * (aim @ aim), 1e-300)) ** 0.5
        goal[free] = centre + weight * along
        d, hit = _first_hit(d, goal, low, high)
        if hit is not None:
            free[hit] = False
            continue
        step = ParameterStep(d, free.copy(), inverse)
        if free.all():
            break
        inward = (weight * aim - g - hessian @ d) * np.where(d - low < high - d, 1, -1) * ~free
        if inward.max() <= 1e-9:
            break
        free[np.argmax(inward)] = True
    return step
