"""What the commands print: results on standard output, progress and warnings on standard error."""

import math
import re
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import listing

_MOST_ROWS = 40
_MOST_NAMES = 12
_COLUMNS = 80
_SHORTEST_TEXT = 8  # characters in a cell of a table: fewer could not be recognised
_GLUE = "\0"  # keeps an option and its value on one line
_OPTION_AND_VALUE = re.compile(r"""--[a-z-]+ (?:(?:'[^']*'|"'")+|[^ ]{1,40})(?=[ ,.;]|$)""")


def _wrapped(line: str) -> str:
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    glued = _OPTION_AND_VALUE.sub(lambda match: match[0].replace(" ", _GLUE), line)
    return textwrap.fill(
        glued, _COLUMNS, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    ).replace(_GLUE, " ")


def say(text: str, *, error: bool = False, wrap: bool = True) -> None:
    """Control characters in a user's text never reach the terminal. A path is never broken, however long."""
    stream = sys.stderr if error else sys.stdout
    lines = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text).split("\n")
    clean = "\n".join(_wrapped(line) if wrap and len(line) > _COLUMNS else line for line in lines)
    encoding = stream.encoding or "utf-8"
    print(clean.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def table(frame: Any) -> None:
    """The longest texts lose their middles until it fits."""
    for most in range(_COLUMNS // 2, _SHORTEST_TEXT - 1, -1):
        shown = frame.head(_MOST_ROWS).map(
            lambda v, n=most: v if not isinstance(v, str) or len(v) <= n else f"{v[: n // 2]}~{v[1 - n // 2 :]}"
        )
        text = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        if max(map(len, text.splitlines())) <= _COLUMNS:
            break
    say("\n" + text, wrap=False)
    if len(frame) > _MOST_ROWS:
        say(f"... and {len(frame) - _MOST_ROWS} more rows, in the output folder")


def cautions(notes: list[str], warnings: list[Any]) -> None:
    for warning in warnings:
        kind = "remark" if warning.severity == "remark" else "warning"
        say(f"{kind} [{warning.code}]: {warning.message}", error=True)
    for note in notes:
        say(f"note: {note}", error=True)


def forewarn(warnings: list[Any]) -> None:
    """The first sentence of each, which names its cause."""
    for warning in warnings:
        say(f"Before the run: {warning.message.partition('. ')[0].rstrip('.')}. The result will say more.", error=True)


def bands(result: Any, out: Path, going_on: str = "") -> None:
    from ..results.answer import answer, next_steps

    summary = result.summary
    found = answer(result.data, summary)
    say(f"{summary['problem']}: {found.headline}\n{found.fit}")
    for sentence in found.allowances:
        say(sentence)
    for title, groups in (("Curves", found.states), ("Parameters", found.parameters)):
        if groups:
            say(f"\n{title}")
            for words, names in groups.items():
                say(f"  {words}: {listing(names, _MOST_NAMES)}")
    table(result.parameters[["parameter", "estimate", "lower", "upper", "confined"]])
    if len(numbers := result.derived.query("recommended")):
        varying = [name for name in ("experiment", "level") if numbers[name].nunique() > 1]
        spans = [
            "" if math.isnan(row.span_end) else f"{row.span_start:g} to {row.span_end:g}"
            for row in numbers.itertuples()
        ]
        shown = numbers[[*varying, "quantity", "estimate", "lower", "upper", "confined"]]
        table(shown.assign(span=spans) if any(spans) else shown)
    for sentence in found.numbers[:_MOST_NAMES]:
        say(sentence)
    say(f"\nnllh {summary['nllh']:.4f}, chi2 {summary['chi2']:.4f}")
    closing(result, out, next_steps(result.data, summary, out))
    if going_on and any("--start DIR" in warning.message for warning in result.warnings):
        say(f"To go on: {going_on}", wrap=False)


def coverage(result: Any, out: Path) -> None:
    from ..results.tables import leading, short_of_level

    replicates = result.summary["settings"]["replicates"]
    for method, variables in short_of_level(result.coverage).items():
        if variables:
            name = "recommended" if method == "auto" else method
            say(f"The {name} band covers less than its level for {listing(variables)}.")
        elif method == "auto":
            say(f"The recommended bands hold their level, as far as {replicates} replicates can tell.")
    rows = leading(result.coverage).rename(
        columns={"pointwise": "covered", "pointwise_se": "error", "simultaneous": "whole", "mean_width": "width"}
    )
    varying = [name for name in ("experiment", "level") if rows.query("kind != 'parameter'")[name].nunique() > 1]
    table(
        rows[[*varying, "variable", "method", "covered", "error", "whole", "width"]].round(
            {"covered": 3, "error": 3, "whole": 3}
        )
    )
    closing(result, out)


def closing(stored: Any, out: Path, steps: Sequence[tuple[str, str]] = ()) -> None:
    """Each step's command has a line to itself, which is never broken, so that it can be copied."""
    from ..results.answer import can_wait
    from ..results.commands import with_folder

    summary = stored.summary
    notes = [note for note in summary["notes"] if note != summary["assumed"]]
    if summary["resumed_tasks"]:
        notes.append(f"Went on from {summary['resumed_tasks']} stored task(s) of a run that was stopped.")
    warnings = [warning for warning in stored.warnings if not can_wait(warning.code, summary)]
    say(summary["assumed"])
    cautions(notes, [replace(warning, message=with_folder(warning.message, out)) for warning in warnings])
    if steps:
        say("\nNext")
    for words, command in steps:
        say(f"  {words}")
        if command:
            say(f"    {command}", wrap=False)
    where = f"Open report.html in {out}." if (out / "report.html").exists() else f"Written to {out}."
    say(f"\n{summary['solves']} solves in {summary['seconds']['compute']:.1f} s. {where}")
