"""A band for a new measurement outside the data's range, where no held-out residual can vouch for one.

It combines the curve's own uncertainty with the noise, as `noise/new_values.py` says. The curve's band is the
profile's, over all branches, or else the FIM's. Where the noise is estimated, its quantile is Student's, with the
degrees of freedom of that observable's own level. A backtest stretches both sides about the curve, on the noise's
scale.
"""

import math

import numpy as np

from ..noise.new_values import new_measurement
from ..problem.problem import Floats
from . import colours
from .analysis import Analysis
from .band import Band
from .delta import normal_multiplier
from .method import Method
from .profile import profile_parts


@np.errstate(invalid="ignore")  # a curve at 0 on a log scale
def _stretched(edges: Floats, centre: Floats, factors: Floats) -> Floats:
    return np.where((factors > 1) & np.isfinite(centre), centre + factors * (edges - centre), edges)


def _band(analysis: Analysis) -> Band | None:
    fit, level = analysis.fit, analysis.settings.level
    grid, problem, groups, z = fit.grid, fit.objective.problem, fit.information.groups, normal_multiplier(level)
    if not grid.beyond.any():
        return None
    source = np.arange(len(fit.values))  # a table's column has its state's band
    spans = {(curve.experiment, curve.variable): curve.span for curve in grid.trajectories}
    for curve in grid.curves:
        source[curve.span] = source[spans[curve.experiment, curve.variable]]
    profile, centres = profile_parts(analysis, stretched=False)
    curves = np.array([profile.lower, centres, profile.upper])[:, :, source]
    linear = fit.values + np.outer([-1, 0, 1], z * analysis.widening(z) * fit.deviation)
    curves[:, 0] = np.where(np.isnan(curves[0, 0]), linear, curves[:, 0])

    factors = np.full(len(problem.output_ids), groups.widening(z) * math.sqrt(groups.inflation))
    factors[problem.rows.output] = 1.0
    np.maximum.at(factors, problem.rows.output, groups.prediction_factor(z))
    factors = factors[grid.points.output]
    if analysis.correlation is not None:
        factors[grid.beyond] *= analysis.correlation.noise_factors_ahead(grid.points[grid.beyond], problem.rows)
    levels = fit.objective.noise.elsewhere(fit.point.prediction, grid.points.output)
    parts = [
        new_measurement(fit.grid_noise, fit.grid_noise.transform_edges(branch), levels, factors, level)
        for branch in curves.swapaxes(0, 1)
    ]
    edges = np.array([np.fmin.reduce([part[0] for part in parts]), np.fmax.reduce([part[1] for part in parts])])
    if analysis.stretch is not None:
        edges = _stretched(edges, fit.grid_noise.transform_edges(fit.values), analysis.stretch)
    found = fit.grid_noise.restore(edges)
    found = np.where(fit.grid_noise.trait("is_count"), np.maximum(found, 0.0), found)
    return Band.single(*np.where(grid.beyond, found, np.nan)).without_overflow()


METHOD = Method("predictive", "predictive", colours.SKY, _band, target="measurement", automatic=True)
