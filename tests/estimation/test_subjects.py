"""--vary. A scale for each blot under log-normal noise is the one-way analysis of variance, which has closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, TUTORIAL, band, codes, cuqdyn, oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.backtest import Backtest
from cuqdyn_sbml.results.tables import parameter_ranges

MODEL, TIMES, COUNT = TUTORIAL / "oral_dose.xml", np.array([1.0, 2, 4, 6, 8, 12]), 5
CURVE, PLAIN = oral_dose([1.0, 0.1], TIMES), {"workers": 1, "residuals": "independent", "backtest": False}
RANDOM = np.random.default_rng(0)
SCALES, NOISE = RANDOM.normal(0.7, 0.4, (COUNT, 1)), RANDOM.normal(0, 0.1, (COUNT, len(TIMES)))


def table(values, name):
    subjects = np.repeat(list("ABCDE"), len(TIMES))
    return pd.DataFrame({"subject": subjects, "time": np.tile(TIMES, COUNT), name: np.ravel(values)})


def blots(logs=SCALES + NOISE, **options):
    given = {"map": {"signal": "scale*plasma"}, "estimate": {"scale": (1e-3, 1e3)}, "sigma": "lognormal"}
    data = table(CURVE * np.exp(logs), "signal")
    return cq.load(MODEL, data=data, condition="subject", fix=["absorption", "excretion"], **given, **options)


def row(result, name):
    return result.parameters.set_index("parameter").loc[name, ["estimate", "lower", "upper"]].to_numpy(float)


def test_the_population_is_that_of_the_analysis_of_variance(tmp_path):
    result = cq.run(blots(vary="scale"), out=tmp_path, **PLAIN)
    means, within = (SCALES + NOISE).mean(axis=1), NOISE.var(axis=1, ddof=1).mean()
    seen, error, t = means.var(ddof=1), within / len(TIMES), np.array([0, -1, 1]) * stats.t.ppf(0.975, COUNT - 1)
    typical, new = (means.mean() + t * np.sqrt(seen / COUNT + more) for more in (0, seen - error))
    chi2 = np.array([COUNT - 1, *stats.chi2.ppf([0.975, 0.025], COUNT - 1)])
    np.testing.assert_allclose(np.log(row(result, "scale")), typical, atol=0.01)
    np.testing.assert_allclose(row(result, "spread_scale"), np.sqrt(seen * (COUNT - 1) / chi2 - error), rtol=0.01)
    assert row(result, "sigma_signal")[0] == pytest.approx(within**0.5, rel=0.005)
    assert np.log(row(result, "scale_A")[0]) == pytest.approx(
        means[0] - error / seen * (means[0] - typical[0]), abs=1e-3
    )
    for name, expected in (("typical", typical), ("new_subject", new)):
        found = band(result, "signal").query(f"experiment == '{name}'").loc[TIMES[2], ["estimate", "lower", "upper"]]
        np.testing.assert_allclose(np.log(found.to_numpy(float) / CURVE[2]), expected, atol=0.02)
    assert "spread_scale" in (tmp_path / "report.html").read_text()

    later = cq.predict(tmp_path, scenario=["double:new_subject:gut=20"], derive="top=at(signal,4)", workers=1)
    found = later.derived.query("recommended and experiment == 'double'")[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(np.log(found.to_numpy(float)[0] / CURVE[2] / 2), new, atol=0.02)
    assert len(cq.design(result, "scale", count=1, workers=1).table) == 1


def test_subjects_that_look_alike_do_not_make_a_new_one_certain():
    result = cq.run(blots(NOISE - NOISE.mean(axis=1, keepdims=True), vary="scale"), **PLAIN)
    assert row(result, "spread_scale")[:2].tolist() == [0, 0]
    least = (2 / (COUNT - 1)) ** 0.5  # the variance between subjects, over that of one's error
    ratio = np.ptp(np.log(row(result, "scale_new_subject"))) / np.ptp(np.log(row(result, "scale")))
    assert ratio == pytest.approx((1 + COUNT * least / (1 + least)) ** 0.5, rel=0.03)


def test_free_values_are_each_subjects_own_and_survive_export(tmp_path):
    problem = blots(vary="scale=free")
    fit = cq.fit(problem, workers=1)
    own = fit.parameters.set_index("parameter")["estimate"].filter(like="scale")
    np.testing.assert_allclose(np.log(own), (SCALES + NOISE).mean(axis=1), atol=1e-4)
    cq.export(problem, tmp_path / "free")
    assert cq.fit(cq.load(tmp_path / "free" / "problem.yaml"), workers=1).nllh == pytest.approx(fit.nllh, abs=1e-5)
    with pytest.raises(cq.InputError, match="scale=free can"):
        cq.export(blots(vary="scale"), tmp_path / "pooled")


def test_an_observable_parameter_of_petab_varies(tmp_path):
    cq.export(blots(), tmp_path)
    observables, measurements = (next(tmp_path.glob(f"{name}*.tsv")) for name in ("observable", "measurement"))
    cells = pd.read_csv(observables, sep="\t")
    placeholder = f"observableParameter1_{cells['observableId'][0]}"
    cells.assign(observableFormula=f"{placeholder} * plasma").to_csv(observables, sep="\t", index=False)
    pd.read_csv(measurements, sep="\t").assign(observableParameters="scale").to_csv(measurements, sep="\t", index=False)
    found, expected = (
        cq.fit(p, workers=1) for p in (cq.load(tmp_path / "problem.yaml", vary="scale"), blots(vary="scale"))
    )
    assert found.nllh == pytest.approx(expected.nllh, abs=1e-3)


def test_mixed_experiments_names_what_to_vary_and_that_ends_it(tmp_path):
    curves = [oral_dose([0.8, 0.15 * np.exp(scale - 0.7)], TIMES) for scale in SCALES[:, 0]]
    table(curves + NOISE, "plasma").to_csv(tmp_path / "data.csv", index=False)
    words = ["run", MODEL, "--data", tmp_path / "data.csv", "--condition", "subject", "--no-page", "--workers", "1"]
    words += ["--estimate", "absorption=0.4:5", "--estimate", "excretion=0.001:0.39"]
    assert "--vary excretion," in " ".join(cuqdyn(*words, "--out", tmp_path / "a").errors.split())
    assert "You can quote" in cuqdyn(*words, "--vary", "excretion", "--out", tmp_path / "b").output


def test_calibrate_draws_new_subjects():
    found = cq.calibrate(blots(vary="scale"), replicates=20, methods="fim", starts=1, workers=1, backtest=False)
    assert 0.5 < found.data["parameter_covered"].sel(parameter="scale_new_subject").mean() <= 1
    assert np.ptp(found.data["parameter_width"].sel(parameter="scale").values) > 1


@pytest.mark.parametrize(
    ("vary", "said"), [("scale=loose", "scale=free"), ("absorption", "--fix"), ("sigma_signal", "noise level")]
)
def test_refusals(vary, said):
    with pytest.raises(cq.InputError, match=said):
        blots(vary=vary)


def test_known_noise_and_unequal_subjects_give_the_weighted_mean():
    """Each subject's own value is a line through 0, and the errors are small enough for its logarithm to be normal."""
    data = table(CURVE * np.exp(SCALES) + NOISE / 10, "signal").drop([0, 1, 2, 3, 8, 9])
    given = {"map": {"signal": "scale*plasma"}, "estimate": {"scale": (1e-3, 1e3)}, "sigma": 0.01, "vary": "scale"}
    result = cq.run(cq.load(MODEL, data=data, condition="subject", fix=["absorption", "excretion"], **given), **PLAIN)
    expected = [SCALES.mean(), *stats.t.interval(0.95, COUNT - 1, SCALES.mean(), stats.sem(SCALES.ravel()))]
    np.testing.assert_allclose(np.log(row(result, "scale")), expected, atol=0.01)


