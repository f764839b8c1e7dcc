"""What set each edge of the recommended intervals and bands, in words: the data, a bound, or the end of the span."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.linear import LinearFit
from ..problem.problem import Flags, Floats, Ints
from ..region.closure import BY_DATA, UNTRIED
from ..simulators.integrator import SolveFailed
from .analysis import Analysis
from .intervals import recommended_intervals

DATA, SPAN, BOUND_OF = "data", "end of span", "bound of "
_CHANGED, _DIGITS = 0.08, 1e-4  # of its standard deviation, which is 2% of a width, and of its value: less is no change
UNTESTED = ""  # a band that is not a profile band does not know of the bounds


class EdgeCauses(NamedTuple):
    """Each is [lower or upper, ...], and holds DATA, SPAN, UNTESTED, or BOUND_OF and a parameter's id."""

    parameters: Floats
    curves: Floats  # by curve of the grid
    unreached: list[int]  # the curves that are numbers which wait for a level that the best fit does not get to


def confined(set_by: Floats) -> Floats:
    """The sides on which the data close an interval."""
    below, above = set_by == DATA
    words = np.select([below & above, below, above], ["both", "below", "above"], "neither")
    return np.where((set_by == UNTESTED).all(axis=0), UNTESTED, words)


def _in_words(closers: Ints, ids: list[str]) -> list[str]:
    words = {BY_DATA: DATA, UNTRIED: UNTESTED} | {i: BOUND_OF + name for i, name in enumerate(ids)}
    return [words[i] for i in closers.tolist()]


def _cut_by_span(fit: LinearFit, points: Ints, vectors: Floats) -> Flags:
    """[lower or upper, point]: whether the span cuts a derived number short at any of these vectors.

    Nothing then says how far a longer span would take it on that side.
    """
    simulator, asked = fit.objective.simulator, fit.grid.points[points]
    cut = np.zeros((2, len(points)), dtype=bool)
    for x in vectors:
        with contextlib.suppress(SolveFailed):
            cut |= simulator.functionals.cut_by_end(simulator, asked, fit.objective.space.natural(x))
    return cut


def _changed_by_more_time(fit: LinearFit, points: Ints) -> Flags:
    """[lower or upper, point]: whether a peak, its time or a duration is another over twice the span, at the fit."""
    problem, simulator, asked = fit.objective.problem, fit.objective.simulator, fit.grid.points[points]
    start, values = min(experiment.start for experiment in problem.experiments), fit.values[points]
    looked_at = np.array([not simulator.functionals.reads_an_area(output) for output in asked.output.tolist()])
    change = np.zeros(len(points))
    if looked_at.any():
        longer = replace(problem, until=start + 2 * (asked.time.max() - start))
        with contextlib.suppress(SolveFailed):
            change = simulator.functionals.over_span_of(longer, simulator, asked, fit.theta, values) - values
    least = _CHANGED * fit.deviation[points] + _DIGITS * np.abs(values)
    return np.asarray(looked_at & np.array([change < -least, change > least]))


def edges_set_by(analysis: Analysis) -> EdgeCauses:
    fit, closers = analysis.fit, analysis.exploration.closers
    ids, curves = fit.objective.problem.parameter_ids, fit.grid.curves
    by_curve = np.array([_in_words(side, ids) for side in closers], dtype=object)
    unreached: list[int] = []
    if numbers := [i for i, curve in enumerate(curves) if curve.kind == "number"]:
        points, by_bound = np.array([curves[i].span.start for i in numbers]), closers[:, numbers] >= 0
        waits = np.isin([curves[i].variable for i in numbers], [d.id for d in fit.objective.problem.derived if d.waits])
        cut = _cut_by_span(fit, points, fit.point.x[None])
        unreached = np.array(numbers)[waits & cut.any(axis=0)].tolist()
        cut |= _changed_by_more_time(fit, points)
        cut |= _cut_by_span(fit, points, analysis.exploration.extremes) & (waits | ~by_bound)
        by_curve[:, numbers] = np.where(cut, SPAN, by_curve[:, numbers])
    by_parameter = [_in_words(side, ids) for side in recommended_intervals(analysis).closers]
    return EdgeCauses(np.array(by_parameter), by_curve.astype(str), unreached)
