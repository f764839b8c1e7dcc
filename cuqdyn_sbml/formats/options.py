"""The options that say what to estimate and what the noise is."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..errors import InputError, choices, listing
from ..problem.formulas import Expr, names_in, number, symbol
from ..problem.model import Model
from ..problem.priors import with_priors
from ..problem.problem import POOLED_SIGMA, Floats, Observable, Parameter, Points, Problem, Setting, check_bounds
from .tables.wide import UNSET_NOISE

DEFAULT_FACTOR = 100.0  # default bounds lie this factor below and above a parameter's value

Estimate: TypeAlias = Mapping[str, tuple[float, float] | None] | Iterable[str]
Sigma: TypeAlias = float | str | Mapping[str, float]


def _find(name: str, ids: Iterable[str], model: Model, option: str) -> str:
    """The one of `ids` that a user's word means: an id, an alias or a name."""
    known = list(ids)
    found = [i for i in known if i in (name, model.aliases.get(name))]
    found = found or [i for i in known if model.names.get(i) == name]
    if len(found) != 1:
        local = [alias for alias in model.aliases if alias.endswith(f".{name}")]
        hint = f"It could be {listing(found or local)}." if found or local else choices(name, known)
        raise InputError(f"{option} {name}: {model.source} has no single such id for this option. {hint}")
    return found[0]


def _start_values(problem: Problem) -> dict[str, float]:
    """The initial value of everything that has one, at the nominal parameters."""
    stated = {p.id: p.nominal for p in problem.parameters} | dict(problem.fixed)
    definitions = dict(problem.model.initial) | {k: number(v) for k, v in stated.items() if not math.isnan(v)}
    values = problem.model.resolved(definitions | dict(problem.experiments[0].periods[0].changes))
    return {name: float(e) for name, e in values.items() if e.is_number and e.is_real}


def _rate_parameters(model: Model) -> list[str]:
    """Constant parameters that the rates depend on, directly or through another's initial assignment."""
    derived = {p: e for p, e in model.initial.items() if p in model.parameters and not e.is_number}
    through = {symbol(name): e for name, e in model.resolved(derived).items()}
    used = names_in(rate.xreplace(through) for rate in model.rates.values())
    return [name for name in model.parameters if name in used]


def with_default_estimates(problem: Problem) -> Problem:
    values = _start_values(problem)
    rates = _rate_parameters(problem.model)
    chosen = [name for name in rates if values.get(name) and name not in problem.experiments[0].periods[0].changes]
    notes = [
        f"Estimating every constant rate parameter within a factor of {DEFAULT_FACTOR:g} of its value: "
        f"{', '.join(chosen) or 'none'}. Choose others with --estimate."
    ]
    if zero := [name for name in rates if values.get(name) == 0]:
        notes.append(f"Left at zero, for want of a range: {listing(zero)}. Give one with --estimate ID=LOW:HIGH.")
    return with_estimates(replace(problem, notes=(*problem.notes, *notes)), chosen)


def with_estimates(problem: Problem, estimate: Estimate) -> Problem:
    """Add these parameters or initial values to the estimated ones, or change their bounds."""
    if not isinstance(estimate, Mapping):
        estimate = dict.fromkeys([estimate] if isinstance(estimate, str) else estimate)
    model, values = problem.model, _start_values(problem)
    parameters = {p.id: p for p in problem.parameters}
    for word, bounds in estimate.items():
        if word in model.rules:
            raise InputError(f"--estimate {word}: an assignment rule sets it. Estimate the rule's parameters.")
        name = _find(word, dict.fromkeys([*parameters, *problem.fixed, *model.values]), model, "--estimate")
        value = values.get(name, math.nan)
        if bounds is None and name in parameters:
            continue
        if bounds is None:
            if value == 0 or not math.isfinite(value):
                raise InputError(
                    f"--estimate {word}: its value in {model.source} is {value:g}, which suggests no range. "
                    f"Write --estimate {word}=LOW:HIGH."
                )
            bounds = (
                min(value / DEFAULT_FACTOR, value * DEFAULT_FACTOR),
                max(value / DEFAULT_FACTOR, value * DEFAULT_FACTOR),
            )
        try:
            lower, upper = map(float, bounds)
        except (TypeError, ValueError):
            raise InputError(f"--estimate {word}: give the bounds as two numbers, low and high.") from None
        check_bounds(name, lower, upper, f"--estimate {word}")
        prior = parameters[name].prior if name in parameters else None
        parameters[name] = with_priors(Parameter(name, lower, upper, value), prior, None, f"--estimate {word}")
    experiments = problem.experiments
    for experiment in experiments:
        first = experiment.periods[0]
        if taken := first.changes.keys() & parameters.keys():
            if len(experiments) > 1 or len(experiment.periods) > 1:
                raise InputError(f"--estimate {min(taken)}: a condition sets it. Name a parameter there.")
            changes = {name: e for name, e in first.changes.items() if name not in taken}
            experiments = (replace(experiment, periods=(replace(first, changes=changes),)),)
            note = f"The stated initial value of {listing(sorted(taken))} is only a start, as it is estimated."
            problem = replace(problem, notes=(*problem.notes, note))
    fixed = {name: value for name, value in problem.fixed.items() if name not in parameters}
    return replace(problem, parameters=tuple(parameters.values()), fixed=fixed, experiments=experiments)


