"""From an exploration to the ranges of the curves on the drawing grid, and of the parameters."""

from typing import NamedTuple

import numpy as np

from ..estimation.linear import ON_BOUND
from ..estimation.objective import Objective
from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Ints
from ..simulators.integrator import Accuracy
from .closure import BY_DATA
from .explorer import Explorer
from .targets import SIGNS

_CHUNK = 64  # vectors in one task


class Intervals(NamedTuple):
    """In natural units."""

    edges: Floats  # [branch, lower or upper, parameter]
    closers: Ints  # [lower or upper, parameter]: the parameter whose bound sets that edge, or BY_DATA
    finished: Flags

    @property
    def closed(self) -> Flags:
        return np.asarray(self.closers == BY_DATA)


class _ExtremesTask(NamedTuple):
    x: Floats
    density: int
    experiment: int


class _Extremes(NamedTuple):
    edges: Floats


def _extremes(objective: Objective, task: _ExtremesTask) -> _Extremes:
    grid = objective.grid(task.density)[0]
    query = objective.simulator.prepare(grid.points[grid.points.experiment == task.experiment])
    found = (objective.predict(x, Accuracy.REFIT, False, query) for x in task.x if not clock.is_late)
    curves = np.array([np.full(query.size, np.nan), *(p.value for p in found if p is not None)])
    return _Extremes(np.array([np.fmax.reduce(-curves), np.fmax.reduce(curves)]))


def curve_ranges(explorer: Explorer) -> tuple[Floats, Floats]:
    """The edges [branch, lower or upper, point of the fit's grid], and the curves of each branch's optimum.

    Where that grid is finer than the explored one, the vectors that hold records in an experiment are simulated on it.
    """
    fit, targets = explorer.fit, explorer.targets
    objective, points = fit.objective, fit.grid.points
    explored = objective.grid(targets.density)[0].points
    optima = [explorer.branches.region.x[e.optimum] for e in explorer.branches.envelopes]
    centres = np.array([fit.values, *(objective.curves(x, fit.density) for x in optima[1:])])
    edges = SIGNS * centres[:, None]
    if len(explored) == len(points):
        for own, envelope in zip(edges, explorer.branches.envelopes, strict=True):
            own[:, targets.points] = np.fmax(own[:, targets.points], envelope.edges[:, targets.parameters :])
    else:
        tasks, branches = [], []
        for branch, envelope in enumerate(explorer.branches.envelopes):
            for e in range(len(objective.problem.experiments)):
                x = explorer.branches.holders(
                    envelope, targets.parameters + np.flatnonzero(explored.experiment[targets.points] == e)
                )
                for i in range(0, len(x), _CHUNK):
                    tasks.append(_ExtremesTask(x[i : i + _CHUNK], fit.density, e))
                    branches.append(branch)
        for branch, task, found in zip(branches, tasks, explorer.mapper.map("profile", _extremes, tasks), strict=True):
            own = points.experiment == task.experiment
            edges[branch][:, own] = np.fmax(edges[branch][:, own], found.edges)
    edges *= SIGNS
    return np.where(np.isnan(centres[:, None]), np.nan, edges), centres


def intervals(explorer: Explorer, closers: Ints, finished: Flags) -> Intervals:
    """A side where the solver gave up before the data objected is taken on to its bound."""
    space = explorer.fit.objective.space
    boxes = np.array([envelope.box() for envelope in explorer.branches.envelopes])
    hull = boxes.max(axis=0)
    is_open = (hull >= SIGNS * [space.lower, space.upper] - ON_BOUND) | explorer.blocked
    edges = np.where(is_open & (boxes == hull), space.bounds, space.natural(SIGNS * boxes))
    closers = np.where(is_open, np.arange(space.size), np.maximum(closers[:, : space.size], BY_DATA))
    return Intervals(edges, closers, finished[: space.size])
