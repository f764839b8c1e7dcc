"""Round numbers along an axis: as many as can be read at its length in millimetres."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, Locator, NullLocator

from . import lettering

STEADY = "steady"  # the label of time infinity
_MOST = 7  # along one axis
_GAP = 1.5  # mm between two labels
_PLAIN = 1e-3, 1e5  # numbers outside this range get an exponent
_NARROW = 10  # a logarithmic axis that spans a smaller factor may have even steps
_ENOUGH = 3  # along one axis; to get them, steps may be less round
_ROUND_STEPS, _OTHER_STEPS = (1, 2, 2.5, 5, 10, 20, 25, 50, 100), (3, 4, 6, 8, 15, 30, 40, 60)
_ROUNDING = 1e-9


def labels(values: Sequence[float]) -> list[str]:
    """All with an exponent, or all without."""
    if all(value == 0 or _PLAIN[0] <= abs(value) * (1 + _ROUNDING) < _PLAIN[1] for value in values):
        texts = [f"{value + 0:.10g}" for value in values]
    else:
        texts = []
        for value in values:
            digits, exponent = f"{value:.8e}".split("e")
            texts.append(f"{float(digits):.9g}e{int(exponent)}" if value else "0")
    return [text.replace("-", "\u2212") for text in texts]


def _multiples(low: float, high: float, step: float) -> np.ndarray:
    return step * np.arange(math.ceil(low / step - _ROUNDING), math.floor(high / step + _ROUNDING) + 1)


def _even(low: float, high: float, steps: Sequence[float]) -> Iterator[np.ndarray]:
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST))
    for step in steps:
        yield _multiples(low, high, step * decade)


def _by_factors(low: float, high: float) -> Iterator[np.ndarray]:
    first, last = math.log10(low), math.log10(high)
    for leading in ((1, 2, 5), (1, 3)):
        values = np.outer(10.0 ** np.arange(math.floor(first), math.floor(last) + 1), leading).ravel()
        yield values[(low <= values) & (values <= high)]
    for decades in (1, 2, 3, 4, 5, 10, 20, 50, 100):
        yield 10.0 ** _multiples(first, last, decades)


def _are_readable(values: np.ndarray, places: np.ndarray, *, across: bool) -> bool:
    if across:
        sizes = np.array([lettering.width(text, lettering.SMALL) for text in labels(values.tolist())])
    else:
        sizes = np.full(len(values), lettering.line_height(lettering.SMALL))
    return bool((np.diff(places) >= (sizes[1:] + sizes[:-1]) / 2 + _GAP).all())


def choose(low: float, high: float, length: float, *, across: bool, log: bool = False) -> list[float]:
    """The largest set whose labels stay apart. They stand side by side if the axis runs `across` the page."""
    if not low < high or not math.isfinite(high - low):
        return [low]
    preferred, others = list(_by_factors(low, high)) if log else [], []
    if not log or high < _NARROW * low:
        preferred += _even(low, high, _ROUND_STEPS)
        others = list(_even(low, high, _OTHER_STEPS))
    best = np.empty(0)
    for candidates in (preferred, others):
        for values in (values for values in candidates if len(values) <= _MOST):
            shares = np.log(values / low) / math.log(high / low) if log else (values - low) / (high - low)
            if len(values) > len(best) and _are_readable(values, length * shares, across=across):
                best = values
        if len(best) >= _ENOUGH:
            break
    return [float(value) for value in best]


def _length(axis: Any) -> float:
    box = axis.axes.bbox
    return float((box.width if axis.axis_name == "x" else box.height) / axis.figure.dpi * lettering.MM_PER_INCH)


class _Locator(Locator):
    def __init__(self, *, log: bool) -> None:
        self._log = log

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        return choose(low, high, _length(axis), across=axis.axis_name == "x", log=self._log)


class _Formatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return labels([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return labels(values)


def number(axis: Any, *, log: bool = False) -> None:
    """Give a Matplotlib axis these ticks, which follow later changes of its limits."""
    if log:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_minor_locator(NullLocator())
    axis.set_major_locator(_Locator(log=log))
    axis.set_major_formatter(_Formatter())


def place_steady_state(ax: Any, time: np.ndarray) -> float:
    """Where to draw time infinity: past the last finite time, under a tick of its own."""
    finite = time[np.isfinite(time)]
    first, last = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    span = last - first or 1.0
    place = last + (0.45 if last > first else 1.0) * span
    if len(finite) < len(time):
        low, high = first - 0.1 * span, place + 0.2 * span
        values = choose(first, last, _length(ax.xaxis) * span / (high - low), across=True)
        ax.set_xticks([*values, place], [*labels(values), STEADY])
        ax.set_xlim(low, high)
    return place
