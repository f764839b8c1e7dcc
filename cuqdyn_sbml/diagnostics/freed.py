"""A problem in which the values that were held are parameters too, to see what freeing one would explain."""

import functools
from dataclasses import replace

import numpy as np

from ..estimation.objective import Objective
from ..formats.options import DEFAULT_FACTOR, compartments, held_initial_values, held_values
from ..problem.formulas import symbol
from ..problem.problem import Parameter, Problem
from ..simulators.integrator import Slopes

_MOST_TESTED = 60  # each costs as much as one more parameter in a solve


@functools.lru_cache(1)
def freed(objective: Objective) -> tuple[Objective, dict[str, float]]:
    """With a further parameter for each held value; and those values. The replicates of a calibration share it.

    An initial value gets a factor, so that it still follows its compartment.
    """
    problem = objective.problem.base or objective.problem
    values, initial = held_values(problem), held_initial_values(problem)
    names = sorted(values | initial, key=lambda name: not is_unasked(problem, name))[:_MOST_TESTED]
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
    changed = replace(
        problem,
        model=replace(problem.model, initial=formulas),
        parameters=(*problem.parameters, *added),
        fixed={name: value for name, value in problem.fixed.items() if name not in names},
    )
    near = None if objective.near is None else np.append(objective.near, [p.nominal for p in added])
    wider = Objective(changed, objective.backend, near, objective.pooling)
    if wider.simulator.is_large:  # the surer ways take minutes there, and these slopes shape no band
        wider.simulator.slopes = min(wider.simulator.slopes, max(objective.simulator.slopes, Slopes.FINE))
    return wider, {name: (values | initial)[name] for name in names}


def is_unasked(problem: Problem, name: str) -> bool:
    """Whether it is held only because nobody thought of it. A PEtab table says what to estimate, and what not."""
    by_itself = name in compartments(problem.model) and not problem.petab_version
    return name in problem.unnamed or (by_itself and name not in problem.fixed_by_option)
