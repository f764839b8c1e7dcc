"""Subjects that vary about a typical value: the prior that ties them, and what the data say of its spread.

The logarithm x of each subject's value is normal about the typical one's, m, with the spread w. That adds
sum((x - m)^2) / (2 w^2) to the cost. A new subject is one more x, without data.

The subjects' own values follow much of the noise, so a noise level s is fitted by restricted likelihood: the cost gets
-h log s, where the *credit* h is the leverage of its measurements.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..problem.problem import Floats, Problem

_FIRST_SPREAD = 0.5  # for the search: wide enough for most traits, and narrow enough to keep subjects on one branch
SPREAD_LIMITS = 1e-3, 3.0  # no difference that matters; and subjects that lie five orders of magnitude apart


class Pooling(NamedTuple):
    """What is estimated around the fit, and held during one."""

    spreads: Floats  # by varied parameter
    credits: dict[str, float]  # by noise level

    @classmethod
    def first(cls, problem: Problem) -> "Pooling":
        return cls(np.full(len(problem.pooled), _FIRST_SPREAD), {})


class Spreads(NamedTuple):
    """By varied parameter, on a log scale. The variance between subjects is that which is seen, less its error."""

    seen: Floats  # the variance of the values that each subject's data would give by themselves
    error: Floats  # that of one such value
    freedom: int

    @property
    def estimates(self) -> Floats:
        return np.sqrt(np.maximum(self.seen - self.error, 0.0))

    @property
    def for_bands(self) -> Floats:
        """No less than the estimate's standard error at 0, or else a new subject could seem to be known exactly."""
        least = np.sqrt(self.error * (2 / self.freedom) ** 0.5)
        return np.asarray(np.clip(np.maximum(self.estimates, least), *SPREAD_LIMITS))

    def intervals(self, level: float) -> Floats:
        """[lower or upper, parameter], from the chi-square distribution of what is seen."""
        chi2 = chdtri(self.freedom, [(1 - level) / 2, (1 + level) / 2])
        edges = np.outer(self.freedom / chi2, self.seen) - self.error
        return np.asarray(np.sqrt(np.maximum(edges, [[0.0], [1.0]] * self.for_bands**2)))


class Population:
    def __init__(self, problem: Problem, pooling: Pooling) -> None:
        index = {name: i for i, name in enumerate(problem.parameter_ids)}
        self.pooling, self.count = pooling, len(problem.pooled[0].own)
        self.typical = np.array([index[varied.id] for varied in problem.pooled])
        self.members = np.array([[index[name] for name in (*v.own, v.new)] for v in problem.pooled])  # the new one last
        self.credits = np.array([pooling.credits.get(name, 0.0) for name in index])
        identity = np.eye(len(index))
        deviations = (identity[self.members] - identity[self.typical, None]) / pooling.spreads[:, None, None]
        self.root = deviations.reshape(-1, len(index))  # of the information
        self.information = self.root.T @ self.root

    def terms(self, x: Floats, share: float) -> tuple[float, Floats]:
        """The cost and its gradient, if this share of the measurements is kept."""
        pull = self.information @ x
        return float(x @ pull / 2 - share * self.credits @ x), pull - share * self.credits

    def spreads(self, x: Floats, covariance_root: Floats) -> Spreads:
        """The data move a subject's deviation by the share R = w^2 / (w^2 + error), which its variance shows."""
        shape = len(self.typical), self.count + 1
        deviations = (self.root @ x).reshape(shape)[:, :-1]
        left = ((self.root @ covariance_root) ** 2).sum(axis=1).reshape(shape)[:, :-1]
        freedom, variances = self.count - 1, self.pooling.spreads**2
        share = np.clip((self.count - left.sum(axis=1)) / freedom, 1e-6, 1.0)
        return Spreads(
            variances * (deviations**2).sum(axis=1) / share**2 / freedom, variances * (1 / share - 1), freedom
        )

    def drawn(self, x: Floats, random: np.random.Generator) -> Floats:
        """The vector with other subjects from the same population."""
        x = x.copy()
        x[self.members] = random.normal(x[self.typical, None], self.pooling.spreads[:, None], self.members.shape)
        return x
