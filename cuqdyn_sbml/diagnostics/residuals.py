"""The residuals of a fit, and the tests of whether they are the noise that the problem states.

In the linearised model the residuals are r = (I - H) e, for the noise e and the hat matrix H. With few points that is
far from e itself, so the tests are made for r. Each gives a p value, and `adequacy.py` judges them together.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..estimation.linear import LinearFit
from ..problem.problem import Flags, Floats, Ints
from .quadratic_forms import chance_above

_EXACT_UP_TO = 300  # samples: with more, a correlation is as good as normal, and its exact distribution is slow
_FEWEST_PAIRS = 4  # for a correlation
_FEWEST_FREEDOM = 3.5  # for a test that must also estimate the noise: four, less what a ridge or a prior rounds off
_FEWEST_FOR_SHIFT = 1.5  # for that of a shift, after the shift. With less, `too_few_points` warns.
_BARTLETT = 1.5  # values that a likelihood ratio of one mean, with an estimated variance, counts as fewer
_MOST_TRIES = 120  # of a factor and a level
_ABSORBED = 0.01  # of a pattern's length: if the parameters can make up all but this, nothing is left to test
_OUTLIER, _UNEVEN = 0.005, 0.002  # levels; the first is for all points together
_MOST_OUTLIERS = 5
_UNEVEN_GAIN = 0.1  # a smaller mean gain in log variance from uneven noise is not worth a warning
_FLOORS = np.array([0.03, 0.1, 0.3])  # of the peak: the values below which such noise is tried as constant
_FEWEST_FOR_UNEVEN = 16


class Test(NamedTuple):
    p: float = np.nan  # NaN if it cannot be made
    size: float = np.nan  # of the effect: a correlation above its mean, a shift in noise levels, or a ratio of them


class Residuals:
    """As normal scores, whatever the noise. A parameter on its bound cannot follow the noise, so it is not in H."""

    def __init__(self, fit: LinearFit) -> None:
        self.problem, noise, n = fit.objective.problem, fit.objective.noise, fit.objective.size
        self._fit, self.r = fit, fit.normal_scores
        self.white = fit.hat.white  # H = white @ white.T
        self.counted = fit.counted
        self.known, self.exact = ~noise.estimated, self.counted & ~fit.data.censored
        self.group = fit.information.groups.of_row
        self.sigma = fit.point.units
        self.fitted = np.nan_to_num(noise.transform(fit.point.prediction.value[:n]), neginf=0.0)
        self.samples = fit.objective.samples

    def freedom(self, rows: Flags | slice = slice(None)) -> float:
        return float(self.counted[rows].sum() - (self.white[rows] ** 2).sum())

    def streaks(self, pairs: Ints) -> Test:
        """The correlation between these pairs of samples, against its distribution (as in Durbin and Watson's test)."""
        pairs = pairs[np.isin(pairs, self.samples.of_row[self.counted]).all(axis=1)]
        own, pairs = np.unique(pairs, return_inverse=True)
        first, second = pairs.reshape(-1, 2).T
        r, white = self.samples.means(self.r)[own], self.samples.means(self.white)[own]
        freedom = len(own) - float((white**2).sum())
        if freedom < _FEWEST_FREEDOM or len(first) < _FEWEST_PAIRS or not r.any():
            return Test()
        seen, mean = float(r[first] @ r[second] / (r @ r)), -float((white[first] * white[second]).sum()) / freedom
        if len(own) > _EXACT_UP_TO:
            p = float(special.ndtr((mean - seen) * freedom / np.sqrt(len(first))))
        else:
            form = np.zeros((len(own), len(own)))
            np.add.at(form, (first, second), 0.5)
            p = chance_above(form + form.T, np.eye(len(own)) - white @ white.T, seen)
        return Test(p, (seen - mean) * len(own) / max(len(first), len(own)))

    def shift(self, pattern: Floats) -> Test:
        """Student's test of whether the residuals hold this pattern, which is zero on the rows that it leaves out.

        The variance is that of all rows which share their noise level. Known noise is never taken for less than stated.
        The noise of the other rows moves the fit, and so adds its own share to the variance.
        """
        if not (pattern := pattern * self.counted).any():
            return Test()
        unit = pattern / np.abs(pattern).max()
        unit /= np.linalg.norm(unit)
        sources = (unit - self.white @ (unit @ self.white)) ** 2  # of the shift's variance, by row
        left = 1 - float(np.sum((unit @ self.white) ** 2))
        peers = np.isin(self.group, self.group[unit != 0])
        freedom, known = self.freedom(peers) - 1, self.known[peers].all()
        if left < _ABSORBED or (freedom < _FEWEST_FOR_SHIFT and not known):
            return Test()
        square = float(unit @ self.r) ** 2 / left
        variance = max(float(self.r[peers] @ self.r[peers]) - square, 1e-300) / max(freedom, 1.0)
        if (foreign := float(sources[~peers].sum()) / left) > 0:
            others = float(self.r[~peers] @ self.r[~peers]) / max(self.freedom(~peers), 1.0)
            variance = (1 - foreign) * variance + foreign * max(others, 1.0)
        p = special.chdtrc(1, square / max(variance, 1.0)) if known else special.fdtrc(1, freedom, square / variance)
        return Test(float(p), float(np.sqrt(square / np.count_nonzero(pattern))))

    def factor_by_likelihood(self, rows: Flags) -> Test:
        """The likelihood ratio of a factor on the curve, with the noise level fitted anew, and Bartlett's correction.

        Censored values need this. An estimated level can swell until their ranges say nothing, and no residual shows
        it.
        """
        fit, noise = self._fit, self._fit.objective.noise
        value, level = (array[: len(rows)] for array in fit.point.prediction[:2])

        @np.errstate(all="ignore")
        def cost(logs: Floats) -> float:
            own = value * np.exp(logs[0]), level * np.exp(logs[1])
            exact = noise.terms(fit.data.values, noise.transform(own[0]), own[1]).loss
            total = np.where(fit.data.censored, noise.censored_terms(fit.data, *own).loss, exact)[rows].sum()
            return float(np.nan_to_num(total, nan=np.inf))

        simplex = [[0.0, 0.0], [-1.0, 0.0], [-1.0, -1.0]]
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.02, "maxfev": _MOST_TRIES}
        best = optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        refitted = optimize.minimize_scalar(
            lambda log: cost(np.array([0.0, log])), bounds=(-3, 3), options={"xatol": 0.02}
        )
        gain = 2 * (min(refitted.fun, cost(np.zeros(2))) - best.fun) * max(1 - _BARTLETT / rows.sum(), 0.0)
        return Test(float(special.chdtrc(1, max(gain, 0.0))), float(np.sqrt(max(gain, 0.0) / rows.sum())))

    def scatter(self, rows: Flags) -> Test:
        """Chi-square, where the noise is known."""
        rows = rows & self.known
        freedom, chi2 = self.freedom(rows), float(self.r[rows] @ self.r[rows])
        return Test() if freedom < 0.5 else Test(float(special.chdtrc(freedom, chi2)), (chi2 / freedom) ** 0.5)

    def replicates(self, rows: Flags) -> Test:
        """The F-test of lack of fit: the scatter of the means around the curve, over that of replicates around them."""
        rows = rows & self.counted
        own = np.unique(self.samples.of_row[rows])
        lack, within = float((self.samples.means(self.r)[own] ** 2).sum()), int(rows.sum()) - len(own)
        return _f_test(lack, self.freedom(rows) - within, float(self.r[rows] @ self.r[rows]) - lack, within)

    def leave_out(self, row: int) -> None:
        """Make r and H those of the linearised fit without this row, which then has no freedom."""
        u = self.white[row].copy()
        left = max(1 - u @ u, _ABSORBED)
        self.r = self.r + self.white @ u * self.r[row] / left
        self.white = self.white + np.outer(self.white @ u, u) * (left**-0.5 - 1) / max(u @ u, 1e-300)
        self.r[row], self.white[row] = 0.0, 0.0
        self.counted = self.counted & (np.arange(len(self.r)) != row)

    def take_outliers(self) -> list[int]:
        """Leave out the rows that the others predict badly, by Student's t with Bonferroni's correction."""
        found: list[int] = []
        while len(found) < _MOST_OUTLIERS:
            left = self.counted - (self.white**2).sum(axis=1)
            freedom = np.bincount(self.group, left)[self.group] - 1
            squares = self.r**2 / np.maximum(left, _ABSORBED)
            variance = np.maximum(np.bincount(self.group, self.r**2)[self.group] - squares, 1e-300)
            variance /= np.maximum(freedom, 1.0)
            p = special.fdtrc(1, np.maximum(freedom, 1.0), squares / np.maximum(variance, self.known))
            p[(freedom < _FEWEST_FREEDOM) | (left < _ABSORBED)] = 1.0
            if len(p) * p.min() >= _OUTLIER:
                break
            found.append(int(np.argmin(p)))
            self.leave_out(found[-1])
        return found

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
            if p < _UNEVEN / len(self.problem.observables) and gain.max() > _UNEVEN_GAIN:
                found.append(output)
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
        return _f_test(pooled - apart, more - freedom, apart, freedom)


def _f_test(effect: float, effect_freedom: float, error: float, error_freedom: float) -> Test:
    if effect_freedom < 0.5 or error_freedom < 2 or error <= 1e-12 * effect:
        return Test()
    ratio = max(effect, 0.0) / effect_freedom / (error / error_freedom)
    return Test(float(special.fdtrc(effect_freedom, error_freedom, ratio)), ratio**0.5)
