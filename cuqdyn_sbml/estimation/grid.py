"""The curves that get bands, and the times at which they do."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints, Points, Problem

MEASURED = 0  # densities: the start and the measured times alone,
DRAWING = 101  # those and this many even steps,
THINNED = -1  # or the drawing grid, thinned to what a profile can afford
_THINNED_POINTS = 10_000
_LEAST_BETWEEN = 6  # times that it keeps beside the measured ones


class Curve(NamedTuple):
    """One variable in one experiment. Its points are `span` of the grid; `rows` are its measurements."""

    experiment: int
    output: int
    variable: str
    kind: str
    span: slice
    rows: Ints
    trajectory: bool  # false for an observable that only repeats a state


def _times(problem: Problem, experiment: int, density: int) -> Floats:
    rows, periods = problem.rows, problem.experiments[experiment].periods
    measured = rows.time[rows.experiment == experiment]
    start = problem.experiments[experiment].start
    end = measured[np.isfinite(measured)].max(initial=start)
    times = np.union1d(measured, [start])
    if density == MEASURED:
        return times
    even = np.union1d(np.linspace(start, end, DRAWING), [p.start for p in periods if start < p.start < end])
    right = np.minimum(np.searchsorted(times, even), len(times) - 1)
    gap = np.minimum(np.abs(times[right] - even), np.abs(times[np.maximum(right - 1, 0)] - even))
    times = np.union1d(times, even[gap > 1e-6 * (end - start)])
    if density == THINNED:
        most = int(np.clip(_THINNED_POINTS // (len(problem.experiments) * (len(problem.model.variables) + 1)), 12, 200))
        kept = np.union1d(_spread(np.union1d(measured, [start]), most), times[:2])
        times = np.union1d(kept, _spread(np.setdiff1d(times, kept), max(most - len(kept), _LEAST_BETWEEN)))
    return times


def _spread(times: Floats, most: int) -> Floats:
    return times[np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))]


def _series(problem: Problem, rows: Ints) -> list[Ints]:
    """Split an observable's rows where it is measured at one time under different observable parameters."""
    by_override: dict[object, list[int]] = {}
    for row in rows.tolist():
        by_override.setdefault(problem.settings[problem.rows.setting[row]].observable, []).append(row)
    series: list[tuple[set[float], list[int]]] = []
    for group in by_override.values():
        times = set(problem.rows.time[group].tolist())
        home = next((s for s in series if not s[0] & times), None)
        if home is None:
            series.append(home := (set(), []))
        home[0].update(times)
        home[1].extend(group)
    return [np.array(sorted(group)) for _, group in series]


def _nearest(measured: Floats, times: Floats) -> Ints:
    """For each time, the first of the measurements that lie nearest to it."""
    distinct, first = np.unique(np.minimum(measured, 1e300), return_index=True)
    return first[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, times)]


class Grid:
    """An observable takes, at each time, the parameters of its nearest measurement."""

    def __init__(self, problem: Problem, density: int) -> None:
        self.curves: list[Curve] = []
        parts: list[Points] = []
        rows, count, size = problem.rows, len(problem.observables), 0
        for e in range(len(problem.experiments)):
            times = _times(problem, e, density)
            own = np.flatnonzero(rows.experiment == e)
            found = [(count + i, name, own[:0]) for i, name in enumerate(problem.model.variables)]
            for output in np.unique(rows.output[own]).tolist():
                name = problem.observables[output].id
                series = _series(problem, own[rows.output[own] == output])
                found += [(output, f"{name}#{k + 1}" if k else name, group) for k, group in enumerate(series)]
            for output, name, group in found:
                setting = rows.setting[group[_nearest(rows.time[group], times)]] if len(group) else 0
                full = np.ones(len(times), dtype=np.int64)
                parts.append(Points(e * full, output * full, times, setting * full))
                kind = "observable" if output < count else "state"
                repeats = kind == "observable" and name in problem.direct and name in problem.model.variables
                self.curves.append(Curve(e, output, name, kind, slice(size, size + len(times)), group, not repeats))
                size += len(times)
        self.points = Points.join(parts)
        self.trajectories = [curve for curve in self.curves if curve.trajectory]
        self._spans: dict[str, list[slice]] = {}
        for curve in self.trajectories:
            self._spans.setdefault(curve.variable, []).append(curve.span)
        self.measured = [curve for curve in self.curves if len(curve.rows)]

    def indices(self, variable: str, values: Floats) -> Ints:
        """The points of a variable's trajectories, through all experiments, at which `values` are defined."""
        points = np.concatenate([np.arange(s.start, s.stop) for s in self._spans[variable]])
        return points[np.isfinite(values[points])]

    def point_of_row(self, problem: Problem) -> Ints:
        found = np.empty(len(problem.rows), dtype=np.int64)
        for curve in self.measured:
            times = self.points.time[curve.span]
            found[curve.rows] = curve.span.start + np.searchsorted(times, problem.rows.time[curve.rows])
        return found
