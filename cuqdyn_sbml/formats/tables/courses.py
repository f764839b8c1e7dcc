"""Columns that change along a time course: records of doses, and measured inputs.

A condition is set once, at the start, and any other column is a measurement. A table of doses, or of an input such as
a temperature, can be read in either way and fitted, with wrong numbers as the outcome. So such columns are looked for.
"""

import math
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import InputError, listing
from ...problem.formulas import names_in
from ...problem.model import Model
from ...problem.problem import Floats, Problem
from .assumptions import Doubt
from .cells import Table, fold, without_unit
from .conditions import Group, grouped
from .dates import is_moment
from .dose_columns import DOSE_COLUMNS
from .labels import Labels, Layout, UnknownColumn, value_columns
from .numbers import is_missing, is_number
from .readings import Reading

_FEWEST_TIMES = 3  # of a time course: shorter ones are only rows in no particular order
_SHARED_TIMES = 0.2  # an input has one value at each time, but for this share at which it steps from one to the next
_NOISE_SHARE = 0.25  # of its mean: a column that scatters more is hardly one number, measured again and again
_DRIFT = 2.0  # standard errors of von Neumann's ratio, which noise alone passes in 1 table of 40
_SUBJECTS = re.compile(
    r"(subj|subject|patient|participant|volunteer|individual|donor|animal|mouse|rat|dog|usubj|)(id|no\.?|number)?"
)


class Entry(NamedTuple):
    """A row, as far as one column is concerned."""

    line: int
    time: float
    cell: str
    measured: bool  # whether the row holds a measurement
    run: tuple[str, ...]  # its cells in the columns that only name experiments

    @property
    def stated(self) -> bool:
        return not is_missing(self.cell)

    @property
    def zero(self) -> bool:
        return bool(re.fullmatch(r"0+([.,]0*)?", self.cell))


def _dose_advice(place: str, times: Iterable[float], reading: str, column: str, target: str) -> str:
    when = listing(f"{time:g}" for time in sorted(set(times)))
    option = shlex.quote(f"{column}={target or 'SPECIES'}")
    return f"{place}: this looks like a record of doses, at time {when}. {reading} If so, read it with --dose {option}."


def _input_remedy(column: str, target: str) -> str:
    return f"If so, read it with --input {shlex.quote(f'{column}={target}')}, and add :step if it changes in steps."


def _input_advice(place: str, reading: str, column: str, target: str) -> str:
    cause = "it changes along a time course, as an input that drives the model does"
    return f"{place}: {cause}. {reading} {_input_remedy(column, target)}"


def _column_place(table: Table, column: int) -> str:
    return f"{table.name}, column '{table.header[column]}'"


def _entries(table: Table, time: int, column: int, values: Iterable[int], names: Sequence[int]) -> list[Entry]:
    entries, run, measuring = [], dict.fromkeys(names, ""), list(values)
    for line, cells in table.rows:
        run |= {i: fold(cells[i]) for i in names if cells[i]}
        if is_number(cells[time]):
            measured = any(not is_missing(cells[i]) for i in measuring)
            when = table.number(cells[time], line, table.header[time])
            entries.append(Entry(line, when, cells[column], measured, tuple(run.values())))
    return entries


def _runs(entries: Iterable[Entry]) -> list[list[Entry]]:
    runs: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        runs.setdefault(entry.run, []).append(entry)
    return list(runs.values())


def _stretches(run: list[Entry]) -> list[list[Entry]]:
    """The rows, cut wherever the time goes back."""
    stretches = [run[:1]]
    for earlier, entry in pairwise(run):
        if entry.time < earlier.time:
            stretches.append([])
        stretches[-1].append(entry)
    return stretches


