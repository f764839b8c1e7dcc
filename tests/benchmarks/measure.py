"""What the benchmarks share."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).parents[1]))  # for the tests' own support

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial"
COMMAND = [sys.executable, "-m", "cuqdyn_sbml"]
MEMORY_INTERVAL = 5.0  # seconds; a look takes some milliseconds from the command
LEVELS = {"cascade2": 0.95, "cascade3": 0.95, "lotka_volterra": 0.95, "sir": 0.9, "alpha_pinene": 0.9, "nfkb": 0.9}


class Process(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def reference(*parts):
    if "CUQDYN_REFERENCE_DATA" not in os.environ:
        sys.exit("Set CUQDYN_REFERENCE_DATA to the folder of outside data (see CONTRIBUTING.md).")
    return Path(os.environ["CUQDYN_REFERENCE_DATA"], *parts)


def collection(name):
    return reference("benchmark_collection", name, f"{name}.yaml")


def _kilobytes(pid):
    """Of a process and its descendants, with shared pages counted once. Linux only; 0 if it has ended."""
    try:
        own = int(re.search(r"Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except (OSError, TypeError):
        return 0
    return own + sum(map(_kilobytes, children))


def _watch(pid, ended):
    peak = 0
    while not ended.wait(MEMORY_INTERVAL):
        peak = max(peak, _kilobytes(pid))
    return peak


def process(*words):
    """Run a command to its end, and measure its wall time and its peak memory, with its workers'."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(list(map(str, words)), stdout=output, stderr=errors)
        with ThreadPoolExecutor(1) as watcher:
            together = watcher.submit(_watch, child.pid, ended := threading.Event())
            _, status, usage = os.wait4(child.pid, 0)
            ended.set()
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(f"{words} failed:\n{errors.read()}")
        return Process(output.read(), time.perf_counter() - began, max(usage.ru_maxrss, together.result()) / 1024)


def job(*words, out=None):
    """Run `cuqdyn`. Returns its summary and its Process."""
    with tempfile.TemporaryDirectory() as scratch:
        done = process(*COMMAND, *words, "--out", out or scratch)
        return json.loads(Path(out or scratch, "summary.json").read_text()), done
