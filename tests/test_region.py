"""The explorer of the likelihood region: intervals, finishing, going on, and better fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import band, cascade, codes, cuqdyn, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation import budgets
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.region import explorer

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
    assert "--start DIR" in short.errors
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


@pytest.mark.parametrize(("count", "rugged", "said"), [(2, np.inf, False), (8, np.inf, True), (2, -1, True)])
def test_corners_that_the_scouts_did_not_get_to_are_mentioned(tmp_path, monkeypatch, count, rugged, said):
    """Either their work runs out, with many loose parameters, or they find more than `rugged`."""
    monkeypatch.setattr(explorer, "_RUGGED", rugged)
    monkeypatch.setattr(budgets, "QUIET_WORK", 0)
    rates = [f"k{i}" for i in range(count)]
    rules = {"y": f"exp(-({' + '.join(rates)}) * time)"}
    model = sbml(tmp_path / "sum.xml", species={}, parameters=dict.fromkeys([*rates, "y"], 0.1), rules=rules)
    data = pd.DataFrame({"time": TIMES, "y": np.exp(-0.3 * TIMES)})
    problem = cq.load(model, data=data, sigma=0.05, estimate=dict.fromkeys(rates, (1e-4, 1)))
    (remark,) = (w for w in cq.run(problem, methods="profile", starts=1).warnings if w.code == "weak_direction")
    assert ("far corners" in remark.message) == said


def test_a_variable_that_cannot_be_explored_is_named(cascade_model, cascade_data, monkeypatch):
    def failed(objective, _x, density):
        return np.full(len(objective.grid(density)[0].points), np.nan)

    monkeypatch.setattr(Objective, "curves", failed)
    result = cq.run(cq.load(cascade_model, data=cascade_data, sigma=0.2))
    assert any("no profile band for x1" in w.message for w in result.warnings if w.code == "not_converged")
    assert result.summary["verdict"] != "quote"
