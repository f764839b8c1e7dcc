"""Which points of the bands are predictions, and so by how much the backtests widen each."""

from dataclasses import replace

import numpy as np

from ..estimation.backtest import EXPERIMENT, FORECAST, backtest
from ..estimation.grid import GridCurve
from ..estimation.linear import LinearFit
from ..problem.problem import NEW_SUBJECT, TYPICAL, Flags, Floats
from ..simulators.integrator import SolveFailed
from .analysis import Analysis

_JUST_AFTER = 1e-9  # of its time: the last sample may lie by so little before a dose
_SAME = 0.01  # of a number's standard deviation, and
_DIGITS = 1e-6  # of its value: one that changes by less is the same number


def _differs(fit: LinearFit, point: int, other: float) -> bool:
    """It does if either value is NaN."""
    slack = min(_SAME * fit.deviation[point], _SAME * abs(other)) + _DIGITS * abs(other)
    return not abs(fit.values[point] - other) <= slack


def _within_data(fit: LinearFit) -> Floats:
    """By point: the value of each derived number if the time span ended with the data."""
    problem, simulator, found = fit.objective.problem, fit.objective.simulator, fit.values.copy()
    numbers = [curve.span.start for curve in fit.grid.curves if curve.kind == "number"]
    if numbers and (problem.until is not None or len(problem.asked)):
        shorter = replace(problem, until=None, asked=problem.asked[:0])
        try:
            found[numbers] = simulator.functionals.over_span_of(
                shorter, simulator, fit.grid.points[np.array(numbers)], fit.theta, found[numbers]
            )
        except SolveFailed:
            found[numbers] = np.nan
    return found


def _is_later(fit: LinearFit, curve: GridCurve, within_data: Floats) -> Flags:
    problem = fit.objective.problem
    base = problem.builds_on(curve.experiment)
    measured, times = problem.rows.time[problem.rows.experiment == base], fit.grid.points.time[curve.span]
    if not len(measured):
        return np.zeros(len(times), dtype=bool)
    last = problem.last_measured(base)
    derived = next((d for d in problem.derived if d.id == curve.variable), None)
    reads_later = derived is not None and any(
        (f.window[1] if f.window else f.time) > last + _JUST_AFTER * abs(last) for f in derived.functionals
    )
    if curve.kind == "number":
        spans_later = (
            derived is not None
            and times[0] > last
            and any(f.kind != "at" and not f.window for f in derived.functionals)
        )
        is_flat = spans_later and fit.deviation[curve.span.start] == 0  # as below a threshold: the fit cannot tell
        return np.array([reads_later or is_flat or _differs(fit, curve.span.start, within_data[curve.span.start])])
    return np.asarray(reads_later | ((times > last) & ~np.isin(times, measured)))


def _is_new(fit: LinearFit, curve: GridCurve, spans: dict[tuple[int, int], slice]) -> Flags:
    """Whether the conditions are others than were measured: in a scenario, from its first change on.

    The typical subject is no prediction, so a scenario on it is compared with it. A new subject is one from the start.
    """
    problem, times = fit.objective.problem, fit.grid.points.time[curve.span]
    own, subject = problem.experiments[curve.experiment], problem.stands_for(curve.experiment)
    base = problem.builds_on(curve.experiment)
    if base not in problem.rows.experiment:
        return np.ones(len(times), dtype=bool)
    if subject == TYPICAL:
        base = [e.id for e in problem.experiments].index(TYPICAL)
    if curve.kind == "number":
        point, other = curve.span.start, spans[base, curve.output].start
        is_flat = own.periods != problem.experiments[base].periods and fit.deviation[point] == 0
        # A measured subject may happen to have the typical value, but is not as uncertain as a new one.
        varies = subject == NEW_SUBJECT and not np.isclose(fit.deviation[point], fit.deviation[other], _SAME, 0.0)
        return np.array([is_flat or varies or _differs(fit, point, fit.values[other])])
    changed = [period.start for period in own.periods if period not in problem.experiments[base].periods]
    return np.asarray(times >= min(changed)) if changed else np.zeros(len(times), dtype=bool)


def add_backtests(analysis: Analysis) -> None:
    """One for each kind of prediction that the run makes. A point that is of both kinds gets the larger factor."""
    fit, level = analysis.fit, analysis.settings.level
    if not fit.objective.problem.predicts:
        return
    curves, within_data = fit.grid.curves, _within_data(fit)
    spans = {(curve.experiment, curve.output): curve.span for curve in curves}
    predicted = {
        FORECAST: np.concatenate([_is_later(fit, curve, within_data) for curve in curves]),
        EXPERIMENT: np.concatenate([_is_new(fit, curve, spans) for curve in curves]),
    }
    analysis.stretch = np.ones(len(fit.values))
    for kind, points in predicted.items():
        if (points & np.isfinite(fit.values)).any():
            found = backtest(analysis.mapper, fit, kind, level, analysis.correlation, analysis.inflation, analysis.seed)
            analysis.backtests[kind] = found
            analysis.stretch[points] = np.maximum(analysis.stretch[points], found.factor(kind, level))
