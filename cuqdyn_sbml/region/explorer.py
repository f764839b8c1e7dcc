"""The one explorer of the likelihood region, for any targets.

The parameters are pushed first: a curve's slope vanishes on a plateau, but a parameter's own never does. Each vector
that a push ends at is surveyed for all targets at once. Then rounds of pushes are chosen, over all quantities and
experiments together, by what they promise, until every quantity is finished or the cap on work is reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..estimation import budgets
from ..estimation.linear import LinearFit
from ..estimation.objective import Objective
from ..estimation.tasks import Mapper
from ..problem.problem import Flags, Floats, Ints
from .envelope import HOLDER, RIVAL, Candidate, Envelope
from .push import Push, push
from .region import WAYPOINTS, Region
from .survey import Search, Survey, survey
from .targets import SIGNS, Targets

MOST_BRANCHES = 4
_ROUND = 8  # pushes at once: more would keep more workers busy, but more of them would do each other's work
_PARAMETER_ROUND = 32
WORTH_MOVING = 0.3  # a fit that is better by this ends the exploration, as its threshold is then far too high
_LOOSE = 2.0  # on the search scale: a parameter with a wider interval may bend the region far from an ellipsoid
_GROWTH = 0.03  # of a quantity's mean width: a round of scouts that gains less is quiet
_RUGGED = 0.25  # where the scouts add this much in all, they are unlikely to have found every corner
_CORNERS_PER_ROUND, _MOST_QUIET_ROUNDS = 32, 16
_FEWEST_SOLVES = 4  # for one push,
_USEFUL_SOLVES = 16  # and what each gets before what is left is shared among more
_ROUNDING = 1e-3  # on the search scale
_EXPLORED = 0.9  # of the threshold: vectors this far out show that the parameters have been pushed before


class BetterFit(Exception):
    """The explorer met a fit so much better that it must begin again from there."""

    def __init__(self, x: Floats, region: Region) -> None:
        self.x, self.region = x, region


@dataclass
class Allowance:
    """What is left to spend. One serves all explorations of an analysis."""

    solves: float
    work: float
    each: float = 1e6  # solves of one push

    @classmethod
    def of(cls, solves: int | None) -> "Allowance":
        """The user's cap on solves, or else the default one on work."""
        return cls(np.inf, budgets.REGION_WORK) if solves is None else cls(solves, np.inf)


class Request(NamedTuple):
    variables: Sequence[str]  # to finish
    profiled: bool  # whether to finish the parameters, which the variables need too
    threshold: float  # of the curves
    parameter_threshold: float  # the same, unless the bands are simultaneous
    allowance: Allowance
    may_move: bool  # whether to raise BetterFit
    drawn: bool  # if not, as in a replicate, profiles get no points on their way, and the resolution is the least


class _Visit(NamedTuple):
    search: Search
    x: Floats
    edges: Floats
    rivals: Floats


def _visit(objective: Objective, task: _Visit) -> Survey:
    return survey(objective, task.search, task.x, task.edges, task.rivals)


