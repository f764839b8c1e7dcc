"""Products, ratios and sums of parameters that the data determine, though they do not determine their parts."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats

_LOOSE = np.log(4)  # the least range of a parameter's logarithm, for it to be worth combining
_TIGHTER = 4.0  # a combination's range must be this many times smaller than each of its parts'
_MOST_TRIED = 4000  # sets of parameters of one size
_MOST_PARTS = 4


class Combination(NamedTuple):
    formula: str
    parts: tuple[str, ...]
    to_fix: int  # how many of them must be known, for the rest to follow


def _forms(names: tuple[str, ...], theta: Floats) -> Iterator[tuple[str, Floats]]:
    """Each formula, with its logarithm at the vectors [vector, part]."""
    logs = np.log(theta)
    for signs in itertools.product((1, -1), repeat=len(names) - 1):
        formula = names[0] + "".join(f" {'*' if s > 0 else '/'} {n}" for s, n in zip(signs, names[1:], strict=True))
        yield formula, logs @ [1, *signs]
    yield " + ".join(names), np.log(theta.sum(axis=1))
    if len(names) == 2 and ((gap := theta[:, 0] - theta[:, 1]) * gap[0] > 0).all():
        yield " - ".join(names if gap[0] > 0 else names[::-1]), np.log(np.abs(gap))


def combinations(names: list[str], theta: Floats) -> list[Combination]:
    """From the natural vectors of the region. Smaller sets come first, and a parameter is in one size of set only.

    The vectors include each parameter's extremes. Parameters that are loose independently take those one at a time,
    so any combination of them ranges as widely as they do.
    """
    theta = np.where((theta >= 0).all(axis=0), np.maximum(theta, 1e-300), 1.0)
    ranges = np.ptp(np.log(theta), axis=0)
    loose, found = np.flatnonzero(ranges > _LOOSE).tolist(), []
    for size in range(2, _MOST_PARTS + 1):
        taken: set[int] = set()
        for own in itertools.islice(itertools.combinations(loose, size), _MOST_TRIED):
            parts = tuple(names[i] for i in own)
            formula, logs = min(_forms(parts, theta[:, own]), key=lambda form: np.ptp(form[1]))
            if np.ptp(logs) < min(ranges[list(own)].min() / _TIGHTER, _LOOSE) and not taken.issuperset(own):
                found.append(Combination(formula, parts, size - 1))
                taken.update(own)
        loose = [i for i in loose if i not in taken]
    return found
