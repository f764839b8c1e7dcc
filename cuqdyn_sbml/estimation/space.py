"""The space that is searched. A vector called `x` lives here; one called `theta` is in natural units.

x = log(theta) where the lower bound is positive, and else asinh(theta / s), which is linear below s and logarithmic
above. For a bound of 0, s is far below the parameter's size, so the search is as on a log scale and can still get to
0. For a range around 0, s is above it, so the scale is all but linear. Either way x has no units, a step of 1 is a
large one, and it makes no difference how a bound that does not matter is written.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from ..problem.magnitudes import SENSIBLE_RANGE, magnitude
from ..problem.problem import Flags, Floats, Parameter, Varied

WIDENING = 100.0  # an edge that stays put when all bounds are widened by this factor is set by the data
_NEAR_BOUND = 0.05  # of the range
_KNEE = 1e-3  # s for a bound of 0, as a share of the parameter's size
_SIGNED_KNEE = 10.0  # likewise for a range around 0, unless the bounds are nearer
_START_FACTOR = 1e4  # within very wide bounds, most starts are drawn within this factor of the size
_WIDE_DRAWS = 4  # and one in this many from all of the range
_NARROW = math.log(30)  # a range within this factor of its middle is not wide
_EVERYDAY = 1e6
_FURTHEST = 1e15  # no search goes further from the size than this factor: the solver could not tell it from infinity


def _knee(p: Parameter) -> float:
    if p.lower < 0 < p.upper:
        return min(max(-p.lower, p.upper), _SIGNED_KNEE * magnitude(p))
    return _KNEE * magnitude(p)


def _within(p: Parameter, factor: float) -> tuple[float, float]:
    """The bounds, cut to this factor from the parameter's size."""
    size = magnitude(p)
    return max(p.lower, size / factor if p.log else -size * factor), min(p.upper, size * factor)


def _limits(p: Parameter) -> tuple[float, float]:
    """How far a search may go. An everyday bound is never cut, however far from it the nominal value is."""
    low, high = _within(p, _FURTHEST)
    return max(p.lower, min(low, 1 / _EVERYDAY if p.log else -_EVERYDAY)), min(p.upper, max(high, _EVERYDAY))


def _start_range(p: Parameter) -> tuple[float, float]:
    if p.lower < 0 < p.upper:
        return _within(p, 1e3 if max(-p.lower, p.upper) <= 1e3 * magnitude(p) else _SIGNED_KNEE)
    sensible = max(-p.lower, p.upper) <= SENSIBLE_RANGE * (p.lower if p.log else _KNEE * _knee(p))
    return (p.lower, p.upper) if sensible else _within(p, _START_FACTOR)


class Space:
    def __init__(self, parameters: Sequence[Parameter], varied: Sequence[Varied] = ()) -> None:
        def edges(pairs: list[tuple[float, float]]) -> Floats:
            return np.array(pairs, dtype=float).reshape(-1, 2).T

        self.size = len(parameters)
        self.log = np.array([p.log for p in parameters], dtype=bool)
        self.all_log, self._knee = bool(self.log.all()), np.array([_knee(p) for p in parameters])
        self.bounds = edges([(p.lower, p.upper) for p in parameters])
        self._limits = edges([_limits(p) for p in parameters])
        self.lower, self.upper = self.scaled(self._limits)
        self._starts = self.scaled(edges([p.start_range or _start_range(p) for p in parameters]))
        self._wide = self.scaled(edges([p.start_range or _limits(p) for p in parameters]))
        from_zero = self.bounds[0] == 0  # half way to zero means nothing on a log scale
        self._middle = np.where(from_zero, self.scaled(self._knee / _KNEE), self._starts.mean(axis=0))
        index = {p.id: i for i, p in enumerate(parameters)}
        first = {name: v.own[0] for v in varied for name in (v.id, *v.own, v.new)}
        self._drawn_as = [index[first.get(name, name)] for name in index]  # all subjects start alike
        self.span = np.minimum(self.upper - self.lower, math.log(SENSIBLE_RANGE))

    @property
    def usual_range(self) -> Floats:
        """[lower or upper, parameter], in natural units: the bounds, or the part of very wide ones where starts lie."""
        return self.natural(self._starts)

    def widened(self) -> "Space":
        """The same coordinates, with every bound WIDENING times as far out. One of 0 stays."""
        wide, factors = copy.copy(self), np.array([[1 / WIDENING], [WIDENING]])
        wide.bounds, wide._limits = (np.where(b > 0, b * factors, b / factors) for b in (self.bounds, self._limits))
        wide.lower, wide.upper = wide.scaled(wide._limits)
        return wide

    def beyond(self, parameter: int, side: int, value: float) -> "Space":
        """The part in which a coordinate lies below a value, for side 0, or above it."""
        part = copy.copy(self)
        part.lower, part.upper = self.lower.copy(), self.upper.copy()
        moved = part.lower if side else part.upper
        moved[parameter] = np.clip(value, self.lower[parameter], self.upper[parameter])
        return part

    def scaled(self, theta: Floats) -> Floats:
        inside = np.clip(theta, *self._limits)
        return np.where(self.log, np.log(np.where(self.log, inside, 1.0)), np.arcsinh(inside / self._knee))

    def natural(self, x: Floats) -> Floats:
        theta = np.exp(x) if self.all_log else np.where(self.log, np.exp(x), self._knee * np.sinh(x))
        return np.minimum(np.maximum(theta, self._limits[0]), self._limits[1])

    def slope(self, theta: Floats) -> Floats:
        """d theta / dx."""
        return theta if self.all_log else np.where(self.log, theta, np.hypot(theta, self._knee))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        wide = np.arange(1, count + 1)[:, None] % _WIDE_DRAWS == 0
        low, high = (np.where(wide, far, near) for far, near in zip(self._wide, self._starts, strict=True))
        return np.asarray(random.uniform(low, high).take(self._drawn_as, axis=1))

    def draw_near(self, random: np.random.Generator, count: int, centre: Floats | None) -> Floats:
        """From half of each range that is wide, around its middle or around `centre`."""
        low, high = self._starts
        half = (high - low) / 2
        half = np.minimum(half, np.maximum(half / 2, _NARROW))
        middle = np.clip(self._middle if centre is None else centre, low + half, high - half)
        return random.uniform(middle - half, middle + half, (count, self.size)).take(self._drawn_as, axis=1)

    def information(self, directions: Floats) -> Floats:
        """What the bounds alone say along each unit direction: 1 / the variance of a uniform draw."""
        return 12 / (directions**2 @ self.span**2)

    def near_bound(self, x: Floats, reach: Floats) -> Flags:
        """Whether a stated bound is near, and also within `reach`, which is how far the data let each one move."""
        gaps = np.where(self._limits == self.bounds, [x - self.lower, self.upper - x], np.inf)
        return np.asarray(gaps.min(axis=0) <= np.minimum(_NEAR_BOUND * self.span, reach))
