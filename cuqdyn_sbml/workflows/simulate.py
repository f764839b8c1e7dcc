"""`simulate`: the model at its nominal parameters."""

import contextlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics.second_solve import SecondSolve
from ..diagnostics.table import Evidence, warnings_from
from ..errors import ComputationError, InputError, check_word, listing
from ..estimation.grid import DRAWING, Grid
from ..estimation.likelihood import Noise
from ..estimation.settings import Settings
from ..formats.petab.export import measurement_table
from ..problem import limits
from ..problem.problem import Floats, Points, Problem
from ..results.simulation import Simulation
from ..simulators.crosscheck import Claim
from ..simulators.integrator import Accuracy, BackendUnable, SolveFailed
from ..simulators.queries import Prediction
from ..simulators.simulator import Simulator
from .summary import goodness, provenance


def _in_quantity(problem: Problem, quantity: str | None) -> tuple[Problem, list[str]]:
    """The problem with a rule that converts each species, and the variable that stands for each state."""
    model = problem.model
    meanings = model.meanings()
    converted = {
        f"<{name}>": meanings[name] * volume if quantity == "amount" else meanings[name] / volume
        for name, volume in model.volumes.items()
        if quantity and (name in model.amounts) != (quantity == "amount")
    }
    shown = [f"<{name}>" if f"<{name}>" in converted else name for name in model.variables]
    return replace(problem, model=replace(model, rules={**model.rules, **converted})), shown


def _times(problem: Problem, times: Any) -> list[Floats]:
    """By experiment."""
    if times is None:
        if not len(problem.rows):
            raise InputError(f"{problem.model.source}: has no measured times. Give --times START:STOP:COUNT.")
        grid = Grid(problem, DRAWING)
        return list({c.experiment: grid.points.time[c.span] for c in grid.curves}.values())
    try:
        wanted = np.unique(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        wanted = np.empty(0)
    first = min(experiment.start for experiment in problem.experiments)
    if not 0 < len(wanted) <= limits.TABLE_ROWS or np.isnan(wanted).any() or wanted[0] < first:
        raise InputError(f"--times: give 1 to {limits.TABLE_ROWS:,} numbers, none before the start at {first:g}.")
    return [wanted[wanted >= experiment.start] for experiment in problem.experiments]


def _solve(problem: Problem, backend: str, curves: Points) -> tuple[Simulator, Prediction, Floats]:
    """The measurements, solved by themselves as a fit solves them, and the curves. RoadRunner steps in for AMICI."""

    def solve(simulator: Simulator) -> tuple[Simulator, Prediction, Floats]:
        at_rows, on_curves = (
            simulator.evaluate(simulator.prepare(points), problem.nominal, sensitivities=False, accuracy=Accuracy.FINAL)
            for points in (problem.rows, curves)
        )
        return simulator, at_rows, on_curves.value

    first = Simulator(problem, backend, curves)
    try:
        return solve(first)
    except SolveFailed as error:
        with contextlib.suppress(SolveFailed, BackendUnable):
            second = first.second_opinion()
            second.notes = []
            if first.backend == "amici":
                second.notes = [*first.notes, f"AMICI failed ({error}), so RoadRunner simulates the model."]
            return solve(second)
        raise ComputationError(
            f"{problem.name}: cannot be simulated at the nominal values: {error}. Check those values and the equations."
        ) from None


@np.errstate(all="ignore")
def simulate(problem: Problem, settings: Settings, times: Any, quantity: str | None, noise: bool) -> Simulation:
    if quantity is not None:
        check_word("quantity", quantity, ("amount", "concentration"))
    if missing := [p.id for p in problem.parameters if np.isnan(p.nominal)]:
        raise InputError(f"{problem.name}: there is no nominal value for {listing(missing)}. Add them to the table.")
    if noise and not len(problem.rows):
        raise InputError("--noise needs to know what is measured when. Give a table with --data, and --sigma.")
    by_experiment = _times(problem, times)
    converting, shown = _in_quantity(problem, quantity)
    experiment = np.repeat(np.arange(len(by_experiment)), [len(t) for t in by_experiment])
    time, n = np.concatenate(by_experiment), len(problem.rows)
    outputs = [len(problem.observables) + converting.model.variables.index(name) for name in shown]
    points = [Points(experiment, np.full_like(experiment, output), time, 0 * experiment) for output in outputs]
    curves = Points.join([problem.rows[:0], *points])
    simulator, at_rows, values = _solve(converting, settings.simulator, curves)
    warnings = warnings_from(Evidence(problem, SecondSolve(simulator, problem.nominal, Claim(curves, values))))
    notes = simulator.notes
    states = pd.DataFrame(values.reshape(len(shown), len(time)).T, columns=list(problem.model.variables))
    states.insert(0, "time", time, allow_duplicates=True)
    states.insert(0, "experiment", np.array([e.id for e in problem.experiments])[experiment], allow_duplicates=True)
    if not n:
        return Simulation(states, {}, {}, warnings, notes)
    model, sigma = Noise(problem), at_rows.sigma
    centre = model.transform(at_rows.value)
    summary = goodness(problem, problem.nominal, at_rows)
    tables = {"simulations.tsv": measurement_table(problem, at_rows.value, "simulation")}
    if noise:
        noisy = model.as_measured(model.draw(np.random.default_rng(settings.seed), centre, sigma))
        ranges = noisy.ranges
        if ranges is not None:
            ranges = np.where(np.isinf(ranges), ranges, model.restore(ranges))
        tables["measurements.tsv"] = measurement_table(problem, model.restore(noisy.values), "measurement", ranges)
    said = {"seed": settings.seed, "notes": [*problem.notes, *notes], "warnings": list(map(asdict, warnings))}
    return Simulation(states, summary | provenance(problem, "simulate") | said, tables, warnings, notes)
