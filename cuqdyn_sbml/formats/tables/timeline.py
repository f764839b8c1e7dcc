"""The time column as plain numbers that count from the model's start, whatever it was written in."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from ...errors import InputError
from . import dates, units
from .cells import Table, fold, without_unit
from .dates import DAY, Moment
from .labels import Labels, is_date_label, time_column
from .numbers import NumberStyle, is_missing, is_number

EACH = "each"  # as --start-time: every experiment counts from its own earliest row
SERIALS = 10_000, 80_000  # a spreadsheet's numbers for the days of the years 1927 to 2119
_NIGHT = 5 * 3600  # seconds: a column that begins earlier than this shows the time that has passed, and not of day
_SHORT_DATE = re.compile(r"[0-3]?\d[.,]([0-2]\d|3[01]|[1-9])|\d{6}")  # 31.03, 3.31 or 240331
_MINUTES_FIRST = re.compile(r"(?<![:\w])(mm?|min):(ss?|sec)\b", re.IGNORECASE)


class Timeline(NamedTuple):
    tables: list[Table]
    unit: str = ""  # that dates or clock times count in; empty for plain numbers
    kind: str = ""  # "date", "elapsed" or "time of day"
    notes: tuple[str, ...] = ()
    origin: str = ""  # the date or clock time from which they count
    dated_at: Mapping[tuple[str, int], int] = {}  # by sheet and line: the line that states the date of its clock time


def _as_cell(value: float | Decimal) -> str:
    """Without a decimal mark, from which the marks of the table's other numbers would be guessed."""
    sign, digits, exponent = Decimal(str(value)).as_tuple()
    return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"


def _rewritten(table: Table, column: int, cells: Mapping[str, str]) -> Table:
    rows = [
        (line, [*row[:column], cells.get(row[column], row[column]), *row[column + 1 :]]) for line, row in table.rows
    ]
    return replace(table, rows=rows)


def _from_number(table: Table, cell: str, line: int, label: str) -> str:
    """A date that has become a number, as 20200301 or as a spreadsheet's 43891, as a date again."""
    if re.fullmatch(r"(19|20)\d{6}", cell):
        return f"{cell[:4]}-{cell[4:6]}-{cell[6:]}"
    if is_number(cell) and SERIALS[0] < (days := table.number(cell, line, label)) < SERIALS[1]:
        text = dates.spelt(Moment(round(days * DAY), "date"))
        return text if ":" in text else f"{text} 00:00:00"
    return cell


def _refuse_short_dates(table: Table, column: int) -> None:
    """They would pass for numbers."""
    cells = [(line, row[column]) for line, row in table.rows if is_number(row[column])]
    if cells and all(_SHORT_DATE.fullmatch(cell) for _, cell in cells):
        raise InputError(
            f"{table.place(cells[0][0], table.header[column])}: '{cells[0][1]}' looks like a date with a part left "
            "out. Write dates as 2024-03-31. If these are plain numbers, head the column 'time'."
        )


def _with_whole_dates(table: Table, labels: Labels) -> tuple[Table, dict[tuple[str, int], int]]:
    """A column of dates or of days, and one of clock times beside it, as one. And where each row's date stands."""
    time = time_column(table, labels)
    day = next((i for i, label in enumerate(table.header) if is_date_label(label) and not labels.find(label)), None)
    counted = [i for i in table.columns_called("day") if i != time and any(":" in row[time] for _, row in table.rows)]
    if day is not None:
        _refuse_short_dates(table, day)
        spelt = {row[day]: _from_number(table, row[day], line, table.header[day]) for line, row in table.rows}
    elif counted and all(row[counted[0]].isdigit() or not row[counted[0]] for _, row in table.rows):
        day, spelt = counted[0], {row[counted[0]]: f"day {row[counted[0]]}" for _, row in table.rows if row[counted[0]]}
    else:
        return table, {}
    table = _rewritten(table, day, spelt)
    if day == time or not any(":" in row[time] for _, row in table.rows):
        return table, {}
    rows, latest, source, dated_at = [], "", 0, {}
    for line, row in table.rows:
        latest, cells = row[day] or latest, row.copy()  # an empty cell repeats the date above it
        source = line if row[day] else source
        dated_at[table.sheet, line] = source
        if latest and not is_missing(row[time]):
            cells[time] = f"{latest.removesuffix(' 00:00:00')} {row[time]}"
        rows.append((line, cells))
    return replace(table, rows=rows).without([day]), dated_at


def _moments(places: Mapping[str, str]) -> dict[str, Moment]:
    """For cells with their places. One order of day, month and year must suit them all, and only one."""
    by_order = {order: {c: dates.read_moment(c, order) for c in places} for order in dates.usual_orders(places)}
    whole = {order: found for order, found in by_order.items() if all(found.values())}
    if not whole:
        nearest = max(by_order.values(), key=lambda found: sum(map(bool, found.values())))
        cell = next(cell for cell, moment in nearest.items() if moment is None)
        raise InputError(
            f"{places[cell]}: '{cell[:40]}' is no date or clock time like the others. Write dates as 2024-03-31, with "
            "the year, and times as 14:30."
        )
    (order, found), *others = whole.items()
    for other, rival in others:
        for cell in places:
            if rival[cell] != found[cell]:
                raise InputError(
                    f"{places[cell]}: '{cell}' can be read with {dates.ORDERS[order]} or with {dates.ORDERS[other]}, "
                    "and no other date shows which. Write the dates as 2024-03-31, or with the month's name."
                )
    return {cell: moment for cell, moment in found.items() if moment}


