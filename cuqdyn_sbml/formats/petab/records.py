"""PEtab's tables as rows with named cells, and the tables that both versions of the format share."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ...errors import InputError, choices, listing
from ...problem.formulas import Expr, names_in, number, parse, symbol
from ...problem.priors import read_prior, with_priors
from ...problem.problem import Observable, Override, Parameter, Prior, Scale, check_bounds
from ..sources import Source
from ..tables.cells import Table, fold, read_table, without_unit
from ..tables.numbers import is_missing

EXTENSION = "cuqdyn"  # an optional one, which lists the rows without a value: PEtab allows none among measurements
_COLUMNS = {  # required, then optional
    "parameter": (
        "parameterId estimate",
        "parameterName parameterScale lowerBound upperBound nominalValue initializationPriorType "
        "initializationPriorParameters objectivePriorType objectivePriorParameters priorDistribution "
        "priorParameters",
    ),
    "observable": (
        "observableId observableFormula noiseFormula",
        "observableName observableTransformation noiseDistribution observablePlaceholders noisePlaceholders",
    ),
    "measurement": (
        "observableId time measurement",
        "simulationConditionId preequilibrationConditionId experimentId modelId observableParameters "
        "noiseParameters datasetId replicateId measurementType censoringBounds",
    ),
    "condition": ("conditionId", "conditionName"),
    "change": ("conditionId targetId targetValue", ""),
    "experiment": ("experimentId time conditionId", ""),
    "mapping": ("petabEntityId", "modelEntityId name"),
}
_OBJECTIVE_PRIORS = {"objectivePriorType": "objectivePriorParameters", "priorDistribution": "priorParameters"}  # v1, v2
_SPREADSHEET_FORMULA = re.compile(r"[=@]|[-+](?![\w.,;+-]*$)")
_SCALES: dict[str, Scale] = {"": "lin", "lin": "lin", "log": "log", "log10": "log10"}
_TRUTH = {
    "1": True,
    "1.0": True,
    "true": True,
    "yes": True,
    "0": False,
    "0.0": False,
    "false": False,
    "no": False,
}


@dataclass(frozen=True)
class Record:
    """One row of a PEtab table. A column that is absent reads as empty."""

    table: Table
    line: int
    cells: Mapping[str, str]

    def place(self, column: str = "") -> str:
        return self.table.place(self.line, column)

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def standard_cells(self, kind: str = "measurement") -> dict[str, str]:
        """The cells that PEtab defines. Text that a spreadsheet would run gets a quote."""
        standard = " ".join(_COLUMNS[kind]).split()
        return {
            c: f"'{text}" if _SPREADSHEET_FORMULA.match(text) else text
            for c, text in self.cells.items()
            if c in standard
        }

    def optional(self, column: str) -> str:
        return "" if is_missing(self.text(column)) else self.text(column)

    def id(self, column: str) -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", self.text(column), re.ASCII):
            raise InputError(
                f"{self.place(column)}: '{self.text(column)[:60]}' is not an id. Use letters, digits and "
                "underscores, and start with a letter."
            )
        return self.text(column)

    def number(self, column: str, *, required: bool = False) -> float:
        return self.table.number(self.text(column), self.line, column, required=required)

    def items(self, column: str) -> list[str]:
        return [item.strip() for item in self.optional(column).split(";") if item.strip()]

    def lookup(self, column: str, known: Iterable[str], what: str, word: str | None = None) -> str:
        """The known id that the cell names, if need be up to letter case."""
        word = self.text(column) if word is None else word
        if word in known:
            return word
        alike = [name for name in known if name.lower() == word.lower()]
        if len(alike) != 1:
            raise InputError(f"{self.place(column)}: unknown {what} '{word[:60]}'. {choices(word, known)}")
        return alike[0]

    def formula(self, column: str, known: Mapping[str, Expr]) -> Expr:
        text = self.text(column)
        value = None if text in known else self.table.number_or_none(text, self.line, column)
        return parse(text, known, self.place(column)) if value is None or math.isnan(value) else number(value)

    def overrides(self, column: str, count: int, parameters: Mapping[str, str]) -> tuple[Override, ...]:
        items = self.items(column)
        if len(items) != count:
            raise InputError(
                f"{self.place(column)}: {len(items)} value(s) for an observable with {count} placeholder(s). "
                "Give one for each, separated by ';'."
            )
        values = [None if i in parameters else self.table.number_or_none(i, self.line, column) for i in items]
        return tuple(
            parameters[self.lookup(column, parameters, "parameter", item)]
            if value is None or math.isnan(value)
            else value
            for item, value in zip(items, values, strict=True)
        )


def records(sources: Iterable[Source], kind: str, also: Iterable[str] = ()) -> Iterator[Record]:
    """The rows of all files of one kind of table. `also` names further columns that are required."""
    required, optional = (names.split() for names in _COLUMNS[kind])
    required += also
    standard = {fold(name): name for name in required + optional}
    for source in sources:
        table = read_table(source, lambda label: fold(without_unit(label)) in standard, ", ".join(required))
        header = [standard.get(fold(without_unit(label)), label) for label in table.header]
        for name in required:
            if name not in header:
                raise InputError(f"{source.name}: the {kind} table has no column '{name}'. Add it.")
        absent = [name for name in optional if name not in header and not name.endswith("Name")]
        for name in filter(None, header):
            if name not in standard.values() and (meant := difflib.get_close_matches(name, absent, 1, 0.86)):
                raise InputError(f"{source.name}: column '{name}' would be ignored. Rename it to '{meant[0]}'.")
            if header.count(name) > 1:
                raise InputError(f"{source.name}: column '{name}' stands twice. Remove one.")
        for line, cells in table.rows:
            yield Record(table, line, dict(zip(header, cells, strict=True)))


def unique(record: Record, column: str, seen: Iterable[str]) -> str:
    if record.id(column) in seen:
        raise InputError(f"{record.place(column)}: '{record.text(column)}' is defined twice. Remove one row.")
    return record.text(column)


def _prior(record: Record, kind: str, arguments: str, scale: Scale) -> Prior | None:
    word = record.optional(kind)
    values = tuple(record.table.number(item, record.line, arguments) for item in record.items(arguments))
    if not values and (not word or word.lower().endswith("uniform")):
        return None
    return read_prior(word or "parameterScaleUniform", values, scale, record.place(kind))


def read_parameters(
    rows: Iterable[Record], renamed: Mapping[str, str]
) -> tuple[dict[str, Parameter], dict[str, float]]:
    """The estimated parameters, and the values of the others."""
    estimated: dict[str, Parameter] = {}
    fixed: dict[str, float] = {}
    seen: set[str] = set()
    for row in rows:
        seen.add(unique(row, "parameterId", seen))
        name = renamed.get(row.text("parameterId"), row.text("parameterId"))
        if not _TRUTH[row.lookup("estimate", _TRUTH, "value")]:
            fixed[name] = row.number("nominalValue", required=True)
            continue
        lower, upper = row.number("lowerBound", required=True), row.number("upperBound", required=True)
        check_bounds(name, lower, upper, row.place())
        scale = _SCALES[row.lookup("parameterScale", _SCALES, "scale")]
        objective = None
        for kind, arguments in _OBJECTIVE_PRIORS.items():
            if row.optional(kind):
                objective = _prior(row, kind, arguments, scale)
        starts = _prior(row, "initializationPriorType", "initializationPriorParameters", scale)
        parameter = Parameter(name, lower, upper, row.number("nominalValue"))
        estimated[name] = with_priors(parameter, objective, starts, row.place())
    return estimated, fixed


def untyped_priors(rows: list[Record]) -> Iterator[str]:
    """A note on a prior's numbers beside an empty type. Only the type of an initialization prior has a default."""
    estimated = [row for row in rows if _TRUTH[row.lookup("estimate", _TRUTH, "value")]]
    for kind, arguments in _OBJECTIVE_PRIORS.items():
        if names := [row.text("parameterId") for row in estimated if row.items(arguments) and not row.optional(kind)]:
            yield (
                f"The {arguments} of {listing(names)} are ignored, and the bounds stay as they are: an empty {kind} "
                "means no prior. Fill it in if a prior is meant."
            )


