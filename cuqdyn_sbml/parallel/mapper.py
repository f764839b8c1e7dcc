"""The one map: all parallel work is a list of seeded, independent tasks."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

Context = TypeVar("Context")  # what every task is given; another process makes its own, once
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")  # a NamedTuple of numbers, text and arrays, so that it can be stored


class Mapper(Protocol[Context]):
    context: Context

    def map(self, stage: str, function: Callable[[Context, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        """The outcomes in the order of the tasks."""


class InTurn(Generic[Context]):
    """Runs tasks one after the other, as a task that has tasks of its own does."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def map(self, stage: str, function: Callable[[Context, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        return [function(self.context, task) for task in tasks]
