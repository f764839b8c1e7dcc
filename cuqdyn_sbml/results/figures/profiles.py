"""Each parameter's profile likelihood against the threshold."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...methods import colours
from ...region.region import WAYPOINTS
from .. import tables
from . import canvas
from .sheet import Sheet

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
    sheet, inside = Sheet(len(table)), tables.in_profiles(data)
    branches, costs = data["region_branch"].values[inside], costs[inside]
    table["split"] = np.array([len(ranges) > 1 for ranges in tables.parameter_ranges(data)]) & (
        table["confined"] == "both"
    )
    for row, natural in zip(table.itertuples(), data["region_estimate"].values[inside].T, strict=True):
        log = bool(row.log or (natural.min() > 0 and np.ptp(np.log10(natural)) > 1))
        marks = np.array([natural.min(), natural.max(), row.estimate])
        values, places = (np.log(a) if log else a for a in (natural, marks))
        state = (
            ("separate ranges" if row.split else _WORDS[row.confined]) if row.method == "profile" else "not finished"
        )
        sheet.cell(
            f"{canvas.short(row.parameter, 26)}\n{state}", (places[0], places[1]), (-0.08 * threshold, 1.15 * threshold)
        )
        colour = colours.BLUE if row.confined == "both" else colours.RED
        for own in (branches == branch for branch in np.unique(branches)):
            x, y = _profile(values[own], costs[own], threshold)
            sheet.draw(x, y, color=colour, linewidth=1.3)
            sheet.draw(x[::_STEPS], y[::_STEPS], color=colour, marker=".", linestyle="", markersize=4)
        sheet.draw(places[2:], [0], color="black", marker="o", linestyle="", markersize=3)
        sheet.level(threshold, linestyle="--")
        sheet.ticks(
            {place: f"{mark:.3g}" for place, mark in zip(places, marks, strict=True)}, {threshold: f"{threshold:.2g}"}
        )
    return sheet.figure()
