"""Warnings about computations that failed, or that did not get to their end."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..methods.analysis import Analysis
from .delta_bands import mended
from .diagnostic import Finding
from .search import too_few_starts
from .trust import Trust

_R_HAT, _ESS_PER_CHAIN = 1.01, 100  # the paper's rule
_FEW_FAILURES = 0.1  # of the refits: fewer are only remarked on


def failed_refits(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    """More than a remark only where the band to quote rests on those refits."""
    quoted = set(trust.recommended.values()) or {"conformal"}
    methods = analysis.ensemble.methods if analysis.ensemble else []
    if failed := methods.count("failed"):
        matters = failed > _FEW_FAILURES * len(methods) and bool(quoted & {"conformal", "hybridcov"})
        yield Finding(
            f"{failed} of {len(methods)} leave-one-out refits failed and are left out, so the conformal and HybridCov "
            "bands may be off. Narrow the bounds, or try --loo global.",
            "caution" if matters else "remark",
        )
    if unchecked := methods.count("unchecked"):
        yield Finding(
            f"{unchecked} of {len(methods)} leave-one-out refits moved far and were too costly to check, so the "
            "conformal and HybridCov bands may be off. --loo global checks them.",
            "remark",
        )
    tried = analysis.settings.bootstrap
    if analysis.resampled and (failed := tried - len(analysis.resampled.x)):
        yield Finding(
            f"{failed} of {tried} bootstrap refits failed and are left out, so its band may be off. Narrow the bounds.",
            "caution" if failed > _FEW_FAILURES * tried else "remark",
        )


def _unfinished(analysis: Analysis, trust: Trust) -> Iterator[str]:
    found, posterior, optima = analysis.exploration, analysis.posterior, analysis.fit.optima
    if not optima.converged and not (found.finished and all(found.finished.values())):
        yield "The best fit was still improving, so the bands may not be centred on it. Go on with --start."
    short = [v for v, finished in found.finished.items() if not finished]
    if found.intervals is not None:
        short += np.array(analysis.fit.objective.problem.parameter_ids)[~found.intervals.finished].tolist()
    cause = "The cap on work" if analysis.settings.time_limit is None else "The time limit"
    if short:
        yield f"{cause} ended the profiles of {listing(short, 20)}, so those may be off, and are most often too narrow."
    if analysis.left_out:
        yield f"The time limit left no room for {listing(analysis.left_out)}."
    if short or analysis.left_out:
        higher = "" if analysis.settings.profile_solves is None else ", and a higher --profile-solves"
        yield f"To go on from here, run the same command with --start DIR added, for this result's folder{higher}."
    if lost := [v for v in found.request.variables if v not in found.finished]:
        yield (
            f"The solver fails near the best fit, so there is no profile band for {listing(lost, 20)}. Narrow the "
            "bounds of the fastest rates, or try the other --simulator."
        )
    if unprobed := [v for v in trust.flagged("unprobed") if v not in found.finished]:
        yield (
            f"It was too costly to check the FIM bands of {listing(unprobed, 20)} against the likelihood. "
            f"{mended(analysis, trust, unprobed, 'caution')[0]}"
        )
    if found.unsolved and analysis.fit.objective.problem.predicts:
        yield (
            f"At {found.unsolved} parameter vector(s) that fit the data, the predictions cannot be simulated and may "
            "grow without bound. The bands leave those out, and so are too narrow. Give an earlier --until."
        )
    if posterior:
        r_hat, ess = np.nanmax(posterior.r_hat), np.nanmin(posterior.ess)
        if not (r_hat <= _R_HAT and ess >= _ESS_PER_CHAIN * posterior.chains):
            yield (
                f"ABC-SMC did not converge (R-hat {r_hat:.3f}, bulk ESS {ess:.0f}; the rule is at most {_R_HAT} and at "
                f"least {_ESS_PER_CHAIN * posterior.chains}). Do not quote its bands; raise --abc-draws."
            )


def unfinished_band(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    if differing := analysis.exploration.differing:
        shares = listing(
            (f"{name} ({differing[name]:.0%})" for name in sorted(differing, key=differing.__getitem__)), 20
        )
        yield Finding(
            "Many fits are about equally good, so we looked for them twice, independently. One of the two looks found "
            f"only part of the range of {shares}. You get all that both found, but it may still be too narrow, and so "
            "may the other bands. To look further, run the same command with --start DIR added, for this result's "
            "folder; or narrow the bounds of the parameters that the data leave open."
        )


def not_converged(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    yield from map(Finding, [*_unfinished(analysis, trust), *too_few_starts(analysis.fit.optima)])