def _dose_rows(run: list[Entry], start: float) -> list[Entry]:
    """The rows that state an amount, if those after the start hold no measurement, and the samples no amount."""
    amounts = [e for e in run if e.stated and not e.zero]
    later = [e for e in amounts if e.time > start]
    samples = [e for e in run if e.measured and (e.zero or not e.stated)]
    if not later or not samples or any(e.measured for e in later):
        return []
    if all(e.stated for e in samples):  # zeros may be a control, beside rows that ask for predictions
        between = any(a.stated and not a.zero and b.measured and a.time < b.time for a, b in pairwise(run))
        return amounts if between and not {e.time for e in samples} <= {e.time for e in later} else []
    return amounts


def _restated(run: list[Entry]) -> list[Entry]:
    """The filled cells of a column with gaps, if one comes while the time runs on. A new block would begin anew."""
    for stretch in _stretches(run):
        steps = [(a, b) for a, b in pairwise(stretch) if a.time < b.time]
        if stretch[0].stated and any(b.stated and not a.stated for a, b in steps):
            return [e for e in stretch if e.stated]
    return []


def _is_function_of_time(course: list[Entry]) -> bool:
    """Whether the column is a function of the time, and no constant one."""
    by_time: dict[float, set[str]] = {}
    for entry in (e for e in course if e.stated):
        by_time.setdefault(entry.time, set()).add(repr(_comparable(entry.cell)))
    single = [cells for cells in by_time.values() if len(cells) == 1]
    enough = len(single) >= max(_FEWEST_TIMES, (1 - _SHARED_TIMES) * len(by_time))
    return enough and len(set.union(*single)) > 1


