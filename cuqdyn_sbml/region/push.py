"""One push: take one target as far as the likelihood allows (Kreutz et al. 2012).

    maximise f(x)  subject to  cost(x) <= limit  and the bounds

Each step d solves that problem for the linearised f and the Gauss-Newton model of the cost, with a damping term:

    maximise s.d  subject to  g.d + d.(H + damping I).d / 2 <= limit - cost.

The damping stands for all that the model leaves out. If the cost at the end of a step is `error` above the model's,
then 2 error / |d|^2 would have foreseen it. So the damping rises to that, and falls while the steps come true. A
step may end somewhat outside the region, as the next one returns to it; only vectors inside are kept.

On a narrow ridge of f itself, that damping would stall the push. So a step that loses, by crossing one, adds a
multiple of y y^T to H instead, for the change y of the slope. That holds later steps back only across the ridge.

A push has converged when a step promises less than its precision, which is half of the explorer's tolerance, even with
the damping released. It also stops when its steps, its solves or its time run out. The survey of its end then promises
more, so that another push goes on from there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..estimation.local import SCREENING, corrected_step, descend, moved, newton_step
from ..estimation.objective import Evaluation, Objective
from ..estimation.optima import SAME_COST
from ..estimation.steps import LEAST_CURVATURE, ParameterStep, reaching_step
from ..parallel.clock import clock
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from ..simulators.usage import usage
from .region import OVERSHOOT
from .survey import Criteria, Survey, survey

BETTER = 0.05  # a cost that is this much below the best is no noise of the solver, and becomes the reported fit


@dataclass(frozen=True)
class Climb:
    steps: int = 40  # of one push
    factor: float = 3.3  # by which the damping falls after a step that came true, and rises after one that failed
    stray: float = 2.0  # thresholds outside the region at which a step may end
    rough: float = 0.1  # a share that is good enough: of the threshold for the model, and of the width on the way

    @property
    def release(self) -> float:
        """The damping is cut by this, twice, to see whether it alone holds a push back."""
        return self.factor**2


CLIMB = Climb()


class Push(NamedTuple):
    criteria: Criteria
    x: Floats  # a vector of the region to start from
    side: int
    target: int
    edges: Floats  # the records so far, as [side, target]
    rivals: Floats
    solves: float  # at most; with none, it only visits its start for a survey
    damping: float = 0.0  # to begin with, if that is more than the threshold
    from_optimum: bool = False  # as a parameter is pushed first
    leap: float | None = None  # a scout first refits with its parameter held beyond this value
    overshoot: float = 1.0  # or first pushes to this many thresholds, and refits from there
    bridge: Floats | None = None  # a start in the place of `x`, which is refitted if it lies outside the region

    @property
    def is_visit(self) -> bool:
        return self.solves == 0

    @property
    def is_detour(self) -> bool:
        return self.leap is not None or self.overshoot > 1 or self.bridge is not None


class Pushed(NamedTuple):
    x: Floats  # [vector, parameter]: what is worth keeping, the end last
    costs: Floats
    damping: float  # that the last step needed
    converged: bool
    blocked: bool  # by solves that failed, and not by the data
    better: Floats  # a better fit, or empty
    solves: int
    work: int


class _Pusher:
    def __init__(self, objective: Objective, push: Push) -> None:
        self.objective, self.push, self.criteria = objective, push, push.criteria
        targets, self.sign = push.criteria.targets, 2.0 * push.side - 1
        self.query, self.last_solve = None, usage.solves + push.solves
        if push.target >= targets.parameters:
            point = int(targets.points[push.target - targets.parameters])
            self.query = objective.query_with_point(targets.density, point)
        # A noise level that is being pushed must not be put back at its best value.
        self.solve_noise = push.target not in objective.factors.noise
        self.damping = self.needed = max(push.criteria.threshold, push.damping)
        self.blocked = False
        self.across = np.zeros(1)  # the damping across ridges
        self.lowest: Evaluation | None = None

    def evaluate(self, x: Floats, derivatives: bool) -> Evaluation | None:
        prediction = self.objective.predict(x, Accuracy.REFIT, derivatives, self.query)
        return prediction and self.objective.score(x, prediction, self.criteria.data, solve_noise=self.solve_noise)

    def with_derivatives(self, point: Evaluation | None) -> Evaluation | None:
        if point is None or len(point.gradient):
            return point
        return self.objective.with_derivatives(point, self.criteria.data, self.query, solve_noise=self.solve_noise)

    def value(self, point: Evaluation) -> float:
        return self.sign * float(point.x[self.push.target] if self.query is None else point.prediction.value[-1])

    def step(self, point: Evaluation, limit: float) -> tuple[ParameterStep, float]:
        """The step, and the value that it promises."""
        space, size = self.objective.space, len(point.x)
        slope = self.sign * (
            np.eye(1, size, self.push.target)[0] if self.query is None else point.prediction.dvalue[-1]
        )
        hessian = point.hessian + self.across + (self.damping + 1e-14 * point.hessian.max()) * np.eye(size)
        aim, low, high = slope / max(np.abs(slope).max(), 1e-300), space.lower - point.x, space.upper - point.x
        step = reaching_step(aim, point.gradient, hessian, low, high, limit - point.cost)
        return step, self.value(point) + float(slope @ step.d)

    def enough(self, record: float, precision: float) -> float:
        edges = self.push.edges[:, [self.push.target]]
        edges[self.push.side] = max(record, edges[self.push.side, 0])
        edges[1 - self.push.side] = max(-record, edges[1 - self.push.side, 0])
        return precision * float(self.criteria.targets.scales(edges, np.array([self.push.target]))[self.push.side, 0])

    def released_step(self, point: Evaluation, limit: float, enough: float) -> tuple[ParameterStep, float]:
        """As `step`, with less damping if it does not promise enough."""
        step, promise = self.step(point, limit)
        for _ in range(2):
            if promise < enough and self.damping > LEAST_CURVATURE:
                self.damping = max(self.damping / CLIMB.release, LEAST_CURVATURE)
                step, promise = self.step(point, limit)
        return step, promise

    def adapt(self, point: Evaluation, step: ParameterStep, cost: float, threshold: float, *, accepted: bool) -> None:
        """Set the damping from the cost at the end of a step."""
        curvature, square = float(step.d @ point.hessian @ step.d), max(float(step.d @ step.d), 1e-300)
        error = cost - point.cost - float(point.gradient @ step.d) - curvature / 2
        foreseeing, along = 2 * error / square, curvature / square
        if accepted:
            needed = foreseeing if error > CLIMB.rough * threshold else 0.0
            self.damping = max(self.damping / CLIMB.factor, needed, LEAST_CURVATURE)
        else:  # doubling the curvature along the step shortens it, however small the damping was
            needed = min(foreseeing, CLIMB.release * (self.damping + along))
            self.damping = max(self.damping * CLIMB.factor, needed, along)
        self.needed = self.damping

    def meets_ridge(self, point: Evaluation, trial: Evaluation | None, promise: float) -> bool:
        """If so, later steps across it are shorter."""
        if self.query is None or trial is None or not len(trial.gradient):
            return False
        gain, promised = self.value(trial) - self.value(point), promise - self.value(point)
        turn = self.sign * (point.prediction.dvalue[-1] - trial.prediction.dvalue[-1])
        loss = float(turn @ (trial.x - point.x))
        if not (0 < promised < loss and gain < 0):
            return False
        self.across = self.across + CLIMB.release * self.criteria.threshold * np.outer(turn / loss, turn / loss)
        return True

    def climb(self, point: Evaluation, share: float, precision: float) -> tuple[Evaluation | None, bool]:
        """The furthest vector within this share of the threshold, and whether no further one is promised."""
        threshold = share * self.criteria.threshold
        limit = self.criteria.best + threshold

        def passes(trial: Evaluation) -> bool:
            return trial.cost <= limit + (OVERSHOOT if share == 1 else CLIMB.rough) * threshold

        best, has_failed = point if passes(point) else None, False
        for _ in range(CLIMB.steps):
            record = self.value(best) if best else -np.inf
            enough = record + self.enough(record, precision) if best else -np.inf
            step, promise = self.step(point, limit) if has_failed else self.released_step(point, limit, enough)
            if promise < enough or usage.solves >= self.last_solve or clock.is_late:
                return best, promise < enough
            trial, accepted = self.take(point, step, passes), None
            self.blocked = trial is None or not np.isfinite(self.value(trial))
            if trial and self.improves(point, trial, limit, passes(point)):
                accepted = self.with_derivatives(trial)
            has_failed = not self.meets_ridge(point, trial, promise) and accepted is None
            self.adapt(point, step, trial.cost if trial else np.inf, threshold, accepted=not has_failed)
            if accepted is not None:
                point = accepted
                if passes(point) and self.value(point) > record:
                    best = point
                if self.lowest is None or point.cost < self.lowest.cost:
                    self.lowest = point
            elif best and not passes(point) and self.value(point) < record:
                point = best  # it is both outside and behind
        return best, False

    def attempt(self, x: Floats) -> Evaluation | None:
        return self.evaluate(x, not self.objective.split)

    def take(self, point: Evaluation, step: ParameterStep, passes: Callable[[Evaluation], bool]) -> Evaluation | None:
        """Bending a step pays only where its solves need no derivatives. Elsewhere the next step does that better."""
        if self.objective.split:
            return corrected_step(self.objective, point, step, self.criteria.data, self.attempt, passes)
        return self.attempt(moved(self.objective, point, step.d))

    def improves(self, point: Evaluation, trial: Evaluation, limit: float, inside: bool) -> bool:
        """From inside the region, a step must gain. From outside, it must not lead much further out."""
        if inside:
            return self.value(trial) > self.value(point) and trial.cost < limit + CLIMB.stray * self.criteria.threshold
        return bool(np.isfinite(self.value(trial))) and trial.cost < point.cost

    def better_fit(self, ends: list[Evaluation]) -> Floats:
        """A local fit from any vector that is better than the best, or whose own model says that one is near."""
        criteria, objective = self.criteria, self.objective
        start = self.lowest if self.lowest and self.lowest.cost < criteria.best - BETTER else None
        if start is None and self.push.from_optimum:
            hopeful = [p for p in ends if p.cost - newton_step(objective, p, 1.0)[1] < criteria.best - SAME_COST]
            start = hopeful[-1] if hopeful else None
        if start is not None:
            effort = SCREENING._replace(accuracy=Accuracy.REFIT, rival=criteria.best)
            descent = descend(objective, start.x, criteria.data, effort)
            if descent and descent.point.cost < criteria.best - BETTER:
                return descent.point.x
        return np.empty(0)


def _after_detour(objective: Objective, task: Push) -> Floats | None:
    """Where a scout gets back into the region, if it does. A push cannot cross even a low ridge of the cost."""
    criteria, x = task.criteria, task.x
    if task.bridge is not None:
        x = objective.space.clip(task.bridge)
    elif task.leap is not None:
        objective = objective.within(objective.space.beyond(task.target, task.side, task.leap))
        x = objective.space.clip(x)
    else:
        higher = _Pusher(
            objective, task._replace(criteria=criteria._replace(threshold=task.overshoot * criteria.threshold))
        )
        point = higher.with_derivatives(higher.attempt(x))
        if point is None or (end := higher.climb(point, 1.0, CLIMB.rough)[0]) is None:
            return None
        x = end.x
    descent = descend(objective, x, criteria.data, SCREENING._replace(rival=criteria.limit, goal=criteria.limit))
    return descent.point.x if descent and descent.point.cost < criteria.limit else None


def push(objective: Objective, task: Push) -> Pushed:
    objective = task.criteria.within(objective)
    solves, work, pusher, criteria = usage.solves, usage.work, _Pusher(objective, task), task.criteria
    start: Floats | None = None
    if not (task.is_visit or clock.is_late):
        start = _after_detour(objective, task) if task.is_detour else task.x
    point = None if start is None else pusher.with_derivatives(pusher.attempt(start))
    converged = start is not None  # where the start cannot be simulated, the push has got as far as it can
    pusher.blocked = point is None and start is not None
    ends = [point] if point and task.is_detour and point.cost <= criteria.limit else []
    waypoints = criteria.waypoints if task.from_optimum else ()
    for share in (*waypoints, 1.0):
        if point is not None and (share == 1 or point.cost < criteria.best + share * criteria.threshold):
            end, converged = pusher.climb(point, share, criteria.precision if share == 1 else CLIMB.rough)
            if end is not None and end is not point:
                ends.append(end)
                point = end
    x, costs = np.array([end.x for end in ends]).reshape(-1, len(task.x)), np.array([end.cost for end in ends])
    better = np.empty(0) if criteria.beyond_bounds else pusher.better_fit(ends)
    solves = usage.solves - solves
    if ends:
        solves += 1  # for the survey that follows
    return Pushed(x, costs, pusher.needed, converged, pusher.blocked, better, solves, usage.work - work)


def survey_of_end(objective: Objective, task: Push, done: Pushed) -> Survey:
    """When time is up, there is no visit but the first, without which there would be no band at all."""
    if len(done.x):
        return survey(objective, task.criteria, done.x[-1], task.edges, task.rivals)
    if task.is_visit and not (clock.is_late and np.isfinite(task.edges).any()):
        return survey(objective, task.criteria, task.x, task.edges, task.rivals)
    return Survey.nothing()
