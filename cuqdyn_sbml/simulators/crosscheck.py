"""Checks a simulator's values and sensitivities against a second opinion.

For AMICI that is RoadRunner on the user's own SBML. For RoadRunner it is RoadRunner on our equations, which checks
their translation and needs no compiler. The measurements are solved by themselves, just as the likelihood solves
them, and each one counts.
"""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, listing
from ..noise.points import PointNoise
from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Points, Problem
from .integrator import Accuracy, BackendUnable, SolveFailed
from .queries import Prediction
from .simulator import Simulator

_VALUES = 1e-3  # of a variable's largest value
_OF_NOISE = 0.05  # and, for a measurement, at most this share of its noise level,
_DIGITS = 1e-5  # unless that is beyond this share of its value, which two solvers need not agree on
_ROUNDING = 1e-13  # of the terms of an initial value, which may cancel
_SLOPES = 2e-2  # of a variable's largest sensitivity to the parameter,
_SLOPE_FLOOR = 2e-3  # plus this share of its largest value: differences cannot resolve less
_MIXED_STEPS = 1e-3, 1e-5  # of the differences in a large problem; the second is for curves that bend sharply


class Claim(NamedTuple):
    """What the first simulator gave at some points. `slopes` are by steps of `step` in theta, or None."""

    points: Points
    values: Floats
    slopes: Floats | None = None
    step: Floats | None = None


def _note_unchecked(simulator: Simulator, reason: str, what: str = "our reading of the model is") -> None:
    note = f"{reason}, so {what} not checked against your own SBML."
    if note not in simulator.notes:
        simulator.notes.append(note)


def _initial_mismatch(first: Simulator) -> list[str]:
    """Both opinions start from our initial values, so compare those with RoadRunner's own reading."""
    from .roadrunner_backend import misreads, own_initial_values

    model = first.problem.model
    if feature := misreads(model):
        _note_unchecked(first, f"RoadRunner misreads {feature}")
        return []
    try:
        theirs, stated = own_initial_values(model), model.resolved(model.initial)
    except BackendUnable as error:
        _note_unchecked(first, str(error))
        return []
    except InputError:  # the problem replaces the values at fault, or it would have been refused
        _note_unchecked(first, "The model's own values leave its start undefined", "the initial values are")
        return []
    ours = {n: float(e) for n, e in stated.items() if e.is_number and e.is_real}

    def differs(name: str) -> bool:
        terms = max((abs(ours.get(n, 0.0)) for n in names_in([model.initial[name]])), default=0.0)
        return not np.isclose(ours[name], theirs[name], rtol=1e-6, atol=_ROUNDING * terms)

    return [name for name in ours if name in theirs and differs(name)]


def _differing_measurements(problem: Problem, ours: Prediction, theirs: Floats, noise: float) -> list[str]:
    """A value that is small beside its curve's peak may still be large beside its own noise, as on a log scale."""
    output = problem.rows.output
    log = np.array([o.scale != "lin" for o in problem.observables], dtype=bool)[output]
    allowed = (
        _OF_NOISE
        * np.abs(PointNoise(problem, output).units(ours.value, ours.sigma))
        * np.where(log, np.abs(ours.value), 1.0)
    )
    wrong = np.abs(ours.value - theirs) > np.maximum(allowed, _DIGITS * np.abs(ours.value)) + noise
    return [problem.output_ids[i] for i in np.unique(output[wrong])]


def _compared(problem: Problem, claim: Claim) -> Flags:
    """By point. What is derived follows from the curves, and the time of a flat peak need not agree."""
    return np.asarray(
        np.isfinite(claim.values) & (claim.points.output < len(problem.output_ids) - len(problem.derived))
    )


