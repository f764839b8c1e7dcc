"""The explorer: it chooses pushes, keeps a fixed number of them under way, and books what each has found.

A *push* takes one target as far as the data allow (push.py). The vector that it ends at is *surveyed* for all targets
at once (survey.py). That gives new records, and for each target a *promise*: how much further a quadratic model says
that it could go from there.

Pushes on the *agenda* go first. After those, as the oldest push is booked, the explorer sets off the one that promises
most, over all quantities and experiments together.

It stops choosing when no wanted quantity is expected to grow by more than the tolerance (envelope.py), or when its
allowance of solves, work or time is spent. That finds the nearest extremes. exploration.py says how others are looked
for, and when all is done.
"""

import contextlib
import copy
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimation import budgets
from ..estimation.linear import LinearFit
from ..estimation.tasks import Mapper
from ..parallel.clock import clock
from ..parallel.mapper import Window
from ..problem.problem import Flags, Floats
from .branches import Branches
from .envelope import HOLDER, RIVAL, Envelope, PushCandidate
from .push import Push, Pushed, push, survey_of_end
from .region import FIRST, NEAR, WAYPOINTS, Region
from .request import WORTH_MOVING, BetterFit, ExplorationRequest
from .survey import Criteria, Survey
from .targets import SIGNS, Targets

