"""Draws the bands, the fit and the data of one variable in one experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...methods import colours
from ...methods.conformal import highest_level
from .canvas import Pen
from .layout import Trace

_ZOOM = 10  # an axis ends this many times the size of the curves away from them, if a band goes further
_LOG_ZOOM = 2.0  # likewise, in decades
_LOG_DEPTH = 1e-4  # of a curve's peak: a log axis goes lower only for data
_OPACITY = 0.25  # of bands that may lie over each other
_DATA = "#222222"  # dark enough to stand out from any band in grey
_MANY_POINTS = 200  # are drawn smaller
_MARKERS = {
    0: ("o", "data"),
    -1: ("v", "below the detection limit"),
    1: ("^", "above the detection limit"),
    2: ("d", "within a range"),
}


def tint(colour: str, share: float) -> Any:
    return tuple(1 - share * (1 - c) for c in to_rgb(colour))


def percent(level: float) -> str:
    return f"{100 * level:.3g}%"


class Painter:
    """`legend` gains an entry for every kind of mark that is drawn."""

    def __init__(self, data: xr.Dataset, summary: Mapping[str, Any]) -> None:
        self.arrays = arrays = {str(name): array.values for name, array in data.data_vars.items()}
        self.levels = sorted(set(arrays["band_level"].tolist()), reverse=True)
        self.measured_curve = arrays["point_curve"][arrays["measurement_point"]]
        self._rule = summary["settings"]["conformal_rule"]
        self._starts = np.searchsorted(arrays["point_curve"], np.arange(len(arrays["curve_variable"]) + 1))
        self.legend: dict[str, Any] = {}

    def own(self, trace: Trace, name: str) -> Any:
        return self.arrays[f"curve_{name}"][trace.curves[0]]

    def _along(self, name: str, curve: int) -> np.ndarray:
        return self.arrays[name][..., self._starts[curve] : self._starts[curve + 1]]

    def edges(self, curve: int, method: str, level: float) -> np.ndarray:
        """[branch, estimate or lower or upper, time]. Where a branch has merged, it is the first."""
        chosen = (self.arrays["band_method"] == method) & (self.arrays["band_level"] == level)
        stack = np.stack([self._along(name, curve)[chosen] for name in ("estimate", "lower", "upper")], axis=1)
        stack = stack[~np.isnan(stack).all(axis=(1, 2))]
        return np.where(np.isnan(stack), stack[:1], stack)

    def _values(self, trace: Trace) -> np.ndarray:
        return np.asarray(self.arrays["measurement_value"][np.isin(self.measured_curve, trace.curves)])

    def _floor(self, trace: Trace) -> float:
        """A concentration is not drawn below zero, unless the fit or the data go there."""
        fitted = self._along("fitted", trace.curves[0])
        positive = np.nanmin(fitted, initial=0.0) >= -1e-6 * np.nanmax(fitted, initial=0.0)
        return float(self._values(trace).min(initial=0.0)) if self.own(trace, "species") and positive else -np.inf

    def limits(self, traces: Sequence[Trace], methods: Sequence[str], *, log: bool) -> tuple[float, float, bool]:
        """The range of the y axis, which holds every branch, and whether it cuts a trajectory band off."""
        core, inner, outer = [], [], []
        for trace, method in zip(traces, methods, strict=True):
            band, floor = self.edges(trace.curves[0], method, self.levels[0]), self._floor(trace)
            curves = np.append(self._along("fitted", trace.curves[0]), band[:, 0])
            core += [curves[curves > _LOG_DEPTH * np.fmax.reduce(curves)] if log else curves, self._values(trace)]
            inner.append(np.maximum(band.ravel(), floor))
            for name in ("conformal", "predictive"):
                outer.append(np.maximum(self.edges(trace.curves[-1], name, self.levels[0]).ravel(), floor))
        joined = [np.concatenate(parts) for parts in (core, inner, outer)]
        centre, bands, rest = (a[np.isfinite(a)] for a in ([np.log10(a[a > 0]) for a in joined] if log else joined))
        if not len(centre):
            return 0.1, 1.0, False
        reach = _LOG_ZOOM if log else _ZOOM * float(np.abs(centre).max()) or 1.0
        everything = np.concatenate([centre, bands, rest])
        low = max(everything.min(), centre.min() - (0.5 if log else reach))
        high = min(everything.max(), centre.max() + reach)
        cut = bool((bands > high).any() or ((bands < low).any() and not log))
        pad = max(0.05 * (high - low), 2e-3 * abs(high)) or 1.0
        return (10 ** (low - pad), 10 ** (high + pad), cut) if log else (low - pad, high + pad, cut)

    def _conformal_level(self, trace: Trace) -> float:
        """Few residuals cannot carry the level that was asked for."""
        names = np.char.partition(self.arrays["curve_variable"][self.measured_curve].astype(str), "#")[:, 0]
        count = int(np.isfinite(self.arrays["measurement_held_out"][names == trace.variable.partition("#")[0]]).sum())
        return min(self.levels[0], highest_level(count, self._rule))

    def _note(self, label: str, kind: Any, **style: Any) -> None:
        if label not in self.legend:
            self.legend[label] = kind(label=label, **style) if kind is Patch else kind([], [], label=label, **style)

    def _fill(self, ax: Any, trace: Trace, band: np.ndarray, steady: float, width: float, **style: Any) -> None:
        time, (low, high) = self._along("time", trace.curves[0]), ax.get_ylim()
        finite, floor = np.isfinite(time), low / 10 if ax.get_yscale() == "log" else 2 * low - high
        for i, (_, lower, upper) in enumerate(np.clip(band, max(floor, self._floor(trace)), 2 * high - low)):
            shown = finite & ~np.isnan(lower)
            if i > 0:  # where it has merged, only its first step is drawn
                same = (band[i] == band[0]).all(axis=0)
                shown &= ~(same & np.roll(same, 1) & np.roll(same, -1))
            ax.fill_between(np.where(finite, time, 0), lower, upper, shown, **style)
            if not finite.all():
                ax.vlines(steady, lower[-1], upper[-1], color=style["facecolor"], linewidth=width)

    def draw_measurement_bands(self, ax: Any, trace: Trace, steady: float) -> None:
        for method, dashes, label in (
            ("conformal", "--", "a new measurement"),
            ("predictive", ":", "a new measurement beyond the data"),
        ):
            if (band := self.edges(trace.curves[-1], method, self.levels[0])).size:
                level = self._conformal_level(trace) if method == "conformal" else self.levels[0]
                style = {"facecolor": tint(colours.SKY, 0.16), "edgecolor": colours.BLUE, "linestyle": dashes}
                self._fill(ax, trace, band, steady, 12, linewidth=0.5, **style)
                self._note(f"{percent(level)}: {label}", Patch, linewidth=0.5, **style)

    def role(self, trace: Trace) -> str:
        if self.own(trace, "kind") == "derived":
            return "derived"
        return "hidden" if self.own(trace, "hidden") else "measured"

    def draw_band(self, ax: Any, trace: Trace, method: str, pen: Pen | None, steady: float) -> None:
        """The fan of levels. Beside other experiments, it is in the colour of the experiment's `pen`."""
        role = self.role(trace)
        for i, level in enumerate(self.levels):
            share = 0.55 if len(self.levels) == 1 else 0.35 + 0.5 * i / (len(self.levels) - 1)
            if not (band := self.edges(trace.curves[0], method, level)).size:
                continue
            if pen is None:
                face = tint(colours.BLUE if role == "measured" else colours.ORANGE, share)
                self._note(f"{percent(level)}: a {role} curve", Patch, facecolor=face)
            else:
                face = (*to_rgb(pen.colour), _OPACITY)
                self._note(f"{percent(level)}: the curve", Patch, facecolor=tint(colours.GREY, share))
            self._fill(ax, trace, band, steady, 6, facecolor=face, edgecolor="none")

    def draw_fits(self, ax: Any, trace: Trace, method: str, pen: Pen | None, steady: float) -> None:
        time, fitted = (self._along(name, trace.curves[0]) for name in ("time", "fitted"))
        finite = np.isfinite(time)
        ink, dashes = ("black", "-") if pen is None else (pen.colour, pen.dashes)
        ax.plot(time[finite], fitted[finite], color=ink, linestyle=dashes, linewidth=0.9)
        self._note("best fit" if pen is None else trace.experiment, Line2D, color=ink, linestyle=dashes, linewidth=0.9)
        for centre, *_ in self.edges(trace.curves[0], method, self.levels[0])[1:]:
            ax.plot(time[finite], np.where(centre == fitted, np.nan, centre)[finite], ":", color=ink, linewidth=0.9)
            self._note("another fit, as good", Line2D, color="black", linewidth=0.9, linestyle=":")
        if not finite.all():
            ax.plot([time[0], steady], fitted[[0, -1]], "_", color=ink)

    def draw_data(self, ax: Any, trace: Trace, pen: Pen | None, steady: float) -> None:
        arrays, time = self.arrays, self._along("time", trace.curves[0])
        rows, end = np.isin(self.measured_curve, trace.curves), self.own(trace, "data_end")
        colour = _DATA if pen is None else pen.colour
        for side, (marker, label) in _MARKERS.items():
            if not (own := rows & (arrays["measurement_censored"] == side)).any():
                continue
            when = np.minimum(arrays["time"][arrays["measurement_point"][own]], steady)
            values, style = arrays["measurement_value"][own], {"marker": marker, "linestyle": ""}
            if side:
                style["fillstyle"] = "none"
                ax.plot(when, values, color=colour, markersize=3.5, markeredgewidth=0.6, **style)
                self._note(label, Line2D, color=_DATA, markersize=3.5, markeredgewidth=0.6, **style)
                continue
            self._note(label, Line2D, color=_DATA, markersize=2.5, **style)
            if pen is not None:
                style["marker"] = pen.marker
                self.legend[trace.experiment].set(marker=pen.marker, markersize=3)
            size = 2.8 if rows.sum() < _MANY_POINTS else 1.2
            ax.plot(when, values, color=colour, markersize=size, markeredgewidth=0, **style)
            if np.isfinite(bars := arrays["measurement_error_bar"][own]).any():
                ends = np.maximum([values - bars, values + bars], self._floor(trace))
                ax.plot([when, when], ends, color=colour, linewidth=0.6)
                self._note("error bar", Line2D, color=_DATA, marker="|", linestyle="")
        if time[0] <= end < time[np.isfinite(time)].max():
            ax.axvline(end, color=colours.GREY, linewidth=0.5)
            self._note(
                "the data end", Line2D, color=colours.GREY, marker="|", markersize=9, markeredgewidth=0.5, linestyle=""
            )

    def times(self, traces: Sequence[Trace]) -> np.ndarray:
        return np.unique(np.concatenate([self._along("time", trace.curves[0]) for trace in traces]))
