"""A Problem as PEtab files: v1 where that can express it, else v2."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import yaml

from ...errors import InputError
from ...noise.registry import FAMILIES
from ...problem.formulas import TIME, Expr, names_in, number, symbol, to_text
from ...problem.problem import Floats, Observable, Override, Points, Problem
from .censoring import censoring_cells
from .export_conditions import ExportedConditions
from .export_model import ExportedModel
from .export_parameters import (
    V1_PRIORS,
    Cells,
    estimated_row,
    fitted_row,
    fixed_row,
    require_expressible,
    with_semicolons,
)
from .records import EXTENSION, estimate_word


def _tsv(rows: Iterable[Cells], required: str) -> str:
    """A table with the required columns and every other that holds something."""
    body = list(rows)
    used = [column for row in body for column, value in row.items() if value != ""]
    text = io.StringIO()
    columns = list(dict.fromkeys([*required.split(), *used]))
    writer = csv.DictWriter(text, columns, delimiter="\t", lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    writer.writerows(body)
    return text.getvalue()


def _parameter_tsv(rows: Iterable[Cells], version: int) -> str:
    scale = "parameterScale" if version == 1 else ""
    return _tsv(rows, f"parameterId {scale} lowerBound upperBound nominalValue estimate")


def _used(o: Observable, placeholders: tuple[str, ...]) -> list[int]:
    """The places of the placeholders that a formula holds. PEtab v1 has no way to declare another."""
    names = names_in([o.formula, o.noise])
    return [i for i, name in enumerate(placeholders) if name in names]


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = ExportedModel(problem)
        # PEtab lets no observable share a model's id.
        self.observable_ids = [self.model.free(o.id, "obs_") for o in problem.observables]
        self.used = [(_used(o, o.placeholders), _used(o, o.noise_placeholders)) for o in problem.observables]
        foreign = (p for p in problem.parameters if p.prior and p.prior.family not in V1_PRIORS)
        self.conditions = ExportedConditions(problem, self.model, next((f"the prior of '{p.id}'" for p in foreign), ""))
        self.v1 = not self.conditions.needs_v2
        self.version = 1 if self.v1 else 2

    def text(self, e: Expr) -> str:
        model = self.problem.model
        if e.has(TIME) and "time" in self.model.stated_ids and model.meanings().get("time") != TIME:
            raise InputError(f"{model.source}: in PEtab, the id 'time' would hide the time itself. Rename it.")
        return to_text(e)

    def parameters(self) -> str:
        rows = [estimated_row(p, self.model.table_id(p.id), self.version) for p in self.problem.parameters]
        rows += [fixed_row(self.model.table_id(name), v, self.version) for name, v in self.problem.fixed.items()]
        return _parameter_tsv(rows, self.version)

    def observable(self, index: int) -> Cells:
        o, name = self.problem.observables[index], self.observable_ids[index]
        renamed: dict[Expr, Expr] = {}
        row: Cells = {"observableId": name, "observableName": re.sub(r"^[=+@\s-]+", "", o.name)}
        family, noise = o.family, o.noise
        kinds = zip(("observable", "noise"), (o.placeholders, o.noise_placeholders), self.used[index], strict=True)
        for kind, placeholders, used in kinds:
            new = {placeholders[place]: f"{kind}Parameter{i + 1}_{name}" for i, place in enumerate(used)}
            renamed |= {symbol(old): symbol(word) for old, word in new.items()}
            row[f"{kind}Placeholders"] = "" if self.v1 else with_semicolons(new.values())
        if self.v1:
            row["observableTransformation"] = o.scale
        elif o.scale != "lin":
            family, noise = f"log-{family}", noise * (math.log(10) if o.scale == "log10" else 1)
        formulas = {"observableFormula": o.formula, "noiseFormula": noise}
        return row | {k: self.text(e.xreplace(renamed)) for k, e in formulas.items()} | {"noiseDistribution": family}

    def observables(self) -> str:
        rows = map(self.observable, range(len(self.observable_ids)))
        return _tsv(rows, "observableId observableFormula noiseFormula")

    def condition_table(self) -> str:
        by_id = {c: {n: self.text(e) for n, e in changes.items()} for c, changes in self.conditions.by_id.items()}
        if self.v1:
            return _tsv(({"conditionId": c, **changes} for c, changes in by_id.items()), "conditionId")
        rows: list[Cells] = [
            {"conditionId": c, "targetId": name, "targetValue": value}
            for c, changes in by_id.items()
            for name, value in changes.items()
        ]
        return _tsv(rows, "conditionId targetId targetValue")

    def experiments(self) -> str:
        conditions = self.conditions
        rows: list[Cells] = [
            {"experimentId": name, "time": period.start, "conditionId": condition}
            for name, e, ids in zip(conditions.experiment_ids, self.problem.experiments, conditions.ids, strict=True)
            for period, condition in zip(e.periods, ids, strict=True)
        ]
        return _tsv(rows, "experimentId time conditionId")

    def overrides(self, output: int, setting: int) -> list[list[Override]]:
        """What a measurement puts in for the observable's placeholders, and for those of its noise."""
        found = []
        for given, used in zip(self.problem.settings[setting], self.used[output], strict=True):
            values = [given[i] for i in used]
            stated = [v for v in values if isinstance(v, str) or not math.isnan(v)]
            found.append([self.model.table_id(v) if isinstance(v, str) else v for v in stated])
        return found

    def measurements(self, points: Points, values: Floats, column: str, ranges: Floats | None = None) -> str:
        links: list[Cells] = [
            {"simulationConditionId": ids[-1], "preequilibrationConditionId": ids[0] if len(ids) > 1 else ""}
            if self.v1
            else {"experimentId": name}
            for name, ids in zip(self.conditions.experiment_ids, self.conditions.ids, strict=True)
        ]
        rows = []
        places = zip(points.experiment, points.output, points.time, points.setting, values, strict=True)
        for i, (experiment, output, time, setting, value) in enumerate(places):
            of_observable, of_noise = self.overrides(output, setting)
            row: Cells = {
                "observableId": self.observable_ids[output],
                **links[experiment],
                "time": float(time),
                column: "" if math.isnan(value) else float(value),
                "observableParameters": with_semicolons(of_observable),
                "noiseParameters": with_semicolons(of_noise),
            }
            if ranges is not None:
                row.update(censoring_cells(*ranges[:, i]))
            rows.append(row)
        return _tsv(rows, f"observableId {'simulationConditionId' if self.v1 else 'experimentId'} time {column}")

    def sbml(self) -> str:
        problem = self.problem
        formulas = [e for o in problem.observables for e in (o.formula, o.noise)]
        formulas += [e for changes in self.conditions.by_id.values() for e in changes.values()]
        rows = Points.join([problem.rows, problem.asked])
        pairs = set(zip(rows.output.tolist(), rows.setting.tolist(), strict=True))
        overrides = {v for pair in pairs for given in self.overrides(*pair) for v in given if isinstance(v, str)}
        return self.model.sbml(names_in(formulas) | overrides)


