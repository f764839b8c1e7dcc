"""How an option is declared. The command line, the checks of its value and the stored settings all follow from that.

This module and the declarations import nothing heavy, so that `cuqdyn --help` is quick.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from .errors import InputError, check_count, check_word, flag

Reader: TypeAlias = Callable[[str, Any], Any]  # from an option's name and a user's value to the value that is kept


def as_given(_name: str, value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Option:
    text_type: Any  # what the command line gives: str, int, float, bool, or list[str] if it is repeatable
    word: str  # that stands for its value in the help
    help: str
    read: Reader = as_given


def one_of(words: Iterable[str], help: str) -> Option:
    known = tuple(words)

    def read(name: str, value: Any) -> Any:
        check_word(name, value, known)
        return value

    return Option(str, "|".join(known), help, read)


def switch(help: str) -> Option:
    def read(name: str, value: Any) -> bool:
        if value not in (True, False):
            raise InputError(f"{name}: '{value}' will not do. Give True or False.")
        return bool(value)

    return Option(bool, "", help, read)


def count(least: int, most: int, help: str) -> Option:
    return Option(int, "N", help, lambda name, value: check_count(name, value, least, most))


def positive(word: str, below: float, wanted: str, help: str) -> Option:
    """`wanted` says what to give, in the message for a value that is out of range."""

    def read(name: str, value: Any) -> float:
        if not isinstance(value, Real) or not 0 < float(value) < below:
            raise InputError(f"{flag(name)}: {value} is out of range. Give {wanted}.")
        return float(value)

    return Option(float, word, help, read)


def read_words(_name: str, value: object) -> tuple[str, ...]:
    """From a sequence, or from text with commas."""
    words = value if isinstance(value, Iterable) and not isinstance(value, str) else str(value).split(",")
    return tuple(dict.fromkeys(word for w in words if (word := str(w).strip())))


def read_time(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{flag(name)}: '{value}' is not a time. Give a number, in the model's unit of time.")
    return float(value)
