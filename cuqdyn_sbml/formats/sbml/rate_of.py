"""`rateOf`: SBML's own symbol, and the function that stands for it in files from before level 3 version 2."""

from collections.abc import Iterable
from typing import Any

import libsbml

from .discontinuities import descendants, formulas_of

# COPASI and libSBML write a function whose body is NaN, and give its meaning in an annotation.
_SYMBOLS = "http://sbml.org/annotations/symbols"
_DERIVATIVE = "en.wikipedia.org/wiki/Derivative"


def _stands_for_rate(function: Any) -> bool:
    annotation = function.getAnnotation()
    if annotation is None or function.getNumArguments() != 1:
        return False
    entries = (annotation.getChild(i) for i in range(annotation.getNumChildren()))
    return any(e.getURI() == _SYMBOLS and e.getAttrValue("definition").endswith(_DERIVATIVE) for e in entries)


def _elements(model: Any) -> list[Any]:
    others = [*model.getListOfFunctionDefinitions(), *model.getListOfInitialAssignments()]
    return [*formulas_of(model), *(element for element in others if element.isSetMath())]


def _nodes(elements: Iterable[Any]) -> list[Any]:
    return [node for element in elements for node in descendants(element.getMath())]


def spell_out_rate_of(model: Any) -> None:
    """In a libSBML model, put SBML's own symbol in the place of each call of a function that stands for it."""
    names = {f.getId() for f in model.getListOfFunctionDefinitions() if _stands_for_rate(f)}
    if names:
        for node in _nodes(_elements(model)):
            if node.getType() == libsbml.AST_FUNCTION and node.getName() in names:
                node.setType(libsbml.AST_FUNCTION_RATE_OF)


def uses_rate_of(model: Any) -> bool:
    """Whether a formula of a libSBML model holds SBML's own symbol. An id or a note with that text is none."""
    return any(node.getType() == libsbml.AST_FUNCTION_RATE_OF for node in _nodes(_elements(model)))
