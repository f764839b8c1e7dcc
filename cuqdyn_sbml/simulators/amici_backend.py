"""Integration by AMICI's compiled model, with forward sensitivities."""

import contextlib
import ctypes
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from amici.sim.sundials import amici as sundials

from ..problem.problem import Floats
from .amici_cache import compiled_model, stepper_library
from .amici_stepper import AmiciIndices, Stepper
from .canonical import Equations
from .differences import by_differences, tighter
from .integrator import FORCED_STEPS, Accuracy, Crossing, Slopes, SolveFailed, Start, State, Tolerance
from .usage import in_solver, usage

_MAX_STEPS = 30_000  # for a whole solve, at a relative tolerance of 1e-5
_NONSTIFF_STEPS = 5000
_DENSE_UP_TO = 4  # states
_PATIENCE = 30  # a solve of the search is given up at this many times the steps of a typical one
_NONSTIFF_PATIENCE = 4  # and at this many, the equations have turned stiff
_AMICI_COST = 5  # of one of AMICI's own steps, in the stepper's
_NONSTIFF_STEP_COST = 1.1  # the non-stiff method is the quicker up to this many times the steps
_FEWEST_STEPS = 100  # that count as typical
_FINER = 100  # times tighter, for fine slopes: that takes about twice the steps


def _array(vector: Any, *shape: int) -> Floats:
    """A C++ vector as an array that lives only as long as its owner.

    Reading it through SWIG takes as long as the solve, and AMICI's own `stdVec2ndarray` calls NumPy without
    the GIL, which crashes under threads. So this reads the vector's first two words, which in every common
    C++ library are its start and end, and checks that they are.
    """
    size = math.prod(shape)
    start, end = (ctypes.c_size_t * 2).from_address(int(vector.this))
    if not size or end - start != 8 * size:
        return np.array(list(vector), dtype=float).reshape(shape)
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(start))).reshape(shape)


def _most_steps(tolerance: Tolerance) -> int:
    return int(_MAX_STEPS * max(1e-5 / tolerance.relative, 1) ** 0.2)


def _like_final(tolerance: Tolerance) -> Tolerance:
    """Where quick slopes fail, the surer ways need all the digits of the final solve."""
    if tolerance.accuracy is Accuracy.FINAL:
        return tolerance
    relative = Accuracy.FINAL.value
    absolute = tolerance.absolute * relative / tolerance.relative / _FINER
    return Tolerance(relative, absolute, tolerance.try_nonstiff)


def _for_slopes(tolerance: Tolerance) -> Tolerance:
    """The tolerance of a solve with tangents."""
    if tolerance.accuracy is Accuracy.FINAL or tolerance.slopes is Slopes.QUICK:
        return tolerance
    if tolerance.slopes is Slopes.FINE:
        return tolerance._replace(relative=tolerance.relative / _FINER, absolute=tolerance.absolute / _FINER)
    return _like_final(tolerance)


class _Slot:
    """One thread's model and solver for one tolerance. It remembers what is set, to skip setting it again."""

    def __init__(self, factory: Any, tolerance: Tolerance, sensitivities: bool) -> None:
        self.owner = factory()
        self.model = model = self.owner.get()
        self.solver_owner = model.create_solver()
        self.solver = solver = self.solver_owner.get()
        solver.set_relative_tolerance(tolerance.relative)
        solver.set_absolute_tolerance(tolerance.absolute)
        # Sensitivities follow the steps of the states, and come out far better than their own tolerance.
        solver.set_relative_tolerance_fsa(min(1e3 * tolerance.relative, 1e-2))
        solver.set_absolute_tolerance_fsa(1e6 * tolerance.absolute)
        solver.set_max_steps(_most_steps(tolerance))
        solver.set_stability_limit_flag(False)
        if model.nx_solver <= _DENSE_UP_TO:
            solver.set_linear_solver(sundials.LinearSolver.dense)
        if tolerance.try_nonstiff:
            solver.set_linear_multistep_method(sundials.LinearMultistepMethod.adams)
            solver.set_non_linear_solver_iteration(sundials.NonlinearSolverIteration.fixedpoint)
            solver.set_max_steps(_NONSTIFF_STEPS)
        if sensitivities:
            solver.set_sensitivity_order(sundials.SensitivityOrder.first)
            solver.set_sensitivity_method(sundials.SensitivityMethod.forward)
        else:
            model.set_parameter_list([])
        self._known: dict[str, Any] = {}

    def set(self, what: str, value: Any) -> None:
        if self._known.get(what) != value:
            if what == "parameter_list":
                self._known.pop("initial_state_sensitivities", None)  # AMICI clears these
            getattr(self.model, f"set_{what}")(value)
            self._known[what] = value


