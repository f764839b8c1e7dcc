"""Times that count from another origin than the model's, as calendar years do."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...errors import InputError, listing
from ...problem.formulas import TIME
from ...problem.model import Model
from ...problem.problem import Experiment, Problem
from . import units
from .assumptions import Doubt
from .cells import fold, without_unit
from .conditions import Group, grouped
from .readings import Reading
from .timeline import SERIALS

_YEARS = 1500, 2200  # what a table of records or of projections may hold
_PACKED_DATES = 19e6, 21e6  # as in 20240331
_MANY_SPANS = 10  # from the start to the first sample. One day's samples after a week of treatment are fewer.
_SPANS_OF_YEARS = 3  # likewise, for times that may be years: five centuries of records are more
_FEWEST_TIMES = 3  # to speak of a span
_DECIMALS = 10  # of a difference of two times, which has their rounding errors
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
        f"those hold at {first:g}, add --start-time {first - start:.15g}"
    )
    timed = _reads_the_clock(problem.model)
    if like_years and not timed and (calendar or (units.seconds_in(stated) == year and not confirmed)):
        raise InputError(
            f"{name}, column '{label}': these are calendar years: {cause}. If the model should run for all the years "
            "before, add --start-time 0."
        )
    if confirmed or len(times) < _FEWEST_TIMES:
        return
    spans = (first - start) / (last - first)
    if (like_years and spans > _SPANS_OF_YEARS) or (spans > _MANY_SPANS and not timed):
        guess = " They may be calendar years." if like_years else ""
        if (SERIALS[0] < first and last < SERIALS[1]) or _PACKED_DATES[0] < first <= last < _PACKED_DATES[1]:
            guess = " If they stand for dates, do not: head the column 'date'."
        yield (
            "late_start",
            f"In {name}, {cause}.{guess} If the model should run for so long before the first sample, confirm it "
            "with --start-time 0.",
        )


def _is_dose(r: Reading) -> bool:
    return r.record is not None and r.record.drive.kind == "dose"


def _earliest(group: Group) -> float:
    """A sheet that holds for all experiments, as a logger's does, says nothing of when one began."""
    sheets, is_alone = {r.table.sheet for r in group.readings}, not group.readings[0].conditions
    own = [r for r in group.records if r.conditions or r.table.sheet in sheets or (is_alone and _is_dose(r))]
    return min(r.time for r in (*group.readings, *own))


def from_own_start(group: Group) -> Group:
    start = _earliest(group)
    readings, records = (
        [r._replace(time=round(r.time - start, _DECIMALS)) for r in own] for own in (group.readings, group.records)
    )
    return group._replace(readings=readings, records=records)


def about_first_dates(groups: Sequence[Group], experiments: Sequence[Experiment], name: str) -> Iterator[Doubt]:
    """Batches that were begun on different days do not share a start. A subject that waits for its dose may."""
    late = [
        g.id
        for g, e in zip(groups, experiments, strict=True)
        if not any(map(_is_dose, g.records)) and _earliest(g) > e.start
    ]
    if late:
        yield (
            "late_start",
            f"In {name}, the first row of {listing(late)} is later than the table's earliest, where every experiment "
            "is taken to start. If each starts at its own first row, add --start-time each. If all start together, "
            "say when, with --start-time.",
        )


def check_clock(groups: Sequence[Group]) -> None:
    """A time of day that goes back may be of the next day, or of a replicate."""
    for group in groups:
        for own in grouped([*group.readings, *group.records], lambda r: (id(r.table), r.column)).values():
            for r in (b for a, b in pairwise(own) if b.time < a.time):
                raise InputError(
                    f"{r.table.place(r.line)}: the clock goes back here. If this is the next day, add a column 'date'. "
                    "If it is another experiment, add --condition COLUMN. If neither, sort the rows by time."
                )
