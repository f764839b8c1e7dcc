"""One edge of one variable's profile band: push its values as far as the likelihood allows.

Maximise x(t) over the parameters, subject to cost <= limit and the bounds, for one target time after
another. Each step solves that problem on the Gauss-Newton model, damped so that the model stays
trustworthy. Every vector that passes the limit widens the envelope at all targets at once, and the next
push starts from the vector that holds its target's record. So most targets need no push of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.local import corrected_step, first_point, moved
from ..estimation.objective import Evaluation, Measurements, Objective
from ..estimation.steps import Step, reaching_step
from ..problem.problem import Floats, Ints
from ..simulators.integrator import Accuracy
from ..simulators.usage import usage

_GAIN = 0.02  # a push is worth it if it promises this share of the distance from the estimate
_OVER = 0.02  # a vector passes if its cost is within this share of the threshold above the limit
_LEAST_DAMPING = 1e-3
_STEPS = 25  # for one push
_KEPT = 200_000  # entries


class Sweep(NamedTuple):
    data: Measurements
    density: int
    targets: Ints  # points of the grid
    sign: int
    centre: Floats  # the optimum's values at the targets
    starts: Floats  # vectors known to pass, the optimum first
    limit: float
    threshold: float  # the limit less the best cost
    budget: int  # solves


class Envelope(NamedTuple):
    """What a sweep reached, at every point of the grid, and with which vectors."""

    edges: Floats  # [2, point]: minus the least value, and the greatest
    holders: Ints  # [2, point]: rows of x
    x: Floats
    shortfall: float  # what pushes that were not made still promise, as a mean share of the distance
    least_cost: float
    solves: int


@dataclass
class _Node:
    point: Evaluation  # its prediction cut down to the measurements
    values: Floats  # at the targets, times the sign
    slopes: Floats  # likewise, per unit of x
    damping: float


class _Sweeper:
    def __init__(self, objective: Objective, sweep: Sweep) -> None:
        self.objective, self.sweep = objective, sweep
        grid, self.query = objective.grid(sweep.density)
        self.edges = np.full((2, len(grid.points)), -np.inf)
        self.holders = np.zeros((2, len(grid.points)), dtype=np.int64)
        self.passed: list[Floats] = []
        count = len(sweep.targets)
        self.best, self.reach = np.full(count, -np.inf), np.full(count, -np.inf)
        self.nodes = np.full(count, None)
        self.open = np.ones(count, dtype=bool)
        self.least_cost = np.inf
        self.began = usage.solves

    @property
    def spent(self) -> int:
        return usage.solves - self.began

    def passes(self, point: Evaluation) -> bool:
        return point.cost <= self.sweep.limit + _OVER * self.sweep.threshold

    def model(self, node: _Node, damping: float) -> tuple[Floats, Floats]:
        hessian = node.point.hessian
        return node.point.gradient, hessian + (damping + 1e-14 * hessian.max()) * np.eye(len(hessian))

    def visit(self, point: Evaluation, damping: float) -> _Node:
        """Record a point with derivatives; if it passes, widen the envelope with it."""
        n, sweep = self.objective.size, self.sweep
        values, rows = point.prediction.value[n:], n + sweep.targets
        slopes = sweep.sign * point.prediction.dvalue[rows]
        slim = point._replace(prediction=point.prediction._replace(dvalue=slopes[:0], dsigma=slopes[:0]))
        node = _Node(slim, sweep.sign * values[sweep.targets], slopes, damping)
        if self.passes(point):
            # Many nodes hold records at once, so a large Jacobian stays only with the one being pushed.
            kept = replace(node, point=slim._replace(jacobian=slopes[:0])) if point.jacobian.size > _KEPT else node
            both = np.array([-values, values])
            wider = both > self.edges
            self.edges[wider], self.holders[wider] = both[wider], len(self.passed)
            self.passed.append(point.x)
            self.least_cost = min(self.least_cost, point.cost)
            record = node.values > self.best
            g, hessian = self.model(node, damping / 10)
            inverse, aims = np.linalg.inv(hessian), slopes[record]
            room = max(sweep.limit - point.cost + float(g @ inverse @ g) / 2, 0.0)
            ahead = np.sqrt(2 * room * np.abs(((aims @ inverse) * aims).sum(axis=1))) - aims @ (inverse @ g)
            self.open[record] |= node.values[record] - self.best[record] > 5 * _GAIN * self.distance()[record]
            self.best[record], self.reach[record], self.nodes[record] = (
                node.values[record],
                node.values[record] + ahead,
                kept,
            )
        return node

    def distance(self) -> Floats:
        """The scale on which gains count: how far the edge is from the estimate, or else the solver's error."""
        centre = self.sweep.sign * self.sweep.centre
        floor = 1e-5 * np.abs(centre) + 1e-7 * np.abs(centre).max() + 1e-300
        return np.maximum(self.best - centre, floor)

    def step(self, node: _Node, target: int, damping: float) -> tuple[Step, float]:
        """The step, and by how much it promises to beat the record."""
        space, x, aim = self.objective.space, node.point.x, node.slopes[target]
        low, high = space.lower - x, space.upper - x
        direction = aim / max(np.abs(aim).max(), 1e-300)
        step = reaching_step(direction, *self.model(node, damping), low, high, self.sweep.limit - node.point.cost)
        return step, float(node.values[target] + aim @ step.d - self.best[target])

    def trial(self, node: _Node, step: Step) -> Evaluation | None:
        objective, data = self.objective, self.sweep.data
        if objective.split and len(node.point.jacobian):
            return corrected_step(objective, node.point, step, data, Accuracy.REFIT, self.passes, self.query)
        return objective.at(moved(objective, node.point, step.d), data, Accuracy.REFIT, not objective.split, self.query)

    def push(self, target: int) -> None:
        sweep, node = self.sweep, self.nodes[target]
        damping, rejected, record = node.damping, False, self.best[target]
        for _ in range(_STEPS):
            trial = None  # on a large grid, the last one must go before the next is made
            enough = _GAIN * self.distance()[target]
            step, promise = self.step(node, target, damping)
            if promise < enough and not rejected:  # it may be only the damping that holds it back
                damping = max(damping / 10, _LEAST_DAMPING)
                step, promise = self.step(node, target, damping)
            if promise < enough:
                self.open[target] = False
                return
            if self.spent >= sweep.budget:
                return
            trial = self.trial(node, step)
            g, hessian = self.model(node, 0.0)
            error = np.inf if trial is None else trial.cost - node.point.cost - (g + hessian @ step.d / 2) @ step.d
            square = max(float(step.d @ step.d), 1e-300)
            needed = 2 * error / square
            rejected = trial is None or trial.cost > sweep.limit + sweep.threshold
            if trial is not None and not rejected:
                value = sweep.sign * trial.prediction.value[self.objective.size + sweep.targets[target]]
                rejected = not value > node.values[target] and self.passes(node.point)
                if not rejected and self.objective.split:
                    trial = self.objective.with_derivatives(trial, sweep.data, self.query)
            if rejected or trial is None:
                # Doubling the curvature along the step shortens it, however small the damping was.
                along = float(step.d @ hessian @ step.d) / square
                damping, rejected = max(4 * damping, min(needed, 10 * (damping + along)), along), True
                continue
            damping = max(damping / 3, needed if error > 0.1 * sweep.threshold else 0.0, _LEAST_DAMPING)
            node = self.visit(trial, damping)
        self.open[target] = self.best[target] - record > 5 * _GAIN * self.distance()[target]  # still climbing

    def gains(self) -> Floats:
        return np.where(self.open & np.isfinite(self.best), self.reach - self.best, 0.0)

    def begin(self, x: Floats) -> None:
        point = first_point(self.objective, x, self.sweep.data, Accuracy.REFIT, self.query)
        if point is not None:
            self.visit(point, self.sweep.threshold)

    def run(self) -> Envelope:
        sweep = self.sweep
        for x in sweep.starts:
            self.begin(x)
        while self.spent < sweep.budget:
            # Large gains first, by a mixed measure: neither tiny values nor the peak may take all the budget.
            gains, distance = self.gains(), self.distance()
            worth = np.where(gains > _GAIN * distance, gains / (distance + 0.1 * distance.mean()), 0.0)
            if not worth.any():
                break
            self.push(int(np.argmax(worth)))
        spent, distance = self.spent, self.distance()
        left = np.zeros(len(distance))
        for target in np.flatnonzero(self.gains() > _GAIN * distance)[:: 1 + len(distance) // 100]:
            node = self.nodes[target]
            promise = max(self.step(node, target, node.damping)[1], 0.0)
            left[target] = (1 + len(distance) // 100) * promise / (promise + distance[target])
        used, holders = np.unique(self.holders, return_inverse=True)
        x = np.array(self.passed or [sweep.starts[0]])[used]
        return Envelope(
            self.edges,
            holders.reshape(2, -1),
            x,
            float(left.mean()) if self.passed else 1.0,
            self.least_cost,
            spent,
        )


def run_sweep(objective: Objective, sweep: Sweep) -> Envelope:
    with np.errstate(invalid="ignore"):
        return _Sweeper(objective, sweep).run()
