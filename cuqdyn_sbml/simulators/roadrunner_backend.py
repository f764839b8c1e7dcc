"""Integration by RoadRunner, with sensitivities from central differences.

It reads the user's own SBML, less its jumps, and not our equations. So it is an independent check of those too.
"""

import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import libsbml
import numpy as np
import roadrunner

from ..formats.sbml.discontinuities import descendants, formulas_of
from ..formats.sbml.document import quantities, set_value
from ..problem.model import Model
from ..problem.problem import Floats
from .canonical import Equations
from .integrator import FORCED_STEPS, BackendUnable, Crossing, SolveFailed, Start, State, Tolerance
from .usage import in_solver, usage

_TIGHTER = 1e-3  # differences need more digits than the states do
_TIGHTEST = 1e-12
_LINEAR_CHANGE = 0.01  # of a state: over a larger one, a difference may be no derivative
_SHORTER = 30
_MOST_STEPS = 200_000
_STEPS_OF_A_SOLVE = 500  # RoadRunner does not count its steps, so a solve is booked as this many
_END = "cuqdyn_end_of_solve"
_loading = threading.Lock()


def misreads(model: Model) -> bool:
    """Whether the model has what RoadRunner is known to get wrong: rateOf, a changing stoichiometry, the id `time`."""
    changing = any(name not in model.names for name in (*model.rates, *model.rules))
    return changing or "time" in model.names or any(word in model.sbml for word in ("rateOf", "<stoichiometryMath"))


def _loadable(model: Model, text: str) -> Any:
    """The document with a value for everything, and without events, which are not a back end's job."""
    document = libsbml.readSBMLFromString(text)
    sbml = document.getModel()
    sbml.getListOfEvents().clear()
    sbml.getListOfConstraints().clear()
    for element in quantities(sbml):
        name = element.getId()
        unsized = isinstance(element, libsbml.Compartment) and not element.isSetSize()
        if name in model.values and (name not in model.initial or unsized):
            set_value(element, 1.0, name in model.amounts)
    return document


def _with_end(document: Any) -> str:
    """RoadRunner steps past the end and interpolates back. Its clock is held there, so that it cannot miss a peak."""
    sbml = document.getModel()
    end = sbml.createParameter()
    end.setId(_END)
    end.setValue(0.0)
    end.setConstant(True)
    held = libsbml.parseL3Formula(f"piecewise(time, time < {_END}, {_END})")
    for element in formulas_of(sbml):
        top = libsbml.ASTNode(libsbml.AST_PLUS)
        top.addChild(element.getMath().deepCopy())
        places = [(node, i) for node in descendants(top) for i in range(node.getNumChildren())]
        clocks = [(node, i) for node, i in places if node.getChild(i).getType() == libsbml.AST_NAME_TIME]
        for node, i in clocks:
            node.replaceChild(i, held.deepCopy())
        if clocks:
            element.setMath(top.getChild(0))
    return str(libsbml.writeSBMLToString(document))


def _load(sbml: str) -> Any:
    with _loading, warnings.catch_warnings(action="ignore"):  # it warns of ids that are names of its own methods
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        try:
            return roadrunner.RoadRunner(sbml)
        except RuntimeError as error:
            raise BackendUnable(f"RoadRunner cannot load this model ({str(error)[:200]})") from None


def _selector(model: Model, name: str) -> str:
    return f"[{name}]" if name in model.volumes and name not in model.amounts else name


def own_initial_values(model: Model) -> dict[str, float]:
    """As RoadRunner reads them from the user's document."""
    runner = _load(libsbml.writeSBMLToString(_loadable(model, model.sbml)))
    return {name: runner.model[_selector(model, name)] for name in model.values if name in model.names}


class _Solver:
    """One document, loaded once for each thread."""

    def __init__(self, document: Any, outputs: list[str], forced: bool) -> None:
        self._sbml, self._outputs, self._forced = _with_end(document), outputs, forced
        self._local = threading.local()

    @property
    def runner(self) -> Any:
        if not hasattr(self._local, "runner"):
            self._local.runner = runner = _load(self._sbml)
            runner.timeCourseSelections = self._outputs
            runner.integrator.setValue("maximum_num_steps", _MOST_STEPS)
        return self._local.runner

    def solve(self, inputs: list[tuple[str, float]], start: float, times: Floats, tolerance: Tolerance) -> Floats:
        runner = self.runner
        distinct, position = np.unique(times, return_inverse=True)
        usage.count(_STEPS_OF_A_SOLVE, len(self._outputs), 0, len(times))
        model, integrator = runner.model, runner.integrator
        try:
            model.setTime(start)
            model[_END] = float(times[-1])
            for selector, value in inputs:
                model[selector] = value
            integrator.setValue("relative_tolerance", tolerance.relative)
            integrator.setValue("absolute_tolerance", tolerance.absolute)
            if self._forced:
                integrator.setValue("maximum_time_step", float(times[-1] - start) / FORCED_STEPS)
            with in_solver():
                states = np.array(runner.simulate(times=[start, *distinct.tolist()]))[1:][position]
        except RuntimeError as error:
            raise SolveFailed(f"RoadRunner stopped: {str(error)[:120]}") from None
        return np.asarray(states, dtype=float)


