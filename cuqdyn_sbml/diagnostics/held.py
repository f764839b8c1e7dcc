"""Whether the data agree with the values that were held: rates, compartments and initial values.

Would freeing one explain more of the residuals than chance does? That is tested in the linearised model, which takes
one solve for all of them, and no refit.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..errors import ComputationError, listing
from ..estimation.grid import MEASURED
from ..estimation.linear import LinearFit, linearise
from ..estimation.settings import Settings
from ..methods.analysis import Analysis
from ..parallel.clock import clock
from ..problem.problem import Flags, Floats, Problem
from ..simulators.integrator import Accuracy
from .advice import estimate_options
from .diagnostic import Finding
from .freed import freed, is_unasked
from .trust import Trust

_LEVEL_UNASKED = 0.005  # for all the values together that nobody chose to hold,
_LEVEL_CHOSEN = 0.001  # and for the others, which somebody has vouched for
_PREFER_RATES = 2.0  # a compartment that only scales a rate has the same p, and the rate is the one to name
_ROUNDS = 8  # of the linear fit and the noise levels in turn
_MOST_RIVALS = 2  # other optima that are tested too
_ALIASED = 1e-4  # of a slope's length: if the fitted parameters make up all but this, the rest is the solver's noise
_EXACT = 1e-10  # of the squared values: smaller residuals are the solver's too


class _Objection(NamedTuple):
    p: float
    name: str
    value: float
    higher: bool  # whether the data want it higher


def _chance(
    grams: Floats, held_back: Floats, freedom: Floats, shares: Floats, estimated: Flags, inflation: float
) -> float:
    """The p value for one held value, from the products [group, column, column] of the fitted slopes, its own, and r.

    Each group of measurements has a noise level, which may have swollen to hide the misfit. So the linear fit and the
    levels are found in turn. The likelihood ratio is then read as an F statistic, with the freedom of the groups that
    have their `shares` in testing this value. For one group, that is the exact F-test.
    """
    left = np.maximum(freedom - shares, 0.0)
    error_freedom = float(left @ shares)
    if error_freedom < 0.5:
        return 1.0
    before, weights = grams[:, -1, -1] + 1e-300, np.ones(len(grams))
    rescaled = estimated & (left >= 1)
    for _ in range(_ROUNDS):
        total = np.tensordot(weights, grams, 1)
        total[:-2, :-2] += held_back
        step = np.append(-np.linalg.lstsq(total[:-1, :-1], total[:-1, -1])[0], 1.0)
        after = np.maximum(step @ grams @ step, _EXACT * before)
        weights = np.where(rescaled, before / after, 1.0)
    known_variance = max(after[~estimated].sum() / max(left[~estimated].sum(), 1.0), 1.0)
    gain = float(np.where(rescaled, left * np.log(before / after), (before - after) / known_variance).sum())
    gain -= float(step[:-2] @ held_back @ step[:-2])
    ratio = error_freedom * np.expm1(min(gain / error_freedom, 100.0)) if shares[rescaled].sum() > 0.5 else gain
    return float(fdtrc(1, error_freedom, max(ratio, 0.0) / inflation))


def _objections(fit: LinearFit, inflation: float) -> list[_Objection]:
    """One for each held value that could be tested."""
    (wider, held), count = freed(fit.objective), len(fit.theta)
    x = wider.space.scaled(np.append(fit.theta, wider.problem.nominal[count:]))
    if not held or (point := wider.at(x, fit.data, Accuracy.REFIT)) is None:
        return []
    white, size = fit.hat.white, fit.point.prediction.value[: len(point.residuals)] / point.units
    r = point.residuals - white @ (point.residuals @ white)
    if r @ r < _EXACT * (size @ size):
        return []
    group, found = fit.information.groups.of_row, []
    estimated = np.bincount(group, fit.objective.noise.estimated) > 0
    freedom = np.bincount(group, 1 - (white**2).sum(axis=1) - fit.point.restated)
    columns = np.column_stack([white, point.jacobian[:, count:], r])
    grams = np.array([columns[group == g].T @ columns[group == g] for g in range(len(freedom))])
    held_back = np.eye(white.shape[1]) - white.T @ white
    for i, (name, value) in enumerate(held.items()):
        slope = point.jacobian[:, count + i]
        own = slope - white @ (slope @ white)
        if np.linalg.norm(own) > _ALIASED * np.linalg.norm(slope):
            kept = [*range(white.shape[1]), white.shape[1] + i, -1]
            shares = np.bincount(group, own**2) / (own @ own)
            p = _chance(grams[:, kept][:, :, kept], held_back, freedom, shares, estimated, inflation)
            found.append(_Objection(p, name, value, bool(own @ r > 0)))
    return sorted(found)


def _objections_of_rivals(fit: LinearFit, inflation: float) -> list[_Objection]:
    """Each value's strongest, over the fits that are about equally good: freeing it may help only one of them."""
    optima = fit.optima
    rivals = optima.rivals(_MOST_RIVALS)
    found = _objections(fit, inflation)
    if not found:
        return []
    for x in rivals:
        if clock.is_late:
            break
        with contextlib.suppress(ComputationError):
            rival = linearise(fit.objective, fit.data, optima._replace(x=x[None]), Settings(), MEASURED)
            found += _objections(rival, inflation)
    strongest = {objection.name: objection for objection in sorted(found, reverse=True)}
    return sorted(objection._replace(p=objection.p * (1 + len(rivals))) for objection in strongest.values())


def _unchosen_suspects(problem: Problem, objections: list[_Objection]) -> str:
    """Each value is tested alone, so several that are wrong together can put the blame on one that is right."""
    if not (names := [o.name for o in objections if o.name not in problem.fixed_by_option]):
        return ""
    return (
        f" But you chose it, so first doubt what was held without your say: {listing(names)}. Wrong values there can "
        "together put the blame on a right one, so estimate all of those that you do not know."
    )


def held_fixed(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    """A wrong value makes streaks itself, so the test allows for those only where the user accepts them."""
    problem, accepted = analysis.fit.objective.problem, analysis.settings.residuals == "correlated"
    objections = _objections_of_rivals(analysis.fit, analysis.inflation if accepted else 1.0)
    unasked = [o for o in objections if is_unasked(problem, o.name)]
    chosen = [o for o in objections if o not in unasked]
    rejected = [o for o in unasked if o.p < _LEVEL_UNASKED / len(unasked)]
    grave = bool(rejected) and not accepted
    rejected = rejected or [o for o in chosen if o.p < _LEVEL_CHOSEN / len(chosen)]
    if not rejected:
        return
    rejected.sort(key=lambda o: o.p if o.name in problem.model.parameters else _PREFER_RATES * o.p)
    first = rejected[0]
    is_state = first.name in (*problem.model.states, *problem.model.volumes)
    what = f"the initial value of {first.name}" if is_state else first.name
    remedy = "add " + estimate_options(problem, {first.name: None if first.value else (0.0, 1.0)})
    instead = ""
    if first.name in problem.fixed_by_option:
        remedy = f"take out --fix {first.name}, and {remedy}"
        instead = _unchosen_suspects(problem, objections)
    others = f" Freeing {listing(o.name for o in rejected[1:])} would help too." if rejected[1:] else ""
    yield Finding(
        f"The data want {what} {'higher' if first.higher else 'lower'} than {first.value:g}, at which it was held "
        f"(p = {max(first.p, 1e-99):.1g}). The bands take that value as exact.{instead} To fit it, {remedy}.{others} "
        "If you are sure of it, the model is at fault elsewhere.",
        "withhold" if grave else "caution",
    )
