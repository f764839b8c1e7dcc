"""The parts of summary.json that all commands share."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from ..diagnostics.diagnostic import Diagnostic
from ..estimation.likelihood import Noise
from ..estimation.settings import Settings
from ..problem.problem import POOLED_SIGMA, Floats, Problem
from ..results.stored import FORMAT_VERSION
from ..version import __version__
from .job import Job

_LIBRARIES = ("amici", "libroadrunner", "python-libsbml", "numpy", "scipy", "sympy")


def versions() -> dict[str, str]:
    return {"cuqdyn_sbml": __version__, "python": platform.python_version()} | {n: version(n) for n in _LIBRARIES}


def goodness(problem: Problem, theta: Floats, residuals: Floats, sigma: Floats) -> dict[str, float]:
    """nllh and chi2. Under a pooled variance, chi2 is the sum of squares before that variance divides it."""
    pooled = dict(zip(problem.parameter_ids, theta, strict=True)).get(POOLED_SIGMA, 1.0)
    return {
        "nllh": Noise(problem).nllh(problem.measured, residuals, sigma[: len(residuals)]),
        "chi2": float(np.sum((residuals * pooled) ** 2)),
    }


def provenance(problem: Problem, kind: str) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "problem": problem.name,
        "notes": list(problem.notes),
        "versions": versions(),
        "input_options": problem.options,
        "input_hashes": dict(problem.hashes),
    }


def job_summary(
    problem: Problem, kind: str, settings: Settings, job: Job, warnings: list[Diagnostic]
) -> dict[str, Any]:
    runner = job.runner
    spent = {
        "warnings": [asdict(warning) for warning in warnings],
        "solves": runner.solves,
        "solver_share": runner.solver_share,
        "resumed_tasks": runner.resumed,
        "seconds": {**job.seconds, "compute": runner.seconds, "output": 0.0},
    }
    return (
        provenance(problem, kind)
        | {"notes": [*problem.notes, *runner.context.simulator.notes]}
        | spent
        | {"seed": settings.seed, "settings": asdict(settings), "time_unit": problem.model.time_unit}
    )
