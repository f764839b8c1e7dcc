"""SBML's features, against closed forms and RoadRunner's own reading of the file."""

import libsbml
import numpy as np
import pandas as pd
import pytest
import roadrunner
from support import QUICK, band, codes, gradient_error, petab, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.formats.sbml import translation
from cuqdyn_sbml.simulators import amici_backend
from cuqdyn_sbml.simulators.integrator import Accuracy

TIMES = np.linspace(0, 9, 13)


@pytest.fixture(scope="module")
def busy_model(tmp_path_factory):
    """Many features in one compile, under ids that mean something else to AMICI, SymPy, Python or C++."""

    def edit(model):
        function = model.createFunctionDefinition()
        function.setId("hill")
        function.setMath(libsbml.parseL3Formula("lambda(s, n, s^n / (1 + s^n))"))
        model.getSpecies("N").setHasOnlySubstanceUnits(True)
        model.getSpecies("I").setInitialAmount(0.3)

    return sbml(
        tmp_path_factory.mktemp("busy") / "busy.xml",
        species={"S": 4, "I": 0, "N": 1, "x": 0, "$E": 0.7},
        parameters={"k": 0.4, "t": 2.0, "beta": 1.5, "gamma": 0.03, "double": 4.1, "p": 0, "w": 0, "def": 6.2},
        volume=0.5,
        reactions=[
            ("S -> I", "cell * k * S * E", {"k": 0.8}),
            ("I -> N + x", "cell * k * hill(I, beta)"),
            ("N ->", "0.2 * N * w"),
        ],
        rules={"cell'": "gamma * cell", "p": "S + I", "w": "piecewise(1, time < def, 3)"},
        initial={"S": "2 * t"},
        events=[("time >= double", {"S": "S + t"}), ("x > 0.5", {"cell": "2 * cell"})],
        edit=edit,
    )


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
@pytest.mark.parametrize("quantity", ["amount", "concentration"])
def test_states_agree_with_plain_roadrunner(busy_model, simulator, quantity):
    ours = cq.simulate(cq.load(busy_model), times=TIMES, quantity=quantity, simulator=simulator).states
    runner = roadrunner.RoadRunner(str(busy_model))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    species, others = ["S", "I", "N", "x", "E"], ["cell", "p", "w"]
    selections = [name if quantity == "amount" else f"[{name}]" for name in species] + others
    theirs = runner.simulate(0, 9, 13, selections)
    np.testing.assert_allclose(ours[species + others], theirs, rtol=1e-6, atol=1e-9)


@pytest.fixture(scope="module")
def busy_problem(busy_model):
    data = cq.simulate(cq.load(busy_model), times=TIMES[1:]).states[["time", "S", "N", "x"]]
    data[["S", "N", "x"]] += np.random.default_rng(0).normal(0, 0.01, (12, 3))
    return cq.load(
        busy_model, data=data, sigma=0.01, estimate=["R1.k", "k", "t", "beta", "gamma", "double", "def", "E"]
    )


def test_sensitivities_through_events_and_switches(busy_problem):
    assert gradient_error(busy_problem, shift=0.01) < 1e-4


def test_ids_stay_as_written_and_rules_get_bands(busy_problem):
    result = cq.run(busy_problem, **QUICK)
    assert list(result.parameters["parameter"]) == ["R1_k", "k", "t", "beta", "gamma", "double", "def", "E"]
    assert set(result.bands["variable"]) == {"S", "I", "N", "x", "E", "cell", "p", "w"}
    assert (band(result, "p")["upper"] > band(result, "p")["lower"]).all()
    assert "simulator_mismatch" not in codes(result)


@pytest.mark.parametrize("field", ["values", "tangents"])
def test_a_wrong_simulator_is_reported(monkeypatch, field):
    integrate = amici_backend.AmiciIntegrator.integrate

    def faulty(self, *arguments):
        stretch = integrate(self, *arguments)
        if getattr(stretch, field) is not None:
            getattr(stretch, field)[..., 0] *= 0
        return stretch

    monkeypatch.setattr(amici_backend.AmiciIntegrator, "integrate", faulty)
    (warning,) = [w for w in cq.run(cq.load("cascade2"), **QUICK).warnings if w.code == "simulator_mismatch"]
    assert "x1" in warning.message


