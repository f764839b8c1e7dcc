"""`--derive`: curves and numbers that follow from the model's."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sympy.core.relational import Relational

from ..errors import InputError
from ..problem.formulas import TIME, Expr, FormulaError, apply, as_value, names_in, number, parse, symbol
from ..problem.problem import Derived, Functional, Problem
from .scenarios import check_name, known_names

_KINDS = ("auc", "peak", "peak_time", "trough", "time_to", "time_above", "at")
_WITH_LEVEL = ("time_to", "time_above")
_JUST_SHORT = 1e-9  # of the span: it ends this much early if the last sample comes just before a dose


def _extreme(operator: str, arguments: list[Expr]) -> Expr:
    """Of one argument, max and min would be that curve itself, which nobody means."""
    if len(arguments) == 1:
        remedy = "highest value over time is peak(x)" if operator == "max" else "lowest value over time is trough(x)"
        raise FormulaError(f"{operator} compares two or more values at one time, as in {operator}(x, 0). The {remedy}")
    return apply(operator, arguments)


class _DerivedReader:
    """Puts a symbol in the place of each functional, and remembers what it stands for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.functionals: dict[Expr, Functional] = {}
        count = range(len(problem.experiments))
        self.span = min(e.start for e in problem.experiments), max(map(problem.end, count))
        self.first_end = min(map(problem.end, count))
        self.last_start = max(e.start for e in problem.experiments)
        self.compared: list[Expr] = []  # the curves that the last formula compares with a level
        self.models_own = set().union(*(e.atoms(Relational) for e in problem.model.meanings().values()))

    def _check_window(self, curve: Expr) -> None:
        """A time that the user compares with must lie in the span, or the window would be cut in silence."""
        for relation in curve.atoms(Relational) - self.models_own:
            gap = relation.lhs - relation.rhs
            if gap.free_symbols == {TIME} and (slope := gap.diff(TIME)).is_number and slope != 0:
                time = float(-gap.xreplace({TIME: 0}) / slope)
                if self.first_end < time < math.inf:
                    raise FormulaError(
                        f"time {time:g} lies beyond the end at {self.first_end:g}, which --until {time:g} extends"
                    )

    def _window(self, times: list[float]) -> tuple[float, float] | None:
        if not times:
            return None
        if not self.last_start <= times[0] < times[1]:
            raise FormulaError(f"a window needs FROM before TO, and no earlier than the start at {self.last_start:g}")
        if times[1] > self.first_end + _JUST_SHORT * (self.first_end - self.span[0]):
            raise FormulaError(
                f"time {times[1]:g} lies beyond the end at {self.first_end:g}, which --until {times[1]:g} extends"
            )
        return times[0], times[1]

    def _add(self, kind: str, curve: Expr, **rest: Any) -> Expr:
        stand_in = symbol(f"<functional {len(self.functionals)}>")
        self.functionals[stand_in] = Functional(stand_in, kind, as_value(curve), **rest)
        return stand_in

    def _at(self, arguments: list[Expr]) -> Expr:
        if len(arguments) != 2 or not (arguments[1].is_number and arguments[1].is_real):
            raise FormulaError("write at(x, TIME), with a number as TIME")
        (first, last), time = self.span, float(arguments[1])
        if not first <= time <= last + _JUST_SHORT * (last - first):
            raise FormulaError(f"time {time:g} is not within {first:g} to {last:g}, which --until extends")
        return self._add("at", arguments[0], time=time)

    def _time_to(self, curve: Expr, level: Expr, window: tuple[float, float] | None) -> Expr:
        """A level that is read off a curve is found first. Any other is a part of the curve."""
        inner = [f for s, f in self.functionals.items() if level.has(s)]
        if not inner:
            return self._add("time_to", curve - level, window=window, level=number(0))
        if any(f.kind == "peak" and (f.curve, f.symbol) in ((curve, level), (-curve, -level)) for f in inner):
            raise FormulaError(
                "a curve only touches its own extreme, so write peak_time(x), or peak_time(-x) for a trough"
            )
        if not self._is_number(level) or any(f.kind == "time_to" for f in inner):
            raise FormulaError("write the level of time_to as one number, such as 2, at(x, 0) / 2 or 0.9 * peak(x)")
        return self._add("time_to", curve, window=window, level=self._with_constants_read(level))

    def functional(self, kind: str, arguments: list[Expr]) -> Expr:
        count = 2 if kind in _WITH_LEVEL else 1
        curves = arguments[:2] if kind == "time_above" else arguments[:1]  # the level of time_to may hold one
        if any(a.has(*self.functionals) for a in curves):
            raise FormulaError(
                f"{kind} cannot be taken of a formula that holds {', '.join(_KINDS)} itself. Derive the inner number "
                "first, and then put its estimate in its place, though that leaves out its own uncertainty"
            )
        if kind == "at":
            return self._at(arguments)
        if len(arguments) not in (count, count + 2) or not all(a.is_number and a.is_real for a in arguments[count:]):
            start = f"{kind}(x, LEVEL" if kind in _WITH_LEVEL else f"{kind}(x"
            raise FormulaError(f"write {start}), or {start}, FROM, TO) with two numbers for a window of time")
        curve, window = as_value(arguments[0]), self._window([float(a) for a in arguments[count:]])
        self._check_window(curve)
        if kind in _WITH_LEVEL:
            self.compared.append(curve)
        if kind == "time_to":
            return self._time_to(curve, as_value(arguments[1]), window)
        if kind == "time_above":
            return self._add("auc", curve > as_value(arguments[1]), window=window)
        return -self._add("peak", -curve, window=window) if kind == "trough" else self._add(kind, curve, window=window)

    def _is_number(self, formula: Expr) -> bool:
        model = self.problem.model
        return not formula.has(TIME) and names_in([formula]).isdisjoint({*model.rates, *model.volumes})

    def _with_constants_read(self, formula: Expr) -> Expr:
        """A constant may differ between experiments and periods, so it is read at each start."""
        constants = sorted(formula.free_symbols - self.functionals.keys(), key=str)
        return formula.xreplace({s: self._add("at", s, time=self.span[0]) for s in constants})

    def read(self, name: str, text: str, known: Mapping[str, Expr]) -> Derived:
        functions = {kind: functools.partial(self.functional, kind) for kind in _KINDS}
        functions |= {operator: functools.partial(_extreme, operator) for operator in ("max", "min")}
        self.compared = []
        formula = parse(text, known, f"--derive {name}", functions)
        is_number = self._is_number(formula)
        formula = self._with_constants_read(formula) if is_number else formula
        reading = [formula, *(f.level for s, f in self.functionals.items() if f.level is not None and formula.has(s))]
        own = tuple(f for s, f in self.functionals.items() if any(e.has(s) for e in reading))
        return Derived(name, formula, own, is_number)