def _comparable(cell: str) -> float | str:
    """So that 10 and 10.0 are the same."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return fold(cell)


def _follows_time(entries: list[Entry]) -> bool:
    """Whether the column changes along most time courses."""
    courses = []
    for run in _runs(entries):
        stretches = _stretches(run)
        whole = all(len({e.time for e in stretch}) >= _FEWEST_TIMES for stretch in stretches)
        courses += stretches if whole else [run]
    return bool(courses) and 2 * sum(map(_is_function_of_time, courses)) >= len(courses)


def _drives(model: Model, name: str) -> bool:
    """Whether this is a constant that acts all along, and not on initial values alone."""
    if name not in model.constants:
        return False
    read = names_in([*model.rates.values(), *model.rules.values()])
    return name in read | names_in(
        e for other, e in model.initial.items() if other in read and other in model.constants
    )


def _about_condition(
    place: str, word: str, entries: list[Entry], target: str, problem: Problem, readable: bool
) -> Iterator[Doubt]:
    """Unless it is `readable`, the column would be refused anyway, with advice that suits a condition only."""
    model, start, runs = problem.model, problem.experiments[0].start, _runs(entries)
    dosed = target if target in model.states else ""
    once = f"A condition sets {target} only once, at the start." if target else "A condition gives no dose."
    confirm = (
        "If the reading is right, write the condition in every row that has a time, and keep each experiment's rows "
        "together."
    )
    for run in runs:
        if doses := _dose_rows(run, start):
            advice = _dose_advice(place, (e.time for e in doses), once, word, dosed)
            repeated = any(e.cell == doses[0].cell and e.time != doses[0].time for e in _restated(run))
            jumps = model.dynamics.events or model.dynamics.switches  # which may give these very doses
            if not readable or (repeated and target in model.states and not jumps):
                raise InputError(advice)
            yield "dose_records", f"{advice} {confirm}"
            return
    pulses = target in model.states and any(e.zero for e in entries)
    if (pulses or _drives(model, target)) and _follows_time(entries):
        split = (
            f"It was read as a condition, so each value is an experiment of its own, with {target} set at its start."
        )
        confirm = "If the rows are separate experiments, add a column that names them, and --condition COLUMN for it."
        if pulses:
            doses = [e for e in entries if e.stated and not e.zero]
            yield "dose_records", f"{_dose_advice(place, (e.time for e in doses), split, word, dosed)} {confirm}"
        else:
            yield "measured_input", f"{_input_advice(place, split, word, target)} {confirm}"
    elif target and (doses := next(filter(None, map(_restated, runs)), [])):
        yield "dose_records", f"{_dose_advice(place, (e.time for e in doses), once, word, dosed)} {confirm}"


def about_condition_columns(table: Table, layout: Layout, targets: Mapping[str, str], problem: Problem) -> list[Doubt]:
    """Refuses doses that are certainly lost, and warns where a condition may be doses or an input."""
    doubts: list[Doubt] = []
    for word, column in layout.conditions.items():
        names = [i for other, i in layout.conditions.items() if other != word and not targets[other]]
        entries = _entries(table, layout.time, column, layout.values, names)
        if targets[word] or all(is_number(e.cell) for e in entries if e.stated):
            filled = next((line for line, cells in table.rows if cells[column]), math.inf)
            readable = all(e.line >= filled and (e.stated or not e.cell) for e in entries)
            doubts += _about_condition(_column_place(table, column), word, entries, targets[word], problem, readable)
    return doubts


def explained(error: UnknownColumn, table: Table, labels: Labels, problem: Problem) -> str:
    """Why a column that names nothing in the model is refused, with the advice that fits what it holds."""
    label, place = table.header[error.column], _column_place(table, error.column)
    names, word = list(error.layout.conditions.values()), fold(without_unit(label))
    entries = _entries(table, error.layout.time, error.column, value_columns(table, labels), names)
    cells, ignore = [e.cell for e in entries if e.stated], f"To pass it over, add --ignore '{label}'."
    if _SUBJECTS.fullmatch(word) and len(set(cells)) < len(entries):
        return (
            f"{place}: this tells subjects apart. Add --condition '{label}' to fit them together, with the same "
            "parameters for all. If something known differs, such as the dose or the weight, add a column for it, "
            "and --condition COLUMN=ID. If their parameters differ, add --vary ID as well."
        )
    if word in ("day", "days"):
        return (
            f"{place}: '{table.header[error.layout.time]}' is the time. If it begins anew each day, write it as a "
            f"clock time such as 08:30, or count it from the first day on. If each day is an experiment of its own, "
            f"add --condition '{label}'. {ignore}"
        )
    if word == "dv":
        return f"{place}: these are the measurements. Say of what, with --map '{label}=SPECIES'."
    if word == "amt":
        return f"{place}: these are the doses. Say what gets them, with --dose '{label}=SPECIES'."
    if word in DOSE_COLUMNS and len(word) > 1:
        return f"{place}: this says more of a dose, so it is read only beside --dose COLUMN=SPECIES. {ignore}"
    if cells and all(map(is_moment, cells)):
        return (
            f"{place}: it holds dates or clock times, but '{table.header[error.layout.time]}' is the time. If that is "
            f"the time of day, write it as 08:30. {ignore}"
        )
    if cells and not any(re.search(r"\d", cell) for cell in cells):
        return (
            f"{place}: it holds words, and is nothing in the model. If it names experiments, add --condition "
            f"'{label}'. If it should set a parameter, write numbers there and add --condition '{label}=ID'. {ignore}"
        )
    given = [i for i, drive in error.layout.drives.items() if drive.kind == "dose"]
    stated = [row for _, row in table.rows if not is_missing(row[error.column])]
    if (
        given
        and all(any(not is_missing(row[i]) for i in given) for row in stated)
        and not any(e.measured for e in entries if e.stated)
    ):
        return (
            f"{place}: it is filled only beside doses. If it is the length of an infusion, head it 'duration'. If it "
            f"is another dose, add --dose '{label}=SPECIES'. {ignore}"
        )
    for run in _runs(entries):
        if doses := _dose_rows(run, problem.experiments[0].start):
            advice = _dose_advice(place, (e.time for e in doses), "It names nothing in the model.", label, "")
            return f"{advice} If it is a measurement, say of what, with --map '{label}=FORMULA'."
    if word.startswith("dos"):
        return (
            f"{place}: if it holds each dose once, in the row of its time, add --dose '{label}=SPECIES'. If it "
            f"repeats the one dose that an experiment starts with, add --condition '{label}=ID'."
        )
    if any(e.measured for e in entries) and _follows_time(entries):
        return (
            f"{error.measured_advice} {ignore} It changes along a time course, so it may be an input that drives the "
            f"model. {_input_remedy(label, 'ID')}"
        )
    return str(error)


def _are_doses(own: list[Reading], sampled: set[float]) -> bool:
    """Whether a variable's values repeat as amounts do, and stand apart from the times of the other variables."""
    amounts = {r.time: r.value for r in own if r.value > 0}
    levels = len(set(amounts.values()))
    if len(amounts) < 2 or not sampled - amounts.keys() or any(r.side for r in own):
        return False
    if sampled.isdisjoint(sorted(amounts)[1:]):
        return 2 * levels <= len(amounts)
    return levels == 1 and len(amounts) == len(own)