def _refuse_what_petab_lacks(problem: Problem) -> None:
    if problem.pooled:
        varied = problem.pooled[0]
        raise InputError(
            f"--vary {varied.id} cannot be exported, as PEtab has no prior whose mean and spread are estimated. "
            f"--vary {varied.id}=free can."
        )
    for o in problem.observables:
        if o.is_gain:
            raise InputError(
                f"--increments and --cumulative cannot be exported, as '{o.id}' reads the model at two times, which no "
                "PEtab observable can. Share the model and the table, with your options."
            )
        if not FAMILIES[o.family].in_petab:
            raise InputError(
                f"--sigma {o.family} cannot be exported, as PEtab has no such noise for '{o.id}'. Export with another "
                "--sigma, or share the model and the table, with your options."
            )


def petab_files(problem: Problem) -> dict[str, str]:
    """The content of each file of a PEtab problem, by name. `problem.yaml` lists the others."""
    _refuse_what_petab_lacks(problem)
    writer = _Writer(problem)
    for p in problem.parameters:
        require_expressible(p, writer.conditions.needs_v2, problem.name)
    tables = {
        "condition": writer.condition_table(),
        "observable": writer.observables(),
        "measurement": writer.measurements(problem.rows, problem.measured, "measurement", problem.censoring),
    }
    if not writer.v1:
        tables["experiment"] = writer.experiments()
    listed = {f"{kind}_files": [f"{kind}s.tsv"] for kind in tables}
    index: Mapping[str, object]
    if writer.v1:
        index = {
            "format_version": 1,
            "parameter_file": "parameters.tsv",
            "problems": [{"sbml_files": ["model.xml"], **listed}],
        }
    else:
        index = {
            "format_version": "2.0.0",
            "parameter_files": ["parameters.tsv"],
            "model_files": {"model": {"location": "model.xml", "language": "sbml"}},
            **listed,
        }
    if len(problem.asked):
        tables["prediction"] = writer.measurements(problem.asked, problem.asked.time * math.nan, "measurement")
        extension = {"version": "1.0", "required": False, "prediction_files": ["predictions.tsv"]}
        index = {**index, "extensions": {EXTENSION: extension}}
    return {
        "problem.yaml": yaml.safe_dump(index, sort_keys=False),
        "model.xml": writer.sbml(),
        "parameters.tsv": writer.parameters(),
        **{f"{kind}s.tsv": text for kind, text in tables.items()},
    }


