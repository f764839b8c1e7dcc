"""One solve on its way through time, for a model without jumps."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..problem.problem import Floats
from .integrator import Integrator, Start, State, Tolerance

Change: TypeAlias = Callable[[State], State]  # what a new period does to the values

SAME_INSTANT = 1e-12  # times that differ by less than this share differ only by rounding


class Step(NamedTuple):
    """One thing that happens at an instant: a change of conditions, an event, or the flip of a switch."""

    before: Floats  # the model's values
    after: Floats
    delay: Floats | None  # the derivatives of its time along the tangents; None if the time is fixed


class Recorder(Protocol):
    """Is handed each smooth leg of a solve that asks for its last time alone."""

    def add_leg(
        self, sample: Callable[[Floats], State], start: float, stop: float, steps: tuple[Step, ...], moving: int
    ) -> State:
        """The state at `stop`. `sample` gives the path at any times of the leg, and `steps` led to its start."""

    def finish(self, state: State, steps: tuple[Step, ...]) -> None:
        """Take the last state, and the steps that led to it since the last leg."""


def _present(now: float, times: Floats) -> int:
    """How many of these increasing times are now."""
    return int(times.searchsorted(now + SAME_INSTANT * abs(now), "right"))


def _path(integrator: Integrator, tolerance: Tolerance, moving: int, start: Start, times: Floats) -> State:
    values = start.state.values[None].repeat(len(times), 0)
    tangents = None if start.state.tangents is None else start.state.tangents[None].repeat(len(times), 0)
    skip = _present(start.time, times)
    if moving and len(times) > skip:
        path = integrator.integrate(start, times[skip:], tolerance)
        values[skip:, :moving] = path.values
        if tangents is not None:
            tangents[skip:, :, :moving] = path.tangents
    return State(values, tangents)


class Trajectory:
    """Its arrays are replaced and never written to, so a shallow copy can go its own way."""

    def __init__(self, integrator: Integrator, tolerance: Tolerance, moving: int, state: State, time: float) -> None:
        """The first `moving` values are integrated."""
        self.integrator, self.tolerance, self.moving = integrator, tolerance, moving
        self.state, self.time = state, time
        self.modes = np.empty(0)
        self.steps: tuple[Step, ...] = ()  # of the present instant
        self.recorder: Recorder | None = None

    @property
    def start(self) -> Start:
        return Start(self.state, self.modes, self.time)

    def _present(self, times: Floats) -> int:
        return _present(self.time, times)

    def _integrate(self, times: Floats) -> State:
        """Go to the last of these times with the modes as they are."""
        sample = functools.partial(_path, self.integrator, self.tolerance, self.moving, self.start)
        stop = float(times[-1])
        goes_on = stop > self.time + SAME_INSTANT * abs(self.time)
        if self.recorder is not None and goes_on:
            found = self.recorder.add_leg(sample, self.time, stop, self.steps, self.moving).at(None)
        else:
            found = sample(times)
        self.state, self.time = found.at(-1), stop
        if goes_on:
            self.steps = ()
        return found

    def follow(self, times: Floats) -> State:
        """The path at increasing times, from the present one on."""
        return self._integrate(times)

    def cross(self, times: Floats, border: float, change: Change) -> State:
        """The path at times before the border of a period. There, the change comes before all else."""
        path = self.follow(np.append(times, border))
        before, self.state = self.state.values, change(self.state)
        self.steps += (Step(before, self.state.values, None),)
        return path.at(slice(-1))

    def restart(self, time: float, change: Change) -> None:
        """Set the clock, as after a pre-equilibration."""
        self.state, self.time, self.steps = change(self.state), time, ()

    def next_switch(self, end: float) -> float:
        """When time alone next changes the equations; infinite if it does not before `end`."""
        return math.inf


def joined(parts: list[State]) -> State:
    if len(parts) == 1:
        return parts[0]
    values, tangents = zip(*parts, strict=True)
    return State(np.concatenate(values), None if tangents[0] is None else np.concatenate(tangents))
