"""Against real COPASI, through basico."""

import numpy as np
import pandas as pd
import pytest
from support import band, codes, cuqdyn

import cuqdyn_sbml as cq

basico = pytest.importorskip("basico", reason="needs the copasi extra")
TIMES = np.arange(1.0, 16.0)


def measured(start=10.0, k1=0.35, seed=0):
    exact = start * k1 / (0.12 - k1) * (np.exp(-k1 * TIMES) - np.exp(-0.12 * TIMES))
    return exact + np.random.default_rng(seed).normal(0, 0.05, len(TIMES))


@pytest.fixture
def model():
    """Two reactions with local parameters, in a compartment of 0.1."""
    model = basico.new_model(name="cascade")
    basico.add_compartment("cell", initial_size=0.1)
    basico.add_species("pro drug", "cell", initial_concentration=10)
    basico.add_species("active drug", "cell", initial_concentration=0)
    basico.add_reaction("activation", '"pro drug" -> "active drug"')
    basico.add_reaction("clearance", '"active drug" ->')
    basico.set_reaction_parameters("(activation).k1", value=0.5)
    basico.set_reaction_parameters("(clearance).k1", value=0.1)
    yield model
    basico.remove_datamodel(model)


def with_task(folder, items=(), **experiments):
    for name, frame in (experiments or {"first": {"[active drug]": measured()}}).items():
        basico.add_experiment(name, pd.DataFrame({"Time": TIMES, **frame}), data_dir=str(folder))
    rates = [
        {"name": "(activation).k1", "lower": 0.15, "upper": 2},
        {"name": "(clearance).k1", "lower": 0.01, "upper": 0.15},
    ]
    basico.set_fit_parameters([*(items or rates[:1]), rates[1]])
    return folder / "task.cps"


def test_exported_model_runs_from_a_table_with_the_species_names(model, tmp_path):
    basico.save_model(str(tmp_path / "model.xml"), type="sbml")
    pd.DataFrame({"Time": TIMES, "active drug": measured()}).to_csv(tmp_path / "data.csv", index=False)
    done = cuqdyn("run", tmp_path / "model.xml", "--data", tmp_path / "data.csv", "--out", tmp_path / "out")
    assert done.status == 0, done.errors
    assert "activation_k1, clearance_k1" in done.errors
    result = cq.read(tmp_path / "out")
    np.testing.assert_allclose(result.parameters["estimate"][:2], [0.35, 0.12], rtol=0.03)
    np.testing.assert_allclose(
        band(result, "pro_drug").loc[TIMES[:5], "estimate"], 10 * np.exp(-0.35 * TIMES[:5]), rtol=0.05
    )
    assert "simulator_mismatch" not in codes(result)


def test_task_runs_here_and_the_fitted_model_runs_there(model, tmp_path):
    path = with_task(tmp_path)
    solution = basico.run_parameter_estimation(method="Levenberg - Marquardt", update_model=True)["sol"]
    basico.save_model(str(path))
    problem = cq.load(path)
    assert [(p.id, p.lower, p.upper) for p in problem.parameters[:2]] == [
        ("activation_k1", 0.15, 2),
        ("clearance_k1", 0.01, 0.15),
    ]
    np.testing.assert_allclose(problem.nominal[:2], solution, rtol=1e-5)
    result = cq.run(problem, out=tmp_path / "out")
    np.testing.assert_allclose(result.parameters["estimate"][:2], solution, rtol=1e-3)

    fitted = basico.load_model(str(tmp_path / "out" / "fitted_model.xml"))
    theirs = basico.run_time_course(duration=15, intervals=15, r_tol=1e-9, model=fitted).loc[TIMES]
    for name in ("pro drug", "active drug"):
        np.testing.assert_allclose(theirs[name], band(result, name.replace(" ", "_")).loc[TIMES, "estimate"], rtol=1e-4)


def test_independent_values_and_items_of_one_experiment(model, tmp_path):
    items = [
        {"name": "(activation).k1", "lower": 0.15, "upper": 2, "affected": [name]} for name in ("low", "high dose")
    ]
    experiments = {
        "low": {"[active drug]": measured(5, 0.35), "[pro drug]_0": 5.0},
        "high dose": {"[active drug]": measured(20, 0.7, seed=1), "[pro drug]_0": 20.0},
    }
    basico.save_model(str(path := with_task(tmp_path, items, **experiments)))
    estimate = cq.fit(cq.load(path)).parameters.set_index("parameter")["estimate"]
    np.testing.assert_allclose(
        estimate[["activation_k1_low", "activation_k1_high_dose", "clearance_k1"]], [0.35, 0.7, 0.12], rtol=0.04
    )


def test_a_moved_task_finds_its_data(model, tmp_path):
    (tmp_path / "old").mkdir()
    basico.save_model(str(with_task(tmp_path / "old")))
    (tmp_path / "old").rename(tmp_path / "new")
    np.testing.assert_allclose(cq.load(tmp_path / "new" / "task.cps").measured, measured())


def test_a_constraint_is_refused_by_name(model, tmp_path):
    path = with_task(tmp_path)
    basico.set_fit_constraints([{"name": "[pro drug]", "lower": 0, "upper": 5}])
    basico.save_model(str(path))
    with pytest.raises(cq.InputError, match=r"constraint on '\[pro drug\]'"):
        cq.load(path)


def test_particle_numbers_are_refused_by_name(model, tmp_path):
    basico.save_model(str(path := with_task(tmp_path, first={"active drug.ParticleNumber": measured()})))
    with pytest.raises(cq.InputError, match="ParticleNumber"):
        cq.load(path)


def test_a_file_without_a_task_is_refused(model, tmp_path):
    basico.save_model(str(tmp_path / "plain.cps"))
    with pytest.raises(cq.InputError, match="no experiments or no fit items"):
        cq.load(tmp_path / "plain.cps")


def test_a_start_in_steady_state_is_a_pre_equilibration(model, tmp_path):
    path = with_task(tmp_path)
    basico.get_experiment("first").setTimeSeriesStartInSteadyState(True)
    basico.save_model(str(path))
    states = cq.simulate(cq.load(path), times=[0, 1]).states
    np.testing.assert_allclose(states[["pro_drug", "active_drug"]], 0, atol=1e-6)


def test_data_in_a_subfolder_are_not_confused_with_a_namesake(model, tmp_path):
    (tmp_path / "old" / "day2").mkdir(parents=True)
    with_task(tmp_path / "old" / "day2")
    basico.save_model(str(tmp_path / "old" / "task.cps"))
    pd.DataFrame({"Time": TIMES, "[active drug]": 1.0}).to_csv(tmp_path / "old" / "first.txt", sep="\t", index=False)
    np.testing.assert_allclose(cq.load(tmp_path / "old" / "task.cps").measured, measured())


def test_a_task_in_a_folder_with_an_umlaut(model, tmp_path):
    (tmp_path / "old").mkdir()
    basico.save_model(str(with_task(tmp_path / "old")))
    folder = (tmp_path / "old").rename(tmp_path / "Pr\u00fcfung")
    done = cuqdyn("check", folder / "task.cps")
    assert done.status == 0, done.errors
