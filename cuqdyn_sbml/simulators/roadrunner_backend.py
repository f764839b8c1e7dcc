"""Integration by RoadRunner, with sensitivities from central differences.

It reads the user's own SBML, less its jumps, and not our equations. So it is an independent check of those too.
"""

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
from .differences import by_differences, tighter
from .integrator import FORCED_STEPS, BackendUnable, Crossing, SolveFailed, Start, State, Tolerance
from .usage import in_solver, usage

_MOST_STEPS = 200_000
_STEPS_OF_A_SOLVE = 500  # RoadRunner does not count its steps, so a solve is booked as this many
_END = "cuqdyn_end_of_solve"
_loading = threading.Lock()


def misreads(model: Model) -> str:
    """What the model has that RoadRunner is known to get wrong, in words; or nothing."""
    if model.uses_rate_of:
        return "rateOf"
    if "time" in model.names:
        return "the id 'time'"
    if any(name not in model.names for name in (*model.rates, *model.rules)):
        return "a stoichiometry that changes"
    document = libsbml.readSBMLFromString(model.sbml)
    for reaction in document.getModel().getListOfReactions():
        if any(r.isSetStoichiometryMath() for r in (*reaction.getListOfReactants(), *reaction.getListOfProducts())):
            return "a stoichiometry that is a formula"
    return ""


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


class _LoadedDocument:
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
    has_quick_slopes = False

    def __init__(self, model: Model, equations: Equations, *, translated: bool = False) -> None:
        """With `translated`, or where RoadRunner is known to misread the user's SBML, it is given our equations.

        `unread` then says why, unless that was asked for.
        """
        self._equations, self._own = equations, None
        self.notes, self.unread = list[str](), ""
        states = [f"state_{i}" for i in range(equations.size + len(equations.watchers))]
        self._ours = _LoadedDocument(libsbml.readSBMLFromString(equations.sbml), states, equations.forced)
        self._selectors = [_selector(model, name) for name in model.values]
        self._modes = model.dynamics.modes
        if not translated and model.dynamics.moving:
            if feature := misreads(model):
                self.unread = f"RoadRunner misreads {feature}"
                return
            own = _LoadedDocument(
                _loadable(model, model.dynamics.sbml), self._selectors[: equations.size], equations.forced
            )
            try:
                known = {*model.names, *own.runner.model.getStoichiometryIds()}
            except BackendUnable as error:
                self.unread = str(error)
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
        return self._equations.crossing(start, self._solve_ours(start, windows, np.array([end]), tighter(tolerance))[0])

    def integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        tolerance = tighter(tolerance)
        return by_differences(lambda values: self._solve(start, values, times, tolerance), start.state, tolerance)

    def tune(self, solve: Callable[[bool], object]) -> bool:
        return False
