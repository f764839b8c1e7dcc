"""What an exploration is asked for, what it may spend, and how it breaks off for a better fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats
from .region import Region

WORTH_MOVING = 0.3  # a fit that is better by this ends the exploration, as its threshold is then far too high


class BetterFit(Exception):
    """The explorer met a fit so much better that it must begin again from there."""

    def __init__(self, x: Floats, region: Region) -> None:
        self.x, self.region = x, region


@dataclass
class Allowance:
    """What is left to spend. One serves all explorations of an analysis."""

    solves: float = np.inf
    work: float = np.inf
    each: float = np.inf  # solves of one push


class ExplorationRequest(NamedTuple):
    variables: Sequence[str]  # to finish
    profiled: bool  # whether to finish the parameters, which the variables need too
    threshold: float  # of the curves
    parameter_threshold: float  # the same, unless the bands are simultaneous
    allowance: Allowance
    may_move: bool  # whether to raise BetterFit
    drawn: bool  # if not, as in a replicate, profiles get no points on their way, and the resolution is the least
