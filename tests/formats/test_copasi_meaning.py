"""A task means here what it means in COPASI: its own objective is the judge of our simulation."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest

import cuqdyn_sbml as cq
from cuqdyn_sbml.workflows.check import petab_lint

basico = pytest.importorskip("basico", reason="needs the copasi extra")
TIMES = np.arange(0.0, 5.0)
RATE = {"(r).k1": 0.4}


@pytest.fixture(autouse=True)
def model():
    """2 A -> B in a compartment of 1.5, so that the course depends on the concentration."""
    model = basico.new_model(name="m")
    basico.add_compartment("cell", initial_size=1.5)
    basico.add_species("A", "cell", initial_concentration=4)
    basico.add_species("B", "cell", initial_concentration=1)
    basico.add_parameter("V", initial_value=1.5)
    basico.add_parameter("dose", initial_value=4)
    basico.add_reaction("r", "2 * A -> B")
    basico.set_reaction_parameters("(r).k1", value=0.1)
    yield model
    basico.remove_datamodel(model)


def task(folder, items, independent=(), measured=("[A]", "[B]"), values=None, only=None):
    """Save a task of two experiments, the first with the independent values. `items` gives each one's start."""
    basico.remove_experiments()
    values = np.ones((2, len(measured), len(TIMES))) if values is None else values
    for name, columns, given in zip(("one", "two"), values, (dict(independent), {}), strict=True):
        frame = pd.DataFrame({"Time": TIMES, **dict(zip(measured, columns, strict=True)), **given})
        basico.add_experiment(name, frame, data_dir=str(folder))
    affected = {"affected": [only]} if only else {}
    basico.set_fit_parameters(
        [{"name": n, "lower": 0.01, "upper": 50, "start": v} | affected for n, v in items.items()]
    )
    basico.save_model(str(folder / "task.cps"))
    return folder / "task.cps"


def simulated(problem):
    table = cq.simulate(problem, simulator="roadrunner")._tables["simulations.tsv"]
    return pd.read_csv(io.StringIO(table), sep="\t")["simulation"].to_numpy().reshape(2, -1, len(TIMES))


def assert_copasi_agrees(folder, items, independent=(), **options):
    """Given our simulation as its data, COPASI finds no residual. The export simulates the same."""
    problem = cq.load(task(folder, items, independent, **options))
    ours = simulated(problem)
    task(folder, items, independent, values=ours, **options)
    basico.run_parameter_estimation(method="Current Solution Statistics", update_model=False)
    assert basico.get_fit_statistic()["obj"] < 1e-7
    cq.export(problem, folder / "petab")
    np.testing.assert_allclose(simulated(cq.load(folder / "petab" / "problem.yaml")), ours, rtol=1e-6)
    return problem, ours


VOLUMES = {
    "plain": ("Compartments[cell].InitialVolume", {}),
    "initial_expression": ("Values[V].InitialValue", {"initial_expression": "Values[V].InitialValue"}),
    "assignment": ("Values[V].InitialValue", {"status": "assignment", "expression": "Values[V]"}),
    "growing": ("Compartments[cell].InitialVolume", {"status": "ode", "expression": "0.1"}),
}
SPECIES = ("stated", "expression", "fitted", "fitted_in_one", "independent", "fixed")


@pytest.mark.parametrize(("volume", "role", "species"), list(itertools.product(VOLUMES, ("fit", "given"), SPECIES)))
def test_volumes(tmp_path, volume, role, species):
    handle, settings = VOLUMES[volume]
    basico.set_compartment("cell", **settings)
    items, independent = dict(RATE), {}
    (items if role == "fit" else independent)[handle] = 3.0
    if species == "expression":
        basico.set_species("A", initial_expression="Values[dose].InitialValue + [B]_0")
    elif species == "fixed":
        basico.set_species("A", status="fixed")
    elif species != "stated":
        (independent if species == "independent" else items)["[A]_0"] = 7.0
    only = "one" if species == "fitted_in_one" else None
    problem, _ = assert_copasi_agrees(tmp_path, items, independent, only=only)
    if species == "fitted":
        assert petab_lint(problem) == []


def test_a_fitted_volume_dilutes(tmp_path):
    _, ours = assert_copasi_agrees(tmp_path, RATE | {"Compartments[cell].InitialVolume": 3.0})
    np.testing.assert_allclose(ours[0, 0], 1 / (1 / 2 + 2 * 0.4 * TIMES), rtol=1e-6)


@pytest.mark.parametrize("use", ["rule", "species", "quantity", "event"])
def test_a_local_parameter_in_a_formula(tmp_path, use):
    basico.set_reaction("r", new_name="bind 2")
    local, measured = "(bind 2).k1", ["[A]", "[B]"]
    if use == "rule":
        basico.add_parameter("half", status="assignment", expression=f"0.693 / {local}")
        measured.append("Values[half]")
    elif use == "species":
        basico.set_species("A", initial_expression=f"2 / {local}")
    elif use == "quantity":
        basico.set_parameters("dose", initial_expression=f"2 / {local}")
        basico.set_species("A", initial_expression="Values[dose].InitialValue")
    else:
        basico.add_event("again", "Time > 2.5", [("[A]", f"10 * {local}")])
    problem, _ = assert_copasi_agrees(tmp_path, {local: 0.4}, measured=measured)
    assert problem.parameter_ids[0] == "bind_2_k1"
    assert petab_lint(problem) == []


@pytest.mark.parametrize("formula", ["B.Rate", "B.ParticleNumberRate", "(r).ParticleFlux", "delay([B], 1)"])
def test_what_is_only_shown_is_left_out(tmp_path, formula):
    basico.add_parameter("speed", status="assignment", expression=formula)
    basico.add_parameter("twice", status="assignment", expression="2 * Values[speed]")
    problem, _ = assert_copasi_agrees(tmp_path, RATE)
    assert any("speed, twice" in note for note in problem.notes)


@pytest.mark.parametrize(
    "formula",
    [
        "-2 * (r).Flux",
        "B.ParticleNumber / 1e23",
        "[A] / [A]_0",
        "A.InitialParticleNumber / 1e23",
        "[B] * Compartments[cell].InitialVolume",
    ],
)
def test_derived_quantities_as_data(tmp_path, formula):
    basico.add_parameter("shown", status="assignment", expression=formula)
    items = RATE | {"Compartments[cell].InitialVolume": 3.0}
    assert_copasi_agrees(tmp_path, items, measured=["[A]", "Values[shown]"])


def test_a_rate_that_matters_is_refused_by_name(tmp_path):
    basico.add_parameter("speed", status="assignment", expression="B.Rate")
    with pytest.raises(cq.InputError, match=r"'speed' depends on '.*B.*Rate'.*measured quantity.*fluxes"):
        cq.load(task(tmp_path, RATE, measured=["Values[speed]"]))
    basico.add_species("C", "cell", status="ode", expression="Values[speed]")
    with pytest.raises(cq.InputError, match=r"'speed' depends on .*course depends on it"):
        cq.load(task(tmp_path, RATE))


@pytest.mark.parametrize("role", ["fit", "given"])
@pytest.mark.parametrize("target", ["[A]_0", "Values[dose].InitialValue"])
def test_a_value_set_over_an_initial_expression(tmp_path, role, target):
    basico.set_parameters("dose", initial_expression="2 * Values[V].InitialValue")
    basico.set_species("A", initial_expression="Values[dose].InitialValue")
    items, independent = dict(RATE), {}
    (items if role == "fit" else independent)[target] = 7.0
    assert_copasi_agrees(tmp_path, items, independent)
