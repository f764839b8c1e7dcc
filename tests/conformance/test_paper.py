"""The paper's own data sets, against the output of its MATLAB toolbox."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import band, codes

import cuqdyn_sbml as cq

pytestmark = pytest.mark.conformance

LEVELS = {"cascade2": 0.95, "cascade3": 0.95, "lotka_volterra": 0.95, "sir": 0.9, "alpha_pinene": 0.9, "nfkb": 0.9}
CHI2 = {
    "cascade2": 23.74409,
    "cascade3": 40.87967,
    "lotka_volterra": 27.85156,
    "sir": 18.48578,
    "alpha_pinene": 718.1684,
    "nfkb": 330.46,
}
# The toolbox counts the initial row among the measurements; the paper's text, which we follow, does not.
FREEDOM = np.sqrt(31 / 27)
WIDTHS = [
    ("lotka_volterra", "conformal", {"prey": 14.968}),
    ("lotka_volterra", "fim", {"predator": 13.348}),
    ("lotka_volterra", "hybridcov", {"predator": 13.404}),
    ("sir", "conformal", {"I": 43.480}),
    ("sir", "fim", {"S": 9.854, "R": 9.048}),
    ("sir", "hybridcov", {"S": 8.639, "R": 9.169}),
    ("alpha_pinene", "conformal", {"x1": 37.841, "x2": 20.509, "x3": 3.201, "x4": 2.949}),
    ("alpha_pinene", "fim", {"x5": 9.926 * FREEDOM}),
    ("alpha_pinene", "hybridcov", {"x5": 10.001 * FREEDOM}),
]


@pytest.fixture(scope="module")
def paper(reference):
    @cache
    def run(name, **options):
        data = reference / "paper_runs" / name / "data.csv"
        result = cq.run(cq.load(name, data=data), level=LEVELS[name], **options)
        return result, pd.read_csv(data)["time"].to_numpy(dtype=float)

    return run


@pytest.mark.parametrize("name", CHI2)
def test_least_chi2_is_reached(paper, name):
    assert paper(name)[0].summary["chi2"] == pytest.approx(CHI2[name], abs=0.02 if name == "nfkb" else 1e-4)


@pytest.mark.parametrize(("name", "method", "widths"), WIDTHS)
def test_mean_widths(paper, name, method, widths):
    result, times = paper(name)
    for variable, width in widths.items():
        ours = band(result, variable, method).loc[times]
        assert (ours["upper"] - ours["lower"]).mean() == pytest.approx(width, rel=0.005)


@pytest.mark.parametrize(
    ("name", "hidden", "stretch"), [("lotka_volterra", "predator", 1), ("alpha_pinene", "x5", FREEDOM)]
)
def test_band_edges(paper, reference, name, hidden, stretch):
    result, times = paper(name)
    low, high = (
        pd.read_csv(reference / "paper_runs" / name / f"matlab_q_{side}.csv", index_col=0) for side in ("low", "up")
    )
    for variable in low.columns:
        middle = (low[variable] + high[variable]).to_numpy() / 2
        half = (high[variable] - low[variable]).to_numpy() / 2 * (stretch if variable == hidden else 1)
        ours = band(result, variable, "fim" if variable == hidden else "conformal").loc[times]
        for edge, theirs in (("lower", middle - half), ("upper", middle + half)):
            assert (np.abs(ours[edge] - theirs) <= 0.005 * 2 * half + 1e-9).all(), (variable, edge)


def test_bootstrap_widths(paper):
    """The paper drew 50 replicates, which gives its widths a standard error of about 12%."""
    result, times = paper("lotka_volterra", methods="bootstrap", bootstrap=500)
    for variable, width in {"prey": 2.44, "predator": 14.22}.items():
        ours = band(result, variable, "bootstrap").loc[times]
        assert (ours["upper"] - ours["lower"]).mean() == pytest.approx(width, rel=0.15)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("cascade3", "multiple_branches"), ("nfkb", "weak_direction"), ("alpha_pinene", "too_few_points")],
)
def test_diagnostic_fires(paper, name, expected):
    assert expected in codes(paper(name)[0])


@pytest.mark.parametrize("name", ["sir", "lotka_volterra"])
def test_diagnostics_stay_quiet(paper, name):
    assert codes(paper(name)[0]) <= {"nonlinear"}


def test_nfkb_hidden_bands_are_narrow_and_hold_the_truth(paper):
    result, times = paper("nfkb")
    assert "simulator_mismatch" not in codes(result)
    widths = []
    for variable in ("y4", "y6", "y8", "y10", "y14"):
        ours = band(result, variable)
        truth = cq.simulate(cq.load("nfkb"), times=ours.index, simulator="roadrunner").states[variable].to_numpy()
        assert ((ours["lower"] <= truth * (1 + 1e-9)) & (truth * (1 - 1e-9) <= ours["upper"])).all(), variable
        widths.append((ours["upper"] - ours["lower"]).loc[times].mean())
    assert np.mean(widths) < 2000
