"""Figures about the fit: parameters, correlations, singular values, held-out residuals and the search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...methods import colours
from .. import tables
from . import canvas

_MOST_LABELS = 40  # parameters named along a correlation matrix


def parameter_figure(data: xr.Dataset) -> Figure:
    """Each estimate and its interval, as a position between its bounds on its own scale."""
    table = tables.parameters(data)
    figure, (ax,) = canvas.panels(1, size=(4.5, 0.2 * len(table) + 0.2), margins=(2.6, 0.9))
    values = table[["lower_bound", "lower", "estimate", "upper", "upper_bound"]].to_numpy(dtype=float)
    log = table["log"].to_numpy()[:, None]
    values = np.where(log, np.log(np.where(log, values, 1.0)), values)
    reach = 2 * (values[:, 3] - values[:, 1]) + 1e-12  # stands in for a bound that is infinite
    low, high = (
        np.where(np.isfinite(values[:, 0]), values[:, 0], values[:, 1] - reach),
        np.where(np.isfinite(values[:, 4]), values[:, 4], values[:, 3] + reach),
    )
    position, rows = (values.T - low) / (high - low), np.arange(len(table))
    inks = np.where(table["at_bound"], colours.RED, colours.BLUE)
    ax.hlines(rows, 0, 1, color="#e4e4e4", linewidth=1)
    ax.hlines(rows, position[1], position[3], color=inks, linewidth=3, alpha=0.5)
    ax.scatter(position[2], rows, c=inks, s=16, zorder=3)
    ax.set_yticks(rows, [canvas.short(name, 32) for name in table["parameter"]])
    ax.set_xticks([0, 1], ["lower bound", "upper bound"])
    ax.set_ylim(len(table) - 0.5, -0.5)
    canvas.label(ax, "Estimates and intervals within their bounds")
    return figure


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
    figure, axes = canvas.panels(len(groups), size=(2.6, 1.3))
    for ax, (name, rows) in zip(axes, groups, strict=True):
        time = rows["time"].to_numpy()
        steady = canvas.place_steady_state(ax, np.append(min(time.min(), 0.0), time))
        ax.axhline(0, color=colours.GREY, linewidth=0.8)
        ax.plot(
            np.minimum(time, steady),
            rows["held_out"],
            "o",
            color=colours.BLUE,
            markersize=2.5 if len(rows) < 500 else 0.5,
        )
        canvas.label(ax, canvas.short(name, 36), canvas.time_label(summary["time_unit"]), "residual / noise")
    return figure
