"""Rows of a PEtab parameter table, in either version."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

from ...errors import InputError
from ...problem.problem import Override, Parameter, ParameterRow, Prior
from .records import estimate_word

V1_PRIORS = {"normal": "normal", "laplace": "laplace", "log-normal": "logNormal", "log-laplace": "logLaplace"}
_START_COLUMNS = ("initializationPriorType", "initializationPriorParameters")
_PRIOR_COLUMNS = ("objectivePriorType", "objectivePriorParameters", "priorDistribution", "priorParameters")

Cells: TypeAlias = dict[str, object]


def with_semicolons(values: Iterable[Override]) -> str:
    return ";".join(map(str, values))


def require_expressible(p: Parameter, needs_v2: str, source: str) -> None:
    """Refuse a prior that the version has no equal of. `needs_v2` names what v1 cannot express, if anything."""
    prior = p.prior
    if prior is None or prior.scale == "lin" or prior.family == "normal":
        return
    what = f"{source}: the {prior.family} prior on the {prior.scale} of '{p.id}' cannot be exported"
    if prior.family != "laplace":
        raise InputError(f"{what}, as PEtab has none such. Use parameterScaleNormal, or a prior on the linear scale.")
    if needs_v2:
        raise InputError(
            f"{what}: only PEtab v1 has it, and {needs_v2} needs v2. Use logLaplace or parameterScaleNormal."
        )


def _on_linear_scale(prior: Prior) -> Prior:
    """The log-normal prior that adds the same cost as a normal one of the logarithm, up to a constant.

    The former's density holds a factor of 1 / theta, which a shift of its mean by its variance cancels.
    """
    if prior.scale == "lin":
        return prior
    mean, spread = (value * (math.log(10) if prior.scale == "log10" else 1) for value in prior.arguments)
    return Prior("log-normal", (mean + spread**2, spread))


def fixed_row(name: str, value: float, version: int) -> Cells:
    row: Cells = {"parameterId": name, "nominalValue": value, "estimate": estimate_word(False, version)}
    return row | {"parameterScale": "lin" if version == 1 else ""}


def estimated_row(p: Parameter, name: str, version: int) -> Cells:
    row: Cells = {
        "parameterId": name,
        "lowerBound": p.lower,
        "upperBound": p.upper,
        "nominalValue": "" if math.isnan(p.nominal) else p.nominal,
        "estimate": estimate_word(True, version),
    }
    if p.start_range:  # to v2 these are columns of the user's own, which it allows and we read
        row |= dict(zip(_START_COLUMNS, ("uniform", with_semicolons(p.start_range)), strict=True))
    if version == 2:
        if p.prior:
            prior = _on_linear_scale(p.prior)
            row |= {"priorDistribution": prior.family, "priorParameters": with_semicolons(prior.arguments)}
        return row
    row["parameterScale"] = "log10" if p.lower > 0 else "lin"
    if p.prior:
        word = V1_PRIORS[p.prior.family]
        if p.prior.scale != "lin":
            row["parameterScale"], word = p.prior.scale, "parameterScale" + word.capitalize()
            if p.lower == 0:  # v1's default draws starts on the parameter's scale, which has no end here
                row.setdefault("initializationPriorType", "uniform")
        row |= {"objectivePriorType": word, "objectivePriorParameters": with_semicolons(p.prior.arguments)}
    return row


def fitted_row(p: Parameter, own: ParameterRow, version: int) -> Cells:
    """The user's row with the nominal value of `p`, and with what the options have changed."""
    row: Cells = {**own.cells, "nominalValue": p.nominal}
    if own.parameter and replace(own.parameter, nominal=p.nominal) == p:
        return row
    row |= {"lowerBound": p.lower, "upperBound": p.upper, "estimate": estimate_word(True, version)}
    row |= dict.fromkeys(_START_COLUMNS + (() if p.prior else _PRIOR_COLUMNS), "")
    if version == 1 and p.lower <= 0:
        scaled = p.prior and p.prior.scale != "lin"
        row |= {"initializationPriorType": "uniform"} if scaled else {"parameterScale": "lin"}
    return row
