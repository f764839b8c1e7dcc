"""Leave-one-out refits. A fold leaves out all measurements of one experiment at one time."""

from typing import NamedTuple

import numpy as np

from ..errors import ComputationError
from ..parallel.clock import clock
from ..parallel.mapper import InTurn
from ..problem.problem import Flags, Floats, Ints, Points
from ..simulators.integrator import Accuracy
from . import budgets
from .local import POLISHING, Effort, descend, first_point, moved, newton_step
from .objective import Evaluation, Measurements, Objective
from .search import Plan, search
from .tasks import Mapper, Seed, Stream

_FEWEST_FOLDS = 4  # with fewer times than this, as in steady-state data, single measurements are left out
_NO_WORSE = 1e-2  # a refit whose cost is above the full estimate's by more, on the fold's own data, is none
_STEP_LEFT = 2e-3  # an approximate fold passes if a second step promises less than this,
_SHARE_LEFT = 0.05  # and less than this share of what the first did, and moves no held-out residual by this share of 1
_STRAYED = np.log(10)  # on the search scale
_EXACT = 1e-7  # the tolerance of a fold's fit, where its slopes are as exact as its values


class _Fold(NamedTuple):
    data: Measurements
    estimate: Floats
    cost: float  # of the full estimate, on this fold's data
    start: Floats  # one Gauss-Newton step from it
    promise: float
    mode: str
    seed: Seed
    plan: Plan
    density: int
    known: tuple[Floats, float, str] | None  # its refit, from an earlier run


class Folds(NamedTuple):
    """The refits that a stored result holds."""

    x: Floats
    costs: Floats
    methods: list[str]


class _Refit(NamedTuple):
    x: Floats
    cost: float
    full_cost: float  # on all the data
    method: str  # approximate, local, global, unchecked or failed
    held_out: Floats
    curves: Floats


class Ensemble(NamedTuple):
    """The refits, by fold, and what they predict on the noise's scale."""

    fold_of_row: Ints
    x: Floats
    costs: Floats
    full_costs: Floats  # on all the data
    methods: list[str]
    residuals: Floats  # by row: measured minus predicted by the row's fold; NaN if that cannot predict it
    curves: Floats  # [fold, point of the grid's measured curves]
    orphans: Flags  # rows whose fold takes away the only data of a parameter that they depend on

    @property
    def succeeded(self) -> Flags:
        return np.array(self.methods) != "failed"


def assign_folds(rows: Points, most: int) -> Ints:
    """Past `most` folds, they are dealt out in turn to that many groups (CV+)."""
    _, unit = np.unique(np.column_stack([rows.experiment, rows.time]), axis=0, return_inverse=True)
    if unit.max() + 1 < _FEWEST_FOLDS:
        unit = np.argsort(np.lexsort((rows.time, rows.experiment, rows.output)))
    return unit.ravel() % most


def _approximation(objective: Objective, point: Evaluation, fold: _Fold) -> Floats | None:
    """The fold's estimate, if a second step shows that the first was nearly exact."""
    step, promise = newton_step(objective, point, 1.0)
    x = moved(objective, point, step.d)
    assert fold.data.keep is not None
    shift = np.abs(point.jacobian[~fold.data.keep] @ (x - point.x)).max()
    passes = promise < min(_STEP_LEFT, _SHARE_LEFT * fold.promise + POLISHING.tolerance) and shift < _SHARE_LEFT
    return x if passes and all(family.is_smooth for family in objective.noise.families) else None


def _strayed(objective: Objective, point: Evaluation, estimate: Floats) -> bool:
    """Whether a parameter moved more than tenfold along directions that the data confine."""
    values, vectors = np.linalg.eigh(point.hessian)
    firm = vectors[:, values > objective.space.information(vectors.T)]
    shift = firm @ ((point.x - estimate) @ firm)
    return bool((np.abs(shift) > _STRAYED).any())


