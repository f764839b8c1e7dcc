"""Objective priors: their cost, its gradient, and the information that they add."""

import math
from collections.abc import Sequence

import numpy as np

from ..problem.problem import Floats, Parameter, Prior


def _terms(family: str, a: float, b: float, u: float) -> tuple[float, float, float]:
    """-log density at u, up to a constant; its derivative; and a curvature that is never negative."""
    if family == "normal":
        return 0.5 * ((u - a) / b) ** 2, (u - a) / b**2, 1 / b**2
    if family == "laplace":
        return abs(u - a) / b, float(np.sign(u - a)) / b, 1 / b**2
    if family == "cauchy":
        return math.log1p(((u - a) / b) ** 2), 2 * (u - a) / (b**2 + (u - a) ** 2), 0.5 / b**2
    if family == "exponential":
        return u / a, 1 / a, 0.0
    u = max(u, 1e-100)
    if family == "log-uniform":
        return math.log(u), 1 / u, 0.0
    if family.startswith("log-"):
        cost, slope, curvature = _terms(family.removeprefix("log-"), a, b, math.log(u))
        return cost + math.log(u), (slope + 1) / u, curvature / u**2
    if family == "rayleigh":
        return 0.5 * (u / a) ** 2 - math.log(u), u / a**2 - 1 / u, 1 / a**2 + 1 / u**2
    shape, scale = (a / 2, 2.0) if family == "chisquare" else (a, b)
    return u / scale - (shape - 1) * math.log(u), 1 / scale - (shape - 1) / u, max(shape - 1, 0) / u**2


def _on_scale(prior: Prior, theta: float) -> tuple[float, float]:
    """The value that the density is of, and its derivative by theta."""
    if prior.scale == "lin":
        return theta, 1.0
    base, theta = math.log(10) if prior.scale == "log10" else 1.0, max(theta, 1e-100)
    return math.log(theta) / base, 1 / (theta * base)


class Priors:
    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._priors = [(i, p.prior) for i, p in enumerate(parameters) if p.prior]

    def __bool__(self) -> bool:
        return bool(self._priors)

    def __call__(self, theta: Floats, slope: Floats) -> tuple[float, Floats, Floats]:
        """The cost, and by coordinate of x its gradient and information. `slope` is d theta / dx."""
        total, gradient, information = 0.0, np.zeros(len(theta)), np.zeros(len(theta))
        for i, prior in self._priors:
            u, du = _on_scale(prior, float(theta[i]))
            cost, first, second = _terms(prior.family, prior.arguments[0], prior.arguments[-1], u)
            total += cost
            gradient[i], information[i] = first * du * slope[i], second * (du * slope[i]) ** 2
        return total, gradient, information
