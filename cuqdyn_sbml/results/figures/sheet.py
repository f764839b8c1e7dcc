"""Many small plots on one pair of axes. Real axes take ten times as long each, which adds up for a large model.

Lengths are in millimetres.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from ...methods import colours
from . import canvas, lettering, ticks
from .lettering import SMALL, TITLE

_Item = TypeVar("_Item")

_COLUMNS = 4
_MOST_PLOTS = 20  # which fill a page
_LEFT, _RIGHT, _BELOW, _ABOVE = 12.0, 4.0, 8.5, 2.0  # of a plot and its title: room for numbers and labels
_PLOT_HEIGHT = 21.0
_TICK = 0.9
_PADDING = 0.05  # of the range along x, at each end


def by_sheet(items: Sequence[_Item]) -> list[Sequence[_Item]]:
    """One image of hundreds of plots would fit no page, and would take gigabytes to draw."""
    return [items[start : start + _MOST_PLOTS] for start in range(0, len(items), _MOST_PLOTS)]


class Sheet:
    """Call `cell` for each plot in turn, then `draw` and `number` within it, and at last `figure`."""

    def __init__(self, titles: Sequence[Sequence[str]], y_label: str) -> None:
        """A title for each plot, whose parts each begin a line."""
        count = len(titles)
        self._columns, self._y_label = min(count, _COLUMNS), y_label
        self._rows = math.ceil(count / self._columns)
        width = canvas.ONE_COLUMN if count == 1 else canvas.TWO_COLUMNS
        self._plot = np.array([width / self._columns - _LEFT - _RIGHT, _PLOT_HEIGHT])
        self._titles = [canvas.title_text(parts, self._plot[0] + _RIGHT) for parts in titles]
        above = _ABOVE + max(lettering.height(title, TITLE) for title in self._titles)
        self._cell = np.array([width / self._columns, _BELOW + _PLOT_HEIGHT + above])
        height = self._rows * self._cell[1]
        self._figure = canvas.blank(width, height)
        self._ax = self._figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height), frameon=False)
        self._ax.set_axis_off()
        self._marks: dict[tuple[tuple[str, Any], ...], list[np.ndarray]] = defaultdict(list)
        self._count = 0

    def _text(self, x: float, y: float, text: str, size: int = SMALL, **style: Any) -> None:
        """At a distance from the plot's corner."""
        self._ax.text(self._origin[0] + x, self._origin[1] + y, text, fontsize=size, parse_math=False, **style)

    def _add(self, points: np.ndarray, **style: Any) -> None:
        self._marks[tuple(style.items())] += [self._origin + points, np.full((1, 2), np.nan)]

    def _rule(self, *points: tuple[float, float]) -> None:
        self._add(np.array(points), color="black", linewidth=canvas.RULE)

    def cell(self, x_label: str, x: tuple[float, float], y: tuple[float, float]) -> None:
        title = self._titles[self._count]
        row, column = divmod(self._count, self._columns)
        self._count += 1
        self._origin = self._cell * (column, self._rows - 1 - row) + (_LEFT, _BELOW)
        pad = _PADDING * (x[1] - x[0]) or 1.0
        self._low, self._high = np.array([x[0] - pad, y[0]]), np.array([x[1] + pad, y[1]])
        width, height = self._plot
        self._text(0, height + 0.8, title, TITLE, va="bottom")
        if x_label:
            self._text(width / 2, -4.6, lettering.shortened(x_label, width, SMALL), ha="center", va="top")
        if column == 0:
            self._text(canvas.EDGE - _LEFT, height / 2, self._y_label, rotation=90, ha="left", va="center")
        self._rule((0, height), (0, 0), (width, 0))

    def _places(self, x: Any, y: Any) -> np.ndarray:
        shares = (np.column_stack([x, y]) - self._low) / (self._high - self._low)
        return np.asarray(np.clip(shares, 0, 1) * self._plot)

    def draw(self, x: Any, y: Any, **style: Any) -> None:
        self._add(self._places(x, y), **style)

    def level(self, y: float, **style: Any) -> None:
        self.draw([self._low[0], self._high[0]], [y, y], color=colours.GREY, linewidth=0.8, **style)

    def number(self, *, log: bool = False, last: float = math.inf, extra: Mapping[float, str] | None = None) -> None:
        """Ticks on both axes. With `log`, x holds logarithms. Along x they end at `last`, and `extra` ones follow."""
        low, high = self._low[0], min(self._high[0], last)
        values: list[float] = []
        if high > low:
            length = self._plot[0] * (high - low) / (self._high[0] - low)
            if log:
                low, high = np.exp([low, high])
            values = ticks.choose(low, high, length, across=True, log=log)
        along = dict(zip(np.log(values) if log else values, ticks.labels(values), strict=True))
        for value, label in {**along, **(extra or {})}.items():
            x = self._places([value], [0])[0, 0]
            self._rule((x, 0), (x, -_TICK))
            self._text(x, -_TICK - 0.6, label, ha="center", va="top")
        values = ticks.choose(self._low[1], self._high[1], self._plot[1], across=False)
        for y, label in zip(self._places(values, values)[:, 1], ticks.labels(values), strict=True):
            self._rule((0, y), (-_TICK, y))
            self._text(-_TICK - 0.5, y, label, ha="right", va="center")

    def figure(self) -> Figure:
        for style, parts in self._marks.items():
            self._ax.plot(*np.vstack(parts).T, scalex=False, scaley=False, **dict(style))
        return self._figure
