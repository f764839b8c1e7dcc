"""Negative binomial noise, for counts that scatter more than Poisson's: the variance is mean + dispersion mean^2.

The level is the dispersion. With the size k = 1 / dispersion,

    P(y) = Gamma(y + k) / (Gamma(k) y!) (k / (k + mean))^k (mean / (k + mean))^y.
"""

from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from ..problem.problem import Floats
from .counts import Counts, floored_mean
from .family import Level

_DISPERSION = 1e-6, 100.0, 0.1  # its bounds and its start. Below the first, rounding would spoil the loss.


class NegativeBinomial(Counts):
    name, label = "negative-binomial", "negative binomial"
    level = Level("dispersion", _DISPERSION, power=2.0)

    def distribution(self, mean: Floats, level: Floats) -> tuple[Any, tuple[Floats, ...]]:
        from scipy.stats import nbinom  # which is slow to import

        return nbinom, (1 / level, 1 / (1 + level * mean))

    def variance(self, mean: Floats, level: Floats) -> Floats:
        return np.asarray(mean + level * mean**2)

    def loss(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        k = 1 / level
        rising = gammaln(y + k) - gammaln(k) - y * np.log(k)
        return np.asarray((y + k) * np.log1p(mean / k) - rising - y + xlogy(y, y / mean))

    def level_slope(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        k = 1 / level
        return np.asarray(k * (digamma(y + k) - digamma(k) - np.log1p(mean / k) - (y - mean) / (k + mean)))

    def level_information(self, mean: Floats, level: Floats) -> Floats:
        """That of a normal variable with the same variance: exact for a small dispersion, and near it otherwise."""
        excess = level * floored_mean(mean)
        return np.asarray((excess / (1 + excess)) ** 2 / 2)


FAMILY = NegativeBinomial()
