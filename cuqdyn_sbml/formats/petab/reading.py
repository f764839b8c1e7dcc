"""PEtab problems, v1 and v2, from a folder or a COMBINE archive.

Each version is read as itself: the petab library's upgrade loses noise models, and its reader follows URLs.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...errors import InputError, choices, listing
from ...problem import limits
from ...problem.formulas import symbol
from ...problem.model import Model
from ...problem.problem import Experiment, Observable, Parameter, ParameterRow, Points, Problem, Setting
from ..sbml.translation import read_model
from ..sources import Folder, Source
from .censoring import censored_range, refuse_other_meanings, stand_in
from .experiments import condition_columns, conditions_v1, conditions_v2, experiment_v1, experiments_v2
from .records import EXTENSION, Record, parameter_cells, read_observables, read_parameters, records, untyped_priors


def _configuration(source: Source) -> dict[str, Any]:
    if len(source.content) > limits.YAML_BYTES:
        raise InputError(f"{source.name}: too large for a PEtab YAML file. Give a PEtab or SBML file.")
    try:
        text = source.text()
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)) and text.count("<<") > 10:
            raise yaml.YAMLError("too many merge keys")
        content = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source.name}, line {mark.line + 1}" if mark else source.name
        reason = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{place}: not valid YAML ({reason}). Give a PEtab YAML or an SBML file.") from None
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), str | int | float):
        raise InputError(
            f"{source.name}: neither SBML nor a PEtab YAML file with a format_version. "
            "A table of measurements goes after --data."
        )
    return content


class _Files:
    """The files that a YAML file lists."""

    def __init__(self, source: Source, folder: Folder) -> None:
        self.name, self.folder = source.name, folder
        content = _configuration(source)
        self.version = {"1": 1, "2": 2}.get(str(content["format_version"]).split(".")[0], 0)
        if not self.version:
            raise InputError(f"{self.name}: format_version {content['format_version']} is unknown. Use 1 or 2.")
        extensions = content.get("extensions")
        for name, extension in extensions.items() if isinstance(extensions, dict) else ():
            if not isinstance(extension, dict) or extension.get("required", True):
                raise InputError(f"{self.name}: the PEtab extension '{name}' is not supported. Remove it.")
        parts = content.get("problems", [])
        if not isinstance(parts, list) or not all(isinstance(part, dict) for part in parts):
            raise InputError(f"{self.name}: 'problems' must be a list of sets of files. See PEtab's format.")
        own = extensions.get(EXTENSION) if isinstance(extensions, dict) else None
        self.parts = [content, *parts]
        if own:
            self.parts.append(own)

    def names(self, *keys: str) -> list[str]:
        found = []
        for entry in (part.get(key) or [] for part in self.parts for key in keys):
            if isinstance(entry, dict):  # v2 lists its models by id
                if any(not isinstance(m, dict) or m.get("language") != "sbml" for m in entry.values()):
                    raise InputError(f"{self.name}: only models with 'language: sbml' are supported.")
                entry = [model.get("location") for model in entry.values()]
            found += entry if isinstance(entry, list) else [entry]
        if not all(isinstance(name, str) for name in found):
            raise InputError(f"{self.name}: '{keys[0]}' must list file names. See PEtab's format.")
        return list(dict.fromkeys(found))

    def records(self, key: str, kind: str, also: Iterable[str] = ()) -> list[Record]:
        names = self.names(f"{key}_files", f"{key}_file")
        return list(records(map(self.folder.read, names), kind, also))

    def model(self) -> Model:
        names = self.names("sbml_files", "model_files")
        if len(names) != 1:
            raise InputError(f"{self.name}: lists {len(names)} models. Give exactly one SBML model.")
        return read_model(self.folder.read(names[0]))


def _renamings(rows: Iterable[Record], model: Model) -> dict[str, str]:
    renamed, known = {}, model.meanings()
    for row in rows:
        if name := row.text("modelEntityId"):
            if name not in known:
                raise InputError(f"{row.place()}: '{name}' is not in the model. {choices(name, known)}")
            renamed[row.id("petabEntityId")] = model.aliases.get(name, name)
    return renamed


def _with_constants(model: Model, names: Iterable[str], observables: list[Record]) -> Model:
    """A condition may set a parameter that only the observables use. Carry it as a constant of the model."""
    text = " ".join(row.text(c) for row in observables for c in ("observableFormula", "noiseFormula"))
    extra = [n for n in dict.fromkeys(names) if n not in model.meanings() and n in re.findall(r"\w+", text)]
    return replace(model, constants=(*model.constants, *extra))


def read_petab(source: Source, folder: Folder) -> Problem:
    files = _Files(source, folder)
    v1 = files.version == 1
    model = files.model()
    renamed = {**model.aliases, **_renamings(files.records("mapping", "mapping"), model)}
    parameter_rows = files.records("parameter", "parameter")
    estimated, fixed = read_parameters(parameter_rows, renamed)
    parameters = {name: name for name in [*estimated, *fixed]}
    for row in parameter_rows:
        if renamed.get(row.text("parameterId"), row.text("parameterId")) in model.rules:
            raise InputError(f"{row.place()}: an assignment rule sets '{row.text('parameterId')}'. Remove the row.")
    observable_rows = files.records("observable", "observable")
    condition_rows = files.records("condition", "condition" if v1 else "change")
    targets = condition_columns(condition_rows) if v1 else [row.text("targetId") for row in condition_rows]
    model = _with_constants(model, [t for t in targets if t not in renamed], observable_rows)
    known = {name: symbol(name) for name in parameters} | model.meanings()
    known |= {name: known[target] for name, target in renamed.items()}
    observables = read_observables(observable_rows, known, files.version)

    experiment: Callable[[Record], Experiment]
    if v1:
        conditions = conditions_v1(condition_rows, model, known, parameters)
        experiment = lambda row: experiment_v1(row, conditions)  # noqa: E731
    else:
        changes = conditions_v2(condition_rows, model, known, parameters, renamed)
        table = experiments_v2(files.records("experiment", "experiment"), changes)
        experiment = lambda row: table[_experiment_id(row, table)]  # noqa: E731
    parameters |= {name: target for name, target in renamed.items() if target in parameters}
    required = ["simulationConditionId"] if v1 else []
    measurements = files.records("measurement", "measurement", required)
    predictions = files.records("prediction", "measurement", required)  # as `export` keeps them
    problem = Problem(Path(source.name).stem, model, tuple(estimated.values()), fixed, petab_version=files.version)
    problem = replace(problem, parameter_rows=_own_rows(parameter_rows, estimated, renamed, model, files.version))
    problem = _with_measurements(problem, measurements, predictions, observables, experiment, parameters)
    if not len(problem.rows):
        raise InputError(f"{source.name}: its measurement tables hold no measurements. Add some.")
    problem = replace(problem, notes=(*problem.notes, *_unused(problem, parameter_rows, renamed)))
    problem = replace(problem, notes=(*problem.notes, *untyped_priors(parameter_rows)))
    return replace(problem, hashes={Path(source.name).name: source.sha256, **folder.hashes})


def _own_rows(
    rows: list[Record], estimated: Mapping[str, Parameter], renamed: Mapping[str, str], model: Model, version: int
) -> dict[str, ParameterRow]:
    own = {}
    for row in rows:
        word = row.text("parameterId")
        name = renamed.get(word, word)
        cells = parameter_cells(row, version) | {"parameterId": model.aliases.get(word, word)}
        own[name] = ParameterRow(cells, estimated.get(name))
    return own


def _unused(problem: Problem, rows: list[Record], renamed: Mapping[str, str]) -> list[str]:
    """A note on parameters that nothing refers to. One that is a model's id but for letter case is a slip."""
    used, model = problem.names_used(), problem.model
    idle = [row for row in rows if renamed.get(row.text("parameterId"), row.text("parameterId")) not in used]
    stated = {name.lower(): name for name in model.parameters if name not in (*problem.parameter_ids, *problem.fixed)}
    for row in idle:
        if meant := stated.get(row.text("parameterId").lower()):
            raise InputError(f"{row.place()}: '{row.text('parameterId')}' is not in the model. Did you mean '{meant}'?")
    if not idle:
        return []
    names = listing(row.text("parameterId") for row in idle)
    return [f"Neither the model nor any measured experiment uses {names}, of the parameter table."]


