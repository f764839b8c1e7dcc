"""Jackknife+ bands for a new measurement (Barber et al. 2021; the paper's Algorithm 3).

lower = Q_alpha(prediction of fold(i) - r_i), upper = Q_(1-alpha)(prediction of fold(i) + r_i), over the
held-out residuals r_i of an observable, with level = 1 - 2 alpha.
"""

import math

import numpy as np

from ..problem.problem import Floats, Ints
from . import colours
from .analysis import Analysis
from .band import Band
from .method import Method

_CHUNK = 500_000  # values held at once


def highest_level(count: int, rule: str) -> float:
    """The highest level that this many residuals can carry."""
    return count / (count + 1) if rule == "interpolated" else max(1 - 2 / (count + 1), 0.0)


def _rank(count: int, level: float, rule: str) -> float:
    """The place of the upper quantile among the sorted values, from 0. Past the last, there is no bound."""
    share = (1 + level) / 2
    if rule == "order":
        return math.ceil(share * (count + 1) - 1e-9) - 1
    return min(max(share * count - 0.5, 0), count - 1)  # Hazen's rule, which is MATLAB's


def _upper(predictions: Floats, folds: Ints, residuals: Floats, scale: Floats, rank: float) -> Floats:
    """`residuals` are in increasing order. Only the large ones can matter, so only those are looked at."""
    below, above = math.floor(rank), math.ceil(rank)
    spread = np.ptp(predictions, axis=0) / scale
    edge = np.empty(len(scale))
    size = max(_CHUNK // len(residuals), 1)
    for start in range(0, len(scale), size):
        part = slice(start, start + size)
        skip = int(np.searchsorted(residuals, residuals[below] - np.nan_to_num(spread[part], nan=np.inf).max()))
        values = predictions[folds[skip:], part].T + scale[part, None] * residuals[skip:]
        values.partition([below - skip, above - skip], axis=1)
        low, high = values[:, below - skip], values[:, above - skip]
        edge[part] = low + (rank - below) * (high - low)
    return edge


def jackknife_plus(
    predictions: Floats, folds: Ints, residuals: Floats, scale: Floats, level: float, rule: str
) -> tuple[Floats, Floats]:
    """Edges by point, from predictions [fold, point] and each residual's fold.

    Residuals are in units of the noise level, and `scale` is the noise level at each point.
    """
    rank = _rank(len(residuals), level, rule)
    if not len(residuals) or rank > len(residuals) - 1:
        return np.full(len(scale), -np.inf), np.full(len(scale), np.inf)
    order = np.argsort(np.abs(residuals))
    used, folds = np.unique(folds[order], return_inverse=True)
    predictions, residuals = predictions[used], np.abs(residuals[order])
    with np.errstate(all="ignore"):
        lower = -_upper(-predictions, folds, residuals, scale, rank)
        upper = _upper(predictions, folds, residuals, scale, rank)
    # Where the model is at 0 on a log scale, or has no noise, the band is the range of the predictions.
    broken = np.isnan(lower) | np.isnan(upper)
    return np.where(broken, predictions.min(axis=0), lower), np.where(broken, predictions.max(axis=0), upper)


def _band(analysis: Analysis) -> Band:
    """Residuals are pooled by observable, on the noise's scale and in units of the noise level."""
    fit, ensemble, settings = analysis.fit, analysis.folds(), analysis.settings
    objective, grid = fit.objective, fit.grid
    rows = objective.problem.rows
    units = fit.grid_noise.units(fit.grid_noise.transform(fit.values), fit.point.prediction.sigma[objective.size :])
    points = np.concatenate([np.arange(c.span.start, c.span.stop) for c in grid.measured])
    edges = np.full((2, len(fit.values)), np.nan)
    for output in range(len(objective.problem.observables)):
        pool = (rows.output == output) & np.isfinite(ensemble.residuals)
        columns = grid.points.output[points] == output
        own = points[columns]
        noise = objective.noise.at(grid.points.output[own])
        predictions = noise.transform_edges(ensemble.curves[:, columns])
        residuals = ensemble.residuals[pool] / fit.point.units[pool]
        found = jackknife_plus(
            predictions,
            ensemble.fold_of_row[pool],
            residuals,
            units[own],
            settings.level,
            settings.conformal_rule,
        )
        edges[:, own] = noise.restore(np.array(found))
        edges[:, own[np.isfinite(found[1]) & np.isinf(edges[1, own])]] = np.nan  # it overflowed
    for curve in grid.measured:  # an initial value that is known, and not measured, has no band
        first = curve.span.start
        if rows.time[curve.rows].min() > grid.points.time[first] and not fit.sensitivities[first].any():
            edges[:, first] = fit.values[first]
    edges[:, grid.beyond] = np.nan
    edges = np.where(fit.grid_noise.trait("is_count") & (edges < 0), 0.0, edges)
    return Band.single(*edges)


METHOD = Method("conformal", "conformal", colours.SKY, _band, target="measurement", automatic=True)
