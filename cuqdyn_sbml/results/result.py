"""The outcome of `run`."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from . import tables
from .stored import Stored, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Stored):
    """Bands, parameters and warnings. `data` holds everything as labelled arrays, `summary` the rest."""

    KIND = "run"
    FILES = (
        "bands.csv", "parameters.csv", "summary.json", "result.nc", "bands.png", "report.html",
        "fitted_model.xml", "fitted_parameters.tsv",
    )  # fmt: skip

    @classmethod
    def files(cls, with_numbers: bool) -> tuple[str, ...]:
        return (*cls.FILES, "derived.csv") if with_numbers else cls.FILES

    def __init__(self, data: xr.Dataset, summary: dict[str, Any]) -> None:
        if "observables" not in summary:  # for readers of summary.json alone
            summary = summary | {
                "observables": tables.observables(data).to_dict("records"),
                "variables": tables.variables(data).to_dict("records"),
            }
        if "intervals" not in summary:
            summary = summary | {"intervals": tables.intervals(data).to_dict("records")}
        super().__init__(data, summary)

    @cached_property
    def bands(self) -> pd.DataFrame:
        """As in bands.csv."""
        return tables.bands(self.data)

    @cached_property
    def derived(self) -> pd.DataFrame:
        """As in derived.csv."""
        return tables.derived(self.data)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """As in parameters.csv."""
        return tables.parameters_and_spreads(self.data)[tables.PARAMETER_COLUMNS]

    def plot(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        experiment: str | None = None,
        method: str | None = None,
        ax: Any = None,
        overlay: bool = False,
        log: bool | None = None,
    ) -> "Figure":
        """A panel per variable, with the recommended bands or those of `method`. Draws on `ax` if given.

        `overlay` puts up to six experiments into each panel. `log` sets the y axis, which otherwise follows the noise.
        """
        from .figures.bands import band_figure

        return band_figure(
            self.data, self.summary, variables, experiment, method=method, given=ax, overlay=overlay, log=log
        )

    def overview(self, *, log: bool | None = None) -> "Figure":
        from .figures.canvas import PENS

        return self.plot(overlay=len(set(self.data["curve_experiment"].values)) <= len(PENS), log=log)

    def tables(self) -> dict[str, pd.DataFrame]:
        data = self.data
        found = {
            "bands": self.bands,
            "parameters": tables.parameters_and_spreads(data),
            "variables": tables.variables(data),
            "observables": tables.observables(data),
            "measurements": tables.measurements(data),
            "covariance": pd.concat([self.parameters["parameter"], tables.by_parameter(data, "covariance")], axis=1),
            "optima": pd.concat(
                [data["optimum_cost"].to_series(), tables.by_parameter(data, "optimum_estimate")], axis=1
            ),
        }
        if len(self.derived):
            found["derived"] = self.derived
        if "withheld_score" in data:
            found["backtest"] = tables.withheld(data)
        if "loo_estimate" in data:
            found["folds"] = pd.concat([tables.folds(data), tables.by_parameter(data, "loo_estimate")], axis=1)
        if "abc_estimate" in data:
            found |= {
                "abc parameters": tables.compared_parameters(data),
                "abc bands": tables.compared_bands(data),
            }
        return found

    def _exports(self) -> dict[str, str | bytes]:
        return {
            "bands.csv": to_csv(self.bands),
            "parameters.csv": to_csv(self.parameters),
            "fitted_model.xml": self.data.attrs["fitted_sbml"],
            "fitted_parameters.tsv": self.data.attrs["petab_parameters"],
        } | ({"derived.csv": to_csv(self.derived)} if len(self.derived) else {})

    def views(self, folder: Path, *, whole: bool) -> dict[str, str | bytes]:
        from .figures.canvas import png
        from .report.page import run_page

        overview = png(self.overview())
        return {"bands.png": overview, "report.html": run_page(self.data, self.summary, folder, overview, whole=whole)}

    def _repr_html_(self) -> str:
        from .figures.canvas import png
        from .report.page import run_excerpt

        return run_excerpt(self.data, self.summary, png(self.overview()))

    def __repr__(self) -> str:
        codes = ", ".join(dict.fromkeys(w.code for w in self.warnings)) or "none"
        return f"<Result of {self.summary['problem']}: nllh {self.summary['nllh']:.4f}; warnings: {codes}>"
