"""SBML to differential equations."""

import graphlib
import math
from collections.abc import Collection, Mapping
from typing import Any

import libsbml
import sympy as sp

from ...errors import InputError
from ...problem.formulas import (
    TIME,
    Expr,
    FormulaError,
    as_condition,
    as_value,
    bounded,
    names_in,
    number,
    resolve,
    substituted,
    symbol,
)
from ...problem.model import Dynamics, Event, Model, Switch, clocks
from ..sources import Source
from .discontinuities import take_out_jumps
from .document import promote_local_parameters, quantities, read_document, unit_label
from .mathml import MathReader, rate_symbol
from .rate_of import spell_out_rate_of, uses_rate_of


def _jumps(e: Expr, states: Collection[str]) -> bool:
    """Whether an expression may jump as time goes on."""
    deciding = [*e.atoms(sp.floor, sp.ceiling), *(c for p in e.atoms(sp.Piecewise) for _, c in p.args)]
    return any(part.has(TIME) for part in deciding) or not names_in(deciding).isdisjoint(states)


def read_model(source: Source) -> Model:
    document = read_document(source)
    aliases = promote_local_parameters(document.getModel())
    text = libsbml.writeSBMLToString(document)  # as the user's level of SBML can hold it
    spell_out_rate_of(document.getModel())
    try:
        return _Translation(document, source.name, uses_rate_of(document.getModel())).model(aliases, text)
    except FormulaError as error:
        raise InputError(f"{source.name}: the rules cannot be simulated: {error}. Rewrite them.") from None


