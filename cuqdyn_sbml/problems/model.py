"""A model as ordinary differential equations, with nothing of SBML's structure left."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy as sp

from ..errors import InputError
from .formulas import TIME, Expr, FormulaError, number, resolve, symbol


@dataclass(frozen=True)
class Event:
    """Assignments made when the trigger turns true."""

    trigger: Expr
    assignments: Mapping[str, Expr]
    fires_at_start: bool
    values_from_trigger_time: bool
    persistent: bool
    priority: Expr | None


@dataclass(frozen=True)
class Model:
    """dx/dt = rates(x, constants, t).

    Each id stands for what it does in SBML's own formulas: a species is a concentration, unless it has
    only substance units. All expressions are in states, constants and time.
    """

    source: str
    sbml: str  # the user's document, with its reaction-local parameters made global
    rates: Mapping[str, Expr]  # by state
    constants: tuple[str, ...]
    initial: Mapping[str, Expr]  # by state and constant; may refer to each other; absent if undefined
    rules: Mapping[str, Expr]  # quantities under assignment rules
    fluxes: Mapping[str, Expr]  # by reaction
    events: tuple[Event, ...]
    volumes: Mapping[str, Expr]  # by species
    amounts: frozenset[str]  # the species that stand for amounts
    parameters: tuple[str, ...]  # the constants that are SBML parameters
    aliases: Mapping[str, str]  # other ways to write the id of a reaction-local parameter
    names: Mapping[str, str]
    units: Mapping[str, str]
    time_unit: str

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    @property
    def values(self) -> tuple[str, ...]:
        """The vector that a simulation carries: states, then constants."""
        return self.states + self.constants

    @property
    def variables(self) -> tuple[str, ...]:
        """What gets a trajectory band: all species, other states, and quantities under rules."""
        return tuple(dict.fromkeys([*self.volumes, *self.rates, *self.rules]))

    @property
    def switches(self) -> set[Expr]:
        """The comparisons with time in the rates and triggers."""
        formulas = [*self.rates.values(), *(event.trigger for event in self.events)]
        return {test for e in formulas for test in e.atoms(sp.Rel) if test.has(TIME)}

    @property
    def forced(self) -> bool:
        """Whether a rate depends on time other than through a switch."""
        steady = dict.fromkeys(self.switches, sp.Symbol("<switch>"))
        return any(rate.xreplace(steady).has(TIME) for rate in self.rates.values())

    def meanings(self) -> dict[str, Expr]:
        """The expression that each name in a user's formula stands for."""
        known = {name: symbol(name) for name in self.values} | dict(self.fluxes) | dict(self.rules)
        return {alias: known[name] for alias, name in self.aliases.items()} | known

    def resolved(self, definitions: Mapping[str, Expr]) -> dict[str, Expr]:
        try:
            return resolve(definitions)
        except FormulaError as error:
            raise InputError(f"{self.source}: initial values: {error}. Give one of them a number.") from None

    def initial_values(
        self, changes: Mapping[str, Expr], parameters: Collection[str], start: float = 0.0
    ) -> dict[str, Expr]:
        """Every value at the start, in terms of `parameters` alone. Changes replace initial assignments."""
        definitions = {name: e for name, e in self.initial.items() if name not in parameters} | dict(changes)
        for name in self.values:
            if name not in definitions and name not in parameters:
                raise InputError(
                    f"{self.source}: '{name}' has no value. Give it one in the model, or in the "
                    "parameter or condition table."
                )
        done = self.resolved({name: e.xreplace({TIME: number(start)}) for name, e in definitions.items()})
        for name in (name for name, e in done.items() if e.has(sp.zoo, sp.nan, sp.I)):
            raise InputError(f"{self.source}: the initial value of '{name}' is not a real number. Check its formula.")
        return {name: done.get(name, symbol(name)) for name in self.values}
