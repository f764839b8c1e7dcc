"""Does the model fit? Each sign of trouble is put down to one cause."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..errors import listing
from ..estimation.linear import LinearFit
from ..estimation.objective import Objective
from ..estimation.tasks import Seed, Stream, generator
from ..formats.options import with_estimates
from ..simulators.integrator import Accuracy
from .diagnostic import Diagnostic
from .residuals import STREAKS, Residuals, Test

# Below these sizes, a misfit is certain only in a large data set, and the bands are not far off.
_SLIGHT_CORRELATION, _SLIGHT_SCATTER, _SLIGHT_REPLICATES = 0.4, 1.4, 2.0
_LARGE = 100  # measurements
_EXACT = 1e-5  # of the values: smaller residuals are the solver's, as when data were simulated without noise


class Adequacy(NamedTuple):
    warnings: list[Diagnostic]
    summary: dict[str, Any]


def _poor_fit(streaks: Test, scatter: Test, replicates: Test, count: int) -> Iterator[Diagnostic]:
    signs = [f"run in streaks above and below the curve (p = {streaks.p:.1g})"] * streaks.fails
    signs += [f"are {scatter.size:.3g} times the stated noise"] * scatter.fails
    signs += [f"are {replicates.size:.3g} times what the replicates' scatter explains"] * replicates.fails
    sizes = [streaks.size / _SLIGHT_CORRELATION, scatter.size / _SLIGHT_SCATTER, replicates.size / _SLIGHT_REPLICATES]
    slight = count >= _LARGE and all(
        size < 1 for size, test in zip(sizes, (streaks, scatter, replicates), strict=True) if test.fails
    )
    if signs:
        yield Diagnostic(
            "poor_fit",
            f"The model does not {'quite ' * slight}fit: the residuals {' and '.join(signs)}. The bands assume "
            "that it does, and may miss"
            f"{' by far' * (not slight)}. Check the equations, the initial values, the bounds and the noise. "
            "Data in other units than the "
            "model's, such as a blot, need --map 'COLUMN=scale*STATE' --estimate scale=LOW:HIGH.",
            "caution" if slight else "withhold",
        )


def _about_rows(residuals: Residuals, outliers: list[int]) -> Iterator[Diagnostic]:
    problem = residuals.problem
    rows, several = problem.rows, len(set(problem.rows.experiment)) > 1
    if uneven := residuals.uneven():
        yield Diagnostic(
            "uneven_noise",
            f"The noise of {listing(problem.output_ids[i] for i in uneven)} grows with the value, but one level is "
            "assumed, so the bands are too narrow where it is high. Use --sigma proportional, combined or lognormal.",
        )
    if named := [i for i in outliers if rows.output[i] not in uneven]:
        places = (
            f"{problem.output_ids[rows.output[i]]} = {problem.measured[i]:g} at time {rows.time[i]:g}"
            + f" in {problem.experiments[rows.experiment[i]].id}" * several
            for i in named
        )
        yield Diagnostic(
            "outlier",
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
    warnings = [] if exact else [*_poor_fit(streaks, tests["scatter"], tests["replicates"], len(rest))]
    if mixed.fails:
        message = (
            f"The table's time courses are read as replicates, but differ by {mixed.size:.2g} times their noise. If "
            "they are different experiments, say what differs: add a column for it, and --condition COLUMN=ID."
        )
        warnings = [Diagnostic("mixed_experiments", message, "withhold")]
    outcome = "poor" if warnings else "unknown" if all(np.isnan(test.p) for test in tests.values()) else "good"
    if not warnings and not exact:
        warnings += _about_rows(residuals, outliers)
    return Adequacy(
        warnings,
        {"outcome": outcome, "freedom": residuals.freedom, "p": {name: test.p for name, test in tests.items()}},
    )


def held_wrongly(fit: LinearFit) -> Iterator[Diagnostic]:
    """Rao's score test, in its F form, of each rate parameter that is held only because --estimate named others."""
    problem = fit.objective.problem
    if not problem.unnamed:
        return
    freed = Objective(with_estimates(problem.base or problem, dict.fromkeys(problem.unnamed)), fit.objective.backend)
    count = len(fit.theta)
    point = freed.at(freed.space.scaled(np.append(fit.theta, freed.problem.nominal[count:])), fit.data, Accuracy.REFIT)
    if point is None:
        return

    def left(columns: list[int]) -> tuple[float, int]:
        weights, _, rank, _ = np.linalg.lstsq(point.jacobian[:, columns], point.residuals, rcond=1e-8)
        return float(np.sum((point.residuals - point.jacobian[:, columns] @ weights) ** 2)), int(rank)

    before, found = left([*range(count)])[0], []
    for i, name in enumerate(problem.unnamed):
        after, rank = left([*range(count), count + i])
        freedom = len(point.residuals) - rank
        variance = max(after / max(freedom, 1), 1e-300 if fit.objective.noise.estimated.any() else 1.0)
        found += [name] * bool(
            freedom > 0 and fdtrc(1, freedom, (before - after) / variance) < STREAKS / len(problem.unnamed)
        )
    if found:
        yield Diagnostic(
            "held_fixed",
            f"The data disagree with the model's value of {listing(found)}, which was held, as --estimate fits only "
            f"what it names. Add --estimate {found[0]}; or --fix {found[0]}, if you know that value.",
            "withhold",
        )
