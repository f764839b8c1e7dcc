"""Simulates a Problem with one of the back ends."""

import contextlib
import math

import numpy as np

from ..errors import InputError
from ..problems.model import Model
from ..problems.problem import Floats, Points, Problem
from .courses import Course, State
from .integrator import Accuracy, Integrator, SolveFailed, Tolerance
from .queries import Prediction, Query, output_functions
from .usage import usage

SIMULATORS = ("amici", "roadrunner")
_ABSOLUTE = {
    Accuracy.SEARCH: 1e-2,
    Accuracy.REFIT: 1e-2,
    Accuracy.FINAL: 1e-4,
}  # of relative * smallest state


def import_backend(name: str) -> type:
    """The integrator class. Its library is slow to import, so that happens here and not before."""
    if name == "amici":
        from .amici_backend import AmiciIntegrator

        return AmiciIntegrator
    if name == "roadrunner":
        from .roadrunner_backend import RoadRunnerIntegrator

        return RoadRunnerIntegrator
    raise InputError(f"--simulator: '{name}' is unknown. Use {' or '.join(SIMULATORS)}.")


def _integrator(model: Model, name: str) -> Integrator:
    """A model without states is never integrated, and RoadRunner stands in without a compile."""
    integrator: Integrator = import_backend(name if model.states or name not in SIMULATORS else "roadrunner")(model)
    return integrator


def typical_parameters(problem: Problem) -> Floats:
    """The nominal values; where there is none, the middle of the bounds."""
    middle = [
        math.sqrt(p.lower * min(p.upper, 1e6 * p.lower + 1e6))
        if p.log
        else np.mean(np.clip([p.lower, p.upper], -1e3, 1e3))
        for p in problem.parameters
    ]
    return np.where(np.isnan(problem.nominal), middle, problem.nominal)


class Simulator:
    """Safe to call from many threads. The same call always gives the same numbers."""

    def __init__(self, problem: Problem, backend: str, like: "Simulator | None" = None) -> None:
        self.problem = problem
        self.integrator = _integrator(problem.model, backend)
        self.courses = [Course(problem, experiment, self.integrator) for experiment in problem.experiments]
        self._functions: list = like._functions if like else output_functions(problem, self.courses)
        spans = problem.rows.time - np.array([e.start for e in problem.experiments])[problem.rows.experiment]
        self._horizon = float(spans[np.isfinite(spans)].max(initial=1.0))
        self._smallest: float = like._smallest if like else 1e-6
        self._nonstiff = False
        if like is None and len(problem.rows) and problem.model.states:
            with contextlib.suppress(SolveFailed), np.errstate(all="ignore"):
                self._tune(typical_parameters(problem))

    def _tune(self, theta: Floats) -> None:
        """Scale the absolute tolerance to the smallest state, and see whether the equations are stiff."""
        query = self.prepare(self.problem.rows)
        paths = self._paths(query, theta, False, self.tolerance(Accuracy.SEARCH))
        first = [course.first_state(theta).values for course in self.courses]
        reach = np.abs(np.vstack([*first, *(path.values for path in paths)]))[:, : len(self.problem.model.states)]
        peaks = reach.max(axis=0)
        if peaks.max() > 0:
            self._smallest = max(float(peaks[peaks > 0].min()), 1e-9 * min(float(peaks.max()), 1.0))
            if any(o.scale != "lin" for o in self.problem.observables):
                self._smallest *= 1e-4  # a logarithm makes small values count
        e, times = max(query.times.items(), key=lambda item: len(item[1]))
        start = self.courses[e].starts[0]
        times = times[(times > start) & np.isfinite(times)]
        if start > -math.inf and len(times):
            self._nonstiff = self.integrator.prefers_nonstiff(first[e], start, times, self.tolerance(Accuracy.REFIT))

    def tolerance(self, accuracy: Accuracy) -> Tolerance:
        return Tolerance(accuracy.value, accuracy.value * _ABSOLUTE[accuracy] * self._smallest, self._nonstiff)

    @property
    def work(self) -> float:
        """The size of one solve with sensitivities, by which budgets are set: a time would not repeat."""
        states = max(len(self.problem.model.states), 1)
        equations = sum(len(c.starts) * states * (len(c.columns) + 1) for c in self.courses)
        return equations + len(self.problem.rows) / 10

    def prepare(self, points: Points) -> Query:
        return Query(self.problem, self.courses, self._functions, points)

    def _paths(self, query: Query, theta: Floats, sensitivities: bool, tolerance: Tolerance) -> list[State]:
        settled: dict[bytes, tuple[State, float]] = {}
        return [
            self.courses[e].run(theta, times, sensitivities, tolerance, self._horizon, settled)
            for e, times in query.times.items()
        ]

    def evaluate(self, query: Query, theta: Floats, *, sensitivities: bool, accuracy: Accuracy) -> Prediction:
        """Outputs at natural parameters `theta`. Raises SolveFailed."""
        usage.solves += 1
        tolerance = self.tolerance(accuracy)
        # Rounding can put tight tolerances out of reach, so the final solve steps back before it gives up.
        retries = (1e2, 1e4) if accuracy is Accuracy.FINAL else ()
        with np.errstate(all="ignore"):
            for factor in (1.0, *retries):
                eased = tolerance._replace(
                    relative=tolerance.relative * factor, absolute=tolerance.absolute * factor**1.5
                )
                try:
                    return query.evaluate(self._paths(query, theta, sensitivities, eased), theta)
                except SolveFailed as error:
                    failure = error
        raise failure
