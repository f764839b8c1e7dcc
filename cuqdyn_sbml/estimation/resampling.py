"""The parametric bootstrap's refits: new noise on the fitted curves, fitted from the estimate."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from .local import Effort, descend
from .objective import Evaluation, Measurements, Objective
from .tasks import Mapper, Seed, Stream, generator


class _Replicate(NamedTuple):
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


def _refit(objective: Objective, replicate: _Replicate) -> Resampled:
    noise = objective.noise.draw(generator(replicate.seed, Stream.BOOTSTRAP, replicate.number))
    data = objective.noise.as_measured(replicate.centre + replicate.spread * noise)
    descent = descend(objective, replicate.estimate, data, Effort(Accuracy.REFIT, 1e-4, 100))
    if descent is None:
        return Resampled(np.empty(0), np.array([np.nan]))
    return Resampled(descent.point.x, objective.curves(descent.point.x, replicate.density))


def bootstrap(
    mapper: Mapper, data: Measurements, fit: Evaluation, *, replicates: int, seed: Seed, density: int
) -> Resampled:
    """The noise of each observable keeps its shape over the rows, scaled to the RMS of its residuals."""
    objective = mapper.context
    output, n = objective.problem.rows.output, objective.size
    residuals = objective.noise.residuals(data, fit.prediction.value[:n], fit.prediction.sigma[:n])
    variance = np.bincount(output, residuals**2) / np.bincount(output)
    spread = fit.prediction.sigma[:n] * np.sqrt(variance[output] / (1 + objective.noise.laplace))
    centre = objective.noise.transform(fit.prediction.value[:n])
    tasks = [_Replicate(centre, spread, fit.x, seed, k, density) for k in range(replicates)]
    refits = [r for r in mapper.map("bootstrap", _refit, tasks) if not np.isnan(r.curves).all()]
    return Resampled(np.array([r.x for r in refits]), np.array([r.curves for r in refits]))
