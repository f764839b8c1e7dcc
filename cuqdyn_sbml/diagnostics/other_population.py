"""Another solution of a model with subjects, which the bands leave out.

The region is explored with the spreads held at those of the best fit. Another optimum, such as one in which absorption
and elimination have swapped, needs other spreads, and looks far worse under these. So it is given its own, and the two
are compared by their restricted likelihoods.
"""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.pooling import rival_populations
from ..methods.analysis import Analysis
from ..methods.intervals import recommended_intervals
from ..problem.problem import Floats
from .diagnostic import Finding


def other_population(analysis: Analysis) -> Iterator[Finding]:
    fit = analysis.fit
    objective, problem = fit.objective, fit.objective.problem
    if objective.population is None:
        return
    lower, upper = recommended_intervals(analysis).hull
    of_subjects = [name for varied in problem.varied for name in (*varied.own, varied.new)]
    shared = ~np.isin(problem.parameter_ids, of_subjects) & ~fit.point.prediction.noise_only

    def outside(x: Floats) -> list[int]:
        theta = objective.space.natural(x)
        return np.flatnonzero(shared & ((theta < lower) | (theta > upper))).tolist()

    others = [x for x in fit.optima.x[1:] if outside(x)]
    for x in rival_populations(objective, fit.point, others, analysis.exploration.request.parameter_threshold):
        if not (differing := outside(x)):
            continue
        theta, names = objective.space.natural(x), problem.parameter_ids
        values = listing(f"{names[i]} = {theta[i]:.3g} in the place of {fit.theta[i]:.3g}" for i in differing)
        yield Finding(
            f"Another solution fits about as well, with other spreads between the subjects: {values}. The intervals "
            "leave it out. Shut out the one that you do not believe: name the estimated parameters in --estimate, "
            "and give one of these narrower bounds, as ID=LOW:HIGH. Or quote the results for this solution only.",
            "caution",
        )
        return
