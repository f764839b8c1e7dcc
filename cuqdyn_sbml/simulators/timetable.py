"""One solve on its way through time, where the switches follow from the time and from fixed constants alone.

That is the usual input of an experiment. Its timetable is the same in every solve, so it is worked out once.
"""

import functools

import numpy as np

from ..problem.problem import Floats
from .integrator import Integrator, State, Tolerance
from .switched import SwitchedTrajectory
from .switches import Switches
from .trajectory import Trajectory, joined

_REMEMBERED = 4096  # timetables: one for each experiment, period and last time


class _Rehearsal(SwitchedTrajectory):
    """Goes through the instants without integrating, and notes the modes up to each."""

    def __init__(self, *arguments: object) -> None:
        self.legs: list[tuple[float, Floats]] = []
        super().__init__(*arguments)  # type: ignore[arg-type]

    def _integrate(self, times: Floats) -> State:
        self.legs.append((float(times[-1]), self.modes))
        return super()._integrate(times)


class Timetables:
    def __init__(self, switches: Switches) -> None:
        self._switches = switches
        self.legs = functools.lru_cache(_REMEMBERED)(self._legs)
        self.next_switch = functools.lru_cache(_REMEMBERED)(self._next_switch)

    def key(self, trajectory: Trajectory) -> tuple[bytes, float, float]:
        return trajectory.state.values[self._switches.read].tobytes(), trajectory.time, trajectory.tolerance.relative

    def _rehearsal(self, key: tuple[bytes, float, float]) -> _Rehearsal:
        values = np.zeros(self._switches.size)
        values[self._switches.read] = np.frombuffer(key[0])
        return _Rehearsal(None, Tolerance(key[2], 0.0), 0, State(values, None), key[1], self._switches)

    def _legs(self, key: tuple[bytes, float, float], end: float) -> list[tuple[float, Floats]]:
        rehearsal = self._rehearsal(key)
        rehearsal.follow(np.array([end]))
        return rehearsal.legs

    def _next_switch(self, key: tuple[bytes, float, float], end: float) -> float:
        return self._rehearsal(key).next_switch(end)


class TimetabledTrajectory(Trajectory):
    def __init__(
        self, integrator: Integrator, tolerance: Tolerance, moving: int, state: State, time: float, tables: Timetables
    ) -> None:
        super().__init__(integrator, tolerance, moving, state, time)
        self.tables = tables

    def follow(self, times: Floats) -> State:
        parts, legs = [], self.tables.legs(self.tables.key(self), float(times[-1]))
        for stop, modes in legs[:-1]:
            self.modes, before = modes, int(times.searchsorted(stop))
            parts.append(self._integrate(np.append(times[:before], stop)).at(slice(-1)))
            times = times[before:]
        self.modes = legs[-1][1] if legs else self.modes
        return joined([*parts, self._integrate(times)])

    def next_switch(self, end: float) -> float:
        return self.tables.next_switch(self.tables.key(self), end)
