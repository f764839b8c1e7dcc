"""Which variable of which experiment goes into which panel."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from ...errors import InputError, choices
from .. import tables
from . import canvas

_MOST_PANELS = 48  # in one figure, which shows as many experiments as fit


class Trace(NamedTuple):
    """One variable in one experiment. A table's column has a state curve and an observable curve in one."""

    experiment: str
    variable: str
    curves: list[int]


def find_panels(
    data: xr.Dataset,
    variables: str | Sequence[str] | None,
    experiment: str | None,
    *,
    overlay: bool = False,
    numbers: bool = False,
) -> list[list[Trace]]:
    """The panels of one experiment; with none named, of as many as fit. Measured variables come first."""
    labels = tables.curves(data)
    labels = labels if numbers else labels[labels["kind"] != "number"]
    wanted = [variables] if isinstance(variables, str) else variables
    for column, names in (("variable", wanted or []), ("experiment", [experiment] if experiment else [])):
        for name in set(names) - set(labels[column]):
            raise InputError(f"There is no curve of the {column} '{name}'. {choices(name, labels[column].unique())}")
    labels = labels[labels["variable"].isin(wanted)] if wanted else labels
    labels = labels.assign(derived=labels["kind"].isin(["derived", "number"]))
    traces: list[Trace] = []
    for count, (name, own) in enumerate(labels.groupby("experiment", sort=False)):
        groups = own.sort_values(["derived", "hidden"], kind="stable").groupby("variable", sort=False).groups
        fits = count < len(canvas.PENS) if overlay else not traces or len(traces) + len(groups) <= _MOST_PANELS
        if name == experiment or (experiment is None and fits):
            traces += [Trace(name, variable, list(rows)) for variable, rows in groups.items()]
    if not overlay:
        return [[trace] for trace in traces]
    return [[t for t in traces if t.variable == name] for name in dict.fromkeys(t.variable for t in traces)]
