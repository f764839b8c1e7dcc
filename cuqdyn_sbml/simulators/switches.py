"""The switches of a model: which of them matter, and how the time of each is found."""

import math
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from ..problem.formulas import TIME, Expr, as_value, names_in, number, symbol
from ..problem.model import Model, Switch, clocks
from ..problem.problem import Flags, Floats
from .functions import VectorFunction, derivative
from .time_roots import TimeRoot, can_enclose
from .trajectory import SAME_INSTANT

_NO_VALUE = 2.0  # the mode of a comparison whose root is NaN
_REMEMBERED = 64  # vectors: an instant asks about each several times, and threads have instants of their own


def _landmarks(model: Model) -> list[Switch]:
    """A smooth pulse or step is written around some t - T. Stopping at T keeps the solver from stepping over it."""
    rates, ticking = model.dynamics.rates, clocks(model.dynamics.rates)
    times = [TIME, *map(symbol, sorted(ticking))]
    sums = {e for rate in rates.values() if rate.has(*times) for e in rate.atoms(sp.Add) if e.has(*times)}
    inputs = [e for e in sums if not names_in([e]) & (model.dynamics.moving - ticking)]
    lines = [e for e in inputs if not any(derivative(e, time).has(*times) for time in times)]
    return [Switch(f"<landmark {i}>", e, False) for i, e in enumerate(sorted(lines, key=sp.default_sort_key))]


