"""What a lab can measure, and what it wants to know: points of the grid."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, choices, listing
from ..estimation.grid import PLANNING, Grid
from ..estimation.linear import LinearFit
from ..formats.input_options import read_times
from ..problem.problem import TYPICAL, Flags, Floats, Ints, Points, Problem

_MOST_POINTS = 300  # of one target
_MOST_TIMES = 600  # that can be offered, as many as there are early ones at most
_MOVED = 0.05  # of a curve's swing after a dose. A sample that is taken sooner is one at the time of the dose.


class Precision(NamedTuple):
    """A noise level, `absolute` plus `relative` times the value. NaN stands for the one that was fitted."""

    absolute: float = math.nan
    relative: float = 0.0


class Candidates(NamedTuple):
    points: Ints  # of the planning grid
    absolute: Floats
    relative: Floats
    notes: list[str]


def _precision(text: object, place: str) -> Precision:
    if text is None:
        return Precision()
    word = str(text).strip()
    try:
        value = float(word.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{place}: '{word}' is not a noise level. Give a positive number, or a share such as 10%.")
    return Precision(0.0, value / 100) if word.endswith("%") else Precision(value)


def read_measurable(problem: Problem, measure: Mapping[str, object] | Iterable[str] | None) -> dict[str, Precision]:
    if not isinstance(measure, Mapping):
        words = [measure] if isinstance(measure, str) else measure or ()
        pairs = (text.partition("=") for text in words)
        measure = {name.strip(): sigma if given else None for name, given, sigma in pairs}
    numbers = {d.id for d in problem.derived if d.is_number}
    curves = [name for name in dict.fromkeys(problem.output_ids) if name not in numbers]
    measure = {name if name in curves else problem.model.ids_by_name.get(name, name): v for name, v in measure.items()}
    for name in measure.keys() - curves:
        raise InputError(f"--measure {name}: that is no state, observable or derived curve. {choices(name, curves)}")
    found = {name: _precision(sigma, f"--measure {name}") for name, sigma in measure.items()}
    return found or {problem.observables[i].id: Precision() for i in np.unique(problem.rows.output)}


def read_targets(problem: Problem, target: str | Iterable[str] | None) -> list[str]:
    words = [target] if isinstance(target, str) else target or ()
    names = list(dict.fromkeys(name.strip() for word in words for name in str(word).split(",")))
    known = list(dict.fromkeys([*problem.output_ids, *problem.parameter_ids]))
    names = [name if name in known else problem.model.ids_by_name.get(name, name) for name in names]
    if not names:
        raise InputError(f"--target: name what you want to know better. {choices('', known)}")
    for name in {f"spread_{varied.id}" for varied in problem.pooled}.intersection(names).difference(known):
        raise InputError(f"--target {name}: a design ranks samples, and a spread needs more subjects. Name another.")
    for name in (name for name in names if name not in known):
        raise InputError(
            f"--target {name}: that is no variable, estimated parameter or derived name. {choices(name, known)}"
        )
    return names


def with_offered(problem: Problem, times: str | float | Iterable[float] | None) -> Problem:
    """With the only times that can be measured."""
    if times is None:
        return problem
    try:
        given = read_times(times, _MOST_TIMES) if isinstance(times, str) else np.ravel(np.array(times, dtype=float))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        given = []
    offered = np.unique([float(f"{time:.13g}") for time in given])
    first, last = min(e.start for e in problem.experiments), max(e.known_until for e in problem.experiments)
    if not 0 < len(offered) <= _MOST_TIMES or not np.isfinite(offered).all() or offered[0] < first:
        raise InputError(f"--times: give 1 to {_MOST_TIMES} finite numbers, none before the start at {first:g}.")
    if offered[-1] > last:
        raise InputError(
            f"--times: the input ends at time {last:g}. Give earlier times, or its course in a --scenario."
        )
    return replace(problem, offered=tuple(offered.tolist()))


def target_places(fit: LinearFit, values: Floats, targets: Sequence[str]) -> list[Ints]:
    """By target: its places among the parameters and then the points of the planning grid, which has these values.

    An id that is both a state and its estimated initial value stands for the state.
    """
    grid, ids = fit.objective.grid(PLANNING)[0], fit.objective.problem.parameter_ids
    found = [
        len(ids) + grid.indices(n, values) if n in fit.variables else np.flatnonzero(np.array(ids) == n)
        for n in targets
    ]
    return [own[:: 1 + len(own) // _MOST_POINTS] for own in found]


def _worth_sampling(grid: Grid, values: Floats) -> Flags:
    """By point: all that have a value, but for early ones at which the curve has yet to move."""
    worth = np.isfinite(values)
    for points, rest in grid.early:
        moved = np.nan_to_num(np.abs(values[np.append(points, rest)] - values[points[0]]), posinf=0.0)
        worth[points] &= np.maximum.accumulate(moved[: len(points)]) > _MOVED * moved.max()
    return worth


def _can_be_sampled(problem: Problem, points: Points) -> Flags:
    """Nobody can measure the typical subject."""
    is_real = [problem.stands_for(e) != TYPICAL for e in range(len(problem.experiments))]
    found = np.array(is_real)[points.experiment]
    return np.asarray(found & np.isin(points.time, problem.offered) if problem.offered else found)


def find_candidates(fit: LinearFit, values: Floats, measurable: Mapping[str, Precision]) -> Candidates:
    """A state whose noise nobody has stated gets that of the data, as a share of each curve's peak."""
    objective, notes = fit.objective, []
    grid, problem, prediction = objective.grid(PLANNING)[0], objective.problem, fit.point.prediction
    sigma, measured = fit.point.units, prediction.value[: objective.size]
    peaks = np.array(
        [np.abs(measured[problem.rows.output == i]).max(initial=0.0) for i in range(len(problem.observables))]
    )
    bases = objective.noise.bases
    share = float(np.median(np.where(bases > 0, sigma * bases, sigma / peaks[problem.rows.output])))
    parts, worth = [], _worth_sampling(grid, values) & _can_be_sampled(problem, grid.points)
    for name, precision in measurable.items():
        output = problem.output_ids.index(name)  # the observable, if a state has the same id
        points = np.flatnonzero((grid.points.output == output) & worth)
        points = points[np.lexsort((grid.points.time[points], grid.points.experiment[points]))]
        if output >= len(problem.observables) and math.isnan(precision.absolute):
            precision = Precision(share * float(np.nanmax(np.abs(values[grid.points.output == output]), initial=0.0)))
            notes.append(
                f"{name} is taken to be measurable with a noise of {precision.absolute:.3g}, which is {share:.1%} of "
                f"its peak, as in the data. State yours with --measure {name}=SIGMA."
            )
        parts.append((points, np.full(len(points), precision.absolute), np.full(len(points), precision.relative)))
    points, absolute, relative = map(np.concatenate, zip(*parts, strict=True))
    if not len(points):
        raise InputError(
            f"--measure: {listing(measurable)} has no value at any time that can be chosen. Check --times."
        )
    return Candidates(points, absolute, relative, notes)
