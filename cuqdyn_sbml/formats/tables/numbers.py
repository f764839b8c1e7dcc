"""Numbers as people write them: decimal commas, thousands marks, and spellings of a missing value."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

_MISSING = {
    "", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan",
    "null", "none", "nil", "nd", "n.d.", "missing", "\\n",
}  # fmt: skip
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
_WITH_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234 and 1.234
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '\u00a0\u202f\u2009\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}|Err:\d+")  # as Excel and LibreOffice write them


class Ambiguous(Exception):
    """The rest of the table does not tell whether a mark is a decimal or a thousands mark."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whichever of its marks is the decimal one."""
    text = _normal(cell[:400])
    return any(form.fullmatch(text) for form in (_PLAIN, _WITH_COMMA, _GROUPED))


def _normal(cell: str) -> str:
    return cell.lower().replace("\u2212", "-").removeprefix("'")


@dataclass(frozen=True)
class NumberStyle:
    """The marks that a table's unambiguous numbers use."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> "NumberStyle":
        decimal, thousands = set(), set()
        for cell in map(_normal, cells):
            if len(cell) > 400 or _EITHER.fullmatch(cell):
                continue
            if "." in cell and _PLAIN.fullmatch(cell):
                decimal.add(".")
            elif _WITH_COMMA.fullmatch(cell):
                decimal.add(",")
            elif grouped := _GROUPED.fullmatch(cell):
                thousands.add(grouped[1])
                decimal.update(grouped[2] or "")
        if separator == "," and decimal == {"."}:
            thousands.add(",")
        return cls(frozenset(decimal), frozenset(thousands))

    def read(self, cell: str) -> float | None:
        """The number; NaN for a missing value; None for other text."""
        if is_missing(cell):
            return math.nan
        if len(cell) > 400:
            return None
        text = _normal(cell)
        if _EITHER.fullmatch(text):
            mark = text[-4]
            other = "," if mark == "." else "."
            if mark in self.thousands and mark not in self.decimal:
                return float(text.replace(mark, ""))
            if other in self.decimal or (mark == "," and mark not in self.decimal):
                raise Ambiguous
            return float(text.replace(",", "."))
        if _PLAIN.fullmatch(text) or _WITH_COMMA.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        return None
