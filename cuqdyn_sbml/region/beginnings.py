"""Where an explorer begins: at the optima, and at the vectors that an earlier exploration has left.

`earlier` holds the indices of those vectors, by the number of the branch that they were in.
"""

from collections.abc import Sequence

import numpy as np

from ..problem.problem import Floats, Ints
from .envelope import Envelope
from .explorer import Explorer
from .push import CLIMB
from .region import NEAR, Region
from .targets import SIGNS

_MOST_BRANCHES = 4  # each costs a push of every parameter; a further optimum joins the nearest


def _surrounds(vectors: Floats, x: Floats) -> bool:
    return bool(((vectors.min(axis=0) <= x + NEAR) & (x - NEAR <= vectors.max(axis=0))).all())


def _adopt(explorer: Explorer, envelope: Envelope, vectors: list[int]) -> None:
    explorer.branches.assign(vectors, envelope)
    explorer.survey(envelope, vectors)


def begin_at(explorer: Explorer, x: Floats, cost: float, parameters: Sequence[int], earlier: dict[int, Ints]) -> None:
    """Add an optimum. Unless it lies in a known branch, it begins one, in which these parameters are pushed.

    The earlier branches that surround it join the new one, and are taken out of `earlier`.
    """
    branches, criteria, count = explorer.branches, explorer.criteria, explorer.targets.parameters
    home = next((e for e in branches.envelopes if e.meets(SIGNS * x)), None)
    most = _MOST_BRANCHES if len(parameters) else 1
    if home is None and len(branches.envelopes) >= most:
        home = branches.nearest(x)
    vector = branches.keep(x[None], np.array([cost]), home, explorer.finder)
    if home is not None:
        explorer.survey(home, [vector])
        return
    envelope = Envelope(explorer.targets, vector)
    branches.envelopes.append(envelope)
    inherited: list[int] = []
    for number, rows in list(earlier.items()):
        if _surrounds(branches.region.x[rows], x):
            inherited += earlier.pop(number).tolist()
    _adopt(explorer, envelope, [vector, *inherited])
    at_threshold = branches.region.costs[inherited] > criteria.best + (1 - CLIMB.rough) * criteria.threshold
    if at_threshold.sum() >= max(count, 1):  # so the parameters have been pushed before
        explorer.pushed[:, :count] = True
    else:
        explorer.push_from_optimum(envelope, parameters)


def add_optima(
    explorer: Explorer, x: Floats, costs: Floats, parameters: Sequence[int], earlier: dict[int, Ints]
) -> None:
    """Every one within the threshold counts: on a plateau they lie in far corners that no push leads to.

    The earlier vectors that none of them has claimed go to the best fit's branch.
    """
    for vector, cost in zip(x, costs, strict=True):
        if cost <= explorer.criteria.limit:
            begin_at(explorer, vector, cost, parameters, earlier)
    for rows in earlier.values():
        _adopt(explorer, explorer.branches.envelopes[0], rows.tolist())


def take_over(explorer: Explorer, found: Region) -> None:
    """Vectors that a second explorer found before, where none is at work now. They stay marked as its own."""
    branches, count = explorer.branches, len(explorer.branches.region.x)
    branches.region = branches.region.joined(found)
    by_home: dict[Envelope, list[int]] = {}
    for vector in (count + found.within(explorer.criteria.best, explorer.criteria.threshold)).tolist():
        by_home.setdefault(branches.nearest(branches.region.x[vector]), []).append(vector)
    for home, vectors in by_home.items():
        _adopt(explorer, home.heir, vectors)
