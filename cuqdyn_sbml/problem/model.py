"""A model as ordinary differential equations, with nothing of SBML's structure left."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..errors import InputError
from .formulas import TIME, Expr, FormulaError, fitted, names_in, number, resolve, substituted, symbol

INPUT_SLOPE = "_input_slope"  # ends the id of the constant that is the slope of a measured input


@dataclass(frozen=True)
class Event:
    """Assignments made when the trigger turns true."""

    trigger: Expr
    assignments: Mapping[str, Expr]
    fires_at_start: bool
    values_from_trigger_time: bool
    persistent: bool
    priority: Expr | None
    diluted: Mapping[str, Expr]  # the volume of each species whose compartment it changes, which keeps its amount


@dataclass(frozen=True)
class Switch:
    """A place where the equations jump. Its mode is the floor of `root`, or else the sign."""

    mode: str
    root: Expr
    floor: bool


@dataclass(frozen=True)
class Dynamics:
    """The model as a hybrid system: its formulas are smooth, and jump only through the modes of the switches."""

    rates: Mapping[str, Expr]  # by state
    events: tuple[Event, ...]
    switches: tuple[Switch, ...]  # each root uses earlier modes only
    sbml: str  # the user's document with the modes as parameters

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(switch.mode for switch in self.switches)

    @property
    def moving(self) -> set[str]:
        """The states that change between events."""
        return {name for name, rate in self.rates.items() if rate != 0}


def clocks(rates: Mapping[str, Expr]) -> set[str]:
    """The states that grow at a constant rate, which models use in the place of time. An input is none."""
    moving = {name for name, rate in rates.items() if rate != 0}
    inputs = {name for name in moving if rates[name].is_Symbol and rates[name].name.endswith(INPUT_SLOPE)}
    return {name for name in moving - inputs if not (names_in([rates[name]]) & moving or rates[name].has(TIME))}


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
    dynamics: Dynamics
    used: frozenset[str]  # the ids that some formula of the model needs a value of
    volumes: Mapping[str, Expr]  # by species
    amounts: frozenset[str]  # the species that stand for amounts
    parameters: tuple[str, ...]  # the constants that are SBML parameters
    aliases: Mapping[str, str]  # other ways to write the id of a reaction-local parameter
    names: Mapping[str, str]
    units: Mapping[str, str]
    time_unit: str
    uses_rate_of: bool = False  # whether a formula of the document holds `rateOf`

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    @property
    def values(self) -> tuple[str, ...]:
        """The vector that a simulation carries: states, then constants."""
        return self.states + self.constants

    @cached_property
    def positions(self) -> dict[Expr, int]:
        """Of each value's symbol in that vector."""
        return {symbol(name): i for i, name in enumerate(self.values)}

    @property
    def variables(self) -> tuple[str, ...]:
        """What gets a trajectory band: all species, other states, and quantities under rules; else the constants."""
        return tuple(dict.fromkeys([*self.volumes, *self.rates, *self.rules])) or self.constants

    @property
    def ids_by_name(self) -> dict[str, str]:
        """For the names that are unique, and are no id themselves."""
        counts = Counter(self.names.values())
        return {label: name for name, label in self.names.items() if counts[label] == 1 and label not in self.names}

    def meanings(self) -> dict[str, Expr]:
        """The expression that each name in a user's formula stands for."""
        known = {name: symbol(name) for name in self.values} | dict(self.fluxes) | dict(self.rules)
        return {alias: known[name] for alias, name in self.aliases.items()} | known

    def resolved(self, definitions: Mapping[str, Expr], start: float | None = None) -> dict[str, Expr]:
        """Initial values, put into each other; and with a `start`, at that time."""
        try:
            if start is not None:
                now = {TIME: number(start)}
                definitions = {name: substituted(e, now, f"'{name}'") for name, e in definitions.items()}
            return resolve(definitions)
        except FormulaError as error:
            raise InputError(f"{self.source}: initial values: {error}. Give one of them a number.") from None

    def initial_values(
        self, changes: Mapping[str, Expr], parameters: Collection[str], start: float = 0.0, needed: Collection[str] = ()
    ) -> dict[str, Expr]:
        """Every value at the start, in terms of `parameters` alone. Changes replace initial assignments.

        One that is undefined is NaN, provided that neither the model uses it nor is it `needed`.
        """
        definitions = {name: e for name, e in self.initial.items() if name not in parameters} | dict(changes)
        done = self.resolved(definitions, start)
        missing = {name for name in self.values if name not in definitions and name not in parameters}
        plain = {fitted(name): symbol(name) for name in parameters}
        values: dict[str, Expr] = {
            name: done[name].xreplace(plain) if name in done else symbol(name) for name in self.values
        }
        for name, e in values.items():
            lacking = names_in([e]) & missing
            if not lacking and not e.has(sp.zoo, sp.nan, sp.I):
                continue
            if name not in self.used and name not in needed:
                values[name] = sp.nan
            elif lacking:
                raise InputError(
                    f"{self.source}: '{min(lacking)}' has no value. Give it one in the model, or in the "
                    "parameter or condition table."
                )
            else:
                raise InputError(
                    f"{self.source}: the initial value of '{name}' is not a real number. Check its formula."
                )
        return values
