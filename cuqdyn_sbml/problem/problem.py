"""The one Problem that every input format ends as."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .formulas import Expr, names_in
from .model import Model

# The names are for the reader: NumPy's stubs lose track of element types in ordinary arithmetic.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any]
Scale: TypeAlias = Literal["lin", "log", "log10"]
Override: TypeAlias = float | str  # a number, or the id of a parameter

WINDOW = "<window>"  # the placeholder in a gain for the length of time over which it is taken
TYPICAL, NEW_SUBJECT = "typical", "new_subject"  # the experiments that --vary adds
POOLED_SIGMA = "sigma_pooled"  # with a noise parameter of this id, chi2 is the sum before dividing by it


@dataclass(frozen=True)
class Prior:
    """A density for a parameter, or for its logarithm if `scale` says so. Families carry PEtab v2's names."""

    family: str
    arguments: tuple[float, ...]
    scale: Scale = "lin"


@dataclass(frozen=True)
class Parameter:
    """An estimated parameter. If the model has a value of the same id, this is its initial value."""

    id: str
    lower: float
    upper: float
    nominal: float = math.nan
    prior: Prior | None = None
    start_range: tuple[float, float] | None = None  # where starts are drawn, if not within all the bounds

    @property
    def log(self) -> bool:
        return self.lower > 0


class ParameterRow(NamedTuple):
    """A row of the user's PEtab parameter table, and what it was read as if it is estimated."""

    cells: Mapping[str, str]
    parameter: Parameter | None


def check_bounds(name: str, lower: float, upper: float, place: str) -> None:
    if not lower < upper:
        raise InputError(
            f"{place}: the lower bound of '{name}' ({lower:g}) is not below its upper bound ({upper:g}). "
            "Give the lower bound first, or do not estimate it."
        )


@dataclass(frozen=True)
class Period:
    """From `start` on, after the changes. A start of -inf is a pre-equilibration.

    With `renews_constants` (PEtab v1), parameters and compartments take the values that they would have
    in a fresh simulation under these changes. A scenario's `adjustments` follow the changes, and read their outcome.
    """

    start: float
    changes: Mapping[str, Expr] = field(default_factory=dict)
    renews_constants: bool = False
    adjustments: Mapping[str, Expr] = field(default_factory=dict)


class Input(NamedTuple):
    """A value that follows a measured course. The periods set it, and its slope, at each time of that course."""

    id: str
    slope: str  # the id of the constant
    until: float  # the last time at which it is known


@dataclass(frozen=True)
class Experiment:
    id: str
    periods: tuple[Period, ...] = (Period(0.0),)
    like: int | None = None  # for a scenario: the number of the experiment that it builds on
    inputs: tuple[Input, ...] = field(default=(), repr=False)  # left out of the repr, and so of the digest

    @property
    def known_until(self) -> float:
        """The time after which an input has no value."""
        return min((own.until for own in self.inputs), default=math.inf)

    @property
    def start(self) -> float:
        return next(period.start for period in self.periods if period.start > -math.inf)


@dataclass(frozen=True)
class Observable:
    """What is measured. `noise` is the level of its family of noise, such as a standard deviation, on its `scale`."""

    id: str
    formula: Expr
    noise: Expr
    scale: Scale = "lin"
    family: str = "normal"
    placeholders: tuple[str, ...] = ()
    noise_placeholders: tuple[str, ...] = ()
    name: str = ""

    @property
    def is_gain(self) -> bool:
        """Whether it is what a variable gained over a window of time, which each measurement gives as an override."""
        return WINDOW in self.placeholders


class Functional(NamedTuple):
    """A number read off a curve, for which `symbol` stands in a derived formula."""

    symbol: Expr
    kind: str  # auc, peak, peak_time, time_to or at
    curve: Expr
    time: float = -math.inf  # for `at`; no earlier than the experiment's start
    window: tuple[float, float] | None = None  # for the others; None stands for the experiment's whole span
    level: Expr | None = None  # for `time_to`: a formula of other functionals


@dataclass(frozen=True)
class Derived:
    """A user's formula: a curve, or with `is_number` one value for each experiment."""

    id: str
    formula: Expr
    functionals: tuple[Functional, ...]
    is_number: bool

    @property
    def waits(self) -> bool:
        """Whether it reads the time to a level, which may never come."""
        return any(f.kind == "time_to" for f in self.functionals)


class Varied(NamedTuple):
    """A parameter that differs between the experiments, log-normally about its typical value, `id`."""

    id: str
    own: tuple[str, ...]  # the parameters that hold each measured experiment's value
    new: str  # and that of a new subject. It is empty if the values are free, and have no typical one.