def test_subjects_that_say_nothing_of_a_value_are_no_degrees_of_freedom():
    doses = np.repeat([10, 10, 10, 0, 0], len(TIMES))
    values = np.ravel(CURVE * np.exp(SCALES)) * doses / 10 + NOISE.ravel() / 10
    given = {"map": {"signal": "scale*plasma"}, "estimate": {"scale": (1e-3, 1e3)}, "fix": ["absorption", "excretion"]}
    data = table(values, "signal").assign(gut=doses)
    result = cq.run(cq.load(MODEL, data=data, condition=["subject", "gut"], vary="scale", **given), **PLAIN)
    dosed = SCALES[:3, 0]
    for name, error in (("scale", stats.sem(dosed)), ("scale_new_subject", dosed.std(ddof=1) * (4 / 3) ** 0.5)):
        np.testing.assert_allclose(
            np.log(row(result, name)[1:]), stats.t.interval(0.95, 2, dosed.mean(), error), atol=0.03
        )


def test_the_spread_of_very_unequal_subjects_is_that_of_restricted_likelihood():
    logs, errors = np.array([0.5, 0.8, 0.7, 0.6, 0.75]), np.array([0.01, 0.01, 0.5, 0.5, 0.5])
    value = np.exp(logs) * CURVE[2]
    data = pd.DataFrame({"subject": list("ABCDE"), "time": TIMES[2], "signal": value, "SD": errors * value})
    given = {"map": {"signal": "scale*plasma"}, "estimate": {"scale": (1e-3, 1e3)}, "fix": ["absorption", "excretion"]}
    result = cq.run(cq.load(MODEL, data=data, condition="subject", vary="scale", **given), **PLAIN)

    def cost(spread):
        w = 1 / (spread**2 + errors**2)
        return np.log(w.sum()) - np.log(w).sum() + w @ (logs - np.average(logs, weights=w)) ** 2

    assert row(result, "spread_scale")[0] == pytest.approx(min(np.geomspace(0.01, 2, 2000), key=cost), rel=0.02)


