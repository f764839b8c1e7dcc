"""The noise, priors and subjects of the problem that a run stored.

They are read from the JSON of `formats/packed.py`, as unpacking it would translate the whole model again.
"""

import json
from collections import defaultdict
from typing import Any, NamedTuple

import xarray as xr

from ...noise.registry import FAMILIES
from ...problem.error_bars import ERROR_BAR
from ...problem.problem import POOLED_SIGMA


class Assumptions(NamedTuple):
    noise: dict[str, list[str]]  # the measured observables, by the words for their noise
    priors: int  # how many parameters have one
    pooled: list[str]  # the parameters that vary about a typical value
    free: list[str]  # those that are fitted for each experiment by itself
    experiments: int  # that have measurements


def _symbols(tree: Any) -> set[str]:
    if isinstance(tree, list):
        return {name for argument in tree[1:] for name in _symbols(argument)}
    return {tree} if isinstance(tree, str) else set()


def _level(observable: dict[str, Any], overrides: set[str], estimated: set[str], fixed: set[str]) -> str:
    """Where the noise level comes from. Empty if it follows a quantity of the model, which may be either."""
    of_noise, of_value = (_symbols(observable[part]["formula"]) for part in ("noise", "formula"))
    sources = (of_noise - of_value - set(observable["noise_placeholders"])) | overrides
    if ERROR_BAR in of_noise:
        return "the level of each value taken from its error bar"
    if POOLED_SIGMA in sources & estimated:
        return "one pooled level that was estimated from the data"
    size = "a dispersion" if observable.get("family") == "negative-binomial" else "a level"
    if of_value and of_value <= of_noise:
        size += " that depends on the predicted value and"
    else:
        size += " that"
    if sources & estimated:
        return f"{size} was estimated from the data"
    return f"{size} was taken as known" if sources <= fixed else ""


def _noise(observable: dict[str, Any], level: str) -> str:
    family = FAMILIES[observable.get("family") or ("laplace" if observable["laplace"] else "normal")]  # format 2
    words = family.label if observable["scale"] == "lin" else f"{family.label} on a logarithmic scale"
    return f"{words}, with {level}" if level and family.name != "poisson" else words


def stored_assumptions(data: xr.Dataset) -> Assumptions | None:
    """None for format version 1, which holds no problem."""
    if "problem" not in data.attrs:
        return None
    problem = json.loads(data.attrs["problem"])["mapping"]
    parameters = [entry["Parameter"] for entry in problem["parameters"]]
    estimated, fixed = {parameter["id"] for parameter in parameters}, set(problem["fixed"]["mapping"])
    rows = {name: column["array"][-1] for name, column in problem["rows"]["Points"].items()}
    overrides: dict[int, set[str]] = defaultdict(set)
    for output, setting in zip(rows["output"], rows["setting"], strict=True):
        overrides[output] |= {v for v in problem["settings"][setting]["Setting"]["noise"] if isinstance(v, str)}
    noise: dict[str, list[str]] = {}
    for output, own in sorted(overrides.items()):
        observable = problem["observables"][output]["Observable"]
        noise.setdefault(_noise(observable, _level(observable, own, estimated, fixed)), []).append(observable["id"])
    varied = [entry["Varied"] for entry in problem.get("varied", ())]
    return Assumptions(
        noise,
        priors=sum(parameter["prior"] is not None for parameter in parameters),
        pooled=[entry["id"] for entry in varied if entry["new"]],
        free=[entry["id"] for entry in varied if not entry["new"]],
        experiments=len(set(rows["experiment"])),
    )
