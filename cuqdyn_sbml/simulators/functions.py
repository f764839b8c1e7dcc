"""Expressions as NumPy functions, with their derivatives."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from ..problem.formulas import TIME, Expr
from ..problem.problem import Floats, Ints
from .trajectory import SAME_INSTANT

_SPECIAL = {"factorial": lambda x: special.gamma(x + 1.0), "gamma": special.gamma, "polygamma": special.polygamma}


def derivative(e: Expr, by: Expr) -> Expr:
    """The derivative, wherever it exists: steps count as flat, and x^n / x becomes x^(n-1)."""
    d = e.diff(by).replace(lambda n: isinstance(n, sp.Subs), lambda _: sp.S.Zero)
    d = d.replace(lambda n: isinstance(n, sp.Derivative | sp.DiracDelta), lambda _: sp.S.Zero)
    return sp.powsimp(d, combine="exp") if any(not p.exp.is_Integer for p in e.atoms(sp.Pow)) else d


def without_rounding(e: Expr) -> Expr:
    """With each jump in time as the solver's stops see it: 0.3 / 0.1 is 3, and sin(2 pi) is 0."""

    def mended(jump: Expr) -> Expr:
        root = jump.lhs - jump.rhs if jump.is_Relational else jump.args[0]
        slack = SAME_INSTANT * abs(TIME * derivative(root, TIME))
        if isinstance(jump, sp.Eq | sp.Ne):
            return abs(root) <= slack if isinstance(jump, sp.Eq) else abs(root) > slack
        shifted = root + slack if isinstance(jump, sp.floor | sp.Ge | sp.Lt) else root - slack
        return jump.func(shifted, 0) if jump.is_Relational else jump.func(shifted)

    return e.replace(lambda n: (n.is_Relational or isinstance(n, sp.floor | sp.ceiling)) and n.has(TIME), mended)


def as_code(expressions: Sequence[Expr], arguments: Sequence[Expr], library: Any = (_SPECIAL, "numpy")) -> Any:
    """A Python function. Only numbered stand-ins reach the generated code, never a user's id."""
    if not expressions:
        return lambda *_: []
    safe = {a: sp.Symbol(f"a{i}", real=True) for i, a in enumerate(arguments)}
    body = [e.xreplace(safe | {sp.zoo: sp.nan}) for e in expressions]
    shared = any(len(e.args) > 1 for e in body) and not any(e.has(sp.Piecewise) for e in body)
    return sp.lambdify(list(safe.values()), body, list(library), cse=shared, docstring_limit=0)


class Function:
    """A vector of expressions. Takes NumPy scalars or equally long arrays, in the order of `arguments`.

    There are no derivatives by `fixed` arguments. If `fused`, `derivatives` gives the values first, at little cost.
    """

    def __init__(
        self,
        expressions: Sequence[Expr],
        *,
        differentiate: bool = True,
        fixed: Collection[Expr] = (TIME,),
        fused: bool = False,
    ) -> None:
        self.arguments = sorted({s for e in expressions for s in e.free_symbols}, key=lambda s: s.name)
        found = [
            (i, j, slope)
            for i, e in enumerate(expressions if differentiate else ())
            for j, argument in enumerate(self.arguments)
            if argument not in fixed and argument in e.free_symbols
            if (slope := derivative(e, argument)) != 0
        ]
        self.pattern = [(i, j) for i, j, _ in found]  # expression and argument of each derivative
        self.values = as_code(expressions, self.arguments)
        slopes = [slope for _, _, slope in found]
        self.derivatives = as_code([*expressions, *slopes] if fused else slopes, self.arguments)


class VectorFunction:
    """Expressions as a function of one flat vector, in which `position` finds each symbol.

    Most initial values are numbers or bare symbols, which are filled in without a call.
    """

    def __init__(
        self,
        expressions: Sequence[Expr],
        position: Mapping[Expr, int],
        *,
        differentiate: bool = True,
        fixed: Collection[Expr] = (),
    ) -> None:
        numbers = {i: float(e) for i, e in enumerate(expressions) if e.is_Number}
        bare = {i: position[e] for i, e in enumerate(expressions) if e.is_Symbol and e not in fixed}
        self._numbers = np.array([numbers.get(i, 0.0) for i in range(len(expressions))])
        self._copies, self._originals = np.array([*bare.items()], dtype=int).reshape(-1, 2).T
        self._others = np.setdiff1d(np.arange(len(expressions)), [*numbers, *bare])
        self._function = Function([expressions[i] for i in self._others], differentiate=differentiate, fixed=fixed)
        self._sources = np.array([position[a] for a in self._function.arguments], dtype=int)
        expression, argument = np.array(self._function.pattern, dtype=int).reshape(-1, 2).T
        self._entries = self._sources[argument], self._others[expression]

    def __call__(self, vector: Floats) -> Floats:
        found = self._numbers.copy()
        found[self._copies] = vector[self._originals]
        if len(self._others):
            found[self._others] = self._function.values(*vector[self._sources])
        return found

    def jacobian(self, vector: Floats) -> Floats:
        """As [entry of the vector, expression]."""
        found = np.zeros((len(vector), len(self._numbers)))
        found[self._originals, self._copies] = 1.0
        if self._function.pattern:
            slopes = np.array(self._function.derivatives(*vector[self._sources]), dtype=float)
            found[self._entries] = slopes if math.isfinite(slopes.sum()) else finite(slopes)
        return found


def selector(indices: Ints) -> Ints | slice:
    """A slice where that does the same, as NumPy takes one many times faster than an array of indices."""
    regular = len(indices) > 0 and indices[0] >= 0 and (indices[1:] - indices[:-1] == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if regular else indices


def finite(slope: Any) -> Any:
    """A derivative that is infinite at the edge of its domain must still vanish against a zero tangent."""
    if np.isfinite(slope).all():  # which is much the quicker
        return slope
    return np.nan_to_num(slope, nan=0.0, posinf=1e100, neginf=-1e100)
