"""Does the model fit, and does each warning fire for its own cause alone?"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, TUTORIAL, band, oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.diagnostics.quadratic_forms import chance_above
from cuqdyn_sbml.results.answer import answer
from cuqdyn_sbml.results.tables import short_of_level

TRUE = [0.8, 0.15]
EIGHT, TWELVE = np.array([0.5, 1, 2, 4, 6, 8, 12, 24]), np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])


def run(times, curve, seed=0, noise=0.15, residuals="auto", **options):
    values = curve + noise * np.random.default_rng(seed).normal(size=len(times))
    return cq.run(
        cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame({"time": times, "plasma": values}), **options),
        workers=1,
        residuals=residuals,
    )


def grave(result):
    return {warning.code: warning.message for warning in result.warnings if warning.severity != "remark"}


def test_a_wrong_model_is_caught_with_a_dozen_points_and_estimated_noise():
    late = [run(TWELVE, oral_dose(TRUE, np.maximum(TWELVE - 0.8, 0)), seed) for seed in range(3)]
    assert {(r.summary["verdict"], r.summary["fit"]["outcome"], *grave(r)) for r in late} == {
        ("withhold", "poor", "poor_fit")
    }
    assert "Quote the" not in late[0]._repr_html_()


def test_a_right_model_is_seldom_doubted():
    right = [run(TWELVE, oral_dose(TRUE, TWELVE), seed).summary for seed in range(10)]
    assert sum((s["verdict"], s["fit"]["outcome"]) == ("quote", "good") for s in right) >= 9
    assert right[0]["aic"] == pytest.approx(2 * right[0]["nllh"] + 6)
    assert right[0]["bic"] == pytest.approx(2 * right[0]["nllh"] + 3 * np.log(12))


def test_replicates_show_a_misfit_that_has_no_streaks():
    times = np.repeat(EIGHT, 3)
    assert (
        "replicates" in grave(run(times, oral_dose(TRUE, times) + np.repeat(0.5 * (-1) ** np.arange(8), 3)))["poor_fit"]
    )


def test_two_points_for_three_unknowns_are_withheld():
    result = run(EIGHT[[1, 5]], oral_dose(TRUE, EIGHT[[1, 5]]))
    assert (result.summary["verdict"], result.summary["fit"]["outcome"]) == ("withhold", "unknown")
    assert list(grave(result)) == ["too_few_points", "unchecked_fit"]
    assert "too few to tell" in result._repr_html_()


def test_an_outlier_is_named_and_is_no_poor_fit():
    found = grave(run(TWELVE, oral_dose(TRUE, TWELVE) * np.where(TWELVE == 6, 2, 1), sigma=0.15))
    assert list(found) == ["outlier"]
    assert "at time 6" in found["outlier"]


def test_noise_that_grows_with_the_value():
    times = np.repeat(TWELVE, 5)
    curve = oral_dose(TRUE, times)
    assert list(grave(run(times, curve, noise=0.1 * curve))) == ["uneven_noise"]
    assert not grave(run(times, curve, noise=0.1 * curve, sigma="proportional"))


@pytest.mark.parametrize(("second", "expected"), [(10, []), (12, ["mixed_experiments"])])
def test_stacked_blocks_are_replicates_unless_they_differ(second, expected):
    result = run(np.tile(TWELVE, 2), np.append(oral_dose(TRUE, TWELVE), oral_dose(TRUE, TWELVE, second)))
    assert list(grave(result)) == expected
    assert any("read as replicates" in note for note in result.summary["notes"])


@pytest.mark.parametrize(("excretion", "fires"), [(0.1, False), (0.15, True)])
def test_a_rate_that_was_held_unasked_is_tested(excretion, fires):
    result = run(TWELVE, oral_dose([0.8, excretion], TWELVE), estimate={"absorption": (0.05, 5)})
    assert result.summary["held_fixed"] == {"excretion": 0.1}
    assert ("--estimate excretion" in grave(result).get("held_fixed", "")) == fires


def test_a_bound_that_holds_the_fit_back_is_more_than_a_remark():
    assert "at_bound" in grave(
        run(TWELVE, oral_dose(TRUE, TWELVE), estimate={"absorption": (0.05, 0.7), "excretion": None})
    )


def test_a_rate_that_differs_between_branches_is_not_called_determined(cascade3_result):
    """Swapping k1 and k2 leaves x3's shape as it is, so only k3 has one value."""
    found = answer(cascade3_result.data, cascade3_result.summary).parameters
    assert found["Determined"] == ["k3"]
    assert [entry.split()[0] for entry in found["Two or more separate ranges fit"]] == ["k1", "k2"]


def test_what_the_profile_has_mended_is_a_remark(cascade3_result):
    assert {w.code: w.severity for w in cascade3_result.warnings}["multiple_branches"] == "remark"
    assert cascade3_result.summary["verdict"] == "quote"
    assert "Two or more separate courses fit" in cascade3_result._repr_html_()
    unmended = cq.run(cq.load("cascade3"), methods="fim", starts=7)
    assert [w.severity for w in unmended.warnings[:2]] == ["withhold", "caution"]
    assert len({w.code for w in unmended.warnings}) == len(unmended.warnings)


