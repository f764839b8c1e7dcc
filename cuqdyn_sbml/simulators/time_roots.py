"""When a function of time alone first leaves an interval, however briefly.

Interval arithmetic encloses the function over a stretch of time. A stretch whose enclosure is inside is passed over;
one on which the function is monotone is handed to Brent's method; any other is halved.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
from mpmath import iv

from ..problem.formulas import TIME, Expr
from ..problem.problem import Floats
from .functions import as_code, derivative
from .integrator import SolveFailed

_RESOLUTION = 1e-13  # of the time: shorter stretches are not halved
_MOST_STRETCHES = 5000


def _rising(function: Callable[[float], float]) -> Callable[[Any], Any]:
    return lambda x: iv.mpf([function(float(iv.mpf(x).a)), function(float(iv.mpf(x).b))])


_ENCLOSURES = {name: getattr(iv, name) for name in ("exp", "log", "sin", "cos", "sqrt")}
_ENCLOSURES |= {name: _rising(getattr(math, name)) for name in ("tanh", "atan", "asinh")}


def can_enclose(root: Expr) -> bool:
    calls = root.atoms(sp.Function, sp.Min, sp.Max)
    return all(isinstance(call, sp.Piecewise) or call.func.__name__ in _ENCLOSURES for call in calls)


class TimeRoot:
    def __init__(self, root: Expr, position: Mapping[Expr, int]) -> None:
        others = sorted(root.free_symbols - {TIME}, key=position.__getitem__)
        self._sources = [position[s] for s in others]
        self._value = as_code([root], [TIME, *others])
        self._enclosures = [
            as_code([e], [TIME, *others], [_ENCLOSURES, "math"]) for e in (root, derivative(root, TIME))
        ]

    def value(self, vector: Floats, time: float) -> float:
        return float(self._value(time, *vector[self._sources])[0])

    def _range(self, order: int, vector: Floats, a: float, b: float) -> tuple[float, float]:
        try:
            found = iv.mpf(self._enclosures[order](iv.mpf([a, b]), *vector[self._sources].tolist())[0])
        except (ValueError, TypeError, ArithmeticError):  # part of the stretch is outside the domain
            return -math.inf, math.inf
        return float(found.a), float(found.b)

    def first_exit(self, vector: Floats, low: float, high: float, end: float) -> tuple[float, float] | None:
        """The first time, from the vector's own to `end`, at which the root gets to a border; and that border."""
        from scipy.optimize import brentq

        pending, floor = [(float(vector[-1]), end)], _RESOLUTION * (end - vector[-1])
        for _ in range(_MOST_STRETCHES):
            if not pending:
                return None
            a, b = pending.pop()
            least, most = self._range(0, vector, a, b)
            if (low < least and most < high) or least == most or b - a < _RESOLUTION * max(abs(b), floor):
                continue
            slowest, fastest = self._range(1, vector, a, b)
            if slowest < 0 < fastest or math.isinf(b):
                pending += [((a + b) / 2, b), (a, (a + b) / 2)]
                continue
            sign, border = (1, high) if fastest > 0 else (-1, low)
            if sign * (self.value(vector, b) - border) > 0:
                if sign * (self.value(vector, a) - border) >= 0:
                    return a, border
                return brentq(lambda t, at=border: self.value(vector, t) - at, a, b, xtol=1e-300, disp=False), border
        raise SolveFailed("the time of a switch cannot be found")
