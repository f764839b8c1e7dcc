"""How large a parameter is likely to be, for when its bounds do not say."""

import math

from .problem import Parameter

SENSIBLE_RANGE = 3e12  # upper over lower bound: a wider range only says that the value is not known
_PLAIN = 1e3  # bounds around zero that are larger than this say no more


def magnitude(p: Parameter) -> float:
    """A positive size: the nominal value's, or else one that suits the bounds, as near to 1 as they allow."""
    inside = min(max(p.nominal, p.lower), p.upper)
    if math.isfinite(p.nominal) and inside and abs(inside) <= abs(p.nominal):  # one below its bounds says nothing
        return abs(inside)
    least, most = sorted((abs(p.lower), abs(p.upper)))
    if p.lower < 0 < p.upper:
        return most if most <= _PLAIN else 1.0
    if most <= SENSIBLE_RANGE * least:
        return math.sqrt(least) * math.sqrt(most)
    return min(max(1.0, 10 * least), most / 10)


def typical_value(p: Parameter) -> float:
    """The nominal value; where there is none, a value well inside the bounds."""
    if not math.isnan(p.nominal):
        return p.nominal
    if p.lower < 0 < p.upper:
        return (max(p.lower, -magnitude(p)) + min(p.upper, magnitude(p))) / 2
    return magnitude(p) if p.lower >= 0 else -magnitude(p)
