"""The options that say how to read a problem. Each is declared here, and is a keyword of `load`.

An option's reader turns the command line's text into that keyword's value.
"""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError, flag
from ..options import Option


def read_number(text: str, option: str, form: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is not a number. Write {option} {form}.") from None


def read_times(text: str, most: int) -> list[float]:
    """START:STOP:COUNT, or a list with commas."""
    form = "START:STOP:COUNT, or a list such as 1,2,4"
    if ":" not in text:
        return [read_number(part, "--times", form) for part in text.split(",")]
    parts = [read_number(part, "--times", form) for part in text.split(":")]
    if len(parts) != 3 or not (parts[0] < parts[1] < float("inf") and 2 <= parts[2] <= most and parts[2] % 1 == 0):
        raise InputError(f"--times {text}: write START:STOP:COUNT, with START below STOP and 2 to {most:,} times.")
    start, stop, count = parts
    return [start + (stop - start) * i / (count - 1) for i in range(int(count))]


def _pairs(items: Iterable[str], option: str, form: str) -> dict[str, str]:
    """A formula may hold '=', and so may a name, so split where the value cannot."""
    pairs = [item.partition("=") if option == "--map" else item.rpartition("=") for item in items]
    if not all(key and value for key, _, value in pairs) or len({key for key, _, _ in pairs}) < len(pairs):
        raise InputError(f"{option}: write {option} {form}, once for each.")
    return {key.strip(): value for key, _, value in pairs}


def _numbers(name: str, items: list[str]) -> dict[str, float]:
    pairs = _pairs(items, flag(name), "ID=VALUE")
    return {key: read_number(value, flag(name), "ID=VALUE") for key, value in pairs.items()}


def _formulas(name: str, items: list[str]) -> dict[str, str]:
    return _pairs(items, flag(name), "COLUMN=FORMULA")


def _limits(_name: str, items: list[str]) -> dict[str, str]:
    return {item.rpartition("=")[0]: item.rpartition("=")[2] for item in items}


def _sigma(name: str, items: list[str]) -> Any:
    def value(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    if len(items) == 1 and "=" not in items[0]:
        return value(items[0])
    return {key: value(text) for key, text in _pairs(items, flag(name), "ID=VALUE").items()}


def _estimate(name: str, items: list[str]) -> dict[str, tuple[float, float] | None]:
    option, form = flag(name), "ID=LOW:HIGH"
    found: dict[str, tuple[float, float] | None] = {item: None for item in items if "=" not in item}
    for key, text in _pairs([item for item in items if "=" in item], option, form).items():
        low, colon, high = text.partition(":")
        if not colon:
            raise InputError(f"{option} {key}: '{text}' is not a range. Write {option} {key}=LOW:HIGH.")
        found[key] = read_number(low, option, form), read_number(high, option, form)
    return found


INPUT_OPTIONS = {
    "data": Option(
        str, "TABLE", "A time column and a column per measured variable; or the columns time, variable and value."
    ),
    "estimate": Option(
        list[str],
        "ID[=LOW:HIGH]",
        "A parameter or initial value to fit; repeatable. Default for SBML: every constant rate parameter.",
        _estimate,
    ),
    "fix": Option(list[str], "ID[=VALUE]", "Hold this one, and estimate the rest as usual; repeatable."),
    "sigma": Option(
        list[str],
        "[ID=]VALUE",
        "The noise: a level, a share such as 10%, estimate, proportional, combined, lognormal, pooled, laplace, "
        "student-t, poisson or negative-binomial. For a table, the default is its error bars, or else one estimated "
        "level per column.",
        _sigma,
    ),
    "weight": Option(
        list[str], "ID=W", "With --sigma pooled, a factor on a variable's residuals; repeatable.", _numbers
    ),
    "map": Option(
        list[str], "COLUMN=FORMULA", "What a column measures, if it is not named after a state; repeatable.", _formulas
    ),
    "condition": Option(
        list[str],
        "COLUMN[=ID]",
        "A column whose values tell experiments apart, and set ID; repeatable. Write header, sheet or title as COLUMN "
        "if the values stand there.",
    ),
    "dose": Option(
        list[str],
        "COLUMN=ID",
        "Each value is an amount that is added to ID at its row's time, over the time in a column 'duration' if there "
        "is one; repeatable.",
    ),
    "input": Option(
        list[str], "COLUMN=ID[:step]", "ID follows this column: in straight lines, or with :step in steps; repeatable."
    ),
    "vary": Option(
        list[str],
        "ID[=free]",
        "ID differs between the experiments: log-normally about a typical value, or with =free each by itself; "
        "repeatable.",
    ),
    "increments": Option(
        list[str],
        "ID",
        "This column holds what the variable gained since the time before, as new cases do; repeatable.",
    ),
    "cumulative": Option(list[str], "ID", "This column is a running total, with the noise in its gains; repeatable."),
    "limit": Option(
        list[str],
        "[ID=]LOW[:HIGH]",
        "The detection limit: of cells such as BLQ and ND, and of planned or simulated values; repeatable.",
        _limits,
    ),
    "time_unit": Option(str, "UNIT[:MODEL_UNIT]", "The unit of the table's times, such as min, to convert them."),
    "start_time": Option(
        str,
        "TIME",
        "The time or date in the table at which the model starts; or 'each', for every experiment's first row. "
        "Default: 0, or the earliest date.",
    ),
    "ignore": Option(list[str], "NAME", "A column or a sheet to pass over; repeatable."),
    "initial_state": Option(
        str,
        "model|first-row",
        "Whether the table's first row is the exact initial state. Default: guessed from its layout. 'model' also "
        "confirms a start long before the first row.",
    ),
}
