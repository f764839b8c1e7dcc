"""How much less the data say if their noise is alike along each curve. It takes no new fit, and no solve.

In the linearised model, the standardised residuals of a curve get the covariance

    v K,   K = (1 - w) I + w R,   R = exp(-|u - u'| / l),

where u is the rank of the time, from 0 to 1. A grid of shares w and lengths l is weighed by restricted likelihood,
beside independence. With W the whitened Jacobian, the fit then has the "sandwich" covariance v W'KW in the place of
v W'W. The logarithm of a quantity's variance is averaged over the grid. The best K alone would hide how uncertain
it is, and a plain average would follow a few unlikely K that give a vast variance.

R has a tridiagonal inverse Q, so nothing of the size of K is ever formed. With Z taking each row to its sample,

    K^-1 = (I - Z (Q (1 - w) / w + Z'Z)^-1 Z') / (1 - w).
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import ndtri, stdtrit

from ..problem.problem import Flags, Floats, Ints, Points
from .hat import Hat
from .objective import Evaluation, Objective
from .samples import Chains, distances_ahead

_SHARES = (0.3, 0.6, 0.85, 0.99)  # w. Without the last two, a lag-one correlation of 0.8 is covered 5 points less.
_LENGTHS = 6  # values of l, from one step between samples to the whole curve
_WITHIN_SAMPLE = 1e-9  # an l at which only replicates are alike
_EVIDENCE = 0.75  # in log likelihood over independence: one in eight data sets with independent noise gets this far
_FEWEST_FREEDOM = 3.5  # to estimate anything beside the noise level
_OVERSTATED = 2.0  # known noise is taken at its word, but as no more than this many times the residuals' variance
_EXACT = 1e-5  # of the values: smaller residuals are the solver's
_MOST_POINTS = 30  # of one quantity


class _Kernel(NamedTuple):
    share: float
    length: float
    lag_one: float
    log_likelihood: float
    variance: float  # v
    gram: Floats  # W'KW


class Correlation(NamedTuple):
    """Arrays are by kernel, independence first."""

    weights: Floats
    shares: Floats
    lengths: Floats
    lags: Floats  # the correlation of successive samples
    variances: Floats  # v, over that which independence gives
    sandwiches: Floats  # [kernel, direction, direction], over the same
    plain: Floats
    basis: Floats
    scatter: Floats  # by observable: the residuals' standard deviation over the stated noise, where it is more
    student: float  # what the estimate of that scatter adds to a variance

    @property
    def lag_one(self) -> float:
        return float(self.weights @ self.lags)

    @property
    def noise_factors(self) -> Floats:
        """By observable: how much larger the noise of a new measurement is than the fit says."""
        return np.asarray(self.scatter * max(float(self.weights @ np.sqrt(self.variances)), 1.0))

    def noise_factors_ahead(self, points: Points, rows: Points) -> Floats:
        """The same by point. The slow noise that the fit has followed lasts into a near forecast, and adds no error."""
        lasting = np.exp(-distances_ahead(points, rows)[:, None] / self.lengths)
        deviations = np.sqrt(1 + (self.variances - 1) * (1 - lasting))
        return np.asarray(self.scatter[points.output] * np.maximum(deviations @ self.weights, 1.0))

    def between(self, distances: Floats) -> Floats:
        """The correlation of two measurements on one curve, this far apart in u."""
        return np.asarray(np.exp(-distances[..., None] / self.lengths) @ (self.weights * self.shares))

    def inflation(self, quantities: Iterable[Floats]) -> float:
        """The largest factor on a variance, and at least 1. Each quantity has slopes [point, parameter]."""
        found = [1.0]
        for slopes in quantities:
            c = slopes[:: 1 + len(slopes) // _MOST_POINTS] @ self.basis
            c = c / np.maximum(np.abs(c).max(axis=1, initial=0.0, keepdims=True), 1e-300)
            plain = ((c @ self.plain) * c).sum(axis=1)
            if (informed := plain > 1e-12).any():
                ratios = ((c[informed] @ self.sandwiches) * c[informed]).sum(axis=2) / plain[informed]
                found.append(self.student * float(np.exp(self.weights @ np.log(ratios).mean(axis=1))))
        return max(found)


def _inverse_correlation(steps: Floats, length: float) -> tuple[Floats, float]:
    """Q as [upper diagonal or diagonal, node], and the logarithm of its determinant."""
    rho = np.exp(-steps / length)
    left = -np.expm1(-2 * steps / length)  # 1 - rho^2
    return np.array([-rho / left, 1 / left + np.append((rho**2 / left)[1:], 0.0)]), -float(np.log(left).sum())


def _kernel(both: Floats, gram: Floats, log_determinant: float, held: Floats, freedom: float) -> tuple[float, float]:
    """The restricted log likelihood and v, from [W, r]' K^-1 [W, r] and the same without K.

    `held` is the information of the priors and bounds. At the optimum, their pull balances that of the residuals.
    """
    triangle = np.linalg.cholesky(both[:-1, :-1] + held)
    moved = np.linalg.solve(triangle, both[:-1, -1] - gram[:-1, -1])
    variance = max(both[-1, -1] - moved @ moved, 1e-6 * both[-1, -1]) / freedom
    return float(-(log_determinant + freedom * np.log(variance)) / 2 - np.log(np.diag(triangle)).sum()), variance


def _kernels(layouts: list[Chains], rows: Ints, white: Floats, r: Floats, scatter: Floats) -> Iterator[_Kernel]:
    """Independence first. `scatter` is each row's standard deviation, apart from v."""
    freedom, held = len(r) - float((white**2).sum()), np.eye(white.shape[1]) - white.T @ white
    columns, spread = np.column_stack([white, r]) / scatter[:, None], white * scatter[:, None]
    gram, own = columns.T @ columns, spread.T @ spread
    yield _Kernel(0.0, 1.0, 0.0, *_kernel(gram, gram, 0.0, held, freedom), own)
    for chains in layouts:
        steps, node, typical = chains.steps, chains.node[rows], chains.typical_length
        gather = sparse.csr_array((np.ones(len(r)), (node, np.arange(len(r)))), shape=(len(steps), len(r)))
        sums, spread_sums, counts = gather @ columns, gather @ spread, gather.sum(axis=1)
        lengths = [*np.geomspace(1 / typical, 1, _LENGTHS)] if typical > 1 else []
        if counts.max() > 1:
            lengths.append(_WITHIN_SAMPLE)
        for length in lengths:
            inverse, log_inverse = _inverse_correlation(steps, length)
            alike = spread_sums.T @ cho_solve_banded((cholesky_banded(inverse), False), spread_sums)
            for share in _SHARES:
                odds = (1 - share) / share
                triangle = cholesky_banded(inverse * odds + [np.zeros(len(steps)), counts])
                both = (gram - sums.T @ cho_solve_banded((triangle, False), sums)) / (1 - share)
                log_determinant = len(r) * np.log1p(-share) + 2 * np.log(triangle[1]).sum()
                log_determinant -= log_inverse + len(steps) * np.log(odds)
                lag_one = share * float(np.exp(-1 / max(typical - 1, 1) / length))
                fitted = _kernel(both, gram, log_determinant, held, freedom)
                yield _Kernel(share, length, lag_one, *fitted, (1 - share) * own + share * alike)


