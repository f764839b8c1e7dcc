"""A Problem as JSON, which a result keeps so that it can predict without the input files.

The model is kept as its SBML, and is translated again. Every later release must read this layout.
"""

import json
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from ..problem import problem as types
from ..problem.formulas import Expr, symbol
from .sbml.translation import read_model
from .sources import Source

_TYPES = {
    kind.__name__: kind
    for kind in (
        types.Prior, types.Parameter, types.ParameterRow, types.Period, types.Experiment, types.Observable,
        types.Setting, types.Points, types.Varied, types.Input,
    )
}  # fmt: skip
_NOT_KEPT = ("model", "cells", "until", "derived", "offered", "inherited", "base", "stored_digest")
_CONSTANTS = {"True": sp.true, "False": sp.false, "oo": sp.oo, "-oo": -sp.oo, "pi": sp.pi, "E": sp.E, "nan": sp.nan}
_OPERATOR_NAMES = """Add Mul Pow exp log Abs sign Min Max floor ceiling factorial Piecewise And Or Not ITE Equality
Unequality StrictLessThan StrictGreaterThan LessThan GreaterThan sin cos tan cot sinh cosh tanh coth asin acos atan
asinh acosh atanh re im arg atan2"""  # all that a formula can hold; nothing else in a file is ever called
_OPERATORS = {name: getattr(sp, name) for name in _OPERATOR_NAMES.split()} | {"ExprCondPair": lambda *pair: pair}


def _formula_tree(e: Expr) -> Any:
    if e.is_Symbol:
        return e.name
    if e.is_Float:
        return float(e)
    if e.is_Rational:
        return ["Rational", e.p, e.q]
    return [e.func.__name__, *map(_formula_tree, e.args)] if e.args else [str(e)]


def _formula(tree: Any) -> Expr:
    if not isinstance(tree, list):
        return symbol(tree) if isinstance(tree, str) else sp.Float(float(tree), 17)
    head, *arguments = tree
    if head == "Rational":
        return sp.Rational(*map(int, arguments))
    return _OPERATORS[head](*map(_formula, arguments)) if arguments else _CONSTANTS[head]


def _encode(value: Any) -> Any:
    """Anything but a plain value becomes an object with one key, which is its type."""
    if isinstance(value, sp.Basic):
        return {"formula": _formula_tree(value)}
    if isinstance(value, np.ndarray):
        return {"array": [value.dtype.str, value.shape, value.ravel().tolist()]}
    if type(value).__name__ in _TYPES:
        names = [f.name for f in fields(value)] if is_dataclass(value) else value._fields
        return {type(value).__name__: {name: _encode(getattr(value, name)) for name in names}}
    if isinstance(value, dict):
        return {"mapping": {key: _encode(item) for key, item in value.items()}}
    return list(map(_encode, value)) if isinstance(value, tuple) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(_decode, value)) if isinstance(value, list) else value
    ((kind, content),) = value.items()
    if kind == "formula":
        return _formula(content)
    if kind == "array":
        return np.array(content[2], dtype=content[0]).reshape(content[1])
    items = {key: _decode(item) for key, item in content.items()}
    if kind == "Observable" and "laplace" in items:  # format 2
        items["family"] = "laplace" if items.pop("laplace") else "normal"
    return items if kind == "mapping" else _TYPES[kind](**items)


def pack(problem: types.Problem) -> str:
    model = problem.model
    kept = {f.name: getattr(problem, f.name) for f in fields(problem) if f.name not in _NOT_KEPT}
    of_model = {"source": model.source, "sbml": model.sbml, "constants": model.constants, "aliases": model.aliases}
    return json.dumps(_encode(kept | {"model": of_model, "stored_digest": problem.digest}))


def unpack(text: str) -> types.Problem:
    content = _decode(json.loads(text))
    stored = content.pop("model")
    model = read_model(Source(stored["source"], stored["sbml"].encode()))
    return types.Problem(model=replace(model, constants=stored["constants"], aliases=stored["aliases"]), **content)
