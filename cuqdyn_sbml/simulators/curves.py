"""The formula inside an area or a peak, with its jumps and kinks taken out as they are from the model's equations.

`a < b` becomes `mode < 0`, where the *mode* is the sign of the *root* a - b, and `floor(a)` becomes a mode itself.
abs, sign, min and max are written with such modes. While the modes stay as they are, the formula is smooth.
"""

import functools
from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..problem.formulas import TIME, Expr, names_in, number, symbol
from ..problem.model import Switch
from ..problem.problem import Floats, Problem
from .course import RATE, VALUE, noise_of
from .functions import Function, derivative, finite
from .integrator import Tolerance


class _Smoother:
    def __init__(self) -> None:
        self.switches: dict[tuple[Expr, bool], Switch] = {}  # each root uses earlier modes only
        self.rewrite = functools.cache(self._rewrite)

    def mode(self, root: Expr, *, floor: bool = False) -> Expr:
        switch = self.switches.setdefault((root, floor), Switch(f"<mode {len(self.switches)}>", root, floor))
        return symbol(switch.mode)

    def _rewrite(self, e: Expr) -> Expr:
        if not e.args or not e.free_symbols:
            return e
        first, *others = arguments = [self.rewrite(argument) for argument in e.args]
        if e.is_Relational:
            return e.func(self.mode(first - others[0]), 0)
        if isinstance(e, sp.floor):
            return self.mode(first, floor=True)
        if isinstance(e, sp.ceiling):
            return -self.mode(-first, floor=True)
        if isinstance(e, sp.sign):
            return self.mode(first)
        if isinstance(e, sp.Abs):
            return first * self.mode(first)
        if isinstance(e, sp.Min | sp.Max):
            for other in others:
                mode = self.mode(first - other if isinstance(e, sp.Max) else other - first)
                first = sp.Piecewise((other, mode < 0), (first, True))
            return first
        return e.func(*arguments)

    def add_landmarks(self, formulas: Sequence[Expr], states: set[str]) -> None:
        """A smooth pulse is written around some t - T. A cut at T keeps it from falling between the nodes."""
        calls = {call for e in formulas for call in e.atoms(sp.Function, sp.Pow) if not isinstance(call, sp.Piecewise)}
        sums = {e for call in calls for e in call.atoms(sp.Add) if e.has(TIME) and not names_in([e]) & states}
        for e in sorted(sums, key=sp.default_sort_key):
            if not derivative(e, TIME).has(TIME):
                self.mode(e)


class Formula:
    """A smooth formula of the model's values, the parameters, the time and the modes."""

    def __init__(self, e: Expr, values: Sequence[Expr], parameters: Sequence[Expr], modes: Sequence[Expr]) -> None:
        self._function = Function([e], fixed=modes, fused=True)
        # A model's value comes after the parameter of the same id, and so stands in its place.
        groups = {"parameter": parameters, "value": values, "mode": modes, "time": [TIME]}
        sources = {s: (kind, i) for kind, symbols in groups.items() for i, s in enumerate(symbols)}
        self._sources = [sources[argument] for argument in self._function.arguments]

    def _arguments(self, values: Floats, times: Floats, modes: Floats, theta: Floats) -> list[Floats]:
        arguments = []
        for kind, i in self._sources:
            if kind == "value":
                arguments.append(values[..., i])
            elif kind == "time":
                arguments.append(times)
            else:
                arguments.append(np.full(times.shape, modes[..., i] if kind == "mode" else theta[i]))
        return arguments

    def value(self, values: Floats, time: float, modes: Floats, theta: Floats) -> float:
        return float(self._function.values(*self._arguments(values, np.array(time), modes, theta))[0])

    def __call__(
        self, data: Floats, times: Floats, modes: Floats, theta: Floats, tolerance: Tolerance
    ) -> tuple[Floats, Floats]:
        """From [..., value, column] to [..., column] by the chain rule; and the noise that the solver leaves in it."""
        value, *slopes = self._function.derivatives(*self._arguments(data[..., VALUE], times, modes, theta))
        found, noise = np.zeros((*times.shape, data.shape[-1])), np.zeros(times.shape)
        for (_, j), own in zip(self._function.pattern, slopes, strict=True):
            kind, i = self._sources[j]
            slope = np.asarray(own if np.isfinite(own).all() else finite(own))
            if kind == "value":
                found += slope[..., None] * data[..., i, :]
                noise += np.abs(slope) * noise_of(data[..., i, VALUE], tolerance)
            elif kind == "time":
                found[..., RATE] += slope
            elif found.shape[-1] > 2:
                found[..., 2 + i] += slope
        found[..., VALUE] = value
        return found, noise


class Curve:
    """`places` are those of the model's values that it reads.

    It `is_duration` if it only picks between constants, and a state has a say in which: its area is then a time spent.
    """

    def __init__(self, problem: Problem, e: Expr) -> None:
        model, smoother = problem.model, _Smoother()
        e = e.xreplace({symbol(name): number(v) for name, v in problem.fixed.items() if name not in model.values})
        smooth = smoother.rewrite(e)
        deciding = list(smoother.switches.values())
        smoother.add_landmarks([smooth, *(switch.root for switch in deciding)], set(model.rates))
        switches = list(smoother.switches.values())
        values = [s for s in model.positions if s in e.free_symbols]
        symbols = values, list(map(symbol, problem.parameter_ids)), [symbol(switch.mode) for switch in switches]
        self.places = np.array([model.positions[s] for s in values], dtype=int)
        self.formula = Formula(smooth, *symbols)
        self.roots = [Formula(switch.root, *symbols) for switch in switches]
        self.floor = [switch.floor for switch in switches]
        varying = {*model.rates, *(switch.mode for switch in switches if switch.floor)}
        picks_constants = not smooth.has(TIME) and names_in([smooth]).isdisjoint(varying)
        self.is_duration = picks_constants and not names_in(switch.root for switch in deciding).isdisjoint(model.rates)

    def mode(self, k: int, root: Floats | float) -> Floats:
        return np.asarray(np.floor(root) if self.floor[k] else np.sign(root))