def measurement_table(problem: Problem, values: Floats, column: str, ranges: Floats | None = None) -> str:
    """The measurement table with these values under the heading `column`, censored to these ranges.

    For PEtab input, all other cells are the user's own, so that the table fits the user's other files.
    """
    if not problem.cells:
        return _Writer(problem).measurements(problem.rows, values, column, ranges)
    remaining = iter(values.tolist())
    rows: list[Cells] = []
    for own in problem.cells:
        row: Cells = {}
        for name, cell in own.items():
            if name == "measurement":
                row[column] = next(remaining) if cell else cell
            else:
                row[name] = cell
        rows.append(row)
    if problem.censoring is not None and column == "measurement":
        for i, row in enumerate(row for row in rows if row[column] != ""):
            row.update({"measurementType": "", "censoringBounds": ""})
            if ranges is not None:
                row.update(censoring_cells(*ranges[:, i]))
    return _tsv(rows, " ".join(name for name in rows[0] if name.isidentifier()))


def parameter_table(problem: Problem, estimate: Floats) -> str:
    """The PEtab parameter table, with the estimate as its nominal values.

    For PEtab input it is the user's own table, so that it fits the user's other files. Otherwise it fits the export.
    """
    fitted = [replace(p, nominal=float(value)) for p, value in zip(problem.parameters, estimate, strict=True)]
    version, own = problem.petab_version, problem.parameter_rows
    if not version:
        return _Writer(replace(problem, parameters=tuple(fitted))).parameters()
    rows: dict[str, Cells] = {name: dict(row.cells) for name, row in own.items()}
    for name, value in problem.fixed.items():  # as --fix may have changed them
        if name in own and (own[name].parameter or float(own[name].cells["nominalValue"]) != value):
            rows[name] |= {"nominalValue": value, "estimate": estimate_word(False, version)}
        elif name not in own and (name not in problem.model.initial or problem.model.initial[name] != number(value)):
            rows[name] = fixed_row(name, value, version)
    for p in fitted:
        rows[p.id] = fitted_row(p, own[p.id], version) if p.id in own else estimated_row(p, p.id, version)
    return _parameter_tsv(rows.values(), version)
