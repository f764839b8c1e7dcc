"""Whether a loose region has been explored to its end is measured, as R-hat measures it for Markov chains.

1. A second explorer makes a search of its own. Of the first one's vectors it knows only those that follow from the best
   fit with no chance involved, and which it would therefore repeat to the digit. In a rugged likelihood, each then
   makes a sweep of its own (sweeps.py).
2. Both send a round of scouts, some of them after the targets in which they lag, and follow up what those find.
3. They stop, after two rounds at least, once each holds 90% of the union's width for every wanted quantity, and the
   last round has added less than 5% of it. They also stop when `budgets.SCOUTING_ROUNDS`, the allowance or the time is
   spent.
4. The result is their union. A quantity of which one of them holds less than 90% is not finished.

Agreement is evidence, and no proof: both can miss a corner that is rarely found.
"""

from dataclasses import dataclass

import numpy as np

from ..estimation import budgets
from ..estimation.search import Plan, search
from ..estimation.tasks import Seed, Stream
from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Ints
from .beginnings import add_optima, begin_at
from .explorer import Explorer, follow_promises
from .region import SECOND, Region
from .scouts import SCOUTS
from .sweeps import needs_sweeps, sweep


def _own_optima(first: Explorer, seed: Seed) -> tuple[Floats, Floats]:
    """The optima within the threshold, and their costs, from a search with half the starts and a cap on work."""
    fit = first.fit
    plan = Plan(starts=1 + len(fit.optima.start_costs) // 2, work=budgets.SECOND_SEARCH_WORK)
    with clock.share(0.5):
        found = search(first.mapper, fit.data, fit.point.x[None], (*seed, Stream.SECOND_SEARCH), plan)
    first.break_off_if_much_better(found.x[0], found.costs[0])
    x = found.x[found.costs < first.criteria.limit]
    return x, np.array([fit.objective.cost(vector, fit.data) for vector in x])


def _second_explorer(first: Explorer, twin: Explorer | None, earlier: Region, seed: Seed) -> Explorer:
    """It makes no search if it has one behind it, or if the user asked for none."""
    fit, parameters = first.fit, range(first.targets.parameters)
    second = twin or Explorer(first.mapper, fit, first.targets, first.criteria.threshold, earlier, first.request)
    second.criteria, second.finder = first.criteria._replace(waypoints=()), SECOND
    waiting = {} if twin else second.branches.members_by_branch()
    has_searched = any((second.branches.region.finders[rows] == SECOND).any() for rows in waiting.values())
    if twin is None:
        begin_at(second, fit.point.x, fit.point.cost, parameters, waiting)
    x, costs = fit.optima.x[:0], fit.optima.costs[:0]
    if len(fit.optima.start_costs) > 1 and not has_searched:
        x, costs = _own_optima(first, seed)
    add_optima(second, x, costs, parameters, waiting)
    return second


@dataclass(frozen=True)
class Agreement:
    share: float = 0.9  # of the union's width, that each must hold, as a mean over times

    def _lagging(self, explorer: Explorer, union: Floats, wanted: Flags) -> Ints:
        """[place, side or target]: where it lacks more than its share; or else all that is wanted."""
        own = np.repeat(wanted, explorer.targets.counts) & (union.sum(axis=0) > explorer.targets.noise)
        lags = own & (union - explorer.branches.edges > (1 - self.share) * union.sum(axis=0))
        return np.argwhere(lags if lags.any() else np.array([own, own]))

    def seek(
        self,
        first: Explorer,
        twin: Explorer | None,
        earlier: Region,
        wanted: Flags,
        seed: Seed,
        random: np.random.Generator,
    ) -> tuple[Flags, Floats]:
        """By quantity: whether both came to their end, and the share of the union that the poorer one holds.

        The second explorer is the `twin`, or else goes on from its `earlier` vectors. The first ends with the union.
        """
        targets, second = first.targets, _second_explorer(first, twin, earlier, seed)
        if needs_sweeps(first.fit):
            for explorer in (first, second):
                sweep(explorer, wanted, random)
        for turn in range(budgets.SCOUTING_ROUNDS.of(first.fit.objective)):
            before = np.maximum(first.branches.edges, second.branches.edges)
            for explorer in (first, second):
                SCOUTS.send(explorer, random, self._lagging(explorer, before, wanted))
            follow_promises([first, second], wanted)
            union = np.maximum(first.branches.edges, second.branches.edges)
            shares = np.minimum(*(targets.share_held(explorer.branches.edges, union) for explorer in (first, second)))
            is_quiet = targets.share_held(before, union)[wanted].min() > (1 + self.share) / 2
            if first.spent or (turn > 0 and is_quiet and shares[wanted].min() >= self.share):
                break
        ended = np.zeros(len(wanted), dtype=bool) if first.spent else second.finished()
        first.unite(second)
        follow_promises([first], wanted)
        return ended & first.finished(), np.asarray(shares)


AGREEMENT = Agreement()
