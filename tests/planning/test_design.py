"""What to measure next: against the closed form, and by doing it."""

import numpy as np
import pandas as pd
import pytest
from support import TUTORIAL, band, cascade, complex_step, cuqdyn, oral_dose

import cuqdyn_sbml as cq

SIGMA = 0.05  # so small that the model is all but linear


@pytest.fixture(scope="module")
def early():
    times = np.array([0.25, 0.5, 1, 1.5, 2])
    data = pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.15], times)})
    return cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=data, sigma=SIGMA))


def test_the_choice_and_its_promise_are_those_of_the_closed_form(early):
    found = cq.design(early, "excretion", until=24, count=2).table

    def deviation(times):
        slopes = complex_step(lambda k: oral_dose(k, np.array([0.25, 0.5, 1, 1.5, 2, *times])), np.array([0.8, 0.15]))
        return np.linalg.inv(slopes.T @ slopes)[1, 1] ** 0.5

    best = min(np.linspace(0.1, 24, 240), key=lambda t: deviation([t]))
    assert found["time"][0] == pytest.approx(best, abs=0.6)
    expected = [deviation(found["time"][:n]) / deviation([]) for n in (1, 2)]
    np.testing.assert_allclose(found["width_ratio"], expected, rtol=0.1)
    assert set(found["sigma"]) == {SIGMA}


def test_the_command_says_what_to_measure(early, tmp_path):
    early.save(tmp_path / "run")
    words = ["--derive", "area=auc(plasma)", "--scenario", "high:gut=40", "--measure", "urine=0.05", "--measure", "gut"]
    done = cuqdyn(
        "design", tmp_path / "run", "--target", "area", "urine", *words, "--count", 2, "--out", tmp_path / "out"
    )
    assert done.status == 0, done.errors
    table = pd.read_csv(tmp_path / "out" / "design.csv")
    assert " ".join(table.columns) == "rank experiment variable time sigma width_ratio"
    assert (table["experiment"] == "high").all()
    assert "--measure gut=SIGMA" in " ".join(done.errors.split())
    assert "Measure urine at 2 h" in (tmp_path / "out" / "report.html").read_text()
    assert cuqdyn("report", tmp_path / "out").status == 0
    pd.testing.assert_frame_equal(cq.read(tmp_path / "out").table, table, check_dtype=False)


def test_a_chosen_measurement_removes_the_wrong_branch(cascade3_result):
    assert "will not tell apart" in cq.design(cascade3_result, "x1").summary["advice"]
    found = cq.design(cascade3_result, "x1", measure={"x2": 0.3}, count=1)
    assert "to leave only the right one" in found.summary["advice"]

    problem, time = cq.load("cascade3"), found.table["time"][0]
    new = {"time": [time], "x2": cascade(problem.nominal, [time])[:, 1]}
    data = pd.concat([pd.DataFrame({"time": problem.rows.time, "x3": problem.measured}), pd.DataFrame(new)])
    assert (
        band(cq.run(cq.load("cascade3", data=data, sigma={"x2": 0.3}, initial_state="model")), "x1")["branch"].max()
        == 0
    )


def test_it_says_so_if_nothing_helps(early):
    found = cq.design(early, "urine", measure={"gut": 1e3})
    assert not found.summary["helps"]
    assert found.summary["advice"].startswith("Nothing that can be measured helps")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "urin"}, "Did you mean 'urine'"),
        ({"target": []}, "name what you want"),
        ({"target": "gut", "measure": "plasm"}, "Did you mean 'plasma'"),
        ({"target": "gut", "measure": "plasma=-1"}, "positive number"),
        ({"target": "gut", "count": 0}, "--count"),
    ],
)
def test_slips(early, options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.design(early, **options)


@pytest.fixture(scope="module")
def doses():
    return cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "doses.csv", condition="dose=gut")


def test_error_bars_follow_the_value_into_a_scenario(doses):
    result = cq.run(doses, scenario="high:gut=20", residuals="independent", backtest=False)
    new = band(result, "plasma", "predictive").query("experiment == 'high'").loc[3.0]
    assert new["upper"] - new["lower"] == pytest.approx(2 * 1.96 * (0.1 + 0.15 * new["estimate"]), rel=0.15)
    assert any("high on dose_5" in note for note in result.summary["notes"])


def test_nothing_below_the_detection_limit_is_chosen():
    problem = cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "doses.csv", condition="dose=gut", sigma="lognormal")
    times = cq.design(cq.run(problem), "excretion", until=72).table["time"]
    assert (oral_dose([0.8, 0.15], times, 20) > 0.2).all()


def test_a_stated_limit_counts_without_a_censored_cell(tmp_path):
    times = np.array([0.5, 1, 2, 4, 6, 8, 12])
    data = pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.15], times) * np.exp(0.05 * np.cos(9 * times))})
    problem = cq.load(TUTORIAL / "oral_dose.xml", data=data, sigma="lognormal", limit=0.5)
    assert problem.digest == cq.load(TUTORIAL / "oral_dose.xml", data=data, sigma="lognormal").digest
    cq.run(problem, out=tmp_path, workers=1, page=False)
    chosen = cq.design(cq.read(tmp_path), "excretion", until=72, workers=1).table["time"]
    assert oral_dose([0.8, 0.15], chosen).to_numpy() == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("dose", [0, 500])
def test_the_hours_after_a_dose_can_be_chosen_in_a_study_of_months(dose):
    rates, times = np.array([1.0, 0.001]), np.array([4, 24, 168, 672, 1344, 2016, 3360])
    data = pd.DataFrame({"time": times, "plasma": oral_dose(rates, times)})
    bounds = {"absorption": (0.1, 10), "excretion": (1e-4, 1e-2)}
    result = cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=data, sigma=0.005, estimate=bounds), workers=1)
    scenario = [f"again:gut=gut+100@{dose}"] if dose else []
    found = cq.design(result, "absorption", scenario=scenario, count=1, workers=1).table.iloc[0]
    assert found["time"] == dose + 1 / rates[0]  # where t exp(-k t) is largest

    def deviation(new):
        def curve(k):
            return np.append(oral_dose(k, times), oral_dose(k, new) + oral_dose(k, new - dose, 100 if dose else 0))

        slopes = complex_step(curve, rates)
        return np.linalg.inv(slopes.T @ slopes)[0, 0] ** 0.5

    assert found["width_ratio"] == pytest.approx(deviation(np.array([dose + 1.0])) / deviation(np.empty(0)), rel=0.15)


def test_only_the_times_that_are_offered_and_what_they_mean(early):
    found = cq.design(early, "excretion", times=[0.3, 3, 17.5], count=1)
    assert sorted(found.data["candidate_time"].values) == [0.3, 3, 17.5]
    slopes = complex_step(lambda k: oral_dose(k, np.array([0.25, 0.5, 1, 1.5, 2, 17.5])), np.array([0.8, 0.15]))
    now, then = (np.linalg.inv(own.T @ own)[1, 1] ** 0.5 for own in (slopes[:-1], slopes))
    assert found.table.loc[0, ["time", "width_ratio"]].tolist() == pytest.approx([17.5, then / now], rel=0.1)
    assert "more samples of the old experiment" in found.summary["advice"]
    assert "a new experiment that repeats" in cq.design(early, "excretion", times="0.5:1.5:3").summary["advice"]
    assert (
        "a new experiment, high" in cq.design(early, "excretion", scenario="high:gut=40", times="1,2").summary["advice"]
    )
    with pytest.raises(cq.InputError, match="none before the start"):
        cq.design(early, "excretion", times=[-1, 2])
