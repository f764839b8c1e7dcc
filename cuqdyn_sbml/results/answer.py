"""What a run comes to, in a biologist's words. The page and the terminal both open with this."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..diagnostics.allowances import backtest_sentence
from ..errors import listing
from ..methods.edges import BOUND_OF, DATA, UNTESTED
from . import tables
from .commands import quoted

_WELL, _ROUGHLY = 0.15, 0.5  # half of a band's mean width, over the mean size of its curve
_WIDE_INTERVAL = 100  # upper over lower: such a parameter is not pinned down, though both sides are closed
_NARROW_INTERVAL = 4  # likewise: such a parameter is known, even if a bound has a say in an edge
_HEADLINES = {
    "quote": "You can quote these bands.",
    "caution": "Use these bands with care: first read the warnings.",
    "withhold": "Do not quote these bands: first deal with the warnings.",
}
_CURVES = {
    "well": "Well determined",
    "roughly": "Roughly determined",
    "bounded": "Limited by the parameters' bounds, and not by the data alone",
    "split": "Two or more separate courses fit",
    "loose": "Not determined",
}
_SIDES = {
    "both": "Determined",
    "bounded": "Determined, given the bounds of other parameters",
    "split": "Two or more separate ranges fit",
    "wide": f"Known only within a factor of over {_WIDE_INTERVAL}",
    "below": "Only a lower limit",
    "above": "Only an upper limit",
    "neither": "Not determined by the data",
}

# As remarks, these say only why the FIM's bands and `std` were passed over.
_ABOUT_THE_FIM = frozenset({"multiple_branches", "weak_direction", "ill_conditioned", "nonlinear"})


class Answer(NamedTuple):
    verdict: str
    headline: str
    fit: str
    states: dict[str, list[str]]  # by how well they are known
    parameters: dict[str, list[str]]
    numbers: list[str]  # a sentence for each derived number that the data do not close on both sides
    allowances: list[str]  # by how much the bands were widened, and why


class NextStep(NamedTuple):
    words: str
    command: str = ""


def _about_fit(summary: Mapping[str, Any]) -> str:
    count, codes = summary["diagnostics"]["measurements"], {warning["code"] for warning in summary["warnings"]}
    if "fit" not in summary:  # format version 1
        return "The model does not fit the data." if "poor_fit" in codes else "No test found fault with the fit."
    outcome = "poor" if "held_fixed" in codes else summary["fit"]["outcome"]
    words = {
        "good": f"The model fits: no test finds a pattern in what it leaves of the {count} measurements.",
        "poor": f"The model does not {'fit' if summary['verdict'] == 'withhold' else 'quite fit'} the data.",
        "unknown": f"{count} measurement(s), as they are spread, are too few to tell whether the model fits.",
    }
    return f"{words[outcome]} AIC {summary['aic']:.1f}, BIC {summary['bic']:.1f}."


def precision(data: xr.Dataset) -> pd.DataFrame:
    """For each variable with a band: its label, half its mean width as a share of its size, and whether it is split."""
    table = tables.variables(data).query("recommended != '' and kind != 'number'").set_index("variable")
    of_point, top = data["curve_variable"].values[data["point_curve"].values], tables.outermost(data)
    sizes = pd.Series(np.abs(data["fitted"].values)).groupby(of_point).mean()[table.index]
    further = ~np.isnan(top["lower"].values[top["band_branch"].values > 0]).all(axis=0)
    plain = (table["name"] == table.index) | (table["kind"] != "state")
    return table.assign(
        label=[
            v if alone else f"{name} ({v})" for v, name, alone in zip(table.index, table["name"], plain, strict=True)
        ],
        share=(table["mean_width"] / 2 / sizes).fillna(0.0),
        split=pd.Series(further).groupby(of_point).any()[table.index],
    )


def _about_states(table: pd.DataFrame) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {words: [] for words in _CURVES.values()}
    for row in table[table["mean_width"] > 0].sort_values("hidden", ascending=False, kind="stable").itertuples():
        size = f"to within {100 * row.share:.2g}% on average" if row.share >= 1e-3 else "exactly"
        if row.split:
            found[_CURVES["split"]].append(row.label)
        elif row.share >= _ROUGHLY:
            found[_CURVES["loose"]].append(row.label)
        elif row.confined not in ("both", UNTESTED):
            found[_CURVES["bounded"]].append(f"{row.label} {size}")
        else:
            found[_CURVES["well" if row.share < _WELL else "roughly"]].append(f"{row.label} {size}")
    return {words: names for words, names in found.items() if names}


def _is_narrowed_by_others(row: Any) -> bool:
    """Another parameter's bound moves an edge of this one's interval, which is narrow all the same."""
    causes = {row.lower_set_by, row.upper_set_by} - {DATA, UNTESTED}
    return bool(causes) and BOUND_OF + row.parameter not in causes and 0 < row.upper < _NARROW_INTERVAL * row.lower


def _about_parameters(data: xr.Dataset) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {words: [] for words in _SIDES.values()}
    for row, ranges in zip(tables.parameters(data).itertuples(), tables.parameter_ranges(data), strict=True):
        if len(ranges) > 1:
            parts = " or ".join(f"{low:.3g} to {high:.3g}" for low, high in ranges)
            found[_SIDES["split"]].append(f"{row.parameter} ({parts})")
        elif row.confined == "both" and row.upper > _WIDE_INTERVAL * row.lower > 0:
            found[_SIDES["wide"]].append(row.parameter)
        elif _is_narrowed_by_others(row):
            found[_SIDES["bounded"]].append(row.parameter)
        else:
            limit = {"below": f" > {row.lower:.3g}", "above": f" < {row.upper:.3g}"}.get(row.confined, "")
            found[_SIDES[row.confined]].append(row.parameter + limit)
    return {words: names for words, names in found.items() if names}


def _about_numbers(data: xr.Dataset) -> list[str]:
    rows, sentences = tables.derived(tables.outermost(data)).query("recommended"), []
    for (experiment, quantity), own in rows.groupby(["experiment", "quantity"], sort=False):
        row = own.iloc[0]
        causes = [cause for cause in (row["lower_set_by"], row["upper_set_by"]) if cause not in (DATA, UNTESTED)]
        if not causes:
            continue
        known = {"below": f"is at least {own['lower'].min():.4g}", "above": f"is at most {own['upper'].max():.4g}"}
        name = f"{quantity} in {experiment}" if rows["experiment"].nunique() > 1 else quantity
        edge = "other edge is" if row["confined"] in known else "interval is"
        sentences.append(
            f"{name} {known.get(row['confined'], 'is not determined')}. Its {edge} set by the "
            f"{' and the '.join(dict.fromkeys(causes))}, and not by the data."
        )
    return sentences


def _allowances(summary: Mapping[str, Any]) -> list[str]:
    sentences = [backtest_sentence(kind, **found) for kind, found in summary["backtest"].items()]
    if any(warning["code"] == "correlated_noise" for warning in summary["warnings"]):
        factor = summary["residuals"]["factor"]
        sentences.insert(
            0, f"To allow for what the residuals show, profile bands are about {factor:.3g} times as wide."
        )
    return sentences


def answer(data: xr.Dataset, summary: Mapping[str, Any]) -> Answer:
    verdict = summary["verdict"]
    if verdict == "withhold":
        return Answer(verdict, _HEADLINES[verdict], _about_fit(summary), {}, {}, [], _allowances(summary))
    found = _about_states(precision(data)), _about_parameters(data), _about_numbers(data)
    return Answer(verdict, _HEADLINES[verdict], _about_fit(summary), *found, _allowances(summary))


def next_steps(data: xr.Dataset, summary: Mapping[str, Any], folder: Path) -> list[NextStep]:
    codes, steps = [warning["code"] for warning in summary["warnings"] if warning["severity"] != "remark"], []
    if len(codes) == 1:
        steps.append(NextStep(f"Do as the warning {codes[0]} says."))
    elif codes:
        steps.append(NextStep(f"Do as the warnings {listing(codes)} say."))
    if summary["verdict"] == "withhold" or "problem" not in data.attrs:  # format version 1 cannot predict
        return steps
    table = precision(data)
    if len(loose := table[table["split"] | (table["share"] >= _WELL)].sort_values(["split", "share"]).index):
        command = f"cuqdyn design {quoted(folder)} --target {shlex.quote(loose[-1])}"
        steps.append(NextStep(f"To see which measurements would narrow {loose[-1]}:", command))
    command = f"cuqdyn predict {quoted(folder)}"
    steps.append(NextStep("For later times or other doses, add --until or --scenario to:", command))
    return steps


def can_wait(code: str, summary: Mapping[str, Any]) -> bool:
    """Whether a remark is on a method that the user is not quoting, and so belongs in the page's later part alone."""
    return summary["verdict"] == "quote" and code in _ABOUT_THE_FIM
