"""Simulation-based calibration: simulate from a known truth, refit as `run` does, and score the bands."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..diagnostics.diagnostic import Diagnostic
from ..diagnostics.misses import CAUSES, causes
from ..diagnostics.trust import recommended_band
from ..diagnostics.warnings import warnings_for
from ..errors import ComputationError, InputError, check_count, check_word, listing
from ..estimation.grid import MEASURED
from ..estimation.likelihood import restore
from ..estimation.linear import linearise
from ..estimation.objective import Measurements, Objective
from ..estimation.search import Optima, search
from ..estimation.settings import Settings
from ..estimation.tasks import Stream, generator
from ..methods.analysis import Analysis
from ..methods.band import Band
from ..methods.hybridcov import loo_only_root
from ..methods.intervals import fim_intervals, recommended_intervals
from ..methods.registry import wanted
from ..parallel.mapper import InTurn
from ..problem import limits
from ..problem.problem import Floats, Problem
from ..results.calibration import Calibration
from ..simulators.integrator import Accuracy
from ..simulators.queries import Prediction
from .analysis import analyse
from .dataset import along, grid_labels
from .fitting import Starts, cross_check_fit, find_optima
from .job import Execution, require_fittable, set_up
from .run import check_states
from .summary import job_summary

TRUTHS = ("fit", "nominal", "bounds")
_REDRAWS = 50
_SOLVER_ERROR = 1e-7  # of a true value, and
_SOLVER_FLOOR = 1e-10  # of its curve's peak: the slack for bands that have no width


class _Replicate(NamedTuple):
    number: int
    truth: Floats  # NaN where it is to be drawn within the bounds
    heavy_tails: bool
    settings: Settings


class _Score(NamedTuple):
    covered: Floats  # [method, point and then parameter]: the share that the band held; NaN where nothing is scored
    widths: Floats
    blamed: Floats  # [cause, curve and then parameter]: the share of its times that the recommended band missed
    codes: str  # of the warnings
    failure: str
    finished: bool = True  # all its profiles

def _methods(settings: Settings) -> list[str]:
    methods = list(wanted(settings))
    return methods + ["loo_only"] * ("hybridcov" in methods) + ["auto"] * settings.auto


def _truth(objective: Objective, replicate: _Replicate, random: np.random.Generator) -> tuple[Floats, Prediction]:
    drawn = np.isnan(replicate.truth)
    for _ in range(_REDRAWS if drawn.any() else 1):
        x = np.where(drawn, objective.space.draw(random, 1)[0], replicate.truth)
        truth = objective.predict(x, Accuracy.FINAL, False, objective.grid(MEASURED)[1])
        if truth is not None and np.isfinite(objective.noise.transform(truth.value[: objective.size])).all():
            return x, truth
    raise ComputationError("the truth cannot be simulated")


def _bands(objective: Objective, data: Measurements, replicate: _Replicate) -> tuple[Analysis, dict[str, Band], str]:
    """The same search and analysis as in `run`, but with no start from the nominal values or the truth."""
    settings, mapper = replicate.settings, InTurn(objective)
    seed = (settings.seed, Stream.REPLICATE, replicate.number)
    optima = search(mapper, data, np.empty((0, objective.space.size)), seed, settings.plan)
    analysis, trust = analyse(mapper, linearise(objective, data, optima, settings, MEASURED), settings, seed)
    bands = dict(analysis.bands)
    if "hybridcov" in bands:
        root = loo_only_root(analysis.loo_estimates(), objective.space.slope(analysis.fit.theta))
        bands["loo_only"] = analysis.delta(root)
    if settings.auto:
        bands["auto"] = recommended_band(analysis, trust)
    return analysis, bands, " ".join(sorted({warning.code for warning in warnings_for(analysis, trust)}))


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


def _score(objective: Objective, replicate: _Replicate) -> _Score:
    random = generator((replicate.settings.seed,), Stream.REPLICATE, replicate.number)
    grid, n, noise = objective.grid(MEASURED)[0], objective.size, objective.noise
    methods, size, blamed = _methods(replicate.settings), len(grid.points), np.empty(0)
    covered, widths = np.full((2, len(methods), size + objective.space.size), np.nan)
    try:
        x, truth = _truth(objective, replicate, random)
        centre, sigma, curves = noise.transform(truth.value[:n]), truth.sigma[:n], truth.value[n:]
        measured, fresh = (centre + sigma * noise.draw(random, replicate.heavy_tails) for _ in range(2))
        analysis, bands, codes = _bands(objective, Measurements(measured), replicate)
    except (ComputationError, np.linalg.LinAlgError) as error:
        return _Score(covered, widths, blamed, "", str(error))
    points, theta, profiled = (
        grid.point_of_row(objective.problem),
        objective.space.natural(x),
        recommended_intervals(analysis),
    )
    intervals = {"fim": Band.single(*fim_intervals(analysis)), "profile": profiled.parts, "auto": profiled.parts}
    for i, method in enumerate(methods):
        if method not in bands:
            return _Score(covered, widths, blamed, codes, f"there was no {method} band")
        band, own = bands[method], covered[i, :size]
        if method == "conformal":
            counts = np.bincount(points, minlength=size)
            held = np.bincount(points, band.holds(restore(fresh, noise.bases), points), size)
            own[:] = np.where(counts > 0, held / np.maximum(counts, 1), np.nan)
        else:
            for curve in grid.trajectories:
                true = np.abs(curves[curve.span])
                slack = _SOLVER_ERROR * true + _SOLVER_FLOOR * np.fmax.reduce(true)
                own[curve.span] = band.holds(curves[curve.span], curve.span, slack)
        own[[c.span.start for c in grid.curves if c.span.stop - c.span.start > 1]] = np.nan
        own[np.isnan(band.lower[0])] = np.nan
        widths[i, :size] = np.where(np.isnan(own), np.nan, band.width())
        if method in intervals:
            covered[i, size:] = intervals[method].holds(theta, slice(None), _SOLVER_ERROR * np.abs(theta))
            widths[i, size:] = intervals[method].width()
            if replicate.heavy_tails:  # the noise model is then wrong, and its parameters have no true value
                covered[i, size:][analysis.fit.point.prediction.noise_only] = np.nan
    if judged := next((m for m in ("auto", "profile") if m in methods), None):
        blamed = _blame(analysis, x, curves, bands[judged], covered[methods.index(judged)])
    found = analysis.exploration
    finished = all(found.finished.values()) and (found.intervals is None or bool(found.intervals.finished.all()))
    return _Score(covered, widths, blamed, codes, "", finished)


def _dataset(objective: Objective, settings: Settings, scores: list[_Score]) -> xr.Dataset:
    """Pointwise coverage is the mean over times, then replicates; simultaneous, the share held at all times."""
    grid, methods = objective.grid(MEASURED)[0], _methods(settings)
    good, size = [score for score in scores if not score.failure], len(grid.points)
    covered, widths = np.array([s.covered for s in good]), np.array([s.widths for s in good])
    starts, scored = [curve.span.start for curve in grid.curves], ~np.isnan(covered[..., :size])

    def by_curve(values: Floats) -> Floats:
        sums, counts = (
            np.add.reduceat(a, starts, axis=2) for a in (np.where(scored, values[..., :size], 0), 1 * scored)
        )
        return np.asarray(sums / counts)

    arrays = {
        "share_covered": (("replicate", "method", "curve"), by_curve(covered)),
        "mean_width": (("replicate", "method", "curve"), by_curve(widths)),
        "coverage_over_time": (("method", "point"), covered[..., :size].mean(axis=0)),
        "parameter_covered": (("replicate", "method", "parameter"), covered[..., size:]),
        "parameter_width": (("replicate", "method", "parameter"), widths[..., size:]),
    }
    if good[0].blamed.size:
        blamed, count = np.array([score.blamed for score in good]), len(grid.curves)
        arrays["share_missed"] = ("replicate", "cause", "curve"), blamed[..., :count]
        arrays["parameter_missed"] = ("replicate", "cause", "parameter"), blamed[..., count:]
    return xr.Dataset(
        grid_labels(objective.problem, grid)
        | along("method", method=methods)
        | along("cause", cause=CAUSES)
        | along("attempt", attempt_failure=[s.failure for s in scores], attempt_warnings=[s.codes for s in scores])
        | arrays
    )


def calibrate(
    problem: Problem,
    settings: Settings,
    execution: Execution,
    starts: Starts,
    replicates: int,
    truth: str,
    heavy_tails: bool,
) -> Calibration:
    require_fittable(problem)
    check_states(problem, settings)
    check_count("replicates", replicates, 2, limits.REPLICATES)
    check_word("truth", truth, TRUTHS)
    if "abc" in settings.methods or settings.starts == 0:
        raise InputError(
            "calibrate cannot use --methods abc or --starts 0: each replicate needs a quick search of its own."
        )
    if truth == "nominal" and (missing := [p.id for p in problem.parameters if np.isnan(p.nominal)]):
        raise InputError(f"--truth nominal: there is no nominal value for {listing(missing)}. Use --truth fit.")
    if truth == "nominal" and (outside := [p.id for p in problem.parameters if not p.lower <= p.nominal <= p.upper]):
        raise InputError(f"--truth nominal: the nominal value of {listing(outside)} is out of bounds. Widen them.")
    with set_up(problem, settings, execution, "calibrate", Calibration.FILES, (starts, truth, heavy_tails)) as job:
        runner, objective = job.runner, job.runner.context
        if truth == "fit" or np.isnan(problem.nominal).any():
            optima = find_optima(runner, settings, starts)
        else:
            optima = Optima(objective.space.scaled(problem.nominal)[None], np.zeros(1), np.zeros(1), True, False)
        x = optima.x[0]
        at_truth = linearise(objective, objective.data, optima, settings, MEASURED)
        warnings = cross_check_fit(at_truth)
        if truth == "bounds":  # noise levels keep their size: their bounds span many decades
            x = np.where(at_truth.point.prediction.noise_only, x, np.nan)
        scores = runner.map("replicates", _score, [_Replicate(k, x, heavy_tails, settings) for k in range(replicates)])
        failures = Counter(score.failure for score in scores if score.failure)
        if failures.total() > replicates - 2:
            raise ComputationError(
                f"{failures.total()} of {replicates} replicates failed: {failures.most_common(1)[0][0]}"
            )
        if failures:
            message = (
                f"{failures.total()} of {replicates} failed, mostly because {failures.most_common(1)[0][0]}. "
                "Coverage is over the others, and may flatter the bands. Narrow the bounds."
            )
            warnings.append(Diagnostic("failed_refits", message))
        if short := sum(not score.finished for score in scores):
            message = (
                f"The cap on work ended the profiles of {short} of {replicates} replicates, which are scored as `run` "
                "would give them: with the FIM's interval added. Raise --profile-solves."
            )
            warnings.append(Diagnostic("not_converged", message))
        summary = job_summary(problem, "calibrate", settings, job, warnings)
        summary["settings"] |= {
            "replicates": int(replicates),
            "truth": truth,
            "heavy_tails": bool(heavy_tails),
        }
        noise = np.flatnonzero(at_truth.point.prediction.noise_only)
        if truth != "fit" and len(noise):
            levels = listing(f"{problem.parameter_ids[i]} = {at_truth.theta[i]:.3g}" for i in noise)
            summary["notes"].append(f"The noise is drawn with {levels}. --truth fit takes it from the data.")
        summary["replicates_warned"] = dict(Counter(code for score in scores for code in score.codes.split()))
        dataset = _dataset(objective, settings, scores)
        dataset = dataset.assign(along("parameter", parameter=problem.parameter_ids, truth=objective.space.natural(x)))
        calibration = Calibration(dataset, summary)
        if job.folder is not None:
            calibration.publish(job.folder)
        return calibration
