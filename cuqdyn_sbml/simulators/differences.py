"""Sensitivities from central differences: (x(v + h d) - x(v - h d)) / 2h, for the values v and a direction d.

The step h is the cube root of the relative tolerance, which balances the solver's error against the curvature.
"""

import math
from collections.abc import Callable

import numpy as np

from ..problem.problem import Floats
from .integrator import SolveFailed, State, Tolerance

_TIGHTER = 1e-3  # differences need more digits than the states do
_TIGHTEST = 1e-12  # beyond this, rounding stops the solver
_LINEAR_CHANGE = 0.01  # of a state: over a larger one, a difference may be no derivative
_BEND = 0.05  # nor where the second difference is more than this share of the first, as when a small state grows
_NOISE = 1e3  # times the tolerance: what a solve may be off by
_SHORTER = 30  # times, for each new try of a step that was too long
_SHORTER_TRIES = 5
_LONGER_TRIES = 3  # for a step that changes nothing


def tighter(tolerance: Tolerance) -> Tolerance:
    """The tolerance of the solves whose differences are to serve at this one."""
    relative = max(_TIGHTER * tolerance.relative, _TIGHTEST)
    return Tolerance(relative, tolerance.absolute * relative / tolerance.relative)


def by_differences(solve: Callable[[Floats], Floats], start: State, tolerance: Tolerance) -> State:
    """`solve` takes the values at the start to the states [time, state], at this tolerance."""
    (values, tangents), relative = start, tolerance.relative
    states = solve(values)
    if tangents is None:
        return State(states, None)
    count = states.shape[1]
    # A step is relative to the size of what it moves; a state's size is the most that it reaches.
    sizes = np.nan_to_num(np.abs(values))
    sizes[:count] = np.maximum(sizes[:count], np.abs(states).max(axis=0))
    sizes[sizes == 0] = 1e-3
    sizes[:count] = np.maximum(sizes[:count], tolerance.absolute / relative)  # one that has died away is only noise
    slopes = np.zeros((len(states), len(tangents), count))
    for k in np.flatnonzero(tangents.any(axis=1)):
        step = math.cbrt(relative) / np.max(np.abs(tangents[k]) / sizes)
        for tries in range(1, _SHORTER_TRIES + 1):  # equations that magnify a step get a shorter one
            last = tries == _SHORTER_TRIES
            try:
                up, down = solve(values + step * tangents[k]), solve(values - step * tangents[k])
                change, bend = (up - down) / 2, np.abs(up + down - 2 * states).max(axis=0)
                straight = bend <= _BEND * np.abs(change).max(axis=0) + _NOISE * relative * sizes[:count]
                if last or (straight.all() and (np.abs(change) <= _LINEAR_CHANGE * sizes[:count]).all()):
                    break
            except SolveFailed:
                if last:
                    raise
            step /= _SHORTER
        # A tiny value can still matter on a linear scale. Step further until the change clears the noise.
        longer_tries = _LONGER_TRIES if relative <= 10 * _TIGHTEST else 0
        for _ in range(longer_tries):
            if (np.abs(change) > _NOISE * relative * sizes[:count]).any():
                break
            step *= 1e3
            change = solve(values + step * tangents[k]) - states
        slopes[:, k] = change / step
    return State(states, slopes)
