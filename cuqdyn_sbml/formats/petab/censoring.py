"""Columns that change what a measurement row means: pyPESTO's censoring is read, and all others are refused."""

import math
import re

from ...errors import InputError
from ...problem.problem import Observable
from ..tables.cells import fold
from .records import Record

_KINDS = {"leftcensored": "left-censored", "rightcensored": "right-censored", "intervalcensored": "interval-censored"}
_UNSUPPORTED = re.compile(
    r"measurementcategory|weights?|exclude[d]?|ignore|mask(ed)?|cens(or(ed|ing)?)?|blq|[lu]?loq|lod|mdv"
)
_NOTHING = ("", "0", "0.0", "false", "no")


def censored_range(row: Record) -> tuple[float, float]:
    """The range that a row's value is known to be in; NaN for an ordinary row."""
    word, bounds = row.optional("measurementType"), row.items("censoringBounds")
    if not bounds and fold(word) in ("", "quantitative"):
        return math.nan, math.nan
    if fold(word) not in _KINDS:
        raise InputError(
            f"{row.place('measurementType')}: '{word[:40]}' rows are not supported. Use one of "
            f"{', '.join(_KINDS.values())} with censoringBounds, or leave both cells empty."
        )
    edges = [row.table.number(item, row.line, "censoringBounds", required=True) for item in bounds]
    if fold(word).startswith("left"):
        edges.insert(0, -math.inf)
    elif fold(word).startswith("right"):
        edges.append(math.inf)
    if len(edges) != 2 or not edges[0] < edges[1] or not any(map(math.isfinite, edges)):
        wanted = "LOW;HIGH" if fold(word).startswith("interval") else "one number"
        raise InputError(f"{row.place('censoringBounds')}: a row that is {word} needs {wanted} there.")
    return edges[0], edges[1]


def stand_in(low: float, high: float) -> float:
    """The value that a censored row is drawn at."""
    if math.isinf(low):
        return high
    return low if math.isinf(high) else (low + high) / 2


def censoring_cells(low: float, high: float) -> dict[str, str]:
    if math.isnan(low):
        return {}
    if math.isinf(low):
        kind = "left"
    elif math.isinf(high):
        kind = "right"
    else:
        kind = "interval"
    return {
        "measurementType": f"{kind}-censored",
        "censoringBounds": ";".join(repr(float(v)) for v in (low, high) if math.isfinite(v)),
    }


def refuse_other_meanings(row: Record, observable: Observable) -> None:
    """Older tables repeat the observable's noise model in each row, which is harmless where they agree."""
    own = {
        "observabletransformation": observable.scale,
        "noisedistribution": observable.family,
    }
    for column in row.cells:
        word, text = fold(column), row.optional(column).lower()
        plain = ("", "1", "1.0") if word.startswith("weight") else _NOTHING
        if (word in own and text not in ("", own[word])) or (_UNSUPPORTED.fullmatch(word) and text not in plain):
            raise InputError(
                f"{row.place(column)}: this column changes what the row means, and is not supported. Say that with "
                "the observable table, noiseParameters, or measurementType and censoringBounds; then remove it."
            )
