"""`--vary`: each experiment gets a parameter of its own in the place of a shared one."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..problem.formulas import names_in, symbol
from ..problem.problem import NEW_SUBJECT, TYPICAL, Experiment, Parameter, Points, Problem, Varied
from .options import find_id, with_estimates
from .sbml.edits import with_parameter

FREE = "free"
_MOST_PARAMETERS = 500  # the time grows faster than their number, and 120 take a minute and a half
FEWEST_POOLED = 3  # experiments: the spread of two has one degree of freedom, and bands six times as wide


def _read_from_model(problem: Problem, name: str) -> Problem:
    """Where a measurement puts this parameter in for a placeholder, it is to read the experiment's own value instead.

    The placeholder p becomes p + q * name, and such a measurement gives 0 for p and 1 for q.
    """
    points, observables = Points.join([problem.rows, problem.asked]), list(problem.observables)
    codes, index = points.setting.copy(), {setting: code for code, setting in enumerate(problem.settings)}
    for output, o in enumerate(problem.observables):
        given = {i: problem.settings[codes[i]] for i in np.flatnonzero(points.output == output).tolist()}
        places = sorted(
            {k for setting in given.values() for k, value in enumerate(setting.observable) if value == name}
        )
        flags = {k: f"{o.placeholders[k]}_is_{name}" for k in places}
        sums = {
            symbol(o.placeholders[k]): symbol(o.placeholders[k]) + symbol(q) * symbol(name) for k, q in flags.items()
        }
        observables[output] = replace(
            o,
            formula=o.formula.xreplace(sums),
            noise=o.noise.xreplace(sums),
            placeholders=(*o.placeholders, *flags.values()),
        )
        for i, setting in given.items():
            values = [0.0 if value == name else value for value in setting.observable]
            values += [float(setting.observable[k] == name) for k in places]
            codes[i] = index.setdefault(setting._replace(observable=tuple(values)), len(index))
    return replace(
        problem,
        observables=tuple(observables),
        rows=replace(problem.rows, setting=codes[: len(problem.rows)]),
        asked=replace(problem.asked, setting=codes[len(problem.rows) :]),
        settings=tuple(index),
    )


def _set_to(problem: Problem, experiment: Experiment, name: str, own: str) -> Experiment:
    """From the start, and again wherever the constants are renewed."""
    is_constant = name not in problem.model.variables
    periods = [
        replace(period, changes={name: symbol(own), **period.changes})
        if i == 0 or (period.renews_constants and is_constant)
        else period
        for i, period in enumerate(experiment.periods)
    ]
    return replace(experiment, periods=tuple(periods))


def _checked(problem: Problem, word: str, *, pooled: bool) -> tuple[Problem, Parameter]:
    """The problem with this parameter estimated, and in the model."""
    name = find_id(
        word, dict.fromkeys([*problem.parameter_ids, *problem.fixed, *problem.model.values]), problem.model, "--vary"
    )
    place, count = f"--vary {word}", len(np.unique(problem.rows.experiment))
    noise = names_in(o.noise for o in problem.observables) - names_in(o.formula for o in problem.observables)
    noise = (noise - set(problem.model.values)) | {v for s in problem.settings for v in s.noise if isinstance(v, str)}
    if count < 2:
        raise InputError(f"{place}: there is only one experiment. Name the column of subjects with --condition COLUMN.")
    if pooled and count < FEWEST_POOLED:
        raise InputError(f"{place}: two experiments cannot show a spread. Write {place}=free.")
    if count + len(problem.parameters) > _MOST_PARAMETERS:
        raise InputError(
            f"{place}: with one for each of {count} experiments, there would be over {_MOST_PARAMETERS} parameters, "
            "which would take too long. Use a random sample of the subjects."
        )
    if name in problem.fixed_by_option:
        raise InputError(f"{place}: --fix names it too. Leave it out of one of them.")
    if any(name in experiment.periods[0].changes for experiment in problem.experiments):
        raise InputError(f"{place}: the table or a condition sets it. Vary a factor on it, or leave that column out.")
    if name in noise:
        raise InputError(f"{place}: a noise level cannot vary. Give error bars, or use --sigma proportional.")
    if name not in problem.parameter_ids:
        problem = with_estimates(problem, {name: None})
    parameter = problem.parameters[problem.parameter_ids.index(name)]
    if pooled and not parameter.log:
        raise InputError(
            f"{place}: it varies on a log scale, so it needs a lower bound above 0. Add --estimate {word}=LOW:HIGH, "
            f"or write {place}=free."
        )
    if name not in problem.model.values:
        problem = replace(problem, model=with_parameter(problem.model, name))  # only then can an experiment set it
    return _read_from_model(problem, name), parameter


def _own_id(problem: Problem, name: str, experiment: str) -> str:
    own = name + "_" + re.sub(r"\W", "_", experiment, flags=re.ASCII)
    while own in {*problem.parameter_ids, *problem.fixed, *problem.model.meanings(), *problem.output_ids}:
        own += "_"
    return own


def _with_one_varied(problem: Problem, shared: Parameter, *, pooled: bool) -> Problem:
    """An experiment without data is a new subject; or, with free values, the one that it builds on."""
    name, measured = shared.id, np.unique(problem.rows.experiment).tolist()
    own = {e: _own_id(problem, name, problem.experiments[e].id) for e in measured}
    new = _own_id(problem, name, NEW_SUBJECT) if pooled else ""
    experiments = [
        experiment
        if pooled and experiment.id == TYPICAL
        else _set_to(problem, experiment, name, own.get(e) or new or own[measured[0]])
        for e, experiment in enumerate(problem.experiments)
    ]
    added = [replace(shared, id=i, prior=None if pooled else shared.prior) for i in [*own.values(), new] if i]
    return replace(
        problem,
        parameters=(*(p for p in problem.parameters if pooled or p is not shared), *added),
        experiments=tuple(experiments),
        varied=(*problem.varied, Varied(name, tuple(own.values()), new)),
        unnamed=tuple(other for other in problem.unnamed if other != name),
        by_default=tuple(other for other in problem.by_default if pooled or other != name),
        blocks=None if problem.blocks is None else np.column_stack([problem.rows.experiment, problem.blocks[:, 1]]),
    )


def with_varied(problem: Problem, vary: Mapping[str, str | None]) -> Problem:
    chosen = {}
    for word, how in vary.items():
        if how not in (None, FREE):
            raise InputError(f"--vary {word}={how}: write --vary {word}, or --vary {word}={FREE}.")
        problem, parameter = _checked(problem, word, pooled=how is None)
        chosen[parameter.id] = how is None
    if any(chosen.values()):
        if taken := {TYPICAL, NEW_SUBJECT} & {experiment.id for experiment in problem.experiments}:
            raise InputError(f"--vary: it adds an experiment '{min(taken)}', and there is one already. Rename yours.")
        first = int(problem.rows.experiment.min())
        added = [replace(problem.experiments[first], id=name, like=first) for name in (TYPICAL, NEW_SUBJECT)]
        note = f"The experiments {TYPICAL} and {NEW_SUBJECT} have the conditions of {problem.experiments[first].id}."
        problem = replace(problem, experiments=(*problem.experiments, *added), notes=(*problem.notes, note))
    for name, pooled in chosen.items():
        problem = _with_one_varied(problem, problem.parameters[problem.parameter_ids.index(name)], pooled=pooled)
    return problem
