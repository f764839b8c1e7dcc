"""Builds that failed, remembered in the cache so that no other process spends its time on them.

A failure counts only for the tools that it happened with, and only for a day: its cause may have been a passing one
that its output does not name. One whose output does name such a cause is not remembered at all.
"""

import contextlib
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from .amici_generate import compiler_command, stamp

_KEPT_SECONDS = 24 * 3600  # one wasted build a day is no burden
_REASON_LENGTH = 200  # characters: a note is one or two lines, and the record has the whole output
_PASSING = re.compile(
    "no space left|quota exceeded|cannot allocate memory|out of memory|memory exhausted|MemoryError|bad_alloc"
    "|killed|terminated (with|by) signal|ended by signal|temporarily unavailable|too many open files"
    "|input/output error|stale file handle",
    re.IGNORECASE,
)
_COMPILER_SETTINGS = ("CPATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH", "SDKROOT")  # that a compiler reads by itself


def _tools() -> str:
    """A hash of what a build depends on: the compiler, the linker, and the installed AMICI and SymPy."""
    command, amici = compiler_command(), find_spec("amici")
    files = [shutil.which(word) for word in (*command, "ld")] + [amici.origin if amici else None]
    try:  # the file may be a wrapper that stays the same when the compiler behind it changes
        release = subprocess.run([*command, "--version"], capture_output=True, check=False).stdout
    except OSError:
        release = b""
    stamps = [(file, stamp(file)) for file in files if file]
    settings = [os.environ.get(name) for name in _COMPILER_SETTINGS]
    return hashlib.sha256(repr((shlex.join(command), release, stamps, settings, version("sympy"))).encode()).hexdigest()


def is_passing(output: str) -> bool:
    """Whether a build failed for want of room, memory or the like."""
    return _PASSING.search(output) is not None


def reason_in(output: str) -> str:
    """The line of a failed build's output that says most."""
    lines = [line.strip() for line in output.splitlines() if line.strip()] or ["it gave no reason"]
    telling = [line for line in lines if is_passing(line)]
    telling += [line for line in lines if re.search(r"error\b|\bld\b", line, re.IGNORECASE)]
    return (telling or lines[-1:])[0][:_REASON_LENGTH]


class Failure:
    """The record of one build's failure, which may not exist."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.failed"

    def recall(self) -> str | None:
        """Why the build failed, if it is known to fail."""
        try:
            record = json.loads(self.path.read_text())
            if abs(time.time() - self.path.stat().st_mtime) < _KEPT_SECONDS and record["tools"] == _tools():
                return str(record["reason"])
        except (OSError, ValueError, LookupError, TypeError):
            pass
        return None

    def remember(self, output: str) -> str:
        """Keep the output of a build that has just failed. Returns the reason."""
        reason = reason_in(output)
        if not is_passing(output):
            record = {"reason": reason, "tools": _tools(), "output": output.splitlines()}
            with contextlib.suppress(OSError):
                self.path.write_text(json.dumps(record, indent=1))
        return reason
