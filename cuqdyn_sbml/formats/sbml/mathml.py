"""MathML to expressions, and back."""

import math
from collections.abc import Mapping
from typing import Any

import libsbml
import sympy as sp

from ...problem import limits
from ...problem.formulas import TIME, Expr, FormulaError, apply, bounded, number, operator_name, symbol, too_large
from .discontinuities import operands
from .expansion import Expansion

_OPERATORS = {
    libsbml.AST_PLUS: "plus",
    libsbml.AST_MINUS: "minus",
    libsbml.AST_TIMES: "times",
    libsbml.AST_DIVIDE: "divide",
    libsbml.AST_POWER: "power",
    libsbml.AST_FUNCTION_DELAY: "delay",
}
_STIRLING_SHIFT = 10  # the series is for large arguments, so it is taken at x + 10 and divided back down
_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: sp.true,
    libsbml.AST_CONSTANT_FALSE: sp.false,
}


def rate_symbol(name: str) -> Expr:
    """Stands for rateOf(name) until all rates are known."""
    return symbol(f"<rate>{name}")


class MathReader:
    """Reads the formulas of one SBML model, with its function definitions put in."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._expansion = Expansion(model)

    def read(self, node: Any) -> Expr:
        if node is None:
            raise FormulaError("it has no formula")
        self._expansion.check(node)
        return bounded(self._read(node, {}, 0))

    def _read(self, node: Any, bound: Mapping[str, Expr], depth: int) -> Expr:
        if depth > limits.FORMULA_DEPTH:
            raise too_large()
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return sp.nan if math.isnan(node.getValue()) else number(node.getValue())
        if kind == libsbml.AST_NAME:
            return bound.get(node.getName(), symbol(node.getName()))
        args = [self._read(child, bound, depth + 1) for child in operands(node)]
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            if len(args) != 1 or not args[0].is_Symbol or args[0] == TIME:
                raise FormulaError("rateOf takes the id of one quantity")
            return rate_symbol(args[0].name)
        if sp.nan in args and not (node.isBoolean() or node.isPiecewise()):
            return sp.nan  # which matters only if it is used
        if kind != libsbml.AST_FUNCTION:
            return apply(_OPERATORS.get(kind) or node.getName(), args)
        function = self._model.getFunctionDefinition(node.getName())
        if function is None or function.getBody() is None or function.getNumArguments() != len(args):
            raise FormulaError(f"no function '{node.getName()}' of {len(args)} argument(s) is defined")
        arguments = {function.getArgument(i).getName(): arg for i, arg in enumerate(args)}
        return bounded(self._read(function.getBody(), arguments, depth + 1))


def _stirling(x: Expr) -> Expr:
    """x! = Gamma(x + 1) in elementary functions, which every back end can differentiate; good to 12 digits."""
    z = x + _STIRLING_SHIFT + 1
    series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5) - 1 / (1680 * z**7)
    gamma = math.sqrt(2 * math.pi) * sp.exp((z - 0.5) * sp.log(z) - z + series)
    return gamma / sp.Mul(*(x + k for k in range(1, _STIRLING_SHIFT + 1)))


def to_mathml(e: Expr, ids: Mapping[Expr, str]) -> str:
    """A <math> element, in which each symbol is written as its entry in `ids`."""

    def write(node: Expr) -> str:
        if node == TIME:
            return '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
        if node.is_Symbol:
            return f"<ci>{ids[node]}</ci>"
        if node in (sp.true, sp.false):
            return f"<{str(node).lower()}/>"
        if node.is_Integer and abs(node) < 2**31:
            return f'<cn type="integer">{node}</cn>'
        if node in (sp.nan, sp.zoo):
            return "<notanumber/>"
        if getattr(node, "is_number", False):
            value = math.copysign(min(abs(float(node)), 1e300), float(node))
            return f"<cn>{value!r}</cn>"
        if isinstance(node, sp.Piecewise):
            pieces = [
                f"<otherwise>{write(v)}</otherwise>" if c == sp.true else f"<piece>{write(v)}{write(c)}</piece>"
                for v, c in node.args
            ]
            return f"<piecewise>{''.join(pieces)}</piecewise>"
        if isinstance(node, sp.ITE):
            return write(node.to_nnf(simplify=False))
        if isinstance(node, sp.factorial):
            return write(_stirling(node.args[0]))
        if isinstance(node, sp.tan):  # which AMICI refuses
            return write(sp.Mul(sp.sin(*node.args), 1 / sp.cos(*node.args), evaluate=False))
        if isinstance(node, sp.sign):
            return write(node.rewrite(sp.Piecewise))
        return f"<apply><{operator_name(node)}/>{''.join(map(write, node.args))}</apply>"

    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{write(e)}</math>'
