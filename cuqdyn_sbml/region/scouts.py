"""Scouts: pushes that look for parts of the region to which no promise leads.

A push climbs to the nearest extreme. Where parameters are loose, the region has many, in far corners. Those show first
in the parameters, whose slopes never vanish. So a round of scouts tries the edges of the parameters' intervals that are
not at a bound, each in one of three ways, and pushes on from where that gets back into the region:

- *leap* beyond the edge and refit the other parameters, from the vector that holds it,
- or from a random vector of the region;
- *overshoot*: push it to several times the threshold, and refit.

Each way alone finds corners that the others miss, on one or another of the problems of tests/benchmarks/core.py.
Further scouts push the targets in which the explorer lags behind the other, from random vectors.
"""

from dataclasses import dataclass

import numpy as np

from ..estimation import budgets
from ..problem.problem import Flags, Ints
from .envelope import HOLDER, Envelope, PushCandidate
from .explorer import Explorer, Order
from .region import NEAR
from .targets import SIGNS


@dataclass(frozen=True)
class Scouts:
    wide: float = 2.0  # an interval on the search scale, a factor of 7, from which a parameter may be loose
    bent: float = 0.3  # it is if an edge is at a bound, or differs from the FIM's by this share of that half-width
    leap: tuple[float, float] = (0.5, 4.0)  # how far beyond an edge, on the search scale
    overshoot: float = 4.0  # thresholds: at 16, the refit rarely returns to anything new

    def _open_edges(self, explorer: Explorer, envelope: Envelope) -> Flags:
        space = explorer.fit.objective.space
        return np.asarray(envelope.box() < SIGNS * [space.lower, space.upper] - NEAR)

    def loose(self, explorer: Explorer, envelope: Envelope) -> Flags:
        """By parameter. A noise level never is: it bends nothing else."""
        fit, box = explorer.fit, envelope.box()
        expected = np.sqrt(2 * explorer.criteria.threshold) * np.linalg.norm(fit.information.root, axis=1)
        reach = box - SIGNS * explorer.branches.region.x[envelope.optimum]
        is_bent = (np.abs(reach - expected) > self.bent * expected) | ~self._open_edges(explorer, envelope)
        return np.asarray((box.sum(axis=0) > self.wide) & is_bent.any(axis=0) & ~fit.point.prediction.noise_only)

    def are_needed(self, explorer: Explorer) -> bool:
        return any(self.loose(explorer, envelope).any() for envelope in explorer.branches.envelopes)

    def _orders(self, explorer: Explorer, envelope: Envelope, after: Ints, random: np.random.Generator) -> list[Order]:
        own, box, count = (
            explorer.branches.members(envelope),
            envelope.box(),
            budgets.SCOUTS_PER_ROUND.of(explorer.fit.objective),
        )
        edges = np.argwhere(self._open_edges(explorer, envelope) & ~explorer.fit.point.prediction.noise_only)
        found = []
        for side, parameter in random.permutation(edges)[:count]:
            leap = {"leap": float(SIGNS[side, 0] * (box[side, parameter] + random.uniform(*self.leap)))}
            holder, other = envelope.vectors[HOLDER, side, parameter], random.choice(own)
            ways = [(holder, leap), (other, leap), (other, {"overshoot": self.overshoot})]
            start, errand = ways[random.integers(len(ways))]
            found.append(Order(envelope, PushCandidate.at(start, side, parameter), errand))
        for side, target in random.permutation(after)[: count // 2]:
            found.append(Order(envelope, PushCandidate.at(random.choice(own), side, target)))
        return found

    def send(self, explorer: Explorer, random: np.random.Generator, after: Ints | None = None) -> None:
        """Put one round on the agenda, for all loose branches. `after` are [place, side or target] to push too."""
        places = np.empty((0, 2), dtype=int) if after is None else after
        for envelope in explorer.branches.envelopes:
            if self.loose(explorer, envelope).any():
                explorer.agenda.extend(self._orders(explorer, envelope, places, random))


SCOUTS = Scouts()
