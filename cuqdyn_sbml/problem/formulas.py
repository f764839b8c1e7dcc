"""Formulas as SymPy expressions: the operators that SBML and PEtab share, and PEtab's text syntax.

Text is parsed by hand into a fixed set of operators, so none of it is ever evaluated as Python.
"""

import graphlib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..errors import InputError, choices
from . import limits

Expr: TypeAlias = Any  # SymPy has no usable types

Functions: TypeAlias = Mapping[str, Callable[[list[Expr]], Expr]]
TIME = sp.Symbol("<time>", real=True)  # not a valid id, so that no model's symbol is the same


class FormulaError(Exception):
    """What is wrong with a formula. The caller adds the place."""


def symbol(name: str) -> Expr:
    return sp.Symbol(name, real=True)


def fitted(name: str) -> Expr:
    """A parameter as it was fitted or stated, in a formula that sets the model's value of the same id."""
    return symbol(f"<fitted>{name}")


def earlier(name: str) -> Expr:
    """A value of the model at the start of a window, in the formula of a gain."""
    return symbol(f"<earlier>{name}")


def number(value: float) -> Expr:
    """Small whole numbers stay exact, so that they simplify; all else is a float."""
    if math.isnan(value):
        raise FormulaError("it holds 'not a number'")
    return sp.Integer(int(value)) if abs(value) <= 100 and value == int(value) else sp.Float(value, 17)


def names_in(expressions: Iterable[Expr]) -> set[str]:
    return {s.name for e in expressions for s in e.free_symbols if s != TIME}


def _is_condition(e: Expr) -> bool:
    return isinstance(e, Boolean) and not e.is_Symbol


def as_value(e: Expr) -> Expr:
    return sp.Piecewise((1, e), (0, True)) if _is_condition(e) else e


def as_condition(e: Expr) -> Expr:
    return e if _is_condition(e) else sp.Ne(e, 0)


def _power(base: Expr, exponent: Expr) -> Expr:
    factor, rest = base.as_coeff_Mul()
    if factor.is_Rational and abs(factor) != 1:  # exact powers of whole numbers can fill the memory
        base = sp.Float(factor, 17) * rest
    return base**exponent


def _piecewise(*args: Expr) -> Expr:
    pieces = [(as_value(v), as_condition(c)) for v, c in zip(args[::2], args[1::2], strict=False)]
    return sp.Piecewise(*pieces, (as_value(args[-1]) if len(args) % 2 else sp.Integer(0), True))


