"""Each parameter's profile likelihood against the threshold."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...methods import colours
from ...region.region import OVERSHOOT, WAYPOINTS
from .. import tables
from . import canvas

_WORDS = {"both": "determined", "below": "open above", "above": "open below", "neither": "not determined"}
_NEAR = 0.2  # a vector within this share of a waypoint's cost is at it
_SAME = 1e-6
_STEPS = 12  # drawn between two vectors


def _way_out(values: np.ndarray, costs: np.ndarray, threshold: float) -> list[int]:
    """The vectors that are on the profile: the furthest at each waypoint, and the best of the furthest of all."""
    last = np.flatnonzero(values >= values.max() - _SAME * np.ptp(values))
    path = [int(last[np.argmin(costs[last])])]
    for share in reversed(WAYPOINTS):
        near = np.flatnonzero(np.abs(costs / (share * threshold) - 1) < _NEAR)
        near = near[(values[near] < values[path[0]]) & (values[near] > values[np.argmin(costs)])]
        if len(near) and share * threshold < costs[path[0]]:
            path.insert(0, int(near[np.argmax(values[near])]))
    return path


def _profile(values: np.ndarray, costs: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """One branch. Between its vectors it is drawn straight in the root of the cost, as a parabola is."""
    path = [*_way_out(-values, costs, threshold)[::-1], int(np.argmin(costs)), *_way_out(values, costs, threshold)]
    along = np.linspace(0, len(path) - 1, _STEPS * (len(path) - 1) + 1)
    x, root = (np.interp(along, np.arange(len(path)), a[path]) for a in (values, np.sqrt(costs - costs.min())))
    return x, root**2 + costs.min()


def profile_figure(data: xr.Dataset) -> Figure | None:
    table = tables.parameters(data)
    if "region_estimate" not in data or not (table["method"] == "profile").any():
        return None
    threshold, costs = float(data["parameter_threshold"]), np.maximum(data["region_cost"].values, 0.0)
    figure, axes = canvas.panels(len(table), columns=min(len(table), 5), size=(1.7, 1.0), margins=(0.65, 0.75))
    inside = costs <= (1 + 2 * OVERSHOOT) * threshold
    for ax, row, values in zip(axes, table.itertuples(), data["region_estimate"].values.T, strict=True):
        log = bool(row.log or (values[inside].min() > 0 and np.ptp(np.log10(values[inside])) > 1))
        colour = colours.BLUE if row.confined == "both" else colours.RED
        for branch in np.unique(data["region_branch"].values[inside]):
            own = inside & (data["region_branch"].values == branch)
            x, y = _profile(np.log(values[own]) if log else values[own], costs[own], threshold)
            ax.plot(np.exp(x) if log else x, y, ".-", markevery=_STEPS, markersize=4, color=colour, linewidth=1.3)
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
