"""Fit the subjects and their spreads in turn, until both stand still. That is restricted maximum likelihood, in the
model linearised at the subjects' own values (Lindstrom and Bates 1990)."""

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from .hat import Hat
from .local import Effort, descend, first_point
from .objective import Evaluation, Measurements, Objective
from .optima import FitStart, distinct, run_start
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


def pooled(objective: Objective, data: Measurements, optima: Optima) -> tuple[Objective, Optima]:
    """The objective with the spreads that the data give, and its optima."""
    if objective.population is None:
        return objective, optima
    vectors = list(optima.x[: 1 + _RIVALS])
    for _ in range(_MOST_CHANGES):
        objective, vectors[0], still = _settled(objective, data, vectors[0], refit=True)
        ends = [run_start(objective, FitStart(x[None], data, _EFFORT)) for x in vectors]
        found = distinct(ends)
        vectors = [end.x for end in found]
        if found[0].cost > ends[0].cost - _STILL:
            break
    costs = np.array([end.cost for end in found])
    starts = optima.start_costs + costs[0] - optima.costs[0]
    return objective, Optima(np.array(vectors), costs, starts, still and found[0].converged, optima.cut_short)


def pooled_at(objective: Objective, x: Floats) -> Objective:
    """With the spreads that go with a stored fit."""
    return objective if objective.population is None else _settled(objective, objective.data, x, refit=False)[0]
