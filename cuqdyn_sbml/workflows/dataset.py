"""An analysis as labelled arrays: the layout of result.nc, which docs/output.md describes."""

from typing import Any

import numpy as np
import xarray as xr

from ..diagnostics.trust import Trust
from ..estimation.grid import Grid
from ..estimation.pooling import spreads_at
from ..estimation.tasks import Stream, generator
from ..formats.packed import pack
from ..formats.petab.export import parameter_table
from ..formats.sbml.document import with_values
from ..methods.analysis import Analysis, Posterior
from ..methods.edges import EdgeCauses, confined
from ..methods.hybridcov import correlation
from ..methods.intervals import recommended_intervals
from ..methods.percentile import percentile_band
from ..methods.profile import profile_parts
from ..methods.registry import METHODS
from ..problem.error_bars import ERROR_BAR
from ..problem.formulas import number, symbol
from ..problem.problem import Floats, Problem
from ..region.request import WORTH_MOVING

Variables = dict[str, Any]


def along(dimension: str, prefix: str = "", **columns: Any) -> Variables:
    return {prefix + name: (dimension, np.asarray(values)) for name, values in columns.items()}


def grid_labels(problem: Problem, grid: Grid) -> Variables:
    """The curves and their points. An observable that repeats a state takes that state's name and unit."""
    model, curves = problem.model, grid.curves
    names, units, logs = [], [], []
    for curve in curves:
        o = problem.observables[curve.output] if curve.kind == "observable" else None
        if o is None or not curve.trajectory:
            names.append(model.names.get(curve.variable, curve.variable))
            units.append(model.units.get(curve.variable, ""))
        else:
            repeated = o.formula.name if o.formula.is_Symbol else ""
            names.append(o.name or model.names.get(repeated) or curve.variable)
            units.append(model.units.get(repeated, ""))
        logs.append(o is not None and o.scale != "lin")
    return along(
        "curve",
        "curve_",
        experiment=[problem.experiments[c.experiment].id for c in curves],
        variable=[c.variable for c in curves],
        kind=[c.kind for c in curves],
        name=names,
        unit=units,
        log=logs,
        species=[c.variable in model.volumes for c in curves],
        data_end=[problem.last_measured(c.experiment) for c in curves],
        hidden=[c.kind == "state" and c.variable in problem.hidden for c in curves],
    ) | along(
        "point",
        point_curve=np.repeat(np.arange(len(curves)), [c.span.stop - c.span.start for c in curves]),
        time=grid.points.time,
    )


def _open_unreached(stack: Floats, analysis: Analysis, trust: Trust) -> None:
    """In [band, estimate or lower or upper, point], a level that is not reached has counted as the end of the span.

    That is no time to quote. By itself it becomes infinite, and a formula of it has no estimate.
    """
    problem = analysis.fit.objective.problem
    waiting = {d.id: d for d in problem.derived if d.waits and d.is_number}
    for i, curve in enumerate(analysis.fit.grid.curves):
        if d := waiting.get(curve.variable):
            own = stack[:, ::2, curve.span.start]
            if alone := next((f for f in d.functionals if f.symbol == d.formula), None):
                own[own >= problem.span(curve.experiment, alone.window)[1]] = np.inf
            elif trust.edges is not None and i in trust.edges.unreached:
                own[:, 0] = np.nan


def _bands(analysis: Analysis, trust: Trust) -> Variables:
    fit, grid = analysis.fit, analysis.fit.grid
    is_trajectory = np.zeros(len(fit.values), dtype=bool)
    recommended = np.full(len(fit.values), "", dtype="U16")
    for curve in grid.trajectories:
        is_trajectory[curve.span] = True
        recommended[curve.span] = trust.recommended.get(curve.variable, "")
    labels, layers = [], []
    for own in (analysis, *analysis.inner):
        for method, band in own.bands.items():
            target = METHODS[method].target
            scope = "pointwise" if target == "measurement" else own.settings.scope
            centres = profile_parts(own)[1] if method == "profile" else None
            for branch, (lower, upper) in enumerate(zip(band.lower, band.upper, strict=True)):
                layer = np.array([fit.values if centres is None else centres[branch], lower, upper])
                layer[:, np.isnan(lower) | ~((target == "measurement") | is_trajectory)] = np.nan
                if not np.isnan(layer).all():
                    labels.append((method, target, scope, branch, own.settings.level))
                    layers.append(layer)
    stack = np.array(layers).reshape(len(layers), 3, len(fit.values))
    _open_unreached(stack, analysis, trust)
    columns = dict(zip(("method", "target", "scope", "branch", "level"), zip(*labels, strict=True), strict=False))
    reasons, fractions = trust.reasons, trust.weak_fractions
    return (
        along("band", "band_", **columns)
        | {name: (("band", "point"), stack[:, i]) for i, name in enumerate(("estimate", "lower", "upper"))}
        | along("point", fitted=fit.values, fim_std=fit.deviation)
        | along(
            "curve",
            "curve_",
            recommended=[recommended[c.span.start] for c in grid.curves],
            finished=[c.trajectory and trust.finished.get(c.variable, False) for c in grid.curves],
            reasons=[" ".join(reasons.get(c.variable, [])) if c.trajectory else "" for c in grid.curves],
            weak_fraction=[fractions.get(c.variable, np.nan) if c.trajectory else np.nan for c in grid.curves],
        )
    )


