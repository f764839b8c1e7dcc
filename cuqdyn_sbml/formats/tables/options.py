"""The options that describe a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TableOptions:
    mapped: Mapping[str, str] = field(default_factory=dict)
    conditions: Mapping[str, str | None] = field(default_factory=dict)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    initial_state: str | None = None
    time_unit: str | None = None
    increments: tuple[str, ...] = ()
    cumulative: tuple[str, ...] = ()
    doses: Mapping[str, str | None] = field(default_factory=dict)
    inputs: Mapping[str, str | None] = field(default_factory=dict)
    start_time: str | None = None
    ignored: tuple[str, ...] = ()
