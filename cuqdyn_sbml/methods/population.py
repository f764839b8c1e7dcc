"""What concerns the population is widened by its own allowance for correlated noise, and not by the subjects'.

Noise that is alike within a subject moves that subject's fitted value, so the spread that is seen holds it already. A
typical value then needs an allowance only for the share of its variance that comes from the parameters that do not
vary.
"""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Problem
from ..region.exploration import Exploration
from .analysis import Analysis
from .delta import normal_multiplier


class Tier(NamedTuple):
    """What gets a lower factor on its variance than the measured subjects do."""

    inflation: float
    parameters: Flags
    points: Flags  # of the grid


def _is_population(problem: Problem) -> Flags:
    """By experiment."""
    return np.array([bool(problem.stands_for(e)) for e in range(len(problem.experiments))])


def lower_tiers(analysis: Analysis) -> list[Tier]:
    """From the lowest up: the typical values; then the parameters that do not vary, and the population's curves."""
    fit, population, correlation = analysis.fit, analysis.fit.objective.population, analysis.correlation
    if population is None or correlation is None:
        return []
    problem, groups, root = fit.objective.problem, fit.information.groups, fit.information.root
    typical = np.isin(problem.parameter_ids, [name for varied in problem.pooled for name in (varied.id, varied.new)])
    own = np.isin(problem.parameter_ids, [name for varied in problem.varied for name in varied.own])
    common = ~typical & ~own & ~fit.point.prediction.noise_only
    firm = common & ~fit.weak_parameters
    of_common = correlation.inflation(np.eye(len(root))[firm, None])
    explained = root[population.typical] @ np.linalg.qr(root[firm].T)[0]
    share = float(((explained**2).sum(axis=1) / (root[population.typical] ** 2).sum(axis=1)).max())
    of_typical = 1 + share * (of_common - 1)
    # A parameter that does not vary needs no Student's t for the subjects, which so pays for part of its factor.
    z = normal_multiplier(analysis.settings.level)
    paid = (groups.widening(z) / groups.noise_widening(z)) ** 2
    points = _is_population(problem)[fit.grid.points.experiment]
    lowest = Tier(of_typical, typical, np.zeros_like(points))
    middle = Tier(max(of_typical, of_common / paid), typical | common, points)
    tiers = []
    if lowest.inflation < min(middle.inflation, analysis.inflation):
        tiers.append(lowest)
    if middle.inflation < analysis.inflation:
        tiers.append(middle)
    return tiers


def cut_to(wide: Exploration, narrow: Exploration, tier: Tier) -> Exploration:
    """The wide exploration, with each branch cut to what the narrow one reaches for its tier."""
    assert narrow.intervals is not None
    assert wide.intervals is not None
    edges, ranges = wide.edges.copy(), wide.intervals.edges.copy()
    for found, limits, own in ((edges, narrow.edges, tier.points), (ranges, narrow.intervals.edges, tier.parameters)):
        found[..., own] = np.clip(found, limits[:, 0].min(axis=0), limits[:, 1].max(axis=0))[..., own]
    closers = np.where(tier.parameters, narrow.intervals.closers, wide.intervals.closers)
    return wide._replace(edges=edges, intervals=wide.intervals._replace(edges=ranges, closers=closers))
