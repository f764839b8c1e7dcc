"""A smooth function on a *panel*, a stretch of time, as the polynomial through its values at Chebyshev points.

Within a panel, time is the place u from -1 to 1. The last coefficients of the polynomial show its error.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..problem.problem import Flags, Floats, Ints

DEGREE = 12  # follows a decay through five time constants to a millionth
MIDDLE = DEGREE // 2
NODES = chebyshev.chebpts2(DEGREE + 1) * (1 - 1e-8)  # just inside, as a formula may be 0 / 0 at the very start
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(DEGREE + 1)), np.zeros(DEGREE + 1)])  # acts on coefficients
AREAS = np.array([0.0 if n % 2 else 2 / (1 - n**2) for n in range(DEGREE + 1)]) @ TO_COEFFICIENTS  # by node
RATES = chebyshev.chebvander(NODES, DEGREE) @ DERIVATIVE @ TO_COEFFICIENTS  # from values to d/du, at the nodes
QUARTERS = np.linspace(0.0, 1.0, 5)

_ORDERS = np.arange(DEGREE + 1)
_TAIL = TO_COEFFICIENTS[-2:]  # two, as every other coefficient of a symmetric function is zero
_SHORTEST = 1e-9  # of the time: rounding would move the nodes of a shorter panel by more than 1e-7 of it
_ROUNDING = 1e-13  # of the largest coefficient


def node_times(edges: Floats) -> Floats:
    """[panel, node], from [panel, left or right]."""
    return np.asarray(edges[:, :1] + (edges[:, 1:] - edges[:, :1]) * ((NODES + 1) / 2))


def weights(places: Floats | float) -> Floats:
    """[..., node]: what the value at each node adds to the polynomial at these places."""
    angles = np.arccos(np.clip(places, -1.0, 1.0))
    return np.asarray(np.cos(angles[..., None] * _ORDERS) @ TO_COEFFICIENTS)


def errors(values: Floats) -> Floats:
    """[panel, function], from [panel, node, function]."""
    return np.asarray(np.abs(_TAIL @ values).max(axis=1))


def can_be_cut(edges: Floats) -> Flags:
    return np.asarray(edges[:, 1] - edges[:, 0] > _SHORTEST * np.abs(edges[:, 1]))


def parts(edges: Floats, shares: Floats) -> Floats:
    """The edges of the parts of these panels, each cut at these shares of its length, from 0 to 1."""
    cuts = edges[:, :1] + (edges[:, 1:] - edges[:, :1]) * shares
    cuts[:, -1] = edges[:, 1]
    return np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])


def zeros(coefficients: Floats) -> Floats:
    """The places inside a panel at which a polynomial is zero."""
    kept: Ints = np.flatnonzero(np.abs(coefficients) > _ROUNDING * np.abs(coefficients).max())
    if not len(kept):
        return np.empty(0)
    roots = chebyshev.chebroots(coefficients[: kept[-1] + 1])
    return np.asarray(roots.real[(roots.imag == 0) & (np.abs(roots) < 1)])
