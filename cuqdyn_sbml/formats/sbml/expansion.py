"""How large a MathML formula gets once function definitions are put in, counted without putting them in."""

from collections import Counter
from typing import Any

import libsbml

from ...problem import limits
from ...problem.formulas import too_large

_TERMS = ""  # the key of the count of all terms but a function's own arguments; no id is empty


class Expansion:
    """SymPy can take hours over a formula that is still short of the limit, so it must not start on one past it."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._functions: dict[str, tuple[int, list[int]]] = {}  # its own terms, and how often it uses each argument

    def check(self, node: Any) -> None:
        self._count(node, [], 0)

    def _function(self, name: str, depth: int) -> tuple[int, list[int]]:
        if name not in self._functions:
            definition = self._model.getFunctionDefinition(name)
            if definition is None or definition.getBody() is None:  # the reader says so
                return 1, []
            arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
            counts = self._count(definition.getBody(), arguments, depth + 1)
            self._functions[name] = counts[_TERMS], [counts[argument] for argument in arguments]
        return self._functions[name]

    def _count(self, root: Any, arguments: list[str], depth: int) -> Counter[str]:
        if depth > limits.FORMULA_DEPTH:
            raise too_large()
        counts: Counter[str] = Counter()
        pending = [(root, 1)]  # each node with the number of its copies
        while pending:
            node, copies = pending.pop()
            children = [node.getChild(i) for i in range(node.getNumChildren())]
            terms, uses = 1, [1] * len(children)
            if node.getType() == libsbml.AST_FUNCTION:
                terms, uses = self._function(node.getName(), depth)
            is_argument = node.getType() == libsbml.AST_NAME and node.getName() in arguments
            counts[node.getName() if is_argument else _TERMS] += copies * terms
            if counts.total() > limits.FORMULA_TERMS:
                raise too_large()
            pending += [(child, copies * max(n, 1)) for child, n in zip(children, uses, strict=False)]
        return counts
