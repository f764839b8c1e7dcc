"""SBML documents: reading, refusing what cannot be simulated, labels, and writing values back."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import libsbml

from ...errors import InputError
from ...problem.model import Model
from ..sources import Source
from .comp import flattened, is_hierarchical

_PREFIXES = {0: "", 3: "k", -1: "d", -2: "c", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f"}
_UNIT_SYMBOLS = {"mole": "mol", "litre": "l", "liter": "l", "second": "s", "gram": "g", "kilogram": "kg", "metre": "m"}
# The packages that say nothing about the equations.
_DRAWING = re.compile(r"(?i:package '?)(layout|render)|/(layout|render)/")
_TIMES = {60: "min", 3600: "h", 86400: "d"}


def _is_about_drawing(error: Any) -> bool:
    return bool(_DRAWING.search(f"package {error.getPackage()} {error.getMessage()}"))


def read_document(source: Source) -> Any:
    """A libSBML document with a model that is a system of ordinary differential equations."""
    document = libsbml.readSBMLFromString(source.xml())
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    model = document.getModel()
    # Published files often lack an attribute that has an obvious default. Only broken math and
    # structure stop the run; undefined names are caught as the formulas are read.
    fatal = (libsbml.LIBSBML_CAT_XML, libsbml.LIBSBML_CAT_MATHML_CONSISTENCY, libsbml.LIBSBML_CAT_SBML)
    for error in errors:
        harmless = model is not None and (error.getCategory() not in fatal or _is_about_drawing(error))
        if error.isFatal() or (error.isError() and not harmless):
            detail = " ".join(error.getMessage().split("\n")[-2].split()) or error.getShortMessage()
            raise InputError(
                f"{source.name}, line {error.getLine()}: invalid SBML: {detail.rstrip('.')}. "
                "Mend that element, or export the model again."
            )
    if model is None:
        raise InputError(f"{source.name}: holds no SBML model. Give an SBML file of level 2 or 3.")
    if is_hierarchical(document):
        document = flattened(source)
    _refuse_unsupported(document, source.name)
    for reaction in document.getModel().getListOfReactions():
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if reference.getDenominator() != 1:  # how libSBML holds a fraction, which RoadRunner overlooks
                reference.setStoichiometry(reference.getStoichiometry() / reference.getDenominator())
                reference.setDenominator(1)
    return document


def _refuse_unsupported(document: Any, name: str) -> None:
    def refuse(element: Any, what: str, remedy: str) -> None:
        raise InputError(f"{name}, line {element.getLine()}: {what} cannot be simulated. {remedy}.")

    model = document.getModel()
    if document.getLevel() < 2:
        refuse(document, "SBML level 1", "Convert the model to level 2 or 3")
    for package in ("fbc", "qual", "multi", "spatial", "arrays", "distrib"):
        plugin = model.getPlugin(package)
        if plugin is None:
            continue
        if document.getPackageRequired(package) or (package == "fbc" and plugin.getNumObjectives()):
            refuse(document, f"the SBML package '{package}'", "Export a flat kinetic model")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            refuse(rule, "an algebraic rule", "Solve it for one variable and use an assignment rule")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse(reaction, f"the fast reaction '{reaction.getId()}'", "Give it a rate law and unset 'fast'")
        if not reaction.isSetKineticLaw():
            refuse(reaction, f"reaction '{reaction.getId()}', which has no kinetic law,", "Add one")
    for event in model.getListOfEvents():
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            refuse(event, f"the delay of event '{event.getId()}'", "Move the delay into the trigger")
    entities = [*quantities(model), *model.getListOfReactions()]
    counts = Counter(entity.getId() for entity in entities)
    for entity in entities:
        if counts[entity.getId()] > 1 or not libsbml.SyntaxChecker.isValidSBMLSId(entity.getId()):
            what = f"a model with the invalid or repeated id '{entity.getId()}'"
            refuse(entity, what, "Make each id unique, and of letters, digits and underscores")


def quantities(model: Any) -> list[Any]:
    return [*model.getListOfSpecies(), *model.getListOfCompartments(), *model.getListOfParameters()]


def promote_local_parameters(model: Any) -> dict[str, str]:
    """Make each local parameter global, as REACTION_ID. Returns the other names that it answers to."""
    aliases: dict[str, str] = {}
    plain: dict[str, list[str]] = {}
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        local = law.getListOfLocalParameters() if model.getLevel() > 2 else law.getListOfParameters()
        while local.size():
            old = local.remove(0)
            name = f"{reaction.getId()}_{old.getId()}"
            while model.getElementBySId(name) is not None:
                name += "_"
            new = model.createParameter()
            new.setId(name)
            new.setName(f"({reaction.getName() or reaction.getId()}).{old.getName() or old.getId()}")
            new.setConstant(True)
            if old.isSetValue():
                new.setValue(old.getValue())
            if old.isSetUnits():
                new.setUnits(old.getUnits())
            if law.isSetMath():
                law.getMath().renameSIdRefs(old.getId(), name)
            aliases[f"{reaction.getId()}.{old.getId()}"] = name
            plain.setdefault(old.getId(), []).append(name)
    unique = {old: new[0] for old, new in plain.items() if len(new) == 1}
    return aliases | {old: new for old, new in unique.items() if model.getElementBySId(old) is None}


def unit_label(model: Any, unit_id: str) -> str:
    """A short label such as 'nmol' or 'min'; empty unless the model states the unit."""
    definition = model.getUnitDefinition(unit_id)
    if definition is None:
        unstated = ("substance", "volume", "area", "length", "time", "dimensionless")
        return "" if unit_id in unstated else _UNIT_SYMBOLS.get(unit_id, unit_id)
    parts = []
    for unit in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(unit.getKind())
        factor = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 300)
        prefix = [p for power, p in _PREFIXES.items() if abs(factor / 10.0**power - 1) < 1e-9]
        if kind == "second" and factor in _TIMES:
            label = _TIMES[factor]
        elif not prefix or (kind in ("dimensionless", "item") and factor != 1):  # a percent or a thousand has no symbol
            return str(definition.getName() or unit_id)
        elif kind == "dimensionless":
            continue
        else:
            label = prefix[0] + _UNIT_SYMBOLS.get(kind, kind)
        exponent = unit.getExponentAsDouble()
        parts.append(label if exponent == 1 else f"{label}^{exponent:g}")
    return " ".join(parts)


def set_value(element: Any, value: float, amount: bool) -> None:
    """Set the initial value of a species, compartment or parameter."""
    if isinstance(element, libsbml.Species):
        if amount:
            element.setInitialAmount(value)
        else:
            element.setInitialConcentration(value)
    elif isinstance(element, libsbml.Compartment):
        element.setSize(value)
    else:
        element.setValue(value)


def with_values(model: Model, values: Mapping[str, float]) -> str:
    """The model's SBML, with these initial values in place of its own values and initial assignments."""
    document = libsbml.readSBMLFromString(model.sbml)
    for element in quantities(document.getModel()):
        name = element.getId()
        if name in values:
            document.getModel().removeInitialAssignment(name)
            set_value(element, float(values[name]), name in model.amounts)
    return str(libsbml.writeSBMLToString(document))
