"""The quick solves of searches and refits, against error-controlled sensitivities and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint
from scipy.optimize import brentq, least_squares
from support import central_differences, complex_step, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.grid import DRAWING
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.simulators import simulator, slopes
from cuqdyn_sbml.simulators.amici_backend import AmiciIntegrator
from cuqdyn_sbml.simulators.crosscheck import Claim, mismatch
from cuqdyn_sbml.simulators.integrator import Accuracy, Slopes, SolveFailed
from cuqdyn_sbml.simulators.usage import usage

QUICK_ACCURACIES = [Accuracy.SEARCH, Accuracy.REFIT]


@pytest.mark.parametrize("accuracy", QUICK_ACCURACIES)
@pytest.mark.parametrize("name", ["lotka_volterra", "nfkb"])  # not stiff; and stiff, with 29 directions and fill-in
def test_quick_slopes_agree_with_exact_ones(name, accuracy):
    problem = cq.load(name)
    objective = Objective(problem, "amici")
    x = objective.space.scaled(problem.nominal)
    quick, exact = (objective.at(x, objective.data, own) for own in (accuracy, Accuracy.FINAL))
    assert np.abs(quick.residuals - exact.residuals).max() < 3000 * accuracy.value
    assert np.linalg.norm(quick.jacobian - exact.jacobian) < 2e-3 * np.linalg.norm(exact.jacobian)


@pytest.mark.parametrize("accuracy", QUICK_ACCURACIES)
def test_a_stiff_system_with_an_empty_diagonal_needs_no_pivoting(tmp_path, accuracy):
    """An overdamped spring, whose position does not appear in its own rate."""
    times, rates = np.linspace(0.5, 5, 10), {"spring": 1e6, "friction": 2e6}
    rules = {"x'": "v", "v'": "-spring * x - friction * v"}
    model = sbml(tmp_path / "spring.xml", species={"x": 1, "v": 0}, parameters=rates, rules=rules)
    objective = Objective(cq.load(model, data=pd.DataFrame({"time": times, "x": 1.0}), sigma=0.1), "amici")

    def position(theta):
        fast = -theta[1] / 2 - np.sqrt(theta[1] ** 2 / 4 - theta[0])
        return fast / (fast - theta[0] / fast) * np.exp(theta[0] / fast * times)

    theta = np.array([*rates.values()])
    found = objective.predict(np.log(theta), accuracy, True)
    np.testing.assert_allclose(found.value, position(theta), rtol=100 * accuracy.value)
    np.testing.assert_allclose(found.dvalue, complex_step(position, theta) * theta, rtol=2e-3)


def oscillator(folder, mu, a, times, *, x=2.0, measured=1.0, **options):
    """Van der Pol's with an offset. All share one compile."""
    rules = {"x'": "v", "v'": "mu * (1 - x^2) * v - x + a"}
    model = sbml(folder / "oscillator.xml", species={"x": x, "v": 0}, parameters={"mu": mu, "a": a}, rules=rules)
    return cq.load(model, data=pd.DataFrame({"time": times, "x": measured}), sigma=0.1, **options)


def by_scipy(theta, times, x=2.0):
    """In Lienard's variables, which have no spike: y = v - mu (x - x^3 / 3)."""
    mu, a = theta

    def rates(state, _):
        return state[1] + mu * (state[0] - state[0] ** 3 / 3), a - state[0]

    start = x, -mu * (x - x**3 / 3)
    return odeint(rates, start, [0, *times], rtol=1e-11, atol=1e-11, mxstep=10**6)[1:, 0]


def in_the_limit(theta, times, x=2.0):
    """For a large mu, x creeps by dx/dt = (a - x) / (mu (x^2 - 1)), and jumps from 1 to -2 and from -1 to 2."""
    mu, a = theta

    def clock(x):
        return -mu * (x**2 / 2 + a * x + (a**2 - 1) * np.log(abs(x - a)))

    def at(time, start):
        fold = np.sign(start)
        if time > clock(fold) - clock(start):
            return at(time - clock(fold) + clock(start), -2 * fold)
        return brentq(lambda x: clock(x) - clock(start) - time, start, fold, xtol=1e-14)

    return np.array([at(time, x) for time in times])


@pytest.mark.parametrize(
    ("mu", "a", "x", "end", "way", "error"),
    [
        (1, 0.2, 2, 50, Slopes.QUICK, 2e-3),
        (12, 0.2, 2, 70, Slopes.FINE, 2e-3),  # spikes
        (0.1, 1.25, 1.25, 50, Slopes.CONTROLLED, 2e-3),  # at rest
        (150, 0.2, 2, 700, Slopes.CONTROLLED, 1e-2),
        (7e4, 0.2, 2, 2.3e5, Slopes.DIFFERENCES, 2e-3),  # whose jumps take steps of 1e-12 of the time
    ],
)
def test_poor_slopes_give_way(tmp_path, mu, a, x, end, way, error):
    times, theta = np.linspace(0, end, 14)[1:], np.array([mu, a], dtype=float)
    objective = pickle.loads(pickle.dumps(Objective(oscillator(tmp_path, mu, a, times, x=x), "amici")))
    simulator = objective.simulator
    assert simulator.slopes is way
    assert any("quick slopes" in note for note in simulator.notes) == (way is not Slopes.QUICK)
    curve = in_the_limit if mu > 1e4 else by_scipy
    right = central_differences(lambda logs: curve(np.exp(logs), times, x), np.log(theta), 1e-4)
    for accuracy in Accuracy:
        found = simulator.evaluate(objective.rows, theta, sensitivities=True, accuracy=accuracy)
        assert np.linalg.norm(found.dvalue * theta - right) < error * np.linalg.norm(right)
        np.testing.assert_allclose(found.value, curve(theta, times, x), atol=5e-3)


