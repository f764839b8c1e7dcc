"""What concerns the population is widened by its own allowance for correlated noise, and not by the subjects'.

A typical value is uncertain mostly as the subjects are few, and correlated noise adds little to that.
"""

import numpy as np

from ..problem.problem import NEW_SUBJECT, TYPICAL, Flags
from ..region.exploration import Exploration
from .analysis import Analysis
from .delta import normal_multiplier


def _is_shared(analysis: Analysis) -> Flags:
    """By parameter: all but the measured subjects' own, and the noise levels."""
    problem = analysis.fit.objective.problem
    own = [name for varied in problem.varied for name in varied.own]
    return np.asarray(~np.isin(problem.parameter_ids, own) & ~analysis.fit.point.prediction.noise_only)


def population_inflation(analysis: Analysis) -> float:
    """A parameter that does not vary needs no Student's t for the subjects, which so pays for part of its factor."""
    fit, population, correlation = analysis.fit, analysis.fit.objective.population, analysis.correlation
    if population is None or correlation is None:
        return analysis.inflation
    z, directions = normal_multiplier(analysis.settings.level), np.eye(len(fit.theta))[:, None]
    paid = (fit.information.groups.widening(z) / fit.information.groups.noise_widening(z)) ** 2
    common = correlation.inflation(directions[_is_shared(analysis) & ~fit.weak_parameters]) / paid
    return min(max(correlation.inflation(directions[population.typical]), common), analysis.inflation)


def with_population_from(narrow: Exploration, wide: Exploration, analysis: Analysis) -> Exploration:
    """The wide exploration, with each branch cut to what the narrow one reaches for the population."""
    assert narrow.intervals is not None
    assert wide.intervals is not None
    fit, experiments = analysis.fit, analysis.fit.objective.problem.experiments
    bases = [{e.id, experiments[fit.objective.problem.builds_on(i)].id} for i, e in enumerate(experiments)]
    points = np.array([bool(ids & {TYPICAL, NEW_SUBJECT}) for ids in bases])[fit.grid.points.experiment]
    shared, edges, ranges = _is_shared(analysis), wide.edges.copy(), wide.intervals.edges.copy()
    for found, limits, own in ((edges, narrow.edges, points), (ranges, narrow.intervals.edges, shared)):
        found[..., own] = np.clip(found, limits[:, 0].min(axis=0), limits[:, 1].max(axis=0))[..., own]
    closers = np.where(shared, narrow.intervals.closers, wide.intervals.closers)
    return wide._replace(edges=edges, intervals=wide.intervals._replace(edges=ranges, closers=closers))
