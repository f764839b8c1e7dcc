"""Does the model fit? Each sign of trouble is put down to one cause."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import listing
from ..estimation.linear import LinearFit
from ..estimation.tasks import Seed, Stream, generator
from .diagnostic import Finding
from .residuals import Residuals, Test

# Below these sizes, a misfit is certain only in a large data set, and the bands are not far off.
_SLIGHT_CORRELATION, _SLIGHT_SCATTER, _SLIGHT_REPLICATES = 0.4, 1.4, 2.0
_LARGE = 100  # measurements
_EXACT = 1e-5  # of the values: smaller residuals are the solver's, as when data were simulated without noise


class Adequacy(NamedTuple):
    """The tests that count, once each sign of trouble has been put down to one cause."""

    residuals: Residuals
    misfits: tuple[Test, Test, Test]
    mixed: Test
    uneven: list[int]
    outliers: list[int]
    summary: dict[str, Any]


def poor_fit(adequacy: Adequacy) -> Iterator[Finding]:
    (streaks, scatter, replicates), count = adequacy.misfits, len(adequacy.residuals.r)
    signs = [f"run in streaks above and below the curve (p = {streaks.p:.1g})"] * streaks.fails
    signs += [f"are {scatter.size:.3g} times the stated noise"] * scatter.fails
    signs += [f"are {replicates.size:.3g} times what the replicates' scatter explains"] * replicates.fails
    sizes = [streaks.size / _SLIGHT_CORRELATION, scatter.size / _SLIGHT_SCATTER, replicates.size / _SLIGHT_REPLICATES]
    slight = count >= _LARGE and all(
        size < 1 for size, test in zip(sizes, (streaks, scatter, replicates), strict=True) if test.fails
    )
    if signs:
        yield Finding(
            f"The model does not {'quite ' * slight}fit: the residuals {' and '.join(signs)}. The bands assume "
            "that it does, and may miss"
            f"{' by far' * (not slight)}. Check the equations, the initial values, the bounds and the noise. "
            "Data in other units than the "
            "model's, such as a blot, need --map 'COLUMN=scale*STATE' --estimate scale=LOW:HIGH.",
            "caution" if slight else "withhold",
        )


def mixed_experiments(adequacy: Adequacy) -> Iterator[Finding]:
    if adequacy.mixed.fails:
        yield Finding(
            f"The table's time courses are read as replicates, but differ by {adequacy.mixed.size:.2g} times their "
            "noise. If they are different experiments, say what differs: add a column for it, and "
            "--condition COLUMN=ID."
        )


def uneven_noise(adequacy: Adequacy) -> Iterator[Finding]:
    problem = adequacy.residuals.problem
    if uneven := adequacy.uneven:
        yield Finding(
            f"The noise of {listing(problem.output_ids[i] for i in uneven)} grows with the value, but one level is "
            "assumed, so the bands are too narrow where it is high. Use --sigma proportional, combined or lognormal.",
        )


def outlier(adequacy: Adequacy) -> Iterator[Finding]:
    problem = adequacy.residuals.problem
    rows, several = problem.rows, len(set(problem.rows.experiment)) > 1
    if named := [i for i in adequacy.outliers if rows.output[i] not in adequacy.uneven]:
        places = (
            f"{problem.output_ids[rows.output[i]]} = {problem.measured[i]:g} at time {rows.time[i]:g}"
            + f" in {problem.experiments[rows.experiment[i]].id}" * several
            for i in named
        )
        yield Finding(
            f"Far from what the other data predict: {listing(places)}. That pulls the fit and widens the bands. Check "
            "it against your records, and leave the cell empty if it is a slip.",
        )


def assess_fit(fit: LinearFit, seed: Seed) -> Adequacy:
    residuals = Residuals(fit)
    exact = bool((np.abs(residuals.r * residuals.sigma) <= _EXACT * np.abs(residuals.fitted).max()).all())
    mixed, streaks = residuals.mixed(), residuals.streaks(generator(seed, Stream.ADEQUACY))
    if residuals.known.all() and np.mean(residuals.r**2) < 0.1:  # a pattern far below the known noise harms no band
        streaks = streaks._replace(fails=False)
    outliers, rest = ([], residuals.r) if streaks.fails else residuals.outliers()
    tests = {"streaks": streaks, "scatter": residuals.scatter(rest), "replicates": residuals.replicates(rest)}
    misfits = (Test(), Test(), Test()) if exact or mixed.fails else (streaks, tests["scatter"], tests["replicates"])
    poor = mixed.fails or any(test.fails for test in misfits)
    outcome = "poor" if poor else "unknown" if all(np.isnan(test.p) for test in tests.values()) else "good"
    summary = {"outcome": outcome, "freedom": residuals.freedom, "p": {name: test.p for name, test in tests.items()}}
    if poor or exact:
        return Adequacy(residuals, misfits, mixed, [], [], summary)
    return Adequacy(residuals, misfits, mixed, residuals.uneven(), outliers, summary)