class _Translation:
    def __init__(self, document: Any, name: str, uses_rates: bool) -> None:
        self.document, self.name, self.uses_rates = document, name, uses_rates
        self.sbml = sbml = document.getModel()
        self.math = MathReader(sbml)
        self.species = {s.getId(): s for s in sbml.getListOfSpecies()}
        self.references = [
            (reaction, sign, reference)
            for reaction in sbml.getListOfReactions()
            for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
            for reference in references
        ]
        self.coefficients = {r.getId(): r for _, _, r in self.references if r.isSetId() and sbml.getLevel() > 2}
        self.ids = [q.getId() for q in quantities(sbml)] + list(self.coefficients)
        self.known = {*self.ids, *(r.getId() for r in sbml.getListOfReactions())}
        for s in self.species.values():
            if sbml.getCompartment(s.getCompartment()) is None:
                raise self.error(s, f"species '{s.getId()}' is in no defined compartment. Define it")
        self.amounts = frozenset(name for name, s in self.species.items() if self.is_amount(s))
        rules = {self.target(r, r.getVariable()): r for r in sbml.getListOfRules() if r.isSetMath()}
        self.assigned = [name for name, rule in rules.items() if rule.isAssignment()]
        self.rate_rules = {name: rule for name, rule in rules.items() if rule.isRate()}
        self.definitions: dict[Expr, Expr] = {}
        fluxes = {
            r.getId(): as_value(self.formula(r.getKineticLaw(), f"the kinetic law of '{r.getId()}'"))
            for r in sbml.getListOfReactions()
        }
        assigned = {n: as_value(self.formula(rules[n], f"the rule for '{n}'")) for n in self.assigned}
        self.definitions = {symbol(name): e for name, e in resolve(fluxes | assigned).items()}
        if uses_rates:
            self.define_rates_of()

    def error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.name}, line {element.getLine()}: {message}.")

    def target(self, element: Any, name: str) -> str:
        if name not in self.known:
            raise self.error(element, f"'{name}' is not defined in the model. Define it, or mend the id")
        return name

    def is_amount(self, species: Any) -> bool:
        compartment = self.sbml.getCompartment(species.getCompartment())
        return bool(species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0)

    def meaning(self, name: str) -> Expr:
        return self.definitions.get(symbol(name), symbol(name))

    @property
    def volumes(self) -> dict[str, Expr]:
        return {name: self.meaning(s.getCompartment()) for name, s in self.species.items()}

    def define_rates_of(self) -> None:
        """Give rateOf its meaning: a state's rate, zero for a constant, and the chain rule for the rest."""
        rates = self.rates(set(), self.volumes)
        states = set(rates)
        for name in self.assigned:
            e = self.meaning(name)
            if not any(n.startswith(rate_symbol("").name) for n in names_in([e])):
                rates[name] = e.diff(TIME) + sum(e.diff(symbol(s)) * rates[s] for s in sorted(names_in([e]) & states))
        known = resolve(
            {
                rate_symbol(name).name: rates.get(name, number(0))
                for name in sorted(self.known - ({*self.assigned} - {*rates}))
            }
        )
        meanings = {symbol(name): e for name, e in known.items()}
        self.definitions = {s: substituted(e, meanings, f"'{s.name}'") for s, e in self.definitions.items()} | meanings

    def formula(self, element: Any, what: str) -> Expr:
        try:
            e = self.math.read(element.getMath() if element is not None else None)
            for name in sorted(names_in([e])):
                self.target(element, name.removeprefix(rate_symbol("").name))
            return bounded(substituted(e, self.definitions, "it"))
        except FormulaError as error:
            raise self.error(element or self.sbml, f"{what} cannot be simulated: {error}. Rewrite it") from None

    def coefficient(self, reference: Any) -> Expr:
        if reference.getId() in self.coefficients:
            return self.meaning(reference.getId())
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath(), "a stoichiometry")
        return _stated_coefficient(reference)

    def rates(self, event_targets: set[str], volumes: Mapping[str, Expr]) -> dict[str, Expr]:
        terms: dict[str, list[Expr]] = {}
        for reaction, sign, reference in self.references:
            name = reference.getSpecies()
            if name not in self.species:
                raise self.error(reference, f"'{name}' is not a species of the model. Define it")
            if not (self.species[name].getBoundaryCondition() or self.species[name].getConstant()):
                terms.setdefault(name, []).append(sign * self.coefficient(reference) * self.meaning(reaction.getId()))
        rates = {name: sp.Integer(0) for name in event_targets}
        for name, parts in terms.items():
            factor = self.species[name].getConversionFactor() or self.sbml.getConversionFactor()
            scale = self.meaning(self.target(self.species[name], factor)) if factor else 1
            volume = 1 if name in self.amounts else volumes[name]
            rates[name] = sp.Add(*(scale * part / volume for part in parts))
        for name, rule in self.rate_rules.items():
            rates[name] = as_value(self.formula(rule, f"the rate rule for '{name}'"))
        diluted = {}
        for name, volume in volumes.items():
            changing = names_in([volume]) & rates.keys()
            if name in self.amounts or name in self.assigned or name in self.rate_rules:
                continue
            if changing & (volumes.keys() - self.amounts - self.rate_rules.keys()) or _jumps(volume, rates):
                raise self.error(
                    self.species[name],
                    f"the compartment of '{name}' has a rule that jumps or depends on a concentration, which "
                    "cannot be simulated. Give its species only substance units",
                )
            if changing or volume.has(TIME):
                growth = volume.diff(TIME) + sum(volume.diff(symbol(n)) * rates[n] for n in sorted(changing))
                diluted[name] = rates.get(name, 0) - symbol(name) * growth / volume
        rates |= diluted
        return {name: rates[name] for name in self.ids if name in rates and name not in self.assigned}

    def event(self, event: Any, volumes: Mapping[str, Expr]) -> Event:
        what = f"event '{event.getId()}'"
        assignments = {
            self.target(a, a.getVariable()): as_value(self.formula(a, what))
            for a in event.getListOfEventAssignments()
            if a.isSetMath()
        }
        after = {symbol(name): e for name, e in assignments.items()}
        if both := [n for n in assignments if n in volumes and n not in self.amounts and volumes[n].has(*after)]:
            raise self.error(
                event,
                f"{what} sets both the concentration of '{both[0]}' and its compartment, on which simulators "
                "disagree. Give that species only substance units",
            )
        kept = {*self.amounts, *self.assigned, *assignments}
        prioritised = event.isSetPriority() and event.getPriority().isSetMath()
        trigger, recent = event.getTrigger(), self.sbml.getLevel() > 2
        return Event(
            trigger=as_condition(self.formula(trigger, f"the trigger of {what}")),
            assignments=assignments,
            fires_at_start=recent and not trigger.getInitialValue(),
            values_from_trigger_time=event.getUseValuesFromTriggerTime(),
            persistent=not recent or trigger.getPersistent(),
            priority=as_value(self.formula(event.getPriority(), what)) if prioritised else None,
            diluted={name: volume for name, volume in volumes.items() if name not in kept and volume.has(*after)},
        )

    def initial(self, volumes: Mapping[str, Expr]) -> dict[str, Expr]:
        values = {name: _stated_coefficient(r) for name, r in self.coefficients.items()}
        for c in self.sbml.getListOfCompartments():
            values[c.getId()] = number(c.getSize() if c.isSetSize() and not math.isnan(c.getSize()) else 1)
        for p in self.sbml.getListOfParameters():
            if p.isSetValue() and not math.isnan(p.getValue()):
                values[p.getId()] = number(p.getValue())
        for name, s in self.species.items():
            if s.isSetInitialAmount() and not math.isnan(s.getInitialAmount()):
                values[name] = number(s.getInitialAmount()) / (1 if name in self.amounts else volumes[name])
            elif s.isSetInitialConcentration() and not math.isnan(s.getInitialConcentration()):
                values[name] = number(s.getInitialConcentration()) * (volumes[name] if name in self.amounts else 1)
        for a in self.sbml.getListOfInitialAssignments():
            if a.isSetMath():
                name = self.target(a, a.getSymbol())
                values[name] = as_value(self.formula(a, f"the initial assignment to '{name}'"))
        return {name: e for name, e in values.items() if name not in self.assigned}

    def units(self) -> dict[str, str]:
        sbml = self.sbml
        units = {p.getId(): unit_label(sbml, p.getUnits()) for p in sbml.getListOfParameters()}
        for c in sbml.getListOfCompartments():
            solid = c.getSpatialDimensionsAsDouble() not in (0, 1, 2)
            default = (sbml.getVolumeUnits() or "volume") if solid else ""
            units[c.getId()] = unit_label(sbml, c.getUnits() or default)
        for name, s in self.species.items():
            substance = unit_label(sbml, s.getSubstanceUnits() or sbml.getSubstanceUnits() or "substance")
            volume = units[s.getCompartment()]
            if name in self.amounts:
                units[name] = substance
            else:
                units[name] = f"{substance}/{volume}" if substance and volume else ""
        return units

    def equations(self) -> tuple[dict[str, Expr], tuple[Event, ...]]:
        """The rates and the events. An event without a trigger never fires."""
        volumes = self.volumes
        triggered = [e for e in self.sbml.getListOfEvents() if e.isSetTrigger() and e.getTrigger().isSetMath()]
        events = tuple(self.event(event, volumes) for event in triggered)
        return self.rates({name for event in events for name in (*event.assignments, *event.diluted)}, volumes), events

    def dynamics(self, rates: Mapping[str, Expr], events: tuple[Event, ...]) -> Dynamics:
        """Translate the model once more, with its jumps taken out."""
        ticking = clocks(rates)
        states = {name for name, rate in rates.items() if rate != 0} - ticking
        moving = states | {s.name for s, e in self.definitions.items() if names_in([e]) & states}
        timed = ticking | {s.name for s, e in self.definitions.items() if e.has(TIME, *map(symbol, ticking))}
        document = self.document.clone()
        jumps = take_out_jumps(document.getModel(), moving, timed)
        switches: dict[str, Switch] = {}
        if jumps:
            smooth = _Translation(document, self.name, self.uses_rates)
            found, events = smooth.equations()
            rates = {name: found.get(name, number(0)) for name in rates}
            for mode, root, floor in jumps:
                what = f"'{libsbml.formulaToL3String(root)[:80]}'"
                formula = substituted(as_value(smooth.math.read(root)), smooth.definitions, what)
                switches[mode] = Switch(mode, formula, floor)
        needs = {mode: sorted(names_in([switch.root]) & switches.keys()) for mode, switch in switches.items()}
        ordered = [switches[mode] for mode in graphlib.TopologicalSorter(needs).static_order()]
        return Dynamics(rates, events, tuple(ordered), libsbml.writeSBMLToString(document))

    def model(self, aliases: Mapping[str, str], text: str) -> Model:
        sbml, volumes = self.sbml, self.volumes
        rates, events = self.equations()
        for name, rate in rates.items():
            if rate in (sp.nan, sp.oo, -sp.oo) or rate.has(sp.zoo):
                raise self.error(
                    sbml.getElementBySId(name), f"the rate of '{name}' is not a finite number. Check its formulas"
                )
        formulas = [
            *rates.values(),
            *(e for x in events for e in (x.trigger, *x.assignments.values(), *x.diluted.values())),
        ]
        constants = tuple(name for name in self.ids if name not in rates and name not in self.assigned)
        return Model(
            source=self.name,
            sbml=text,
            uses_rate_of=self.uses_rates,
            rates=rates,
            constants=constants,
            initial=self.initial(volumes),
            rules={name: self.meaning(name) for name in self.assigned},
            fluxes={r.getId(): self.meaning(r.getId()) for r in sbml.getListOfReactions()},
            dynamics=self.dynamics(rates, events),
            used=frozenset(names_in(formulas) | rates.keys()),
            volumes=volumes,
            amounts=self.amounts,
            parameters=tuple(p.getId() for p in sbml.getListOfParameters() if p.getId() in constants),
            aliases=aliases,
            names={q.getId(): q.getName() or q.getId() for q in quantities(sbml)},
            units=self.units(),
            time_unit=unit_label(sbml, sbml.getTimeUnits() or "time"),
        )


def _stated_coefficient(reference: Any) -> Expr:
    value = reference.getStoichiometry()
    return number(1 if math.isnan(value) else value)
