"""Warnings about the FIM's bands, and whether profile bands stand in for them."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..methods.analysis import Analysis
from . import measures
from .diagnostic import Finding, Severity
from .other_population import other_population
from .trust import Trust


def mended(analysis: Analysis, trust: Trust, variables: list[str], otherwise: Severity) -> tuple[str, Severity]:
    """What to do about variables whose delta-method band is in doubt, and how grave that is."""
    left = [v for v in variables if trust.recommended.get(v) != "profile"]
    if not left:
        return "The recommended profile bands allow for that.", "remark"
    if analysis.exploration.request.profiled:
        remedy = "name them in --states" if analysis.settings.states else "finish them, as `not_converged` says"
        return (
            f"No finished profile band stands in for {listing(left)}, so do not quote those as they are: {remedy}.",
            otherwise,
        )
    return "Run with --methods auto, and quote the profile bands.", otherwise


def multiple_branches(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    if variables := trust.flagged("multiple_branches"):
        remedy, severity = mended(analysis, trust, variables, "withhold")
        message = f"{trust.rivals} different fits are about equally good, and disagree on {listing(variables, 20)}."
        yield Finding(f"{message} The FIM band surrounds only one. {remedy}", severity)
    yield from other_population(analysis)


def weak_direction(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    fit = analysis.fit
    names = np.array(fit.objective.problem.parameter_ids)
    if len(fit.weak_directions):
        variables = trust.flagged("weak_direction")
        remedy, severity = mended(analysis, trust, variables, "withhold")
        effect = (
            f"The FIM bands of {listing(variables, 20)} depend on that. {remedy}"
            if variables
            else "No band depends much on that."
        )
        involved = listing(names[fit.weak_parameters], 30) or "many parameters"
        message = (
            f"The data confine {len(fit.weak_directions)} combination(s) of {involved} no better than the bounds do."
        )
        yield Finding(f"{message} {effect}", severity)


def ill_conditioned(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    fit, profiled = analysis.fit, analysis.exploration.intervals is not None
    if fit.information.condition > measures.ILL_CONDITIONED:
        remedy = (
            "The profile intervals do not need it." if profiled else "Run with --methods auto, for profile intervals."
        )
        message = (
            f"The information matrix has rank {fit.information.rank} of {len(fit.theta)}, so some values of "
            "`std` are not the data's."
        )
        yield Finding(f"{message} {remedy}", "remark" if profiled else "caution")


def nonlinear(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    if variables := trust.flagged("nonlinear"):
        remedy, severity = mended(analysis, trust, variables, "caution")
        message = (
            f"The FIM bands of {listing(variables, 20)} are off by over {measures.NONLINEAR:.0%} of their "
            "half-width, as the model is not linear."
        )
        yield Finding(f"{message} {remedy}", severity)
