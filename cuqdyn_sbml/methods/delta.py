"""Delta-method bands: value +- multiplier * sqrt(S Cov S^T) (the paper's Algorithm 4)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..problem.problem import Floats
from .band import Band

_DRAWS = 4000
_MOST_TIMES = 200  # of a curve, for its supremum


def normal_multiplier(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def deviations(sensitivities: Floats, root: Floats) -> Floats:
    """The standard deviation at each point, for the covariance root @ root.T."""
    return np.linalg.norm(sensitivities @ root, axis=1)


def sup_t_multipliers(
    sensitivities: Floats, root: Floats, curves: Sequence[slice], level: float, random: np.random.Generator
) -> Floats:
    """By point: the multiplier with which its whole curve stays inside with probability `level`.

    That is the quantile of the largest standardised deviation along the curve (Montiel Olea and
    Plagborg-Moller's sup-t), here by simulation from the covariance.
    """
    draws = random.standard_normal((root.shape[1], _DRAWS))
    multipliers = np.full(len(sensitivities), normal_multiplier(level))
    for span in curves:
        rows = sensitivities[span][:: 1 + (span.stop - span.start) // _MOST_TIMES] @ root
        lengths = np.linalg.norm(rows, axis=1)
        if (moving := lengths > 1e-9 * lengths.max()).any():
            largest = np.abs((rows[moving] / lengths[moving, None]) @ draws).max(axis=0)
            multipliers[span] = max(np.quantile(largest, level), multipliers[span.start])
    return multipliers


def delta_band(values: Floats, deviation: Floats, multiplier: Floats | float) -> Band:
    return Band.single(values - multiplier * deviation, values + multiplier * deviation)
