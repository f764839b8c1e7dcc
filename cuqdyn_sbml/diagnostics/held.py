"""Whether the data agree with the values that were held: rates, compartments and initial values.

Each gets Rao's score test in its F form: would freeing it explain more of the residuals than chance does? That takes
one solve for all of them, and no refit.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..errors import listing
from ..estimation.linear import LinearFit
from ..estimation.objective import Objective
from ..formats.options import DEFAULT_FACTOR, compartments, held_initial_values, held_values
from ..problem.formulas import symbol
from ..problem.problem import Parameter, Problem
from ..simulators.integrator import Accuracy
from .advice import estimate_options
from .diagnostic import Finding

_LEVEL_UNASKED = 0.005  # for all the values together that nobody chose to hold,
_LEVEL_CHOSEN = 0.001  # and for the others, which somebody has vouched for
_PREFER_RATES = 2.0  # a compartment that only scales a rate has the same p, and the rate is the one to name
_MOST_TESTED = 60  # each costs as much as one more parameter in that solve
_ALIASED = (
    1e-4  # of a slope's length: if the fitted parameters can make up all but this, the rest is the solver's noise
)
_EXACT = 1e-10  # of the squared values: smaller residuals are the solver's too


class _Objection(NamedTuple):
    p: float
    name: str
    value: float
    higher: bool  # whether the data want it higher


@functools.lru_cache(1)
def _freed(objective: Objective) -> tuple[Objective, dict[str, float]]:
    """With a further parameter for each held value; and those values. The replicates of a calibration share it.

    An initial value gets a factor, so that it still follows its compartment.
    """
    problem = objective.problem.base or objective.problem
    values, initial = held_values(problem), held_initial_values(problem)
    names = sorted(values | initial, key=lambda name: not _is_unasked(problem, name))[:_MOST_TESTED]
    added, formulas = [], dict(problem.model.initial)
    for name in names:
        if name in initial:
            added.append(Parameter(f"<factor of {name}>", 1 / DEFAULT_FACTOR, DEFAULT_FACTOR, 1.0))
            formulas[name] *= symbol(added[-1].id)
        elif value := values[name]:
            low, high = sorted([value / DEFAULT_FACTOR, value * DEFAULT_FACTOR])
            added.append(Parameter(name, low, high, value))
        else:
            added.append(Parameter(name, 0.0, 1.0, 0.0))
    if not added:
        return objective, {}
    freed = replace(
        problem,
        model=replace(problem.model, initial=formulas),
        parameters=(*problem.parameters, *added),
        fixed={name: value for name, value in problem.fixed.items() if name not in names},
    )
    near = None if objective.near is None else np.append(objective.near, [p.nominal for p in added])
    return Objective(freed, objective.backend, near), {name: (values | initial)[name] for name in names}


def _is_unasked(problem: Problem, name: str) -> bool:
    """Whether it is held only because nobody thought of it. A PEtab table says what to estimate, and what not."""
    by_itself = name in compartments(problem.model) and not problem.petab_version
    return name in problem.unnamed or (by_itself and name not in problem.fixed_by_option)


def _objections(fit: LinearFit) -> list[_Objection]:
    """One for each held value that could be tested."""
    (freed, held), count = _freed(fit.objective), len(fit.theta)
    x = freed.space.scaled(np.append(fit.theta, freed.problem.nominal[count:]))
    if not held or (point := freed.at(x, fit.data, Accuracy.REFIT)) is None:
        return []
    white = fit.white_jacobian()
    freedom = len(white) - float((white**2).sum()) - 1
    r = point.residuals - white @ (point.residuals @ white)
    size = fit.point.prediction.value[: len(r)] / fit.point.prediction.sigma[: len(r)]
    if freedom < 0.5 or r @ r < _EXACT * (size @ size):
        return []
    found = []
    for (name, value), slope in zip(held.items(), point.jacobian[:, count:].T, strict=True):
        own = slope - white @ (slope @ white)
        if np.linalg.norm(own) <= _ALIASED * np.linalg.norm(slope):
            continue
        explained = float(own @ r) ** 2 / float(own @ slope)
        variance = max((r @ r - explained) / freedom, 1e-300 if fit.objective.noise.estimated.any() else 1.0)
        p = float(fdtrc(1, freedom, explained / variance))
        found.append(_Objection(p, name, value, bool(own @ r > 0)))
    return sorted(found)


def held_fixed(fit: LinearFit) -> Iterator[Finding]:
    problem, objections = fit.objective.problem, _objections(fit)
    unasked = [o for o in objections if _is_unasked(problem, o.name)]
    chosen = [o for o in objections if o not in unasked]
    rejected = [o for o in unasked if o.p < _LEVEL_UNASKED / len(unasked)]
    grave = bool(rejected)
    rejected = rejected or [o for o in chosen if o.p < _LEVEL_CHOSEN / len(chosen)]
    if not rejected:
        return
    rejected.sort(key=lambda o: o.p if o.name in problem.model.parameters else _PREFER_RATES * o.p)
    first = rejected[0]
    what = (
        f"the initial value of {first.name}"
        if first.name in (*problem.model.states, *problem.model.volumes)
        else first.name
    )
    remedy = "add " + estimate_options(problem, {first.name: None if first.value else (0.0, 1.0)})
    if first.name in problem.fixed_by_option:
        remedy = f"take out --fix {first.name}, and {remedy}"
    others = f" Freeing {listing(o.name for o in rejected[1:])} would help too." if rejected[1:] else ""
    yield Finding(
        f"The data want {what} {'higher' if first.higher else 'lower'} than {first.value:g}, at which it was held "
        f"(p = {max(first.p, 1e-99):.1g}). The bands take that value as exact. To fit it, {remedy}.{others} If you are "
        "sure of it, the model is at fault elsewhere.",
        "withhold" if grave else "caution",
    )