def _by_observable(problem: Problem, values: Mapping[str, float], option: str) -> dict[str, float]:
    ids = {o.formula.name: o.id for o in problem.observables if o.formula.is_Symbol}
    ids |= {label: o.id for o in problem.observables for label in (o.name, o.id) if label}
    return {
        ids[_find(word, ids, problem.model, option)]: _positive(value, f"{option} {word}")
        for word, value in values.items()
    }


def _positive(value: object, option: str) -> float:
    if not isinstance(value, int | float | np.number) or not 0 < float(value) < math.inf:
        also = ", 'pooled' or 'estimate'" if option == "--sigma" else ""
        raise InputError(f"{option}: '{value}' will not do. Give a positive number{also}.")
    return float(value)


def _noise_parameter(name: str, data: Floats, former: Expr | None, problem: Problem) -> Parameter:
    """A noise level whose bounds leave the data to decide. Its nominal value is the former level, if any."""
    size = float(np.abs(data).max(initial=0)) or 1.0
    nominal = {symbol(p.id): number(p.nominal) for p in problem.parameters if not math.isnan(p.nominal)}
    known = former.xreplace(nominal) if former is not None else UNSET_NOISE
    value = float(known) if known.is_number else 0.05 * size
    return Parameter(name, min(1e-9 * size, value / 100), max(1e3 * size, value * 100), value)


def with_noise(problem: Problem, sigma: Sigma | None, weight: Mapping[str, float]) -> Problem:
    """Apply --sigma and --weight. An observable that has no noise level by then gets an estimated one."""
    mode = sigma if isinstance(sigma, str) and sigma in ("pooled", "estimate") else None
    if sigma is None and POOLED_SIGMA in problem.parameter_ids and (weight or _has_unset(problem)):
        mode = "pooled"
    if weight and mode != "pooled":
        raise InputError("--weight scales the residuals of a pooled variance. Add --sigma pooled.")
    if sigma is None and mode is None and not _has_unset(problem):
        return problem
    known: dict[str, float] = {}
    if isinstance(sigma, Mapping):
        known = _by_observable(problem, sigma, "--sigma")
    elif sigma is not None and mode is None:
        known = dict.fromkeys((o.id for o in problem.observables), _positive(sigma, "--sigma"))
    weights = _by_observable(problem, weight, "--weight")
    taken = {*problem.model.meanings(), *problem.fixed}
    added: dict[str, Parameter] = {}
    observables = []
    pooled = []
    for i, o in enumerate(problem.observables):
        data = problem.measured[problem.rows.output == i] if o.scale == "lin" else np.ones(1)
        if o.id not in known and i not in problem.rows.output:  # it is only predicted
            observables.append(o)
            continue
        if o.id in known:
            noise = number(known[o.id])
        elif mode == "pooled":
            noise = symbol(POOLED_SIGMA) / number(weights.get(o.id, 1.0))
            pooled.append(data * weights.get(o.id, 1.0))
        elif mode == "estimate" or o.noise == UNSET_NOISE:
            name = f"sigma_{o.id}"
            while name in taken or name == POOLED_SIGMA:
                name += "_"
            added[name] = _noise_parameter(name, data, o.noise, problem)
            noise = symbol(name)
        else:
            observables.append(o)
            continue
        observables.append(replace(o, noise=noise, noise_placeholders=()))
    if pooled:
        former = None if weights else problem.observables[0].noise
        added[POOLED_SIGMA] = _noise_parameter(POOLED_SIGMA, np.concatenate(pooled), former, problem)
    return _with_observables(problem, observables, added)


def _has_unset(problem: Problem) -> bool:
    return any(o.noise == UNSET_NOISE for o in problem.observables)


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
    changed = replace(changed, settings=tuple(index) or problem.settings)
    dropped = problem.names_used() - changed.names_used()
    kept = [p for p in problem.parameters if p.id not in dropped and p.id not in added]
    return replace(changed, parameters=(*kept, *added.values()))
