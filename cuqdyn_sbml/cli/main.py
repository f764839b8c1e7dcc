"""The `cuqdyn` command: a thin shell over the public functions. Heavy imports wait until a command runs."""

import gc
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import ComputationError, InputError
from ..formats.input_options import read_times
from ..parallel.clock import clock
from ..version import __version__
from . import terminal
from .options import (
    INPUT,
    PREDICTED_BANDS,
    PREDICTION,
    SETTINGS,
    SIMULATION,
    START,
    WORKERS,
    sharing,
    take_input_options,
)
from .progress import showing_progress

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

_SOURCES = (
    "A PEtab YAML file, a COMBINE archive, an SBML file with --data, a COPASI file, or a benchmark: "
    "cascade2, cascade3, lotka_volterra, sir, alpha_pinene, nfkb."
)
Source = Annotated[str, typer.Argument(metavar="INPUT", help=_SOURCES)]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: a new folder named after the input.")]
Page = Annotated[bool, typer.Option("--page/--no-page", help="Draw the figure and the page, or leave that to report.")]
Run = Annotated[Path, typer.Argument(metavar="DIR", help="The output of run or predict.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"cuqdyn {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Uncertainty bands for the measured and hidden states of SBML models."""


def _api() -> Any:
    from ..simulators.usage import importing

    with importing():
        gc.disable()  # the libraries make a million objects that all stay, so collecting is only a cost
        from .. import api

        gc.freeze()
        gc.enable()
    return api


def _load(source: str, options: dict[str, Any], *, quiet: bool = False) -> tuple[Any, Any]:
    """The public functions, and the problem. A command that says what was assumed after its answer is `quiet`.

    A warning about the reading comes at once all the same, as the computing that follows may be long and in vain.
    """
    arguments = take_input_options(options)
    api = _api()
    problem = api.load(source, **arguments)
    from ..diagnostics.table import Evidence, warnings_from

    warnings = warnings_from(Evidence(problem))
    if quiet:
        terminal.forewarn(warnings)
    else:
        terminal.cautions(problem.notes, warnings)
    return api, problem


def _executor(options: dict[str, Any], replicates: int = 0) -> Any:
    """Takes --scheduler out of the options."""
    from ..parallel.executors import PROCESSES
    from ..parallel.processes import CAN_FORK, WORTHWHILE_REPLICATES

    return options.pop("scheduler") or (PROCESSES if CAN_FORK or replicates >= WORTHWHILE_REPLICATES else None)


def _folder(out: Path | None, problem: Any, suffix: str) -> Path:
    from ..files import unused_folder

    return out or unused_folder(f"{problem.name}_{suffix}")


def _going_on(result: Any, out: Path) -> str:
    """This command, to go on from its own result. Its limits are doubled, as they may have left no room for a step."""
    settings, changed = result.summary["settings"], {"--start": str(out), "--out": str(out)}
    if settings["profile_solves"] is not None:
        changed["--profile-solves"] = str(2 * settings["profile_solves"])
    if settings["time_limit"] is not None:
        changed["--time-limit"] = f"{2 * settings['time_limit']:g}"
        if result.summary["search"]["cut_short"]:  # a start alone would end the search
            changed["--max-time"] = f"{settings['time_limit']:g}"
    words, given = [], iter(sys.argv[1:])
    for word in given:
        if word in changed:
            next(given, None)
        elif word.partition("=")[0] not in changed:
            words.append(word)
    return shlex.join(["cuqdyn", *words, *(word for pair in changed.items() for word in pair)])


@app.command()
@sharing(INPUT, PREDICTION, SETTINGS, START, WORKERS)
def run(source: Source, out: Out = None, page: Page = True, **options: Any) -> None:
    """Fit the model, and write bands for every state and observable."""
    with (
        clock.within(options["time_limit"]),
        showing_progress() as progress,
    ):  # reading a large model takes its time too
        api, problem = _load(source, options, quiet=True)
        out = _folder(out, problem, "bands")
        result = api.run(problem, out=out, page=page, executor=_executor(options), progress=progress, **options)
    terminal.bands(result, out, _going_on(result, out))


def _beside(out: Path | None, folder: Path, suffix: str) -> Path:
    from ..files import unused_folder

    return out or unused_folder(f"{(folder.parent if folder.is_file() else folder).resolve().name}_{suffix}")


@app.command()
@sharing(PREDICTION, PREDICTED_BANDS, WORKERS)
def predict(folder: Run, out: Out = None, page: Page = True, **options: Any) -> None:
    """Bands for later times, other conditions and derived quantities, from a stored run."""
    api, out = _api(), _beside(out, folder, "prediction")
    with showing_progress() as progress:
        result = api.predict(folder, out=out, page=page, executor=_executor(options), progress=progress, **options)
    terminal.bands(result, out)


@app.command(context_settings={"allow_extra_args": True})
@sharing(PREDICTION, WORKERS)
def design(
    context: typer.Context,
    folder: Run,
    target: Annotated[
        list[str] | None, typer.Option(metavar="NAME...", help="The variables, parameters or derived names to narrow.")
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VARIABLE[=SIGMA]",
            help="What can be measured, and how precisely; repeatable. Default: the observables, as fitted.",
        ),
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="The measurements to choose.")] = 3,
    times: Annotated[
        str | None,
        typer.Option(
            "--times", metavar="TIMES", help="The only times that can be measured: 1,2,4 or START:STOP:COUNT."
        ),
    ] = None,
    out: Out = None,
    page: Page = True,
    **options: Any,
) -> None:
    """Rank the measurements that would narrow the targets most."""
    api, out = _api(), _beside(out, folder, "design")
    with showing_progress() as progress:
        options |= {
            "measure": measure,
            "count": count,
            "times": times,
            "executor": _executor(options),
            "progress": progress,
        }
        result = api.design(folder, [*(target or ()), *context.args], out=out, page=page, **options)
    terminal.say(result.summary["advice"])
    terminal.table(result.table)
    terminal.closing(result, out)


@app.command()
@sharing(INPUT, PREDICTION, SETTINGS, START, WORKERS)
def calibrate(
    source: Source,
    out: Out = None,
    page: Page = True,
    replicates: Annotated[int, typer.Option(metavar="N", help="Simulated data sets.")] = 100,
    truth: Annotated[str, typer.Option(metavar="fit|nominal|bounds", help="What they are simulated from.")] = "fit",
    heavy_tails: Annotated[
        bool, typer.Option("--heavy-tails", help="Draw the noise from Student's t with 3 degrees of freedom.")
    ] = False,
    correlation: Annotated[
        float, typer.Option(metavar="SHARE", help="The correlation of the noise at successive times of a curve.")
    ] = 0.0,
    **options: Any,
) -> None:
    """Measure how often the bands hold a known truth."""
    api, problem = _load(source, options, quiet=True)
    out, executor = _folder(out, problem, "calibration"), _executor(options, replicates)
    with showing_progress() as progress:
        study = {"replicates": replicates, "truth": truth, "heavy_tails": heavy_tails, "correlation": correlation}
        result = api.calibrate(problem, out=out, page=page, executor=executor, progress=progress, **study, **options)
    terminal.coverage(result, out)


@app.command()
@sharing(INPUT, SIMULATION)
def simulate(
    source: Source,
    out: Out = None,
    times: Annotated[
        str | None,
        typer.Option(
            metavar="START:STOP:COUNT", help="Or a list such as 1,2,4. Default: the measured times and a fine grid."
        ),
    ] = None,
    quantity: Annotated[
        str | None,
        typer.Option(metavar="amount|concentration", help="Default: as the model defines each species."),
    ] = None,
    noise: Annotated[bool, typer.Option("--noise", help="Also write measurements.tsv, with fresh noise.")] = False,
    **options: Any,
) -> None:
    """Simulate the model at its nominal parameters."""
    api, problem = _load(source, options, quiet=True)
    from ..problem.limits import TABLE_ROWS

    given = {name: value for name, value in options.items() if value is not None}
    simulation = api.simulate(
        problem, times=times and read_times(times, TABLE_ROWS), quantity=quantity, noise=noise, **given
    )
    simulation.save(out := _folder(out, problem, "simulation"))
    terminal.cautions([*problem.notes, *simulation.notes], simulation.warnings)
    scores = "nllh {nllh:.4f}. chi2 {chi2:.4f}. ".format(**simulation.summary) if simulation.summary else ""
    terminal.say(f"{scores}Written to {out}.")


@app.command()
@sharing(INPUT)
def check(
    source: Annotated[str | None, typer.Argument(metavar="[INPUT]", help=_SOURCES)] = None, **options: Any
) -> None:
    """List what an input would estimate, measure and hide. With no input, test the installation."""
    from ..workflows.check import describe, installation

    for line in installation() if source is None else describe(_load(source, options)[1]):
        terminal.say(line)


@app.command()
@sharing(INPUT)
def export(source: Source, out: Annotated[Path, typer.Option("--out", metavar="DIR")], **options: Any) -> None:
    """Write any input as a PEtab problem."""
    api, problem = _load(source, options)
    api.export(problem, out)
    terminal.say(f"Written to {out / 'problem.yaml'}.")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output of run, predict, design or calibrate.")],
    figure: Annotated[
        str | None, typer.Option(metavar="pdf|svg", help="Also write the main figure in this format.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Give that figure logarithmic y axes.")] = False,
) -> None:
    """Rebuild the figure and the page from a stored result, and write the workbook."""
    from ..results.reading import rebuild

    if figure not in (None, "pdf", "svg"):
        raise InputError(f"--figure: '{figure}' is unknown. Use pdf or svg.")
    terminal.say("Written: " + ", ".join(map(str, rebuild(folder, figure or ("pdf" if log else None), log=log))))


def main() -> None:
    """Exit status: 0 done, 1 the computation failed, 2 bad input or usage, 130 interrupted."""
    try:
        app(prog_name="cuqdyn")
    except (InputError, ComputationError) as error:
        terminal.say(f"error: {error}".replace("\n", " "), error=True, wrap=sys.stderr.isatty())
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code != 130:  # which is how Typer passes on Ctrl-C
            raise
        terminal.say("Interrupted. Run the same command again to go on from here.", error=True)
        os._exit(130)  # without waiting for the tasks that are under way
