"""Units in a table's labels, as far as is needed to convert times and to notice a mismatch."""

import math
import re
import unicodedata
from typing import NamedTuple

from ...errors import InputError

_SECONDS = {
    "ms|milliseconds?": 1e-3, "s|secs?|seconds?": 1.0, "mins?|minutes?": 60.0, "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0, "wk?s?|weeks?": 604800.0, "y|yrs?|years?": 31557600.0,
}  # fmt: skip
_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_QUANTITY = re.compile(r"([kdmunpf]?)(mol|g|m)(?:(?:/| per )([dmun]?)l| ([dmun]?)l\^?-1)?")
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb.*|rfu|rlu|mfi|od\d*|%.*|percent|fold.*|rel.*|norm.*|counts?|cpm|intensity")
_ADVERBS = {"hourly": "/h", "daily": "/d", "weekly": "/week"}
_ABBREVIATION = re.compile(  # of a weight, a route or a schedule, whose letters are no weeks, days or seconds
    r"\b([bdfw]\. ?w|w/[wv]|v/w|s\. ?c|[bt]\.i\.d|[qoi]\.d)\b\.?", re.IGNORECASE
)
_FACTOR = re.compile(  # of a compound unit, as in mg, /kg, /24 h or min-1
    r"(?P<over>/)?\s*(?:(?P<count>\d+(?:\.\d+)?)\s*)?(?P<name>[^\W\d]+|%)(?:\^?(?P<power>-?\d)(?!\d))?"
)


class Rate(NamedTuple):
    """A unit of something per time."""

    amount: str  # the unit of what is given; it may be empty
    seconds: float  # in the time that it is per; NaN if it is per several


def seconds_in(unit: str) -> float:
    """NaN for what is no unit of time."""
    return next((size for words, size in _SECONDS.items() if re.fullmatch(words, unit.strip().lower())), math.nan)


def as_rate(unit: str) -> Rate | None:
    """From mg/h, mg/kg/day, mg h-1, mg per hour, mg/24 h and the like. None for what is not per time, as mg/kg."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").replace("_", " ")
    text = _ABBREVIATION.sub("", text)
    text = re.sub(r"\bper\b", "/", text, flags=re.IGNORECASE)
    text = re.sub("|".join(_ADVERBS), lambda word: _ADVERBS[word[0].lower()], text, flags=re.IGNORECASE)
    amount, times, is_below = "", [], False
    for factor in _FACTOR.finditer(text):
        power = int(factor["power"] or 1)
        is_below = is_below or bool(factor["over"])  # as for the h of mg/kg.h
        divides, seconds = is_below or power < 0, seconds_in(factor["name"])
        if divides and not math.isnan(seconds):
            times += [seconds * float(factor["count"] or 1)] * abs(power)
        else:
            amount += "/" if divides else " "
            amount += f"{factor['count'] or ''}{factor['name']}{abs(power) if abs(power) > 1 else ''}"
    return Rate(amount.strip(), times[0] if len(times) == 1 else math.nan) if times else None


def time_unit_of(label: str) -> str:
    """From labels such as 'time (min)', 'time_h' and 'Minutes'."""
    last = (re.findall(r"[a-z]+", label.lower()) or [""])[-1].removeprefix("time")
    return "" if math.isnan(seconds_in(last)) else last


def time_factor(option: str, model_unit: str) -> float:
    """What turns the table's times into the model's. `option` is UNIT, or UNIT:MODEL_UNIT."""
    unit, _, stated = option.partition(":")
    for word in (unit, stated or "s"):
        if math.isnan(seconds_in(word)):
            raise InputError(f"--time-unit: '{word}' is unknown. Use one of: ms, s, min, h, d, weeks, years.")
    if math.isnan(seconds_in(stated or model_unit)):
        raise InputError(f"--time-unit {unit}: the model states no unit of time. Add it, as in --time-unit {unit}:h.")
    return seconds_in(unit) / seconds_in(stated or model_unit)


def between_sheets(name: str, own: str, first: str, assumed: str) -> float:
    """What turns a sheet's times into those of the first sheet, from the units that the two state."""
    if own and first:
        return seconds_in(own) / seconds_in(first)
    if own and not math.isnan(seconds_in(assumed)) and seconds_in(own) != seconds_in(assumed):
        raise InputError(
            f"{name}: its times are in {own}, but those of another sheet have no unit. State it on every sheet, as in "
            "'time (h)'."
        )
    return 1.0


def _kind_and_size(unit: str) -> tuple[str, float] | None:
    """What a unit measures, and its size. Letter case is ignored, as a table may have lost it."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("\u03bc", "u").replace("mcg", "ug").strip()
    if _ARBITRARY.fullmatch(text):
        return "arbitrary", 1.0
    if not (found := _QUANTITY.fullmatch(text)):
        return None
    volume = found[3] if found[4] is None else found[4]  # the prefix of the litre; None if it is not per volume
    if found[2] == "m":  # molar, which is per litre
        volume = ""
    kind = "mass" if found[2] == "g" else "amount"
    if volume is not None:
        kind += " per volume"
    return kind, _PREFIXES[found[1]] / _PREFIXES[volume or ""]


def ratio(unit: str, model_unit: str) -> float:
    """A model's value in the table's unit. 1 if either is unknown, and NaN if no factor converts them."""
    ours, theirs = _kind_and_size(model_unit), _kind_and_size(unit)
    if ours is None or theirs is None:
        return 1.0
    return ours[1] / theirs[1] if ours[0] == theirs[0] else math.nan


def between(unit: str, other: str) -> float:
    """What turns a value in `unit` into one in `other`. NaN if they differ and no factor is known."""
    (top, _, below), (other_top, _, other_below) = (
        unicodedata.normalize("NFKC", own).casefold().replace(" ", "").partition("/") for own in (unit, other)
    )
    if (top, below) == (other_top, other_below):
        return 1.0
    if below == other_below:  # as in g/kg and mg/kg
        unit, other = top, other_top
    return ratio(other, unit) if _kind_and_size(unit) and _kind_and_size(other) else math.nan
