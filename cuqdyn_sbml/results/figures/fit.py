"""Figures about the fit: parameters, correlations, singular values, held-out residuals and the search."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...methods import colours
from .. import tables
from . import canvas, lettering, ticks
from .lettering import SMALL
from .names import parameter_names_and_units, variable_names
from .sheet import Sheet, by_sheet

_MANY_POINTS = 500  # are drawn smaller
_LONGEST_NAME = 24.0  # mm, along a correlation matrix
_NUMBERS_ROOM = 10.0  # mm, where its parameters are numbered instead
_COLOUR_BAR = 14.0  # mm, with its numbers
_LARGEST_SQUARE = 14.0  # mm, for one correlation
_STRONG = 0.5  # a correlation from which its sign is marked, as grey does not show it
_LEAST_SINGULAR_VALUE = 1e-12  # that is drawn


def _matrix_figure(matrix: np.ndarray, names: list[str], source: str) -> Figure:
    """One column wide if the names fit that, and else two. With still more parameters, they are numbered."""
    margin = max(lettering.width(name, SMALL) for name in names) + 3 * canvas.EDGE
    needed = margin + len(names) * lettering.line_height(SMALL) + _COLOUR_BAR
    width, named = (
        canvas.ONE_COLUMN if needed <= canvas.ONE_COLUMN else canvas.TWO_COLUMNS,
        needed <= canvas.TWO_COLUMNS,
    )
    if not named:
        margin = _NUMBERS_ROOM
    side = min(width - margin - _COLOUR_BAR, max(len(names), 3) * _LARGEST_SQUARE)
    figure, places = canvas.blank(width, margin + side + canvas.EDGE), np.arange(len(names)) + 1
    ax = canvas.add_axes(figure, margin, margin, side, side)
    image = ax.pcolormesh(places, places, matrix, cmap="PuOr_r", vmin=-1, vmax=1)
    ax.invert_yaxis()
    if named:
        ax.set_xticks(places, names, rotation=90, parse_math=False)
        ax.set_yticks(places, names, parse_math=False)
        ax.plot(*np.argwhere(matrix < -_STRONG).T + 1, "_", color="white", markersize=4)
    else:
        canvas.label(ax, "parameter, in the table's order")
    bar = canvas.add_axes(figure, margin + side + 3, margin, 2.5, side)
    figure.colorbar(image, cax=bar, ticks=[-1, -0.5, 0, 0.5, 1])
    caption = f"A dash marks a correlation below \u2212{_STRONG}." if named else ""
    canvas.explain(figure, f"Correlations of the parameters: {source}", caption=caption)
    return figure


def correlation_figures(data: xr.Dataset) -> Iterator[Figure]:
    names = [lettering.shortened(name, _LONGEST_NAME, SMALL) for name in parameter_names_and_units(data)[0].values()]
    yield _matrix_figure(tables.correlation(data), names, "FIM")
    if "loo_correlation" in data:
        yield _matrix_figure(data["loo_correlation"].values, names, "leave-one-out")


def search_figure(data: xr.Dataset) -> Figure:
    """The singular values, and the waterfall of the search."""
    costs = np.sort(data["start_cost"].values)
    ends = np.maximum(costs[np.isfinite(costs)], 0) + 1
    about_starts = "Where the starts ended"
    if len(ends) < len(costs):
        about_starts += f" ({len(costs) - len(ends)} failed)"
    figure, (left, right) = canvas.panels([["Singular values (\u00d7 marks a weak direction)"], [about_starts]])
    values, weak = np.maximum(data["singular_value"].values, _LEAST_SINGULAR_VALUE), data["weak"].values
    for chosen, colour, marker in ((~weak, colours.BLUE, "o"), (weak, colours.RED, "x")):
        left.plot(np.flatnonzero(chosen) + 1, values[chosen], marker, color=colour, markersize=3)
    left.set_ylim(values.min() / 2, values.max() * 2)
    canvas.label(left, "direction", "singular value")
    right.plot(np.arange(len(ends)) + 1, ends, "o", color=colours.BLUE, markersize=2.5)
    right.set_ylim(0.8, max(ends.max(initial=1) * 1.5, 10))
    canvas.label(right, "start, best first", "1 + cost above the best")
    for ax, count in ((left, len(values)), (right, len(ends))):
        ticks.number(ax.yaxis, log=True)
        ax.set_xticks(np.unique(np.linspace(1, max(count, 1), 5).round()))
    return figure


def residual_figures(data: xr.Dataset, summary: Mapping[str, Any]) -> Iterator[Figure]:
    if "measurement_held_out" not in data:
        return
    names, time_label = variable_names(data), canvas.time_label(summary["time_unit"])
    point: dict[str, Any] = {"color": colours.BLUE, "marker": "o", "linestyle": ""}
    for plots in by_sheet(list(tables.measurements(data).groupby("variable", sort=False))):
        sheet = Sheet([[names[variable]] for variable, _ in plots], "noise levels")
        for _, rows in plots:
            time = rows["time"].to_numpy()
            reach = 1.05 * math.ceil(np.fmax(rows["held_out"].abs().replace(np.inf, np.nan).max(), 2))
            first, last = time[np.isfinite(time)].min(initial=0.0), time[np.isfinite(time)].max(initial=0.0)
            steady = last + 0.45 * (last - first or 1.0)
            sheet.cell(time_label, (first, min(time.max(), steady)), (-reach, reach))
            sheet.level(0)
            size = 2 if len(rows) < _MANY_POINTS else 0.5
            sheet.draw(np.minimum(time, steady), rows["held_out"], markersize=size, **point)
            if np.isinf(time).any():
                sheet.number(last=last if last > first else -math.inf, extra={steady: ticks.STEADY})
            else:
                sheet.number()
        handle = Line2D([], [], label="a value, less its prediction from the other data", markersize=2, **point)
        figure = sheet.figure()
        canvas.explain(figure, "Held-out residuals", [handle])
        yield figure
