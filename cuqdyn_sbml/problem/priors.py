"""PEtab's priors, in both versions' words."""

import math
from dataclasses import replace

from ..errors import InputError, choices
from .problem import Parameter, Prior, Scale, check_bounds

ARGUMENTS = {
    "uniform": 2, "normal": 2, "laplace": 2, "cauchy": 2, "gamma": 2, "log-normal": 2, "log-laplace": 2,
    "log-uniform": 2, "chisquare": 1, "exponential": 1, "rayleigh": 1,
}  # fmt: skip
_POSITIVE = ("gamma", "log-normal", "log-laplace", "chisquare", "exponential", "rayleigh")


def read_prior(word: str, arguments: tuple[float, ...], scale: Scale, place: str) -> Prior:
    """`word` is a v2 distribution or a v1 prior type, such as 'logNormal' or 'parameterScaleLaplace'."""
    plain = word.lower().replace("-", "")
    family = {name.replace("-", ""): name for name in ARGUMENTS}.get(plain.removeprefix("parameterscale"))
    if family is None:
        raise InputError(f"{place}: unknown prior '{word}'. {choices(word, ARGUMENTS)}")
    spreads = arguments[-1:]
    if family == "uniform":
        spreads = ()
    elif family in ("gamma", "log-uniform"):
        spreads = arguments
    if len(arguments) != ARGUMENTS[family] or any(map(math.isnan, arguments)) or any(s <= 0 for s in spreads):
        raise InputError(
            f"{place}: a {family} prior takes {ARGUMENTS[family]} number(s), separated by ';', and its "
            "spread must be positive. Mend the prior's parameters."
        )
    return Prior(family, arguments, scale if plain.startswith("parameterscale") else "lin")


def _natural(value: float, scale: Scale) -> float:
    return value if scale == "lin" else math.exp(min(value * (math.log(10) if scale == "log10" else 1), 700))


def bulk(prior: Prior) -> tuple[float, float]:
    """A range, in natural units, that holds nearly all of a prior."""
    a, b = prior.arguments[0], prior.arguments[-1]
    if prior.family.endswith("uniform"):
        low, high = a, b
    elif prior.family.endswith(("normal", "laplace", "cauchy")):
        low, high = a - 4 * b, a + 4 * b
        if prior.family.startswith("log-"):
            low, high = _natural(low, "log"), _natural(high, "log")
    else:
        mean = a * b if prior.family == "gamma" else a
        low, high = mean / 100, mean * 6
    return _natural(low, prior.scale), _natural(high, prior.scale)


def with_priors(parameter: Parameter, objective: Prior | None, starts: Prior | None, place: str) -> Parameter:
    """Narrow the bounds to the objective prior's support, and draw starts where `starts` has its bulk."""
    lower, upper = parameter.lower, parameter.upper
    if objective is not None:
        if objective.family.endswith("uniform"):
            lower, upper = max(lower, bulk(objective)[0]), min(upper, bulk(objective)[1])
        elif objective.family in _POSITIVE or objective.scale != "lin":
            lower = max(lower, 0.0)
        if objective.scale != "lin" and objective.family.endswith("uniform") and not lower < upper:
            low, high = bulk(objective)
            raise InputError(
                f"{place}: the prior of '{parameter.id}' is on the {objective.scale} scale, so it means {low:g} to "
                f"{high:g}, which is outside the bounds. Give the logarithms, or use the prior type 'uniform'."
            )
        check_bounds(parameter.id, lower, upper, f"{place}, with its prior")
        if starts is None and math.isinf(upper - lower):
            starts = objective
        if objective.family == "uniform":
            objective = None
    start_range = None
    if starts is not None:
        low, high = max(lower, bulk(starts)[0]), min(upper, bulk(starts)[1])
        start_range = (low, high) if low < high else None
    return replace(parameter, lower=lower, upper=upper, prior=objective, start_range=start_range)
