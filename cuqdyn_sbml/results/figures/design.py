"""What one more measurement would gain, over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...methods import colours
from . import canvas, lettering, ticks

_OTHERS = canvas.Pen(colours.FAINT, "-", "o")
_LEAST_RANGE = 5  # per cent, that the axis shows


def gain_figure(candidates: pd.DataFrame, chosen: pd.DataFrame, summary: Mapping[str, Any], given: Any) -> Figure:
    """Experiments with a chosen measurement come first, as only so many get a colour of their own."""
    candidates = candidates.assign(gain=100 * (1 - candidates["width_ratio"]))
    experiments = list(dict.fromkeys([*chosen["experiment"], *candidates["experiment"]]))
    if len(experiments) <= len(canvas.PENS):
        experiments = list(dict.fromkeys(candidates["experiment"]))
    pens, handles = dict(zip(experiments, canvas.PENS, strict=False)), []
    if len(experiments) > 1:
        handles += [Line2D([], [], color=pen.colour, linestyle=pen.dashes, label=name) for name, pen in pens.items()]
    if len(experiments) > len(pens):
        handles.append(Line2D([], [], color=_OTHERS.colour, label="other experiments"))
    handles.append(Line2D([], [], color="black", marker="o", markersize=4, linestyle="", label="chosen, with its rank"))
    groups = candidates.groupby("variable", sort=False)
    figure, axes = canvas.panels([[variable] for variable, _ in groups], given)
    for ax, (variable, rows) in zip(axes, groups, strict=True):
        steady = ticks.place_steady_state(ax, np.unique(rows["time"]))
        gains = rows.groupby(["experiment", "time"], sort=False)["gain"].max()
        for experiment, own in gains.groupby("experiment", sort=False):
            time, pen = own.index.get_level_values("time").to_numpy(), pens.get(experiment, _OTHERS)
            finite, style = np.isfinite(time), {"color": pen.colour, "zorder": 3 if experiment in pens else 2}
            ax.plot(time[finite], own[finite], linestyle=pen.dashes, linewidth=1.2, **style)
            ax.plot(np.full((~finite).sum(), steady), own[~finite], pen.marker, markersize=3, **style)
        for place, ranks in chosen[chosen["variable"] == variable].groupby(["experiment", "time"])["rank"]:
            point = min(place[1], steady), gains[place]
            ax.plot(*point, "o", color="black", markersize=4, zorder=4, clip_on=False)
            ax.annotate(
                ", ".join(map(str, ranks)),
                point,
                xytext=(0, 4 if min(ranks) % 2 else -11),
                ha="center",
                textcoords="offset points",
                fontsize=lettering.SMALL,
            )
        ax.set_ylim(0, max(1.15 * candidates["gain"].max(), _LEAST_RANGE))
        canvas.label(ax, canvas.time_label(summary["time_unit"]), "narrower by (%)")
    if given is None:
        canvas.explain(figure, f"What one more measurement does for {', '.join(summary['targets'])}", handles)
    return figure
