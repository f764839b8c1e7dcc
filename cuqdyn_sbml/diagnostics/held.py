"""Whether the data agree with the values that were held."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..errors import listing
from ..estimation.linear import LinearFit
from ..estimation.objective import Objective
from ..formats.options import with_estimates
from ..simulators.integrator import Accuracy
from .diagnostic import Finding
from .residuals import STREAKS


def held_fixed(fit: LinearFit) -> Iterator[Finding]:
    """Rao's score test, in its F form, of each rate parameter that is held only because --estimate named others."""
    problem = fit.objective.problem
    if not problem.unnamed:
        return
    freed = Objective(with_estimates(problem.base or problem, dict.fromkeys(problem.unnamed)), fit.objective.backend)
    count = len(fit.theta)
    point = freed.at(freed.space.scaled(np.append(fit.theta, freed.problem.nominal[count:])), fit.data, Accuracy.REFIT)
    if point is None:
        return

    def left(columns: list[int]) -> tuple[float, int]:
        weights, _, rank, _ = np.linalg.lstsq(point.jacobian[:, columns], point.residuals, rcond=1e-8)
        return float(np.sum((point.residuals - point.jacobian[:, columns] @ weights) ** 2)), int(rank)

    before, found = left([*range(count)])[0], []
    for i, name in enumerate(problem.unnamed):
        after, rank = left([*range(count), count + i])
        freedom = len(point.residuals) - rank
        variance = max(after / max(freedom, 1), 1e-300 if fit.objective.noise.estimated.any() else 1.0)
        found += [name] * bool(
            freedom > 0 and fdtrc(1, freedom, (before - after) / variance) < STREAKS / len(problem.unnamed)
        )
    if found:
        yield Finding(
            f"The data disagree with the model's value of {listing(found)}, which was held, as --estimate fits only "
            f"what it names. Add --estimate {found[0]}; or --fix {found[0]}, if you know that value.",
        )