class Switches:
    """A model's switches and events as functions of the vector (values, modes, time).

    A switch is `live` if a rate or an event depends on it. The next time of a live one is found in one of three ways:
    in closed form where its root is `linear` in time; by a search where the root is otherwise a function of time
    alone; and else it is `watched` by the back end, as that integrates.
    """

    def __init__(self, model: Model) -> None:
        dynamics = self.dynamics = model.dynamics
        landmarks = _landmarks(model)
        self.all = switches = [*dynamics.switches, *landmarks]
        self.size = len(model.values)
        names = [*model.values, *(switch.mode for switch in switches)]
        self.position = {symbol(name): i for i, name in enumerate(names)} | {TIME: len(names)}
        self._modes = [symbol(switch.mode) for switch in switches]
        self.floor = np.array([switch.floor for switch in switches], dtype=bool)
        of_events = [e for x in dynamics.events for e in (x.trigger, x.priority, *x.assignments.values())]
        needed = names_in(e for e in (*dynamics.rates.values(), *of_events) if e is not None)
        needed |= {landmark.mode for landmark in landmarks}
        for switch in reversed(switches):
            if switch.mode in needed:
                needed |= names_in([switch.root])
        self.live = np.array([switch.mode in needed for switch in switches], dtype=bool)
        self.on_states = np.array([bool(names_in([s.root]) & dynamics.moving) for s in switches], dtype=bool)
        self.linear = np.array([self._is_linear(switch.root) for switch in switches], dtype=bool)
        curved = np.flatnonzero(self.live & ~self.linear).tolist()
        self._searched = [i for i in curved if not self.on_states[i] and can_enclose(switches[i].root)]
        self.watched = np.array([i for i in curved if i not in self._searched], dtype=int)
        self.reads = names_in(switch.root for switch in switches) & set(model.values)
        self.read = np.array([i for i, name in enumerate(model.values) if name in self.reads], dtype=int)
        self.read_by_event = [
            [i for i, mode in enumerate(self._modes) if event.trigger.has(mode)] for event in dynamics.events
        ]
        self._read_states = bool(self.on_states.any())
        self._roots_at = lru_cache(_REMEMBERED)(lambda key: _shared(self.roots(np.frombuffer(key))))
        self._speeds_at = lru_cache(_REMEMBERED)(lambda key: self._speeds(np.frombuffer(key)))
        self._modes_at = lru_cache(_REMEMBERED)(lambda key: _shared(self._modes_of(np.frombuffer(key))))
        self._borders_at = lru_cache(_REMEMBERED)(lambda key: self._borders(np.frombuffer(key)))

    def _is_linear(self, root: Expr) -> bool:
        """Also if it reads a state that grows at a constant rate, as a clock does."""
        rates, moving = self.dynamics.rates, self.dynamics.moving
        states = sorted(names_in([root]) & moving)
        parts = [*(rates[name] for name in states), *(derivative(root, s) for s in (TIME, *map(symbol, states)))]
        return not (names_in(parts) & moving or any(part.has(TIME) for part in parts))

    @cached_property
    def roots(self) -> VectorFunction:
        return VectorFunction([switch.root for switch in self.all], self.position, fixed=self._modes)

    @cached_property
    def rates(self) -> VectorFunction:
        return VectorFunction(list(self.dynamics.rates.values()), self.position, differentiate=False)

    @cached_property
    def triggers(self) -> VectorFunction:
        """Each event's trigger as 0 or 1, and then each one's priority."""
        events = self.dynamics.events
        priorities = [number(-math.inf) if event.priority is None else event.priority for event in events]
        return VectorFunction([*(as_value(e.trigger) for e in events), *priorities], self.position, differentiate=False)

    @cached_property
    def effects(self) -> list[tuple[list[int], VectorFunction]]:
        """By event: the values that it sets, and to what."""
        return [
            (
                [self.position[symbol(name)] for name in event.assignments],
                VectorFunction(list(event.assignments.values()), self.position, fixed=self._modes),
            )
            for event in self.dynamics.events
        ]

    @cached_property
    def dilutions(self) -> list[tuple[list[int], VectorFunction]]:
        """By event: the concentrations whose volume it changes, and the logarithms of those volumes."""
        return [
            (
                [self.position[symbol(name)] for name in event.diluted],
                VectorFunction([sp.log(v) for v in event.diluted.values()], self.position, fixed=self._modes),
            )
            for event in self.dynamics.events
        ]

    @cached_property
    def searched(self) -> dict[int, TimeRoot]:
        return {i: TimeRoot(self.all[i].root, self.position) for i in self._searched}

    def roots_at(self, vector: Floats) -> Floats:
        return self._roots_at(vector.tobytes())

    def modes(self, levels: Floats) -> Floats:
        return self._modes_at(levels.tobytes())

    def _modes_of(self, levels: Floats) -> Floats:
        return np.where(self.floor, np.floor(levels), np.where(np.isnan(levels), _NO_VALUE, np.sign(levels)))

    def levels(self, roots: Floats, slack: Floats) -> Floats:
        """Where each root is: on a border, within the slack, which is a whole number; or half way between two.

        The borders of a floor are the whole numbers, and a sign has the one border 0. A root that has no value has the
        level NaN, with which every comparison is false.
        """
        nearest = np.where(self.floor, np.round(roots), 0.0)
        near = np.abs(roots - nearest) <= slack + SAME_INSTANT * np.abs(nearest)
        return nearest + 0.5 * np.sign(roots - nearest) * ~near

    def borders(self, levels: Floats) -> tuple[Floats, Floats]:
        """The border below each level and the one above."""
        return self._borders_at(levels.tobytes())

    def _borders(self, levels: Floats) -> tuple[Floats, Floats]:
        below, above = np.floor(levels), np.ceil(levels)
        below, above = (
            np.where(self.floor | (below == 0), below, -np.inf),
            np.where(self.floor | (above == 0), above, np.inf),
        )
        return _shared(below), _shared(above)

    def speeds(self, vector: Floats) -> tuple[Floats, Floats]:
        """The rate of change of each root, and the roots' Jacobian."""
        return self._speeds_at(vector.tobytes())

    def _speeds(self, vector: Floats) -> tuple[Floats, Floats]:
        gradients = _shared(self.roots.jacobian(vector))
        if not self._read_states:
            return gradients[-1], gradients
        rates = self.rates(vector)
        rates = rates if math.isfinite(rates.sum()) else np.nan_to_num(rates)
        return _shared(gradients[-1] + rates @ gradients[: len(rates)]), gradients


def _shared(array: Floats) -> Floats:
    """What is remembered must not be changed by those who ask for it."""
    array.flags.writeable = False
    return array


def on_border(levels: Floats) -> Flags:
    return np.asarray(levels % 1 == 0)
