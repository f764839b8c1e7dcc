"""The public functions. docs/reference.md describes every option."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, Never, TypeAlias

from .errors import InputError
from .estimation.settings import Settings
from .files import write_files
from .formats.copasi.task import read_copasi
from .formats.input_options import INPUT_OPTIONS
from .formats.keywords import Limit, Names, as_options, assignments, fixed_values, limits_by_variable
from .formats.loading import read_input, with_options, with_predictions
from .formats.noise import Sigma
from .formats.options import Estimate
from .formats.petab.export import petab_files
from .formats.subjects import with_varied
from .formats.tables.options import TableOptions
from .interop.pymc import abc_sampler
from .interop.pypesto import to_pypesto
from .interop.starts import opened, read_starts
from .methods.registry import METHODS
from .parallel.runner import Progress
from .planning.candidates import read_measurable, read_targets, with_offered
from .problem.problem import Problem
from .results.calibration import Calibration
from .results.design import Design
from .results.fit import Fit
from .results.reading import read
from .results.result import Result
from .results.simulation import Simulation
from .workflows import calibrate as calibrating
from .workflows import design as designing
from .workflows import fitting
from .workflows import run as running
from .workflows import simulate as simulating
from .workflows.job import Execution
from .workflows.replicate import Disturbance
from .workflows.resuming import stored_problem, stored_settings

__all__ = [
    "Calibration", "Design", "Fit", "Problem", "Result", "Simulation",
    "calibrate", "design", "export", "fit", "load", "predict", "read", "run", "simulate", "to_pypesto",
]  # fmt: skip


Levels: TypeAlias = float | str | Sequence[float]
Formulas: TypeAlias = str | Sequence[str] | Mapping[str, str | float]
Scenarios: TypeAlias = str | Sequence[str] | Mapping[str, Formulas]


def _loaded(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError("Give a problem as the first argument: cq.load makes one from a name or a file.")
    return problem


def _settings(arguments: Mapping[str, Any]) -> Settings:
    """From a public function's arguments. One that it does not know gets a message with the nearest that it does."""
    return Settings.of({name: arguments[name] for name in Settings.options()} | arguments["unknown"], METHODS)


def _bounds(estimate: Estimate | None) -> Mapping[str, Any]:
    """By id: its bounds, or None for the default ones."""
    if isinstance(estimate, Mapping):
        return estimate
    if isinstance(estimate, str):
        return {estimate: None}
    if isinstance(estimate, Iterable):  # which, as an array or a column, may have no truth value
        return dict.fromkeys(str(name) for name in estimate)
    return dict.fromkeys(estimate or ())


def load(
    source: str | Path,
    *,
    data: Any = None,
    estimate: Estimate | None = None,
    sigma: Sigma | None = None,
    weight: Mapping[str, float] | None = None,
    map: Mapping[str, str] | None = None,
    initial_state: str | None = None,
    condition: Names | Mapping[str, str | None] | None = None,
    fix: Names | Mapping[str, float | None] | None = None,
    limit: Limit | Mapping[str, Limit] | None = None,
    time_unit: str | None = None,
    increments: Names | None = None,
    cumulative: Names | None = None,
    vary: Names | Mapping[str, str | None] | None = None,
    dose: Names | Mapping[str, str | None] | None = None,
    input: Names | Mapping[str, str | None] | None = None,
    start_time: float | str | date | None = None,
    ignore: Names | None = None,
) -> Problem:
    """Read a PEtab YAML file, a COMBINE archive, an SBML file, a COPASI file, or a benchmark by its name.

    Args:
        data: a wide or long table, as a path or a data frame. It replaces any measurements that the source has.
        estimate: ids of parameters or initial values to fit, or a mapping from each to (low, high) or None.
        sigma: a known noise level or a share such as "10%"; "estimate", "proportional", "combined", "lognormal",
            "laplace", "student-t", "poisson" or "negative-binomial"; a mapping of those by variable; or "pooled".
        weight: by variable, a factor on its residuals under `sigma="pooled"`.
        map: by column of the table, the formula that it measures.
        initial_state: "model" or "first-row", to override the guess from the table's layout.
        condition: the columns that tell experiments apart, as "COLUMN=ID" or a mapping to the ids that they set.
        fix: ids to hold and not estimate, or a mapping from each to its value or None.
        limit: the detection limit of cells such as BLQ and ND, (low, high), or a mapping of those by variable.
        time_unit: the unit of the table's times, to convert them; "min:h" also states the model's.
        increments: the columns that hold what their variable gained since the time before.
        cumulative: the columns that are running totals, whose noise is in their gains.
        vary: the ids that differ between the experiments, log-normally; or as "ID=free", each by itself.
        dose: the columns of doses, as "COLUMN=ID" or a mapping to the ids that get them.
        input: the columns of measured inputs, likewise. "ID:step" follows its column in steps.
        start_time: the time or date in the table at which the model starts, or "each" for each experiment's first row.
        ignore: the columns and sheets to pass over.
    """
    given = {name: value for name, value in locals().items() if name in INPUT_OPTIONS}
    is_copasi = Path(source).suffix.lower() == ".cps"
    problem = read_copasi(Path(source)) if is_copasi else read_input(source)
    bounds = _bounds(estimate)
    given |= {name: assignments(given[name]) for name in ("condition", "increments", "cumulative", "dose", "input")}
    given["ignore"] = dict.fromkeys([ignore] if isinstance(ignore, str) else [str(n) for n in ignore or ()])
    table = TableOptions(
        map or {}, given["condition"], limits_by_variable(limit), initial_state, time_unit,
        tuple(given["increments"]), tuple(given["cumulative"]), given["dose"], given["input"],
        None if start_time is None else str(start_time).strip(), tuple(given["ignore"]),
    )  # fmt: skip
    held = fixed_values(fix)
    problem = with_options(problem, data=data, table=table, estimate=bounds, fix=held, sigma=sigma, weight=weight or {})
    given["vary"] = assignments(vary)
    problem = with_varied(problem, given["vary"])
    path = data if isinstance(data, str | Path) else None
    given |= {"data": path, "estimate": bounds, "fix": held}
    return replace(problem, options=as_options({name: given[name] for name in INPUT_OPTIONS}))


