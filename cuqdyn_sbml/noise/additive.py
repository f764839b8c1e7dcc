"""Noise that is added to the mean: y = mean + level z, for a symmetric z of one fixed distribution.

Such a family only has to describe z. A value that is known to lie in a range, from a to b in z, has the loss -log P
with P = F(b) - F(a). Its derivatives are -pull by the mean over the level, and -spread by log(level):

    pull = (f(a) - f(b)) / P,    spread = (a f(a) - b f(b)) / P.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import ndtri_exp

from ..problem.problem import Floats
from .family import Family, Terms

_CENSORED_WEIGHT = 0.25  # times pull^2, where the loss's own curvature is zero or negative in the tails


def lower_tail(edges: Floats) -> tuple[Floats, Floats, Floats]:
    """The edges, mirrored where that puts them into the lower tail, which is the accurate one; and the sign."""
    sign = np.where(edges[0] > -edges[1], -1.0, 1.0)
    low, high = np.sort(sign * edges, axis=0)
    return low, high, sign


class Additive(Family):
    normaliser: ClassVar[float]  # -log f(0)
    variance: ClassVar[float]
    information: ClassVar[float] = 1.0  # Fisher's, on a shift of z
    scale_information: ClassVar[float]  # and on the logarithm of a factor on z

    @abstractmethod
    def loss(self, z: Floats) -> Floats:
        """-log f(z), less the normaliser."""

    @abstractmethod
    def slope(self, z: Floats) -> Floats:
        """Of the loss."""

    @abstractmethod
    def curvature(self, z: Floats) -> Floats | None:
        """For a fit to step with: slope / z, as in iteratively reweighted least squares. None stands for 1."""

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def from_log_cdf(self, log_share: Floats) -> Floats: ...

    @abstractmethod
    def draw_z(self, random: np.random.Generator, count: int) -> Floats: ...

    def censored_slopes(self, high: Floats, pull: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """The pull, the spread, and the curvature as a share of an exact value's, for a range in the lower tail."""
        return pull, spread, _CENSORED_WEIGHT * pull**2

    def unit(self, mean: Floats, level: Floats) -> Floats:
        return level if self.information == 1 else level / self.information**0.5

    def deviation(self, mean: Floats, level: Floats) -> Floats:
        return np.asarray(level * self.variance**0.5)

    def _in_units(self, terms: Terms) -> Terms:
        if self.information == 1:
            return terms
        weight = None if terms.weight is None else terms.weight / self.information
        return terms._replace(pull=terms.pull / self.information**0.5, weight=weight)

    def terms(self, y: Floats, mean: Floats, level: Floats) -> Terms:
        z = (y - mean) / level
        pull = self.slope(z)
        stretch = pull * z
        return self._in_units(
            Terms(self.loss(z) + np.log(level), pull, np.array([1 - stretch, 1 + stretch]), self.curvature(z))
        )

    def constant(self, y: Floats) -> Floats:
        return np.full(len(y), self.normaliser)

    def level_information(self, mean: Floats, level: Floats) -> Floats:
        return np.full(len(mean), self.scale_information)

    def censored_terms(self, ranges: Floats, mean: Floats, level: Floats) -> Terms:
        a, b, sign = lower_tail((ranges - mean) / level)
        log_b = self.log_cdf(b)
        log_p = log_b + np.log1p(-np.exp(self.log_cdf(a) - log_b))
        z = np.array([a, b])
        shares = np.exp(-self.loss(z) - self.normaliser - log_p)
        z = np.where(shares > 0, z, 0.0)
        pull, spread, weight = self.censored_slopes(b, shares[0] - shares[1], z[0] * shares[0] - z[1] * shares[1])
        by_level = np.array([-spread, weight * z[1] ** 2 + np.abs(spread)])
        return self._in_units(Terms(-log_p, sign * pull, by_level, weight))

    def below(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        return np.asarray(np.exp(self.log_cdf((y - mean) / level)))

    def quantile(self, share: Floats, mean: Floats, level: Floats) -> Floats:
        return np.asarray(mean + level * self.from_log_cdf(np.log(share)))

    def quantile_within(self, ranges: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        a, b, sign = lower_tail((ranges - mean) / level)
        log_share = np.logaddexp(np.log(share) + self.log_cdf(b), np.log1p(-share) + self.log_cdf(a))
        return np.asarray(mean + level * sign * self.from_log_cdf(log_share))

    def normal_scores(self, y: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        z = (y - mean) / level
        return np.asarray(-np.sign(z) * ndtri_exp(self.log_cdf(-np.abs(z))))

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats) -> Floats:
        return np.asarray(mean + level * self.draw_z(random, len(mean)))
