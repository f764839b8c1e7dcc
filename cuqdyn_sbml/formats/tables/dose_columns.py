"""The columns that say more of a dose: its duration, and those of NONMEM's layout.

Some of NONMEM's change what a row means in ways that we do not follow. Passing over one would give wrong numbers, so it
is refused, unless all its cells say that nothing changes.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError
from . import dates, units
from .cells import Row, Table, fold
from .numbers import is_missing

_MOST_REPEATS = 10_000
_REFUSED = {
    "ss": "marks doses at steady state. Write the doses that lead up to it, with ADDL and II",
    "cens": "marks censored values. Write each such value with its limit, as in <0.1",
    "blq": "marks censored values. Write each such value with its limit, as in <0.1",
    "bql": "marks censored values. Write each such value with its limit, as in <0.1",
    "limit": "marks censored values. Write each such value with its limit, as in <0.1",
    "pcmt": "says what to predict. Every variable is predicted",
    "call": "steers NONMEM's solver",
    "cont": "joins rows. Write each event in one row",
    "c": "marks rows to leave out. Delete those rows",
}
_KINDS = ("cmt", "dvid", "ytype")  # of dose or of measurement, which one column cannot mix
_DURATIONS = ("duration", "dur", "tinf", "infusiontime", "infusionduration")
_RATE_LABEL = re.compile(r"(?<![a-z])rate(?![a-z])", re.IGNORECASE)  # as in 'infusion rate'
DOSE_COLUMNS = frozenset({*_DURATIONS, "rate", "addl", "ii", "evid", "mdv", *_KINDS, *_REFUSED})


class Timing(NamedTuple):
    """In the unit of the table's times."""

    duration: float = 0.0  # 0 for a bolus
    repeats: int = 0
    interval: float = 0.0


def _number(table: Table, row: Row, column: int | None) -> float:
    """0 where there is none."""
    value = math.nan if column is None else table.number(row[1][column], row[0], table.header[column])
    return 0.0 if math.isnan(value) else value


class Clock(NamedTuple):
    """What lengths of time are given in."""

    unit: str  # that of the table's times; empty if it is not known
    is_implied: bool  # whether a length without a unit has that one. It does not beside dates, which we count.


def _in_table_time(value: float, own: str, clock: Clock, place: str) -> float:
    if value and not own and not clock.is_implied:
        raise InputError(
            f"{place}: beside dates, this could be per hour or per day. State its unit in the header, as in "
            "'duration (h)', 'II (h)' or 'RATE (mg/h)'; or count everything in hours, with --time-unit h:h."
        )
    if value and own and math.isnan(units.seconds_in(clock.unit)):
        raise InputError(
            f"{place}: this has a unit, but the times have none. State theirs in the header, as in 'time (h)'."
        )
    return value * units.seconds_in(own) / units.seconds_in(clock.unit) if value and own else value


def _length(table: Table, row: Row, column: int | None, stated: Sequence[str], clock: Clock) -> float:
    """Of time. The column may have a unit of its own, or hold hours:minutes."""
    if column is None:
        return 0.0
    cell, place = row[1][column], table.place(row[0], table.header[column])
    watch = dates.read_moment(cell, "dmy") if ":" in cell else None
    value, own = (watch.seconds, "s") if watch else (_number(table, row, column), stated[column])
    if not 0 <= value < math.inf:
        raise InputError(f"{place}: {value:g} is no length of time. Give 0 or more.")
    if own and math.isnan(units.seconds_in(own)):
        raise InputError(f"{place}: '{own}' is no unit of time. Use one of: s, min, h, d, weeks.")
    return _in_table_time(value, own, clock, place)


def _duration_at_rate(
    table: Table, row: Row, column: int | None, dose: int, stated: Sequence[str], clock: Clock
) -> float:
    if column is None or not (rate := _number(table, row, column)):
        return 0.0
    place = table.place(row[0], table.header[column])
    if rate < 0:
        raise InputError(
            f"{place}: {rate:g} asks for a rate or a duration that is estimated, which is not supported. Give the "
            "rate, or write the infusion into the SBML."
        )
    amount, *below = re.split(r"\s*/\s*| per ", stated[column], maxsplit=1)
    per = below[0] if below else ""
    differs = stated[dose] and amount and fold(amount) != fold(stated[dose])
    if differs or (stated[column] and math.isnan(units.seconds_in(per))):
        raise InputError(f"{place}: '{stated[column]}' will not do. Give it in the dose's unit per time, as in mg/h.")
    return _in_table_time(_number(table, row, dose) / rate, per, clock, place)


def _duration_column(columns: Mapping[str, int]) -> int | None:
    return next((columns[word] for word in _DURATIONS if word in columns), None)


def dose_unit(label: str, stated: str) -> str:
    """The stated unit; or for headers such as 'dose mg/h' and 'dose_per_day', their end that makes them a rate."""
    if stated and math.isnan(units.seconds_in(stated)):
        return stated
    tail = re.sub(r"^[^\W_]*[\s_]*", "", label)
    return tail if units.as_rate(tail) else stated


