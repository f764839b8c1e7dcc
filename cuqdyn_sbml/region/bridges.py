"""Bridges: starts between two vectors of the region. Pushes end at its extremes, and so leave its inside unseen.

A curve may have a bump in the middle of a parameter's interval, and no slope at its ends. So each wide *gap* between
the values that a parameter has in a branch is halved by a bridge, until none is left or the rounds are spent.

A sharp pulse at an uncertain time has a band that is high wherever the pulse may be. But where no known vector has its
pulse, the target has no slope, or one along a ridge too narrow to follow. That leaves a *notch*: times at which both
the edge and the width are well below what they reach before and after. A bridge begins between the two vectors that
hold the edge on either side, in proportion to the times, and pushes the deepest target from there.

Rounds of those go on until one has gained nothing, as happens at once where the curve itself has a trough.
"""

import numpy as np

from ..estimation import budgets
from ..problem.problem import Flags, Floats, Ints
from .envelope import HOLDER, Envelope, PushCandidate
from .explorer import SHORT_PUSH, Explorer, Order, follow_promises

_GAP = 1.0  # on the search scale: a factor of e, within which a curve is taken to show its slope
_NOTCH = 0.05  # of the width: a shallower one is left alone, and a smaller gain is none


def _across_gaps(explorer: Explorer, envelope: Envelope, tried: set[tuple[int, int]]) -> list[Order]:
    """With the gap as its worth. `tried` holds each parameter with the vector below a gap."""
    own, x, found = explorer.branches.members(envelope), explorer.branches.region.x, []
    for parameter in np.flatnonzero(~explorer.fit.point.prediction.noise_only).tolist():
        rising = own[np.argsort(x[own, parameter], kind="stable")]
        gaps = np.diff(x[rising, parameter])
        for i in np.flatnonzero(gaps > _GAP):
            if (parameter, rising[i]) not in tried:
                candidate = PushCandidate.at(rising[i], 1, parameter)._replace(worth=float(gaps[i]))
                found.append(Order(envelope, candidate, {"bridge": x[rising[i : i + 2]].mean(axis=0), "solves": 1}))
    return found


def _best(explorer: Explorer, orders: list[Order]) -> list[Order]:
    return sorted(orders, key=lambda order: -order.candidate.worth)[
        : budgets.SCOUTS_PER_ROUND.of(explorer.fit.objective)
    ]


def fill_gaps(explorer: Explorer, wanted: Flags) -> None:
    tried: set[tuple[int, int]] = set()
    for _ in range(budgets.SCOUTING_ROUNDS.of(explorer.fit.objective)):
        orders = _best(explorer, [o for e in explorer.branches.envelopes for o in _across_gaps(explorer, e, tried)])
        if not orders:
            break
        count = len(explorer.branches.region.x)
        explorer.carry_out(orders)
        for order in orders:
            parameter, below = order.candidate.target, order.candidate.vector
            above = explorer.branches.region.x[count:, parameter] - explorer.branches.region.x[below, parameter]
            if not (np.abs(above - order.candidate.worth / 2) < _GAP / 2).any():  # the region has a hole there
                tried.add((parameter, below))
    follow_promises([explorer], wanted)


def _dips(values: Floats) -> Floats:
    """How far each lies below the lower of the highest before it and the highest after it."""
    return np.asarray(np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]) - values)


def _curves(explorer: Explorer, wanted: Flags) -> list[Ints]:
    """The targets of each wanted variable in each experiment, at finite times."""
    targets, quantity = explorer.targets, explorer.branches.envelopes[0].quantity
    points = explorer.fit.objective.grid(targets.density)[0].points[targets.points]
    own = np.flatnonzero(wanted[quantity[targets.parameters :]] & np.isfinite(points.time))
    ends = (np.diff(points.experiment[own]) != 0) | (np.diff(quantity[targets.parameters + own]) != 0)
    return np.split(targets.parameters + own, 1 + np.flatnonzero(ends))


def _into_notches(explorer: Explorer, envelope: Envelope, curve: Ints, tried: Flags) -> list[Order]:
    """One for each notch of a curve, with the notch's depth as its worth. `tried` is by side and target."""
    targets, found = explorer.targets, []
    widths = envelope.edges[:, curve].sum(axis=0)
    if not np.isfinite(widths).all():
        return []
    times = explorer.fit.objective.grid(targets.density)[0].points.time[targets.points[curve - targets.parameters]]
    for side, edge in enumerate(envelope.edges[:, curve]):
        dips = np.minimum(_dips(edge), _dips(widths))
        depths = dips / (widths + dips + targets.noise[curve] / _NOTCH)
        inside = np.flatnonzero(depths > _NOTCH)
        for notch in np.split(inside, 1 + np.flatnonzero(np.diff(inside) > 1)):
            if not len(untried := notch[~tried[side, curve[notch]]]):
                continue
            i = untried[np.argmax(depths[untried])]
            high = np.flatnonzero(edge >= edge[i] + dips[i] / 2)
            before, after = high[high < i][-1], high[high > i][0]
            first, second = envelope.vectors[HOLDER, side, curve[[before, after]]]
            if first != second:
                share = (times[i] - times[before]) / (times[after] - times[before])
                start = (1 - share) * explorer.branches.region.x[first] + share * explorer.branches.region.x[second]
                candidate = PushCandidate.at(first, side, curve[i])._replace(worth=float(depths[i]))
                found.append(Order(envelope, candidate, {"bridge": start, "solves": 2 * SHORT_PUSH}))
    return found


def fill_notches(explorer: Explorer, wanted: Flags) -> None:
    curves, tried = _curves(explorer, wanted), np.zeros((2, explorer.targets.size), dtype=bool)
    while not explorer.spent:
        orders = [
            o for e in explorer.branches.envelopes for curve in curves for o in _into_notches(explorer, e, curve, tried)
        ]
        orders = _best(explorer, orders)
        sides, places = [o.candidate.side for o in orders], [o.candidate.target for o in orders]
        tried[sides, places] = True
        before = explorer.branches.edges
        explorer.carry_out(orders)
        gained = (
            explorer.branches.edges - before > _NOTCH * explorer.branches.edges.sum(axis=0) + explorer.targets.noise
        )
        if not gained.any():
            return
        tried &= ~gained
        follow_promises([explorer], wanted)
