"""The options that say what to estimate and what to hold."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

from ..errors import InputError, choices, listing
from ..problem.formulas import names_in, number, symbol
from ..problem.model import Model
from ..problem.priors import with_priors
from ..problem.problem import Parameter, Problem, check_bounds

DEFAULT_FACTOR = 100.0  # default bounds lie this factor below and above a parameter's value

Bounds: TypeAlias = Mapping[str, tuple[float, float] | None]
Estimate: TypeAlias = Bounds | Iterable[str]


def find_id(name: str, ids: Iterable[str], model: Model, option: str) -> str:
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


def default_estimates(problem: Problem, held: Iterable[str] = ()) -> list[str]:
    """The rate parameters that are not zero, less those that a condition sets or that are `held`."""
    model, values = problem.model, _start_values(problem)
    taken = {*problem.experiments[0].periods[0].changes, *held, *(model.aliases.get(word) for word in held)}
    return [
        name
        for name in _rate_parameters(model)
        if values.get(name) and taken.isdisjoint({name, model.names.get(name, name)})
    ]


def with_default_estimates(problem: Problem, held: Iterable[str]) -> Problem:
    values, chosen = _start_values(problem), default_estimates(problem, held)
    rates = [name for name in _rate_parameters(problem.model) if name not in problem.experiments[0].periods[0].changes]
    notes = [
        f"Estimating every constant rate parameter within a factor of {DEFAULT_FACTOR:g} of its value: "
        f"{', '.join(chosen) or 'none'}. Choose others with --estimate."
    ]
    if zero := [name for name in rates if values.get(name) == 0]:
        notes.append(f"Left at zero, for want of a range: {listing(zero)}. Give one with --estimate ID=LOW:HIGH.")
    return with_estimates(
        replace(problem, notes=(*problem.notes, *notes), by_default=tuple(chosen)), dict.fromkeys(chosen)
    )


def with_estimates(problem: Problem, estimate: Bounds) -> Problem:
    """Add these parameters or initial values to the estimated ones, or change their bounds."""
    model, values = problem.model, _start_values(problem)
    parameters = {p.id: p for p in problem.parameters}
    for word, bounds in estimate.items():
        if word in model.rules:
            raise InputError(f"--estimate {word}: an assignment rule sets it. Estimate the rule's parameters.")
        name = find_id(word, dict.fromkeys([*parameters, *problem.fixed, *model.values]), model, "--estimate")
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


def with_fixed(problem: Problem, fix: Mapping[str, float | None]) -> Problem:
    """Hold these parameters or initial values, at the given value or at their own."""
    model, values, fixed = problem.model, _start_values(problem), dict(problem.fixed)
    set_anew = {name for e in problem.experiments for name in e.periods[0].changes}
    for word, given in fix.items():
        if word in model.rules:
            raise InputError(f"--fix {word}: an assignment rule sets it. Fix the rule's parameters.")
        name = find_id(word, dict.fromkeys([*problem.parameter_ids, *fixed, *model.values]), model, "--fix")
        value = values.get(name, math.nan) if given is None else given
        if name in set_anew and given is not None:
            raise InputError(f"--fix {word}: a condition, or the table's first row, sets it. Change it there.")
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"--fix {word}: it has no finite value. Write --fix {word}=VALUE.")
        if name not in set_anew and (given is not None or name in problem.parameter_ids):
            fixed[name] = float(value)
        unnamed = tuple(other for other in problem.unnamed if other != name)
        problem = replace(problem, unnamed=unnamed, fixed_by_option=(*problem.fixed_by_option, name))
    return replace(problem, fixed=fixed, parameters=tuple(p for p in problem.parameters if p.id not in fixed))


def with_new_parameters(
    problem: Problem, formulas: Iterable[str], estimate: Bounds, fix: Mapping[str, float | None]
) -> Problem:
    """An id in a --map formula that the model lacks is a new parameter, if --estimate or --fix names it."""
    known = {*problem.model.meanings(), *problem.parameter_ids, *problem.fixed}
    words = {word for formula in formulas for word in re.findall(r"[A-Za-z_]\w*", formula, re.ASCII)} - known
    for word in estimate:
        if word in words and estimate[word] is None:
            raise InputError(f"--estimate {word}: the model has no value for it, so write --estimate {word}=LOW:HIGH.")
    new = [Parameter(word, -math.inf, math.inf) for word in dict.fromkeys([*estimate, *fix]) if word in words]
    return replace(problem, parameters=(*problem.parameters, *new))


def compartments(model: Model) -> list[str]:
    """Those of constant size."""
    sizes = names_in(model.volumes.values())
    return [name for name in model.constants if name in sizes and name not in model.parameters]


def _set_anew(problem: Problem) -> set[str]:
    return set.intersection(*({*e.periods[0].changes} for e in problem.experiments)) | {*problem.parameter_ids}


def held_values(problem: Problem) -> dict[str, float]:
    """The parameters and compartments that matter, and that neither the fit nor a condition sets."""
    model, values = problem.model, _start_values(problem)
    formulas = [*model.initial.values(), *(e for o in problem.observables for e in (o.formula, o.noise))]
    formulas += [e for x in problem.experiments for period in x.periods for e in period.changes.values()]
    used = {*model.used, *names_in(formulas), *(v for s in problem.settings for v in (*s.observable, *s.noise))}
    uncancelled = names_in([*formulas, *model.rates.values(), *model.rules.values()])
    names = [*model.parameters, *(name for name in compartments(model) if name in uncancelled)]
    plain = [name for name in names if name in values and name in model.initial and model.initial[name].is_number]
    stated = {name: float(model.initial[name]) for name in plain} | dict(problem.fixed)
    return {name: value for name, value in stated.items() if name in used - _set_anew(problem)}


def held_initial_values(problem: Problem) -> dict[str, float]:
    """Those of the species and other states that the model gives, and that are not zero."""
    model, values = problem.model, _start_values(problem)
    others = {*_set_anew(problem), *problem.fixed}
    return {
        name: values[name]
        for name in dict.fromkeys([*model.volumes, *model.states])
        if name in model.initial
        and name not in others
        and values.get(name)
        and names_in([model.initial[name]]) <= set(compartments(model))
    }
