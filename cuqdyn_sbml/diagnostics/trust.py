"""For each variable: the reasons not to trust its delta-method band, and so which band to recommend."""

from typing import NamedTuple

import numpy as np

from ..methods.analysis import Analysis
from ..methods.band import Band
from ..methods.edges import EdgeCauses, edges_set_by
from ..methods.registry import METHODS
from ..problem.problem import Floats
from . import measures

MILD = frozenset({"small_sample", "narrow", "correlated"})  # reasons that make a band narrow, but not askew
_MOST_CURVES = 24  # of rival optima, and of vectors on plateaus, that are looked at
_APART = 0.5  # half-widths by which two optima's curves must differ
_HOLDS = 0.985  # of the region's range, as a mean over times: what a FIM band must hold to be recommended


def in_doubt(reasons: str) -> bool:
    """Whether a variable's reasons, as stored, are graver than a band that is a little narrow."""
    return not MILD.issuperset(reasons.split())


class Trust(NamedTuple):
    reasons: dict[str, list[str]]  # by variable: warning codes, "unprobed", or one of MILD
    weak_fractions: dict[str, float]
    rivals: int  # optima that fit about as well as the best, which is one of them
    recommended: dict[str, str]  # the trajectory method
    finished: dict[str, bool]  # whether the recommended band needs no more computing
    edges: EdgeCauses | None  # None in a replicate, whose edges nobody reads

    def flagged(self, reason: str) -> list[str]:
        return [variable for variable, found in self.reasons.items() if reason in found]


def _against_region(analysis: Analysis, variable: str, half_width: Floats) -> list[str]:
    """Compare the linearised band with what the region's vectors reach."""
    fit, found = analysis.fit, analysis.exploration
    own = fit.indices(variable)
    values = fit.values[own]
    reached = np.array([found.edges[:, 0, own].min(axis=0), found.edges[:, 1, own].max(axis=0)])
    confirmed = found.finished.get(variable, variable in found.probed)
    beyond = max(measures.departure(reached, values, half_width) - 1, measures.excess(reached, values, half_width))
    if beyond > measures.NONLINEAR or (confirmed and measures.lack(reached, values, half_width) > measures.NONLINEAR):
        return ["nonlinear"]
    if not confirmed:
        return ["unprobed"]
    if measures.share_held(reached, values, half_width) < _HOLDS:
        return ["narrow"]
    return []


def _recommend(analysis: Analysis, variable: str, reasons: list[str]) -> str | None:
    """The profile band; but under `auto` the FIM's where the region confirms it.

    What is derived or predicted always gets the profile band, as each may be the one answer that the user is after.
    A profile band that is unfinished may be the narrower for that reason alone, and then gives way too.
    """
    own, settings = analysis.fit.indices(variable), analysis.settings
    ranked = sorted(
        (m for m in analysis.bands if METHODS[m].target == "trajectory"), key=lambda m: METHODS[m].preference
    )
    by_point = {method: analysis.bands[method].width(own) for method in ranked}
    widths = {method: np.nanmean(found) for method, found in by_point.items() if not np.isnan(found).all()}
    methods = list(widths)
    if len(methods) > 1 and methods[0] == "profile":
        problem = analysis.fit.objective.problem
        asked_for = "profile" in settings.methods or problem.predicts or any(d.id == variable for d in problem.derived)
        confirmed = not reasons and not asked_for
        if confirmed or (not analysis.exploration.finished[variable] and widths["profile"] < widths[methods[1]]):
            return methods[1]
    return methods[0] if methods else None


def assess(analysis: Analysis, multiplier: float) -> Trust:
    """`multiplier` is the half-width of the bands, in standard deviations."""
    fit, found = analysis.fit, analysis.exploration
    rivals = fit.optima.x[fit.optima.costs <= fit.optima.costs[0] + found.request.threshold]
    others, far = (
        np.array([fit.objective.curves(x, fit.density) for x in vectors[:_MOST_CURVES]]).reshape(-1, len(fit.values))
        for vectors in (rivals[1:], found.plateau)
    )
    widening, for_estimate = analysis.widening(multiplier), fit.information.groups.widening(multiplier)
    trust = Trust({}, {}, len(rivals), {}, {}, edges_set_by(analysis) if found.request.drawn else None)
    for variable in fit.variables:
        own = fit.indices(variable)
        values, half_width = fit.values[own], multiplier * fit.deviation[own]
        fraction = float(measures.weak_fractions(fit.sensitivities[own], fit.weak_directions, values).max())
        tests = {
            "multiple_branches": measures.departure(others[:, own], values, half_width) > _APART,
            "weak_direction": fraction > measures.WEAK_FRACTION
            or measures.excess(far[:, own], values, widening * half_width) > measures.NONLINEAR,
            "small_sample": for_estimate > measures.SMALL_SAMPLE and half_width.any(),
            "correlated": analysis.inflation > 1 and half_width.any(),
        }
        reasons = [reason for reason, fires in tests.items() if fires]
        if MILD.issuperset(reasons):  # the region allows for estimated noise, so the band that it is held to must too
            reasons += _against_region(analysis, variable, widening * half_width)
        trust.reasons[variable], trust.weak_fractions[variable] = reasons, fraction
        if method := _recommend(analysis, variable, reasons):
            trust.recommended[variable] = method
            trust.finished[variable] = found.finished[variable] if method == "profile" else MILD.issuperset(reasons)
            trust.finished[variable] &= variable not in found.differing
    return trust


def recommended_band(analysis: Analysis, trust: Trust) -> Band:
    """Each variable's recommended trajectory band, as one."""
    parts = max(len(band.lower) for band in analysis.bands.values())
    edges = np.full((2, parts, len(analysis.fit.values)), np.nan)
    for variable, method in trust.recommended.items():
        own, band = analysis.fit.indices(variable), analysis.bands[method]
        edges[:, : len(band.lower), own] = band.lower[:, own], band.upper[:, own]
    return Band(*edges)
