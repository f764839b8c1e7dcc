"""The space that is searched. A vector called `x` lives here; one called `theta` is in natural units."""

from collections.abc import Sequence

import numpy as np

from ..problems.problem import Flags, Floats, Parameter

_NEAR_BOUND = 0.05  # of the range


class Space:
    """x = log(theta) where the lower bound is positive, else theta itself."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.size = len(parameters)
        self.log = np.array([p.log for p in parameters], dtype=bool)
        self._bounds = np.array([(p.lower, p.upper) for p in parameters], dtype=float).reshape(-1, 2).T
        self.lower, self.upper = self.scaled(self._bounds)
        ranges = np.array([p.start_range or _finite_range(p) for p in parameters], dtype=float)
        self.start_lower, self.start_upper = self.scaled(ranges.reshape(-1, 2).T)
        span = self.upper - self.lower
        self.span = np.where(np.isfinite(span), span, 10 * (self.start_upper - self.start_lower))
        self._all_log, self._ones = bool(self.log.all()), np.ones(self.size)

    def scaled(self, theta: Floats) -> Floats:
        inside = np.clip(theta, *self._bounds)
        return np.where(self.log, np.log(np.where(self.log, inside, 1.0)), inside)

    def natural(self, x: Floats) -> Floats:
        theta = np.exp(x) if self._all_log else np.where(self.log, np.exp(np.where(self.log, x, 0.0)), x)
        return np.minimum(np.maximum(theta, self._bounds[0]), self._bounds[1])

    def slope(self, theta: Floats) -> Floats:
        """d theta / dx."""
        return theta if self._all_log else np.where(self.log, theta, 1.0)

    def unit(self, x: Floats) -> Floats:
        """The size of a large step in each coordinate: a factor of e, or about the value itself."""
        if self._all_log:
            return self._ones
        return np.where(self.log, 1.0, np.maximum(np.abs(x), 1e-2 * (self.start_upper - self.start_lower)))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        return random.uniform(self.start_lower, self.start_upper, (count, self.size))

    def information(self, directions: Floats) -> Floats:
        """What the bounds alone say along each unit direction: 1 / the variance of a uniform draw."""
        return 12 / (directions**2 @ self.span**2)

    def near_bound(self, x: Floats) -> Flags:
        margin = _NEAR_BOUND * np.where(np.isfinite(self.upper - self.lower), self.span, 1e-3 * self.span)
        return np.minimum(x - self.lower, self.upper - x) <= margin


def _finite_range(p: Parameter) -> tuple[float, float]:
    """The bounds; where one is infinite, a range around the nominal value."""
    centre = float(np.clip(1.0 if np.isnan(p.nominal) else p.nominal, p.lower, p.upper))
    reach = (1e3 if p.log else 3) * max(abs(centre), 1e-3 if centre else 1.0)
    return (p.lower if p.lower > -np.inf else centre - reach, p.upper if p.upper < np.inf else centre + reach)
