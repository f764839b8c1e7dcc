"""Runs tasks on an executor, stores each as it ends, and counts the solves."""

import contextlib
import functools
import queue
import time
import typing
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from ..arithmetic import unreported
from ..errors import ComputationError
from ..simulators.usage import usage
from .clock import clock
from .executors import SharedContext, lost_workers
from .journal import Journal
from .mapper import ContextT, Mapper, OutcomeT, Pending, Sequel, TaskT

Progress: TypeAlias = Callable[[str, int, int], None]  # stage, tasks done, tasks known


class _Receipt(NamedTuple):
    outcome: Any
    solves: int  # of the task itself
    after: Any  # what the sequel gave
    later_solves: int
    solver_seconds: float
    seconds: float
    notes: list[str]  # the fall-backs of the process that ran it: another host builds the model for itself


@functools.cache
def _outcome_type(function: Callable[..., Any]) -> Any:
    return typing.get_type_hints(function)["return"]


@dataclass(eq=False)
class _Call:
    """One task, opaque to executors that would look inside tuples."""

    shared: SharedContext
    function: Callable[[Any, Any], Any]
    task: Any
    sequel: Sequel | None
    deadline: float
    stored: list[Any] | None  # from a checkpoint: its solves, and then its outcome's fields

    def __call__(self) -> _Receipt:
        context = self.shared.open()
        solves, seconds, began = usage.solves, usage.seconds, time.perf_counter()
        with unreported(), clock.until(self.deadline):
            if self.stored is None:
                outcome = self.function(context, self.task)
            else:
                outcome = _outcome_type(self.function)(*self.stored[1:])
                usage.solves += self.stored[0]
            own = usage.solves - solves
            after = None if self.sequel is None else self.sequel(context, self.task, outcome)
        later, in_solver = usage.solves - solves - own, usage.seconds - seconds
        usage.solves, usage.seconds = solves, seconds  # the runner counts them, whichever thread this is
        return _Receipt(outcome, own, after, later, in_solver, time.perf_counter() - began, _notes(context))


def _notes(context: object) -> list[str]:
    """Those of a context's simulator, if it has one."""
    simulator = getattr(context, "simulator", None)
    return [] if simulator is None else simulator.notes


def _work(call: _Call) -> _Receipt:
    return call()


@contextlib.contextmanager
def _naming_lost_workers() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not lost_workers(error):
            raise
        raise ComputationError(
            f"The workers were lost ({type(error).__name__}). Run the same command again to go on from here; "
            "with fewer workers, if memory ran out."
        ) from error


@dataclass(eq=False)
class _Submitted:
    runner: "Runner[Any]"
    stage: str
    key: str
    call: _Call
    future: "Future[_Receipt] | None" = None
    receipt: _Receipt | None = None

    def result(self) -> Any:
        receipt = self.runner.collect(self)
        return receipt.outcome if self.call.sequel is None else (receipt.outcome, receipt.after)

    def cancel(self) -> None:
        self.runner.withdraw(self)


