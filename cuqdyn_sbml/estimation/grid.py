"""The curves that get bands, and the times at which they do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Ints, Points, Problem
from ..problem.schedule import jump_times

MEASURED = 0  # densities: the start and the measured times alone,
DRAWING = 101  # those and this many even steps,
THINNED = -1  # the drawing grid, thinned to what a profile can afford,
PLANNING = -2  # or the thinned grid's points, followed by early ones at which a design may also measure
_THINNED_POINTS = 10_000
_SCORED_STEPS = 20  # of a forecast, in a calibration
_LEAST_BETWEEN = 6  # times that the thinned grid keeps beside the measured ones,
_LEAST_IF_FORECAST = 18  # and if it goes on beyond them
_DELAYS = (1, 1.5, 2, 3, 5, 7)  # after a dose, in each decade: round numbers, some 1.5 times apart
_EARLIEST, _LATEST = 1e-6, 0.2  # shares of an experiment's span: 30 seconds of a year; and where even steps suffice
_EARLY_POINTS = 20_000  # of all curves together, so that a solve with sensitivities stays small
_EARLY_TIMES = 40, 600  # the least and the most of one experiment: one dose's delays, and those of some twenty


class Early(NamedTuple):
    """The points soon after a dose, or after the start, and those of the same curve from then to the next dose."""

    points: Ints
    rest: Ints


class GridCurve(NamedTuple):
    """One variable in one experiment. Its points are `span` of the grid; `rows` are its measurements."""

    experiment: int
    output: int
    variable: str
    kind: str  # state, observable, derived or number
    span: slice
    rows: Ints
    trajectory: bool  # false for an observable that only repeats a state


def _times(problem: Problem, known: Points, experiment: int, density: int) -> Floats:
    """`known` holds the rows, with a value or without, of the experiment or of the one that it builds on."""
    own, end = problem.experiments[experiment], problem.end(experiment)
    start, last = own.start, min(problem.last_measured(problem.builds_on(experiment)), end)
    stated = np.union1d(known.time[(known.time <= end) | np.isinf(known.time)], [start, end])
    if density == MEASURED:
        return np.union1d(stated, np.linspace(max(last, start), end, _SCORED_STEPS + 1))
    ahead, borders = np.linspace(start, end, DRAWING), [p.start for p in own.periods if start < p.start < end]
    even = np.unique([*np.linspace(start, max(last, start), DRAWING), *ahead[ahead > last], *borders])
    right = np.minimum(np.searchsorted(stated, even), len(stated) - 1)
    gap = np.minimum(np.abs(stated[right] - even), np.abs(stated[np.maximum(right - 1, 0)] - even))
    times = np.union1d(stated, even[(gap > 1e-6 * (end - start)) | np.isin(even, borders)])
    if density in (THINNED, PLANNING):
        most = int(np.clip(_THINNED_POINTS // (len(problem.experiments) * (len(problem.model.variables) + 1)), 12, 250))
        kept = np.union1d(_spread(stated, most), times[:2])
        between = _LEAST_IF_FORECAST if end > last else _LEAST_BETWEEN
        times = np.union1d(kept, _spread(np.setdiff1d(times, kept), max(most - len(kept), between)))
    return times


def _early_times(problem: Problem, experiment: int) -> list[tuple[float, float, Floats]]:
    """The start and each dose, the next one or the end, and times between them that are dense at first."""
    own, end = problem.experiments[experiment], problem.end(experiment)
    if not (span := end - own.start) > 0:
        return []
    decades = np.arange(np.floor(np.log10(_EARLIEST * span)), np.log10(span))
    delays = np.array([float(f"{digits}e{decade:.0f}") for decade in decades for digits in _DELAYS])
    delays = delays[(delays >= _EARLIEST * span) & (delays <= _LATEST * span)]
    doses = np.array([*(time for time in jump_times(problem, own) if time < end), end])
    most = np.clip(_EARLY_POINTS // (len(problem.experiments) * len(problem.output_ids)), *_EARLY_TIMES)
    chosen = _spread(np.arange(len(doses) - 1), max(int(most) // len(delays), 1))
    return [(doses[i], doses[i + 1], doses[i] + delays[doses[i] + delays < doses[i + 1]]) for i in chosen]


def _spread(times: Floats, most: int) -> Floats:
    return times[np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))]


def _series(problem: Problem, known: Points, rows: Ints) -> list[Ints]:
    """Split an observable's rows where it is measured at one time under different observable parameters."""
    by_override: dict[object, list[int]] = {}
    for row in rows.tolist():
        by_override.setdefault(problem.settings[known.setting[row]].observable, []).append(row)
    series: list[tuple[set[float], list[int]]] = []
    for group in by_override.values():
        times = set(known.time[group].tolist())
        home = next((s for s in series if not s[0] & times), None)
        if home is None:
            home = set(), []
            series.append(home)
        home[0].update(times)
        home[1].extend(group)
    return [np.array(sorted(group)) for _, group in series]


def _nearest(measured: Floats, times: Floats) -> Ints:
    """For each time, the first of the measurements that lie nearest to it."""
    distinct, first = np.unique(np.minimum(measured, 1e300), return_index=True)
    return first[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, times)]


