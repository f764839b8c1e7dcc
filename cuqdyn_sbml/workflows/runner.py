"""Runs lists of tasks on an executor, stores each as it ends, and counts the solves."""

import contextlib
import hashlib
import time
import typing
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import ComputationError, InputError
from ..estimation.objective import Objective
from ..estimation.tasks import Outcome, Task
from ..files import OutputFolder, claim
from ..problems.problem import Problem
from ..simulators.simulator import import_backend
from ..simulators.usage import importing, usage
from ..version import __version__
from .executors import Parcel, lost_workers, open_executor
from .journal import Journal
from .settings import Settings

Progress: TypeAlias = Callable[[str, int, int], None]  # stage, tasks done, tasks known


@dataclass(eq=False)
class _Job:
    """One task, opaque to executors that would look inside tuples."""

    parcel: Parcel
    function: Callable[[Objective, Any], Any]
    task: Any

    def __call__(self) -> list[Any]:
        """The solves, the seconds in the solver, the seconds in all, and then the outcome's fields."""
        objective = self.parcel.open()
        solves, seconds, began = usage.solves, usage.seconds, time.perf_counter()
        with np.errstate(all="ignore"):
            outcome = self.function(objective, self.task)
        spent = [usage.solves - solves, usage.seconds - seconds, time.perf_counter() - began]
        usage.solves, usage.seconds = solves, seconds  # the runner counts them, whichever thread this is
        return [*spent, *outcome]


def _work(job: _Job) -> list[Any]:
    return job()


class Runner:
    """The Mapper of a whole run. A task is known by its stage and its number within that stage."""

    def __init__(
        self,
        objective: Objective,
        executor: Executor | None,
        journal: Journal | None,
        progress: Progress | None,
    ) -> None:
        self.objective, self._executor, self._journal = objective, executor, journal
        self._progress = progress or (lambda *_: None)
        self._parcel = Parcel(objective)
        self._counts: Counter[str] = Counter()
        self._began = usage.solves, usage.seconds, time.perf_counter()
        self._solves, self._solver_seconds, self._extra_seconds = 0, 0.0, 0.0
        self.resumed = 0  # tasks that were taken from the journal

    @property
    def solves(self) -> int:
        return self._solves + usage.solves - self._began[0]

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began[2]

    @property
    def solver_share(self) -> float:
        """Of the time that this process and the workers have been busy."""
        return (self._solver_seconds + usage.seconds - self._began[1]) / (self.seconds + self._extra_seconds)

    def _finished(self, jobs: dict[int, _Job]) -> Iterator[tuple[int, list[Any]]]:
        if self._executor is None:
            yield from ((i, job()) for i, job in jobs.items())
            return
        futures = {}
        try:
            for i, job in jobs.items():
                futures[self._executor.submit(_work, job)] = i
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except Exception as error:
            if not lost_workers(error):
                raise
            raise ComputationError(
                f"The workers were lost ({type(error).__name__}). Run the same command again to go on from here; "
                "with fewer workers, if memory ran out."
            ) from error
        finally:
            for future in futures:
                future.cancel()

    def map(self, stage: str, function: Callable[[Objective, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        first = self._counts[stage]
        self._counts[stage] += len(tasks)
        keys = [f"{stage} {first + i}" for i in range(len(tasks))]
        done = {i: found for i, key in enumerate(keys) if (found := self._take(key))}
        self.resumed += len(done)
        self._progress(stage, first + len(done), self._counts[stage])
        jobs = {i: _Job(self._parcel, function, task) for i, task in enumerate(tasks) if i not in done}
        self._extra_seconds += time.perf_counter()
        for i, record in self._finished(jobs):
            done[i] = record
            self._store(keys[i], record)
            self._solver_seconds += record[1]
            self._extra_seconds += record[2]
            self._progress(stage, first + len(done), self._counts[stage])
        self._extra_seconds -= time.perf_counter()
        self._solves += sum(record[0] for record in done.values())
        kind = typing.get_type_hints(function)["return"]
        return [kind(*done[i][3:]) for i in range(len(tasks))]

    def once(self, key: str, kind: Callable[..., Outcome], compute: Callable[[], Outcome]) -> Outcome:
        """Store a whole step. One that stops by the clock would otherwise end differently when resumed."""
        if found := self._take(key):
            self._solves += found[0]
            self.resumed += 1
            return kind(*found[1:])
        before = self.solves
        outcome: Any = compute()
        self._store(key, [self.solves - before, *outcome])
        return kind(*outcome)

    def _take(self, key: str) -> list[Any] | None:
        return None if self._journal is None else self._journal.take(key)

    def _store(self, key: str, record: list[Any]) -> None:
        if self._journal is not None:
            self._journal.store(key, record)


@dataclass(frozen=True)
class Place:
    """Where a job runs and reports. None of it changes the result."""

    out: str | Path | None = None
    workers: int | None = None
    executor: Any = None
    progress: Progress | None = None


@dataclass(frozen=True)
class Bench:
    """A job that is ready to compute."""

    runner: Runner
    folder: OutputFolder | None
    seconds: dict[str, float]


def require_fittable(problem: Problem) -> None:
    problem.require_measurements()
    if not problem.parameters:
        raise InputError(f"{problem.name}: nothing is estimated. Name a parameter with --estimate.")


@contextlib.contextmanager
def set_up(
    problem: Problem, settings: Settings, place: Place, kind: str, files: Sequence[str], identity: object
) -> Iterator[Bench]:
    """Import, compile, lock the output folder and connect. `identity` is what else the result depends on."""
    with importing():
        for backend in (settings.simulator, "roadrunner"):
            import_backend(backend)
    began = time.perf_counter()
    if place.progress:
        place.progress("compile", 0, 1)
    objective = Objective(problem, settings.simulator)
    seconds = {"import": usage.import_seconds, "compile": time.perf_counter() - began}
    usage.import_seconds = 0.0
    if place.progress:
        place.progress("compile", 1, 1)
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(open_executor(place.executor, place.workers))
        folder = None if place.out is None else stack.enter_context(claim(place.out, kind, files))
        name = hashlib.sha256(repr((__version__, problem.digest, settings, identity)).encode()).hexdigest()[:24]
        journal = None if folder is None else Journal(folder.private / f"{name}.tasks")
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(np.errstate(all="ignore"))  # values that are not finite are dealt with where they matter
        yield Bench(Runner(objective, executor, journal, place.progress), folder, seconds)
        if journal is not None:
            journal.discard()
