"""`run`: fit, bands, diagnostics, result."""

from typing import Any

import numpy as np

from ..diagnostics.allowances import backtest_summary
from ..diagnostics.table import Evidence, warnings_from
from ..errors import InputError, choices
from ..estimation.grid import DRAWING
from ..estimation.linear import linearise
from ..estimation.settings import Settings
from ..formats.loading import with_predictions
from ..methods.analysis import Sampler
from ..parallel.clock import clock
from ..problem.problem import Problem
from ..region.request import WORTH_MOVING
from ..results.fit import Fit
from ..results.result import Result
from .analysis import analyse
from .dataset import run_dataset
from .fitting import Starts, find_optima, settle, start_notes
from .job import Execution, require_fittable, set_up
from .resuming import restored
from .summary import goodness, job_summary

_SEARCHING = 0.3  # of what is left of a time limit: bands around a fair fit say more than a better fit without any
_ANALYSING = 0.9  # likewise; the rest is for the checks and the output


def check_states(problem: Problem, settings: Settings) -> None:
    for name in settings.states:
        if name not in problem.output_ids:
            raise InputError(f"--states: '{name}' is no state or observable. {choices(name, problem.output_ids)}")


def run(
    problem: Problem,
    settings: Settings,
    execution: Execution,
    fit: Fit | None,
    starts: Starts,
    earlier: Result | None,
    sampler: Sampler | None,
) -> Result:
    require_fittable(problem)
    problem = with_predictions(problem, settings.until, settings.scenario, settings.derive)
    check_states(problem, settings)
    if fit is not None and (starts or not isinstance(fit, Fit) or fit.problem.digest != problem.digest):
        raise InputError(
            "fit= takes what cq.fit gave for this very problem, and no start. Otherwise pass it as start=."
        )
    sizes = None if earlier is None else dict(earlier.data.sizes)
    identity = (starts, sizes) if fit is None else fit.search.x.tobytes()
    files = Result.files(any(d.is_number for d in problem.derived))
    with clock.within(settings.time_limit), set_up(problem, settings, execution, "run", files, identity) as job:
        runner = job.runner
        searched, stored = restored(runner, settings, earlier)
        if searched is None or settings.starts or settings.max_time:
            with clock.share(_SEARCHING):
                searched = find_optima(runner, settings, starts) if fit is None else fit.search
        runner.announce("sensitivities")
        with clock.share(_SEARCHING):
            searched, objective = settle(runner, searched), runner.context
        linear = linearise(objective, objective.data, searched, settings, DRAWING)
        with clock.share(_ANALYSING):
            analysis, trust = analyse(runner, linear, settings, (settings.seed,), sampler, stored)
        runner.announce("checks")
        linear, optima = analysis.fit, analysis.fit.optima
        evidence = Evidence.of_run(analysis, trust)
        assert evidence.adequacy is not None
        warnings = warnings_from(evidence)
        scores = goodness(problem, linear.theta, linear.point.prediction)
        summary: dict[str, Any] = {**scores, **job_summary(problem, "run", settings, job, warnings)}
        summary["aic"] = 2 * scores["nllh"] + 2 * objective.space.size
        summary["bic"] = 2 * scores["nllh"] + float(np.log(objective.size)) * objective.space.size
        summary["fit"] = evidence.adequacy.summary
        lag_one = 0.0 if analysis.correlation is None else analysis.correlation.lag_one
        summary["residuals"] = {"correlation": lag_one, "factor": analysis.inflation**0.5}
        summary["backtest"] = backtest_summary(analysis)
        summary["problem_digest"] = problem.digest
        summary["search"] = {"converged": bool(optima.converged), "cut_short": bool(optima.cut_short)}
        if (gain := searched.costs[0] - optima.costs[0]) > WORTH_MOVING:
            summary["notes"].append(
                f"A fit better by {gain:.2f} than the search's turned up, and the bands are for that."
            )
        summary["notes"] += start_notes(problem, settings, starts)
        measured = (problem.base or problem).experiments
        if len(measured) == 1 and len(measured[0].periods) > 1:
            summary["notes"].append("fitted_model.xml has the fitted parameters, but not the experiment's conditions.")
        if starts or fit is not None:
            given = starts[0] if fit is None else dict(zip(problem.parameter_ids, linear.theta.tolist(), strict=True))
            summary["start"] = {name: given[name] for name in problem.parameter_ids if name in given}
        summary["diagnostics"] = {
            "measurements": objective.size,
            "parameters": objective.space.size,
            "rank": linear.information.rank,
            "condition": linear.information.condition,
            "weak_directions": len(linear.weak_directions),
            "starts": len(optima.start_costs),
            "optima": len(optima.costs),
            "near_bound": np.array(problem.parameter_ids)[linear.at_bound].tolist(),
        }
        runner.announce("output")
        result = Result(run_dataset(analysis, trust), summary)
        if job.folder is not None:
            result.publish(job.folder, page=execution.page)
        return result
