"""An exploration from start to end: the parameters' intervals, then the variables, then a probe of the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation import budgets
from ..estimation.grid import DRAWING, THINNED
from ..estimation.linear import LinearFit
from ..estimation.tasks import Mapper, Seed, Stream, generator
from ..problem.problem import Flags, Floats, Ints
from .closure import UNTRIED, closing_bounds
from .explorer import Allowance, Explorer, Request
from .ranges import Intervals, curve_ranges, intervals
from .region import Region
from .targets import Targets

_PROBE_SOLVES = 16  # for one push of a probe


class Exploration(NamedTuple):
    request: Request
    region: Region
    edges: Floats  # [branch, lower or upper, point]: what the region's vectors reach, for every variable
    centres: Floats  # [branch, point]
    finished: dict[str, bool]  # by requested variable
    probed: frozenset[str]  # the other variables that were pushed where their FIM band is widest
    intervals: Intervals | None
    closed: Flags  # [lower or upper, parameter]: where no vector has got to a bound
    closers: Ints  # [lower or upper, curve]: the parameter whose bound sets that edge, BY_DATA or UNTRIED
    extremes: Floats  # the vectors that are furthest out in a parameter or a derived number
    plateau: Floats  # the vectors that are furthest out in the weak parameters
    corners_left: bool  # whether the region has more far corners than were scouted
    unsolved: int  # vectors that the data allow, at which the predictions cannot be simulated
    better: Floats | None  # a fit that is slightly better than the one explored around


def _probe(explorer: Explorer, variables: Sequence[str]) -> frozenset[str]:
    """One push each way for each variable, as far as that is affordable. One that has no width needs none."""
    fit, targets, envelope = explorer.fit, explorer.targets, explorer.envelopes[0]
    own = {v: np.flatnonzero(envelope.quantity == targets.quantity(v)) for v in variables}
    widths = envelope.reach[0].sum(axis=0)  # as the vectors so far promise them
    flat = {v for v, found in own.items() if (widths[found] <= targets.noise[found]).all()}
    chosen = [v for v in variables if v not in flat][: budgets.PROBED_VARIABLES.of(fit.objective)]
    explorer.left = Allowance(np.inf, np.inf, _PROBE_SOLVES)
    explorer.push_from_optimum(envelope, [int(own[v][np.argmax(widths[own[v]])]) for v in chosen])
    return frozenset([*flat, *chosen])


def _by_curve(explorer: Explorer, closers: Ints) -> Ints:
    targets = explorer.targets
    grid = explorer.fit.objective.grid(targets.density)[0]
    by_point = np.full((2, len(grid.points)), UNTRIED)
    by_point[:, targets.points] = closers[:, targets.parameters :]
    return np.asarray(np.maximum.reduceat(by_point, [curve.span.start for curve in grid.curves], axis=1))


def explore(mapper: Mapper, fit: LinearFit, request: Request, region: Region, seed: Seed) -> Exploration:
    """Raises BetterFit if it meets a much better fit."""
    targets = Targets.of(fit, THINNED if fit.density == DRAWING else fit.density)
    count, weak = targets.parameters, np.flatnonzero(fit.weak_parameters)
    variables = [v for v in targets.variables if v in request.variables]
    is_parameter = np.arange(len(targets.starts)) < count
    wanted = np.concatenate([is_parameter[:count], np.isin(targets.variables, variables)])
    found, random = None, generator(seed, Stream.SCOUT, len(region.x))
    if request.profiled and request.parameter_threshold != request.threshold:
        first = Explorer(mapper, fit, targets, request.parameter_threshold, region, request)
        first.begin(range(count))
        first.finish(is_parameter, random)
        found, region = intervals(first, closing_bounds(first, is_parameter)), first.region
    explorer = Explorer(mapper, fit, targets, request.threshold, region, request)
    if request.profiled:
        explorer.begin(range(count))
        explorer.finish(wanted, random)
        explorer.heed_elsewhere()
        closers = closing_bounds(explorer, wanted if found is None else wanted & ~is_parameter)
        found = found or intervals(explorer, closers)
    else:
        followed = weak[: budgets.PROBED_VARIABLES.of(fit.objective)].tolist()
        explorer.left = Allowance(np.inf, np.inf, 2 * _PROBE_SOLVES)
        explorer.begin(followed)
        closers = np.full((2, targets.size), UNTRIED)
    finished = explorer.finished()
    probed = _probe(explorer, [v for v in targets.variables if v not in variables])
    return Exploration(
        request,
        explorer.region,
        *curve_ranges(explorer),
        {v: bool(finished[targets.quantity(v)]) for v in variables},
        probed,
        found,
        intervals(explorer, closers).closed,
        _by_curve(explorer, closers),
        np.vstack([explorer.holders(e, np.append(np.arange(count), targets.numbers)) for e in explorer.envelopes]),
        explorer.holders(explorer.envelopes[0], weak),
        explorer.corners_left,
        explorer.unsolved,
        explorer.better,
    )
