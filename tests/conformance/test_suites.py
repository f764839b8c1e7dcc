"""The PEtab and SBML test suites."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from support import cuqdyn, gradient_error

import cuqdyn_sbml as cq

pytestmark = pytest.mark.conformance

PETAB_CASES = [f"v1/{n:04}" for n in range(1, 21)] + [f"v2/{n:04}" for n in range(1, 33) if n != 19]
SBML_CASES = [f"{n:05}" for n in (27, 51, 247, 249, 287, 317, 716, 738, 740, 741, 744, 782, 1006)]
SIMULATORS = ["amici", "roadrunner"]


def petab_case(reference, case):
    return reference / "petab_suite" / case / f"_{case[3:]}.yaml"


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("case", PETAB_CASES)
def test_petab_case(reference, tmp_path, case, simulator):
    path = petab_case(reference, case)
    solution = yaml.safe_load(path.with_name(f"{path.stem}_solution.yaml").read_text())
    assert cuqdyn("simulate", path, "--simulator", simulator, "--out", tmp_path).status == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    ours = pd.read_csv(tmp_path / "simulations.tsv", sep="\t")
    theirs = pd.read_csv(path.with_name(solution["simulation_files"][0]), sep="\t")
    assert list(ours["observableId"]) == list(theirs["observableId"])
    np.testing.assert_allclose(ours["simulation"], theirs["simulation"], rtol=0, atol=solution["tol_simulations"])
    assert summary["chi2"] == pytest.approx(solution["chi2"], abs=solution["tol_chi2"])
    assert -summary["nllh"] == pytest.approx(solution["llh"], abs=solution["tol_llh"])


@pytest.mark.parametrize("case", PETAB_CASES)
def test_export_keeps_the_likelihood(reference, tmp_path, case):
    problem = cq.load(petab_case(reference, case))
    cq.export(problem, tmp_path)
    again = cq.load(tmp_path / "problem.yaml")
    assert again.parameter_ids == problem.parameter_ids
    assert cq.simulate(again).summary["nllh"] == pytest.approx(cq.simulate(problem).summary["nllh"], abs=1e-7)


@pytest.mark.parametrize("case", PETAB_CASES)
def test_gradient_of_petab_case(reference, case):
    assert gradient_error(cq.load(petab_case(reference, case)), shift=0.013) < 1e-3


@pytest.mark.parametrize("case", PETAB_CASES)
def test_every_method_runs_on_petab_case(reference, case):
    problem = cq.load(petab_case(reference, case))
    result = cq.run(problem, methods="auto,bootstrap,profile", bootstrap=5, starts=3, profile_solves=100, workers=1)
    curves = result.bands.query("target == 'trajectory'")
    assert set(curves["method"]) == {"fim", "hybridcov", "bootstrap", "profile"}
    assert np.isfinite(curves[["lower", "upper"]]).all(axis=None)
    assert (curves["lower"] <= curves["upper"]).all()
    assert "conformal" in set(result.bands["method"])


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("case", SBML_CASES)
def test_sbml_case(reference, tmp_path, case, simulator):
    folder = reference / "sbml_suite" / case
    lines = (folder / f"{case}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    start, duration, steps = (float(settings[key]) for key in ("start", "duration", "steps"))
    (model,) = folder.glob("*.xml")
    times = f"{start}:{start + duration}:{steps + 1}"
    quantity = "amount" if settings["amount"] else "concentration"
    done = cuqdyn(
        "simulate", model, "--times", times, "--quantity", quantity, "--simulator", simulator, "--out", tmp_path
    )
    assert done.status == 0, done.errors
    ours, theirs = (
        pd.read_csv(tmp_path / "states.csv"),
        pd.read_csv(folder / f"{case}-results.csv", skipinitialspace=True),
    )
    names = [name.strip() for name in settings["variables"].split(",")]
    np.testing.assert_allclose(
        ours[names], theirs[names], rtol=float(settings["relative"]), atol=float(settings["absolute"])
    )
