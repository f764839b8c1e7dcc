"""What set each edge of the recommended intervals and bands, in words: the data, a bound, or the end of the span."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints
from ..region.closure import BY_DATA, UNTRIED
from ..simulators.integrator import SolveFailed
from .analysis import Analysis
from .intervals import recommended_intervals

DATA, SPAN, BOUND_OF = "data", "end of span", "bound of "
UNTESTED = ""  # a band that is not a profile band does not know of the bounds


class Edges(NamedTuple):
    """Each is [lower or upper, ...], and holds DATA, SPAN, UNTESTED, or BOUND_OF and a parameter's id."""

    parameters: Floats
    curves: Floats  # by curve of the grid


def confined(set_by: Floats) -> Floats:
    """The sides on which the data close an interval."""
    below, above = set_by == DATA
    words = np.array(["neither", "below", "above", "both"])[1 * below + 2 * above]
    return np.where((set_by == UNTESTED).all(axis=0), UNTESTED, words)


def _in_words(closers: Ints, ids: list[str]) -> list[str]:
    words = {BY_DATA: DATA, UNTRIED: UNTESTED} | {i: BOUND_OF + name for i, name in enumerate(ids)}
    return [words[i] for i in closers.tolist()]


def _cut_by_span(analysis: Analysis, points: Ints) -> Floats:
    """[lower or upper, point]: whether a longer span would take a derived number further out on that side.

    That is so if the span cuts it short at any vector that the data allow, as nothing says how far it would go then.
    """
    fit, found = analysis.fit, analysis.exploration
    simulator, asked = fit.objective.simulator, fit.grid.points[points]
    cut = np.zeros((2, len(points)), dtype=bool)
    for x in [fit.point.x, *found.extremes]:
        try:
            direction = simulator.functionals.cut_by_end(simulator, asked, fit.objective.space.natural(x))
        except SolveFailed:
            continue
        cut |= [direction < 0, direction > 0]
    return cut


def edges_set_by(analysis: Analysis) -> Edges:
    fit, closers = analysis.fit, analysis.exploration.closers
    ids, curves = fit.objective.problem.parameter_ids, fit.grid.curves
    by_curve = np.array([_in_words(side, ids) for side in closers], dtype=object)
    if numbers := [i for i, curve in enumerate(curves) if curve.kind == "number"]:
        cut = _cut_by_span(analysis, np.array([curves[i].span.start for i in numbers]))
        by_curve[:, numbers] = np.where(cut, SPAN, by_curve[:, numbers])
    by_parameter = [_in_words(side, ids) for side in recommended_intervals(analysis).closers]
    return Edges(np.array(by_parameter), by_curve.astype(str))
