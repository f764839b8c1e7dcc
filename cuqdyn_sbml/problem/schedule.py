"""What can be told of an experiment without solving it: when its inputs jump, and what stays at zero until then."""

import math
from collections.abc import Mapping

import sympy as sp

from .formulas import TIME, Expr, names_in, number, symbol
from .model import Model, Switch
from .problem import Experiment, Problem

_MOST_REPEATS = 1000  # of one periodic switch, that are listed


def evaluated(formula: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """The formula with these values put in; NaN where it then compares something like 0 / 0, which SymPy refuses."""
    try:
        return formula.xreplace(values)
    except (TypeError, ValueError):
        return sp.nan


def start_values(problem: Problem, experiment: Experiment) -> dict[Expr, Expr]:
    """Each value as the first period begins, in terms of the estimated parameters."""
    first, stated = experiment.periods[0], [*problem.parameter_ids, *problem.fixed]
    held = {symbol(name): sp.Float(value) for name, value in problem.fixed.items()}
    values = problem.model.initial_values(first.changes, stated, experiment.start)
    return held | {symbol(name): evaluated(e, held) for name, e in values.items()}


def at_start(problem: Problem, experiment: Experiment, formula: Expr) -> Expr:
    return evaluated(formula, start_values(problem, experiment) | {TIME: number(experiment.start)})


def _constants(model: Model, values: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    return {s: e for s, e in values.items() if s.name not in model.rates and e.is_number}


def _line(switch: Switch, constants: Mapping[Expr, Expr]) -> tuple[float, float] | None:
    """The value at time 0 and the slope of a switch's root, if that is a known straight line in time."""
    root = evaluated(switch.root, constants)
    if root.free_symbols - {TIME}:
        return None
    offset, slope = evaluated(root, {TIME: sp.S.Zero}), root.diff(TIME)
    return (float(offset), float(slope)) if slope.is_number and slope.is_real and offset.is_real else None


def _switch_times(switch: Switch, line: tuple[float, float], start: float) -> list[float]:
    """From the start on, in order."""
    offset, slope = line
    if slope == 0:
        return []
    levels = [0]
    if switch.floor:
        now = offset + slope * start
        first, step = (math.ceil(now), 1) if slope > 0 else (math.floor(now), -1)
        levels = list(range(first, first + step * _MOST_REPEATS, step))
    return [time for level in levels if (time := (level - offset) / slope) >= start]


def jump_times(problem: Problem, experiment: Experiment) -> list[float]:
    """The start, the later periods, and the switches whose times are stated, at the nominal parameters."""
    nominal = {symbol(p.id): sp.Float(p.nominal) for p in problem.parameters if math.isfinite(p.nominal)}
    values = {s: evaluated(e, nominal) for s, e in start_values(problem, experiment).items()}
    times = set()
    for period, end in zip(experiment.periods, [*(p.start for p in experiment.periods[1:]), math.inf], strict=True):
        for changes in (period.changes, period.adjustments):
            values |= {symbol(name): evaluated(e, nominal | values) for name, e in changes.items()}
        if math.isfinite(period.start):
            times.add(period.start)
            constants = _constants(problem.model, values)
            for switch in problem.model.dynamics.switches:
                if line := _line(switch, constants):
                    times.update(time for time in _switch_times(switch, line, period.start) if time < end)
    return sorted(times)


def _staying_zero(model: Model, values: Mapping[Expr, Expr], known: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """`known`, with the states that begin at 0 and that no rate or event can move while the others stay there."""
    events = [event for event in model.dynamics.events if evaluated(event.trigger, known) != sp.false]
    movers = {
        symbol(name): [rate, *(event.assignments[name] for event in events if name in event.assignments)]
        for name, rate in model.dynamics.rates.items()
        if values[symbol(name)].is_zero
    }
    while True:
        still = {**known, **dict.fromkeys(movers, sp.S.Zero)}
        moving = [state for state, own in movers.items() if not all(evaluated(e, still).is_zero for e in own)]
        if not moving:
            return still
        for state in moving:
            del movers[state]


def zero_until(problem: Problem, experiment: Experiment, formula: Expr) -> float:
    """Up to which time a formula is 0 whatever the estimated parameters are, as before a dose; else -inf."""
    if experiment.periods[0].start < experiment.start:  # a pre-equilibration decides the start
        return -math.inf
    model, start, values = problem.model, experiment.start, start_values(problem, experiment)
    constants = _constants(model, values)
    end = min((period.start for period in experiment.periods[1:]), default=math.inf)
    if evaluated(formula, _staying_zero(model, values, constants)).is_zero:
        return end if math.isinf(end) else math.nextafter(end, -math.inf)
    modes: dict[Expr, Expr] = {}
    for switch in model.dynamics.switches:
        line = _line(switch, constants)
        if line and start not in (crossings := _switch_times(switch, line, start)):  # at a crossing, it has two modes
            now = line[0] + line[1] * start
            modes[symbol(switch.mode)] = sp.Integer(math.floor(now)) if switch.floor else sp.sign(now)
            end = min([end, *crossings[:1]])
    if not modes or not evaluated(formula, _staying_zero(model, values, constants | modes)).is_zero:
        return -math.inf
    jumping = {name for event in model.dynamics.events for name in event.assignments}
    jumping |= {name for period in experiment.periods[1:] for name in period.changes}
    return math.nextafter(end, -math.inf) if names_in([formula]) & jumping and math.isfinite(end) else end
