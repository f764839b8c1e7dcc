"""One push: take one target as far as the likelihood allows (Kreutz et al. 2012).

    maximise f(x)  subject to  cost(x) <= limit  and the bounds

Each step d solves that problem for the linearised f and the Gauss-Newton model of the cost, with a damping term:

    maximise s.d  subject to  g.d + d.(H + damping I).d / 2 <= limit - cost.

The damping stands for all that the model leaves out. If the cost at the end of a step is `error` above the model's,
then 2 error / |d|^2 would have foreseen it. So the damping rises to that, and falls while the steps come true. A
step may end somewhat outside the region, as the next one returns to it; only vectors inside are kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..estimation.local import Effort, corrected_step, descend, moved, newton_step
from ..estimation.objective import Evaluation, Objective
from ..estimation.steps import Step, reaching_step
from ..problem.problem import Floats, Ints
from ..simulators.integrator import Accuracy
from ..simulators.usage import usage
from .region import OVERSHOOT
from .survey import Search, Survey, survey

BETTER = 0.05  # a cost that is this much below the best is a better fit, and no noise of the solver
_STEPS = 40  # of one push; one that is still climbing then stays open
_LEAST_DAMPING = 1e-4
_RELEASE = 10.0  # the damping is cut by this to see whether it alone holds a push back
_EASING = 3.0  # and by this after a step that came true
_TIGHTENING = 4.0  # it rises by at least this after a step that failed
_STRAY = 2.0  # thresholds outside the region at which a step may end
_TRUE_ENOUGH = 0.1  # of the threshold: a smaller error of the model leaves the damping free to fall
_WAYPOINT_PRECISION, _WAYPOINT_OVERSHOOT, _WAYPOINT_STEPS = 0.05, 0.15, 12  # a waypoint is only for drawing
_SCOUT_GAIN = 0.1  # along its direction, on the search scale: less is not worth a step
_HOP = Effort(Accuracy.REFIT, 1e-2, 40)  # a local fit from a vector that promises a better fit


class Push(NamedTuple):
    search: Search
    x: Floats  # a vector of the region to start from
    side: int
    target: int
    from_optimum: bool  # as a parameter is pushed first
    edges: Floats  # the records so far, as [side, target]
    rivals: Floats
    solves: int  # at most
    damping: float = 0.0  # to begin with, if that is more than the threshold
    direction: Floats | None = None  # a scout's, which is pushed in the place of a target


class Pushed(NamedTuple):
    x: Floats  # [vector, parameter]: what is worth keeping, the end last
    costs: Floats
    damping: float  # that the last step needed
    converged: bool
    blocked: bool  # by solves that failed, and not by the data
    better: Floats  # a better fit, or empty
    solves: int
    work: int
    places: Ints  # the survey of the end
    value: Floats
    promise: Floats
    failed: bool


class _Pusher:
    def __init__(self, objective: Objective, push: Push) -> None:
        self.objective, self.push, self.search = objective, push, push.search
        targets, self.sign = push.search.targets, 2.0 * push.side - 1
        self.direction = push.direction
        if push.direction is None and push.target < targets.parameters:
            self.direction = np.eye(targets.parameters)[push.target]
        self.query, self.last_solve = None, usage.solves + push.solves
        if self.direction is None:
            point = int(targets.points[push.target - targets.parameters])
            self.query = objective.query_with_point(targets.density, point)
        # A noise level that is being pushed must not be put back at its best value.
        self.solve_noise = push.direction is not None or push.target not in objective.factors.noise
        self.damping = self.needed = max(push.search.threshold, push.damping)
        self.blocked = False
        self.lowest: Evaluation | None = None

    def evaluate(self, x: Floats, derivatives: bool) -> Evaluation | None:
        prediction = self.objective.predict(x, Accuracy.REFIT, derivatives, self.query)
        return prediction and self.objective.score(x, prediction, self.search.data, solve_noise=self.solve_noise)

    def with_derivatives(self, point: Evaluation | None) -> Evaluation | None:
        if point is None or len(point.gradient):
            return point
        return self.objective.with_derivatives(point, self.search.data, self.query, solve_noise=self.solve_noise)

    def value(self, point: Evaluation) -> float:
        return self.sign * float(point.x @ self.direction if self.direction is not None else point.prediction.value[-1])

    def step(self, point: Evaluation, limit: float) -> tuple[Step, float]:
        """The step, and the value that it promises."""
        space, size = self.objective.space, len(point.x)
        slope = self.sign * (self.direction if self.direction is not None else point.prediction.dvalue[-1])
        hessian = point.hessian + (self.damping + 1e-14 * point.hessian.max()) * np.eye(size)
        aim, low, high = slope / max(np.abs(slope).max(), 1e-300), space.lower - point.x, space.upper - point.x
        step = reaching_step(aim, point.gradient, hessian, low, high, limit - point.cost)
        return step, self.value(point) + float(slope @ step.d)

    def enough(self, record: float, precision: float) -> float:
        if self.push.direction is not None:
            return _SCOUT_GAIN
        edges = self.push.edges[:, [self.push.target]]
        edges[self.push.side] = max(record, edges[self.push.side, 0])
        edges[1 - self.push.side] = max(-record, edges[1 - self.push.side, 0])
        return precision * float(self.search.targets.scales(edges, np.array([self.push.target]))[self.push.side, 0])

    def climb(self, point: Evaluation, share: float, precision: float) -> tuple[Evaluation | None, bool]:
        """The furthest vector within this share of the threshold, and whether no further one is promised."""
        threshold = share * self.search.threshold
        limit = self.search.best + threshold

        def passes(trial: Evaluation) -> bool:
            return trial.cost <= limit + (OVERSHOOT if share == 1 else _WAYPOINT_OVERSHOOT) * threshold

        best, failed = point if passes(point) else None, False
        for _ in range(_STEPS if share == 1 else _WAYPOINT_STEPS):
            record = self.value(best) if best else -np.inf
            enough = record + self.enough(record, precision) if best else -np.inf
            step, promise = self.step(point, limit)
            for _ in range(0 if failed else 2):
                if promise < enough and self.damping > _LEAST_DAMPING:
                    self.damping = max(self.damping / _RELEASE, _LEAST_DAMPING)
                    step, promise = self.step(point, limit)
            if promise < enough or usage.solves >= self.last_solve:
                return best, promise < enough
            trial = self.take(point, step, passes)
            curvature, square = float(step.d @ point.hessian @ step.d), max(float(step.d @ step.d), 1e-300)
            error = (
                np.inf if trial is None else trial.cost - point.cost - float(point.gradient @ step.d) - curvature / 2
            )
            self.blocked = trial is None or not np.isfinite(self.value(trial))
            accepted = (
                self.with_derivatives(trial) if trial and self.improves(point, trial, limit, passes(point)) else None
            )
            if failed := accepted is None:
                # Doubling the curvature along the step shortens it, however small the damping was.
                along = curvature / square
                needed = min(2 * error / square, _RELEASE * (self.damping + along))
                self.damping = self.needed = max(_TIGHTENING * self.damping, needed, along)
                point = best if best and not passes(point) and self.value(point) < record else point
                continue
            needed = 2 * error / square if error > _TRUE_ENOUGH * threshold else 0.0
            point, self.damping = accepted, max(self.damping / _EASING, needed, _LEAST_DAMPING)
            self.needed = self.damping
            best = point if passes(point) and self.value(point) > record else best
            self.lowest = point if self.lowest is None or point.cost < self.lowest.cost else self.lowest
        return best, False

    def attempt(self, x: Floats) -> Evaluation | None:
        return self.evaluate(x, not self.objective.split)

    def take(self, point: Evaluation, step: Step, passes: Callable[[Evaluation], bool]) -> Evaluation | None:
        """Bending a step pays only where its solves need no derivatives. Elsewhere the next step does that better."""
        if self.objective.split:
            return corrected_step(self.objective, point, step, self.search.data, self.attempt, passes)
        return self.attempt(moved(self.objective, point, step.d))

    def improves(self, point: Evaluation, trial: Evaluation, limit: float, inside: bool) -> bool:
        """From inside the region, a step must gain. From outside, it must not lead much further out."""
        if inside:
            return self.value(trial) > self.value(point) and trial.cost < limit + _STRAY * self.search.threshold
        return bool(np.isfinite(self.value(trial))) and trial.cost < point.cost

    def better_fit(self, ends: list[Evaluation]) -> Floats:
        """A local fit from any vector that is better than the best, or whose own model says that one is near."""
        search, objective = self.search, self.objective
        hopeful = [
            p
            for p in ends
            if self.push.from_optimum and p.cost - newton_step(objective, p, 1.0)[1] < search.best - 4 * BETTER
        ]
        for start in [p for p in [self.lowest] if p and p.cost < search.best - BETTER] or hopeful[-1:]:
            descent = descend(objective, start.x, search.data, _HOP._replace(rival=search.best))
            if descent and descent.point.cost < search.best - BETTER:
                return descent.point.x
        return np.empty(0)


def push(objective: Objective, task: Push) -> Pushed:
    objective = task.search.within(objective)
    solves, work, pusher, search = usage.solves, usage.work, _Pusher(objective, task), task.search
    point, converged = pusher.with_derivatives(pusher.attempt(task.x)), True
    pusher.blocked = point is None
    ends: list[Evaluation] = []
    for share in (*search.waypoints * task.from_optimum, 1.0):
        if point is not None and (share == 1 or point.cost < search.best + share * search.threshold):
            end, converged = pusher.climb(point, share, search.precision if share == 1 else _WAYPOINT_PRECISION)
            if end is not None and end is not point:
                ends.append(point := end)
    found = survey(objective, search, ends[-1].x, task.edges, task.rivals) if ends else Survey.nothing()
    x, costs = np.array([end.x for end in ends]).reshape(-1, len(task.x)), np.array([end.cost for end in ends])
    better = np.empty(0) if search.beyond_bounds else pusher.better_fit(ends)
    return Pushed(
        x, costs, pusher.needed, converged, pusher.blocked, better, usage.solves - solves, usage.work - work, *found
    )
