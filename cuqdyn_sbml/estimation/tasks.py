"""Tasks on an Objective, and their random numbers."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np

from ..parallel import mapper
from .objective import Objective

Mapper: TypeAlias = mapper.Mapper[Objective]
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
    SCOUT = 8
    DESIGN = 9
    SECOND_SEARCH = 10
    SWEEP = 11


def generator(seed: Seed, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], int(stream), index)))
