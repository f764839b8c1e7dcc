"""The whole course of an experiment, as polynomials in time.

A solve goes from one instant to the next: a dose, an event, the flip of a switch. Each *leg* between two of them is
smooth, and is cut into panels until every state is a polynomial on each, to a small share of its size there. All
states count, whatever is asked for. So a fast peak shows in the state that feeds it, however long the leg is, and no
derived quantity has a say in the panels of another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats, Ints
from . import panels
from .integrator import SolveFailed, State, Tolerance
from .trajectory import SAME_INSTANT, Step

VALUE, RATE, SLOPES = 0, 1, slice(2, None)  # the columns: a value, its derivative by time, and those by the parameters

_FINEST = 1e-7  # of a state: an error below this is negligible,
_SOLVER_NOISE = 30  # as is one below this many times the solver's tolerance
_TANGENT_ERROR = 1e-3  # likewise for tangents, which are integrated less exactly
_GRADED = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])  # what is fast comes early in a leg
_GRADED_SHORT = np.array([0, 1 / 4, 1])  # for a leg
_SHORT_LEG = 1 / 16  # below this share of the span, as one of many doses is
_MOST_ROUNDS = 12  # of cutting: they pin a kink down to 1e-7 of its leg
_MOST_PANELS = 50_000  # of one leg: some thousands of spikes
_AT_ONCE = 1000  # panels in one integration, which limits the memory


def resolution(tolerance: Tolerance) -> float:
    """The share of a value below which a polynomial's error is negligible."""
    return max(_FINEST, _SOLVER_NOISE * tolerance.relative)


def noise_of(values: Floats, tolerance: Tolerance) -> Floats:
    """How far the solver's values may scatter about a smooth curve. A state that is exactly zero has not moved."""
    return np.asarray(
        _SOLVER_NOISE * np.where(values == 0, 0.0, tolerance.relative * np.abs(values) + tolerance.absolute)
    )


def _by_panel(path: State) -> State:
    values, tangents = path
    shape = len(values) // len(panels.NODES), len(panels.NODES)
    return State(values.reshape(*shape, -1), None if tangents is None else tangents.reshape(shape + tangents.shape[1:]))


class Leg(NamedTuple):
    start: float
    steps: tuple[Step, ...]  # of the instant at which it starts
    sample: Callable[[Floats], State]  # integrates it anew, to increasing times

    def at_nodes(self, edges: Floats) -> State:
        """The path as [panel, node, ...], for panels in order."""
        return _by_panel(self.sample(np.maximum.accumulate(panels.node_times(edges).ravel())))


