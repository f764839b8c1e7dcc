"""Profile bands: the range of each curve over the likelihood region (Kreutz et al. 2012), branch by branch."""

import numpy as np

from ..problem.problem import Flags, Floats
from . import colours
from .analysis import Analysis
from .band import Band
from .method import Method


def separate_parts(lower: Floats, upper: Floats, centres: Floats) -> tuple[Band, Floats]:
    """The union of envelopes [branch, point] as parts that do not overlap, and the centre of each part.

    Parts that meet become one, under the lower number, so part 0 always holds the best estimate.
    """
    lower, upper = lower.copy(), upper.copy()
    touch = 1e-6 * np.abs(centres).max(axis=0)
    for _ in range(len(lower) - 1):
        for a in range(len(lower)):
            for b in range(a + 1, len(lower)):
                meet = (lower[a] <= upper[b] + touch) & (lower[b] <= upper[a] + touch)
                lower[a, meet] = np.minimum(lower[a], lower[b])[meet]
                upper[a, meet] = np.maximum(upper[a], upper[b])[meet]
                lower[b, meet] = upper[b, meet] = np.nan
    order = np.argsort(np.isnan(lower), axis=0, kind="stable")
    lower, upper, centres = (np.take_along_axis(a, order, axis=0) for a in (lower, upper, centres))
    return Band(lower, upper), centres


@np.errstate(all="ignore")  # in the cases that are not chosen
def _stretch(edges: Floats, centres: Floats, factors: Floats, logarithmic: Flags) -> Floats:
    """About the centres. An edge between its centre and 0 is stretched on a log scale, so that it keeps its sign."""
    ratios = edges / centres
    by_ratio = (ratios >= 0) & ((ratios < 1) | (logarithmic & np.isfinite(ratios)))
    found = np.where(by_ratio, centres * ratios**factors, centres + factors * (edges - centres))
    return np.where(factors > 1, found, edges)


def profile_parts(analysis: Analysis, *, stretched: bool = True) -> tuple[Band, Floats]:
    """The band of the variables that were explored, and the centre of each part; `stretched` by any backtest."""
    fit, found = analysis.fit, analysis.exploration
    inside = np.zeros(len(fit.values), dtype=bool)
    for variable in found.finished:
        inside[fit.indices(variable)] = True
    centres = np.vstack([fit.values, found.centres[1:]])
    lower = np.where(inside, np.fmin(found.edges[:, 0], centres), np.nan)
    upper = np.where(inside, np.fmax(found.edges[:, 1], centres), np.nan)
    if stretched and analysis.stretch is not None:
        factors = analysis.stretch
        if analysis.widened is not None:
            factors = np.where(np.isnan(analysis.widened[0]), factors, 1.0)
            lower[0], upper[0] = np.fmin(lower[0], analysis.widened[0]), np.fmax(upper[0], analysis.widened[1])
        lower, upper = (_stretch(edge, centres, factors, fit.grid_noise.bases > 0) for edge in (lower, upper))
    return separate_parts(lower, upper, centres)


METHOD = Method("profile", "profile", colours.ORANGE, lambda analysis: profile_parts(analysis)[0], automatic=True)
