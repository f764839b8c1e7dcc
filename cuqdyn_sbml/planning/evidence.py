"""What the region's vectors say about the targets and the candidate measurements."""

from typing import NamedTuple

import numpy as np

from ..estimation.grid import PLANNING
from ..estimation.objective import Measurements, Objective
from ..estimation.tasks import Stream, generator
from ..methods.analysis import Analysis
from ..noise.points import PointNoise
from ..problem.problem import Floats, Ints
from ..simulators.integrator import Accuracy
from .candidates import Candidates

_TRUTHS = 8  # vectors of each branch that take turns as the truth, beside its optimum,
_OPTIMUM_WEIGHT = 1 / 3  # which gets this share of the branch's weight
_FINEST = 1e-6  # of a curve's peak: no assay, and no solver, resolves less
_CHUNK = 32  # vectors in one task


class Tangent(NamedTuple):
    """The linearised model at one vector. Slopes are by directions in which today's covariance is the identity."""

    targets: Floats
    target_slopes: Floats
    values: Floats  # of the candidates, on their noise's scale
    stated_sigma: Floats
    sigma: Floats  # larger where a measurement may lie beyond a detection limit
    slopes: Floats  # over sigma


class Branch(NamedTuple):
    cost: float  # of its optimum, above the best
    edges: Floats  # [lower or upper, target]
    holders: Ints  # likewise: which of the following vectors holds that edge
    holder_costs: Floats
    holder_values: Floats  # [holder, candidate]
    truths: list[Tangent]  # its optimum first
    weights: Floats


class _Look(NamedTuple):
    x: Floats
    places: Ints  # among the parameters and then the points


class _Values(NamedTuple):
    values: Floats


class _Linearise(NamedTuple):
    x: Floats
    data: Measurements
    targets: Ints
    candidates: Candidates
    inflation: float


def _look(objective: Objective, task: _Look) -> _Values:
    return _Values(np.array([np.concatenate([x, objective.curves(x, PLANNING)])[task.places] for x in task.x]))


def _noise(objective: Objective, candidates: Candidates) -> PointNoise:
    return objective.noise.at(objective.grid(PLANNING)[0].points.output[candidates.points])


@np.errstate(all="ignore")  # a value of 0 on a log scale, or one beyond a limit, has noise without end
def _linearise(objective: Objective, task: _Linearise) -> Tangent:
    """The bounds add the information of a uniform draw, which keeps the covariance finite on a plateau."""
    (grid, query), n, candidates = objective.grid(PLANNING), objective.size, task.candidates
    prediction = objective.predict(task.x, Accuracy.REFIT, True, query)
    point = prediction and objective.score(task.x, prediction, task.data, solve_noise=False)
    if not point:
        return Tangent(*np.empty((6, 0)))
    identity = np.eye(len(task.x))
    information, directions = np.linalg.eigh(
        objective.expected_curvature(point) / task.inflation + np.diag(objective.space.information(identity))
    )
    root = directions / np.sqrt(np.maximum(information, 1e-14 * information[-1]))
    value, slopes = point.prediction.value[n:], point.prediction.dvalue[n:]
    sigma = objective.noise.elsewhere(point.prediction, grid.points.output)
    outputs = grid.points.output[candidates.points]
    own, at_candidates = value[candidates.points], _noise(objective, candidates)
    means, stretch = at_candidates.transform(own), np.where(at_candidates.bases > 0, own * at_candidates.bases, 1.0)
    fitted = at_candidates.units(means, sigma[candidates.points]) * np.sqrt(task.inflation)
    noise = candidates.absolute + candidates.relative * np.abs(own / stretch)
    noise = np.where(np.isnan(noise), fitted, noise)
    distinct, which = np.unique(outputs, return_inverse=True)
    peaks = np.array([np.fmax.reduce(np.abs(own[outputs == i])) for i in distinct])[which]
    visible = objective.noise.chance_to_see(means, noise, outputs) * (noise * stretch > _FINEST * peaks)
    stated, noise = noise, noise / np.sqrt(visible)
    return Tangent(
        np.concatenate([task.x, value])[task.targets],
        np.nan_to_num(np.vstack([identity, slopes])[task.targets] @ root, posinf=0.0, neginf=0.0),
        means,
        stated,
        noise,
        np.nan_to_num(slopes[candidates.points] @ root / (stretch * noise)[:, None], posinf=0.0, neginf=0.0),
    )


def gather(analysis: Analysis, targets: Ints, candidates: Candidates) -> list[Branch]:
    """The best branch first. A branch's weight is its optimum's likelihood."""
    fit, mapper, region = analysis.fit, analysis.mapper, analysis.exploration.region
    inside = region.within(fit.point.cost, analysis.exploration.request.threshold)
    costs, random = np.maximum(region.costs - fit.point.cost, 0.0), generator(analysis.seed, Stream.DESIGN)

    def look(vectors: Ints, places: Ints) -> Floats:
        tasks = [_Look(region.x[vectors[i : i + _CHUNK]], places) for i in range(0, len(vectors), _CHUNK)]
        return np.vstack([found.values for found in mapper.map("design", _look, tasks)])

    branches = []
    for label in np.unique(region.branches[inside]):
        own = inside[region.branches[inside] == label]
        reached = look(own, targets)
        extremes = np.array([np.argmax(np.nan_to_num(sign * reached, nan=-np.inf), axis=0) for sign in (-1, 1)])
        holders, which = np.unique(own[extremes], return_inverse=True)
        values = _noise(fit.objective, candidates).transform(
            look(holders, fit.objective.space.size + candidates.points)
        )
        chosen = [own[np.argmin(costs[own])], *random.permutation(own)[:_TRUTHS]]
        tasks = [
            _Linearise(x, fit.data, targets, candidates, fit.information.groups.inflation) for x in region.x[chosen]
        ]
        if truths := [found for found in mapper.map("design", _linearise, tasks) if len(found.targets)]:
            weights = np.append(_OPTIMUM_WEIGHT, np.full(len(truths) - 1, (1 - _OPTIMUM_WEIGHT) / _TRUTHS))
            cost, edges = float(costs[own].min()), np.take_along_axis(reached, extremes, axis=0)
            weights *= np.exp(-cost) / weights.sum()
            branches.append(Branch(cost, edges, which.reshape(2, -1), costs[holders], values, truths, weights))
    return sorted(branches, key=lambda branch: branch.cost)
