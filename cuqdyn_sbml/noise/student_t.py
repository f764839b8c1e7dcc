"""Student's t with 4 degrees of freedom: f(z) = 3/8 (1 + z^2 / 4)^(-5/2). Values that stray far hardly pull its fit.

The distribution has a closed form. With w = 1 - |z| / sqrt(4 + z^2), the tail beyond z holds w^2 (3 - w) / 4.
"""

import math

import numpy as np

from ..problem.problem import Floats
from .additive import Additive


class StudentT(Additive):
    name, label = "student-t", "Student's t (4 degrees of freedom)"
    normaliser, variance, information, scale_information = math.log(8 / 3), 2.0, 5 / 7, 8 / 7

    def loss(self, z: Floats) -> Floats:
        return 2.5 * np.log1p(z**2 / 4)

    def slope(self, z: Floats) -> Floats:
        return z * self.curvature(z)

    def curvature(self, z: Floats) -> Floats:
        return 5 / (4 + z**2)

    @np.errstate(divide="ignore", over="ignore")  # the open end of a censored value is infinite
    def log_cdf(self, z: Floats) -> Floats:
        root = np.hypot(2, z)
        w = 4 / (root * (root + np.abs(z)))
        log_tail = 2 * np.log(w) + np.log((3 - w) / 4)
        return np.where(z < 0, log_tail, np.log1p(-np.exp(log_tail)))

    @np.errstate(divide="ignore")
    def from_log_cdf(self, log_share: Floats) -> Floats:
        below, above = np.exp(log_share), -np.expm1(log_share)
        angle = 2 / 3 * np.arcsin(np.sqrt(np.minimum(below, above)))
        w = 2 * np.sin(angle / 2) ** 2 + math.sqrt(3) * np.sin(angle)
        return np.asarray(np.sign(below - above) * 2 * (1 - w) / np.sqrt(w * (2 - w)))

    def draw_z(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_t(4, count)


FAMILY = StudentT()
