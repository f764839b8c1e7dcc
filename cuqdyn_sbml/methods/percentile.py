"""Bands from an ensemble of curves: the bootstrap's (the paper's Algorithm 6), or a posterior's."""

from collections.abc import Sequence

import numpy as np

from ..problem.problem import Floats
from .band import Band


def percentile_band(curves: Floats, level: float, whole: Sequence[slice] = ()) -> Band:
    """Quantiles of curves [member, point]. Each span of `whole` is stretched until `level` of them stay inside."""
    alpha = (1 - level) / 2
    undefined = ~np.isfinite(curves).all(axis=0)
    curves = np.where(undefined, 0.0, curves)
    lower, middle, upper = np.quantile(curves, [alpha, 0.5, 1 - alpha], axis=0, method="hazen")
    for span in whole:
        below, above = middle[span] - lower[span], upper[span] - middle[span]
        least = 1e-3 * (below + above) + 1e-7 * np.abs(middle[span]).max() + 1e-300
        offset = curves[:, span] - middle[span]
        excess = np.maximum(offset / np.maximum(above, least), -offset / np.maximum(below, least)).max(axis=1)
        stretch = max(np.quantile(excess, level, method="weibull"), 1.0)
        lower[span], upper[span] = middle[span] - stretch * below, middle[span] + stretch * above
    lower[undefined] = upper[undefined] = np.nan
    return Band.single(lower, upper)
