"""Profile bands: which optima are separate branches, and the union of the branches' envelopes."""

import numpy as np

from ..problem.problem import Floats
from .band import Band

MOST_BRANCHES = 4


def group_optima(x: Floats, weak_directions: Floats) -> list[list[int]]:
    """Group optima [optimum, parameter], best first. Those apart along weak directions share a valley."""
    groups = [[0]]
    for i in range(1, len(x)):
        gaps = x[i] - x[[group[0] for group in groups]]
        lengths = np.linalg.norm(gaps, axis=1)
        along_valley = np.linalg.norm(gaps @ weak_directions.T, axis=1) >= 0.5 * lengths
        if along_valley.any():
            groups[int(np.argmax(along_valley))].append(i)
        elif len(groups) == MOST_BRANCHES:
            groups[int(np.argmin(lengths))].append(i)
        else:
            groups.append([i])
    return groups


def separate_parts(lower: Floats, upper: Floats, centres: Floats) -> tuple[Band, Floats]:
    """The union of envelopes [branch, point] as parts that do not overlap, and the centre of each part.

    Parts that meet become one, under the lower number, so part 0 always holds the best estimate.
    """
    lower, upper = lower.copy(), upper.copy()
    touch = 1e-6 * np.abs(centres).max(axis=0)
    for _ in range(len(lower) - 1):
        for a in range(len(lower)):
            for b in range(a + 1, len(lower)):
                meet = (lower[a] <= upper[b] + touch) & (lower[b] <= upper[a] + touch)
                lower[a, meet], upper[a, meet] = (
                    np.minimum(lower[a], lower[b])[meet],
                    np.maximum(upper[a], upper[b])[meet],
                )
                lower[b, meet] = upper[b, meet] = np.nan
    order = np.argsort(np.isnan(lower), axis=0, kind="stable")
    lower, upper, centres = (np.take_along_axis(a, order, axis=0) for a in (lower, upper, centres))
    return Band(lower, upper), centres
