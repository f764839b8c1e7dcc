"""Simulates a Problem with one of the back ends."""

import contextlib
import copy
import functools

import numpy as np

from ..errors import InputError
from ..problem.magnitudes import typical_value
from ..problem.problem import Floats, Points, Problem
from .amici_cache import ROADRUNNER_NOTE
from .canonical import Equations
from .experiments import ExperimentSolver
from .functionals import Functionals
from .integrator import Accuracy, BackendUnable, Integrator, Slopes, SolveFailed, State, Tolerance, easings
from .queries import Prediction, Query, output_functions
from .slopes import Choice, SlopeCheck
from .switches import Switches
from .timetable import Timetables
from .trajectory import Trajectory
from .usage import usage

SIMULATORS = ("amici", "roadrunner")
_ABSOLUTE = {Accuracy.SEARCH: 1e-2, Accuracy.REFIT: 1e-2, Accuracy.FINAL: 1e-4}  # of relative * smallest state
_NEGLIGIBLE = 1e-9  # a state that stays below this share of the largest does not set the tolerance
_USUAL_ERROR = 300  # times the tolerance, by the end of a solve
_MOST_TIGHTENING = 100
_TOO_COARSE = 3  # times the usual error
_BESIDE = 1.01  # times the parameters: well clear of the steps of central differences
_LARGE = 5000  # of `work`: from here, error-controlled slopes and their check take longer than all of a small run
_LOG_DEPTH = 1e-4  # a logarithm makes values count that are this far below a state's peak


def import_backend(name: str) -> type:
    """The integrator class. Its library is slow to import, so that happens here and not before."""
    if name == "amici":
        from .amici_backend import AmiciIntegrator

        return AmiciIntegrator
    if name == "roadrunner":
        from .roadrunner_backend import RoadRunnerIntegrator

        return RoadRunnerIntegrator
    raise InputError(f"--simulator: '{name}' is unknown. Use {' or '.join(SIMULATORS)}.")


def typical_parameters(problem: Problem) -> Floats:
    return np.array([typical_value(p) for p in problem.parameters])