def amount_given(
    table: Table, row: Row, columns: Mapping[str, int], dose: int, stated: Sequence[str], clock: Clock
) -> float:
    """Of the dose in this column, which may hold the rates of infusions."""
    value, label, rate = _number(table, row, dose), table.header[dose], units.as_rate(stated[dose])
    place, column = table.place(row[0], label), _duration_column(columns)
    duration = _length(table, row, column, stated, clock)
    if value and duration and not stated[dose] and _RATE_LABEL.search(label):
        raise InputError(
            f"{place}: this may be a rate or an amount. State its unit in the header, as in '{label} (mg/h)' for a "
            f"rate or '{label} (mg)' for an amount."
        )
    if rate is None or not value:
        return value
    cause = f"{place}: {stated[dose]} is a rate"
    as_amount = f"If the numbers are whole doses, write their unit as ({rate.amount or 'mg'}), with a row for each."
    if not rate.seconds > 0:
        raise InputError(f"{cause}, but not per one length of time. Give a unit such as mg/h. {as_amount}")
    if _number(table, row, columns.get("rate")):
        raise InputError(f"{cause}, and the column RATE gives another. Keep one of the two. {as_amount}")
    if column is None or not duration:
        raise InputError(f"{cause}, but the row has no duration. Give that in a column 'duration'. {as_amount}")
    step = units.seconds_in(clock.unit)
    if math.isnan(step):
        raise InputError(f"{cause}, but the times have no unit. State theirs in the header, as in 'time (h)'.")
    if not (stated[column] or ":" in row[1][column] or math.isclose(step, rate.seconds)):
        raise InputError(
            f"{cause}, but the times are in {clock.unit}, so the duration could be in either unit of time. State it in "
            f"the header, as in '{table.header[column]} ({clock.unit})'."
        )
    periods = duration * step / rate.seconds
    if rate.seconds >= dates.DAY and periods < 1 and not math.isclose(periods, 1):
        raise InputError(
            f"{cause}, but the infusion is shorter than the time that it is per, so this may be all that is given in "
            f"that time. {as_amount} If they are the pump's rate, give it per hour."
        )
    return value * periods


def timing(
    table: Table, row: Row, columns: Mapping[str, int], dose: int, stated: Sequence[str], clock: Clock
) -> Timing:
    """Of the dose in this column. `stated` are the units of all columns."""
    duration = _length(table, row, _duration_column(columns), stated, clock)
    at_rate = _duration_at_rate(table, row, columns.get("rate"), dose, stated, clock)
    if at_rate and duration and not math.isclose(at_rate, duration, rel_tol=0.01):
        raise InputError(f"{table.place(row[0])}: the amount is not the RATE times the duration. Keep one of the two.")
    repeats = _number(table, row, columns.get("addl"))
    interval = _length(table, row, columns.get("ii"), stated, clock) if repeats else 0.0
    if repeats and not (interval and 0 < repeats <= _MOST_REPEATS and repeats == int(repeats)):
        raise InputError(
            f"{table.place(row[0], table.header[columns['addl']])}: give a whole number of further doses, up to "
            f"{_MOST_REPEATS:,}, and the time between them in a column II."
        )
    return Timing(duration or at_rate, int(repeats), interval)


def _refuse_nonmem_columns(table: Table, columns: Mapping[str, int], is_dose: Mapping[int, bool]) -> None:
    for word, i in columns.items():
        stated = [(line, cells[i]) for line, cells in table.rows if line in is_dose and not is_missing(cells[i])]
        for line, cell in stated:
            if word in _REFUSED and table.number_or_none(cell, line, table.header[i]) != 0:
                raise InputError(
                    f"{table.place(line, table.header[i])}: {table.header[i]} is not supported. It {_REFUSED[word]}, "
                    "and take the column out."
                )
        for kind, what in ((True, "doses"), (False, "measurements")):
            if word in _KINDS and len({fold(cell) for line, cell in stated if is_dose[line] == kind}) > 1:
                raise InputError(
                    f"{table.name}, column '{table.header[i]}': it tells several kinds of {what} apart, which is not "
                    "supported. Give each kind a column of its own, and take this one out."
                )


def with_plain_rows(table: Table, columns: Mapping[str, int], doses: Collection[int], values: Collection[int]) -> Table:
    """With no value left in a row that EVID or MDV says is no measurement. A DV of 0 beside a dose is none either."""
    rows, is_dose = [], {}
    for line, cells in table.rows:
        if not any(cell[:1].isdigit() for cell in cells) or sum(map(bool, cells)) == 1:  # units, or a title
            rows.append((line, cells))
            continue
        row, cells = (line, cells), cells.copy()
        event, missing = (_number(table, row, columns.get(word)) for word in ("evid", "mdv"))
        is_dose[line] = any(_number(table, row, i) for i in doses)
        if event not in (0, 1, 2):
            raise InputError(
                f"{table.place(line, 'EVID')}: EVID {event:g} resets the subject, which is not supported. Give each "
                "occasion an ID of its own, with its times from 0."
            )
        if is_dose[line] and "evid" in columns and event != 1:
            raise InputError(
                f"{table.place(line, 'EVID')}: the row has an amount, but EVID is not 1. Mend one of them."
            )
        for i in values:
            is_filler = fold(table.header[i]) == "dv" and table.number_or_none(cells[i], line, table.header[i]) == 0
            if event or missing or (is_dose[line] and is_filler):
                cells[i] = "NA" if missing and not event else ""
        rows.append((line, cells))
    _refuse_nonmem_columns(table, columns, is_dose)
    return replace(table, rows=rows)
