"""Derived quantities that read numbers off whole curves: areas, peaks, times, and a value at a time.

One solve records the course of an experiment (`course.py`). Each curve is then cut into smooth pieces (`pieces.py`),
which give its area, its peak (`peaks.py`) and its time to a level (`arrivals.py`), with their derivatives.
"""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..problem.problem import Flags, Floats, Functional, Points, Problem
from .arrivals import find_arrival
from .course import VALUE, Course
from .curves import Curve
from .experiments import ExperimentSolver
from .functions import Function, finite
from .integrator import Accuracy, Integrator, SolveFailed, Tolerance, easings
from .peaks import find_peak
from .pieces import Pieces
from .queries import Prediction, Query

Window: TypeAlias = tuple[float, float] | None

_REMEMBERED = 256  # queries, whose times mostly repeat from solve to solve


class Solver(Protocol):
    """The Simulator."""

    @property
    def solvers(self) -> Sequence[ExperimentSolver]: ...

    @property
    def integrator(self) -> Integrator: ...

    def tolerance(self, accuracy: Accuracy) -> Tolerance: ...

    def solve(self, query: Query, theta: Floats, sensitivities: bool, accuracy: Accuracy) -> Prediction: ...


class _SolveInputs(NamedTuple):
    solver: Solver
    theta: Floats
    slopes: bool
    accuracy: Accuracy


class _Number(NamedTuple):
    value: Floats  # and then its derivatives
    growth: float = 0.0  # by time, if the end of the span cuts it short


def _chained(function: Function, known: Mapping[object, _Number], width: int) -> Floats:
    """[point, the value and then its derivatives] of a formula, from those of its arguments."""
    arguments = [np.atleast_2d(known[a].value) for a in function.arguments]
    values, found = [a[:, 0] for a in arguments], np.zeros((max(map(len, arguments), default=1), width))
    found[:, 0] = function.values(*values)[0]
    for (_, j), slope in zip(function.pattern, function.derivatives(*values), strict=True):
        found[:, 1:] += finite(np.reshape(slope, (-1, 1)) * arguments[j][:, 1:])
    return found


