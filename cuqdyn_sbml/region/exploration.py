"""An exploration from start to end, and when it stops.

1. Push each parameter both ways, from the best fit and then from each other optimum within the threshold
   (beginnings.py). A curve's slope vanishes on a plateau, but a parameter's own never does.
2. Push the wanted variables, until none is expected to grow by more than 0.25 to 1% of its width (explorer.py).
3. That finds the nearest extremes. A *loose* region may have others: it has a wide interval that the FIM did not
   foresee (scouts.py), more than two branches, or a rugged likelihood (sweeps.py). There a second explorer works beside
   the first, until each holds 90% of what both have found, or their rounds are spent (agreement.py).
4. Look inside the region, where no push ends: in wide gaps of a parameter, and in notches of a band (bridges.py).
5. Widen the bounds, to see which edges they set (closure.py).
6. Push each other variable once each way, which checks its FIM band.

The pushes of steps 1 to 4 stop early when the allowance is spent. That is `budgets.REGION_WORK`, or in its place
--profile-solves or --time-limit. All begins again if a push meets a fit that is better by WORTH_MOVING, or a slightly
better one outside all branches.

A variable is reported as finished if neither the allowance nor the time cut a step short, and in a loose region the two
explorers agree on it. That is an estimate: a part of the region that nothing led to is missing without a sign.

Without profile bands, there are only short pushes of the weak parameters, and step 6.
"""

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
from .beginnings import add_optima, begin_at, take_over
from .bridges import fill_gaps, fill_notches
from .closure import UNTRIED, closing_bounds
from .explorer import SHORT_PUSH, Explorer, follow_promises
from .ranges import Intervals, curve_ranges, intervals
from .region import BOTH, FIRST, SECOND, Region
from .request import Allowance, ExplorationRequest
from .scouts import SCOUTS
from .sweeps import needs_sweeps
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
    fit, targets, envelope = explorer.fit, explorer.targets, explorer.branches.envelopes[0]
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
    add_optima(explorer, fit.optima.x[1:], costs[1:], parameters, earlier)


def _twin(explorer: Explorer, wanted: Flags) -> Explorer:
    """A second explorer. In a loose region, all that involves no chance is done first, and so only once."""
    if SCOUTS.are_needed(explorer):
        with clock.share(_PUSHING):
            follow_promises([explorer], wanted)
    explorer.branches.region = explorer.branches.region._replace(
        finders=np.full(len(explorer.branches.region.x), int(BOTH))
    )
    return explorer.fork()


def _push_parameters(explorer: Explorer, wanted: Flags) -> Explorer | None:
    """From the best fit, and then from the other optima. A new exploration forks its twin in between."""
    fit, targets, earlier = explorer.fit, explorer.targets, explorer.branches.members_by_branch()
    parameters, is_new = range(targets.parameters), not earlier
    with clock.share(0.5):  # the variables must have their turn
        begin_at(explorer, fit.point.x, fit.point.cost, parameters, earlier)
        follow_promises([explorer], targets.is_parameter)
    twin = _twin(explorer, wanted) if is_new and explorer.request.drawn else None
    _add_rivals(explorer, parameters, earlier)
    follow_promises([explorer], targets.is_parameter)
    return twin


def _push_wanted(
    explorer: Explorer, twin: Explorer | None, region: Region, wanted: Flags, seed: Seed
) -> tuple[Flags, Floats]:
    """With a second explorer if the region is loose, and else alone. Returns what `_finish` does.

    A replicate of a calibration gets one round of scouts, and no second explorer.
    """
    random, drawn = generator(seed, Stream.SCOUT, len(region.x)), explorer.request.drawn
    has_many_branches = len(explorer.branches.envelopes) > 2  # a pair is a swap; three may be a few of many
    needs_second = drawn and (SCOUTS.are_needed(explorer) or has_many_branches or needs_sweeps(explorer.fit))
    if needs_second and explorer.finished()[explorer.targets.is_parameter].all():
        return AGREEMENT.seek(explorer, twin, region.found_by(SECOND), wanted, seed, random)
    if not drawn:
        SCOUTS.send(explorer, random)
    follow_promises([explorer], wanted)
    ended = np.zeros(len(wanted), dtype=bool) if needs_second else explorer.finished()
    take_over(explorer, region.found_by(SECOND, alone=True))
    return ended, np.ones(len(wanted))


