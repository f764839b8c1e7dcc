"""The one explorer of the likelihood region, for any targets.

1. Push each parameter both ways from the best fit: a curve's slope vanishes on a plateau, but a parameter's own never
   does. Do the same from each other optimum within the threshold that lies outside what that has reached.
2. Survey each vector that a push ends at, for all targets at once. That gives records, and promises of further gains.
3. Push whatever promises most, over all quantities and experiments together. A fixed number of pushes is under way.
   As the oldest is booked, the next is chosen.

It stops when no wanted quantity promises to grow by more than its tolerance (envelope.py), or when its allowance of
solves, work or time is spent. That finds the nearest extremes; scouts.py, agreement.py and bridges.py look for others.
"""

import contextlib
import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..estimation import budgets
from ..estimation.linear import LinearFit
from ..estimation.tasks import Mapper
from ..parallel.clock import clock
from ..parallel.mapper import Window
from ..problem.problem import Flags, Floats, Ints
from .envelope import HOLDER, RIVAL, Envelope, PushCandidate
from .push import CLIMB, Push, Pushed, push, survey_of_end
from .region import FIRST, NEAR, WAYPOINTS, Region
from .survey import Criteria, Survey
from .targets import SIGNS, Targets

MOST_BRANCHES = 4  # each costs a push of every parameter; a further optimum joins the nearest
WORTH_MOVING = 0.3  # a fit that is better by this ends the exploration, as its threshold is then far too high
SHORT_PUSH = 16  # solves: enough to move, if not to get to the end
_VISIT = {"solves": 0}  # the errand of a push that only surveys its start


class BetterFit(Exception):
    """The explorer met a fit so much better that it must begin again from there."""

    def __init__(self, x: Floats, region: Region) -> None:
        self.x, self.region = x, region


@dataclass
class Allowance:
    """What is left to spend. One serves all explorations of an analysis."""

    solves: float = np.inf
    work: float = np.inf
    each: float = np.inf  # solves of one push


class ExplorationRequest(NamedTuple):
    variables: Sequence[str]  # to finish
    profiled: bool  # whether to finish the parameters, which the variables need too
    threshold: float  # of the curves
    parameter_threshold: float  # the same, unless the bands are simultaneous
    allowance: Allowance
    may_move: bool  # whether to raise BetterFit
    drawn: bool  # if not, as in a replicate, profiles get no points on their way, and the resolution is the least


class Order(NamedTuple):
    """A push that is to be made. A scout's `errand` holds the fields of its Push that differ from the usual."""

    envelope: Envelope
    candidate: PushCandidate
    errand: Mapping[str, Any] = {}


