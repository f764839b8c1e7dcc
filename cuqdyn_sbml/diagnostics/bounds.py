"""Warnings about what the parameters' bounds do to the result."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.steps import descent_step
from ..methods.analysis import Analysis
from .diagnostic import Finding
from .trust import Trust

_HELD_BACK = 0.5  # a bound that keeps the cost up by this much shapes the fit


def at_bound(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    """A bound holds the fit back if the data, which do confine that parameter, would take it further."""
    fit, point, space = analysis.fit, analysis.fit.point, analysis.fit.objective.space
    names = np.array(fit.objective.problem.parameter_ids)
    on_bound = fit.at_bound & ((point.x <= space.lower) | (point.x >= space.upper)) & (fit.theta != 0)
    low, high = (np.where(on_bound, sign, edge - point.x) for sign, edge in ((-1.0, space.lower), (1.0, space.upper)))
    d = descent_step(point.gradient, point.hessian, low, high, 1.0).d
    gain = -(point.gradient + point.hessian @ d / 2) @ d
    held = on_bound & ~point.prediction.noise_only & (~fit.weak_parameters | (gain > _HELD_BACK))
    if held.any():
        message = f"A bound holds back the fit of {listing(names[held], 20)}, and the bands with it."
        yield Finding(f"{message} Widen it with --estimate ID=LOW:HIGH, unless it is a physical limit.")
    if (near := fit.at_bound & ~held).any():
        message = f"At or near a bound, which the bands take as given: {listing(names[near], 20)}."
        yield Finding(message, "remark" if analysis.exploration.intervals else "caution")