def test_one_sample_each_cannot_tell_noise_from_spread():
    data = table(CURVE * np.exp(SCALES), "plasma").iloc[::7]
    given = {"data": data, "condition": "subject", "vary": "excretion", "fix": "absorption"}
    with pytest.raises(cq.InputError, match="--sigma VALUE"):
        cq.fit(cq.load(MODEL, **given), workers=1)
    assert np.isfinite(cq.fit(cq.load(MODEL, **given, sigma=1.0), workers=1).nllh)


def test_advice_names_what_the_options_take():
    data = table(CURVE * np.exp(SCALES - 0.7) + NOISE, "plasma")
    said = {w.code: w.message for w in cq.run(cq.load(MODEL, data=data, condition="subject"), **PLAIN).warnings}
    assert "--vary gut," in said["mixed_experiments"]
    tight = cq.load(MODEL, data=data, condition="subject", vary="gut", estimate={"gut": (1, 10)})
    said = {w.code: w.message for w in cq.run(tight, **PLAIN).warnings}
    assert "--estimate gut=" in said["at_bound"]
    assert "--estimate gut_" not in said["at_bound"]


def test_bounds_say_nothing_of_a_spread():
    given = {"map": {"signal": "scale*plasma"}, "estimate": {"scale": (1, 5)}, "fix": ["absorption", "excretion"]}

    def run(dosed):
        doses = np.repeat(10 * (np.arange(COUNT) < dosed), len(TIMES))
        data = table(np.ravel(CURVE * np.exp(SCALES)) * doses / 10, "signal").assign(gut=doses)
        return cq.run(
            cq.load(MODEL, data=data, condition=["subject", "gut"], vary="scale", sigma=0.01, **given), **PLAIN
        )

    expected = SCALES[:2].std(ddof=1) / np.sqrt([1, *stats.chi2.ppf([0.975, 0.025], 1)])
    np.testing.assert_allclose(row(run(2), "spread_scale"), expected, rtol=0.02)
    alone = run(1)
    assert row(alone, "spread_scale")[1:].tolist() == [0, np.inf]
    assert any(w.severity == "withhold" and "Take out --vary scale" in w.message for w in alone.warnings)


