"""From whatever the user names to a Problem."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problem.formulas import names_in
from ..problem.problem import Problem
from .archives import read_archive
from .derived import with_derived
from .known_values import without_known_values
from .noise import Sigma, growing_noise, with_noise
from .options import Bounds, default_estimates, with_default_estimates, with_estimates, with_fixed, with_new_parameters
from .petab.reading import read_petab
from .sbml.translation import read_model
from .scenarios import with_scenarios
from .sources import Folder, read_file
from .tables.courses import constants_as_data
from .tables.gains import with_gains_named
from .tables.measurements import with_table
from .tables.opening import table_name
from .tables.options import TableOptions

BENCHMARKS = ("cascade2", "cascade3", "lotka_volterra", "sir", "alpha_pinene", "nfkb")


def benchmark_path(name: str) -> Path:
    """The YAML file of a benchmark: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    root = package if (package / "petab_problems").is_dir() else package.parent
    return root / "petab_problems" / name / f"{name}.yaml"


def _read_benchmark(name: str) -> Problem:
    """PEtab forbids an observable to share a state's id. Here each takes its state's id, as a column would."""
    problem = read_input(benchmark_path(name))
    return replace(problem, observables=tuple(replace(o, id=o.formula.name) for o in problem.observables))


def read_input(source: str | Path) -> Problem:
    """Read a benchmark, a PEtab problem, an archive or a bare SBML model, told apart by content."""
    path = Path(source)
    if isinstance(source, str) and source in BENCHMARKS and not path.is_file():
        return _read_benchmark(source)
    if str(source).isidentifier() and not path.exists():
        raise InputError(f"{source}: no such file or benchmark. Give a path, or one of: {', '.join(BENCHMARKS)}.")
    file = read_file(source)
    if file.is_zip:
        return read_archive(file)
    if file.text().lstrip().startswith("<"):
        return Problem(path.stem, read_model(file), hashes={path.name: file.sha256})
    return read_petab(file, Folder(path.parent))


def _with_estimates(problem: Problem, estimate: Bounds, fix: Mapping[str, float | None], *, bare: bool) -> Problem:
    """On bare SBML, naming some of the model's values leaves the others alone. New parameters do not count."""
    if both := estimate.keys() & fix.keys():
        raise InputError(f"--fix {min(both)}: --estimate names it too. Leave it out of one of them.")
    if bare and estimate.keys() <= set(problem.parameter_ids):
        problem = with_default_estimates(problem, list(fix))
    if estimate:
        problem = with_estimates(problem, estimate)
    if bare:
        problem = replace(problem, unnamed=tuple(default_estimates(problem, [*fix, *problem.parameter_ids])))
    return problem


def _named_in(sigma: Sigma | None) -> Collection[str] | None:
    """The variables whose noise --sigma states. None stands for all."""
    if sigma is None:
        return ()
    return sigma if isinstance(sigma, Mapping) else None


def with_options(
    problem: Problem,
    *,
    data: Any,
    table: TableOptions,
    estimate: Bounds,
    fix: Mapping[str, float | None],
    sigma: Sigma | None,
    weight: Mapping[str, float],
) -> Problem:
    if table.initial_state not in (None, "model", "first-row"):
        raise InputError(f"--initial-state: '{table.initial_state}' is unknown. Use 'model' or 'first-row'.")
    bare = not problem.observables and data is not None
    if data is not None:
        problem = with_new_parameters(problem, table.mapped.values(), estimate, fix)
        problem = with_table(problem, data, table, other_noise=_named_in(sigma))
    elif table != TableOptions():
        raise InputError(
            "--map, --condition, --dose, --input, --limit, --time-unit, --start-time, --ignore, --initial-state, "
            "--increments and --cumulative describe a table. Give it with --data."
        )
    problem = with_noise(_with_estimates(problem, estimate, fix, bare=bare), sigma, weight)
    problem = with_fixed(problem, fix) if fix else problem
    stated = [*problem.parameter_ids, *problem.fixed]
    observed = names_in(
        e for i, o in enumerate(problem.observables) if i in problem.rows.output for e in (o.formula, o.noise)
    )
    for experiment in problem.experiments:  # finds values that are missing or defined by each other
        first, *later = experiment.periods
        needed = observed | names_in(e for period in later for e in period.changes.values())
        problem.model.initial_values(first.changes, stated, needed=needed.difference(*(p.changes for p in later)))
    if data is not None:
        doubts = constants_as_data(problem, table_name(data), table.mapped)
        problem = replace(problem, doubts=(*problem.doubts, *doubts))
    return with_gains_named(without_known_values(problem, growing_noise(problem, sigma)))


def with_predictions(problem: Problem, until: float | None, scenarios: Sequence[str], derive: Sequence[str]) -> Problem:
    if until is None and not scenarios and not derive:
        return problem
    return replace(with_derived(with_scenarios(problem, until, scenarios), derive), base=problem)