class RoadRunnerIntegrator:
    def __init__(self, model: Model, equations: Equations, *, translated: bool = False) -> None:
        """With `translated`, or where RoadRunner is known to misread the user's SBML, it is given our equations."""
        self._equations, self._own = equations, None
        states = [f"state_{i}" for i in range(equations.size + len(equations.watchers))]
        self._ours = _Solver(libsbml.readSBMLFromString(equations.sbml), states, equations.forced)
        self._selectors = [_selector(model, name) for name in model.values]
        self._modes = model.dynamics.modes
        if not translated and model.dynamics.moving and not misreads(model):
            own = _Solver(_loadable(model, model.dynamics.sbml), self._selectors[: equations.size], equations.forced)
            try:
                known = {*model.names, *own.runner.model.getStoichiometryIds()}
            except BackendUnable:
                return
            # Volumes go in before the concentrations that they scale.
            settable = [i for i, name in enumerate(model.values) if name in known]
            self._own, self._order = own, sorted(settable, key=lambda i: self._selectors[i].startswith("["))

    def _solve_ours(self, start: Start, windows: Floats | None, times: Floats, tolerance: Tolerance) -> Floats:
        groups = zip(("state", "constant", "setting"), self._equations.inputs(start, windows), strict=True)
        inputs = [(f"{kind}_{i}", value) for kind, values in groups for i, value in enumerate(values.tolist())]
        return self._ours.solve(inputs, start.time, times, tolerance)

    def _solve(self, start: Start, values: Floats, times: Floats, tolerance: Tolerance) -> Floats:
        if self._own is None:
            shifted = start._replace(state=State(values, None))
            return self._solve_ours(shifted, None, times, tolerance)[:, : self._equations.size]
        inputs = [*zip(self._modes, start.modes.tolist(), strict=False)]
        inputs += [(self._selectors[i], values[i]) for i in self._order]
        return self._own.solve(inputs, start.time, times, tolerance)

    def first_crossing(self, start: Start, windows: Floats, end: float, tolerance: Tolerance) -> Crossing | None:
        return self._equations.crossing(
            start, self._solve_ours(start, windows, np.array([end]), _tighter(tolerance))[0]
        )

    def integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        (values, tangents), tolerance, count = start.state, _tighter(tolerance), self._equations.size
        relative = tolerance.relative

        def solve(at: Floats) -> Floats:
            return self._solve(start, at, times, tolerance)

        states = solve(values)
        if tangents is None:
            return State(states, None)
        # A step is relative to the size of what it moves; a state's size is the most that it reaches.
        sizes = np.nan_to_num(np.abs(values))
        sizes[:count] = np.maximum(sizes[:count], np.abs(states).max(axis=0))
        sizes[sizes == 0] = 1e-3
        sizes[:count] = np.maximum(sizes[:count], tolerance.absolute / relative)  # one that has died away is only noise
        slopes = np.zeros((len(times), len(tangents), count))
        for k in np.flatnonzero(tangents.any(axis=1)):
            step = math.cbrt(relative) / np.max(np.abs(tangents[k]) / sizes)
            for last in (False, False, True):  # equations that magnify a step, as near a blow-up, get a shorter one
                try:
                    change = (solve(values + step * tangents[k]) - solve(values - step * tangents[k])) / 2
                    if last or (np.abs(change) <= _LINEAR_CHANGE * sizes[:count]).all():
                        break
                except SolveFailed:
                    if last:
                        raise
                step /= _SHORTER
            # A tiny value can still matter on a linear scale. Step further until the change clears the noise.
            for _ in range(3 * (relative <= 10 * _TIGHTEST)):
                if (np.abs(change) > 1e3 * relative * sizes[:count]).any():
                    break
                step *= 1e3
                change = solve(values + step * tangents[k]) - states
            slopes[:, k] = change / step
        return State(states, slopes)

    def tune(self, solve: Callable[[bool], object]) -> bool:
        return False


def _tighter(tolerance: Tolerance) -> Tolerance:
    relative = max(_TIGHTER * tolerance.relative, _TIGHTEST)
    return Tolerance(relative, tolerance.absolute * relative / tolerance.relative)
