"""The options of `run`, `fit` and `calibrate`, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from ..errors import InputError, check_count, check_word, choices, flag
from ..problem import limits
from ..simulators.simulator import SIMULATORS
from .folds import LOO_MODES
from .information import INVERSES
from .search import SEARCHES, Plan

_WORDS: Mapping[str, Iterable[str]] = {
    "scope": ("pointwise", "simultaneous"),
    "loo": LOO_MODES,
    "search": SEARCHES,
    "simulator": SIMULATORS,
    "conformal_rule": ("interpolated", "order"),
    "inverse": INVERSES,
}
_MOST_LEVELS = 9  # more cannot be told apart in a fan
_COUNTS = {  # least and most
    "seed": (0, 2**63 - 1),
    "starts": (0, limits.REPLICATES),
    "bootstrap": (2, limits.REPLICATES),
    "max_folds": (2, limits.REPLICATES),
    "profile_solves": (1, 100 * limits.REPLICATES),
    "abc_draws": (10, limits.REPLICATES),
}


def _words(value: object) -> tuple[str, ...]:
    words = value if isinstance(value, Iterable) and not isinstance(value, str) else str(value).split(",")
    return tuple(dict.fromkeys(word for w in words if (word := str(w).strip())))


def _levels(value: object) -> tuple[float, ...]:
    try:
        levels = sorted({float(word) for word in _words(value)}, reverse=True)
    except ValueError:
        levels = []
    if not 0 < len(levels) <= _MOST_LEVELS or not all(0 < level < 1 for level in levels):
        raise InputError(
            f"--level: {value} is out of range. Give a share between 0 and 1, such as 0.95, or up to {_MOST_LEVELS} "
            "of them, such as 0.5,0.8,0.95."
        )
    return tuple(levels)


def definitions(option: str, value: object) -> tuple[str, ...]:
    """--scenario or --derive as text. In Python, a mapping has a derived name's formula, or a scenario's changes."""
    if not isinstance(value, Mapping):
        return tuple(map(str, value if isinstance(value, Iterable) and not isinstance(value, str) else [value]))
    if option == "derive":
        return tuple(f"{name}={formula}" for name, formula in value.items())
    return tuple(f"{name}:{change}" for name, changes in value.items() for change in definitions("derive", changes))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything, beside the problem, that a result depends on. docs/reference.md describes each."""

    level: float = 0.95
    methods: tuple[str, ...] = ("auto",)
    scope: str = "pointwise"
    loo: str = "auto"
    seed: int = 0
    starts: int | None = None
    max_time: float | None = None
    search: str = "multistart"
    simulator: str = "amici"
    conformal_rule: str = "interpolated"
    max_folds: int | None = None
    inverse: str = "ridge"
    ridge: float = 1e-12
    bootstrap: int = 100
    states: tuple[str, ...] = ()
    profile_solves: int | None = None
    abc_draws: int = 1000
    inner_levels: tuple[float, ...] = ()  # the others that were asked for, from the highest down
    until: float | None = None
    scenario: tuple[str, ...] = ()
    derive: tuple[str, ...] = ()

    @classmethod
    def options(cls) -> list[str]:
        return [f.name for f in fields(cls) if f.name != "inner_levels"]

    @classmethod
    def of(cls, options: Mapping[str, Any], methods: Iterable[str] = ()) -> "Settings":
        """`methods` are the names of the band methods that exist."""
        names = cls.options()
        for name in options.keys() - names:
            raise InputError(f"Unknown option '{name}'. {choices(name, names)}")
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in list(given.items()):
            if name in _WORDS:
                check_word(name, value, _WORDS[name])
            elif name in _COUNTS:
                given[name] = check_count(name, value, *_COUNTS[name])
            elif name in ("methods", "states"):
                given[name] = _words(value)
            elif name in ("scenario", "derive"):
                given[name] = definitions(name, value)
            elif name == "level":
                levels = _levels(value)
                given["level"], given["inner_levels"] = levels[0], levels[1:]
            elif name == "until":
                if not isinstance(value, Real) or not math.isfinite(value):
                    raise InputError(f"--until: '{value}' is not a time. Give a number, in the model's unit of time.")
                given[name] = float(value)
            elif not isinstance(value, Real) or not 0 < float(value) < (math.inf if name == "max_time" else 1):
                wanted = "a small positive number" if name == "ridge" else "positive seconds"
                raise InputError(f"{flag(name)}: {value} is out of range. Give {wanted}.")
            else:
                given[name] = float(value)
        for method in given.get("methods", ["auto"]) or [""]:
            check_word("methods", method, ["auto", *methods])
        return cls(**given)

    @property
    def auto(self) -> bool:
        return "auto" in self.methods

    @property
    def plan(self) -> Plan:
        return Plan(self.search, self.starts, self.max_time)
