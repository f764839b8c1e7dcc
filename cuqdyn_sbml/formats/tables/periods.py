"""Over which period each cell of an --increments column was gained.

An empty cell can be a gain that is missing, which ends a period. Or its row can be there for another reason, such as a
sample of another column, and end none. Evenly spaced times tell the two apart.
"""

from collections.abc import Sequence

import numpy as np

from ...problem.problem import Floats
from .assumptions import Doubt
from .conditions import grouped
from .readings import Reading

_LONG = 2.0  # times the next period: a first one that long more likely shows that the records began late
_MOSTLY = 0.5  # in doubt, a column with values at more of the times than this has gaps, and no times of its own


def _is_even(times: Floats) -> bool:
    steps = np.diff(times)
    return len(steps) > 1 and bool(np.allclose(steps, steps[0]))


def _borders(course: Sequence[Reading], start: float) -> tuple[Floats, Reading | None]:
    """The times at which the periods of one replicate begin and end; and an empty cell, if that took a guess."""
    filled = np.union1d([r.time for r in course if r.gap != "empty"], start)
    empty = [r for r in course if r.gap == "empty" and start < r.time < filled[-1] and r.time not in filled]
    every = np.union1d(filled, [r.time for r in empty])
    if not empty or _is_even(every) != _is_even(filled):
        return (every if _is_even(every) else filled), None
    has_gaps = len(filled) - 1 > _MOSTLY * (len(every) - 1)
    return (every if has_gaps else filled), empty[0]


def period_starts(
    cells: Sequence[Reading], start: float, *, start_is_sure: bool
) -> tuple[dict[int, float], list[Doubt]]:
    """For one column in one experiment: by the id() of each cell, the time from which it was gained."""
    starts, doubts = dict[int, float](), []
    for course in grouped(cells, lambda r: r.block).values():
        borders, guessed = _borders(course, start)
        starts |= {id(r): float(borders[max(int(np.searchsorted(borders, r.time)) - 1, 0)]) for r in course}
        first, lengths = min(course, key=lambda r: r.time), np.diff(borders)
        if len(lengths) > 2 and lengths[0] >= _LONG * lengths[1] and not first.gap and not start_is_sure:
            message = (
                f"{first.table.place(first.line, first.column.label)}: this gain is taken from the start at {start:g}, "
                f"which is {lengths[0] / lengths[1]:.3g} times as long as the next. If it was as long, add a row "
                f"with NA at time {borders[1] - lengths[1]:g}. If not, confirm it with --initial-state model."
            )
            doubts = [("unclear_period", message)]
        if guessed is not None:
            reading = "a gain that is missing" if guessed.time in borders else "part of the next gain"
            message = (
                f"{guessed.table.place(guessed.line, guessed.column.label)}: the cell is empty, which was read as "
                f"{reading}. If a gain is missing, write NA. If the next gain covers this time too, take the row out, "
                "or give the table one row for each value, with a column 'variable'."
            )
            doubts = [("unclear_period", message)]
    return starts, doubts
