"""What a figure calls a variable or a parameter: its name in the model, or else its id."""

import re
from collections import Counter
from collections.abc import Mapping

import libsbml
import xarray as xr

from ...formats.sbml.document import unit_label


def readable_unit(unit: str) -> str:
    """'mg l^-1' as 'mg/l', and 'h^-1' as '1/h'."""
    if (inverse := re.fullmatch(r"(?:([^/^]+) )?(\w+)\^-1", unit)) is None:
        return unit
    return f"{inverse[1] or 1}/{inverse[2]}"


def _distinct(names: Mapping[str, str]) -> dict[str, str]:
    """A name that several share, as a species in two compartments may, is followed by the id."""
    uses = Counter(names.values())
    return {key: name if uses[name] == 1 or name == key else f"{name} ({key})" for key, name in names.items()}


def _of_variables(data: xr.Dataset, column: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for variable, text in zip(data["curve_variable"].values, data[column].values, strict=True):
        found.setdefault(str(variable), str(text))
    return found


def variable_names(data: xr.Dataset) -> dict[str, str]:
    return _distinct({key: name.strip() or key for key, name in _of_variables(data, "curve_name").items()})


def variable_units(data: xr.Dataset) -> dict[str, str]:
    return {key: readable_unit(unit) for key, unit in _of_variables(data, "curve_unit").items()}


def parameter_names_and_units(data: xr.Dataset) -> tuple[dict[str, str], dict[str, str]]:
    """Those that the model lacks, such as noise levels, keep their id and have no unit."""
    document = libsbml.readSBMLFromString(data.attrs["fitted_sbml"])  # which owns the model
    model, names, units = document.getModel(), {}, {}
    for key in data["parameter"].values.tolist():
        names[key], units[key] = key, ""
        if model is not None and (parameter := model.getParameter(key)) is not None:
            names[key] = parameter.getName().strip() or key
            units[key] = readable_unit(unit_label(model, parameter.getUnits()))
    return _distinct(names), units
