"""What was assumed in reading a table: notes, and warnings where the assumption is doubtful."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ...errors import InputError, listing
from ...problem.model import Model
from . import units
from .bars import are_erratic, are_smoothed
from .cells import Table, fold, unit_in
from .conditions import blocks_of, grouped
from .labels import Layout
from .readings import Reading, body

Doubt = tuple[str, str]  # a warning's code and message


def unit_of_times(table: Table, layout: Layout) -> str:
    """As the header, or the row under it, states it."""
    return units.time_unit_of(table.header[layout.time]) or units.time_unit_of(body(table, layout)[1][layout.time])


def with_table_units(model: Model, readings: Sequence[Reading], mapped: Mapping[str, str], time_unit: str) -> Model:
    """Where the model states no unit, the table's is taken, so that figures can show it."""
    own = dict(model.units)
    for found in grouped(readings, lambda r: r.column.target).values():
        target = mapped.get(found[0].column.target, found[0].column.target).strip()  # a formula has no known unit
        stated = {r.column.tag or unit_in(r.column.label) for r in found}
        if len(stated) == 1 and target in model.names and not own.get(target):
            own[target] = stated.pop()
    return replace(model, units=own, time_unit=model.time_unit or time_unit)


def about_time(name: str, unit: str, model: Model, option: str | None, *, is_counted: bool) -> Iterator[Doubt]:
    """Times are never converted unasked, as models often state a unit that nobody meant.

    If they are dates or clock times, it is we who have counted them in `unit`.
    """
    factor = units.seconds_in(unit) / units.seconds_in(model.time_unit)
    if option is None and factor != 1 and not math.isnan(factor):
        yield (
            "units",
            f"The times of {name} are in {unit}, but the model's are in {model.time_unit}. They were not "
            f"converted, so every rate is off by a factor of {max(factor, 1 / factor):g}. Add --time-unit {unit}; or "
            f"--time-unit {f'{unit}:{unit}' if is_counted else model.time_unit}, if the model's label is wrong.",
        )


def about_values(readings: Sequence[Reading], model: Model, mapped: Mapping[str, str], name: str) -> Iterator[Doubt]:
    for label, target, unit in dict.fromkeys(r.column for r in readings if not r.gap and r.column.target not in mapped):
        if not math.isclose(factor := units.ratio(unit, model.units.get(target, "")), 1):
            formula = f"scale*{target}' --estimate scale=LOW:HIGH" if math.isnan(factor) else f"{factor:g}*{target}'"
            yield (
                "units",
                f"'{label}' of {name} is in {unit}, but the model has {target} in {model.units[target]}, and it was "
                f"not converted. Add --map '{target}={formula}; or --map {target}={target}, if they are the same.",
            )
    present = [r for r in readings if not r.gap and not r.side]
    for own in grouped(present, lambda r: r.column.target).values():
        courses = blocks_of(own)
        levels = [{r.value for r in course} for course in courses]
        if len(courses) > 1 and all(len(values) == 1 for values in levels) and len(set.union(*levels)) > 1:
            raise InputError(
                f"{name}: '{own[0].column.label}' has one value throughout each time course, so it tells experiments "
                f"apart and is no measurement. Add --condition {own[0].column.target}."
            )
    if unclear := sum(r.gap == "unclear" for r in readings):
        yield (
            "dropped_values",
            f"{unclear} cell(s) of {name} say ND, and were left out. If that means 'not detected', this biases the "
            "fit upwards: state the detection limit with --limit VALUE. If it means 'not done', leave them empty.",
        )


def notes_on(
    table: Table,
    layout: Layout,
    readings: Sequence[Reading],
    model: Model,
    mapped: Mapping[str, str],
    option: str | None,
    counted_in: str,
) -> Iterator[str]:
    loose = [
        (c.label, c.target)
        for c in dict.fromkeys(r.column for r in readings)
        if c.tag and c.tag in c.label and c.target not in mapped
    ]
    if option is not None:
        yield f"Times were converted from {option.partition(':')[0]}. All output is in the model's unit of time."
    elif (
        not counted_in
        and fold(label := table.header[layout.time]) not in ("time", "t")
        and units.seconds_in(units.time_unit_of(label)) != units.seconds_in(model.time_unit)
    ):
        loose.insert(0, (label, f"the model's time {model.time_unit}".strip()))
    if loose:
        yield f"Units are not converted: reading {listing(f'{label!r} as {what}' for label, what in loose)}."
    if count := sum(bool(r.side) for r in readings):
        yield f"{count} value(s) lie beyond a detection limit, and are read as censored."


def about_error_bars(readings: Sequence[Reading], name: str) -> tuple[list[str], list[Doubt]]:
    notes, doubts = [], []
    for own in grouped((r for r in readings if not r.gap), lambda r: r.column.target).values():
        if are_smoothed(own):
            notes.append(
                "The error bars rest on few samples each, so their trend with the value is taken as the noise."
            )
        elif any(r.error > 0 for r in own):
            note = "The error bars are taken as the known noise of each value."
            if all(math.isnan(r.samples) for r in own):
                note += " If an SD is that of samples whose mean is given, add a column n."
            notes.append(note)
        if are_erratic(own):
            remedy = "Use --sigma combined."
            if all(math.isnan(r.samples) for r in own):
                remedy = "Add a column n with the number of samples, or use --sigma combined."
            message = (
                f"The error bars of '{own[0].column.label}' in {name} scatter as those from a few samples do. Taken as "
                f"exact, they make the bands too narrow. {remedy}"
            )
            doubts.append(("erratic_error_bars", message))
    return list(dict.fromkeys(notes)), doubts


def about_conditions(
    table: Table, layout: Layout, readings: Sequence[Reading], targets: Mapping[str, str], model: Model
) -> Iterator[Doubt]:
    """A dose in mg may well be what a model in mol means, so only units of one kind are compared."""
    for i, (column, target) in enumerate(targets.items()):
        label = table.header[layout.conditions[column]] if column in layout.conditions else ""
        unit = unit_in(label) or re.split(r"[\d.,]+", readings[-1].conditions[i])[-1].strip()
        if (
            target
            and not math.isnan(factor := units.ratio(unit, model.units.get(target, "")))
            and not math.isclose(factor, 1)
        ):
            yield (
                "units",
                f"The condition '{column}' of {table.name} is in {unit}, but the model has {target} in "
                f"{model.units[target]}, and it was not converted. Divide those numbers by {factor:g} in the table, "
                f"and write {model.units[target]} as their unit.",
            )