class Setting(NamedTuple):
    """What one measurement puts in for its observable's placeholders."""

    observable: tuple[Override, ...] = ()
    noise: tuple[Override, ...] = ()


@dataclass(frozen=True, eq=False)
class Points:
    """Places at which to evaluate the model, as flat arrays.

    `output` counts through the observables, the model's variables and the derived ones. `setting` indexes
    `Problem.settings`, and matters for observables only.
    """

    experiment: Ints
    output: Ints
    time: Floats
    setting: Ints

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Points":
        return Points(self.experiment[rows], self.output[rows], self.time[rows], self.setting[rows])

    @classmethod
    def join(cls, parts: Iterable["Points"]) -> "Points":
        columns = zip(*((p.experiment, p.output, p.time, p.setting) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, int, float, int]]) -> "Points":
        experiment, output, time, setting = np.array(list(rows), dtype=float).reshape(-1, 4).T
        return cls(experiment.astype(np.int64), output.astype(np.int64), time.copy(), setting.astype(np.int64))


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model, its experiments and measurements, and the parameters to estimate. Made by `load`."""

    name: str
    model: Model
    parameters: tuple[Parameter, ...] = ()
    fixed: Mapping[str, float] = field(default_factory=dict)  # parameters that are set but not estimated
    experiments: tuple[Experiment, ...] = (Experiment("experiment"),)
    observables: tuple[Observable, ...] = ()
    rows: Points = field(default_factory=lambda: Points.from_rows([]))
    measured: Floats = field(default_factory=lambda: np.empty(0))  # by row
    settings: tuple[Setting, ...] = (Setting(),)
    cells: tuple[Mapping[str, str], ...] = ()  # a PEtab measurement table's own rows, to write beside it
    petab_version: int = 0  # of the input; 0 if that was not PEtab
    parameter_rows: Mapping[str, ParameterRow] = field(default_factory=dict)  # by our id of the parameter
    options: str = ""  # those that it was loaded with
    notes: tuple[str, ...] = ()  # what was assumed while reading
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 by input file

    censoring: Floats | None = None  # [low or high, row]: the range that a value is only known to be in; else NaN
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of detection, as stated, by output id
    blocks: Ints | None = None  # [row, which set of replicates and which of its blocks], where a table has such
    varied: tuple[Varied, ...] = ()
    dropped_cells: int = 0  # that hold no value
    unnamed: tuple[str, ...] = ()  # rate parameters that are held only because --estimate named others
    by_default: tuple[str, ...] = ()  # the parameters that are estimated because --estimate named none
    fixed_by_option: tuple[str, ...] = ()  # what --fix named
    doubts: tuple[tuple[str, str], ...] = ()  # the code and the message of each warning from reading
    asked: Points = field(default_factory=lambda: Points.from_rows([]))  # rows without a value: predictions
    until: float | None = None  # the end of forecasts and scenarios
    derived: tuple[Derived, ...] = ()
    offered: tuple[float, ...] = ()  # the only times at which a design may measure, if there are any
    inherited: tuple[str, ...] = ()  # a stored run's formulas, which must not keep a prediction from being made
    base: "Problem | None" = None  # this problem before `until`, scenarios and derived quantities were added
    stored_digest: str = ""  # of a problem that comes from a result

    def __post_init__(self) -> None:
        for array in (self.measured, *vars(self.rows).values()):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: {len(self.model.variables)} states, {len(self.parameters)} estimated "
            f"parameters, {len(self.rows)} measurements in {len(self.experiments)} experiment(s)>"
        )

    def names_used(self) -> set[str]:
        """All that the model, the conditions, the observables and the measurements refer to."""
        formulas = [e for o in self.observables for e in (o.formula, o.noise)]
        formulas += [e for x in self.experiments for period in x.periods for e in period.changes.values()]
        overrides = {v for s in self.settings for v in (*s.observable, *s.noise) if isinstance(v, str)}
        return names_in(formulas) | overrides | set(self.model.values)

    def require_measurements(self) -> None:
        if not len(self.rows):
            raise InputError(f"{self.model.source}: there are no measurements. Give a table with --data.")

    @property
    def parameter_ids(self) -> list[str]:
        return [p.id for p in self.parameters]

    @property
    def output_ids(self) -> list[str]:
        return [*(o.id for o in self.observables), *self.model.variables, *(d.id for d in self.derived)]

    @cached_property
    def direct(self) -> frozenset[str]:
        """The observables that are a model variable under its own id, as a table's columns are."""
        meanings = self.model.meanings()
        return frozenset(o.id for o in self.observables if meanings.get(o.id) == o.formula)

    @cached_property
    def hidden(self) -> tuple[str, ...]:
        """The model variables that no observable shows directly."""
        meanings, shown = self.model.meanings(), {self.observables[i].formula for i in np.unique(self.rows.output)}
        return tuple(name for name in self.model.variables if meanings[name] not in shown)

    @cached_property
    def operands(self) -> tuple[Expr, ...]:
        """The curves that derived formulas with functionals read, inside those and beside them."""
        found: list[Expr] = []
        for d in (d for d in self.derived if d.functionals):
            found += [f.curve for f in d.functionals]
            found += sorted(d.formula.free_symbols - {f.symbol for f in d.functionals}, key=str)
        return tuple(dict.fromkeys(found))

    @property
    def pooled(self) -> list[Varied]:
        """Those that vary about a typical value."""
        return [varied for varied in self.varied if varied.new]

    def shared_id(self, name: str) -> str:
        """The id that options know a parameter by, which for a subject's own value is that of the varied one."""
        return next((varied.id for varied in self.varied if name in (*varied.own, varied.new)), name)

    @property
    def predicts(self) -> bool:
        """Whether bands are wanted outside the measured times and experiments."""
        return bool(len(self.asked) or self.until is not None or any(e.like is not None for e in self.experiments))

    def lineage(self, experiment: int) -> list[int]:
        """It, the one that it is like, and so on: a scenario may build on `typical`, which is like a subject."""
        like = self.experiments[experiment].like
        return [experiment] if like is None else [experiment, *self.lineage(like)]

    def builds_on(self, experiment: int) -> int:
        """The experiment whose times and observables this one has: the last of its lineage."""
        return self.lineage(experiment)[-1]

    def stands_for(self, experiment: int) -> str:
        """TYPICAL or NEW_SUBJECT, for those that --vary adds and for the scenarios on them. Else empty."""
        names = [self.experiments[e].id for e in self.lineage(experiment)] if self.pooled else []
        return next((name for name in names if name in (TYPICAL, NEW_SUBJECT)), "")

    def horizon(self, points: Points) -> float:
        """A typical length of time, for steady states: the longest from a start to one of these points, or else 1."""
        spans = points.time - np.array([e.start for e in self.experiments])[points.experiment]
        return float(spans[np.isfinite(spans)].max(initial=0.0)) or 1.0

    def window(self, setting: int) -> float:
        """The length of time over which a gain with this setting is taken."""
        return float(self.settings[setting].observable[0])

    def last_measured(self, experiment: int) -> float:
        """The last finite time of an experiment's own data; its start if it has steady states only; else -inf."""
        times = self.rows.time[self.rows.experiment == experiment]
        if not len(times):
            return -math.inf
        return float(times[np.isfinite(times)].max(initial=self.experiments[experiment].start))

    def end(self, experiment: int) -> float:
        """The last finite time at which an experiment gets bands."""
        own = self.experiments[experiment]
        if own.like is not None:
            return self.end(own.like) if self.until is None else max(min(self.until, own.known_until), own.start)
        asked = self.asked.time[(self.asked.experiment == experiment) & np.isfinite(self.asked.time)]
        until = own.start if self.until is None else min(self.until, own.known_until)
        return float(max(self.last_measured(experiment), own.start, until, *asked))

    def span(self, experiment: int, window: tuple[float, float] | None) -> tuple[float, float]:
        """The part of an experiment's time that lies in a window."""
        first, last = window or (-math.inf, math.inf)
        return max(first, self.experiments[experiment].start), min(last, self.end(experiment))

    @property
    def nominal(self) -> Floats:
        return np.array([p.nominal for p in self.parameters], dtype=float)

    @cached_property
    def digest(self) -> str:
        """A hash of all that a fit depends on. File names and notes are not part of it."""
        if self.base is not None:
            return self.base.digest
        if self.stored_digest:
            return self.stored_digest
        parts = (
            self.model.sbml,
            self.parameters,
            self.fixed,
            self.experiments,
            self.observables,
            self.settings,
        )
        text = repr(parts)
        for family, flag in (("normal", False), ("laplace", True)):  # as in the digests of stored format 2
            text = text.replace(f"family='{family}'", f"laplace={flag}")
        digest = hashlib.sha256(text.encode())
        for array in (self.measured, *vars(self.rows).values(), *vars(self.asked).values()):
            digest.update(array.tobytes())
        if self.censoring is not None:
            digest.update(self.censoring.tobytes())
        return digest.hexdigest()
