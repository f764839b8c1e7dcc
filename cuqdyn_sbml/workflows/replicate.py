"""One replicate of a calibration: simulate from a known truth, refit as `run` does, and score the bands."""

import itertools
from typing import NamedTuple

import numpy as np

from ..diagnostics.diagnostic import verdict
from ..diagnostics.misses import CAUSES, causes
from ..diagnostics.table import Evidence, warnings_from
from ..diagnostics.trust import Trust, recommended_band
from ..errors import ComputationError
from ..estimation.grid import MEASURED
from ..estimation.linear import linearise
from ..estimation.objective import Measurements, Objective
from ..estimation.pooling import pooled
from ..estimation.population import Pooling
from ..estimation.search import Plan, search
from ..estimation.settings import Settings
from ..estimation.tasks import Stream, generator
from ..methods.analysis import Analysis
from ..methods.band import Band
from ..methods.hybridcov import loo_only_root
from ..methods.intervals import fim_intervals, recommended_intervals
from ..methods.registry import wanted
from ..parallel.mapper import InTurn
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from ..simulators.queries import Prediction
from .analysis import analyse

_REDRAWS = 50
_SOLVER_ERROR = 1e-7  # of a true value, and
_SOLVER_FLOOR = 1e-10  # of its curve's peak: the slack for bands that have no width


class Disturbance(NamedTuple):
    """How the simulated noise departs from the stated."""

    heavy_tails: bool = False
    correlation: float = 0.0  # at successive times of a curve


class Replicate(NamedTuple):
    number: int
    truth: Floats  # NaN where it is to be drawn within the bounds
    disturbance: Disturbance
    settings: Settings


class Score(NamedTuple):
    covered: Floats  # [level, method, point and then parameter]: the share that the band held; NaN if not scored
    widths: Floats
    blamed: Floats  # [cause, curve and then parameter]: the share of its times that the recommended band missed
    codes: str  # of the warnings
    failure: str
    finished: bool = True  # all its profiles
    verdict: str = ""


def scored_methods(objective: Objective, settings: Settings) -> list[str]:
    methods = [m for m in wanted(settings) if m != "predictive" or objective.grid(MEASURED)[0].beyond.any()]
    if "hybridcov" in methods:
        methods.append("loo_only")
    if settings.auto:
        methods.append("auto")
    return methods


def _truth(objective: Objective, replicate: Replicate, random: np.random.Generator) -> tuple[Floats, Prediction]:
    drawn = np.isnan(replicate.truth)
    for _ in range(_REDRAWS if drawn.any() else 1):
        x = np.where(drawn, objective.space.draw(random, 1)[0], replicate.truth)
        if objective.population is not None:
            x = objective.space.clip(objective.population.drawn(x, random))
        truth = objective.predict(x, Accuracy.FINAL, False, objective.grid(MEASURED)[1])
        if truth is not None and np.isfinite(objective.noise.transform(truth.value[: objective.size])).all():
            return x, truth
    raise ComputationError("the truth cannot be simulated")


def _analyse(objective: Objective, data: Measurements, replicate: Replicate) -> tuple[Analysis, Trust]:
    """The same search and analysis as in `run`, but with no start from the nominal values or the truth."""
    settings = replicate.settings
    if objective.population is not None:
        objective = objective.with_pooling(Pooling.first(objective.problem))
    seed = (settings.seed, Stream.REPLICATE, replicate.number)
    optima = search(InTurn(objective), data, np.empty((0, objective.space.size)), seed, Plan.of(settings))
    objective, optima = pooled(objective, data, optima)
    return analyse(InTurn(objective), linearise(objective, data, optima, settings, MEASURED), settings, seed)


def _bands(analysis: Analysis, trust: Trust) -> dict[str, Band]:
    bands = dict(analysis.bands)
    if "hybridcov" in bands:
        root = loo_only_root(analysis.loo_estimates(), analysis.fit.objective.space.slope(analysis.fit.theta))
        bands["loo_only"] = analysis.delta(root)
    if analysis.settings.auto:
        bands["auto"] = recommended_band(analysis, trust)
    return bands


def _blame(analysis: Analysis, x: Floats, curves: Floats, band: Band, covered: Floats) -> Floats:
    """Each curve's misses are put down to the cause of its worst one."""
    fit, size = analysis.fit, len(curves)
    outside = np.fmin.reduce(np.maximum(band.lower - curves, curves - band.upper)) / (band.width() + 1e-300)
    missed, places, shares = [], [], []
    for i, curve in enumerate(fit.grid.curves):
        if (own := covered[curve.span] == 0).any():
            worst = curve.span.start + int(np.argmax(np.where(own, outside[curve.span], -np.inf)))
            missed.append((len(x) + worst, curves[worst]))
            places.append(i)
            shares.append(own.sum() / np.isfinite(covered[curve.span]).sum())
    for i in np.flatnonzero(covered[size:] == 0).tolist():
        missed.append((i, x[i]))
        places.append(len(fit.grid.curves) + i)
        shares.append(1.0)
    blamed = np.zeros((len(CAUSES), len(fit.grid.curves) + len(x)))
    blamed[causes(analysis, x, missed).astype(int), places] = shares
    return blamed


