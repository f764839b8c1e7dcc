"""The store of parameter vectors that the data allow."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints

WAYPOINTS = (0.2, 0.55)  # shares of the threshold at which a parameter's profile gets points on its way out
OVERSHOOT = 0.01  # a vector passes up to this share of the threshold above it, which widens a band by half that


class Region(NamedTuple):
    """Vectors with their costs. One that is within a threshold of the best cost is a witness for any band at it."""

    x: Floats  # [vector, parameter]
    costs: Floats
    branches: Ints  # vectors of one branch are taken to be connected within the region

    @classmethod
    def empty(cls, size: int) -> "Region":
        return cls(np.empty((0, size)), np.empty(0), np.empty(0, dtype=np.int64))

    def within(self, best: float, threshold: float) -> Ints:
        return np.flatnonzero(self.costs <= best + (1 + OVERSHOOT) * threshold)

    def extended(self, x: Floats, costs: Floats, branch: int) -> "Region":
        return Region(np.vstack([self.x, x]), np.append(self.costs, costs), np.append(self.branches, [branch] * len(x)))