def _finish(explorer: Explorer, region: Region, wanted: Flags, seed: Seed) -> tuple[Flags, Floats]:
    """By quantity: whether its pushes came to their end, and the share of the whole on which two explorers agree."""
    with clock.share(_PUSHING):
        twin = _push_parameters(explorer, wanted)
        ended, shares = _push_wanted(explorer, twin, region, wanted, seed)
        if explorer.request.drawn:
            fill_gaps(explorer, wanted)
            fill_notches(explorer, wanted)
            if explorer.spent:  # the bridges, which only the curves need, may have been cut short
                ended &= explorer.targets.is_parameter
    return ended, shares


def _follow_weak(explorer: Explorer, weak: Ints) -> None:
    """Without profiles, short pushes of the weak parameters are enough to check the FIM's bands."""
    fit, earlier = explorer.fit, explorer.branches.members_by_branch()
    followed = weak[: budgets.PROBED_VARIABLES.of(fit.objective)].tolist()
    explorer.left = Allowance(each=2 * SHORT_PUSH)
    begin_at(explorer, fit.point.x, fit.point.cost, followed, earlier)
    _add_rivals(explorer, followed, earlier)


def explore(mapper: Mapper, fit: LinearFit, request: ExplorationRequest, region: Region, seed: Seed) -> Exploration:
    """Raises BetterFit if it meets a much better fit."""
    targets = Targets.of(fit, THINNED if fit.density == DRAWING else fit.density)
    is_parameter, weak = targets.is_parameter, np.flatnonzero(fit.weak_parameters)
    variables = [v for v in targets.variables if v in request.variables]
    wanted = np.concatenate([np.ones(targets.parameters, dtype=bool), np.isin(targets.variables, variables)])
    found = None
    if request.profiled and request.parameter_threshold != request.threshold:  # the parameters need one of their own
        first = Explorer(mapper, fit, targets, request.parameter_threshold, region.found_by(FIRST), request)
        with clock.share(0.5):
            ended = _finish(first, region, is_parameter, seed)[0]
            found = intervals(first, closing_bounds(first, is_parameter), ended)
        region = first.branches.region
    explorer = Explorer(mapper, fit, targets, request.threshold, region.found_by(FIRST), request)
    if request.profiled:
        ended, shares = _finish(explorer, region, wanted, seed)
        explorer.heed_elsewhere()
        closers = closing_bounds(explorer, wanted if found is None else wanted & ~is_parameter)
        found = found or intervals(explorer, closers, ended)
    else:
        _follow_weak(explorer, weak)
        closers, ended, shares = np.full((2, targets.size), UNTRIED), explorer.finished(), np.ones(len(wanted))
    probed = _probe(explorer, [v for v in targets.variables if v not in variables])
    edges, centres = curve_ranges(explorer)
    if clock.is_late:
        ended = np.zeros(len(wanted), dtype=bool)
    branches, names = explorer.branches, [*fit.objective.problem.parameter_ids, *targets.variables]
    differ = np.flatnonzero(wanted & ended & (shares < AGREEMENT.share))
    scalars = np.append(np.arange(targets.parameters), targets.numbers)
    return Exploration(
        request=request,
        region=branches.region,
        edges=edges,
        centres=centres,
        finished={v: bool(ended[targets.quantity(v)]) for v in variables},
        probed=probed,
        intervals=found,
        closed=intervals(explorer, closers, ended).closed,
        closers=_by_curve(explorer, closers),
        extremes=np.vstack([branches.holders(envelope, scalars) for envelope in branches.envelopes]),
        plateau=branches.holders(branches.envelopes[0], weak),
        differing={names[i]: float(shares[i]) for i in differ},
        unsolved=explorer.unsolved,
        better=explorer.better,
    )
