"""A table's error bars as noise levels.

An SD from a few samples is itself so noisy that weighting by it spoils every band: from triplicates, 95% intervals hold
about 60%. Where a table says that there are few, the trend of the bars stands in for each. Where it does not, their
scatter around that trend gives them away.
"""

import math

import numpy as np

from ...errors import InputError
from ...problem.error_bars import trend
from .readings import Reading

_FEW_SAMPLES = 10
_FEWEST_BARS = 6  # to see a trend in
_ERRATIC = 0.3  # the standard deviation of log(bar / trend) for some 6 samples


def _usable(own: list[Reading]) -> list[Reading]:
    return [r for r in own if 0 < r.error < math.inf]


def are_smoothed(own: list[Reading]) -> bool:
    return len(good := _usable(own)) > 1 and all(r.samples < _FEW_SAMPLES for r in good)


def are_erratic(own: list[Reading]) -> bool:
    if are_smoothed(own) or len(good := _usable(own)) < _FEWEST_BARS:
        return False
    values, bars = np.array([(r.value, r.error) for r in good]).T
    return bool(np.std(np.log(bars / trend(values, bars)(values))) > _ERRATIC)


def error_bars(own: list[Reading], needed: bool) -> dict[int, float]:
    """By the reading's id. A value beyond a limit has no error bar, and gets that of the nearest value."""
    good = _usable(own)
    if are_smoothed(own):
        values, bars, counts = np.array([(r.value, r.error, r.samples) for r in good]).T
        of_samples, usual = trend(values, bars * np.sqrt(counts)), float(np.median(counts))
        return {
            id(r): float(of_samples(np.array([r.value]))[0]) / math.sqrt(r.samples if r.samples > 0 else usual)
            for r in own
        }
    for r in own:
        if needed and not 0 < r.error < math.inf and not (r.side and good):
            found = "missing" if math.isnan(r.error) else f"{r.error:g}"
            raise InputError(
                f"{r.table.place(r.line)}: the error bar of '{r.column.label}' is {found}. Give a positive one, remove "
                "the row, or set the error bars aside with --sigma estimate."
            )
    return {
        id(r): r.error if r.error > 0 or not good else min(good, key=lambda g: abs(g.value - r.value)).error
        for r in own
    }
