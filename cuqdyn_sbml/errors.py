"""The two ways in which a job can fail, and the wording that their messages share."""

import difflib
import importlib
from collections.abc import Iterable
from numbers import Integral
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The input, an option or the installation is at fault. The message says where, and what to change."""


class ComputationError(RuntimeError):
    """The input is valid, but no result could be computed from it."""


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def choices(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    near = difflib.get_close_matches(wrong[:200], names, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Use one of: {listing(names, 15)}." if names else "There are none to choose from."


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_word(name: str, value: object, known: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{flag(name)}: '{value}' is unknown. Use one of: {', '.join(known)}.")


def check_count(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{flag(name)}: {value} is out of range. Give a whole number from {least} to {most:,}.")
    return int(value)


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{feature} needs the '{extra}' extra ({error}). In the project's folder, run: pip install \".[{extra}]\""
        ) from None