def test_level_2_local_parameters_are_estimated_by_default(tmp_path):
    reactions = [("A -> B", "cell * k * A", {"k": 0.3}), ("B ->", "cell * k * B", {"k": 0.1})]
    path = sbml(
        tmp_path / "m.xml", species={"A": 10, "B": 0}, parameters={"idle": 1}, reactions=reactions, level=(2, 4)
    )
    problem = cq.load(path, data=pd.DataFrame({"time": [1, 2], "B": [2, 3]}), sigma=1)
    assert [(p.id, p.lower, p.upper) for p in problem.parameters] == [("R1_k", 0.003, 30), ("R2_k", 0.001, 10)]
    with pytest.raises(cq.InputError, match=r"R1\.k, R2\.k"):
        cq.load(path, estimate=["k"])


def algebraic(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("A - 1"))


def delayed(model):
    model.getEvent(0).createDelay().setMath(libsbml.parseL3Formula("2"))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"edit": algebraic}, "algebraic rule"),
        ({"edit": delayed, "events": [("time > 1", {"A": "0"})]}, "delay of event 'event1'"),
        ({"edit": lambda m: m.getReaction(0).setFast(True), "level": (2, 4)}, "fast reaction 'R1'"),
        ({"edit": lambda m: m.getReaction(0).unsetKineticLaw()}, "no kinetic law"),
        ({"edit": lambda m: m.getParameter(0).unsetValue()}, "'k' has no value"),
        ({"reactions": [("A ->", "k * delay(A, 1)")]}, "'delay'"),
        ({"reactions": [("A ->", "k * typo")]}, "'typo' is not defined"),
        ({"events": [("time > 1", {"A": "1", "cell": "2"})]}, "sets both"),
        ({"initial": {"A": "1 / (k - 1)"}}, "'A' is not a real number"),
        ({"initial": {"A": "k", "k": "A"}}, "defined by each other"),
        ({"rules": {"k": "NaN"}}, "rate of 'A' is not a finite number"),
        ({"rules": {"k": "NaN"}, "reactions": [("A ->", "piecewise(1, k > A, 0)")]}, "'R1' compares.*'k'"),
        ({"rules": {"k": "INF - INF"}, "reactions": [("A ->", "min(k, A)")]}, "'R1' compares.*'k'"),
        ({"rules": {"k": "NaN"}, "events": [("time > k", {"A": "0"})]}, "'event1'.* compares.*'k'"),
        ({"initial": {"k": "0", "A": "piecewise(1, 1 / k > 2, 0)"}}, "'A' compares"),
        ({"initial": {"k": "-1", "A": "max(sqrt(k), 2)"}}, "'A' compares"),
        ({"initial": {"A": "piecewise(1, 1 / time > 2, 0)"}}, "'A' compares"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(tmp_path, changes, named):
    plain = {"species": {"A": 1}, "parameters": {"k": 1}, "reactions": [("A ->", "k * A")]}
    with pytest.raises(cq.InputError, match=rf"m\.xml.*{named}"):
        cq.load(sbml(tmp_path / "m.xml", **plain | changes))


@pytest.fixture(scope="module")
def equilibrium(tmp_path_factory):
    """A <-> B with a conserved total, equilibrated at k1 = before and then followed at k1 = after."""
    folder = tmp_path_factory.mktemp("equilibrium")
    reactions = [("A -> B", "cell * k1 * A"), ("B -> A", "cell * k2 * B")]
    model = sbml(folder / "m.xml", species={"A": 3, "B": 0}, parameters={"k1": 1, "k2": 1}, reactions=reactions)
    times = np.array([0, 0.5, 1, 2, 3, np.inf, np.inf])
    exact = 2.4 - (2.4 - 1) * np.exp(-1.25 * times)
    return cq.load(
        petab(
            folder,
            model,
            parameters="parameterId|lowerBound|upperBound|nominalValue|estimate\nbefore|0.01|9|0.125|1\nafter|0.01|9|1|1\nk2|0.01|9|0.25|1",
            conditions="conditionId|k1\nrest|before\nstep|after",
            observables="observableId|observableFormula|noiseFormula\ny|B|0.01",
            measurements=pd.DataFrame(
                {
                    "observableId": "y",
                    "preequilibrationConditionId": "rest",
                    "simulationConditionId": "step",
                    "time": times,
                    "measurement": exact,
                }
            ),
        )
    )


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_pre_equilibration_and_steady_state(equilibrium, simulator):
    assert cq.simulate(equilibrium, simulator=simulator).summary["chi2"] < 1e-8
    assert gradient_error(equilibrium, shift=0.1, simulator=simulator) < 1e-4
    result = cq.run(equilibrium, simulator=simulator, starts=2, methods="conformal,fim,profile")
    steady = result.bands.query("time == inf and variable == 'y'")
    assert list(steady["method"]) == ["conformal", "fim", "profile"]
    np.testing.assert_allclose(steady[["lower", "upper"]], 2.4, atol=0.02)


def test_nothing_is_left_over_from_the_solve_before(equilibrium):
    objective = Objective(equilibrium, "amici")
    first, _, again = (
        objective.predict(np.array(x), Accuracy.REFIT, True) for x in ([0.0, 1, -1], [2.0, -3, 0], [0.0, 1, -1])
    )
    for a, b in zip(first, again, strict=True):
        np.testing.assert_array_equal(a, b)


def test_a_failed_solve_is_never_a_good_fit(tmp_path):
    """dx/dt = k x^2 blows up before the last time for most of the range of k."""
    model = sbml(tmp_path / "m.xml", species={"x": 1}, parameters={"k": 5}, rules={"x'": "k * x^2"})
    data = pd.DataFrame({"time": TIMES[1:], "x": 1 / (1 - 0.05 * TIMES[1:])})
    fit = cq.fit(cq.load(model, data=data, sigma=0.1, estimate={"k": (0.02, 50)}))
    assert fit.parameters["estimate"][0] == pytest.approx(0.05, rel=1e-5)
    with pytest.raises(cq.ComputationError, match="could not be simulated"):
        cq.fit(cq.load(model, data=data, sigma=0.1, estimate={"k": (1, 50)}), starts=3)


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_brief_and_late_inputs_are_not_stepped_over(tmp_path, simulator):
    rules, events = {"x'": "exp(-(time - 50)^2)"}, [("time == 600", {"x": "x + 1"})]
    problem = cq.load(sbml(tmp_path / "m.xml", species={"x": 0}, parameters={}, rules=rules, events=events))
    assert cq.simulate(problem, times=[100], simulator=simulator).states["x"][0] == pytest.approx(np.sqrt(np.pi))
    late = cq.load(sbml(tmp_path / "m.xml", species={"x": 0}, parameters={}, events=events))
    assert cq.simulate(late, times=[np.inf], simulator="roadrunner").states["x"][0] == 1


def test_a_ratio_that_is_undefined_at_the_start_keeps_its_bands(tmp_path, cascade_data):
    reactions = [("x1 -> x2", "cell * k1 * x1"), ("x2 ->", "cell * k2 * x2")]
    parameters = {"k1": 0.35, "k2": 0.12, "r": 0}
    path = sbml(
        tmp_path / "m.xml",
        species={"x1": 10, "x2": 0},
        parameters=parameters,
        reactions=reactions,
        rules={"r": "x1 / x2"},
    )
    problem = cq.load(path, data=cascade_data)
    result = cq.run(problem, methods="auto,bootstrap", bootstrap=5, scope="simultaneous", out=tmp_path / "out")
    for method in (None, "fim", "bootstrap"):
        edges = band(result, "r", method)[["lower", "upper"]]
        assert len(edges) == len(band(result, "x1")) - 1
        assert np.isfinite(edges).all(axis=None)
    assert any("too few refits" in w.message for w in result.warnings)


def test_roadrunner_estimates_a_stoichiometry(tmp_path):
    def name(model):
        model.getReaction(0).getProduct(0).setId("made")

    path = sbml(
        tmp_path / "m.xml",
        species={"A": 1, "B": 0},
        parameters={"Y": 2},
        reactions=[("A -> B", "A")],
        initial={"made": "Y"},
        edit=name,
    )
    data = pd.DataFrame({"time": TIMES, "B": 3 - 3 * np.exp(-TIMES)})
    fit = cq.fit(cq.load(path, data=data, sigma=0.1, estimate=["Y"]), simulator="roadrunner", starts=1)
    assert fit.parameters["estimate"][0] == pytest.approx(3, rel=1e-5)


def states_of(path, times, **options):
    done = cq.simulate(cq.load(path), times=times, **options)
    assert not done.warnings
    return done.states


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_rate_of_and_factorial(tmp_path, simulator):
    rules = {"A'": "-A", "B'": "-2 * rateOf(A) / factorial(n)", "slope": "rateOf(B)"}
    path = sbml(tmp_path / "m.xml", species={"A": 1, "B": 0}, parameters={"n": 3, "slope": 0}, rules=rules)
    expected = np.column_stack([1 - np.exp(-TIMES), np.exp(-TIMES)]) / 3
    np.testing.assert_allclose(states_of(path, TIMES, simulator=simulator)[["B", "slope"]], expected, atol=1e-9)


def test_the_function_that_stands_for_rate_of_in_level_2(tmp_path):
    def define(model):
        function = model.createFunctionDefinition()
        function.setId("slope")
        function.setMath(libsbml.parseL3Formula("lambda(a, NaN)"))
        function.setAnnotation(
            '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
        )

    rules = {"A'": "-A", "B'": "piecewise(1, -slope(A) > 0.25, 0)"}
    path = sbml(tmp_path / "m.xml", species={"A": 1, "B": 0}, parameters={}, rules=rules, edit=define, level=(2, 4))
    problem = cq.load(path)
    assert cq.simulate(problem, times=[3], simulator="roadrunner").states["B"][0] == pytest.approx(np.log(4))
    assert libsbml.readSBMLFromString(problem.model.sbml).getNumErrors() == 0  # which a result keeps and reads again


@pytest.mark.parametrize(
    ("rate", "parameters", "expected"),
    [
        ("piecewise(1, time < b, 2)", {"b": "INF"}, 1),
        ("piecewise(b, time > 5, 1)", {"b": "NaN"}, 1),
        ("piecewise(1, b == x, 2)", {"b": "sqrt(c)", "c": "-1"}, 2),
        ("piecewise(1, b == x, 2)", {"b": "1 / c", "c": "0"}, 2),
        ("max(b, 3)", {"b": "-INF"}, 3),
    ],
)
def test_values_that_are_not_finite_but_do_no_harm(tmp_path, rate, parameters, expected):
    rules = parameters | {"x'": rate}
    path = sbml(tmp_path / "m.xml", species={"x": 0}, parameters=dict.fromkeys(parameters, 0), rules=rules)
    assert cq.simulate(cq.load(path), times=[1], simulator="roadrunner").states["x"][0] == pytest.approx(expected)


def test_the_text_rate_of_leaves_the_check_against_the_users_sbml_on(tmp_path, monkeypatch):
    def annotate(model):
        model.setNotes('<p xmlns="http://www.w3.org/1999/xhtml">No <stoichiometryMath/>, and no rateOf.</p>')

    rates = translation._Translation.rates
    monkeypatch.setattr(translation._Translation, "rates", lambda *own: {n: 2 * e for n, e in rates(*own).items()})
    path = sbml(
        tmp_path / "m.xml",
        species={"A": 1},
        parameters={"rateOfLoss": 1},
        rules={"A'": "-rateOfLoss * A"},
        edit=annotate,
    )
    done = cq.simulate(cq.load(path), times=[1], simulator="roadrunner")
    assert (codes(done), done.notes) == ({"simulator_mismatch"}, [])


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_a_note_says_when_the_users_sbml_is_not_checked(tmp_path, cascade_data, simulator):
    """The equations are cascade2's, for its compile."""
    path = sbml(
        tmp_path / "m.xml",
        species={"x1": 10, "x2": 0},
        parameters={"k1": 0.35, "k2": 0.12, "slope": 0},
        reactions=[("x1 -> x2", "cell * k1 * x1"), ("x2 ->", "cell * k2 * x2")],
        rules={"slope": "rateOf(x2)"},
    )
    notes = cq.run(cq.load(path, data=cascade_data), simulator=simulator, **QUICK).summary["notes"]
    (note,) = [note for note in notes if "not checked against your own SBML" in note]
    assert "rateOf" in note


def test_a_rational_stoichiometry(tmp_path):
    def halve(model):
        model.getReaction(0).getProduct(0).setDenominator(2)

    reactions = [("A -> B", "A")]
    path = sbml(
        tmp_path / "m.xml", species={"A": 1, "B": 0}, parameters={}, reactions=reactions, edit=halve, level=(2, 4)
    )
    assert 'type="rational"' in path.read_text()
    assert states_of(path, [4], simulator="roadrunner")["B"][0] == pytest.approx((1 - np.exp(-4)) / 2)


def test_a_model_without_states_gives_its_constants(tmp_path):
    assert states_of(sbml(tmp_path / "m.xml", species={}, parameters={"k": 7}), [0, 1])["k"].tolist() == [7, 7]


def test_unused_values_and_faults_in_the_drawing_refuse_nothing(tmp_path):
    def spoil(model):
        model.getParameter("empty").unsetValue()

    plain = {"species": {"A": 1}, "reactions": [("A ->", "A")], "edit": spoil}
    path = sbml(tmp_path / "m.xml", parameters={"empty": 0, "odd": 0}, initial={"odd": "empty + NaN"}, **plain)
    layout = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false" level='
    drawing = '<layout:listOfLayouts><layout:layout layout:id="1 bad" odd="1"/></layout:listOfLayouts></model>'
    path.write_text(path.read_text().replace("level=", layout).replace("</model>", drawing))
    assert states_of(path, [1], simulator="roadrunner")["A"][0] == pytest.approx(np.exp(-1))
    with pytest.raises(cq.InputError, match="'empty' has no value"):
        cq.load(path, data=pd.DataFrame({"time": [1], "y": [1]}), map={"y": "A * empty"})


def hierarchical(folder, source):
    (folder / "top.xml").write_text(
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" comp:required="true" '
        'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1"><model id="top"><comp:listOfSubmodels>'
        '<comp:submodel comp:id="liver" comp:modelRef="organ"/></comp:listOfSubmodels></model>'
        '<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="organ" '
        f'comp:source="{source}"/></comp:listOfExternalModelDefinitions></sbml>'
    )
    return folder / "top.xml"


def test_submodels_are_flattened_from_files_beside_the_model_only(tmp_path):
    (inner := tmp_path / "inner").mkdir()
    organ = sbml(tmp_path / "organ.xml", species={"A": 2}, parameters={}, reactions=[("A ->", "A")])
    states = states_of(hierarchical(tmp_path, "organ.xml"), [1], simulator="roadrunner")
    assert states["liver__A"][0] == pytest.approx(2 / np.e)
    for elsewhere in ("../organ.xml", organ, organ.as_uri()):
        with pytest.raises(cq.InputError, match="not a file beside the model"):
            cq.load(hierarchical(inner, elsewhere))
    with pytest.raises(cq.InputError, match=r"top\.xml.*submodels"):
        cq.load(hierarchical(inner, "top.xml"))
