"""Published problems keep their likelihood, priors and bounds through `export`."""

from dataclasses import replace

import pytest

import cuqdyn_sbml as cq
from cuqdyn_sbml.workflows.check import petab_lint

pytestmark = pytest.mark.conformance

NOMINAL_NLLH = {  # from AMICI 1.0.1's own PEtab simulator, unless noted
    "Bachmann_MSB2011": -418.4057,
    "Beer_MolBioSystems2014": -58622.914,
    "Blasi_CellSystems2016": -642.8269,
    "Boehm_JProteomeRes2014": 138.2220,
    "Borghans_BiophysChem1997": -83.3237,
    "Brannmark_JBC2010": 141.8892,
    "Bruno_JExpBot2016": -46.6882,
    "Crauste_CellSystems2017": 190.9640,
    "Elowitz_Nature2000": -63.2028,
    "Fujita_SciSignal2010": -53.0838,
    "Isensee_JCB2018": 3949.3760,
    "Lucarelli_CellSystems2018": 1681.6060,
    "Perelson_Science1996": 432.0386,
    "Rahman_MBS2016": 21.1535,
    "Schwen_PONE2014": 943.9993,
    "Zheng_PNAS2012": -278.3335,
    # From simulations of ours that match the collection's own simulated values:
    "Giordano_Nature2020": 287.6278,
    "Laske_PLOSComputBiol2019": 315.9059,
    "Liu_IFACPapersOnLine2025": 723.3575,
    "SalazarCavazos_MBoC2020": 367.1876,
}


@pytest.mark.parametrize("name", NOMINAL_NLLH)
def test_export_keeps_a_published_problem(reference, tmp_path, name):
    problem = cq.load(reference / "benchmark_collection" / name / f"{name}.yaml")
    cq.export(problem, tmp_path)
    again = cq.load(tmp_path / "problem.yaml")
    assert [replace(p, id=p.id.removeprefix("initial_")) for p in again.parameters] == [
        replace(p, id=p.id.removeprefix("initial_")) for p in problem.parameters
    ]
    assert [e.id for e in again.experiments] == [e.id for e in problem.experiments]
    assert cq.simulate(again, simulator="roadrunner").summary["nllh"] == pytest.approx(NOMINAL_NLLH[name], abs=0.02)
    assert petab_lint(problem) == []
