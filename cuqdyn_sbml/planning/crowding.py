"""Where the noise is alike along a curve, a sample near others is worth less than one on its own.

A sample adds 1 + 2 sum(correlation with each that is there already) times its variance to that of a sum, and its noise
is taken as that much larger. Today's variances are inflated already, so that factor is taken out again.
"""

import numpy as np

from ..estimation.grid import PLANNING
from ..estimation.samples import places_among
from ..methods.analysis import Analysis
from ..problem.problem import Floats, Points
from .candidates import Candidates


class Crowding:
    def __init__(self, analysis: Analysis, candidates: Candidates) -> None:
        problem, self._correlation = analysis.fit.objective.problem, analysis.correlation
        points: Points = analysis.fit.objective.grid(PLANNING)[0].points[candidates.points]
        self._curve = points.experiment * len(problem.output_ids) + points.output
        self._places, self._crowd, self._base = np.zeros(len(points)), np.ones(len(points)), np.ones(len(points))
        if self._correlation is None:
            return
        fitted = np.isnan(candidates.absolute)
        self._base = np.where(fitted, self._correlation.noise_factors[points.output] ** 2, 1.0) / analysis.inflation
        for curve in np.unique(self._curve):
            own = self._curve == curve
            e, output = divmod(int(curve), len(problem.output_ids))
            in_experiment = problem.rows.experiment == problem.builds_on(e)
            on_curve = in_experiment & (problem.rows.output == output)
            measured = problem.rows.time[on_curve if on_curve.any() else in_experiment]
            self._places[own] = places_among(points.time[own], measured)
            if problem.builds_on(e) == e and on_curve.any():
                places, counts = np.unique(places_among(measured, measured), return_counts=True)
                self._crowd[own] += 2 * self._correlation.between(np.abs(self._places[own, None] - places)) @ counts

    @property
    def factors(self) -> Floats:
        """By candidate: on the standard deviation of its noise."""
        return np.sqrt(self._base * self._crowd)

    def take(self, candidate: int) -> None:
        if self._correlation is not None:
            own = self._curve == self._curve[candidate]
            self._crowd[own] += 2 * self._correlation.between(np.abs(self._places[own] - self._places[candidate]))
