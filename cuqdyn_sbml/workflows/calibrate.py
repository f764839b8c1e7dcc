"""Simulation-based calibration: simulate from a known truth, refit as `run` does, and score the bands."""

from collections import Counter
from numbers import Real

import numpy as np
import xarray as xr

from ..diagnostics.misses import CAUSES
from ..diagnostics.second_solve import SecondSolve
from ..diagnostics.studies import Study
from ..diagnostics.table import Evidence, warnings_from
from ..errors import ComputationError, InputError, check_count, check_word, listing
from ..estimation.grid import MEASURED
from ..estimation.linear import linearise
from ..estimation.objective import Objective
from ..estimation.search import Optima
from ..estimation.settings import Settings
from ..formats.loading import with_predictions
from ..problem import limits
from ..problem.problem import Floats, Problem
from ..results.calibration import Calibration
from .dataset import along, grid_labels
from .fitting import Starts, find_optima, settle
from .job import Execution, require_fittable, set_up
from .replicate import Disturbance, Replicate, Score, score, scored_methods
from .run import check_states
from .summary import job_summary

TRUTHS = ("fit", "nominal", "bounds")


def _arrays(starts: list[int], size: int, covered: Floats, widths: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
    """From scores [..., replicate, method, point and then parameter]. A curve's share is the mean over its times."""
    scored = ~np.isnan(covered[..., :size])

    def by_curve(values: Floats) -> Floats:
        sums = np.add.reduceat(np.where(scored, values[..., :size], 0), starts, axis=-1)
        counts = np.add.reduceat(scored.astype(int), starts, axis=-1)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    return {
        "share_covered": (("replicate", "method", "curve"), by_curve(covered)),
        "mean_width": (("replicate", "method", "curve"), by_curve(widths)),
        "coverage_over_time": (("method", "point"), covered[..., :size].mean(axis=-3)),
        "parameter_covered": (("replicate", "method", "parameter"), covered[..., size:]),
        "parameter_width": (("replicate", "method", "parameter"), widths[..., size:]),
    }


def _dataset(objective: Objective, settings: Settings, scores: list[Score]) -> xr.Dataset:
    grid, good = objective.grid(MEASURED)[0], [score for score in scores if not score.failure]
    covered, widths = np.stack([s.covered for s in good], axis=1), np.stack([s.widths for s in good], axis=1)
    layout = [curve.span.start for curve in grid.curves], len(grid.points)
    arrays = _arrays(*layout, covered[0], widths[0])
    if settings.inner_levels:
        inner = _arrays(*layout, covered[1:], widths[1:])
        arrays |= {f"inner_{name}": (("inner_level", *dimensions), a) for name, (dimensions, a) in inner.items()}
        arrays["inner_level"] = ("inner_level",), np.array(settings.inner_levels)
    if good[0].blamed.size:
        blamed, count = np.array([score.blamed for score in good]), len(grid.curves)
        arrays["share_missed"] = ("replicate", "cause", "curve"), blamed[..., :count]
        arrays["parameter_missed"] = ("replicate", "cause", "parameter"), blamed[..., count:]
    return xr.Dataset(
        grid_labels(objective.problem, grid)
        | along("method", method=scored_methods(objective, settings))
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
    disturbance: Disturbance,
) -> Calibration:
    require_fittable(problem)
    problem = with_predictions(problem, settings.until, settings.scenario, settings.derive)
    check_states(problem, settings)
    check_count("replicates", replicates, 2, limits.REPLICATES)
    check_word("truth", truth, TRUTHS)
    if not isinstance(disturbance.correlation, Real) or not 0 <= disturbance.correlation < 1:
        raise InputError(f"--correlation: {disturbance.correlation} is out of range. Give 0 or more, and under 1.")
    if "abc" in settings.methods or settings.starts == 0:
        raise InputError(
            "calibrate cannot use --methods abc or --starts 0: each replicate needs a quick search of its own."
        )
    if settings.time_limit is not None:
        raise InputError(
            "calibrate takes no --time-limit, as replicates that are cut short would bias the coverage. Ask for fewer "
            "--replicates; or stop it, and run the same command later to go on."
        )
    if truth == "nominal" and (missing := [p.id for p in problem.parameters if np.isnan(p.nominal)]):
        raise InputError(f"--truth nominal: there is no nominal value for {listing(missing)}. Use --truth fit.")
    if truth == "nominal" and (outside := [p.id for p in problem.parameters if not p.lower <= p.nominal <= p.upper]):
        raise InputError(f"--truth nominal: the nominal value of {listing(outside)} is out of bounds. Widen them.")
    identity = starts, truth, disturbance
    with set_up(problem, settings, execution, "calibrate", Calibration.FILES, identity, replicates) as job:
        runner = job.runner
        if truth == "fit" or np.isnan(problem.nominal).any():
            optima = settle(runner, find_optima(runner, settings, starts))
        else:
            optima = Optima(runner.context.space.scaled(problem.nominal)[None], np.zeros(1), np.zeros(1), True, False)
        x, objective = optima.x[0], runner.context
        at_truth = linearise(objective, objective.data, optima, settings, MEASURED)
        if truth == "bounds":  # noise levels keep their size: their bounds span many decades
            x = np.where(at_truth.point.prediction.noise_only, x, np.nan)
        scores = runner.map("replicates", score, [Replicate(k, x, disturbance, settings) for k in range(replicates)])
        failures = Counter(score.failure for score in scores if score.failure)
        if failures.total() > replicates - 2:
            raise ComputationError(
                f"{failures.total()} of {replicates} replicates failed: {failures.most_common(1)[0][0]}"
            )
        study = Study(replicates, failures, sum(not score.finished for score in scores))
        warnings = warnings_from(Evidence(problem, SecondSolve.of(at_truth), study=study))
        summary = job_summary(problem, "calibrate", settings, job, warnings)
        summary["settings"] |= {
            "replicates": int(replicates),
            "truth": truth,
            "heavy_tails": bool(disturbance.heavy_tails),
            "correlation": float(disturbance.correlation),
        }
        noise = np.flatnonzero(at_truth.point.prediction.noise_only)
        if truth != "fit" and len(noise):
            levels = listing(f"{problem.parameter_ids[i]} = {at_truth.theta[i]:.3g}" for i in noise)
            summary["notes"].append(f"The noise is drawn with {levels}. --truth fit takes it from the data.")
        summary["replicates_warned"] = dict(Counter(code for score in scores for code in score.codes.split()))
        summary["replicate_verdicts"] = dict(Counter(score.verdict for score in scores if score.verdict))
        dataset = _dataset(objective, settings, scores)
        dataset = dataset.assign(along("parameter", parameter=problem.parameter_ids, truth=objective.space.natural(x)))
        calibration = Calibration(dataset, summary)
        if job.folder is not None:
            calibration.publish(job.folder, page=execution.page)
        return calibration