class Course:
    """Records one solve. It keeps the model's values of the places `kept`, with slopes by all of `theta` or none."""

    def __init__(
        self, kept: Ints, columns: Ints | None, theta: Floats, window: tuple[float, float], tolerance: Tolerance
    ) -> None:
        """`columns` are the parameters that the solve has tangents for. What comes before the window is not kept."""
        self.kept, self.columns, self.theta, self.tolerance = kept, columns, theta, tolerance
        self.begin, self.span = window[0], window[1] - window[0]
        self.width = 2 if columns is None else 2 + len(theta)
        self.legs: list[Leg] = []
        self.last_steps: tuple[Step, ...] = ()  # of the instant at the end
        self.last_state = State(np.empty(0), None)
        self.edges = np.empty((0, 2))  # [panel, left or right], in order
        self.leg_of: Ints = np.empty(0, dtype=int)  # by panel
        self.data = np.empty(0)  # [panel, node, kept value, column]
        self._found: list[tuple[Floats, Ints, Floats]] = []

    def in_columns(self, state: State, places: Ints) -> Floats:
        """[..., value, column] for the model's values of these places. Their rates are left at zero."""
        values = state.values[..., places]
        data = np.zeros((*values.shape, self.width))
        data[..., VALUE] = values
        if state.tangents is not None and self.columns is not None:
            data[..., 2 + self.columns] = state.tangents[..., places].swapaxes(-1, -2)
        return data

    def slopes(self, delay: Floats | None) -> Floats:
        """The derivatives of an instant's time by all parameters, from those along the solve's tangents."""
        found = np.zeros(self.width - 2)
        if delay is not None and self.columns is not None:
            found[self.columns] = delay
        return found

    def _rough(self, path: State, moving: int, is_first: bool) -> Flags:
        """By panel: whether a state is no polynomial on it. A state at rest can start a leg with tangents that move."""
        values = path.values[:, :, :moving]
        sizes = np.abs(values).max(axis=1)
        allowed = resolution(self.tolerance) * sizes + _SOLVER_NOISE * self.tolerance.absolute
        rough = (panels.errors(values) > allowed).any(axis=1)
        if is_first and not rough[0] and path.tangents is not None and self.columns is not None:
            scales = np.abs(self.theta[self.columns])
            changes = path.tangents[0, :, :, :moving].swapaxes(0, 1) * np.where(scales > 0, scales, 1.0)[:, None, None]
            limit = _TANGENT_ERROR * (np.abs(changes).max(axis=1) + _TANGENT_ERROR * sizes[0]) + allowed[0]
            rough[0] = (panels.errors(changes) > limit).any()
        return np.asarray(rough)

    def _keep_smooth(self, edges: Floats, path: State, moving: int, last_round: bool) -> Floats:
        """Keep those of the present leg's panels that are smooth, and return the parts of the others."""
        is_first = edges[0, 0] == self.legs[-1].start
        rough = self._rough(path, moving, is_first) & panels.can_be_cut(edges) & (not last_round)
        smooth = ~rough
        legs = np.full(smooth.sum(), len(self.legs) - 1)
        self._found.append((edges[smooth], legs, self.in_columns(path, self.kept)[smooth]))
        if not rough.any():
            return edges[:0]
        if is_first and rough[0]:
            return np.vstack([panels.parts(edges[:1], _GRADED), panels.parts(edges[1:][rough[1:]], panels.QUARTERS)])
        return panels.parts(edges[rough], panels.QUARTERS)

    def add_leg(
        self, sample: Callable[[Floats], State], start: float, stop: float, steps: tuple[Step, ...], moving: int
    ) -> State:
        """Record a leg, in which the first `moving` values are integrated. Returns the state at its end."""
        if stop <= self.begin + SAME_INSTANT * abs(self.begin):
            return sample(np.array([stop])).at(-1)
        if start < self.begin:
            start, steps = self.begin, ()
        self.legs.append(leg := Leg(start, steps, sample))
        edges = np.array([[start, stop]])
        if moving and panels.can_be_cut(edges)[0]:
            edges = panels.parts(edges, _GRADED_SHORT if stop - start < _SHORT_LEG * self.span else _GRADED)
        times = np.minimum(np.maximum.accumulate(panels.node_times(edges).ravel()), stop)
        path = sample(np.append(times, stop))
        at_nodes = _by_panel(path.at(slice(-1)))
        edges = self._keep_smooth(edges, at_nodes, moving, False)
        for round_ in range(1, _MOST_ROUNDS + 1):
            if not len(edges):
                break
            if len(edges) > _MOST_PANELS:
                raise SolveFailed(f"the states turn too often between {start:g} and {stop:g} to find an area or a peak")
            batches = [edges[i : i + _AT_ONCE] for i in range(0, len(edges), _AT_ONCE)]
            edges = np.vstack([self._keep_smooth(b, leg.at_nodes(b), moving, round_ == _MOST_ROUNDS) for b in batches])
        return path.at(-1)

    def finish(self, state: State, steps: tuple[Step, ...]) -> None:
        self.last_state, self.last_steps = state, steps
        if not self._found:
            raise SolveFailed("the time span is too short to find an area or a peak")
        edges, legs, data = (np.concatenate(part) for part in zip(*self._found, strict=True))
        order = np.flatnonzero(edges[:, 1] > edges[:, 0])  # rounding can leave a part of a short panel no length
        order = order[edges[order, 0].argsort()]
        self.edges, self.leg_of, self.data = edges[order], legs[order], data[order]
        values, halves = self.data[..., VALUE], (self.edges[:, 1] - self.edges[:, 0]) / 2
        self.data[..., RATE] = panels.RATES @ (values - values[:, :1]) / halves[:, None, None]
