"""One more change in the periods of an experiment: a new value, a clamp, or another course of an input."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from ..errors import InputError
from ..problem.formulas import TIME, Expr, fitted, names_in, number, symbol
from ..problem.problem import Experiment, Input, Period, Problem


def _is_read(problem: Problem, name: str, periods: Iterable[Period]) -> bool:
    """Whether a value matters once the simulation is under way."""
    formulas = [*problem.model.rules.values(), *(e for o in problem.observables for e in (o.formula, o.noise))]
    formulas += [volume for n, volume in problem.model.volumes.items() if n not in problem.model.amounts]
    formulas += [e for p in periods if not p.renews_constants for e in p.changes.values()]
    return name in {*problem.model.used, *problem.model.variables, *names_in(formulas)}


def _initial_values(problem: Problem, period: Period, needed: Collection[str] = ()) -> dict[str, Expr]:
    """The values that a period would start from, in terms that no later change can alter."""
    stated = [*problem.parameter_ids, *problem.fixed]
    values = problem.model.initial_values(period.changes, stated, period.start, needed)
    return {name: e.xreplace({symbol(n): fitted(n) for n in stated}) for name, e in values.items()}


def _with_initial_value(problem: Problem, period: Period, name: str, formula: Expr) -> Period:
    """The period with one of its initial values changed, so that initial assignments follow it.

    The formula reads other values as they are now. But in `x=2*x` the x stands for its own initial assignment, which
    so goes on following later changes. Adjustments are made after all initial values, so those that were given
    earlier are handed the constants as they were then.
    """
    model, before = problem.model, _initial_values(problem, period, names_in([formula]))
    meanings = {symbol(n): fitted(n) for n in (*problem.parameter_ids, *problem.fixed)}
    own = period.changes.get(name, meanings.get(symbol(name), model.initial.get(name)))
    meanings |= {symbol(n): e for n, e in before.items()} | {symbol(name): own}
    changed = replace(period, changes={**period.changes, name: formula.xreplace(meanings)})
    if not period.adjustments:
        return changed
    after = _initial_values(problem, changed)
    former = {symbol(n): before[n] for n in model.constants if n not in model.volumes and before[n] != after[n]}
    return replace(changed, adjustments={n: e.xreplace(former) for n, e in period.adjustments.items()})


def _can_renew(problem: Problem, period: Period, name: str, formula: Expr) -> bool:
    """Whether a change can be one of the initial values of a period that follows a pre-equilibration."""
    states, adjusted = {*problem.model.volumes, *problem.model.rates}, period.adjustments
    if not period.renews_constants or name in adjusted or names_in([formula]) & {*states, *adjusted}:
        return False
    return name not in states or name not in names_in(adjusted.values())


def _changed(
    problem: Problem, periods: tuple[Period, ...], name: str, formula: Expr, time: float, place: str
) -> tuple[Period, ...]:
    """The periods with one more change, which sees the earlier ones."""
    model, by_start = problem.model, {period.start: period for period in periods}
    period = by_start.get(time, Period(time))
    renewed = [e for n, e in model.initial.items() if n not in model.volumes and n not in model.rates]
    matters = name in names_in(renewed) or _is_read(problem, name, periods)
    if period is periods[0] or (matters and _can_renew(problem, period, name, formula)):
        by_start[time] = _with_initial_value(problem, period, name, formula)
    elif _is_read(problem, name, [p for p in periods if p.start > time]):
        value = formula.xreplace({symbol(n): e for n, e in period.adjustments.items()})
        by_start[time] = replace(period, adjustments={**period.adjustments, name: value})
    else:
        raise InputError(
            f"{place}: '{name}' only sets initial values, so changing it at time {time:g} does nothing. "
            "Change the species itself."
        )
    return tuple(by_start[start] for start in sorted(by_start))


def _without_later(periods: tuple[Period, ...], names: Collection[str], time: float) -> tuple[Period, ...]:
    """The periods, without what the experiment itself does to these values after this time."""
    kept = []
    for period in periods:
        if period.start > time and not period.changes.keys().isdisjoint(names):
            period = replace(period, changes={n: e for n, e in period.changes.items() if n not in names})
            if not (period.changes or period.adjustments):
                continue
        kept.append(period)
    return tuple(kept)


def _with_other_course(
    problem: Problem, experiment: Experiment, course: Input, formula: Expr, time: float, place: str
) -> Experiment:
    """A formula that reads the input applies to all its later values. Any other takes their place."""
    x, slope, periods = symbol(course.id), symbol(course.slope), experiment.periods
    gain = formula.diff(x)
    if time > course.until:
        raise InputError(
            f"{place}: the input {course.id} ends at time {course.until:g}, which leaves a gap. Say what it is from "
            f"then on, as in {experiment.id}:{course.id}={course.id}@{course.until:.15g}, which keeps its last value."
        )
    if gain.has(x) or formula.has(TIME) or names_in([formula]) & (problem.model.rates.keys() - {course.id}):
        raise InputError(
            f"{place}: an input can be set, shifted or scaled, as in {course.id}=20 or {course.id}=2*{course.id}+1. "
            "Write it so, with no other variable and no time. A course takes one change for each step."
        )
    if gain == 0:
        periods = _without_later(periods, (course.id, course.slope), time)
    else:

        def rescaled(p: Period) -> Period:
            value, rise = formula.xreplace({x: p.changes[course.id]}), gain * p.changes[course.slope]
            return replace(p, changes={**p.changes, course.id: value, course.slope: rise})

        periods = tuple(rescaled(p) if p.start > time and course.id in p.changes else p for p in periods)
    for name, value in ((course.id, formula), (course.slope, gain * slope)):
        periods = _changed(problem, periods, name, value, time, place)
    goes_on = course._replace(until=math.inf) if gain == 0 or time == course.until else course
    return replace(experiment, periods=periods, inputs=tuple(goes_on if i == course else i for i in experiment.inputs))


def with_change(
    problem: Problem, experiment: Experiment, name: str, formula: Expr, time: float, place: str
) -> Experiment:
    if course := next((own for own in experiment.inputs if own.id == name), None):
        if formula == symbol(name) and experiment.start < time < course.until < math.inf and ":=" not in place:
            raise InputError(
                f"{place}: the input goes on until {course.until:g}, so this changes nothing. To keep it at its value "
                f"of time {time:g}, write {name}:={name}@{time:g}."
            )
        return _with_other_course(problem, experiment, course, formula, time, place)
    return replace(experiment, periods=_changed(problem, experiment.periods, name, formula, time, place))


def held(problem: Problem, experiment: Experiment, name: str, flag: str, time: float, place: str) -> Experiment:
    """With a value kept as it is at this time. `flag` is the constant that stops it, if the model would change it."""
    course = next((own for own in experiment.inputs if own.id == name), None)
    periods = _without_later(experiment.periods, [name, course.slope] if course else [name], time)
    if course:
        periods = _changed(problem, periods, course.slope, number(0), time, place)
    elif flag:
        periods = _changed(problem, periods, flag, number(1), time, place)
    inputs = tuple(own._replace(until=math.inf) if own == course else own for own in experiment.inputs)
    return replace(experiment, periods=periods, inputs=inputs)
