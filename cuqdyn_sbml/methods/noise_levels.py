"""Intervals for estimated noise levels.

A fit follows part of the noise, so the likeliest level is too small, and its profile interval with it. For n normal
values that leave f degrees of freedom, the logarithm a of the level over its estimate has the profile

    n (a + (exp(-2 a) - 1) / 2),

while the exact interval is that of n exp(-2 a) = chi2(f). Each edge of the profile interval is moved by the difference
between those two, which is exact for one plain level in a linear model. Correlated noise leaves fewer degrees of
freedom (by Satterthwaite's rule), and hides more of the level.
"""

import numpy as np
from scipy.special import chdtri, lambertw

from ..problem.problem import Floats, Ints
from .analysis import Analysis


def _shifts(analysis: Analysis, count: float, freedom: float) -> Floats:
    """Of the lower and the upper edge, on a log scale."""
    level, rise = analysis.settings.level, analysis.exploration.request.parameter_threshold / count
    profile = -np.log(-lambertw(-np.exp(-1 - 2 * rise), np.array([-1, 0])).real) / 2
    effective, hidden = freedom, 1.0
    if (correlation := analysis.correlation) is not None:
        effective = max(freedom * (1 - correlation.lag_one**2) / (1 + correlation.lag_one**2), min(freedom, 1.0))
        hidden = max(float(correlation.weights @ correlation.variances), 1.0)
    chi2 = chdtri(effective, [(1 - level) / 2, (1 + level) / 2]) * freedom / effective
    return np.asarray(np.log(np.array([1.0, hidden]) * count / chi2) / 2 - profile)


def unbiased_levels(analysis: Analysis, edges: Floats, closers: Ints) -> Floats:
    """From the profile intervals [lower or upper, branch, parameter]. An edge at the parameter's own bound stays."""
    fit, edges = analysis.fit, edges.copy()
    prediction, groups, space = fit.point.prediction, fit.information.groups, fit.objective.space
    moves = prediction.spread(prediction.dsigma[: fit.objective.size]) != 0
    for i in np.flatnonzero(prediction.noise_only & space.log).tolist():
        own = np.unique(groups.of_row[moves[:, i]])
        family = next(family for family, rows in fit.objective.noise.families.items() if rows[moves[:, i]].any())
        if family.level is None or fit.objective.problem.parameters[i].prior:
            continue
        shifts = family.level.power * _shifts(analysis, groups.counts[own].sum(), groups.freedom[own].sum())
        moved = edges[:, :, i] * np.exp(np.where(closers[:, i] == i, 0.0, shifts))[:, None]
        moved[:, 0] = min(moved[0, 0], fit.theta[i]), max(moved[1, 0], fit.theta[i])
        edges[:, :, i] = np.clip(moved, *space.bounds[:, i])
    return edges
