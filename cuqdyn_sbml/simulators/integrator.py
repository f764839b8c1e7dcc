"""What a simulator back end does: integrate smooth equations over one stretch of time."""

from collections.abc import Callable
from enum import Enum, IntEnum
from typing import NamedTuple, Protocol

from ..problem.problem import Floats

FORCED_STEPS = 64  # at least, where a rate depends on time: from rest, a solver would step over a pulse
_EASINGS = (1e2, 1e4)  # factors on the final relative tolerance


class SolveFailed(Exception):
    """The model cannot be simulated at these parameters."""


class BackendUnable(Exception):
    """This back end cannot simulate the model at any parameters."""


class Accuracy(Enum):
    """Relative tolerances of the states."""

    SEARCH = 1e-5  # to find the basin
    REFIT = 1e-7  # for refits and profiles
    FINAL = 1e-10  # for the estimate and its Jacobian


class Slopes(IntEnum):
    """How searches and refits get their sensitivities, from the quickest way to the surest."""

    QUICK = 0  # along the steps of the states
    FINE = 1  # likewise, at a tighter tolerance
    CONTROLLED = 2  # with an error control of their own
    DIFFERENCES = 3  # of solves without them; the final solve then does the same


class Tolerance(NamedTuple):
    relative: float
    absolute: float
    try_nonstiff: bool = False
    accuracy: Accuracy = Accuracy.FINAL  # what it is for; at any other, `slopes` says how tangents are found
    slopes: Slopes = Slopes.QUICK
    is_large: bool = False  # then `slopes` holds for the final solve too, as error control would take minutes


def easings(tolerance: Tolerance) -> list[Tolerance]:
    """The tolerances to try in turn. Rounding can put the final one out of reach, so looser ones follow that."""
    if tolerance.accuracy is not Accuracy.FINAL:
        return [tolerance]
    relative, absolute = tolerance.relative, tolerance.absolute
    return [tolerance, *(tolerance._replace(relative=relative * f, absolute=absolute * f**1.5) for f in _EASINGS)]


class State(NamedTuple):
    """The model's values and their tangents [direction, value]; along a path, both with time as the first axis."""

    values: Floats
    tangents: Floats | None

    def at(self, index: int | slice | None) -> "State":
        return State(self.values[index], None if self.tangents is None else self.tangents[index])


class Start(NamedTuple):
    """Where an integration begins. The modes hold throughout."""

    state: State
    modes: Floats
    time: float


class Crossing(NamedTuple):
    """A watched root left its window."""

    time: float
    root: int  # counts through the watched roots
    upward: bool


class Integrator(Protocol):
    """May be called from many threads at once."""

    notes: list[str]  # on each fall-back that it has taken
    has_quick_slopes: bool  # whether `Tolerance.slopes` is worth choosing

    def integrate(self, start: Start, times: Floats, tolerance: Tolerance) -> State:
        """The path of the states alone, without the constants, at times after the start."""

    def first_crossing(self, start: Start, windows: Floats, end: float, tolerance: Tolerance) -> Crossing | None:
        """When a watched root first leaves its window [root, low or high], if one does before `end`."""

    def tune(self, solve: Callable[[bool], object]) -> bool:
        """Learn from a typical solve, by the non-stiff method or the stiff. Returns whether the first is quicker."""
