"""Measures of how far a delta-method band can be trusted."""

import numpy as np

from ..problem.problem import Floats

_NEGLIGIBLE = 1e-4  # of a value: a smaller width is not worth comparing
_WIDEST = 0.9  # of the largest half-width
_PINCHED = 0.3  # likewise: where a band is narrower, small shifts look large
WEAK_FRACTION = 0.10
NONLINEAR = 0.10  # the profile's edge and the FIM's differ by this share of the FIM's half-width
SMALL_SAMPLE = 1.015  # Student's t over the normal quantile
ILL_CONDITIONED = 1e6  # of the Jacobian: from here on, the default ridge sets a direction's variance


def weak_fractions(sensitivities: Floats, weak_directions: Floats, values: Floats) -> Floats:
    """By point of one variable: the share of its sensitivity that lies along the weak directions."""
    lengths = np.linalg.norm(sensitivities, axis=1)
    matters = lengths > 1e-7 * np.abs(values).max() + 1e-300  # below this, it is the solver's noise
    return np.where(matters, np.linalg.norm(sensitivities @ weak_directions.T, axis=1) / (lengths + 1e-300), 0.0)


def departure(others: Floats, values: Floats, half_width: Floats) -> float:
    """How far curves [member, point] get from the estimate, in half-widths, where the band is not pinched."""
    wide = half_width >= _PINCHED * half_width.max()
    floor = 1e-5 * np.abs(values).max() + 1e-300
    return float((np.abs(others - values)[:, wide] / np.maximum(half_width[wide], floor)).max(initial=0.0))


def excess(others: Floats, values: Floats, half_width: Floats) -> float:
    """How far curves [member, point] get outside a band, in its largest half-width."""
    outside = np.fmax.reduce(np.abs(others - values) - half_width, axis=None, initial=0.0)
    return float(outside / max(half_width.max(), 1e-3 * np.abs(values).max(), 1e-300))


def lack(edges: Floats, values: Floats, half_width: Floats) -> float:
    """By what share of the half-width edges [lower or upper, point] stay inside a band, where that is widest."""
    if half_width.max() <= _NEGLIGIBLE * np.abs(values).max():
        return 0.0
    widest = half_width >= _WIDEST * half_width.max()  # a probe goes to one of these
    return float(1 - (np.abs(edges - values)[:, widest] / half_width[widest]).max(axis=1).min())


def share_held(edges: Floats, values: Floats, half_width: Floats) -> float:
    """The share of the range between the edges that a band holds, as a mean over the points that have a range."""
    width = edges[1] - edges[0]
    real = width > _NEGLIGIBLE * np.abs(values) + _NEGLIGIBLE**2 * np.abs(values).max()
    held = np.minimum(edges[1], values + half_width) - np.maximum(edges[0], values - half_width)
    return float(np.mean(held[real] / width[real])) if real.any() else 1.0
