"""Whether a column looks like a running total, whose errors add up and are not independent."""

import shlex
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr

from ..errors import listing
from ..estimation.linear import LinearFit
from ..methods.analysis import Analysis
from ..problem.formulas import names_in
from ..problem.problem import Floats, Ints
from .diagnostic import Finding
from .trust import Trust

_FEWEST_RISES = 7  # fewer whole numbers in a row may well rise by themselves,
_FEWEST_IF_SINK = 4  # unless the model only ever adds to what they measure
_LIKELIER = 2.0  # in log likelihood, by which summed errors must do better: 3% of independent ones get that far
_RANK = 1e-4  # of the largest slope or gain: a smaller one is the solver's noise
_FALL = 0.02  # of a curve's size: a smaller fall may be that of a model which is only nearly right
_TOO_SMOOTH = 0.005  # the chance that independent noise never makes a value fall


def _restricted_likelihood(gaps: Floats, slopes: Floats, variances: Floats) -> float:
    """Of residuals with these variances times one unknown factor, whatever the parameters add along their slopes."""
    weights = variances**-0.5
    basis, triangle = np.linalg.qr(slopes * weights[:, None])
    left = gaps * weights - basis @ (gaps * weights @ basis)
    spread = (len(gaps) - slopes.shape[1]) * np.log(left @ left + 1e-300)
    return float(-(np.log(variances).sum() + spread) / 2 - np.log(np.abs(np.diag(triangle))).sum())


def _errors_add_up(fit: LinearFit, courses: list[Ints]) -> bool:
    """Whether independent errors in the gains explain the residuals better than independent errors in the totals.

    The variance of a gain is tried as constant, as growing with the gain, and as growing with its square.
    """
    rows = np.concatenate(courses)
    basis, sizes, _ = np.linalg.svd(fit.point.jacobian[rows] * fit.point.units[rows, None], full_matrices=False)
    slopes = basis[:, sizes > _RANK * sizes.max(initial=0.0)]
    if len(rows) - slopes.shape[1] < _FEWEST_IF_SINK or fit.objective.noise.bases[rows].any():
        return False
    totals = np.column_stack([fit.residuals[rows] * fit.point.units[rows], fit.point.prediction.value[rows], slopes])
    parts = np.split(totals, np.cumsum([len(course) for course in courses])[:-1])
    gains = np.vstack([np.diff(part, axis=0, prepend=0.0) for part in parts])
    size = np.abs(gains[:, 1]) + _RANK * np.abs(gains[:, 1]).max()
    summed = max(_restricted_likelihood(gains[:, 0], gains[:, 2:], size**power) for power in (0, 1, 2))
    return summed > _restricted_likelihood(totals[:, 0], slopes, fit.point.units[rows] ** 2) + _LIKELIER


def _curve_falls(fit: LinearFit, output: int) -> bool:
    """The model of a running total can only rise."""
    curves = (fit.values[curve.span] for curve in fit.grid.trajectories if curve.output == output)
    return any((np.maximum.accumulate(values) - values > _FALL * np.abs(values).max()).any() for values in curves)


def _looks_summed(fit: LinearFit, output: int, courses: list[Ints]) -> bool:
    """It never falls; and it is too smooth for its noise, or is counted in whole numbers, or its errors add up."""
    problem, units = fit.objective.problem, fit.point.units
    earlier, later = np.concatenate([c[:-1] for c in courses]), np.concatenate([c[1:] for c in courses])
    values, rises = problem.measured, problem.measured[later] - problem.measured[earlier]
    if len(rises) < _FEWEST_IF_SINK or (rises < 0).any() or not rises.any() or fit.data.censored[later].any():
        return False
    centre = fit.objective.noise.transform(fit.point.prediction.value[: len(values)])
    if log_ndtr((centre[later] - centre[earlier]) / np.hypot(units[later], units[earlier])).sum() < np.log(_TOO_SMOOTH):
        return True
    read_by_rates = names_in(problem.model.rates.values()) & set(problem.model.states)
    is_sink = names_in([problem.observables[output].formula]).isdisjoint(read_by_rates)
    if (values[later] % 1 == 0).all() and (is_sink or len(rises) >= _FEWEST_RISES):
        return True
    return is_sink and _errors_add_up(fit, courses)


def running_total(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    fit, problem, found = analysis.fit, analysis.fit.objective.problem, []
    rows = problem.rows
    if fit.data is not fit.objective.data or analysis.settings.residuals != "auto":  # simulated, or the user has said
        return
    blocks = rows.experiment if problem.blocks is None else problem.blocks[:, 1]
    for output in np.unique(rows.output).tolist():
        own = np.flatnonzero(rows.output == output)
        own = own[np.argsort(rows.time[own], kind="stable")]
        courses = [own[blocks[own] == block] for block in np.unique(blocks[own])]
        if (
            not problem.observables[output].is_gain
            and not _curve_falls(fit, output)
            and _looks_summed(fit, output, courses)
        ):
            found.append(problem.observables[output])
    if found:
        from_table = "--data" in problem.options or not problem.petab_version
        options = " ".join(
            f"--cumulative {shlex.quote(o.id if o.id in problem.direct else o.name or o.id)}" for o in found
        )
        yield Finding(
            f"The values of {listing(o.id for o in found)} never fall, and look like a running total. If each is the "
            "sum of all that came before, their errors add up, and the bands are too narrow: add "
            f"{options if from_table else '--residuals correlated'}. If each was measured afresh, say so with "
            "--residuals independent."
        )
