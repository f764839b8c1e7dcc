"""Checks the slopes that steer searches, refits and profiles against error-controlled ones.

The stepper carries slopes along the steps of the states, with no error control of their own. That fails where the
slopes need shorter steps than the states do: through the jumps of a spiking model, or around an oscillator at rest.
A fit then stops short of the optimum, and a profile short of its edge.

With S[t, j, i] the slope of state i at a measured time t by the logarithm of parameter j, over the state's peak, the
error of an experiment is the largest of

    |S_quick - S_controlled| / (|S_controlled| + floor)

over its states and over its parameters, where |.| is the root mean square over time and over the other index.

Error control fails too where a jump is very sharp: the slopes grow by many decades within it, and what is left after
it is lost in their rounding. So before a costly way is chosen, the error-controlled slopes are themselves compared
with central differences, which count if two step sizes agree.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats
from .experiments import ExperimentSolver
from .integrator import Accuracy, Crossing, Integrator, Slopes, SolveFailed, Start, State, Tolerance
from .trajectory import Trajectory

_GOOD = 3e-3  # ordinary models stay under 1e-3, and spiking ones begin here
_TOLERABLE = 2e-2  # as in the cross-check: below this, a way that is ten times slower does not pay
_WORTH_FINE = 0.5  # fine slopes must at least halve the error
_FLOOR = 1e-2  # a slope this small moves its state by 1% of the peak for a factor of e, and steers nothing
_MOST_EQUATIONS = 500  # of the error-controlled solve, which is what keeps the check cheap on a large model,
_FEWEST_PARAMETERS = 2  # though it always has this many
_MOST_TIMES = 100  # of an experiment, which keeps the compared paths small
_WAYS = {
    Slopes.FINE: "take shorter steps for them",
    Slopes.CONTROLLED: "use AMICI's error-controlled ones",
    Slopes.DIFFERENCES: "use central differences, as AMICI's error-controlled ones are no good either",
}


class Choice(NamedTuple):
    slopes: Slopes
    quick_error: float
    confirmed: bool = True  # whether two different ways agree

    def note(self, place: str) -> str:
        fault = f"are off by {self.quick_error:.1%}" if self.quick_error < 1 else "are far off"
        return f"The quick slopes {fault} at {place}, so fits and profiles {_WAYS[self.slopes]}. That is slower."


class _Along:
    """An integrator that drops all directions but some. AMICI spends nothing on a direction that is zero."""

    def __init__(self, integrator: Integrator, kept: Flags) -> None:
        self._integrator, self._kept = integrator, kept
        self.notes, self.has_quick_slopes = integrator.notes, integrator.has_quick_slopes

    def integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        values, tangents = start.state
        if tangents is not None:
            start = start._replace(state=State(values, np.where(self._kept[:, None], tangents, 0.0)))
        return self._integrator.integrate(start, times, tolerance)

    def first_crossing(self, start: Start, windows: Floats, end: float, tolerance: Tolerance) -> Crossing | None:
        return self._integrator.first_crossing(start, windows, end, tolerance)

    def tune(self, solve: Callable[[bool], object]) -> bool:
        return self._integrator.tune(solve)


def _root_mean_square(slopes: Floats, axis: int) -> Floats:
    return np.asarray(np.sqrt(np.mean(slopes**2, axis=(0, axis))))


def _thinned(times: Floats) -> Floats:
    """Every n-th of the times, so that the last is among them and there are at most `_MOST_TIMES`."""
    stride = 1 + len(times) // _MOST_TIMES
    return times[::-stride][::-1]


class SlopeCheck:
    """At one parameter vector. `solves` are the measured experiments with their times; `tolerances` are by accuracy."""

    def __init__(
        self,
        integrator: Integrator,
        solves: Sequence[tuple[ExperimentSolver, Floats]],
        theta: Floats,
        tolerances: Mapping[Accuracy, Tolerance],
        horizon: float,
        smallest: float,
    ) -> None:
        self._integrator, self._theta, self._tolerances = integrator, theta, tolerances
        self._solves = [(solver, _thinned(times)) for solver, times in solves if len(solver.columns)]
        self._horizon, self._smallest = horizon, smallest
        self._scale = np.where(theta == 0, 1.0, np.abs(theta))  # a parameter of 0 has no logarithm
        self._found: dict[tuple[Slopes, Accuracy], list[State] | None] = {}

    def _solve(self, tolerance: Tolerance, parameters: Flags | None = None) -> list[State] | None:
        """The path of each experiment's states, with slopes by these parameters or by all. None if a solve fails."""
        settled: dict[bytes, dict[object, Trajectory]] = {}
        paths = []
        for solver, times in self._solves:
            kept = np.ones(len(solver.columns), dtype=bool) if parameters is None else parameters[solver.columns]
            try:
                trajectory = solver.begin(_Along(self._integrator, kept), self._theta, True, tolerance)
                path = solver.run(trajectory, self._theta, times, self._horizon, settled.setdefault(kept.tobytes(), {}))
            except SolveFailed:
                return None
            assert path.tangents is not None
            paths.append(State(path.values[:, : solver.integrated], path.tangents[:, :, : solver.integrated]))
        return paths

    def _paths(self, slopes: Slopes, accuracy: Accuracy) -> list[State] | None:
        """Each is solved once; the costly ways for the compared parameters alone."""
        if (slopes, accuracy) not in self._found:
            parameters = self._parameters if slopes >= Slopes.CONTROLLED else None
            self._found[slopes, accuracy] = self._solve(self._tolerances[accuracy]._replace(slopes=slopes), parameters)
        return self._found[slopes, accuracy]

    def _scaled(self, paths: list[State], like: list[State]) -> list[Floats]:
        """S of each experiment, with the peaks of `like`."""
        peaks = np.max([np.abs(path.values).max(axis=0) for path in like], axis=0) + self._smallest
        scales = (self._scale[solver.columns, None] / peaks for solver, _ in self._solves)
        return [np.asarray(path.tangents) * scale for path, scale in zip(paths, scales, strict=True)]

    @cached_property
    def _parameters(self) -> Flags:
        """Those that are compared: all, or in a large problem those that move the states most."""
        per_parameter = sum(len(solver.starts) * solver.integrated for solver, _ in self._solves)
        count = max(_MOST_EQUATIONS // per_parameter, _FEWEST_PARAMETERS)
        influence = np.full(len(self._theta), -1.0)  # stays so for one that no state depends on
        paths = self._paths(Slopes.QUICK, Accuracy.SEARCH) if count < len(self._theta) else None
        for solver, _ in self._solves:
            influence[solver.columns] = 0.0
        if paths is not None:
            for (solver, _), slopes in zip(self._solves, self._scaled(paths, paths), strict=True):
                influence[solver.columns] += np.nan_to_num(_root_mean_square(slopes, 2), nan=np.inf)
        return np.isin(np.arange(len(influence)), np.argsort(-influence, kind="stable")[:count])

    def _gap(self, paths: list[State] | None, reference: list[State]) -> float:
        if paths is None:
            return math.inf
        worst = 0.0
        pairs = zip(self._solves, self._scaled(paths, reference), self._scaled(reference, reference), strict=True)
        for (solver, _), quick, right in pairs:
            kept = self._parameters[solver.columns]
            if kept.any():
                known = np.isfinite(right[:, kept])
                gap, right = np.where(known, (quick - right)[:, kept], 0.0), np.where(known, right[:, kept], 0.0)
                errors = np.concatenate(
                    [_root_mean_square(gap, axis) / (_root_mean_square(right, axis) + _FLOOR) for axis in (1, 2)]
                )
                worst = max(worst, math.inf if np.isnan(errors).any() else float(errors.max()))
        return worst

    def _error(self, slopes: Slopes, reference: list[State]) -> float:
        return max(self._gap(self._paths(slopes, own), reference) for own in (Accuracy.SEARCH, Accuracy.REFIT))

    def _cheap_way(self, reference: list[State]) -> Slopes | None:
        """The stepper's way that is good enough, if one is."""
        quick = self._error(Slopes.QUICK, reference)
        if quick <= _GOOD:
            return Slopes.QUICK
        fine = self._error(Slopes.FINE, reference)
        if quick <= _TOLERABLE and fine > _WORTH_FINE * quick:
            return Slopes.QUICK
        return Slopes.FINE if fine <= _TOLERABLE else None

    def _differences(self) -> list[State] | None:
        """If they are to be trusted."""
        found = self._paths(Slopes.DIFFERENCES, Accuracy.FINAL)
        if found is None or self._gap(self._paths(Slopes.DIFFERENCES, Accuracy.REFIT), found) > _TOLERABLE:
            return None
        return found

    @np.errstate(all="ignore")
    def choice(self) -> Choice:
        """The quickest way to good slopes. Where no way can be checked, as when all solves fail, that is the first."""
        if not self._solves:
            return Choice(Slopes.QUICK, 0.0)
        controlled = self._paths(Slopes.CONTROLLED, Accuracy.FINAL)
        if controlled is not None and (way := self._cheap_way(controlled)) is not None:
            return Choice(way, self._error(Slopes.QUICK, controlled))
        differences = self._differences()
        reference = differences or controlled
        if reference is None:
            return Choice(Slopes.QUICK, 0.0)
        if (way := self._cheap_way(reference)) is None:
            way = Slopes.CONTROLLED if self._gap(controlled, reference) <= _TOLERABLE else Slopes.DIFFERENCES
        return Choice(way, self._error(Slopes.QUICK, reference), differences is not None)