def _without_noise(problem: Problem, output: int) -> int:
    """A setting for an observable that no row names, and whose noise is therefore unknown."""
    size = len(problem.observables[output].noise_placeholders)
    for i, setting in enumerate(problem.settings):
        if size and len(setting.noise) == size and isinstance(first := setting.noise[0], float) and np.isnan(first):
            return i
    return 0


def _without_jump(problem: Problem, experiment: int, output: int, times: Floats, settings: Ints | int) -> Flags:
    """The times of a gain whose period holds no change that a scenario makes to the variable, which is no gain."""
    read = names_in([problem.observables[output].formula])
    jumps = np.array([p.start for p in problem.experiments[experiment].periods[1:] if read & p.adjustments.keys()])
    if not len(jumps):
        return np.ones(len(times), dtype=bool)
    windows = np.array([problem.window(code) for code in np.broadcast_to(settings, len(times))])
    return np.asarray(~(((times - windows)[:, None] < jumps) & (jumps <= times[:, None])).any(axis=1))


class Grid:
    """An observable takes, at each time, the parameters of its nearest measurement."""

    def __init__(self, problem: Problem, density: int) -> None:
        self.curves: list[GridCurve] = []
        parts: list[Points] = []
        known, count, size = Points.join([problem.rows, problem.asked]), len(problem.observables), 0
        ids = problem.output_ids
        kinds = [*["observable"] * count, *["state"] * len(problem.model.variables)]
        kinds += ["number" if d.is_number else "derived" for d in problem.derived]
        unnamed = {i: _without_noise(problem, i) for i in range(count) if i not in known.output}
        for e, experiment in enumerate(problem.experiments):
            own = np.flatnonzero(known.experiment == problem.builds_on(e))
            span = _times(problem, known[own], e, density)
            found = [(output, ids[output], own[:0]) for output in range(count, len(ids))]
            for output in np.unique(known.output[own]).tolist():
                series = _series(problem, known, own[known.output[own] == output])
                for k, group in enumerate(series):
                    found.append((output, f"{ids[output]}#{k + 1}" if k else ids[output], group))
            found += [(output, ids[output], own[:0]) for output in unnamed]
            for output, name, group in found:
                times = np.array([problem.end(e)]) if kinds[output] == "number" else span
                rows = group[group < len(problem.rows)]
                setting: Ints | int = unnamed.get(output, 0)
                if len(group):
                    sources = rows if len(rows) else group
                    setting = known.setting[sources[_nearest(known.time[sources], times)]]
                if output < count and problem.observables[output].is_gain:
                    whole = _without_jump(problem, e, output, times, setting)
                    times, setting = times[whole], np.broadcast_to(setting, len(whole))[whole]
                full = np.ones(len(times), dtype=np.int64)
                parts.append(Points(e * full, output * full, times, setting * full))
                repeats = output < count and name in problem.direct and name in problem.model.variables
                place = slice(size, size + len(times))
                rows = rows if experiment.like is None else rows[:0]
                self.curves.append(GridCurve(e, output, name, kinds[output], place, rows, not repeats))
                size += len(times)
        self.points = Points.join(parts)
        self.early: list[Early] = []
        if density == PLANNING and problem.offered:
            self._add_offered_points(problem)
        elif density == PLANNING:
            self._add_early_points(problem)
        self.trajectories = [curve for curve in self.curves if curve.trajectory]
        self._spans: dict[str, list[slice]] = {}
        for curve in self.trajectories:
            self._spans.setdefault(curve.variable, []).append(curve.span)
        self.measured = [curve for curve in self.curves if len(curve.rows)]
        self.beyond = self.points.output < count  # the points of observables that lie outside the data's range
        for curve in self.measured:
            times = self.points.time[curve.span]
            measured = problem.rows.time[problem.rows.experiment == curve.experiment]
            self.beyond[curve.span] = (times > problem.last_measured(curve.experiment)) & ~np.isin(times, measured)

    def _add_offered_points(self, problem: Problem) -> None:
        """They may lie beyond the bands, though not beyond an input."""
        parts, offered = [self.points], np.array(problem.offered)
        for curve in (curve for curve in self.curves if curve.kind != "number"):
            own, experiment = self.points[curve.span], problem.experiments[curve.experiment]
            times = np.setdiff1d(offered[(offered >= experiment.start) & (offered <= experiment.known_until)], own.time)
            if len(own):
                parts.append(replace(own[_nearest(own.time, times)], time=times))
        self.points = Points.join(parts)

    def _add_early_points(self, problem: Problem) -> None:
        """They follow all others, so that a point of the thinned grid has the same place in this one."""
        parts, size = [self.points], len(self.points)
        by_experiment = [_early_times(problem, e) for e in range(len(problem.experiments))]
        for curve in (curve for curve in self.curves if curve.kind != "number"):
            own = self.points[curve.span]
            for dose, following, early in by_experiment[curve.experiment]:
                if len(times := np.setdiff1d(early, own.time)):
                    parts.append(replace(own[_nearest(own.time, times)], time=times))
                    rest = np.flatnonzero((own.time > dose) & (own.time < following))
                    self.early.append(Early(size + np.arange(len(times)), curve.span.start + rest))
                    size += len(times)
        self.points = Points.join(parts)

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