def _check_alike(kind: str, moments: Mapping[str, Moment], places: Mapping[str, str]) -> None:
    """Of one sheet. A spreadsheet that expects the month first converts 03/04, wrongly, and leaves 13/04 as text."""
    year_first = next((own for own in map(dates.has_year_first, places) if own is not None), None)
    has_clock = any(moments[cell].seconds % DAY for cell in places)
    for cell, place in places.items():
        if moments[cell].kind != kind or dates.has_year_first(cell) not in (None, year_first):
            raise InputError(
                f"{place}: '{cell}' is written in another way than the times before it, so a spreadsheet may have "
                "changed some of them. Check them, and write all alike, as in 2024-03-31 14:30."
            )
        if has_clock and ":" not in cell:
            raise InputError(f"{place}: '{cell}' has no clock time, as others have. Add it; 00:00 if it is midnight.")


def _refuse_packed_clock(places: Mapping[str, str]) -> None:
    """0830 would pass for a number."""
    if (
        places
        and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", cell) for cell in places)
        and "0500" <= min(places) < "1000"
    ):
        raise InputError(
            f"{places[min(places)]}: '{min(places)}' looks like a clock time. Write those as 08:30; or if these are "
            "plain numbers, without the 0 in front."
        )


def _origin(start_time: str, moments: Mapping[str, Moment], places: Mapping[str, str]) -> Moment:
    earliest, option = min(moments.values()), f"--start-time {start_time}"
    if not dates.is_moment(start_time):
        raise InputError(f"{option}: the table has times like {dates.spelt(earliest)}. Write this one so too.")
    origin = _moments({**places, start_time: option})[start_time]
    if origin.kind == "clock" and earliest.kind == "date":
        return Moment(earliest.seconds // DAY * DAY + origin.seconds, "date")
    if origin.kind != earliest.kind:
        raise InputError(f"{option}: the table has times like {next(iter(moments))}. Write this one so too.")
    return origin


def _shifted(tables: Sequence[Table], labels: Labels, start_time: str) -> Timeline:
    origin = NumberStyle.of([start_time], "").read(start_time) if re.fullmatch(r"[-+\d.eE]+", start_time) else None
    if origin is None or not abs(origin) < float("inf"):
        raise InputError(f"--start-time {start_time}: the table's times are plain numbers. Give one, such as 1900.")
    changed = []
    for table in tables:
        i = time_column(table, labels)
        times = {row[i]: table.number(row[i], line, table.header[i]) for line, row in table.rows if is_number(row[i])}
        cells = {c: _as_cell(Decimal(str(t)) - Decimal(str(origin))) for c, t in times.items() if abs(t) < float("inf")}
        changed.append(_rewritten(table, i, cells))
    return Timeline(changed, notes=(f"Times count from {origin:g}, in the output and in options such as --until.",))


def _time_cells(tables: Sequence[Table], labels: Labels) -> dict[str, str]:
    """Each with its first place. Titles, and a row of units, hold no time."""
    places: dict[str, str] = {}
    for table in tables:
        i = time_column(table, labels)
        for line, row in table.rows:
            if re.search(r"\d", row[i]) and (sum(map(bool, row)) > 1 or row[i][0].isdigit()):
                places.setdefault(row[i], table.place(line, table.header[i]))
    return places


def with_plain_times(tables: Sequence[Table], labels: Labels, start_time: str | None, unit: str) -> Timeline:
    """Dates count in days and clock times in hours, unless a `unit` is given."""
    joined = [_with_whole_dates(table, labels) for table in tables]
    tables, dated_at = [table for table, _ in joined], {row: line for _, own in joined for row, line in own.items()}
    places = _time_cells(tables, labels)
    stated = None if start_time == EACH else start_time
    if not any(dates.is_moment(cell) for cell in places if not is_number(cell)):
        _refuse_packed_clock(places)
        return Timeline(list(tables)) if stated is None else _shifted(tables, labels, stated)
    moments = _moments(places)
    first, earliest = next(iter(moments.values())), min(moments.values())
    for table in tables:
        _check_alike(first.kind, moments, _time_cells([table], labels))
    label = tables[0].header[time_column(tables[0], labels)]
    kind, origin, scale = "date", earliest, 1.0
    if first.kind == "clock":
        scale = 60.0 if _MINUTES_FIRST.search(label) and all(c.count(":") == 1 for c in moments) else 1.0
        has_passed = first.seconds < _NIGHT or max(moments.values()).seconds >= DAY or scale > 1
        has_passed = has_passed or "elapsed" in fold(without_unit(label))
        is_of_day = not has_passed or any(re.search(r"[ap]\.?m|^day", cell, re.IGNORECASE) for cell in moments)
        kind, origin = ("time of day", earliest) if is_of_day else ("elapsed", Moment(0.0, "clock"))
    origin = origin if stated is None else _origin(stated, moments, places)
    if not unit and kind == "date":
        unit = "d"
    elif not unit:
        unit = "min" if scale > 1 else "h"
    size = units.seconds_in(unit) * scale
    cells = {cell: _as_cell((moment.seconds - origin.seconds) / size) for cell, moment in moments.items()}
    since = "each experiment's first row" if start_time == EACH else dates.spelt(origin)
    what = "Dates" if kind == "date" else f"Clock times, read as {'minutes:seconds' if scale > 1 else 'hours:minutes'},"
    note = f"{what} count in {unit} from {since}, where the model starts. --start-time and --time-unit change that."
    counted = [_rewritten(table, time_column(table, labels), cells) for table in tables]
    return Timeline(counted, unit, kind, (note,), dates.spelt(origin), dated_at)
