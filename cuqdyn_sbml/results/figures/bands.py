"""Figures of the bands: a panel per variable, or the methods side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...diagnostics.trust import in_doubt
from ...errors import InputError, choices
from ...methods import colours
from .. import tables
from . import canvas

_ZOOM = 4  # an axis ends this many times the curve's own size away from it, if the band goes further
_MOST_PANELS = 48  # in the overview, which shows as many experiments as fit


class Panel(NamedTuple):
    """One variable in one experiment. A table's column has a state curve and an observable curve in one."""

    experiment: str
    variable: str
    curves: list[int]


def find_panels(data: xr.Dataset, variables: str | Sequence[str] | None, experiment: str | None) -> list[Panel]:
    """The panels of one experiment; with none named, of as many as fit in a figure."""
    labels = tables.curves(data)
    wanted = [variables] if isinstance(variables, str) else variables
    for column, names in (("variable", wanted or []), ("experiment", [experiment] if experiment else [])):
        for name in set(names) - set(labels[column]):
            raise InputError(f"There is no {column} '{name}'. {choices(name, labels[column].unique())}")
    labels = labels[labels["variable"].isin(wanted)] if wanted else labels
    found: list[Panel] = []
    for name, own in labels.groupby("experiment", sort=False):
        groups = own.sort_values("hidden", kind="stable").groupby("variable", sort=False).groups
        if name == experiment or (experiment is None and (not found or len(found) + len(groups) <= _MOST_PANELS)):
            found += [Panel(name, variable, list(rows)) for variable, rows in groups.items()]
    return found


def _tint(colour: str, share: float) -> Any:
    """Solid, so that parts that overlap look no darker."""
    return tuple(1 - share * (1 - c) for c in to_rgb(colour))


class _Painter:
    def __init__(self, data: xr.Dataset, summary: Mapping[str, Any]) -> None:
        self.arrays = {str(name): array.values for name, array in data.data_vars.items()}
        self.time_label = canvas.time_label(summary["time_unit"])
        self.measured_curve = self.arrays["point_curve"][self.arrays["measurement_point"]]

    def own(self, panel: Panel, name: str) -> Any:
        return self.arrays[f"curve_{name}"][panel.curves[0]]

    def edges(self, curve: int, method: str) -> np.ndarray:
        """[branch, estimate or lower or upper, time]. Where a branch has merged, it is the first."""
        a = self.arrays
        chosen = np.ix_(a["band_method"] == method, a["point_curve"] == curve)
        stack = np.stack([a[name][chosen] for name in ("estimate", "lower", "upper")], axis=1)
        stack = stack[~np.isnan(stack).all(axis=(1, 2))]
        return np.where(np.isnan(stack), stack[:1], stack)

    def limits(self, panel: Panel, bands: list[np.ndarray]) -> tuple[float, float, bool]:
        """The range of the y axis, and whether it cuts a band off."""
        a, log = self.arrays, self.is_log(panel)
        core = np.concatenate(
            [
                a["fitted"][a["point_curve"] == panel.curves[0]],
                a["measurement_value"][np.isin(self.measured_curve, panel.curves)],
            ]
        )
        everything = np.concatenate([core, *(band.ravel() for band in bands)])
        if log:
            core, everything = np.log10(core[core > 1e-6 * np.fmax.reduce(core)]), np.log10(everything[everything > 0])
        core, everything = core[np.isfinite(core)], everything[~np.isnan(everything)]
        if not len(core):
            return 0.1, 1.0, False
        reach = 1.0 if log else _ZOOM * float(np.abs(core).max()) or 1.0
        low, high = max(everything.min(), core.min() - reach), min(everything.max(), core.max() + reach)
        cut = bool(everything.max() > high or (everything.min() < low and not log))
        pad = max(0.05 * (high - low), 2e-3 * abs(high)) or 1.0
        return (10 ** (low - pad), 10 ** (high + pad), cut) if log else (low - pad, high + pad, cut)

    def is_log(self, panel: Panel) -> bool:
        return bool(self.arrays["curve_log"][panel.curves].any())

    def draw(self, ax: Any, panel: Panel, method: str, colour: str, shared: Sequence[str] = ()) -> bool:
        """Draw on an axis that also suits the methods of `shared`. Returns whether the axis cuts this band off."""
        a = self.arrays
        time = a["time"][a["point_curve"] == panel.curves[0]]
        steady, finite = canvas.place_steady_state(ax, time), np.isfinite(time)
        outer, inner = self.edges(panel.curves[-1], "conformal"), self.edges(panel.curves[0], method)
        low, high, _ = self.limits(panel, [outer, inner, *(self.edges(panel.curves[0], m) for m in shared)])
        span = high - low
        floor = low / 10 if self.is_log(panel) else low - span
        for band, face, edge, width in (
            (outer, _tint(colours.SKY, 0.2), colours.SKY, 14),
            (inner, _tint(colour, 0.5), "none", 7),
        ):
            for _, lower, upper in np.clip(band, floor, high + span):
                ax.fill_between(
                    time[finite],
                    lower[finite],
                    upper[finite],
                    facecolor=face,
                    edgecolor=edge,
                    linestyle="--",
                    linewidth=0.8,
                )
                if not finite.all():
                    ax.vlines(steady, lower[-1], upper[-1], color=face, linewidth=width)
        fitted = a["fitted"][a["point_curve"] == panel.curves[0]]
        ax.plot(time[finite], fitted[finite], color="black", linewidth=1)
        for centre, *_ in inner[1:]:
            ax.plot(
                time[finite],
                np.where(centre == fitted, np.nan, centre)[finite],
                ":",
                color="black",
                linewidth=1,
            )
        if not finite.all():
            ax.plot([time[0], steady], fitted[[0, -1]], "_", color="black")
        if (rows := np.isin(self.measured_curve, panel.curves)).any():
            when = np.minimum(a["time"][a["measurement_point"][rows]], steady)
            ax.plot(
                when,
                a["measurement_value"][rows],
                "o",
                color=colours.GREY,
                markersize=2.5 if rows.sum() < 200 else 0.7,
            )
        ax.set_ylim(low, high)
        if self.is_log(panel):
            canvas.logarithmic(ax, "y")
        return bool(inner.size and (np.nanmax(inner) > high or (np.nanmin(inner) < low and not self.is_log(panel))))

    def name(self, panel: Panel) -> str:
        name = str(self.own(panel, "name"))
        return canvas.short(
            name if name == panel.variable or self.own(panel, "kind") != "state" else f"{panel.variable}: {name}",
            36,
        )


