"""Start points from whatever holds a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.sources import read_file
from ..formats.tables.cells import Table, fold, frame_table, read_table
from ..results.fit import Fit
from ..results.reading import read
from ..results.result import Result
from ..results.tables import by_parameter
from .pypesto import MOST_STARTS, starts_from_hdf5, starts_from_object

_NAMES = ("parameterid", "parameter")


def _from_table(table: Table) -> dict[str, float]:
    """PEtab's parameter table, our parameters.csv, or any table with the columns parameter and value."""
    labels = [fold(label) for label in table.header]
    values = ("nominalvalue", "value") if "parameterid" in labels else ("estimate", "value")
    name, value = (next((labels.index(c) for c in wanted if c in labels), None) for wanted in (_NAMES, values))
    if name is None or value is None:
        raise InputError(f"{table.name}: give the columns parameterId and nominalValue, or parameter and estimate.")
    return {cells[name]: table.number(cells[value], line, table.header[value]) for line, cells in table.rows}


def opened(start: Any) -> Any:
    """A stored result in place of its path, and any other start as it is."""
    is_stored = isinstance(start, str | Path) and (Path(start).is_dir() or Path(start).suffix == ".nc")
    return read(start) if is_stored else start


def read_starts(start: Any) -> list[dict[str, float]]:
    """Natural values by parameter id, best first."""
    if (start := opened(start)) is None:
        return []
    if isinstance(start, str | Path):
        source = read_file(start)
        if source.content.startswith(b"\x89HDF"):
            return starts_from_hdf5(source)
        known = (*_NAMES, "nominalvalue", "estimate", "value")
        return [_from_table(read_table(source, lambda label: fold(label) in known, "parameterId and nominalValue"))]
    if isinstance(start, Fit):
        return list(start.optima.head(MOST_STARTS).to_dict("records"))
    if isinstance(start, Result):
        return list(by_parameter(start.data, "optimum_estimate").head(MOST_STARTS).to_dict("records"))
    if hasattr(start, "optimize_result"):
        return starts_from_object(start)
    if hasattr(start, "itertuples"):
        return [_from_table(frame_table(start, "the start table"))]
    if isinstance(start, Mapping) or hasattr(start, "items"):
        try:
            return [{str(name): float(value) for name, value in start.items()}]
        except (TypeError, ValueError):
            pass
    raise InputError("start: give a pyPESTO result, a parameter table, a mapping of ids to numbers, or an earlier fit.")
