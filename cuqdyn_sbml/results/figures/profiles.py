"""Each parameter's profile likelihood against the threshold."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...methods import colours
from ...region.region import WAYPOINTS
from .. import tables
from . import canvas
from .names import parameter_names_and_units
from .sheet import Sheet, by_sheet

_WORDS = {"both": "determined", "below": "open above", "above": "open below", "neither": "not determined"}
_NEAR = 0.2  # a vector within this share of a waypoint's cost is at it
_SAME = 1e-6
_STEPS = 12  # drawn between two vectors
_CLOSED: dict[str, Any] = {"color": colours.BLUE, "linewidth": 1.2}
_OPEN: dict[str, Any] = {"color": colours.RED, "linewidth": 1.2, "linestyle": (0, (4, 1))}
_BEST: dict[str, Any] = {"color": "black", "marker": "o", "linestyle": "", "markersize": 3}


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


def _state(row: Any) -> str:
    if row.method != "profile":
        return "not finished"
    return "separate ranges" if row.parts > 1 and row.confined == "both" else _WORDS[row.confined]


def profile_figures(data: xr.Dataset) -> Iterator[Figure]:
    table = tables.parameters(data)
    if "region_estimate" not in data or not (table["method"] == "profile").any():
        return
    table["parts"] = [len(ranges) for ranges in tables.parameter_ranges(data)]
    threshold, inside = float(data["parameter_threshold"]), tables.in_profiles(data)
    branches, costs = data["region_branch"].values[inside], np.maximum(data["region_cost"].values[inside], 0.0)
    names, units = parameter_names_and_units(data)
    for plots in by_sheet(list(zip(table.itertuples(), data["region_estimate"].values[inside].T, strict=True))):
        sheet, drawn = Sheet([(names[row.parameter], _state(row)) for row, _ in plots], "cost above the best"), {}
        for row, natural in plots:
            log = bool(row.log or (natural.min() > 0 and np.ptp(np.log10(natural)) > 1))
            values, best = (np.log(natural), np.log(row.estimate)) if log else (natural, row.estimate)
            sheet.cell(units[row.parameter], (values.min(), values.max()), (-0.08 * threshold, 1.15 * threshold))
            label, style = ("profile", _CLOSED) if row.confined == "both" else ("profile with an open side", _OPEN)
            drawn[label] = style
            for own in (branches == branch for branch in np.unique(branches)):
                x, y = _profile(values[own], costs[own], threshold)
                sheet.draw(x, y, **style)
                sheet.draw(x[::_STEPS], y[::_STEPS], color=style["color"], marker=".", linestyle="", markersize=3)
            sheet.draw([best], [0], **_BEST)
            sheet.level(threshold, linestyle=":")
            sheet.number(log=log)
        drawn |= {"best fit": _BEST, "threshold": {"color": colours.GREY, "linewidth": 0.8, "linestyle": ":"}}
        figure, handles = sheet.figure(), [Line2D([], [], label=label, **style) for label, style in drawn.items()]
        canvas.explain(figure, "Profile likelihood of each parameter", handles)
        yield figure
