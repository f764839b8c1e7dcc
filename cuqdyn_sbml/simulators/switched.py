"""One solve on its way through time, for a model with switches or events.

The back end is stopped at every instant at which a mode flips, so it only ever integrates smooth equations, and
no result depends on the times at which output is wanted.
"""

import math

import numpy as np

from ..problem.problem import Flags, Floats
from .instants import Instant, Logic
from .integrator import Integrator, SolveFailed, State, Tolerance
from .switches import Switches, on_border
from .trajectory import SAME_INSTANT, Change, Trajectory, joined

_MOST_STOPS = 2000  # in one solve of the search; tighter tolerances get more, as the answer depends on them
_CHATTER = 200  # stops in a row that
_NO_PROGRESS = 1e-7  # each gain less than this share of the time to go
_MARGIN = 1e-3  # of the absolute tolerance: a watched root must pass its border by this, to tell it from its start

_SCAN = 64  # times at which a root without a value is looked at,
_SCANS = 5  # in this many ever finer scans, which finds where it gets one to a billionth of the time to go

Stop = tuple[float, dict[int, float]]  # a time, and the border that each root then reaches


class SwitchedTrajectory(Trajectory):
    """Between calls it rests at an instant, with the roots that reach a border there still on it."""

    def __init__(
        self, integrator: Integrator, tolerance: Tolerance, moving: int, state: State, time: float, switches: Switches
    ) -> None:
        super().__init__(integrator, tolerance, moving, state, time)
        self.switches, self.stops = switches, 0
        triggers = np.array([float(not event.fires_at_start) for event in switches.dynamics.events])
        self.logic = Logic(np.zeros(len(switches.all)), triggers)
        self.restart(time, lambda state: state)

    def _instant(self) -> Instant:
        return Instant(self.switches, self.state, self.logic, self.time)

    def _keep(self, instant: Instant) -> None:
        self.state, self.logic = instant.state, instant.logic
        self.steps += tuple(instant.steps)
        self.modes = self.switches.modes(self.logic.levels)

    def restart(self, time: float, change: Change) -> None:
        self.state, self.time, self.steps = change(self.state), time, ()
        instant = self._instant()
        instant.seen[:] = np.nan
        instant.refresh()
        if self.state.tangents is not None:
            # A switch timed for the very start may move later. So it arrives from the side that it would come from.
            arriving = np.flatnonzero(on_border(instant.levels) & self.switches.live & ~self.switches.on_states)
            borders = dict(zip(arriving.tolist(), instant.levels[arriving], strict=True))
            instant.levels[arriving] -= np.sign(instant.speeds()[0][arriving]) / 2 * ~self.switches.floor[arriving]
            instant.arrive({i: border for i, border in borders.items() if instant.levels[i] != border})
        instant.fire()
        self._keep(instant)

    def _timed_stops(self, instant: Instant, end: float) -> dict[int, tuple[float, float]]:
        """By root whose next border follows from the time alone: when it gets there, and that border."""
        switches, speeds = self.switches, instant.speeds()[0]
        below, above = switches.borders(instant.levels)
        ahead = np.where(speeds > 0, above, below)
        with np.errstate(all="ignore"):  # a switch that stands still is never due
            times = self.time + np.maximum((ahead - instant.seen) / speeds, 0.0)
        due = switches.live & switches.linear & (speeds != 0) & (times <= end)
        found = {i: (float(times[i]), float(ahead[i])) for i in np.flatnonzero(due).tolist()}
        for i, root in switches.searched.items():
            first = min((time for time, _ in found.values()), default=end)
            limit = min(end, first + SAME_INSTANT * abs(first))
            open_ended = below[i] < above[i] and np.isfinite(instant.seen[i])
            if open_ended and (reached := root.first_exit(instant.vector, below[i], above[i], limit)):
                found[i] = reached
        return found

    def next_switch(self, end: float) -> float:
        instant = self._instant()
        instant.leave(end)
        return min((time for time, _ in self._timed_stops(instant, end).values()), default=math.inf)

    def _watched_stop(self, instant: Instant, end: float) -> Stop | None:
        switches, watched, vector = self.switches, self.switches.watched, instant.vector
        if not len(watched) or end <= self.time + SAME_INSTANT * abs(self.time):
            return None
        gradients = np.abs(instant.speeds()[1][:, watched])
        margin = SAME_INSTANT * np.where(np.isfinite(vector), np.abs(vector), 0.0) @ gradients
        margin += _MARGIN * self.tolerance.absolute * gradients[: self.moving].sum(axis=0) + np.finfo(float).tiny
        below, above = (border[watched] for border in switches.borders(instant.levels))
        roots = instant.seen[watched]
        windows = np.column_stack([np.fmin(below, roots - margin), np.fmax(above, roots + margin)])
        windows[~np.isfinite(roots)] = -np.inf, np.inf
        start = self.start._replace(state=State(self.state.values, None))
        crossing = self.integrator.first_crossing(start, windows, end, self.tolerance)
        if crossing is None:
            return None
        i, border = int(watched[crossing.root]), (above if crossing.upward else below)[crossing.root]
        if below[crossing.root] == above[crossing.root]:  # it rests on the border, and now leaves it
            border += 0.5 if crossing.upward else -0.5
        return crossing.time, {i: border}

    def _companions(self, instant: Instant, leader: int, border: float) -> dict[int, float]:
        """The watched roots that cross together with `leader`, as far as the solver can tell."""
        speeds, watched = instant.speeds()[0], self.switches.watched
        below, above = self.switches.borders(instant.levels)
        ahead = np.where(speeds > 0, above, below)
        blur = 2 * abs((instant.seen[leader] - border) / speeds[leader]) + SAME_INSTANT * abs(self.time)
        near = (np.abs(ahead - instant.seen) <= blur * np.abs(speeds)) & (below < above) & (border % 1 == 0)
        return {i: float(ahead[i]) for i in watched[near[watched]].tolist() if math.isfinite(blur)}

    def _first_value(self, lacking: Flags, end: float) -> float:
        """When one of these roots, which are 0 / 0 or outside their domain, gets a value; or else `end`."""

        def defined(times: Floats) -> Flags:
            ahead = Trajectory(self.integrator, self.tolerance, self.moving, State(self.state.values, None), self.time)
            ahead.modes = self.modes
            path = zip(ahead.follow(times).values, times, strict=True)
            roots = np.array([self.switches.roots(np.concatenate([v, self.modes, [t]])) for v, t in path])
            return np.asarray(np.isfinite(roots[:, lacking]).any(axis=1))

        low, high = self.time, self.time + (end - self.time) / _SCAN**_SCANS
        if defined(np.array([high]))[0]:
            return high
        high = end
        for _ in range(_SCANS):
            times = np.linspace(low, high, _SCAN + 1)
            if not (found := defined(times[1:])).any():
                break
            first = np.argmax(found)
            low, high = times[first], times[first + 1]
        return float(high)

    def _next_stop(self, instant: Instant, end: float) -> Stop:
        """Leave the present instant, and find the next one."""
        instant.leave(end)
        self._keep(instant)
        timed = self._timed_stops(instant, end + SAME_INSTANT * abs(end))
        time = min((time for time, _ in timed.values()), default=end)
        time = end if time >= end - SAME_INSTANT * abs(end) else time
        if (lacking := self.switches.live & ~np.isfinite(instant.seen)).any():
            time = self._first_value(lacking, time)
        at_once = lacking.any() and time - self.time < 2 * (end - self.time) / _SCAN**_SCANS
        borders: dict[int, float] = {}
        if not at_once and (watched := self._watched_stop(instant, time)):
            time, borders = watched
        return time, borders | {i: at for i, (when, at) in timed.items() if when <= time + SAME_INSTANT * abs(time)}

    def _go(self, times: Floats, end: float, change: Change | None) -> list[State]:
        """The path at those of the times that come before `end`, where the trajectory then rests."""
        parts, stalled = [], 0
        while True:
            last = self.time >= end - SAME_INSTANT * abs(end)
            now = len(times) if last else self._present(times)
            parts.append(self._here(now))
            times = times[now:]
            if last and change is None:
                return parts
            instant = self._instant()
            began, lacking = self.time, ~np.isfinite(instant.seen)
            stop, borders = (end, {}) if last else self._next_stop(instant, end)
            passed = int(times.searchsorted(stop - SAME_INSTANT * abs(stop)))
            parts.append(self._integrate(np.append(times[:passed], stop)).at(slice(-1)))
            times = times[passed:]
            instant = self._instant()
            instant.seen[np.isnan(instant.levels) | lacking] = np.nan
            for i in [i for i in borders if i in self.switches.watched]:
                borders = self._companions(instant, i, borders[i]) | borders
            if change is not None and stop >= end - SAME_INSTANT * abs(end):
                instant.assign(change(instant.state))
                before, change = self._instant().seen, None
                borders = {i: border for i, border in borders.items() if instant.seen[i] == before[i]}
            instant.arrive(borders)
            instant.refresh()
            instant.fire()
            self._keep(instant)
            self.stops += 1
            stalled = stalled + 1 if stop - began < _NO_PROGRESS * (end - began) else 0
            if stalled > _CHATTER:
                raise SolveFailed(f"a state slides along a threshold at time {stop:g}, so its switch flips without end")
            if self.stops > _MOST_STOPS * max(1e-5 / self.tolerance.relative, 1) ** 0.4:
                raise SolveFailed(f"it switches more than {self.stops - 1:,} times")

    def _here(self, count: int) -> State:
        values, tangents = self.state.at(None)
        return State(np.repeat(values, count, axis=0), None if tangents is None else np.repeat(tangents, count, axis=0))

    def follow(self, times: Floats) -> State:
        return joined(self._go(times, float(times[-1]), None))

    def cross(self, times: Floats, border: float, change: Change) -> State:
        return joined(self._go(times, border, change))
