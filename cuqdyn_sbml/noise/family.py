"""What a family of noise is.

A family gives the distribution of a measurement y from its `mean`, which is the model's value on the noise's scale, and
its `level`, which is the value of the observable's noise formula. All arguments are arrays of one length.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..problem.problem import Floats


class Terms(NamedTuple):
    """The loss of each measurement, and its derivatives. Those by the mean are in the family's `unit`."""

    loss: Floats  # -log of the density or probability, less the family's `constant`
    pull: Floats  # minus its slope by the mean
    by_level: Floats  # [slope or curvature, measurement], by the logarithm of the level
    weight: Floats | None = None  # the curvature by the mean that a fit should step with, where that is not 1


class Level(NamedTuple):
    """The parameter that --sigma NAME estimates for each observable."""

    prefix: str  # of its id
    bounds_and_start: tuple[float, float, float] | None = None  # None if it is in the data's units, and follows them
    power: float = 1.0  # of the noise's size that it grows as


class Family(ABC):
    name: ClassVar[str]  # in --sigma
    label: ClassVar[str]  # in sentences
    level: ClassVar[Level | None] = Level("sigma")
    in_petab: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False  # in the mean, so that a factor on the model has a closed form
    is_smooth: ClassVar[bool] = True  # so that one Newton step can stand in for a refit
    is_count: ClassVar[bool] = False
    power: ClassVar[float] = 0.0  # if the loss is |residual|^power / power + log(level), the level has a closed form

    @abstractmethod
    def unit(self, mean: Floats, level: Floats) -> Floats:
        """One over the root of the Fisher information on the mean. Residuals are measured in it."""

    @abstractmethod
    def deviation(self, mean: Floats, level: Floats) -> Floats:
        """The standard deviation."""

    @abstractmethod
    def terms(self, y: Floats, mean: Floats, level: Floats) -> Terms: ...

    @abstractmethod
    def constant(self, y: Floats) -> Floats:
        """The part of -log density that no parameter changes."""

    @abstractmethod
    def level_information(self, mean: Floats, level: Floats) -> Floats:
        """The Fisher information on the logarithm of the level."""

    @abstractmethod
    def censored_terms(self, ranges: Floats, mean: Floats, level: Floats) -> Terms:
        """For values that are only known to lie within [low or high, measurement]. The loss is whole."""

    @abstractmethod
    def below(self, y: Floats, mean: Floats, level: Floats) -> Floats:
        """P(measurement < y)."""

    @abstractmethod
    def quantile(self, share: Floats, mean: Floats, level: Floats) -> Floats: ...

    @abstractmethod
    def quantile_within(self, ranges: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        """That of the distribution cut to the ranges. For uniform shares, it is a draw of the censored value."""

    @abstractmethod
    def normal_scores(self, y: Floats, share: Floats, mean: Floats, level: Floats) -> Floats:
        """Residuals that are standard normal if y is of this family. Uniform shares spread out whole numbers."""

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Floats, level: Floats) -> Floats: ...
