"""PEtab's noise models: measurements and predictions on the scale where the noise is additive."""

import math

import numpy as np

from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Ints, Problem

_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


def log_bases(problem: Problem, outputs: Ints) -> Floats:
    """By point: the natural logarithm of the base of its scale, or 0 if the scale is linear."""
    bases = [_BASES[o.scale] for o in problem.observables] + [0.0] * (
        len(problem.model.variables) + len(problem.derived)
    )
    return np.array(bases)[outputs]


def laplace_at(problem: Problem, outputs: Ints) -> Flags:
    return np.isin(outputs, [i for i, o in enumerate(problem.observables) if o.laplace])


def transform(values: Floats, bases: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(bases > 0, np.log(values) / bases, values)


def restore(values: Floats, bases: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(bases > 0, np.exp(values * bases), values)


def draw_noise(random: np.random.Generator, laplace: Flags, heavy_tails: bool) -> Floats:
    """Noise for a level of 1. Heavy tails are Student's t with 3 degrees of freedom, at equal variance."""
    if heavy_tails:
        return random.standard_t(3, len(laplace)) * np.sqrt((1 + laplace) / 3)
    normal = random.standard_normal(len(laplace))
    return np.where(laplace, random.laplace(size=len(laplace)), normal) if laplace.any() else normal


def _estimated_noise(problem: Problem) -> Flags:
    """By row: whether an estimated parameter enters its noise level, other than through its value."""
    ids = set(problem.parameter_ids)
    direct = np.array([bool((names_in([o.noise]) - names_in([o.formula])) & ids) for o in problem.observables])
    overridden = np.array([bool(ids & set(setting.noise)) for setting in problem.settings])
    return direct.astype(bool)[problem.rows.output] | overridden[problem.rows.setting]


class Noise:
    """The noise model of each measurement."""

    def __init__(self, problem: Problem) -> None:
        self.bases = log_bases(problem, problem.rows.output)
        self.laplace = laplace_at(problem, problem.rows.output)
        self.estimated = _estimated_noise(problem)
        self.any_log, self.any_laplace = bool(self.bases.any()), bool(self.laplace.any())

    def transform(self, values: Floats) -> Floats:
        return transform(values, self.bases) if self.any_log else values

    def losses(self, residuals: Floats) -> Floats:
        squares = 0.5 * residuals**2
        return np.where(self.laplace, np.abs(residuals), squares) if self.any_laplace else squares

    def nllh(self, measured: Floats, residuals: Floats, sigma: Floats) -> float:
        """The negative log-likelihood of the measurements as given, on their natural scale."""
        normaliser = np.where(self.laplace, math.log(2), 0.5 * math.log(2 * math.pi))
        stretch = np.log(np.where(self.bases > 0, measured * self.bases, 1.0))
        return float(np.sum(self.losses(residuals) + np.log(sigma) + normaliser + stretch))

    def draw(self, random: np.random.Generator, heavy_tails: bool = False) -> Floats:
        return draw_noise(random, self.laplace, heavy_tails)
