"""The backtest: predict withheld parts of the user's own data, and see how wide the bands would have had to be.

It carries the leave-one-out idea over to predictions. For forecasts, the later data are predicted from the earlier,
from several origins. For new experiments, each measured one is predicted from the others. Each trial is a refit, and
its band for a new measurement is that of the model linearised there. It has the whole fit's allowance for correlated
noise, so that no misfit is allowed for twice. A withheld value's score is its distance from the curve over the band's,
on the noise's scale. The factor is the conformal quantile of the scores, and never under 1. For forecasts it is the
mean of the origins' own factors.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..noise.new_values import new_measurement
from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Ints, Points
from ..simulators.integrator import Accuracy
from . import budgets
from .correlation import Correlation
from .folds import orphans_of, refit_nearby
from .information import fisher_information
from .linear import LinearFit
from .local import first_point
from .objective import Evaluation, Measurements, Objective
from .tasks import Mapper, Seed

FORECAST, EXPERIMENT = "forecast", "experiment"
_ORIGINS = (0.6, 0.7, 0.8, 0.9)  # the shares of each experiment's times that a forecast is made from
_FEWEST_TIMES = 2  # that an experiment keeps
_FEWEST_FREEDOM = 1.5  # of a refit's noise level, for its band to mean anything
_FEWEST_WITHHELD = 3
_HALF_COUNT = 0.5  # a count stands for all that rounds to it


def _conformal_factor(scores: Floats, level: float) -> float:
    rank = min(math.ceil((len(scores) + 1) * level - 1e-9), len(scores))
    return max(float(np.sort(np.abs(scores))[rank - 1]), 1.0)


class Backtest(NamedTuple):
    """By withheld value, in natural units. A row is there once for each trial that withheld it."""

    rows: Ints
    trials: Ints
    predicted: Floats
    lower: Floats
    upper: Floats
    scores: Floats  # with a sign: over 1 above the band, and under -1 below it

    @classmethod
    def none(cls) -> "Backtest":
        return cls(*np.empty((2, 0), dtype=np.int64), *np.empty((4, 0)))

    @property
    def held(self) -> int:
        return int(np.sum(np.abs(self.scores) <= 1))

    def factor(self, kind: str, level: float) -> float:
        """Origins forecast the same values. Pooled, their scores would give the factor of the worst origin alone."""
        if not len(self.scores):
            return 1.0
        if kind == EXPERIMENT:
            return _conformal_factor(self.scores, level)
        return float(np.mean([_conformal_factor(self.scores[self.trials == k], level) for k in np.unique(self.trials)]))


class _Trial(NamedTuple):
    number: int
    rest: Measurements
    x: Floats
    level: float
    inflation: float  # of the curves' variances, for correlated noise
    correlation: Correlation | None
    seed: Seed


def _earlier_times(rows: Points) -> Iterator[Flags]:
    """For each origin, the rows to keep. A steady state is the latest time of all."""
    ranks, counts = np.zeros(len(rows)), np.zeros(len(rows))
    for e in np.unique(rows.experiment):
        own = rows.experiment == e
        times, ranks[own] = np.unique(rows.time[own], return_inverse=True)
        counts[own] = len(times)
    for share in _ORIGINS:
        yield ranks < np.maximum(np.round(share * counts), _FEWEST_TIMES)


def _other_experiments(rows: Points, most: int) -> Iterator[Flags]:
    group = np.unique(rows.experiment, return_inverse=True)[1] % most
    return (group != k for k in range(group.max() + 1))


def _band(objective: Objective, point: Evaluation, trial: _Trial) -> tuple[Floats, Flags]:
    """[lower or upper, row] for a new measurement, on the noise's scale; and the rows whose noise is known enough."""
    noise, prediction, level, keep = objective.noise, point.prediction, trial.level, trial.rest.keep
    assert keep is not None
    space, z = objective.space, float(ndtri((1 + level) / 2))
    mean = noise.transform(prediction.value)
    slopes = prediction.dvalue / np.where(noise.bases > 0, prediction.value * noise.bases, 1.0)[:, None]
    kept = point.jacobian * keep[:, None]
    # Noise that grows with the value depends on a withheld subject's own parameters, but they are no noise levels.
    withheld_only = point.jacobian.any(axis=0) & ~kept.any(axis=0)
    information = fisher_information(
        kept,
        prediction.spread(prediction.dsigma / prediction.sigma[:, None]) * ~withheld_only,
        noise.each(lambda family: family.level_information, mean, prediction.sigma),
        np.vstack([objective.prior_root(point.x), np.diag(np.sqrt(space.information(np.eye(space.size))))]),
        ridge=0.0,
        inverse="ridge",
        weights=keep * (1.0 if point.weights is None else point.weights),
        restated=point.restated,
        subjects=objective.subjects,
    )
    half = z * information.groups.widening(z) * trial.inflation**0.5 * np.linalg.norm(slopes @ information.root, axis=1)
    factors, rows = information.groups.prediction_factor(z), objective.problem.rows
    if trial.correlation is not None:
        factors *= trial.correlation.noise_factors_ahead(rows, rows[keep])
    edges = new_measurement(noise, mean + np.outer([-1, 0, 1], half), prediction.sigma, factors, level)
    edges += np.outer([-_HALF_COUNT, _HALF_COUNT], noise.trait("is_count"))
    return edges, information.groups.freedom[information.groups.of_row] >= _FEWEST_FREEDOM