class Functionals:
    """Evaluates the derived formulas that hold functionals."""

    def __init__(self, problem: Problem, prepare: Callable[[Points], Query]) -> None:
        self._prepare, self._query = prepare, functools.lru_cache(_REMEMBERED)(self._operand_query)
        self._problem, first = problem, len(problem.output_ids) - len(problem.derived)
        self._derived = {
            first + i: (d, Function([d.formula], fixed=())) for i, d in enumerate(problem.derived) if d.functionals
        }
        self._output = {curve: len(problem.output_ids) + i for i, curve in enumerate(problem.operands)}
        whole = dict.fromkeys(f.curve for d in problem.derived for f in d.functionals if f.kind != "at")
        self._curves = {e: Curve(problem, e) for e in whole}
        levels = (f for d in problem.derived for f in d.functionals if f.level is not None)
        self._levels = {f.symbol: Function([f.level], fixed=()) for f in levels}
        self._kept = np.array(sorted({i for curve in self._curves.values() for i in curve.places}), dtype=int)
        self._horizon = problem.horizon(problem.rows)
        self.outputs = list(self._derived)

    def _operand_query(self, experiment: int, outputs: tuple[int, ...], times: bytes) -> Query:
        at = np.tile(np.frombuffer(times), len(outputs))
        output = np.repeat(outputs, len(at) // len(outputs))
        return self._prepare(Points(np.full_like(output, experiment), output, at, np.zeros_like(output)))

    def _sample(self, evaluation: _SolveInputs, e: int, outputs: tuple[int, ...], times: Floats) -> Floats:
        """[output, time, the value and then its derivatives]."""
        query = self._query(e, outputs, times.tobytes())
        found = evaluation.solver.solve(query, evaluation.theta, evaluation.slopes, evaluation.accuracy)
        return np.column_stack([found.value, found.dvalue]).reshape(len(outputs), len(times), -1)

    def _course(self, evaluation: _SolveInputs, e: int, window: Window) -> Course:
        solver, theta, slopes, accuracy = evaluation
        own, span = solver.solvers[e], self._problem.span(e, window)
        for tolerance in easings(solver.tolerance(accuracy)):
            course = Course(self._kept, own.columns if slopes else None, theta, span, tolerance)
            try:
                trajectory = own.begin(solver.integrator, theta, slopes, tolerance)
                own.run(trajectory, theta, np.array(span[1:]), self._horizon, {}, course)
            except SolveFailed as error:
                failure = error
            else:
                if window is not None:  # a dose at its end belongs to the next one
                    course.last_steps = ()
                return course
        raise failure

    def _add_whole_curves(
        self, evaluation: _SolveInputs, e: int, wanted: set[Functional], found: dict[object, _Number]
    ) -> None:
        """The end of a window cuts nothing short, as the user has asked for it."""
        course = functools.cache(lambda window: self._course(evaluation, e, window))
        cut = functools.cache(lambda curve, window: Pieces(self._curves[curve], course(window)))
        peak_of = functools.cache(find_peak)
        for f in sorted(wanted, key=lambda f: f.level is not None):  # a level may read the others
            pieces, is_open = cut(f.curve, f.window), f.window is None
            if f.kind == "auc":
                runs_on = is_open and pieces.curve.is_duration
                found[f.symbol] = _Number(pieces.area(), pieces.after_end()[VALUE] if runs_on else 0.0)
            elif f.kind == "time_to":
                arrival = find_arrival(pieces, _chained(self._levels[f.symbol], found, pieces.course.width - 1)[0])
                found[f.symbol] = _Number(arrival.time, 0.0 if arrival.reached else 1.0)
            elif f.kind == "peak":
                found[f.symbol] = _Number(peak_of(pieces).height, peak_of(pieces).growth if is_open else 0.0)
            else:
                found[f.symbol] = _Number(peak_of(pieces).time, 1.0 if is_open and peak_of(pieces).at_end else 0.0)

    def _at_times(self, evaluation: _SolveInputs, e: int, wanted: set[Functional]) -> dict[object, _Number]:
        """Also for a span of no length, over which the area is 0 and the peak is the initial value."""
        start, found = self._problem.experiments[e].start, dict[object, _Number]()
        outputs = tuple(sorted({self._output[f.curve] for f in wanted}))
        times = np.unique([max(f.time, start) for f in wanted])
        values = self._sample(evaluation, e, outputs, times)
        for f in wanted:
            value = values[outputs.index(self._output[f.curve]), times.searchsorted(f.time)]
            if f.kind in ("auc", "peak_time", "time_to"):
                value = np.append(0.0 if f.kind == "auc" else start, np.zeros(len(value) - 1))
            found[f.symbol] = _Number(value, 1.0 if f.kind == "time_to" else 0.0)
        return found

    def _has_length(self, e: int, window: Window) -> bool:
        first, last = self._problem.span(e, window)
        return first < last

    def _formulas(
        self, evaluation: _SolveInputs, points: Points, outputs: list[int]
    ) -> Iterator[tuple[Flags, Function, dict[object, _Number]]]:
        """For each of these outputs in each experiment: its points, its formula, and what that reads."""
        own = np.isin(points.output, outputs)
        for e in np.unique(points.experiment[own]).tolist():
            present = np.unique(points.output[own & (points.experiment == e)]).tolist()
            wanted = {f for output in present for f in self._derived[output][0].functionals}
            whole = {f for f in wanted if f.kind != "at" and self._has_length(e, f.window)}
            numbers = self._at_times(evaluation, e, wanted - whole) if wanted - whole else {}
            self._add_whole_curves(evaluation, e, whole, numbers)
            for output in present:
                rows, function = (points.output == output) & (points.experiment == e), self._derived[output][1]
                known = dict(numbers)
                if local := [a for a in function.arguments if a not in numbers]:
                    curves = self._sample(evaluation, e, tuple(self._output[a] for a in local), points.time[rows])
                    known |= {a: _Number(curve) for a, curve in zip(local, curves, strict=True)}
                yield rows, function, known

    def fill(
        self, solver: Solver, prediction: Prediction, points: Points, theta: Floats, slopes: bool, accuracy: Accuracy
    ) -> None:
        for rows, function, known in self._formulas(
            _SolveInputs(solver, theta, slopes, accuracy), points, self.outputs
        ):
            found = _chained(function, known, 1 + prediction.dvalue.shape[1])
            prediction.value[rows] = found[:, 0]
            prediction.dvalue[rows] += found[:, 1:]

    def reads_an_area(self, output: int) -> bool:
        """One that is no duration, and so grows with the span as a matter of course."""
        own = self._derived[output][0].functionals if output in self._derived else ()
        return any(f.kind == "auc" and f.window is None and not self._curves[f.curve].is_duration for f in own)

    def over_span_of(self, other: Problem, solver: Solver, points: Points, theta: Floats, values: Floats) -> Floats:
        """The `values` of these points as they would be if the experiments ended where they do in the other problem."""
        shorter, nothing = copy.copy(self), np.empty((len(points), 0))
        shorter._problem = other
        found = Prediction(values.copy(), values, nothing, nothing, nothing)
        with np.errstate(all="ignore"):
            shorter.fill(solver, found, points, theta, False, Accuracy.FINAL)
        return found.value

    def cut_by_end(self, solver: Solver, points: Points, theta: Floats) -> Flags:
        """[down or up, point]: whether a derived number might fall or grow if the time span went on.

        Such a number reads a peak time that is at the end, a peak that still rises there, a duration that still runs,
        or a level that is not reached. An ordinary area is over the span by definition, and so is not cut short. Raises
        SolveFailed.
        """
        outputs = [
            output
            for output, (d, _) in self._derived.items()
            if d.is_number and any(f.kind != "at" for f in d.functionals)
        ]
        found = np.zeros((2, len(points)), dtype=bool)
        evaluation = _SolveInputs(solver, theta, False, Accuracy.FINAL)
        with np.errstate(all="ignore"):
            for rows, function, known in self._formulas(evaluation, points, outputs):
                numbers = [known[a] for a in function.arguments]
                slopes = function.derivatives(*(number.value[0] for number in numbers))
                for (_, j), slope in zip(function.pattern, slopes, strict=True):
                    if growth := finite(finite(slope) * numbers[j].growth):
                        found[int(growth > 0), rows] = True
        return found
