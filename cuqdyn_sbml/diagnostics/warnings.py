"""The warnings of a run. Each says what it means for this result, and what to do."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.adequacy import misfit
from ..methods.analysis import Analysis
from ..methods.conformal import highest_level
from . import measures
from .diagnostic import Diagnostic
from .trust import Trust

_R_HAT, _ESS_PER_CHAIN = 1.01, 100  # the paper's rule
_FREEDOM_USED = 0.2
_FEWEST_STARTS = 8


def _remedy(analysis: Analysis, trust: Trust, variables: list[str]) -> str:
    left = [v for v in variables if trust.recommended.get(v) != "profile"]
    if not left:
        return "Quote the profile bands, which are the recommended ones."
    if analysis.exploration.finished:
        remedy = "name them in --states" if analysis.settings.states else "finish them, as `not_converged` says"
        return f"No finished profile band stands in for {listing(left)}, so do not quote those as they are: {remedy}."
    return "Run with --methods auto, and quote the profile bands."


def _about_delta_bands(analysis: Analysis, trust: Trust) -> Iterator[Diagnostic]:
    fit = analysis.fit
    names = np.array(fit.objective.problem.parameter_ids)
    if variables := trust.flagged("multiple_branches"):
        yield Diagnostic(
            "multiple_branches",
            f"{trust.rivals} distinct optima fit about equally well and disagree on {listing(variables, 20)}; "
            f"the FIM, HybridCov and bootstrap bands surround only one. {_remedy(analysis, trust, variables)}",
        )
    if len(fit.weak_directions):
        variables = trust.flagged("weak_direction")
        effect = (
            f"That sets the FIM and HybridCov widths of {listing(variables, 20)}. {_remedy(analysis, trust, variables)}"
            if variables
            else "No band depends much on that, but do not quote those parameters' standard deviations."
        )
        involved = listing(names[fit.weak_parameters], 30) or "many parameters"
        yield Diagnostic(
            "weak_direction",
            f"The data confine {len(fit.weak_directions)} direction(s) no better than the bounds or the ridge do, "
            f"involving {involved}. {effect}",
        )
    if fit.information.condition > measures.ILL_CONDITIONED:
        yield Diagnostic(
            "ill_conditioned",
            f"The information matrix has rank {fit.information.rank} of {len(names)}, so some standard deviations "
            "come from the regularisation and not from the data. Fix the parameters of the weak directions, or "
            "measure more.",
        )
    if variables := trust.flagged("nonlinear"):
        yield Diagnostic(
            "nonlinear",
            f"Within the uncertainty, the model is not linear in its parameters for {listing(variables, 20)}: the "
            f"FIM band's edge is off by more than {measures.NONLINEAR:.0%} of its half-width. "
            f"{_remedy(analysis, trust, variables)}",
        )
    if (near := fit.at_bound).any():
        yield Diagnostic(
            "at_bound",
            f"At or near a bound: {listing(names[near], 20)}. The fit and the profile bands depend on that bound, and "
            "the FIM ignores it. Widen it, unless it is a physical limit.",
        )


def _about_sample_size(analysis: Analysis, trust: Trust) -> Iterator[str]:
    fit, settings, ensemble = analysis.fit, analysis.settings, analysis.ensemble
    problem = fit.objective.problem
    if ensemble is not None and "conformal" in analysis.bands:
        counts = np.bincount(problem.rows.output, np.isfinite(ensemble.residuals)).astype(int)
        short = counts[[highest_level(m, settings.conformal_rule) < settings.level - 1e-9 for m in counts]]
        if len(short):
            names = [o.id for o, m in zip(problem.observables, counts, strict=False) if m in short]
            yield (
                f"With as few as {short.min()} held-out residuals, the conformal bands of {listing(names)} support a "
                f"level of at most {highest_level(short.min(), settings.conformal_rule):.3f}, not {settings.level:g}. "
                "Quote them at that level, or measure at more times."
            )
        if ensemble.orphans.any():
            yield (
                f"{ensemble.orphans.sum()} measurement(s) are the only data for some parameter, so their folds cannot "
                "predict them and they are left out of the conformal bands. Measure those at more times."
            )
    if analysis.resampled is not None:
        used = np.bincount(problem.rows.output, fit.information.leverage) / np.bincount(problem.rows.output)
        if highest_level(len(analysis.resampled.x), "interpolated") < settings.level:
            yield "The bootstrap has too few refits for this level, so its band is too narrow. Raise --bootstrap."
        if names := [o.id for o, share in zip(problem.observables, used, strict=False) if share > _FREEDOM_USED]:
            yield (
                f"The fit uses up as much as {used.max():.0%} of the degrees of freedom of {listing(names)}, so the "
                "residuals understate the noise and the bootstrap band is too narrow. Use --methods auto."
            )
    if (freedom := fit.information.groups.freedom.min()) < 3:
        yield (
            f"A noise level is estimated with only {freedom:.1f} degrees of freedom, so bands that rest on it may be "
            "far too narrow. Give the noise with --sigma, or pool it."
        )
    unmended = [v for v in trust.flagged("small_sample") if trust.recommended.get(v, "profile") != "profile"]
    widening = fit.information.groups.widening(1.96)
    if unmended and widening > 1.05:
        yield (
            f"The noise is estimated from few measurements, which makes the FIM and HybridCov bands about "
            f"{1 - 1 / widening:.0%} too narrow. {_remedy(analysis, trust, unmended)}"
        )


def _about_fit(analysis: Analysis) -> Iterator[Diagnostic]:
    found = misfit(analysis.fit.objective, analysis.fit.point)
    if found:
        signs = [f"are {found.scatter:.3g} times the stated noise"] * bool(found.scatter)
        signs += [f"run in streaks (lag-one correlation {found.correlation:.2f})"] * bool(found.correlation)
        yield Diagnostic(
            "poor_fit",
            f"The residuals {' and '.join(signs)}. Trajectory bands assume a right model with independent noise, so "
            "they are too narrow. Check the model, the noise and the bounds, and try more --starts.",
        )
    methods = analysis.ensemble.methods if analysis.ensemble else []
    lost = analysis.settings.bootstrap - len(analysis.resampled.x) if analysis.resampled else 0
    counts = {
        f"of {len(methods)} leave-one-out refits failed and are left out": methods.count("failed"),
        f"of {len(methods)} leave-one-out refits moved far and were too costly to check": methods.count("unchecked"),
        f"of {analysis.settings.bootstrap} bootstrap refits failed and are left out": lost,
    }
    if parts := [f"{count} {what}" for what, count in counts.items() if count]:
        yield Diagnostic(
            "failed_refits",
            f"{'; '.join(parts)}. Bands from those refits may be off. Narrow the bounds, or try --loo global.",
        )


def _about_convergence(analysis: Analysis, trust: Trust) -> Iterator[str]:
    found, posterior, optima = analysis.exploration, analysis.posterior, analysis.fit.optima
    if not optima.converged and not (found.finished and all(found.finished.values())):
        yield "The best fit was still improving, so the bands may not be centred on it. Go on with --start."
    if optima.cut_short and np.sum(optima.start_costs < optima.costs[0] + 0.5) < 3:
        yield (
            f"The search reached its limit after {len(optima.start_costs)} start(s), of which few found the best fit. "
            "A better optimum, or an equal one with other hidden states, may exist. Raise --max-time or --starts."
        )
    elif len(optima.start_costs) < _FEWEST_STARTS:
        yield (
            f"The fit comes from {len(optima.start_costs)} start(s), too few to find other optima. One that fits as "
            "well may have other hidden states, which these bands leave out. Add --starts 20 to look."
        )
    short = [v for v, finished in found.finished.items() if not finished]
    if found.intervals is not None:
        short += np.array(analysis.fit.objective.problem.parameter_ids)[~found.intervals.finished].tolist()
    if short:
        yield (
            f"The cap on work ended the profiles of {listing(short, 20)}, so those are inner bounds and may be too "
            "narrow. To go on from here, run the same command with --start DIR added, for this result's folder"
            f"{', and a higher --profile-solves' * (analysis.settings.profile_solves is not None)}."
        )
    if unprobed := [v for v in trust.flagged("unprobed") if v not in found.finished]:
        yield (
            f"It was too costly to check the FIM bands of {listing(unprobed, 20)} against the likelihood. "
            f"{_remedy(analysis, trust, unprobed)}"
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


def warnings_for(analysis: Analysis, trust: Trust) -> list[Diagnostic]:
    return [
        *_about_fit(analysis),
        *_about_delta_bands(analysis, trust),
        *(Diagnostic("too_few_points", message) for message in _about_sample_size(analysis, trust)),
        *(Diagnostic("not_converged", message) for message in _about_convergence(analysis, trust)),
    ]
