"""The paper's Bayesian comparison: percentiles of the curves of an ABC-SMC posterior, drawn by interop/pymc.py."""

from ..parallel.clock import clock
from . import colours
from .analysis import Analysis
from .band import Band
from .method import Method
from .percentile import percentile_band


def _band(analysis: Analysis) -> Band | None:
    if analysis.sampler is None:
        return None
    if analysis.posterior is None:
        clock.check()
        analysis.posterior = analysis.sampler(analysis.fit, analysis.settings)
    return percentile_band(analysis.posterior.curves, analysis.settings.level, analysis.whole_curves)


METHOD = Method("abc", "ABC-SMC", colours.RED, _band, preference=4)
