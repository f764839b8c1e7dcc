"""The peak of a curve and its time, with their derivatives.

Where the curve f turns, f_t = 0. At a jump or a kink the peak moves with that joint, whose time has the slopes dt:

    at a turn     d peak = f_theta,             d time = -f_theta,t / f_tt
    at a joint    d peak = f_theta + f_t dt,    d time = dt

Heights that differ by less than the solver's noise are equal, and a *top* is a stretch of time that is as high as the
peak. Noise must not pick the time within it. A curve that runs into its top at a jump or a kink, or starts there, is
truly flat, and has its peak at that first time. One that creeps up to it still rises, by less than can be seen, and
has its peak where the top ends. Likewise, of equal tops the first counts, unless those before crept up to them.
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints
from . import panels
from .course import RATE, SLOPES, VALUE
from .pieces import Pieces

_SOLVER_NOISE = 100  # times the solver's tolerance, of the peak's height;
_LEAST_NOISE = 1e-7  # and no less than this share, to which a steady state is found
_OF_RANGE = 1e-5  # nor than this share of the curve's range, so that refits and the final solve see the same top
_DISTINCT = 300  # times the noise: a decay that has just sunk into the noise has less slope or curvature than this
_CREEP = 1e-2  # of the range: an earlier peak that is this near to the top was on its way there
_LAST_PART = 0.1  # of the time since the last break: a curve that gains
_STILL_RISING = 10  # less than this many times the noise in it has reached its plateau


class Peak(NamedTuple):
    height: Floats  # the value, and then its derivatives
    time: Floats
    at_end: bool = False
    growth: float = 0.0  # of the height, by time, if it is at the end and has not levelled off


class _Outline(NamedTuple):
    """The places at which a curve may be highest, in order: the ends of the pieces, their nodes, and turning points."""

    piece: Ints  # one past the last for what follows a jump at the very end
    place: Floats
    time: Floats
    height: Floats
    joint: Ints  # the break that it is at, or else -1


_PLACES = np.concatenate([[-1.0], panels.NODES[1:-1], [1.0]])
_AT_PLACES = panels.weights(_PLACES)
_DERIVATIVES = {1: panels.RATES, 2: panels.RATES @ panels.RATES}  # by order, from values at the nodes


def _outline(pieces: Pieces) -> _Outline:
    values, count = pieces.values[..., VALUE], len(pieces.edges)
    heights = values[:, :1] + (values - values[:, :1]) @ _AT_PLACES.T
    heights[pieces.rough] = values[pieces.rough]
    piece, place, height = [np.arange(count).repeat(len(_PLACES))], [np.tile(_PLACES, count)], [heights.ravel()]
    highest, ranges = heights.max(axis=1), np.ptp(heights, axis=1)
    # Between its nodes a polynomial rises by a small share of its range, and it turns only if its slope can be zero.
    slopes = values @ (panels.DERIVATIVE @ panels.TO_COEFFICIENTS).T
    near = highest + ranges / panels.MIDDLE >= highest.max() - _CREEP * np.ptp(heights)
    turns = (np.abs(slopes[:, 0]) <= np.abs(slopes[:, 1:]).sum(axis=1)) & (ranges > 0)
    for i in np.flatnonzero(near & turns & ~pieces.rough).tolist():
        place.append(panels.zeros(slopes[i]))
        piece.append(np.full(len(place[-1]), i))
        height.append(panels.weights(place[-1]) @ values[i])
    which, where = np.concatenate(piece), np.concatenate(place)
    order = np.lexsort((where, which))
    which, where, levels = which[order], where[order], np.concatenate(height)[order]
    left, right = pieces.edges[which].T
    times = np.where(where == 1, right, left + (where + 1) / 2 * (right - left))
    joints = which + (where == 1)
    outline = _Outline(which, where, times, levels, np.where((np.abs(where) == 1) & pieces.breaks[joints], joints, -1))
    read = pieces.curve.places
    if any((step.before[read] != step.after[read]).any() for step in pieces.course.last_steps):
        last = count, -1.0, times[-1], pieces.after_end()[VALUE], count
        return _Outline(*(np.append(column, value) for column, value in zip(outline, last, strict=True)))
    return outline


def _top(outline: _Outline, noise: float) -> tuple[int, int]:
    """The first and the last index of the top that counts."""
    heights = outline.height
    on_top = np.concatenate([[False], heights >= heights.max() - noise, [False]])
    firsts, lasts = np.flatnonzero(on_top[1:] > on_top[:-1]), np.flatnonzero(on_top[1:] < on_top[:-1]) - 1
    before = heights[: firsts[0]]
    fell_again = before - np.minimum.accumulate(before[::-1])[::-1] > noise
    crept = (fell_again & (before > heights.max() - _CREEP * np.ptp(heights))).any()
    which = -1 if crept else 0
    return int(firsts[which]), int(lasts[which])


def _previous_break(outline: _Outline, index: int) -> float:
    earlier = (outline.joint >= 0) & (outline.time < outline.time[index])
    return float(outline.time[earlier].max(initial=outline.time[0]))


def _derivative(pieces: Pieces, piece: int, place: float, order: int) -> Floats:
    """[column], by the place."""
    values = pieces.values[piece] - pieces.values[piece, 0]
    return np.asarray(panels.weights(place) @ _DERIVATIVES[order] @ values)


def _choose(pieces: Pieces, outline: _Outline, noise: float) -> int:
    """The index of the peak."""
    first, last = _top(outline, noise)
    highest = first + int(np.argmax(outline.height[first : last + 1]))
    piece, place = outline.piece[highest], outline.place[highest]
    if abs(place) < 1 and -_derivative(pieces, piece, place, 2)[VALUE] > _DISTINCT * noise:
        return highest
    breaks = first + np.flatnonzero(outline.joint[first : last + 1] >= 0)
    if not len(breaks):
        return highest
    if first == 0:
        return 0
    arrival, time = int(breaks[0]), outline.time[breaks[0]]
    rise, taken = outline.height[arrival] - outline.height[first - 1], time - outline.time[first - 1]
    if rise * (time - _previous_break(outline, arrival)) > _DISTINCT * noise * taken:
        return arrival
    leaving = int(breaks[-1])
    # A top that a break ends is left at once, compared with how long it lasted.
    if outline.time[last] - outline.time[leaving] <= outline.time[leaving] - outline.time[first]:
        return leaving
    return highest


def _growth(outline: _Outline, noise: float) -> float:
    end = outline.time[-1]
    recent = end - _LAST_PART * (end - _previous_break(outline, -1))
    index = max(int(outline.time.searchsorted(recent)) - 1, 0)
    rise = outline.height[-1] - outline.height[index]
    return float(rise / (end - outline.time[index])) if rise > _STILL_RISING * noise else 0.0


def find_peak(pieces: Pieces) -> Peak:
    """It has no value if the curve has none somewhere."""
    count, width = len(pieces.edges), pieces.course.width
    outline = _outline(pieces) if np.isfinite(pieces.values[..., VALUE]).all() else None
    if outline is None or not np.isfinite(outline.height[-1]):
        return Peak(np.full(width - 1, np.nan), np.full(width - 1, np.nan))
    height = outline.height.max()
    share = max(_SOLVER_NOISE * pieces.course.tolerance.relative, _LEAST_NOISE)
    noise = max(share * abs(height), _OF_RANGE * min(np.ptp(outline.height), np.ptp(pieces.values[:, 1:-1, VALUE])))
    index = _choose(pieces, outline, noise)
    piece, place, joint = int(outline.piece[index]), float(outline.place[index]), int(outline.joint[index])
    own = pieces.after_end() if piece == count else panels.weights(place) @ pieces.values[piece]
    slopes, delay = own[SLOPES], np.zeros(width - 2)
    if width > 2 and joint >= 0:
        delay = pieces.delay(joint, noise)
        slopes = slopes + own[RATE] * delay
    elif width > 2 and (curvature := _derivative(pieces, piece, place, 2)[VALUE]) < 0:
        delay = -_derivative(pieces, piece, place, 1)[SLOPES] / curvature * np.ptp(pieces.edges[piece]) / 2
    at_end = joint == count
    growth = _growth(outline, noise) if at_end else 0.0
    return Peak(np.append(height, slopes), np.append(outline.time[index], delay), at_end, growth)
