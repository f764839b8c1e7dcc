"""The forms that the input options may take in Python, brought to one."""

import math
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ..errors import InputError, flag

Names: TypeAlias = str | Iterable[str]
Limit: TypeAlias = float | str | tuple[float, float]


def assignments(given: Mapping[str, Any] | Names | None) -> dict[str, Any]:
    """From a mapping, or from words that are NAME or NAME=TEXT."""
    if isinstance(given, Mapping):
        return dict(given)
    if given is None:
        return {}
    found: dict[str, Any] = {}
    for word in [given] if isinstance(given, str) else map(str, given):
        name, equals, text = word.rpartition("=")
        found[(name or word).strip()] = text.strip() if equals else None
    return found


def fixed_values(fix: Mapping[str, float | None] | Names | None) -> dict[str, float | None]:
    found = assignments(fix)
    for name, value in found.items():
        try:
            found[name] = None if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(f"--fix {name}: '{value}' is not a number. Write --fix ID or --fix ID=VALUE.") from None
    return found


def _low_and_high(limit: Limit) -> tuple[float, float]:
    """NaN stands for a side that is left out."""
    parts: Iterable[Any]
    if isinstance(limit, str):
        parts = limit.split(":")
    elif isinstance(limit, Iterable):
        parts = limit
    else:
        parts = [limit]
    edges = [math.nan if part == "" else float(part) for part in parts]
    if len(edges) == 1:
        edges.append(math.nan)
    low, high = edges
    return low, high


def limits_by_variable(limit: Limit | Mapping[str, Limit] | None) -> dict[str, tuple[float, float]]:
    """By variable, with "" for all. One number is the lower limit."""
    if limit is None:
        return {}
    by_variable = limit if isinstance(limit, Mapping) else {"": limit}
    found = {}
    for name, value in by_variable.items():
        try:
            low, high = _low_and_high(value)
        except (TypeError, ValueError):
            low = high = math.nan
        if low >= high or not (math.isfinite(low) or math.isfinite(high)):
            raise InputError(f"--limit: '{value}' will not do. Give the lower detection limit, or LOW:HIGH.")
        found[name] = low, high
    return found


def as_options(given: Mapping[str, Any]) -> str:
    """The keywords of `load` as the command's options."""

    def text(value: Any) -> str:
        return ":".join(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)

    words = []
    for name, value in given.items():
        if value is None:
            continue
        pairs = value.items() if isinstance(value, Mapping) else [("", value)]
        for key, own in pairs:
            if own is None:
                words += [flag(name), key]
            else:
                words += [flag(name), f"{key}={text(own)}" if key else text(own)]
    return shlex.join(words)