def _chain(relation: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda *args: sp.And(*(relation(a, b) for a, b in pairwise(args)))


def _quotient(a: Expr, b: Expr) -> Expr:
    return sp.sign(a / b) * sp.floor(abs(a / b))


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_LOGICAL: dict[str, Callable[..., Expr]] = {
    "and": sp.And,
    "or": sp.Or,
    "xor": lambda *args: sp.Xor(*args).to_nnf(simplify=False),
    "not": sp.Not,
    "implies": lambda a, b: sp.Or(sp.Not(a), b),
}
_NUMERIC: dict[str, Callable[..., Expr]] = {
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": _power,
    "pow": _power,
    "root": lambda degree, x: _power(x, 1 / degree),
    "sqrt": lambda x: _power(x, sp.Rational(1, 2)),
    "exp": sp.exp,
    "ln": lambda x: sp.log(x),
    "log": lambda a, b=None: sp.log(a) if b is None else sp.log(b) / sp.log(a),
    "log10": lambda x: sp.log(x) / math.log(10),
    "log2": lambda x: sp.log(x) / math.log(2),
    "abs": sp.Abs,
    "sign": sp.sign,
    "min": sp.Min,
    "max": sp.Max,
    "floor": sp.floor,
    "ceiling": sp.ceiling,
    "factorial": sp.factorial,
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "eq": _chain(sp.Eq),
    "neq": _chain(sp.Ne),
    "lt": _chain(sp.Lt),
    "gt": _chain(sp.Gt),
    "leq": _chain(sp.Le),
    "geq": _chain(sp.Ge),
    **{n: getattr(sp, n) for n in _RECIPROCALS.values()},
    **{f"arc{n}": getattr(sp, f"a{n}") for n in _RECIPROCALS.values()},
    **{n: lambda x, r=r: 1 / getattr(sp, r)(x) for n, r in _RECIPROCALS.items()},
    **{f"arc{n}": lambda x, r=r: getattr(sp, f"a{r}")(1 / x) for n, r in _RECIPROCALS.items()},
}


def apply(operator: str, args: Sequence[Expr]) -> Expr:
    """Apply an operator, by its MathML name."""
    try:
        if operator == "piecewise":
            return _piecewise(*args)
        if operator in _LOGICAL:
            return _LOGICAL[operator](*map(as_condition, args))
        if operator not in _NUMERIC:
            raise FormulaError(f"the function '{operator}' is not supported")
        result = _NUMERIC[operator](*map(as_value, args))
        if not _is_condition(result) and result.is_number and not any(a.has(sp.oo, -sp.oo) for a in args):
            if not math.isfinite(float(result)):
                raise OverflowError
            return number(float(result))
        return result
    except (TypeError, ValueError, IndexError, OverflowError, ZeroDivisionError):
        raise FormulaError(f"'{operator}' has no finite value for its {len(args)} argument(s)") from None


def substituted(e: Expr, meanings: Mapping[Expr, Expr], what: str) -> Expr:
    """With symbols replaced. A complex number becomes NaN, as it does in a solver.

    SymPy works out a comparison, `min` or `max` at once, and raises if it has no value.
    """
    try:
        return e.xreplace(meanings).xreplace({sp.I: sp.nan})
    except (TypeError, ValueError):
        names = [s.name for s in e.free_symbols if s in meanings and meanings[s].has(sp.nan, sp.zoo)]
        cause = f" ('{min(names)}')" if names else ""
        raise FormulaError(f"{what} compares a value that is not a real number{cause}") from None


def too_large() -> FormulaError:
    return FormulaError(f"it expands past the limit of {limits.FORMULA_TERMS:,} terms or {limits.FORMULA_DEPTH} levels")


def _terms_and_depth(e: Expr, terms_of: Mapping[Expr, int]) -> tuple[int, int]:
    """The terms and levels of an expression, in which each symbol of `terms_of` counts as that many terms."""
    seen: dict[int, tuple[int, int]] = {}

    def measure(node: Expr) -> tuple[int, int]:
        if id(node) not in seen:
            parts = [measure(arg) for arg in node.args]
            own = terms_of.get(node, 1) if node.is_Symbol else 1
            seen[id(node)] = own + sum(p[0] for p in parts), 1 + max((p[1] for p in parts), default=0)
        return seen[id(node)]

    return measure(e)


def bounded(e: Expr) -> Expr:
    """Refuse an expression that is too large or too deep once definitions are put in."""
    terms, depth = _terms_and_depth(e, {})
    if terms > limits.FORMULA_TERMS or depth > limits.FORMULA_DEPTH:
        raise too_large()
    return e


def _count_ahead(definitions: Mapping[str, Expr], needs: Mapping[str, list[str]], order: Iterable[str]) -> None:
    """Refuse by counting alone: SymPy can take hours to nest functions such as `max` as far as the limit.

    Plain arithmetic is exempt. It is quick to build, and may come to far fewer terms than are counted here.
    """
    terms: dict[Expr, int] = {}
    with_functions: set[str] = set()
    for name in order:
        terms[symbol(name)] = _terms_and_depth(definitions[name], terms)[0]
        if with_functions.intersection(needs[name]) or definitions[name].has(sp.Function, sp.Min, sp.Max):
            with_functions.add(name)
            if terms[symbol(name)] > limits.FORMULA_TERMS:
                raise too_large()


def resolve(definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """Put definitions into each other until none refers to another."""
    needs = {name: sorted(names_in([e]) & definitions.keys()) for name, e in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise FormulaError(f"these are defined by each other: {', '.join(error.args[1][1:])}") from None
    _count_ahead(definitions, needs, order)
    done: dict[str, Expr] = {}
    for name in order:
        done[name] = bounded(substituted(definitions[name], {symbol(n): done[n] for n in needs[name]}, f"'{name}'"))
        if needs[name] and done[name].is_Number and done[name].is_finite:  # exact numbers can double in length
            if not math.isfinite(value := float(done[name])):
                raise FormulaError(f"'{name}' is too large for a number")
            done[name] = number(value)
    return {name: done[name] for name in definitions}


_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)?|\*\*|&&|\|\||[<>=!]=|\S", re.ASCII
)
_INFIX = {
    "||": (1, "or"), "&&": (1, "and"),
    "==": (2, "eq"), "!=": (2, "neq"), "<": (2, "lt"), ">": (2, "gt"), "<=": (2, "leq"), ">=": (2, "geq"),
    "+": (3, "plus"), "-": (3, "minus"), "*": (4, "times"), "/": (4, "divide"),
    "^": (6, "power"), "**": (6, "power"),
}  # fmt: skip
_PREFIX = {"-": "minus", "+": "plus", "!": "not"}
_CONSTANTS = {"time": TIME, "true": sp.true, "false": sp.false, "inf": sp.oo, "pi": sp.pi}

_COPIES = {"quotient": 2, "rem": 3, "xor": 2}  # how often these write out an argument, at the least


def _count_tokens(tokens: Iterable[str], known: Mapping[str, Expr]) -> None:
    """Refuse a text that is past the limit of terms once its names are put in, before any of it is built."""
    sizes: dict[str, int] = {}
    total, copies, previous = 0, [1], ""
    for token in tokens:
        if token == "(":
            copies.append(copies[-1] * _COPIES.get(previous, 1))
        elif token == ")":
            copies = copies[:-1] or [1]
        elif token != ",":
            if token not in sizes:
                sizes[token] = _terms_and_depth(known[token], {})[0] if token in known else 1
            total += copies[-1] * sizes[token]
            if total > limits.FORMULA_TERMS:
                raise too_large()
        previous = token


class _Parser:
    """Precedence climbing over PEtab's grammar."""

    def __init__(self, text: str, known: Callable[[str], Expr], functions: Functions) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text))]
        self.known, self.functions = known, functions

    def expect(self, token: str) -> None:
        if self.tokens[-1] != token:
            wanted, found = (f"'{t}'" if t else "the end" for t in (token, self.tokens[-1]))
            raise FormulaError(f"expected {wanted} but found {found}")
        self.tokens.pop()

    def expression(self, weakest: int, depth: int) -> Expr:
        if depth > limits.FORMULA_DEPTH:
            raise FormulaError(f"it is nested more than {limits.FORMULA_DEPTH} deep")
        left = self.operand(depth + 1)
        while self.tokens[-1] in _INFIX and _INFIX[self.tokens[-1]][0] >= weakest:
            strength, operator = _INFIX[self.tokens.pop()]
            right = self.expression(5 if operator == "power" else strength + 1, depth + 1)
            left = apply(operator, [left, right])
        return left

    def operand(self, depth: int) -> Expr:
        token = self.tokens.pop()
        if token in _PREFIX:
            return apply(_PREFIX[token], [self.expression(5, depth)])
        if token == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            return number(float(token))
        if not re.match(r"[A-Za-z_]", token):
            raise FormulaError(f"unexpected '{token}'" if token else "it ends too early")
        if self.tokens[-1] != "(":
            return self.known(token)
        args: list[Expr] = []
        while not args or self.tokens[-1] == ",":
            self.tokens.pop()
            args.append(self.expression(0, depth))
        self.expect(")")
        if token == "log" and len(args) == 2:
            raise FormulaError("programs disagree on which argument of log is the base, so write ln(x) / ln(base)")
        return self.functions[token](args) if token in self.functions else apply(token, args)


