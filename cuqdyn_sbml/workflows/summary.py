"""The parts of summary.json that all commands share."""

import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ..diagnostics.diagnostic import Diagnostic, verdict
from ..errors import listing
from ..estimation.likelihood import Noise
from ..estimation.settings import Settings
from ..formats.options import held_initial_values, held_values
from ..problem.problem import POOLED_SIGMA, Floats, Problem
from ..results.stored import FORMAT_VERSION
from ..simulators.queries import Prediction
from ..version import __version__
from .job import Job

_LIBRARIES = ("amici", "libroadrunner", "python-libsbml", "numpy", "scipy", "sympy")


def versions() -> dict[str, str]:
    return {"cuqdyn_sbml": __version__, "python": platform.python_version()} | {n: version(n) for n in _LIBRARIES}


def goodness(problem: Problem, theta: Floats, prediction: Prediction) -> dict[str, float]:
    """nllh and chi2. Under a pooled variance, chi2 is the sum of squares before that variance divides it."""
    pooled, n = dict(zip(problem.parameter_ids, theta, strict=True)).get(POOLED_SIGMA, 1.0), len(problem.rows)
    nllh, chi2 = Noise(problem).scores(prediction.value[:n], prediction.sigma[:n])
    return {"nllh": nllh, "chi2": float(chi2 * pooled**2)}


def assumed(problem: Problem) -> dict[str, Any]:
    def with_values(values: Mapping[str, float]) -> str:
        return listing((f"{name} = {value:g}" for name, value in values.items()), 12)

    held, initial = held_values(problem.base or problem), held_initial_values(problem.base or problem)
    sentences = [f"Held fixed: {with_values(held)}." if held else "No parameter is held fixed."]
    if initial:
        sentences.append(f"Initial values that are taken as exact: {with_values(initial)}.")
    if problem.unnamed:
        sentences.append("--estimate fits only what it names; --fix holds one and fits the rest.")
    count = problem.dropped_cells
    cells = f"{count} cells were" if count > 1 else f"{count or 'No'} cell was"
    sentences.append(f"{cells} dropped for want of a value.")
    return {"held_fixed": held, "held_initial_values": initial, "dropped_cells": count, "assumed": " ".join(sentences)}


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
    runner, said = job.runner, assumed(problem)
    spent = {
        "verdict": verdict(warnings),
        "warnings": [asdict(warning) for warning in warnings],
        "solves": runner.solves,
        "solver_share": runner.solver_share,
        "resumed_tasks": runner.resumed,
        "seconds": {**job.seconds, "compute": runner.seconds, "output": 0.0},
    }
    return (
        provenance(problem, kind)
        | {"notes": [*problem.notes, said["assumed"], *runner.context.simulator.notes]}
        | said
        | spent
        | {"seed": settings.seed, "settings": asdict(settings), "time_unit": problem.model.time_unit}
    )
