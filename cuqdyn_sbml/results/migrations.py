"""Results of earlier format versions, brought up to the present one as they are opened."""

from typing import Any

import numpy as np
import xarray as xr

from ..diagnostics.diagnostic import Diagnostic, verdict
from ..diagnostics.trust import in_doubt
from ..methods.edges import BOUND_OF, DATA, UNTESTED, confined

_GRAVE = ("simulator_mismatch", "poor_fit")


def _from_version_1(data: xr.Dataset, summary: dict[str, Any]) -> xr.Dataset:
    """Its intervals are the FIM's, and it holds no region. What it warned of does not count as finished."""
    for warning in summary["warnings"]:
        mended = "Quote the profile bands" in warning["message"]
        warning["severity"] = "withhold" if warning["code"] in _GRAVE else "remark" if mended else "caution"
    summary["verdict"] = verdict(Diagnostic(**warning) for warning in summary["warnings"])
    summary["settings"].setdefault("inner_levels", [])
    last = np.maximum.reduceat(
        np.where(np.isfinite(data["time"]), data["time"], -np.inf), np.unique(data["point_curve"], return_index=True)[1]
    )
    data = data.assign(curve_data_end=("curve", last), curve_species=data["curve_kind"] == "state")
    if summary["kind"] != "run":
        return data
    below, above = (data[f"parameter_{side}"] != data[f"parameter_{side}_bound"] for side in ("lower", "upper"))
    cut = any("inner bounds" in warning["message"] for warning in summary["warnings"])
    finished = [
        not cut if method == "profile" else bool(method) and not in_doubt(reasons)
        for method, reasons in zip(data["curve_recommended"].values, data["curve_reasons"].values, strict=True)
    ]
    by_variable = dict(zip(data["curve_variable"].values[::-1], finished[::-1], strict=True))
    for entry in summary["variables"]:
        entry["finished"] = bool(by_variable[entry["variable"]])
    return data.assign(
        parameter_method=("parameter", np.full(data.sizes["parameter"], "fim")),
        parameter_confined=("parameter", confined(np.where([below.values, above.values], DATA, BOUND_OF))),
        measurement_error_bar=data["measurement_sigma"] * np.nan,
        measurement_censored=("measurement", np.zeros(data.sizes["measurement"], dtype=int)),
        band_level=("band", np.full(data.sizes["band"], summary["settings"]["level"])),
        curve_finished=("curve", finished),
    )


def _from_version_2(data: xr.Dataset, summary: dict[str, Any]) -> xr.Dataset:
    """It knows only of the sides on which a parameter ends at its own bound, and has no spans."""
    settings = summary["settings"]  # a run that predicted did so without a backtest; another has yet to predict
    settings |= {"residuals": "independent", "backtest": settings.get("until") is None and not settings.get("scenario")}
    if summary["kind"] != "run":
        return data
    summary |= {"backtest": {}, "residuals": {"correlation": 0.0, "factor": 1.0}}
    own_bound, sides = np.char.add(BOUND_OF, data["parameter"].values.astype(str)), data["parameter_confined"].values
    untested, unknown = ("curve", np.full(data.sizes["curve"], UNTESTED)), data["curve_data_end"] * np.nan
    return data.assign(
        parameter_lower_set_by=("parameter", np.where(np.isin(sides, ["both", "below"]), UNTESTED, own_bound)),
        parameter_upper_set_by=("parameter", np.where(np.isin(sides, ["both", "above"]), UNTESTED, own_bound)),
        curve_lower_set_by=untested,
        curve_upper_set_by=untested,
        curve_confined=untested,
        curve_span_start=unknown,
        curve_span_end=unknown,
    )


_STEPS = {1: _from_version_1, 2: _from_version_2}


def migrated(data: xr.Dataset, summary: dict[str, Any], version: int) -> xr.Dataset:
    """Also adds to the summary."""
    for step in range(version, max(_STEPS) + 1):
        data = _STEPS[step](data, summary)
    return data
