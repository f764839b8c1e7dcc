"""`--derive`: curves and numbers that follow from the model's."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from sympy.core.relational import Relational

from ..errors import InputError
from ..problem.formulas import TIME, Expr, FormulaError, apply, as_value, names_in, number, parse, symbol
from ..problem.problem import Derived, Functional, Problem
from .scenarios import check_name, known_names

_KINDS = ("auc", "peak", "peak_time", "at")


def _extreme(operator: str, arguments: list[Expr]) -> Expr:
    """Of one argument, max and min would be that curve itself, which nobody means."""
    if len(arguments) == 1:
        remedy = "highest value over time is peak(x)" if operator == "max" else "lowest value over time is -peak(-x)"
        raise FormulaError(f"{operator} compares two or more values at one time, as in {operator}(x, 0). The {remedy}")
    return apply(operator, arguments)


class _Reader:
    """Puts a symbol in the place of each functional, and remembers what it stands for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.functionals: dict[Expr, Functional] = {}
        count = range(len(problem.experiments))
        self.span = min(e.start for e in problem.experiments), max(map(problem.end, count))
        self.first_end = min(map(problem.end, count))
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

    def functional(self, kind: str, arguments: list[Expr]) -> Expr:
        if len(arguments) != 1 + (kind == "at") or not all(a.is_number for a in arguments[1:]):
            raise FormulaError("write at(x, TIME), with a number as TIME" if kind == "at" else f"write {kind}(x)")
        if arguments[0].has(*self.functionals):
            raise FormulaError(
                f"{kind} cannot be taken of a formula that holds {', '.join(_KINDS)} itself. Derive the inner number "
                "first, and then put its estimate in its place, though that leaves out its own uncertainty"
            )
        times = [float(a) for a in arguments[1:]]
        if times and not self.span[0] <= times[0] <= self.span[1]:
            raise FormulaError(
                f"time {times[0]:g} is not within {self.span[0]:g} to {self.span[1]:g}, which --until extends"
            )
        if kind != "at":
            self._check_window(arguments[0])
        stand_in = symbol(f"<functional {len(self.functionals)}>")
        self.functionals[stand_in] = Functional(stand_in, kind, as_value(arguments[0]), *times)
        return stand_in

    def read(self, name: str, text: str, known: Mapping[str, Expr]) -> Derived:
        functions = {kind: functools.partial(self.functional, kind) for kind in _KINDS}
        functions |= {operator: functools.partial(_extreme, operator) for operator in ("max", "min")}
        formula, model = parse(text, known, f"--derive {name}", functions), self.problem.model
        is_number = not formula.has(TIME) and names_in([formula]).isdisjoint({*model.rates, *model.volumes})
        if is_number:  # a constant may differ between experiments and periods, so it is read at each start
            constants = sorted(formula.free_symbols - self.functionals.keys(), key=str)
            formula = formula.xreplace({s: self.functional("at", [s, number(self.span[0])]) for s in constants})
        return Derived(name, formula, tuple(f for s, f in self.functionals.items() if formula.has(s)), is_number)


def with_derived(problem: Problem, definitions: Iterable[str]) -> Problem:
    """A formula may use the model's ids, the observables, and the names that were derived before it."""
    known = {o.id: o.formula for o in problem.observables if not o.placeholders} | known_names(problem)
    reader, derived = _Reader(problem), []
    for definition in definitions:
        name, _, text = (part.strip() for part in definition.partition("="))
        if not text:
            raise InputError(f"--derive {definition}: write NAME=FORMULA, such as exposure=auc(x).")
        check_name(name, f"--derive {definition}")
        if (name in known and name not in problem.model.ids_by_name) or name in problem.output_ids:
            raise InputError(f"--derive {name}: that name is taken. Choose another.")
        for gain in (o.id for o in problem.observables if o.is_gain and o.id in re.findall(r"\w+", text)):
            raise InputError(
                f"--derive {name}: {gain} depends on the table's periods, so no formula can use it. Write the rate "
                "of the reaction in its place, or a difference such as at(ID, 14) - at(ID, 7)."
            )
        try:
            derived.append(reader.read(name, text, known))
        except InputError as refusal:
            if definition not in problem.inherited:
                raise
            problem = replace(problem, notes=(*problem.notes, f"A formula of the stored run is left out. {refusal}"))
            continue
        known[name] = derived[-1].formula
    return replace(problem, derived=tuple(derived))
