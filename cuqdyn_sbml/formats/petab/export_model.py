"""The SBML of an export, which holds what PEtab's tables cannot."""

import math
import re
from collections.abc import Collection

import libsbml

from ...problem.problem import Problem


class ExportedModel:
    """PEtab's parameter table holds only constant parameters that no condition sets.

    Any other value that is estimated or stated there, such as a species, a compartment or a stoichiometry, gets an
    initial assignment from a new parameter. Unlike a condition, that holds in every period of either version.
    """

    def __init__(self, problem: Problem) -> None:
        self._model = model = problem.model
        self._values = {p.id: p.nominal for p in problem.parameters} | dict(problem.fixed)
        self._in_sbml = set(re.findall(r'\sid="(\w+)"', model.sbml))
        self.stated_ids = frozenset({*model.meanings(), *self._values})
        self._taken = {*self.stated_ids, *self._in_sbml}
        targets = {name for e in problem.experiments for period in e.periods for name in period.changes}
        others = (set(model.values) & self._in_sbml) - set(model.parameters)
        self.initials = {name: self.free(name, "initial_") for name in self._values if name in targets | others}

    def free(self, name: str, prefix: str) -> str:
        """An id that nothing else has."""
        while name in self._taken:
            name = prefix + name
        self._taken.add(name)
        return name

    def table_id(self, name: str) -> str:
        return self.initials.get(name, name)

    def sbml(self, used: Collection[str]) -> str:
        """`used` is what the other tables refer to. PEtab wants all else to be known to the model."""
        model = self._model
        outside = [name for name in dict.fromkeys([*self._values, *model.values]) if name not in self._in_sbml]
        declared = [name for name in outside if name not in used or name in self.initials]
        overridden = [name for name in self._values if name in model.initial and not model.initial[name].is_number]
        if not (declared or overridden or self.initials):
            return model.sbml
        document = libsbml.readSBMLFromString(model.sbml)
        if (document.getLevel(), document.getVersion()) == (2, 1):  # which has no initial assignments
            document.setLevelAndVersion(2, 4, False)
        sbml = document.getModel()
        for name, source in [
            *zip(declared, declared, strict=True),
            *((new, old) for old, new in self.initials.items()),
        ]:
            parameter = sbml.createParameter()
            parameter.setId(name)
            parameter.setConstant(True)
            if not math.isnan(self._values.get(source, math.nan)):
                parameter.setValue(self._values[source])
        for name in self._values:
            sbml.removeInitialAssignment(name)
        for name, new in self.initials.items():
            assignment, formula = sbml.createInitialAssignment(), libsbml.ASTNode(libsbml.AST_NAME)
            formula.setName(new)
            assignment.setSymbol(name)
            assignment.setMath(formula)
        return str(libsbml.writeSBMLToString(document))
