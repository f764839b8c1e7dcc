"""One pass through every library that the package needs. `benchmarks/lower_bounds.py` runs it on the oldest allowed."""

import numpy as np
import pandas as pd
import pytest
from support import TUTORIAL, cuqdyn, oral_dose, sbml

import cuqdyn_sbml as cq

pytestmark = pytest.mark.extra


def test_from_a_workbook_to_every_output(tmp_path):
    times = np.arange(1.0, 25.0, 2.0)
    values = oral_dose([1.0, 0.1], times) + np.random.default_rng(0).normal(0, 0.05, len(times))
    pd.DataFrame({"time": times, "plasma": values}).to_excel(tmp_path / "data.xlsx", index=False)
    source, out = [TUTORIAL / "oral_dose.xml", "--data", tmp_path / "data.xlsx"], tmp_path / "out"
    commands = [
        ["run", "--help"],
        ["check", *source],
        ["run", *source, "--starts", 2, "--workers", 1, "--out", out],
        ["report", out, "--figure", "pdf"],
        ["predict", out, "--until", 40, "--derive", "top=peak(plasma)", "--workers", 1, "--out", tmp_path / "later"],
        ["design", out, "--target", "excretion", "--workers", 1, "--out", tmp_path / "design"],
        ["calibrate", *source, "--replicates", 2, "--methods", "fim", "--workers", 1, "--out", tmp_path / "coverage"],
        ["export", *source, "--out", tmp_path / "petab"],
        ["simulate", tmp_path / "petab" / "problem.yaml", "--simulator", "roadrunner", "--out", tmp_path / "curves"],
    ]
    for words in commands:
        done = cuqdyn(*words)
        assert done.status == 0, done.errors
    result = cq.read(out)
    np.testing.assert_allclose(result.parameters["estimate"][:2], [1.0, 0.1], rtol=0.05)
    assert "simulator_mismatch" not in {warning.code for warning in result.warnings}


def test_a_pulse_in_time_is_found(tmp_path):
    """That takes interval arithmetic."""
    model = sbml(tmp_path / "m.xml", species={"x": 0}, parameters={}, rules={"x'": "piecewise(1, sin(time) > 0.5, 0)"})
    states = cq.simulate(cq.load(model), times=[6], simulator="roadrunner").states
    assert states["x"][0] == pytest.approx(2 * np.pi / 3)