class Explorer:
    """Explores at one threshold. `region` holds vectors from before, to go on from; their costs must be current."""

    def __init__(
        self, mapper: Mapper, fit: LinearFit, targets: Targets, threshold: float, region: Region, request: Request
    ) -> None:
        self.request, self.left = request, request.allowance
        self.mapper, self.fit, self.targets, self.region = mapper, fit, targets, region
        self.tolerance = 1 / (budgets.RESOLUTION.of(fit.objective) if request.drawn else budgets.RESOLUTION.least)
        waypoints = WAYPOINTS[: budgets.WAYPOINTS.of(fit.objective)]
        self.search = Search(
            fit.data, targets, fit.point.cost, threshold, self.tolerance / 2, waypoints * request.drawn
        )
        self.envelopes: list[Envelope] = []
        self.pushed = np.zeros((2, len(targets.starts)), dtype=bool)  # by side and quantity: to its end, once
        self.blocked = np.zeros((2, targets.parameters), dtype=bool)
        self.dampings: dict[int, float] = {}  # by vector: what steps near it have needed
        self.scouted, self.work = False, 0
        self.corners_left = False  # whether the scouts found much, or were called back before their last round
        self.unsolved = 0  # vectors that fit the data, but at which not all targets can be simulated
        self.better: Floats | None = None  # a slightly better fit

    @property
    def spent(self) -> bool:
        return self.left.solves < _FEWEST_SOLVES or self.left.work <= 0

    def _keep(self, x: Floats, costs: Floats, envelope: Envelope | None) -> int:
        branch = self.region.branches[envelope.optimum] if envelope else self.region.branches.max(initial=-1) + 1
        self.region = self.region.extended(x, costs, int(branch))
        return len(self.region.x) - 1

    def survey(self, envelope: Envelope, vectors: Sequence[int]) -> None:
        for start in range(0, len(vectors), _PARAMETER_ROUND):
            part = vectors[start : start + _PARAMETER_ROUND]
            records = envelope.edges.copy(), envelope.reach[RIVAL].copy()
            found = self.mapper.map("profile", _visit, [_Visit(self.search, self.region.x[v], *records) for v in part])
            for vector, news in zip(part, found, strict=True):
                envelope.add(vector, news)
                self.unsolved += news.failed

    def push(
        self, chosen: list[tuple[Envelope, Candidate]], *, from_optimum: bool = False, directions: Sequence[Floats] = ()
    ) -> None:
        chosen = chosen[: int(min(max(self.left.solves / _USEFUL_SOLVES, 1), len(chosen)))]
        records = {e: (e.edges.copy(), e.reach[RIVAL].copy()) for e, _ in chosen}
        solves = int(min(max(self.left.solves, 0) / len(chosen), self.left.each))
        tasks = [
            Push(
                self.search,
                self.region.x[c.vector],
                c.side,
                c.target,
                from_optimum,
                *records[e],
                solves,
                self.dampings.get(c.vector, 0.0),
            )
            for e, c in chosen
        ]
        tasks[: len(directions)] = [t._replace(direction=d) for t, d in zip(tasks, directions, strict=False)]
        outcomes = self.mapper.map("profile", push, tasks)
        for (envelope, tried), task, done in zip(chosen, tasks, outcomes, strict=True):
            self.left.solves, self.left.work = self.left.solves - done.solves, self.left.work - done.work
            place, own = (tried.side, tried.target), done.places == tried.side * self.targets.size + tried.target
            vector = self._keep(done.x, done.costs, envelope) if len(done.x) else tried.vector
            self.dampings[vector], self.work = done.damping, self.work + done.work
            envelope.add(vector, Survey(done.places, done.value, done.promise))
            self.unsolved += done.failed
            if task.direction is not None:
                continue
            if tried.promise and (done.converged or done.solves < solves):
                envelope.settle(tried, done.value[own].max(initial=-np.inf) - records[envelope][0][place])
            self.pushed[tried.side, envelope.quantity[tried.target]] |= done.converged or done.solves < solves
            if envelope.vectors[HOLDER][place] == vector and done.converged:
                envelope.close(*place)
                if tried.target < self.targets.parameters:
                    self.blocked[place] = done.blocked
        self._heed([done.better for done in outcomes if len(done.better)])
        self._merge()

    def _heed(self, fits: list[Floats]) -> None:
        objective, known = self.fit.objective, [] if self.better is None else [self.better]
        costs = [objective.cost(x, self.fit.data) for x in [*fits, *known]] if fits else []
        if costs:
            self.better = [*fits, *known][int(np.argmin(costs))]
            if self.request.may_move and min(costs) < self.search.best - WORTH_MOVING:
                raise BetterFit(self.better, self.region)

    def heed_elsewhere(self) -> None:
        """A slightly better fit outside all branches is the centre of one that has not been explored."""
        x = self.better
        if x is not None and self.request.may_move and not any(e.meets(SIGNS * x + _ROUNDING) for e in self.envelopes):
            raise BetterFit(x, self.region)

    def _merge(self) -> None:
        """Branches whose intervals overlap in every parameter are taken to be one."""
        for i, later in list(enumerate(self.envelopes))[:0:-1]:
            if home := next((e for e in self.envelopes[:i] if e.meets(later.box())), None):
                home.absorb(self.envelopes.pop(i))
                old, new = self.region.branches[[later.optimum, home.optimum]]
                self.region.branches[self.region.branches == old] = new

    def push_from_optimum(self, envelope: Envelope, targets: Sequence[int]) -> None:
        """Both ways."""
        chosen = [
            (envelope, Candidate(0.0, HOLDER, envelope.optimum, side, t, 0.0)) for t in targets for side in (0, 1)
        ]
        for start in range(0, len(chosen), _PARAMETER_ROUND):
            if not self.spent and envelope in self.envelopes:
                self.push(chosen[start : start + _PARAMETER_ROUND], from_optimum=targets[0] < self.targets.parameters)

    def begin(self, parameters: Sequence[int]) -> None:
        """Survey the optima and the vectors from before, and push these parameters in each branch.

        Every optimum within the threshold counts: on a plateau they lie in far corners that no push leads to.
        """
        best, threshold, optima = self.search.best, self.search.threshold, self.fit.optima
        earlier, before = self.region.within(best, threshold), self.region
        explored = np.sum(before.costs[earlier] > best + _EXPLORED * threshold) >= self.targets.parameters
        costs = optima.costs - optima.costs[0] + best
        rivals = [(self.fit.point.x, best), *zip(optima.x[1:], costs[1:], strict=True)]
        waiting = {b: earlier[before.branches[earlier] == b] for b in np.unique(before.branches[earlier]).tolist()}
        for x, cost in [rival for rival in rivals if rival[1] <= best + threshold]:
            home = next((e for e in self.envelopes if e.meets(SIGNS * x)), None)
            if home is None and (len(self.envelopes) == MOST_BRANCHES or (self.envelopes and not len(parameters))):
                home = min(self.envelopes, key=lambda e: float(np.linalg.norm(self.region.x[e.optimum] - x)))
            vector = self._keep(x[None], np.array([cost]), home)
            if home is not None:
                self.survey(home, [vector])
                continue
            self.envelopes.append(envelope := Envelope(self.targets, vector))
            own = [b for b, rows in waiting.items() if _surrounds(before.x[rows], x)]
            self._adopt(envelope, [vector, *(v for b in own for v in waiting.pop(b).tolist())])
            if explored and own:
                self.pushed[:, : self.targets.parameters] = True
            else:
                self.push_from_optimum(envelope, parameters)
        for rows in waiting.values():
            self._adopt(self.envelopes[0], rows.tolist())
        self._merge()

    def _adopt(self, envelope: Envelope, vectors: list[int]) -> None:
        branches = self.region.branches.copy()
        branches[vectors] = branches[envelope.optimum]
        self.region = self.region._replace(branches=branches)
        self.survey(envelope, vectors)

    def _covered(self, envelope: Envelope) -> Floats:
        """By side and target: how far other branches carry this one's band on without a gap."""
        covered = np.full(envelope.edges.shape, -np.inf)
        for other in self.envelopes:
            if other is not envelope:
                covered = np.where(envelope.edges + other.edges[::-1] >= 0, np.maximum(covered, other.edges), covered)
        return covered

    def _follow_promises(self, wanted: Flags) -> None:
        while not self.spent:
            found = [
                (e, c) for e in self.envelopes for c in e.candidates(wanted, self.tolerance, self._covered(e), _ROUND)
            ]
            if not found:
                return
            self.push(sorted(found, key=lambda pair: -pair[1].worth)[:_ROUND])

    def _send_scouts(self, envelope: Envelope, wanted: Flags, random: np.random.Generator) -> None:
        """From random vectors of the branch: some in random directions of its loose parameters, some after targets."""
        loose, region = envelope.box().sum(axis=0) > _LOOSE, self.region
        inside = region.within(self.search.best, self.search.threshold)
        starts = random.choice(inside[region.branches[inside] == region.branches[envelope.optimum]], 2 * _ROUND)
        pool = np.flatnonzero(wanted[envelope.quantity])
        targets = random.choice(pool[pool >= len(loose)] if pool[-1] >= len(loose) else pool, len(starts))
        directions = random.standard_normal((_ROUND, len(loose))) * loose / np.sqrt(loose.sum())
        chosen = [
            (envelope, Candidate(0.0, HOLDER, int(vector), k % 2, int(target), 0.0))
            for k, (vector, target) in enumerate(zip(starts, targets, strict=True))
        ]
        self.push(chosen, directions=list(directions))

    def finish(self, wanted: Flags, random: np.random.Generator) -> None:
        """Push until the `wanted` quantities are finished.

        Promises are local. A region that is wide may have far corners that none of them leads to, so there, scouts
        are sent out until the bands stop growing. The corners, and the patience, double with each loose parameter.
        """
        self._follow_promises(wanted)
        quiet, calm_since, fewest = 0, self.work, budgets.QUIET_ROUNDS.of(self.fit.objective)
        scouted_in_all = np.zeros(wanted.sum())
        while True:
            loose = {e: int(np.sum(e.box().sum(axis=0) > _LOOSE)) for e in self.envelopes}
            rounds = min(2.0 ** max(loose.values()) / _CORNERS_PER_ROUND, _MOST_QUIET_ROUNDS)
            enough = quiet >= fewest and (quiet >= rounds or self.work - calm_since > budgets.QUIET_WORK)
            self.scouted = not any(loose.values()) or (enough if self.request.drawn else quiet > 0)
            if self.scouted or self.spent:
                self.corners_left = (quiet < rounds and any(loose.values())) or bool((scouted_in_all > _RUGGED).any())
                return
            before = {e: e.edges.copy() for e, count in loose.items() if count}
            for envelope in before:
                if envelope in self.envelopes:  # and not merged meanwhile
                    self._send_scouts(envelope, wanted, random)
            self._follow_promises(wanted)
            growth = np.max([e.growth(edges)[wanted] for e, edges in before.items()], axis=0)
            scouted_in_all += growth
            quiet, calm_since = (quiet + 1, calm_since) if growth.max() < _GROWTH else (0, self.work)

    def finished(self) -> Flags:
        """By quantity. No variable is, before all parameters have been pushed and the scouts are back."""
        short = np.max([e.shortfalls(self._covered(e)) for e in self.envelopes], axis=(0, 1, 2))
        pushed = np.asarray(self.pushed[:, : self.targets.parameters].all(axis=0))
        ready = np.concatenate([pushed, np.full(len(self.targets.variables), pushed.all() and self.scouted)])
        return np.asarray(ready & (short <= self.tolerance))

    def holders(self, envelope: Envelope, targets: Ints) -> Floats:
        """The vectors that hold the records of these targets."""
        return self.region.x[np.unique(envelope.vectors[HOLDER][:, targets])]


def _surrounds(vectors: Floats, x: Floats) -> bool:
    return bool(((vectors.min(axis=0) <= x + _ROUNDING) & (x - _ROUNDING <= vectors.max(axis=0))).all())