def parse(text: str, known: Mapping[str, Expr], place: str, functions: Functions | None = None) -> Expr:
    """Parse a formula in PEtab's syntax, in which `known` gives the meaning of each name, beside more `functions`."""

    def meaning(name: str) -> Expr:
        if name in known:
            return known[name]
        if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        raise InputError(f"{place}: '{name}' is not in the model or the parameters. {choices(name, known)}")

    try:
        if len(text) > limits.FORMULA_CHARACTERS:
            raise FormulaError(f"it is longer than {limits.FORMULA_CHARACTERS:,} characters")
        _count_tokens(_TOKEN.findall(text), known)
        parser = _Parser(text, meaning, functions or {})
        result = parser.expression(0, 0)
        parser.expect("")
        return bounded(as_value(result))
    except FormulaError as error:
        raise InputError(f"{place}: cannot read the formula '{text[:80]}': {error}. Rewrite it.") from None


def to_text(e: Expr) -> str:
    """Write an expression in PEtab's syntax."""
    if e == TIME:
        return "time"
    if e.is_Symbol:
        return str(e.name)
    if e in (sp.true, sp.false):
        return str(e).lower()
    if not _is_condition(e) and e.is_number:
        return str(e) if e.is_Integer else repr(float(e))
    if isinstance(e, sp.Piecewise):
        flat = [to_text(part) for piece in e.args for part in piece]
        return f"piecewise({', '.join(flat[:-1])})"
    if isinstance(e, sp.ITE):
        return to_text(e.to_nnf(simplify=False))
    infix = {sp.Add: " + ", sp.Mul: " * ", sp.Pow: "^", sp.And: " && ", sp.Or: " || "}.get(e.func)
    if infix or e.is_Relational:
        parts = [to_text(a) for a in e.args]
        wrapped = [p if re.fullmatch(r"[\w.]+", p) else f"({p})" for p in parts]
        return (infix or f" {e.rel_op} ").join(wrapped)
    if isinstance(e, sp.Min | sp.Max) and len(e.args) > 2:
        return f"{operator_name(e)}({to_text(e.args[0])}, {to_text(e.func(*e.args[1:]))})"
    name = {"not": "!"}.get(operator_name(e), operator_name(e))
    return f"{name}({', '.join(map(to_text, e.args))})"


def operator_name(e: Expr) -> str:
    """The MathML name of an expression's outermost operator."""
    if e.is_Relational:
        return {"==": "eq", "!=": "neq", "<": "lt", ">": "gt", "<=": "leq", ">=": "geq"}[e.rel_op]
    name = str(e.func.__name__).lower()
    renamed = {"add": "plus", "mul": "times", "pow": "power", "log": "ln"}
    return f"arc{name[1:]}" if name[1:] in _RECIPROCALS.values() else renamed.get(name, name)
