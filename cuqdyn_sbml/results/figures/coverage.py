"""Coverage over time, from a calibration."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...errors import listing
from ...methods import colours
from ...methods.registry import METHODS
from . import canvas, ticks
from .layout import find_panels
from .names import variable_names

_CONTROL = "loo_only"
_LEAST_RANGE = 0.15  # that the axis shows below the level
_FEWEST_FOR_A_LINE = 3  # times; fewer get markers
_CHANCE = "#e8e8e8"


def _styles(methods: list[str]) -> dict[str, dict[str, Any]]:
    """The recommended band comes first. Each method has its own dashes, so that grey tells them apart."""
    styles: dict[str, dict[str, Any]] = {}
    if "auto" in methods:
        styles["auto"] = {"label": "recommended", "color": "black", "linewidth": 1.6, "zorder": 3}
    for pen, method in zip(itertools.cycle(canvas.PENS), (METHODS[m] for m in methods if m in METHODS)):
        styles[method.name] = {"label": method.label, "color": method.colour, "linestyle": pen.dashes, "linewidth": 1}
    if _CONTROL in methods:
        label = "control, mostly below the axis"
        styles[_CONTROL] = {"label": label, "color": colours.GREY, "linestyle": ":", "linewidth": 1}
    return styles


def coverage_figure(data: xr.Dataset, summary: Mapping[str, Any], experiment: str | None, given: Any) -> Figure:
    """The axis suits the real methods, and not the control."""
    traces = [trace for (trace,) in find_panels(data, None, experiment, numbers=True)]
    names, several = variable_names(data), len(set(data["curve_experiment"].values)) > 1
    figure, axes = canvas.panels([[names[t.variable], t.experiment if several else ""] for t in traces], given)
    methods, level = data["method"].values.tolist(), summary["settings"]["level"]
    styles = _styles(methods)
    error = 2 * np.sqrt(level * (1 - level) / data.sizes["replicate"])
    for ax, trace in zip(axes, traces, strict=True):
        ax.axhspan(level - error, level + error, color=_CHANCE)
        lowest = level - max(_LEAST_RANGE, 1.5 * error)
        for curve in trace.curves:
            own = data["point_curve"].values == curve
            time = data["time"].values[own]
            time = np.minimum(time, ticks.place_steady_state(ax, time))
            for method, shares in zip(methods, data["coverage_over_time"].values[:, own], strict=True):
                scored = ~np.isnan(shares)
                marker = "o" if scored.sum() < _FEWEST_FOR_A_LINE else ""
                ax.plot(time[scored], shares[scored], marker=marker, markersize=3, **styles[method])
                if method != _CONTROL:
                    lowest = min(lowest, shares[scored].min(initial=1.0) - 0.02)
        ax.set_ylim(max(lowest, 0.0), 1.01)
        canvas.label(ax, canvas.time_label(summary["time_unit"]), "coverage")
    if given is None:
        handles = [Line2D([], [], **style) for style in styles.values()]
        handles.append(Line2D([], [], color=_CHANCE, linewidth=6, label="the level \u00b1 2 standard errors"))
        heading = f"{summary['problem']}: coverage of {100 * level:g}% bands in {data.sizes['replicate']} replicates"
        hidden = dict.fromkeys(names[t.variable] for t in traces if data["curve_hidden"].values[t.curves[0]])
        canvas.explain(figure, heading, handles, f"Not measured: {listing(hidden)}." if hidden else "")
    return figure
