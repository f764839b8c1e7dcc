"""The parametric bootstrap's refits: new noise on the fitted curves, fitted from the estimate."""

from typing import NamedTuple

import numpy as np

from ..parallel.clock import clock
from ..problem.problem import Floats
from .local import POLISHING, descend
from .objective import Evaluation, Measurements, Objective
from .tasks import Mapper, Seed, Stream, generator


class _BootstrapTask(NamedTuple):
    centre: Floats
    spread: Floats
    estimate: Floats
    seed: Seed
    number: int
    density: int


class Resampled(NamedTuple):
    """One refit, or all those that succeeded, stacked."""

    x: Floats
    curves: Floats


def _refit(objective: Objective, task: _BootstrapTask) -> Resampled:
    clock.check()
    random = generator(task.seed, Stream.BOOTSTRAP, task.number)
    data = objective.noise.as_measured(objective.noise.draw(random, task.centre, task.spread))
    descent = descend(objective, task.estimate, data, POLISHING)
    clock.check()
    if descent is None:
        return Resampled(np.empty(0), np.array([np.nan]))
    return Resampled(descent.point.x, objective.curves(descent.point.x, task.density))


def bootstrap(
    mapper: Mapper, data: Measurements, fit: Evaluation, *, replicates: int, seed: Seed, density: int
) -> Resampled:
    """The noise of each observable keeps its shape over the rows, scaled to the RMS of its residuals.

    Counts are drawn as they were fitted.
    """
    objective = mapper.context
    output, n = objective.problem.rows.output, objective.size
    noise, value, level = objective.noise, fit.prediction.value[:n], fit.prediction.sigma[:n]
    centre = noise.transform(value)
    residuals = noise.gaps(data, value, level) / noise.deviations(centre, level)
    rms = np.sqrt(np.bincount(output, residuals**2)[output] / np.bincount(output)[output])
    spread = np.where(noise.trait("is_count"), level, level * rms)
    tasks = [_BootstrapTask(centre, spread, fit.x, seed, k, density) for k in range(replicates)]
    refits = [r for r in mapper.map("bootstrap", _refit, tasks) if not np.isnan(r.curves).all()]
    return Resampled(np.array([r.x for r in refits]), np.array([r.curves for r in refits]))
