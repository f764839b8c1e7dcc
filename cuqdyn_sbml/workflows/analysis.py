"""From a fit to the bands of each method, and the one to recommend. `run` and `calibrate` share this."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..diagnostics.trust import Trust, assess
from ..estimation.budgets import REGION_WORK
from ..estimation.folds import Folds
from ..estimation.grid import DRAWING
from ..estimation.linear import LinearFit, linearise
from ..estimation.search import moved_to
from ..estimation.settings import Settings
from ..estimation.tasks import Mapper, Seed
from ..methods.analysis import Analysis, Sampler
from ..methods.delta import normal_multiplier
from ..methods.population import cut_to, lower_tiers
from ..methods.registry import wanted
from ..methods.stretch import add_backtests
from ..parallel.clock import OutOfTime, clock
from ..problem.problem import Floats
from ..region.exploration import Exploration, explore
from ..region.region import Region
from ..region.request import WORTH_MOVING, Allowance, BetterFit, ExplorationRequest

_SAME_FIT_DISTANCE = 0.05  # both in standard deviations and on the search scale
_EXPLORING, _REFITTING, _MOVING = 0.75, 0.7, 0.2  # of what is left of a time limit. Each leaves the next step its turn.
_FROM_FOLDS = ("conformal", "hybridcov")
_MOST_MOVES = 30  # to better fits; each gains at least WORTH_MOVING


class Earlier(NamedTuple):
    """What a stored result of the same problem has to go on from."""

    x: Floats  # its fit
    region: Region | None  # with costs above that fit's
    folds: Folds | None

    def region_for(self, fit: LinearFit) -> Region:
        """Its vectors are witnesses for any fit, once their costs are those of today's solver."""
        best = fit.objective.cost(self.x, fit.data)
        if self.region is None or not np.isfinite(best):
            return Region.empty(len(self.x))
        return self.region._replace(costs=best + self.region.costs)

    def folds_for(self, fit: LinearFit) -> Folds | None:
        """Its refits are those of its own fit, and of no other."""
        d = fit.point.x - self.x
        same = np.abs(d).max() < _SAME_FIT_DISTANCE and d @ fit.point.hessian @ d < _SAME_FIT_DISTANCE**2
        return self.folds if same else None


def _allowance(settings: Settings) -> Allowance:
    """The user's cap on solves or on time takes the place of the default one on work."""
    if settings.profile_solves is not None:
        return Allowance(solves=settings.profile_solves)
    return Allowance(work=REGION_WORK) if settings.time_limit is None else Allowance()


def _multiplier(analysis: Analysis) -> float:
    """The half-width of the widest band, in standard deviations."""
    widest = analysis.multipliers(analysis.fit.information.root).max(initial=0.0)
    return max(float(widest), normal_multiplier(analysis.settings.level))


def _request(analysis: Analysis, allowance: Allowance, *, may_move: bool) -> ExplorationRequest:
    fit, settings = analysis.fit, analysis.settings
    named = {*settings.states, *(d.id for d in fit.objective.problem.derived)}
    chosen = [v for v in fit.variables if v in named or not settings.states]
    return ExplorationRequest(
        chosen if "profile" in wanted(settings) else [],
        "profile" in wanted(settings),
        fit.threshold(_multiplier(analysis), analysis.inflation),
        fit.threshold(normal_multiplier(settings.level), analysis.inflation),
        allowance,
        may_move,
        fit.density == DRAWING,
    )


def _explored(analysis: Analysis, request: ExplorationRequest, region: Region) -> Exploration:
    fit, lower = analysis.fit, []
    tiers = lower_tiers(analysis) if request.profiled else []
    for tier in tiers:
        of_parameters = fit.threshold(normal_multiplier(analysis.settings.level), tier.inflation)
        own = request._replace(variables=[], threshold=of_parameters, parameter_threshold=of_parameters)
        if tier.points.any():
            own = own._replace(
                variables=request.variables, threshold=fit.threshold(_multiplier(analysis), tier.inflation)
            )
        narrow = explore(analysis.mapper, fit, own, region, analysis.seed)
        lower.append((narrow, tier))
        region = narrow.region
    found = explore(analysis.mapper, fit, request, region, analysis.seed)
    for narrow, tier in reversed(lower):
        found = cut_to(found, narrow, tier)
    return found


def _moved(analysis: Analysis, x: Floats) -> LinearFit:
    fit = analysis.fit
    with clock.share(_MOVING):
        optima = moved_to(analysis.mapper, fit.data, fit.optima, x)
    return linearise(fit.objective, fit.data, optima, analysis.settings, fit.density)


