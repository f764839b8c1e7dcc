"""A warning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostic:
    """A warning about a result: a fixed code, and what it means here."""

    code: str
    message: str