class _Truth(NamedTuple):
    theta: Floats  # NaN for a parameter that has no true value
    curves: Floats
    fresh: Floats  # new measurements: one for each row,
    ahead: Floats  # and one at each point of the grid


def _held(analysis: Analysis, method: str, band: Band, truth: _Truth) -> Floats:
    """By point: the share that the band holds. The start is not scored, as it is mostly known."""
    grid = analysis.fit.grid
    held = np.full(len(grid.points), np.nan)
    if method == "conformal":
        points = grid.point_of_row(analysis.fit.objective.problem)
        counts = np.bincount(points, minlength=len(held))
        np.divide(np.bincount(points, band.holds(truth.fresh, points), len(held)), counts, out=held, where=counts > 0)
    elif method == "predictive":
        held[:] = band.holds(truth.ahead, slice(None))
    else:
        for curve in grid.trajectories:
            true = truth.curves[curve.span]
            slack = _SOLVER_ERROR * np.abs(true) + _SOLVER_FLOOR * np.fmax.reduce(np.abs(true))
            held[curve.span] = band.holds(true, curve.span, slack)
    held[[c.span.start for c in grid.curves if c.span.stop - c.span.start > 1]] = np.nan
    return np.where(np.isnan(band.lower[0]), np.nan, held)


def _scores(analysis: Analysis, bands: dict[str, Band], methods: list[str], truth: _Truth) -> Floats:
    """[the share held or the width, method, point and then parameter], at one level."""
    size, profiled = len(truth.curves), recommended_intervals(analysis).parts
    intervals = {"fim": Band.single(*fim_intervals(analysis)), "profile": profiled, "auto": profiled}
    found = np.full((2, len(methods), size + len(truth.theta)), np.nan)
    for i, method in enumerate(methods):
        if method not in bands:
            raise ComputationError(f"there was no {method} band")
        found[:, i, :size] = _held(analysis, method, bands[method], truth), bands[method].width()
        if method in intervals:
            held = intervals[method].holds(truth.theta, slice(None), _SOLVER_ERROR * np.abs(truth.theta))
            found[:, i, size:] = np.where(np.isnan(truth.theta), np.nan, held), intervals[method].width()
    return np.where(np.isnan(found[0]), np.nan, found)


def _alike_along_curves(objective: Objective, random: np.random.Generator, correlation: float) -> Floats:
    """By row: standard normal scores, of which those in each time course follow a first-order autoregression."""
    node, chain = objective.samples.courses
    order, z = np.argsort(node, kind="stable"), random.standard_normal(objective.size)
    for before, row in itertools.pairwise(order.tolist()):
        if chain[node[before]] == chain[node[row]]:
            z[row] = correlation * z[before] + (1 - correlation**2) ** 0.5 * z[row]
    return z


def _simulate(objective: Objective, replicate: Replicate) -> tuple[Floats, _Truth, Measurements]:
    random = generator((replicate.settings.seed,), Stream.REPLICATE, replicate.number)
    n, noise, outputs = objective.size, objective.noise, objective.grid(MEASURED)[0].points.output
    x, true = _truth(objective, replicate, random)
    (heavy_tails, correlation), mean = replicate.disturbance, noise.transform(true.value[:n])
    measured, fresh = (noise.draw(random, mean, true.sigma[:n], heavy_tails=heavy_tails) for _ in range(2))
    if correlation:
        z = _alike_along_curves(objective, random, correlation)
        measured = noise.from_normal(z, mean, true.sigma[:n], heavy_tails=heavy_tails)
    on_grid = noise.at(outputs)
    ahead = on_grid.draw(
        random, on_grid.transform(true.value[n:]), noise.elsewhere(true, outputs), heavy_tails=heavy_tails
    )
    truth = _Truth(objective.space.natural(x), true.value[n:], noise.restore(fresh), on_grid.restore(ahead))
    return x, truth, noise.as_measured(measured)


def score(objective: Objective, replicate: Replicate) -> Score:
    methods, nothing = scored_methods(objective, replicate.settings), np.empty(0)
    try:
        x, truth, data = _simulate(objective, replicate)
        analysis, trust = _analyse(objective, data, replicate)
        if replicate.disturbance.heavy_tails:  # the noise model is then wrong, and its parameters have no true value
            truth.theta[analysis.fit.point.prediction.noise_only] = np.nan
        levels = [(own, _bands(own, trust)) for own in (analysis, *analysis.inner)]
        covered, widths = np.stack([_scores(own, bands, methods, truth) for own, bands in levels], axis=1)
    except (ComputationError, np.linalg.LinAlgError) as error:
        return Score(nothing, nothing, nothing, "", str(error))
    blamed, found = nothing, analysis.exploration
    if judged := next((m for m in ("auto", "profile") if m in methods), None):
        blamed = _blame(analysis, x, truth.curves, levels[0][1][judged], covered[0, methods.index(judged)])
    warnings = warnings_from(Evidence.of(analysis, trust))
    codes = " ".join(sorted({warning.code for warning in warnings}))
    finished = all(found.finished.values()) and (found.intervals is None or bool(found.intervals.finished.all()))
    return Score(covered, widths, blamed, codes, "", finished, verdict(warnings))
