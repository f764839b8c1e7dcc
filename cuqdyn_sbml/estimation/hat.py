"""The hat matrix of a fit: the share of the noise that the fitted curves follow, in the linearised model."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats
from .objective import Evaluation, Objective

_ALL_BUT_NOTHING = 1e-6  # which still keeps the information from being singular


class Hat(NamedTuple):
    """H = white @ white.T. Its directions are those in which the information on the parameters is the identity."""

    white: Floats  # [row, direction]
    basis: Floats  # [parameter, direction]: a step of 1 in each direction
    prior: Floats  # [direction, direction]: the priors' part of the information

    @classmethod
    def of(cls, objective: Objective, point: Evaluation, free: Flags) -> "Hat":
        """Priors and the ranges of the bounds hold the `free` parameters back where the data do not."""
        space, priors = objective.space, objective.prior_root(point.x)
        bounds = np.diag(np.sqrt(space.information(np.eye(space.size))))
        if objective.population is not None:  # a bound must not pass for what the subjects say of their spread
            bounds[[*objective.population.typical, *objective.population.members.ravel()]] *= _ALL_BUT_NOTHING
        white, triangle = np.linalg.qr(np.vstack([point.jacobian, priors[priors.any(axis=1)], bounds[free]])[:, free])
        basis = np.zeros((space.size, free.sum()))
        basis[free] = np.linalg.inv(triangle)
        return cls(white[: objective.size], basis, (priors @ basis).T @ (priors @ basis))
