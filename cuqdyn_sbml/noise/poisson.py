"""Poisson noise: P(y) = mean^y exp(-mean) / y!. Its variance is its mean, so it has no level to estimate."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from ..problem.problem import Floats
from .counts import Counts


class Poisson(Counts):
    name, label, level = "poisson", "Poisson", None

    def distribution(self, mean: Floats, level: Floats) -> tuple[Any, tuple[Floats, ...]]:
        from scipy.stats import poisson  # which is slow to import

        return poisson, (mean,)

    def variance(self, mean: Floats, level: Floats) -> Floats:
        return mean

    def loss(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        return np.asarray(mean - y + xlogy(y, y / mean))

    def level_slope(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        return np.zeros(len(y))

    def level_information(self, mean: Floats, level: Floats) -> Floats:
        return np.zeros(len(mean))


FAMILY = Poisson()
