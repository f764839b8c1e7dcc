"""Times that count from another origin than the model's, as calendar years do."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...problem.formulas import TIME
from ...problem.model import Model
from ...problem.problem import Problem
from . import units
from .assumptions import Doubt
from .cells import fold, without_unit

_YEARS = 1500, 2200  # what a table of records or of projections may hold
_MANY_SPANS = 10  # from the start to the first sample. One day's samples after a week of treatment are fewer.
_SPANS_OF_YEARS = 3  # likewise, for times that may be years: five centuries of records are more
_FEWEST_TIMES = 3  # to speak of a span
_CALENDAR = ("year", "yr", "calendaryear", "jahr", "ann\u00e9e", "a\u00f1o", "anno", "ano", "jaar", "\u00e5r")


def _reads_the_clock(model: Model) -> bool:
    """Whether something happens at stated times, so that the model's own origin is meant."""
    formulas = [*model.rates.values(), *(switch.root for switch in model.dynamics.switches)]
    return any(e.has(TIME) for e in formulas)


def about_origin(problem: Problem, name: str, label: str, unit: str, factor: float, confirmed: bool) -> Iterator[Doubt]:
    """`label` heads the times, which the table gives in `unit`. `factor` has turned them into the model's."""
    start = max(experiment.start for experiment in problem.experiments) / factor
    times = np.unique(problem.rows.time[np.isfinite(problem.rows.time)]) / factor
    if not len(times):
        return
    first, last, year = float(times[0]), float(times[-1]), units.seconds_in("year")
    stated = unit or problem.model.time_unit
    calendar = fold(without_unit(label)) in _CALENDAR
    like_years = start < _YEARS[0] <= first and last <= _YEARS[1] and (calendar or not units.seconds_in(stated) < year)
    cause = (
        f"the times run from {first:g} to {last:g}, but the model starts at {start:g}, with its initial values. If "
        f"those hold at {first:g}, subtract {first - start:g} from every time"
    )
    timed = _reads_the_clock(problem.model)
    if like_years and not timed and (calendar or (units.seconds_in(stated) == year and not confirmed)):
        raise InputError(
            f"{name}, column '{label}': these are calendar years: {cause}. If the model should run for all the years "
            "before, head the column 'time' and add --initial-state model."
        )
    if confirmed or len(times) < _FEWEST_TIMES:
        return
    spans = (first - start) / (last - first)
    if (like_years and spans > _SPANS_OF_YEARS) or (spans > _MANY_SPANS and not timed):
        guess = " They may be calendar years." if like_years else ""
        yield (
            "late_start",
            f"In {name}, {cause}.{guess} If the model should run for so long before the first sample, confirm it "
            "with --initial-state model.",
        )
