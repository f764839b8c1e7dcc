"""Local fits from many starts, and the distinct optima among their ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..parallel.clock import clock
from ..problem.problem import Floats
from ..simulators.usage import usage
from .local import Effort, descend
from .objective import Measurements, Objective

# Differences of the cost. A 95% band holds the vectors within 1.92 of the best.
SAME_COST = 0.2  # two ends of a search that differ by less may be one optimum
NEARLY_BEST = 1.0  # an end within this of the best confirms it
CONTENDS = 15.0  # an optimum within this of the best is a rival, which is worth reaching
SAME_PLACE = 0.5  # squared distance, in standard deviations


class FitStart(NamedTuple):
    """A local fit from the best of some candidates."""

    candidates: Floats
    data: Measurements
    effort: Effort


class End(NamedTuple):
    x: Floats
    cost: float  # infinite if no candidate could be simulated; NaN if time ran out before it began
    hessian: Floats
    converged: bool
    work: int


def run_start(objective: Objective, start: FitStart) -> End:
    x, before = start.candidates[0], usage.work
    if clock.is_late and len(start.candidates) > 1:
        return End(x, np.nan, np.empty((0, 0)), False, 0)
    if len(start.candidates) > 1:  # screen them, without sensitivities
        points = [objective.at(c, start.data, start.effort.accuracy, False) for c in start.candidates]
        scored = [objective.rescaled(p, start.data) if objective.can_rescale else p for p in points if p]
        x = min(scored, key=lambda p: p.cost).x if scored else x
    descent = descend(objective, x, start.data, start.effort)
    if descent is None:
        return End(x, np.inf, np.empty((0, 0)), False, usage.work - before)
    point = descent.point
    return End(point.x, point.cost, point.hessian, descent.converged, usage.work - before)


def is_flat(objective: Objective, end: End) -> bool:
    """Whether the data confine some direction no better than the bounds do."""
    values, vectors = np.linalg.eigh(end.hessian)
    return bool((values < objective.space.information(vectors.T)).any())


def distinct(ends: Sequence[End]) -> list[End]:
    """The ends that are different optima, best first."""
    found: list[End] = []
    for end in sorted((e for e in ends if np.isfinite(e.cost)), key=lambda e: e.cost):
        if not any(is_same(known, end) for known in found):
            found.append(end)
    return found


def is_same(a: End, b: End) -> bool:
    d = a.x - b.x
    return abs(a.cost - b.cost) < SAME_COST and all(d @ end.hessian @ d < SAME_PLACE for end in (a, b))
