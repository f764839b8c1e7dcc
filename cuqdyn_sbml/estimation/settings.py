"""The options of `run`, `fit` and `calibrate`. Each is declared here, with its default, its check and its help."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import InputError, check_word, choices
from ..options import Option, count, one_of, positive, read_time, read_words, switch
from ..problem.limits import REPLICATES

_MOST_LEVELS = 9  # more cannot be told apart in a fan


def _levels(name: str, value: object) -> tuple[float, ...]:
    """From the highest down."""
    try:
        levels = sorted({float(word) for word in read_words(name, value)}, reverse=True)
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


def _setting(default: Any, option: Option) -> Any:
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything, beside the problem, that a result depends on. docs/reference.md describes each."""

    level: float = _setting(
        0.95, Option(str, "SHARE[,SHARE...]", "The coverage that the bands aim at. Default: 0.95.", _levels)
    )
    methods: tuple[str, ...] = _setting(
        ("auto",),
        Option(str, "LIST", "auto (the default), or any of conformal,fim,hybridcov,bootstrap,profile,abc.", read_words),
    )
    scope: str = _setting(
        "pointwise",
        one_of(["pointwise", "simultaneous"], "Whether the level is for each time, the default, or the whole curve."),
    )
    loo: str = _setting(
        "auto", one_of(["auto", "local", "global"], "How leave-one-out folds are refitted. Default: auto.")
    )
    seed: int = _setting(0, count(0, 2**63 - 1, "Default: 0."))
    starts: int | None = _setting(
        None, count(0, REPLICATES, "Local fits in the global search. Default: as many as the landscape calls for.")
    )
    max_time: float | None = _setting(
        None, positive("SECONDS", math.inf, "positive seconds", "A limit on the global search.")
    )
    time_limit: float | None = _setting(
        None,
        positive(
            "SECONDS", math.inf, "positive seconds", "A limit on the whole run, which then ends with what it has."
        ),
    )
    search: str = _setting("multistart", one_of(["multistart", "scatter"], "The global search. Default: multistart."))
    simulator: str = _setting("amici", one_of(["amici", "roadrunner"], "Default: amici. RoadRunner needs no compiler."))
    conformal_rule: str = _setting(
        "interpolated", one_of(["interpolated", "order"], "The paper's quantile, the default, or the order statistic.")
    )
    max_folds: int | None = _setting(
        None, count(2, REPLICATES, "Above this, folds are grouped. Default: 200, and fewer for a large problem.")
    )
    inverse: str = _setting("ridge", one_of(["ridge", "svd"], "How the FIM is inverted. Default: ridge."))
    ridge: float = _setting(
        1e-12,
        positive(
            "SHARE",
            1,
            "a small positive number",
            "The ridge or cut-off, relative to the FIM's largest eigenvalue. Default: 1e-12.",
        ),
    )
    bootstrap: int = _setting(100, count(2, REPLICATES, "Bootstrap refits. Default: 100."))
    states: tuple[str, ...] = _setting(
        (), Option(str, "LIST", "The only variables that get profile bands.", read_words)
    )
    profile_solves: int | None = _setting(
        None, count(1, 100 * REPLICATES, "A cap on the solves of the profiles. Default: a generous cap on work.")
    )
    abc_draws: int = _setting(1000, count(10, REPLICATES, "Draws in each of the 4 ABC-SMC chains. Default: 1000."))
    inner_levels: tuple[float, ...] = ()  # the others that were asked for, from the highest down
    until: float | None = _setting(None, Option(float, "TIME", "Forecast up to this time.", read_time))
    scenario: tuple[str, ...] = _setting(
        (),
        Option(
            list[str],
            "NAME:ID=FORMULA[@TIME]",
            "An experiment that nobody measured, such as high:gut=20, again:gut=gut+10@12 or the clamp held:gut:=5; "
            "repeatable. It builds on the first experiment, unless you write NAME:EXPERIMENT:ID=FORMULA.",
            definitions,
        ),
    )
    derive: tuple[str, ...] = _setting(
        (),
        Option(
            list[str],
            "NAME=FORMULA",
            "A curve of states; or a number of parameters, auc(x), peak(x), peak_time(x), trough(x), at(x, TIME), "
            "time_to(x, LEVEL) and time_above(x, LEVEL), with FROM, TO at the end for a window; repeatable.",
            definitions,
        ),
    )

    residuals: str = _setting(
        "auto",
        one_of(
            ["auto", "independent", "correlated"],
            "Whether bands allow for residuals that are alike along a curve: where the data suggest it (the default), "
            "never, or always, accepting the model as an approximation.",
        ),
    )
    backtest: bool = _setting(
        True, switch("Test predictions on withheld parts of the data, and widen them as needed. Default: on.")
    )

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {f.name: f.metadata["option"] for f in fields(cls) if f.metadata}

    @classmethod
    def of(cls, given: Mapping[str, Any], methods: Iterable[str] = ()) -> "Settings":
        """From a user's values, in which None means the default. `methods` are the band methods that exist."""
        options = cls.options()
        for name in given.keys() - options.keys():
            raise InputError(f"Unknown option '{name}'. {choices(name, options)}")
        values = {name: options[name].read(name, value) for name, value in given.items() if value is not None}
        if "level" in values:
            values["level"], values["inner_levels"] = values["level"][0], values["level"][1:]
        for method in values.get("methods", ["auto"]) or [""]:  # an empty list is refused as an empty word is
            check_word("methods", method, ["auto", *methods])
        return cls(**values)

    @property
    def auto(self) -> bool:
        return "auto" in self.methods
