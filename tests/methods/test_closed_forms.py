"""Bands against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import QUICK, band, cascade, codes, complex_step, petab, sbml

import cuqdyn_sbml as cq

Z = stats.norm.ppf(0.975)
TIMES = np.arange(1.0, 11.0)


@pytest.mark.parametrize(("name", "sigma"), [("cascade2", 0.1759373985), ("cascade3", 0.2865265065)])
def test_cascade(name, sigma):
    problem = cq.load(name)
    result, times = cq.run(problem, methods="fim"), problem.rows.time
    theta = result.parameters["estimate"].to_numpy()
    slopes = complex_step(lambda k: cascade(k, times), theta)
    covariance = sigma**2 * np.linalg.inv(slopes[:, -1].T @ slopes[:, -1])
    step = covariance @ slopes[:, -1].T @ (problem.measured - cascade(theta, times)[:, -1]) / sigma**2
    np.testing.assert_allclose(theta + step, theta, rtol=1e-6)
    np.testing.assert_allclose(result.data["covariance"], covariance, rtol=1e-6)
    for i in range(len(theta)):
        ours = band(result, f"x{i + 1}").loc[times]
        deviation = np.sqrt(np.einsum("ti,ij,tj->t", slopes[:, i], covariance, slopes[:, i]))
        # In one of cascade3's two equal optima, x1 falls to where the solver's absolute tolerance counts.
        np.testing.assert_allclose(ours["estimate"], cascade(theta, times)[:, i], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose((ours["upper"] - ours["lower"]) / (2 * Z), deviation, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
@pytest.mark.parametrize("initial", [{"E": "E0"}, {"E": "2 * half", "half": "E0 / 2"}])
def test_boundary_species_set_from_a_parameter(tmp_path, initial, simulator):
    """AMICI by itself gives zero sensitivities in both of these."""
    model = sbml(
        tmp_path / "enzyme.xml",
        species={"A": 10, "B": 0, "$E": 0},
        parameters={"k1": 0.1, "E0": 2, "half": 0},
        reactions=[("A -> B", "cell * k1 * E * A")],
        initial=initial,
    )
    data = pd.DataFrame({"time": TIMES, "B": 10 - 10 * np.exp(-0.2 * TIMES) + 0.1 * (-1) ** TIMES})
    result = cq.run(cq.load(model, data=data, estimate=["E0"], sigma=0.1), simulator=simulator, methods="fim")
    (amount,) = result.parameters["estimate"]
    slope = -TIMES * np.exp(-0.1 * amount * TIMES)
    deviation = 0.1 / np.linalg.norm(slope)
    hidden = band(result, "A").loc[TIMES]
    np.testing.assert_allclose(hidden["upper"] - hidden["estimate"], Z * np.abs(slope) * deviation, rtol=1e-5)
    np.testing.assert_allclose(band(result, "E")["upper"], amount + Z * deviation, rtol=1e-6)
    assert not codes(result)


@pytest.fixture
def line(tmp_path):
    """y = a + b t, for which least squares has an exact theory."""
    model = sbml(tmp_path / "line.xml", species={"y": 1}, parameters={"b": 0.5}, rules={"y'": "b"})
    data = pd.DataFrame({"time": TIMES, "y": 1 + 0.5 * TIMES + np.random.default_rng(3).normal(0, 0.3, 10)})
    return model, data, np.column_stack([np.ones(10), TIMES])


def load_line(line, **options):
    return cq.load(line[0], data=line[1], estimate={"y": (-10, 10), "b": (-5, 5)}, **options)


def test_estimated_noise_gives_students_interval(line):
    _, data, design = line
    result = cq.run(load_line(line))
    fitted = design @ np.linalg.lstsq(design, data["y"])[0]
    deviation = np.sqrt(np.sum((data["y"] - fitted) ** 2) / 8 * np.diag(design @ np.linalg.pinv(design)))
    np.testing.assert_allclose(band(result, "y", "fim").loc[TIMES, "upper"], fitted + Z * deviation, rtol=1e-6)
    quoted = band(result, "y").loc[TIMES]
    assert set(quoted["method"]) == {"profile"}
    np.testing.assert_allclose(quoted["upper"] - fitted, stats.t.ppf(0.975, 8) * deviation, rtol=0.03)


@pytest.mark.parametrize("loo", ["auto", "local", "global"])
def test_jackknife_plus_of_a_line(line, loo):
    _, data, design = line
    y = data["y"].to_numpy()
    refits = np.array([design @ np.linalg.lstsq(np.delete(design, i, 0), np.delete(y, i))[0] for i in range(10)])
    residuals = np.abs(y - np.diag(refits))[:, None]
    ours = band(cq.run(load_line(line, sigma=0.3), level=0.8, methods="conformal", loo=loo, starts=2), "y", "conformal")
    np.testing.assert_allclose(
        ours.loc[TIMES, "lower"], np.quantile(refits - residuals, 0.1, 0, method="hazen"), atol=1e-4
    )
    np.testing.assert_allclose(
        ours.loc[TIMES, "upper"], np.quantile(refits + residuals, 0.9, 0, method="hazen"), atol=1e-4
    )


def test_bootstrap_of_a_line(line):
    _, data, design = line
    hat = design @ np.linalg.pinv(design)
    rms = np.sqrt(np.mean((data["y"] - hat @ data["y"]) ** 2))
    ours = band(cq.run(load_line(line, sigma=1.0), methods="bootstrap", bootstrap=1000), "y").loc[TIMES]
    np.testing.assert_allclose(ours["upper"] - ours["lower"], 2 * Z * rms * np.sqrt(np.diag(hat)), rtol=0.1)


@pytest.mark.parametrize("method", ["fim", "hybridcov", "bootstrap", "profile"])
def test_simultaneous_band_lies_between_pointwise_and_scheffe(line, method):
    problem = load_line(line, sigma=0.3)
    one, whole = (
        band(cq.run(problem, methods=method, scope=s, bootstrap=400), "y") for s in ("pointwise", "simultaneous")
    )
    ratio = (whole["upper"] - whole["lower"]) / (one["upper"] - one["lower"])
    assert set(whole["scope"]) == {"simultaneous"}
    assert 1.12 < ratio.mean() < 1.05 * np.sqrt(stats.chi2.ppf(0.95, 2)) / Z


def test_profile_against_dense_sampling(cascade3_result):
    """Every vector inside the likelihood's threshold lies in the band, and together they fill it."""
    problem, result = cq.load("cascade3"), cascade3_result
    times, random = problem.rows.time, np.random.default_rng(0)
    optima = result.data["optimum_estimate"].values[:2]
    theta = result.parameters["estimate"].to_numpy()
    root = np.linalg.cholesky(result.data["covariance"].values / np.outer(theta, theta))
    draws = optima[0] * np.exp(random.uniform(-3.5, 3.5, (15_000, 3)) @ root.T)
    highest = [p.upper for p in problem.parameters]
    curves = np.array([cascade(k, times) for k in [*draws, *draws[:, [1, 0, 2]]] if (k <= highest).all()])
    chi2 = np.sum((curves[:, :, 2] - problem.measured) ** 2, axis=1) / 0.2865265065**2
    inside = curves[chi2 <= result.summary["chi2"] + Z**2][:, 2, 0]
    parts = band(result, "x1").loc[times[2]].sort_values("lower")
    assert sorted(parts["branch"]) == [0, 1]
    middle = parts["upper"].iloc[0] / 2 + parts["lower"].iloc[1] / 2
    for (_, part), own in zip(parts.iterrows(), (inside[inside < middle], inside[inside > middle]), strict=True):
        np.testing.assert_allclose([part["lower"], part["upper"]], [own.min(), own.max()], atol=0.06 * np.ptp(own))


