"""The global fit as a step of a job."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..diagnostics.second_solve import SecondSolve
from ..diagnostics.table import Evidence, warnings_from
from ..errors import InputError, listing
from ..estimation.objective import Objective
from ..estimation.pooling import pooled
from ..estimation.search import Optima, Plan, moved_to, refined, search
from ..estimation.settings import Settings
from ..parallel.clock import clock
from ..parallel.runner import Runner
from ..problem.problem import Floats, Problem
from ..results.fit import Fit
from ..simulators.integrator import Accuracy
from ..simulators.simulator import typical_parameters
from .job import Execution, require_fittable, set_up
from .summary import goodness

Starts: TypeAlias = Sequence[Mapping[str, float]]  # natural values by parameter id, best first


def by_own_ids(problem: Problem, starts: Starts) -> Starts:
    """A PEtab table may know a parameter by the id that its mapping table gives."""
    ids = {row.cells["parameterId"]: name for name, row in problem.parameter_rows.items()}
    return [{ids.get(name, name): value for name, value in start.items()} for start in starts]


def start_points(problem: Problem, starts: Starts) -> Floats:
    """Natural vectors to start from: the user's, or else the nominal values if there are any."""
    typical = typical_parameters(problem)
    if not starts:
        return np.empty((0, len(typical))) if np.isnan(problem.nominal).all() else typical[None]
    ids = problem.parameter_ids
    if not starts[0].keys() & ids:
        raise InputError(
            f"--start: none of its parameters ({listing(starts[0])}) is estimated here ({listing(ids)}). "
            "They are matched by id."
        )
    vectors = np.array([[start.get(name, np.nan) for name in ids] for start in starts], dtype=float)
    return np.where(np.isfinite(vectors), vectors, typical)


def start_notes(problem: Problem, settings: Settings, starts: Starts) -> list[str]:
    """What became of the user's best start, where that may come as a surprise."""
    if not starts:
        return []
    given = {name: value for name, value in by_own_ids(problem, starts)[0].items() if np.isfinite(value)}
    oddities = {
        "has no value for": [name for name in problem.parameter_ids if name not in given],
        "has values that are not used, as they are not estimated here, for": [
            name for name in given if name not in problem.parameter_ids and name not in problem.fixed
        ],
        "is read in natural units, and is moved inside the bounds for": [
            p.id for p in problem.parameters if p.id in given and _outside(given[p.id], p.lower, p.upper)
        ],
    }
    notes = [f"The start {what} {listing(names)}." for what, names in oddities.items() if names]
    if not settings.starts and settings.max_time is None:
        notes.append("The fit comes from the given start, with no global search.")
    return notes


def _outside(value: float, lower: float, upper: float) -> bool:
    return not np.isclose(value, np.clip(value, lower, upper), rtol=1e-6, atol=0)


def find_optima(runner: Runner[Objective], settings: Settings, starts: Starts) -> Optima:
    """The user's starts replace the global search, unless --starts or --max-time asks for one as well."""
    objective = runner.context
    starts = by_own_ids(objective.problem, starts)
    given = objective.space.scaled(start_points(objective.problem, starts))
    plan = Plan.of(settings)
    if starts and (plan.starts is not None or plan.max_time is None):
        plan = plan._replace(starts=len(given) + (plan.starts or 0))
    if plan.starts == 0 and not len(given):
        raise InputError("--starts 0 leaves no start, as there are no nominal values. Ask for at least 1.")

    def compute() -> Optima:
        return refined(objective, search(runner, objective.data, given, (settings.seed,), plan), objective.data)

    return runner.once("optima", Optima, compute)


def settle(runner: Runner[Objective], optima: Optima) -> Optima:
    """Give the runner what can only be set at a fit: the solver's tolerances, and the spreads between subjects."""
    optima = _suit_tolerances(runner, optima)
    objective, optima = pooled(runner.context, runner.context.data, optima)
    if objective is not runner.context:
        runner.use(objective)
    return optima


def _suit_tolerances(runner: Runner[Objective], optima: Optima) -> Optima:
    """Give the runner tighter tolerances if the best fit needs them, as near a blow-up or in an oscillation."""
    old, theta = runner.context, runner.context.space.natural(optima.x[0])
    if not old.simulator.is_too_coarse(old.rows, theta):
        return optima
    new = Objective(old.problem, old.backend, theta, old.pooling)
    if not np.isfinite(shift := new.cost(optima.x[0], new.data) - optima.costs[0]):
        return optima
    runner.use(new)
    return moved_to(
        runner,
        new.data,
        optima._replace(costs=optima.costs + shift, start_costs=optima.start_costs + shift),
        optima.x[0],
    )


def fit(problem: Problem, settings: Settings, execution: Execution, starts: Starts) -> Fit:
    require_fittable(problem)
    with clock.within(settings.time_limit), set_up(problem, settings, execution, "fit", (), None) as job:
        optima = settle(job.runner, find_optima(job.runner, settings, starts))
        objective = job.runner.context
        point = objective.at(optima.x[0], objective.data, Accuracy.FINAL, False)
        point = point or objective.at(optima.x[0], objective.data, Accuracy.SEARCH, False)
        assert point is not None  # the search simulated it
        theta = objective.space.natural(point.x)
        scores = goodness(problem, theta, point.prediction)
        warnings = warnings_from(Evidence(problem, SecondSolve(objective.simulator, theta), optima))
        return Fit(problem, optima, **scores, warnings=warnings, notes=objective.simulator.notes)
