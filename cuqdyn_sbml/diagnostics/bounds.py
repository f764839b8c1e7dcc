"""Warnings about what the parameters' bounds do to the result."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.steps import descent_step
from ..methods.analysis import Analysis
from ..methods.edges import BOUND_OF, DATA, SPAN
from .advice import estimate_options
from .combinations import combinations
from .diagnostic import Finding
from .trust import Trust

_MOST_WIDENED = 4  # parameters in one piece of advice
_HELD_BACK = 0.5  # a bound that keeps the cost up by this much shapes the fit


def at_bound(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    """A bound holds the fit back if the data, which do confine that parameter, would take it further."""
    fit, point, space = analysis.fit, analysis.fit.point, analysis.fit.objective.space
    names = np.array(fit.objective.problem.parameter_ids)
    on_bound = fit.at_bound & fit.on_bound & (fit.theta != 0)
    low, high = (np.where(on_bound, sign, edge - point.x) for sign, edge in ((-1.0, space.lower), (1.0, space.upper)))
    d = descent_step(point.gradient, point.hessian, low, high, 1.0).d
    gain = -(point.gradient + point.hessian @ d / 2) @ d
    held = on_bound & ~point.prediction.noise_only & (~fit.weak_parameters | (gain > _HELD_BACK))
    if held.any():
        message = f"A bound holds back the fit of {listing(names[held], 20)}, and the bands with it."
        wider = {name: (low, high) for name, low, high in zip(names, *space.widened().bounds, strict=True)}
        options = estimate_options(fit.objective.problem, {name: wider[name] for name in names[held][:_MOST_WIDENED]})
        yield Finding(f"{message} Unless it is a physical limit, widen it: {options}.")
    if (near := fit.at_bound & ~held).any():
        message = f"At or near a bound, which the bands take as given: {listing(names[near], 20)}."
        yield Finding(message, "remark" if analysis.exploration.intervals else "caution")


def open_edge(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    """Edges that look like findings, but are not. A parameter that ends at its own bound shows that by itself."""
    if trust.edges is None:
        return
    problem, curves = analysis.fit.objective.problem, analysis.fit.grid.curves
    by_bound: dict[str, list[str]] = {}
    cut: list[str] = []
    names = [*problem.parameter_ids, *(curve.variable for curve in curves)]
    causes = np.hstack([trust.edges.parameters, trust.edges.curves]).T.tolist()
    for i, (name, sides) in enumerate(zip(names, causes, strict=True)):
        own = BOUND_OF + name if i < len(problem.parameters) else None
        for cause in sides:
            if cause == SPAN:
                cut.append(name)
            elif cause.startswith(BOUND_OF) and cause != own:
                by_bound.setdefault(cause.removeprefix(BOUND_OF), []).append(name)
    if by_bound:
        affected = dict.fromkeys(name for own in by_bound.values() for name in own)
        yield Finding(
            f"The bounds of {listing(by_bound)}, and not the data, set an edge of {listing(affected, 20)}. Quote such "
            "an edge only with the bounds, and make sure that you believe them."
        )
    if cut:
        yield Finding(
            f"The time span ends too early for {listing(dict.fromkeys(cut))}, which may go on beyond its interval. "
            "Give a later --until, or widen its window. If it moves on with the end, the curve levels off or stays "
            "up, and there is no such time."
        )


def only_combined(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    fit, found = analysis.fit, analysis.exploration
    if trust.edges is None or (trust.edges.parameters == DATA).all():
        return
    vectors = found.region.x[found.region.within(fit.point.cost, found.request.parameter_threshold)]
    problem, varied = fit.objective.problem, {varied.id for varied in fit.objective.problem.varied}
    combined = combinations(problem.parameter_ids, fit.objective.space.natural(vectors))
    if combined:
        first = combined[0]
        can_fix = sorted(first.parts, key=lambda name: problem.shared_id(name) not in varied)[::-1]
        options = " ".join(f"--fix {problem.shared_id(name)}=VALUE" for name in can_fix[: first.to_fix])
        yield Finding(
            f"The data determine {listing(c.formula for c in combined)}, but not the parameters in it. If you know "
            f"{'one' if first.to_fix == 1 else 'all but one'} of {listing(first.parts)}, the other follows: add "
            f"{options}. For the interval of the combination, add --derive 'combined={first.formula}'."
        )
