"""The one map: all parallel work is a list of seeded, independent tasks."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from .objective import Objective

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")  # a NamedTuple of numbers, text and arrays, so that it can be stored
Seed: TypeAlias = tuple[int, ...]


class Stream(IntEnum):
    """What random numbers are for. With the seed and a task's index, this fixes them."""

    START = 1
    FOLD = 2
    BOOTSTRAP = 3
    REPLICATE = 4
    SCATTER = 5
    SIMULTANEOUS = 6
    ABC = 7


def generator(seed: Seed, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], int(stream), index)))


class Mapper(Protocol):
    objective: Objective

    def map(self, stage: str, function: Callable[[Objective, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        """The outcomes in the order of the tasks."""


class InTurn:
    """Runs tasks one after the other, as a task that has tasks of its own does."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def map(self, stage: str, function: Callable[[Objective, Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        return [function(self.objective, task) for task in tasks]


def affordable(objective: Objective, work: float, least: int, most: int) -> int:
    """How many solves a step may take: many on a small problem, few on a large one."""
    return int(np.clip(work / objective.simulator.work, least, most))
