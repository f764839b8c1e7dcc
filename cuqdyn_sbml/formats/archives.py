"""A COMBINE archive, or any zip file: its PEtab problem, or else its SBML model."""

import posixpath
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError, listing
from ..problem.problem import Problem
from .petab.reading import read_petab
from .sbml.translation import read_model
from .sources import Archive, Source

_MANIFEST = "manifest.xml"
_SBML_ROOT = re.compile(rb"<(\w+:)?sbml[\s>]")


def _members(archive: Archive, *suffixes: str) -> list[str]:
    return [name for name in archive.members if name.lower().endswith(suffixes) and "__MACOSX" not in name]


def _masters(archive: Archive) -> set[str]:
    """The files that the manifest marks as the ones to open."""
    if _MANIFEST not in archive.members:
        return set()
    entries = ElementTree.fromstring(archive.read(_MANIFEST).xml())
    return {posixpath.normpath(e.get("location", "")) for e in entries if e.get("master") in ("true", "1")}


def _model(archive: Archive) -> Problem:
    """The only SBML model, or the only one that is marked as the master."""
    models = [
        name
        for name in _members(archive, ".xml", ".sbml")
        if _SBML_ROOT.search(archive.read(name).content.replace(b"\0", b""))  # which UTF-16 puts between letters
    ]
    if not models:
        raise InputError(
            f"{archive.name}: holds neither a PEtab YAML file nor an SBML model. Give one of those first; a table of "
            "measurements goes after --data."
        )
    chosen = models if len(models) == 1 else sorted(_masters(archive).intersection(models))
    if len(chosen) != 1:
        raise InputError(
            f"{archive.name}: holds {len(models)} SBML models ({listing(models)}). Unzip it, and give the one to use."
        )
    note = f"{archive.name} holds no PEtab problem, so its model {chosen[0]} is used, without any SED-ML or data there."
    return Problem("", read_model(archive.read(chosen[0])), notes=(note,))


def read_archive(source: Source) -> Problem:
    archive = Archive(source)
    found = [m for m in _members(archive, ".yaml", ".yml") if re.search(rb"parameter_files?", archive.read(m).content)]
    if len(found) > 1:
        raise InputError(
            f"{source.name}: holds {len(found)} PEtab YAML files ({listing(found)}). Unzip it, and give the one to use."
        )
    if found:
        configuration = archive.read(found[0])
        archive.root = Path(posixpath.dirname(found[0]))
        problem = read_petab(configuration, archive)
    else:
        problem = _model(archive)
    return replace(problem, name=Path(source.name).stem, hashes={Path(source.name).name: source.sha256})
