"""The distribution of a ratio of quadratic forms in normal variables, such as a correlation of residuals."""

import math

import numpy as np
from scipy import optimize, special

from ..problem.problem import Floats

_ROUNDING = 1e-9  # of the largest eigenvalue: smaller ones are zero
_AT_MEAN = 1e-3  # standard deviations: nearer to the mean than this, the saddlepoint formula is 0 / 0


def chance_positive(weights: Floats) -> float:
    """P(sum of weight_i z_i^2 > 0) for independent standard normal z_i, by Lugannani and Rice's saddlepoint formula.

    With K(s) = -sum log(1 - 2 s weight) / 2 and K'(s) = 0, it is 1 - Phi(w) + phi(w) (1 / u - 1 / w), where
    w = sign(s) sqrt(-2 K(s)) and u = s sqrt(K''(s)). That is good to a few percent of itself, far into the tail.
    """
    weights = weights / max(np.abs(weights).max(), 1e-300)
    weights = weights[np.abs(weights) > _ROUNDING]
    if not (weights > 0).any() or not (weights < 0).any():
        return float((weights > 0).any())
    inside = 1 - 1e-12
    s = optimize.brentq(
        lambda s: np.sum(weights / (1 - 2 * s * weights)), inside / (2 * weights.min()), inside / (2 * weights.max())
    )
    w = math.copysign(math.sqrt(max(np.log1p(-2 * s * weights).sum(), 0.0)), s)
    u = s * math.sqrt(2 * np.sum((weights / (1 - 2 * s * weights)) ** 2))
    if abs(w) < _AT_MEAN:
        return 0.5
    density = math.exp(-(w**2) / 2) / math.sqrt(2 * math.pi)
    return float(np.clip(special.ndtr(-w) + density * (1 / u - 1 / w), 0.0, 1.0))


def chance_above(form: Floats, covariance: Floats, ratio: float) -> float:
    """P(r.form.r / r.r > ratio), for normal r with this covariance and a mean of zero."""
    variances, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(variances, 0.0))
    return chance_positive(np.linalg.eigvalsh(root.T @ (form - ratio * np.eye(len(form))) @ root))