def test_slopes_give_way_at_the_fit_though_they_are_good_at_the_nominal_values(tmp_path):
    times, truth = np.array([20, 45, 65, 105, 125, 175, 195, 210.0]), np.array([90, 0.2])
    measured = by_scipy(truth, times) + np.random.default_rng(3).normal(0, 0.1, len(times))
    problem = oscillator(tmp_path, 900, 0.2, times, measured=measured, estimate={"mu": (50, 1000), "a": (-0.9, 0.9)})
    assert Objective(problem, "amici").simulator.slopes is Slopes.QUICK  # there the first jump comes after the data
    fit = cq.fit(problem, start={"mu": 90, "a": 0.2}, workers=1)
    right = least_squares(lambda theta: (by_scipy(theta, times) - measured) / 0.1, truth, diff_step=1e-5, x_scale=truth)
    assert fit.chi2 == pytest.approx(2 * right.cost, abs=5e-3)
    assert any("quick slopes" in note and "at the fit" in note for note in fit.notes)


def test_a_measurement_on_a_jump_does_not_hide_that_differences_are_needed(tmp_path):
    mu, a = 7e4, 0.2
    fold = mu * (1.5 + a + (a**2 - 1) * np.log((2 - a) / (1 - a)))  # the time of the first jump
    problem = oscillator(tmp_path, mu, a, np.array([0.5, 1, 1.5, 2.5]) * fold)
    assert Objective(problem, "amici").simulator.slopes is Slopes.DIFFERENCES


def test_a_large_problem_is_checked_along_few_parameters(tmp_path, monkeypatch):
    monkeypatch.setattr(slopes, "_MOST_EQUATIONS", 1)
    monkeypatch.setattr(slopes, "_FEWEST_PARAMETERS", 1)
    columns, run = [], AmiciIntegrator._run

    def counted(self, *arguments):
        columns.append(len(arguments[3]))
        return run(self, *arguments)

    monkeypatch.setattr(AmiciIntegrator, "_run", counted)
    at_rest = oscillator(tmp_path, 0.1, 1.25, np.arange(5.0, 50, 5), x=1.25)  # where only the second parameter counts
    assert Objective(at_rest, "amici").simulator.slopes is Slopes.CONTROLLED
    assert columns == [1]


@pytest.mark.parametrize("name", ["cascade2", "cascade3", "lotka_volterra", "sir", "alpha_pinene", "nfkb"])
def test_the_benchmarks_keep_the_quick_slopes(name):
    simulator = Objective(cq.load(name), "amici").simulator
    assert (simulator.slopes, simulator.notes) == (Slopes.QUICK, [])


@pytest.mark.parametrize("accuracy", QUICK_ACCURACIES)
@pytest.mark.parametrize("rate", ["square", "exponential", "pole"])
def test_a_solution_that_ends_fails_in_few_steps(tmp_path, rate, accuracy):
    """Each has no solution beyond time 1. At the pole the state stays finite, and a solver could step across."""
    rates = {"square": 1e-4, "exponential": 1e-4, "pole": 1e-4}
    rules = {"x'": "square * x^2", "y'": "exponential * exp(y)", "z'": "-pole / z"}
    model = sbml(tmp_path / "m.xml", species={"x": 1, "y": 1, "z": 1}, parameters=rates, rules=rules)
    objective = Objective(cq.load(model, data=pd.DataFrame({"time": [50], "x": 1, "y": 1, "z": 1}), sigma=1), "amici")
    usage.longest = 0
    for value in np.geomspace(1, 100, 20):
        theta = np.array([*(rates | {rate: value}).values()])
        with pytest.raises(SolveFailed):
            objective.simulator.evaluate(objective.rows, theta, sensitivities=True, accuracy=accuracy)
    assert usage.longest < {Accuracy.SEARCH: 3100, Accuracy.REFIT: 12_000}[accuracy]


def test_a_large_problem_gets_its_information_from_the_stepper(monkeypatch):
    problem = cq.load("lotka_volterra")
    controlled = cq.run(problem, methods="fim")
    monkeypatch.setattr(simulator, "_LARGE", 0)
    quick = cq.run(problem, methods="fim")
    assert "simulator_mismatch" not in {warning.code for warning in quick.warnings}
    np.testing.assert_allclose(quick.parameters["std"], controlled.parameters["std"], rtol=2e-3)
    assert (quick.parameters["std"] != controlled.parameters["std"]).all()


@pytest.mark.parametrize("lost", range(4))
def test_the_check_along_one_mixture_finds_any_slope_that_is_lost(monkeypatch, lost):
    monkeypatch.setattr(simulator, "_LARGE", 0)
    objective = Objective(cq.load("lotka_volterra"), "amici")
    theta, (grid, query) = objective.problem.nominal, objective.grid(DRAWING)
    found = objective.predict(objective.space.scaled(theta), Accuracy.FINAL, True, query)
    claim = Claim(grid.points, found.value[objective.size :], found.dvalue[objective.size :], theta)
    assert not mismatch(objective.simulator, theta, claim)
    claim.slopes[:, lost] = 0
    assert "depend on the parameters" in mismatch(objective.simulator, theta, claim)
