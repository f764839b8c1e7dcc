"""The course of one experiment: initial values, changes between periods, and steady states.

All of that, and its sensitivities, is worked out here from the model's formulas. A back end only
integrates. So no back end can lose the dependence of an initial value on a parameter, as AMICI does for
constant species and chained initial assignments, and one compiled model serves any conditions.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..problems.formulas import TIME, Expr, as_value, names_in, number, symbol
from ..problems.model import Event
from ..problems.problem import Experiment, Floats, Problem
from .functions import Function, finite
from .integrator import Integrator, SolveFailed, Tolerance

_STEADY_CHANGE = 1e-7  # relative change over a tenfold time that counts as none
_STEADY_ROUNDS = 7
_NEVER = 1e9  # a switch this late is a way of saying that it does not happen
_EVENT_CASCADE = 100
_JUST_BEFORE = 1e-11


class State(NamedTuple):
    """The model's values and their tangents [column, value]; in a result, both with time as first axis."""

    values: Floats
    tangents: Floats | None


class _Assignment:
    """Sets some of the model's values at once, from the values, the parameters and the time."""

    def __init__(
        self,
        assignments: Mapping[str, Expr],
        values: Sequence[str],
        readable: bool,
        parameters: Sequence[str],
    ) -> None:
        position = {name: i for i, name in enumerate(values)}
        sources = {symbol(name): len(values) + i for i, name in enumerate(parameters)}
        sources |= {symbol(name): i for name, i in position.items() if readable}
        self.targets = np.array([position[name] for name in assignments], dtype=int)
        self.function = Function(list(assignments.values()))
        self.sources = np.array([-1 if a == TIME else sources[a] for a in self.function.arguments], dtype=int)
        self.entries = tuple(np.array(self.function.pattern, dtype=int).reshape(-1, 2).T)
        self.seeds = np.eye(len(parameters), len(parameters) + 1)

    def __call__(self, state: State, theta: Floats, time: float, source: State | None = None) -> State:
        source = source or state
        arguments = np.concatenate([source.values, theta, [time]])[self.sources]
        values = state.values.copy()
        values[self.targets] = self.function.values(*arguments)
        if not np.isfinite(values[self.targets]).all() and np.isnan(values).any():
            raise SolveFailed("an initial value or a change is not a number")
        if state.tangents is None or source.tangents is None:
            return State(values, None)
        jacobian = np.zeros((len(self.sources), len(self.targets)))
        jacobian[self.entries[::-1]] = self.function.derivatives(*arguments)
        if not np.isfinite(jacobian).all():
            jacobian = finite(jacobian)
        tangents = state.tangents.copy()
        tangents[:, self.targets] = np.hstack([source.tangents, self.seeds])[:, self.sources] @ jacobian
        return State(values, tangents)