def _experiment_id(row: Record, known: Mapping[str, Experiment]) -> str:
    if row.text("experimentId") not in known and not row.optional("experimentId"):
        return ""
    return row.lookup("experimentId", known, "experiment")


def _with_measurements(
    problem: Problem,
    measurements: list[Record],
    predictions: list[Record],
    observables: Mapping[str, Observable],
    experiment_of: Callable[[Record], Experiment],
    parameters: Mapping[str, str],
) -> Problem:
    model = problem.model
    defaults = {n: e for n, e in model.initial.items() if n in model.parameters and n not in parameters}
    defaults = {name: e for name, e in defaults.items() if e.is_number}
    parameters = {**parameters, **{name: name for name in defaults}}
    experiments: dict[str, tuple[int, Experiment]] = {}
    outputs: dict[str, int] = {}
    settings: dict[Setting, int] = {}

    def place_of(row: Record, value: float) -> tuple[int, int, float, int]:
        observable = observables[row.lookup("observableId", observables, "observable")]
        time, experiment = row.number("time", required=True), experiment_of(row)
        if time < experiment.start:
            raise InputError(
                f"{row.place('time')}: {time:g} lies before the start of the experiment at "
                f"{experiment.start:g}. Shift the times."
            )
        refuse_other_meanings(row, observable)
        setting = _row_setting(row, observable, value, parameters)
        return (
            experiments.setdefault(experiment.id, (len(experiments), experiment))[0],
            outputs.setdefault(observable.id, len(outputs)),
            time,
            settings.setdefault(setting, len(settings)),
        )

    ranges = np.array([censored_range(row) for row in measurements]).reshape(-1, 2)
    values = np.array(
        [
            row.number("measurement") if np.isnan(own[0]) else stand_in(*own)
            for row, own in zip(measurements, ranges, strict=True)
        ]
    )
    rows, cells, asked, unreadable = [], [], [], []
    for row, value in zip(measurements, values.tolist(), strict=True):
        cells.append(row.standard_cells() | {"measurement": "" if math.isnan(value) else repr(value)})
        if not math.isnan(value):
            rows.append(place_of(row, value))
            cells[-1]["time"] = repr(rows[-1][2])
    for row in (*compress(measurements, np.isnan(values)), *predictions):
        try:
            asked.append(place_of(row, math.nan))
        except InputError as error:
            unreadable.append(str(error))
    notes = []
    if asked:
        notes.append(f"{len(asked)} row(s) without a value ask for predictions.")
    if unreadable:
        notes.append(f"Left out {len(unreadable)} row(s) without a value that cannot be predicted: {unreadable[0]}")
    for o in observables.values():
        if o.id not in outputs and not o.placeholders:  # it gets bands too
            outputs[o.id] = len(outputs)
            settings.setdefault(Setting((), (math.nan,) * len(o.noise_placeholders)), len(settings))
    named = {v for setting in settings for v in (*setting.observable, *setting.noise)}
    return replace(
        problem,
        fixed={**problem.fixed, **{name: float(e) for name, e in defaults.items() if name in named}},
        experiments=tuple(experiment for _, experiment in experiments.values()),
        observables=tuple(observables[name] for name in outputs),
        rows=Points.from_rows(rows),
        measured=values[~np.isnan(values)],
        censoring=None if np.isnan(ranges).all() else ranges[~np.isnan(values)].T.copy(),
        dropped_cells=len(unreadable),
        asked=Points.from_rows(asked),
        settings=tuple(settings),
        cells=tuple(cells),
        notes=tuple(notes),
    )


def _row_setting(row: Record, observable: Observable, value: float, parameters: Mapping[str, str]) -> Setting:
    """A row that asks for a prediction needs no noise level."""
    if math.isinf(value) or (observable.scale != "lin" and value <= 0):
        raise InputError(
            f"{row.place('measurement')}: {value:g} has no finite value on the {observable.scale} scale "
            f"of '{observable.id}'. Remove the row."
        )
    own = row.overrides("observableParameters", len(observable.placeholders), parameters)
    if math.isnan(value) and not row.items("noiseParameters"):
        return Setting(own, (math.nan,) * len(observable.noise_placeholders))
    noise = row.overrides("noiseParameters", len(observable.noise_placeholders), parameters)
    if observable.noise.is_Symbol and any(not isinstance(v, str) and v <= 0 for v in noise):
        raise InputError(f"{row.place('noiseParameters')}: the noise level is not positive. Make it so.")
    return Setting(own, noise)
