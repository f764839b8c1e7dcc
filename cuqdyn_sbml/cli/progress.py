"""What a command says while it runs: bars on a terminal, and else lines, as a batch job's log needs."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from ..parallel.clock import clock
from .terminal import say

Update: TypeAlias = Callable[[str, int, int], None]  # the stage, its tasks that are done, and those known so far

_FIRST_LINE, _BETWEEN_LINES = 60.0, 30.0  # seconds: a short run says nothing


@contextlib.contextmanager
def _bars() -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns: list[Any] = ["{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        stages: dict[str, Any] = {}

        def update(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total or None)

        yield update


@contextlib.contextmanager
def _lines() -> Iterator[Update]:
    """They come from a thread, as one task can take many minutes."""
    began, deadline, ended, latest = time.time(), clock.deadline, threading.Event(), [("start", 0, 0)]

    def report() -> None:
        wait = _FIRST_LINE
        while not ended.wait(wait):
            (stage, done, total), wait = latest[0], _BETWEEN_LINES
            tasks = f", {done} tasks done and {total - done} left of this round" if total else ""
            limit = f"; {max(deadline - time.time(), 0):.0f} s to the time limit" if deadline < math.inf else ""
            say(f"After {time.time() - began:.0f} s: {stage}{tasks}{limit}.", error=True, wrap=False)

    def update(stage: str, done: int, total: int) -> None:
        latest[0] = stage, done, total

    threading.Thread(target=report, daemon=True).start()
    try:
        yield update
    finally:
        ended.set()


def showing_progress() -> contextlib.AbstractContextManager[Update]:
    return _bars() if sys.stderr.isatty() else _lines()
