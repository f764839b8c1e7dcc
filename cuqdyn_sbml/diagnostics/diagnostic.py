"""A warning, and the verdict that sums up all of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

Severity: TypeAlias = Literal["withhold", "caution", "remark"]
WORST_FIRST: tuple[Severity, ...] = ("withhold", "caution", "remark")


@dataclass(frozen=True)
class Diagnostic:
    """A fixed code, and what it means here. A remark is about what has been mended, or what does no harm."""

    code: str
    message: str
    severity: Severity = "caution"


class Finding(NamedTuple):
    """What a warning's test found. Without a severity of its own, it has the warning's worst."""

    message: str
    severity: Severity | None = None


def verdict(warnings: Iterable[Diagnostic]) -> str:
    found = {warning.severity for warning in warnings}
    return next((severity for severity in WORST_FIRST[:2] if severity in found), "quote")
