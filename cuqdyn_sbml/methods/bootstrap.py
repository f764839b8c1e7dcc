"""The parametric bootstrap: percentiles of the curves refitted to new noise (the paper's Algorithm 6)."""

from ..estimation.resampling import bootstrap
from . import colours
from .analysis import Analysis
from .band import Band
from .method import Method
from .percentile import percentile_band


def _band(analysis: Analysis) -> Band | None:
    fit, settings = analysis.fit, analysis.settings
    if analysis.resampled is None:
        analysis.resampled = bootstrap(
            analysis.mapper, fit.data, fit.point, replicates=settings.bootstrap, seed=analysis.seed, density=fit.density
        )
    found = analysis.resampled
    return percentile_band(found.curves, settings.level, analysis.whole_curves) if len(found.x) > 1 else None


METHOD = Method("bootstrap", "bootstrap", colours.PINK, _band, preference=3)
