"""Values that are only known to lie in a range, such as below a detection limit.

With a and b the range's edges as residuals, and f and F the noise's density and distribution, such a row has the loss
-log P, where P = F(b) - F(a). Its derivatives are -pull by the model's value over sigma, and -spread by log(sigma):

    pull = (f(a) - f(b)) / P,    spread = (a f(a) - b f(b)) / P.

Under normal noise its curvature, as a share of an exact value's, is weight = pull^2 - spread.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..problem.problem import Flags, Floats, Points

_FURTHEST = 1e3  # noise levels: further out, the loss goes on as the square, with no rounding to spoil its slope
_LAPLACE_WEIGHT = 0.25  # times pull^2: its own curvature is zero in the tails


class Terms(NamedTuple):
    loss: Floats
    pull: Floats
    weight: Floats
    by_noise: Floats  # [gradient or curvature, row], by log(sigma)


def _log_cdf(z: Floats, laplace: Flags) -> Floats:
    return np.where(laplace, np.where(z < 0, z - np.log(2), np.log1p(-np.exp(-np.abs(z)) / 2)), log_ndtr(z))


def _lower_tail(edges: Floats) -> tuple[Floats, Floats, Floats]:
    """The edges, mirrored where that puts them into the lower tail, which is the accurate one; and the sign."""
    sign = np.where(edges[0] > -edges[1], -1.0, 1.0)
    low, high = np.sort(sign * edges, axis=0)
    return low, high, sign


def terms(edges: Floats, laplace: Flags) -> Terms:
    a, b, sign = _lower_tail(edges)
    log_b = _log_cdf(b, laplace)
    log_p = log_b + np.log1p(-np.exp(_log_cdf(a, laplace) - log_b))
    z = np.array([a, b])
    shares = np.exp(np.where(laplace, -np.abs(z) - np.log(2), -(z**2) / 2 - np.log(2 * np.pi) / 2) - log_p)
    z, far = np.where(shares > 0, z, 0.0), (b < -_FURTHEST) & ~laplace
    pull = np.where(far, b, shares[0] - shares[1])
    spread = np.where(far, b**2, z[0] * shares[0] - z[1] * shares[1])
    weight = np.where(far, 1.0, np.where(laplace, _LAPLACE_WEIGHT * pull**2, np.clip(pull**2 - spread, 0.0, 1.0)))
    return Terms(-log_p, sign * pull, weight, np.array([-spread, weight * z[1] ** 2 + np.abs(spread)]))


def drawn_residuals(edges: Floats, laplace: Flags, shares: Floats) -> Floats:
    """The residuals at these quantiles within the ranges. For uniform shares they are distributed as exact ones."""
    a, b, sign = _lower_tail(edges)
    log_p = np.logaddexp(np.log(shares) + _log_cdf(b, laplace), np.log1p(-shares) + _log_cdf(a, laplace))
    own = np.where(log_p < -np.log(2), log_p + np.log(2), -np.log(-2 * np.expm1(log_p)))
    return np.asarray(sign * np.where(laplace, own, ndtri_exp(log_p)))


def detection_limits(rows: Points, values: Floats, ranges: Floats, stated: Floats) -> Floats:
    """[lower or upper, row]: where a new measurement would be censored.

    That is at the limit of the observable's nearest censored row, in the same experiment if there is one, or else at
    the `stated` one; unless the row's own value shows that it was not.
    """
    limits, times = stated.copy(), np.minimum(rows.time, 1e300)
    for side, sign in enumerate((1, -1)):
        for output in np.unique(rows.output[np.isinf(ranges[side])]):
            own = np.flatnonzero(rows.output == output)
            marked = own[np.isinf(ranges[side, own])]
            kinds = np.column_stack([rows.experiment, times, ranges[1 - side]])[marked]
            marked = marked[np.unique(kinds, axis=0, return_index=True)[1]]
            for row in own.tolist():
                near = np.lexsort((np.abs(times[marked] - times[row]), rows.experiment[marked] != rows.experiment[row]))
                limits[side, row] = ranges[1 - side, row if np.isinf(ranges[side, row]) else marked[near[0]]]
        limits[side, sign * values < sign * limits[side]] = -sign * np.inf
    return limits
