"""The noise at a set of points, each with its own observable's family and scale."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from ..problem.problem import Floats, Ints, Problem
from .family import Family, Terms
from .registry import FAMILIES, NORMAL

_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
_HEAVY_FREEDOM = 3  # of Student's t, for heavy tails,
_HEAVY_SCALE = math.sqrt((_HEAVY_FREEDOM - 2) / _HEAVY_FREEDOM)  # which this brings to a variance of 1


class PointNoise:
    """A `mean` is the model's value on the noise's scale. What is no observable counts as normal."""

    def __init__(self, problem: Problem, outputs: Ints) -> None:
        others = len(problem.output_ids) - len(problem.observables)
        self.outputs = outputs
        # The natural logarithm of the base of each point's scale, or 0 if that is linear.
        self.bases = np.array([_BASES[o.scale] for o in problem.observables] + [0.0] * others)[outputs]
        self.any_log = bool(self.bases.any())
        names = np.array([o.family for o in problem.observables] + [NORMAL.name] * others)[outputs]
        self.families = {family: names == name for name, family in FAMILIES.items() if (names == name).any()}
        self._only = next(iter(self.families), NORMAL) if len(self.families) < 2 else None

    def transform(self, values: Floats) -> Floats:
        if not self.any_log:
            return values
        with np.errstate(all="ignore"):
            return np.where(self.bases > 0, np.log(values) / self.bases, values)

    def transform_edges(self, values: Floats) -> Floats:
        """For limits and edges of bands, which may lie below 0 where no value on a log scale can."""
        return self.transform(np.where(self.bases > 0, np.maximum(values, 0.0), values))

    def restore(self, means: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.bases > 0, np.exp(means * self.bases), means)

    def trait(self, name: str) -> Floats:
        """By point: this attribute of its family."""
        found = np.zeros(len(self.outputs), dtype=type(getattr(NORMAL, name)))
        for family, own in self.families.items():
            found[own] = getattr(family, name)
        return found

    def each(self, method: Callable[[Family], Callable[..., Floats]], *arrays: Floats) -> Floats:
        """By point: what a method of its family gives, for arrays whose last axis is by point."""
        if self._only is not None:
            return method(self._only)(*arrays)
        found = np.empty(len(self.outputs))
        for family, own in self.families.items():
            found[own] = method(family)(*(a[..., own] for a in arrays))
        return found

    def units(self, mean: Floats, level: Floats) -> Floats:
        return self.each(lambda family: family.unit, mean, level)

    def deviations(self, mean: Floats, level: Floats) -> Floats:
        return self.each(lambda family: family.deviation, mean, level)

    @np.errstate(all="ignore")
    def quantiles(self, share: Floats | float, mean: Floats, level: Floats) -> Floats:
        return self.each(lambda family: family.quantile, np.broadcast_to(share, mean.shape), mean, level)

    def terms(self, y: Floats, mean: Floats, level: Floats) -> Terms:
        if self._only is not None:
            return self._only.terms(y, mean, level)
        size = len(y)
        found = Terms(np.empty(size), np.empty(size), np.empty((2, size)), np.ones(size))
        for family, own in self.families.items():
            put(found, own, family.terms(y[own], mean[own], level[own]))
        return found

    def draw(self, random: np.random.Generator, mean: Floats, level: Floats, *, heavy_tails: bool = False) -> Floats:
        """New values on the noise's scale. Heavy tails are Student's t at the same variance; counts keep their own."""
        if heavy_tails:
            z = random.standard_t(_HEAVY_FREEDOM, len(mean)) * _HEAVY_SCALE
            found = np.asarray(mean + z * self.deviations(mean, level))
        else:
            found = NORMAL.draw(random, mean, level)
        for family, own in self.families.items():
            if family.is_count or not (heavy_tails or family is NORMAL):  # for all points, whatever the others are
                found = np.where(own, family.draw(random, np.where(own, mean, 1.0), np.where(own, level, 1.0)), found)
        return found

    def from_normal(self, z: Floats, mean: Floats, level: Floats, *, heavy_tails: bool = False) -> Floats:
        """The values whose normal scores are z, so that they are correlated as those are."""
        found = self.quantiles(ndtr(z), mean, level)
        if not heavy_tails:
            return found
        heavy = mean + stdtrit(_HEAVY_FREEDOM, ndtr(z)) * _HEAVY_SCALE * self.deviations(mean, level)
        return np.where(self.trait("is_count"), found, heavy)


def put(whole: Terms, rows: Any, part: Terms) -> None:
    """Write the terms of some rows into those of all."""
    whole.loss[rows], whole.pull[rows], whole.by_level[:, rows] = part.loss, part.pull, part.by_level
    if part.weight is not None and whole.weight is not None:
        whole.weight[rows] = part.weight
