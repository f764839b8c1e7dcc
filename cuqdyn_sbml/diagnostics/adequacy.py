"""Does the model fit? The tests of the residuals are judged together, and each sign of trouble gets one cause.

Each kind of test is made for every observable by itself, so that one which misfits is not lost among the others, and
for all together, so that a small misfit of many adds up. One level is shared out among the tests that could be made.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..estimation.linear import LinearFit
from ..problem.problem import Ints
from .residuals import Residuals, Test

_LEVEL = 0.01  # of all the tests together
_MIXED_LEVEL, _MIXED_SIZE = 0.001, 1.5**0.5  # of the test of whether blocks differ, which is apart from those
_EXACT = 1e-5  # of the values: smaller residuals are the solver's, as when data were simulated without noise
_HARMLESS = 0.1  # of the known variance: a pattern in residuals as small as this harms no band


class Sign(NamedTuple):
    """A way in which a model can be seen to misfit."""

    name: str
    weight: float  # in the sharing of the level: most goes to streaks, which show most misfits
    least: float  # a smaller effect is not worth a warning, however certain it is
    slight: float  # a smaller one is certain only in a large data set, and the bands are not far off
    of_shape: bool = True  # whether it can see a curve of the wrong shape, without which a fit counts as untested


STREAKS = Sign("streaks", 6, 0.25, 0.4)  # along time
CONDITION = Sign("condition", 6, 0.25, 0.4)  # streaks along a condition
MEAN = Sign("mean", 2, 0.3, 0.5, of_shape=False)
SCALE = Sign("scale", 2, 0.3, 0.5, of_shape=False)
SCATTER = Sign("scatter", 1, 1.2**0.5, 1.4)
LACK_OF_FIT = Sign("replicates", 3, 1.5**0.5, 2.0)
_ALL_SIGNS = (STREAKS, CONDITION, MEAN, SCALE, SCATTER, LACK_OF_FIT)


class Outcome(NamedTuple):
    sign: Sign
    output: int | None  # the observable; None for all together
    test: Test


class Adequacy(NamedTuple):
    fit: LinearFit
    residuals: Residuals
    tests: list[Outcome]  # all that could be made
    misfits: list[Outcome]  # those that fail, the surest first
    mixed: Test | None  # if blocks that are read as replicates differ
    uneven: list[int]  # observables
    outliers: list[int]  # rows
    accepted: bool  # whether the user accepts the model as an approximation

    @property
    def tested(self) -> bool:
        return any(outcome.sign.of_shape for outcome in self.tests)

    @property
    def summary(self) -> dict[str, Any]:
        """Each p allows for the number of tests of its kind."""
        by_sign = {sign.name: [o.test.p for o in self.tests if o.sign is sign] for sign in _ALL_SIGNS}
        outcome = "good" if self.tested else "unknown"
        if self.misfits or self.mixed:
            outcome = "poor"
        return {
            "outcome": outcome,
            "freedom": self.residuals.freedom(),
            "p": {name: min(len(p) * min(p), 1.0) if p else np.nan for name, p in by_sign.items()},
        }


def _groups(residuals: Residuals) -> list[tuple[int | None, Ints]]:
    """Each observable, and then all together, with their outputs."""
    outputs = np.unique(residuals.problem.rows.output)
    groups: list[tuple[int | None, Ints]] = [(int(output), outputs[[i]]) for i, output in enumerate(outputs)]
    return [*groups, (None, outputs)] if len(groups) > 1 else groups


def _streak_tests(residuals: Residuals) -> Iterator[Outcome]:
    samples = residuals.samples
    by_condition = np.vstack([np.empty((0, 2), dtype=int), *samples.along_conditions().values()])
    for sign, pairs in ((STREAKS, samples.along_time()), (CONDITION, np.unique(np.sort(by_condition), axis=0))):
        for output, outputs in _groups(residuals):
            yield Outcome(sign, output, residuals.streaks(pairs[np.isin(samples.output[pairs[:, 0]], outputs)]))


def _other_tests(residuals: Residuals) -> Iterator[Outcome]:
    for output, outputs in _groups(residuals):
        rows = np.isin(residuals.problem.rows.output, outputs)
        yield Outcome(SCATTER, output, residuals.scatter(rows))
        yield Outcome(LACK_OF_FIT, output, residuals.replicates(rows))
        if output is not None:
            logarithmic = residuals.problem.observables[output].scale != "lin"
            yield Outcome(MEAN, output, residuals.shift(rows.astype(float)))
            if (rows & residuals.counted & ~residuals.exact & ~residuals.known).any():
                yield Outcome(SCALE, output, residuals.factor_by_likelihood(rows))
            elif not logarithmic:  # where a factor is a shift of the mean
                yield Outcome(SCALE, output, residuals.shift(rows * residuals.fitted / residuals.sigma))


def _made(outcomes: Iterator[Outcome]) -> list[Outcome]:
    return [outcome for outcome in outcomes if not np.isnan(outcome.test.p)]


def _failing(residuals: Residuals, tests: list[Outcome]) -> list[Outcome]:
    """Bonferroni's rule. Within a kind of test, the one of all observables together gets half the level."""
    total, failing = sum(sign.weight for sign in {outcome.sign for outcome in tests}), []
    for sign, output, test in tests:
        same_kind = [o.output for o in tests if o.sign is sign]
        single = len([own for own in same_kind if own is not None])
        share = 1.0 if output is None else 1 / single
        if single and None in same_kind:
            share /= 2
        rows = slice(None) if output is None else residuals.problem.rows.output == output
        harmless = residuals.known[rows].all() and np.mean(residuals.r[rows] ** 2) < _HARMLESS
        if test.p < _LEVEL * share * sign.weight / total and test.size > sign.least and not harmless:
            failing.append(Outcome(sign, output, test))
    return sorted(failing, key=lambda outcome: outcome.test.p)


def assess_fit(fit: LinearFit, accepted: bool = False) -> Adequacy:
    """An outlier does not count against the model, unless the residuals run in streaks as well."""
    residuals = Residuals(fit)
    streaks = _made(_streak_tests(residuals))
    tests = [*streaks, *_made(_other_tests(residuals))]
    if (np.abs(residuals.r * residuals.sigma) <= _EXACT * np.abs(residuals.fitted).max()).all():
        return Adequacy(fit, residuals, tests, [], None, [], [], accepted)
    if (mixed := residuals.mixed()).p < _MIXED_LEVEL and mixed.size > _MIXED_SIZE:
        return Adequacy(fit, residuals, tests, [], mixed, [], [], accepted)
    misfits, rest = _failing(residuals, tests), copy.copy(residuals)
    outliers = [] if any(outcome in streaks for outcome in misfits) else rest.take_outliers()
    if outliers:
        tests = [*streaks, *_made(_other_tests(rest))]
        misfits = _failing(rest, tests)
    if misfits:
        return Adequacy(fit, residuals, tests, misfits, None, [], [], accepted)
    uneven = residuals.uneven()
    outliers = [row for row in outliers if residuals.problem.rows.output[row] not in uneven]
    return Adequacy(fit, residuals, tests, [], None, uneven, outliers, accepted)
