"""Each parameter's profile likelihood against the threshold."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...methods import colours
from .. import tables
from . import canvas

_WORDS = {"both": "determined", "below": "open above", "above": "open below", "neither": "not determined"}
_STEPS = 12  # drawn between two vectors


def _front(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The vectors that no other beats both in value and in cost, from the best outwards."""
    order = np.argsort(-values, kind="stable")
    return order[costs[order] <= np.minimum.accumulate(costs[order])][::-1]


def _profile(values: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower envelope of one branch. Between vectors it is drawn straight in the root of the cost: as a parabola."""
    path = np.concatenate([_front(-values, costs)[::-1], _front(values, costs)])
    along = np.linspace(0, len(path) - 1, _STEPS * (len(path) - 1) + 1)
    x, root = (np.interp(along, np.arange(len(path)), a[path]) for a in (values, np.sqrt(costs - costs.min())))
    return x, root**2 + costs.min()


def profile_figure(data: xr.Dataset) -> Figure | None:
    table = tables.parameters(data)
    if "region_estimate" not in data or not (table["method"] == "profile").any():
        return None
    threshold, costs = float(data["parameter_threshold"]), np.maximum(data["region_cost"].values, 0.0)
    figure, axes = canvas.panels(len(table), columns=min(len(table), 5), size=(1.7, 1.0), margins=(0.65, 0.75))
    inside = costs <= 1.05 * threshold
    for ax, row, values in zip(axes, table.itertuples(), data["region_estimate"].values.T, strict=True):
        log = bool(row.log or (values[inside].min() > 0 and np.ptp(np.log10(values[inside])) > 1))
        colour = colours.BLUE if row.confined == "both" else colours.RED
        for branch in np.unique(data["region_branch"].values[inside]):
            own = inside & (data["region_branch"].values == branch)
            x, y = _profile(np.log(values[own]) if log else values[own], costs[own])
            ax.plot(np.exp(x) if log else x, y, color=colour, linewidth=1.3)
        ax.plot(row.estimate, 0, "o", color="black", markersize=3)
        ax.axhline(threshold, color=colours.GREY, linewidth=0.8, linestyle="--")
        ax.set_ylim(-0.08 * threshold, 1.15 * threshold)
        ax.set_yticks([0, round(threshold, 1)])
        ax.locator_params(axis="x", nbins=2)
        if log:
            canvas.logarithmic(ax, "x", most=3)
        state = _WORDS[row.confined] if row.method == "profile" else "not finished"
        canvas.label(ax, f"{canvas.short(row.parameter, 24)}\n{state}")
    return figure
