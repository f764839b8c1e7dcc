"""Tests of whether the residuals are the noise that the problem states.

In the linearised model the residuals are r = (I - H) e, for the noise e and the hat matrix H. With few points that is
far from e itself, so the tests are made for r. Their levels add up to under 3%.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..estimation.linear import LinearFit
from ..problem.problem import Floats, Ints

STREAKS, SCATTER, REPLICATES = 0.01, 0.001, 0.005  # the level of each test of the model
_OUTLIER, _UNEVEN, _MIXED = 0.005, 0.002, 0.001  # and of the others; the first is for all points together
_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 2000, 100, 2_000_000
_CORRELATED = 0.25  # above its mean: a smaller lag-one correlation is not worth a warning, however certain it is
_LARGER = 1.5  # likewise, for a ratio of variances
_UNEVEN_GAIN = 0.1  # and for the mean gain in log variance from uneven noise
_FLOORS = np.array([0.03, 0.1, 0.3])  # of the peak: the values below which such noise is tried as constant
_FEWEST_FOR_UNEVEN = 16
_MOST_OUTLIERS = 5
_FEWEST_FREEDOM = 4  # with less, and estimated noise, no test can tell


class Test(NamedTuple):
    p: float = np.nan  # NaN if it cannot be made
    size: float = np.nan  # a correlation, or a ratio of standard deviations
    fails: bool = False


class Residuals:
    """As normal scores, whatever the noise."""

    def __init__(self, fit: LinearFit) -> None:
        self.problem, noise, n = fit.objective.problem, fit.objective.noise, fit.objective.size
        r = np.nan_to_num(fit.residuals)
        self.r = np.where(noise.laplace, -np.sign(r) * special.ndtri_exp(-np.abs(r) - np.log(2)), r)
        self.white = fit.point.jacobian @ fit.information.groups.whitening  # H = white @ white.T
        self.known, self.exact = ~noise.estimated, ~fit.data.censored
        self.sigma, self.fitted = (
            fit.point.prediction.sigma[:n],
            np.nan_to_num(noise.transform(fit.point.prediction.value[:n]), neginf=0.0),
        )
        self.freedom = n - float((self.white**2).sum())
        rows = self.problem.rows
        overrides = {s.observable: i for i, s in enumerate(self.problem.settings)}
        alike = np.array([overrides[s.observable] for s in self.problem.settings])[rows.setting]
        self._samples, self._sample = np.unique(
            np.column_stack([rows.experiment, rows.output, rows.time, alike]), axis=0, return_inverse=True
        )
        self._sample = self._sample.ravel()  # by row; replicates share one

    def _means(self, r: Floats) -> Floats:
        """Along the last axis: the mean of each sample's replicates, scaled to the variance of one."""
        order, counts = np.argsort(self._sample, kind="stable"), np.bincount(self._sample)
        return np.asarray(np.add.reduceat(r[..., order], np.cumsum(counts) - counts, axis=-1) / np.sqrt(counts))

    def streaks(self, random: np.random.Generator) -> Test:
        """The lag-one correlation along the curves, against its simulated distribution."""
        follows = np.flatnonzero((np.diff(self._samples[:, :2], axis=0) == 0).all(axis=1))
        if self.freedom < _FEWEST_FREEDOM - 0.5 or len(follows) < _FEWEST_FREEDOM:
            return Test()

        def correlation(r: Floats) -> Floats:
            means = self._means(r)
            return np.asarray(
                (means[..., follows] * means[..., follows + 1]).sum(axis=-1) / ((means**2).sum(axis=-1) + 1e-300)
            )

        noise = random.standard_normal((int(np.clip(_DRAWN_VALUES / len(self.r), _FEWEST_DRAWS, _DRAWS)), len(self.r)))
        null, seen = correlation(noise - noise @ self.white @ self.white.T), float(correlation(self.r))
        p = (
            (1 + np.sum(null >= seen)) / (1 + len(null))
            if len(null) == _DRAWS
            else special.ndtr((null.mean() - seen) / null.std())
        )
        return Test(float(p), seen, bool(p < STREAKS and seen - null.mean() > _CORRELATED))

    def scatter(self, r: Floats) -> Test:
        """Chi-square, where the noise is known."""
        freedom, chi2 = (
            float((1 - (self.white[self.known] ** 2).sum(axis=1)).sum()),
            float(r[self.known] @ r[self.known]),
        )
        if freedom < 0.5:
            return Test()
        p = float(special.chdtrc(freedom, chi2))
        return Test(p, (chi2 / freedom) ** 0.5, p < SCATTER and chi2 > 1.2 * freedom)

    def replicates(self, r: Floats) -> Test:
        """The F-test of lack of fit: the scatter of the means around the curve, over that of replicates around them."""
        within, between = len(r) - len(self._samples), self.freedom - len(r) + len(self._samples)
        lack = float((self._means(r) ** 2).sum())
        return _f_test(lack, between, float(r @ r) - lack, within, REPLICATES)

    def outliers(self) -> tuple[list[int], Floats]:
        """Rows that the others predict badly, by Student's t with Bonferroni's correction; and r without them."""
        r, white, found = self.r.copy(), self.white.copy(), list[int]()
        while len(found) < _MOST_OUTLIERS and (freedom := self.freedom - len(found) - 1) >= _FEWEST_FREEDOM - 0.5:
            left = np.maximum(1 - (white**2).sum(axis=1), 0.01)
            variance = np.maximum(r @ r - r**2 / left, 1e-300) / freedom
            t = np.abs(r) / np.sqrt(left * np.where(self.known, np.maximum(variance, 1.0), variance))
            if 2 * len(r) * special.stdtr(freedom, -t[i := int(np.argmax(t))]) >= _OUTLIER:
                break
            u = white[i].copy()
            r += white @ u * r[i] / left[i]
            white += np.outer(white @ u, u) * (left[i] ** -0.5 - 1) / max(u @ u, 1e-300)
            r[i], white[i] = 0.0, 0.0
            found.append(i)
        return found, r

    def uneven(self) -> list[int]:
        """The observables with one noise level, whose residuals grow with the value.

        A noise level with a part that is proportional to the value must fit them better, by the likelihood ratio. The
        largest residual is left out, so that no outlier decides.
        """
        found = []
        for output in np.unique(self.problem.rows.output).tolist():
            own = (self.problem.rows.output == output) & self.exact
            if (
                own.sum() < _FEWEST_FOR_UNEVEN
                or np.ptp(self.sigma[own]) > 0
                or self.problem.observables[output].scale != "lin"
            ):
                continue
            own[np.argmax(np.abs(self.r) * own)] = False
            squares, size = self.r[own] ** 2 + 1e-300, np.abs(self.fitted[own])
            shapes = (_FLOORS[:, None] * size.max() + 1e-100) ** 2 + size**2
            gain = np.log(squares.mean() / (squares / shapes).mean(axis=1)) - np.log(shapes).mean(axis=1)
            p = special.ndtr(-np.sqrt(max(own.sum() * gain.max(), 0.0)))
            found += [output] * bool(p < _UNEVEN / len(self.problem.observables) and gain.max() > _UNEVEN_GAIN)
        return found

    def mixed(self) -> Test:
        """Whether a scale and an offset for each block explain more than one of each for all its replicates."""
        if (blocks := self.problem.blocks) is None:
            return Test()

        def left(labels: Ints) -> tuple[float, float]:
            total = rank = 0.0
            pairs = np.column_stack([labels, self.problem.rows.output])
            group = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
            for own in (group == g for g in range(group.max() + 1)):
                design = (
                    np.column_stack([self.fitted[own] / (np.abs(self.fitted[own]).max() or 1), np.ones(own.sum())])
                    / self.sigma[own, None]
                )
                weights, _, used, _ = np.linalg.lstsq(design, self.r[own])
                total, rank = total + float(np.sum((self.r[own] - design @ weights) ** 2)), rank + used
            return total, len(group) - rank

        (pooled, more), (apart, freedom) = left(blocks[:, 0]), left(blocks[:, 1])
        return _f_test(pooled - apart, more - freedom, apart, freedom, _MIXED)


def _f_test(effect: float, effect_freedom: float, error: float, error_freedom: float, level: float) -> Test:
    if effect_freedom < 0.5 or error_freedom < 2 or error <= 1e-12 * effect:
        return Test()
    ratio = max(effect, 0.0) / effect_freedom / (error / error_freedom)
    p = float(special.fdtrc(effect_freedom, error_freedom, ratio))
    return Test(p, ratio**0.5, p < level and ratio > _LARGER)
