"""A COPASI model as SBML, mended where COPASI's own export would mean something else under a fit."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import libsbml

from ...errors import InputError
from ...problem.formulas import names_in, symbol
from ...problem.model import Model
from ..sbml.translation import read_model
from ..sources import Source

# The quantities that COPASI's export gives the right formula for. It has none for rates, transition times and tasks'
# results, and a wrong one for particle fluxes.
_EXPORTED = {
    "Value", "Concentration", "Volume", "ParticleNumber", "Flux", "Time", "Avogadro Constant",
    "InitialValue", "InitialConcentration", "InitialVolume", "InitialParticleNumber", "Quantity Conversion Factor",
}  # fmt: skip
_REFERENCE = re.compile(r"<(CN=(?:\\.|[^\\>])*)>")
_NO_EQUATION = re.compile(r"\b(delay|uniform|normal|gamma|poisson)\s*\(", re.IGNORECASE)


def identifier(text: str, taken: Collection[str]) -> str:
    name = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W+", "_", text, flags=re.ASCII))
    while name in taken:
        name += "_"
    return name


class CopasiModel:
    """`model` is the export. `left_out` gives, by COPASI's common name, a global quantity's name and its obstacle."""

    def __init__(self, copasi: Any, document: Any, path: Path) -> None:
        self._copasi, self._document, self._path = copasi, document, path
        self._own = document.getModel()
        self.left_out: dict[str, tuple[str, str]] = {}
        self._leave_out_shown()
        try:
            text = document.exportSBMLToString(3, 1)
        except (copasi.CCopasiException, RuntimeError):
            text = None
        if not text:
            raise InputError(f"{path}: COPASI cannot export its model. Try File > Export SBML there to see why.")
        self._sbml = libsbml.readSBMLFromString(text)
        for parameter in self._sbml.getModel().getListOfParameters():
            if not parameter.isSetConstant():  # a local parameter that a formula uses, and COPASI made global
                parameter.setConstant(True)
        self.model = self._read()

    def _read(self) -> Model:
        model = read_model(Source(str(self._path), libsbml.writeSBMLToString(self._sbml).encode()))
        own = {value.getSBMLId() for value in self._own.getModelValues()}
        made = [name for name in model.parameters if name not in {*own, *model.aliases.values()}]
        aliases, names = dict(model.aliases), dict(model.names)
        for reaction in self._own.getReactions():
            group = reaction.getParameters()
            for local in (group.getParameter(i).getObjectName() for i in range(group.size())):
                found = [name for name in made if model.names[name] == f"{reaction.getObjectName()}_{local}"]
                if len(found) == 1 and reaction.isLocalParameter(local):
                    aliases[f"{reaction.getSBMLId()}.{local}"] = found[0]
                    names[found[0]] = f"({reaction.getObjectName()}).{local}"
        return replace(model, aliases=aliases, names=names)

    def _obstacle(self, *formulas: str) -> str:
        """What keeps these formulas from being equations, if anything."""
        for formula in formulas:
            for name in _REFERENCE.findall(formula):
                found = self._document.getObject(self._copasi.CCommonName(name))
                if name.rpartition("Reference=")[2] not in _EXPORTED:
                    return f"'{name if found is None else found.getObjectDisplayName()}'"
            if call := _NO_EQUATION.search(_REFERENCE.sub("", formula)):
                return f"the function '{call[1].lower()}'"
        return ""

    def _entity_obstacle(self, entity: Any) -> str:
        kinds, status = self._copasi.CModelEntity, entity.getStatus()
        return self._obstacle(
            entity.getExpression() if status in (kinds.Status_ASSIGNMENT, kinds.Status_ODE) else "",
            entity.getInitialExpression() if status != kinds.Status_ASSIGNMENT else "",
        )

    def refusal(self, name: str, obstacle: str, role: str) -> InputError:
        return InputError(
            f"{self._path}: '{name}' depends on {obstacle}, which cannot be simulated, and {role}. "
            "In COPASI, write it with concentrations, volumes, global quantities and reaction fluxes."
        )

    def _leave_out_shown(self) -> None:
        """Remove each global quantity that has no equation and is only shown, with those that are made from it."""
        own = self._own

        def parts() -> list[int]:
            assignments = sum(event.getNumAssignments() for event in own.getEvents())
            return [
                own.getNumCompartments(),
                own.getNumMetabs(),
                own.getNumReactions(),
                own.getNumEvents(),
                assignments,
            ]

        def values() -> dict[str, Any]:
            return {str(value.getCN().getString()): value for value in own.getModelValues()}

        for entity in [*own.getCompartments(), *own.getMetabolites()]:
            if obstacle := self._entity_obstacle(entity):
                raise self.refusal(entity.getObjectName(), obstacle, "is part of the model's state")
        for event in own.getEvents():
            assigned = [event.getAssignment(i).getExpression() for i in range(event.getNumAssignments())]
            if obstacle := self._obstacle(event.getTriggerExpression(), event.getPriorityExpression(), *assigned):
                raise self.refusal(event.getObjectName(), obstacle, "is an event")
        whole, names = parts(), {key: value.getObjectName() for key, value in values().items()}
        obstacles = {key: self._entity_obstacle(value) for key, value in values().items()}
        for key, obstacle in obstacles.items():
            if obstacle and key not in self.left_out:
                own.removeModelValue(values()[key].getKey(), True)  # with all that depends on it
                if parts() != whole:
                    raise self.refusal(names[key], obstacle, "the model's course depends on it")
                kept = values().keys() | self.left_out.keys()
                self.left_out |= {gone: (name, obstacle) for gone, name in names.items() if gone not in kept}
        if self.left_out:
            own.compileIfNecessary()

    def resized_by(self, targets: Collection[str]) -> set[str]:
        """The species whose compartment's initial size depends on these values."""
        model = self.model
        initial = {symbol(name): e for name, e in model.initial_values({}, targets).items()}
        return {name for name, volume in model.volumes.items() if names_in([volume.xreplace(initial)])}

    def keep_amounts(self, targets: Collection[str]) -> None:
        """When a task changes a volume, COPASI keeps the amounts of the species that have no initial expression."""
        stated = {symbol(name): e for name, e in self.model.initial_values({}, ()).items()}
        resized = [self._sbml.getModel().getSpecies(name) for name in self.resized_by(targets)]
        if given_as_concentration := [s for s in resized if s.isSetInitialConcentration()]:
            for species in given_as_concentration:
                volume = self.model.volumes[species.getId()].xreplace(stated)
                volume = volume.xreplace(dict.fromkeys(volume.free_symbols, self._own.getInitialTime()))
                species.setInitialAmount(species.getInitialConcentration() * float(volume))
            self.model = self._read()

    def concentration_parameter(self, species: str, value: float) -> str:
        """Give a species a parameter for its initial concentration, with this value. Returns its id."""
        sbml, name = self._sbml.getModel(), identifier(f"{species}_initial_concentration", self.model.meanings())
        parameter = sbml.createParameter()
        parameter.setId(name)
        parameter.setConstant(True)
        parameter.setValue(value if math.isfinite(value) else 0.0)
        volume = f" * {sbml.getSpecies(species).getCompartment()}" if species in self.model.amounts else ""
        sbml.removeInitialAssignment(species)
        assignment = sbml.createInitialAssignment()
        assignment.setSymbol(species)
        assignment.setMath(libsbml.parseL3FormulaWithModel(name + volume, sbml))
        self.model = self._read()
        return name
