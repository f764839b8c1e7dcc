"""Where a new measurement will fall, given the curve's own uncertainty and the noise."""

import numpy as np

from ..problem.problem import Floats
from .points import PointNoise


@np.errstate(all="ignore")  # a curve may be at 0 on a log scale
def new_measurement(noise: PointNoise, curve: Floats, levels: Floats, factors: Floats, level: float) -> Floats:
    """[lower or upper, point], from a curve's [lower edge, centre or upper edge, point]. All is on the noise's scale.

    The two are combined side by side (Zou and Donner's method of variance estimates recovery): with the centre c, the
    curve's edge e and the noise's quantile q, the edge is c +- sqrt((e - c)^2 + q^2). `factors` stretch q.
    """
    lower, centre, upper = curve
    below, above = (
        factors * (noise.quantiles(share, centre, levels) - centre) for share in (0.5 - level / 2, 0.5 + level / 2)
    )
    return np.array([centre - np.hypot(centre - lower, below), centre + np.hypot(upper - centre, above)])
