"""An exploration from start to end: the parameters' intervals, then the variables, then a probe of the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation import budgets
from ..estimation.grid import DRAWING, THINNED
from ..estimation.linear import LinearFit
from ..estimation.tasks import Mapper, Seed, Stream, generator
from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Ints
from .agreement import AGREEMENT
from .bridges import fill_gaps, fill_notches
from .closure import UNTRIED, closing_bounds
from .explorer import SHORT_PUSH, Allowance, ExplorationRequest, Explorer, follow_promises
from .ranges import Intervals, curve_ranges, intervals
from .region import BOTH, FIRST, SECOND, Region
from .scouts import SCOUTS
from .targets import Targets

_PUSHING = 0.8  # of what is left of a time limit; the rest tries the bounds, and draws the curves


class Exploration(NamedTuple):
    request: ExplorationRequest
    region: Region
    edges: Floats  # [branch, lower or upper, point]: what the region's vectors reach, for every variable
    centres: Floats  # [branch, point]
    finished: dict[str, bool]  # by requested variable: whether its pushes came to their end
    probed: frozenset[str]  # the other variables that were pushed where their FIM band is widest
    intervals: Intervals | None
    closed: Flags  # [lower or upper, parameter]: where no vector has got to a bound
    closers: Ints  # [lower or upper, curve]: the parameter whose bound sets that edge, BY_DATA or UNTRIED
    extremes: Floats  # the vectors that are furthest out in a parameter or a derived number
    plateau: Floats  # the vectors that are furthest out in the weak parameters
    differing: dict[str, float]  # by variable or parameter on which two explorers differ: the poorer one's share
    unsolved: int  # vectors that the data allow, at which the predictions cannot be simulated
    better: Floats | None  # a fit that is slightly better than the one explored around


def _probe(explorer: Explorer, variables: Sequence[str]) -> frozenset[str]:
    """One push each way for each variable, as far as that is affordable. One that has no width needs none."""
    fit, targets, envelope = explorer.fit, explorer.targets, explorer.envelopes[0]
    own = {v: np.flatnonzero(envelope.quantity == targets.quantity(v)) for v in variables}
    widths = envelope.reach[0].sum(axis=0)  # as the vectors so far promise them
    flat = {v for v, found in own.items() if (widths[found] <= targets.noise[found]).all()}
    chosen = [v for v in variables if v not in flat][: budgets.PROBED_VARIABLES.of(fit.objective)]
    explorer.left = Allowance(each=SHORT_PUSH)
    explorer.push_from_optimum(envelope, [int(own[v][np.argmax(widths[own[v]])]) for v in chosen])
    return frozenset(flat if clock.is_late else [*flat, *chosen])


def _by_curve(explorer: Explorer, closers: Ints) -> Ints:
    targets = explorer.targets
    grid = explorer.fit.objective.grid(targets.density)[0]
    by_point = np.full((2, len(grid.points)), UNTRIED)
    by_point[:, targets.points] = closers[:, targets.parameters :]
    return np.asarray(np.maximum.reduceat(by_point, [curve.span.start for curve in grid.curves], axis=1))


def _add_rivals(explorer: Explorer, parameters: Sequence[int], earlier: dict[int, Ints]) -> None:
    fit = explorer.fit
    costs = fit.optima.costs - fit.optima.costs[0] + fit.point.cost
    explorer.add_optima(fit.optima.x[1:], costs[1:], parameters, earlier)


def _twin(explorer: Explorer, wanted: Flags) -> Explorer:
    """A second explorer. In a loose region, all that involves no chance is done first, and so only once."""
    if SCOUTS.are_needed(explorer):
        with clock.share(_PUSHING):
            follow_promises([explorer], wanted)
    explorer.region = explorer.region._replace(finders=np.full(len(explorer.region.x), int(BOTH)))
    return explorer.fork()


def _finish(explorer: Explorer, region: Region, wanted: Flags, seed: Seed) -> tuple[Flags, Floats]:
    """By quantity: whether its pushes came to their end, and the share of the whole on which two explorers agree.

    A replicate of a calibration gets one round of scouts, and no second explorer.
    """
    random, shares = generator(seed, Stream.SCOUT, len(region.x)), np.ones(len(wanted))
    parameters, earlier = range(explorer.targets.parameters), explorer.earlier_vectors()
    is_parameter, is_new = np.arange(len(wanted)) < len(parameters), not earlier
    with clock.share(_PUSHING):
        with clock.share(0.5):  # the variables must have their turn
            explorer.begin_at(explorer.fit.point.x, explorer.fit.point.cost, parameters, earlier)
            follow_promises([explorer], is_parameter)
        twin = _twin(explorer, wanted) if is_new and explorer.request.drawn else None
        _add_rivals(explorer, parameters, earlier)
        follow_promises([explorer], is_parameter)
        is_loose = SCOUTS.are_needed(explorer) or len(explorer.envelopes) > 2  # a pair is a swap; more may be many
        if is_loose and explorer.request.drawn and explorer.finished()[is_parameter].all():
            ended, shares = AGREEMENT.seek(explorer, twin, region.found_by(SECOND), wanted, seed, random)
        else:
            if not explorer.request.drawn:
                SCOUTS.send(explorer, random)
            follow_promises([explorer], wanted)
            ended = explorer.finished() & (not is_loose or not explorer.request.drawn)
            explorer.take_over(region.found_by(SECOND, alone=True))
        if explorer.request.drawn:
            fill_gaps(explorer, wanted)
            fill_notches(explorer, wanted)
            ended &= is_parameter | (not explorer.spent)
    return ended, shares


def explore(mapper: Mapper, fit: LinearFit, request: ExplorationRequest, region: Region, seed: Seed) -> Exploration:
    """Raises BetterFit if it meets a much better fit."""
    targets = Targets.of(fit, THINNED if fit.density == DRAWING else fit.density)
    count, weak = targets.parameters, np.flatnonzero(fit.weak_parameters)
    variables = [v for v in targets.variables if v in request.variables]
    is_parameter = np.arange(len(targets.starts)) < count
    wanted = np.concatenate([is_parameter[:count], np.isin(targets.variables, variables)])
    found = None
    if request.profiled and request.parameter_threshold != request.threshold:
        first = Explorer(mapper, fit, targets, request.parameter_threshold, region.found_by(FIRST), request)
        with clock.share(0.5):
            ended = _finish(first, region, is_parameter, seed)[0]
            found, region = intervals(first, closing_bounds(first, is_parameter), ended), first.region
    explorer = Explorer(mapper, fit, targets, request.threshold, region.found_by(FIRST), request)
    if request.profiled:
        ended, shares = _finish(explorer, region, wanted, seed)
        explorer.heed_elsewhere()
        closers = closing_bounds(explorer, wanted if found is None else wanted & ~is_parameter)
        found = found or intervals(explorer, closers, ended)
    else:
        followed = weak[: budgets.PROBED_VARIABLES.of(fit.objective)].tolist()
        explorer.left = Allowance(each=2 * SHORT_PUSH)
        earlier = explorer.earlier_vectors()
        explorer.begin_at(fit.point.x, fit.point.cost, followed, earlier)
        _add_rivals(explorer, followed, earlier)
        closers, ended, shares = np.full((2, targets.size), UNTRIED), explorer.finished(), np.ones(len(wanted))
    probed = _probe(explorer, [v for v in targets.variables if v not in variables])
    ranges, names = curve_ranges(explorer), [*fit.objective.problem.parameter_ids, *targets.variables]
    ended = ended & (not clock.is_late)
    differ = np.flatnonzero(wanted & ended & (shares < AGREEMENT.share))
    return Exploration(
        request,
        explorer.region,
        *ranges,
        {v: bool(ended[targets.quantity(v)]) for v in variables},
        probed,
        found,
        intervals(explorer, closers, ended).closed,
        _by_curve(explorer, closers),
        np.vstack([explorer.holders(e, np.append(np.arange(count), targets.numbers)) for e in explorer.envelopes]),
        explorer.holders(explorer.envelopes[0], weak),
        {names[i]: float(shares[i]) for i in differ},
        explorer.unsolved,
        explorer.better,
    )
