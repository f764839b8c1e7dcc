"""The cells of a wide or long table as single readings, each with its time, variable and conditions."""

import bisect
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...errors import InputError, choices
from .cells import Row, Table, fold, unit_in
from .dose_columns import Clock, Timing, amount_given, dose_unit, timing
from .labels import Column, Drive, Labels, Layout, identify
from .numbers import is_missing

Limits = Mapping[str, tuple[float, float]]  # lower and upper detection limits by variable; "" stands for all

_BEYOND = re.compile(r"([<\u2264>\u2265])=?\s*(.+)")
_BELOW = re.compile(r"(<|below)?(l?loq|lod|dl)|blq|bql|bloq|blod|bdl|notdetected|undetect(ed|able)")
_ABOVE = re.compile(r"(>|above)u?loq|uloq|alq|aql|saturated")
_UNCLEAR = ("nd", "n.d.")  # not detected, or not done


class DriveRecord(NamedTuple):
    """A dose, or a value of an input."""

    drive: Drive
    value: float
    timing: Timing


class Reading(NamedTuple):
    """One cell. Its value is NaN in a gap, and is the limit itself where the cell lies beyond one."""

    table: Table
    line: int
    row: tuple[object, ...]  # what the cells of one sample share
    time: float
    column: Column
    value: float
    side: int  # -1 below a limit, 1 above
    error: float  # the standard deviation of the value, or NaN
    samples: float  # of which it is the mean, or NaN
    conditions: tuple[str, ...]
    block: tuple[object, ...]
    gap: str  # "empty", "missing" or "unclear", where it has no value
    record: DriveRecord | None = None  # if the cell is one, and no measurement


def _value(table: Table, cell: str, line: int, label: str, limits: tuple[float, float]) -> tuple[float, int]:
    word = fold(cell) if not cell[:1].isdigit() else ""
    side = 0
    if _BELOW.fullmatch(word) or word in _UNCLEAR:
        side = -1
    elif _ABOVE.fullmatch(word):
        side = 1
    limit = limits[1] if side > 0 else limits[0]
    if side and math.isfinite(limit):
        return limit, side
    if side and word not in _UNCLEAR:
        raise InputError(
            f"{table.place(line, label)}: '{cell}' lies beyond a detection limit that is not stated. Give it with "
            f"--limit {'VALUE' if side < 0 else 'LOW:HIGH'}, or write the cell like {'<0.1' if side < 0 else '>200'}."
        )
    if "\u00b1" in cell or "+/-" in cell:
        raise InputError(
            f"{table.place(line, label)}: '{cell[:40]}' holds two numbers. Put the second in a column 'SD'."
        )
    beyond = _BEYOND.fullmatch(cell)
    value = table.number(beyond[2] if beyond else cell, line, label, required=bool(beyond))
    if math.isinf(value):
        raise InputError(f"{table.place(line)}: a measurement is infinite. Leave that cell empty.")
    if not beyond:
        return value, 0
    return value, (-1 if beyond[1] in "<\u2264" else 1)


def _gap(cell: str) -> str:
    """Why a cell has no value."""
    if cell.lower() in _UNCLEAR:
        return "unclear"
    return "missing" if cell else "empty"


def _error(table: Table, layout: Layout, row: Row, column: int) -> tuple[float, float]:
    """The value's standard deviation, and its number of samples. With a column `n`, the value is their mean."""
    if column not in layout.errors:
        return math.nan, math.nan
    (line, cells), (i, is_sem) = row, layout.errors[column]
    error = table.number(cells[i].removeprefix("\u00b1").strip(), line, table.header[i])
    if "count" not in layout.aside or math.isnan(error):
        return error, math.nan
    label = table.header[layout.aside["count"]]
    count = table.number(cells[layout.aside["count"]], line, label, required=True)
    if count < 1:
        raise InputError(f"{table.place(line, label)}: {count:g} is no number of replicates. Give 1 or more.")
    return (error if is_sem else error / math.sqrt(count)), count


def body(table: Table, layout: Layout) -> tuple[list[Row], list[str]]:
    """The rows, without the row of units that may stand under the header; and that row."""
    rows = table.rows
    numbers = rows and any(re.fullmatch(r"[-+<.,]*\d[-+.,\deE]*", cell) for cell in rows[0][1])
    if rows and not numbers and re.match(r"[^-+.,\d]", rows[0][1][layout.time]):
        return rows[1:], [cell.strip("()[]") for cell in rows[0][1]]
    return rows, [""] * len(table.header)


