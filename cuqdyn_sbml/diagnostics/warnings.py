"""The warnings about a run's bands. Each says what it means for this result, and what to do."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.steps import descent_step
from ..methods.analysis import Analysis
from ..methods.conformal import highest_level
from ..methods.delta import normal_multiplier
from . import measures
from .diagnostic import Diagnostic, Severity
from .search import about_search
from .trust import Trust

_R_HAT, _ESS_PER_CHAIN = 1.01, 100  # the paper's rule
_FREEDOM_USED = 0.2  # of an observable's, from which the bootstrap is too narrow
_FEWEST_FREEDOM = 3  # for a noise level
_LEVEL_SLACK = 0.05  # a band that is short of its level by less is only remarked on
_FEW_FAILURES = 0.1  # likewise, for this share of the refits
_HELD_BACK = 0.5  # a bound that keeps the cost up by this much shapes the fit
_WIDENING = 1.05  # Student's t over the normal quantile
_FAR_CORNERS = (
    " With so many loose parameters, though, the data allow far corners that were not all visited, and some bands may "
    "be wider there. Narrow the bounds, or look further with --start DIR --starts 200 and another --seed."
)


def _mended(analysis: Analysis, trust: Trust, variables: list[str], otherwise: Severity) -> tuple[str, Severity]:
    """What to do about variables whose delta-method band is in doubt, and how grave that is."""
    left = [v for v in variables if trust.recommended.get(v) != "profile"]
    if not left:
        return "The recommended profile bands allow for that.", "remark"
    if analysis.exploration.request.profiled:
        remedy = "name them in --states" if analysis.settings.states else "finish them, as `not_converged` says"
        return (
            f"No finished profile band stands in for {listing(left)}, so do not quote those as they are: {remedy}.",
            otherwise,
        )
    return "Run with --methods auto, and quote the profile bands.", otherwise


def _about_delta_bands(analysis: Analysis, trust: Trust) -> Iterator[Diagnostic]:
    fit, profiled = analysis.fit, analysis.exploration.intervals is not None
    names = np.array(fit.objective.problem.parameter_ids)
    if variables := trust.flagged("multiple_branches"):
        remedy, severity = _mended(analysis, trust, variables, "withhold")
        message = f"{trust.rivals} different fits are about equally good, and disagree on {listing(variables, 20)}."
        yield Diagnostic("multiple_branches", f"{message} The FIM band surrounds only one. {remedy}", severity)
    if len(fit.weak_directions):
        variables = trust.flagged("weak_direction")
        remedy, severity = _mended(analysis, trust, variables, "withhold")
        effect = (
            f"The FIM bands of {listing(variables, 20)} depend on that. {remedy}"
            if variables
            else "No band depends much on that."
        )
        involved = listing(names[fit.weak_parameters], 30) or "many parameters"
        message = (
            f"The data confine {len(fit.weak_directions)} combination(s) of {involved} no better than the bounds do."
        )
        further = _FAR_CORNERS * analysis.exploration.corners_left
        yield Diagnostic("weak_direction", f"{message} {effect}{further}", severity)
    if fit.information.condition > measures.ILL_CONDITIONED:
        remedy = (
            "The profile intervals do not need it." if profiled else "Run with --methods auto, for profile intervals."
        )
        message = (
            f"The information matrix has rank {fit.information.rank} of {len(names)}, so some values of "
            "`std` are not the data's."
        )
        yield Diagnostic("ill_conditioned", f"{message} {remedy}", "remark" if profiled else "caution")
    if variables := trust.flagged("nonlinear"):
        remedy, severity = _mended(analysis, trust, variables, "caution")
        message = (
            f"The FIM bands of {listing(variables, 20)} are off by over {measures.NONLINEAR:.0%} of their "
            "half-width, as the model is not linear."
        )
        yield Diagnostic("nonlinear", f"{message} {remedy}", severity)


def _about_bounds(analysis: Analysis) -> Iterator[Diagnostic]:
    """A bound holds the fit back if the data, which do confine that parameter, would take it further."""
    fit, point, space = analysis.fit, analysis.fit.point, analysis.fit.objective.space
    names = np.array(fit.objective.problem.parameter_ids)
    on_bound = fit.at_bound & ((point.x <= space.lower) | (point.x >= space.upper)) & (fit.theta != 0)
    low, high = (np.where(on_bound, sign, edge - point.x) for sign, edge in ((-1.0, space.lower), (1.0, space.upper)))
    d = descent_step(point.gradient, point.hessian, low, high, 1.0).d
    gain = -(point.gradient + point.hessian @ d / 2) @ d
    held = on_bound & ~point.prediction.noise_only & (~fit.weak_parameters | (gain > _HELD_BACK))
    if held.any():
        message = f"A bound holds back the fit of {listing(names[held], 20)}, and the bands with it."
        yield Diagnostic("at_bound", f"{message} Widen it with --estimate ID=LOW:HIGH, unless it is a physical limit.")
    if (near := fit.at_bound & ~held).any():
        message = f"At or near a bound, which the bands take as given: {listing(names[near], 20)}."
        yield Diagnostic("at_bound", message, "remark" if analysis.exploration.intervals else "caution")


def _about_sample_size(analysis: Analysis, trust: Trust) -> Iterator[tuple[str, Severity]]:
    fit, settings, ensemble = analysis.fit, analysis.settings, analysis.ensemble
    problem, groups = fit.objective.problem, fit.information.groups
    spare = len(problem.rows) - fit.information.leverage.sum()
    freedom = groups.freedom.min()
    if groups.leverages[groups.freedom < 1].sum() > groups.leverages.sum() / 2:
        yield (
            f"{len(problem.rows)} measurement(s) are too few for {len(problem.parameters)} unknowns: the curve passes "
            "through them, which leaves nothing to estimate the noise from, so the widths mean nothing. Measure more, "
            "give the noise with --sigma, or hold a parameter with --fix.",
            "withhold",
        )
        return
    if freedom < _FEWEST_FREEDOM:
        yield (
            f"A noise level is estimated with only {freedom:.1f} degrees of freedom, so bands that rest on it may be "
            "far too narrow. Give the noise with --sigma, or pool it.",
            "caution",
        )
    elif spare < 1:
        yield "There are no more measurements than parameters, so nothing checks the model. Measure more.", "caution"
    if ensemble is not None and "conformal" in analysis.bands:
        counts = np.bincount(problem.rows.output, np.isfinite(ensemble.residuals)).astype(int)
        levels = np.array([highest_level(m, settings.conformal_rule) for m in counts])
        if len(short := np.flatnonzero(levels < settings.level - 1e-9)):
            yield (
                f"With as few as {counts.min()} held-out residuals, the band for a new measurement of "
                f"{listing(problem.output_ids[i] for i in short)} has a level of at most {levels.min():.3f}, not "
                f"{settings.level:g}. The bands for the curves do not depend on that. For this one, quote "
                "the lower level, or measure more.",
                "remark" if levels.min() > settings.level - _LEVEL_SLACK else "caution",
            )
        if ensemble.orphans.any():
            yield (
                f"{ensemble.orphans.sum()} measurement(s) are the only data for some parameter, so their folds cannot "
                "predict them and they are left out of the conformal bands.",
                "remark",
            )
    if analysis.resampled is not None:
        used = np.bincount(problem.rows.output, fit.information.leverage) / np.bincount(problem.rows.output)
        if highest_level(len(analysis.resampled.x), "interpolated") < settings.level:
            yield (
                "The bootstrap has too few refits for this level, so its band is too narrow. Raise --bootstrap.",
                "caution",
            )
        if names := [problem.output_ids[i] for i in np.flatnonzero(used > _FREEDOM_USED)]:
            yield (
                f"The fit uses up as much as {used.max():.0%} of the degrees of freedom of {listing(names)}, so the "
                "residuals understate the noise and the bootstrap band is too narrow. Use --methods auto.",
                "caution" if "bootstrap" in trust.recommended.values() else "remark",
            )
    unmended = [v for v in trust.flagged("small_sample") if trust.recommended.get(v, "profile") != "profile"]
    if unmended and (widening := groups.widening(normal_multiplier(settings.level))) > _WIDENING:
        remedy, severity = _mended(analysis, trust, unmended, "caution")
        yield (
            "The noise is estimated from few measurements, which makes the FIM bands about "
            f"{1 - 1 / widening:.0%} too narrow. {remedy}",
            severity,
        )


def _about_refits(analysis: Analysis) -> Iterator[Diagnostic]:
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
        yield Diagnostic("failed_refits", message, "caution" if many else "remark")


def _about_convergence(analysis: Analysis, trust: Trust) -> Iterator[str]:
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
            f"{_mended(analysis, trust, unprobed, 'caution')[0]}"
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
        *(Diagnostic("too_few_points", *found) for found in _about_sample_size(analysis, trust)),
        *(Diagnostic("not_converged", message) for message in _about_convergence(analysis, trust)),
        *about_search(analysis.fit.optima),
        *_about_bounds(analysis),
        *_about_refits(analysis),
        *_about_delta_bands(analysis, trust),
    ]