def test_a_figure_for_a_paper():
    result = cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "doses.csv", condition="dose=gut"))
    figure = result.plot(overlay=True, log=True)
    assert [ax.get_yscale() for ax in figure.axes] == ["log"] * 3
    labels = {text.get_text().strip() for text in figure.legends[0].get_texts()}
    assert labels == {
        "dose_5",
        "dose_10",
        "dose_20",
        "95%: the curve",
        "data",
        "error bar",
        "below the detection limit",
    }
    (ax,) = result.plot("plasma", experiment="dose_5").axes
    assert min(path.vertices[:, 1].min() for band in ax.collections for path in band.get_paths()) == 0
    few = run(EIGHT, oral_dose(TRUE, EIGHT)).plot("plasma")
    assert "88.9%: a new measurement" in [text.get_text().strip() for text in few.legends[0].get_texts()]


def test_streaks_along_a_dose_are_seen_with_one_value_for_each():
    doses = np.geomspace(1, 40, 24)

    def outcome(curve):
        data = pd.DataFrame({"time": 3, "dose": doses, "plasma": curve + np.random.default_rng(0).normal(0, 0.1, 24)})
        return cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=data, condition="dose=gut", fix="excretion"), **QUICK)

    assert outcome(0.6 * doses).summary["fit"]["outcome"] == "good"
    assert "along gut" in grave(outcome(0.6 * doses / (1 + doses / 200)))["poor_fit"]


@pytest.mark.parametrize("size", [6, 40])
def test_the_chance_of_a_correlation_is_that_of_simulated_residuals(size):
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 2))[0]
    covariance, form = np.eye(size) - basis @ basis.T, (np.eye(size, k=1) + np.eye(size, k=-1)) / 2
    r = np.random.default_rng(0).normal(size=(200_000, size)) @ covariance
    ratios = ((r @ form) * r).sum(axis=1) / (r**2).sum(axis=1)
    for chance in (0.2, 0.01, 0.002):
        assert chance_above(form, covariance, np.quantile(ratios, 1 - chance)) == pytest.approx(chance, rel=0.2)


def test_a_parameter_on_its_bound_makes_no_outlier():
    """Only the first value can tell the absorption, and where it lies high, that rate ends on its bound."""
    times = np.array([6, 12, 24, 48, 96, 144, 192, 288, 384, 480.0])
    bounds = {"absorption": (0.8, 40), "excretion": (0.0001, 0.1), "gut": (1, 100)}
    for first in (-0.4, 0.4):
        curve = oral_dose([4, 0.008], times) + first * (times == 6)
        assert "outlier" not in grave(run(times, curve, noise=0.2, estimate=bounds))


def test_a_new_value_of_a_scarce_observable_gets_its_own_students_t():
    times = np.arange(1, 49) / 2
    random, plasma = np.random.default_rng(0), oral_dose(TRUE, times)
    urine = 10 - 10 * np.exp(-0.8 * times) - plasma + random.normal(0, 1, 48)
    data = {"time": times, "plasma": plasma + random.normal(0, 0.05, 48), "urine": np.where(times % 4.5, np.nan, urine)}
    result = cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame(data)), until=36, workers=1)
    last, sigma = band(result, "urine", "predictive").loc[36], result.parameters["estimate"].iloc[-1]
    assert (last["upper"] - last["lower"]) / 2 / sigma == pytest.approx(stats.t.ppf(0.975, 5), rel=0.005)
    assert result.summary["verdict"] == "quote"


@pytest.mark.parametrize(("held", "short"), [(16, ["k"]), (17, [])])
def test_a_calibration_judges_few_replicates_by_the_binomial_distribution(held, short):
    assert (stats.binom.cdf(held, 20, 0.95) < 0.025) == bool(short)
    share = held / 20
    row = {"variable": "k", "method": "auto", "scope": "pointwise", "level": 0.95, "replicates": 20, "failed": 0}
    errors = dict.fromkeys(["pointwise_se", "simultaneous_se"], (share * (1 - share) / 19) ** 0.5)
    assert short_of_level(pd.DataFrame([row | errors | {"pointwise": share, "simultaneous": share}])) == {"auto": short}


def test_zeros_that_restate_the_start_do_not_narrow_the_bands():
    values = oral_dose(TRUE, TWELVE) + np.random.default_rng(0).normal(0, 0.15, 12)
    plain, padded = (
        run(np.append(np.zeros(count), TWELVE), np.append(np.zeros(count), values), noise=0, residuals="independent")
        for count in (0, 8)
    )
    for method in ("profile", "fim", "conformal"):
        ours, theirs = (band(result, "plasma", method).loc[1:, ["lower", "upper"]] for result in (padded, plain))
        np.testing.assert_allclose(ours, theirs, atol=0.005)
    assert padded.summary["verdict"] == "quote"


@pytest.mark.parametrize(("share", "outcome"), [(1, "good"), (12, "poor")])
def test_values_under_a_limit_cannot_hide_in_a_swollen_noise_level(share, outcome):
    random = np.random.default_rng(1)
    urine = (10 - 10 * np.exp(-0.8 * TWELVE) - oral_dose(TRUE, TWELVE) + random.normal(0, 0.2, 12)) / share
    limit = np.sort(urine)[-2] * 0.95
    data = {
        "plasma": oral_dose(TRUE, TWELVE) + random.normal(0, 0.1, 12),
        "urine": np.where(urine < limit, f"<{limit}", urine.astype(str)),
    }
    result = cq.run(cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame({"time": TWELVE, **data})), **QUICK)
    assert result.summary["fit"]["outcome"] == outcome