SHORT_PUSH = 16  # solves: enough to move, if not to get to the end
_VISIT = {"solves": 0}  # the errand of a push that only surveys its start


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
        self.mapper, self.fit, self.targets = mapper, fit, targets
        resolution = budgets.RESOLUTION.of(fit.objective) if request.drawn else budgets.RESOLUTION.least
        waypoints = WAYPOINTS[: budgets.WAYPOINTS_PER_SIDE.of(fit.objective)] if request.drawn else ()
        self.criteria = Criteria(fit.data, targets, fit.point.cost, threshold, 0.5 / resolution, waypoints)
        self.branches = Branches(region, fit.point.cost, threshold)
        self.agenda: deque[Order] = deque()  # pushes that go before those which promises ask for
        self.window, self._width = Window[tuple[Order, Push]](), budgets.tasks_at_once(fit.objective)
        self.pushed = np.zeros((2, len(targets.starts)), dtype=bool)  # by side and quantity: to its end, once
        self.blocked = np.zeros((2, targets.parameters), dtype=bool)  # by side: failed solves ended its push
        self.dampings: dict[int, float] = {}  # by vector: what steps near it have needed
        self.unsolved = 0  # vectors that fit the data, but at which not all targets can be simulated
        self.better: Floats | None = None  # a slightly better fit

    def fork(self) -> "Explorer":
        """Another that knows what this one knows now, and goes its own way."""
        other = copy.copy(self)
        other.branches = self.branches.copy()
        other.agenda, other.window, other.unsolved = deque(), Window(), 0
        other.pushed, other.blocked, other.dampings = self.pushed.copy(), self.blocked.copy(), dict(self.dampings)
        return other

    @property
    def tolerance(self) -> float:
        """The share of its width that an edge may lack: 0.25 to 1%, by `budgets.RESOLUTION`."""
        return 2 * self.criteria.precision

    @property
    def spent(self) -> bool:
        """Whether the allowance or the time has run out."""
        return self.left.solves < 1 or self.left.work <= 0 or clock.is_late

    def _promising(self, wanted: Flags, most: int) -> list[Order]:
        """The best pushes from vectors that none under way began at."""
        busy = [order.candidate.vector for order, _ in self.window.notes]
        found = [
            Order(envelope, candidate)
            for envelope in self.branches.envelopes
            for candidate in envelope.candidates(wanted, self.tolerance, self.branches.covered(envelope), busy, most)
        ]
        return sorted(found, key=lambda order: -order.candidate.worth)[:most]

    def _set_off(self, order: Order) -> None:
        envelope, tried = order.envelope.heir, order.candidate
        fair_share = max(self.left.solves / self._width, SHORT_PUSH)
        solves = min(self.left.each, self.left.solves, fair_share)
        records = envelope.edges.copy(), envelope.reach[RIVAL].copy()
        start, damping = self.branches.region.x[tried.vector], self.dampings.get(tried.vector, 0.0)
        task = Push(self.criteria, start, tried.side, tried.target, *records, solves, damping)._replace(**order.errand)
        if self.left.solves < np.inf:
            self.left.solves -= task.solves  # until it is back
        self.window.add((order, task), self.mapper.submit("profile", push, task, survey_of_end))

    def _book(self, order: Order, task: Push, done: Pushed, found: Survey) -> None:
        """Pay for a push, keep its vectors, and note whether it got to its end and kept its promise."""
        envelope, tried = order.envelope.heir, order.candidate
        if self.left.solves < np.inf:
            self.left.solves += task.solves - done.solves
        self.left.work -= done.work
        vector = self.branches.keep(done.x, done.costs, envelope, self.finder) if len(done.x) else tried.vector
        envelope.add(vector, found)
        if found.failed:
            self.unsolved += 1
        if task.is_visit or (task.is_detour and not len(done.x)):
            return
        self.dampings[vector] = done.damping
        place = tried.side, tried.target
        has_ended = done.converged or (done.solves < task.solves and not clock.is_late)
        if tried.promise and has_ended:
            reached = found.value[found.places == tried.side * self.targets.size + tried.target]
            envelope.settle(tried, reached.max(initial=-np.inf) - task.edges[place])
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
        self.branches.merge()
        return True

    def carry_out(self, orders: Sequence[Order]) -> None:
        """Make these pushes, and no others."""
        self.agenda.extend(orders)
        follow_promises([self], None)

    def survey(self, envelope: Envelope, vectors: Sequence[int]) -> None:
        self.carry_out([Order(envelope, PushCandidate.at(vector, 0, 0), _VISIT) for vector in vectors])

    def break_off_if_much_better(self, x: Floats, cost: float) -> None:
        """All begins again from such a fit, where the request allows it."""
        if self.request.may_move and cost < self.criteria.best - WORTH_MOVING:
            raise BetterFit(x, self.branches.region)

    def _heed(self, x: Floats) -> None:
        """Keep the best of the better fits that pushes have met, and break off if it is much better."""
        fits = [x] if self.better is None else [x, self.better]
        costs = [self.fit.objective.cost(fit, self.fit.data) for fit in fits]
        self.better = fits[int(np.argmin(costs))]
        self.break_off_if_much_better(self.better, min(costs))

    def heed_elsewhere(self) -> None:
        """A slightly better fit outside all branches is the centre of one that has not been explored."""
        x = self.better
        if x is None or not self.request.may_move:
            return
        if not any(e.meets(SIGNS * x + NEAR) for e in self.branches.envelopes):
            raise BetterFit(x, self.branches.region)

    def push_from_optimum(self, envelope: Envelope, targets: Sequence[int]) -> None:
        """Both ways."""
        candidates = [PushCandidate.at(envelope.optimum, side, target) for target in targets for side in (0, 1)]
        self.carry_out([Order(envelope, c, {"from_optimum": c.target < self.targets.parameters}) for c in candidates])

    def unite(self, other: "Explorer") -> None:
        """Take over what another explorer of the same region has found."""
        is_further = (other.branches.edges > self.branches.edges)[:, : self.targets.parameters]
        self.blocked = np.where(is_further, other.blocked, self.blocked)
        places = self.branches.unite(other.branches)
        self.dampings |= {int(places[vector]): damping for vector, damping in other.dampings.items()}
        self.unsolved += other.unsolved
        if other.better is not None:
            self._heed(other.better)

    def finished(self) -> Flags:
        """By quantity: whether no branch promises to widen it by more than the tolerance.

        A parameter must also have been pushed to its end both ways, and a variable waits for all parameters.
        """
        short = np.max([e.shortfalls(self.branches.covered(e)) for e in self.branches.envelopes], axis=(0, 1, 2))
        pushed = np.asarray(self.pushed[:, : self.targets.parameters].all(axis=0))
        ready = np.concatenate([pushed, np.full(len(self.targets.variables), pushed.all())])
        return np.asarray(ready & (short <= self.tolerance))


def follow_promises(explorers: Sequence[Explorer], wanted: Flags | None) -> None:
    """Let explorers take turns until their agendas are done, and no `wanted` quantity promises enough for a push."""
    with contextlib.ExitStack() as stack:
        for explorer in explorers:
            stack.enter_context(explorer.window)
        busy = list(explorers)
        while busy:
            busy = [explorer for explorer in busy if explorer.step(wanted)]
