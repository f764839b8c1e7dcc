"""The delta method with the inverse of the Fisher information (the paper's Algorithm 4)."""

from . import colours
from .analysis import Analysis
from .band import Band
from .delta import delta_band
from .method import Method


def _band(analysis: Analysis) -> Band:
    fit = analysis.fit
    return delta_band(fit.values, fit.deviation, analysis.multipliers(fit.information.root))


METHOD = Method("fim", "FIM", colours.BLUE, _band, automatic=True, preference=1)
