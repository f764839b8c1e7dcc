"""Laplace noise: f(z) = exp(-|z|) / 2. Its fit follows the median, so single stray values pull it little."""

import math

import numpy as np

from ..problem.problem import Floats
from .additive import Additive

_CORE = 1e-3  # below this residual, the kink of the loss is stepped over as if it were round
_LOG_2 = math.log(2)


class Laplace(Additive):
    name, label = "laplace", "Laplace"
    in_petab, is_smooth = True, False
    power, normaliser, variance, scale_information = 1.0, _LOG_2, 2.0, 1.0

    def loss(self, z: Floats) -> Floats:
        return np.abs(z)

    def slope(self, z: Floats) -> Floats:
        return np.sign(z)

    def curvature(self, z: Floats) -> Floats:
        return 1 / np.maximum(np.abs(z), _CORE)

    def log_cdf(self, z: Floats) -> Floats:
        return np.where(z < 0, z - _LOG_2, np.log1p(-np.exp(-np.abs(z)) / 2))

    def from_log_cdf(self, log_share: Floats) -> Floats:
        return np.where(log_share < -_LOG_2, log_share + _LOG_2, -np.log(-2 * np.expm1(log_share)))

    def draw_z(self, random: np.random.Generator, count: int) -> Floats:
        return random.laplace(size=count)


FAMILY = Laplace()
