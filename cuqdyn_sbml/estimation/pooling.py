"""Fit the subjects and their spreads in turn, until both stand still. That is restricted maximum likelihood, in the
model linearised at the subjects' own values (Lindstrom and Bates 1990)."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from .hat import Hat
from .local import Effort, descend, first_point
from .objective import Evaluation, Measurements, Objective
from .optima import CONTENDS, End, FitStart, distinct, is_same, run_start
from .population import Pooling, Population, Spread
from .search import Optima

_MOST_ROUNDS = 40
_STILL = 2e-3  # the relative change of a spread or a credit at which the rounds end
_LARGEST_STEP = 3.0  # the factor on a spread in one round
_RIVALS = 4  # other optima that are fitted again under the spreads of the best
_MOST_CHANGES = 3  # of which optimum is the best
_EFFORT = Effort(Accuracy.REFIT, 1e-6, 100)


def _hat(objective: Objective, point: Evaluation) -> Hat:
    return Hat.of(objective, point, np.ones(len(point.x), dtype=bool))


def spreads_at(objective: Objective, point: Evaluation) -> list[Spread]:
    assert objective.population is not None
    return objective.population.spreads(point.x, _hat(objective, point).basis)


def _next_pooling(objective: Objective, point: Evaluation, population: Population) -> Pooling:
    n, prediction, hat, old = objective.size, point.prediction, _hat(objective, point), population.pooling
    leverage = (hat.white**2).sum(axis=1) * ~objective.noise.trait("is_count")
    credits = leverage @ prediction.spread(prediction.dsigma[:n] / prediction.sigma[:n, None])
    levels = np.flatnonzero(prediction.noise_only & objective.space.log)
    found = population.spreads(point.x, hat.basis)
    wanted = np.array([spread.for_bands for spread in found])
    freedom = min(spread.freedom for spread in found)
    spreads = np.clip(wanted, old.spreads / _LARGEST_STEP, old.spreads * _LARGEST_STEP)
    return Pooling(spreads, {objective.problem.parameter_ids[i]: float(credits[i]) for i in levels}, freedom)


def _is_still(old: Pooling, new: Pooling) -> bool:
    before, after = ([*p.spreads, *(p.credits.get(name, 0.0) for name in new.credits)] for p in (old, new))
    return bool(np.allclose(before, after, rtol=_STILL, atol=1e-6))


def _settled(objective: Objective, data: Measurements, x: Floats, *, refit: bool) -> tuple[Objective, Floats, bool]:
    for _ in range(_MOST_ROUNDS):
        descent = descend(objective, x, data, _EFFORT) if refit else None
        point = descent.point if descent else first_point(objective, x, data, Accuracy.REFIT)
        if point is None or objective.population is None:
            break
        old, x = objective.population.pooling, point.x
        new = _next_pooling(objective, point, objective.population)
        if _is_still(old, new):
            return objective.with_pooling(old._replace(freedom=new.freedom)), x, True
        objective = objective.with_pooling(new)
    return objective, x, False


def _slid_into_first(vectors: list[Floats], ends: list[End]) -> list[Floats]:
    """The rivals that are no optima under the spreads of the first. Under their own, they may be as good as it."""
    return [x for x, end in zip(vectors[1:], ends[1:], strict=True) if is_same(ends[0], end)]


def pooled(objective: Objective, data: Measurements, optima: Optima) -> tuple[Objective, Optima]:
    """The objective with the spreads that the data give, and its optima."""
    if objective.population is None:
        return objective, optima
    vectors, lost = list(optima.x[: 1 + _RIVALS]), []
    for _ in range(_MOST_CHANGES):
        objective, vectors[0], still = _settled(objective, data, vectors[0], refit=True)
        ends = [run_start(objective, FitStart(x[None], data, _EFFORT)) for x in vectors]
        lost += _slid_into_first(vectors, ends)
        found = distinct(ends)
        vectors = [end.x for end in found]
        if found[0].cost > ends[0].cost - _STILL:
            break
    costs = np.array([*(end.cost for end in found), *(objective.cost(x, data) for x in lost)])
    order = [0, *(1 + np.argsort(costs[1:]))]
    starts = optima.start_costs + costs[0] - optima.costs[0]
    kept = np.array([*vectors, *lost])[order]
    return objective, Optima(kept, costs[order], starts, still and found[0].converged, optima.cut_short)


def _restricted_cost(objective: Objective, point: Evaluation) -> float:
    """Minus the log likelihood of the spreads and noise levels, with all else integrated out by Laplace's method."""
    population = objective.population
    assert population is not None
    without_credits = point.cost + population.credits @ point.x
    normalisers = population.members.shape[1] * np.log(population.pooling.spreads).sum()
    hat = Hat.of(objective, point, ~point.prediction.noise_only)
    log_volume = np.linalg.slogdet(hat.basis[~point.prediction.noise_only])[1]
    return float(without_credits + normalisers - log_volume)


def rival_populations(
    objective: Objective, best: Evaluation, others: Sequence[Floats], threshold: float
) -> Iterator[Floats]:
    """The other optima, refitted with spreads of their own, whose restricted cost is within the threshold of the best.

    One that misses the measurements themselves by far is not worth those refits.
    """
    if not others:
        return
    population, data = objective.population, objective.data
    assert population is not None

    def cost_of_data(x: Floats) -> float:
        return objective.cost(x, data) - population.terms(x, 1.0)[0]

    worth_refitting = cost_of_data(best.x) + CONTENDS + population.members.size
    limit = _restricted_cost(objective, best) + threshold
    for x in others:
        if not cost_of_data(x) < worth_refitting:
            continue
        own, x, _ = _settled(objective.with_pooling(Pooling.first(objective.problem)), data, x, refit=True)
        point = first_point(own, x, data, Accuracy.REFIT)
        if point is not None and _restricted_cost(own, point) < limit:
            yield x


def pooled_at(objective: Objective, x: Floats) -> Objective:
    """With the spreads that go with a stored fit."""
    return objective if objective.population is None else _settled(objective, objective.data, x, refit=False)[0]
