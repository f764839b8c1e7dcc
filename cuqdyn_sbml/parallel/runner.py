"""Runs lists of tasks on an executor, stores each as it ends, and counts the solves."""

import time
import typing
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

from ..arithmetic import unreported
from ..errors import ComputationError
from ..simulators.usage import usage
from .executors import SharedContext, lost_workers
from .journal import Journal
from .mapper import Context, Outcome, Task

Progress: TypeAlias = Callable[[str, int, int], None]  # stage, tasks done, tasks known


@dataclass(eq=False)
class _Call:
    """One task, opaque to executors that would look inside tuples."""

    shared: SharedContext
    function: Callable[[Any, Any], Any]
    task: Any

    def __call__(self) -> list[Any]:
        """The solves, the seconds in the solver, the seconds in all, and then the outcome's fields."""
        context = self.shared.open()
        solves, seconds, began = usage.solves, usage.seconds, time.perf_counter()
        with unreported():
            outcome = self.function(context, self.task)
        spent = [usage.solves - solves, usage.seconds - seconds, time.perf_counter() - began]
        usage.solves, usage.seconds = solves, seconds  # the runner counts them, whichever thread this is
        return [*spent, *outcome]


def _notes(context: object) -> list[str]:
    """Those of a context's simulator, if it has one."""
    simulator = getattr(context, "simulator", None)
    return [] if simulator is None else simulator.notes


def _work(call: _Call) -> tuple[list[Any], list[str]]:
    """The task's record, and the fall-backs of the process that ran it: another host builds the model for itself."""
    return call(), _notes(call.shared.open())


class Runner(Generic[Context]):
    """The Mapper of a whole run. A task is known by its stage and its number within that stage."""

    def __init__(
        self,
        context: Context,
        executor: Executor | None,
        journal: Journal | None,
        progress: Progress | None,
        seconds_alone: float = 0.0,
    ) -> None:
        """For the first `seconds_alone`, tasks run in turn, and not on the executor."""
        self.context, self._executor, self._journal = context, executor, journal
        self._seconds_alone = seconds_alone
        self._progress = progress or (lambda *_: None)
        self._shared = SharedContext(context, to_executor=True)
        self._counts: Counter[str] = Counter()
        self._began = usage.solves, usage.seconds, time.perf_counter()
        self._solves, self._solver_seconds, self._extra_seconds = 0, 0.0, 0.0
        self.resumed = 0  # tasks that were taken from the journal

    def use(self, context: Context) -> None:
        """For all later tasks."""
        self.context, self._shared = context, SharedContext(context)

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

    def _adopt(self, notes: list[str]) -> None:
        own = _notes(self.context)
        for note in notes:
            if note not in own and (said := f"On a worker: {note}") not in own:
                own.append(said)

    def _finished(self, calls: dict[int, _Call]) -> Iterator[tuple[int, list[Any]]]:
        while calls and (self._executor is None or self.seconds < self._seconds_alone):
            yield (i := next(iter(calls))), calls.pop(i)()
        if self._executor is None:
            return
        futures = {}
        try:
            for i, call in calls.items():
                futures[self._executor.submit(_work, call)] = i
            for future in as_completed(futures):
                record, notes = future.result()
                self._adopt(notes)
                yield futures[future], record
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

    def map(self, stage: str, function: Callable[[Context, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        first = self._counts[stage]
        self._counts[stage] += len(tasks)
        keys = [f"{stage} {first + i}" for i in range(len(tasks))]
        done = {i: found for i, key in enumerate(keys) if (found := self._take(key))}
        self.resumed += len(done)
        self._progress(stage, first + len(done), self._counts[stage])
        calls = {i: _Call(self._shared, function, task) for i, task in enumerate(tasks) if i not in done}
        self._extra_seconds += time.perf_counter()
        for i, record in self._finished(calls):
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
