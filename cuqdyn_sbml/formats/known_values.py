"""Values that only repeat what the model knows, such as the 0 that is written down for the time of the dose.

Their residual is 0 whatever the parameters are. Where the noise grows with the value, a known 0 has a noise level of
its own, and the likelihood rises without end as that goes to 0. So such values are left out there.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError, listing
from ..problem.formulas import names_in
from ..problem.problem import Flags, Floats, Problem
from ..problem.schedule import at_start, zero_until

_SAME = 1e-12  # relative: an initial concentration may be an amount over a volume


def _known(problem: Problem, output: int) -> Floats:
    """By row: the value that the model gives this observable at any parameters; NaN where that is not known."""
    rows, formula = problem.rows, problem.observables[output].formula
    known = np.full(len(rows), np.nan)
    if problem.observables[output].is_gain:  # over no time, nothing is gained
        over_no_time = np.array([problem.settings[code].observable == (0.0, 1.0) for code in rows.setting], dtype=bool)
        known[over_no_time & (rows.output == output)] = 0.0
        return known
    for e in np.unique(rows.experiment[rows.output == output]):
        experiment, own = problem.experiments[e], (rows.output == output) & (rows.experiment == e)
        if experiment.periods[0].start < experiment.start:
            continue
        initial = at_start(problem, experiment, formula)
        if initial.is_number and initial.is_real:
            known[own & (rows.time == experiment.start)] = float(initial)
        if initial.is_zero:
            known[own & (rows.time <= zero_until(problem, experiment, formula))] = 0.0
    return known


def _require_positive(problem: Problem, rows: Flags, known: Floats, word: str) -> None:
    """Noise that is a share of the value is no noise at all where that is 0."""
    wrong = np.flatnonzero(rows & ((problem.measured <= 0) | (known == 0)))
    if not len(wrong):
        return
    row = wrong[0]
    value, name = problem.measured[row], problem.output_ids[problem.rows.output[row]]
    found = f"--sigma {word}: '{name}' is {value:g} at time {problem.rows.time[row]:g}"
    if value == 0:
        raise InputError(
            f"{found}, where such noise cannot be. If that means 'too little to detect', write the detection "
            "limit in its place, as in <0.1. If it was not measured, leave the cell empty."
        )
    where = ", and the model is exactly 0 there" if known[row] == 0 else ""
    raise InputError(f"{found}{where}, which such noise cannot give. Use --sigma combined, or remove that value.")


def _without_rows(problem: Problem, gone: Flags) -> Problem:
    """An experiment that has nothing left goes too."""
    rows, cells = problem.rows[~gone], list(problem.cells)
    valued = [i for i, row in enumerate(cells) if row["measurement"]]
    dropped = {valued[row] for row in np.flatnonzero(gone)} if cells else set()
    kept = np.union1d(rows.experiment, problem.asked.experiment)
    censoring = None if problem.censoring is None else problem.censoring[:, ~gone]
    return replace(
        problem,
        experiments=tuple(problem.experiments[e] for e in kept),
        rows=replace(rows, experiment=np.searchsorted(kept, rows.experiment)),
        asked=replace(problem.asked, experiment=np.searchsorted(kept, problem.asked.experiment)),
        measured=problem.measured[~gone],
        censoring=None if censoring is None or np.isnan(censoring).all() else censoring,
        blocks=None if problem.blocks is None else problem.blocks[~gone],
        cells=tuple(row for i, row in enumerate(cells) if i not in dropped),
    )


def _repeats(problem: Problem, output: int, known: Floats, word: str) -> Flags:
    o = problem.observables[output]
    censored = np.zeros(len(known), dtype=bool) if problem.censoring is None else ~np.isnan(problem.censoring[0])
    same = np.isclose(problem.measured, known, rtol=_SAME, atol=0.0) & ~censored
    if not (names_in([o.noise]) - names_in([o.formula])).intersection(problem.parameter_ids):
        same &= (known == 0) & (word != "combined")  # under known noise they do no harm, unless that is 0
    if word != "combined" and problem.censoring is not None:  # without noise, 0 is certain to lie below a limit
        same |= (known == 0) & (problem.censoring[0] == -math.inf) & (problem.measured > 0)
    return np.asarray(same)


def without_known_values(problem: Problem, growing: Mapping[int, str]) -> Problem:
    """`growing` holds the word of --sigma for each observable whose noise grows with its value."""
    gone = np.zeros(len(problem.rows), dtype=bool)
    for output, word in growing.items():
        own, known = problem.rows.output == output, _known(problem, output)
        gone |= _repeats(problem, output, known, word)
        if own.any() and gone[own].all():
            raise InputError(
                f"--sigma {word}: every value of '{problem.output_ids[output]}' only repeats what the model knows, so "
                "none shows its noise. Take that variable out of the table."
            )
        if word != "combined":
            _require_positive(problem, own & ~gone, known, word)
        elif count := np.count_nonzero(own & ~gone & (problem.measured == 0)):
            note = (
                f"{count} value(s) of {problem.output_ids[output]} are exactly 0, and count as measured. If they mean "
                "'too little to detect', they make the noise too small: write the detection limit, as in <0.1."
            )
            problem = replace(problem, notes=(*problem.notes, note))
    if not gone.any():
        return problem
    changed, rows = _without_rows(problem, gone), problem.rows[gone]
    places = dict.fromkeys(
        f"{problem.output_ids[output]} at time {time:g}" for output, time in zip(rows.output, rows.time, strict=True)
    )
    note = (
        f"Left out {len(rows)} value(s) that only repeat what the model knows, and so are no measurements of the "
        f"noise: {listing(places)}."
    )
    left = {experiment.id for experiment in changed.experiments}
    if emptied := [experiment.id for experiment in problem.experiments if experiment.id not in left]:
        note += f" Nothing else was measured in {listing(emptied)}, which is left out too."
    return replace(changed, notes=(*problem.notes, note))
