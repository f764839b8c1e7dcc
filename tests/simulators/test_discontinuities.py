"""Switches, events and steady states against exact solutions, on both simulators."""

from dataclasses import replace

import libsbml
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import central_differences, codes, complex_step, sbml, simulated

import cuqdyn_sbml as cq
from cuqdyn_sbml.problem.formulas import number, symbol
from cuqdyn_sbml.problem.problem import Experiment, Parameter, Period, Points
from cuqdyn_sbml.simulators.integrator import Accuracy
from cuqdyn_sbml.simulators.simulator import Simulator

BOTH = pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
NAMES = ["d", "e", "k", "dose", "on", "off", "period", "width", "after", "at", "exactly"]
BORDERS = [3.0, 5.0]  # of periods, at which A is doubled


@pytest.fixture(scope="module", params=["amici", "roadrunner"])
def dosing(request, tmp_path_factory):
    """A -> B ->, with a window of input, a periodic input, and three events."""
    path = sbml(
        tmp_path_factory.mktemp("dosing") / "m.xml",
        species={"A": 1, "B": 0},
        parameters=dict.fromkeys(NAMES, 1.0),
        reactions=[
            ("A -> B", "d * A"),
            ("B ->", "e * B"),
            ("-> A", "piecewise(k, time > on && time <= off, 0)"),
            ("-> B", "piecewise(1, time - period * floor(time / period) < width, 0)"),
        ],
        events=[
            ("time > after", {"A": "A + dose"}),
            ("time >= at && time < at + 0.001", {"A": "A + time"}),
            ("time == exactly", {"B": "B / 2"}),
        ],
    )
    periods = (Period(0.0), *(Period(t, {"A": 2 * symbol("A")}) for t in BORDERS))
    problem = replace(cq.load(path, estimate=NAMES), experiments=(Experiment("doubled", periods),))
    return Simulator(problem, request.param)


