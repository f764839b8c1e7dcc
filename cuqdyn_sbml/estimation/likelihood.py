"""The likelihood of a problem's measurements: each row's noise, its censoring, and its residual."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..noise.family import Terms
from ..noise.limits import detection_limits
from ..noise.points import PointNoise, put
from ..problem.error_bars import trend
from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Ints, Problem
from ..simulators.queries import Prediction

_TINY = 1e-300


def estimated_noise(problem: Problem) -> Flags:
    """By row: whether an estimated parameter enters its noise level, other than through its value."""
    ids = set(problem.parameter_ids)
    direct = np.array([bool((names_in([o.noise]) - names_in([o.formula])) & ids) for o in problem.observables])
    overridden = np.array([bool(ids & set(setting.noise)) for setting in problem.settings])
    return direct.astype(bool)[problem.rows.output] | overridden[problem.rows.setting]


_SPREADING_STEPS = (2**0.5 - 1, (5**0.5 - 1) / 2)  # irrational, so that their multiples fill the unit interval evenly


class Measurements(NamedTuple):
    """Measurements on the noise's scale, and which of them count. Every refit is one of these."""

    values: Floats
    keep: Flags | None = None
    ranges: Floats | None = None  # [low or high, row] of those that are censored; else NaN

    @property
    def censored(self) -> Flags:
        return np.zeros(len(self.values), dtype=bool) if self.ranges is None else ~np.isnan(self.ranges[0])


class Noise(PointNoise):
    """The noise of the measurements."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.rows.output)
        self._problem = problem
        self.estimated = estimated_noise(problem)
        self.power = self.trait("power")
        ranges = None if problem.censoring is None else self.transform_edges(problem.censoring)
        self.data = Measurements(self.transform(problem.measured), None, ranges)

    def at(self, outputs: Ints) -> PointNoise:
        return PointNoise(self._problem, outputs)

    def _censored_mean(self, value: Floats) -> Floats:
        """A value that the solver took below 0 is under any limit."""
        return self.transform(np.where(self.bases > 0, np.maximum(value, _TINY), value))

    def censored_terms(self, data: Measurements, value: Floats, level: Floats) -> Terms:
        """By row; those of the rows that are not censored mean nothing."""
        assert data.ranges is not None
        size, mean = len(value), self._censored_mean(value)
        found = Terms(np.zeros(size), np.zeros(size), np.zeros((2, size)), np.ones(size))
        for family, own in self.families.items():
            own = own & data.censored
            put(found, own, family.censored_terms(data.ranges[:, own], mean[own], level[own]))
        return found

    @cached_property
    def _shares(self) -> Floats:
        """Uniform, and alike every time. Random ones could run in streaks, which would be blamed on the data."""
        return np.asarray(np.outer(_SPREADING_STEPS, np.arange(1, len(self.bases) + 1)) % 1)

    def _completed(self, data: Measurements, value: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The values, with each censored one drawn within its range (Dunn and Smyth 1996); and the means."""
        if data.ranges is None:
            return data.values, self.transform(value)
        mean, values = np.where(data.censored, self._censored_mean(value), self.transform(value)), data.values.copy()
        for family, own in self.families.items():
            own = own & data.censored
            values[own] = family.quantile_within(data.ranges[:, own], self._shares[0, own], mean[own], level[own])
        return values, mean

    @np.errstate(all="ignore")
    def gaps(self, data: Measurements, value: Floats, level: Floats) -> Floats:
        """Measured less predicted, on the noise's scale."""
        values, mean = self._completed(data, value, level)
        return np.asarray(values - mean)

    @np.errstate(all="ignore")
    def normal_scores(self, data: Measurements, value: Floats, level: Floats) -> Floats:
        values, mean = self._completed(data, value, level)
        return np.nan_to_num(self.each(lambda family: family.normal_scores, values, self._shares[1], mean, level))

    @np.errstate(all="ignore")
    def scores(self, value: Floats, level: Floats) -> tuple[float, float]:
        """The negative log-likelihood of the measurements on their natural scale; and chi2, of those not censored."""
        data, rows, mean = self.data, self.data.censored, self.transform(value)
        stretch = np.log(np.where(self.bases > 0, self._problem.measured * self.bases, 1.0))
        losses = self.terms(data.values, mean, level).loss + self.each(lambda f: f.constant, data.values) + stretch
        if rows.any():
            losses[rows] = self.censored_terms(data, value, level).loss[rows]
        residuals = (data.values - mean) / self.units(mean, level)
        return float(losses.sum()), float(np.sum(residuals[~rows] ** 2))

    def elsewhere(self, prediction: Prediction, outputs: Ints) -> Floats:
        """The noise levels at the points that follow the rows, which have these outputs.

        Error bars belong to their rows, so a new measurement gets their trend, at its own value.
        """
        problem, n = self._problem, len(self.bases)
        sigma = prediction.sigma[n:].copy()
        for i, o in enumerate(problem.observables):
            own = problem.rows.output == i
            levels = prediction.sigma[:n][own]
            if o.noise_placeholders and not self.estimated[own].any() and len(set(levels)) > 1:
                # On a log scale, the trend does not depend on the value.
                values = prediction.value if o.scale == "lin" else 0.0 * prediction.value
                sigma[outputs == i] = trend(values[:n][own], levels)(values[n:][outputs == i])
        return sigma

    def chance_to_see(self, means: Floats, deviations: Floats, outputs: Ints) -> Floats:
        """Roughly, that a new measurement lies within its detection limits. All is on the noise's scale."""
        chance = np.ones(len(means))
        for i in np.unique(outputs):
            rows, own = self._problem.rows.output == i, outputs == i
            limits = self._limits[:, rows] if rows.any() else self._stated_limits(np.array([i]))
            low, high = limits[0].max(), limits[1].min()
            if np.isfinite([low, high]).any():
                chance[own] = ndtr((high - means[own]) / deviations[own]) - ndtr((low - means[own]) / deviations[own])
        return chance

    def _stated_limits(self, outputs: Ints) -> Floats:
        """[lower or upper, point], on the noise's scale."""
        limits = [self._problem.limits.get(name, (-np.inf, np.inf)) for name in self._problem.output_ids]
        return self.at(outputs).transform_edges(np.array(limits)[outputs].T)

    @cached_property
    def _ranges(self) -> Floats:
        return np.full((2, len(self.bases)), np.nan) if self.data.ranges is None else self.data.ranges

    @cached_property
    def _limits(self) -> Floats:
        rows = self._problem.rows
        return detection_limits(rows, self.data.values, self._ranges, self._stated_limits(rows.output))

    def as_measured(self, values: Floats) -> Measurements:
        """New values, censored as the lab would have censored them."""
        (low, high), own, endless = self._limits, self._ranges, np.full(len(values), np.inf)
        cases = [values < low, values > high, (own[0] <= values) & (values <= own[1])]
        if self.data.ranges is None and not np.any(cases):
            return Measurements(values)
        ranges = np.select(cases, [np.array([-endless, low]), np.array([high, endless]), own], np.nan)
        return Measurements(np.select(cases, [low, high, self.data.values], values), None, ranges)