PARAMETERS = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"


def decay_problem(folder, model, values, observable, parameters):
    """x1 = 10 exp(-k1 t), measured through the given row of the observable table."""
    return cq.load(
        petab(
            folder,
            model,
            parameters=f"{PARAMETERS}|objectivePriorType|objectivePriorParameters\n{parameters}",
            observables=f"observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\ny|{observable}",
            measurements=pd.DataFrame(
                {"observableId": "y", "simulationConditionId": "c", "time": TIMES, "measurement": values}
            ),
        )
    )


NOISY = 10 * np.exp(-0.3 * TIMES + np.random.default_rng(5).normal(0, 0.1, 10))
NOISE_MODELS = {
    "x1|s|log|normal": lambda x, s: stats.lognorm.logpdf(NOISY, s, scale=x),
    "x1|s|log10|normal": lambda x, s: stats.lognorm.logpdf(NOISY, s * np.log(10), scale=x),
    "x1|s|lin|laplace": lambda x, s: stats.laplace.logpdf(NOISY, x, s),
    "x1|s|log|laplace": lambda x, s: stats.loglaplace.logpdf(NOISY, 1 / s, scale=x),
    "x1|0.01 + s * y|lin|normal": lambda x, s: stats.norm.logpdf(NOISY, x, 0.01 + s * x),
    "s * x1|0.2|lin|normal": lambda x, s: stats.norm.logpdf(NOISY, s * x, 0.2),
    "s * x1|0.1|log10|normal": lambda x, s: stats.lognorm.logpdf(NOISY, 0.1 * np.log(10), scale=s * x),
}


