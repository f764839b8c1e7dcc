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
    words = [] if given is None else [given] if isinstance(given, str) else list(map(str, given))
    return {
        (word.rpartition("=")[0] or word).strip(): word.rpartition("=")[2].strip() if "=" in word else None
        for word in words
    }


def fixed_values(fix: Mapping[str, float | None] | Names | None) -> dict[str, float | None]:
    found = assignments(fix)
    for name, value in found.items():
        try:
            found[name] = None if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(f"--fix {name}: '{value}' is not a number. Write --fix ID or --fix ID=VALUE.") from None
    return found


def detection_limits(limit: Limit | Mapping[str, Limit] | None) -> dict[str, tuple[float, float]]:
    """By variable, with "" for all. One number is the lower limit."""
    found = {}
    for name, value in (limit if isinstance(limit, Mapping) else {} if limit is None else {"": limit}).items():
        parts = value.split(":") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
        try:
            low, high = [
                *(math.nan if part == "" else float(part) for part in parts),
                *[math.nan] * (len([*parts]) == 1),
            ]
        except (TypeError, ValueError):
            low = high = 0.0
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
        pairs = value.items() if isinstance(value, Mapping) else [("", value)] * (value is not None)
        words += [
            word
            for key, own in pairs
            for word in (flag(name), key if own is None else f"{key}=" * bool(key) + text(own))
        ]
    return shlex.join(words)
