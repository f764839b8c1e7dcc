"""Whether there are enough measurements for what is claimed."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.pooling import spreads_at
from ..methods.analysis import Analysis
from ..methods.conformal import highest_level
from ..methods.delta import normal_multiplier
from .delta_bands import mended
from .diagnostic import Finding
from .trust import Trust

_FREEDOM_USED = 0.2  # of an observable's, from which the bootstrap is too narrow
_FEWEST_FREEDOM = 3  # for a noise level
_WIDENING = 1.05  # Student's t over the normal quantile


def too_few_points(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    fit, settings, ensemble = analysis.fit, analysis.settings, analysis.ensemble
    problem, groups = fit.objective.problem, fit.information.groups
    freedom = groups.freedom.min()
    if groups.leverages[groups.freedom < 1].sum() > groups.leverages.sum() / 2:
        yield Finding(
            f"{len(problem.rows)} measurement(s) are too few for {len(problem.parameters)} unknowns: the curve passes "
            "through them, which leaves nothing to estimate the noise from, so the widths mean nothing. Measure more, "
            "give the noise with --sigma, or hold a parameter with --fix.",
            "withhold",
        )
        return
    spreads = spreads_at(fit.objective, fit.point) if problem.pooled else []
    for name in (varied.id for varied, spread in zip(problem.pooled, spreads, strict=True) if spread.is_unseen):
        yield Finding(
            f"The data say nothing of how {name} differs between subjects, which takes at least two whose samples "
            f"depend on it. So the typical and the new subject's bands mean nothing. Take out --vary {name}, or "
            "measure more subjects.",
            "withhold",
        )
    if freedom < _FEWEST_FREEDOM:
        outputs = np.unique(problem.rows.output[groups.freedom[groups.of_row] < _FEWEST_FREEDOM])
        scarce = [problem.output_ids[i] for i in outputs]
        yield Finding(
            f"The noise of {listing(scarce)} is estimated with only {freedom:.1f} degrees of freedom, so bands that "
            f"rest on it may be far too narrow. Give its level with --sigma {scarce[0]}=VALUE, or measure more.",
            "caution",
        )
    if ensemble is not None and "conformal" in analysis.bands:
        counts = np.bincount(problem.rows.output, np.isfinite(ensemble.residuals)).astype(int)
        levels = np.array([highest_level(m, settings.conformal_rule) for m in counts])
        if len(short := np.flatnonzero(levels < settings.level - 1e-9)):
            yield Finding(
                f"With as few as {counts.min()} held-out residuals, the band for a new measurement of "
                f"{listing(problem.output_ids[i] for i in short)} has a level of at most {levels.min():.3f}, not "
                f"{settings.level:g}. The bands for the curves do not depend on that. For this one, quote "
                "the lower level, or measure more.",
                "remark" if trust.recommended else "caution",
            )
        if ensemble.orphans.any():
            yield Finding(
                f"{ensemble.orphans.sum()} measurement(s) are the only data for some parameter, so their folds cannot "
                "predict them and they are left out of the conformal bands.",
                "remark",
            )
    if analysis.resampled is not None:
        used = np.bincount(problem.rows.output, fit.information.leverage) / np.bincount(problem.rows.output)
        if highest_level(len(analysis.resampled.x), "interpolated") < settings.level:
            yield Finding(
                "The bootstrap has too few refits for this level, so its band is too narrow. Raise --bootstrap.",
                "caution",
            )
        if names := [problem.output_ids[i] for i in np.flatnonzero(used > _FREEDOM_USED)]:
            yield Finding(
                f"The fit uses up as much as {used.max():.0%} of the degrees of freedom of {listing(names)}, so the "
                "residuals understate the noise and the bootstrap band is too narrow. Use --methods auto.",
                "caution" if "bootstrap" in trust.recommended.values() else "remark",
            )
    unmended = [v for v in trust.flagged("small_sample") if trust.recommended.get(v, "profile") != "profile"]
    if unmended and (widening := groups.widening(normal_multiplier(settings.level))) > _WIDENING:
        remedy, severity = mended(analysis, trust, unmended, "caution")
        yield Finding(
            "The noise is estimated from few measurements, which makes the FIM bands about "
            f"{1 - 1 / widening:.0%} too narrow. {remedy}",
            severity,
        )
