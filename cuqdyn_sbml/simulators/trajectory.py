"""One solve on its way through time, for a model without jumps."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..problem.problem import Floats
from .integrator import Integrator, Start, State, Tolerance

Change: TypeAlias = Callable[[State], State]  # what a new period does to the values

SAME_INSTANT = 1e-12  # times that differ by less than this share differ only by rounding


class Trajectory:
    """Its arrays are replaced and never written to, so a shallow copy can go its own way."""

    def __init__(self, integrator: Integrator, tolerance: Tolerance, moving: int, state: State, time: float) -> None:
        """The first `moving` values are integrated."""
        self.integrator, self.tolerance, self.moving = integrator, tolerance, moving
        self.state, self.time = state, time
        self.modes = np.empty(0)

    @property
    def start(self) -> Start:
        return Start(self.state, self.modes, self.time)

    def _present(self, times: Floats) -> int:
        """How many of these increasing times are now."""
        return int(times.searchsorted(self.time + SAME_INSTANT * abs(self.time), "right"))

    def _integrate(self, times: Floats) -> State:
        """Go to the last of these times with the modes as they are."""
        values = self.state.values[None].repeat(len(times), 0)
        tangents = None if self.state.tangents is None else self.state.tangents[None].repeat(len(times), 0)
        skip = self._present(times)
        if self.moving and len(times) > skip:
            path = self.integrator.integrate(self.start, times[skip:], self.tolerance)
            values[skip:, : self.moving] = path.values
            if tangents is not None:
                tangents[skip:, :, : self.moving] = path.tangents
        found = State(values, tangents)
        self.state, self.time = found.at(-1), float(times[-1])
        return found

    def follow(self, times: Floats) -> State:
        """The path at increasing times, from the present one on."""
        return self._integrate(times)

    def cross(self, times: Floats, border: float, change: Change) -> State:
        """The path at times before the border of a period. There, the change comes before all else."""
        path = self.follow(np.append(times, border))
        self.state = change(self.state)
        return path.at(slice(-1))

    def restart(self, time: float, change: Change) -> None:
        """Set the clock, as after a pre-equilibration."""
        self.state, self.time = change(self.state), time

    def next_switch(self, end: float) -> float:
        """When time alone next changes the equations; infinite if it does not before `end`."""
        return math.inf


def joined(parts: list[State]) -> State:
    if len(parts) == 1:
        return parts[0]
    values, tangents = zip(*parts, strict=True)
    return State(np.concatenate(values), None if tangents[0] is None else np.concatenate(tangents))
