"""Figures of the bands: a panel per variable, and the methods' widths side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...diagnostics.trust import in_doubt
from ...errors import InputError, choices, listing
from ...methods import colours
from ...methods.registry import FOR_MEASUREMENTS, METHODS
from .. import tables
from . import canvas, lettering, ticks
from .layout import Trace, find_panels
from .names import readable_unit, variable_names
from .painter import Painter, percent

_MOST_COMPARED = 60  # variables
_MARKERS = "osD^v"
_ROW, _LONGEST_NAME, _BELOW = 4.0, 32.0, 10.0  # mm, in the figure of widths
_LONG_LABELS = {"profile": "profile likelihood", "fim": "Fisher information (FIM)"}


class _Panel(NamedTuple):
    traces: list[Trace]
    methods: list[str]  # by trace; empty where there is no band for the curve
    log: bool
    limits: tuple[float, float]
    caveat: str


def _plan(painter: Painter, traces: list[Trace], method: str | None, log: bool | None) -> _Panel:
    methods = [method or painter.own(trace, "recommended") for trace in traces]
    if log is None:
        log = bool(painter.arrays["curve_log"][traces[0].curves].any())
    low, high, cut = painter.limits(traces, methods, log=log)
    caveats = []
    if methods[0] not in ("", "profile") and in_doubt(painter.own(traces[0], "reasons")):
        caveats.append("unreliable")
    if cut:
        caveats.append("cut off")
    return _Panel(traces, methods, log, (low, high), f"(band {', '.join(caveats)})" if caveats else "")


def _draw(painter: Painter, ax: Any, panel: _Panel, pens: Mapping[str, canvas.Pen]) -> None:
    steady = ticks.place_steady_state(ax, painter.times(panel.traces))
    ax.set_ylim(*panel.limits)
    if panel.log:
        ticks.number(ax.yaxis, log=True)
    for trace, method in zip(panel.traces[::-1], panel.methods[::-1], strict=True):  # scenarios lie underneath
        pen = pens.get(trace.experiment)
        if pen is None:
            painter.draw_measurement_bands(ax, trace, steady)
        painter.draw_band(ax, trace, method, pen, steady)
        painter.draw_fits(ax, trace, method, pen, steady)
        painter.draw_data(ax, trace, pen, steady)


def _caption(painter: Painter, panels: Sequence[_Panel], names: Mapping[str, str]) -> str:
    """Which method made the bands, and which variables have no data of their own."""
    by_method: dict[str, dict[str, None]] = {}
    by_role: dict[str, dict[str, None]] = {}
    for panel in panels:
        name = names[panel.traces[0].variable]
        by_role.setdefault(painter.role(panel.traces[0]), {})[name] = None
        if panel.methods[0] in METHODS and panel.methods[0] not in FOR_MEASUREMENTS:
            by_method.setdefault(_LONG_LABELS.get(panel.methods[0], METHODS[panel.methods[0]].label), {})[name] = None
    sentences = []
    if by_method:
        *rarer, commonest = sorted(by_method, key=lambda label: len(by_method[label]))
        exceptions = "".join(f"; {label} for {listing(by_method[label])}" for label in rarer)
        sentences.append(f"Bands for the curves: {commonest}{exceptions}.")
    for role, words in (("hidden", "Not measured"), ("derived", "Derived")):
        if role in by_role:
            sentences.append(f"{words}: {listing(by_role[role])}.")
    return " ".join(sentences)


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
    shown = list(dict.fromkeys(trace.experiment for traces in found for trace in traces))
    pens = dict(zip(shown, canvas.PENS, strict=False)) if overlay and len(shown) > 1 else {}
    panels, names, titles = [_plan(painter, traces, method, log) for traces in found], variable_names(data), []
    by_experiment = len(shown) > 1 and not pens
    for panel in panels:
        place = panel.traces[0].experiment if by_experiment else ""
        titles.append([names[panel.traces[0].variable], place, panel.caveat])
    figure, axes = canvas.panels(titles, given, group=len(panels) // len(shown) if by_experiment else 1)
    for ax, panel in zip(axes, panels, strict=True):
        _draw(painter, ax, panel, pens)
        canvas.label(ax, canvas.time_label(summary["time_unit"]), readable_unit(painter.own(panel.traces[0], "unit")))
    if given is None:
        levels, total = ", ".join(map(percent, painter.levels[::-1])), len(set(data["curve_experiment"].values))
        heading = f"{summary['problem']}: {levels} {summary['settings']['scope']} bands"
        if total > 1 and len(shown) == 1:
            heading += f", {shown[0]}"
        if len(shown) < total and not experiment:
            heading += f" ({len(shown)} of {total} experiments)"
        order = sorted(painter.legend, key=lambda label: ([*pens, label].index(label), "%:" not in label))
        canvas.explain(figure, heading, [painter.legend[label] for label in order], _caption(painter, panels, names))
    return figure


def widths_figure(data: xr.Dataset) -> Figure | None:
    """A row per variable: each trajectory method's mean width over the recommended one's."""
    table = tables.variables(data).query("mean_width > 0").head(_MOST_COMPARED)
    widths = tables.mean_widths(data).drop(columns=FOR_MEASUREMENTS, errors="ignore")
    if widths.shape[1] < 2 or not len(table):
        return None
    ratios = widths.loc[table["variable"]].div(table["mean_width"].to_numpy(), axis=0).clip(1e-3, 1e6)
    names = variable_names(data)
    labels = [lettering.shortened(names[variable], _LONGEST_NAME, lettering.SMALL) for variable in table["variable"]]
    left = max(lettering.width(label, lettering.SMALL) for label in labels) + 3 * canvas.EDGE
    height = _ROW * (len(table) + 1)
    figure = canvas.blank(canvas.ONE_COLUMN, _BELOW + height + canvas.EDGE)
    ax = canvas.add_axes(figure, left, _BELOW, canvas.ONE_COLUMN - left - 3 * canvas.EDGE, height)
    ax.axvline(1, color=colours.FAINT, linewidth=1)
    handles = []
    for method, marker in zip(ratios, _MARKERS, strict=False):
        style: dict[str, Any] = {
            "marker": marker,
            "linestyle": "",
            "color": METHODS[method].colour,
            "fillstyle": "none",
            "markersize": 4.5,
        }
        ax.plot(ratios[method], np.arange(len(table)), **style)
        handles.append(Line2D([], [], label=METHODS[method].label, **style))
    ax.set_xlim(min(ratios.min(axis=None), 0.8) / 1.1, max(ratios.max(axis=None), 1.25) * 1.1)
    ticks.number(ax.xaxis, log=True)
    ax.set_yticks(range(len(table)), labels, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    canvas.label(ax, "ratio of mean widths")
    canvas.explain(figure, "Each band's width over the recommended one's", handles)
    return figure
