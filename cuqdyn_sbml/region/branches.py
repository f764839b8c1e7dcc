"""What an explorer has found: its vectors, sorted into branches, and how far each branch reaches. Nothing here solves.

A *branch* is a connected part of the region, around an optimum of its own. Each has an `Envelope`, which stands for it.
"""

import copy

import numpy as np

from ..problem.problem import Floats, Ints
from .envelope import HOLDER, Envelope
from .region import Region


class Branches:
    """`region` may also hold vectors above the threshold, as from an exploration at a higher one."""

    def __init__(self, region: Region, best: float, threshold: float) -> None:
        self.region, self._best, self._threshold = region, best, threshold
        self.envelopes: list[Envelope] = []  # the best fit's first

    def copy(self) -> "Branches":
        other = copy.copy(self)
        other.envelopes = [envelope.copy() for envelope in self.envelopes]
        return other

    @property
    def edges(self) -> Floats:
        """By side and target, over all branches."""
        return np.asarray(np.max([envelope.edges for envelope in self.envelopes], axis=0))

    def covered(self, envelope: Envelope) -> Floats:
        """By side and target: how far other branches carry this one's band on without a gap."""
        covered = np.full(envelope.edges.shape, -np.inf)
        for other in self.envelopes:
            if other is not envelope:
                covered = np.where(envelope.edges + other.edges[::-1] >= 0, np.maximum(covered, other.edges), covered)
        return covered

    def members(self, envelope: Envelope) -> Ints:
        """The vectors of a branch that are within the threshold."""
        inside = self.region.within(self._best, self._threshold)
        return inside[self.region.branches[inside] == self.region.branches[envelope.optimum]]

    def members_by_branch(self) -> dict[int, Ints]:
        """The same by the number of each branch, whether or not it has an envelope yet."""
        inside = self.region.within(self._best, self._threshold)
        numbers = self.region.branches[inside]
        return {number: inside[numbers == number] for number in np.unique(numbers).tolist()}

    def holders(self, envelope: Envelope, targets: Ints) -> Floats:
        """The vectors that hold the records of these targets."""
        return self.region.x[np.unique(envelope.vectors[HOLDER][:, targets])]

    def nearest(self, x: Floats) -> Envelope:
        """The branch whose optimum is nearest."""
        return min(self.envelopes, key=lambda e: float(np.linalg.norm(self.region.x[e.optimum] - x)))

    def keep(self, x: Floats, costs: Floats, envelope: Envelope | None, finder: int) -> int:
        """Add vectors to a branch, or with None to a new one. Returns the index of the last."""
        numbers = self.region.branches
        number = numbers.max(initial=-1) + 1 if envelope is None else numbers[envelope.optimum]
        self.region = self.region.extended(x, costs, int(number), finder)
        return len(self.region.x) - 1

    def assign(self, vectors: Ints | list[int], envelope: Envelope) -> None:
        """Move vectors into a branch."""
        numbers = self.region.branches.copy()
        numbers[vectors] = numbers[envelope.optimum]
        self.region = self.region._replace(branches=numbers)

    def merge(self) -> None:
        """Branches whose intervals overlap in every parameter are taken to be one."""
        for i in reversed(range(1, len(self.envelopes))):
            later = self.envelopes[i]
            if home := next((e for e in self.envelopes[:i] if e.meets(later.box())), None):
                home.absorb(self.envelopes.pop(i))
                later.absorbed_by = home
                self.assign(np.flatnonzero(self.region.branches == self.region.branches[later.optimum]), home)

    def unite(self, other: "Branches") -> Ints:
        """Take over the other's vectors and envelopes. Returns the index here of each of its vectors."""
        known = {x.tobytes(): i for i, x in enumerate(self.region.x)}
        places = np.array([known.get(x.tobytes(), -1) for x in other.region.x])
        is_new = places < 0
        places[is_new] = len(self.region.x) + np.arange(is_new.sum())
        renumbered = other.region._replace(branches=other.region.branches + self.region.branches.max() + 1)
        self.region = self.region.joined(Region(*(column[is_new] for column in renumbered)))
        for envelope in other.envelopes:
            members = np.flatnonzero(self.region.branches == renumbered.branches[envelope.optimum])
            envelope.vectors, envelope.optimum = places[envelope.vectors], int(places[envelope.optimum])
            self.assign(members, envelope)
            self.envelopes.append(envelope)
        self.merge()
        return places
