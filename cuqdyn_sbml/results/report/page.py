"""report.html: one file that needs no network. The templates escape all text."""

import base64
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ...diagnostics.trust import in_doubt
from ...methods.registry import METHODS
from .. import commands, tables
from ..answer import answer, next_steps, precision
from ..figures import bands as band_figures
from ..figures import fit as fit_figures
from ..figures.backtest import backtest_figure
from ..figures.canvas import png, screen_width
from ..figures.coverage import coverage_figure
from ..figures.profiles import profile_figures
from .paragraph import methods_paragraph

_FEW_PANELS = 24  # with more, a run draws its overview alone, as drawing would take longer than computing
_MOST_PANELS = 1000  # on request


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)


def _image(figure: Figure | bytes) -> dict[str, Any]:
    """The attributes of its element."""
    content = png(figure) if isinstance(figure, Figure) else figure
    return {"src": "data:image/png;base64," + base64.b64encode(content).decode(), "width": screen_width(content)}


def _render(template: str, **content: Any) -> str:
    loader = jinja2.PackageLoader("cuqdyn_sbml.results.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"cell": _cell, "image": _image}
    return environment.get_template(template).render(**content)


def _page(template: str, data: xr.Dataset, summary: Mapping[str, Any], folder: Path, **content: Any) -> str:
    """Its commands have the folder's whole path, as nobody knows where its reader's terminal is."""
    folder = folder.resolve()
    warnings = [w | {"message": commands.with_folder(w["message"], folder)} for w in summary["warnings"]]
    return _render(
        template,
        summary={**summary, "warnings": warnings},
        folder=commands.quoted(folder),
        options=commands.options(summary["settings"]),
        paragraph=methods_paragraph(data, summary),
        **content,
    )


def _advice(data: xr.Dataset, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Which method's band stands for each variable, and which to distrust."""
    table = precision(data)
    flagged = table["reasons"].map(in_doubt).astype(bool)
    doubted, label = flagged & (table["recommended"] != "profile"), table["label"]
    return {
        "quote": {
            METHODS[m].label: list(label[rows]) for m, rows in table[~doubted].groupby("recommended").groups.items()
        },
        "replaced": list(label[flagged & ~doubted]),
        "doubted": list(label[doubted]),
        "unfinished": list(label[~table["finished"] & ~doubted]),
        "withheld": summary["verdict"] == "withhold",
    }


def _weak_directions(data: xr.Dataset) -> pd.DataFrame:
    names, rows = data["parameter"].values, []
    for i in np.flatnonzero(data["weak"].values):
        vector = data["direction_vector"].values[i]
        leading = [f"{vector[j]:+.2f} {names[j]}" for j in np.argsort(-np.abs(vector))[:6] if abs(vector[j]) > 0.15]
        rows.append((i + 1, data["singular_value"].values[i], " ".join(leading)))
    return pd.DataFrame(rows, columns=["direction", "singular_value", "main_parameters"])


def _experiments(data: xr.Dataset) -> tuple[list[str], int]:
    """The experiments, and the number of curves in the largest."""
    counts = Counter(data["curve_experiment"].values.tolist())
    return list(counts), max(counts.values())


def run_excerpt(data: xr.Dataset, summary: Mapping[str, Any], overview: bytes) -> str:
    return _render(
        "excerpt.html",
        summary=summary,
        answer=answer(data, summary),
        advice=_advice(data, summary),
        overview=overview,
        parameters=tables.parameters(data)[tables.PARAMETER_COLUMNS],
    )


def run_page(data: xr.Dataset, summary: Mapping[str, Any], folder: Path, overview: bytes, *, whole: bool) -> str:
    experiments, size = _experiments(data)
    drawn = experiments[: max(_MOST_PANELS // size, 1)] if whole or size * len(experiments) <= _FEW_PANELS else []
    return _page(
        "run.html",
        data,
        summary,
        folder,
        next_steps=next_steps(data, summary, folder.resolve()),
        answer=answer(data, summary),
        advice=_advice(data, summary),
        experiments=experiments,
        overview=overview,
        bands={e: png(band_figures.band_figure(data, summary, None, e)) for e in drawn if len(experiments) > 1},
        derived=tables.derived(data).query("recommended").drop(columns="recommended"),
        variables=tables.variables(data),
        widths=tables.mean_widths(data).reset_index(names="variable"),
        parameters=tables.parameters(data).drop(columns=["log", "lower_set_by", "upper_set_by"]),
        intervals=tables.parameters_and_spreads(data)[
            ["parameter", "estimate", "lower", "upper", "confined", "lower_set_by", "upper_set_by"]
        ],
        observables=tables.observables(data),
        weak=_weak_directions(data),
        folds=Counter(data["fold_method"].values.tolist()) if "fold_method" in data else {},
        abc=(tables.compared_parameters(data), tables.compared_bands(data)) if "abc_estimate" in data else None,
        figures={
            "backtest": backtest_figure(data, summary),
            "widths": band_figures.widths_figure(data),
            "profiles": [png(figure) for figure in profile_figures(data)],
            "correlations": [png(figure) for figure in fit_figures.correlation_figures(data)],
            "search": fit_figures.search_figure(data),
            "residuals": [png(figure) for figure in fit_figures.residual_figures(data, summary)],
        },
    )


def calibration_page(
    data: xr.Dataset, summary: Mapping[str, Any], folder: Path, coverage: pd.DataFrame, overview: bytes, *, whole: bool
) -> str:
    experiments, size = _experiments(data)
    unshown = ["kind", "replicates"]
    if coverage["level"].nunique() == 1:
        unshown.append("level")
    return _page(
        "calibration.html",
        data,
        summary,
        folder,
        misses=tables.misses(data),
        short=tables.short_of_level(coverage),
        truth=pd.DataFrame({name: data[name].values for name in ("parameter", "truth")}),
        leading=tables.leading(coverage).drop(columns=unshown),
        coverage=coverage.drop(columns=unshown),
        figures={
            e: overview if len(experiments) == 1 else png(coverage_figure(data, summary, e, None))
            for e in experiments[: max((_MOST_PANELS if whole else _FEW_PANELS) // size, 1)]
        },
    )


def design_page(
    data: xr.Dataset, summary: Mapping[str, Any], folder: Path, sheets: Mapping[str, pd.DataFrame], figure: bytes
) -> str:
    return _page("design.html", data, summary, folder, tables=sheets, figure=figure)