def _doubted(painter: _Painter, panel: Panel, method: str) -> bool:
    return method != "profile" and in_doubt(painter.own(panel, "reasons"))


def band_figure(
    data: xr.Dataset,
    summary: Mapping[str, Any],
    variables: str | Sequence[str] | None = None,
    experiment: str | None = None,
    method: str | None = None,
    given: Any = None,
) -> Figure:
    painter, found = _Painter(data, summary), find_panels(data, variables, experiment)
    methods = list(dict.fromkeys(data["band_method"].values))
    if method is not None and method not in methods:
        raise InputError(f"The result has no '{method}' bands. {choices(method, methods)}")
    total, shown = len(set(data["curve_experiment"].values)), list(dict.fromkeys(p.experiment for p in found))
    figure, axes = canvas.panels(
        len(found),
        header=0.8 + 0.15 * (len(shown) > 1),
        margins=(0.95, 1.0 + 0.15 * (len(shown) > 1)),
        given=given,
    )
    for ax, panel in zip(axes, found, strict=True):
        hidden, chosen = painter.own(panel, "hidden"), method or painter.own(panel, "recommended")
        cut = painter.draw(ax, panel, chosen, colours.ORANGE if hidden else colours.BLUE)
        facts = [
            "hidden" if hidden else "measured",
            chosen,
            "unreliable" * _doubted(painter, panel, chosen),
            "cut off" * cut,
        ]
        where = f"{canvas.short(panel.experiment, 36)}\n" * (len(shown) > 1)
        canvas.label(
            ax,
            f"{where}{painter.name(panel)}\n{', '.join(filter(None, facts))}",
            painter.time_label,
            painter.own(panel, "unit"),
        )
    if given is None:
        settings = summary["settings"]
        title = f"{summary['problem']}: {100 * settings['level']:g}% {settings['scope']} bands"
        if total > 1:
            title += f", {shown[0]}" * (len(shown) == 1) + f" ({len(shown)} of {total} experiments)" * (
                len(shown) < total and not experiment
            )
        canvas.heading(figure, title, _legend("conformal" in methods))
    return figure


def _legend(conformal: bool) -> list[Any]:
    handles = [
        Patch(facecolor=_tint(colours.BLUE, 0.5), label="band for a measured curve"),
        Patch(facecolor=_tint(colours.ORANGE, 0.5), label="band for a hidden curve"),
        Line2D([], [], color="black", linewidth=1, label="best fit"),
        Line2D([], [], color=colours.GREY, marker="o", markersize=3, linestyle="", label="data"),
    ]
    outer = Patch(
        facecolor=_tint(colours.SKY, 0.2),
        edgecolor=colours.SKY,
        linestyle="--",
        label="band for a new measurement",
    )
    return handles + [outer] * conformal


def methods_figure(data: xr.Dataset, summary: Mapping[str, Any], experiment: str) -> Figure | None:
    """A row per variable and a column per trajectory method, each row on one axis."""
    painter, found = _Painter(data, summary), find_panels(data, None, experiment)
    methods = [m for m in dict.fromkeys(data["band_method"].values) if m != "conformal"]
    if len(methods) < 2:
        return None
    figure, axes = canvas.panels(len(found) * len(methods), columns=len(methods), size=(2.4, 1.4), margins=(0.95, 1.0))
    for i, ax in enumerate(axes):
        panel, method = found[i // len(methods)], methods[i % len(methods)]
        cut = painter.draw(ax, panel, method, canvas.METHOD_COLOURS[method], methods)
        absent = not painter.edges(panel.curves[0], method).size
        facts = [
            method,
            "not computed" * absent,
            "recommended" * (method == painter.own(panel, "recommended")),
            "cut off" * cut,
        ]
        canvas.label(
            ax,
            f"{painter.name(panel)}\n{', '.join(filter(None, facts))}",
            painter.time_label,
            painter.own(panel, "unit"),
        )
    return figure