def _differences(
    problem: Problem, claim: Claim, theirs: Prediction, noise: float, magnification: float = 1.0
) -> tuple[list[str], str]:
    """The variables whose values differ; and in words, the sensitivities that do."""
    values, slopes, parameters = [], [], np.zeros(len(problem.parameters), dtype=bool)
    defined = _compared(problem, claim)
    for output in np.unique(claim.points.output[defined]):
        rows = (claim.points.output == output) & defined
        size = np.abs(claim.values[rows]).max()
        if not (np.abs(claim.values[rows] - theirs.value[rows]) <= _VALUES * size + noise).all():
            values.append(problem.output_ids[output])
        elif claim.slopes is not None:
            a, b = claim.slopes[rows], theirs.dvalue[rows] * claim.step
            allowed = (
                _SLOPES * np.maximum(np.abs(a), np.abs(b)).max(axis=0)
                + _SLOPE_FLOOR * magnification**0.5 * size
                + noise
            )
            wrong = (np.abs(a - b) > allowed).any(axis=0)
            if wrong.any():
                slopes.append(problem.output_ids[output])
            parameters |= wrong
    names = np.array(problem.parameter_ids)[parameters].tolist()
    if not slopes:
        return values, ""
    return values, f"how {listing(dict.fromkeys(slopes))} depend on {listing(names)}"


def _mixed_slopes(second: Simulator, theta: Floats, claim: Claim, noise: float) -> str:
    """In words, the variables whose slope along a random direction differs. An error in any parameter shows in it."""
    assert claim.slopes is not None and claim.step is not None
    problem, query = second.problem, second.prepare(claim.points)
    direction = np.random.default_rng(0).choice([-1.0, 1.0], len(theta)) * (theta != 0)
    ours, size = claim.slopes @ direction, np.linalg.norm(claim.slopes, axis=1)
    defined = _compared(problem, claim)
    doubted = np.unique(claim.points.output[defined]).tolist()
    for step in _MIXED_STEPS:
        up, down = (
            second.evaluate(query, theta + way * direction * claim.step, sensitivities=False, accuracy=Accuracy.REFIT)
            for way in (step, -step)
        )
        gaps = np.abs((up.value - down.value) / (2 * step) - ours)
        for output in list(doubted):
            rows = (claim.points.output == output) & defined
            if gaps[rows].max() <= _SLOPES * size[rows].max() + _SLOPE_FLOOR * np.abs(claim.values[rows]).max() + noise:
                doubted.remove(output)
        if not doubted:
            return ""
    return f"how {listing(dict.fromkeys(problem.output_ids[i] for i in doubted))} depend on the parameters"


def mismatch(first: Simulator, theta: Floats, claim: Claim | None = None) -> str:
    """What the two opinions differ on, at the measurements and at the points of `claim`; or nothing.

    Where neither opinion is from the user's own SBML, that is added to the simulator's notes.
    """
    from .roadrunner_backend import RoadRunnerIntegrator

    problem = first.problem
    both = "AMICI and RoadRunner" if first.backend == "amici" else "RoadRunner and our own reading of the model"
    if names := _initial_mismatch(first):
        return f"{both} start {listing(names)} at different values"
    if not first.solvers[0].integrated:
        return ""
    second, noise = first.second_opinion(), 1e3 * first.tolerance(Accuracy.REFIT).absolute
    for integrator in (first.integrator, second.integrator):
        if isinstance(integrator, RoadRunnerIntegrator) and integrator.unread:
            _note_unchecked(first, integrator.unread)
    values, slopes = list[str](), ""
    try:
        if len(problem.rows):
            rows = first.prepare(problem.rows)
            theirs = second.evaluate(rows, theta, sensitivities=False, accuracy=Accuracy.REFIT)
            for accuracy in (Accuracy.FINAL, Accuracy.REFIT):
                ours = first.evaluate(rows, theta, sensitivities=False, accuracy=accuracy)
                values += _differences(problem, Claim(problem.rows, ours.value), theirs, noise)[0]
                values += _differing_measurements(problem, ours, theirs.value, noise)
        if claim is not None:
            wanted = claim.slopes is not None and first.backend == "amici"
            each = wanted and not first.is_large
            theirs = second.evaluate(first.prepare(claim.points), theta, sensitivities=each, accuracy=Accuracy.REFIT)
            curves, slopes = _differences(
                problem, claim if each else claim._replace(slopes=None), theirs, noise, first.magnification
            )
            values += curves
            if wanted and not each and not values:
                slopes = _mixed_slopes(second, theta, claim, noise)
    except (SolveFailed, BackendUnable) as error:
        return f"A second solver cannot simulate the model here ({error}), so the result is unchecked"
    if values:
        return f"{both} give different curves for {listing(dict.fromkeys(values))}"
    return f"{both} differ on {slopes}" if slopes else ""
