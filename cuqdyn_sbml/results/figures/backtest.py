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
from . import canvas

_MOST_PANELS = 6
_SPREAD = 0.012  # of the time span: between the bars of successive origins
_MARGIN = 0.6  # of the values' range, beyond which a bar is cut off
_BAR: dict[str, Any] = {"color": colours.SKY, "linewidth": 2}
_EARLIER: dict[str, Any] = {"color": colours.GREY, "marker": ".", "linestyle": "", "markersize": 4}
_HELD: dict[str, Any] = {"color": "black", "marker": "o", "linestyle": "", "markersize": 3.5}
_MISSED: dict[str, Any] = {"color": colours.RED, "marker": "x", "linestyle": "", "markersize": 6}


def _draw(ax: Any, withheld: pd.DataFrame, measured: pd.DataFrame, is_forecast: bool) -> None:
    steady = canvas.place_steady_state(ax, np.append(0.0, measured["time"]))
    times, all_times = (np.minimum(table["time"].to_numpy(), steady) for table in (withheld, measured))
    shift = (
        (withheld["trial"] - withheld["trial"].mean()).to_numpy() * _SPREAD * np.ptp(all_times) if is_forecast else 0
    )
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
    figure, axes = canvas.panels(len(worst), heading=True)
    for ax, i in zip(axes, np.sort(worst).tolist(), strict=True):
        (kind, experiment, variable), rows = groups[i]
        _draw(ax, rows, measured.get_group((experiment, variable)), kind == FORECAST)
        source = "forecast from earlier times" if kind == FORECAST else "from the other experiments"
        title = f"{canvas.short(variable, 20)}, {canvas.short(experiment, 20)}\n{source}"
        canvas.label(ax, title, canvas.time_label(summary["time_unit"]))
    styles = {
        "predicted band": _BAR,
        "withheld and held": _HELD,
        "withheld and missed": _MISSED,
        "other data": _EARLIER,
    }
    shown = "" if len(worst) == len(groups) else f": the {len(worst)} worst of {len(groups)} curves"
    canvas.heading(
        figure, f"Backtest{shown}", [Line2D([], [], label=label, **style) for label, style in styles.items()]
    )
    return figure
