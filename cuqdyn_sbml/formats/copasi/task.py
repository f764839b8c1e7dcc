"""A COPASI file's parameter-estimation task as a Problem.

COPASI's weights are no noise model, so each measured quantity gets an estimated noise level, and COPASI's
solution serves as a start point.
"""

import locale
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, import_extra, listing
from ...problem.formulas import Expr, number, symbol
from ...problem.model import Model
from ...problem.problem import Experiment, Observable, Parameter, Period, Points, Problem, check_bounds
from ..sources import read_file
from ..tables.cells import Table, with_width
from ..tables.measurements import UNSET_NOISE
from .model import CopasiModel, identifier

_SETTABLE = ("InitialValue", "InitialConcentration", "InitialVolume")
_MEASURABLE = ("Value", "Concentration", "Volume", "Flux")


def read_copasi(path: Path) -> Problem:
    source = read_file(path)
    text, before = source.xml(), locale.setlocale(locale.LC_ALL)
    copasi = import_extra("COPASI", "copasi", f"{path}: reading a COPASI file")
    locale.setlocale(locale.LC_ALL, before)  # the import changes it, and with it Python's default encoding
    document = copasi.CRootContainer.addDatamodel()
    try:
        try:
            opened = document.loadModelFromString(text, "")
        except (copasi.CCopasiException, RuntimeError):
            opened = False
        if not opened:
            raise InputError(f"{path}: COPASI cannot open this. Save it again there.")
        problem = _Task(copasi, document, path, _data_files(text)).problem()
    finally:
        copasi.CRootContainer.removeDatamodel(document)
    return replace(problem, hashes={path.name: source.sha256, **problem.hashes})


def _data_files(text: str) -> dict[str, str]:
    """By experiment, its file as the document names it. COPASI's own answer depends on the working directory."""
    groups = ElementTree.fromstring(text).iterfind(".//{*}ParameterGroup[@name='Experiment Set']/{*}ParameterGroup")
    files = {group.get("name", ""): group.find("{*}Parameter[@name='File Name']") for group in groups}
    return {name: file.get("value", "").replace("\\", "/") for name, file in files.items() if file is not None}


