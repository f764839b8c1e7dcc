"""Many small plots on one pair of axes. Real axes take ten times as long each, which adds up for a large model."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...methods import colours
from . import canvas

_COLUMNS = 5
_PLOT = np.array([1.8, 1.0])  # inches
_CELL = _PLOT + np.array([0.55, 0.7])
_CORNER = np.array([0.4, 0.27])  # of the plot within its cell
_LABEL_GAP = 0.3  # of the plot's width


class Sheet:
    """Call `cell` for each plot in turn, then `draw` and `ticks` within it, and at last `figure`."""

    def __init__(self, count: int) -> None:
        self._columns = min(max(count, 2), _COLUMNS)
        self._rows = math.ceil(count / self._columns)
        size = _CELL * (self._columns, self._rows)
        self._figure = canvas.blank(*size)
        self._ax = self._figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]), frameon=False)
        self._ax.set_axis_off()
        self._marks: dict[tuple[tuple[str, Any], ...], list[np.ndarray]] = defaultdict(list)
        self._count = 0

    def _text(self, place: np.ndarray, text: str, size: int = 8, **style: Any) -> None:
        self._ax.text(place[0], place[1], text, fontsize=size, parse_math=False, **style)

    def cell(self, title: str, x: tuple[float, float], y: tuple[float, float]) -> None:
        row, column = divmod(self._count, self._columns)
        pad = 0.05 * (x[1] - x[0]) or 1.0
        self._origin, self._count = _CELL * (column, self._rows - 1 - row) + _CORNER, self._count + 1
        self._low, self._high = np.array([x[0] - pad, y[0]]), np.array([x[1] + pad, y[1]])
        self._text(self._origin + np.array([0, _PLOT[1] + 0.05]), title, 9, va="bottom")
        self.draw([self._low[0], self._low[0], self._high[0]], [y[1], y[0], y[0]], color="black", linewidth=0.8)

    def _inches(self, x: Any, y: Any) -> np.ndarray:
        shares = (np.column_stack([x, y]) - self._low) / (self._high - self._low)
        return np.asarray(self._origin + np.clip(shares, 0, 1) * _PLOT)

    def draw(self, x: Any, y: Any, **style: Any) -> None:
        self._marks[tuple(style.items())] += [self._inches(x, y), np.full((1, 2), np.nan)]

    def level(self, y: float, **style: Any) -> None:
        self.draw([self._low[0], self._high[0]], [y, y], color=colours.GREY, linewidth=0.8, **style)

    def ticks(self, x: Mapping[float, str], y: Mapping[float, str]) -> None:
        """Labels along x that would run into an earlier one are left out."""
        taken: list[float] = []
        for value, label in x.items():
            (place,) = self._inches([value], self._low[1:])
            if all(abs(place[0] - other) > _LABEL_GAP * _PLOT[0] for other in taken):
                taken.append(place[0])
                self.draw([value], self._low[1:], marker="|", linestyle="", color="black", markersize=4)
                self._text(place - np.array([0, 0.06]), label, ha="center", va="top")
        for value, label in y.items():
            self._text(self._inches(self._low[:1], [value])[0] - np.array([0.04, 0]), label, ha="right", va="center")

    def figure(self) -> Figure:
        for style, parts in self._marks.items():
            self._ax.plot(*np.vstack(parts).T, scalex=False, scaley=False, **dict(style))
        return self._figure