class Course:
    """Simulates one experiment.

    `columns` are the estimated parameters that it depends on, and `moving` the values that may depend on them.
    """

    def __init__(self, problem: Problem, experiment: Experiment, integrator: Integrator) -> None:
        self.model = model = problem.model
        self.integrator = integrator
        self.starts = [period.start for period in experiment.periods]
        fixed = {symbol(name): number(value) for name, value in problem.fixed.items()}
        outside = {s: value for s, value in fixed.items() if s.name not in model.values}
        stated = [*problem.parameter_ids, *problem.fixed]
        steps: list[tuple[dict[str, Expr], bool]] = []
        for i, period in enumerate(experiment.periods):
            if i == 0 or period.renews_constants:
                fresh = model.initial_values(period.changes, stated, period.start if period.start > -math.inf else 0)
                species = model.volumes.keys() | model.rates.keys()
                renewed = [n for n in model.values if i == 0 or n in period.changes or n not in species]
                steps.append(({name: fresh[name].xreplace(fixed) for name in renewed}, False))
            else:
                steps.append(({name: e.xreplace(outside) for name, e in period.changes.items()}, True))
        used = names_in(e for step, _ in steps for e in step.values())
        self.columns = np.array([i for i, name in enumerate(problem.parameter_ids) if name in used], dtype=int)
        assigned = [*(step for step, _ in steps), *(event.assignments for event in model.events)]
        self.moving = {*model.rates, *(name for step in assigned for name, e in step.items() if e.free_symbols)}
        own = [problem.parameter_ids[i] for i in self.columns]
        self.steps = [_Assignment(step, model.values, readable, own) for step, readable in steps]
        self.effects = [_Assignment(event.assignments, model.values, True, own) for event in model.events]
        switches = model.switches
        self.switch_values = [model.values.index(name) for name in sorted(names_in(switches))]
        self.switch_numbers = [float(n) for test in switches for n in test.atoms() if n.is_Number]
        if model.events:
            self.watch = Function([e for event in model.events for e in _watched(event)], differentiate=False)
            position = {symbol(name): i for i, name in enumerate(model.values)} | {TIME: -1}
            self.watched = [position[a] for a in self.watch.arguments]

    def _triggers(self, state: State, time: float) -> tuple[Floats, Floats]:
        """Each event's trigger, as 0 or 1, and its priority."""
        found = np.array(self.watch.values(*np.append(state.values, time)[self.watched]), dtype=float)
        return found[::2], found[1::2]

    def _fire(self, state: State, before: Floats, theta: Floats, time: float) -> State:
        """Run the events that the start of a period sets off."""
        queue: dict[int, State] = {}
        events = self.model.events
        for _ in range(_EVENT_CASCADE):
            now, priority = self._triggers(state, time)
            queue |= dict.fromkeys(np.flatnonzero(now > before).tolist(), state)
            queue = {i: then for i, then in queue.items() if now[i] or events[i].persistent}
            if not queue:
                return state
            first = max(queue, key=priority.__getitem__)
            then, before = queue.pop(first), now
            state = self.effects[first](state, theta, time, then if events[first].values_from_trigger_time else None)
        raise SolveFailed("events set each other off without end")

    def _advance(self, state: State, start: float, times: Floats, tolerance: Tolerance) -> State:
        n = len(self.model.rates)
        values = np.repeat(state.values[None], len(times), axis=0)
        tangents = None if state.tangents is None else np.repeat(state.tangents[None], len(times), axis=0)
        skip = int(times[0] == start)
        if n and len(times) > skip:
            stretch = self.integrator.integrate(state.values, state.tangents, start, times[skip:], tolerance)
            values[skip:, :n] = stretch.states
            if tangents is not None:
                tangents[skip:, :, :n] = stretch.tangents
        return State(values, tangents)

    def _settle(self, state: State, start: float, horizon: float, tolerance: Tolerance) -> tuple[State, float]:
        """Integrate until the states stop changing, which needs no conservation laws."""
        last_switch = np.abs(np.append(state.values[self.switch_values], self.switch_numbers)).max(initial=0.0)
        span = 10 * max(horizon, last_switch if last_switch < _NEVER else 0.0)
        stiff = tolerance._replace(try_nonstiff=False)
        for _ in range(_STEADY_ROUNDS):
            times = start + span * np.array([1.0, 10.0])
            path = self._advance(state, start, times, stiff)
            state, start, span = _at(path, 1), times[1], 100 * span
            if np.allclose(path.values[0], path.values[1], rtol=_STEADY_CHANGE, atol=10 * tolerance.absolute):
                return state, start
        raise SolveFailed("no steady state was reached")

    def first_state(self, theta: Floats, tangents: bool = False) -> State:
        size = len(self.model.values)
        empty = State(np.zeros(size), np.zeros((len(self.columns), size)) if tangents else None)
        return self.steps[0](empty, theta[self.columns], 0.0)

    def run(
        self,
        theta: Floats,
        times: Floats,
        tangents: bool,
        tolerance: Tolerance,
        horizon: float,
        settled: dict[bytes, tuple[State, float]],
    ) -> State:
        """The values at increasing `times`. `settled` shares pre-equilibrations between experiments."""
        state, theta = self.first_state(theta, tangents), theta[self.columns]
        events = self.model.events
        before = np.array([float(not event.fires_at_start) for event in events])
        parts = []
        for i, (start, end) in enumerate(zip(self.starts, [*self.starts[1:], math.inf], strict=True)):
            clock = start if start > -math.inf else 0.0
            if i:
                state = self.steps[i](state, theta, clock)
            if events:
                state = self._fire(state, before, theta, clock)
            wanted = times[np.searchsorted(times, start) : np.searchsorted(times, end)]
            if start == -math.inf:
                key = b"".join(a.tobytes() for a in state if a is not None)
                if key not in settled:
                    settled[key] = self._settle(state, clock, horizon, tolerance)
                state, clock = settled[key]
            elif end < math.inf:
                # An event timed for the end of a period comes after the next period's changes.
                clock = end - _JUST_BEFORE * max(abs(end), end - start) * bool(events)
                path = self._advance(state, start, np.append(np.minimum(wanted, clock), clock), tolerance)
                parts.append(_at(path, slice(-1)))
                state = _at(path, -1)
            elif len(wanted):
                parts.append(self._advance(state, start, wanted, tolerance))
                state, clock = _at(parts[-1], -1), wanted[-1]
            if events:
                before = self._triggers(state, clock)[0]
        if times[-1] == math.inf:
            parts.append(_at(self._settle(state, clock, horizon, tolerance)[0], None))
        if len(parts) == 1:
            return parts[0]
        values, slopes = zip(*parts, strict=True)
        return State(np.concatenate(values), np.concatenate(slopes) if tangents else None)


def _watched(event: Event) -> tuple[Expr, Expr]:
    return as_value(event.trigger), number(0) if event.priority is None else event.priority


def _at(path: State, index: int | slice | None) -> State:
    return State(path.values[index], None if path.tangents is None else path.tangents[index])
