"""The outcome of `calibrate`."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..methods.registry import FOR_MEASUREMENTS
from .stored import Stored, to_csv
from .tables import curves, misses

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calibration(Stored):
    """How often each method's bands held the truth. `data` holds the score of every replicate."""

    KIND = "calibrate"
    FILES = ("coverage.csv", "coverage.png", "summary.json", "result.nc", "report.html")

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """As in coverage.csv."""
        data, parts = self.data, []
        settings = self.summary["settings"]
        levels = [(settings["level"], "", data)]
        levels += [(level, "inner_", data.sel(inner_level=level)) for level in settings["inner_levels"]]
        labels = pd.DataFrame({"experiment": "all", "variable": data["parameter"].values, "kind": "parameter"})
        for level, prefix, own in levels:
            for rows, names in (
                (curves(data), ("share_covered", "mean_width")),
                (labels, ("parameter_covered", "parameter_width")),
            ):
                if names[0] in data:
                    parts.append(self._coverage(rows, level, *(own[prefix + name].values for name in names)))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _coverage(self, labels: pd.DataFrame, level: float, shares: np.ndarray, widths: np.ndarray) -> pd.DataFrame:
        """From arrays [replicate, method, label]. Simultaneous coverage is the share that is held at all times."""
        settings = self.summary["settings"]
        row, method = np.nonzero((~np.isnan(shares)).sum(axis=0).T > 1)
        shares, methods = shares[:, method, row], self.data["method"].values[method]
        count = (~np.isnan(shares)).sum(axis=0)  # a replicate with no band for a curve has failed there
        whole, table = (shares == 1).sum(axis=0) / count, labels.loc[row, ["experiment", "variable", "kind"]]
        target = np.where(
            table["kind"] == "parameter",
            "parameter",
            np.where(np.isin(methods, FOR_MEASUREMENTS), "measurement", "trajectory"),
        )
        return table.reset_index(drop=True).assign(
            method=methods,
            target=target,
            scope=np.where(target == "trajectory", settings["scope"], "pointwise"),
            level=level,
            replicates=settings["replicates"],
            failed=settings["replicates"] - count,
            pointwise=np.nanmean(shares, axis=0),
            pointwise_se=np.nanstd(shares, axis=0, ddof=1) / np.sqrt(count),
            simultaneous=whole,
            simultaneous_se=np.sqrt(whole * (1 - whole) / count),
            mean_width=np.nanmean(widths[:, method, row], axis=0),
        )

    def plot(self, *, experiment: str | None = None, ax: Any = None) -> "Figure":
        """Coverage over time, a panel per variable. Draws on `ax` if given."""
        from .figures.coverage import coverage_figure

        return coverage_figure(self.data, self.summary, experiment, ax)

    def tables(self) -> dict[str, pd.DataFrame]:
        attempts = {name: self.data[f"attempt_{name}"].values for name in ("failure", "warnings")}
        return {
            "coverage": self.coverage,
            "misses": misses(self.data),
            "replicates": pd.DataFrame(attempts).reset_index(names="replicate"),
        }

    def _exports(self) -> dict[str, str | bytes]:
        return {"coverage.csv": to_csv(self.coverage)}

    def views(self, folder: Path, *, whole: bool) -> dict[str, str | bytes]:
        from .figures.canvas import png
        from .report.page import calibration_page

        figure = png(self.plot())
        return {
            "coverage.png": figure,
            "report.html": calibration_page(self.data, self.summary, folder, self.coverage, figure, whole=whole),
        }

    def _repr_html_(self) -> str:
        return str(self.coverage.to_html(index=False, float_format="{:.3g}".format))

    def __repr__(self) -> str:
        return f"<Calibration of {self.summary['problem']}: {self.summary['settings']['replicates']} replicates>"
