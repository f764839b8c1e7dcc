"""Dates and clock times as people and spreadsheets write them."""

import datetime
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

DAY = 86400.0  # seconds
_DAY_ZERO = datetime.datetime(1899, 12, 30)  # from which spreadsheets count
_CLOCK = re.compile(r"(?:(\d+) days?,? ?)?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?|h)?")
_OVERNIGHT = re.compile(r"1900-01-(\d\d) (.*)")  # how a spreadsheet stores a clock that has run past 24:00
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TRIPLE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})(?:(?:,? |t)(\d.*))?")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_WHOLE_MONTH = re.compile(r"(?P<year>\d{4})[-/](?P<month>\d\d?)|(?P<m>\d\d?)/(?P<y>\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_PIVOT = 69  # a year of two digits below this is in the 2000s, as in POSIX
_LONGEST = 60  # characters

ORDERS = {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}


class Moment(NamedTuple):
    seconds: float  # since the spreadsheets' day zero; or for a clock alone, since 0:00
    kind: str  # "date"; "zoned", for one with a time zone; or "clock"


def _normalised(cell: str) -> str:
    return _WEEKDAY.sub("", " ".join(cell[:_LONGEST].lower().removeprefix("'").split()))


def _clock(text: str) -> Moment | None:
    if overnight := _OVERNIGHT.fullmatch(text):
        text = f"{overnight[1]} days {overnight[2]}"
    text = re.sub(r"^day (\d+),? ", r"\1 days ", text)
    if not (found := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds, half = found.groups("0")
    hour = int(hours)
    if half == "a":
        hour %= 12
    elif half == "p":
        hour = hour % 12 + 12
    return Moment(int(days) * DAY + hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", ".")), "clock")


def _in_iso(text: str, order: str) -> str | None:
    """A spelling that has one reading, if this is a date with a year."""
    if triple := _TRIPLE.fullmatch(text):
        parts = dict(zip("ymd" if len(triple[1]) == 4 else order, map(int, triple.group(1, 3, 4)), strict=True))
        year = parts["y"] if parts["y"] > 99 else parts["y"] + (2000 if parts["y"] < _PIVOT else 1900)
        return f"{datetime.date(year, parts['m'], parts['d'])} {triple[5] or ''}"
    if month := _WHOLE_MONTH.fullmatch(text):
        return str(datetime.date(int(month["year"] or month["y"]), int(month["month"] or month["m"]), 1))
    if week := _WEEK.fullmatch(text):
        return str(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1))
    numbers = re.findall(r"\d+", re.sub(r"\d+:[\d:.]+", "", text))
    has_year = len(numbers) > 1 or any(len(digits) == 4 for digits in numbers)
    return text if _MONTH.search(text) and has_year else None


def read_moment(cell: str, order: str) -> Moment | None:
    """None if it is no date or clock time, with its day, month and year in this order."""
    text = _normalised(cell)
    if clock := _clock(text):
        return clock
    if (eve := re.sub(r"\b24:00(:00)?$", "00:00", text)) != text and (before := read_moment(eve, order)):
        return before._replace(seconds=before.seconds + DAY)
    try:
        if (iso := _in_iso(text, order)) is None:
            return None
        with warnings.catch_warnings(action="error"):  # such as of a time zone that is not understood
            stamp = pd.Timestamp(iso.upper()).to_pydatetime(warn=False)
    except (ValueError, OverflowError, Warning):
        return None
    offset = stamp.utcoffset()
    seconds = (stamp.replace(tzinfo=None) - _DAY_ZERO - (offset or datetime.timedelta())).total_seconds()
    return Moment(seconds, "date" if offset is None else "zoned")


def is_moment(cell: str) -> bool:
    return any(read_moment(cell, order) for order in ORDERS)


def has_year_first(cell: str) -> bool | None:
    """For a date of three numbers: whether it begins with a year of four digits."""
    triple = _TRIPLE.fullmatch(_normalised(cell))
    return len(triple[1]) == 4 if triple and not _clock(_normalised(cell)) else None


def usual_orders(cells: Iterable[str]) -> list[str]:
    """Those that people use with these marks. Between dots, the day comes first."""
    triples = [t for t in map(_TRIPLE.fullmatch, map(_normalised, cells)) if t and len(t[1]) < 4]
    if all(triple[2] == "." for triple in triples):
        return ["dmy"]
    if all(triple[2] == "-" and len(triple[4]) < 4 for triple in triples):
        return ["dmy", "mdy", "ymd"]
    return ["dmy", "mdy"]


def spelt(moment: Moment) -> str:
    if moment.kind == "clock":
        return str(datetime.timedelta(seconds=moment.seconds)).removesuffix(":00")
    text = str(_DAY_ZERO + datetime.timedelta(seconds=moment.seconds)).removesuffix(" 00:00:00")
    return f"{text} UTC" if moment.kind == "zoned" else text
