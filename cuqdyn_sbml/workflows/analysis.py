"""From a fit to the bands of each method, and the one to recommend. `run` and `calibrate` share this."""

import numpy as np

from ..diagnostics.trust import assess
from ..estimation import budgets
from ..estimation.folds import Ensemble, leave_one_out
from ..estimation.grid import DRAWING, THINNED
from ..estimation.likelihood import log_bases, restore, transform
from ..estimation.linear import LinearFit
from ..estimation.resampling import bootstrap
from ..estimation.settings import Settings
from ..estimation.tasks import Mapper, Seed
from ..methods.analysis import Analysis, Sampler
from ..methods.band import Band
from ..methods.conformal import jackknife_plus
from ..methods.delta import delta_band, normal_multiplier
from ..methods.hybridcov import hybrid_root
from ..methods.percentile import percentile_band
from ..methods.profile import group_optima, separate_parts
from ..region.profiles import profile

TRAJECTORY_METHODS = ("profile", "fim", "hybridcov", "bootstrap", "abc")  # in the order of preference
UNFINISHED = 0.1  # a profile with a greater shortfall is plainly an inner bound
_HIDDEN_SHARE = 4  # of the profile's budget, against 1 for a measured variable
_LEAST_SOLVES = 30  # for one variable's profile


def _conformal(fit: LinearFit, ensemble: Ensemble, settings: Settings) -> Band:
    """Residuals are pooled by observable, on the noise's scale and in units of the noise level."""
    objective, grid, n = fit.objective, fit.grid, fit.objective.size
    rows, sigma = objective.problem.rows, fit.point.prediction.sigma
    points = np.concatenate([np.arange(c.span.start, c.span.stop) for c in grid.measured])
    edges = np.full((2, len(fit.values)), np.nan)
    for output in range(len(objective.problem.observables)):
        pool = (rows.output == output) & np.isfinite(ensemble.residuals)
        columns = grid.points.output[points] == output
        own = points[columns]
        bases = log_bases(objective.problem, grid.points.output[own])
        predictions = ensemble.curves[:, columns]
        predictions = transform(np.where(bases > 0, np.maximum(predictions, 0), predictions), bases)
        residuals = ensemble.residuals[pool] / sigma[:n][pool]
        found = jackknife_plus(
            predictions,
            ensemble.fold_of_row[pool],
            residuals,
            sigma[n:][own],
            settings.level,
            settings.conformal_rule,
        )
        edges[:, own] = restore(np.array(found), bases)
    for curve in grid.measured:  # an initial value that is known, and not measured, has no band
        first = curve.span.start
        if rows.time[curve.rows].min() > grid.points.time[first] and not fit.sensitivities[first].any():
            edges[:, first] = fit.values[first]
    return Band.single(*edges)


def _add_profiles(mapper: Mapper, analysis: Analysis) -> None:
    fit, settings, trust = analysis.fit, analysis.settings, analysis.trust
    budget = settings.profile_solves or budgets.PROFILE_SOLVES.of(fit.objective)
    chosen = [v for v in fit.variables if v in settings.states or not settings.states]
    if not settings.wants("profile"):
        # With several experiments, each needs pushes of its own. Fewer would give a band that misleads.
        most = len(settings.states) or budget // (_LEAST_SOLVES * len(fit.objective.problem.experiments))
        chosen = [v for v in chosen if settings.auto and trust.reasons[v]][:most]
    if not chosen:
        return
    analysis.profiles = found = profile(
        mapper,
        fit.data,
        [trust.rivals[group] for group in group_optima(trust.rivals, fit.weak_directions)],
        {variable: _HIDDEN_SHARE if variable in fit.objective.problem.hidden else 1 for variable in chosen},
        plateau=trust.plateau,
        best_cost=fit.point.cost,
        threshold=trust.threshold,
        budget=budget,
        search_density=THINNED if fit.density == DRAWING else fit.density,
        density=fit.density,
    )
    inside = np.zeros(len(fit.values), dtype=bool)
    inside[np.concatenate([fit.indices(variable) for variable in chosen])] = True
    centres = np.vstack([fit.values, found.centres[1:]])
    lower = np.where(inside, np.fmin(found.lower, centres), np.nan)
    upper = np.where(inside, np.fmax(found.upper, centres), np.nan)
    analysis.bands["profile"], analysis.branch_centres = separate_parts(lower, upper, centres)


def _recommend(analysis: Analysis, variable: str) -> str | None:
    """The profile, unless its search is so unfinished that it may be the narrower for that reason alone."""
    own = analysis.fit.indices(variable)
    by_point = {m: analysis.bands[m].width()[own] for m in TRAJECTORY_METHODS if m in analysis.bands}
    widths = {method: np.nanmean(found) for method, found in by_point.items() if not np.isnan(found).all()}
    methods = list(widths)
    if methods[1:] and methods[0] == "profile":
        assert analysis.profiles is not None
        if analysis.profiles.shortfall[variable] > UNFINISHED and widths["profile"] < widths[methods[1]]:
            return methods[1]
    return methods[0] if methods else None


def analyse(mapper: Mapper, fit: LinearFit, settings: Settings, seed: Seed, sampler: Sampler | None = None) -> Analysis:
    analysis = Analysis(fit, settings, seed)
    bands, root = analysis.bands, fit.information.root
    if settings.wants("conformal") or settings.wants("hybridcov"):
        analysis.ensemble = ensemble = leave_one_out(
            mapper,
            fit.data,
            fit.point,
            mode=settings.loo,
            most=settings.max_folds,
            seed=seed,
            plan=settings.plan,
            density=fit.density,
        )
        if settings.wants("conformal"):
            bands["conformal"] = _conformal(fit, ensemble, settings)
    multipliers = analysis.multipliers(root)
    if settings.wants("fim"):
        bands["fim"] = delta_band(fit.values, fit.deviation, multipliers)
    if settings.wants("hybridcov"):
        bands["hybridcov"] = analysis.delta(hybrid_root(root, analysis.loo_estimates()))
    if settings.wants("bootstrap"):
        analysis.resampled = bootstrap(mapper, fit.point, replicates=settings.bootstrap, seed=seed, density=fit.density)
        if len(analysis.resampled.x) > 1:
            bands["bootstrap"] = percentile_band(analysis.resampled.curves, settings.level, analysis.whole_curves)
    if sampler is not None:
        analysis.posterior = sampler(fit, settings)
        bands["abc"] = percentile_band(analysis.posterior.curves, settings.level, analysis.whole_curves)
    multiplier = max(float(multipliers.max()), normal_multiplier(settings.level))
    analysis.trust = assess(mapper, fit, multiplier)
    _add_profiles(mapper, analysis)
    for name, band in bands.items():
        if name != "conformal" or settings.conformal_rule != "order":  # which is unbounded by design
            bands[name] = band.without_overflow()
    analysis.recommended = {v: method for v in fit.variables if (method := _recommend(analysis, v))}
    return analysis