def doses_as_data(groups: Iterable[Group], model: Model, mapped: Mapping[str, str]) -> Iterator[Doubt]:
    """Doses in a column that is headed by the species that gets them."""
    said = set(mapped)
    for group in groups:
        present = [r for r in group.readings if not r.gap]
        for own in grouped(present, lambda r: r.column.target).values():
            label, target, _ = own[0].column
            if target in said or target not in model.states:
                continue
            if _are_doses(own, {r.time for r in present if r.column.target != target}):
                said.add(target)
                place, times = f"{own[0].table.name}, column '{label}'", [r.time for r in own if r.value > 0]
                advice = _dose_advice(place, times, f"They were read as measurements of {target}.", label, target)
                yield "dose_records", f"{advice} If they are measurements, confirm it with --map {target}={target}."


def _drifts(values: Floats) -> bool:
    """Whether values in the order of time are more than noise about one level (von Neumann 1941)."""
    n, squares = len(values), float(np.sum((values - values.mean()) ** 2))
    ratio = float(np.sum(np.diff(values) ** 2)) / squares
    wide = math.sqrt(squares / (n - 1)) > _NOISE_SHARE * abs(values.mean())
    return wide or ratio < 2 - _DRIFT * math.sqrt(4 * (n - 2) / (n**2 - 1))


def _series(problem: Problem, output: int) -> Iterator[list[Entry]]:
    """An observable's measurements in each block of each experiment."""
    rows = np.flatnonzero(problem.rows.output == output)
    block = problem.rows.experiment if problem.blocks is None else problem.blocks[:, 1]
    for number in np.unique(block[rows]):
        own = rows[block[rows] == number]
        yield [Entry(0, float(problem.rows.time[i]), repr(float(problem.measured[i])), True, ()) for i in own]


def constants_as_data(problem: Problem, name: str, mapped: Mapping[str, str]) -> Iterator[Doubt]:
    """A column that is headed by a constant is a condition or an input, unless it measures what is estimated."""
    model, stated = problem.model, [*problem.parameter_ids, *problem.fixed]
    initial = model.initial_values(problem.experiments[0].periods[0].changes, stated)
    for i, o in enumerate(problem.observables):
        if o.id not in model.constants:
            continue
        held = not names_in([initial[o.id]]) & set(problem.parameter_ids)
        values, place = problem.measured[problem.rows.output == i], f"{name}, column '{o.id}'"
        repeats = o.id in model.parameters and len(set(values)) < len(values) / 2
        changing = [own for own in _series(problem, i) if _is_function_of_time(own)] if _drives(model, o.id) else []
        if changing and (held or repeats):
            raise InputError(
                _input_advice(place, f"The model has {o.id} as a constant, so it is no measurement.", o.id, o.id)
            )
        if held or repeats:
            raise InputError(
                f"--data: column '{o.id}' is a constant of the model, not a measurement. Remove it; or, if it tells "
                f"experiments apart, add --condition {o.id}."
            )
        if o.id not in mapped and any(_drifts(np.array([float(e.cell) for e in own])) for own in changing):
            advice = _input_advice(place, f"It was read as repeated measurements of the constant {o.id}.", o.id, o.id)
            yield "measured_input", f"{advice} If it is a measurement, confirm it with --map {o.id}={o.id}."
