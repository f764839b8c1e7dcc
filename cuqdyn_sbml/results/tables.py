"""The tables of a run, from its labelled arrays."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc

from ..methods.edges import DATA, UNTESTED, confined
from ..methods.registry import FOR_MEASUREMENTS
from ..region.region import OVERSHOOT
from .stored import columns

_SLACK, _CHANCE = 0.02, 0.025  # for a band to count as short of its level
PARAMETER_COLUMNS = ["parameter", "estimate", "std", "lower", "upper", "at_bound", "method", "confined"]
_DERIVED_COLUMNS = ["experiment", "quantity", "method", "level", "branch", "estimate", "lower", "upper", "recommended"]
_EDGE_COLUMNS = ["confined", "lower_set_by", "upper_set_by"]


def curves(data: xr.Dataset) -> pd.DataFrame:
    return columns(data, "curve_", "curve")


def outermost(data: xr.Dataset) -> xr.Dataset:
    """With the bands of the highest level alone."""
    return data.isel(band=np.flatnonzero(data["band_level"] == data["band_level"].max()))


def derived(data: xr.Dataset) -> pd.DataFrame:
    """What set an edge is said of the highest level, and holds for every method's interval."""
    labels = curves(data).query("kind == 'number'")[
        ["experiment", "variable", *_EDGE_COLUMNS, "span_start", "span_end"]
    ]
    table = bands(data, numbers=True).merge(labels, how="left", on=["experiment", "variable"])
    return table.rename(columns={"variable": "quantity"})[[*_DERIVED_COLUMNS, *labels.columns[2:]]]


def bands(data: xr.Dataset, *, numbers: bool = False) -> pd.DataFrame:
    wanted = (data["curve_kind"].values == "number")[data["point_curve"].values] == numbers
    band, point = np.nonzero(~np.isnan(data["lower"].values) & wanted)
    curve = data["point_curve"].values[point]
    order = np.lexsort((point, band, curve))
    band, point, curve = band[order], point[order], curve[order]
    labels, methods = (
        curves(data).iloc[curve].reset_index(drop=True),
        columns(data, "band_", "band").iloc[band].reset_index(drop=True),
    )
    return pd.DataFrame(
        {
            **{name: labels[name] for name in ("experiment", "variable", "kind")},
            **{name: methods[name] for name in ("method", "target", "scope")},
            "level": methods["level"],
            "branch": methods["branch"],
            "time": data["time"].values[point],
            **{name: data[name].values[band, point] for name in ("estimate", "lower", "upper")},
            "recommended": (methods["method"] == labels["recommended"]) | (methods["target"] == "measurement"),
        }
    )


def parameters(data: xr.Dataset) -> pd.DataFrame:
    table = columns(data, "parameter_", "parameter")
    table.insert(0, "parameter", data["parameter"].values)
    return table


def parameters_and_spreads(data: xr.Dataset) -> pd.DataFrame:
    """A spread is estimated around the fit, so it has no profile. Its lower edge is 0 if subjects may not differ."""
    if "spread_estimate" not in data:
        return parameters(data)
    spreads = columns(data, "spread_", "spread").assign(method="chi2", at_bound=False, log=False)
    below, above = spreads["lower"] > 0, np.isfinite(spreads["upper"])
    spreads = spreads.assign(
        confined=np.select([below & above, below, above], ["both", "below", "above"], "neither"),
        lower_set_by=np.where(below, "data", ""),
        upper_set_by=np.where(above, "data", ""),
    )
    return pd.concat([parameters(data), spreads], ignore_index=True)


def in_profiles(data: xr.Dataset) -> np.ndarray:
    """Which of the region's vectors the parameters' profiles are made of."""
    return np.asarray(data["region_cost"] <= (1 + 2 * OVERSHOOT) * data["parameter_threshold"])


def parameter_ranges(data: xr.Dataset) -> list[list[list[float]]]:
    """By parameter, the parts of its interval: several where no branch takes the values between them."""
    found = [[[float(row.lower), float(row.upper)]] for row in parameters(data).itertuples()]
    if "region_estimate" not in data:
        return found
    inside = in_profiles(data)
    branches = pd.DataFrame(data["region_estimate"].values[inside]).groupby(data["region_branch"].values[inside])
    starts, ends = np.sort(branches.min(), axis=0), np.sort(branches.max(), axis=0)
    for i in np.flatnonzero(data["parameter_method"].values == "profile").tolist():
        ((lower, upper),) = found[i]  # a population's interval may be narrower than the stored region
        between = zip(ends[:-1, i], starts[1:, i], strict=True)
        gaps = [[end, start] for end, start in between if lower <= end < start <= upper]
        found[i] = np.array([lower, *np.ravel(gaps), upper]).reshape(-1, 2).tolist()
    return found


