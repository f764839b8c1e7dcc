"""Checks AMICI's trajectories and sensitivities against RoadRunner's, which reads the user's own SBML."""

import numpy as np

from ..errors import InputError, listing
from ..problems.problem import Floats, Points
from .integrator import Accuracy, SolveFailed
from .roadrunner_backend import RoadRunnerIntegrator
from .simulator import Simulator

_VALUES = 1e-3  # of a variable's largest value
_SLOPES = 2e-2  # of a variable's largest sensitivity to the parameter,
_SLOPE_FLOOR = 2e-3  # plus this share of its largest value: differences cannot resolve less


def second_simulator(first: Simulator) -> Simulator | str:
    """RoadRunner's simulator of the same problem, or why there is none."""
    try:
        return Simulator(first.problem, "roadrunner", like=first)
    except InputError as error:
        return str(error).removesuffix(" Use --simulator amici.")


def _initial_mismatch(second: Simulator) -> list[str]:
    """Both back ends start from our initial values, so compare those with RoadRunner's own reading."""
    assert isinstance(second.integrator, RoadRunnerIntegrator)
    theirs, ours = second.integrator.own_initial_values, second.problem.model.resolved(second.problem.model.initial)
    return [
        name
        for name, e in ours.items()
        if name in theirs and e.is_number and e.is_real and not np.isclose(float(e), theirs[name], rtol=1e-6, atol=0)
    ]


def mismatch(second: Simulator, theta: Floats, step: Floats, points: Points, curves: Floats, dcurves: Floats) -> str:
    """What differs at these points, or nothing. `dcurves` are AMICI's derivatives by steps of `step` in theta."""
    problem = second.problem
    if not problem.model.events and (names := _initial_mismatch(second)):
        return f"AMICI and RoadRunner start {listing(names)} at different values"
    try:
        theirs = second.evaluate(second.prepare(points), theta, sensitivities=True, accuracy=Accuracy.REFIT)
    except SolveFailed as error:
        return f"RoadRunner cannot simulate the model at the estimate ({error}), so AMICI's result is unchecked"
    values, slopes, parameters = [], [], np.zeros(len(theta), dtype=bool)
    noise = 1e3 * second.tolerance(Accuracy.REFIT).absolute
    for output in np.unique(points.output[np.isfinite(curves)]):
        rows = (points.output == output) & np.isfinite(curves)
        size = np.abs(curves[rows]).max()
        a, b = dcurves[rows], theirs.dvalue[rows] * step
        allowed = _SLOPES * np.maximum(np.abs(a), np.abs(b)).max(axis=0) + _SLOPE_FLOOR * size + noise
        wrong = _differs(np.abs(a - b) > allowed)
        if _differs(np.abs(curves[rows] - theirs.value[rows]) > _VALUES * size + noise):
            values.append(problem.output_ids[output])
        elif wrong.any():
            slopes.append(problem.output_ids[output])
            parameters |= wrong
    if values:
        return f"AMICI and RoadRunner give different curves for {listing(dict.fromkeys(values))}"
    if slopes:
        names = np.array(problem.parameter_ids)[parameters].tolist()
        return f"AMICI and RoadRunner differ on how {listing(dict.fromkeys(slopes))} depend on {listing(names)}"
    return ""


def _differs(outside: np.ndarray) -> np.ndarray:
    """A lone point is a jump that falls on an output time, where either side is right. Two in a row count."""
    return np.asarray((outside[1:] & outside[:-1]).any(axis=0) if len(outside) > 3 else outside.any(axis=0))
