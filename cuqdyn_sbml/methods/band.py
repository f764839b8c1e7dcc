"""What every method returns."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats, Ints


class Band(NamedTuple):
    """Edges as [branch, point of the grid]; NaN where the method, or the branch, gives no band."""

    lower: Floats
    upper: Floats

    @classmethod
    def single(cls, lower: Floats, upper: Floats) -> "Band":
        return cls(lower[None], upper[None])

    def without_overflow(self) -> "Band":
        finite = np.isfinite(self.upper - self.lower)
        return Band(np.where(finite, self.lower, np.nan), np.where(finite, self.upper, np.nan))

    def width(self, points: Ints | slice = slice(None)) -> Floats:
        """By point, summed over the branches."""
        widths = self.upper[:, points] - self.lower[:, points]
        return np.where(np.isnan(widths[0]), np.nan, np.nansum(widths, axis=0))

    def holds(self, values: Floats, points: Ints | slice, slack: Floats | float = 0.0) -> Flags:
        lower, upper = self.lower[:, points], self.upper[:, points]
        return np.asarray(((lower - slack <= values) & (values <= upper + slack)).any(axis=0))