def _numbers_in_ids(ids: Any) -> list[int]:
    return [int(name.rpartition("_")[2]) for name in ids]


class AmiciIntegrator:
    has_quick_slopes = True

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._factory, notes = compiled_model(equations.sbml, equations.source)
        compiled = self._factory()
        expected = [*(f"constant_{i}" for i in range(len(equations.constants))), "unused"]
        if list(compiled.get_free_parameter_ids()) != expected:
            raise RuntimeError("AMICI reordered the parameters of the model")
        self._settings = np.array(_numbers_in_ids(compiled.get_fixed_parameter_ids()), dtype=int)
        self._order = np.array(_numbers_in_ids(compiled.get_state_ids()))
        self._back = np.argsort(self._order)
        self._local = threading.local()
        self._typical_steps = _MAX_STEPS
        self._library, of_library = stepper_library()
        self.notes = [*notes, *of_library]
        if self._library is not None and self._stepper is None:
            self.notes.append("The stepper cannot read this model's code, so AMICI's own solver does all solves.")

    def _new_stepper(self) -> Stepper | None:
        if self._library is None:
            return None
        equations = self._equations
        modes = np.append(equations.modes, -1)[np.minimum(self._settings, len(equations.modes))]
        indices = AmiciIndices(
            self._order, equations.constants, modes, self._back[: equations.size], equations.watchers
        )
        stepper = Stepper(self._library, self._factory(), equations.values, indices)
        return stepper if stepper.handle else None

    @property
    def _stepper(self) -> Stepper | None:
        if not hasattr(self._local, "stepper"):
            self._local.stepper = self._new_stepper()
        stepper: Stepper | None = self._local.stepper
        return stepper

    def _step(self, stepper: Stepper, start: Start, times: Floats, tolerance: Tolerance) -> State:
        most = _most_steps(tolerance)
        if tolerance.try_nonstiff or tolerance.accuracy is Accuracy.SEARCH:
            patience = _NONSTIFF_PATIENCE if tolerance.try_nonstiff else _PATIENCE
            most = min(most, patience * self._typical_steps)
        longest = float(times[-1] - start.time) / FORCED_STEPS if self._equations.forced else 0.0
        return stepper.solve(start, times, tolerance, longest, most)

    def _columns(self, tangents: Floats) -> tuple[list[int], Floats | None, Floats]:
        """AMICI differentiates by single parameters. Split each direction into those.

        Returns the parameter of each AMICI column, its initial sensitivities, and the weights
        [direction, column] that put the directions together again.
        """
        of_states, of_constants = tangents[:, : self._equations.size], tangents[:, self._equations.constants]
        if not of_states.any():  # the usual case, in which every initial sensitivity is AMICI's default of zero
            direction, parameter = np.nonzero(of_constants)
            is_own = direction == np.arange(len(tangents))[:, None]  # [direction, column]
            return parameter.tolist(), None, of_constants[:, parameter] * is_own
        initial_only = of_states.any(axis=1) & ~of_constants.any(axis=1)
        seeds = np.column_stack([of_constants, initial_only])
        direction, parameter = np.nonzero(seeds)
        weights = np.zeros((len(tangents), len(direction)))
        weights[direction, np.arange(len(direction))] = seeds[direction, parameter]
        initial = np.zeros((len(direction), len(self._order)))
        initial[:, self._back[: self._equations.size]] = of_states[direction] / seeds[direction, parameter][:, None]
        initial[1:][direction[1:] == direction[:-1]] = 0
        return parameter.tolist(), initial, weights

    def _run(
        self,
        start: Start,
        times: Floats,
        tolerance: Tolerance,
        columns: list[int],
        initial: Floats | None = None,
        windows: Floats | None = None,
    ) -> Any:
        slots = vars(self._local).setdefault("slots", {})
        key = (tolerance, len(columns))
        if key not in slots:
            slots[key] = _Slot(self._factory, tolerance, bool(columns))
        slot = slots[key]
        states, constants, settings = self._equations.inputs(start, windows)
        slot.set("free_parameters", [*constants.tolist(), 1.0])
        slot.set("fixed_parameters", settings[self._settings].tolist())
        slot.set("t0", float(start.time))
        slot.set("timepoints", times.tolist())
        slot.set("initial_state", states[self._order].tolist())
        if columns:
            slot.set("parameter_list", columns)
            slot.set("initial_state_sensitivities", [] if initial is None else initial.ravel().tolist())
        if self._equations.forced:
            slot.solver.set_max_step_size(float(times[-1] - start.time) / FORCED_STEPS)
        with in_solver():
            # The call below AMICI's wrapper, which would log every failed solve.
            result = sundials.run_simulation(slot.solver, None, slot.model)
        usage.count(_AMICI_COST * max(result.numsteps, default=0), len(states), len(columns), len(times))
        if status := result.status:
            del slots[key]  # a solver that failed may keep something of it
            raise SolveFailed(f"the solver stopped with {sundials.simulation_status_to_str(status)}")
        return result

    def _integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        if tolerance.accuracy is not Accuracy.FINAL and (stepper := self._stepper):
            return self._step(stepper, start, times, tolerance)
        tangents, size, back = start.state.tangents, len(self._order), self._back[: self._equations.size]
        columns, initial, weights = ([], None, None) if tangents is None else self._columns(tangents)
        result = self._run(start, times, tolerance, columns, initial)
        states = _array(result.x, len(times), size)[:, back]
        if weights is None:
            return State(states, None)
        return State(states, weights @ _array(result.sx, len(times), len(columns), size)[:, :, back])

    def _by_differences(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        tight = tighter(tolerance) if tolerance.accuracy is Accuracy.FINAL else _like_final(tolerance)
        tight = tight._replace(try_nonstiff=False, accuracy=Accuracy.REFIT)  # which the stepper serves

        def solve(values: Floats) -> Floats:
            return self._integrate(start._replace(state=State(values, None)), times, tight).values

        return by_differences(solve, start.state, tight)

    def _large_final(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        """The states at the final tolerance, and the stepper's slopes at that of a refit. slopes.py checks those."""
        ratio = Accuracy.REFIT.value / Accuracy.FINAL.value
        refit = tolerance._replace(
            relative=ratio * tolerance.relative, absolute=ratio * tolerance.absolute, accuracy=Accuracy.REFIT
        )
        alone = start._replace(state=State(start.state.values, None))
        return State(self.integrate(alone, times, tolerance).values, self.integrate(start, times, refit).tangents)

    def integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        if start.state.tangents is not None:
            if tolerance.is_large and tolerance.accuracy is Accuracy.FINAL and tolerance.slopes <= Slopes.FINE:
                return self._large_final(start, times, tolerance)
            if tolerance.slopes is Slopes.DIFFERENCES:
                return self._by_differences(start, times, tolerance)
            tolerance = _for_slopes(tolerance)
        if tolerance.try_nonstiff:
            with contextlib.suppress(SolveFailed):
                return self._integrate(start, times, tolerance)
            tolerance = tolerance._replace(try_nonstiff=False)
        return self._integrate(start, times, tolerance)

    def first_crossing(self, start: Start, windows: Floats, end: float, tolerance: Tolerance) -> Crossing | None:
        result = self._run(start, np.array([end]), tolerance._replace(try_nonstiff=False), [], None, windows)
        return self._equations.crossing(start, _array(result.x, len(self._order))[self._back])

    def tune(self, solve: Callable[[bool], object]) -> bool:
        steps = {}
        for nonstiff in (False, True):
            usage.longest = 0
            solve(nonstiff)
            steps[nonstiff] = usage.longest
            self._typical_steps = max(steps[False], _FEWEST_STEPS)
        return steps[True] < _NONSTIFF_STEP_COST * steps[False]
