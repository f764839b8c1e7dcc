"""What a stored run holds to go on from: its problem, settings, optima, region and refits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.folds import Folds
from ..estimation.objective import Objective
from ..estimation.pooling import pooled_at
from ..estimation.search import Optima, moved_to
from ..estimation.settings import Settings, definitions
from ..formats.packed import unpack
from ..methods.registry import FOR_MEASUREMENTS, METHODS
from ..parallel.runner import Runner
from ..problem.problem import Problem
from ..region.region import FIRST, Region
from ..results.result import Result
from .analysis import Earlier


def restored(
    runner: Runner[Objective], settings: Settings, result: Result | None
) -> tuple[Optima | None, Earlier | None]:
    """Nothing, unless the result is of this very problem."""
    objective = runner.context
    if result is None or result.summary.get("problem_digest") != objective.problem.digest:
        return None, None
    data, scaled = {str(name): array.values for name, array in result.data.items()}, objective.space.scaled
    x = scaled(data["optimum_estimate"])
    x[0] = scaled(data["parameter_estimate"])
    then = result.summary["settings"]
    if objective.population is not None:
        objective = pooled_at(objective, x[0])
        runner.use(objective)
    best = objective.cost(x[0], objective.data)
    optima = Optima(x, best + data["optimum_cost"], best + data["start_cost"], **result.summary["search"])
    if not optima.converged:
        optima = moved_to(runner, objective.data, optima, x[0])
    region = folds = None
    if not {"auto", "profile"}.isdisjoint(then["methods"]):  # otherwise its branches were never told apart
        branches = data["region_branch"].astype(np.int64)
        finders = data.get("region_finder", np.full_like(branches, FIRST))  # earlier formats had one explorer
        region = Region(scaled(data["region_estimate"]), data["region_cost"], branches, finders)
    if "loo_estimate" in data and then["loo"] == settings.loo:
        folds = Folds(scaled(data["loo_estimate"]), data["fold_cost"], data["fold_method"].tolist())
    return optima, Earlier(x[0], region, folds)


def stored_problem(result: object, place: str) -> Problem:
    if not isinstance(result, Result):
        raise InputError(f"{place}: this is not the result of a run. Give the --out folder of `cuqdyn run`.")
    if "problem" not in result.data.attrs:
        raise InputError(
            f"{place}: a result of format version 1 does not hold its model and data. With the input files, run "
            f"`cuqdyn run INPUT --start {place}`, which needs no search, and add --until, --scenario or --derive to it."
        )
    return replace(unpack(result.data.attrs["problem"]), inherited=tuple(result.summary["settings"]["derive"]))


def stored_settings(result: Result, given: Mapping[str, Any]) -> Settings:
    """The run's own, under those that are given. A scenario or derived name that is given again is replaced.

    Every prediction gets a profile band, whichever methods and states the run had.
    """
    then = result.summary["settings"]
    options = {name: then[name] for name in Settings.options() if name in then}
    options |= {
        "level": [then["level"], *then["inner_levels"]],
        "starts": None,
        "max_time": None,
        "time_limit": None,
        "profile_solves": None,
    }
    methods = [method for method in then["methods"] if method != "abc"]
    if set(methods) <= set(FOR_MEASUREMENTS):  # which give no band for a curve
        methods = ["auto"]
    options["methods"] = methods if "auto" in methods else [*methods, "profile"]
    options["states"] = ()
    options |= {name: value for name, value in given.items() if value is not None}
    scenarios, derived = (definitions(option, given.get(option) or ()) for option in ("scenario", "derive"))
    names = {text.partition(":")[0].strip() for text in scenarios}
    options["scenario"] = [
        *(text for text in then["scenario"] if text.partition(":")[0].strip() not in names),
        *scenarios,
    ]
    old = {text.partition("=")[0].strip(): text for text in then["derive"]}
    anew = {name: text for text in derived if (name := text.partition("=")[0].strip()) in old}
    options["derive"] = [*(old | anew).values(), *(text for text in derived if text not in anew.values())]
    return Settings.of(options, METHODS)
