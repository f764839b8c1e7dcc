"""The store of parameter vectors that the data allow."""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints

WAYPOINTS = (0.2, 0.55)  # shares of the threshold at which a parameter's profile gets points on its way out
OVERSHOOT = 0.01  # a vector passes up to this share of the threshold above it, which widens a band by half that
NEAR = 1e-3  # on the search scale: a parameter this near to a bound is on it


class Finder(IntFlag):
    """The two independent explorers. Both would take the same first steps, so those are made once."""

    FIRST = 1
    SECOND = 2


FIRST, SECOND = Finder
BOTH = FIRST | SECOND


class Region(NamedTuple):
    """Vectors with their costs. One that is within a threshold of the best cost is a witness for any band at it."""

    x: Floats  # [vector, parameter]
    costs: Floats
    branches: Ints  # vectors of one branch are taken to be connected within the region
    finders: Ints  # as Finder

    @classmethod
    def empty(cls, size: int) -> "Region":
        return cls(np.empty((0, size)), np.empty(0), *np.empty((2, 0), dtype=np.int64))

    def within(self, best: float, threshold: float) -> Ints:
        return np.flatnonzero(self.costs <= best + (1 + OVERSHOOT) * threshold)

    def extended(self, x: Floats, costs: Floats, branch: int, finder: int = FIRST) -> "Region":
        return self.joined(Region(x, costs, np.full(len(x), branch), np.full(len(x), int(finder))))

    def joined(self, other: "Region") -> "Region":
        return Region(*map(np.concatenate, zip(self, other, strict=True)))

    def found_by(self, finder: int, *, alone: bool = False) -> "Region":
        own = self.finders == finder if alone else (self.finders & finder) > 0
        return Region(*(column[own] for column in self))
