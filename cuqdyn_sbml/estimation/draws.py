"""Where the searches start their local fits."""

import numpy as np

from ..problem.problem import Floats
from .space import Space

_CANDIDATES = 4  # screened for each start
_PLACES = ("middle", "anywhere", "given", "middle")  # in turn


def fresh_draws(space: Space, random: np.random.Generator, index: int, given: Floats) -> Floats:
    """Near the ends of a wide range most rates are so fast or slow that they do not matter, and a fit that starts there
    stays. So most draws are from the middle, or from around the given start.
    """
    place = _PLACES[index % len(_PLACES)]
    if place == "anywhere":
        return space.draw(random, _CANDIDATES)
    return space.draw_near(random, _CANDIDATES, given[0] if len(given) and place == "given" else None)


def between(members: Floats, i: int, random: np.random.Generator) -> Floats:
    """Scatter search's children of one member with each other, biased towards the better. Members are best first."""
    others = np.delete(np.arange(len(members)), i)
    half = (members[others] - members[i]) / 2
    bias = np.sign(others - i) * (np.abs(others - i) - 1) / max(len(members) - 2, 1)
    return np.asarray(members[i] - half * (1 + bias[:, None]) + 2 * half * random.random(half.shape))
