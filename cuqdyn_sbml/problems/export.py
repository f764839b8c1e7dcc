"""A Problem as PEtab files: v1 where that can express it, else v2."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import yaml

from .formulas import Expr, symbol, to_text
from .problem import Floats, Observable, Override, Parameter, Problem

_V1_PRIORS = {
    "normal": "normal",
    "laplace": "laplace",
    "log-normal": "logNormal",
    "log-laplace": "logLaplace",
}

Cells = dict[str, object]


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


def _joined(values: Iterable[Override]) -> str:
    return ";".join(map(str, values))


def _fits_v1(problem: Problem) -> bool:
    for experiment in problem.experiments:
        shape = [(period.start, period.renews_constants) for period in experiment.periods]
        simple = all(
            e.is_number or (e.is_Symbol and e.name in (*problem.parameter_ids, *problem.fixed))
            for period in experiment.periods
            for e in period.changes.values()
        )
        if not simple or shape not in ([(0, False)], [(-math.inf, False), (0, True)]):
            return False
    return all(p.prior is None or p.prior.family in _V1_PRIORS for p in problem.parameters)


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.v1 = _fits_v1(problem)
        self.taken = {*problem.model.meanings(), *problem.parameter_ids, *problem.fixed}
        # PEtab lets no observable share a model's id, and its parameter table holds parameters only.
        self.observable_ids = [self.free(o.id, "obs_") for o in problem.observables]
        self.initials = {
            name: self.free(name, "initial_")
            for name in problem.parameter_ids
            if name in problem.model.values and name not in problem.model.parameters
        }
        self.experiment_ids = [self.free(e.id.replace(":", "__"), "condition_") for e in problem.experiments]

    def free(self, name: str, prefix: str) -> str:
        while name in self.taken:
            name = prefix + name
        self.taken.add(name)
        return name

    def changes(self, index: int, period: int) -> dict[str, str]:
        changes = self.problem.experiments[index].periods[period].changes
        return (self.initials if period == 0 else {}) | {name: to_text(e) for name, e in changes.items()}

    def condition_id(self, index: int, period: int) -> str:
        last = period == len(self.problem.experiments[index].periods) - 1
        return self.experiment_ids[index] + ("" if last and self.v1 else f"_period{period}")

    def parameter(self, p: Parameter) -> Cells:
        row: Cells = {
            "parameterId": self.initials.get(p.id, p.id),
            "lowerBound": p.lower,
            "upperBound": p.upper,
            "nominalValue": "" if math.isnan(p.nominal) else p.nominal,
            "estimate": 1 if self.v1 else "true",
        }
        if not self.v1:
            prior = (
                {"priorDistribution": p.prior.family, "priorParameters": _joined(p.prior.arguments)} if p.prior else {}
            )
            return row | prior
        row["parameterScale"] = "log10" if p.log else "lin"
        if p.start_range:
            row |= {
                "initializationPriorType": "uniform",
                "initializationPriorParameters": _joined(p.start_range),
            }
        if p.prior:
            word = _V1_PRIORS[p.prior.family]
            if p.prior.scale != "lin":
                row["parameterScale"], word = p.prior.scale, "parameterScale" + word.capitalize()
            row |= {"objectivePriorType": word, "objectivePriorParameters": _joined(p.prior.arguments)}
        return row

    def parameters(self) -> str:
        fixed: Cells = {"estimate": 0, "parameterScale": "lin"} if self.v1 else {"estimate": "false"}
        rows = [self.parameter(p) for p in self.problem.parameters]
        rows += [{"parameterId": name, "nominalValue": v} | fixed for name, v in self.problem.fixed.items()]
        scale = "parameterScale" * self.v1
        return _tsv(rows, f"parameterId {scale} lowerBound upperBound nominalValue estimate")

    def observable(self, o: Observable, name: str) -> Cells:
        renamed: dict[Expr, Expr] = {}
        row: Cells = {"observableId": name, "observableName": re.sub(r"^[=+@\s-]+", "", o.name)}
        family, noise = "laplace" if o.laplace else "normal", o.noise
        for kind, placeholders in (("observable", o.placeholders), ("noise", o.noise_placeholders)):
            new = [f"{kind}Parameter{i + 1}_{name}" for i in range(len(placeholders))]
            renamed |= dict(zip(map(symbol, placeholders), map(symbol, new), strict=True))
            row[f"{kind}Placeholders"] = "" if self.v1 else _joined(new)
        if self.v1:
            row["observableTransformation"] = o.scale
        elif o.scale != "lin":
            family, noise = f"log-{family}", noise * (math.log(10) if o.scale == "log10" else 1)
        formulas = {"observableFormula": o.formula, "noiseFormula": noise}
        return row | {k: to_text(e.xreplace(renamed)) for k, e in formulas.items()} | {"noiseDistribution": family}

    def observables(self) -> str:
        rows = map(self.observable, self.problem.observables, self.observable_ids)
        return _tsv(rows, "observableId observableFormula noiseFormula")

    def periods(self) -> list[tuple[int, int]]:
        return [(i, k) for i, e in enumerate(self.problem.experiments) for k in range(len(e.periods))]

    def conditions(self) -> str:
        if self.v1:
            rows = ({"conditionId": self.condition_id(i, k), **self.changes(i, k)} for i, k in self.periods())
            return _tsv((dict(row) for row in rows), "conditionId")
        changes: list[Cells] = [
            {"conditionId": self.condition_id(i, k), "targetId": name, "targetValue": value}
            for i, k in self.periods()
            for name, value in self.changes(i, k).items()
        ]
        return _tsv(changes, "conditionId targetId targetValue")

    def experiments(self) -> str:
        rows: list[Cells] = [
            {
                "experimentId": self.experiment_ids[i],
                "time": self.problem.experiments[i].periods[k].start,
                "conditionId": self.condition_id(i, k) if self.changes(i, k) else "",
            }
            for i, k in self.periods()
        ]
        return _tsv(rows, "experimentId time conditionId")

    def measurements(self, values: Floats, column: str) -> str:
        problem = self.problem
        links: list[Cells] = []
        for i, experiment in enumerate(problem.experiments):
            before = self.condition_id(i, 0) if len(experiment.periods) > 1 else ""
            v1: Cells = {
                "simulationConditionId": self.experiment_ids[i],
                "preequilibrationConditionId": before,
            }
            links.append(v1 if self.v1 else {"experimentId": self.experiment_ids[i]})
        rows = (
            {
                "observableId": self.observable_ids[output],
                **links[experiment],
                "time": float(time),
                column: float(value),
                "observableParameters": _joined(problem.settings[setting].observable),
                "noiseParameters": _joined(problem.settings[setting].noise),
            }
            for experiment, output, time, setting, value in zip(*vars(problem.rows).values(), values, strict=True)
        )
        return _tsv(rows, f"observableId {'simulationConditionId' if self.v1 else 'experimentId'} time {column}")


def petab_files(problem: Problem) -> dict[str, str]:
    """The content of each file of a PEtab problem, by name. `problem.yaml` lists the others."""
    writer = _Writer(problem)
    tables = {
        "condition": writer.conditions(),
        "observable": writer.observables(),
        "measurement": writer.measurements(problem.measured, "measurement"),
    }
    if not writer.v1:
        tables["experiment"] = writer.experiments()
    listed = {f"{kind}_files": [f"{kind}s.tsv"] for kind in tables}
    index: Mapping[str, object] = (
        {
            "format_version": 1,
            "parameter_file": "parameters.tsv",
            "problems": [{"sbml_files": ["model.xml"], **listed}],
        }
        if writer.v1
        else {
            "format_version": "2.0.0",
            "parameter_files": ["parameters.tsv"],
            "model_files": {"model": {"location": "model.xml", "language": "sbml"}},
            **listed,
        }
    )
    return {
        "problem.yaml": yaml.safe_dump(index, sort_keys=False),
        "model.xml": problem.model.sbml,
        "parameters.tsv": writer.parameters(),
        **{f"{kind}s.tsv": text for kind, text in tables.items()},
    }


def measurement_table(problem: Problem, values: Floats, column: str) -> str:
    """The measurement table with these values under the heading `column`.

    For PEtab input, all other cells are the user's own, so that the table fits the user's other files.
    """
    if not problem.cells:
        return _Writer(problem).measurements(values, column)
    remaining = iter(values.tolist())
    rows: list[Cells] = [
        {
            (column if name == "measurement" else name): next(remaining) if name == "measurement" and cell else cell
            for name, cell in row.items()
        }
        for row in problem.cells
    ]
    return _tsv(rows, " ".join(name for name in rows[0] if name.isidentifier()))


def parameter_table(problem: Problem, estimate: Floats) -> str:
    """The PEtab parameter table, with the estimate as its nominal values."""
    fitted = (replace(p, nominal=float(value)) for p, value in zip(problem.parameters, estimate, strict=True))
    return _Writer(replace(problem, parameters=tuple(fitted))).parameters()
