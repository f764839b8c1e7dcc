"""Does the model fit, and does each warning fire for its own cause alone?"""

import numpy as np
import pandas as pd
import pytest
from support import TUTORIAL, oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.results.answer import answer

TRUE = [0.8, 0.15]
EIGHT, TWELVE = np.array([0.5, 1, 2, 4, 6, 8, 12, 24]), np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])


def run(times, curve, seed=0, noise=0.15, **options):
    values = curve + noise * np.random.default_rng(seed).normal(size=len(times))
    return cq.run(
        cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame({"time": times, "plasma": values}), **options), workers=1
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
    assert list(grave(result)) == ["too_few_points"]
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
