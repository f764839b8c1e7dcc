"""`run`: fit, bands, diagnostics, result."""

import numpy as np

from ..diagnostics.warnings import warnings_for
from ..errors import InputError, choices
from ..estimation.grid import DRAWING
from ..estimation.linear import linearise
from ..estimation.settings import Settings
from ..methods.analysis import Sampler
from ..problem.problem import Problem
from ..results.fit import Fit
from ..results.result import Result
from .analysis import analyse
from .dataset import run_dataset
from .fitting import Starts, cross_check_fit, find_optima, start_notes
from .job import Execution, require_fittable, set_up
from .summary import goodness, job_summary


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
    sampler: Sampler | None,
) -> Result:
    require_fittable(problem)
    check_states(problem, settings)
    if fit is not None and (starts or not isinstance(fit, Fit) or fit.problem.digest != problem.digest):
        raise InputError(
            "fit= takes what cq.fit gave for this very problem, and no start. Otherwise pass it as start=."
        )
    identity = starts if fit is None else fit.search.x.tobytes()
    with set_up(problem, settings, execution, "run", Result.FILES, identity) as job:
        runner, objective = job.runner, job.runner.context
        optima = find_optima(runner, settings, starts) if fit is None else fit.search
        linear = linearise(objective, objective.data, optima, settings, DRAWING)
        warnings = cross_check_fit(linear)
        analysis = analyse(runner, linear, settings, (settings.seed,), sampler)
        scores = goodness(problem, linear.theta, linear.point.residuals, linear.point.prediction.sigma)
        summary = scores | job_summary(problem, "run", settings, job, warnings + warnings_for(analysis))
        summary["notes"] += start_notes(problem, settings, starts)
        if len(problem.experiments[0].periods) > 1 and len(problem.experiments) == 1:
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
        result = Result(run_dataset(analysis), summary)
        if job.folder is not None:
            result.publish(job.folder)
        return result
