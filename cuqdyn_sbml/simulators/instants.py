"""What happens at an instant at which switches flip and events fire.

A root that crosses a border is first *on* it, and then *past* it. A measurement sees the state in between. So
`time >= 4` has happened for a sample at 4, `time > 4` has not, and `time == 4` is true once.

Sensitivities. If the instant t moves with the parameters by dt, a value that is carried along with it has the
tangent T = S + f dt, where S is the tangent at a fixed time and f the rate. A root g stays on its border if

    g_x T + g_t dt = 0,

which gives dt. An assignment x <- h(x, t) makes T <- h_x T + h_t dt, and a flip of a mode changes f but not T.
Each switch has its own dt, so the tangents are carried from one dt to the next, and at the end back to dt = 0.
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from .functions import finite
from .integrator import SolveFailed, State
from .switches import Switches, on_border
from .trajectory import SAME_INSTANT, Step

_LONGEST_CASCADE = 10_000  # events at one instant
_LOOK_AHEAD = 1e-6  # of the time to go: shows where a root heads that starts with no speed


class Logic(NamedTuple):
    """The discrete part of a trajectory's state."""

    levels: Floats  # by switch: see Switches.levels
    triggers: Floats  # by event, 0 or 1
    ties: int = 0  # between priorities, broken so far


class _Fired(NamedTuple):
    """An event that waits its turn, with the instant as it was when the trigger turned true."""

    vector: Floats
    tangents: Floats | None
    delay: Floats


