"""For each variable, the reasons not to trust its delta-method band."""

import numpy as np

from ..estimation import budgets
from ..estimation.linear import LinearFit
from ..estimation.tasks import Mapper
from ..methods.analysis import Trust
from ..region.plateaus import plateau_edges
from ..region.sweep import Sweep, run_sweep
from . import measures as diagnostics

_PROBE_SOLVES = 8
_MOST_RIVALS = 12


def _nonlinear(mapper: Mapper, fit: LinearFit, variables: list[str], multiplier: float) -> dict[str, str]:
    """Profile each variable where its band is widest, and see whether the edges are where the FIM puts them."""
    half_width, threshold = multiplier * fit.deviation, multiplier**2 / 2
    indices = {variable: fit.indices(variable) for variable in variables}
    indices = {v: own for v, own in indices.items() if half_width[own].max() > 1e-5 * np.abs(fit.values[own]).max()}
    probed = list(indices)[: budgets.PROBED_VARIABLES.of(fit.objective)]
    # The FIM allows for lost degrees of freedom, so the like-for-like threshold does too.
    threshold *= fit.information.groups.inflation
    widest = {variable: own[[np.argmax(half_width[own])]] for variable, own in indices.items()}
    limit = fit.point.cost + threshold
    sweeps = [
        Sweep(
            fit.data,
            fit.density,
            widest[v],
            sign,
            fit.values[widest[v]],
            fit.point.x[None],
            limit,
            threshold,
            _PROBE_SOLVES * (1 + 2 * fit.objective.split),
        )
        for v in probed
        for sign in (-1, 1)
    ]
    if not sweeps:
        return {}
    edges = np.max([envelope.edges for envelope in mapper.map("diagnose", run_sweep, sweeps)], axis=0)
    reached = edges * [[-1], [1]]
    found = {}
    for variable, own in indices.items():
        beyond = diagnostics.departure(reached[:, own], fit.values[own], half_width[own]) - 1
        at = widest[variable]
        short = 1 - (np.abs(reached[:, at] - fit.values[at]) / half_width[at]).min() if variable in probed else 0
        if max(beyond, short) > diagnostics.NONLINEAR:
            found[variable] = "nonlinear"
    # Where solves are costly, not all can be probed. The rest are in doubt if any other is nonlinear.
    return {variable: "unprobed" for variable in indices if found and variable not in probed} | found


def assess(mapper: Mapper, fit: LinearFit, multiplier: float) -> Trust:
    """`multiplier` is the half-width of the bands, in standard deviations."""
    optima, threshold = fit.optima, fit.threshold(multiplier)
    rivals = optima.x[optima.costs <= optima.costs[0] + threshold][:_MOST_RIVALS]
    plateau = plateau_edges(mapper, fit.data, fit.point, fit.weak_directions, threshold)
    others, far = (
        np.array([fit.objective.curves(x, fit.density) for x in vectors]).reshape(-1, len(fit.values))
        for vectors in (rivals[1:], plateau)
    )
    widening = fit.information.groups.widening(multiplier)
    reasons: dict[str, list[str]] = {}
    fractions = {}
    for variable in fit.variables:
        own = fit.indices(variable)
        values, half_width = fit.values[own], multiplier * fit.deviation[own]
        fractions[variable] = float(
            diagnostics.weak_fractions(fit.sensitivities[own], fit.weak_directions, values).max()
        )
        tests = {
            "multiple_branches": diagnostics.departure(others[:, own], values, half_width) > 0.5,
            "weak_direction": fractions[variable] > diagnostics.WEAK_FRACTION
            or diagnostics.excess(far[:, own], values, np.sqrt(2 * threshold) * fit.deviation[own])
            > diagnostics.NONLINEAR,
            "small_sample": widening > diagnostics.SMALL_SAMPLE and half_width.any(),
        }
        reasons[variable] = [reason for reason, fires in tests.items() if fires]
    unsuspected = [variable for variable, found in reasons.items() if set(found) <= {"small_sample"}]
    for variable, reason in _nonlinear(mapper, fit, unsuspected, multiplier).items():
        reasons[variable].append(reason)
    return Trust(reasons, fractions, rivals, plateau, threshold)