def _fit(objective: Objective, fold: _Fold, *, search_if_strayed: bool = True) -> tuple[Floats, float, str]:
    point = first_point(objective, fold.start, fold.data, Accuracy.REFIT)
    if point is not None and point.cost > fold.cost + _NO_WORSE:
        point = None
    if point is not None and fold.mode == "auto" and (x := _approximation(objective, point, fold)) is not None:
        return x, point.cost, "approximate"
    effort = Effort(
        Accuracy.REFIT, POLISHING.tolerance if objective.split else _EXACT, budgets.FOLD_STEPS.of(objective)
    )
    descent = descend(objective, point or fold.estimate, fold.data, effort)
    best, sound = (fold.estimate, np.inf, "failed"), False
    if descent is not None:
        best = descent.point.x, descent.point.cost, "local"
        sound = descent.point.cost < fold.cost + _NO_WORSE and not _strayed(objective, descent.point, fold.estimate)
    if (sound and fold.mode != "global") or not search_if_strayed:
        return best
    plan = fold.plan if fold.mode == "global" else Plan(starts=budgets.CHECKING_STARTS.of(objective))
    if plan.starts == 0:
        return (*best[:2], "unchecked" if descent else "failed")
    try:
        found = search(InTurn(objective), fold.data, np.empty((0, len(fold.start))), fold.seed, plan)
    except ComputationError:
        return best
    # The local fit stays unless it is beaten: an equal optimum elsewhere would only scatter the ensemble.
    return (found.x[0], float(found.costs[0]), "global") if found.costs[0] < best[1] - _NO_WORSE else best


def refit_nearby(objective: Objective, rest: Measurements, fit: Evaluation, seed: Seed) -> tuple[Floats, str]:
    """To the rows that `rest` keeps, approximately where that passes its check, and with no search. And how."""
    fold = _prepared(objective, rest, fit, "auto", seed, Plan(starts=0), 0)
    x, _, method = _fit(objective, fold, search_if_strayed=False)
    return x, method


def _prepared(
    objective: Objective, rest: Measurements, fit: Evaluation, mode: str, seed: Seed, plan: Plan, density: int
) -> _Fold:
    here = objective.score(fit.x, fit.prediction, rest) or fit
    step, promise = newton_step(objective, here, 1.0)
    return _Fold(rest, fit.x, here.cost, moved(objective, here, step.d), promise, mode, seed, plan, density, None)


def orphans_of(objective: Objective, fit: Evaluation, keep: Flags) -> Flags:
    """The rows that are left out, and depend on a parameter that has no prior and on which no kept row depends."""
    depends = fit.jacobian != 0
    depends[:, [p.prior is not None for p in objective.problem.parameters]] = False
    if objective.population is not None:
        depends[:, objective.population.members.ravel()] = False
    return np.asarray(depends[:, ~depends[keep].any(axis=0)].any(axis=1))


def _refit(objective: Objective, fold: _Fold) -> _Refit:
    clock.check()
    grid, query = objective.grid(fold.density)
    x, cost, method = fold.known or _fit(objective, fold)
    clock.check()
    prediction = None if method == "failed" else objective.predict(x, Accuracy.REFIT, False, query)
    values = np.full(query.size, np.nan) if prediction is None else prediction.value
    sigma = values[: objective.size] if prediction is None else prediction.sigma[: objective.size]
    assert fold.data.keep is not None
    held_out = objective.noise.gaps(fold.data, values[: objective.size], sigma)[~fold.data.keep]
    curves = np.concatenate([values[objective.size :][curve.span] for curve in grid.measured])
    whole = prediction and objective.score(x, prediction, fold.data._replace(keep=None))
    return _Refit(
        x, cost, whole.cost if whole else np.inf, "failed" if prediction is None else method, held_out, curves
    )


def leave_one_out(
    mapper: Mapper,
    data: Measurements,
    fit: Evaluation,
    *,
    mode: str,
    most: int | None,
    seed: Seed,
    plan: Plan,
    density: int,
    earlier: Folds | None = None,
) -> Ensemble:
    objective = mapper.context
    fold_of_row = assign_folds(objective.problem.rows, most or budgets.FOLDS.of(objective))
    orphans = np.zeros(objective.size, dtype=bool)
    if earlier is not None and len(earlier.x) != fold_of_row.max() + 1:  # its folds were grouped in another way
        earlier = None
    folds = []
    for k in range(fold_of_row.max() + 1):
        keep = fold_of_row != k
        orphans |= orphans_of(objective, fit, keep)
        fold = _prepared(objective, data._replace(keep=keep), fit, mode, (*seed, Stream.FOLD, k), plan, density)
        if earlier is not None and earlier.costs[k] <= fold.cost + _NO_WORSE:
            fold = fold._replace(known=(earlier.x[k], earlier.costs[k], earlier.methods[k]))
        folds.append(fold)
    refits = mapper.map("leave-one-out", _refit, folds)
    residuals = np.empty(objective.size)
    for k, refit in enumerate(refits):
        residuals[fold_of_row == k] = refit.held_out
    residuals[orphans | (fit.restated & ~data.censored)] = np.nan
    return Ensemble(
        fold_of_row,
        np.array([refit.x for refit in refits]),
        np.array([refit.cost for refit in refits]),
        np.array([refit.full_cost for refit in refits]),
        [refit.method for refit in refits],
        residuals,
        np.array([refit.curves for refit in refits]),
        orphans,
    )
