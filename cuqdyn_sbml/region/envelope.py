"""The records of one branch, which pushes promise to widen them most, and when no more are worth making.

A target's *record* is the furthest value that any vector has given it. It can be pushed on from the vector that *holds*
the record, or from the best *rival*: another vector that promises to pass it, and may lead to another local extreme.

Promises come from a quadratic model, which often promises too much. So each quantity and side keeps track of the share
of its promises that came true, its *yield*. That begins as the mean of all pushes from that kind of start, and moves
half way to what each push of its own brings.

An edge's *shortfall* estimates how much further it could go, as a share of the band's width:

    shortfall = yield * max(mean promise, largest promise / 8),

over the quantity's targets, which for a curve are its times. The second term keeps one short stretch of a long curve
from being averaged away. An edge gets no more pushes once its shortfall is within the explorer's tolerance, from
holders and from rivals.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats
from .survey import Survey
from .targets import Targets

HOLDER, RIVAL = 0, 1
_LARGEST = 8  # a single target may lack this many times the tolerance


def by_quantity(targets: Targets, shares: Floats) -> Floats:
    """From shares by target, on the last axis: their mean, or a part of the largest if that is more."""
    mean = np.add.reduceat(shares, targets.starts, axis=-1) / targets.counts
    return np.asarray(np.maximum(mean, np.maximum.reduceat(shares, targets.starts, axis=-1) / _LARGEST))


class PushCandidate(NamedTuple):
    worth: float  # the expected gain in its quantity's mean width, from all targets that share its start
    kind: int
    vector: int
    side: int
    target: int
    promise: float

    @classmethod
    def at(cls, vector: int, side: int, target: int) -> "PushCandidate":
        """A push that no promise asks for."""
        return cls(0.0, HOLDER, int(vector), int(side), int(target), 0.0)


class Envelope:
    """Arrays are by side and target; `vectors` and `reach` also by the kind of start, first."""

    def __init__(self, targets: Targets, optimum: int) -> None:
        self.targets, self.optimum = targets, optimum
        self.edges = np.full((2, targets.size), -np.inf)
        self.reach = np.full((2, 2, targets.size), -np.inf)
        self.vectors = np.full((2, 2, targets.size), optimum)
        self.yields = np.full((2, 2, len(targets.starts)), np.nan)
        self.came_true, self.pushes = np.ones((2, 2))  # by kind, as if one push had kept its promise
        self.quantity = np.repeat(np.arange(len(targets.starts)), targets.counts)
        self.absorbed_by: Envelope | None = None

    @property
    def heir(self) -> "Envelope":
        """Itself, unless it has been merged into another."""
        return self if self.absorbed_by is None else self.absorbed_by.heir

    def copy(self) -> "Envelope":
        return copy.deepcopy(self, {id(self.targets): self.targets})

    def add(self, vector: int, found: Survey) -> None:
        edges, reach, vectors = self.edges.ravel(), self.reach.reshape(2, -1), self.vectors.reshape(2, -1)
        ahead = found.value + found.promise
        record = found.value > edges[found.places]
        rival = ~record & (ahead > reach[RIVAL, found.places])
        edges[found.places[record]] = found.value[record]
        for kind, own in ((HOLDER, record), (RIVAL, rival)):
            reach[kind, found.places[own]], vectors[kind, found.places[own]] = ahead[own], vector

    def absorb(self, other: "Envelope") -> None:
        for kind, further in ((HOLDER, other.edges > self.edges), (RIVAL, other.reach[RIVAL] > self.reach[RIVAL])):
            self.reach[kind][further] = other.reach[kind][further]
            self.vectors[kind][further] = other.vectors[kind][further]
        self.edges = np.maximum(self.edges, other.edges)

    def box(self) -> Floats:
        return self.edges[:, : self.targets.parameters]

    def meets(self, box: Floats) -> bool:
        """Whether the intervals of all parameters overlap those of a box [side, parameter]."""
        return bool((self.box() + box[::-1] >= 0).all())

    def close(self, side: int, target: int) -> None:
        self.reach[HOLDER, side, target] = -np.inf

    def settle(self, tried: PushCandidate, gain: float) -> None:
        """Learn from a push how far promises come true, and drop its own."""
        kind, side, quantity = tried.kind, tried.side, self.quantity[tried.target]
        came_true = min(max(gain, 0.0) / tried.promise, 1.0)
        self.yields[kind, side, quantity] = (self._yields()[kind, side, quantity] + came_true) / 2
        self.came_true[kind] += came_true
        self.pushes[kind] += 1
        if self.vectors[kind, side, tried.target] == tried.vector:
            self.reach[kind, side, tried.target] = -np.inf

    def _yields(self) -> Floats:
        return np.where(np.isnan(self.yields), (self.came_true / self.pushes)[:, None, None], self.yields)

    def _shares(self, covered: Floats) -> tuple[Floats, Floats]:
        """Each promise, and that as a share of the band. What other branches cover already is no gain."""
        gains = np.where(
            (self.reach > np.maximum(covered, self.edges)) & (self.edges > -np.inf), self.reach - self.edges, 0.0
        )
        return gains, np.where(gains > 0, gains / (self.targets.scales(self.edges) + gains), 0.0)

    def shortfalls(self, covered: Floats) -> Floats:
        """By kind, side and quantity."""
        return self._shortfalls(self._shares(covered)[1])

    def _shortfalls(self, shares: Floats) -> Floats:
        return np.asarray(self._yields() * by_quantity(self.targets, shares))

    def candidates(
        self, wanted: Flags, tolerance: float, covered: Floats, busy: Sequence[int], most: int
    ) -> list[PushCandidate]:
        """The best push from each of the most promising starts, for the `wanted` quantities that are not finished."""
        gains, shares = self._shares(covered)
        short = (self._shortfalls(shares) > tolerance) & wanted
        is_free = np.ones(max(self.vectors.max(), *busy, 0) + 1, dtype=bool)
        is_free[list(busy)] = False
        kind, side, target = np.nonzero(short[:, :, self.quantity] & (shares > tolerance) & is_free[self.vectors])
        quantity, share, vector = self.quantity[target], shares[kind, side, target], self.vectors[kind, side, target]
        # Targets that share a start, quantity, side and kind are a group, led by the one with the largest share.
        key = ((vector * len(wanted) + quantity) * 2 + side) * 2 + kind
        order = np.lexsort((-share, key))
        first = np.flatnonzero(np.diff(key[order], prepend=-1))
        if not len(first):
            return []
        expected = share * self._yields()[kind, side, quantity] / self.targets.counts[quantity]
        worth, leaders = np.add.reduceat(expected[order], first), order[first]
        ranked = np.argsort(-worth, kind="stable")
        best_of_each_start = np.unique(vector[leaders[ranked]], return_index=True)[1]
        ranked = ranked[np.sort(best_of_each_start)][:most]
        return [
            PushCandidate(
                float(w),
                int(kind[i]),
                int(vector[i]),
                int(side[i]),
                int(target[i]),
                float(gains[kind[i], side[i], target[i]]),
            )
            for w, i in zip(worth[ranked], leaders[ranked], strict=True)
        ]
