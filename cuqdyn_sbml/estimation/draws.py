"""Where the searches start their local fits."""

import numpy as np

from ..problem.problem import Floats
from .space import Space

CANDIDATES = 4  # screened for each start
FEW_PARAMETERS = 5  # with fewer, a fresh draw is as good as any other


def fresh_draws(space: Space, random: np.random.Generator, index: int, given: Floats) -> Floats:
    """Near the ends of a wide range most rates are so fast or slow that they do not matter, and a fit that starts there
    stays. So most draws are from the middle, or from around the given start.
    """
    if index % 8 == 6 or (index % 2 and space.size < FEW_PARAMETERS):
        return space.draw(random, CANDIDATES)
    return space.draw_near(random, CANDIDATES, given[0] if len(given) and index % 8 in (2, 3) else None)


def between(members: Floats, i: int, random: np.random.Generator) -> Floats:
    """Scatter search's children of one member with each other, biased towards the better. Members are best first."""
    others = np.delete(np.arange(len(members)), i)
    half = (members[others] - members[i]) / 2
    bias = np.sign(others - i) * (np.abs(others - i) - 1) / max(len(members) - 2, 1)
    return np.asarray(members[i] - half * (1 + bias[:, None]) + 2 * half * random.random(half.shape))
