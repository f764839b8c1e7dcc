"""Figures of the bands: a panel per variable, and the methods' widths side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...diagnostics.trust import in_doubt
from ...errors import InputError, choices
from ...methods import colours
from ...methods.registry import FOR_MEASUREMENTS, METHODS
from .. import tables
from . import canvas
from .layout import Trace, find_panels
from .painter import Painter, percent

_MOST_COMPARED = 60  # variables
_MARKERS = "osD^v"


def _draw_panel(
    painter: Painter, ax: Any, traces: list[Trace], method: str | None, inks: Mapping[str, str], log: bool | None
) -> str:
    """Returns what the title says of the band."""
    first, methods = traces[0], [method or painter.own(trace, "recommended") for trace in traces]
    log = bool(painter.arrays["curve_log"][first.curves].any()) if log is None else log
    low, high, cut = painter.limits(traces, methods, log=log)
    steady, unseen = canvas.place_steady_state(ax, painter.times(traces)), painter.own(first, "hidden")
    ax.set_ylim(low, high)
    if log:
        canvas.logarithmic(ax, "y")
    derived = painter.own(first, "kind") == "derived"
    for trace, own in zip(traces[::-1], methods[::-1], strict=True):  # scenarios lie under what they repeat
        if not inks:
            painter.draw_measurement_bands(ax, trace, steady)
        colour = inks.get(trace.experiment, colours.ORANGE if unseen or derived else colours.BLUE)
        painter.draw_curve(ax, trace, own, colour, steady, alone=not inks)
        painter.draw_data(ax, trace, inks.get(trace.experiment, colours.GREY), steady)
    doubted = methods[0] != "profile" and in_doubt(painter.own(first, "reasons"))
    role = "derived" if derived else "hidden" if unseen else "measured"
    return ", ".join(filter(None, [role, methods[0], "unreliable" * doubted, "cut off" * cut]))


def band_figure(
    data: xr.Dataset,
    summary: Mapping[str, Any],
    variables: str | Sequence[str] | None = None,
    experiment: str | None = None,
    *,
    method: str | None = None,
    given: Any = None,
    overlay: bool = False,
    log: bool | None = None,
) -> Figure:
    painter, found = Painter(data, summary), find_panels(data, variables, experiment, overlay=overlay)
    methods = list(dict.fromkeys(data["band_method"].values))
    if method is not None and method not in methods:
        raise InputError(f"The result has no '{method}' bands. {choices(method, methods)}")
    total, shown = (
        len(set(data["curve_experiment"].values)),
        list(dict.fromkeys(t.experiment for p in found for t in p)),
    )
    inks = dict(zip(shown, canvas.SERIES, strict=False)) if overlay and len(shown) > 1 else {}
    named = len(shown) > 1 and not inks
    figure, axes = canvas.panels(len(found), margins=(0.95, 1.0 + 0.15 * named), heading=True, given=given)
    for ax, traces in zip(axes, found, strict=True):
        facts, first = _draw_panel(painter, ax, traces, method, inks, log), traces[0]
        title = f"{canvas.short(first.experiment, 36)}\n" * named + f"{painter.name(first)}\n{facts}"
        canvas.label(ax, title, canvas.time_label(summary["time_unit"]), painter.own(first, "unit"))
    if given is None:
        levels = ", ".join(map(percent, painter.levels[::-1]))
        title = f"{summary['problem']}: {levels} {summary['settings']['scope']} bands"
        title += f", {shown[0]}" * (total > 1 == len(shown))
        title += f" ({len(shown)} of {total} experiments)" * (len(shown) < total and not experiment)
        order = sorted(painter.legend, key=lambda label: ([*inks, label].index(label), "%:" not in label))
        canvas.heading(figure, title, [painter.legend[label] for label in order])
    return figure


def widths_figure(data: xr.Dataset) -> Figure | None:
    """A row per variable: each trajectory method's mean width over the recommended one's."""
    table = tables.variables(data).query("mean_width > 0").head(_MOST_COMPARED)
    widths = tables.mean_widths(data).drop(columns=FOR_MEASUREMENTS, errors="ignore")
    if widths.shape[1] < 2 or not len(table):
        return None
    ratios = widths.loc[table["variable"]].div(table["mean_width"].to_numpy(), axis=0).clip(1e-3, 1e6)
    figure, (ax,) = canvas.panels(1, size=(4.5, 0.22 * len(table) + 0.2), margins=(2.6, 0.9), heading=True)
    ax.axvline(1, color=canvas.FAINT, linewidth=1)
    handles = []
    for method, marker in zip(ratios, _MARKERS, strict=False):
        style: dict[str, Any] = {
            "marker": marker,
            "linestyle": "",
            "color": METHODS[method].colour,
            "fillstyle": "none",
        }
        ax.plot(ratios[method], np.arange(len(table)), **style)
        handles.append(Line2D([], [], label=METHODS[method].label, **style))
    ax.set_xlim(min(ratios.min(axis=None), 0.8) / 1.1, max(ratios.max(axis=None), 1.25) * 1.1)
    canvas.logarithmic(ax, "x")
    ax.set_yticks(range(len(table)), [canvas.short(name, 32) for name in table["variable"]])
    ax.set_ylim(len(table) - 0.5, -0.5)
    canvas.label(ax, "", "mean width over the recommended band's")
    canvas.heading(figure, "How wide each method's band is", handles)
    return figure