def _edges(analysis: Analysis, edges: EdgeCauses) -> Variables:
    """What set them; and for a derived number that is read off a whole curve, the span that it is taken over."""
    problem, curves = analysis.fit.objective.problem, analysis.fit.grid.curves
    windows = {d.id: [f.window for f in d.functionals if f.kind != "at"] for d in problem.derived}
    spans = np.full((len(curves), 2), np.nan)
    for i, curve in enumerate(curves):
        if own := [problem.span(curve.experiment, window) for window in windows.get(curve.variable, [])]:
            spans[i] = np.min(own), np.max(own)
    return (
        along("parameter", "parameter_", lower_set_by=edges.parameters[0], upper_set_by=edges.parameters[1])
        | along("curve", "curve_", lower_set_by=edges.curves[0], upper_set_by=edges.curves[1])
        | along("curve", "curve_", confined=confined(edges.curves), span_start=spans[:, 0], span_end=spans[:, 1])
    )


def _parameters(analysis: Analysis, edges: EdgeCauses) -> Variables:
    fit, found = analysis.fit, analysis.fit.information
    problem, space = fit.objective.problem, fit.objective.space
    slope, deviation = space.slope(fit.theta), np.linalg.norm(found.root, axis=1)
    intervals, optima = recommended_intervals(analysis), fit.optima
    return (
        along("parameter", parameter=problem.parameter_ids)
        | along(
            "parameter",
            "parameter_",
            estimate=fit.theta,
            std=slope * deviation,
            lower=intervals.hull[0],
            upper=intervals.hull[1],
            at_bound=fit.at_bound,
            method=np.where(intervals.profiled, "profile", "fim"),
            confined=confined(edges.parameters),
            lower_bound=[p.lower for p in problem.parameters],
            upper_bound=[p.upper for p in problem.parameters],
            nominal=problem.nominal,
            log=space.log,
        )
        | along(
            "direction",
            singular_value=found.singular_values,
            weak=[(d == fit.weak_directions).all(axis=1).any() for d in found.directions],
        )
        | along("optimum", optimum_cost=optima.costs - optima.costs[0])
        | along("start", start_cost=optima.start_costs - optima.costs[0])
        | {
            "covariance": (("parameter", "other_parameter"), found.covariance * np.outer(slope, slope)),
            "direction_vector": (("direction", "parameter"), found.directions),
            "optimum_estimate": (("optimum", "parameter"), space.natural(optima.x)),
        }
    )


def _spreads(analysis: Analysis) -> Variables:
    objective = analysis.fit.objective
    if objective.population is None:
        return {}
    found = spreads_at(objective, analysis.fit.point)
    lower, upper = np.array([spread.interval(analysis.settings.level) for spread in found]).T
    names = [f"spread_{varied.id}" for varied in objective.problem.pooled]
    estimates = [spread.estimate for spread in found]
    return along("spread", "spread_", parameter=names, estimate=estimates, lower=lower, upper=upper)


def _region(analysis: Analysis) -> Variables:
    fit, found = analysis.fit, analysis.exploration
    region = found.region
    kept = region.within(fit.point.cost, found.request.threshold + WORTH_MOVING)
    labels = {"branch": region.branches[kept], "finder": region.finders[kept]}
    return along("vector", "region_", cost=region.costs[kept] - fit.point.cost, **labels) | {
        "region_estimate": (("vector", "parameter"), fit.objective.space.natural(region.x[kept])),
        "threshold": ((), found.request.threshold),
        "parameter_threshold": ((), found.request.parameter_threshold),
    }


