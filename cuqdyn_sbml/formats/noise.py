"""`--sigma` and `--weight`: what the noise is."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import sympy as sp

from ..errors import InputError
from ..noise.family import Family
from ..noise.registry import FAMILIES, NORMAL
from ..problem.formulas import Expr, number, symbol
from ..problem.problem import POOLED_SIGMA, Floats, Observable, Parameter, Points, Problem, Setting
from .options import find_id
from .tables.measurements import UNSET_NOISE

Sigma: TypeAlias = float | str | Mapping[str, float | str]

_GROWING = ("proportional", "combined", "lognormal")
_FAMILIES = {name.replace("-", ""): family for name, family in FAMILIES.items()}
_MODELS = ("estimate", *_GROWING, *(name for name in FAMILIES if name != NORMAL.name))
_SHARES = 1e-6, 10.0, 0.1  # the bounds and the start of a noise level that is a share of the value


def _by_observable(problem: Problem, values: Mapping[str, float | str], option: str) -> dict[str, float | str]:
    ids = {o.formula.name: o.id for o in problem.observables if o.formula.is_Symbol}
    ids |= {label: o.id for o in problem.observables for label in (o.name, o.id) if label}
    return {ids[find_id(word, ids, problem.model, option)]: value for word, value in values.items()}


def _positive(value: object, option: str) -> float:
    if not isinstance(value, int | float | np.number) or not 0 < float(value) < math.inf:
        also = f", a share such as 10%, pooled, or one of: {', '.join(_MODELS)}" if option == "--sigma" else ""
        raise InputError(f"{option}: '{value}' will not do. Give a positive number{also}.")
    return float(value)


def _noise_parameter(name: str, data: Floats, former: Expr | None, problem: Problem) -> Parameter:
    """A noise level whose bounds leave the data to decide. Its nominal value is the former level, if any."""
    size = float(np.abs(data).max(initial=0)) or 1.0
    nominal = {symbol(p.id): number(p.nominal) for p in problem.parameters if not math.isnan(p.nominal)}
    known = former.xreplace(nominal) if former is not None else UNSET_NOISE
    value = float(known) if known.is_number else 0.05 * size
    return Parameter(name, min(1e-9 * size, value / 100), max(1e3 * size, value * 100), value)


def _word(choice: object) -> str:
    return choice.strip().lower().replace("-", "") if isinstance(choice, str) else ""


def _is_percent(word: str) -> bool:
    return word.endswith("%") and word.removesuffix("%").replace(".", "", 1).isdecimal()


def growing_noise(problem: Problem, sigma: Sigma | None) -> dict[int, str]:
    """By observable: the word of --sigma, where that makes the noise grow with the value."""
    chosen = _by_observable(problem, sigma, "--sigma") if isinstance(sigma, Mapping) else {}
    words = [_word(chosen.get(o.id, sigma)) for o in problem.observables]
    return {i: word for i, word in enumerate(words) if word in _GROWING or _is_percent(word)}


def _require_counts(problem: Problem, output: int, family: Family) -> None:
    values = problem.measured
    exact = np.ones(len(values), dtype=bool) if problem.censoring is None else np.isnan(problem.censoring[0])
    wrong = np.flatnonzero((problem.rows.output == output) & exact & ((values < 0) | (values % 1 != 0)))
    if len(wrong):
        row = wrong[0]
        what = "gains" if problem.observables[output].is_gain else "is"
        raise InputError(
            f"--sigma {family.name}: '{problem.output_ids[output]}' {what} {values[row]:g} at time "
            f"{problem.rows.time[row]:g}, but a count is a whole number of 0 or more. Give the counts themselves, with "
            "--map for any factor; or use --sigma combined."
        )


def _default(problem: Problem, output: int) -> str:
    """Gains in whole numbers are counts, and scatter the more, the larger they are."""
    values = problem.measured[problem.rows.output == output]
    counted = problem.observables[output].is_gain and (values >= 0).all() and not (values % 1).any()
    return "negative-binomial" if counted else "estimate"


def _with_model(problem: Problem, output: int, choice: float | str, added: dict[str, Parameter]) -> Observable:
    """The observable with a known level, or with new parameters, which go into `added`."""
    o = replace(problem.observables[output], noise_placeholders=())
    data = problem.measured[problem.rows.output == output] if o.scale == "lin" else np.ones(1)

    def new(prefix: str, bounds_and_start: tuple[float, float, float] | None = None) -> Expr:
        name = f"{prefix}_{o.id}"
        while name in {*problem.model.meanings(), *problem.fixed, POOLED_SIGMA}:
            name += "_"
        if bounds_and_start is None:
            added[name] = _noise_parameter(name, data, o.noise, problem)
        else:
            added[name] = Parameter(name, *bounds_and_start)
        return symbol(name)

    word = _word(choice)
    if family := _FAMILIES.get(word):
        if family.is_count:
            _require_counts(problem, output, family)
            o = replace(o, scale="lin")
        level = number(1) if family.level is None else new(family.level.prefix, family.level.bounds_and_start)
        return replace(o, family=family.name, noise=level)
    percent = _is_percent(word)
    if word not in _MODELS and not percent:
        return replace(o, noise=number(_positive(choice, "--sigma")))
    if word == "estimate":
        return replace(o, noise=new("sigma"))
    if word == "combined":
        data = problem.measured[problem.rows.output == output]
        return replace(o, scale="lin", noise=sp.sqrt(new("sigma") ** 2 + (new("cv", _SHARES) * o.formula) ** 2))
    if word == "lognormal":
        return replace(o, scale="log", noise=new("sigma", _SHARES))
    share = number(_positive(float(word[:-1]), "--sigma") / 100) if percent else new("cv", _SHARES)
    return replace(o, scale="lin", noise=share * sp.Abs(o.formula))


def _lacks_level(setting: Setting) -> bool:
    return any(not isinstance(value, str) and math.isnan(value) for value in setting.noise)


def with_noise(problem: Problem, sigma: Sigma | None, weight: Mapping[str, float]) -> Problem:
    """Apply --sigma and --weight. An observable that has no noise level by then gets an estimated one."""
    unset = any(o.noise == UNSET_NOISE for o in problem.observables)
    pools = sigma == "pooled" or (sigma is None and POOLED_SIGMA in problem.parameter_ids and bool(weight or unset))
    if weight and not pools:
        raise InputError("--weight scales the residuals of a pooled variance. Add --sigma pooled.")
    if sigma is None and not pools and not unset:
        return problem
    measured = {problem.observables[i].id for i in np.unique(problem.rows.output)}
    chosen = _by_observable(problem, sigma, "--sigma") if isinstance(sigma, Mapping) else {}
    if not isinstance(sigma, Mapping) and sigma is not None and not pools:
        chosen = dict.fromkeys(measured, sigma)
    weights = {name: _positive(w, "--weight") for name, w in _by_observable(problem, weight, "--weight").items()}
    added: dict[str, Parameter] = {}
    observables, pooled = [], []
    for i, o in enumerate(problem.observables):
        if pools and o.id in measured:
            data = problem.measured[problem.rows.output == i] if o.scale == "lin" else np.ones(1)
            pooled.append(data * weights.get(o.id, 1.0))
            o = replace(o, noise=symbol(POOLED_SIGMA) / number(weights.get(o.id, 1.0)), noise_placeholders=())
        elif o.id in chosen or o.noise == UNSET_NOISE:
            o = _with_model(problem, i, chosen.get(o.id, _default(problem, i)), added)
            if o.id not in chosen and o.family != NORMAL.name:
                note = f"The gains of {o.id} are whole numbers, and count as {FAMILIES[o.family].label}."
                problem = replace(problem, notes=(*problem.notes, f"{note} --sigma changes that."))
        observables.append(o)
    if pooled:
        former = None if weights else problem.observables[0].noise
        added[POOLED_SIGMA] = _noise_parameter(POOLED_SIGMA, np.concatenate(pooled), former, problem)
    changed = _with_observables(problem, observables, added)
    for row, code in enumerate(changed.rows.setting):
        if _lacks_level(changed.settings[code]):
            raise InputError(
                f"--sigma: the error bar of '{changed.output_ids[changed.rows.output[row]]}' is missing at time "
                f"{changed.rows.time[row]:g}. Give it one, or name that variable in --sigma too."
            )
    return changed


def _with_observables(problem: Problem, observables: list[Observable], added: dict[str, Parameter]) -> Problem:
    """Swap in observables with new noise, and drop the overrides and parameters that only the old used."""
    index: dict[Setting, int] = {}

    def recoded(points: Points) -> Points:
        codes = []
        for output, code in zip(points.output, points.setting, strict=True):
            old = problem.settings[code]
            new = old if observables[output].noise_placeholders else Setting(old.observable)
            codes.append(index.setdefault(new, len(index)))
        return replace(points, setting=np.array(codes, dtype=np.int64))

    changed = replace(problem, observables=tuple(observables), rows=recoded(problem.rows), asked=recoded(problem.asked))
    unknown = [s for s in problem.settings if s not in index and _lacks_level(s)]
    changed = replace(changed, settings=(*index, *unknown) or problem.settings)
    dropped = problem.names_used() - changed.names_used()
    kept = [p for p in problem.parameters if p.id not in dropped and p.id not in added]
    return replace(changed, parameters=(*kept, *added.values()))