class Instant:
    def __init__(self, switches: Switches, state: State, logic: Logic, time: float) -> None:
        self.switches, self.time = switches, time
        self.values, self.tangents = state
        self.levels, self.triggers, self.ties = logic.levels.copy(), logic.triggers, logic.ties
        self.delay = np.zeros(0 if self.tangents is None else len(self.tangents))  # the dt of `tangents`
        self.moved: dict[int, Floats] = {}  # the dt of each switch that flipped since the triggers were last read
        self.steps: list[Step] = []  # all that has happened, in order
        # The value of each root when its level was decided. Rounding must not decide a level anew.
        self.seen = np.where(switches.live, switches.roots_at(self.vector), np.nan)

    @property
    def vector(self) -> Floats:
        return np.concatenate([self.values, self.switches.modes(self.levels), [self.time]])

    @property
    def logic(self) -> Logic:
        return Logic(self.levels.copy(), self.triggers, self.ties)

    @property
    def state(self) -> State:
        return State(self.values, self._carried(0 * self.delay))

    def _carried(self, delay: Floats) -> Floats | None:
        if self.tangents is None or (delay == self.delay).all():
            return self.tangents
        rates, tangents = finite(self.switches.rates(self.vector)), self.tangents.copy()
        tangents[:, : len(rates)] += np.outer(delay - self.delay, rates)
        return tangents

    def _carry(self, delay: Floats) -> None:
        self.tangents, self.delay = self._carried(delay), delay

    def speeds(self) -> tuple[Floats, Floats]:
        """The roots' rates of change, and their Jacobian."""
        return self.switches.speeds(self.vector)

    def refresh(self) -> None:
        """Decide the level of each root whose value has changed."""
        switches = self.switches
        for _ in range(len(self.levels)):  # a root may read the modes of others
            roots = switches.roots_at(self.vector)
            changed = (roots != self.seen) & ~(np.isnan(roots) & np.isnan(self.levels))
            if not changed.any():
                return
            slack = SAME_INSTANT * abs(self.time) * np.abs(self.speeds()[0])
            levels = np.where(changed, switches.levels(roots, np.fmax(slack, 0.0)), self.levels)
            self.moved |= dict.fromkeys(np.flatnonzero(changed & (levels != self.levels)).tolist(), self.delay)
            self.levels, self.seen = levels, roots.copy()

    def flip(self, i: int, level: float) -> None:
        """Move a root onto its border or off it, at the time that this root gives."""
        if self.tangents is not None:
            speeds, gradients = self.speeds()
            drift = self.tangents @ gradients[: self.switches.size, i] + gradients[-1, i] * self.delay
            if speeds[i] and drift.any():
                self._carry(self.delay - drift / speeds[i])
        self.levels[i], self.moved[i] = level, self.delay
        self.steps.append(Step(self.values, self.values, self.delay))
        self.refresh()

    def arrive(self, borders: dict[int, float]) -> None:
        """Put these roots on these borders, unless the flip of an earlier one has moved them."""
        before = self.seen
        for i in sorted(borders):
            if self.seen[i] == before[i]:
                self.flip(i, borders[i])

    def assign(self, state: State) -> None:
        """Take the values of a new period."""
        self.steps.append(Step(self.values, state.values, None))
        self.values, self.tangents = state
        self.delay = 0 * self.delay
        self.refresh()

    def _next_event(self, waiting: list[int], priorities: Floats) -> int:
        """SBML wants a tie between stated priorities broken at random. Here the same solve draws the same."""
        tied = [i for i in waiting if priorities[i] == priorities[waiting].max()] or waiting
        if len(tied) == 1 or priorities[tied[0]] == -np.inf:
            return tied[0]
        self.ties += 1
        return tied[np.random.default_rng(self.ties).integers(len(tied))]

    def fire(self) -> None:
        """Run the events whose triggers have turned true, and those that they set off."""
        switches, events = self.switches, self.switches.dynamics.events
        if not events:
            return
        queue: list[tuple[int, _Fired]] = []
        for _ in range(_LONGEST_CASCADE):
            now, priorities = switches.triggers(self.vector).reshape(2, -1)
            for i in np.flatnonzero(now > self.triggers).tolist():
                delay = next((self.moved[k] for k in switches.read_by_event[i] if k in self.moved), self.delay)
                queue.append((i, _Fired(self.vector, self._carried(delay), delay)))
            self.triggers, self.moved = now, {}
            queue = [(i, fired) for i, fired in queue if now[i] or events[i].persistent]
            if not queue:
                return
            waiting = [i for i, _ in queue]
            i, fired = queue.pop(waiting.index(self._next_event(waiting, priorities)))
            self._carry(fired.delay)
            if not events[i].values_from_trigger_time:
                fired = _Fired(self.vector, self.tangents, self.delay)
            self._execute(i, fired)
        raise SolveFailed("events set each other off without end")

    def _execute(self, event: int, source: _Fired) -> None:
        targets, effect = self.switches.effects[event]
        before = self.values
        self._dilute(event, 1)
        self.values = self.values.copy()
        self.values[targets] = effect(source.vector)
        if np.isnan(self.values[targets]).any():
            raise SolveFailed("an event sets a value that is not a number")
        if self.tangents is not None and source.tangents is not None:
            jacobian, self.tangents = effect.jacobian(source.vector), self.tangents.copy()
            self.tangents[:, targets] = source.tangents @ jacobian[: len(self.values)]
            self.tangents[:, targets] += np.outer(source.delay, jacobian[-1])
        self._dilute(event, -1)
        self.steps.append(Step(before, self.values, self.delay))
        self.refresh()

    def _dilute(self, event: int, power: int) -> None:
        """Multiply concentrations by this power of their present volumes: to amounts before an event, and back."""
        species, log_volumes = self.switches.dilutions[event]
        if not species:
            return
        vector, self.values = self.vector, self.values.copy()
        factors = np.exp(power * log_volumes(vector))
        self.values[species] *= factors
        if self.tangents is not None:
            jacobian, self.tangents = log_volumes.jacobian(vector), self.tangents.copy()
            growth = self.tangents @ jacobian[: len(self.values)] + np.outer(self.delay, jacobian[-1])
            self.tangents[:, species] = self.tangents[:, species] * factors + power * growth * self.values[species]

    def _heading(self, end: float) -> tuple[int, float] | None:
        """A root on its border that is about to leave it, and which way. Time decides before the states do."""
        switches = self.switches
        resting = np.flatnonzero(on_border(self.levels) & switches.live)
        if not len(resting):
            return None
        speeds = self.speeds()[0]
        for i in sorted(resting.tolist(), key=switches.on_states.__getitem__):
            speed = speeds[i]
            if not speed and i in switches.searched:
                soon = self.time + _LOOK_AHEAD * (end - self.time)
                speed = switches.searched[i].value(self.vector, soon) - self.seen[i]
            if abs(speed) > 0:
                return i, float(np.sign(speed))
        return None

    def leave(self, end: float) -> None:
        """Take the roots off their borders, as time goes on towards `end`."""
        for _ in range(_LONGEST_CASCADE):
            if not (heading := self._heading(end)):
                return
            for _ in range(_LONGEST_CASCADE):
                self.flip(heading[0], self.levels[heading[0]] + heading[1] / 2)
                if not (heading := self._heading(end)):
                    break
            self.fire()
        raise SolveFailed("events set each other off without end")
