"""What one more measurement would gain, over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import canvas


def gain_figure(candidates: pd.DataFrame, chosen: pd.DataFrame, summary: Mapping[str, Any], given: Any) -> Figure:
    """Experiments with a chosen measurement come first, as only so many get a colour of their own."""
    candidates = candidates.assign(gain=100 * (1 - candidates["width_ratio"]))
    experiments = list(dict.fromkeys([*chosen["experiment"], *candidates["experiment"]]))
    experiments = (
        experiments if len(experiments) > len(canvas.SERIES) else list(dict.fromkeys(candidates["experiment"]))
    )
    inks = dict(zip(experiments, canvas.SERIES, strict=False))
    handles = [Line2D([], [], color=ink, label=name) for name, ink in inks.items()] * (len(experiments) > 1)
    handles += [Line2D([], [], color=canvas.FAINT, label="other experiments")] * (len(experiments) > len(inks))
    handles.append(Line2D([], [], color="black", marker="o", linestyle="", label="chosen, with its rank"))
    groups = candidates.groupby("variable", sort=False)
    figure, axes = canvas.panels(len(groups), size=(3.4, 2.0), heading=True, given=given)
    for ax, (variable, rows) in zip(axes, groups, strict=True):
        steady = canvas.place_steady_state(ax, np.unique(rows["time"]))
        rows = rows.groupby(["experiment", "time"], sort=False)["gain"].max()
        for experiment, own in rows.groupby("experiment", sort=False):
            time, ink = own.index.get_level_values("time").to_numpy(), inks.get(experiment, canvas.FAINT)
            ax.plot(time[np.isfinite(time)], own[np.isfinite(time)], color=ink, zorder=2 + (experiment in inks))
            ax.plot(np.full(np.isinf(time).sum(), steady), own[np.isinf(time)], "_", color=ink)
        for place, ranks in chosen[chosen["variable"] == variable].groupby(["experiment", "time"])["rank"]:
            point = min(place[1], steady), rows[place]
            ax.plot(*point, "o", color="black", markersize=4, zorder=4, clip_on=False)
            ax.annotate(
                ", ".join(map(str, ranks)),
                point,
                xytext=(0, 4 if min(ranks) % 2 else -11),
                ha="center",
                textcoords="offset points",
                fontsize=8,
            )
        ax.set_ylim(0, max(1.15 * candidates["gain"].max(), 5))
        canvas.label(ax, canvas.short(variable, 40), canvas.time_label(summary["time_unit"]), "narrower by (%)")
    if given is None:
        canvas.heading(figure, f"What one more measurement does for {', '.join(summary['targets'])}", handles)
    return figure
