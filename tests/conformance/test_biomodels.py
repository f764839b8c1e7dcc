"""Curated models with periodic switches, equality triggers, triggers that do not persist, and faulty drawings."""

import numpy as np
import pytest
import roadrunner

import cuqdyn_sbml as cq

pytestmark = pytest.mark.conformance
TIMES = np.linspace(0, 100, 51)


def simulate(reference, number):
    path = reference / "biomodels" / f"BIOMD{number:010}.xml"
    problem = cq.load(path)
    done = cq.simulate(problem, times=TIMES)
    assert not done.warnings
    assert not done.notes
    return str(path), problem.model, done.states


@pytest.mark.parametrize("number", [214, 318, 342, 546, 786, 791])
def test_against_plain_roadrunner(reference, number):
    path, model, ours = simulate(reference, number)
    runner = roadrunner.RoadRunner(path)
    settings = {"relative_tolerance": 1e-10, "absolute_tolerance": 1e-14, "maximum_time_step": 0.05}
    for name, value in (settings | {"maximum_num_steps": 10**6}).items():
        runner.integrator.setValue(name, value)
    names = list(model.volumes)
    theirs = np.array(runner.simulate(0, 100, 51, [n if n in model.amounts else f"[{n}]" for n in names]))
    assert (np.abs(ours[names].to_numpy() - theirs) <= 1e-5 * np.abs(theirs).max(axis=0) + 1e-12).all()


def test_equalities_on_states_against_copasi(reference):
    """RoadRunner steps over these triggers."""
    basico = pytest.importorskip("basico", reason="needs the copasi extra")
    path, model, ours = simulate(reference, 718)
    theirs = basico.run_time_course(
        duration=100, intervals=50, r_tol=1e-10, a_tol=1e-14, use_sbml_id=True, model=basico.load_model(path)
    )
    np.testing.assert_allclose(ours[list(model.volumes)], theirs[list(model.volumes)], atol=1e-5)
