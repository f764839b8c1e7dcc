"""All parallel work is seeded, independent tasks, whose outcomes are taken in the order in which they were set off.

So no number depends on which task ends first, or on how many workers there are.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

ContextT = TypeVar("ContextT")  # what every task is given; another process makes its own, once
TaskT = TypeVar("TaskT")
OutcomeT = TypeVar("OutcomeT")  # a NamedTuple of numbers, text and arrays, so that it can be stored
NoteT = TypeVar("NoteT")

# Takes the context, the task and its outcome. What it gives is bulky and cheap, so no checkpoint holds it.
Sequel: TypeAlias = Callable[[Any, Any, Any], Any]


class Pending(Protocol):
    def result(self) -> Any:
        """The outcome; or with a sequel, the outcome and what that gave."""

    def cancel(self) -> None:
        """Its outcome is no longer wanted."""


class Mapper(ABC, Generic[ContextT]):
    context: ContextT

    @abstractmethod
    def submit(
        self, stage: str, function: Callable[[ContextT, TaskT], OutcomeT], task: TaskT, sequel: Sequel | None = None
    ) -> Pending:
        """Set a task off. Without workers, it runs when its result is asked for."""

    def map(
        self, stage: str, function: Callable[[ContextT, TaskT], OutcomeT], tasks: Sequence[TaskT]
    ) -> list[OutcomeT]:
        """The outcomes in the order of the tasks."""
        with Window[None]() as window:
            for task in tasks:
                window.add(None, self.submit(stage, function, task))
            return [window.take()[1] for _ in tasks]


class Window(Generic[NoteT]):
    """Tasks under way, each with a note. Whoever takes the oldest may add another, so no round waits for its slowest.

    Those that are left at the end of a `with` block are cancelled.
    """

    def __init__(self) -> None:
        self._entries: deque[tuple[NoteT, Pending]] = deque()

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def notes(self) -> list[NoteT]:
        return [note for note, _ in self._entries]

    def add(self, note: NoteT, pending: Pending) -> None:
        self._entries.append((note, pending))

    def take(self) -> tuple[NoteT, Any]:
        note, pending = self._entries[0]
        result = pending.result()
        self._entries.popleft()
        return note, result

    def __enter__(self) -> "Window[NoteT]":
        return self

    def __exit__(self, *_: object) -> None:
        while self._entries:
            self._entries.pop()[1].cancel()


class _Later:
    def __init__(self, compute: Callable[[], Any]) -> None:
        self.result = compute

    def cancel(self) -> None:
        """It has not begun."""


class InTurn(Mapper[ContextT]):
    """Runs tasks one after the other, as a task that has tasks of its own does."""

    def __init__(self, context: ContextT) -> None:
        self.context = context

    def submit(
        self, stage: str, function: Callable[[ContextT, TaskT], OutcomeT], task: TaskT, sequel: Sequel | None = None
    ) -> Pending:
        def compute() -> Any:
            outcome = function(self.context, task)
            return outcome if sequel is None else (outcome, sequel(self.context, task, outcome))

        return _Later(compute)
