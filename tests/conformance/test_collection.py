"""Published models with real measurements, from the PEtab benchmark collection."""

import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from support import codes, gradient_error

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.simulators.amici_cache import _build_environment
from cuqdyn_sbml.simulators.integrator import Accuracy

pytestmark = pytest.mark.conformance

NOMINAL_NLLH = {  # from AMICI 1.0.1's own PEtab simulator
    "Boehm_JProteomeRes2014": 138.2220,
    "Bruno_JExpBot2016": -46.6882,
    "Perelson_Science1996": 432.0386,
    "Rahman_MBS2016": 21.1535,
    "Fujita_SciSignal2010": -53.0838,
    "Brannmark_JBC2010": 141.8892,
    "Blasi_CellSystems2016": -642.8269,
    "Liu_IFACPapersOnLine2025": 723.3575,  # but see the test of its control, below
    "Bachmann_MSB2011": -418.4057,
    "Beer_MolBioSystems2014": -58622.914,
    "Elowitz_Nature2000": -63.2028,
    "Crauste_CellSystems2017": 190.9640,
    "Borghans_BiophysChem1997": -83.3237,
    "Zheng_PNAS2012": -278.3335,
    "Schwen_PONE2014": 943.9993,
    "Giordano_Nature2020": 287.6278,  # this one and the next two from the collection's own simulated values
    "Laske_PLOSComputBiol2019": 315.9059,
    "SalazarCavazos_MBoC2020": 367.1876,
    "Lucarelli_CellSystems2018": 1681.6060,
    "Isensee_JCB2018": 3949.3760,
}


def load(reference, name):
    return cq.load(reference / "benchmark_collection" / name / f"{name}.yaml")


@pytest.mark.parametrize("name", NOMINAL_NLLH)
def test_likelihood_at_the_nominal_values(reference, name):
    done = cq.simulate(load(reference, name))
    assert done.summary["nllh"] == pytest.approx(NOMINAL_NLLH[name], abs=0.02)
    assert not done.warnings


def test_the_control_of_liu_gets_no_virus(reference):
    """AMICI's PEtab simulator gives 918.7366, which is the nllh if the control's override of the dose is ignored."""
    problem = load(reference, "Liu_IFACPapersOnLine2025")
    treated, control = problem.experiments
    assert (cq.simulate(problem, times=[0, 4]).states.query("experiment == 'ctrl'")["V"] == 0).all()
    ignored = replace(problem, experiments=(treated, replace(control, periods=treated.periods)))
    assert cq.simulate(ignored).summary["nllh"] == pytest.approx(918.7366, abs=1e-3)


@pytest.mark.parametrize("accuracy", [Accuracy.SEARCH, Accuracy.REFIT])
def test_an_oscillator_with_very_fast_states_is_solved(reference, accuracy):
    """Near one of Elowitz's best fits, the transcripts turn over a million times as fast as the proteins."""
    objective = Objective(load(reference, "Elowitz_Nature2000"), "amici")
    theta = [3e-4, 1e-5, 2e-5, 9.5, 2e-3, 690, 4e-3, 0.86, 590, 1e3, 0.035, 26, 1.9, 2e-5, 0.07, 1e-5, 0.03, 11, 110]
    theta += [680, 1e-5]
    for x in objective.space.scaled(theta * np.random.default_rng(0).uniform(1, 1.001, (10, len(theta)))):
        quick, exact = (objective.predict(x, own, False).value for own in (accuracy, Accuracy.FINAL))
        np.testing.assert_allclose(quick, exact, rtol=2000 * accuracy.value)


@pytest.mark.parametrize("name", [*list(NOMINAL_NLLH)[:10], "Giordano_Nature2020", "Zheng_PNAS2012"])
def test_gradient_agrees_with_finite_differences(reference, name):
    assert gradient_error(load(reference, name), shift=0.03) < 2e-3


@pytest.mark.parametrize(
    "name",
    [
        "Bruno_JExpBot2016",
        "Perelson_Science1996",
        "Blasi_CellSystems2016",
        "Liu_IFACPapersOnLine2025",
        "Brannmark_JBC2010",
    ],
)
def test_run_gives_finite_bands(reference, name):
    result = cq.run(load(reference, name), starts=1, methods="conformal,fim,hybridcov", max_folds=10)
    assert result.summary["nllh"] <= NOMINAL_NLLH[name] + 1e-3
    assert np.isfinite(result.bands[["lower", "upper"]]).all(axis=None)
    assert "simulator_mismatch" not in codes(result)


def test_boehm(reference):
    result = cq.run(load(reference, "Boehm_JProteomeRes2014"), starts=20)
    assert result.summary["nllh"] <= 138.23
    quoted = result.bands[result.bands["recommended"]].groupby(["kind", "target"])["variable"].nunique()
    # The ninth state is the ligand, which is under an assignment rule.
    assert dict(quoted) == {
        ("observable", "measurement"): 3,
        ("observable", "trajectory"): 3,
        ("state", "trajectory"): 9,
    }
    assert {"at_bound", "weak_direction"} <= codes(result)


def test_a_saved_pypesto_fit_of_boehm_needs_no_global_search(reference, tmp_path):
    pytest.importorskip("fides", reason="needs the dev extra")
    import petab.v1
    import pypesto.optimize
    import pypesto.petab
    import pypesto.store

    name = "Boehm_JProteomeRes2014"
    tables = petab.v1.Problem.from_yaml(reference / "benchmark_collection" / name / f"{name}.yaml")
    with mock.patch.dict(os.environ, _build_environment()):
        theirs = pypesto.petab.PetabImporter(tables, output_folder=str(tmp_path / "model")).create_problem(
            verbose=False
        )
    theirs.set_x_guesses([np.clip(np.array(tables.x_nominal_scaled) + 0.1, theirs.lb_full, theirs.ub_full - 0.01)])
    fit = pypesto.optimize.minimize(theirs, pypesto.optimize.FidesOptimizer(verbose=0), n_starts=1, progress_bar=False)
    pypesto.store.write_result(fit, str(tmp_path / "fit.h5"), problem=True, optimize=True)

    problem = load(reference, name)
    blind = replace(problem, parameters=tuple(replace(p, nominal=np.nan) for p in problem.parameters))
    result = cq.run(blind, start=tmp_path / "fit.h5", methods="conformal,fim")
    assert result.summary["nllh"] == pytest.approx(138.22, abs=0.005)
    assert result.summary["diagnostics"]["starts"] == 1
    ensemble = cq.to_pypesto(result, problem=theirs)
    assert theirs.objective(ensemble.x_vectors[:, 0]) == pytest.approx(138.22, abs=1)


@pytest.mark.parametrize("name", ["Boehm_JProteomeRes2014", "Rahman_MBS2016"])
def test_the_recommended_bands_reach_the_known_envelope(reference, name):
    result = cq.run(load(reference, name))
    assert all(variable["finished"] for variable in result.summary["variables"])
    known = pd.read_csv(reference / "reach" / f"{name}.csv").query("upper > lower * (1 + 1e-6)")
    rows = known.merge(result.bands.query("recommended and kind == 'state'"), on=["variable", "time"])
    held = rows[["upper_x", "upper_y"]].min(axis=1) - rows[["lower_x", "lower_y"]].max(axis=1)
    assert (held / (rows["upper_x"] - rows["lower_x"])).groupby(rows["variable"]).mean().min() >= 0.97
