"""`--dose` and `--input`: a table's records as the periods of an experiment."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, groupby, pairwise
from typing import NamedTuple

from ...errors import InputError, listing
from ...problem import limits
from ...problem.formulas import Expr, names_in, number, symbol
from ...problem.model import Model
from ...problem.problem import Experiment, Input, Observable, Period, Problem
from ...problem.schedule import at_start
from ..options import find_id
from ..sbml.edits import with_infusion, with_input
from . import units
from .assumptions import Doubt
from .conditions import Group, blocks_of, grouped
from .labels import Column, Drive
from .readings import Reading

_JUST = 1e-10  # of a time: what lies between a sample and the dose after it. Rounding is a hundred times less.


class _Dose(NamedTuple):
    time: float
    amount: float
    duration: float
    is_repeat: bool  # which follows the samples of its time, as in NONMEM
    source: Reading


def _rounded(time: float) -> float:
    """So that 0.1 + 0.2 is the table's 0.3."""
    return float(f"{time:.13g}")


def _check_input(model: Model, drive: Drive) -> None:
    name = drive.target
    if name not in (*model.volumes, *model.parameters, *model.states) or name in names_in(model.volumes.values()):
        raise InputError(f"{drive.option}: only a parameter or a species can be an input, and no volume.")
    if any(name in event.assignments for event in model.dynamics.events):
        raise InputError(f"{drive.option}: an event of the model sets '{name}' too. Take that out of the SBML.")
    followers = [n for n in model.parameters if n in model.used and name in names_in([model.initial.get(n, number(0))])]
    if followers:
        raise InputError(
            f"{drive.option}: '{followers[0]}' is computed from '{name}' only once, by an initial assignment, so it "
            "would not follow the input. Make that an assignment rule, or write a number there."
        )


def read_drives(model: Model, doses: Mapping[str, str | None], inputs: Mapping[str, str | None]) -> list[Drive]:
    """A column that is named after its target needs no `=ID`."""
    drives: list[Drive] = []
    for option, given in (("--dose", doses), ("--input", inputs)):
        for column, text in given.items():
            word, _, how = (text or column).partition(":")
            ways = ("add", "replace") if option == "--dose" else ("step", "linear")
            if how and how not in ways:
                raise InputError(f"{option} {column}: ':{how}' is unknown. Use :{ways[0]}, :{ways[1]} or neither.")
            kind, first = ("dose", how) if option == "--dose" else (how or "linear", "")
            name = find_id(word, [*model.values, *model.rules], model, option)
            drive = Drive(column if text else word, name, kind, first)
            if name in model.rules:
                raise InputError(f"{drive.option}: an assignment rule sets it. Name what the rule reads, or remove it.")
            if kind != "dose":
                _check_input(model, drive)
            elif name not in model.states:
                raise InputError(
                    f"{drive.option}: nothing in the model changes '{name}', so a dose would stay there for ever. Name "
                    f"the species that gets it, or use --condition {column}={name} if the model reads its size there."
                )
            if any(other.target == name and {other.kind, kind} != {"dose"} for other in drives):
                raise InputError(f"{drive.option}: another --dose or --input names '{name}' too. Leave one out.")
            drives.append(drive)
    return drives


def _of_one_course(group: Group, records: list[Reading]) -> list[Reading]:
    """One column's records. Stacked time courses are replicates only if each has the same."""
    samples = [r for r in group.readings if not r.gap]
    keys = dict.fromkeys(r.block[:-1] for r in samples)
    courses = [[r for r in records if r.block[:-1] == key] for key in keys]
    are_apart = sum(map(bool, courses)) > 1 or len(blocks_of(samples, side_by_side=False)) > 1
    if not are_apart or sum(map(len, courses)) < len(records):
        return records
    if len({frozenset((r.time, r.record) for r in course) for course in courses}) > 1:
        raise InputError(
            f"{records[0].table.name}, column '{records[0].column.label}': the table holds several time courses, which "
            "differ in this column. Add a column that names them, and --condition COLUMN. If it is one course, "
            "sort the rows by time."
        )
    return courses[0]


