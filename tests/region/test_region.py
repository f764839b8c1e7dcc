"""The explorer of the likelihood region: intervals, finishing, going on, and better fits."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import band, cascade, codes, cuqdyn, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.region import agreement

Z = stats.norm.ppf(0.975)
TIMES = np.arange(1.0, 11.0)


def profile_edges(cost, best, index, bracket):
    """Where the profile of one of two log parameters crosses the threshold, by SciPy."""

    def rise(value):
        def at(other):
            return cost(np.exp(np.insert([other], index, value)))

        near = best[1 - index]
        return optimize.minimize_scalar(at, bounds=(near - 2, near + 2)).fun - cost(np.exp(best)) - Z**2 / 2

    return np.exp([optimize.brentq(rise, best[index], best[index] + step) for step in bracket])


def test_intervals_against_scipys_profile(cascade_model, cascade_data):
    def cost(k):
        return np.sum((cascade(k, cascade_data["time"])[:, 1] - cascade_data["x2"]) ** 2) / 2

    table = cq.run(cq.load(cascade_model, data=cascade_data, sigma=1.0)).parameters
    assert list(table.columns)[-3:] == ["at_bound", "method", "confined"]
    assert set(table["method"] + table["confined"]) == {"profileboth"}
    for i in range(2):
        theirs = profile_edges(cost, np.log(table["estimate"].to_numpy()), i, (-1, 1))
        np.testing.assert_allclose(table.loc[i, ["lower", "upper"]].astype(float), theirs, atol=0.01 * np.ptp(theirs))


@pytest.mark.parametrize("highest", [1e3, np.inf])
def test_a_rate_that_may_be_instant_is_open_above(cascade_model, highest):
    data = pd.DataFrame({"time": TIMES, "x1": 10 * np.exp(-3.6 * TIMES) + 0.02 * (-1) ** TIMES})
    result = cq.run(cq.load(cascade_model, data=data, sigma=0.3, estimate={"k1": (0.01, highest)}))
    row = result.parameters.iloc[0]

    def rise(k):
        return np.sum((10 * np.exp(-k * TIMES) - data["x1"]) ** 2) / 0.3**2 - result.summary["chi2"] - Z**2

    assert (row["upper"], row["confined"]) == (highest, "below")
    assert row["lower"] == pytest.approx(optimize.brentq(rise, 1, row["estimate"]), rel=0.01)


def test_an_interval_spans_all_branches(cascade3_result):
    k1 = cascade3_result.parameters.iloc[0]
    optima = cascade3_result.data["optimum_estimate"].values[:2, 0]
    assert k1["lower"] < optima.min() < optima.max() < k1["upper"]
    assert len(set(cascade3_result.data["region_branch"].values)) == 2


def test_every_stored_vector_has_the_cost_that_is_stored(cascade3_result):
    problem, data = cq.load("cascade3"), cascade3_result.data
    curves = np.array([cascade(k, problem.rows.time)[:, 2] for k in data["region_estimate"].values])
    chi2 = np.sum((curves - problem.measured) ** 2, axis=1) / 0.2865265065**2
    np.testing.assert_allclose((chi2 - cascade3_result.summary["chi2"]) / 2, data["region_cost"], atol=1e-3)
    assert data["region_cost"].max() <= 1.011 * data["threshold"]


def test_a_run_that_was_cut_short_goes_on_from_its_region(tmp_path):
    def finished():
        return [variable["finished"] for variable in cq.read(tmp_path).summary["variables"]]

    short = cuqdyn("run", "lotka_volterra", "--profile-solves", 150, "--out", tmp_path)
    assert str(tmp_path) in short.errors
    assert not all(finished())
    before = cq.read(tmp_path).data["region_estimate"].values
    done = cuqdyn("run", "lotka_volterra", "--start", tmp_path, "--out", tmp_path)
    assert "not_converged" not in done.errors
    assert all(finished())
    result = cq.read(tmp_path)
    np.testing.assert_allclose(result.data["region_estimate"][: len(before)], before)
    ours, whole = (band(r, "predator", "profile") for r in (result, cq.run(cq.load("lotka_volterra"))))
    gaps = ((ours["upper"] - whole["upper"]).abs() / (whole["upper"] - whole["lower"])).dropna()
    assert gaps.mean() < 0.005  # each run is finished to 0.25% as a mean, and to 2% anywhere
    assert gaps.max() < 0.04


def test_a_better_fit_beyond_a_plateau_is_moved_to(cascade_model, cascade_data):
    """With an instant first step the fit has no slope by k1, so a local fit stays there."""
    problem = cq.load(cascade_model, data=cascade_data, sigma=1.0, estimate={"k1": (0.01, 1e9), "k2": None})
    start = {"k1": 1e9, "k2": 0.1}
    result = cq.run(problem, start=start)
    assert result.summary["nllh"] < cq.fit(problem, start=start).nllh - 10
    assert result.summary["nllh"] == pytest.approx(cq.fit(problem).nllh, abs=1e-4)
    assert any("A fit better by" in note for note in result.summary["notes"])


def test_the_fim_is_recommended_only_where_the_region_confirms_it(cascade_model, cascade_data):
    precise, loose = (cq.run(cq.load(cascade_model, data=cascade_data, sigma=sigma)) for sigma in (0.2, 2.0))
    assert set(band(precise, "x2")["method"]) == {"fim"}
    assert set(band(loose, "x1")["method"]) == {"profile"}
    capped = cq.run(cq.load(cascade_model, data=cascade_data, sigma=0.2), profile_solves=4)
    assert not any(variable["finished"] for variable in capped.summary["variables"])
    assert "not_converged" in codes(capped)


def test_estimated_noise_alone_is_not_called_nonlinear(cascade_model, cascade_data):
    data = cascade_data[::3].assign(x2=lambda t: cascade([0.35, 0.12], t["time"])[:, 1] + 0.01 * (-1) ** t["time"])
    assert "nonlinear" not in codes(cq.run(cq.load(cascade_model, data=data)))


def test_intervals_stay_pointwise_beside_simultaneous_bands():
    one, whole = (cq.run(cq.load("sir"), scope=scope).parameters for scope in ("pointwise", "simultaneous"))
    np.testing.assert_allclose(whole["upper"] - whole["lower"], one["upper"] - one["lower"], rtol=0.01)


def test_calibration_scores_intervals_and_blames_the_search_for_a_missed_branch():
    found = cq.calibrate(cq.load("cascade3"), truth="nominal", replicates=12, methods="profile", starts=1)
    assert list(found.coverage.query("kind == 'parameter'")["variable"]) == ["k1", "k2", "k3"]
    blamed = found.data["parameter_missed"].sel(parameter="k1").mean("replicate").to_series()
    assert blamed["search"] > 0
    assert blamed["explorer"] == 0
    assert blamed.sum() == pytest.approx(1 - found.data["parameter_covered"].sel(parameter="k1").mean())


def test_going_on_from_a_run_without_profiles_keeps_the_branches_apart(cascade3_result):
    problem = cq.load("cascade3")
    result = cq.run(problem, start=cq.run(problem, methods="fim"))
    assert len(band(result, "x1")) == pytest.approx(len(band(cascade3_result, "x1")), abs=3)
    assert band(result, "x1")["branch"].max() == 1


def test_the_region_holds_every_optimum_within_the_threshold(tmp_path):
    """Sampled at whole times, a frequency has some 60 aliases within these bounds, which all fit alike."""
    model = sbml(tmp_path / "wave.xml", species={}, parameters={"w": 1, "y": 0}, rules={"y": "cos(w * time)"})
    data = pd.DataFrame({"time": TIMES[:3], "y": np.cos(TIMES[:3])})
    result = cq.run(cq.load(model, data=data, sigma=0.1, estimate={"w": (10, 200)}), methods="profile", starts=200)
    aliases = result.data["optimum_estimate"].values[result.data["optimum_cost"] < 0.1, 0]
    np.testing.assert_allclose(np.cos(aliases), np.cos(1), atol=0.05)
    assert len(aliases) > 30
    assert np.isclose(aliases[:, None], result.data["region_estimate"].values[:, 0]).any(axis=1).all()


def sum_of_rates(tmp_path, count):
    """The data fix the sum of the rates, and nothing else."""
    rates = [f"k{i}" for i in range(count)]
    rules = {"y": f"exp(-({' + '.join(rates)}) * time)", "hidden": "k0 * time"}
    parameters = dict.fromkeys([*rates, *rules], 0.1)
    model = sbml(tmp_path / "sum.xml", species={}, parameters=parameters, rules=rules)
    data = pd.DataFrame({"time": TIMES, "y": np.exp(-0.3 * TIMES)})
    return cq.load(model, data=data, sigma=0.05, estimate=dict.fromkeys(rates, (1e-4, 1)))


def test_a_loose_region_is_explored_twice_and_gets_its_exact_range(tmp_path):
    result = cq.run(sum_of_rates(tmp_path, 3), methods="profile")
    largest = optimize.brentq(
        lambda k: np.sum((np.exp(-k * TIMES) - np.exp(-0.3 * TIMES)) ** 2) - (0.05 * Z) ** 2, 0.3, 1
    )
    last = band(result, "hidden").iloc[-1]
    assert [last["lower"], last["upper"]] == pytest.approx([1e-4 * TIMES[-1], largest * TIMES[-1]], rel=0.01)
    assert set(result.data["region_finder"].values) == {1, 2, 3}
    assert all(variable["finished"] for variable in result.summary["variables"])
    assert "unfinished_band" not in codes(result)


def test_a_sharp_pulse_may_be_anywhere_between_two_samples(tmp_path):
    """A step of 5 between the times 4 and 6.5. At the steepness 50, its rate peaks at 5 * 50 / 4."""
    rules = {"y": "a / (1 + exp(-r * (time - T)))", "rate": "a * r / (2 + exp(r * (time - T)) + exp(r * (T - time)))"}
    model = sbml(tmp_path / "step.xml", species={}, parameters=dict.fromkeys([*"arT", *rules], 5.0), rules=rules)
    data = pd.DataFrame({"time": [0, 2, 3, 4, 6.5, 7, 8, 10], "y": [0.1, -0.1, 0.2, -0.2, 5.1, 4.9, 5.2, 4.8]})
    problem = cq.load(model, data=data, sigma=0.3, estimate={"a": (0.1, 100), "T": (0.1, 10), "r": (0.01, 50)})
    between = band(cq.run(problem), "rate").query("4.25 < time < 6.25")
    highest = (5 + Z * 0.3 / 2) * 50 / 4
    assert between["upper"].between(0.97 * highest, 1.01 * highest).all()


def test_a_bump_in_the_middle_of_a_flat_interval_is_found(tmp_path):
    """The data see only the plateau, so any a fits. At a = 0.2, the hidden curve is four times the measured one."""
    rules = {"y": "A * (1 - exp(-(a + b) * time))", "hidden": "y * (1 + 3 * exp(-2 * ln(a / 0.2)^2))"}
    model = sbml(
        tmp_path / "bump.xml", species={}, parameters={"A": 1, "a": 30, "b": 30, "y": 0, "hidden": 0}, rules=rules
    )
    data = pd.DataFrame({"time": TIMES, "y": 1 + 0.03 * (-1) ** TIMES})
    problem = cq.load(model, data=data, sigma=0.05, estimate={"a": (0.01, 1e3), "b": (1e-3, 1e3), "A": (0.1, 10)})
    result = cq.run(problem, methods="profile", residuals="independent")
    assert band(result, "hidden")["upper"].iloc[-1] == pytest.approx(4 * (1 + Z * 0.05 / 10**0.5), rel=0.01)


def test_more_branches_than_a_search_finds_are_not_called_finished(tmp_path):
    """A phase within wide bounds has a hundred equal optima."""
    rules = {"y": "sin(time + phase)", "turns": "(time + phase) / 6.283"}
    model = sbml(tmp_path / "phase.xml", species={}, parameters={"phase": 1, "y": 0, "turns": 0}, rules=rules)
    data = pd.DataFrame({"time": TIMES, "y": np.sin(TIMES + 1) + 0.1 * (-1) ** TIMES})
    result = cq.run(cq.load(model, data=data, sigma=0.2, estimate={"phase": (-314, 314)}))
    assert np.ptp(result.parameters[["lower", "upper"]].values) > 0.9 * 628 or "unfinished_band" in codes(result)


def test_a_tight_region_is_explored_once():
    assert 2 not in cq.run(cq.load("sir")).data["region_finder"].values


def test_a_band_on_which_the_explorers_differ_is_named_with_the_share(tmp_path, monkeypatch):
    """A second island of good fits, which only the first explorer is told of and no scout can leap to."""
    rules = {"y": "exp(-(a + b) * time) + 5 * (1 - exp(-(ln(c) / 1.5)^2)) * (1 - exp(-(ln(c / 1e6) / 1.5)^2))"}
    rules["hidden"] = "ln(c) * time"
    model = sbml(tmp_path / "islands.xml", species={}, parameters=dict.fromkeys([*"abc", *rules], 1.0), rules=rules)
    data = pd.DataFrame({"time": TIMES, "y": np.exp(-0.3 * TIMES)})
    problem = cq.load(model, data=data, sigma=0.05, estimate={"a": (1e-4, 1), "b": (1e-4, 1), "c": (1e-4, 1e10)})
    monkeypatch.setattr(agreement, "_own_optima", lambda *_: (np.empty((0, 3)), np.empty(0)))
    monkeypatch.setattr(agreement, "sweep", lambda *_: None)
    result = cq.run(problem, methods="profile", starts=100)
    (warning,) = (w for w in result.warnings if w.code == "unfinished_band")
    assert re.search(r"hidden \(\d%\)", warning.message)
    assert result.summary["verdict"] != "quote"
    assert {v["variable"]: v["finished"] for v in result.summary["variables"]} == {"hidden": False, "y": True}
    assert band(result, "hidden")["upper"].max() > np.log(1e6) * TIMES[-1]


def test_a_loose_region_is_the_same_on_any_number_of_workers(tmp_path):
    one, three = (cq.run(sum_of_rates(tmp_path, 3), workers=workers) for workers in (1, 3))
    pd.testing.assert_frame_equal(one.bands, three.bands, check_exact=True)
    assert one.summary["solves"] == three.summary["solves"]


def test_a_variable_that_cannot_be_explored_is_named(cascade_model, cascade_data, monkeypatch):
    def failed(objective, _x, density):
        return np.full(len(objective.grid(density)[0].points), np.nan)

    monkeypatch.setattr(Objective, "curves", failed)
    result = cq.run(cq.load(cascade_model, data=cascade_data, sigma=0.2))
    assert any("no profile band for x1" in w.message for w in result.warnings if w.code == "not_converged")
    assert result.summary["verdict"] != "quote"
