"""Whether the residuals of a fit look like the noise that the problem states."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .objective import Evaluation, Objective

_IMPROBABLE = 1e-3
_CORRELATED = 0.4  # a smaller lag-one correlation is not worth a warning, however certain it is


class Misfit(NamedTuple):
    scatter: float  # residuals over their known noise level, as a root mean square; 0 if that is plausible
    correlation: float  # between successive residuals; 0 if that is plausible

    def __bool__(self) -> bool:
        return bool(self.scatter or self.correlation)


def misfit(objective: Objective, point: Evaluation) -> Misfit:
    """Chi-square where the noise is known, and runs of like sign along each curve. `point` needs no derivatives."""
    problem, r = objective.problem, point.residuals
    known = ~objective.noise.estimated & ~objective.noise.laplace
    chi2 = float(r[known] @ r[known])
    freedom = known.sum() * (1 - min(objective.space.size / len(r), 0.9))
    scatter = (chi2 / freedom) ** 0.5 if freedom and chdtrc(freedom, chi2) < _IMPROBABLE else 0.0
    rows = problem.rows
    order = np.lexsort((rows.time, rows.output, rows.experiment))
    same = (np.diff(rows.output[order]) == 0) & (np.diff(rows.experiment[order]) == 0)
    a, b = r[order][:-1][same], r[order][1:][same]
    correlation = float(a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-300))
    systematic = correlation > _CORRELATED and correlation * np.sqrt(len(a)) > 2.8
    return Misfit(scatter, correlation if systematic else 0.0)
