"""Sweeps: starts along the whole range of one parameter, for a likelihood with many narrow optima.

A frequency, or the time of a pulse, has an optimum for each way in which it can match the data. Each has a basin too
narrow for random starts to be sure of. But all these fits are alike in the other parameters. So a sweep takes a known
fit, and sets one parameter after another to many values. They are evenly spaced in natural units, as such basins are.

A likelihood is *rugged* if a search has ended at many different optima, however badly they fit. A search sweeps from
its best fit if they are not flat, which is the mark of a frequency. The explorers sweep in any rugged likelihood
(region/sweeps.py). There are no sweeps where solves cost too much for closely spaced values.
"""

from dataclasses import dataclass

import numpy as np

from ..problem.problem import Floats, Ints
from ..simulators.integrator import Accuracy
from . import budgets
from .local import Effort
from .objective import Evaluation, Measurements, Objective
from .optima import End, FitStart, is_flat, run_start
from .space import Space
from .stopping import against
from .tasks import Mapper, Seed, Stream, generator


@dataclass(frozen=True)
class Sweeps:
    optima: int = 5  # of a rugged likelihood: up to four are common, as rates can swap, or be too fast to matter
    fewest: int = 20  # values of each parameter: fewer would find no more than the search's own starts

    def values_each(self, objective: Objective) -> int:
        return budgets.SWEPT_STARTS.of(objective) // objective.space.size

    def are_due(self, objective: Objective, optima: int) -> bool:
        return optima >= self.optima and self.values_each(objective) >= self.fewest


SWEEPS = Sweeps()


def swept_parameters(point: Evaluation) -> Ints:
    """All but those of the noise alone."""
    return np.flatnonzero(~point.prediction.noise_only)


def swept_starts(space: Space, bases: Floats, parameter: int, random: np.random.Generator) -> Floats:
    """The bases [start, parameter], with one parameter moved to evenly spaced values from a random first one."""
    (low, high), theta = space.usual_range[:, parameter], space.natural(bases)
    theta[:, parameter] = low + (high - low) * (np.arange(len(bases)) + random.random()) / len(bases)
    return space.scaled(theta)


def swept_ends(mapper: Mapper, data: Measurements, optima: list[End], seed: Seed, effort: Effort) -> list[End]:
    """Those of a search's sweeps from the first of its optima; none if they are not due."""
    objective, random = mapper.context, generator(seed, Stream.SWEEP)
    if not SWEEPS.are_due(objective, sum(not is_flat(objective, end) for end in optima)):
        return []
    best = objective.at(optima[0].x, data, Accuracy.SEARCH, True)
    if best is None:
        return []
    bases = np.tile(best.x, (SWEEPS.values_each(objective), 1))
    starts = [
        x for parameter in swept_parameters(best) for x in swept_starts(objective.space, bases, parameter, random)
    ]
    effort = against(effort, optima)
    return mapper.map("sweep", run_start, [FitStart(x[None], data, effort) for x in starts])
