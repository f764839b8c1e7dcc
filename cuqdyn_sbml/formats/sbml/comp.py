"""Hierarchical models (SBML's `comp` package), flattened by libSBML from files beside the model only."""

import tempfile
from pathlib import Path, PureWindowsPath
from typing import Any

import libsbml

from ...errors import InputError
from ...problem import limits
from ..sources import Source


def is_hierarchical(document: Any) -> bool:
    plugin = document.getModel().getPlugin("comp")
    return plugin is not None and plugin.getNumSubmodels() > 0


def _stage(source: Source, home: Source, folder: Path, staged: dict[str, str]) -> str:
    """The SBML of `source`, pointing at checked copies in `folder` of the files that it refers to.

    libSBML would open any path or URL that a model names, so it is shown only these copies.
    """
    document = libsbml.readSBMLFromString(source.xml())
    plugin = document.getPlugin("comp")
    for external in plugin.getListOfExternalModelDefinitions() if plugin is not None else ():
        name = external.getSource().removeprefix("file:").removeprefix("./")
        if home.beside is None or PureWindowsPath(name).name != name or ":" in name:
            raise InputError(
                f"{source.name}, line {external.getLine()}: the submodel's source '{name[:80]}' is not a file beside "
                "the model, and no other is opened. Put the file there, and give its bare name as the source."
            )
        if name not in staged:
            staged[name] = f"{len(staged)}.xml"
            (folder / staged[name]).write_text(_stage(home.beside(name), home, folder, staged), encoding="utf-8")
        external.setSource(staged[name])
        external.unsetMd5()
    return str(libsbml.writeSBMLToString(document))


def _count_instances(model: Any, source: Source, depth: int = 0) -> int:
    """Submodels may nest so that a small file stands for a huge model, or for an endless one."""
    plugin, count = model.getPlugin("comp"), 1
    for submodel in plugin.getListOfSubmodels() if plugin is not None else ():
        definition = model.getSBMLDocument().getPlugin("comp").getModel(submodel.getModelRef())
        if isinstance(definition, libsbml.ExternalModelDefinition):
            definition = definition.getReferencedModel()
        if definition is not None and depth < limits.FORMULA_DEPTH:
            count += _count_instances(definition, source, depth + 1)
        if count > limits.SUBMODELS or depth == limits.FORMULA_DEPTH:
            raise InputError(
                f"{source.name}: its submodels contain each other, or expand past the limit of {limits.SUBMODELS:,}. "
                "Export a flat model."
            )
    return count


def flattened(source: Source) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.xml"
        path.write_text(_stage(source, source, Path(folder), {}), encoding="utf-8")
        document = libsbml.readSBMLFromFile(str(path))
        _count_instances(document.getModel(), source)
        properties = libsbml.ConversionProperties()
        for option, value in {"flatten comp": True, "performValidation": False, "leavePorts": False}.items():
            properties.addOption(option, value)
        document.getErrorLog().clearLog()
        if document.convert(properties) != libsbml.LIBSBML_OPERATION_SUCCESS:
            errors = [document.getError(i) for i in range(document.getNumErrors())]
            reason = next((" ".join(e.getShortMessage().split()) for e in errors if e.isError()), "no reason given")
            raise InputError(
                f"{source.name}: libSBML cannot flatten its submodels ({reason.rstrip('.')}). Mend them, or export a "
                "flat model."
            )
    return libsbml.readSBMLFromString(libsbml.writeSBMLToString(document))
