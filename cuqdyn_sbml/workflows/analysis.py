"""From a fit to the bands of each method, and the one to recommend. `run` and `calibrate` share this."""

import numpy as np

from ..diagnostics.trust import Trust, assess
from ..estimation.grid import DRAWING
from ..estimation.linear import LinearFit, linearise
from ..estimation.search import moved_to
from ..estimation.settings import Settings
from ..estimation.tasks import Mapper, Seed
from ..methods.analysis import Analysis, Sampler
from ..methods.delta import normal_multiplier
from ..methods.registry import wanted
from ..problem.problem import Floats
from ..region.exploration import explore
from ..region.explorer import WORTH_MOVING, Allowance, BetterFit, Request
from ..region.region import Region

_MOST_MOVES = 30  # to better fits; each gains at least WORTH_MOVING


def _multiplier(analysis: Analysis) -> float:
    """The half-width of the widest band, in standard deviations."""
    widest = analysis.multipliers(analysis.fit.information.root).max(initial=0.0)
    return max(float(widest), normal_multiplier(analysis.settings.level))


def _request(analysis: Analysis, allowance: Allowance, *, may_move: bool) -> Request:
    fit, settings = analysis.fit, analysis.settings
    chosen = [v for v in fit.variables if v in settings.states or not settings.states]
    return Request(
        chosen if "profile" in wanted(settings) else [],
        "profile" in wanted(settings),
        fit.threshold(_multiplier(analysis)),
        fit.threshold(normal_multiplier(settings.level)),
        allowance,
        may_move,
        fit.density == DRAWING,
    )


def _moved(analysis: Analysis, x: Floats) -> LinearFit:
    fit = analysis.fit
    optima = moved_to(analysis.mapper, fit.data, fit.optima, x)
    return linearise(fit.objective, fit.data, optima, analysis.settings, fit.density)


def _explore_and_refit(analysis: Analysis, region: Region, allowance: Allowance, *, may_move: bool) -> None:
    """The steps that can meet a better fit. They raise BetterFit if it is so much better that all must begin again."""
    best = analysis.fit.point.cost
    request = _request(analysis, allowance, may_move=may_move)
    analysis.exploration = explore(analysis.mapper, analysis.fit, request, region, analysis.seed)
    if analysis.exploration.better is not None:  # the region, around a fit so nearly as good, is a little too large
        analysis.fit = _moved(analysis, analysis.exploration.better)
    if wanted(analysis.settings).keys() & {"conformal", "hybridcov"}:
        folds = analysis.folds()
        if may_move and folds.full_costs.min() < best - WORTH_MOVING:
            raise BetterFit(folds.x[np.argmin(folds.full_costs)], analysis.exploration.region)


def analyse(
    mapper: Mapper,
    fit: LinearFit,
    settings: Settings,
    seed: Seed,
    sampler: Sampler | None = None,
    region: Region | None = None,
) -> tuple[Analysis, Trust]:
    """The analysis is of the best fit that it met, which may be better than `fit`."""
    region, allowance = region or Region.empty(fit.objective.space.size), Allowance.of(settings.profile_solves)
    for move in range(_MOST_MOVES + 1):
        analysis = Analysis(mapper, fit, settings, seed, sampler)
        try:
            _explore_and_refit(analysis, region, allowance, may_move=move < _MOST_MOVES)
            break
        except BetterFit as found:
            fit, region = _moved(analysis, found.x), found.region
    for name, method in wanted(settings).items():
        if (band := method.compute(analysis)) is not None:
            # A band for a measurement is unbounded by design where there are too few residuals.
            analysis.bands[name] = band if method.target == "measurement" else band.without_overflow()
    return analysis, assess(analysis, _multiplier(analysis))
