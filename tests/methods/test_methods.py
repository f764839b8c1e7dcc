"""Properties of the band methods, the search and the diagnostics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import QUICK, band, cascade, codes, petab

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.information import fisher_information
from cuqdyn_sbml.estimation.local import Effort, descend
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.estimation.optima import End
from cuqdyn_sbml.estimation.priors import Priors
from cuqdyn_sbml.estimation.steps import descent_step, reaching_step
from cuqdyn_sbml.estimation.stopping import SearchCaps, Tally
from cuqdyn_sbml.methods.conformal import jackknife_plus
from cuqdyn_sbml.methods.hybridcov import correlation
from cuqdyn_sbml.problem.problem import Parameter, Prior
from cuqdyn_sbml.simulators.integrator import Accuracy

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 60), st.floats(0.5, 0.99))
def test_jackknife_plus_is_the_plain_quantile(seed, count, level):
    random = np.random.default_rng(seed)
    predictions, folds = random.normal(0, 0.3, (7, 5)), random.integers(0, 7, count)
    residuals, scale = random.normal(size=count), random.uniform(0.5, 2, 5)
    values = predictions[folds] + np.outer(np.abs(residuals), scale)
    upper = jackknife_plus(predictions, folds, residuals, scale, level, "interpolated")[1]
    np.testing.assert_allclose(upper, np.quantile(values, (1 + level) / 2, axis=0, method="hazen"))
    rank = int(np.ceil((1 + level) / 2 * (count + 1) - 1e-9))
    exact = np.sort(values, axis=0)[rank - 1] if rank <= count else np.inf
    np.testing.assert_allclose(jackknife_plus(predictions, folds, residuals, scale, level, "order")[1], exact)


@given(SEEDS, st.integers(1, 5))
def test_reaching_step_solves_its_problem(seed, size):
    random = np.random.default_rng(seed)
    root, (aim, g) = random.normal(size=(size, size)), random.normal(size=(2, size))
    hessian = root @ root.T + 0.1 * np.eye(size)
    low, high = -random.choice([0, 0.3, 5], size), random.choice([0.3, 5], size)
    d = reaching_step(aim, g, hessian, low, high, 1.0).d
    slack = {"type": "ineq", "fun": lambda d: 1 - g @ d - d @ hessian @ d / 2}
    best = optimize.minimize(lambda d: -aim @ d, np.zeros(size), bounds=optimize.Bounds(low, high), constraints=slack)
    assert slack["fun"](d) > -1e-9
    assert ((low <= d) & (d <= high)).all()
    assert aim @ d > -best.fun - 1e-4


def test_a_parameter_that_does_not_move_is_uncorrelated_at_any_size():
    wobble = np.array([1.0, 1.1, 0.8, 1.3])
    found = correlation(np.column_stack([1e-12 * wobble, np.full(4, 0.1), -1e6 * wobble]))
    np.testing.assert_allclose(found, [[1, 0, -1], [0, 1, 0], [-1, 0, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("family", "arguments", "truth"),
    [
        ("normal", (4, 2), stats.norm(4, 2)),
        ("laplace", (3, 5), stats.laplace(3, 5)),
        ("cauchy", (3, 5), stats.cauchy(3, 5)),
        ("log-normal", (1, 2), stats.lognorm(2, scale=np.e)),
        ("log-laplace", (1, 2), stats.loglaplace(0.5, scale=np.e)),
        ("log-uniform", (1, 9), stats.loguniform(1, 9)),
        ("gamma", (3, 5), stats.gamma(3, scale=5)),
        ("chisquare", (4,), stats.chi2(4)),
        ("exponential", (3,), stats.expon(scale=3)),
        ("rayleigh", (3,), stats.rayleigh(scale=3)),
    ],
)
def test_priors_against_scipy(family, arguments, truth):
    priors = Priors([Parameter("p", 0, 10, prior=Prior(family, arguments))])
    (cost, slope, _), (other, _, _) = (priors(np.array([theta]), np.ones(1)) for theta in (5.0, 2.0))
    assert cost - other == pytest.approx(truth.logpdf(2) - truth.logpdf(5))
    assert slope[0] == pytest.approx((truth.logpdf(5 - 1e-5) - truth.logpdf(5 + 1e-5)) / 2e-5)


def test_local_fit_survives_solves_that_fail_at_random(monkeypatch):
    objective, random = Objective(cq.load("cascade2"), "amici"), np.random.default_rng(0)
    effort, start = Effort(Accuracy.REFIT, 1e-8, 200), objective.at(np.log([0.8, 0.03]), objective.data, Accuracy.REFIT)
    sound = descend(objective, start, objective.data, effort).point
    predict = objective.predict
    monkeypatch.setattr(objective, "predict", lambda *a: None if random.random() < 0.3 else predict(*a))
    np.testing.assert_allclose(descend(objective, start, objective.data, effort).point.x, sound.x, atol=1e-4)


@pytest.mark.parametrize("search", ["multistart", "scatter"])
def test_search_keeps_both_optima_of_cascade3(search):
    optima = cq.fit(cq.load("cascade3"), search=search).optima
    assert optima.index[1] < 1e-3
    np.testing.assert_allclose(optima.iloc[1][["k2", "k1", "k3"]], optima.iloc[0], rtol=1e-2)


def test_a_fit_is_reused_only_for_its_own_problem():
    problem = cq.load("cascade2")
    fit = cq.fit(problem)
    pd.testing.assert_frame_equal(cq.run(problem, fit=fit).bands, cq.run(problem).bands)
    with pytest.raises(cq.InputError, match="start="):
        cq.run(cq.load("cascade2", sigma=1), fit=fit)


def test_bands_nest_by_level():
    narrow, wide = (
        cq.run(cq.load("cascade2"), methods="auto,bootstrap,profile", level=level).bands for level in (0.7, 0.95)
    )
    assert (wide["lower"] <= narrow["lower"] + 1e-9).all()
    assert (wide["upper"] >= narrow["upper"] - 1e-9).all()


def test_ridge_and_truncation_agree_on_a_well_posed_problem():
    ridge, cut = (cq.run(cq.load("cascade2"), inverse=inverse, **QUICK).parameters for inverse in ("ridge", "svd"))
    np.testing.assert_allclose(ridge["std"], cut["std"], rtol=1e-9)


def test_approximate_folds_agree_with_exact_ones():
    quick, exact = (
        cq.run(cq.load("lotka_volterra"), methods="conformal,hybridcov", loo=loo) for loo in ("auto", "local")
    )
    assert "approximate" in quick.data["fold_method"].values
    assert set(exact.data["fold_method"].values) == {"local"}
    width = exact.bands["upper"] - exact.bands["lower"]
    for edge in ("lower", "upper"):
        assert ((quick.bands[edge] - exact.bands[edge]).abs() <= 0.01 * width).all()


def test_many_folds_are_grouped():
    result = cq.run(cq.load("cascade2"), methods="conformal", max_folds=8)
    assert np.bincount(result.data["measurement_fold"]).tolist() == [5] * 8


def test_one_band_is_recommended_for_each_variable_and_target(cascade3_result):
    bands = cascade3_result.bands
    quoted = bands[bands["recommended"]].groupby(["variable", "target"])["method"].unique().map(list).to_dict()
    assert quoted.pop(("x3", "trajectory")) in (["fim"], ["profile"])
    assert quoted == {
        ("x1", "trajectory"): ["profile"],
        ("x2", "trajectory"): ["profile"],
        ("x3", "measurement"): ["conformal"],
    }
    assert "multiple_branches" in codes(cascade3_result)


def test_states_and_budget_limit_the_profile():
    result = cq.run(cq.load("lotka_volterra"), methods="fim,profile", states="predator", profile_solves=8)
    assert set(result.bands.query("method == 'profile'")["variable"]) == {"predator"}
    assert any("too narrow" in w.message for w in result.warnings if w.code == "not_converged")


def test_weak_direction_names_parameters_and_states(cascade_model, cascade_data):
    data = cascade_data.assign(
        x1=cascade([0.35, 0.12], cascade_data["time"])[:, 0] + 0.01 * (-1) ** cascade_data["time"]
    )
    result = cq.run(
        cq.load(cascade_model, data=data[["time", "x1"]], sigma=0.01, estimate={"k1": None, "k2": (0.05, 0.5)})
    )
    (message,) = [w.message for w in result.warnings if w.code == "weak_direction"]
    assert "of k2 no better" in message
    assert "bands of x2 depend" in message
    assert "ill_conditioned" in codes(result)
    quoted = band(result, "x2").loc[data["time"]]
    for edge, k2 in (("upper", 0.05), ("lower", 0.5)):
        np.testing.assert_allclose(quoted[edge], cascade([0.35, k2], data["time"])[:, 1], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sigma": 0.2}, set()),
        ({"sigma": 0.05}, {"poor_fit"}),
        ({"estimate": {"k1": (0.6, 2), "k2": None}}, {"at_bound", "poor_fit"}),
        ({"sigma": 3.0}, {"nonlinear"}),
    ],
)
def test_diagnostics(cascade_model, cascade_data, options, expected):
    found = codes(cq.run(cq.load(cascade_model, data=cascade_data, **options)))
    assert found >= expected if expected else not found


def test_too_few_points_gives_the_level_that_the_data_support(cascade_model, cascade_data):
    problem = cq.load(cascade_model, data=cascade_data[:8], sigma=0.2)
    assert any("at most 0.889" in w.message for w in cq.run(problem).warnings if w.code == "too_few_points")
    assert np.isinf(band(cq.run(problem, conformal_rule="order"), "x2", "conformal")["upper"][1:]).all()


def test_blots_with_their_own_scalings(tmp_path, cascade_model, cascade_data):
    """Blot b repeats the times of blot a, and blot c has one point, which no fold can predict."""
    blots = [
        cascade_data.assign(s="a"),
        cascade_data.assign(s="b", x2=cascade_data["x2"] * 3),
        pd.DataFrame({"time": [2.5], "x2": 40.0, "s": "c"}),
    ]
    rows = pd.concat(blots).rename(columns={"x2": "measurement", "s": "observableParameters"})
    path = petab(
        tmp_path,
        cascade_model,
        parameters="parameterId|lowerBound|upperBound|nominalValue|estimate\nk2|0.01|1|0.1|1\n"
        + "".join(f"{s}|1e-3|1e3|1|1\n" for s in "abc"),
        observables="observableId|observableFormula|noiseFormula\n"
        "y|observableParameter1_y * x2|0.2 * observableParameter1_y",
        measurements=rows.assign(observableId="y", simulationConditionId="c"),
    )
    result = cq.run(cq.load(path))
    np.testing.assert_allclose(
        band(result, "y#2", "conformal").loc[5.0, "upper"],
        3 * band(result, "y", "conformal").loc[5.0, "upper"],
        rtol=1e-3,
    )
    assert np.isnan(result.data["measurement_held_out"].values).tolist() == [False] * 40 + [True]
    assert any("only data for some parameter" in w.message for w in result.warnings)


def test_a_fit_on_a_plateau_gets_the_whole_likelihood_region(cascade_model):
    """The data prefer an instant first step, where no curve has a slope by its rate; but they allow a slow one."""
    times = np.arange(1.0, 11.0)
    measured = 10 * np.exp(-0.2 * times) + 0.1 * (-1) ** times - 0.05
    data, bounds = pd.DataFrame({"time": times, "x2": measured}), {"k1": (1, 1e4), "k2": (0.01, 0.9)}
    result = cq.run(cq.load(cascade_model, data=data, sigma=0.3, estimate=bounds), start={"k1": 1e4, "k2": 0.2})

    k1, k2 = np.meshgrid(np.geomspace(1, 1e4, 600), np.linspace(0.15, 0.3, 300))
    x2 = [10 * k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t)) for t in times]
    cost = sum((x - y) ** 2 for x, y in zip(x2, measured, strict=True)) / (2 * 0.3**2)
    slowest = k1[cost <= cost.min() + 1.96**2 / 2].min()
    early = band(result, "x1").iloc[1:10]
    assert result.parameters["estimate"][0] > 1e3
    np.testing.assert_allclose(early["upper"], 10 * np.exp(-slowest * early.index), rtol=0.1)


def test_the_bootstrap_warns_of_an_observable_that_is_fitted_exactly(cascade_model, cascade_data):
    data = cascade_data.assign(x1=np.where(cascade_data["time"] == 2, 5.0, np.nan))
    problem = cq.load(cascade_model, data=data, sigma={"x1": 0.01, "x2": 0.2}, estimate=["k1", "k2"])
    warnings = cq.run(problem, methods="bootstrap", bootstrap=40).warnings
    assert any(w.code == "too_few_points" and "freedom of x1," in w.message for w in warnings)


def test_the_threshold_allows_for_estimating_the_weights():
    """One mean from four groups of 8, each with a noise level of its own, against simulated likelihood ratios."""
    groups = np.repeat(np.eye(4), 8, axis=0)
    jacobian, by_noise = np.c_[np.ones(32), 0 * groups], np.c_[np.zeros(32), groups]
    found = fisher_information(jacobian, by_noise, np.full(32, 2.0), np.zeros((5, 5)), ridge=1e-12, inverse="ridge")
    threshold = found.groups.threshold(stats.norm.ppf(0.95), [np.eye(5)[:1]])

    samples, means = np.random.default_rng(0).normal(size=(4, 8, 20_000)), np.linspace(-1, 1, 201)[:, None, None]
    costs = 4 * np.log(samples.var(axis=1) + (samples.mean(axis=1) - means) ** 2).sum(axis=1)
    assert np.mean(costs[100] - costs.min(axis=0) <= threshold) == pytest.approx(0.9, abs=0.008)


@pytest.mark.parametrize("size", [1.0, 1e120, 1e290])
def test_a_step_keeps_to_its_radius_however_poor_the_fit(size):
    wide = np.full(2, 1e9)
    step = descent_step(size * np.array([30.0, 40.0]), size * np.eye(2), -wide, wide, 1.0)
    np.testing.assert_allclose(step.d, [-0.6, -0.8], rtol=0.1)


def test_it_takes_two_fresh_starts_or_three_populations_to_confirm_a_fit():
    objective = Objective(cq.load("cascade2"), "amici")
    ends = [End(np.zeros(2), cost, np.eye(2), True, 0) for cost in (50, 0, 50, 0, 50, 0)]

    def confirmed(count, fresh):
        tally = Tally(objective, objective.data, SearchCaps(None, np.inf))
        for i, end in enumerate(ends[:count]):
            tally.add(end, fresh=fresh, population=i // 2)
        return tally.is_confirmed

    assert [confirmed(count, fresh=True) for count in (2, 4)] == [False, True]
    assert [confirmed(count, fresh=False) for count in (4, 6)] == [False, True]


def test_a_model_that_fits_badly_is_not_blamed_on_the_search(cascade_model, cascade_data):
    data = cascade_data.assign(x2=cascade_data["x2"] + 20 * np.sin(cascade_data["time"] / 4))
    found = codes(cq.run(cq.load(cascade_model, data=data, sigma=0.2)))
    assert "poor_fit" in found
    assert "not_converged" not in found