class Runner(Mapper[ContextT]):
    """The Mapper of a whole run. A task is known by its stage and its number within that stage."""

    def __init__(
        self,
        context: ContextT,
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
        self._submitted, self._done, self._wanted = Counter[str](), Counter[str](), Counter[str]()  # by stage
        self._open: dict[_Submitted, None] = {}  # those that have not ended, in their order
        self._ended: queue.SimpleQueue[_Submitted] = queue.SimpleQueue()
        self._is_alone = True
        self._began, self._solves_before, self._solver_seconds_before = time.perf_counter(), usage.solves, usage.seconds
        self._solves, self._solver_seconds, self._extra_seconds = 0, 0.0, 0.0
        self._clock_has_decided = False  # the tasks from then on would be others in another run, so none is stored
        self.resumed = 0  # tasks that were taken from the journal

    def use(self, context: ContextT) -> None:
        """For all later tasks."""
        self.context, self._shared = context, SharedContext(context)

    @property
    def solves(self) -> int:
        return self._solves + usage.solves - self._solves_before

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def solver_share(self) -> float:
        """Of the time that this process and the workers have been busy."""
        in_solver = self._solver_seconds + usage.seconds - self._solver_seconds_before
        return in_solver / (self.seconds + self._extra_seconds)

    def _adopt(self, notes: list[str]) -> None:
        own = _notes(self.context)
        for note in notes:
            if note not in own and (said := f"On a worker: {note}") not in own:
                own.append(said)

    def submit(
        self, stage: str, function: Callable[[ContextT, TaskT], OutcomeT], task: TaskT, sequel: Sequel | None = None
    ) -> Pending:
        key = f"{stage} {self._submitted[stage]}"
        self._submitted[stage] += 1
        self._wanted[stage] += 1
        self._clock_has_decided |= clock.is_late
        stored = None if self._clock_has_decided else self._take(key)
        entry = _Submitted(self, stage, key, _Call(self._shared, function, task, sequel, clock.deadline, stored))
        self._open[entry] = None
        if not self._is_alone:
            self._send(entry)
        return entry

    def _send(self, entry: _Submitted) -> None:
        assert self._executor is not None
        if entry.call.stored is None or entry.call.sequel is not None:
            with _naming_lost_workers():
                entry.future = self._executor.submit(_work, entry.call)
            entry.future.add_done_callback(lambda _: self._ended.put(entry))

    def _receive(self, entry: _Submitted, receipt: _Receipt) -> None:
        del self._open[entry]
        entry.receipt, entry.future = receipt, None
        self._adopt(receipt.notes)
        self._clock_has_decided |= time.time() > entry.call.deadline
        if entry.call.stored is not None:
            self.resumed += 1
        elif not self._clock_has_decided:
            self._store(entry.key, [receipt.solves, *receipt.outcome])
        self._solver_seconds += receipt.solver_seconds
        self._extra_seconds += receipt.seconds
        self._done[entry.stage] += 1
        self._progress(entry.stage, self._done[entry.stage], self._wanted[entry.stage])

    def collect(self, entry: _Submitted) -> _Receipt:
        """Wait for this task. Others that end meanwhile are stored."""
        if self._is_alone and self._executor is not None and self.seconds >= self._seconds_alone:
            self._is_alone = False
            for waiting in self._open:
                self._send(waiting)
        self._progress(entry.stage, self._done[entry.stage], self._wanted[entry.stage])
        began = time.perf_counter()
        while entry.receipt is None:
            if entry.future is None:
                self._receive(entry, entry.call())
            elif (ended := self._ended.get()) in self._open and ended.future is not None:
                with _naming_lost_workers():
                    self._receive(ended, ended.future.result())
        self._extra_seconds -= time.perf_counter() - began  # this process only waited, or ran a task that is counted
        self._solves += entry.receipt.solves + entry.receipt.later_solves
        return entry.receipt

    def withdraw(self, entry: _Submitted) -> None:
        if entry in self._open:
            del self._open[entry]
            self._wanted[entry.stage] -= 1
            if entry.future is not None:
                entry.future.cancel()

    def announce(self, stage: str) -> None:
        """A step that has no tasks."""
        self._progress(stage, 0, 0)

    def once(self, key: str, kind: Callable[..., OutcomeT], compute: Callable[[], OutcomeT]) -> OutcomeT:
        """Store the first step as a whole. One that stops by the clock would otherwise end differently when resumed."""
        if found := self._take(key):
            self._solves += found[0]
            self.resumed += 1
            return kind(*found[1:])
        before = self.solves
        outcome: Any = compute()
        if self._journal is not None:
            self._journal.discard()  # its tasks, which hold far more than it does
        self._store(key, [self.solves - before, *outcome])
        self._clock_has_decided = False
        return kind(*outcome)

    def _take(self, key: str) -> list[Any] | None:
        return None if self._journal is None else self._journal.take(key)

    def _store(self, key: str, values: list[Any]) -> None:
        if self._journal is not None:
            self._journal.store(key, values)
