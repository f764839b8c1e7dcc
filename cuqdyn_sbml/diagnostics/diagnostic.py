"""A warning, and the verdict that sums up all of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..problem.problem import Problem

Severity: TypeAlias = Literal["withhold", "caution", "remark"]
_WORST_FIRST: tuple[Severity, ...] = ("withhold", "caution", "remark")
_CAUSES_FIRST = ("simulator_mismatch", "units", "start_moved", "mixed_experiments", "held_fixed")  # within a severity


@dataclass(frozen=True)
class Diagnostic:
    """A fixed code, and what it means here. A remark is about what has been mended, or what does no harm."""

    code: str
    message: str
    severity: Severity = "caution"


def from_reading(problem: Problem) -> list[Diagnostic]:
    return [Diagnostic(*doubt) for doubt in problem.doubts]


def in_order(warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """One for each code, worst first."""

    def rank(warning: Diagnostic) -> tuple[int, int]:
        return _WORST_FIRST.index(warning.severity), (*_CAUSES_FIRST, warning.code).index(warning.code)

    by_code: dict[str, list[Diagnostic]] = {}
    for warning in sorted(warnings, key=rank):
        by_code.setdefault(warning.code, []).append(warning)
    return [
        Diagnostic(code, " ".join(dict.fromkeys(w.message for w in own)), own[0].severity)
        for code, own in by_code.items()
    ]


def verdict(warnings: Iterable[Diagnostic]) -> str:
    found = {warning.severity for warning in warnings}
    return next((severity for severity in _WORST_FIRST[:2] if severity in found), "quote")
