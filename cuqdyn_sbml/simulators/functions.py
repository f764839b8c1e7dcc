"""Expressions as NumPy functions, with their derivatives."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..problems.formulas import TIME, Expr


def _derivative(e: Expr, by: Expr) -> Expr:
    """The derivative, wherever it exists: steps count as flat, and x^n / x becomes x^(n-1)."""
    d = e.diff(by).replace(lambda n: isinstance(n, sp.Subs), lambda _: sp.S.Zero)
    d = d.replace(lambda n: isinstance(n, sp.Derivative | sp.DiracDelta), lambda _: sp.S.Zero)
    return sp.powsimp(d, combine="exp") if any(not p.exp.is_Integer for p in e.atoms(sp.Pow)) else d


def _compile(expressions: Sequence[Expr], arguments: Sequence[Expr]) -> Any:
    """Only numbered stand-ins reach the generated code, never a user's id."""
    safe = {a: sp.Symbol(f"a{i}", real=True) for i, a in enumerate(arguments)}
    body = [e.xreplace(safe | {sp.zoo: sp.nan}) for e in expressions]
    return sp.lambdify(list(safe.values()), body, "numpy", cse=any(len(e.args) > 1 for e in body), docstring_limit=0)


class Function:
    """A vector of expressions. Takes NumPy scalars or equally long arrays, in the order of `arguments`.

    There are no derivatives by the time, or by `fixed` arguments.
    """

    def __init__(
        self, expressions: Sequence[Expr], *, differentiate: bool = True, fixed: Collection[Expr] = ()
    ) -> None:
        self.size = len(expressions)
        self.arguments = sorted({s for e in expressions for s in e.free_symbols}, key=lambda s: s.name)
        found = [
            (i, j, derivative)
            for i, e in enumerate(expressions if differentiate else ())
            for j, argument in enumerate(self.arguments)
            if argument != TIME and argument not in fixed and argument in e.free_symbols
            if (derivative := _derivative(e, argument)) != 0
        ]
        self.pattern = [(i, j) for i, j, _ in found]  # expression and argument of each derivative
        self.values = _compile(expressions, self.arguments)
        self.derivatives = _compile([d for _, _, d in found], self.arguments)


def finite(derivative: Any) -> Any:
    """A derivative that is infinite at the edge of its domain must still vanish against a zero tangent."""
    return np.nan_to_num(derivative, nan=0.0, posinf=1e100, neginf=-1e100)
