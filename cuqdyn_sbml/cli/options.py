"""The options that commands share, and their text forms."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer

from ..errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])
Group = dict[str, tuple[Any, str, str]]  # by name: the type, the word for its value, the help

INPUT: Group = {
    "data": (
        str,
        "TABLE",
        "A time column and a column per measured variable; or the columns time, variable and value.",
    ),
    "estimate": (
        list[str],
        "ID[=LOW:HIGH]",
        "A parameter or initial value to fit; repeatable. Default for SBML: every constant rate parameter.",
    ),
    "sigma": (
        list[str],
        "[ID=]VALUE",
        "The noise: a level, a share such as 10%, estimate, proportional, combined, lognormal or pooled. For a table, "
        "the default is its error bars, or else one estimated level per column.",
    ),
    "fix": (list[str], "ID[=VALUE]", "Hold this one, and estimate the rest as usual; repeatable."),
    "condition": (
        list[str],
        "COLUMN[=ID]",
        "A column whose values tell experiments apart, and set ID; repeatable. Write header, sheet or title as COLUMN "
        "if the values stand there.",
    ),
    "limit": (list[str], "[ID=]LOW[:HIGH]", "The detection limit of cells such as BLQ and ND; repeatable."),
    "time_unit": (str, "UNIT[:MODEL_UNIT]", "The unit of the table's times, such as min, to convert them."),
    "weight": (list[str], "ID=W", "With --sigma pooled, a factor on a variable's residuals; repeatable."),
    "map": (list[str], "COLUMN=FORMULA", "What a column measures, if it is not named after a state; repeatable."),
    "initial_state": (
        str,
        "model|first-row",
        "Whether the table's first row is the exact initial state. Default: guessed from its layout.",
    ),
}
SIMULATION: Group = {
    "simulator": (str, "amici|roadrunner", "Default: amici. RoadRunner needs no compiler."),
    "seed": (int, "N", "Default: 0."),
}
PREDICTION: Group = {
    "until": (float, "TIME", "Forecast up to this time."),
    "scenario": (
        list[str],
        "NAME:ID=FORMULA[@TIME]",
        "An experiment that nobody measured, such as high:gut=20 or again:gut=gut+10@12; repeatable. It builds on "
        "the first experiment, unless you write NAME:EXPERIMENT:ID=FORMULA.",
    ),
    "derive": (
        list[str],
        "NAME=FORMULA",
        "A curve of states, or a number of parameters, auc(x), peak(x), peak_time(x) and at(x, TIME); repeatable.",
    ),
}
LEVEL: Group = {"level": (str, "SHARE[,SHARE...]", "The coverage that the bands aim at. Default: 0.95.")}
WORKERS: Group = {
    "workers": (int, "N", "Default: one per core."),
    "scheduler": (str, "ADDRESS", "Run the tasks on this Dask cluster."),
}
ANALYSIS: Group = {
    "methods": (str, "LIST", "auto (the default), or any of conformal,fim,hybridcov,bootstrap,profile,abc."),
    "scope": (
        str,
        "pointwise|simultaneous",
        "Whether the level is for each time, the default, or for the whole curve.",
    ),
    "loo": (str, "auto|local|global", "How leave-one-out folds are refitted. Default: auto."),
    "start": (
        str,
        "FILE",
        "Start from a pyPESTO result, a parameter table or an earlier result, instead of searching.",
    ),
    "starts": (int, "N", "Local fits in the global search. Default: as many as the landscape calls for."),
    "max_time": (float, "SECONDS", "A limit on the global search."),
    "search": (str, "multistart|scatter", "The global search. Default: multistart."),
    "states": (str, "LIST", "The only variables that get profile bands."),
    "profile_solves": (int, "N", "A cap on the solves of the profiles. Default: a generous cap on work."),
    "bootstrap": (int, "N", "Bootstrap refits. Default: 100."),
    "conformal_rule": (
        str,
        "interpolated|order",
        "The paper's quantile, the default, or the order statistic.",
    ),
    "max_folds": (int, "N", "Above this, folds are grouped. Default: 200, and fewer for a large problem."),
    "inverse": (str, "ridge|svd", "How the FIM is inverted. Default: ridge."),
    "ridge": (
        float,
        "SHARE",
        "The ridge or cut-off, relative to the FIM's largest eigenvalue. Default: 1e-12.",
    ),
    "abc_draws": (int, "N", "Draws in each of the 4 ABC-SMC chains. Default: 1000."),
}


def sharing(*groups: Group) -> Callable[[Command], Command]:
    """Give a command the options of these groups. It receives them in its ** parameter, None if not given."""

    def extend(command: Any) -> Any:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, typer.Option(f"--{name.replace('_', '-')}", metavar=word, help=text)],
            )
            for group in groups
            for name, (kind, word, text) in group.items()
        ]
        command.__signature__ = inspect.Signature([*own, *shared])
        command.__annotations__ = {p.name: p.annotation for p in [*own, *shared]}
        return command

    return extend


def _number(text: str, option: str, form: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number. Write {option} {form}.") from None


def _pairs(items: Iterable[str], option: str, form: str) -> dict[str, str]:
    """A formula may hold '=', and so may a name, so split where the value cannot."""
    pairs = [item.partition("=") if option == "--map" else item.rpartition("=") for item in items]
    if not all(key and value for key, _, value in pairs) or len({key for key, _, _ in pairs}) < len(pairs):
        raise InputError(f"{option}: write {option} {form}, once for each.")
    return {key.strip(): value for key, _, value in pairs}


def _numbers(items: Iterable[str], option: str) -> dict[str, float]:
    return {key: _number(value, option, "ID=VALUE") for key, value in _pairs(items, option, "ID=VALUE").items()}


def _sigma(items: list[str]) -> Any:
    def value(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    if len(items) == 1 and "=" not in items[0]:
        return value(items[0])
    return {key: value(text) for key, text in _pairs(items, "--sigma", "ID=VALUE").items()} or None


def _estimate(items: list[str]) -> dict[str, tuple[float, float] | None]:
    found: dict[str, tuple[float, float] | None] = {item: None for item in items if "=" not in item}
    for name, text in _pairs([item for item in items if "=" in item], "--estimate", "ID=LOW:HIGH").items():
        low, colon, high = text.partition(":")
        if not colon:
            raise InputError(f"--estimate {name}: '{text}' is not a range. Write --estimate {name}=LOW:HIGH.")
        found[name] = _number(low, "--estimate", "ID=LOW:HIGH"), _number(high, "--estimate", "ID=LOW:HIGH")
    return found


def take_input_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the INPUT group from a command's options, and give it as the arguments of `load`."""
    own = {name: options.pop(name) for name in INPUT}
    return own | {
        "estimate": _estimate(own["estimate"] or []),
        "sigma": _sigma(own["sigma"] or []),
        "limit": {item.rpartition("=")[0]: item.rpartition("=")[2] for item in own["limit"] or []},
        "weight": _numbers(own["weight"] or [], "--weight"),
        "map": _pairs(own["map"] or [], "--map", "COLUMN=FORMULA"),
    }


def time_range(text: str, most: int) -> list[float]:
    parts = [_number(part, "--times", "START:STOP:COUNT") for part in text.split(":")]
    if len(parts) != 3 or not (parts[0] < parts[1] < float("inf") and 2 <= parts[2] <= most and parts[2] % 1 == 0):
        raise InputError(f"--times {text}: write START:STOP:COUNT, with START below STOP and 2 to {most:,} times.")
    start, stop, count = parts
    return [start + (stop - start) * i / (count - 1) for i in range(int(count))]
