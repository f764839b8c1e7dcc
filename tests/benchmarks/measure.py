"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial"
COMMAND = [sys.executable, "-m", "cuqdyn_sbml"]
LEVELS = {"cascade2": 0.95, "cascade3": 0.95, "lotka_volterra": 0.95, "sir": 0.9, "alpha_pinene": 0.9, "nfkb": 0.9}


class Process(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def reference(*parts):
    if "CUQDYN_REFERENCE_DATA" not in os.environ:
        sys.exit("Set CUQDYN_REFERENCE_DATA to the folder of outside data (see docs/architecture.md).")
    return Path(os.environ["CUQDYN_REFERENCE_DATA"], *parts)


def collection(name):
    return reference("benchmark_collection", name, f"{name}.yaml")


def process(*words):
    """Run a command to its end, and measure its wall time and peak memory."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(list(map(str, words)), stdout=output, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(f"{words} failed:\n{errors.read()}")
        return Process(output.read(), time.perf_counter() - began, usage.ru_maxrss / 1024)


def job(*words, out=None):
    """Run `cuqdyn`. Returns its summary and its Process."""
    with tempfile.TemporaryDirectory() as scratch:
        done = process(*COMMAND, *words, "--out", out or scratch)
        return json.loads(Path(out or scratch, "summary.json").read_text()), done