class Explorer:
    """Explores at one threshold. `region` holds vectors from before, to go on from; their costs must be current."""

    def __init__(
        self,
        mapper: Mapper,
        fit: LinearFit,
        targets: Targets,
        threshold: float,
        region: Region,
        request: ExplorationRequest,
    ) -> None:
        self.request, self.left, self.finder = request, request.allowance, FIRST
        self.mapper, self.fit, self.targets, self.region = mapper, fit, targets, region
        resolution = budgets.RESOLUTION.of(fit.objective) if request.drawn else budgets.RESOLUTION.least
        waypoints = WAYPOINTS[: budgets.WAYPOINTS_PER_SIDE.of(fit.objective)] if request.drawn else ()
        self.criteria = Criteria(fit.data, targets, fit.point.cost, threshold, 0.5 / resolution, waypoints)
        self.envelopes: list[Envelope] = []
        self.agenda: deque[Order] = deque()  # pushes that go before those which promises ask for
        self.window, self._width = Window[tuple[Order, Push]](), budgets.tasks_at_once(fit.objective)
        self.pushed = np.zeros((2, len(targets.starts)), dtype=bool)  # by side and quantity: to its end, once
        self.blocked = np.zeros((2, targets.parameters), dtype=bool)
        self.dampings: dict[int, float] = {}  # by vector: what steps near it have needed
        self.unsolved = 0  # vectors that fit the data, but at which not all targets can be simulated
        self.better: Floats | None = None  # a slightly better fit

    def fork(self) -> "Explorer":
        """Another that knows what this one knows now, and goes its own way."""
        other = copy.copy(self)
        other.envelopes = [envelope.copy() for envelope in self.envelopes]
        other.agenda, other.window, other.unsolved = deque(), Window(), 0
        other.pushed, other.blocked, other.dampings = self.pushed.copy(), self.blocked.copy(), dict(self.dampings)
        return other

    @property
    def tolerance(self) -> float:
        """The share of its width that an edge may lack."""
        return 2 * self.criteria.precision

    @property
    def spent(self) -> bool:
        return self.left.solves < 1 or self.left.work <= 0 or clock.is_late

    @property
    def edges(self) -> Floats:
        """By side and target, over all branches."""
        return np.asarray(np.max([envelope.edges for envelope in self.envelopes], axis=0))

    def _keep(self, x: Floats, costs: Floats, envelope: Envelope | None) -> int:
        branch = self.region.branches[envelope.optimum] if envelope else self.region.branches.max(initial=-1) + 1
        self.region = self.region.extended(x, costs, int(branch), self.finder)
        return len(self.region.x) - 1

    def _covered(self, envelope: Envelope) -> Floats:
        """By side and target: how far other branches carry this one's band on without a gap."""
        covered = np.full(envelope.edges.shape, -np.inf)
        for other in self.envelopes:
            if other is not envelope:
                covered = np.where(envelope.edges + other.edges[::-1] >= 0, np.maximum(covered, other.edges), covered)
        return covered

    def _promising(self, wanted: Flags, most: int) -> list[Order]:
        """The best pushes from vectors that none under way began at."""
        busy = [order.candidate.vector for order, _ in self.window.notes]
        found = [
            Order(envelope, candidate)
            for envelope in self.envelopes
            for candidate in envelope.candidates(wanted, self.tolerance, self._covered(envelope), busy, most)
        ]
        return sorted(found, key=lambda order: -order.candidate.worth)[:most]

    def _set_off(self, order: Order) -> None:
        envelope, tried = order.envelope.heir, order.candidate
        solves = min(self.left.each, self.left.solves, max(self.left.solves / self._width, SHORT_PUSH))
        records = envelope.edges.copy(), envelope.reach[RIVAL].copy()
        start, damping = self.region.x[tried.vector], self.dampings.get(tried.vector, 0.0)
        task = Push(self.criteria, start, tried.side, tried.target, *records, solves, damping)._replace(**order.errand)
        if self.left.solves < np.inf:
            self.left.solves -= task.solves  # until it is back
        self.window.add((order, task), self.mapper.submit("profile", push, task, survey_of_end))

    def _book(self, order: Order, task: Push, done: Pushed, found: Survey) -> None:
        envelope, tried = order.envelope.heir, order.candidate
        if self.left.solves < np.inf:
            self.left.solves += task.solves - done.solves
        self.left.work -= done.work
        vector = self._keep(done.x, done.costs, envelope) if len(done.x) else tried.vector
        envelope.add(vector, found)
        if found.failed:
            self.unsolved += 1
        if task.is_visit or (task.is_detour and not len(done.x)):
            return
        self.dampings[vector] = done.damping
        place, own = (tried.side, tried.target), found.places == tried.side * self.targets.size + tried.target
        has_ended = done.converged or (done.solves < task.solves and not clock.is_late)
        if tried.promise and has_ended:
            envelope.settle(tried, found.value[own].max(initial=-np.inf) - task.edges[place])
        self.pushed[tried.side, envelope.quantity[tried.target]] |= has_ended
        if envelope.vectors[HOLDER][place] == vector and done.converged:
            envelope.close(*place)
            if tried.target < self.targets.parameters:
                self.blocked[place] = done.blocked

    def step(self, wanted: Flags | None) -> bool:
        """Fill the window, and book the oldest push. False if there was nothing left to do."""
        while self.agenda and len(self.window) < self._width:
            order = self.agenda.popleft()
            if order.errand is _VISIT or not self.spent:
                self._set_off(order)
        free = self._width - len(self.window)
        if wanted is not None and free >= self._width**0.5 / 2 and not self.spent:  # choosing takes time, so it waits
            for order in self._promising(wanted, free):
                if not self.spent:
                    self._set_off(order)
        if not self.window:
            return False
        (order, task), (done, found) = self.window.take()
        self._book(order, task, done, found)
        if len(done.better):
            self._heed(done.better)
        self._merge()
        return True

    def carry_out(self, orders: Sequence[Order]) -> None:
        self.agenda.extend(orders)
        follow_promises([self], None)

    def survey(self, envelope: Envelope, vectors: Sequence[int]) -> None:
        self.carry_out([Order(envelope, PushCandidate.at(vector, 0, 0), _VISIT) for vector in vectors])

    def _heed(self, x: Floats) -> None:
        fits = [x] if self.better is None else [x, self.better]
        costs = [self.fit.objective.cost(fit, self.fit.data) for fit in fits]
        self.better = fits[int(np.argmin(costs))]
        if self.request.may_move and min(costs) < self.criteria.best - WORTH_MOVING:
            raise BetterFit(self.better, self.region)

    def heed_elsewhere(self) -> None:
        """A slightly better fit outside all branches is the centre of one that has not been explored."""
        x = self.better
        if x is not None and self.request.may_move and not any(e.meets(SIGNS * x + NEAR) for e in self.envelopes):
            raise BetterFit(x, self.region)

    def _merge(self) -> None:
        """Branches whose intervals overlap in every parameter are taken to be one."""
        for i, later in list(enumerate(self.envelopes))[:0:-1]:
            if home := next((e for e in self.envelopes[:i] if e.meets(later.box())), None):
                home.absorb(self.envelopes.pop(i))
                later.absorbed_by = home
                old, new = self.region.branches[[later.optimum, home.optimum]]
                self.region = self.region._replace(
                    branches=np.where(self.region.branches == old, new, self.region.branches)
                )

    def push_from_optimum(self, envelope: Envelope, targets: Sequence[int]) -> None:
        """Both ways."""
        candidates = [PushCandidate.at(envelope.optimum, side, target) for target in targets for side in (0, 1)]
        self.carry_out([Order(envelope, c, {"from_optimum": c.target < self.targets.parameters}) for c in candidates])

    def begin_at(self, x: Floats, cost: float, parameters: Sequence[int], earlier: dict[int, Ints]) -> None:
        """Add an optimum. Unless it lies in a known branch, it begins one, in which these parameters are pushed.

        `earlier` holds the vectors from before by branch, and loses those that surround this optimum.
        """
        home = next((e for e in self.envelopes if e.meets(SIGNS * x)), None)
        if home is None and (len(self.envelopes) == MOST_BRANCHES or (self.envelopes and not len(parameters))):
            home = self._nearest(x)
        vector = self._keep(x[None], np.array([cost]), home)
        if home is not None:
            self.survey(home, [vector])
            return
        self.envelopes.append(envelope := Envelope(self.targets, vector))
        own = [branch for branch, rows in earlier.items() if _surrounds(self.region.x[rows], x)]
        vectors = [v for branch in own for v in earlier.pop(branch).tolist()]
        self._adopt(envelope, [vector, *vectors])
        at_threshold = self.region.costs[vectors] > self.criteria.best + (1 - CLIMB.rough) * self.criteria.threshold
        if at_threshold.sum() >= max(self.targets.parameters, 1):  # so the parameters have been pushed before
            self.pushed[:, : self.targets.parameters] = True
        else:
            self.push_from_optimum(envelope, parameters)

    def members(self, envelope: Envelope) -> Ints:
        """The vectors of a branch that are within the threshold."""
        inside = self.region.within(self.criteria.best, self.criteria.threshold)
        return inside[self.region.branches[inside] == self.region.branches[envelope.optimum]]

    def earlier_vectors(self) -> dict[int, Ints]:
        """By branch: those that are within the threshold."""
        inside = self.region.within(self.criteria.best, self.criteria.threshold)
        branches = self.region.branches[inside]
        return {branch: inside[branches == branch] for branch in np.unique(branches).tolist()}

    def add_optima(self, x: Floats, costs: Floats, parameters: Sequence[int], earlier: dict[int, Ints]) -> None:
        """Every one within the threshold counts: on a plateau they lie in far corners that no push leads to."""
        for vector, cost in zip(x, costs, strict=True):
            if cost <= self.criteria.limit:
                self.begin_at(vector, cost, parameters, earlier)
        for rows in earlier.values():
            self._adopt(self.envelopes[0], rows.tolist())

    def _nearest(self, x: Floats) -> Envelope:
        return min(self.envelopes, key=lambda e: float(np.linalg.norm(self.region.x[e.optimum] - x)))

    def _adopt(self, envelope: Envelope, vectors: list[int]) -> None:
        branches = self.region.branches.copy()
        branches[vectors] = branches[envelope.optimum]
        self.region = self.region._replace(branches=branches)
        self.survey(envelope, vectors)

    def take_over(self, earlier: Region) -> None:
        """Vectors that a second explorer found before, where none is at work now. They stay marked as its own."""
        count, self.region = len(self.region.x), self.region.joined(earlier)
        vectors = (count + earlier.within(self.criteria.best, self.criteria.threshold)).tolist()
        homes = [self._nearest(self.region.x[vector]) for vector in vectors]
        for home in dict.fromkeys(homes):
            self._adopt(home.heir, [vector for vector, own in zip(vectors, homes, strict=True) if own is home])

    def unite(self, other: "Explorer") -> None:
        """Take over what another explorer of the same region has found."""
        known = {x.tobytes(): i for i, x in enumerate(self.region.x)}
        places = np.array([known.get(x.tobytes(), -1) for x in other.region.x])
        new, offset = places < 0, self.region.branches.max() + 1
        places[new] = len(self.region.x) + np.arange(new.sum())
        own = other.region._replace(branches=other.region.branches + offset)
        self.region = self.region.joined(Region(*(column[new] for column in own)))
        self.dampings |= {int(places[vector]): damping for vector, damping in other.dampings.items()}
        self.blocked = np.where((other.edges > self.edges)[:, : self.targets.parameters], other.blocked, self.blocked)
        for envelope in other.envelopes:
            members = self.region.branches == own.branches[envelope.optimum]
            envelope.vectors, envelope.optimum = places[envelope.vectors], int(places[envelope.optimum])
            self.region.branches[members] = self.region.branches[envelope.optimum]
            self.envelopes.append(envelope)
        self.unsolved += other.unsolved
        self._merge()
        if other.better is not None:
            self._heed(other.better)

    def finished(self) -> Flags:
        """By quantity: whether it promises no more. No variable does, before all parameters have been pushed."""
        short = np.max([e.shortfalls(self._covered(e)) for e in self.envelopes], axis=(0, 1, 2))
        pushed = np.asarray(self.pushed[:, : self.targets.parameters].all(axis=0))
        ready = np.concatenate([pushed, np.full(len(self.targets.variables), pushed.all())])
        return np.asarray(ready & (short <= self.tolerance))

    def holders(self, envelope: Envelope, targets: Ints) -> Floats:
        """The vectors that hold the records of these targets."""
        return self.region.x[np.unique(envelope.vectors[HOLDER][:, targets])]


def follow_promises(explorers: Sequence[Explorer], wanted: Flags | None) -> None:
    """Let explorers take turns until their agendas are done, and no `wanted` quantity promises enough for a push."""
    with contextlib.ExitStack() as stack:
        for explorer in explorers:
            stack.enter_context(explorer.window)
        busy = list(explorers)
        while busy:
            busy = [explorer for explorer in busy if explorer.step(wanted)]


def _surrounds(vectors: Floats, x: Floats) -> bool:
    return bool(((vectors.min(axis=0) <= x + NEAR) & (x - NEAR <= vectors.max(axis=0))).all())
