"""`check`: what an input amounts to, and whether the installation works."""

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..errors import ComputationError, InputError, listing
from ..estimation.settings import Settings
from ..formats.loading import read_input
from ..formats.petab.export import petab_files
from ..noise.registry import FAMILIES
from ..problem.error_bars import ERROR_BAR
from ..problem.formulas import to_text
from ..problem.problem import Problem
from ..simulators.amici_cache import cache_folder, known_fallbacks, remembered_failures
from ..simulators.canonical import Equations
from ..simulators.simulator import SIMULATORS
from ..simulators.switches import Switches
from .simulate import simulate
from .summary import assumed, versions

_EXTRAS = {"dask": "distributed", "pypesto": "pypesto", "copasi": "basico", "pymc": "pymc"}


def petab_lint(problem: Problem) -> list[str]:
    """What the petab library objects to. It reads our export, so that it sees clean tables and no URL."""
    files = petab_files(problem)
    log, logger = io.StringIO(), logging.getLogger("petab")
    handler = logging.StreamHandler(log)
    handler.setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, text in files.items():
            (Path(folder) / name).write_text(text, encoding="utf-8")
        import petab.v1
        import petab.v2
        import petab.v2.lint

        logger.addHandler(handler)
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                if "experiments.tsv" in files:
                    issues = petab.v2.Problem.from_yaml(Path(folder) / "problem.yaml").validate()
                    error_level = petab.v2.lint.ValidationIssueSeverity.ERROR  # not the logging module's number
                    return [issue.message for issue in issues if issue.level >= error_level]
                failed = petab.v1.lint_problem(petab.v1.Problem.from_yaml(Path(folder) / "problem.yaml"))
        except Exception as error:  # its checks raise whatever their parts raise
            return [str(error)]
        finally:
            logger.removeHandler(handler)
    return (log.getvalue().splitlines() or ["it gave no reason"]) if failed else []


def describe(problem: Problem) -> Iterator[str]:
    model = problem.model
    yield (
        f"{problem.name}: {len(model.variables)} states, {len(problem.rows)} measurements in "
        f"{len(problem.experiments)} experiment(s)"
    )
    yield f"\nEstimated ({len(problem.parameters)}):"
    for p in problem.parameters:
        nominal = "no nominal value" if np.isnan(p.nominal) else f"nominal {p.nominal:g}"
        prior = f", {p.prior.family} prior" if p.prior else ""
        yield f"  {p.id}: {p.lower:g} to {p.upper:g}, {nominal}{prior}"
    if len(problem.rows):
        yield f"\n{assumed(problem)['assumed']}"
    yield f"\nMeasured ({len(problem.observables)}):"
    for o, count in zip(
        problem.observables, np.bincount(problem.rows.output, minlength=len(problem.observables)), strict=True
    ):
        level = to_text(o.noise).replace(ERROR_BAR, "from the error bars")
        noise = f"{FAMILIES[o.family].label} noise {level} on the {o.scale} scale"
        if FAMILIES[o.family].level is None:
            noise = f"{FAMILIES[o.family].label} noise"
        yield f"  {o.id} = {o.name if o.is_gain else to_text(o.formula)}: {count} values, {noise}"
    yield f"\nHidden ({len(problem.hidden)}):\n  {listing(problem.hidden, 200) or 'none'}"
    if remembered_failures() and (notes := known_fallbacks(Equations(model, Switches(model)).sbml)):
        yield "\nFall-backs that the model cache remembers:"
        yield from (f"  {note}" for note in notes)
    if len(problem.rows):
        try:
            objections = petab_lint(problem)
        except InputError as refusal:
            yield f"\nThe petab library's lint was not run, as the problem cannot be exported:\n  {refusal}"
            return
        yield "\nThe petab library's lint " + (
            "objects, though cuqdyn can use the problem:" if objections else "passes."
        )
        yield from (f"  {line}" for line in objections)


def installation() -> Iterator[str]:
    """Compile a tiny model, and compare both simulators with its closed form."""
    yield from (f"{name} {number}" for name, number in versions().items())
    yield f"model cache: {cache_folder()}"
    yield from (
        f"extra [{extra}]: {'installed' if find_spec(module) else 'not installed'}" for extra, module in _EXTRAS.items()
    )
    problem = read_input("cascade2")
    for simulator in reversed(SIMULATORS):
        simulation = simulate(problem, Settings(simulator=simulator), [1.0], None, False)
        if not np.isclose(simulation.states["x1"].iloc[0], 10 * np.exp(-problem.nominal[0]), rtol=1e-6):
            raise ComputationError(f"{simulator} gives a wrong result for a first-order decay. Reinstall it.")
        yield f"{simulator}: works only by a fall-back" if simulation.notes else f"{simulator}: works"
        yield from (f"  {note}" for note in simulation.notes)
    if failures := remembered_failures():
        yield "Builds that failed, and are not tried again today. Each file has the output; delete it to try again:"
        yield from (f"  {path}: {reason}" for path, reason in failures.items())