def _doses(records: Sequence[Reading]) -> list[_Dose]:
    doses, repeated = dict[tuple[float, bool], _Dose](), []
    for r in records:
        assert r.record is not None
        duration, repeats, interval = r.record.timing
        dose = _Dose(r.time, r.record.value, duration, False, r)
        repeated += [dose._replace(time=_rounded(r.time + k * interval), is_repeat=True) for k in range(1, repeats + 1)]
        other = doses.setdefault((r.time, bool(duration)), dose)
        if other.amount == 0:
            doses[r.time, bool(duration)] = dose
        elif other is not dose and dose.amount:
            raise InputError(
                f"{r.table.place(r.line, r.column.label)}: line {other.source.line} gives a dose at this time too. "
                "If they are of different subjects, add --condition COLUMN. If not, write the whole dose once."
            )
    return [*doses.values(), *repeated]


def _runs_backwards(rows: Sequence[Reading]) -> bool:
    steps = [b.time - a.time for a, b in pairwise(sorted(rows, key=lambda r: r.line))]
    return sum(step < 0 for step in steps) > sum(step > 0 for step in steps)


def _precedes_dose(group: Group, target: str) -> dict[int, bool]:
    """By the id() of each sample whose place in the table shows that: whether it comes before the dose of its time.

    It shows that only among rows of one time that follow each other, in a table that runs forwards.
    """
    found: dict[int, bool] = {}
    for rows in grouped([*group.readings, *group.records], lambda r: r.table.sheet).values():
        ordered = [] if _runs_backwards(rows) else sorted(rows, key=lambda r: r.line)
        for _, together in groupby(ordered, lambda r: r.time):
            run = list(together)
            lines = [r.line for r in run if r.record and r.record.value and r.column.target == target]
            found |= {id(r): r.line < lines[0] for r in run if lines and r.line != lines[0]}
    return found


def _knots(records: Sequence[Reading]) -> list[tuple[float, float]]:
    """An input's times and values, in order. Two values at one time, in rows that follow each other, are a jump."""
    ordered = sorted(records, key=lambda r: r.time)
    for a, b in pairwise(ordered):
        if a.time == b.time and a.record != b.record and b.line != a.line + 1:
            raise InputError(
                f"{b.table.place(b.line, b.column.label)}: line {a.line} gives another value at this time. If they are "
                "of different experiments, add a column that names them, and --condition COLUMN."
            )
    knots = [(r.time, r.record.value) for r in ordered if r.record]
    jumps = sum(a[0] == b[0] and a[1] != b[1] for a, b in pairwise(knots))
    ramps = sum(a[0] != b[0] and a[1] != b[1] for a, b in pairwise(knots))
    if jumps and (_runs_backwards(records) or min(jumps, ramps) > max(len(dict(knots)) / 2, 2)):
        raise InputError(
            f"{records[0].table.name}, column '{records[0].column.label}': it has two values at one time, which is a "
            "jump only in rows that run forwards in time. Sort them so; or if they are replicates, give their mean."
        )
    return knots


def _amount_unit(column: Column) -> str:
    rate = units.as_rate(column.tag)
    return column.tag if rate is None else rate.amount


def _feeds(model: Model, source: str, target: str) -> bool:
    """Whether the target is the source, or changes with it, however indirectly."""
    read, new = set[str](), {target}
    while new:
        read |= new
        new = names_in(model.rates[name] for name in new if name in model.rates) - read
    return source in read


