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
from . import canvas
from .layout import Trace

_ZOOM = 10  # an axis ends this many times the size of the curves away from them, if a band goes further
_LOG_ZOOM = 2.0  # likewise, in decades
_LOG_DEPTH = 1e-4  # of a curve's peak: a log axis goes lower only for data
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
        self.arrays = a = {str(name): array.values for name, array in data.data_vars.items()}
        self.levels = sorted(set(a["band_level"].tolist()), reverse=True)
        self.measured_curve = a["point_curve"][a["measurement_point"]]
        self._rule = summary["settings"]["conformal_rule"]
        self._starts = np.searchsorted(a["point_curve"], np.arange(len(a["curve_variable"]) + 1))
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
        a = self.arrays
        names = np.char.partition(a["curve_variable"][self.measured_curve].astype(str), "#")[:, 0]
        count = int(np.isfinite(a["measurement_held_out"][names == trace.variable.partition("#")[0]]).sum())
        return min(self.levels[0], highest_level(count, self._rule))

    def _note(self, label: str, kind: Any, **style: Any) -> None:
        if label not in self.legend:
            self.legend[label] = kind(label=label, **style) if kind is Patch else kind([], [], label=label, **style)

    def _fill(self, ax: Any, trace: Trace, band: np.ndarray, steady: float, width: float, **style: Any) -> None:
        time, (low, high) = self._along("time", trace.curves[0]), ax.get_ylim()
        finite, floor = np.isfinite(time), low / 10 if ax.get_yscale() == "log" else 2 * low - high
        for i, (_, lower, upper) in enumerate(np.clip(band, max(floor, self._floor(trace)), 2 * high - low)):
            same = (band[i] == band[0]).all(axis=0) & bool(i)  # where it has merged, only its first step is drawn
            shown = finite & ~(same & np.roll(same, 1) & np.roll(same, -1)) & ~np.isnan(lower)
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
                style = {"facecolor": tint(colours.SKY, 0.2), "edgecolor": colours.SKY, "linestyle": dashes}
                self._fill(ax, trace, band, steady, 14, linewidth=0.8, **style)
                self._note(f"{percent(level)}: {label}", Patch, **style)

    def draw_curve(self, ax: Any, trace: Trace, method: str, colour: str, steady: float, *, alone: bool) -> None:
        """The fan of levels and the best fits. Beside other experiments, all is in the experiment's colour."""
        time, fitted = (self._along(name, trace.curves[0]) for name in ("time", "fitted"))
        finite, ink = np.isfinite(time), "black" if alone else colour
        for i, level in enumerate(self.levels):
            share = 0.5 if len(self.levels) == 1 else 0.3 + 0.55 * i / (len(self.levels) - 1)
            if (band := self.edges(trace.curves[0], method, level)).size:
                face = tint(colour, share) if alone else (*to_rgb(colour), 0.28)
                self._fill(ax, trace, band, steady, 7, facecolor=face, edgecolor="none")
                role = (
                    "the curve" if not alone else "a hidden curve" if colour == colours.ORANGE else "a measured curve"
                )
                self._note(f"{percent(level)}: {role}", Patch, facecolor=tint(colour if alone else colours.GREY, share))
        ax.plot(time[finite], fitted[finite], color=ink, linewidth=1)
        self._note("best fit" if alone else trace.experiment, Line2D, color=ink, linewidth=1 if alone else 2)
        for centre, *_ in self.edges(trace.curves[0], method, self.levels[0])[1:]:
            ax.plot(time[finite], np.where(centre == fitted, np.nan, centre)[finite], ":", color=ink, linewidth=1)
            self._note("another fit, as good", Line2D, color="black", linewidth=1, linestyle=":")
        if not finite.all():
            ax.plot([time[0], steady], fitted[[0, -1]], "_", color=ink)

    def draw_data(self, ax: Any, trace: Trace, colour: str, steady: float) -> None:
        a, time = self.arrays, self._along("time", trace.curves[0])
        rows, end = np.isin(self.measured_curve, trace.curves), self.own(trace, "data_end")
        for side, (marker, label) in _MARKERS.items():
            if (own := rows & (a["measurement_censored"] == side)).any():
                size = 4 if side else 2.5 if rows.sum() < 200 else 0.7
                style = {"marker": marker, "linestyle": "", "fillstyle": "none" if side else "full"}
                when = np.minimum(a["time"][a["measurement_point"][own]], steady)
                ax.plot(when, a["measurement_value"][own], color=colour, markersize=size, **style)
                self._note(label, Line2D, color=colours.GREY, markersize=4, **style)
                if not side and np.isfinite(bars := a["measurement_error_bar"][own]).any():
                    ends = np.maximum(a["measurement_value"][own] + [-bars, bars], self._floor(trace))
                    ax.plot([when, when], ends, color=colour, linewidth=0.6)
                    self._note("error bar", Line2D, color=colours.GREY, marker="|", linestyle="")
        if time[0] <= end < time[np.isfinite(time)].max():
            ax.axvline(end, color=colours.GREY, linewidth=0.8, linestyle="-.")
            self._note("the data end", Line2D, color=colours.GREY, linewidth=0.8, linestyle="-.")

    def times(self, traces: Sequence[Trace]) -> np.ndarray:
        return np.unique(np.concatenate([self._along("time", trace.curves[0]) for trace in traces]))

    def name(self, trace: Trace) -> str:
        name = str(self.own(trace, "name"))
        plain = name == trace.variable or self.own(trace, "kind") != "state"
        return canvas.short(name if plain else f"{trace.variable}: {name}", 36)
