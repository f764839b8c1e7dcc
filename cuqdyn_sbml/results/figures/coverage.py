"""Coverage over time, from a calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import canvas
from .bands import find_panels

_STYLES = {"auto": "-", "conformal": "-", "loo_only": ":"}


def coverage_figure(data: xr.Dataset, summary: Mapping[str, Any], experiment: str | None, given: Any) -> Figure:
    found, level = find_panels(data, None, experiment), summary["settings"]["level"]
    several = len(set(data["curve_experiment"].values)) > 1
    figure, axes = canvas.panels(len(found), header=0.95, margins=(0.95, 1.0), given=given)
    methods = list(data["method"].values)
    styles: dict[str, dict[str, Any]] = {
        m: {"color": canvas.METHOD_COLOURS[m], "linestyle": _STYLES.get(m, "--"), "linewidth": 1.2} for m in methods
    }
    error = 2 * np.sqrt(level * (1 - level) / data.sizes["replicate"])
    for ax, panel in zip(axes, found, strict=True):
        ax.axhspan(level - error, level + error, color="#e8e8e8")
        for curve in panel.curves:
            own = data["point_curve"].values == curve
            time = data["time"].values[own]
            time = np.minimum(time, canvas.place_steady_state(ax, time))
            for method, shares in zip(methods, data["coverage_over_time"].values[:, own], strict=True):
                scored = ~np.isnan(shares)
                ax.plot(time[scored], shares[scored], marker="o" if scored.sum() < 3 else "", **styles[method])
        ax.set_ylim(0, 1.03)
        role = "hidden" if data["curve_hidden"].values[panel.curves[0]] else "measured"
        where = f", {canvas.short(panel.experiment, 26)}" * several
        canvas.label(
            ax,
            f"{canvas.short(data['curve_name'].values[panel.curves[0]], 36)}\n{role}{where}",
            canvas.time_label(summary["time_unit"]),
            "coverage",
        )
    if given is None:
        handles = [Line2D([], [], label=m, **styles[m]) for m in methods]
        handles.append(Line2D([], [], color="#e8e8e8", linewidth=7, label="the level \u00b1 2 standard errors"))
        canvas.heading(
            figure,
            f"{summary['problem']}: coverage of {100 * level:g}% bands in {data.sizes['replicate']} replicates",
            handles,
        )
    return figure
