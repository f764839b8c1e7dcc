"""A wide table: a time column, then a column per measured variable."""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, choices, listing
from ...problem.formulas import Expr, names_in, number, parse, symbol
from ...problem.problem import Experiment, Floats, Observable, Period, Points, Problem, Setting
from ..sources import read_file
from .cells import Table, fold, frame_table, read_table, without_unit

UNSET_NOISE = symbol("<unset>")  # stands in until the noise options are applied

_TIME_LABEL = re.compile(
    r"t|(model|elapsed)?times?(point|stamp)?s?(s|sec|min|h|hr|hours?|d|days?)?|seconds?|minutes?|hours?|days?"
)

_COUNTER = re.compile(r"|unnamed:0|index|id|no\.?|row|sample|replicate|well")
_NO_UNIT = re.compile(r"log\d*|ln|sd|se|sem|std|stdev|err|error|var|p")
_REMARKS = re.compile(r"(remark|note|comment)s?")


class _Labels:
    """Finds the variable or observable that a column's label names."""

    def __init__(self, problem: Problem, mapped: Mapping[str, str]) -> None:
        model = problem.model
        self.model = model
        self.ids = list(dict.fromkeys([*problem.output_ids, *model.values]))
        names = [(model.names.get(i, i), i) for i in self.ids] + [(o.name, o.id) for o in problem.observables]
        self._tiers: list[dict[str, set[str]]] = [{}, {}, {}, {}]
        for tier, pairs in enumerate([[(c, c) for c in mapped], [(i, i) for i in self.ids], names]):
            for label, target in pairs:
                self._tiers[tier].setdefault(label, set()).add(target)
                self._tiers[3].setdefault(fold(label), set()).add(target)

    def find(self, label: str) -> set[str]:
        bare = without_unit(label)
        inner = re.sub(r"^(?:Values)?\[(.*)\]$", r"\1", bare if label.count("[") > 1 else label)  # COPASI's
        for text in filter(None, (label, inner, bare, bare.strip("[]"))):
            for tier, key in zip(self._tiers, (text, text, text, fold(text)), strict=True):
                if key in tier:
                    return tier[key]
        return set()

    def suffix(self, label: str) -> str:
        """What had to be dropped from a label, as a unit, to find it."""
        whole = fold(label) in self._tiers[3] or re.fullmatch(r"(Values)?\[[^\[]*\]", label)
        return "" if whole else label.removeprefix(without_unit(label))

    def misleads(self, label: str, target: str) -> bool:
        """Whether a label says more than 'this variable, in some unit': A/B, ERK(P), A (SD), or [A] of an amount."""
        words = re.findall(r"\w+", self.suffix(label))
        if label.startswith("[") and target in self.model.amounts and label not in self._tiers[0]:
            return True
        return any(
            word in self._tiers[1] or word in self._tiers[2] or _NO_UNIT.fullmatch(word.lower()) for word in words
        )

    def knows(self, label: str) -> bool:
        return bool(_is_time(label) or self.find(label))


def _is_time(label: str) -> bool:
    return bool(_TIME_LABEL.fullmatch(fold(without_unit(label))))


def _time_column(table: Table, labels: _Labels) -> int:
    """The column called 'time'; else one with another word for time; else the first."""
    called = [i for i, label in enumerate(table.header) if fold(without_unit(label)) == "time"]
    like = [i for i, label in enumerate(table.header) if _is_time(label) and not (i and labels.find(label))]
    if not (called or like) and (labels.find(table.header[0]) or _COUNTER.fullmatch(fold(table.header[0]))):
        raise InputError(f"{table.name}: there is no time column. Add one, headed 'time'.")
    return (called or like or [0])[0]


