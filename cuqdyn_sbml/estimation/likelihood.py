"""PEtab's noise models: measurements and predictions on the scale where the noise is additive."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..problem.error_bars import trend
from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Ints, Problem
from ..simulators.queries import Prediction
from . import censoring

_TINY = 1e-300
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


class Measurements(NamedTuple):
    """Measurements on the noise's scale, and which of them count. Every refit is one of these."""

    values: Floats
    keep: Flags | None = None
    ranges: Floats | None = None  # [low or high, row] of those that are censored; else NaN

    @property
    def censored(self) -> Flags:
        return np.zeros(len(self.values), dtype=bool) if self.ranges is None else ~np.isnan(self.ranges[0])


class Noise:
    """The noise model of each measurement."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.bases = log_bases(problem, problem.rows.output)
        self.laplace = laplace_at(problem, problem.rows.output)
        self.estimated = _estimated_noise(problem)
        self.any_log, self.any_laplace = bool(self.bases.any()), bool(self.laplace.any())
        ranges = problem.censoring
        if ranges is not None:
            ranges = self.transform(np.where(self.bases > 0, np.maximum(ranges, 0.0), ranges))
        self.data = Measurements(self.transform(problem.measured), None, ranges)

    def transform(self, values: Floats) -> Floats:
        return transform(values, self.bases) if self.any_log else values

    def losses(self, residuals: Floats) -> Floats:
        squares = 0.5 * residuals**2
        return np.where(self.laplace, np.abs(residuals), squares) if self.any_laplace else squares

    def edges(self, data: Measurements, value: Floats, sigma: Floats) -> Floats:
        """The ranges of the censored rows, as residuals. A value that the solver took below 0 is under any limit."""
        assert data.ranges is not None
        centre = self.transform(np.where(self.bases > 0, np.maximum(value, _TINY), value))
        return np.asarray(((data.ranges - centre) / sigma)[:, data.censored])

    def residuals(self, data: Measurements, value: Floats, sigma: Floats) -> Floats:
        """In noise levels. That of a censored row is drawn within its range (Dunn and Smyth 1996), alike every time."""
        found = (data.values - self.transform(value)) / sigma
        if (rows := data.censored).any():
            shares = np.random.default_rng(0).random(len(rows))[rows]
            found[rows] = censoring.drawn_residuals(self.edges(data, value, sigma), self.laplace[rows], shares)
        return found

    def scores(self, value: Floats, sigma: Floats) -> tuple[float, float]:
        """The negative log-likelihood of the measurements on their natural scale; and chi2, of those not censored."""
        data, rows = self.data, self.data.censored
        residuals = (data.values - self.transform(value)) / sigma
        normaliser = np.where(self.laplace, math.log(2), 0.5 * math.log(2 * math.pi))
        stretch = np.log(np.where(self.bases > 0, self._problem.measured * self.bases, 1.0))
        losses = self.losses(residuals) + np.log(sigma) + normaliser + stretch
        if rows.any():
            losses[rows] = censoring.terms(self.edges(data, value, sigma), self.laplace[rows]).loss
        return float(losses.sum()), float(np.sum(residuals[~rows] ** 2))

    def elsewhere(self, prediction: Prediction, outputs: Ints) -> Floats:
        """The noise levels at the points that follow the rows, which have these outputs.

        Error bars belong to their rows, so a new measurement gets their trend, at its own value.
        """
        problem, n = self._problem, len(self.bases)
        sigma = prediction.sigma[n:].copy()
        for i, o in enumerate(problem.observables):
            own = problem.rows.output == i
            if (
                o.noise_placeholders
                and own.any()
                and not self.estimated[own].any()
                and len(set(prediction.sigma[:n][own])) > 1
            ):
                values = prediction.value * (o.scale == "lin")
                sigma[outputs == i] = trend(values[:n][own], prediction.sigma[:n][own])(values[n:][outputs == i])
        return sigma

    def chance_to_see(self, values: Floats, sigma: Floats, outputs: Ints) -> Floats:
        """That a new measurement lies within its observable's detection limits. All is on the noise's scale."""
        chance = np.ones(len(values))
        for i in np.unique(outputs):
            rows, own = self._problem.rows.output == i, outputs == i
            limits = self._limits[:, rows] if rows.any() else self._stated_limits(np.array([i]))
            low, high = limits[0].max(), limits[1].min()
            if np.isfinite([low, high]).any():
                chance[own] = ndtr((high - values[own]) / sigma[own]) - ndtr((low - values[own]) / sigma[own])
        return chance

    def draw(self, random: np.random.Generator, heavy_tails: bool = False) -> Floats:
        return draw_noise(random, self.laplace, heavy_tails)

    def _stated_limits(self, outputs: Ints) -> Floats:
        """[lower or upper, point], on the noise's scale."""
        problem, bases = self._problem, log_bases(self._problem, outputs)
        limits = np.array([problem.limits.get(name, (-np.inf, np.inf)) for name in problem.output_ids])[outputs].T
        return transform(np.where(bases > 0, np.maximum(limits, 0.0), limits), bases)

    @cached_property
    def _ranges(self) -> Floats:
        return np.full((2, len(self.bases)), np.nan) if self.data.ranges is None else self.data.ranges

    @cached_property
    def _limits(self) -> Floats:
        rows = self._problem.rows
        return censoring.detection_limits(rows, self.data.values, self._ranges, self._stated_limits(rows.output))

    def as_measured(self, values: Floats) -> Measurements:
        """New values, censored as the lab would have censored them."""
        (low, high), own, endless = self._limits, self._ranges, np.full(len(values), np.inf)
        cases = [values < low, values > high, (own[0] <= values) & (values <= own[1])]
        if self.data.ranges is None and not np.any(cases):
            return Measurements(values)
        ranges = np.select(cases, [np.array([-endless, low]), np.array([high, endless]), own], np.nan)
        return Measurements(np.select(cases, [low, high, self.data.values], values), None, ranges)
