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
_FEW_FAILURES = 0.1  # likewise, for this share of the refits


def failed_refits(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    methods, tried = analysis.ensemble.methods if analysis.ensemble else [], analysis.settings.bootstrap
    counts = [
        (methods.count("failed"), len(methods), "leave-one-out refits failed and are left out"),
        (methods.count("unchecked"), len(methods), "leave-one-out refits moved far and were too costly to check"),
        (
            tried - len(analysis.resampled.x) if analysis.resampled else 0,
            tried,
            "bootstrap refits failed and are left out",
        ),
    ]
    if parts := [f"{count} of {total} {what}" for count, total, what in counts if count]:
        many = any(count > _FEW_FAILURES * total for count, total, what in counts if "failed" in what)
        message = f"{'; '.join(parts)}. Bands from those refits may be off. Narrow the bounds, or try --loo global."
        yield Finding(message, "caution" if many else "remark")


def _unfinished(analysis: Analysis, trust: Trust) -> Iterator[str]:
    found, posterior, optima = analysis.exploration, analysis.posterior, analysis.fit.optima
    if not optima.converged and not (found.finished and all(found.finished.values())):
        yield "The best fit was still improving, so the bands may not be centred on it. Go on with --start."
    short = [v for v, finished in found.finished.items() if not finished]
    if found.intervals is not None:
        short += np.array(analysis.fit.objective.problem.parameter_ids)[~found.intervals.finished].tolist()
    if short:
        yield (
            f"The cap on work ended the profiles of {listing(short, 20)}, so those are inner bounds and may be too "
            "narrow. To go on from here, run the same command with --start DIR added, for this result's folder"
            f"{', and a higher --profile-solves' * (analysis.settings.profile_solves is not None)}."
        )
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


def not_converged(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    yield from map(Finding, [*_unfinished(analysis, trust), *too_few_starts(analysis.fit.optima)])
