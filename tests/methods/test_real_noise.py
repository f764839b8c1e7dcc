"""Correlated residuals, the backtest, and the intervals of noise levels, against dense algebra and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TUTORIAL, band, codes, cuqdyn, oral_dose, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.correlation import _kernels
from cuqdyn_sbml.estimation.samples import Chains
from cuqdyn_sbml.results.answer import answer

MODEL = TUTORIAL / "oral_dose.xml"
TIMES = np.arange(1.0, 25.0)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """y = a + b time + c dose."""
    path, parameters = tmp_path_factory.mktemp("line") / "line.xml", {"a": 10, "b": 1, "c": 1, "dose": 0, "y": 0}
    return sbml(path, species={}, parameters=parameters, rules={"y": "a + b * time + c * dose"})


def alike(size, correlation, seed):
    lags = np.abs(np.subtract.outer(*[np.arange(size)] * 2))
    return np.linalg.cholesky(correlation**lags) @ np.random.default_rng(seed).normal(size=size)


def fit_line(line, values, times=TIMES, **options):
    problem = cq.load(
        line,
        data=pd.DataFrame({"time": times, "y": values}),
        estimate={"a": (0.1, 1e3), "b": (0.01, 100)},
        fix=["c", "dose"],
    )
    return cq.run(problem, workers=1, **options)


def width(result, variable="y", method=None):
    rows = band(result, variable, method)
    return rows["upper"] - rows["lower"]


def test_the_banded_algebra_is_that_of_the_dense_covariance():
    random, node = np.random.default_rng(0), np.array([0, 1, 1, 2, 3, 4, 5, 6, 6, 7])
    chains, u = Chains(node, np.repeat([0, 1], [5, 3])), np.array([0, 0.25, 0.5, 0.75, 1, 0, 0.5, 1])[node]
    white = np.linalg.qr(random.normal(size=(10, 2)))[0]
    r = (np.eye(10) - white @ white.T) @ random.normal(size=10)
    for kernel in _kernels([chains], np.arange(10), white, r, np.ones(10)):
        same = np.equal.outer(chains.chain[node], chains.chain[node])
        dense = (1 - kernel.share) * np.eye(10) + kernel.share * same * np.exp(-np.abs(u[:, None] - u) / kernel.length)
        null = np.linalg.svd(white)[0][:, 2:]
        contrasts = stats.multivariate_normal(cov=kernel.variance * null.T @ dense @ null)
        assert kernel.log_likelihood == pytest.approx(contrasts.logpdf(r @ null) + 4 * (1 + np.log(2 * np.pi)))
        np.testing.assert_allclose(kernel.gram, white.T @ dense @ white, atol=1e-12)


def test_correlated_residuals_widen_the_recommended_bands_and_leave_the_papers(line):
    values = 10 + TIMES + alike(24, 0.7, seed=0)
    auto, plain = (fit_line(line, values, residuals=mode) for mode in ("auto", "independent"))
    factor = auto.summary["residuals"]["factor"]
    assert 1.5 < factor < 5
    np.testing.assert_allclose(width(auto), factor * width(plain), rtol=0.03)
    ours, theirs = (result.parameters.iloc[:2] for result in (auto, plain))
    np.testing.assert_allclose(ours["upper"] - ours["lower"], factor * (theirs["upper"] - theirs["lower"]), rtol=0.02)
    for method in ("fim", "hybridcov", "conformal"):
        np.testing.assert_allclose(width(auto, method=method), width(plain, method=method), rtol=1e-6)
    assert auto.summary["nllh"] == pytest.approx(plain.summary["nllh"])
    assert f"{factor:.3g} times as wide" in answer(auto.data, auto.summary).allowances[0]
    assert "correlated_noise" in codes(auto) - codes(plain)
    unmended = fit_line(line, values, methods="fim")
    assert {w.code: w.severity for w in unmended.warnings}["correlated_noise"] == "caution"


def test_residuals_that_do_not_suggest_it_change_nothing(line):
    values = 10 + TIMES + np.random.default_rng(1).normal(size=24)
    pd.testing.assert_frame_equal(fit_line(line, values).bands, fit_line(line, values, residuals="independent").bands)


def test_a_poor_fit_says_where_and_how_much_and_has_a_way_on(line):
    values = 10 + TIMES + 2 * np.exp(-(((TIMES - 12) / 3) ** 2)) + np.random.default_rng(0).normal(0, 0.05, 24)
    refused = fit_line(line, values)
    message = refused.warnings[0].message
    assert refused.summary["verdict"] == "withhold"
    assert "worst for y from time 9 to 15, where the data lie 2.6% of the curve's size above it" in message
    assert "--residuals correlated" in message
    accepted = fit_line(line, values, residuals="correlated")
    assert accepted.summary["verdict"] == "caution"
    assert band(accepted, "y").eval("lower <= 10 + time <= upper").all()


def test_excess_scatter_is_taken_from_the_residuals_once_the_model_is_accepted(line):
    data = pd.DataFrame({"time": TIMES, "y": 10 + TIMES + np.random.default_rng(1).normal(size=24)})
    problem = cq.load(line, data=data, sigma=0.2, estimate={"a": (0.1, 1e3), "b": (0.01, 100)}, fix=["c", "dose"])
    ratios = width(cq.run(problem, residuals="correlated", workers=1)) / width(fit_line(line, data["y"]))
    assert ratios.between(1, 2).all()  # at the stated noise they would be a fifth


def test_close_samples_are_worth_less_under_correlation(line):
    result = fit_line(line, 10 + TIMES + alike(24, 0.7, seed=0))
    plain, auto = (cq.design(result, "b", count=4, residuals=mode, workers=1).table for mode in ("independent", "auto"))
    assert auto["width_ratio"].iloc[-1] > plain["width_ratio"].iloc[-1] + 0.03


def test_a_noise_level_gets_the_exact_interval_of_a_linear_model(line):
    result = fit_line(
        line, 10 + TIMES[:8] + np.random.default_rng(1).normal(size=8), TIMES[:8], residuals="independent"
    )
    row = result.parameters.iloc[-1]
    exact = row["estimate"] * np.sqrt(8 / stats.chi2.ppf([0.975, 0.025], 6))
    np.testing.assert_allclose(row[["lower", "upper"]].astype(float), exact, rtol=0.01)


def test_calibrate_simulates_correlated_noise(line):
    data = pd.DataFrame({"time": TIMES, "y": TIMES})
    problem = cq.load(line, data=data, sigma=1, estimate={"a": (0.1, 1e3), "b": (0.01, 100)}, fix=["c", "dose"])
    found = cq.calibrate(
        problem, truth="nominal", correlation=0.6, replicates=60, methods="fim,profile", starts=1, workers=1
    )
    covered = found.coverage.query("variable == 'y'").set_index("method")["pointwise"]
    assert covered["fim"] == pytest.approx(2 * stats.norm.cdf(1.96 / 1.87) - 1, abs=0.12)  # 1.87 from the sandwich
    assert covered["profile"] > 0.87


def test_the_backtest_of_a_line_is_that_of_students_prediction_intervals(line, tmp_path):
    values = 10 + TIMES + 0.02 * TIMES**2 + np.random.default_rng(0).normal(0, 0.3, 24)
    wanted = {"until": 30, "residuals": "independent", "derive": ["early=at(y,5)", "late=at(y,30)", "area=auc(y)"]}
    tested, plain = (fit_line(line, values, backtest=backtest, **wanted) for backtest in (True, False))
    scores, design = [], np.vander(TIMES, 2)
    for kept in (14, 17, 19, 22):
        weights, (squares,), *_ = np.linalg.lstsq(design[:kept], values[:kept])
        leverage = ((design[kept:] @ np.linalg.pinv(design[:kept])) ** 2).sum(axis=1)
        half = stats.t.ppf(0.975, kept - 2) * np.sqrt(squares / (kept - 2) * (1 + leverage))
        scores.append(np.abs(values[kept:] - design[kept:] @ weights) / half)
    found = tested.summary["backtest"]["forecast"]
    assert (found["withheld"], found["held"]) == (24, np.sum(np.concatenate(scores) <= 1))
    assert found["factor"] == pytest.approx(np.mean([max(*own, 1) for own in scores]), rel=0.01)
    for method in ("profile", "predictive"):
        ratios = (width(tested, method=method) / width(plain, method=method)).dropna()
        np.testing.assert_allclose(ratios, np.where(ratios.index > 24, found["factor"], 1), rtol=0.03)
    ours, theirs = (result.derived.query("recommended").eval("upper - lower").to_numpy() for result in (tested, plain))
    np.testing.assert_allclose(ours / theirs, [1, found["factor"], found["factor"]], rtol=0.03)
    assert "failed_backtest" in codes(tested) - codes(plain)
    tested.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert f"Forecasts from your earlier data held {found['held']} of 24 later values" in page
    assert "Withheld values, and the bands that predicted them" in page


def test_a_scenario_is_widened_by_what_the_experiments_say_of_each_other(line):
    doses, times = np.repeat([1.0, 2, 4, 8], 6), np.tile(TIMES[:6], 4)
    values = 10 + times + 3 * np.sqrt(doses) + np.random.default_rng(0).normal(0, 0.1, 24)
    problem = cq.load(
        line, data=pd.DataFrame({"time": times, "dose": doses, "y": values}), condition="dose", estimate=["a", "b", "c"]
    )
    wanted = {"scenario": "more:dose=12@3", "residuals": "independent", "workers": 1}
    tested, plain = (cq.run(problem, backtest=backtest, **wanted) for backtest in (True, False))
    assert list(tested.summary["backtest"]) == ["experiment"]
    found = tested.summary["backtest"]["experiment"]
    assert found["withheld"] == 24 > found["held"]
    rows = band(tested, "y").reset_index()
    ratios = (width(tested) / width(plain)).to_numpy()
    predicted = (rows["experiment"] == "more") & (rows["time"] >= 3)
    np.testing.assert_allclose(ratios, np.where(predicted, found["factor"], 1), rtol=0.05)


def test_the_command_says_where_the_data_allow_no_backtest(tmp_path):
    pd.DataFrame({"time": TIMES, "plasma": oral_dose([0.8, 0.15], TIMES) + alike(24, 0.0, 1) / 10}).to_csv(
        tmp_path / "d.csv", index=False
    )
    given = [
        "run",
        MODEL,
        "--data",
        tmp_path / "d.csv",
        "--scenario",
        "high:gut=20",
        "--out",
        tmp_path / "out",
        "--no-page",
    ]
    assert "no backtest of new experiments" in " ".join(cuqdyn(*given).output.split())
    assert "backtest" not in cuqdyn(*given, "--no-backtest").output


def test_a_derived_threshold_follows_the_widened_band(line):
    values = 10 + TIMES + 0.005 * TIMES**2 + np.random.default_rng(0).normal(0, 0.3, 24)
    wanted = {"until": 30, "residuals": "independent"}
    tested, plain = (band(fit_line(line, values, backtest=b, **wanted), "y").loc[30] for b in (True, False))
    level = (tested["lower"] + plain["lower"]) / 2
    assert tested["lower"] < level < plain["lower"]
    derive = [f"lack=max({level}-at(y,30),0)", f"capped=min(at(y,30),{level})"]
    found = fit_line(line, values, derive=derive, **wanted).derived.query("recommended")[["lower", "upper"]]
    np.testing.assert_allclose(found, [[0, level - tested["lower"]], [tested["lower"], level]], atol=0.01)
