"""The backtest: withheld values, and the bands that predicted them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...estimation.backtest import FORECAST
from ...methods import colours
from .. import tables
from . import canvas, ticks
from .names import variable_names, variable_units

_MOST_PANELS = 6
_SPREAD = 0.012  # of the time span: between the bars of successive origins
_MARGIN = 0.6  # of the values' range, beyond which a bar is cut off
_BAR: dict[str, Any] = {"color": colours.SKY, "linewidth": 1.5}
_EARLIER: dict[str, Any] = {
    "color": colours.GREY,
    "marker": "o",
    "linestyle": "",
    "markersize": 2.5,
    "fillstyle": "none",
    "markeredgewidth": 0.5,
}
_HELD: dict[str, Any] = {"color": "black", "marker": "o", "linestyle": "", "markersize": 2.5}
_MISSED: dict[str, Any] = {"color": colours.RED, "marker": "x", "linestyle": "", "markersize": 5}


def _draw(ax: Any, withheld: pd.DataFrame, measured: pd.DataFrame, is_forecast: bool) -> None:
    steady = ticks.place_steady_state(ax, np.append(0.0, measured["time"]))
    times, all_times = (np.minimum(table["time"].to_numpy(), steady) for table in (withheld, measured))
    shift = np.zeros(len(times))
    if is_forecast:
        shift = (withheld["trial"] - withheld["trial"].mean()).to_numpy() * _SPREAD * np.ptp(all_times)
    margin = _MARGIN * (np.ptp(measured["value"]) or abs(measured["value"].iloc[0]) or 1.0)
    low = max(min(withheld["lower"].min(), measured["value"].min()), measured["value"].min() - margin)
    high = min(max(withheld["upper"].max(), measured["value"].max()), measured["value"].max() + margin)
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    ax.vlines(
        times + shift, withheld["lower"].clip(lower=low - margin), withheld["upper"].clip(upper=high + margin), **_BAR
    )
    ax.plot(all_times, measured["value"], **_EARLIER)
    missed = withheld["score"].abs().to_numpy() > 1
    ax.plot(times[~missed], withheld["value"][~missed], **_HELD)
    ax.plot((times + shift)[missed], withheld["value"][missed], **_MISSED)


def backtest_figure(data: xr.Dataset, summary: Mapping[str, Any]) -> Figure | None:
    """A panel for each kind of backtest and curve: those with the worst misses, if there are many."""
    if "withheld_score" not in data:
        return None
    groups = list(tables.withheld(data).groupby(["kind", "experiment", "variable"], sort=False))
    worst = np.argsort([-rows["score"].abs().max() for _, rows in groups], kind="stable")[:_MOST_PANELS]
    measured = tables.measurements(data).groupby(["experiment", "variable"])
    shown = [groups[i] for i in np.sort(worst)]
    names, units, several = variable_names(data), variable_units(data), len(set(data["curve_experiment"].values)) > 1
    titles = [
        [
            f"{names[variable]}, {experiment}" if several else names[variable],
            "from earlier times" if kind == FORECAST else "from other experiments",
        ]
        for (kind, experiment, variable), _ in shown
    ]
    figure, axes = canvas.panels(titles)
    for ax, ((kind, experiment, variable), rows) in zip(axes, shown, strict=True):
        _draw(ax, rows, measured.get_group((experiment, variable)), kind == FORECAST)
        canvas.label(ax, canvas.time_label(summary["time_unit"]), units[variable])
    styles = {
        "predicted band": _BAR,
        "withheld and held": _HELD,
        "withheld and missed": _MISSED,
        "other data": _EARLIER,
    }
    heading = "Backtest" if len(shown) == len(groups) else f"Backtest: the {len(shown)} worst of {len(groups)} curves"
    canvas.explain(figure, heading, [Line2D([], [], label=label, **style) for label, style in styles.items()])
    return figure