def fit(
    problem: Problem,
    *,
    start: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    level: Levels = 0.95,
    methods: str | Sequence[str] = "auto",
    scope: Literal["pointwise", "simultaneous"] = "pointwise",
    seed: int = 0,
    simulator: Literal["amici", "roadrunner"] = "amici",
    search: Literal["multistart", "scatter"] = "multistart",
    starts: int | None = None,
    max_time: float | None = None,
    time_limit: float | None = None,
    loo: Literal["auto", "local", "global"] = "auto",
    max_folds: int | None = None,
    conformal_rule: Literal["interpolated", "order"] = "interpolated",
    inverse: Literal["ridge", "svd"] = "ridge",
    ridge: float = 1e-12,
    bootstrap: int = 100,
    states: str | Sequence[str] = (),
    profile_solves: int | None = None,
    abc_draws: int = 1000,
    until: float | None = None,
    scenario: Scenarios = (),
    derive: Formulas = (),
    residuals: Literal["auto", "independent", "correlated"] = "auto",
    backtest: bool = True,
    **unknown: Never,
) -> Fit:
    """The global search alone. The arguments are those of `run`; options for the bands have no effect."""
    settings = _settings(locals())
    execution = Execution(None, workers, executor, progress)
    return fitting.fit(_loaded(problem), settings, execution, read_starts(start))


def run(
    problem: Problem,
    *,
    fit: Fit | None = None,
    start: Any = None,
    out: str | Path | None = None,
    page: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    level: Levels = 0.95,
    methods: str | Sequence[str] = "auto",
    scope: Literal["pointwise", "simultaneous"] = "pointwise",
    seed: int = 0,
    simulator: Literal["amici", "roadrunner"] = "amici",
    search: Literal["multistart", "scatter"] = "multistart",
    starts: int | None = None,
    max_time: float | None = None,
    time_limit: float | None = None,
    loo: Literal["auto", "local", "global"] = "auto",
    max_folds: int | None = None,
    conformal_rule: Literal["interpolated", "order"] = "interpolated",
    inverse: Literal["ridge", "svd"] = "ridge",
    ridge: float = 1e-12,
    bootstrap: int = 100,
    states: str | Sequence[str] = (),
    profile_solves: int | None = None,
    abc_draws: int = 1000,
    until: float | None = None,
    scenario: Scenarios = (),
    derive: Formulas = (),
    residuals: Literal["auto", "independent", "correlated"] = "auto",
    backtest: bool = True,
    **unknown: Never,
) -> Result:
    """Fit the problem and give bands for every state and observable.

    Args:
        fit: what `fit` gave for this problem, to skip the search.
        start: a pyPESTO result, a parameter table, a mapping, or an earlier fit or result, to start from.
        out: a folder to save into. Finished tasks are stored there, so a run that was stopped goes on.
        page: whether to draw the figure and the page there. `cuqdyn report` can do so later.
        workers: the number of threads; by default, one per core.
        executor: a `concurrent.futures.Executor`, a Dask client or a scheduler's address, instead of threads.
        progress: called with the stage, the tasks done and the tasks known.

    The others are the command's options of the same names.
    """
    settings = _settings(locals())
    sampler = abc_sampler(workers) if "abc" in settings.methods else None
    execution = Execution(out, workers, executor, progress, page)
    start = opened(start)
    earlier = start if isinstance(start, Result) else None
    return running.run(_loaded(problem), settings, execution, fit, read_starts(start), earlier, sampler)


def _stored(result: Result | str | Path) -> tuple[Result, Problem]:
    found: Any = read(result) if isinstance(result, str | Path) else result
    return found, stored_problem(found, str(result) if isinstance(result, str | Path) else "DIR")


