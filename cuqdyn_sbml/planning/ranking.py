"""The targets' expected width after more measurements, and the greedy choice of those.

Vectors of the region take turns as the truth. With T the threshold, the width after the measurements has three parts.

1. In the model linearised at the truth, with covariance C, a measurement of slope s and noise sigma lowers the variance
   of a target with slope g by (g C s)^2 / (s C s + sigma^2).
2. That may explain less than today's width, as on a plateau or around a bend. The rest shrinks only if the new data
   object to the vector that holds an edge: by sqrt(T / (c + D)), where c is its cost. D is half its squared misfit, in
   noise levels, beyond what the parameters could make up without moving the target.
3. Another branch, whose cost is d above this one's, gains D = e' (I + S C S')^-1 e / 2 from its optimum's misfit e,
   give or take sqrt(2 D). It stays with probability Phi((T - d - D) / sqrt(2 D)), and then adds what it alone covers.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..problem.problem import Floats, Ints
from .crowding import Crowding
from .evidence import Branch, Tangent


class Ranking(NamedTuple):
    chosen: Ints  # candidates, in order
    ratios: Floats  # [rank, target]: the expected mean width over today's
    first_ratios: Floats  # by candidate, if it were the only one
    survival: Floats  # by rank: the chance that a wrong branch is still there; NaN if there is just one
    widths: Floats  # today's, by target


class _Outlook:
    """One truth, given the measurements that have been chosen."""

    def __init__(self, branch: Branch, truth: Tangent, others: list[Branch], threshold: float) -> None:
        self.branch, self.threshold = branch, threshold
        self.slopes, self.target_slopes = truth.slopes, truth.target_slopes
        self.variance = (truth.target_slopes**2).sum(axis=1) + 1e-300
        self.linear = np.minimum(np.ptp(branch.edges, axis=0), 2 * np.sqrt(2 * threshold * self.variance))
        self.rest = np.nan_to_num(np.ptp(branch.edges, axis=0) - self.linear)
        reach = np.nan_to_num(np.abs(branch.edges - truth.targets))
        self.sides = (reach + 1e-300) / (reach + 1e-300).sum(axis=0)  # how the rest is shared between the two edges
        self.costs = branch.holder_costs[branch.holders]  # [side, target point]
        self.distances = np.nan_to_num(np.abs(branch.holder_values - truth.values).T / truth.sigma[:, None], posinf=0.0)
        self.misfits = [
            np.nan_to_num((truth.values - o.truths[0].values) / truth.sigma, posinf=0.0, neginf=0.0) for o in others
        ]
        self.gaps = np.zeros(len(others))

    def scale_noise(self, factors: Floats) -> None:
        self.slopes, self.distances = self.slopes / factors[:, None], self.distances / factors[:, None]
        self.misfits = [misfit / factors for misfit in self.misfits]

    def _effects(self, candidates: slice) -> tuple[Floats, Floats]:
        """The share of the variance that is left [candidate, target point], and D [candidate, side, target point]."""
        shared, variance = (self.slopes[candidates] @ self.target_slopes.T) ** 2, (self.target_slopes**2).sum(axis=1)
        innovation = self.innovation()[candidates, None]
        free = np.maximum(innovation - 1 - shared / (variance + 1e-300), 0.0)[:, None]  # its variance, given the target
        misfit = np.maximum(
            self.distances[candidates][:, self.branch.holders] - 2 * np.sqrt(2 * self.threshold * free), 0.0
        )
        return np.maximum(variance - shared / innovation, 0.0) / self.variance, misfit**2 / (1 + free) / 2

    def own_width(self) -> Floats:
        """[candidate, target point], in its own branch."""
        left, added = self._effects(slice(None))
        shares = np.minimum(np.sqrt(self.threshold / (self.costs + added + 1e-300)), 1.0)
        return np.asarray(self.linear * np.sqrt(left) + self.rest * (shares * self.sides).sum(axis=1))

    def innovation(self) -> Floats:
        return np.asarray(1 + (self.slopes**2).sum(axis=1))

    def survival(self, i: int, rival: "_Outlook") -> Floats:
        gap = self.gaps[i] + self.misfits[i] ** 2 / rival.innovation() / 2 + 1e-300
        return np.asarray(ndtr((self.threshold - rival.branch.cost + self.branch.cost - gap) / np.sqrt(2 * gap)))

    def weigh_rivals(self, c: int, rivals: list["_Outlook"]) -> None:
        for i, rival in enumerate(rivals):
            misfit, innovation = self.misfits[i], rival.innovation()[c]
            self.gaps[i] += misfit[c] ** 2 / innovation / 2
            self.misfits[i] = misfit - rival.slopes @ rival.slopes[c] * misfit[c] / innovation

    def measure(self, c: int) -> None:
        """Change the directions, so that the covariance is the identity again."""
        u, self.costs = self.slopes[c], self.costs + self._effects(slice(c, c + 1))[1][0]
        pull = u * (1 - 1 / np.sqrt(1 + u @ u)) / max(u @ u, 1e-300)
        self.slopes, self.target_slopes = (a - np.outer(a @ u, pull) for a in (self.slopes, self.target_slopes))


def _union(branches: list[Branch]) -> Floats:
    """By target point: the length that any branch covers."""
    edges = np.array([branch.edges for branch in branches])
    lower, upper = np.take_along_axis(edges, np.argsort(edges[:, :1], axis=0), axis=0).transpose(1, 0, 2)
    covered = np.vstack([np.full(lower.shape[1], -np.inf), np.maximum.accumulate(upper)[:-1]])
    return np.asarray(np.nansum(np.maximum(upper - np.maximum(lower, covered), 0.0), axis=0))


def _expected(outlooks: list[list[_Outlook]], today: Floats, means: Floats) -> tuple[Floats, Floats]:
    """With each candidate added: the mean widths [candidate, target], and the chance that a wrong branch stays."""
    spans = [np.nan_to_num(np.ptp(own[0].branch.edges, axis=0)) for own in outlooks]
    shrunk = [np.nan_to_num(own[0].own_width() / span) for own, span in zip(outlooks, spans, strict=True)]
    total, survival, weights = np.zeros(1), np.zeros(1), 0.0
    for b, own in enumerate(outlooks):
        others = [other for other in range(len(outlooks)) if other != b]
        extra = np.maximum(today - spans[b], 0.0) / (sum(spans[other] for other in others) + 1e-300)
        alone = [(shrunk[other] * (extra * spans[other])) @ means for other in others]
        for outlook, weight in zip(own, own[0].branch.weights, strict=True):
            stays = [outlook.survival(i, outlooks[other][0]) for i, other in enumerate(others)]
            width = np.nan_to_num(outlook.own_width()) @ means + sum(
                p[:, None] * w for p, w in zip(stays, alone, strict=True)
            )
            total, weights = total + weight * width, weights + weight
            survival = survival + weight * (np.max(stays, axis=0) if stays else np.full(len(width), np.nan))
    return total / weights, survival / weights


@np.errstate(all="ignore")  # for candidates with noise without end, and targets with no width
def rank(branches: list[Branch], sizes: list[int], threshold: float, count: int, crowding: Crowding) -> Ranking:
    """`sizes` are the numbers of points of each target. A candidate may be chosen again, as a replicate."""
    means = np.repeat(np.diag(1 / np.maximum(sizes, 1)), sizes, axis=0)
    outlooks = [
        [_Outlook(b, truth, [o for o in branches if o is not b], threshold) for truth in b.truths] for b in branches
    ]
    today = _union(branches)
    widths, steps, factors = today @ means, [], np.ones(1)
    for _ in range(count):
        for outlook in (outlook for own in outlooks for outlook in own):
            outlook.scale_noise(crowding.factors / factors)
        factors = crowding.factors
        expected, survival = _expected(outlooks, today, means)
        ratios = np.minimum(np.where(widths > 0, expected / widths, 1.0), 1.0)
        c = int(np.argmin(ratios.mean(axis=1)))
        steps.append((c, ratios[c], ratios.mean(axis=1), survival[c]))
        for own in outlooks:
            for outlook in own:
                outlook.weigh_rivals(c, [other[0] for other in outlooks if other is not own])
        for outlook in (outlook for own in outlooks for outlook in own):
            outlook.measure(c)
        crowding.take(c)
    chosen, by_rank, by_candidate, survivals = map(np.array, zip(*steps, strict=True))
    return Ranking(chosen, by_rank, by_candidate[0], survivals, widths)