@np.errstate(all="ignore")  # a withheld value may lie where the refit is 0 on a log scale
def _try(objective: Objective, trial: _Trial) -> Backtest:
    clock.check()
    rest, noise = trial.rest, objective.noise
    assert rest.keep is not None
    full = first_point(objective, trial.x, rest._replace(keep=None), Accuracy.REFIT)
    if full is None:
        return Backtest.none()
    withheld = ~rest.keep & ~orphans_of(objective, full, rest.keep) & ~full.restated
    if not withheld.any():
        return Backtest.none()
    x, method = refit_nearby(objective, rest, full, trial.seed)
    clock.check()
    if method == "failed" or (point := first_point(objective, x, rest, Accuracy.REFIT)) is None:
        return Backtest.none()
    edges, known = _band(objective, point, trial)
    value = point.prediction.value
    gaps, mean = noise.gaps(rest, value, point.prediction.sigma), noise.transform(value)
    scores = gaps / np.abs(np.where(gaps > 0, edges[1], edges[0]) - mean)
    rows = np.flatnonzero(withheld & known & np.isfinite(scores))
    lower, upper = noise.restore(edges)[:, rows]
    return Backtest(rows, np.full(len(rows), trial.number), value[rows], lower, upper, scores[rows])


def backtest(
    mapper: Mapper,
    fit: LinearFit,
    kind: str,
    level: float,
    correlation: Correlation | None,
    inflation: float,
    seed: Seed,
) -> Backtest:
    """Empty if the data allow none. A value that is the only data for some parameter cannot be predicted."""
    rows = fit.objective.problem.rows
    most = budgets.WITHHELD_EXPERIMENTS.of(fit.objective)
    masks = _earlier_times(rows) if kind == FORECAST else _other_experiments(rows, most)
    distinct = {keep.tobytes(): keep for keep in masks if keep.any() and not keep.all()}.values()
    trials = [
        _Trial(k, fit.data._replace(keep=keep), fit.point.x, level, inflation, correlation, seed)
        for k, keep in enumerate(distinct)
    ]
    parts = [Backtest.none(), *mapper.map("backtest", _try, trials)]
    found = Backtest(*map(np.concatenate, zip(*parts, strict=True)))
    return found if len(found.rows) >= _FEWEST_WITHHELD else Backtest.none()