def _measurements(analysis: Analysis) -> Variables:
    fit, n = analysis.fit, analysis.fit.objective.size
    problem, prediction = fit.objective.problem, fit.point.prediction
    ranges = np.zeros((2, n)) if fit.data.ranges is None else fit.data.ranges
    return along(
        "measurement",
        "measurement_",
        point=fit.grid.point_of_row(problem),
        value=problem.measured,
        fitted=prediction.value[:n],
        sigma=fit.point.units,
        residual=fit.residuals,
        error_bar=np.where(
            np.array([ERROR_BAR in o.noise_placeholders for o in problem.observables])[problem.rows.output],
            prediction.sigma[:n],
            np.nan,
        ),
        censored=np.select([~fit.data.censored, np.isinf(ranges[0]), np.isinf(ranges[1])], [0, -1, 1], 2),
    )


def _abc_measurements(analysis: Analysis, posterior: Posterior) -> Variables:
    """The posterior's prediction of each measurement, noise included."""
    noise = analysis.fit.objective.noise
    values = posterior.curves[:, analysis.fit.grid.point_of_row(analysis.fit.objective.problem)]
    draws = generator(analysis.seed, Stream.ABC, 1).standard_normal(values.shape)
    band = percentile_band(noise.restore(noise.transform(values) + posterior.kernel * draws), analysis.settings.level)
    return along("measurement", "abc_", mean=values.mean(axis=0), lower=band.lower[0], upper=band.upper[0])


def _ensembles(analysis: Analysis) -> Variables:
    natural = analysis.fit.objective.space.natural
    found: Variables = {}
    if (ensemble := analysis.ensemble) is not None:
        found |= along(
            "measurement",
            measurement_fold=ensemble.fold_of_row,
            measurement_held_out=ensemble.residuals / analysis.fit.point.units,
        )
        found |= along("fold", fold_method=ensemble.methods, fold_cost=ensemble.costs)
        found["loo_estimate"] = ("fold", "parameter"), natural(ensemble.x)
        found["loo_correlation"] = ("parameter", "other_parameter"), correlation(analysis.loo_estimates())
    if analysis.resampled is not None and len(analysis.resampled.x):
        found["bootstrap_estimate"] = ("replicate", "parameter"), natural(analysis.resampled.x)
    if (posterior := analysis.posterior) is not None:
        found |= along("parameter", abc_r_hat=posterior.r_hat, abc_ess=posterior.ess)
        found |= _abc_measurements(analysis, posterior)
        found["abc_estimate"] = ("draw", "parameter"), natural(posterior.x)
    return found


def _backtests(analysis: Analysis) -> Variables:
    if not any(len(found.rows) for found in analysis.backtests.values()):
        return {}
    kinds = [kind for kind, found in analysis.backtests.items() for _ in found.rows]
    rows, trials, predicted, lower, upper, scores = map(np.concatenate, zip(*analysis.backtests.values(), strict=True))
    columns = {"measurement": rows, "trial": trials, "predicted": predicted, "lower": lower, "upper": upper}
    return along("withheld", "withheld_", kind=kinds, **columns, score=scores)


def _fitted_sbml(problem: Problem, theta: np.ndarray) -> str:
    """The model with the fitted values; and with the experiment's own, if there is just one plain one."""
    stated = dict(problem.fixed) | dict(zip(problem.parameter_ids, theta.tolist(), strict=True))
    values = {name: value for name, value in stated.items() if name in problem.model.values}
    if not problem.rows.experiment.any() and len(periods := problem.experiments[0].periods) == 1:
        initial = problem.model.initial_values(periods[0].changes, stated, periods[0].start)
        numbers = {symbol(name): number(value) for name, value in stated.items()}
        values |= {name: float(initial[name].xreplace(numbers)) for name in periods[0].changes}
    return with_values(problem.model, values)


def run_dataset(analysis: Analysis, trust: Trust) -> xr.Dataset:
    fit, problem = analysis.fit, analysis.fit.objective.problem
    assert trust.edges is not None
    parts = grid_labels(problem, fit.grid) | _bands(analysis, trust) | _parameters(analysis, trust.edges)
    parts |= _edges(analysis, trust.edges) | _measurements(analysis) | _backtests(analysis) | _spreads(analysis)
    texts = {
        "fitted_sbml": _fitted_sbml(problem.base or problem, fit.theta),
        "petab_parameters": parameter_table(problem.base or problem, fit.theta),
        "problem": pack(problem.base or problem),
    }
    dataset = xr.Dataset(parts | _ensembles(analysis) | _region(analysis), attrs=texts)
    return dataset.assign_coords(other_parameter=problem.parameter_ids)
