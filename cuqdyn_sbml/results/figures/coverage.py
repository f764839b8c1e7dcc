"""Coverage over time, from a calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import canvas
from .layout import find_panels

_STYLES: dict[str, dict[str, Any]] = {
    "auto": {"linestyle": "-", "linewidth": 2.0, "zorder": 3},
    "conformal": {"linestyle": "-"},
    "loo_only": {"linestyle": ":"},
}
_LABELS = {"auto": "recommended", "loo_only": "control, mostly below the axis"}
_LEAST_RANGE = 0.15  # that the axis shows below the level


def coverage_figure(data: xr.Dataset, summary: Mapping[str, Any], experiment: str | None, given: Any) -> Figure:
    """The axis suits the real methods, and not the control."""
    found, level = find_panels(data, None, experiment, numbers=True), summary["settings"]["level"]
    several = len(set(data["curve_experiment"].values)) > 1
    figure, axes = canvas.panels(len(found), margins=(0.95, 1.0), heading=True, given=given)
    methods = list(data["method"].values)
    styles: dict[str, dict[str, Any]] = {
        m: {"color": canvas.METHOD_COLOURS[m], "linestyle": "--", "linewidth": 1.0} | _STYLES.get(m, {})
        for m in methods
    }
    error = 2 * np.sqrt(level * (1 - level) / data.sizes["replicate"])
    for ax, (trace,) in zip(axes, found, strict=True):
        ax.axhspan(level - error, level + error, color="#e8e8e8")
        lowest = level - max(_LEAST_RANGE, 1.5 * error)
        for curve in trace.curves:
            own = data["point_curve"].values == curve
            time = data["time"].values[own]
            time = np.minimum(time, canvas.place_steady_state(ax, time))
            for method, shares in zip(methods, data["coverage_over_time"].values[:, own], strict=True):
                scored = ~np.isnan(shares)
                ax.plot(time[scored], shares[scored], marker="o" if scored.sum() < 3 else "", **styles[method])
                lowest = lowest if method == "loo_only" else min(lowest, shares[scored].min(initial=1.0) - 0.02)
        ax.set_ylim(max(lowest, 0.0), 1.01)
        kind, name = (data[f"curve_{column}"].values[trace.curves[0]] for column in ("kind", "name"))
        role = "derived" if kind in ("derived", "number") else "measured"
        role = "hidden" if data["curve_hidden"].values[trace.curves[0]] else role
        where = f", {canvas.short(trace.experiment, 26)}" * several
        canvas.label(
            ax, f"{canvas.short(name, 36)}\n{role}{where}", canvas.time_label(summary["time_unit"]), "coverage"
        )
    if given is None:
        handles = [
            Line2D([], [], label=_LABELS.get(m, m), **styles[m]) for m in sorted(methods, key=lambda m: m != "auto")
        ]
        handles.append(Line2D([], [], color="#e8e8e8", linewidth=7, label="the level \u00b1 2 standard errors"))
        title = f"{summary['problem']}: coverage of {100 * level:g}% bands in {data.sizes['replicate']} replicates"
        canvas.heading(figure, title, handles)
    return figure
