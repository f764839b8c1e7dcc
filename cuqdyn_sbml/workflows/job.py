"""What every command that fits does first and last: import, compile, lock the output folder, and connect."""

import contextlib
import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arithmetic import unreported
from ..errors import InputError
from ..estimation.budgets import tasks_at_once
from ..estimation.likelihood import estimated_noise
from ..estimation.objective import Objective
from ..estimation.settings import Settings
from ..files import OutputFolder, claim
from ..parallel.executors import PROCESSES, open_executor, worker_count
from ..parallel.journal import Journal
from ..parallel.runner import Progress, Runner
from ..problem.problem import Problem
from ..simulators.simulator import import_backend
from ..simulators.usage import importing, usage
from ..version import __version__

_TINY_SOLVE = 30  # in the units of `Simulator.work`: a job on such a problem may be over
_WARM_UP = 0.3  # within these seconds, which workers of our own would take to pay off


@dataclass(frozen=True)
class Execution:
    """Where a job runs and reports. None of it changes the result."""

    out: str | Path | None = None
    workers: int | None = None
    executor: Any = None
    progress: Progress | None = None
    page: bool = True  # whether to draw the figure and the page


@dataclass(frozen=True)
class Job:
    """A job that is ready to compute."""

    runner: Runner[Objective]
    folder: OutputFolder | None
    seconds: dict[str, float]


def require_fittable(problem: Problem) -> None:
    problem.require_measurements()
    if not problem.parameters:
        raise InputError(f"{problem.name}: nothing is estimated. Name a parameter with --estimate.")
    spare = np.bincount(problem.rows.experiment) - len(problem.varied)
    if problem.pooled and spare.max() < 1 and estimated_noise(problem).all():
        raise InputError(
            f"--vary {problem.pooled[0].id}: no subject has more samples than values of its own, so the data cannot "
            "tell the noise from the spread. Give the noise with --sigma VALUE, or vary fewer values."
        )


@contextlib.contextmanager
def set_up(
    problem: Problem,
    settings: Settings,
    execution: Execution,
    kind: str,
    files: Sequence[str],
    identity: object,
    replicates: int = 0,
) -> Iterator[Job]:
    """Import, compile, lock the output folder and connect. `identity` is what else the result depends on.

    No more workers are started than two explorers keep busy, or than there are `replicates` or bootstrap refits.
    """
    if problem.pooled and (unfit := {"bootstrap", "abc"} & set(settings.methods)):
        raise InputError(f"--methods {min(unfit)} knows nothing of the subjects' spread. Leave it out, or --vary.")
    with importing():
        import_backend(settings.simulator)
    began = time.perf_counter()
    if execution.progress:
        execution.progress("compile", 0, 1)
    objective = Objective(problem, settings.simulator)
    compiled = time.perf_counter()
    with importing():
        import_backend("roadrunner")  # for the cross-check
    seconds = {"import": usage.import_seconds, "compile": compiled - began}
    usage.import_seconds = 0.0
    if execution.progress:
        execution.progress("compile", 1, 1)
    refits = settings.bootstrap if "bootstrap" in settings.methods else 0
    most_tasks = max(2 * tasks_at_once(objective), replicates, refits)
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(
            open_executor(execution.executor, min(worker_count(execution.workers), most_tasks), objective)
        )
        folder = None if execution.out is None else stack.enter_context(claim(execution.out, kind, files))
        name = hashlib.sha256(
            repr((__version__, problem.digest, problem.limits, settings, identity)).encode()
        ).hexdigest()[:24]
        journal = None if folder is None else Journal(folder.private / f"{name}.tasks")
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(unreported())
        may_be_brief = objective.simulator.work < _TINY_SOLVE and execution.executor in (None, PROCESSES)
        seconds_alone = _WARM_UP if may_be_brief else 0.0
        yield Job(Runner(objective, executor, journal, execution.progress, seconds_alone), folder, seconds)
        if journal is not None:
            journal.discard()
