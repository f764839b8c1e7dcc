"""What closed each edge: the data, or a bound.

An edge is set by the data if it stays where it is when all bounds are widened a hundredfold. That is tried. Each
parameter whose interval ends at a bound is pushed on beyond it, and then each quantity from where it promises most,
until it has moved or no push promises that it will. Good fits that the bounds shut out count too.
"""

from dataclasses import replace

import numpy as np

from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Ints
from .envelope import HOLDER, Envelope, PushCandidate, by_quantity
from .explorer import SHORT_PUSH, Explorer, Order
from .outside import fits_outside
from .region import NEAR
from .request import Allowance
from .targets import SIGNS, Targets

BY_DATA, UNTRIED = -1, -2  # in the place of the number of the parameter whose bound sets an edge
_MOVED = 0.02  # of the width, as a mean over times: an edge is found to 0.25 to 1% of it, so less may be no move at all
_TURNS = ("parameters at a bound", "edges held at a bound", "promises", "promises")  # what is pushed in each


def _moves(envelope: Envelope, before: Floats, scales: Floats) -> Floats:
    """By side and target, as a share of the band as it was."""
    return np.nan_to_num(np.maximum(envelope.edges - before, 0.0) / scales, posinf=0.0)


def _union(explorer: Explorer, targets: Targets) -> Envelope:
    union = Envelope(targets, explorer.branches.envelopes[0].optimum)
    for envelope in explorer.branches.envelopes:
        union.absorb(envelope)
    return union


def _best_pushes(envelope: Envelope, scales: Floats, open_to_doubt: Flags) -> list[PushCandidate]:
    """For each side of these quantities, the push that promises most, if all its promises would amount to a move."""
    shares = np.nan_to_num(np.maximum(envelope.reach - envelope.edges, 0.0) / scales, posinf=0.0)
    kind, best, pushes = shares.argmax(axis=0), shares.max(axis=0), []
    for side, quantity in np.argwhere(open_to_doubt & (by_quantity(envelope.targets, best) > _MOVED / 2)).tolist():
        own = np.flatnonzero(envelope.quantity == quantity)
        target = int(own[np.argmax(best[side, own])])
        place = int(kind[side, target]), side, target
        promise = float(envelope.reach[place] - envelope.edges[side, target])
        pushes.append(PushCandidate(0.0, place[0], int(envelope.vectors[place]), side, target, promise))
    return pushes


def _leading(envelope: Envelope, shares: Floats) -> Ints:
    """By side and quantity: the target with the largest share."""
    parts = np.split(shares, envelope.targets.starts[1:], axis=1)
    return np.asarray(np.column_stack([part.argmax(axis=1) for part in parts]) + envelope.targets.starts)


def closing_bounds(explorer: Explorer, wanted: Flags) -> Ints:
    """By side and target: the parameter whose bound sets that edge, or BY_DATA; UNTRIED if it is not `wanted`.

    A curve is judged as a whole, and a derived number in each experiment by itself.
    """
    old = explorer.targets
    targets = replace(old, starts=np.union1d(old.starts, old.numbers))
    own = wanted[np.searchsorted(old.starts, targets.starts, side="right") - 1]
    closers = np.where(own, _by_groups(explorer, targets, own), UNTRIED)
    return np.repeat(closers, targets.counts, axis=1)


def _by_groups(explorer: Explorer, targets: Targets, wanted: Flags) -> Ints:
    space, envelope = explorer.fit.objective.space, _union(explorer, targets)
    bounds, wider = (SIGNS * [own.lower, own.upper] for own in (space, space.widened()))
    at_bound = envelope.box() >= bounds - NEAR
    closers = np.full((2, len(targets.starts)), BY_DATA)
    closers[:, : space.size] = np.where(at_bound, np.arange(space.size), BY_DATA)
    if not explorer.request.drawn or clock.is_late:
        return closers
    movable, shut_out = (
        at_bound & (wider > bounds),
        fits_outside(explorer.mapper, explorer.fit, explorer.criteria.limit),
    )
    if not movable.any() and not shut_out:
        return closers

    def beyond(vectors: Ints) -> Floats:
        """[..., parameter]: how far outside its bounds; 0 on one that can be widened, and else less."""
        gaps = SIGNS * wide.branches.region.x[vectors][..., None, :] - bounds
        return np.asarray(np.where(wider > bounds, gaps, -np.inf).max(axis=-2))

    wide = explorer.fork()
    wide.criteria = explorer.criteria._replace(beyond_bounds=True, waypoints=(), precision=_MOVED / 4)
    wide.branches.envelopes, wide.left = [envelope], Allowance(each=SHORT_PUSH)
    wide.pushed = np.zeros(closers.shape, dtype=bool)
    before, scales, holders = envelope.edges.copy(), targets.scales(envelope.edges), envelope.vectors[HOLDER].copy()
    envelope.reach[:] = -np.inf  # what is promised within the bounds has been followed up
    for end in shut_out:
        wide.branches.region = wide.branches.region.extended(end.x[None], np.array([end.cost]), 0)
        wide.survey(envelope, [len(wide.branches.region.x) - 1])
    touching = beyond(holders).max(axis=-1) > -NEAR
    widest = _leading(envelope, touching * np.nan_to_num(before.sum(axis=0) + targets.noise, neginf=0.0))

    def from_holders(places: list[list[int]]) -> list[PushCandidate]:
        return [PushCandidate.at(holders[side, target], side, target) for side, target in places]

    for turn in _TURNS:
        doubted = wanted & (closers == BY_DATA)
        if turn == "parameters at a bound":
            pushes = from_holders(np.argwhere(movable).tolist())
        elif turn == "edges held at a bound":
            places = [[side, int(widest[side, quantity])] for side, quantity in np.argwhere(doubted).tolist()]
            pushes = from_holders([[side, target] for side, target in places if touching[side, target]])
        else:
            pushes = _best_pushes(envelope, scales, doubted)
        wide.carry_out([Order(envelope, candidate) for candidate in pushes])
        outside = beyond(envelope.vectors[HOLDER])
        moves = _moves(envelope, before, scales) * (outside.max(axis=-1) > NEAR)
        furthest = _leading(envelope, moves)
        for side, quantity in np.argwhere(doubted & (by_quantity(targets, moves) > _MOVED)).tolist():
            target = furthest[side, quantity]
            was_held = (beyond(holders[side, target]) > -NEAR) & (outside[side, target] > NEAR)
            gaps = np.where(was_held, outside[side, target], -np.inf) if was_held.any() else outside[side, target]
            closers[side, quantity] = np.argmax(gaps)
    return closers
