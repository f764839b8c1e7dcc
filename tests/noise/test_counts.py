"""Counts, gains and running totals, against likelihoods that SciPy computes from the closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import TUTORIAL, band, cuqdyn, oral_dose

import cuqdyn_sbml as cq

MODEL = TUTORIAL / "oral_dose.xml"
TIMES = np.array([1.0, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30])
NOMINAL = [1.0, 0.1]
OPTIONS = {"fix": {"gut": 600}, "estimate": {"absorption": (0.4, 5), "excretion": (0.01, 0.35)}}


def urine(rates, times):
    return 600 * (1 - np.exp(-rates[0] * times)) - oral_dose(rates, times, 600)


def gains(rates):
    return np.diff(urine(rates, TIMES), prepend=0)


COUNTS = np.random.default_rng(3).poisson(gains([0.8, 0.15]))


def load(values=COUNTS, times=TIMES, **options):
    return cq.load(MODEL, data=pd.DataFrame({"time": times, "urine": values}), **OPTIONS, **options)


def run(problem, **options):
    return cq.run(problem, workers=1, residuals="independent", **options)


def test_poisson_increments_give_scipys_likelihood_and_profile():
    result = run(load(increments="urine", sigma="poisson"))

    def best(excretion):
        def cost(absorption):
            return -stats.poisson.logpmf(COUNTS, gains([absorption, excretion])).sum()

        return optimize.minimize_scalar(cost, bounds=(0.4, 5)).fun

    row, nllh = result.parameters.iloc[1], result.summary["nllh"]
    assert nllh == pytest.approx(optimize.minimize_scalar(best, bounds=(0.1, 0.2)).fun, abs=1e-5)
    edges = [optimize.brentq(lambda k: best(k) - nllh - 1.92073, row["estimate"], end) for end in (0.05, 0.3)]
    np.testing.assert_allclose(row[["lower", "upper"]].astype(float), edges, atol=0.01 * np.ptp(edges))
    assert result.summary["verdict"] == "quote"
    expected = band(result, "new_urine")["estimate"].loc[TIMES]
    np.testing.assert_allclose(expected, gains(result.parameters["estimate"].to_numpy()), rtol=1e-6)


@pytest.mark.parametrize("first", [[], [0]])
def test_a_running_total_is_fitted_by_its_gains(first):
    total = load([*first, *COUNTS.cumsum()], [*first, *TIMES], cumulative="urine", sigma="poisson")
    assert cq.fit(total, workers=1).nllh == pytest.approx(
        cq.fit(load(increments="urine", sigma="poisson")).nllh, abs=1e-6
    )


def test_a_gap_lengthens_a_totals_window_but_not_an_increments():
    missing = np.where(TIMES == 6, np.nan, 1.0)
    means = gains(NOMINAL)
    kept, merged = np.delete(np.arange(12), 4), np.delete(TIMES, 4)
    by_increments = cq.simulate(load(COUNTS * missing, increments="urine", sigma="poisson")).summary["nllh"]
    by_totals = cq.simulate(load(COUNTS.cumsum() * missing, cumulative="urine", sigma="poisson")).summary["nllh"]
    assert by_increments == pytest.approx(-stats.poisson.logpmf(COUNTS[kept], means[kept]).sum())
    longer = np.diff(COUNTS.cumsum()[kept], prepend=0), np.diff(urine(NOMINAL, merged), prepend=0)
    assert by_totals == pytest.approx(-stats.poisson.logpmf(*longer).sum())


def test_whole_gains_are_negative_binomial_by_default_in_every_method_and_command(tmp_path):
    counts = np.random.default_rng(1).negative_binomial(5, 5 / (5 + gains([0.8, 0.15])))
    problem = load(counts, increments="urine")
    result = run(problem, methods="auto,bootstrap", bootstrap=20, out=tmp_path / "run", page=False)

    def cost(logs):
        *rates, dispersion = np.exp(logs)
        return -stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * gains(rates))).sum()

    assert list(result.parameters["parameter"])[-1] == "dispersion_urine"
    assert result.summary["nllh"] == pytest.approx(cost(np.log(result.parameters["estimate"])), abs=1e-5)
    assert (
        result.summary["nllh"]
        <= optimize.minimize(cost, np.log([0.8, 0.15, 0.2]), bounds=np.log([(0.4, 5), (0.01, 0.35), (1e-3, 5)])).fun
        + 1e-5
    )
    assert (band(result, "new_urine", "conformal")["lower"] >= 0).all()
    later = band(cq.predict(tmp_path / "run", until=48, backtest=False, workers=1), "new_urine", "predictive").loc[48]
    assert later["lower"] == 0 < later["upper"] < 10
    assert cq.design(result, "excretion", count=1, workers=1).table["variable"][0] == "new_urine"
    coverage = cq.calibrate(problem, replicates=10, methods="fim", starts=2, workers=1).coverage
    assert coverage["pointwise"].min() > 0.6


def test_counts_that_scatter_more_than_poissons_are_sent_to_the_other_family():
    counts = np.random.default_rng(1).negative_binomial(4, 4 / (4 + gains([0.8, 0.15])))
    warnings = run(load(counts, increments="urine", sigma="poisson")).warnings
    assert any("--sigma negative-binomial" in w.message for w in warnings if w.code == "poor_fit")


def test_noise_that_grows_with_the_value_follows_the_gain():
    values = COUNTS + 0.5
    found = cq.simulate(load(values, increments="urine", sigma="10%")).summary["nllh"]
    assert found == pytest.approx(-stats.norm.logpdf(values, gains(NOMINAL), 0.1 * gains(NOMINAL)).sum())


def test_laplace_noise_for_a_table():
    values = urine([0.8, 0.15], TIMES) + np.random.default_rng(0).laplace(0, 5, 12)
    fit = cq.fit(load(values, sigma="laplace"), workers=1)
    *rates, scale = fit.parameters["estimate"]
    assert fit.nllh == pytest.approx(-stats.laplace.logpdf(values, urine(rates, TIMES), scale).sum(), abs=1e-5)
    assert scale == pytest.approx(np.abs(values - urine(rates, TIMES)).mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "times", "options", "said"),
    [
        (COUNTS + 0.5, TIMES, {"sigma": "poisson"}, "whole number"),
        (COUNTS, TIMES, {"cumulative": "urine", "sigma": "poisson"}, "gains -"),
        (COUNTS, TIMES - 1, {"increments": "urine"}, "no time before it"),
        (COUNTS, TIMES, {"increments": "plasma"}, "has no values of that"),
        (COUNTS, TIMES, {"increments": "urine", "cumulative": "urine"}, "names it too"),
    ],
)
def test_refusals(values, times, options, said):
    with pytest.raises(cq.InputError, match=said):
        load(values, times, **options)


@pytest.mark.parametrize("options", [["--sigma", "poisson"], ["--increments", "urine"]])
def test_export_refuses_by_name_and_check_goes_on(options, tmp_path):
    pd.DataFrame({"time": TIMES, "urine": COUNTS}).to_csv(tmp_path / "counts.csv", index=False)
    given = [MODEL, "--data", tmp_path / "counts.csv", *options]
    done = cuqdyn("export", *given, "--out", tmp_path / "out")
    assert (done.status, options[0] in done.errors) == (2, True)
    assert cuqdyn("check", *given).status == 0


def poisson_nllh(counts, starts, ends):
    return -stats.poisson.logpmf(counts, urine(NOMINAL, np.array(ends)) - urine(NOMINAL, np.array(starts))).sum()


@pytest.mark.parametrize(
    ("columns", "starts", "unclear"),
    [
        ({"time": [7, 10, 14, 21], "urine": [9, None, 8, 7]}, [0, 7, 14], False),
        ({"time": [1, 2, 3, 4], "urine": [9, None, 8, 7]}, [0, 2, 3], False),
        ({"time": [1, 2, 3, 4, 5, 6], "urine": ["NA", 9, "NA", 8, "NA", 7]}, [1, 3, 5], False),
        ({"time": [1, 2, 3, 4, 5, 6], "urine": [None, 9, None, 8, None, 7]}, [0, 2, 4], True),
        ({"time": [1, 2, 2], "urine": [9, 8, 7], "replicate": [1, 1, 2]}, [0, 1, 0], False),
    ],
)
def test_the_period_of_an_increment(columns, starts, unclear):
    data = pd.DataFrame(columns)
    problem = cq.load(MODEL, data=data, increments="urine", sigma="poisson", **OPTIONS)
    ends = data["time"][data["urine"].isin([9, 8, 7])]
    assert cq.simulate(problem).summary["nllh"] == pytest.approx(poisson_nllh([9, 8, 7], starts, ends))
    assert ("unclear_period" in dict(problem.doubts)) == unclear


@pytest.mark.parametrize("initial_state", ["model", "first-row"])
def test_a_total_at_the_start_is_a_baseline(initial_state):
    problem = load([50, 59, 67], [0, 1, 2], cumulative="urine", sigma="poisson", initial_state=initial_state)
    assert cq.simulate(problem).summary["nllh"] == pytest.approx(poisson_nllh([9, 8], [0, 1], [1, 2]), abs=1e-4)


@pytest.mark.parametrize("place", range(1, 20, 3))
def test_one_rare_count_is_no_sign_of_correlation(place):
    data = pd.DataFrame({"time": np.arange(1.0, 21), "urine": 1 * (np.arange(20) == place)})
    options = {"fix": {"absorption": 1, "excretion": 0.01}, "estimate": {"gut": (0.01, 1000)}}
    result = cq.run(cq.load(MODEL, data=data, increments="urine", sigma="poisson", **options), workers=1)
    assert result.summary["residuals"]["factor"] == 1


def test_a_design_under_laplace_noise_weighs_new_and_old_values_alike():
    shape = urine(NOMINAL, TIMES) / 600
    data = pd.DataFrame({"time": TIMES, "urine": 600 * shape + np.random.default_rng(0).laplace(0, 5, 12)})
    problem = cq.load(MODEL, data=data, sigma="laplace", estimate={"gut": (100, 2000)})
    promised = cq.design(run(problem), "gut", count=1, workers=1).table["width_ratio"][0]
    assert promised == pytest.approx((1 + shape[-1] ** 2 / (shape @ shape)) ** -0.5, abs=0.004)


def test_a_jump_in_a_scenario_is_no_gain():
    result = run(load(increments="urine", sigma="poisson"), scenario="void:urine=0@9", backtest=False)
    gained = band(result, "new_urine").set_index("experiment", append=True)["estimate"].unstack()
    assert gained["void"].loc[9:10.9].isna().all()
    both = gained.dropna()
    assert {8, 12} <= set(both.index)
    np.testing.assert_allclose(both["void"], both["experiment"], rtol=1e-5, atol=1e-6)
    plan = cq.design(result, "excretion", count=1, workers=1)
    assert any("is the gain from time" in note for note in plan.summary["notes"])
    with pytest.raises(cq.InputError, match="Write the rate"):
        cq.predict(result, derive="most=peak(new_urine)")


def test_records_that_begin_late_are_doubted_until_the_first_period_is_given():
    assert "NA at time 5" in dict(load([9, 8, 7], [6, 7, 8], increments="urine").doubts)["unclear_period"]
    assert not load(["NA", 9, 8, 7], [5, 6, 7, 8], increments="urine").doubts
    assert not load([9, 8, 7], [6, 7, 8], increments="urine", initial_state="model").doubts
