"""The outcome of `design`."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing
from .stored import Stored, columns, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HELPS = 0.03  # a set that narrows the targets by a smaller share is not worth measuring
_STAYS = 0.5  # a wrong branch that is this likely to stay is not told apart


def _when(time: float, count: int, unit: str) -> str:
    if np.isinf(time):
        words = "steady state"
    elif unit:
        words = f"{time:.4g} {unit}"
    else:
        words = f"time {time:.4g}"
    return f"{words} ({count} times)" if count > 1 else words


class Design(Stored):
    """The measurements to make next. `summary["advice"]` says so in a sentence."""

    KIND = "design"
    FILES = ("design.csv", "design.png", "summary.json", "result.nc", "report.html")

    def __init__(self, data: xr.Dataset, summary: dict[str, Any]) -> None:
        super().__init__(data, summary)
        self.summary.setdefault("helps", bool(self.table["width_ratio"].iloc[-1] < 1 - _HELPS))
        if "advice" not in summary:
            self.summary["advice"] = " ".join(filter(None, (self._what_to_measure(), self._about_branches())))

    @cached_property
    def table(self) -> pd.DataFrame:
        """As in design.csv."""
        rows = self._candidates().iloc[self.data["rank_candidate"].values]
        rows = rows.assign(rank=np.arange(len(rows)) + 1, width_ratio=self.data["width_ratio"].values.mean(axis=1))
        return rows[["rank", "experiment", "variable", "time", "sigma", "width_ratio"]].reset_index(drop=True)

    def _candidates(self) -> pd.DataFrame:
        return columns(self.data, "candidate_", "candidate")

    def _what_to_measure(self) -> str:
        table, targets, unit = self.table, listing(self.summary["targets"]), self.summary["time_unit"]
        if not self.summary["helps"]:
            measurable = listing(dict.fromkeys(self.data["candidate_variable"].values))
            return (
                f"Nothing that can be measured helps: {len(table)} more measurement(s) of {measurable} would narrow "
                f"{targets} by under {_HELPS:.0%}. Try another variable with --measure, or another experiment with "
                "--scenario or --until."
            )
        several, parts = len(set(self.data["candidate_experiment"].values)) > 1, []
        for (experiment, variable), rows in table.groupby(["experiment", "variable"], sort=False):
            times = [_when(time, count, unit) for time, count in rows["time"].value_counts().sort_index().items()]
            part = f"{variable} at {listing(times)}"
            parts.append(f"{part} in {experiment}" if several else part)
        ratio = table["width_ratio"].iloc[-1]
        gain = f"That should narrow {targets} to {ratio:.0%} of today's width."
        return f"Measure {'; and '.join(parts)}. {gain} {self.summary['how']}"

    def _about_branches(self) -> str:
        stays = float(self.data["rank_wrong_branch"].values[-1])
        if np.isnan(stays):
            return ""
        fits = f"The data allow {self.summary['branches']} separate fits"
        if stays > _STAYS:
            return f"{fits}, which this will not tell apart: for that, --measure a state on which they differ."
        return f"{fits}, and this has a chance of {min(1 - stays, 0.99):.0%} to leave only the right one."

    def plot(self, *, ax: Any = None) -> "Figure":
        """The gain from one measurement over time, a panel per variable. Draws on `ax` if given."""
        from .figures.design import gain_figure

        return gain_figure(self._candidates(), self.table, self.summary, ax)

    def tables(self) -> dict[str, pd.DataFrame]:
        by_target = self.data["width_ratio"].to_pandas().set_axis(self.table["rank"]).reset_index()
        return {
            "design": self.table,
            "by target": by_target,
            "candidates": self._candidates(),
        }

    def _exports(self) -> dict[str, str | bytes]:
        return {"design.csv": to_csv(self.table)}

    def views(self, folder: Path, *, whole: bool) -> dict[str, str | bytes]:
        from .figures.canvas import png
        from .report.page import design_page

        figure = png(self.plot())
        return {
            "design.png": figure,
            "report.html": design_page(self.data, self.summary, folder, self.tables(), figure),
        }

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False, float_format="{:.3g}".format))

    def __repr__(self) -> str:
        return f"<Design for {self.summary['problem']}: {self.summary['advice']}>"
