"""`design`: from a stored run, the measurements that would narrow the targets most."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..diagnostics.table import Evidence, warnings_from
from ..diagnostics.trust import Trust
from ..errors import InputError, check_count, listing
from ..estimation.grid import DRAWING, PLANNING
from ..estimation.linear import linearise
from ..estimation.settings import Settings
from ..methods.analysis import Analysis
from ..methods.edges import SPAN
from ..planning.candidates import Precision, find_candidates, target_places
from ..planning.crowding import Crowding
from ..planning.evidence import gather
from ..planning.ranking import rank
from ..problem.problem import Points, Problem
from ..results.design import Design
from ..results.result import Result
from .analysis import analyse
from .dataset import along
from .fitting import settle
from .job import Execution, set_up
from .resuming import restored
from .summary import job_summary

_MOST_MEASUREMENTS = 200


def _command(settings: Settings, measurable: Mapping[str, Precision], count: int, times: Sequence[float]) -> str:
    words = ["--target", ",".join(settings.states), "--count", str(count)]
    for name, (absolute, relative) in measurable.items():
        if relative:
            words += ["--measure", f"{name}={100 * relative:g}%"]
        elif np.isnan(absolute):
            words += ["--measure", name]
        else:
            words += ["--measure", f"{name}={absolute:g}"]
    if times:
        words += ["--times", ",".join(f"{time:.13g}" for time in times)]
    words += ["--residuals", settings.residuals]
    if settings.until is not None:
        words += ["--until", f"{settings.until:g}"]
    for text in settings.scenario:
        words += ["--scenario", text]
    for text in settings.derive:
        words += ["--derive", text]
    return shlex.join(words)


def _periods(problem: Problem, chosen: Points) -> list[str]:
    """For each gain, the time from which it is to be collected."""
    notes = []
    for e, output, time, setting in zip(chosen.experiment, chosen.output, chosen.time, chosen.setting, strict=True):
        if output < len(problem.observables) and problem.observables[output].is_gain:
            since = max(time - problem.window(setting), problem.experiments[e].start)
            notes.append(f"{problem.output_ids[output]} at time {time:.4g} is the gain from time {since:.4g} on.")
    return notes


def _beside_doses(problem: Problem, chosen: Points) -> list[str]:
    """A time that is rounded does not show on which side of a dose it lies."""
    sentences = []
    for e, time in zip(chosen.experiment.tolist(), chosen.time.tolist(), strict=True):
        own = problem.experiments[e]
        dosed = set(problem.model.states) - {course.id for course in own.inputs}
        for period in own.periods[1:]:
            if f"{period.start:.4g}" == f"{time:.4g}" and dosed & {*period.changes, *period.adjustments}:
                sentences.append(f"At {time:.4g}, sample just {'before' if time < period.start else 'after'} the dose.")
    return list(dict.fromkeys(sentences))


def _how(problem: Problem, chosen: Points) -> str:
    """Whether the measurements need a new experiment, or are more samples of an old one."""
    new, repeated, continued = [], [], []
    for e in np.unique(chosen.experiment).tolist():
        name, first = problem.experiments[e].id, chosen.time[chosen.experiment == e].min()
        if e not in problem.rows.experiment:
            new.append(name)
        elif first > problem.last_measured(e):
            continued.append(name)
        else:
            repeated.append(name)

    def called(names: list[str]) -> str:
        return listing(names) if len(problem.experiments) > 1 else "the old experiment"

    same = "the same subject or batch" if problem.varied else "the same doses and conditions"
    ways = [f"a new experiment, {listing(new)}"] if new else []
    if repeated:
        ways.append(
            f"a new experiment that repeats {called(repeated)} with {same}, unless you kept samples of those times"
        )
    if continued:
        ways.append(f"more samples of {called(continued)}, which can simply go on, as they come after its last")
    return f"This means {'; and '.join(ways)}."


def _refuse_open_times(analysis: Analysis, trust: Trust, targets: Sequence[str]) -> None:
    """Such a time jumps to infinity within the region, which no linear update can follow."""
    assert trust.edges is not None
    waiting = {d.id for d in analysis.fit.objective.problem.derived if d.waits}.intersection(targets)
    for curve, causes in zip(analysis.fit.grid.curves, trust.edges.curves.T, strict=True):
        if curve.variable in waiting and SPAN in causes:
            raise InputError(
                f"--target {curve.variable}: the level may never be reached, so its interval is open and has no width "
                "to narrow. Give a later --until; or design for whether it is reached, with --derive 'top=peak(x)' "
                "--target top, or likewise trough(x)."
            )


def design(
    problem: Problem,
    settings: Settings,
    execution: Execution,
    earlier: Result,
    targets: Sequence[str],
    measurable: Mapping[str, Precision],
    count: int,
) -> Design:
    check_count("count", count, 1, _MOST_MEASUREMENTS)
    settings = replace(settings, methods=("profile",), states=tuple(targets), inner_levels=(), backtest=False)
    identity = measurable, dict(earlier.data.sizes), problem.offered
    with set_up(problem, settings, execution, Design.KIND, Design.FILES, identity) as job:
        optima, stored = restored(job.runner, settings, earlier)
        assert optima is not None  # the problem is the result's own
        optima, objective = settle(job.runner, optima), job.runner.context
        fit = linearise(objective, objective.data, optima, settings, DRAWING)
        analysis, trust = analyse(job.runner, fit, settings, (settings.seed,), None, stored)
        fit, values = analysis.fit, objective.curves(analysis.fit.point.x, PLANNING)
        places, candidates = target_places(fit, values, targets), find_candidates(fit, values, measurable)
        if undefined := [name for name, own in zip(targets, places, strict=True) if not len(own)]:
            raise InputError(f"--target: {listing(undefined)} has no value at the fit. Check its formula.")
        _refuse_open_times(analysis, trust, targets)
        branches = gather(analysis, np.concatenate(places), candidates)
        found = rank(
            branches,
            list(map(len, places)),
            analysis.exploration.request.threshold,
            count,
            Crowding(analysis, candidates),
        )

        warnings = warnings_from(Evidence.of_run(analysis, trust), for_design=True)
        summary = job_summary(problem, Design.KIND, settings, job, warnings)
        summary["notes"] += candidates.notes
        summary |= {"targets": list(targets), "branches": len(branches)}
        summary["design_options"] = _command(settings, measurable, count, problem.offered)
        points = objective.grid(PLANNING)[0].points[candidates.points]
        chosen = points[np.unique(found.chosen)]
        summary["notes"] += _periods(problem, chosen)
        summary["how"] = " ".join([*_beside_doses(problem, chosen), _how(problem, chosen)])
        arrays = along(
            "candidate",
            "candidate_",
            experiment=np.array([e.id for e in problem.experiments])[points.experiment],
            variable=np.array(problem.output_ids)[points.output],
            time=points.time,
            sigma=branches[0].truths[0].stated_sigma,
            width_ratio=found.first_ratios,
        )
        arrays |= along("rank", rank_candidate=found.chosen, rank_wrong_branch=found.survival)
        arrays |= along("target", target=targets, target_width=found.widths)
        result = Design(xr.Dataset(arrays | {"width_ratio": (("rank", "target"), found.ratios)}), summary)
        if job.folder is not None:
            result.publish(job.folder, page=execution.page)
        return result
