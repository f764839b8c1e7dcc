"""What the commands print: results on standard output, progress and warnings on standard error."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

_MOST_ROWS = 40


def say(text: str, *, error: bool = False) -> None:
    """Control characters in a user's text never reach the terminal."""
    stream = sys.stderr if error else sys.stdout
    clean = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    print(
        clean.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"),
        file=stream,
        flush=True,
    )


@contextlib.contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None] | None]:
    """A bar per stage, on a terminal only."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns: list[Any] = ["{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        stages: dict[str, Any] = {}

        def update(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total)

        yield update


def table(frame: Any) -> None:
    say("\n" + frame.head(_MOST_ROWS).to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    if len(frame) > _MOST_ROWS:
        say(f"... and {len(frame) - _MOST_ROWS} more rows")


def bands(result: Any) -> None:
    from ..results.tables import variables

    say(f"{result.summary['problem']}: nllh {result.summary['nllh']:.4f}, chi2 {result.summary['chi2']:.4f}")
    table(result.parameters)
    table(variables(result.data)[["variable", "hidden", "recommended", "mean_width", "finished"]])


def cautions(notes: list[str], warnings: list[Any]) -> None:
    for note in notes:
        say(f"note: {note}", error=True)
    for warning in warnings:
        say(f"warning [{warning.code}]: {warning.message}", error=True)


def closing(stored: Any, known_notes: int, out: object) -> None:
    summary = stored.summary
    resumed = [f"Went on from {summary['resumed_tasks']} stored task(s) of a run that was stopped."]
    cautions(summary["notes"][known_notes:] + resumed * bool(summary["resumed_tasks"]), stored.warnings)
    say(f"\n{summary['solves']} solves in {summary['seconds']['compute']:.1f} s. Open report.html in {out}.")