def predict(
    result: Result | str | Path,
    *,
    until: float | None = None,
    scenario: Scenarios = (),
    derive: Formulas = (),
    level: Levels | None = None,
    residuals: Literal["auto", "independent", "correlated"] | None = None,
    backtest: bool | None = None,
    time_limit: float | None = None,
    out: str | Path | None = None,
    page: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Bands for what nobody measured, from a run or its folder, with no new search and no input file.

    Args:
        until: the time to forecast to.
        scenario: changes such as "high:gut=20" or "again:gut=gut+10@12"; or by name, a mapping or list of changes.
        derive: formulas such as "exposure=auc(plasma)"; or a mapping of them by name.
        level: one or several. By default the run's, whose other settings, scenarios and formulas are kept too.
        residuals, backtest: as in `run`; by default, as the run had them.
        time_limit: as in `run`; by default, none.
    """
    earlier, problem = _stored(result)
    given = {"until": until, "scenario": scenario, "derive": derive, "level": level}
    settings = stored_settings(
        earlier, given | {"residuals": residuals, "backtest": backtest, "time_limit": time_limit}
    )
    return running.run(problem, settings, Execution(out, workers, executor, progress, page), None, [], earlier, None)


def design(
    result: Result | str | Path,
    target: str | Sequence[str],
    *,
    measure: str | Sequence[str] | Mapping[str, float | str | None] | None = None,
    count: int = 3,
    times: str | float | Sequence[float] | None = None,
    until: float | None = None,
    scenario: Scenarios = (),
    derive: Formulas = (),
    residuals: Literal["auto", "independent", "correlated"] | None = None,
    out: str | Path | None = None,
    page: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Design:
    """The `count` measurements that would narrow the targets most: variables, parameters or derived names.

    `measure` is what the lab can measure, each with its noise level, a share such as "10%", or None. By default it is
    the observables, with their fitted noise. `times` are the only ones that can be measured. The rest is as in
    `predict`.
    """
    earlier, problem = _stored(result)
    settings = stored_settings(
        earlier, {"until": until, "scenario": scenario, "derive": derive, "residuals": residuals}
    )
    problem = with_predictions(problem, settings.until, settings.scenario, settings.derive)
    problem = with_offered(problem, times)
    targets, measurable = read_targets(problem, target), read_measurable(problem, measure)
    execution = Execution(out, workers, executor, progress, page)
    return designing.design(problem, settings, execution, earlier, targets, measurable, count)


def calibrate(
    problem: Problem,
    *,
    replicates: int = 100,
    truth: str = "fit",
    heavy_tails: bool = False,
    correlation: float = 0.0,
    start: Any = None,
    out: str | Path | None = None,
    page: bool = True,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    level: Levels = 0.95,
    methods: str | Sequence[str] = "auto",
    scope: Literal["pointwise", "simultaneous"] = "pointwise",
    seed: int = 0,
    simulator: Literal["amici", "roadrunner"] = "amici",
    search: Literal["multistart", "scatter"] = "multistart",
    starts: int | None = None,
    max_time: float | None = None,
    time_limit: float | None = None,
    loo: Literal["auto", "local", "global"] = "auto",
    max_folds: int | None = None,
    conformal_rule: Literal["interpolated", "order"] = "interpolated",
    inverse: Literal["ridge", "svd"] = "ridge",
    ridge: float = 1e-12,
    bootstrap: int = 100,
    states: str | Sequence[str] = (),
    profile_solves: int | None = None,
    abc_draws: int = 1000,
    until: float | None = None,
    scenario: Scenarios = (),
    derive: Formulas = (),
    residuals: Literal["auto", "independent", "correlated"] = "auto",
    backtest: bool = True,
    **unknown: Never,
) -> Calibration:
    """Measure how often the bands hold a known truth: "fit", "nominal", or a fresh draw within the "bounds".

    `heavy_tails` draws the noise from Student's t with 3 degrees of freedom, and `correlation` is that of the
    noise at successive times of a curve. The rest is as in `run`.
    """
    settings = _settings(locals())
    execution = Execution(out, workers, executor, progress, page)
    return calibrating.calibrate(
        _loaded(problem),
        settings,
        execution,
        read_starts(start),
        replicates,
        truth,
        Disturbance(heavy_tails, correlation),
    )


def simulate(
    problem: Problem,
    *,
    times: Any = None,
    quantity: str | None = None,
    noise: bool = False,
    seed: int = 0,
    simulator: str = "amici",
) -> Simulation:
    """Simulate at the nominal parameters. `quantity` gives all species as "amount" or as "concentration"."""
    settings = Settings.of({"seed": seed, "simulator": simulator})
    return simulating.simulate(_loaded(problem), settings, times, quantity, noise)


def export(problem: Problem, out: str | Path) -> None:
    """Write the problem into a folder as PEtab, listed by `problem.yaml`."""
    _loaded(problem).require_measurements()
    write_files(out, "export", petab_files(problem))