def intervals(data: xr.Dataset) -> pd.DataFrame:
    """Each parameter's separate ranges, and what set its outer edges."""
    return parameters(data).assign(ranges=parameter_ranges(data))[["parameter", "ranges", *_EDGE_COLUMNS]]


def measurements(data: xr.Dataset) -> pd.DataFrame:
    table = columns(data, "measurement_", "measurement")
    point = table.pop("point").to_numpy()
    labels = curves(data).iloc[data["point_curve"].values[point]].reset_index(drop=True)
    return pd.concat([labels[["experiment", "variable"]].assign(time=data["time"].values[point]), table], axis=1)


def withheld(data: xr.Dataset) -> pd.DataFrame:
    """A row for each value that a trial of a backtest withheld."""
    table = columns(data, "withheld_", "withheld")
    labels = measurements(data).iloc[table.pop("measurement")][["experiment", "variable", "time", "value"]]
    return pd.concat([labels.reset_index(drop=True), table], axis=1)


def observables(data: xr.Dataset) -> pd.DataFrame:
    """The paper's table for each observable: RMSE, and the conformal band's coverage of the data and mean width."""
    rows, point, top = measurements(data), data["measurement_point"].values, outermost(data)
    rows["square"] = ((rows["value"] - rows["fitted"]) ** 2).where(rows["censored"] == 0)
    rows["covered"] = rows["width"] = np.nan
    for band in np.flatnonzero(top["band_method"].values == "conformal"):
        lower, upper = top["lower"].values[band, point], top["upper"].values[band, point]
        covered = ((lower <= rows["value"]) | (rows["censored"] == 1)) & (
            (rows["value"] <= upper) | (rows["censored"] == -1)
        )
        rows["covered"], rows["width"] = covered, upper - lower
    table = rows.groupby("variable", sort=False).agg(
        measurements=("value", "size"),
        rmse=("square", "mean"),
        coverage=("covered", "mean"),
        mean_width=("width", "mean"),
    )
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()


def mean_widths(data: xr.Dataset) -> pd.DataFrame:
    """By variable, a column per method: over the times after the start, and summed over branches."""
    labels, curve, top = curves(data), data["point_curve"].values, outermost(data)
    later = np.append(False, np.diff(curve) == 0) | (np.bincount(curve)[curve] == 1)
    widths = pd.DataFrame((top["upper"] - top["lower"]).values[:, later], index=top["band_method"].values)
    by_method = widths.groupby(level=0, sort=False).sum(min_count=1).T
    return by_method.groupby(labels["variable"].to_numpy()[curve[later]], sort=False).mean()


def variables(data: xr.Dataset) -> pd.DataFrame:
    """For each variable with a trajectory band: which one to quote, its mean width, and what the diagnostics saw."""
    labels = curves(data)
    table = labels[labels["weak_fraction"].notna()].drop_duplicates("variable").reset_index(drop=True)
    for side in ("lower_set_by", "upper_set_by"):  # a side that is open in one experiment is open
        causes = labels[~labels[side].isin([DATA, UNTESTED])].groupby("variable")[side].first()
        table[side] = [causes.get(name, own) for name, own in zip(table["variable"], table[side], strict=True)]
    table["confined"] = confined(table[["lower_set_by", "upper_set_by"]].to_numpy(dtype=str).T)
    widths = mean_widths(data)
    table["mean_width"] = [
        widths.at[v, m] if m else np.nan for v, m in zip(table["variable"], table["recommended"], strict=True)
    ]
    return table[
        [
            "variable",
            "name",
            "kind",
            "hidden",
            "recommended",
            "mean_width",
            "weak_fraction",
            "reasons",
            "finished",
            *_EDGE_COLUMNS,
        ]
    ]


