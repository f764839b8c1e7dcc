"""An explorer's sweep of a rugged likelihood (estimation/sweeps.py).

Where the data allow a pulse between two samples, they may allow one between any other two, with no slope that leads
there. So half of the starts are made from vectors that hold a wide edge of a curve, and half from the best fit.

A local fit from each start ends when it gets into the region. One that has slid back towards the vector that it was
made from adds nothing. One outside all branches is taken on to its optimum, which begins a new branch.
"""

import numpy as np

from ..estimation.linear import LinearFit
from ..estimation.local import POLISHING, SCREENING
from ..estimation.optima import FitStart, run_start
from ..estimation.sweeps import SWEEPS, swept_parameters, swept_starts
from ..problem.problem import Flags, Floats
from .beginnings import begin_at
from .envelope import HOLDER
from .explorer import Explorer, follow_promises
from .targets import SIGNS


def needs_sweeps(fit: LinearFit) -> bool:
    return SWEEPS.are_due(fit.objective, len(fit.optima.costs))


def _wide_holders(explorer: Explorer, count: int, random: np.random.Generator) -> Floats:
    """Vectors that hold an edge of a curve, most often where its band is widest."""
    targets, branches = explorer.targets, explorer.branches
    vectors, weights = [], []
    for envelope in branches.envelopes:
        widths = np.nan_to_num(envelope.edges.sum(axis=0), posinf=0, neginf=0).clip(0)
        widest = np.repeat(np.maximum.reduceat(widths, targets.starts), targets.counts)
        weight = (widths / np.maximum(widest, np.finfo(float).tiny)) ** 2 + np.finfo(float).eps
        vectors.append(envelope.vectors[HOLDER].ravel())
        weights.append(np.tile(weight, 2))
    shares = np.concatenate(weights)
    return branches.region.x[random.choice(np.concatenate(vectors), count, p=shares / shares.sum())]


def _add(explorer: Explorer, x: Floats) -> None:
    """Add the end of a local fit to the region, if it lies within the threshold."""
    fit = explorer.fit
    if not any(envelope.meets(SIGNS * x) for envelope in explorer.branches.envelopes):
        (end,) = explorer.mapper.map("sweep", run_start, [FitStart(x[None], fit.data, POLISHING)])
        x = end.x
    cost = fit.objective.cost(x, fit.data)
    explorer.break_off_if_much_better(x, cost)
    if cost <= explorer.criteria.limit:
        begin_at(explorer, x, cost, range(explorer.targets.parameters), {})


def sweep(explorer: Explorer, wanted: Flags, random: np.random.Generator) -> None:
    follow_promises([explorer], wanted)
    fit, limit = explorer.fit, explorer.criteria.limit
    effort = SCREENING._replace(rival=limit, goal=limit)
    for parameter in swept_parameters(fit.point):
        if explorer.spent:
            return
        bases = _wide_holders(explorer, SWEEPS.values_each(fit.objective), random)
        bases[::2] = fit.point.x
        starts = swept_starts(fit.objective.space, bases, parameter, random)
        ends = explorer.mapper.map("sweep", run_start, [FitStart(x[None], fit.data, effort) for x in starts])
        for base, start, end in zip(bases[:, parameter], starts[:, parameter], ends, strict=True):
            has_slid_back = abs(end.x[parameter] - base) < abs(end.x[parameter] - start)
            if end.cost < limit and not has_slid_back and not explorer.spent:
                _add(explorer, end.x)
    follow_promises([explorer], wanted)
