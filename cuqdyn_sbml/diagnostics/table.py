"""The one table of warnings. Every command gathers what it knows as `Evidence`, and reads its warnings from here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from ..estimation.linear import LinearFit
from ..estimation.search import Optima
from ..methods.analysis import Analysis
from ..problem.problem import Problem
from . import (
    allowances,
    bounds,
    convergence,
    delta_bands,
    held,
    misfit,
    no_value,
    oscillation,
    running_totals,
    sample_size,
    search,
    second_solve,
    studies,
)
from .adequacy import Adequacy, assess_fit
from .diagnostic import WORST_FIRST, Diagnostic, Finding, Severity
from .second_solve import SecondSolve
from .studies import Study
from .trust import Trust

_Subject = TypeVar("_Subject")
_WarningTest: TypeAlias = Callable[[_Subject], Iterable[Finding]] | None


@dataclass(frozen=True)
class Evidence:
    """What a command has found out. A test is made only if its subject is there."""

    problem: Problem | None = None  # as it was read from the user's files
    second_solve: SecondSolve | None = None
    optima: Optima | None = None
    fit: LinearFit | None = None
    adequacy: Adequacy | None = None
    bands: tuple[Analysis, Trust] | None = None
    study: Study | None = None

    @classmethod
    def of(cls, analysis: Analysis, trust: Trust) -> "Evidence":
        """All that an analysis says by itself, which is all that a replicate of a calibration has."""
        fit = analysis.fit
        return cls(
            optima=fit.optima,
            fit=fit,
            adequacy=assess_fit(fit, analysis.settings.residuals == "correlated"),
            bands=(analysis, trust),
        )

    @classmethod
    def of_run(cls, analysis: Analysis, trust: Trust) -> "Evidence":
        fit = analysis.fit
        return replace(cls.of(analysis, trust), problem=fit.objective.problem, second_solve=SecondSolve.of(fit))


@dataclass(frozen=True)
class WarningKind:
    """A code, the severities that it can have with the worst first, and its tests, by the evidence that each needs.

    A warning about the reading of a file is tested there, and reaches the table through `Problem.doubts`.
    """

    code: str
    severities: tuple[Severity, ...]
    second_solve: _WarningTest[SecondSolve] = None
    optima: _WarningTest[Optima] = None
    fit: _WarningTest[LinearFit] = None
    adequacy: _WarningTest[Adequacy] = None
    bands: Callable[[Analysis, Trust], Iterable[Finding]] | None = None
    study: _WarningTest[Study] = None
    asks_for_data: bool = False  # it says that the data leave something open, which is what a design is to mend

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.problem is not None:
            yield from (Finding(message) for code, message in evidence.problem.doubts if code == self.code)
        if self.bands and evidence.bands:
            yield from self.bands(*evidence.bands)
        for name in ("second_solve", "optima", "fit", "adequacy", "study"):
            test: _WarningTest[Any] = getattr(self, name)
            if test and (subject := getattr(evidence, name)) is not None:
                yield from test(subject)


# Within a severity they are listed in this order, so that causes come before their effects.
WARNINGS = (
    WarningKind("simulator_mismatch", ("withhold",), second_solve=second_solve.simulator_mismatch),
    WarningKind("dose_records", ("withhold",)),
    WarningKind("measured_input", ("withhold",)),
    WarningKind("late_start", ("caution",)),
    WarningKind("units", ("caution",)),
    WarningKind("start_moved", ("caution",)),
    WarningKind("unclear_period", ("caution",)),
    WarningKind("mixed_experiments", ("withhold",), adequacy=misfit.mixed_experiments),
    WarningKind("running_total", ("caution",), bands=running_totals.running_total),
    WarningKind(
        "fast_oscillation", ("withhold", "caution"), fit=oscillation.fast_oscillation, bands=oscillation.fast_branch
    ),
    WarningKind("held_fixed", ("withhold", "caution"), bands=held.held_fixed),
    WarningKind("poor_fit", ("withhold", "caution"), adequacy=misfit.poor_fit),
    WarningKind("unchecked_fit", ("caution",), adequacy=misfit.unchecked_fit),
    WarningKind("failed_backtest", ("caution",), bands=allowances.failed_backtest),
    WarningKind("correlated_noise", ("caution", "remark"), bands=allowances.correlated_noise),
    WarningKind("uneven_noise", ("caution",), adequacy=misfit.uneven_noise),
    WarningKind("outlier", ("caution",), adequacy=misfit.outlier),
    WarningKind("too_few_points", WORST_FIRST, bands=sample_size.too_few_points, asks_for_data=True),
    WarningKind(
        "not_converged",
        ("caution",),
        optima=search.not_confirmed,
        bands=convergence.not_converged,
        study=studies.unfinished_replicates,
    ),
    WarningKind("unfinished_band", ("caution",), bands=convergence.unfinished_band),
    WarningKind("no_value", ("caution",), fit=no_value.no_value),
    WarningKind("at_bound", ("caution", "remark"), bands=bounds.at_bound, asks_for_data=True),
    WarningKind(
        "failed_refits", ("caution", "remark"), bands=convergence.failed_refits, study=studies.failed_replicates
    ),
    WarningKind("only_combined", ("remark",), bands=bounds.only_combined, asks_for_data=True),
    WarningKind("open_edge", ("remark",), bands=bounds.open_edge, asks_for_data=True),
    WarningKind("multiple_branches", WORST_FIRST, bands=delta_bands.multiple_branches, asks_for_data=True),
    WarningKind("weak_direction", ("withhold", "remark"), bands=delta_bands.weak_direction, asks_for_data=True),
    WarningKind("ill_conditioned", ("caution", "remark"), bands=delta_bands.ill_conditioned, asks_for_data=True),
    WarningKind("nonlinear", ("caution", "remark"), bands=delta_bands.nonlinear, asks_for_data=True),
    WarningKind("erratic_error_bars", ("caution",)),
    WarningKind("dropped_values", ("caution",)),
)


def warnings_from(evidence: Evidence, *, for_design: bool = False) -> list[Diagnostic]:
    """One for each code that fires, worst first."""
    warnings = []
    for kind in WARNINGS:
        if for_design and kind.asks_for_data:
            continue
        found = [(finding.severity or kind.severities[0], finding.message) for finding in kind.findings(evidence)]
        found.sort(key=lambda pair: kind.severities.index(pair[0]))
        if found:
            warnings.append(Diagnostic(kind.code, " ".join(dict.fromkeys(text for _, text in found)), found[0][0]))
    return sorted(warnings, key=lambda warning: WORST_FIRST.index(warning.severity))