def misses(data: xr.Dataset) -> pd.DataFrame:
    """From a calibration: the share of each variable's times, and of each parameter, that was missed for each cause."""
    if "share_missed" not in data:
        return pd.DataFrame()
    judged = "auto" if "auto" in data["method"] else "profile"
    scored = data["share_covered"].sel({"method": judged}).notnull().any("replicate").values
    table = pd.DataFrame(
        np.hstack(
            [data["share_missed"].values[..., scored].mean(axis=0), data["parameter_missed"].values.mean(axis=0)]
        ).T,
        index=pd.Index([*data["curve_variable"].values[scored], *data["parameter"].values], name="variable"),
        columns=data["cause"].values,
    )
    return table.groupby("variable", sort=False).mean().reset_index()


def by_parameter(data: xr.Dataset, name: str) -> pd.DataFrame:
    return pd.DataFrame(data[name].values, columns=data["parameter"].values)


def folds(data: xr.Dataset) -> pd.DataFrame:
    """A record per leave-one-out fold: what it left out first, and how it was refitted."""
    held = (
        measurements(data)
        .groupby("fold")
        .agg(experiment=("experiment", "first"), time=("time", "first"), left_out=("time", "size"))
    )
    return pd.concat([held.reset_index(), columns(data, "fold_", "fold")], axis=1)


def correlation(data: xr.Dataset) -> np.ndarray:
    deviation = np.maximum(data["parameter_std"].values, 1e-150)
    return np.asarray(data["covariance"].values / np.outer(deviation, deviation))


def compared_parameters(data: xr.Dataset) -> pd.DataFrame:
    """The paper's first comparison: each parameter by both approaches, with errors against the nominal value."""
    own, draws = parameters(data), data["abc_estimate"].values
    nominal = own["nominal"].where(own["nominal"] != 0)
    table = own[["parameter", "nominal", "estimate", "std"]].assign(
        relative_error=(own["estimate"] / nominal - 1).abs(),
        abc_mean=draws.mean(axis=0),
        abc_std=draws.std(axis=0),
        abc_relative_error=(draws.mean(axis=0) / nominal - 1).abs(),
        r_hat=data["abc_r_hat"].values,
        bulk_ess=data["abc_ess"].values,
    )
    return table[table["r_hat"].notna()]


def compared_bands(data: xr.Dataset) -> pd.DataFrame:
    """The paper's second comparison. For ABC, a measurement band is its trajectory band and the noise together."""
    hidden = mean_widths(data).loc[curves(data).query("hidden")["variable"].unique()].mean()
    conformal = observables(data)[["coverage", "rmse", "mean_width"]].mean()
    rows = measurements(data).assign(**{n: data[f"abc_{n}"].values for n in ("mean", "lower", "upper")})
    rows = rows.assign(
        covered=rows["value"].between(rows["lower"], rows["upper"]),
        square=(rows["value"] - rows["mean"]) ** 2,
        width=rows["upper"] - rows["lower"],
    )
    each = rows.groupby("variable")[["covered", "square", "width"]].mean()
    abc = [each["covered"].mean(), np.sqrt(each["square"]).mean(), each["width"].mean()]
    return pd.DataFrame(
        [
            [method, *(abc if method == "abc" else conformal), width]
            for method, width in hidden.drop(FOR_MEASUREMENTS, errors="ignore").items()
        ],
        columns=["method", "data_coverage", "rmse", "measurement_width", "hidden_width"],
    )


def leading(coverage: pd.DataFrame) -> pd.DataFrame:
    """The rows of the recommended bands and of those for measurements; or all, where none is recommended."""
    if "auto" not in set(coverage["method"]):
        return coverage
    return pd.concat([coverage[coverage["method"] == "auto"], coverage[coverage["target"] == "measurement"]])


def short_of_level(coverage: pd.DataFrame) -> dict[str, list[str]]:
    """By method, the variables whose bands miss their level by over 2 points, and by more than chance explains.

    The chance is the binomial one. A curve's share is a mean over its times, and so counts as several trials.
    """
    scored = coverage[coverage["method"] != "loo_only"]
    whole = scored["scope"] == "simultaneous"
    share = scored["simultaneous"].where(whole, scored["pointwise"])
    error = scored["simultaneous_se"].where(whole, scored["pointwise_se"])
    trials = np.fmax((share * (1 - share) / error**2).where(error > 0), scored["replicates"] - scored["failed"])
    chance = betainc(trials * (1 - share), trials * share + 1, 1 - scored["level"])
    low = (share < scored["level"] - _SLACK) & (chance < _CHANCE)
    return {
        m: list(dict.fromkeys(scored["variable"][low & (scored["method"] == m)]))
        for m in sorted(scored["method"].unique(), key=lambda m: m != "auto")
    }
