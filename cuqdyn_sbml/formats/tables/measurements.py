"""A lab's table as the measurements and experiments of a Problem."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, choices, listing
from ...problem.error_bars import ERROR_BAR
from ...problem.formulas import Expr, number, parse, symbol
from ...problem.problem import Experiment, Observable, Period, Points, Problem, Setting
from . import assumptions, courses, units
from .bars import error_bars
from .conditions import Group, blocks_of, by_condition, by_first_rows, condition_targets, grouped, lone_targets
from .dose_columns import Clock, Timing, with_plain_rows
from .drives import Driver, read_drives
from .gains import with_gains
from .labels import Labels, identify
from .opening import layout_of, open_tables
from .options import TableOptions
from .origin import about_first_dates, about_origin, check_clock, from_own_start
from .periods import period_starts
from .readings import Limits, Reading, readings
from .timeline import EACH, with_plain_times

UNSET_NOISE = symbol("<unset>")  # stands in until the noise options are applied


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


class _Builder:
    """Gathers the experiments, one group of readings at a time."""

    def __init__(
        self, problem: Problem, name: str, observables: Mapping[str, Observable], options: TableOptions
    ) -> None:
        self.problem, self.name, self.observables = problem, name, observables
        self.initial_state = options.initial_state
        self.experiments: list[Experiment] = []
        self.rows: list[tuple[int, Reading, tuple[int, int]]] = []  # with the experiment, and the block
        self.asked: list[tuple[int, str, float]] = []
        self.initial: dict[float, set[str]] = {}  # by time: what first rows have set
        self.families: dict[str, int] = {}  # experiments that do not differ are replicates
        self.moved: dict[int, float] = {}  # by id(): the times of samples beside a dose
        self.dropped = self.stacked = 0

    def _first_row(self, present: list[Reading], lone: set[str]) -> list[Reading]:
        """The readings that are the exact initial state: the earliest row, if a variable has a value there alone."""
        earliest = [r for r in present if r.time == present[0].time]
        marked = [r for r in earliest if r.column.target in lone]
        if self.initial_state == "model" or not (self.initial_state or (marked and len(earliest) < len(present))):
            return []
        row = [r for r in earliest if r.row == (marked or earliest)[0].row and not r.side]
        return [r for r in row if str(self.observables[r.column.target].formula) in self.problem.model.values]

    def first_period(self, group: Group, lone: set[str]) -> tuple[Period, list[Reading]]:
        """And the readings that are its initial state."""
        period = self.problem.experiments[0].periods[0]
        present = sorted((r for r in group.readings if not r.gap), key=lambda r: r.time)
        changes: dict[str, Expr] = {**period.changes, **{name: number(v) for name, v in group.changes.items()}}
        first = self._first_row(present, lone) if present else []
        start = period.start
        if first:
            stated = {self.observables[r.column.target].formula.name: number(r.value) for r in first}
            changes, start = changes | stated, first[0].time
            self.initial.setdefault(start, set()).update(stated)
        if not math.isfinite(start) or (present and present[0].time < start):
            raise InputError(
                f"{self.name}: time {present[0].time:g} lies before the start of the simulation at {start:g}. "
                "Give an earlier --start-time. A sample before the first dose can also get its time, in a row above it."
            )
        return Period(start, changes), first

    def add(self, group: Group, lone: set[str], period: Period, first: list[Reading], driver: Driver) -> None:
        e, start = len(self.experiments), period.start
        present = sorted((r for r in group.readings if not r.gap), key=lambda r: r.time)
        experiment, moved = driver.experiment(group, period, self.observables)
        self.experiments.append(experiment)
        self.moved |= moved
        family, blocks = self.families.setdefault(repr(experiment.periods), len(self.families)), blocks_of(present)
        number_of = {id(r): k for k, block in enumerate(blocks) for r in block}
        for r in (r for r in present if not any(r is own for own in first)):
            self.rows.append((e, r, (family, self.stacked + number_of[id(r)])))
        self.stacked += len(blocks)
        for row in grouped(group.readings, lambda r: r.row).values():
            if all(r.gap == "empty" for r in row) and row[0].time >= start:
                self.asked += [(e, r.column.target, r.time) for r in row]
            else:
                self.dropped += sum(bool(r.gap) and r.column.target not in lone for r in row)

    def _noise(self, target: str, own: list[Reading]) -> Observable:
        o = self.observables[target]
        for r in own:
            if o.scale != "lin" and r.value <= 0:
                raise InputError(
                    f"{r.table.place(r.line)}: '{o.id}' is on a log scale, and has a value of 0 or less. "
                    "Leave it empty."
                )
        if all(math.isnan(r.error) for r in own):
            return o
        return replace(o, noise=symbol(ERROR_BAR), noise_placeholders=(ERROR_BAR,), scale="lin", family="normal")

    def problem_with_rows(self, needs_bars: bool) -> Problem:
        by_target = grouped((r for _, r, _ in self.rows), lambda r: r.column.target)
        used = [target for target in self.observables if target in by_target]
        observables = [self._noise(target, by_target[target]) for target in used]
        rows = self.rows = sorted(self.rows, key=lambda row: (row[0], used.index(row[1].column.target)))
        settings, places = {Setting(): 0}, []
        bars = {
            target: error_bars(by_target[target], needs_bars)
            for target, o in zip(used, observables, strict=True)
            if o.noise_placeholders
        }
        for e, r, _ in rows:
            setting = Setting(noise=(bars[r.column.target][id(r)],)) if r.column.target in bars else Setting()
            time = self.moved.get(id(r), r.time)
            places.append((e, used.index(r.column.target), time, settings.setdefault(setting, len(settings))))
        unknown = Setting(noise=(math.nan,))
        asked = [
            (e, used.index(target), time, settings.setdefault(unknown, len(settings)) if target in bars else 0)
            for e, target, time in dict.fromkeys(self.asked)
            if target in used
        ]
        values, sides = np.array([(r.value, r.side) for _, r, _ in rows]).T.copy()
        ranges = np.array([np.where(sides < 0, -np.inf, values), np.where(sides > 0, np.inf, values)])
        return replace(
            self.problem,
            experiments=tuple(self.experiments),
            observables=tuple(observables),
            rows=Points.from_rows(places),
            measured=values,
            censoring=np.where(sides != 0, ranges, np.nan) if sides.any() else None,
            blocks=np.array([block for _, _, block in rows]) if self.stacked > len(self.families) else None,
            asked=Points.from_rows(asked),
            settings=tuple(settings),
            dropped_cells=self.dropped,
            cells=(),
        )


def _with_gains(
    problem: Problem, builder: _Builder, groups: list[Group], labels: Labels, options: TableOptions
) -> tuple[Problem, list[assumptions.Doubt]]:
    outputs = {
        target: problem.output_ids.index(o.id)
        for target, o in builder.observables.items()
        if o.id in {own.id for own in problem.observables}
    }

    def named(words: tuple[str, ...], option: str) -> list[int]:
        for word in words:
            if not labels.find(word) & outputs.keys():
                raise InputError(f"{option} {word}: {builder.name} has no values of that. {choices(word, outputs)}")
        return [outputs[target] for word in words for target in labels.find(word) & outputs.keys()]

    increments, totals = named(options.increments, "--increments"), named(options.cumulative, "--cumulative")
    for r in (r for group in groups for r in group.records):
        if any(problem.observables[i].formula.has(symbol(r.column.target)) for i in [*increments, *totals]):
            raise InputError(
                f"{r.table.place(r.line, r.column.label)}: this changes {r.column.target}, whose gains are measured, "
                "and would count as one. Count the gains in a species of their own."
            )
    starts, doubts = dict[int, float](), dict[int, list[assumptions.Doubt]]()
    for experiment, group in zip(problem.experiments, groups, strict=True):
        for target, output in outputs.items():
            if output in increments:
                cells = [r for r in group.readings if r.column.target == target]
                found, unclear = period_starts(cells, experiment.start, start_is_sure=options.initial_state == "model")
                starts |= found
                doubts[output] = doubts.get(output) or unclear
    by_row = np.array([starts.get(id(r), np.nan) for _, r, _ in builder.rows])
    return with_gains(problem, builder.name, increments, totals, by_row), [d for own in doubts.values() for d in own]


def _stated_limits(limits: Limits, observables: Mapping[str, Observable]) -> dict[str, tuple[float, float]]:
    """By output id, with no end where there is no limit. A variable that the table lacks may be measured later."""
    ids = {target: target for target in limits if target} | {target: o.id for target, o in observables.items()}
    pairs = {name: limits.get(target, limits.get("")) for target, name in ids.items()}
    return {
        name: (-math.inf if math.isnan(pair[0]) else pair[0], math.inf if math.isnan(pair[1]) else pair[1])
        for name, pair in pairs.items()
        if pair
    }


def _about_experiments(builder: _Builder, targets: Mapping[str, str]) -> tuple[list[str], list[assumptions.Doubt]]:
    notes, doubts, start = [], [], builder.problem.experiments[0].start
    if len(builder.experiments) > 1:
        ids = listing(e.id for e in builder.experiments)
        note = f"{builder.name} holds {len(builder.experiments)} experiments: {ids}."
        if sets := listing(filter(None, targets.values())):
            note += f" They set {sets}."
        notes.append(note)
    for time, names in builder.initial.items():
        notes.append(
            f"The row at time {time:g} of {builder.name} is taken as the exact initial state of "
            f"{listing(sorted(names))}, not as measurements. --initial-state model overrides this."
        )
        if time != start and builder.initial_state is None:
            message = (
                f"The first row of {builder.name} has moved the start of the simulation, and so any dose, from time "
                f"{start:g} to {time:g}. If that row is a baseline sample, remove it. If not, confirm it with "
                "--initial-state first-row."
            )
            doubts.append(("start_moved", message))
    blocks = (r._replace(block=(e, block[1]) if targets else block) for e, r, block in builder.rows)
    sizes = grouped(blocks, lambda r: (r.block[0], r.column.target))
    if (count := max(len({r.block for r in own}) for own in sizes.values())) > 1:
        notes.append(
            f"{count} time courses of {builder.name} are read as replicates. If their conditions differ, say "
            "how with --condition."
        )
    return notes, doubts


def _rescaled(r: Reading, factor: float) -> Reading:
    """In another unit of time."""
    if r.record is not None:
        duration, repeats, interval = r.record.timing
        r = r._replace(record=r.record._replace(timing=Timing(duration * factor, repeats, interval * factor)))
    return r._replace(time=float(f"{r.time * factor:.15g}"))


def _groups(found: list[Reading], targets: Mapping[str, str], name: str, initial_state: str | None) -> list[Group]:
    """Each with its own records, and those of a sheet that holds for all. One without a sample is left out."""
    sheets = {id(r.table) for r in found if r.record is None}
    shared = [r for r in found if id(r.table) not in sheets and not r.conditions]
    own = [r for r in found if id(r.table) in sheets or r.conditions]
    groups = by_condition(own, targets) if targets else [Group(name, {}, own)]
    return [
        part._replace(readings=cells, records=[*shared, *(r for r in part.readings if r.record)])
        for group in groups
        for part in by_first_rows(group, initial_state)
        if (cells := [r for r in part.readings if r.record is None])
    ]


def with_table(problem: Problem, data: Any, options: TableOptions, *, other_noise: Collection[str] | None) -> Problem:
    """The problem with the measurements of a table (a path or a data frame) in place of its own.

    `other_noise` names the variables whose error bars --sigma sets aside. None stands for all.
    """
    if len(problem.experiments) > 1 or len(problem.experiments[0].periods) > 1:
        raise InputError(
            f"{problem.name}: a table can replace the data of one plain time course, and this problem has more. "
            "Edit its PEtab measurement table instead."
        )
    model, labels = problem.model, Labels(problem, options.mapped)
    drives = read_drives(model, options.doses, options.inputs)
    tables, name, digest = open_tables(data, labels, drives, options.ignored)
    targets = condition_targets(options.conditions, model, labels)
    for drive in drives:
        if drive.kind != "dose" and drive.target in targets.values():
            raise InputError(f"{drive.option}: --condition sets '{drive.target}' too. Leave one out.")
    limits = {identify(word, labels, "--limit").target if word else "": pair for word, pair in options.limits.items()}
    factor = 1.0 if options.time_unit is None else units.time_factor(options.time_unit, model.time_unit)
    unit = (options.time_unit or "").partition(":")[0]
    timeline = with_plain_times(tables, labels, options.start_time, unit)
    sheets = [(table, layout_of(table, labels, targets, drives, problem)) for table in timeline.tables]
    sheets.sort(key=lambda pair: not pair[1].values)
    tables, layout = [table for table, own in sheets if own.values or not own.drives], sheets[0][1]
    if not tables:
        raise InputError(f"{name}: holds no measurements. Add a column for each measured variable.")
    first_unit = assumptions.unit_of_times(tables[0], layout)
    unit = unit or timeline.unit or first_unit
    clock = Clock(unit or model.time_unit, timeline.kind != "date" or (options.time_unit is not None and factor == 1))
    about_columns, cells = [], list[Reading]()
    for table, own in sheets:
        if doses := [i for i, drive in own.drives.items() if drive.kind == "dose"]:
            table = with_plain_rows(table, own.of_doses, doses, own.values)
        about_columns += courses.about_condition_columns(table, own, targets, problem)
        own_unit = assumptions.unit_of_times(table, own) if not timeline.unit else ""
        scale = units.between_sheets(table.name, own_unit, "" if timeline.unit else first_unit, clock.unit)
        own_clock = clock if scale == 1 else Clock(own_unit, True)
        found = list(readings(table, own, labels, targets, limits, len(tables) > 1, own_clock))
        cells += found if scale == 1 else [_rescaled(r, scale) for r in found]
    if options.time_unit is not None:
        cells = [_rescaled(r, factor) for r in cells]
    found = [r for r in cells if r.record is None]
    if all(r.gap for r in found):
        raise InputError(f"{name}: holds no measurements. Add rows of numbers under the header.")
    observables = {
        target: _observable(problem, target, options.mapped) for target in dict.fromkeys(r.column.target for r in found)
    }
    if absent := options.mapped.keys() - observables.keys():
        column = min(absent)
        raise InputError(
            f"--map: {name} has no column '{column}'. {choices(column, [r.column.label for r in found[:50]])}"
        )
    if len({o.id for o in observables.values()}) < len(observables):
        raise InputError(f"{name}: two columns measure the same variable. Give replicates the same header.")

    groups = _groups(cells, targets, problem.experiments[0].id, options.initial_state)
    if len(tables) > 1 and len(groups) == 1 and not targets:
        raise InputError(
            f"{name}: sheets {listing(table.sheet for table in tables)} all look like the table. If they are "
            "experiments, add --condition sheet=ID, to set ID to the number in each name; if replicates, "
            "--condition sheet. To pass one over, add --ignore NAME."
        )
    if timeline.kind in ("date", "time of day"):
        check_clock(groups, timeline)
    if options.start_time == EACH:
        groups = list(map(from_own_start, groups))
    driver = Driver(problem, drives, [r for r in cells if r.record])
    builder = _Builder(driver.problem, name, observables, options)
    lone = lone_targets([group.readings for group in groups])
    beginnings = [builder.first_period(group, lone) for group in groups]
    driver.begin(groups, [period.start for period, _ in beginnings])
    for group, (period, first) in zip(groups, beginnings, strict=True):
        builder.add(group, lone, period, first, driver)
    if not builder.rows:
        raise InputError(f"{name}: holds no measurements after the initial state. Add rows.")
    changed = builder.problem_with_rows(needs_bars=other_noise is not None and not other_noise)
    if options.increments or options.cumulative:
        changed, about_periods = _with_gains(changed, builder, groups, labels, options)
        about_columns += about_periods
    notes, doubts = _about_experiments(builder, targets)
    empty = observables.keys() - {r.column.target for r in found if not r.gap}
    notes += [
        f"Column '{observables[target].id}' of {name} is empty, so nothing is measured there."
        for target in sorted(empty)
    ]
    notes += [*timeline.notes, *driver.notes]
    notes += assumptions.notes_on(tables[0], layout, found, model, options.mapped, options.time_unit, timeline.unit)
    if len(changed.asked):
        times = {(e, time) for e, _, time in builder.asked}
        notes.append(f"{len(times)} time(s) without a value ask for predictions.")
    if other_noise is not None:
        aside = {target for word in other_noise for target in labels.find(word)}
        aside |= {target for target, o in observables.items() if o.id in other_noise}
        with_bars = [r for r in found if r.column.target not in aside]
        bar_notes, bar_doubts = assumptions.about_error_bars(with_bars, name)
        notes += bar_notes
        doubts += bar_doubts
    doubts += assumptions.about_conditions(tables[0], layout, found, targets, model)
    doubts += assumptions.about_time(name, unit, model, options.time_unit, is_counted=bool(timeline.unit))
    doubts += assumptions.about_values(found, model, options.mapped, name)
    doubts += [*about_columns, *dict.fromkeys(driver.doubts), *courses.doses_as_data(groups, model, options.mapped)]
    if options.start_time is None and timeline.kind in ("date", "time of day"):
        doubts += about_first_dates(groups, changed.experiments, name, timeline.origin)
    elif options.start_time is None:
        label = tables[0].header[layout.time]
        doubts += about_origin(changed, name, label, unit, factor, confirmed=options.initial_state == "model")
    taken = {
        *targets.values(),
        *(d.target for d in drives if all(d.target in e.periods[0].changes for e in changed.experiments)),
    }
    gone = (problem.names_used() - changed.names_used()) | taken
    converted_to = (options.time_unit or "").partition(":")[2]
    return replace(
        changed,
        model=assumptions.with_table_units(changed.model, found, options.mapped, converted_to or unit),
        parameters=tuple(p for p in problem.parameters if p.id not in gone),
        fixed={name: value for name, value in problem.fixed.items() if name not in taken},
        notes=(*changed.notes, *notes),
        doubts=tuple(doubts),
        limits=_stated_limits(limits, observables),
        hashes={**problem.hashes, name: digest},
    )