def _with_compared_curves(problem: Problem, compared: Mapping[Expr, str]) -> Problem:
    """Where the best fit does not get to a level, it is the curve's own band that finds the fits which do."""
    meanings, derived = problem.model.meanings(), list(problem.derived)
    shown = {*(meanings[v] for v in problem.model.variables), *(o.formula for o in problem.observables)}
    shown |= {d.formula for d in derived}
    for curve, name in compared.items():
        if curve not in shown and names_in([curve]) & problem.model.rates.keys():
            name += "_curve"
            while name in {*meanings, *problem.parameter_ids, *problem.output_ids, *(d.id for d in derived)}:
                name += "_"
            derived.append(Derived(name, curve, (), False))
    return replace(problem, derived=tuple(derived))


def with_derived(problem: Problem, definitions: Iterable[str]) -> Problem:
    """A formula may use the model's ids, the observables, and the names that were derived before it."""
    known = {o.id: o.formula for o in problem.observables if not o.placeholders} | known_names(problem)
    reader, derived, compared = _DerivedReader(problem), [], dict[Expr, str]()
    for definition in definitions:
        name, _, text = (part.strip() for part in definition.partition("="))
        if not text:
            raise InputError(f"--derive {definition}: write NAME=FORMULA, such as exposure=auc(x).")
        check_name(name, f"--derive {definition}")
        if (name in known and name not in problem.model.ids_by_name) or name in problem.output_ids:
            raise InputError(f"--derive {name}: that name is taken. Choose another.")
        gains = [o.id for o in problem.observables if o.is_gain and o.id in re.findall(r"\w+", text)]
        if gains:
            raise InputError(
                f"--derive {name}: {gains[0]} depends on the table's periods, so no formula can use it. Write the "
                "rate of the reaction in its place, or a difference such as at(ID, 14) - at(ID, 7)."
            )
        try:
            derived.append(reader.read(name, text, known))
        except InputError as refusal:
            if definition not in problem.inherited:
                raise
            problem = replace(problem, notes=(*problem.notes, f"A formula of the stored run is left out. {refusal}"))
            continue
        known[name] = derived[-1].formula
        compared = dict.fromkeys(reader.compared, name) | compared
    return _with_compared_curves(replace(problem, derived=tuple(derived)), compared)