def _explore_and_refit(
    analysis: Analysis, region: Region, allowance: Allowance, earlier: Earlier | None, *, may_move: bool
) -> None:
    """The steps that can meet a better fit. They raise BetterFit if it is so much better that all must begin again."""
    best = analysis.fit.point.cost
    request = _request(analysis, allowance, may_move=may_move)
    with clock.share(_EXPLORING):
        analysis.exploration = _explored(analysis, request, region)
    if analysis.exploration.better is not None:  # the region, around a fit so nearly as good, is a little too large
        analysis.fit = _moved(analysis, analysis.exploration.better)
    if wanted(analysis.settings).keys() & set(_FROM_FOLDS):
        analysis.earlier_folds = earlier.folds_for(analysis.fit) if earlier else None
        try:
            with clock.share(_REFITTING):
                folds = analysis.folds()
        except OutOfTime:
            analysis.left_out += [name for name in _FROM_FOLDS if name in wanted(analysis.settings)]
            return
        if may_move and folds.full_costs.min() < best - WORTH_MOVING:
            raise BetterFit(folds.x[np.argmin(folds.full_costs)], analysis.exploration.region)


def _widen_derived(analysis: Analysis, allowance: Allowance) -> None:
    """A formula may have a threshold or a ceiling, so its band cannot be stretched. The region is, in its place."""
    fit, found, derived = analysis.fit, analysis.exploration, analysis.fit.objective.problem.derived
    if analysis.stretch is None or not found.request.profiled:
        return
    own = fit.grid.points.output >= len(fit.objective.problem.output_ids) - len(derived)
    analysis.widened = np.full((2, len(own)), np.nan)
    for factor in np.unique(analysis.stretch[own & (analysis.stretch > 1)]):
        threshold = fit.threshold(_multiplier(analysis), analysis.inflation * factor**2)
        request = ExplorationRequest(
            [d.id for d in derived], True, threshold, threshold, allowance, False, found.request.drawn
        )
        wider = explore(analysis.mapper, fit, request, found.region, analysis.seed)
        points = own & (analysis.stretch == factor)
        hull = np.array([np.fmin.reduce(wider.edges[:, 0]), np.fmax.reduce(wider.edges[:, 1])])
        analysis.widened[:, points] = hull[:, points]
        curves = [points[curve.span].any() for curve in fit.grid.curves]
        found.closers[:, curves] = wider.closers[:, curves]
        for variable, finished in wider.finished.items():
            found.finished[variable] &= finished


def _add_bands(analysis: Analysis) -> None:
    for name, method in wanted(analysis.settings).items():
        try:
            band = None if name in analysis.left_out else method.compute(analysis)
        except OutOfTime:
            analysis.left_out.append(name)
            continue
        if band is not None:
            # A band for a measurement is unbounded by design where there are too few residuals.
            analysis.bands[name] = band if method.target == "measurement" else band.without_overflow()


def _add_inner_levels(analysis: Analysis, allowance: Allowance) -> None:
    """Each lower level shares the fit and the refits, and goes on from the vectors of the one above."""
    for level in analysis.settings.inner_levels:
        inner = copy.copy(analysis.inner[-1] if analysis.inner else analysis)
        inner.settings, inner.bands, inner.inner = replace(analysis.settings, level=level), {}, []
        if (request := _request(inner, allowance, may_move=False)).profiled:
            inner.exploration = _explored(inner, request, inner.exploration.region)
            for variable, finished in inner.exploration.finished.items():
                analysis.exploration.finished[variable] &= finished
        _widen_derived(inner, allowance)
        _add_bands(inner)
        analysis.inner.append(inner)


def analyse(
    mapper: Mapper,
    fit: LinearFit,
    settings: Settings,
    seed: Seed,
    sampler: Sampler | None = None,
    earlier: Earlier | None = None,
) -> tuple[Analysis, Trust]:
    """The analysis is of the best fit that it met, which may be better than `fit`."""
    region = Region.empty(fit.objective.space.size) if earlier is None else earlier.region_for(fit)
    allowance = _allowance(settings)
    for move in range(_MOST_MOVES + 1):
        analysis = Analysis(mapper, fit, settings, seed, sampler)
        try:
            _explore_and_refit(analysis, region, allowance, earlier, may_move=move < _MOST_MOVES and not clock.is_late)
            break
        except BetterFit as found:
            fit, region = _moved(analysis, found.x), found.region
    if settings.backtest:
        try:
            add_backtests(analysis)
        except OutOfTime:
            analysis.left_out.append("the backtest")
    _widen_derived(analysis, allowance)
    _add_bands(analysis)
    _add_inner_levels(analysis, allowance)
    return analysis, assess(analysis, _multiplier(analysis))
