"""Takes the jumps out of an SBML model's formulas, and leaves a parameter, a *mode*, in the place of each.

`a < b` becomes `mode < 0`, where the mode is the sign of a - b; `floor(a)` becomes the mode itself. While the modes
stay as they are the equations are smooth, which is all that a back end ever sees. Where a - b has no value the mode
is 2, so `a > b` becomes `mode == 1`: back ends disagree on comparisons with NaN.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import libsbml
from libsbml import ASTNode

_ZERO, _ONE = libsbml.parseL3Formula("0"), libsbml.parseL3Formula("1")
_AS_OTHERS = {  # what jumps, in terms of comparisons and floor
    libsbml.AST_FUNCTION_CEILING: "-floor(-a)",
    libsbml.AST_FUNCTION_QUOTIENT: "piecewise(floor(a / b), a / b >= 0, -floor(-a / b))",
    libsbml.AST_FUNCTION_REM: "a - b * quotient(a, b)",
}
_KINKS = {  # a solver follows these where they depend on a state, but may step over them in an input
    libsbml.AST_FUNCTION_ABS: "piecewise(a, a >= 0, -a)",
    libsbml.AST_FUNCTION_MIN: "piecewise(a, a <= b, b)",
    libsbml.AST_FUNCTION_MAX: "piecewise(a, a >= b, b)",
}
_TEMPLATES = {kind: libsbml.parseL3Formula(text) for kind, text in (_AS_OTHERS | _KINKS).items()}


class SbmlSwitch(NamedTuple):
    """A `Switch` whose root is not yet translated. The mode is the floor of `root`, or else its sign."""

    mode: str
    root: Any  # a libSBML formula
    floor: bool


def children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def descendants(node: Any) -> Iterator[Any]:
    pending = [node]
    while pending:
        found = pending.pop()
        yield found
        pending += children(found)


def _node(kind: int, *arguments: Any) -> Any:
    node = ASTNode(kind)
    for argument in arguments:
        node.addChild(argument.deepCopy())
    return node


def formulas_of(model: Any) -> list[Any]:
    """The elements whose formulas are evaluated as time goes on."""
    found = [*model.getListOfRules()]
    for reaction in model.getListOfReactions():
        references = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        found += [reaction.getKineticLaw(), *(r.getStoichiometryMath() for r in references)]
    for event in model.getListOfEvents():
        found += [event.getTrigger(), event.getPriority(), *event.getListOfEventAssignments()]
    return [element for element in found if element is not None and element.isSetMath()]


class _JumpRemover:
    def __init__(self, model: Any, moving: Collection[str], timed: Collection[str]) -> None:
        self.model, self.moving, self.timed = model, moving, timed
        self.jumps: dict[tuple[bool, str], SbmlSwitch] = {}

    def mode(self, root: Any, *, floor: bool) -> Any:
        key = floor, libsbml.writeMathMLToString(root)
        if key not in self.jumps:
            name = f"mode_{len(self.jumps)}"
            while self.model.getElementBySId(name) is not None:
                name += "_"
            self.jumps[key] = SbmlSwitch(name, root.deepCopy(), floor)
        node = ASTNode(libsbml.AST_NAME)
        node.setName(self.jumps[key].mode)
        return node

    def comparison(self, relation: int, a: Any, b: Any) -> Any:
        mode = self.mode(_node(libsbml.AST_MINUS, a, b), floor=False)
        above, equal = (_node(libsbml.AST_RELATIONAL_EQ, mode, value) for value in (_ONE, _ZERO))
        if relation == libsbml.AST_RELATIONAL_GEQ:
            return _node(libsbml.AST_LOGICAL_OR, above, equal)
        return above if relation == libsbml.AST_RELATIONAL_GT else _node(relation, mode, _ZERO)

    def condition(self, node: Any) -> Any:
        """A number in the place of a condition is true unless it is zero."""
        return node if node.isBoolean() else self.comparison(libsbml.AST_RELATIONAL_NEQ, node, _ZERO)

    def is_input(self, arguments: list[Any]) -> bool:
        nodes = [node for argument in arguments for node in descendants(argument)]
        names = {node.getName() for node in nodes if node.getType() == libsbml.AST_NAME}
        timed = any(node.getType() == libsbml.AST_NAME_TIME for node in nodes) or any(n in self.timed for n in names)
        return timed and not any(name in self.moving for name in names)

    def may_jump(self, root: Any) -> bool:
        for node in descendants(root):
            kind = node.getType()
            if node.isBoolean() or node.isPiecewise() or kind in _TEMPLATES or kind == libsbml.AST_FUNCTION_FLOOR:
                return True
            if kind == libsbml.AST_FUNCTION and self.may_jump(
                self.model.getFunctionDefinition(node.getName()).getBody()
            ):
                return True
        return False

    def rewrite(self, node: Any, bound: Mapping[str, Any]) -> Any:
        """A copy without jumps. `bound` holds the arguments of the function that `node` is part of."""
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return bound.get(node.getName(), node).deepCopy()
        if not node.getNumChildren() or not (bound or self.may_jump(node)):
            return node.deepCopy()
        arguments = [self.rewrite(child, bound) for child in operands(node)]
        if kind == libsbml.AST_FUNCTION:
            function = self.model.getFunctionDefinition(node.getName())
            return self.rewrite(
                function.getBody(), {function.getArgument(i).getName(): a for i, a in enumerate(arguments)}
            )
        if kind in _AS_OTHERS or (kind in _KINKS and self.is_input(arguments)):
            result, *others = arguments
            if not others and kind in (libsbml.AST_FUNCTION_CEILING, libsbml.AST_FUNCTION_ABS):
                return self.rewrite(_TEMPLATES[kind], {"a": result})
            for other in others:
                result = self.rewrite(_TEMPLATES[kind], {"a": result, "b": other})
            return result
        if kind == libsbml.AST_FUNCTION_FLOOR:
            return self.mode(arguments[0], floor=True)
        if node.isRelational():
            parts = [self.comparison(kind, a, b) for a, b in pairwise(arguments)]
            return parts[0] if len(parts) == 1 else _node(libsbml.AST_LOGICAL_AND, *parts)
        if node.isLogical():
            arguments = [self.condition(argument) for argument in arguments]
        if node.isPiecewise():
            arguments[1::2] = map(self.condition, arguments[1::2])
        return _node(kind, *arguments)


def operands(node: Any) -> list[Any]:
    """The children of a node. libSBML reads a long sum or product as a deep tree, which this flattens."""
    flat = node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    found, pending = [], children(node)
    while pending:
        child = pending.pop()
        if flat and child.getType() == node.getType():
            pending += children(child)
        else:
            found.append(child)
    return found[::-1]


def take_out_jumps(model: Any, moving: Collection[str], timed: Collection[str]) -> list[SbmlSwitch]:
    """Rewrite a libSBML model in place. The ids in `moving` follow a state, and those in `timed` the time."""
    remover = _JumpRemover(model, moving, timed)
    for element in formulas_of(model):
        formula = remover.rewrite(element.getMath(), {})
        element.setMath(remover.condition(formula) if isinstance(element, libsbml.Trigger) else formula)
    for jump in remover.jumps.values():
        parameter = model.createParameter()
        parameter.setId(jump.mode)
        parameter.setValue(0.0)
        parameter.setConstant(True)
    return list(remover.jumps.values())