def _columns(table: Table, labels: _Labels, time: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    for i, label in enumerate(table.header):
        row_numbers = i == 0 and fold(label) in ("", "unnamed:0", "index")
        found = labels.find(label)
        # Other text is not passed over: a column such as 'strain' means that the rows are not replicates.
        if i == time or row_numbers or (not found and _REMARKS.fullmatch(fold(label))):
            continue
        place = f"{table.name}, column {i + 1}"
        if not found:
            raise InputError(
                f"{place}: '{label}' is not the id or name of anything in the model. "
                f"{choices(label, labels.ids)} To measure a formula, use --map '{label}=FORMULA'."
            )
        if len(found) > 1:
            raise InputError(f"{place}: '{label}' could be {listing(sorted(found))}. Head it with the id.")
        (target,) = found
        if labels.misleads(label, target):
            raise InputError(
                f"{place}: '{label}' may not be '{target}' as the model defines it. Head it '{target}' if it is, "
                f"or say what it is with --map '{label}=FORMULA'."
            )
        if target in columns:
            raise InputError(
                f"{place}: '{label}' repeats column {columns[target] + 1}. Give replicates as rows with the same time."
            )
        columns[target] = i
    return columns


def _numbers(table: Table, time: int, columns: Mapping[str, int]) -> tuple[Floats, Floats, Floats]:
    """Times in order, and the values with NaN for gaps."""
    rows = table.rows
    if rows and all(not re.search(r"^[-+.,\d]", cell) for cell in rows[0][1]) and rows[0][1][time]:
        rows = rows[1:]  # a row of units under the header
    times = np.empty(len(rows))
    values = np.empty((len(rows), len(columns)))
    for r, (line, cells) in enumerate(rows):
        values[r] = [table.number(cells[i], line, table.header[i]) for i in columns.values()]
        times[r] = table.number(cells[time], line, table.header[time], required=not np.isnan(values[r]).all())
        if np.isinf(values[r]).any():
            raise InputError(f"{table.place(line)}: a measurement is infinite. Leave that cell empty.")
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        raise InputError(f"{table.name}: holds no measurements. Add rows of numbers under the header.")
    order = np.argsort(times[used], kind="stable")
    return times[used][order], values[used][order], np.unique(times[~used & ~np.isnan(times)])


def _initial_row(times: Floats, values: Floats, initial_state: str | None) -> int | None:
    """The row that is the exact initial state: the earliest, if some column has a value there alone."""
    present = ~np.isnan(values)
    lone = present[:, present.sum(axis=0) == 1].any(axis=1) & (times == times[0])
    if initial_state == "first-row" or (initial_state is None and lone.any() and times[-1] > times[0]):
        return int(np.argmax(lone))
    return None


def _observable(problem: Problem, target: str, mapped: Mapping[str, str]) -> Observable:
    known = problem.model.meanings() | {p: symbol(p) for p in [*problem.parameter_ids, *problem.fixed]}
    existing = {o.id: o for o in problem.observables}
    if target in mapped:
        formula = parse(mapped[target], known, f"--map {target}")
        same = [name for name in problem.model.variables if mapped[target].strip() == name]
        if not same:
            name = re.sub(r"\W+", "_", target, flags=re.ASCII).strip("_")
            if not re.match(r"[A-Za-z]", name) or name in known:
                name = f"obs_{name}"
            return Observable(name, formula, UNSET_NOISE, name=target)
        target = same[0]
    for old in [existing[target]] if target in existing else problem.observables:
        if old.id == target or old.formula == known[target]:
            if old.placeholders:
                raise InputError(f"'{old.id}' needs observable parameters, so give it in a PEtab table.")
            return replace(old, noise=UNSET_NOISE, noise_placeholders=()) if old.noise_placeholders else old
    return Observable(target, known[target], UNSET_NOISE)


def with_table(problem: Problem, data: Any, mapped: Mapping[str, str], initial_state: str | None) -> Problem:
    """The problem with the measurements of a wide table (a path or a data frame) in place of its own."""
    if len(problem.experiments) > 1 or len(problem.experiments[0].periods) > 1:
        raise InputError(
            f"{problem.name}: a wide table holds one plain time course, and this problem has more. "
            "Edit its PEtab measurement table instead."
        )
    labels = _Labels(problem, mapped)
    if isinstance(data, str | Path):
        source = read_file(data)
        table = read_table(source, labels.knows, "'time' and the ids or names of the measured species")
        digest = source.sha256
    elif hasattr(data, "itertuples") and len(data.columns):
        table = frame_table(data, "the data frame")
        digest = hashlib.sha256(repr((table.header, table.rows)).encode()).hexdigest()
    else:
        raise InputError("data must be the path of a table, or a pandas data frame with columns.")
    time = _time_column(table, labels)
    columns = _columns(table, labels, time)
    for column in mapped.keys() - columns.keys():
        raise InputError(f"--map: {table.name} has no column '{column}'. {choices(column, table.header)}")
    times, values, asked = _numbers(table, time, columns)
    observables = [_observable(problem, target, mapped) for target in columns]
    if len({o.id for o in observables}) < len(observables):
        raise InputError(f"{table.name}: two columns measure the same variable. Give replicates as rows.")

    notes = [
        f"Column '{o.id}' of {table.name} is empty, so nothing is measured there."
        for o, column in zip(observables, values.T, strict=True)
        if np.isnan(column).all()
    ]
    loose = [(table.header[i], target) for target, i in columns.items() if labels.suffix(table.header[i])]
    if fold(table.header[time]) not in ("time", "t"):
        loose.insert(0, (table.header[time], f"the model's time {problem.model.time_unit}".strip()))
    if loose:
        notes.append(f"Units are not converted: reading {listing(f'{label!r} as {what}' for label, what in loose)}.")
    for o, column in zip(observables, values.T, strict=True):
        if o.scale != "lin" and (column[times > times[0]] <= 0).any():
            raise InputError(f"{table.name}: '{o.id}' is on a log scale, and has a value of 0 or less. Leave it empty.")
    period = problem.experiments[0].periods[0]
    first = _initial_row(times, values, initial_state)
    if first is not None:
        changes = _initial_changes(problem, observables, values[first])
        period = Period(float(times[first]), dict(period.changes) | changes)
        values[first, [o.formula.is_Symbol and o.formula.name in changes for o in observables]] = np.nan
        notes.append(
            f"The row at time {period.start:g} of {table.name} is taken as the exact initial state of "
            f"{listing(changes)}, not as measurements. --initial-state model overrides this."
        )
    if not math.isfinite(period.start) or times[0] < period.start:
        raise InputError(
            f"{table.name}: time {times[0]:g} lies before the start of the simulation at {period.start:g}. "
            "Shift the times."
        )
    used = np.count_nonzero(~np.isnan(values), axis=0) > 0
    if not used.any():
        raise InputError(f"{table.name}: holds no measurements after the initial state. Add rows.")
    values = values[:, used]
    output, row = np.nonzero(~np.isnan(values.T))
    changed = replace(
        problem,
        experiments=(Experiment(problem.experiments[0].id, (period,)),),
        observables=tuple(o for o, keep in zip(observables, used, strict=True) if keep),
        rows=Points(np.zeros_like(row), output, times[row], np.zeros_like(row)),
        measured=values[row, output],
        asked=Points.from_rows((0, i, t, 0) for t in asked[asked >= period.start] for i in range(used.sum())),
        settings=(Setting(),),
        cells=(),
        notes=(*problem.notes, *notes),
        hashes={**problem.hashes, table.name: digest},
    )
    dropped = problem.names_used() - changed.names_used()
    return replace(changed, parameters=tuple(p for p in problem.parameters if p.id not in dropped))


def refuse_settings_as_data(problem: Problem) -> None:
    """A column such as 'dose' tells experiments apart. Fitting it would pool them as replicates."""
    stated = [*problem.parameter_ids, *problem.fixed]
    initial = problem.model.initial_values(problem.experiments[0].periods[0].changes, stated)
    for i, o in enumerate(problem.observables):
        constant = o.id in problem.model.constants and not names_in([initial[o.id]]) & set(problem.parameter_ids)
        values = problem.measured[problem.rows.output == i]
        if constant or (o.id in problem.model.parameters and len(set(values)) < len(values) / 2):
            raise InputError(
                f"--data: column '{o.id}' is a constant of the model, not a measurement. Remove it; or, for several "
                "experiments, run `cuqdyn export` without it and add PEtab conditions."
            )


def _initial_changes(problem: Problem, observables: list[Observable], row: Floats) -> dict[str, Expr]:
    return {
        o.formula.name: number(value)
        for o, value in zip(observables, row, strict=True)
        if not math.isnan(value) and o.formula.is_Symbol and o.formula.name in problem.model.values
    }
