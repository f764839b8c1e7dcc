"""The course of one experiment: initial values, changes between periods, and steady states.

All of that, and its sensitivities, is worked out here from the model's formulas. A back end only
integrates. So no back end can lose the dependence of an initial value on a parameter, as AMICI does for
constant species and chained initial assignments, and one compiled model serves any conditions.
"""

import copy
import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from ..errors import InputError
from ..problem.formulas import TIME, Expr, FormulaError, fitted, names_in, number, substituted, symbol
from ..problem.model import Model
from ..problem.problem import Experiment, Floats, Problem
from .functions import VectorFunction, selector
from .integrator import Integrator, SolveFailed, State, Tolerance
from .steady import settle
from .switched import SwitchedTrajectory
from .switches import Switches
from .timetable import TimetabledTrajectory, Timetables
from .trajectory import Recorder, Trajectory, joined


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
        sources = {symbol(name): len(values) + i for i, name in enumerate(parameters)} | {TIME: -1}
        sources |= {fitted(name): len(values) + i for i, name in enumerate(parameters)}
        sources |= {symbol(name): i for name, i in position.items() if readable}
        self.targets = selector(np.array([position[name] for name in assignments], dtype=int))
        self.defined = selector(np.flatnonzero([e is not sp.nan for e in assignments.values()]))
        self.function = VectorFunction(list(assignments.values()), sources, fixed=[TIME])
        self.readable = readable

    def __call__(self, state: State, theta: Floats, time: float) -> State:
        vector = np.concatenate([state.values, theta, [time]])
        values, size = state.values.copy(), len(state.values)
        values[self.targets] = found = self.function(vector)
        if np.isnan(found[self.defined]).any():
            raise SolveFailed("an initial value or a change is not a number")
        if state.tangents is None:
            return State(values, None)
        jacobian, tangents = self.function.jacobian(vector), state.tangents.copy()
        direct = jacobian[size:-1]
        tangents[:, self.targets] = direct + state.tangents @ jacobian[:size] if self.readable else direct
        return State(values, tangents)


def _put_in(e: Expr, numbers: dict[Expr, Expr], name: str, model: Model) -> Expr:
    try:
        return substituted(e, numbers, f"the formula for '{name}'")
    except FormulaError as error:
        raise InputError(f"{model.source}: with the values that are held, {error}. Hold another value.") from None


class ExperimentSolver:
    """Simulates one experiment.

    `columns` are the estimated parameters that it depends on, and `moving` the values that may depend on them.
    """

    def __init__(self, problem: Problem, experiment: Experiment, switches: Switches, tables: Timetables) -> None:
        self.model = model = problem.model
        self.switches = switches if switches.all or model.dynamics.events else None
        self.integrated = len(model.states) if model.dynamics.moving or len(switches.watched) else 0
        self.starts = [period.start for period in experiment.periods]
        fixed = {symbol(name): number(value) for name, value in problem.fixed.items()}
        outside = {s: value for s, value in fixed.items() if s.name not in model.values}
        outside |= {fitted(name): number(value) for name, value in problem.fixed.items()}
        stated = [*problem.parameter_ids, *problem.fixed]
        steps: list[tuple[dict[str, Expr], bool]] = []
        for i, period in enumerate(experiment.periods):
            if i == 0 or period.renews_constants:
                fresh = model.initial_values(period.changes, stated, period.start if period.start > -math.inf else 0)
                species = model.volumes.keys() | model.rates.keys()
                renewed = [n for n in model.values if i == 0 or n in period.changes or n not in species]
                steps.append(({name: _put_in(fresh[name], fixed, name, model) for name in renewed}, False))
            else:
                steps.append(({name: _put_in(e, outside, name, model) for name, e in period.changes.items()}, True))
        adjusted = {
            i: {name: _put_in(e, outside, name, model) for name, e in p.adjustments.items()}
            for i, p in enumerate(experiment.periods)
            if p.adjustments
        }
        steps += [(step, True) for step in adjusted.values()]
        used = names_in(e for step, _ in steps for e in step.values())
        used |= {name for name in problem.parameter_ids if fitted(name).name in used}
        self.columns = np.array([i for i, name in enumerate(problem.parameter_ids) if name in used], dtype=int)
        self.moving = {*model.rates, *(name for step, _ in steps for name, e in step.items() if e.free_symbols)}
        self.tables = None if model.dynamics.events or len(switches.watched) or switches.reads & self.moving else tables
        own = [problem.parameter_ids[i] for i in self.columns]
        prepared = functools.cache(lambda pairs, readable: _Assignment(dict(pairs), model.values, readable, own))
        self.steps = [prepared(tuple(step.items()), readable) for step, readable in steps]  # doses often repeat
        self.adjustments = dict(zip(adjusted, self.steps[len(self.starts) :], strict=True))  # by period
        # Experiments with equal recipes solve alike.
        self.recipe = (*self.starts, *adjusted, *((readable, *step.items()) for step, readable in steps))

    def begin(self, integrator: Integrator, theta: Floats, tangents: bool, tolerance: Tolerance) -> Trajectory:
        size, time = len(self.model.values), self.starts[0] if self.starts[0] > -math.inf else 0.0
        empty = State(np.zeros(size), np.zeros((len(self.columns), size)) if tangents else None)
        state = self.steps[0](empty, theta[self.columns], 0.0)
        if self.switches is None:
            return Trajectory(integrator, tolerance, self.integrated, state, time)
        if self.tables is not None:
            return TimetabledTrajectory(integrator, tolerance, self.integrated, state, time, self.tables)
        return SwitchedTrajectory(integrator, tolerance, self.integrated, state, time, self.switches)

    def _change(self, period: int, theta: Floats, state: State) -> State:
        state = self.steps[period](state, theta, self.starts[period])
        return self.adjustments[period](state, theta, self.starts[period]) if period in self.adjustments else state

    def run(
        self,
        trajectory: Trajectory,
        theta: Floats,
        times: Floats,
        horizon: float,
        settled: dict[object, Trajectory],
        recorder: Recorder | None = None,
    ) -> State:
        """The values at increasing `times`. `settled` shares pre-equilibrations between experiments.

        A `recorder` is handed all that follows the pre-equilibration, up to the one time that is then asked for.
        """
        theta, parts = theta[self.columns], []
        for period, (start, end) in enumerate(itertools.pairwise(self.starts), 1):
            if times[-1] < end and start > -math.inf:
                break
            change = functools.partial(self._change, period, theta)
            if start == -math.inf:
                key = type(trajectory), *(a.tobytes() for a in trajectory.state if a is not None)
                if key not in settled:
                    settled[key] = settle(trajectory, theta, horizon)
                trajectory = copy.copy(settled[key])
                trajectory.restart(end, change)
            else:
                trajectory.recorder = recorder
                before = int(times.searchsorted(end))
                parts.append(trajectory.cross(times[:before], end, change))
                times = times[before:]
        trajectory.recorder = recorder
        steady = times[-1] == math.inf
        finite_times = times[:-1] if steady else times
        if len(finite_times):
            parts.append(trajectory.follow(finite_times))
        if steady:
            parts.append(settle(trajectory, theta, horizon).state.at(None))
        if recorder is not None:
            recorder.finish(trajectory.state, trajectory.steps)
        return joined(parts)