def _is_title(cells: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and bool(re.match(r"(?!inf)[^\W\d]", cells[0], re.IGNORECASE))


def _with_dose_units(table: Table, layout: Layout, stated: list[str], of_row: str) -> list[str]:
    """`of_row` is the unit that a column 'unit' gives a row without a measurement."""
    doses = {i for i, drive in layout.drives.items() if drive.kind == "dose"}
    return [(dose_unit(table.header[i], unit) or of_row) if i in doses else unit for i, unit in enumerate(stated)]


def _records(table: Table, layout: Layout, row: Row, stated: list[str], clock: Clock) -> list[tuple[int, DriveRecord]]:
    """With their columns. A dose of 0 beside a measurement only fills its cell."""
    (line, cells), found = row, []
    for i, drive in layout.drives.items():
        value, place = table.number(cells[i], line, table.header[i]), table.place(line, table.header[i])
        if math.isinf(value) or (drive.kind == "dose" and value < 0) or cells[i].lower() in _UNCLEAR:
            raise InputError(
                f"{place}: '{cells[i]}' will not do for {drive.option}. Write a number, or leave it empty."
            )
        if drive.kind != "dose" and not math.isnan(value):
            found.append((i, DriveRecord(drive, value, Timing())))
        elif value > 0 or (value == 0 and all(is_missing(cells[j]) for j in layout.values)):
            amount = amount_given(table, row, layout.of_doses, i, stated, clock)
            found.append((i, DriveRecord(drive, amount, timing(table, row, layout.of_doses, i, stated, clock))))
    if sum(bool(record.value and record.timing.duration) for _, record in found) > 1:
        raise InputError(f"{table.place(line)}: it is unclear which dose is the infusion. Give each a row of its own.")
    return found


def readings(
    table: Table,
    layout: Layout,
    labels: Labels,
    conditions: Mapping[str, str],
    limits: Limits,
    several: bool,
    clock: Clock,
) -> Iterator[Reading]:
    """A condition that is no column comes from the headers, the name of one of `several` sheets, or titles.

    A record has no conditions if it holds for all experiments.
    """
    if not layout.values and not layout.conditions:
        conditions = {}
    (rows, units), long = body(table, layout), layout.aside.get("variable")
    elsewhere, titles = [word for word in conditions if word not in layout.conditions], dict(table.titles)
    if elsewhere and not layout.side_by_side and not several:
        titles |= {line: cells[0] for line, cells in table.rows if _is_title(cells)}
        rows = [row for row in rows if row[0] not in titles]
    if len(elsewhere) > 1 or (elsewhere and not (layout.side_by_side or several or len(titles) > 1)):
        raise InputError(
            f"--condition: {table.name} has no column '{elsewhere[-1]}'. {choices(elsewhere[-1], table.header)}"
        )
    if layout.side_by_side and not elsewhere:
        shown = " and ".join(f"'{table.header[i]}'" for i in list(layout.values)[:2])
        raise InputError(
            f"{table.name}: columns such as {shown} measure one variable under different headers. If they are "
            "experiments, say what their numbers set, with --condition header=ID. If replicates, head them alike."
        )
    header_units = [unit_in(label) or under for label, under in zip(table.header, units, strict=True)]
    title, previous = "", math.inf
    title_lines, named, latest = sorted(titles), dict[str, Column](), dict[str, str]()
    stacked, last, seen = Counter[object](), dict[object, float](), Counter[object]()
    twins = {i: sum(c[1:] == own[1:] for j, c in layout.values.items() if j < i) for i, own in layout.values.items()}
    for line, cells in (row for row in rows if not all(map(is_missing, row[1]))):
        latest |= {word: cells[i] for word, i in layout.conditions.items() if cells[i]}  # as under merged cells
        for word in layout.conditions:
            if word not in latest:
                raise InputError(f"{table.place(line, word)}: the cell is empty. Write the row's condition there.")
        filled = any(not is_missing(cells[i]) for i in layout.values)
        of_row = cells[layout.aside["unit"]] if "unit" in layout.aside and not filled else ""
        stated_units = _with_dose_units(table, layout, header_units, "" if is_missing(of_row) else of_row)
        records = _records(table, layout, (line, cells), stated_units, clock)
        time = table.number(cells[layout.time], line, table.header[layout.time], required=filled or bool(records))
        if math.isnan(time):
            continue
        measures = filled or not records
        if measures and long is not None and cells[long] not in named:
            named[cells[long]] = identify(cells[long], labels, table.place(line, table.header[long]))
        series = tuple(latest.values()), None if long is None or not measures else named[cells[long]].target
        if time < last.get(series, time):  # the time goes back, so another course begins
            stacked[series] += 1
        last[series], seen[series, time] = time, seen[series, time] + 1
        replicate = cells[layout.aside["replicate"]] if "replicate" in layout.aside else stacked[series]
        if time < previous and (place := bisect.bisect(title_lines, line)):  # elsewhere, a comment is only that
            title = titles[title_lines[place - 1]]
        previous = time
        outside = (
            [c.tag for c in layout.values.values()] if layout.side_by_side else [table.sheet if several else title]
        )
        for (i, record), label in itertools.product(records, dict.fromkeys(outside)):
            column, block = Column(table.header[i], record.drive.target, stated_units[i]), (table.sheet, replicate, 0)
            stated = tuple(latest.get(word, label) for word in conditions)
            no_value = math.nan, 0, math.nan, math.nan
            yield Reading(table, line, (table.sheet, line), time, column, *no_value, stated, block, "record", record)
        if not measures:
            continue
        for i, column in layout.values.items():
            label = column.tag if layout.side_by_side else outside[0]
            unit = cells[layout.aside["unit"]] if "unit" in layout.aside else column.tag or units[i]
            unit = "" if layout.side_by_side else unit
            column = column if long is None else named[cells[long]]
            column = column._replace(tag=unit if long is None else unit or column.tag)
            own = limits.get(column.target, limits.get("", (math.nan, math.nan)))
            value, side = _value(table, cells[i], line, table.header[i], own)
            yield Reading(
                table,
                line,
                (table.sheet, line) if long is None else (table.sheet, series[0], time, seen[series, time]),
                time,
                column,
                value,
                side,
                *_error(table, layout, (line, cells), i),
                tuple(latest.get(word, label) for word in conditions),
                (table.sheet, replicate, twins[i]),
                _gap(cells[i]) if math.isnan(value) else "",
            )