class Driver:
    """Gives the experiments of one table their periods. `problem` has the model that these need."""

    def __init__(self, problem: Problem, drives: Sequence[Drive], records: Sequence[Reading]) -> None:
        self.drives, self.slopes, self.inflows = drives, dict[str, str](), dict[str, str]()
        self.notes, self.doubts = list[str](), list[Doubt]()
        self._records, self._before, model = records, problem, problem.model
        infused = {r.column.target for r in records if r.record and r.record.timing.duration}
        for drive in drives:
            if drive.kind != "dose":
                model, self.slopes[drive.target] = with_input(model, drive.target)
            elif drive.target in infused - self.inflows.keys():
                model, self.inflows[drive.target] = with_infusion(model, drive.target)
        self.problem = replace(problem, model=model)
        self._replaced: set[str] = set()  # the targets whose initial values give way to the doses

    def begin(self, groups: Sequence[Group], starts: Sequence[float]) -> None:
        """Once one experiment has a dose at its start, the others do not keep the model's initial value either."""
        for group, start in zip(groups, starts, strict=True):
            self._replaced |= {r.column.target for r in group.records if r.time == start} - self.slopes.keys()
        self._replaced |= {drive.target for drive in self.drives if drive.at_start == "replace"}
        self._replaced -= {drive.target for drive in self.drives if drive.at_start == "add"}
        for drive in {drive.target: drive for drive in self.drives if drive.kind == "dose"}.values():
            self._about_initial_value(drive)
        doses = list(dict.fromkeys(r.column for r in self._records if r.column.target not in self.slopes))
        self.notes += [
            f"'{column.label}' is a rate, in {column.tag}. Each dose is that rate times its duration."
            for column in doses
            if units.as_rate(column.tag)
        ]
        self.doubts += list(self._about_units()) or self._about_mixed_units(doses)

    def _about_initial_value(self, drive: Drive) -> None:
        """Models often hold a dose as an initial value. But where the model makes the species, that is a baseline."""
        problem, target = self._before, drive.target
        initial = at_start(problem, problem.experiments[0], symbol(target))
        if initial == 0:
            return
        inflow = problem.model.rates[target].xreplace({symbol(target): number(0)})
        value = f"the model's initial value of {float(initial):g}" if initial.is_number else "the model's initial value"
        if target in self._replaced:
            message, remedy = f"The doses at the start replace {value} for {target}.", ""
            factors = names_in([problem.model.initial.get(target, initial)]) & set(problem.model.parameters)
            if factors:
                message += f" So {listing(sorted(factors))} no longer set it."
            if len(factors) > 1:  # as a dose and its bioavailability
                remedy = (
                    "If the table's amounts need such a factor, put it into the reactions. Then confirm with "
                    f"{drive.option}:replace."
                )
            if at_start(problem, problem.experiments[0], inflow) != 0:
                remedy = (
                    f"But the model makes {target}, so that may be a baseline. To keep it, write {drive.option}:add. "
                    f"If not, confirm it with {drive.option}:replace."
                )
        else:
            message, remedy = f"The doses add to {value} for {target}.", ""
            if inflow == 0:
                remedy = (
                    f"If it begins empty, add a row with a dose of 0 at the start. If not, write {drive.option}:add."
                )
        if remedy and not drive.at_start:
            self.doubts.append(("dose_records", f"{message} {remedy}"))
        else:
            self.notes.append(message)

    def _about_units(self) -> Iterator[Doubt]:
        for column in dict.fromkeys(r.column for r in self._records):
            label, target, unit = column
            wanted = self.problem.model.units.get(target, "")
            if target not in self.slopes:
                unit, wanted = _amount_unit(column), wanted.partition("/")[0]
            if not math.isnan(factor := units.ratio(unit, wanted)) and not math.isclose(factor, 1):
                yield (
                    "units",
                    f"'{label}' is in {unit}, but the model needs {wanted} for {target}, and it was not converted. "
                    f"Divide those numbers by {factor:g} in the table, and write {wanted} in the place of {unit}.",
                )

    def _about_mixed_units(self, doses: Sequence[Column]) -> Iterator[Doubt]:
        """Doses that meet need one unit, unless the model gives their targets different ones."""
        model = self._before.model
        for first, other in combinations(filter(_amount_unit, doses), 2):
            a, b, wanted, unit = first.target, other.target, _amount_unit(first), _amount_unit(other)
            own_units = {model.units.get(target, "").partition("/")[0] for target in (a, b)} - {""}
            meet = len(own_units) < 2 and (_feeds(model, a, b) or _feeds(model, b, a))
            if not meet or math.isclose(factor := units.between(unit, wanted), 1):
                continue
            how = f"Convert the numbers of '{other.label}'"
            if not math.isnan(factor):
                how = f"Multiply the numbers of '{other.label}' by {factor:g}"
            name = next(r.table.name for r in self._records if r.column == other)
            yield (
                "units",
                f"In {name}, '{other.label}' doses {b} in {unit}, but '{first.label}' doses {a} in {wanted}, and they "
                f"were not converted. {how}, and write {wanted} in the place of {unit}; or the reverse, if the model "
                f"needs {unit}. If the numbers are right as they are, take the units out of the headers.",
            )

    def _added(self, target: str, amount: float) -> Expr:
        model = self.problem.model
        is_concentration = target in model.volumes and target not in model.amounts
        return number(amount) / model.volumes[target] if is_concentration else number(amount)

    def _comes_first(self, sample: Reading, dose: _Dose, start: float, known: Mapping[int, bool]) -> bool:
        """Whether a sample that a bolus at its time would change was taken before it."""
        if dose.is_repeat or id(sample) in known:
            return known.get(id(sample), True)
        if dose.time == start and dose.source.column.target in self._replaced:
            return sample.value == 0 or sample.side < 0
        message = (
            f"{sample.table.place(sample.line)}: the table does not show whether this sample came before or after the "
            "dose at its time. It was taken to come after. Sort the rows by time, and give the dose a row of its own, "
            "above or below the sample's."
        )
        if not any("above or below" in said for _, said in self.doubts):
            self.doubts.append(("dose_records", message))
        return False

    def _give(
        self, group: Group, target: str, doses: list[_Dose], first: Period, observables: Mapping[str, Observable]
    ) -> tuple[dict[float, dict[str, Expr]], dict[int, float]]:
        """The changes by time; and by id(), the times of the samples that come just before a dose."""
        start, x = first.start, symbol(target)
        seeing = [r for r in group.readings if not r.gap and observables[r.column.target].formula.has(x)]
        by_time, amounts, earlier = grouped(seeing, lambda r: r.time), dict[float, float](), dict[int, float]()
        known = _precedes_dose(group, target)
        for dose in (dose for dose in doses if dose.amount and not dose.duration):
            time, samples = dose.time, by_time.get(dose.time, [])
            before = [r for r in samples if self._comes_first(r, dose, start, known)]
            if time > start:
                earlier |= {id(r): time - _JUST * max(abs(time), time - start) for r in before}
            elif before or target not in self._replaced:  # nothing can come before the start, so the dose moves
                span = max((r.time - start for r in group.readings if math.isfinite(r.time)), default=0.0)
                time += _JUST * max(abs(time), span or 1.0)
                earlier |= {id(r): time for r in samples if not any(r is own for own in before)}
            amounts[time] = amounts.get(time, 0.0) + dose.amount
        changes = {time: {target: x + self._added(target, amount)} for time, amount in amounts.items()}
        changes[start] = {}
        if target in self._replaced:
            changes[start][target] = first.changes.get(target, 0) + self._added(target, amounts.get(start, 0.0))
        if target in self.inflows:
            running = [(d.time, _rounded(d.time + d.duration), d.amount / d.duration) for d in doses if d.duration]
            for time in {start, *(t for own in running for t in own[:2])}:
                rate = math.fsum(rate for begin, end, rate in running if begin <= time < end)
                changes.setdefault(time, {})[self.inflows[target]] = number(rate)
        return changes, earlier

    def _follow(
        self, group: Group, drive: Drive, records: list[Reading], start: float
    ) -> tuple[dict[float, dict[str, Expr]], Input]:
        knots, slope = _knots(records), self.slopes[drive.target]
        if not knots or knots[0][0] > start:
            raise InputError(
                f"{drive.option}: in {group.id}, the input has no value at the start, at time {start:g}. Add one, or "
                "start later with --start-time."
            )
        until = knots[-1][0]
        if drive.kind == "step":
            until = max([until, *(r.time for r in group.readings if not r.gap)])
        for r in group.readings:
            if r.time > until and r.gap in ("", "empty"):
                raise InputError(
                    f"{r.table.place(r.line)}: the input '{drive.word}' ends at time {until:g}, before this row. "
                    "Give its value here too."
                )
        changes, previous = {}, (math.nan, math.nan)
        for (time, value), (later, then) in pairwise([*knots, (math.inf, knots[-1][1])]):
            if later <= max(time, start):
                continue
            rise = 0.0 if drive.kind == "step" else (then - value) / (later - time)
            if rise or (value, rise) != previous:
                now = max(time, start)
                changes[now] = {drive.target: number(value + rise * (now - time)), slope: number(rise)}
            previous = value, rise
        return changes, Input(drive.target, slope, until)

    def experiment(
        self, group: Group, first: Period, observables: Mapping[str, Observable]
    ) -> tuple[Experiment, dict[int, float]]:
        """And by id(), the times of the samples that had to move to the right side of a dose."""
        by_time, inputs, moved = {first.start: dict(first.changes)}, [], dict[int, float]()
        doses: dict[str, list[_Dose]] = {}
        parts = []
        for drive in self.drives:
            records = [r for r in group.records if r.record and r.record.drive == drive]
            for r in records:
                if math.isinf(r.time) or (drive.kind == "dose" and r.time < first.start):
                    raise InputError(
                        f"{r.table.place(r.line, r.column.label)}: time {r.time:g} is not within the simulation, "
                        f"which starts at {first.start:g}. Mend it, or give an earlier --start-time."
                    )
            records = _of_one_course(group, records) if records else []
            if drive.kind == "dose":
                doses.setdefault(drive.target, []).extend(_doses(records))
                self._check_repeated(group, drive, records)
            else:
                changes, known = self._follow(group, drive, records, first.start)
                parts.append(changes)
                inputs.append(known)
        for target, own in doses.items():
            changes, earlier = self._give(group, target, own, first, observables)
            parts.append(changes)
            moved |= earlier
        for changes in parts:
            for time, stated in changes.items():
                by_time.setdefault(time, {}).update(stated)
        if len(by_time) > limits.PERIODS:
            raise InputError(
                f"{listing(drive.option for drive in self.drives)}: {group.id} would change at {len(by_time):,} times, "
                f"and the limit is {limits.PERIODS:,}. Thin the input, or give frequent doses as one infusion."
            )
        periods = tuple(Period(time, by_time[time]) for time in sorted(by_time))
        return Experiment(group.id, periods, inputs=tuple(inputs)), moved

    def _check_repeated(self, group: Group, drive: Drive, records: list[Reading]) -> None:
        """Many tables repeat a subject's one dose in each of its rows."""
        lines = {r.line for r in group.readings if not r.gap}
        repeated = len({r.record for r in records}) == 1 and len({r.time for r in records}) > 1
        if repeated and lines and lines <= {r.line for r in records}:
            message = (
                f"{drive.option} gives a dose at every sample, as the column has the same amount in every row. If that "
                f"is one dose, given at the start, write --condition {drive.word}={drive.target} in its place. If "
                "there are so many doses, give them rows of their own."
            )
            self.doubts.append(("dose_records", message))
