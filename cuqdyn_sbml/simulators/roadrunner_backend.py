"""Integration by RoadRunner, with sensitivities from central differences.

It reads the user's own SBML, not our equations, so it is an independent check of those too.
"""

import math
import threading
from typing import Any

import libsbml
import numpy as np
import roadrunner

from ..errors import InputError
from ..problems.model import Model
from ..problems.problem import Floats
from ..problems.sbml_document import quantities, set_value
from .integrator import FORCED_STEPS, SolveFailed, Stretch, Tolerance
from .usage import in_solver

_TIGHTER = 1e-3  # differences need more digits than the states do
_TIGHTEST = 1e-12
_loading = threading.Lock()


def _loadable(model: Model) -> str:
    """The SBML with a value for everything, and no event that fires at the start."""
    document = libsbml.readSBMLFromString(model.sbml)
    sbml = document.getModel()
    for element in quantities(sbml):
        name = element.getId()
        unsized = isinstance(element, libsbml.Compartment) and not element.isSetSize()
        if name not in model.rules and (name not in model.initial or unsized):
            set_value(element, 1.0, name in model.amounts)
    for event in sbml.getListOfEvents():
        event.getTrigger().setInitialValue(True)
    return str(libsbml.writeSBMLToString(document))


class RoadRunnerIntegrator:
    def __init__(self, model: Model) -> None:
        self._model, self._sbml = model, _loadable(model)
        self._states, self._forced = len(model.states), model.forced
        self._local = threading.local()
        self._selectors = [
            f"[{name}]" if name in model.volumes and name not in model.amounts else name for name in model.values
        ]
        runner = self._runner()
        known = {*model.names, *runner.model.getStoichiometryIds()}
        # Volumes go in before the concentrations that they scale.
        settable = [i for i, name in enumerate(model.values) if name in known]
        self._order = sorted(settable, key=lambda i: model.values[i] in model.volumes)
        self.own_initial_values = {model.values[i]: runner.model[self._selectors[i]] for i in settable}

    def _runner(self) -> Any:
        if not hasattr(self._local, "runner"):
            with _loading:
                roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
                try:
                    runner = roadrunner.RoadRunner(self._sbml)
                except RuntimeError as error:
                    raise InputError(
                        f"{self._model.source}: RoadRunner cannot load this model ({str(error)[:200]}). "
                        "Use --simulator amici."
                    ) from None
            runner.timeCourseSelections = self._selectors[: self._states]
            runner.integrator.setValue("maximum_num_steps", 200_000)
            self._local.runner = runner
        return self._local.runner

    def _solve(self, values: Floats, start: float, times: Floats, relative: float, absolute: float) -> Floats:
        runner = self._runner()
        distinct, position = np.unique(times, return_inverse=True)
        try:
            runner.model.setTime(start)
            for i in self._order:
                runner.model[self._selectors[i]] = values[i]
            runner.integrator.setValue("relative_tolerance", relative)
            runner.integrator.setValue("absolute_tolerance", absolute)
            if self._forced:
                runner.integrator.setValue("maximum_time_step", float(times[-1] - start) / FORCED_STEPS)
            with in_solver():
                states = np.array(runner.simulate(times=[start, *distinct.tolist()]))[1:][position]
        except RuntimeError as error:
            raise SolveFailed(f"RoadRunner stopped: {str(error)[:120]}") from None
        return np.asarray(states, dtype=float)

    def integrate(
        self, values: Floats, tangents: Floats | None, start: float, times: Floats, tolerance: Tolerance
    ) -> Stretch:
        relative = max(_TIGHTER * tolerance.relative, _TIGHTEST)
        absolute = tolerance.absolute * relative / tolerance.relative

        def solve(at: Floats) -> Floats:
            return self._solve(at, start, times, relative, absolute)

        states = solve(values)
        if tangents is None:
            return Stretch(states, None)
        # A step is relative to the size of what it moves; a state's size is the most that it reaches.
        sizes = np.abs(values)
        sizes[: self._states] = np.maximum(sizes[: self._states], np.abs(states).max(axis=0))
        sizes[sizes == 0] = 1e-3
        slopes = np.zeros((len(times), len(tangents), self._states))
        for k in np.flatnonzero(tangents.any(axis=1)):
            step = math.cbrt(relative) / np.max(np.abs(tangents[k]) / sizes)
            change = (solve(values + step * tangents[k]) - solve(values - step * tangents[k])) / 2
            # A tiny value can still matter on a linear scale. Step further until the change clears the noise.
            for _ in range(3 * (relative <= 10 * _TIGHTEST)):
                if (np.abs(change) > 1e3 * relative * sizes[: self._states]).any():
                    break
                step *= 1e3
                change = solve(values + step * tangents[k]) - states
            slopes[:, k] = change / step
        return Stretch(states, slopes)

    def prefers_nonstiff(self, values: Floats, start: float, times: Floats, tolerance: Tolerance) -> bool:
        return False