@pytest.mark.parametrize("observable", NOISE_MODELS)
def test_noise_models_against_scipy(tmp_path, cascade_model, observable):
    problem = decay_problem(tmp_path, cascade_model, NOISY, observable, "k1|log10|0.01|3||1\ns|log10|0.001|10||1")
    best = optimize.minimize(
        lambda p: -NOISE_MODELS[observable](10 * np.exp(-np.exp(p[0]) * TIMES), np.exp(p[1])).sum(),
        np.log([0.3, 0.3]),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    result = cq.run(problem, methods="auto,bootstrap", bootstrap=20)
    assert result.summary["nllh"] == pytest.approx(best.fun, abs=5e-3)
    np.testing.assert_allclose(result.parameters["estimate"], np.exp(best.x), rtol=5e-3)
    new = band(result, "y", "conformal").loc[TIMES]
    assert ((new["lower"] <= NOISY) & (new["upper"] >= NOISY)).mean() >= 0.9
    assert (new["lower"] > 0).all() or "log" not in observable


def test_a_prior_enters_the_fit_and_the_information_but_not_the_nllh(tmp_path, cascade_model):
    problem = decay_problem(tmp_path, cascade_model, NOISY, "x1|0.1|log|normal", "k1|lin|0|3|0.3|1|normal|0.25;0.005")
    result = cq.run(problem, **QUICK)
    precision = TIMES @ TIMES / 0.1**2 + 1 / 0.005**2
    mean = (TIMES @ np.log(10 / NOISY) / 0.1**2 + 0.25 / 0.005**2) / precision
    np.testing.assert_allclose(
        result.parameters.loc[0, ["estimate", "std"]].astype(float), [mean, precision**-0.5], rtol=1e-6
    )
    assert result.summary["nllh"] == pytest.approx(
        -stats.lognorm.logpdf(NOISY, 0.1, scale=10 * np.exp(-mean * TIMES)).sum()
    )


def test_pooled_variance_with_weights(cascade_model, cascade_data):
    data = cascade_data.assign(x1=10 * np.exp(-0.35 * cascade_data["time"]) + 0.05 * (-1) ** cascade_data["time"])
    result = cq.run(cq.load(cascade_model, data=data, sigma="pooled", weight={"Substrate": 4}), **QUICK)
    best = optimize.least_squares(
        lambda k: ((cascade(k, data["time"]) - data[["x1", "x2"]].to_numpy()) * [4, 1]).ravel(),
        [0.3, 0.1],
        "cs",
        xtol=1e-14,
    )
    assert result.summary["chi2"] == pytest.approx(2 * best.cost, rel=1e-6)
    np.testing.assert_allclose(
        result.data["covariance"][:2, :2], 2 * best.cost / 38 * np.linalg.inv(best.jac.T @ best.jac), rtol=1e-4
    )
