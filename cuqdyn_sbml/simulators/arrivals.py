"""The time at which a curve first gets to a level, from the side on which it starts; and its derivatives.

Where the curve f crosses the level L,    d time = -(f_theta - L_theta) / f_t.
Where it jumps across, the time moves with that joint.
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from . import panels
from .course import RATE, SLOPES, VALUE, resolution
from .integrator import Accuracy
from .pieces import MISS, Pieces

_ROUNDING = 1e-13  # of the level: a curve that starts this near to it is there
_CREEP = 1e-4  # of the curve's range over the span: one that arrives more slowly must go on past the level
_REFIT_NOISE = 1e5  # times that of the final solve: what a refit cannot see would get no interval
_ENDS = panels.weights(np.array([-1.0, 1.0]))


class Arrival(NamedTuple):
    time: Floats  # and then its derivatives. It is the end of the span if the level is not reached.
    reached: bool = True


def _crossing(pieces: Pieces, piece: int, place: float, level: Floats) -> Floats:
    own, (left, right) = panels.weights(place) @ pieces.values[piece], pieces.edges[piece]
    slopes = -(own[SLOPES] - level[1:]) / own[RATE]
    return np.append(left + (place + 1) / 2 * (right - left), np.where(np.isfinite(slopes), slopes, 0.0))


def find_arrival(pieces: Pieces, level: Floats) -> Arrival:
    """`level` is a value and then its derivatives. Where noise would decide, the final solve gives no time.

    A refit then counts the level as not reached, which leaves the interval open.
    """
    course, values, still = pieces.course, pieces.values[..., VALUE], np.zeros(len(level) - 1)
    nothing, is_final = Arrival(np.full(len(level), np.nan)), course.tolerance.accuracy is Accuracy.FINAL
    start = values[0] @ _ENDS[0] - level[0]
    if abs(start) <= _ROUNDING * abs(level[0]) + pieces.noise[0] / MISS:
        return Arrival(np.append(pieces.time(0), still))
    gaps = np.sign(start) * (values - level[0])  # positive until it arrives
    noise = pieces.noise + resolution(course.tolerance) * abs(level[0])
    ends, coefficients = gaps @ _ENDS.T, gaps @ panels.TO_COEFFICIENTS.T
    margin = _REFIT_NOISE if is_final else 1.0
    slow = _CREEP * (np.nanmax(values) - np.nanmin(values)) / course.span
    may_cross = ~(coefficients[:, 0] > np.abs(coefficients[:, 1:]).sum(axis=1) + noise)
    speeds = -np.sign(start) * pieces.values[:, -1, RATE]
    # An event that the level itself sets off stops the curve a little short of it.
    stops = (
        pieces.breaks[1:] & (speeds > slow) & (ends[:, 1] <= MISS * resolution(course.tolerance) * course.span * speeds)
    )
    for i in np.flatnonzero(may_cross | stops).tolist():
        if not np.isfinite(gaps[i]).all():
            return nothing
        if ends[i, 0] <= 0 and pieces.breaks[i] and i:
            return Arrival(np.append(pieces.time(i), pieces.delay(i, noise[i]) if len(still) else still))
        places = [-1.0] if ends[i, 0] <= 0 else panels.zeros(coefficients[i]).tolist()
        if places or stops[i]:
            place = min(places, default=1.0)
            is_fast = abs(panels.weights(place) @ pieces.values[i, :, RATE]) > slow
            if is_fast or (gaps[i:] < -margin * noise[i:, None]).any():
                return Arrival(_crossing(pieces, i, place, level))
            if is_final:
                return nothing
    if is_final and (gaps <= noise[:, None]).any():
        return nothing
    return Arrival(np.append(pieces.time(len(values)), still), False)
