"""The outcome of `simulate`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..diagnostics.diagnostic import Diagnostic
from ..files import write_files
from .stored import to_csv, to_json


@dataclass(frozen=True, eq=False)
class Simulation:
    """`states` is as in states.csv. With measurements, `summary` has nllh and chi2."""

    states: pd.DataFrame
    summary: dict[str, Any] = field(repr=False)
    _tables: dict[str, str] = field(repr=False)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def save(self, folder: str | Path) -> None:
        """Write states.csv; with measurements also simulations.tsv, summary.json and any noisy measurements.tsv."""
        summary = {"summary.json": to_json(self.summary)} if self.summary else {}
        write_files(
            folder,
            "simulate",
            {"states.csv": to_csv(self.states), **self._tables, **summary},
            kept=["measurements.tsv"],
        )