def parameter_cells(row: Record, version: int) -> dict[str, str]:
    """A parameter's row as the user wrote it, with its numbers and fixed words in PEtab's own spelling."""

    def spelled(text: str, column: str) -> str:
        value = row.table.number_or_none(text, row.line, column)
        return "" if value is None or math.isnan(value) else repr(value)

    cells = row.standard_cells("parameter")
    for column in cells:
        if column in ("lowerBound", "upperBound", "nominalValue"):
            cells[column] = spelled(row.text(column), column)
        elif column.endswith("Parameters"):
            cells[column] = ";".join(spelled(item, column) for item in row.items(column))
        elif column == "parameterScale":
            cells[column] = _SCALES.get(cells[column].lower(), "lin")
    return cells | {"estimate": estimate_word(_TRUTH[row.lookup("estimate", _TRUTH, "value")], version)}


def estimate_word(estimated: bool, version: int) -> str:
    return str(int(estimated)) if version == 1 else str(estimated).lower()


def _placeholders(row: Record, kind: str, version: int) -> tuple[str, ...]:
    if version == 2:
        return tuple(row.items(f"{kind}Placeholders"))
    name = row.text("observableId")
    text = f"{row.text('observableFormula')} {row.text('noiseFormula')}"
    count = max(map(int, re.findall(rf"\b{kind}Parameter(\d{{1,3}})_{name}\b", text)), default=0)
    return tuple(f"{kind}Parameter{i + 1}_{name}" for i in range(count))


def read_observables(rows: Iterable[Record], known: Mapping[str, Expr], version: int) -> dict[str, Observable]:
    observables: dict[str, Observable] = {}
    distributions = ("", "normal", "laplace", "log-normal", "log-laplace", "log10-normal")
    for row in rows:
        name = unique(row, "observableId", observables)
        own, for_noise = _placeholders(row, "observable", version), _placeholders(row, "noise", version)
        scope = dict(known) | {p: symbol(p) for p in own}
        formula = row.formula("observableFormula", scope)
        noise = row.formula("noiseFormula", {name: formula} | scope | {p: symbol(p) for p in for_noise})
        if not names_in([noise]) and noise.is_number and not noise > 0:
            raise InputError(f"{row.place('noiseFormula')}: the noise level is {noise}. Make it positive.")
        scale, _, family = row.lookup("noiseDistribution", distributions, "distribution").rpartition("-")
        scale = scale or row.lookup("observableTransformation", _SCALES, "transformation")
        observables[name] = Observable(
            name,
            formula,
            noise,
            _SCALES[scale],
            family or "normal",
            own,
            for_noise,
            row.text("observableName"),
        )
    return observables
