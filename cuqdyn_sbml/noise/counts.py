"""Noise of whole numbers, whose variance follows from their mean.

Such a family gives its probabilities and its variance V. Its unit is sqrt(V), and the slope of its loss by the mean is
-(y - mean) / V, as in a generalised linear model.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtri_exp, xlogy

from ..problem.problem import Floats
from .family import Family, Terms

_LEAST_MEAN = 1e-10  # a gain that the solver takes to 0 or below must leave the loss finite
_STEP = 1e-4  # on a log scale, for the slopes of a censored count
_FURTHEST = -700.0  # the logarithm of a probability that is as good as 0


def floored_mean(mean: Floats) -> Floats:
    return np.maximum(mean, _LEAST_MEAN)


class Counts(Family):
    is_count = True

    @abstractmethod
    def distribution(self, mean: Floats, level: Floats) -> tuple[Any, tuple[Floats, ...]]:
        """SciPy's, and its arguments."""

    @abstractmethod
    def variance(self, mean: Floats, level: Floats) -> Floats: ...

    @abstractmethod
    def loss(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        """-log P(y), less that of Poisson's distribution with the mean y. So it is small, however large y is."""

    @abstractmethod
    def level_slope(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        """Of the loss, by the logarithm of the level."""

    def _ask(self, what: str, at: Floats, mean: Floats, level: Floats) -> Floats:
        distribution, arguments = self.distribution(floored_mean(mean), level)
        return np.asarray(getattr(distribution, what)(at, *arguments), dtype=float)

    def unit(self, mean: Floats, level: Floats) -> Floats:
        return np.sqrt(self.variance(floored_mean(mean), level))

    def deviation(self, mean: Floats, level: Floats) -> Floats:
        return self.unit(mean, level)

    def terms(self, y: Floats, mean: Floats, level: Floats) -> Terms:
        mean = floored_mean(mean)
        by_level = np.array([self.level_slope(y, mean, level), self.level_information(mean, level)])
        return Terms(self.loss(y, mean, level), (y - mean) / self.unit(mean, level), by_level)

    def constant(self, y: Floats) -> Floats:
        return np.asarray(gammaln(y + 1) + y - xlogy(y, y))

    def censored_terms(self, ranges: Floats, mean: Floats, level: Floats) -> Terms:
        """A limit is not in its range: <5 means 4 or fewer. The slopes are differences."""
        mean, up = floored_mean(mean), np.exp(_STEP)
        before, last = np.floor(ranges[0]), np.ceil(ranges[1]) - 1

        def loss(mean: Floats, level: Floats) -> Floats:
            lower_tail = self._ask("cdf", last, mean, level) - self._ask("cdf", before, mean, level)
            upper_tail = self._ask("sf", before, mean, level) - self._ask("sf", last, mean, level)
            return -np.maximum(np.log(np.where(before > mean, upper_tail, lower_tail)), _FURTHEST)

        here, above, below = loss(mean, level), loss(mean * up, level), loss(mean / up, level)
        slope, bend = (above - below) / (2 * _STEP), (above + below - 2 * here) / _STEP**2
        relative = self.unit(mean, level) / mean
        weight = np.clip(bend * relative**2, 0.25 * np.minimum((slope * relative) ** 2, 1.0), 1.0)
        by_level = (loss(mean, level * up) - loss(mean, level / up)) / (2 * _STEP)
        return Terms(
            here, -slope * relative, np.array([by_level, weight * self.level_information(mean, level)]), weight
        )

    def below(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        return self._ask("cdf", np.ceil(y) - 1, mean, level)

    def quantile(self, share: Floats, mean: Floats, level: Floats) -> Floats:
        return np.maximum(self._ask("ppf", share, mean, level), 0.0)

    def quantile_within(self, ranges: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        first, last = np.maximum(np.floor(ranges[0]) + 1, 0), np.ceil(ranges[1]) - 1
        low, high = self.below(first, mean, level), self.below(last + 1, mean, level)
        found = self.quantile(low + share * (high - low), mean, level)
        return np.clip(np.where(np.isfinite(found), found, first), first, last)

    def normal_scores(self, y: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        """Dunn and Smyth's (1996) randomised quantile residuals."""
        mass = -self.loss(y, floored_mean(mean), level) - self.constant(y)
        lower = np.logaddexp(self._ask("logcdf", y - 1, mean, level), mass + np.log(share))
        upper = np.logaddexp(self._ask("logsf", y, mean, level), mass + np.log1p(-share))
        return np.asarray(np.sign(upper - lower) * ndtri_exp(np.minimum(lower, upper)))

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats) -> Floats:
        return self.quantile(random.random(len(mean)), mean, level)