def _excess_scatter(objective: Objective, hat: Hat, r: Floats, counted: Flags) -> Floats:
    """By observable, for the rows whose noise is stated."""
    outputs, size, known = objective.problem.rows.output, len(objective.problem.output_ids), ~objective.noise.estimated
    freedom = np.bincount(outputs, (1 - (hat.white**2).sum(axis=1)) * (counted & known), size)
    squares = np.bincount(outputs, r**2 * (counted & known), size)
    return np.asarray(np.sqrt(np.maximum(squares / np.maximum(freedom, 1.0), 1.0)))


def weigh(
    objective: Objective, point: Evaluation, hat: Hat, r: Floats, counted: Flags, mode: str, level: float
) -> Correlation | None:
    """From the normal scores r of the rows that are counted, as --residuals says. None if nothing is to change."""
    size = np.abs(point.prediction.value[: len(r)]).max()
    rows, always = np.flatnonzero(counted), mode == "correlated"
    white, freedom = hat.white[rows], counted.sum() - float((hat.white[rows] ** 2).sum())
    gaps = np.abs(point.residuals * point.units)
    exact = (gaps <= _EXACT * np.where(objective.noise.bases > 0, 1.0, size)).all()
    if mode == "independent" or freedom < (1 if always else _FEWEST_FREEDOM) or exact:
        return None
    scatter = _excess_scatter(objective, hat, r, counted) if always else np.ones(len(objective.problem.output_ids))
    layouts = objective.samples.layouts if freedom >= _FEWEST_FREEDOM else []
    kernels = list(_kernels(layouts, rows, white, r[rows], scatter[objective.problem.rows.output[rows]]))
    shares, lengths, lags, likelihoods, variances, grams = map(np.array, zip(*kernels, strict=True))
    if not always and likelihoods.max() - likelihoods[0] < _EVIDENCE:
        return None
    weights = np.exp(likelihoods - likelihoods.max())
    weights[0] *= max(len(weights) - 1, 1)  # beforehand, independence is as likely as all the others together
    is_known = not objective.noise.estimated.any()
    plain = 1.0 if is_known else float(np.sum(r[rows] ** 2)) / freedom
    if is_known and not always:
        variances = np.minimum(_OVERSTATED * variances, 1.0)
    student = 1.0
    if is_known and scatter.max() > 1:
        student = (stdtrit(freedom, (1 + level) / 2) / ndtri((1 + level) / 2)) ** 2
    return Correlation(
        weights / weights.sum(),
        shares,
        lengths,
        lags,
        variances / plain,
        (variances / plain)[:, None, None] * grams + hat.prior / plain,
        white.T @ white + hat.prior / plain,
        hat.basis,
        scatter,
        float(student),
    )
