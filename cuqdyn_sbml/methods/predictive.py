"""A band for a new measurement outside the data's range, where no held-out residual can vouch for one.

The curve's own uncertainty and the noise are combined on the noise's scale, side by side (Zou and Donner's method of
variance estimates recovery): with the curve c, its band's edge e, and the noise's quantile q,

    edge = c +- sqrt((e - c)^2 + q^2).

The curve's band is the profile's, over all branches, or else the FIM's. Where the noise is estimated, q is
Student's, with the degrees of freedom of that observable's own noise level.
"""

import math

import numpy as np

from ..noise.points import PointNoise
from ..problem.problem import Floats
from . import colours
from .analysis import Analysis
from .band import Band
from .delta import normal_multiplier
from .method import Method
from .profile import profile_parts


@np.errstate(all="ignore")
def new_measurement(noise: PointNoise, curve: Floats, levels: Floats, factors: Floats, level: float) -> Floats:
    """[lower or upper, point] on the noise's scale, from a curve's [lower edge, centre or upper edge, point].

    `factors` stretch the noise, for a level that is only estimated.
    """
    lower, centre, upper = noise.transform_edges(curve)
    below, above = (
        factors * (noise.quantiles(share, centre, levels) - centre) for share in (0.5 - level / 2, 0.5 + level / 2)
    )
    return np.array([centre - np.hypot(centre - lower, below), centre + np.hypot(upper - centre, above)])


def _band(analysis: Analysis) -> Band | None:
    fit, level = analysis.fit, analysis.settings.level
    grid, problem, groups, z = fit.grid, fit.objective.problem, fit.information.groups, normal_multiplier(level)
    if not grid.beyond.any():
        return None
    source = np.arange(len(fit.values))  # a table's column has its state's band
    spans = {(curve.experiment, curve.variable): curve.span for curve in grid.trajectories}
    for curve in grid.curves:
        source[curve.span] = source[spans[curve.experiment, curve.variable]]
    profile, centres = profile_parts(analysis)
    curves = np.array([profile.lower, centres, profile.upper])[:, :, source]
    linear = fit.values + np.outer([-1, 0, 1], z * groups.widening(z) * fit.deviation)
    curves[:, 0] = np.where(np.isnan(curves[0, 0]), linear, curves[:, 0])

    factors = np.full(len(problem.output_ids), groups.widening(z) * math.sqrt(groups.inflation))
    factors[problem.rows.output] = 1.0
    np.maximum.at(factors, problem.rows.output, groups.prediction_factor(z))
    levels = fit.objective.noise.elsewhere(fit.point.prediction, grid.points.output)
    parts = [
        new_measurement(fit.grid_noise, branch, levels, factors[grid.points.output], level)
        for branch in curves.swapaxes(0, 1)
    ]
    edges = np.fmin.reduce([part[0] for part in parts]), np.fmax.reduce([part[1] for part in parts])
    return Band.single(*np.where(grid.beyond, fit.grid_noise.restore(np.array(edges)), np.nan)).without_overflow()


METHOD = Method("predictive", "predictive", colours.SKY, _band, (), target="measurement", automatic=True)
