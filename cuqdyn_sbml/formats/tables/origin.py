"""Times that count from another origin than the model's, as calendar years do."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median_high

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
from .timeline import SERIALS, Timeline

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


def _waits_unusually(group: Group, start: float) -> bool:
    """Whether the first sample comes later after the start than one sample commonly does after another."""
    times = sorted({r.time for r in group.readings})
    steps = [later - time for time, later in pairwise(times)]
    return not steps or round(_earliest(group) - start - median_high(steps), _DECIMALS) > 0


def about_first_dates(
    groups: Sequence[Group], experiments: Sequence[Experiment], name: str, origin: str
) -> Iterator[Doubt]:
    """Batches that were begun on different days do not share a start. A subject that waits for its dose may.

    If all begin together, the earlier row is a logger's, which may have been switched on at the start or before it.
    """
    late = [
        (g, e.start)
        for g, e in zip(groups, experiments, strict=True)
        if not any(map(_is_dose, g.records)) and _earliest(g) > e.start
    ]
    if late and len(set(map(_earliest, groups))) > 1:
        yield (
            "late_start",
            f"In {name}, the first row of {listing(g.id for g, _ in late)} is later than the table's earliest, where "
            "every experiment is taken to start. If each starts at its own first row, add --start-time each. If all "
            "start together, say when, with --start-time.",
        )
    elif any(_waits_unusually(group, start) for group, start in late):
        yield (
            "late_start",
            f"In {name}, the model starts with its initial values at the earliest row, {origin}, which is long before "
            f"the first sample. If that is right, confirm it with --start-time '{origin}'. If not, give the time at "
            "which those values hold.",
        )


def _steps_back(rows: Sequence[Reading]) -> Iterator[Reading]:
    """Within a column; or from the doses to the samples, if those all stand below them and yet come before them."""
    for own in grouped(rows, lambda r: r.column).values():
        yield from (b for a, b in pairwise(own) if b.time < a.time)
    doses, samples = [r for r in rows if _is_dose(r)], [r for r in rows if r.record is None]
    if doses and all(r.line > doses[-1].line and r.time < doses[0].time for r in samples):
        yield from samples[:1]


def check_clock(groups: Sequence[Group], timeline: Timeline) -> None:
    """A time of day that goes back may be of the next day, or of a replicate. So may one whose date is left empty."""

    def day_of(r: Reading) -> tuple[object, ...]:
        """What the rows share among which the clock must run forwards."""
        if timeline.kind != "date":
            return (r.table.sheet,)
        named_replicate = r.block[1] if isinstance(r.block[1], str) else ""
        return r.table.sheet, timeline.dated_at.get((r.table.sheet, r.line), r.line), named_replicate

    days = [rows for group in groups for rows in grouped([*group.readings, *group.records], day_of).values()]
    if back := [r for rows in days for r in _steps_back(rows)]:
        r = min(back, key=lambda r: r.line)
        remedy = "write its date in this row" if (r.table.sheet, r.line) in timeline.dated_at else "add a column 'date'"
        raise InputError(
            f"{r.table.place(r.line)}: the clock goes back here. If this is the next day, {remedy}. "
            "If it is another experiment, add --condition COLUMN. If neither, sort the rows by time."
        )
