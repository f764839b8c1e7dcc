"""The recommended interval of each parameter: its profile's, or where that is not finished, the FIM's as well."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats, Ints
from ..region.closure import BY_DATA
from .analysis import Analysis
from .band import Band
from .delta import normal_multiplier
from .noise_levels import unbiased_levels
from .profile import separate_parts


class ParameterIntervals(NamedTuple):
    parts: Band  # in natural units, by branch and parameter
    closers: Ints  # [lower or upper, parameter]: the parameter whose bound sets that edge, or BY_DATA
    profiled: Flags

    @property
    def hull(self) -> Floats:
        return np.array([np.fmin.reduce(self.parts.lower), np.fmax.reduce(self.parts.upper)])


@np.errstate(all="ignore")  # an edge without end is cut at the bound
def fim_intervals(analysis: Analysis, inflation: float = 1.0) -> Floats:
    """Student's interval on each parameter's own scale, cut at the bounds, as [lower or upper, parameter]."""
    fit, multiplier = analysis.fit, normal_multiplier(analysis.settings.level)
    space, found = fit.objective.space, fit.information
    reach = np.outer(
        [-1, 1], multiplier * found.groups.widening(multiplier) * inflation**0.5 * np.linalg.norm(found.root, axis=1)
    )
    edges = np.where(space.log, fit.theta * np.exp(reach), fit.theta + space.slope(fit.theta) * reach)
    return np.clip(edges, *space.bounds)


def recommended_intervals(analysis: Analysis) -> ParameterIntervals:
    linear = fim_intervals(analysis, analysis.inflation)
    found, bounds = analysis.exploration.intervals, analysis.fit.objective.space.bounds
    own = np.arange(len(linear.T))
    if found is None:
        closed = analysis.exploration.closed & (linear != bounds)
        return ParameterIntervals(
            Band.single(*np.where(closed, linear, bounds)),
            np.where(closed, BY_DATA, own),
            np.zeros(len(linear.T), dtype=bool),
        )
    lower, upper = found.edges[:, 0].copy(), found.edges[:, 1].copy()
    lower[0], upper[0] = np.minimum(lower[0], analysis.fit.theta), np.maximum(upper[0], analysis.fit.theta)
    lower[0] = np.where(found.finished, lower[0], np.minimum(lower[0], linear[0]))
    upper[0] = np.where(found.finished, upper[0], np.maximum(upper[0], linear[1]))
    ends_at_bound = (~found.finished & (linear == bounds)) | np.isclose(analysis.fit.theta, bounds, rtol=1e-9, atol=0)
    lower, upper = unbiased_levels(analysis, np.array([lower, upper]), found.closers)
    parts = separate_parts(lower, upper, np.broadcast_to(analysis.fit.theta, lower.shape))[0]
    return ParameterIntervals(parts, np.where(ends_at_bound, own, found.closers), found.finished)
