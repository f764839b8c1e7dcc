"""Subjects that vary about a typical value: the prior that ties them, and what the data say of its spread.

The logarithm x of each subject's value is normal about the typical one's, m, with the spread w. That adds
sum((x - m)^2) / (2 w^2) to the cost. A new subject is one more x, without data.

The subjects' own values follow much of the noise, so a noise level s is fitted by restricted likelihood: the cost gets
-h log s, where the *credit* h is the leverage of its measurements.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from ..problem.problem import Floats, Problem

_FIRST_SPREAD = 0.5  # for the search: wide enough for most traits, and narrow enough to keep subjects on one branch
SPREAD_LIMITS = 1e-3, 3.0  # no difference that matters; and subjects that lie five orders of magnitude apart
_LIKELY = 0.95  # with the freedom at the estimate alone, 2 good and 10 poor subjects cover a new one only 89%
_LEAST_SHARE = 1e-10  # a contrast with less is rounding; and none is nearer to 1, so that nothing divides by 0
_VARIANCES = np.append(0.0, np.geomspace(1e-8, 1e4, 2000))  # where an estimate is looked for: steps of 1.4%


class Pooling(NamedTuple):
    """What is estimated around the fit, and held during one."""

    spreads: Floats  # by varied parameter
    credits: dict[str, float]  # by noise level
    freedom: float = math.inf  # of the spread that the subjects tell least of

    @classmethod
    def first(cls, problem: Problem) -> "Pooling":
        return cls(np.full(len(problem.pooled), _FIRST_SPREAD), {})


class Spread(NamedTuple):
    """What the data say of one spread, as independent contrasts between the subjects.

    Contrast j is seen as y, normal with the variance v + e, where v is the spread squared and e its own error. A fit
    under the variance v0 takes up the share r = v0 / (v0 + e) of it, as the deviation u = r y / sqrt(v0). A subject
    that says nothing, as a placebo does of a clearance, adds a contrast with r = 0. With g = (v0 + e) / (v + e),

        log likelihood = sum(log g - u^2 g (1 - v / v0)) / 2,

    which is highest where S = sum(u^2 g^2) / sum(r g) is 1. S is about chi-square over its degrees of freedom,
    sum(r g)^2 / sum(r^2 g^2) (Satterthwaite 1946). For N equal subjects, that is exact, with N - 1.
    """

    held: float  # v0
    shares: Floats  # r
    deviations: Floats  # u

    def _gains(self, variance: Floats | float) -> Floats:
        """g, as [..., contrast]."""
        return np.asarray(1 / (np.multiply.outer(variance / self.held, self.shares) + 1 - self.shares))

    def _scatter(self, variance: Floats | float) -> Floats:
        """S."""
        g = self._gains(variance)
        return np.asarray(g**2 @ self.deviations**2 / (g @ self.shares))

    def _freedom(self, variance: Floats | float) -> Floats:
        weights = self._gains(variance) * self.shares
        return np.asarray(weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1))

    @property
    def estimate(self) -> float:
        g = self._gains(_VARIANCES)
        best = int(np.argmax(np.log(g).sum(axis=1) - (1 - _VARIANCES / self.held) * (g @ self.deviations**2)))
        if not 0 < best < len(_VARIANCES) - 1:
            return math.sqrt(_VARIANCES[best])
        beside = _VARIANCES[[best + 1, best - 1]]
        return math.sqrt(np.interp(1.0, self._scatter(beside), beside))

    @property
    def resolution(self) -> float:
        """The spread whose variance is one standard error from 0. The data could not show a smaller one."""
        return float((2 * self.held**2 / np.sum((self.shares / (1 - self.shares)) ** 2)) ** 0.25)

    @property
    def is_unseen(self) -> bool:
        return self.resolution > SPREAD_LIMITS[1]

    @property
    def for_bands(self) -> float:
        """No less than the resolution, or else a new subject could seem to be known exactly."""
        return float(np.clip(max(self.estimate, self.resolution), *SPREAD_LIMITS))

    @property
    def freedom(self) -> float:
        """For Student's t. The smaller the spread, the fewer subjects can show it, so the least likely one counts."""
        return float(self._freedom(np.square([self.for_bands, self.interval(_LIKELY)[0]])).min())

    def interval(self, level: float) -> tuple[float, float]:
        """The spreads at which S is neither too large nor too small. It is open above if the data set no limit."""
        if self.is_unseen:
            return 0.0, math.inf
        freedom = self._freedom(_VARIANCES)
        chance = chdtr(freedom, freedom * self._scatter(_VARIANCES))
        lower = _VARIANCES[chance < (1 + level) / 2].min(initial=self.estimate**2)
        upper = _VARIANCES[chance > (1 - level) / 2].max(initial=self.for_bands**2)
        return math.sqrt(lower), math.inf if upper == _VARIANCES[-1] else math.sqrt(upper)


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

    def spreads(self, x: Floats, covariance_root: Floats) -> list[Spread]:
        """By varied parameter. The contrasts are the eigenvectors of the covariance of the subjects' deviations."""
        found = []
        for spread, root in zip(self.pooling.spreads, np.split(self.root, len(self.typical)), strict=True):
            own = root[:-1] @ covariance_root
            left, contrasts = np.linalg.eigh(own @ own.T)
            seen = max(int(np.sum(1 - left > _LEAST_SHARE)), 1)  # the typical value takes up one contrast
            shares = np.clip(1 - left, _LEAST_SHARE, 1 - _LEAST_SHARE)
            deviations = np.where(shares > _LEAST_SHARE, root[:-1] @ x @ contrasts, 0.0)
            found.append(Spread(spread**2, shares[:seen], deviations[:seen]))
        return found

    def drawn(self, x: Floats, random: np.random.Generator) -> Floats:
        """The vector with other subjects from the same population."""
        x = x.copy()
        x[self.members] = random.normal(x[self.typical, None], self.pooling.spreads[:, None], self.members.shape)
        return x
