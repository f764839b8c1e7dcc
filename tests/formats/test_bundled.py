"""The six benchmarks that ship with the package."""

import libsbml
import numpy as np
import pandas as pd
import petab.v1
import pytest

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import BENCHMARKS, benchmark_path

NOISE_SHARE = {"cascade2": 0.05, "cascade3": 0.075, "lotka_volterra": 0.1, "sir": 0.1, "nfkb": 0.05}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_valid_sbml_and_petab(name):
    path = benchmark_path(name)
    document = libsbml.readSBML(str(path.parents[2] / "models_sbml" / f"{name}.xml"))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) + document.getNumErrors(libsbml.LIBSBML_SEV_FATAL) == 0
    assert not petab.v1.lint_problem(petab.v1.Problem.from_yaml(path))


@pytest.mark.parametrize("name", NOISE_SHARE)
def test_data_come_from_the_seeded_command(name, tmp_path):
    problem = cq.load(name)
    simulation = cq.simulate(problem, times=[0, *problem.rows.time], noise=True, seed=0, simulator="roadrunner")
    simulation.save(tmp_path)
    again = pd.read_csv(tmp_path / "measurements.tsv", sep="\t")
    np.testing.assert_allclose(again["measurement"], problem.measured, rtol=1e-5)
    for o in problem.observables:
        assert float(o.noise) == pytest.approx(NOISE_SHARE[name] * simulation.states[o.id].mean(), rel=0.035)


def test_alpha_pinene_with_all_five_states_has_the_published_least_rss():
    problem = cq.load("alpha_pinene")
    data = pd.DataFrame(problem.measured.reshape(4, 8).T, columns=["x1", "x2", "x3", "x4"])
    data = data.assign(time=problem.rows.time[:8], x5=[1.75, 2.8, 5.8, 9.3, 12.0, 17.0, 21.0, 25.7])
    assert cq.fit(cq.load("alpha_pinene", data=data), simulator="roadrunner", starts=2).chi2 == pytest.approx(
        19.87, abs=0.005
    )