class _Task:
    def __init__(self, copasi: Any, document: Any, path: Path, files: dict[str, str]) -> None:
        self.copasi, self.document, self.path, self.files = copasi, document, path, files
        self.exported = CopasiModel(copasi, document, path)
        self.notes = ["COPASI's weights are not used. Its values for the fit items are one start of the search."]
        self.task = document.getTask("Parameter Estimation").getProblem()
        experiments = self.task.getExperimentSet()
        self.experiments = [experiments.getExperiment(i) for i in range(experiments.getExperimentCount())]
        self.hashes: dict[str, str] = {}

    @property
    def model(self) -> Model:
        return self.exported.model

    def refuse(self, what: str, remedy: str) -> InputError:
        return InputError(f"{self.path}: {what} has no meaning in PEtab. {remedy}.")

    def resolve(self, common_name: Any, allowed: tuple[str, ...], role: str) -> tuple[str, str]:
        """The SBML id behind a COPASI reference, and which of its quantities is meant."""
        reference = self.copasi.CCommonName(common_name)
        if gone := self.exported.left_out.get(reference.getString().rpartition(",Reference=")[0]):
            raise self.exported.refusal(*gone, f"is the task's {role}")
        found = self.document.getObject(reference)
        if found is None:
            raise InputError(f"{self.path}: the {role} '{common_name}' is not in the model. Remove it in COPASI.")
        owner, quantity = found.getObjectParent(), found.getObjectName()
        if owner.getObjectType() == "Parameter" and allowed is _SETTABLE:  # local to a reaction
            ids = [i for i in self.model.aliases.values() if self.model.names[i] == owner.getObjectDisplayName()]
        else:
            ids = [owner.getSBMLId()] if quantity in allowed and hasattr(owner, "getSBMLId") else []
        if ids and allowed is _SETTABLE and ids[0] in self.model.rules:
            what = f"the {role} '{found.getObjectDisplayName()}', which an assignment sets,"
            raise self.refuse(what, "Use a quantity of that assignment")
        if not ids or ids[0] not in self.model.meanings():
            remedy = "Use a concentration, a volume, a global quantity or a reaction's parameter"
            raise self.refuse(f"the {role} '{found.getObjectDisplayName()}'", remedy)
        return ids[0], quantity

    def bound(self, text: Any, start: float, name: str) -> float:
        word = text if isinstance(text, str) else text.getString()
        try:
            return start + abs(start) * float(word[:-1]) / 100 if word.endswith("%") else float(word)
        except ValueError:
            raise self.refuse(f"a bound of '{name}' that is another quantity", "Give it a number") from None

    def parameters(self, independent: set[str]) -> tuple[list[Parameter], dict[str, dict[str, str]]]:
        """The fit items; and by experiment key, the parameter that gives each of their targets its value."""
        parameters: dict[str, Parameter] = {}
        sources: dict[str, dict[str, str]] = {e.getKey(): {} for e in self.experiments}
        items = [self.task.getOptItem(i).asFitItem() for i in range(self.task.getOptItemSize())]
        targets = [self.resolve(item.getObjectCN(), _SETTABLE, "fit item")[0] for item in items]
        self.exported.keep_amounts({*targets, *independent})
        stated = {symbol(name): e for name, e in self.model.initial_values({}, ()).items()}
        # For these species, the concentration that is fitted is not the model's initial value.
        indirect = self.model.amounts | self.exported.resized_by(independent)
        for item, target in zip(items, targets, strict=True):
            keys = [item.getExperiment(i) for i in range(item.getExperimentCount())]
            start = float(item.getStartValue())
            lower, upper = (self.bound(text, start, target) for text in (item.getLowerBound(), item.getUpperBound()))
            if not lower <= start <= upper:  # a start that was never set
                value = symbol(target) / (self.model.volumes[target] if target in self.model.amounts else 1)
                start = float(value.xreplace(stated)) if value.xreplace(stated).is_real else math.nan
            name = target
            if keys or targets.count(target) > 1:
                named = "_".join(e.getObjectName() for e in self.experiments if e.getKey() in keys) or "all"
                name = identifier(f"{target}_{named}", {*parameters, *self.model.meanings()})
            elif target in indirect:
                name = self.exported.concentration_parameter(target, start)
            check_bounds(name, lower, upper, str(self.path))
            for key in sources.keys() & (keys or sources):
                sources[key][target] = name
            parameters[name] = Parameter(name, lower, upper, start)
        return list(parameters.values()), sources

    def changes(self, fitted: dict[str, str], independent: dict[str, Expr]) -> dict[str, Expr]:
        """COPASI sets the fit items, then the independent values. Each step keeps the amounts that it does not set."""
        model = self.model
        changes = {target: symbol(name) for target, name in fitted.items() if name != target}
        if species := [target for target in changes if target in model.volumes]:
            between = {symbol(name): e for name, e in model.initial_values(changes, fitted.values()).items()}
            resized = self.exported.resized_by(independent)
            for name in species:
                volume = model.volumes[name]
                amount = changes[name] * (volume.xreplace(between) if name in resized else volume)
                changes[name] = amount if name in model.amounts else amount / volume
        changes = {name: e for name, e in changes.items() if e != model.initial.get(name)}
        return changes | {n: e * model.volumes[n] if n in model.amounts else e for n, e in independent.items()}

    def table(self, experiment: Any) -> Table:
        """A file that is no longer where it was saved may have been put beside the COPASI file."""
        stored = self.files.get(experiment.getObjectName(), "")
        place, beside = self.path.parent / stored, self.path.parent / Path(stored).name
        if not place.is_file() and beside.is_file():
            self.notes.append(f"There is no {stored}, so {beside} is read in its place.")
            place = beside
        source = read_file(place)
        self.hashes[stored] = source.sha256
        width = experiment.getObjectMap().size()
        rows = []
        for line, text in enumerate(source.text().splitlines(), 1):
            is_data = experiment.getFirstRow() <= line <= experiment.getLastRow() and line != experiment.getHeaderRow()
            if is_data and text.strip():
                cells = [cell.strip() for cell in text.split(experiment.getSeparator())]
                rows.append((line, with_width(cells, width)))
        return Table(source.name, [str(i + 1) for i in range(width)], rows)

    def observable(self, common_name: Any) -> Observable:
        name, quantity = self.resolve(common_name, _MEASURABLE, "measured quantity")
        formula = self.model.meanings()[name]
        if quantity == "Concentration" and name in self.model.amounts:
            return Observable(f"{name}_concentration", formula / self.model.volumes[name], UNSET_NOISE)
        return Observable(name, formula, UNSET_NOISE)

    def independent(self, experiment: Any) -> dict[int, str]:
        """What each column of independent values sets."""
        mapping = experiment.getObjectMap()
        return {
            i: self.resolve(mapping.getObjectCN(i), _SETTABLE, "independent quantity")[0]
            for i in range(mapping.size())
            if mapping.getRole(i) == self.copasi.CExperiment.independent
        }

    def courses(self, experiment: Any) -> Iterator[tuple[dict[str, Expr], list[tuple[Observable, float, float]]]]:
        """Independent values and measurements: once for a time course, and for each row of steady states."""
        roles, mapping, table = self.copasi.CExperiment, experiment.getObjectMap(), self.table(experiment)
        columns = {
            role: [i for i in range(mapping.size()) if mapping.getRole(i) == role]
            for role in (roles.time, roles.dependent)
        }
        steady = experiment.getExperimentType() == self.copasi.CTaskEnum.Task_steadyState
        name = experiment.getObjectName()
        if not steady and not columns[roles.time]:
            raise InputError(f"{self.path}: experiment '{name}' has no time column. Map one in COPASI.")
        set_by = self.independent(experiment)
        measured = {i: self.observable(mapping.getObjectCN(i)) for i in columns[roles.dependent]}

        def cell(row: tuple[int, list[str]], i: int, required: bool = True) -> float:
            return table.number(row[1][i], row[0], table.header[i], required=required)

        if not table.rows:
            return
        courses = [[row] for row in table.rows] if steady else [table.rows]
        for rows in courses:
            found = [
                (o, math.inf if steady else cell(row, columns[roles.time][0]), value)
                for i, o in measured.items()
                for row in rows
                if math.isfinite(value := cell(row, i, False))
            ]
            yield {target: number(cell(rows[0], i)) for i, target in set_by.items()}, found

    def problem(self) -> Problem:
        if not self.experiments or not self.task.getOptItemSize():
            raise InputError(
                f"{self.path}: its parameter-estimation task has no experiments or no fit items. Set it up in COPASI, "
                "or export the SBML and give a table with --data."
            )
        if self.task.getOptConstraintSize():
            found = self.document.getObject(self.copasi.CCommonName(self.task.getOptConstraint(0).getObjectCN()))
            what = "a constraint" if found is None else f"the constraint on '{found.getObjectDisplayName()}'"
            raise self.refuse(what, "Remove it in COPASI")
        parameters, estimated = self.parameters(
            {name for e in self.experiments for name in self.independent(e).values()}
        )
        start = float(self.document.getModel().getInitialTime())
        experiments: dict[str, Experiment] = {}
        outputs: dict[Observable, int] = {}
        rows, values = [], []
        for source in self.experiments:
            for k, (changes, found) in enumerate(course for course in self.courses(source) if course[1]):
                name = identifier(source.getObjectName() + (f"_{k + 1}" if k else ""), experiments)
                if both := changes.keys() & estimated[source.getKey()].keys():
                    raise self.refuse(f"'{min(both)}' as both a fit item and an independent value", "Keep one")
                if min(time for _, time, _ in found) < start:
                    raise InputError(
                        f"{self.path}: experiment '{name}' has times before the model's start. Shift them."
                    )
                rows += [(len(experiments), outputs.setdefault(o, len(outputs)), time, 0) for o, time, _ in found]
                values += [value for _, _, value in found]
                first = Period(start, self.changes(estimated[source.getKey()], changes))
                settles = source.getTimeSeriesStartInSteadyState()
                periods = (replace(first, start=-math.inf), Period(start)) if settles else (first,)
                experiments[name] = Experiment(name, periods)
        if not rows:
            raise InputError(f"{self.path}: its experiments hold no measurements. Map a dependent column in COPASI.")
        if self.task.getCrossValidationSet().getExperimentCount():
            self.notes.append("COPASI's validation data are not used.")
        if shown := [name for name, _ in self.exported.left_out.values()]:
            self.notes.append(f"Left out {listing(shown)}, which COPASI only shows and which cannot be simulated here.")
        return Problem(
            self.path.stem,
            self.model,
            tuple(parameters),
            experiments=tuple(experiments.values()),
            observables=tuple(outputs),
            rows=Points.from_rows(rows),
            measured=np.array(values),
            notes=tuple(dict.fromkeys(self.notes)),
            hashes=self.hashes,
        )
