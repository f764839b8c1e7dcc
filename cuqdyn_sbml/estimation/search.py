"""The global fit: search, keep every distinct optimum, and polish those that matter."""

from typing import NamedTuple

import numpy as np

from ..errors import ComputationError
from ..parallel.clock import clock
from ..problem.problem import Floats
from ..simulators.integrator import Accuracy
from . import budgets
from .local import POLISHING, SEARCHING, Effort, descend
from .multistart import multistart
from .objective import Measurements, Objective
from .optima import CONTENDS, NEARLY_BEST, SAME_PLACE, FitStart, distinct, run_start
from .scatter import scatter_search
from .settings import Settings
from .stopping import SearchCaps
from .sweeps import swept_ends
from .tasks import Mapper, Seed

SEARCHES = {"multistart": multistart, "scatter": scatter_search}
_BEFORE_POLISH = 0.8  # of a time limit
_STEPS_PER_PARAMETER = 4  # that a start gets beside those of SEARCHING


class Plan(NamedTuple):
    """How to search."""

    method: str = "multistart"
    starts: int | None = None
    max_time: float | None = None
    work: float = np.inf  # a cap that applies with `starts` or `max_time`; with neither, SEARCH_WORK does

    @classmethod
    def of(cls, settings: Settings) -> "Plan":
        return cls(settings.search, settings.starts, settings.max_time)


class Optima(NamedTuple):
    """What a search found, best first."""

    x: Floats  # [optimum, parameter]
    costs: Floats
    start_costs: Floats  # where each start ended
    converged: bool  # the best optimum's local fit
    cut_short: bool  # the search stopped while it was still in doubt

    def rivals(self, most: int) -> Floats:
        """The other optima that fit about as well as the best."""
        return np.asarray(self.x[1:][self.costs[1:] < self.costs[0] + 2 * NEARLY_BEST][:most])


def search(mapper: Mapper, data: Measurements, given: Floats, seed: Seed, plan: Plan) -> Optima:
    """`given` holds start points [start, parameter], which count towards `plan.starts`."""
    objective = mapper.context
    rough = SEARCHING._replace(steps=SEARCHING.steps + _STEPS_PER_PARAMETER * objective.space.size)
    is_default = plan.starts is None and plan.max_time is None
    caps = SearchCaps(plan.starts, budgets.SEARCH_WORK if is_default else plan.work)
    if plan.max_time is not None:
        caps = caps._replace(each=np.inf)
    with clock.share(_BEFORE_POLISH), clock.within(plan.max_time):
        tally = SEARCHES[plan.method](mapper, data, given, seed, caps, rough)
        ends, optima = tally.ends, distinct(tally.ends)
        if plan.starts is None and not tally.is_spent:
            optima = distinct([*optima, *swept_ends(mapper, data, optima, seed, rough)])
    if not optima:
        raise ComputationError(
            f"{objective.problem.name}: the model could not be simulated, or gave no finite likelihood, at any "
            f"of {len(ends)} starts. Try `cuqdyn simulate`, and narrow the bounds to where the model works."
        )
    # The first given start is scored as it stands: the search's rough solves must never leave us worse than it is.
    near = optima[0].cost + CONTENDS / 2
    close = [o for o in optima if o.cost < near][: budgets.POLISHED_OPTIMA.of(objective)]
    own = [given[0]] if len(given) and ends[0].cost < near else []
    fine = POLISHING._replace(steps=budgets.POLISH_STEPS.of(objective), rival=optima[0].cost)
    tasks = [FitStart(o.x[None], data, fine) for o in close] + [
        FitStart(x[None], data, fine._replace(steps=0)) for x in own
    ]
    polished = mapper.map("polish", run_start, tasks)
    kept = [new if np.isfinite(new.cost) else old for new, old in zip(polished, close, strict=False)]
    beaten = min(kept, key=lambda o: o.cost)
    kept += [end._replace(converged=beaten.converged) for end in polished[len(close) :] if end.cost < beaten.cost]
    rest = [o for o in optima[len(close) :] if o.converged]
    best = min(kept, key=lambda o: o.cost)
    optima = distinct([*kept, *(o._replace(cost=max(o.cost, np.nextafter(best.cost, np.inf))) for o in rest)])
    return Optima(
        np.array([o.x for o in optima]),
        np.array([o.cost for o in optima]),
        np.array([end.cost for end in ends]),
        optima[0].converged,
        tally.is_cut_short,
    )


def refined(objective: Objective, optima: Optima, data: Measurements) -> Optima:
    """With the best optimum taken to the last digits, where solves are cheap enough for that."""
    steps = budgets.LAST_DIGIT_STEPS.of(objective)
    descent = descend(objective, optima.x[0], data, Effort(Accuracy.FINAL, 1e-13, steps)) if steps else None
    return optima if descent is None else optima._replace(x=np.vstack([descent.point.x, optima.x[1:]]))


def moved_to(mapper: Mapper, data: Measurements, optima: Optima, x: Floats) -> Optima:
    """The optima, headed by the local fit from a vector that is better than all of them."""
    objective = mapper.context
    effort = POLISHING._replace(steps=budgets.POLISH_STEPS.of(objective))
    (end,) = mapper.map("better fit", run_start, [FitStart(x[None], data, effort)])
    if not end.cost < optima.costs[0]:
        return optima
    apart = [i for i, d in enumerate(optima.x - end.x) if d @ end.hessian @ d > SAME_PLACE]
    found = optima._replace(
        x=np.vstack([end.x, optima.x[apart]]), costs=np.append(end.cost, optima.costs[apart]), converged=end.converged
    )
    return refined(objective, found, data)
