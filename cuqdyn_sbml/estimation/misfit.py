"""A quick look at whether a fit is plainly poor, which tells the search to go on."""

import numpy as np
from scipy.special import chdtrc, ndtr

from .objective import Evaluation, Objective

_IMPROBABLE = 2e-3  # the p-value of either test


def misfit(objective: Objective, point: Evaluation) -> bool:
    """Chi-square where the noise is known, and runs of like sign along each curve. `point` needs no derivatives."""
    rows, r = objective.problem.rows, point.residuals
    known = ~objective.noise.estimated & objective.noise.trait("is_quadratic")
    freedom = known.sum() * max(len(r) - objective.space.size, 1) / len(r)
    if freedom and chdtrc(freedom, r[known] @ r[known]) < _IMPROBABLE:
        return True
    order = np.lexsort((rows.time, rows.output, rows.experiment))
    same = (np.diff(rows.output[order]) == 0) & (np.diff(rows.experiment[order]) == 0)
    a, b = r[order][:-1][same], r[order][1:][same]
    correlation = float(a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-300))
    return bool(correlation > 0.5 and ndtr(-correlation * np.sqrt(len(a))) < _IMPROBABLE)
