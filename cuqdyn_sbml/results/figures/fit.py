"""Figures about the fit: parameters, correlations, singular values, held-out residuals and the search."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...methods import colours
from .. import tables
from . import canvas
from .sheet import Sheet

_MANY_POINTS = 500  # are drawn smaller
_MOST_LABELS = 40  # parameters named along a correlation matrix


def correlation_figure(data: xr.Dataset) -> Figure:
    matrices = {"FIM": tables.correlation(data)}
    if "loo_correlation" in data:
        matrices["leave-one-out"] = data["loo_correlation"].values
    names = [canvas.short(name, 20) for name in data["parameter"].values]
    named = len(names) <= _MOST_LABELS
    side, room = float(np.clip(0.14 * len(names), 1.8, 5.0)), 0.075 * max(map(len, names)) * named
    figure, axes = canvas.panels(len(matrices), size=(side, side), margins=(0.9 + room, 1.0 + room))
    for ax, (title, matrix) in zip(axes, matrices.items(), strict=True):
        image = ax.pcolormesh(np.arange(len(names)), np.arange(len(names)), matrix, cmap="PuOr_r", vmin=-1, vmax=1)
        ax.invert_yaxis()
        if named:
            ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
            ax.set_yticks(range(len(names)), names, fontsize=7)
        canvas.label(ax, f"Correlation: {title}", "" if named else "parameter, in the table's order")
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + 0.6, height)
    for ax in axes:
        box = ax.get_position()
        ax.set_position((box.x0 * width / (width + 0.6), box.y0, box.width * width / (width + 0.6), box.height))
    bar = figure.add_axes(((width - 0.15) / (width + 0.6), box.y0, 0.12 / width, box.height))
    figure.colorbar(image, cax=bar, ticks=[-1, 0, 1]).ax.tick_params(labelsize=8)
    return figure


def search_figure(data: xr.Dataset) -> Figure:
    """The singular values, and the waterfall of the search."""
    figure, (left, right) = canvas.panels(2, size=(3.2, 2.0))
    values, weak = np.maximum(data["singular_value"].values, 1e-12), data["weak"].values
    for chosen, colour, marker in ((~weak, colours.BLUE, "o"), (weak, colours.RED, "x")):
        left.plot(np.flatnonzero(chosen) + 1, values[chosen], marker, color=colour, markersize=4)
    left.set_ylim(values.min() / 2, values.max() * 2)
    canvas.label(left, "Singular values (\u00d7 weak)", "direction")
    costs = np.sort(data["start_cost"].values)
    ends = np.maximum(costs[np.isfinite(costs)], 0) + 1
    right.plot(np.arange(len(ends)) + 1, ends, "o", color=colours.BLUE, markersize=3)
    right.set_ylim(0.8, max(ends.max(initial=1) * 1.5, 10))
    failed = f" ({len(costs) - len(ends)} failed)" * (len(ends) < len(costs))
    canvas.label(right, f"Where the {len(costs)} starts ended{failed}", "start, best first", "1 + cost above the best")
    for ax, count in ((left, len(values)), (right, len(ends))):
        canvas.logarithmic(ax, "y")
        ax.set_xticks(np.unique(np.linspace(1, max(count, 1), 4).round()))
    return figure


def residual_figure(data: xr.Dataset, summary: Mapping[str, Any]) -> Figure | None:
    if "measurement_held_out" not in data:
        return None
    groups = tables.measurements(data).groupby("variable", sort=False)
    sheet, unit = Sheet(len(groups)), summary["time_unit"]
    for name, rows in groups:
        time, reach = (
            rows["time"].to_numpy(),
            math.ceil(np.fmax(rows["held_out"].abs().replace(np.inf, np.nan).max(), 2)),
        )
        first, last = (time[np.isfinite(time)].min(initial=0.0), time[np.isfinite(time)].max(initial=0.0))
        steady = last + 0.4 * (last - first or 1.0)
        sheet.cell(canvas.short(name, 26), (first, min(time.max(), steady)), (-1.05 * reach, 1.05 * reach))
        sheet.level(0)
        size = 2.5 if len(rows) < _MANY_POINTS else 0.5
        sheet.draw(
            np.minimum(time, steady), rows["held_out"], color=colours.BLUE, marker="o", linestyle="", markersize=size
        )
        ends = {steady: "steady"} if np.isinf(time).any() else {}
        sheet.ticks(
            ends | {last: f"{last:.4g} {unit}", first: f"{first:.4g}"}, {y: f"{y:+.3g}" for y in (-reach, reach)}
        )
    return sheet.figure()
