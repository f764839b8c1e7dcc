"""Experiments from PEtab: pairs of conditions in v1, periods in v2."""

import math
from collections.abc import Iterable, Mapping

from ...errors import InputError, choices
from ...problem.formulas import Expr, symbol
from ...problem.model import Model
from ...problem.problem import Experiment, Period
from ..tables.numbers import is_missing
from .records import Record, unique

Conditions = dict[str, dict[str, Expr]]


def _condition_target(name: str, model: Model, parameters: Iterable[str], place: str) -> str:
    if name in model.rules:
        raise InputError(f"{place}: an assignment rule sets '{name}', so no condition can. Remove one of them.")
    if name in parameters:
        raise InputError(f"{place}: '{name}' is also in the parameter table. Keep it in one of the two.")
    if name not in model.values:
        raise InputError(f"{place}: '{name}' is not in the model. {choices(name, model.values)}")
    return name


def _real(conditions: Conditions) -> Conditions:
    """A value that names its own target changes nothing, as an empty cell does."""
    return {c: {name: e for name, e in changes.items() if e != symbol(name)} for c, changes in conditions.items()}


def condition_columns(rows: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(c for row in rows for c in row.cells if c not in ("conditionId", "conditionName", "")))


def conditions_v1(
    rows: Iterable[Record], model: Model, known: Mapping[str, Expr], parameters: Iterable[str]
) -> Conditions:
    conditions: Conditions = {}
    for row in rows:
        conditions[unique(row, "conditionId", conditions)] = {
            _condition_target(model.aliases.get(c, c), model, parameters, row.place(c)): row.formula(c, known)
            for c in condition_columns([row])
            if row.text(c) in known or not is_missing(row.text(c))
        }
    return _real(conditions)


def experiment_v1(row: Record, conditions: Conditions) -> Experiment:
    """The experiment of a measurement. Its id is the condition's, after the pre-equilibration's and a colon."""
    name = row.lookup("simulationConditionId", conditions, "condition")
    column = "preequilibrationConditionId"
    if row.text(column) not in conditions and not row.optional(column):
        return Experiment(name, (Period(0.0, conditions[name]),))
    before = row.lookup(column, conditions, "condition")
    periods = Period(-math.inf, conditions[before]), Period(0.0, conditions[name], renews_constants=True)
    return Experiment(f"{before}:{name}", periods)


def conditions_v2(
    rows: Iterable[Record],
    model: Model,
    known: Mapping[str, Expr],
    parameters: Iterable[str],
    renamed: Mapping[str, str],
) -> Conditions:
    conditions: Conditions = {}
    for row in rows:
        changes = conditions.setdefault(row.id("conditionId"), {})
        name = renamed.get(row.text("targetId"), row.text("targetId"))
        if name in changes:
            raise InputError(f"{row.place()}: the condition sets '{name}' twice. Remove one row.")
        changes[_condition_target(name, model, parameters, row.place("targetId"))] = row.formula("targetValue", known)
    return _real(conditions)


def experiments_v2(rows: Iterable[Record], conditions: Conditions) -> dict[str, Experiment]:
    """The experiments by id, with the unchanged model under the empty id."""
    timelines: dict[str, dict[float, dict[str, Expr]]] = {}
    for row in rows:
        start = row.number("time", required=True)
        if start == math.inf:
            raise InputError(f"{row.place('time')}: a period cannot start at infinity. Use a number or -inf.")
        changes = timelines.setdefault(row.id("experimentId"), {}).setdefault(start, {})
        if row.text("conditionId") in conditions or row.optional("conditionId"):
            more = conditions[row.lookup("conditionId", conditions, "condition")]
            if both := changes.keys() & more.keys():
                raise InputError(f"{row.place()}: two conditions set '{min(both)}' at once. Remove one.")
            changes |= more
    experiments = {"": Experiment("experiment_" if "experiment" in timelines else "experiment")}
    for name, timeline in timelines.items():
        if max(timeline) == -math.inf:
            timeline[0.0] = {}
        experiments[name] = Experiment(name, tuple(Period(t, timeline[t]) for t in sorted(timeline)))
    return experiments
