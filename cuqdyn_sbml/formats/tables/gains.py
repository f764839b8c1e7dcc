"""`--increments` and `--cumulative`: columns whose noise is in what a variable gained between two times.

Both become an observable F(t) - F(t - window), with each row's window as its override. A running total is turned into
its gains first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ...errors import InputError
from ...problem.formulas import TIME, earlier, names_in, number, symbol
from ...problem.problem import WINDOW, Floats, Ints, Observable, Points, Problem, Setting
from ...problem.schedule import at_start

_SINCE = "<since>"  # a placeholder: 1, or 0 for a first total that holds an unknown initial value too


def _gain_of(problem: Problem, o: Observable) -> Observable:
    start = number(min(experiment.start for experiment in problem.experiments))
    before = {symbol(name): earlier(name) for name in names_in([o.formula]) & set(problem.model.values)}
    before[TIME] = sp.Max(TIME - symbol(WINDOW), start)
    formula = o.formula - symbol(_SINCE) * o.formula.xreplace(before)
    return replace(
        o, formula=formula, placeholders=(WINDOW, _SINCE), name=f"{o.name or o.id}, gained since the time before"
    )


def _time_before(times: Floats, all_times: Floats, start: float) -> Floats:
    return np.append(start, all_times)[np.searchsorted(all_times, times)]


def _courses(problem: Problem, rows: Ints, place: str) -> list[Ints]:
    """The rows of each running total, in the order of time. The k-th value at each time belongs to the k-th."""
    blocks = np.zeros(len(rows)) if problem.blocks is None else problem.blocks[rows, 1]
    courses = []
    for own in (rows[blocks == block] for block in np.unique(blocks)):
        counts = np.unique(problem.rows.time[own], return_counts=True)[1]
        if np.ptp(counts):
            raise InputError(
                f"{place}: some times have more values than others, so it is unclear which belong to one total. "
                "Number the totals in a column 'replicate'."
            )
        courses += list(own[np.argsort(problem.rows.time[own], kind="stable")].reshape(-1, counts[0]).T)
    return courses


class _Converter:
    def __init__(self, problem: Problem, name: str) -> None:
        self.problem, self.name, self.measured = problem, name, problem.measured.copy()
        self.points = Points.join([problem.rows, problem.asked])
        self.overrides: dict[int, tuple[float, float]] = {}  # by point
        self.notes: list[str] = []

    def _own(self, output: int, e: int, option: str) -> tuple[Ints, Ints, str]:
        """The rows with a value, all points, and the place for a message."""
        own = np.flatnonzero((self.points.output == output) & (self.points.experiment == e))
        place = f"{option} {self.problem.output_ids[output]}: {self.name}"
        if np.isinf(self.points.time[own]).any():
            raise InputError(f"{place}: a steady state has no gain. Take out the row with the time inf.")
        return own[own < len(self.measured)], own, place

    def increments(self, output: int, e: int, starts: Floats) -> None:
        rows, own, place = self._own(output, e, "--increments")
        times, start = self.points.time, self.problem.experiments[e].start
        if (self.measured[rows][times[rows] == start] != 0).any():
            raise InputError(
                f"{place}: the value at the start, time {start:g}, has no time before it. Give each gain the time at "
                "which its period ends, so that the first lies one period after the start. If you have done so, add "
                "--start-time, with the time or date at which the first period began."
            )
        before = _time_before(times[own], np.union1d(times[own], starts[rows]), start)
        before[: len(rows)] = starts[rows]
        self.overrides |= {
            i: (window, 1.0) for i, window in zip(own.tolist(), (times[own] - before).tolist(), strict=True)
        }

    def cumulative(self, output: int, e: int) -> None:
        problem, times, experiment = self.problem, self.points.time, self.problem.experiments[e]
        rows, own, place = self._own(output, e, "--cumulative")
        o = problem.observables[output]
        if o.noise_placeholders or (problem.censoring is not None and not np.isnan(problem.censoring[:, rows]).all()):
            raise InputError(
                f"{place}: the error bars or detection limits of a total say nothing of its gains. Take them out, or "
                "give the gains themselves, with --increments."
            )
        initial = at_start(problem, experiment, o.formula)
        baseline = float(initial) if initial.is_number else np.nan
        courses = _courses(problem, rows, place) if len(rows) else []
        firsts = [problem.measured[course[0]] for course in courses if times[course[0]] > experiment.start]
        is_known = baseline == 0 or (baseline % 1 == 0 and baseline <= min(firsts, default=np.inf))
        for course, among in [*((course, course) for course in courses), (own[len(rows) :], own)]:
            before = _time_before(times[course], np.unique(times[among]), -np.inf)
            for i, time in zip(course.tolist(), before.tolist(), strict=True):
                since = float(np.isfinite(time) or is_known)
                self.overrides[i] = float(times[i]) - max(time, experiment.start), since
        for course in courses:
            first, base = problem.measured[course[0]], baseline if is_known else 0.0
            if is_known and times[course[0]] == experiment.start and first != base:
                self.notes.append(f"{o.id} starts at {first:g}, and the model at {base:g}. Only its gains are fitted.")
                base = first
            self.measured[course] = np.diff(problem.measured[course], prepend=base)

    def converted(self, outputs: Sequence[int]) -> Problem:
        problem, size = self.problem, len(self.measured)
        index = {setting: code for code, setting in enumerate(problem.settings)}
        codes = self.points.setting.copy()
        for i, override in self.overrides.items():
            codes[i] = index.setdefault(Setting(override, problem.settings[codes[i]].noise), len(index))
        return replace(
            problem,
            observables=tuple(_gain_of(problem, o) if i in outputs else o for i, o in enumerate(problem.observables)),
            rows=replace(problem.rows, setting=codes[:size]),
            asked=replace(problem.asked, setting=codes[size:]),
            measured=self.measured,
            settings=tuple(index),
            notes=(*problem.notes, *dict.fromkeys(self.notes)),
        )


def with_gains(
    problem: Problem, name: str, increments: Sequence[int], totals: Sequence[int], starts: Floats
) -> Problem:
    """`starts` holds, for each row of increments, the time at which its period begins."""
    if both := set(increments) & set(totals):
        raise InputError(f"--cumulative {problem.output_ids[min(both)]}: --increments names it too. Leave one out.")
    converter = _Converter(problem, name)
    for e in range(len(problem.experiments)):
        for output in dict.fromkeys(increments):
            converter.increments(output, e, starts)
        for output in dict.fromkeys(totals):
            converter.cumulative(output, e)
    return converter.converted([*increments, *totals])


def with_gains_named(problem: Problem) -> Problem:
    """A gain's bands are not its variable's, so it needs an id of its own. The options use the old one first."""
    taken, observables, notes, limits = set(problem.model.meanings()), [], [], dict(problem.limits)
    for o in problem.observables:
        name = o.id
        while o.is_gain and name in taken:
            name = f"new_{name}"
        if name != o.id:
            notes.append(f"What {o.id} gains between two times of the table is called {name} in the output.")
            if o.id in limits:
                limits[name] = limits.pop(o.id)
        observables.append(replace(o, id=name))
    return replace(problem, observables=tuple(observables), limits=limits, notes=(*problem.notes, *notes))