class Simulator:
    """Safe to call from many threads. The same call always gives the same numbers."""

    def __init__(
        self, problem: Problem, backend: str, points: Points | None = None, near: Floats | None = None
    ) -> None:
        """Where AMICI cannot compile the model, RoadRunner stands in, and `notes` says so.

        Tolerances are made to suit the measurements, or these points if there are none; at the nominal
        parameters, or `near` others. So are the slopes, except for a simulation of given points, which needs none.
        """
        self.problem, self.notes = problem, list[str]()
        switches = Switches(problem.model)
        tables = Timetables(switches)
        self._equations = Equations(problem.model, switches)
        self.solvers = [ExperimentSolver(problem, experiment, switches, tables) for experiment in problem.experiments]
        self._functions = output_functions(problem, self.solvers)
        self.functionals = Functionals(problem, self.prepare)
        import_backend(backend)
        try:
            self._use(backend if self.solvers[0].integrated else "roadrunner")  # which needs no compile
        except BackendUnable as error:
            self.notes.append(ROADRUNNER_NOTE.format(error))
            self._use("roadrunner")
        self.notes += self.integrator.notes
        rows = problem.rows if len(problem.rows) or points is None else points
        self._horizon = problem.horizon(rows)
        self._smallest, self._nonstiff, self.magnification = 1e-6, False, 1.0
        self.slopes = Slopes.QUICK
        theta = typical_parameters(problem) if near is None else near
        with contextlib.suppress(SolveFailed), np.errstate(all="ignore"):
            self._tune(rows, theta)
        if points is None and len(rows) and self.integrator.has_quick_slopes:
            choice = self._slopes_for(self.prepare(rows), theta)
            self.slopes = choice.slopes
            if self.slopes is not Slopes.QUICK:
                self.notes.append(choice.note("the nominal values" if near is None else "the fit"))

    def _use(self, backend: str, **options: bool) -> None:
        model = [self.problem.model] if backend == "roadrunner" else []
        self.backend = backend
        self.integrator: Integrator = import_backend(backend)(*model, self._equations, **options)

    def second_opinion(self) -> "Simulator":
        """The same problem under RoadRunner. If that is the first opinion, the second is from our equations."""
        other = copy.copy(self)
        other._use("roadrunner", translated=self.backend == "roadrunner")
        other._nonstiff = False
        return other

    def _tune(self, points: Points, theta: Floats) -> None:
        """Scale the absolute tolerance to the smallest state, and see whether the equations are stiff."""
        count = self.solvers[0].integrated
        if not count or not len(points):
            return
        query, rough = self.prepare(points), self.tolerance(Accuracy.SEARCH)
        solved = [self.solvers[e] for e in query.times]
        starts = [solver.begin(self.integrator, theta, False, rough).start for solver in solved]
        reach = np.abs([start.state.values[:count] for start in starts])
        for _ in range(2):  # first from the initial values, so that the solve that looks further suits the units
            peaks = np.nan_to_num(reach, posinf=0.0).max(axis=0)
            if peaks.max() > 0:
                self._smallest = max(float(peaks[peaks > 0].min()), _NEGLIGIBLE * float(peaks.max()))
                self._smallest *= _LOG_DEPTH if any(o.scale != "lin" for o in self.problem.observables) else 1
            if len(reach) == len(starts):
                paths = self.paths(query, theta, False, self.tolerance(Accuracy.SEARCH))
                reach = np.vstack([reach, *(np.abs(path.values[:, :count]) for path in paths)])
        self.magnification = self._magnification(query, theta)
        refit = self.tolerance(Accuracy.REFIT)
        self._nonstiff = self.integrator.tune(
            lambda nonstiff: self.paths(query, theta, False, refit._replace(try_nonstiff=nonstiff))
        )

    def _magnification(self, query: Query, theta: Floats) -> float:
        """How many times more than usual the equations magnify the solver's errors, as they do near a blow-up."""
        refit = self.tolerance(Accuracy.REFIT)
        rough, fine = (
            np.vstack([path.values for path in self.paths(query, theta, False, tolerance)])
            for tolerance in (refit, Tolerance(refit.relative / 100, refit.absolute / 100, False, Accuracy.REFIT))
        )
        error = np.nan_to_num(np.abs(rough - fine) / (np.abs(fine).max(axis=0) + self._smallest)).max()
        return float(np.clip(error / (_USUAL_ERROR * refit.relative), 1.0, _MOST_TIGHTENING))

    def _slopes_for(self, query: Query, theta: Floats) -> Choice:
        tolerances = {accuracy: self.tolerance(accuracy) for accuracy in Accuracy}
        solves = [(self.solvers[e], times) for e, times in query.times.items()]

        def at(vector: Floats) -> Choice:
            return SlopeCheck(self.integrator, solves, vector, tolerances, self._horizon, self._smallest).choice()

        here = at(theta)
        # A fit may put a measurement right on a jump, where no two ways agree. The slopes around it steer the profiles.
        return here if here.confirmed else max(here, at(theta * _BESIDE), key=lambda choice: choice.slopes)

    def is_too_coarse(self, query: Query, theta: Floats) -> bool:
        """Whether the tolerances or the slopes serve much worse here than where they were chosen."""
        if self._magnifies_more(query, theta):
            return True
        return self.integrator.has_quick_slopes and self._slopes_for(query, theta).slopes > self.slopes

    def _magnifies_more(self, query: Query, theta: Floats) -> bool:
        if not self.solvers[0].integrated or self.magnification >= _MOST_TIGHTENING:
            return False
        try:
            return self._magnification(query, theta) > _TOO_COARSE
        except SolveFailed:
            return True

    def tolerance(self, accuracy: Accuracy) -> Tolerance:
        relative = accuracy.value / (1.0 if accuracy is Accuracy.FINAL else self.magnification)
        absolute = relative * _ABSOLUTE[accuracy] * self._smallest
        return Tolerance(relative, absolute, self._nonstiff, accuracy, self.slopes, self.is_large)

    @property
    def is_large(self) -> bool:
        return self.work > _LARGE

    @functools.cached_property
    def work(self) -> float:
        """The size of one solve with sensitivities, by which budgets are set: a time would not repeat."""
        states = max(len(self.problem.model.states), 1)
        measured = {self.solvers[e].recipe: self.solvers[e] for e in np.unique(self.problem.rows.experiment)}
        equations = sum(len(s.starts) * states * (len(s.columns) + 1) for s in measured.values())
        return equations + len(self.problem.rows) / 10

    def prepare(self, points: Points) -> Query:
        return Query(self.problem, self.solvers, self._functions, points, None)

    def extended(self, query: Query, points: Points) -> Query:
        """A query of another's points, followed by these."""
        return Query(self.problem, self.solvers, self._functions, Points.join([query.points, points]), query)

    def paths(self, query: Query, theta: Floats, sensitivities: bool, tolerance: Tolerance) -> list[State]:
        settled: dict[object, Trajectory] = {}
        paths = []
        for e, times in query.times.items():
            trajectory = self.solvers[e].begin(self.integrator, theta, sensitivities, tolerance)
            paths.append(self.solvers[e].run(trajectory, theta, times, self._horizon, settled))
        return paths

    def evaluate(self, query: Query, theta: Floats, *, sensitivities: bool, accuracy: Accuracy) -> Prediction:
        """Outputs at natural parameters `theta`. Raises SolveFailed."""
        columns = 1 + len(theta) if sensitivities else 1
        usage.count_solve(query.size * columns)
        prediction = self.solve(query, theta, sensitivities, accuracy)
        if query.derives:
            with np.errstate(all="ignore"):
                self.functionals.fill(self, prediction, query.points, theta, sensitivities, accuracy)
        return prediction

    def solve(self, query: Query, theta: Floats, sensitivities: bool, accuracy: Accuracy) -> Prediction:
        """As `evaluate`, but without the derived numbers that are read off whole curves."""
        if not query.size:
            return Prediction(*np.empty((2, 0)), *np.empty((3, 0, len(theta))))
        with np.errstate(all="ignore"):
            for eased in easings(self.tolerance(accuracy)):
                try:
                    return query.evaluate(self.paths(query, theta, sensitivities, eased), theta)
                except SolveFailed as error:
                    failure = error
        raise failure
