"""HybridCov: the FIM's standard deviations with the leave-one-out correlations (the paper's Algorithm 5)."""

import numpy as np

from ..problem.problem import Floats
from . import colours
from .analysis import Analysis
from .band import Band
from .method import Method

_STILL = 1e-10  # a parameter whose relative spread is below this does not move


def correlation(estimates: Floats) -> Floats:
    """Of the columns. One that does not move, as at a bound, is uncorrelated with the others."""
    centred = estimates - estimates.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    moving = lengths > _STILL * np.linalg.norm(estimates, axis=0)
    standard = np.where(moving, centred / np.where(moving, lengths, 1.0), 0.0)
    return standard.T @ standard + np.diag(~moving)


def hybrid_root(fim_root: Floats, estimates: Floats) -> Floats:
    """A root of D R D, from leave-one-out estimates [fold, parameter] in natural units."""
    values, vectors = np.linalg.eigh(correlation(estimates))
    return np.linalg.norm(fim_root, axis=1)[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def loo_only_root(estimates: Floats, slope: Floats) -> Floats:
    """A root of the estimates' own covariance: far too small, and kept as calibration's known-bad control."""
    return ((estimates - estimates.mean(axis=0)) / slope).T / np.sqrt(max(len(estimates) - 1, 1))


def _band(analysis: Analysis) -> Band:
    return analysis.delta(hybrid_root(analysis.fit.information.root, analysis.loo_estimates()))


METHOD = Method("hybridcov", "HybridCov", colours.GREEN, _band, automatic=True, preference=2)
