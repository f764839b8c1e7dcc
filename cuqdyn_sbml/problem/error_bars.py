"""The trend in a set of error bars."""

from collections.abc import Callable

import numpy as np

from .problem import Floats

ERROR_BAR = "<error bar>"  # the placeholder for the noise level, which each row of a table fills
_FLOORS = np.geomspace(0.01, 100, 25)  # of the largest value: where the constant part equals the proportional one


def trend(values: Floats, deviations: Floats) -> Callable[[Floats], Floats]:
    """The standard deviation sqrt(a^2 + (b value)^2) under which these are likeliest as samples' deviations."""
    floors = _FLOORS[:, None] * (np.abs(values).max() or 1.0)
    shapes = floors**2 + values**2
    sizes = (deviations**2 / shapes).mean(axis=1)
    best = np.argmin(np.log(sizes + 1e-300) + np.log(shapes).mean(axis=1))
    return lambda at: np.sqrt(sizes[best] * (floors[best] ** 2 + at**2))
