"""What a band method is."""

from collections.abc import Callable
from dataclasses import dataclass

from .analysis import Analysis
from .band import Band


@dataclass(frozen=True)
class Method:
    name: str  # in options and tables
    label: str  # in sentences
    colour: str
    compute: Callable[[Analysis], Band | None]
    target: str = "trajectory"  # or "measurement"
    automatic: bool = False  # whether `--methods auto` gives it
    preference: int = 0  # among trajectory bands, the lowest is recommended
