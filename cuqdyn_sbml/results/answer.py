"""What a run comes to, in a biologist's words. The page and the terminal both open with this."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing
from . import tables

_WELL, _ROUGHLY = 0.15, 0.5  # half of a band's mean width, over the mean size of its curve
_WIDE_INTERVAL = 100  # upper over lower: such a parameter is not pinned down, though both sides are closed
_HEADLINES = {
    "quote": "You can quote these bands.",
    "caution": "Use these bands with care: first read the warnings.",
    "withhold": "Do not quote these bands: first deal with the warnings.",
}
_SIDES = {
    "both": "Determined",
    "split": "Two or more separate ranges fit",
    "wide": f"Known only within a factor of over {_WIDE_INTERVAL}",
    "below": "Only a lower limit",
    "above": "Only an upper limit",
    "neither": "Not determined within their bounds",
}


class Answer(NamedTuple):
    verdict: str
    headline: str
    fit: str
    states: dict[str, list[str]]  # by how well they are known
    parameters: dict[str, list[str]]
    next_steps: list[str]


def _about_fit(summary: Mapping[str, Any]) -> str:
    count, codes = summary["diagnostics"]["measurements"], {warning["code"] for warning in summary["warnings"]}
    if "fit" not in summary:  # format version 1
        return "The model does not fit the data." if "poor_fit" in codes else "No test found fault with the fit."
    outcome = "poor" if "held_fixed" in codes else summary["fit"]["outcome"]
    words = {
        "good": f"The model fits: no test finds a pattern in what it leaves of the {count} measurements.",
        "poor": f"The model does not {'quite ' * (summary['verdict'] != 'withhold')}fit the data.",
        "unknown": f"{count} measurement(s) are too few to tell whether the model fits.",
    }
    return f"{words[outcome]} AIC {summary['aic']:.1f}, BIC {summary['bic']:.1f}."


def precision(data: xr.Dataset) -> pd.DataFrame:
    """For each variable with a band: its label, half its mean width as a share of its size, and whether it is split."""
    table = tables.variables(data).query("recommended != '' and kind != 'number'").set_index("variable")
    names, top = data["curve_variable"].values[data["point_curve"].values], tables.outermost(data)
    sizes = pd.Series(np.abs(data["fitted"].values)).groupby(names).mean()[table.index]
    further = ~np.isnan(top["lower"].values[top["band_branch"].values > 0]).all(axis=0)
    plain = (table["name"] == table.index) | (table["kind"] != "state")
    return table.assign(
        label=[
            v if alone else f"{name} ({v})" for v, name, alone in zip(table.index, table["name"], plain, strict=True)
        ],
        share=(table["mean_width"] / 2 / sizes).fillna(0.0),
        split=pd.Series(further).groupby(names).any()[table.index],
    )


def _about_states(table: pd.DataFrame) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {
        "Well determined": [], "Roughly determined": [], "Two or more separate courses fit": [], "Not determined": [],
    }  # fmt: skip
    for row in table[table["mean_width"] > 0].sort_values("hidden", ascending=False, kind="stable").itertuples():
        group = 2 if row.split else 0 if row.share < _WELL else 1 if row.share < _ROUGHLY else 3
        size = f" to within {100 * row.share:.2g}%" if row.share >= 1e-3 else " exactly"
        found[list(found)[group]].append(row.label + size * (group < 2))
    return {words: names for words, names in found.items() if names}


def _about_parameters(data: xr.Dataset) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {words: [] for words in _SIDES.values()}
    for row, split in zip(tables.parameters(data).itertuples(), tables.split_parameters(data), strict=True):
        wide = row.confined == "both" and row.upper > _WIDE_INTERVAL * row.lower > 0
        limit = {"below": f" > {row.lower:.3g}", "above": f" < {row.upper:.3g}"}.get(row.confined, "")
        found[_SIDES["split" if split else "wide" if wide else row.confined]].append(row.parameter + limit)
    return {words: names for words, names in found.items() if names}


def answer(data: xr.Dataset, summary: Mapping[str, Any], folder: str = "DIR") -> Answer:
    table, verdict = precision(data), summary["verdict"]
    codes = [warning["code"] for warning in summary["warnings"] if warning["severity"] != "remark"]
    steps = [f"Do as the warning{'s' * (len(codes) > 1)} {listing(codes)} say{'s' * (len(codes) == 1)}."] * bool(codes)
    if verdict == "withhold":
        return Answer(verdict, _HEADLINES[verdict], _about_fit(summary), {}, {}, steps)
    if len(loose := table[table["split"] | (table["share"] >= _WELL)].sort_values(["split", "share"]).index):
        steps.append(f"To see which measurements would narrow {loose[-1]}: cuqdyn design {folder} --target {loose[-1]}")
    steps.append(f"For later times or other doses: cuqdyn predict {folder}, with --until or --scenario.")
    return Answer(
        verdict, _HEADLINES[verdict], _about_fit(summary), _about_states(table), _about_parameters(data), steps
    )
