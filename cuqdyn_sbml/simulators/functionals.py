"""Numbers read off whole curves, with their derivatives: the area, the peak and its time, and a value at a time.

The time span is cut into panels, at every change of conditions too, and on each the curve and its sensitivities are
interpolated at Chebyshev points. A panel whose last coefficients are not negligible is cut up further. The area is the
integral of the interpolants. At a peak inside a panel x'(t) = 0, so with s = dx/dtheta

    d peak / dtheta = s(t),    d peak_time / dtheta = -s'(t) / x''(t).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from ..problem.problem import Flags, Floats, Functional, Points, Problem
from .functions import Function, finite
from .integrator import Accuracy
from .queries import Prediction, Query

_DEGREE = 8
_PANELS = 12  # at first
_PARTS = 4  # that a panel is cut into,
_CUTS = 8  # at most this many times, which pins a jump down to a millionth of the span
_MOST_PANELS = 500  # cut in one round
_TAIL = 1e-5  # of a curve's peak: coefficients below this are negligible,
_SOLVER_NOISE = 30  # as are those below this many times the solver's tolerance
_REMEMBERED = 256  # queries, whose times mostly repeat from solve to solve
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 1e-8)  # just inside, so that a jump at an edge is not seen
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_AREAS = np.array([0.0 if n % 2 else 2 / (1 - n**2) for n in range(_DEGREE + 1)])  # of each polynomial, on -1 to 1

# From an experiment, outputs and times to [output, time, the value and then its derivatives].
Sample = Callable[[int, tuple[int, ...], Floats], Floats]


class Solver(Protocol):
    def solve(self, query: Query, theta: Floats, sensitivities: bool, accuracy: Accuracy) -> Prediction: ...


class _Interpolant(NamedTuple):
    edges: Floats  # [panel, left or right], in order
    coefficients: Floats  # [panel, order, the value and then its derivatives]
    smooth: Flags  # by panel; across a jump, only the values at the nodes can be trusted

    def area(self) -> Floats:
        return np.asarray(np.diff(self.edges).ravel() / 2 @ (_AREAS @ self.coefficients))

    def peak(self) -> tuple[Floats, Floats]:
        """The peak, and its time. Of equal peaks, the first."""
        at_nodes = self.coefficients[:, :, 0] @ chebyshev.chebvander(_NODES, _DEGREE).T
        if not np.isfinite(at_nodes).all():
            return self.coefficients[0, 0] * np.nan, self.coefficients[0, 0] * np.nan
        highest = at_nodes.max(axis=1)
        found = []
        for panel in np.flatnonzero(highest + np.ptp(at_nodes, axis=1) / _DEGREE >= highest.max()).tolist():
            curve = self.coefficients[panel, :, 0]
            roots = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(curve), 1e-14 * np.abs(curve).max()))
            places = np.array([-1.0, *roots.real[(roots.imag == 0) & (np.abs(roots) < 1)], 1.0])
            places = places if self.smooth[panel] else _NODES
            heights = chebyshev.chebval(places, curve)
            found.append((heights.max(), panel, places[np.argmax(heights)]))
        _, panel, u = max(found, key=lambda f: f[0])
        own, (left, right) = self.coefficients[panel], self.edges[panel]
        time, curvature = np.zeros(own.shape[1]), chebyshev.chebval(u, chebyshev.chebder(own[:, 0], 2))
        if curvature < 0 and abs(u) < 1 and self.smooth[panel]:
            time = -chebyshev.chebval(u, chebyshev.chebder(own)) / curvature * (right - left) / 2
        time[0] = left + (u + 1) / 2 * (right - left)
        return chebyshev.chebval(u, own), time


def _interpolants(sample: Callable[[Floats], Floats], borders: Floats, tolerance: float) -> list[_Interpolant]:
    """One for each output of `sample`, on the same panels."""
    counts = np.ceil(_PANELS * np.diff(borders) / np.ptp(borders)).astype(int)
    cuts = np.concatenate(
        [*(np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(borders, borders[1:], counts, strict=False)), borders[-1:]]
    )
    edges, done, peaks = np.column_stack([cuts[:-1], cuts[1:]]), [], np.zeros(1)
    for cut in range(_CUTS + 1):
        found = sample((edges.mean(axis=1)[:, None] + np.diff(edges) / 2 * _NODES).ravel())
        coefficients = _TO_COEFFICIENTS @ found.reshape(len(found), len(edges), len(_NODES), -1)
        peaks = np.maximum(peaks, np.abs(found[:, :, 0]).max(axis=1))
        tails = np.abs(coefficients[:, :, -2:, 0]).max(axis=2)
        rough = (tails > max(_TAIL, _SOLVER_NOISE * tolerance) * peaks[:, None]).any(axis=0)
        smooth, rough = ~rough, rough & (cut < _CUTS and rough.sum() <= _MOST_PANELS)
        done.append((edges[~rough], coefficients[:, ~rough], smooth[~rough]))
        if not rough.any():
            break
        cuts = np.linspace(edges[rough, 0], edges[rough, 1], _PARTS + 1).T
        edges = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    edges, smooth = (np.concatenate([part[i] for part in done]) for i in (0, 2))
    order = np.argsort(edges[:, 0])
    return [
        _Interpolant(edges[order], c[order], smooth[order]) for c in np.concatenate([part[1] for part in done], axis=1)
    ]


class Functionals:
    """Evaluates the derived formulas that hold functionals."""

    def __init__(self, problem: Problem, prepare: Callable[[Points], Query]) -> None:
        self._prepare, self._query = prepare, functools.lru_cache(_REMEMBERED)(self._operand_query)
        self._problem, first = problem, len(problem.output_ids) - len(problem.derived)
        self._derived = {
            first + i: (d, Function([d.formula], fixed=())) for i, d in enumerate(problem.derived) if d.functionals
        }
        self._output = {curve: len(problem.output_ids) + i for i, curve in enumerate(problem.operands)}
        self.outputs = list(self._derived)

    def _numbers(self, sample: Sample, e: int, wanted: set[Functional], tolerance: float) -> dict[object, Floats]:
        """By symbol. Over a span of no length, the area is 0 and the peak is the initial value."""
        experiment, end = self._problem.experiments[e], self._problem.end(e)
        starts = [p.start for p in experiment.periods if experiment.start < p.start < end]
        whole = [f for f in wanted if f.kind != "at" and end > experiment.start]
        single, found = wanted.difference(whole), dict[object, Floats]()
        if outputs := tuple(sorted({self._output[f.curve] for f in whole})):
            curves = _interpolants(
                lambda t: sample(e, outputs, t), np.array([experiment.start, *starts, end]), tolerance
            )
            peaks = {
                i: curves[i].peak() for i in {outputs.index(self._output[f.curve]) for f in whole if f.kind != "auc"}
            }
            for f in whole:
                i = outputs.index(self._output[f.curve])
                found[f.symbol] = curves[i].area() if f.kind == "auc" else peaks[i][f.kind == "peak_time"]
        if outputs := tuple(sorted({self._output[f.curve] for f in single})):
            times = np.unique([max(f.time, experiment.start) for f in single])
            values = sample(e, outputs, times)
            for f in single:
                value = values[outputs.index(self._output[f.curve]), times.searchsorted(f.time)]
                found[f.symbol] = value * (f.kind in ("at", "peak"))
                found[f.symbol][0] += experiment.start * (f.kind == "peak_time")
        return found

    def _operand_query(self, experiment: int, outputs: tuple[int, ...], times: bytes) -> Query:
        at = np.tile(np.frombuffer(times), len(outputs))
        output = np.repeat(outputs, len(at) // len(outputs))
        return self._prepare(Points(np.full_like(output, experiment), output, at, np.zeros_like(output)))

    def fill(
        self, solver: Solver, prediction: Prediction, points: Points, theta: Floats, slopes: bool, accuracy: Accuracy
    ) -> None:
        def sample(experiment: int, outputs: tuple[int, ...], times: Floats) -> Floats:
            found = solver.solve(self._query(experiment, outputs, times.tobytes()), theta, slopes, accuracy)
            return np.column_stack([found.value, found.dvalue]).reshape(len(outputs), len(times), -1)

        own, tolerance = np.isin(points.output, self.outputs), accuracy.value
        for e in np.unique(points.experiment[own]).tolist():
            outputs = np.unique(points.output[own & (points.experiment == e)]).tolist()
            numbers = self._numbers(sample, e, {f for o in outputs for f in self._derived[o][0].functionals}, tolerance)
            for output in outputs:
                rows, function = (points.output == output) & (points.experiment == e), self._derived[output][1]
                local, known = [a for a in function.arguments if a not in numbers], dict(numbers)
                if local:
                    known |= dict(
                        zip(local, sample(e, tuple(self._output[a] for a in local), points.time[rows]), strict=True)
                    )
                arguments = [np.atleast_2d(known[a]) for a in function.arguments]
                values = [a[:, 0] for a in arguments]
                prediction.value[rows] = function.values(*values)[0]
                for (_, j), slope in zip(function.pattern, function.derivatives(*values), strict=True):
                    prediction.dvalue[rows] += finite(np.reshape(slope, (-1, 1)) * arguments[j][:, 1:])