@pytest.mark.parametrize(("forecast", "experiment"), [(2.0, 1.0), (1.0, 2.0)])
def test_a_scenario_is_widened_as_what_it_builds_on(monkeypatch, forecast, experiment):
    factors = {"forecast": forecast, "experiment": experiment}
    monkeypatch.setattr(Backtest, "factor", lambda self, kind, level: factors[kind])
    scenarios = ["same:typical", "next:new_subject", "more:typical:gut=gut+5@6"]
    given = {"until": 20, "scenario": scenarios, "derive": "area=auc(signal)"}
    result = cq.run(blots(vary="scale"), **given, **PLAIN | {"backtest": True})
    edges, areas = band(result, "signal"), result.derived.query("recommended").set_index("experiment")

    def width(name):
        own = edges[edges["experiment"] == name]
        return np.log(own["upper"] / own["lower"])[[4.0, 8.0, 20.0]].to_numpy()

    plain = width("typical")[0]
    np.testing.assert_allclose(width("typical") / plain, [1, 1, forecast], rtol=0.02)
    np.testing.assert_allclose(width("more") / plain, [1, experiment, 2], rtol=0.02)
    for name, base in (("same", "typical"), ("next", "new_subject")):
        np.testing.assert_allclose(width(name), width(base), rtol=0.01)
        for edge in ("lower", "upper"):
            assert areas[edge][name] == pytest.approx(areas[edge][base], rel=0.01)


def oral_study(absorption=(0.01, 20), times=TIMES, **options):
    """Subjects who differ in absorption and volume. What is measured stays exactly the same if the two rates swap."""
    random = np.random.default_rng(2)
    rates, volumes = np.exp(random.normal(0, 0.6, COUNT)), 5 * np.exp(random.normal(0, 0.15, COUNT))
    curves = np.array([oral_dose([rate, 0.1], times) / rate for rate in rates]) / volumes[:, None]
    values = (curves * (1 + random.normal(0, 0.08, curves.shape))).ravel()
    cells = [f"{value:.4f}" if value else "<0.01" for value in values]
    data = pd.DataFrame({"subject": np.repeat(list("ABCDE"), len(times)), "time": np.tile(times, COUNT), "y": cells})
    estimate = {"absorption": absorption, "excretion": (0.01, 20), "V": (0.05, 50)}
    measured = {"y": "plasma / (absorption * V)"}
    return cq.load(MODEL, data=data, condition="subject", map=measured, estimate=estimate, **options)


def test_rates_that_can_swap_get_a_warning_whose_advice_works():
    options = {"vary": ["absorption", "excretion", "V"], "sigma": "lognormal"}
    result = cq.run(oral_study(**options), **PLAIN)
    (warning,) = (w for w in result.warnings if w.code == "multiple_branches")
    assert warning.severity == "caution"
    other, own = map(float, re.search(r"absorption = (\S+) in the place of ([\d.]+)", warning.message).groups())
    assert sorted([own, other]) == pytest.approx([0.1, 1], rel=0.4)
    assert all(low <= high for interval in result.summary["intervals"] for low, high in interval["ranges"])
    assert "multiple_branches" not in codes(cq.run(oral_study((0.3, 20), **options), **PLAIN))


def test_subjects_are_backtested_under_noise_that_grows_with_the_value():
    result = cq.run(oral_study((0.3, 20), vary=["V"], sigma="proportional"), **QUICK)
    assert result.summary["backtest"]["experiment"]["withheld"] == COUNT * len(TIMES)


def test_values_before_the_dose_are_no_noise_group_of_their_own():
    result = cq.run(oral_study((0.3, 20), np.append(0.0, TIMES), vary=["V"], sigma="combined"), **QUICK)
    assert not [w for w in result.warnings if "degrees of freedom" in w.message]


def test_a_range_outside_a_narrower_interval_is_not_listed(cascade3_result):
    """A population's interval is cut to a lower threshold than the stored region has."""
    (_, (start, end)), data = parameter_ranges(cascade3_result.data)[0], cascade3_result.data.copy(deep=True)
    data["parameter_lower"][0] = (start + end) / 2
    assert parameter_ranges(data)[0] == [[(start + end) / 2, end]]
