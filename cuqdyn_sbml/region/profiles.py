"""Prediction profiles (Kreutz et al. 2012): sweeps over branches, variables and sides, under one budget."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.objective import Measurements, Objective
from ..estimation.tasks import Mapper
from ..problem.problem import Floats, Ints
from .sweep import Envelope, Sweep, run_sweep

_ROUNDS = 3
_FINISHED = 0.01  # shortfall
_BEATEN = 0.05  # a sweep runs again if others passed its edge by this share of the band's width


class Profiles(NamedTuple):
    lower: Floats  # [branch, point]
    upper: Floats
    centres: Floats
    shortfall: dict[str, float]  # by variable: see Envelope
    least_cost: float  # of all vectors tried; below the best cost, the fit was not the optimum


class _Curves(NamedTuple):
    values: Floats


class _Vectors(NamedTuple):
    x: Floats
    density: int


def _extremes(objective: Objective, task: _Vectors) -> _Curves:
    """Minus the least, and the greatest, of the values that the vectors give at each point."""
    curves = np.array([objective.curves(x, task.density) for x in task.x])
    return _Curves(np.array([np.fmax.reduce(-curves), np.fmax.reduce(curves)]))


class _Branch:
    """The envelope of all that the sweeps from one group of optima have reached."""

    def __init__(self, optima: Floats, centre: Floats) -> None:
        self.optima, self.centre = optima, centre
        self.edges = np.array([-centre, centre])
        self.holders = np.zeros(self.edges.shape, dtype=np.int64)
        self.x = optima[:1]

    def add(self, edges: Floats, holders: Ints, x: Floats) -> None:
        wider = edges > self.edges
        self.edges[wider], self.holders[wider] = edges[wider], holders[wider] + len(self.x)
        self.x = np.vstack([self.x, x])

    def starts(self, side: int, targets: Ints, most: int) -> Floats:
        """The vectors that hold the most records among the targets."""
        rows, counts = np.unique(self.holders[side, targets], return_counts=True)
        return self.x[rows[np.argsort(-counts, kind="stable")[:most]]]


def profile(
    mapper: Mapper,
    data: Measurements,
    branches: Sequence[Floats],
    shares: Mapping[str, float],
    *,
    plateau: Floats,
    best_cost: float,
    threshold: float,
    budget: int,
    search_density: int,
    density: int,
) -> Profiles:
    """Envelopes for the variables of `shares`, which divide the budget of solves in those proportions.

    `plateau` holds vectors that are known to pass. A sweep that they outdo goes on from them.
    """
    objective = mapper.context
    grid, _ = objective.grid(search_density)
    found = [_Branch(x, objective.curves(x[0], search_density)) for x in branches]
    for x in plateau:
        values = objective.curves(x, search_density)
        found[0].add(np.array([-values, values]), np.zeros((2, len(values)), dtype=np.int64), x[None])
    targets = {variable: grid.indices(variable, found[0].centre) for variable in shares}
    pending = [(b, variable, side) for variable in shares for b in range(len(found)) for side in (0, 1)]
    latest: dict[tuple[int, str, int], Envelope] = {}
    least_cost = best_cost
    for done in range(_ROUNDS):
        # The first round keeps half in reserve, for the sweeps that turn out to need it.
        portion = budget / (2 if done < _ROUNDS - 1 else 1) / sum(shares[variable] for _, variable, _ in pending)
        tasks = []
        for b, variable, side in pending:
            branch, own, solves = found[b], targets[variable], max(int(portion * shares[variable]), 4)
            starts = branch.starts(side, own, solves // 8 + 1) if done else branch.optima[: solves // 8 + 1]
            limit = best_cost + threshold
            tasks.append(
                Sweep(data, search_density, own, 2 * side - 1, branch.centre[own], starts, limit, threshold, solves)
            )
        for key, envelope in zip(pending, mapper.map("profile", run_sweep, tasks), strict=True):
            found[key[0]].add(envelope.edges, envelope.holders, envelope.x)
            least_cost = min(least_cost, envelope.least_cost)
            latest[key], budget = envelope, budget - envelope.solves
        pending = [key for key, own in latest.items() if _unfinished(found[key[0]], own, key[2], targets[key[1]])]
        if not pending or budget < 8 * len(pending):
            break
    edges = np.array([branch.edges for branch in found])
    if len(objective.grid(density)[0].points) != len(grid.points):
        edges = np.array([_on_grid(mapper, branch, list(targets.values()), density) for branch in found])
    shortfall = {v: max(e.shortfall for key, e in latest.items() if key[1] == v) for v in shares}
    return Profiles(
        -edges[:, 0],
        edges[:, 1],
        np.array([objective.curves(x[0], density) for x in branches]),
        shortfall,
        least_cost,
    )


def _unfinished(branch: _Branch, own: Envelope, side: int, targets: Ints) -> bool:
    width = branch.edges[:, targets].sum(axis=0)
    beaten = branch.edges[side, targets] - own.edges[side, targets] > _BEATEN * width + 1e-6 * width.max()
    return own.shortfall > _FINISHED or bool(beaten.any())


def _on_grid(mapper: Mapper, branch: _Branch, targets: list[Ints], density: int) -> Floats:
    """Simulate the record holders on a finer grid than the one that they were found on."""
    x = branch.x[np.unique(np.append(branch.holders[:, np.concatenate(targets)], 0))]
    parts = mapper.map("profile", _extremes, [_Vectors(x[i : i + 16], density) for i in range(0, len(x), 16)])
    return np.fmax.reduce([part.values for part in parts])
