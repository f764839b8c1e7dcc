"""Normal noise: f(z) = exp(-z^2 / 2) / sqrt(2 pi). The level is the standard deviation."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..problem.problem import Floats
from .additive import Additive

_FURTHEST = 1e3  # further out, a censored value's loss goes on as the square, with no rounding to spoil its slope


class Normal(Additive):
    name = label = "normal"
    in_petab = is_quadratic = True
    power, normaliser, variance, scale_information = 2.0, math.log(2 * math.pi) / 2, 1.0, 2.0

    def loss(self, z: Floats) -> Floats:
        return 0.5 * z**2

    def slope(self, z: Floats) -> Floats:
        return z

    def curvature(self, z: Floats) -> None:
        return None

    def log_cdf(self, z: Floats) -> Floats:
        return np.asarray(log_ndtr(z))

    def from_log_cdf(self, log_share: Floats) -> Floats:
        return np.asarray(ndtri_exp(log_share))

    def draw_z(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal(count)

    def censored_slopes(self, high: Floats, pull: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """The curvature is pull^2 - spread."""
        far = high < -_FURTHEST
        weight = np.where(far, 1.0, np.clip(pull**2 - spread, 0.0, 1.0))
        return np.where(far, high, pull), np.where(far, high**2, spread), weight

    def normal_scores(self, y: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        return np.asarray((y - mean) / level)


FAMILY = Normal()
