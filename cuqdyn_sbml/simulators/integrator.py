"""What a simulator back end does: integrate the equations over one stretch of time."""

from enum import Enum
from typing import NamedTuple, Protocol

from ..problems.problem import Floats

FORCED_STEPS = 64  # at least, where a rate depends on time: from rest, a solver would step over a pulse


class SolveFailed(Exception):
    """The model cannot be simulated at these parameters."""


class Accuracy(Enum):
    """Relative tolerances of the states."""

    SEARCH = 1e-5  # to find the basin
    REFIT = 1e-7  # for refits and profiles
    FINAL = 1e-10  # for the estimate and its Jacobian


class Tolerance(NamedTuple):
    relative: float
    absolute: float
    try_nonstiff: bool = False


class Stretch(NamedTuple):
    """States at the output times, as [time, state], and their tangents, as [time, direction, state]."""

    states: Floats
    tangents: Floats | None


class Integrator(Protocol):
    """May be called from many threads at once. No event fires at the start."""

    def integrate(
        self, values: Floats, tangents: Floats | None, start: float, times: Floats, tolerance: Tolerance
    ) -> Stretch:
        """Integrate from `values` (states, then constants), and carry along `tangents` [direction, value]."""

    def prefers_nonstiff(self, values: Floats, start: float, times: Floats, tolerance: Tolerance) -> bool:
        """Whether a method for non-stiff equations does this solve with less work."""
