"""Changes to a model that let periods say more: an infusion, an input that changes steadily, and a clamp.

Each adds one constant to the SBML, which the periods of an experiment then set. So one compiled model serves all
values, both simulators read the same document, and an export is plain PEtab.
"""

from dataclasses import replace
from typing import Any

import libsbml

from ...problem.model import INPUT_SLOPE, Model
from ..sources import Source
from .translation import read_model


class _Editor:
    def __init__(self, model: Model) -> None:
        self.model, self.document = model, libsbml.readSBMLFromString(model.sbml)
        self.sbml = self.document.getModel()

    def free_id(self, wanted: str) -> str:
        while self.sbml.getElementBySId(wanted) is not None or wanted in self.model.values:
            wanted = "_" + wanted
        return wanted

    def constant(self, name: str, value: float = 0.0) -> str:
        parameter = self.sbml.createParameter()
        parameter.setId(name)
        parameter.setConstant(True)
        parameter.setValue(value)
        return name

    def reaction(self, wanted: str, law: Any) -> Any:
        name, reaction = self.free_id(wanted), self.sbml.createReaction()
        reaction.setId(name)
        reaction.setReversible(True)
        reaction.setFast(False)
        reaction.createKineticLaw().setMath(law)
        return reaction

    def result(self) -> Model:
        old = self.model
        new = read_model(Source(old.source, libsbml.writeSBMLToString(self.document).encode()))
        constants = [name for name in dict.fromkeys([*old.constants, *new.constants]) if name not in new.rates]
        return replace(new, constants=tuple(constants), aliases=old.aliases)


def _operation(kind: int, *parts: Any) -> Any:
    """An operation on ids, numbers and other formulas. It is not parsed, as an id may be `time` or `pi`."""
    node = libsbml.ASTNode(kind)
    for part in parts:
        node.addChild(_leaf(part))
    return node


def _leaf(part: Any) -> Any:
    if isinstance(part, libsbml.ASTNode):
        return part.deepCopy()
    if isinstance(part, str):
        node = libsbml.ASTNode(libsbml.AST_NAME)
        node.setName(part)
    else:
        node = libsbml.ASTNode(libsbml.AST_INTEGER)
        node.setValue(part)
    return node


def with_parameter(model: Model, name: str) -> Model:
    editor = _Editor(model)
    editor.constant(name, 1.0)
    return editor.result()


def with_infusion(model: Model, target: str) -> tuple[Model, str]:
    """And the id of the constant that holds the amount which flows into `target` in a unit of time."""
    editor = _Editor(model)
    rate, species = editor.constant(editor.free_id(f"{target}_infusion")), editor.sbml.getSpecies(target)
    rule, inflow = editor.sbml.getRateRuleByVariable(target), _leaf(rate)
    if rule is None and (species is None or species.getBoundaryCondition()):  # only events have changed it so far
        rule = editor.sbml.createRateRule()
        rule.setVariable(target)
        rule.setMath(_leaf(0))
    if rule is not None:
        if species is not None and target not in model.amounts:
            inflow = _operation(libsbml.AST_DIVIDE, inflow, species.getCompartment())
        rule.setMath(_operation(libsbml.AST_PLUS, rule.getMath(), inflow))
    else:
        if factor := species.getConversionFactor() or editor.sbml.getConversionFactor():
            inflow = _operation(libsbml.AST_DIVIDE, inflow, factor)
        product = editor.reaction(f"{target}_inflow", inflow).createProduct()
        product.setSpecies(target)
        product.setStoichiometry(1)
        product.setConstant(True)
    return editor.result(), rate


def with_input(model: Model, target: str) -> tuple[Model, str]:
    """And the id of the constant that is the slope of `target`, which nothing else changes any more."""
    editor = _Editor(model)
    slope, element = editor.constant(editor.free_id(target + INPUT_SLOPE)), editor.sbml.getElementBySId(target)
    element.setConstant(False)
    if target in model.volumes:
        element.setBoundaryCondition(True)
    rule = editor.sbml.getRateRuleByVariable(target) or editor.sbml.createRateRule()
    rule.setVariable(target)
    rule.setMath(_leaf(slope))
    return editor.result(), slope


def with_clamp(model: Model, target: str) -> tuple[Model, str]:
    """And the id of the constant that is 1 while no reaction, rule or event may change `target`, and else 0."""
    editor = _Editor(model)
    sbml, held = editor.sbml, editor.constant(editor.free_id(f"{target}_is_held"))
    free = _operation(libsbml.AST_MINUS, 1, held)
    if (rule := sbml.getRateRuleByVariable(target)) is not None:
        rule.setMath(_operation(libsbml.AST_TIMES, free, rule.getMath()))
    for event in sbml.getListOfEvents():
        if (assignment := event.getEventAssignment(target)) is not None and assignment.isSetMath():
            terms = (
                _operation(libsbml.AST_TIMES, free, assignment.getMath()),
                _operation(libsbml.AST_TIMES, held, target),
            )
            assignment.setMath(_operation(libsbml.AST_PLUS, *terms))
    for reaction in [r for r in sbml.getListOfReactions() if r.getReactant(target) or r.getProduct(target)]:
        # The reaction goes on for the other species. Its effect on this one moves to a twin that can be stopped.
        law = _operation(libsbml.AST_TIMES, free, reaction.getKineticLaw().getMath())
        twin = editor.reaction(f"{reaction.getId()}_of_{target}", law)
        while reaction.getReactant(target):
            twin.getListOfReactants().append(reaction.removeReactant(target))
        while reaction.getProduct(target):
            twin.getListOfProducts().append(reaction.removeProduct(target))
        reaction.createModifier().setSpecies(target)
    return editor.result(), held
