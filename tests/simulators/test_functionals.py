"""Areas, peaks and peak times with their slopes, against closed forms: across doses, events and switches."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import TUTORIAL, central_differences, oral_dose, sbml, simulated

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import with_predictions
from cuqdyn_sbml.problem.problem import Points
from cuqdyn_sbml.simulators.integrator import Accuracy
from cuqdyn_sbml.simulators.simulator import Simulator

RATES = np.array([0.8, 0.15])


def simulator_of(problem, formulas, until, scenario=(), backend="amici"):
    derive = [f"d{i}={formula}" for i, formula in enumerate(formulas)]
    return Simulator(with_predictions(problem, until, [f"new:{change}" for change in scenario], derive), backend)


def numbers(simulator, theta, accuracy=Accuracy.FINAL):
    """The derived numbers of the last experiment, and their slopes."""
    problem = simulator.problem
    last, names = len(problem.experiments) - 1, [d.id for d in problem.derived]
    values, slopes = simulated(simulator, theta, [problem.end(last)], names, last, accuracy)
    return values[0], slopes[0]


def check(problem, theta, until, exact, backend="amici", scenario=()):
    """`exact` maps formulas to their closed forms. Slopes count per relative change, or per 10 if less."""
    simulator, theta = simulator_of(problem, exact, until, scenario, backend), np.array(theta, dtype=float)
    units = np.minimum(theta, 10)
    for accuracy, error in ((Accuracy.FINAL, 1e-6), (Accuracy.REFIT, 3e-5)):
        for (formula, truth), value, slopes in zip(exact.items(), *numbers(simulator, theta, accuracy), strict=True):
            assert value == pytest.approx(truth(theta), rel=error, abs=1e-12), formula
            expected = central_differences(lambda x, f=truth: f(theta + units * x), 0 * theta)
            size = np.abs(expected).max() + abs(value)
            np.testing.assert_allclose(slopes * units, expected, atol=50 * error * size + 1e-12, err_msg=formula)


def plasma_area(k, start, end):
    fading = (np.exp(-k * start) - np.exp(-k * end)) / k
    return 10 * k[0] / (k[0] - k[1]) * (fading[1] - fading[0])


def turn(k):
    return np.log(k[0] / k[1]) / (k[0] - k[1])


def crossings(k, level):
    sides = (0, turn(k)), (turn(k), 500)
    return [optimize.brentq(lambda t: oral_dose(k, t) - level, *side, xtol=1e-14) for side in sides]


@pytest.fixture(scope="module")
def oral():
    return cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "plasma.csv", sigma=0.3)


@pytest.fixture(scope="module")
def dosed(tmp_path_factory):
    """x is cleared at the rate k. It gets a bolus D at the time T, and an infusion of 200 from 2 on for the time w."""
    path = sbml(
        tmp_path_factory.mktemp("dosed") / "dosed.xml",
        species={"x": 0},
        parameters={"k": 0.3, "D": 50, "T": 30, "w": 0.01, "inflow": 0},
        rules={"inflow": "piecewise(200, time >= 2 && time < 2 + w, 0)"},
        reactions=[("-> x", "inflow"), ("x ->", "k * x")],
        events=[("time >= T", {"x": "x + D"})],
        edit=lambda model: model.getEvent(0).getTrigger().setInitialValue(False),
    )
    return cq.load(path, estimate={"k": (0.01, 10), "D": (1, 100), "T": (0, 5000), "w": (1e-7, 500)})


def infused(p, time):
    k, _, _, w = p
    return 200 / k * -np.expm1(-k * w) * np.exp(-k * (time - 2 - w))


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
@pytest.mark.parametrize("until", [48, 1e6])
def test_jumps_and_kinks_inside_a_formula(oral, backend, until):
    def above(k, level):
        first, last = crossings(k, level)
        return plasma_area(k, first, last) - level * (last - first)

    exact = {
        "auc(plasma)": lambda k: plasma_area(k, 0, until),
        "peak(plasma)": lambda k: oral_dose(k, turn(k)),
        "peak_time(plasma)": turn,
        "auc(piecewise(plasma, time >= 4 && time <= 6, 0))": lambda k: plasma_area(k, 4, 6),
        "auc(piecewise(plasma, time >= 4 && time <= 4.000001, 0))": lambda k: 1e-6 * oral_dose(k, 4.0000005),
        "auc(piecewise(plasma, time < 1 / excretion, 0))": lambda k: plasma_area(k, 0, 1 / k[1]),
        "auc(piecewise(1, gut > 5, 0))": lambda k: np.log(2) / k[0],
        "auc(gut > 0.001)": lambda k: np.log(1e4) / k[0],
        "auc(plasma > 6.7)": lambda k: np.ptp(crossings(k, 6.7)),
        "auc(abs(plasma - 4) < 1)": lambda k: np.ptp(crossings(k, 3)) - np.ptp(crossings(k, 5)),
        "auc(max(plasma - 3, 0))": lambda k: above(k, 3),
        "auc(min(plasma, 3))": lambda k: plasma_area(k, 0, until) - above(k, 3),
        "auc(floor(abs(plasma) / 2))": lambda k: sum(np.ptp(crossings(k, level)) for level in (2, 4, 6)),
        "auc(gut * exp(-((time - 3) / 0.001)^2))": lambda k: 0.01 * np.sqrt(np.pi) * np.exp(k[0] ** 2 / 4e6 - 3 * k[0]),
        "peak(piecewise(plasma, time >= 4 && time <= 6, 0))": lambda k: oral_dose(k, 4),
        "peak(piecewise(plasma, gut > 5, 0))": lambda k: oral_dose(k, np.log(2) / k[0]),
        "peak_time(piecewise(plasma, gut > 5, 0))": lambda k: np.log(2) / k[0],
        "peak_time(min(plasma, 3))": lambda k: crossings(k, 3)[0],
        "peak_time(min(plasma, gut))": _meeting,
    }
    check(oral, RATES, until, exact, backend)


def _meeting(k):
    return optimize.brentq(lambda t: oral_dose(k, t) - 10 * np.exp(-k[0] * t), 0, 5, xtol=1e-14)


def test_formulas_that_are_rough_where_the_states_are_not(oral):
    exact = {
        "auc(gut * cos(20 * time))": lambda k: (10 * (1 - np.exp(24 * (20j - k[0]))) / (k[0] - 20j)).real,
        "auc(piecewise(gut, rem(time, 2) < 0.01, 0))": lambda k: (
            10 / k[0] * -np.expm1(-0.01 * k[0]) * np.exp(-k[0] * np.arange(0, 24, 2)).sum()
        ),
        "auc(piecewise(1, sin(absorption * time) > 0.9999, 0))": lambda k: 3 * 2 * np.arccos(0.9999) / k[0],
        "auc(ln(plasma / 10))": _log_area,
    }
    check(oral, RATES, 24, exact)


def _log_area(k):
    """ln(1 - exp(-a t)) integrates to a dilogarithm."""
    gap = k[0] - k[1]
    dilogarithm = sum(np.exp(-24 * gap * n) / n**2 for n in range(1, 5))
    return 24 * np.log(k[0] / gap) - k[1] * 24**2 / 2 + (dilogarithm - np.pi**2 / 6) / gap


def test_an_area_that_noise_would_set_has_no_value(oral):
    noisy = ["auc(1 / (plasma - 3)^2)", "auc(1 / (plasma - 3))", "auc(urine >= 10)"]
    assert np.isnan(numbers(simulator_of(oral, noisy, 2000), RATES)[0]).all()
    sound = {
        "auc(abs(gut))": 10 / RATES[0],
        "auc(max(urine - 10, 0))": 0,
        "auc(urine > 0)": 2000,
        "auc(plasma > 0)": 2000,
        "auc(gut <= 0)": 0,
        "auc(floor(plasma / 4))": np.ptp(crossings(RATES, 4)),
        "auc(plasma > 1e-6)": np.ptp(crossings(RATES, 1e-6)),
        "auc(piecewise(plasma, time > 100, 0))": plasma_area(RATES, 100, 2000),
    }
    simulator = simulator_of(oral, sound, 2000)
    np.testing.assert_allclose(numbers(simulator, RATES)[0], list(sound.values()), rtol=1e-5, atol=1e-7)
    assert np.isfinite(numbers(simulator, RATES, Accuracy.REFIT)[0]).all()


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
def test_a_fast_peak_early_in_a_very_long_span(oral, backend):
    exact = {"auc(plasma)": lambda k: 10 / k[1], "peak(plasma)": lambda k: oral_dose(k, turn(k))}
    check(oral, [1000, 500], 1e8, exact | {"peak_time(plasma)": turn}, backend)


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
@pytest.mark.parametrize(("when", "width", "until"), [(5, 0.5, 9), (1440, 1e-3, 10080)])
def test_a_pulse_and_a_bolus_whose_times_are_estimated(dosed, backend, when, width, until):
    def after(p):
        return p[1] + infused(p, p[2])

    exact = {
        "auc(inflow)": lambda p: 200 * p[3],
        "auc(x)": lambda p: (200 * p[3] + p[1] - after(p) * np.exp(-p[0] * (until - p[2]))) / p[0],
        "peak(x)": after,
        "peak_time(x)": lambda p: p[2],
        "peak(piecewise(x, time < 4, 0))": lambda p: infused(p, 2 + p[3]),
        "peak_time(piecewise(x, time < 4, 0))": lambda p: 2 + p[3],
        "peak_time(inflow)": lambda p: 2,
        "auc(x > 95)": lambda p: np.log(after(p) / 95) / p[0],
        "auc(piecewise(x, time >= T && time < T + 1, 0))": lambda p: after(p) * -np.expm1(-p[0]) / p[0],
    }
    check(dosed, [0.3, 100, when, width], until, exact, backend)


def test_a_bolus_at_the_very_start_or_end(dosed):
    simulator = simulator_of(dosed, ["auc(x)", "peak(x)", "peak_time(x)", "auc(time >= T)"], 1.5)
    values, slopes = numbers(simulator, [0.3, 50, 0, 0.5])
    np.testing.assert_allclose(values, [50 * -np.expm1(-0.45) / 0.3, 50, 0, 1.5], rtol=1e-7)
    np.testing.assert_allclose(slopes[:, 2], [-50 * np.exp(-0.45), 0, 1, -1], atol=1e-4)
    np.testing.assert_allclose(numbers(simulator, [0.3, 50, 1.5, 0.5])[0], [0, 50, 1.5, 0], atol=1e-9)


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
def test_an_event_that_a_state_sets_off(tmp_path, backend):
    """x fills towards 1, and is emptied whenever it gets to L."""
    path = sbml(
        tmp_path / "m.xml",
        species={"x": 0},
        parameters={"k": 0.5, "L": 0.8},
        reactions=[("-> x", "k * (1 - x)")],
        events=[("x >= L", {"x": "0"})],
    )

    def period(p):
        return -np.log(1 - p[1]) / p[0]

    def filled(p, time):
        return time + np.expm1(-p[0] * time) / p[0]

    exact = {
        "auc(x)": lambda p: 3 * filled(p, period(p)) + filled(p, 10 - 3 * period(p)),
        "peak(x)": lambda p: p[1],
        "peak_time(x)": period,
        "auc(x > L / 2)": lambda p: 3 * (period(p) + np.log(1 - p[1] / 2) / p[0]),
        "auc(x < L)": lambda p: 10,
    }
    check(cq.load(path, estimate=["k", "L"]), [0.5, 0.8], 10, exact, backend)


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
def test_a_state_that_runs_into_a_threshold_and_stops(tmp_path, backend):
    reactions = [("x ->", "piecewise(k * (1 + x), x > 0, 0)")]
    path = sbml(tmp_path / "m.xml", species={"x": 5}, parameters={"k": 2}, reactions=reactions)

    def emptied(p):
        return np.log(6) / p[0]

    exact = {"auc(x > 0)": emptied, "auc(x >= 0)": lambda p: 50, "peak_time(-x)": emptied}
    for rate in (0.7, 3.1):
        check(cq.load(path, estimate=["k"]), [rate], 50, exact, backend)


def test_a_state_at_rest_whose_slopes_move(tmp_path):
    reactions = [("-> x", "k * base"), ("x ->", "k * x")]
    path = sbml(tmp_path / "m.xml", species={"x": 5}, parameters={"k": 2, "base": 5}, reactions=reactions)
    simulator = simulator_of(cq.load(path, estimate=["x", "k"]), ["auc(x)"], 1e6)
    assert numbers(simulator, [5, 2])[1][0, 0] == pytest.approx(1 / 2, rel=1e-3)


@pytest.mark.parametrize("backend", ["amici", "roadrunner"])
@pytest.mark.parametrize("accuracy", [Accuracy.FINAL, Accuracy.REFIT])
def test_the_time_of_a_plateau_is_no_noise(oral, dosed, backend, accuracy):
    rising = simulator_of(oral, ["peak_time(urine)", "peak_time(gut + plasma + urine)"], 400, backend=backend)
    infusion = simulator_of(dosed, ["peak_time(x)"], 400, backend=backend)
    doses = simulator_of(oral, ["peak_time(plasma)"], 480, [f"gut=gut+10@{24 * i}" for i in range(1, 20)], backend)
    for factor in (0.9, 1.0, 1.3):
        values, slopes = numbers(rising, factor * RATES, accuracy)
        assert values.tolist() == [400, 0]
        assert not slopes.any()
        values, slopes = numbers(infusion, [factor, 50, 1000, 100], accuracy)
        np.testing.assert_allclose([*values, *slopes[0]], [102, 0, 0, 0, 1], atol=1e-9)
    assert 456 < numbers(doses, RATES, accuracy)[0][0] < 460


@pytest.mark.parametrize(
    ("formula", "early", "late"),
    [
        ("peak(urine)", 1, 0),
        ("peak_time(urine)", 1, 1),
        ("1 / peak_time(urine)", -1, -1),
        ("-peak(-gut - plasma)", -1, 0),
        ("peak(plasma) + peak_time(plasma)", 0, 0),
        ("auc(plasma) + auc(urine) + at(urine, 24)", 0, 0),
        ("auc(piecewise(1, plasma > 0.1, 0))", 1, 0),
        ("auc(piecewise(-2, plasma < 1, 0))", -1, -1),
        ("auc(piecewise(1, time > 1 / excretion, 0))", 0, 0),
        ("auc(plasma > 0.1 && time <= 24)", 0, 0),
        ("auc(piecewise(plasma, plasma > 0.1, 0))", 0, 0),
        ("plasma / peak(urine)", 0, 0),
    ],
)
def test_which_numbers_the_end_cuts_short(oral, formula, early, late):
    for until, expected in ((24, early), (400, late)):
        simulator = simulator_of(oral, [formula], until)
        points = Points.from_rows([(0, 0, until, 0), (0, len(simulator.problem.output_ids) - 1, until, 0)])
        cut = simulator.functionals.cut_by_end(simulator, points, RATES)
        assert cut.tolist() == [[False, expected < 0], [False, expected > 0]]


def test_the_interval_of_a_crossing_time(tmp_path):
    """The half-life of a decay, asked for as the time spent above half, has the profile and the FIM of ln 2 / k."""
    path = sbml(tmp_path / "m.xml", species={"x": 10}, parameters={"k": 0.2}, reactions=[("x ->", "k * x")])
    time = np.arange(1.0, 9.0)
    measured = 10 * np.exp(-0.2 * time) + 0.4 * (-1) ** time
    problem = cq.load(path, data=pd.DataFrame({"time": time, "x": measured}), sigma=0.5)
    rows = cq.run(problem, derive="half=auc(x > 5)", starts=2, workers=1).derived.set_index("method")

    def cost(k):
        return np.sum((10 * np.exp(-k * time) - measured) ** 2) / 0.25

    best = optimize.minimize_scalar(cost, bounds=(0.1, 0.4), method="bounded")
    ends = [optimize.brentq(lambda k: cost(k) - best.fun - stats.chi2.ppf(0.95, 1), best.x, far) for far in (1, 0.01)]
    np.testing.assert_allclose(rows.loc["profile", ["lower", "upper"]].astype(float), np.log(2) / ends, rtol=2e-3)
    assert rows.loc["fim", "upper"] - rows.loc["fim", "lower"] == pytest.approx(np.ptp(np.log(2) / ends), rel=0.05)


@pytest.mark.parametrize(("formula", "remedy"), [("max(plasma)", r"is peak\(x\)"), ("2*min(gut)", r"is trough\(x\)")])
def test_max_of_one_curve_is_refused(oral, formula, remedy):
    with pytest.raises(cq.InputError, match=f"--derive d0.*{remedy}"):
        simulator_of(oral, [formula], 48)