def exact_dosing(theta, times):
    d, e, k, dose, on, off, period, width, after, at, exactly = theta
    cycles = period * np.arange(max(times) // period + 1)
    stops = np.unique([0, *times, *BORDERS, on, off, after, at, exactly, *cycles, *(cycles + width)])
    x, found = np.array([1.0, 0.0, 1.0]), {}
    for now, then in zip(stops, [*stops[1:], stops[-1] + 1], strict=True):
        x[0] *= 1 + (now in BORDERS)
        x[0] += now * (now == at > 0)  # a trigger that is true from the start never turns true
        x[1] /= 1 + (now == exactly > 0)
        found[now] = x[:2].copy()
        x[0] += dose * (now == after)
        middle = (now + then) / 2
        inputs = k * (on < middle <= off), float(middle % period < width)
        x = expm(np.array([[-d, 0, inputs[0]], [d, -e, inputs[1]], [0, 0, 0]]) * (then - now)) @ x
    return np.array([found[t] for t in times])


RATES = st.lists(st.floats(0.1, 2), min_size=4, max_size=4)
HALVES = st.integers(0, 14).map(lambda n: n / 2)


@settings(max_examples=30)
@given(RATES, st.lists(HALVES, min_size=6, max_size=6), st.integers(2, 8), st.sets(HALVES, min_size=1))
def test_values_where_switches_borders_and_samples_coincide(dosing, rates, moments, period, times):
    theta, times = [*rates, *moments[:2], period / 2, *moments[2:]], sorted(times)
    values, _ = simulated(dosing, theta, times, ["A", "B"])
    np.testing.assert_allclose(values, exact_dosing(theta, times), rtol=1e-7, atol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_sensitivities_to_rates_doses_and_times(dosing, seed, together):
    random = np.random.default_rng(seed)
    theta = np.array([*random.uniform(0.1, 2, 4), *np.sort(random.uniform(0, 7, 2)), 2, 0.7, *random.uniform(0, 7, 3)])
    theta[6] += random.random()
    theta[8] = theta[9] if together else theta[8]  # two doses at once, each with a time of its own
    times = np.sort(random.uniform(0, 8, 4))
    _, slopes = simulated(dosing, theta, times, ["A", "B"])
    np.testing.assert_allclose(slopes, central_differences(lambda p: exact_dosing(p, times), theta), atol=2e-5)


def one_state(tmp_path, rate, events=(), start=0.0, **parameters):
    rules = {"x'": rate}
    path = sbml(tmp_path / "m.xml", species={"x": start}, parameters=parameters, rules=rules, events=events)
    return cq.load(path, estimate=list(parameters))


INPUTS = {  # with the integral up to time 100; one model holds them all, so that there is one compile
    "piecewise(1, time > 0, 0)": 100,
    "piecewise(1, sin(2 * pi * time / 24) < 0, 0)": 48,
    "piecewise(1, sin(time) > 0.999999, 0)": 16 * (np.pi - 2 * np.arcsin(0.999999)),
    "piecewise(1, cos(time) < 1, 0)": 100,
    "piecewise(1, (time - 50)^2 < 1e-6, 0)": 2e-3,
    "piecewise(1, exp(-(time - 7)^2) > 0.5, 0)": 2 * np.sqrt(np.log(2)),
    "piecewise(1, rem(time, 24) < 0.01, 0)": 0.05,
    "floor(time / 30)": 30 + 60 + 30,
    "ceil(time / 30)": 30 + 60 + 90 + 40,
    "max(0, 1 - 100 * abs(time - 33))": 0.01,
    "exp(-(100 * (time - 61))^2)": np.sqrt(np.pi) / 100,
}


@BOTH
@pytest.mark.parametrize("count", [1, 13])
def test_no_input_is_stepped_over_whatever_the_output_times(tmp_path, simulator, count):
    names = [f"x{i}" for i in range(len(INPUTS))]
    rules = {f"{name}'": formula for name, formula in zip(names, INPUTS, strict=True)}
    problem = cq.load(sbml(tmp_path / "m.xml", species=dict.fromkeys(names, 0), parameters={}, rules=rules))
    done = cq.simulate(problem, times=np.linspace(100, 0, count, endpoint=False), simulator=simulator)
    np.testing.assert_allclose(done.states[names].iloc[-1], list(INPUTS.values()), rtol=1e-6)
    assert not done.warnings
    assert not done.notes


@BOTH
def test_a_sample_at_a_dose_is_taken_before_it_or_after_as_the_trigger_says(tmp_path, simulator):
    times = np.arange(1.0, 13.0)
    for relation, given_at_4 in ((">", False), (">=", True)):
        events = [(f"time {relation} 4", {"A": "A + D"})]
        path = sbml(
            tmp_path / "m.xml",
            species={"A": 1},
            parameters={"D": 1, "d": 0.1},
            reactions=[("A ->", "d * A")],
            events=events,
        )
        dosed = (times > 4) | (times == 4) * given_at_4
        data = pd.DataFrame({"time": times, "A": np.exp(-0.3 * times) + 2 * dosed * np.exp(-0.3 * (times - 4))})
        fit = cq.fit(cq.load(path, data=data, sigma=0.05, estimate=["D", "d"]), simulator=simulator, starts=2)
        np.testing.assert_allclose(fit.parameters["estimate"], [2, 0.3], rtol=1e-5)
        assert not fit.warnings


@BOTH
def test_thresholds_on_states(tmp_path, simulator):
    """x = 1 - exp(-k t) starts on one threshold, and crosses others, among them a short window and an equality."""
    path = sbml(
        tmp_path / "m.xml",
        species={"x": 0, "since": 0, "window": 0, "above": 0, "stairs": 0},
        parameters={"k": 0.5, "level": 0.4, "when": 0, "again": 0},
        rules={
            "x'": "k * (1 - x)",
            "since'": "piecewise(1, x > 0, 0)",
            "window'": "piecewise(1, x > level && x < level + 0.001, 0)",
            "above'": "piecewise(x, 2 * x >= 2 * level, 0)",
            "stairs'": "floor(2 * x)",
        },
        events=[("x == level", {"when": "time"}), ("level < x", {"again": "again + x"})],
    )

    def exact(theta):
        k, level = theta
        first, last, half = -np.log(1 - np.array([level, level + 0.001, 0.5])) / k
        above = 6 - first - (1 - level - np.exp(-6 * k)) / k
        return np.array([6, last - first, above, 6 - half, first, level])

    theta, names = np.array([0.5, 0.4]), ["since", "window", "above", "stairs", "when", "again"]
    values, slopes = simulated(Simulator(cq.load(path, estimate=["k", "level"]), simulator), theta, [6.0], names)
    np.testing.assert_allclose(values[0], exact(theta), rtol=1e-5)
    np.testing.assert_allclose(slopes[0], central_differences(exact, theta), rtol=1e-5, atol=2e-6)


def test_a_clock_that_is_a_state_is_as_exact_as_time(tmp_path):
    events = [("x >= 0.3", {"early": "1"}), ("x > 0.3", {"late": "1"})]
    path = sbml(
        tmp_path / "m.xml", species={"x": 0}, parameters={"early": 0, "late": 0}, rules={"x'": "0.1"}, events=events
    )
    states = cq.simulate(cq.load(path), times=[2.9, 3, 3.1], simulator="roadrunner").states
    assert states[["early", "late"]].to_numpy().tolist() == [[0, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize(("persistent", "expected"), [(True, 30), (False, 3)])
def test_priorities_and_a_trigger_that_does_not_persist(tmp_path, persistent, expected):
    def edit(model):
        for event, priority in zip(model.getListOfEvents(), "12", strict=True):
            event.createPriority().setMath(libsbml.parseL3Formula(priority))
            event.setUseValuesFromTriggerTime(False)
        model.getEvent(0).getTrigger().setPersistent(persistent)

    events = [("time >= 1 && x < 2", {"x": "10 * x"}), ("time >= 1", {"x": "x + 2"})]
    path = sbml(tmp_path / "m.xml", species={"x": 1}, parameters={}, events=events, edit=edit)
    assert cq.simulate(cq.load(path), times=[2]).states["x"][0] == expected


def test_a_switch_at_the_very_start_has_a_sensitivity(tmp_path):
    problem = one_state(tmp_path, "piecewise(3, time >= on, 0)", on=1)
    assert simulated(Simulator(problem, "roadrunner"), [0.0], [2.0], ["x"])[1].item() == pytest.approx(-3)


def test_sliding_along_a_threshold_is_refused(tmp_path):
    with pytest.raises(cq.ComputationError, match="slides along a threshold"):
        cq.simulate(one_state(tmp_path, "piecewise(-2, x > 0, 1)", start=1), times=[3], simulator="roadrunner")


@BOTH
@pytest.mark.parametrize(
    ("start", "rates", "expected", "by_log_k1"),
    [
        ((1, 2), (1e-4, 5e-5, 0), 2, 2 / 3),  # it starts at rest
        ((2, 1), (2e-11, 1e-11, 0), 2, 2 / 3),  # it hardly moves at first
        ((2, 0), (0, 0, 1), 2, 0),  # it gets there only as 1 / t
    ],
)
def test_steady_states_and_their_sensitivities(tmp_path, simulator, start, rates, expected, by_log_k1):
    path = sbml(
        tmp_path / "m.xml",
        species=dict(zip("AB", start, strict=True)),
        parameters={"k1": 1, "k2": 1, "k3": 1},
        reactions=[("A -> B", "k1 * A + k3 * A^2"), ("B -> A", "k2 * B")],
    )
    problem = cq.load(path, estimate=["k1", "k2", "k3"])
    moved = [p for p, rate in zip(problem.parameters, rates, strict=True) if rate]
    problem = replace(problem, parameters=tuple(moved), fixed={f"k{i + 1}": 0 for i, k in enumerate(rates) if not k})
    theta = [rate for rate in rates if rate]
    values, slopes = simulated(Simulator(problem, simulator), theta, [np.inf], ["B"])
    assert values.item() == pytest.approx(expected, rel=1e-6)
    assert slopes[0, 0, 0] * theta[0] == pytest.approx(by_log_k1, abs=1e-4)


@pytest.mark.parametrize("job", ["run", "fit", "calibrate", "simulate"])
def test_one_wrong_measurement_is_the_first_warning_of_every_job(monkeypatch, job):
    from cuqdyn_sbml.simulators.amici_backend import AmiciIntegrator

    problem, integrate = cq.load("cascade2"), AmiciIntegrator.integrate

    def faulty(self, start, times, tolerance):
        """Wrong at one time only, and only in the solve that the likelihood uses."""
        path = integrate(self, start, times, tolerance)
        path.values[(times == 4) & (len(times) == len(problem.rows))] *= 1.01
        return path

    monkeypatch.setattr(AmiciIntegrator, "integrate", faulty)
    options = {"methods": "fim", "starts": 1} if job != "simulate" else {}
    done = getattr(cq, job)(problem, **options, **{"replicates": 2} if job == "calibrate" else {})
    assert done.warnings[0].code == "simulator_mismatch"
    assert "x2" in done.warnings[0].message


def test_roadrunner_stands_in_where_amici_cannot_compile(monkeypatch):
    from cuqdyn_sbml.simulators import amici_backend
    from cuqdyn_sbml.simulators.integrator import BackendUnable

    def unable(*_):
        raise BackendUnable("AMICI cannot compile this model")

    monkeypatch.setattr(amici_backend, "compiled_model", unable)
    result = cq.run(cq.load("cascade2"), methods="fim", starts=1)
    assert "RoadRunner simulates it" in result.summary["notes"][-1]
    assert "simulator_mismatch" not in codes(result)


@BOTH
def test_roots_without_a_value_clocks_and_rounding(tmp_path, simulator):
    """One model holds all these, so that there is one compile. Each has its integral up to time 100."""
    inputs = {
        "piecewise(1, sqrt(time - 2) > 2, 0)": 94,
        "piecewise(1, sqrt(time - 2) < 2, 0)": 4,
        "piecewise(1, A / (A + B) >= 0.5, 0)": 2,
        "piecewise(1, B / A > 1, 0)": 98,
        "piecewise(piecewise(1, rem(time, P) < 1, 0), P > 0, 2)": 200,
        "piecewise(1, rem(floor(time), 49) == 0, 0)": 3,
        "exp(-(100 * (A - 61))^2)": np.sqrt(np.pi) / 100,
        "max(0, 1 - 100 * abs(A - 33))": 0.01,
    }
    names = [f"x{i}" for i in range(len(inputs))]
    rules = {"A'": "1", "B'": "A"} | {f"{name}'": formula for name, formula in zip(names, inputs, strict=True)}
    path = sbml(tmp_path / "m.xml", species=dict.fromkeys([*"AB", *names], 0), parameters={"P": 0}, rules=rules)
    done = cq.simulate(cq.load(path), times=[100], simulator=simulator)
    np.testing.assert_allclose(done.states[names].iloc[-1], list(inputs.values()), rtol=1e-5)


def test_rules_jump_when_the_rates_do(tmp_path):
    rules = {"steps": "floor(time / 0.1)", "light": "piecewise(1, sin(2 * pi * time / 24) >= 0, 0)"}
    path = sbml(tmp_path / "m.xml", species={}, parameters={"steps": 0, "light": 0}, rules=rules)
    states = cq.simulate(cq.load(path), times=[0.3, 24]).states
    assert states[["steps", "light"]].to_numpy().tolist() == [[3, 1], [240, 1]]


def test_a_change_of_volume_keeps_a_dose_of_the_same_instant(tmp_path):
    events = [("time >= 1", {"A": "A + D"}), ("time >= 1", {"cell": "V"})]
    path = sbml(tmp_path / "m.xml", species={"A": 1}, parameters={"D": 10, "V": 2}, events=events)
    values, slopes = simulated(Simulator(cq.load(path, estimate=["D", "V"]), "roadrunner"), [10, 2], [3.0], ["A"])
    np.testing.assert_allclose([*values[0], *slopes[0, 0]], [5.5, 0.5, -2.75])


@pytest.mark.parametrize(("volume", "expected"), [("min(1 + time, 3)", 1 / 3), ("piecewise(2, large > 0, 1)", 1)])
def test_a_volume_may_have_a_kink_or_a_constant_choice(tmp_path, volume, expected):
    path = sbml(tmp_path / "m.xml", species={"A": 1}, parameters={"large": 1}, rules={"cell": volume})
    done = cq.simulate(cq.load(path), times=[5], simulator="roadrunner")
    assert done.states["A"][0] == pytest.approx(expected)
    assert not done.warnings


def test_a_shared_pre_equilibration_keeps_the_sensitivity_to_a_switch(tmp_path):
    rules = {"x'": "piecewise(1, time > on, 0) - x"}
    problem = cq.load(sbml(tmp_path / "m.xml", species={"x": 0}, parameters={"on": 1, "T": 2, "U": 3}, rules=rules))
    before = Period(-np.inf, {"on": number(1e12)})
    changes = {"a": {"on": number(1), "U": symbol("T")}, "b": {"on": symbol("T")}}
    problem = replace(
        problem,
        parameters=(Parameter("T", 1, 3, 2),),
        experiments=tuple(Experiment(name, (before, Period(0.0, own, True))) for name, own in changes.items()),
    )
    simulator, points = Simulator(problem, "roadrunner"), Points.from_rows([(0, 0, 3, 0), (1, 0, 3, 0)])
    found = simulator.evaluate(simulator.prepare(points), problem.nominal, sensitivities=True, accuracy=Accuracy.FINAL)
    np.testing.assert_allclose(found.dvalue[:, 0], [0, -np.exp(-1)], atol=1e-5)


def test_a_state_that_has_died_away_does_not_spoil_roadrunners_differences(tmp_path):
    """At the switch, x and its tangents are the solver's noise, which must not set the step of the differences."""
    rules = {"x'": "-decay * x * y", "y'": "piecewise(growth * y * (1 - y), time > lag, 0)"}
    rates = {"decay": 2000.0, "growth": 0.004, "lag": 150.0}
    model = sbml(tmp_path / "lag.xml", species={"x": 10, "y": 0.02}, parameters=rates, rules=rules)
    times, theta = np.linspace(200, 3000, 15), np.array([*rates.values()])
    problem = cq.load(model, data=pd.DataFrame({"time": times, "y": 1.0}), sigma=0.1)
    slopes = simulated(Simulator(problem, "roadrunner"), theta, times, ["y"], accuracy=Accuracy.REFIT)[1][:, 0]
    exact = complex_step(lambda p: 1 / (1 + 49 * np.exp(-p[1] * (times - p[2]))), theta)
    np.testing.assert_allclose(slopes * theta, exact * theta, atol=1e-4)
