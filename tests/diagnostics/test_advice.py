"""Each warning's advice, followed as it is written, ends the warning or names the next step."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support import TUTORIAL, cuqdyn, oral_dose, sbml

TWELVE = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
TRUE = [0.8, 0.15]


def noisy(curve, noise=0.15, seed=0):
    return curve + noise * np.random.default_rng(seed).normal(size=len(curve))


class Session:
    """Runs the command on one model, as a user who reads the warnings would."""

    def __init__(self, folder, model=TUTORIAL / "oral_dose.xml"):
        self.folder, self.model, self.out = folder, model, folder / "out"

    def table(self, **columns):
        pd.DataFrame(columns).to_csv(self.folder / "data.csv", index=False)
        return self

    def run(self, options="", *more):
        """The warnings, by code."""
        given = [self.model, "--data", self.folder / "data.csv"] if self.model.suffix else [self.model]
        done = cuqdyn("run", *given, *shlex.split(options), *more, "--out", self.out, "--no-page", "--workers", 1)
        assert done.status == 0, done.errors
        self.summary = json.loads((self.out / "summary.json").read_text())
        return {warning["code"]: warning for warning in self.summary["warnings"]}

    def estimates(self):
        return pd.read_csv(self.out / "parameters.csv", index_col="parameter")


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path)


def advised(warning, *flags):
    """The options with these flags, as the message gives them."""
    found = re.findall(rf"(?:{'|'.join(flags)}) (?:'[^']+'|[^ ]*[^ .,;])", warning["message"])
    assert found, warning["message"]
    return " ".join(found)


def test_an_observable_that_misfits_is_named_among_good_ones_and_gets_its_factor(session):
    times = np.arange(1, 49) / 2
    plasma = oral_dose(TRUE, times)
    urine = np.where(times % 2, np.nan, noisy(0.6 * (10 - 10 * np.exp(-0.8 * times) - plasma), seed=1))
    warning = session.table(time=times, plasma=noisy(plasma), urine=urine).run()["poor_fit"]
    assert "values of urine lie below the curve" in warning["message"]
    assert "values of plasma" not in warning["message"]
    assert session.summary["verdict"] == "withhold"
    session.run(advised(warning, "--map", "--estimate"))
    assert session.summary["verdict"] == "quote"
    assert session.estimates().loc["scale_urine", "estimate"] == pytest.approx(0.6, abs=0.02)


def test_a_wrong_shape_gets_no_advice_on_units(session):
    warning = session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, np.maximum(TWELVE - 0.8, 0)))).run()["poor_fit"]
    assert "streaks" in warning["message"]
    assert not re.search("blot|--map|subjects", warning["message"])


def test_stated_noise_that_is_too_small(session):
    warning = session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE))).run("--sigma 0.03")["poor_fit"]
    session.run(advised(warning, "--sigma"))
    assert session.summary["verdict"] == "quote"


def test_a_fit_that_cannot_be_tested_gets_no_quote_until_the_noise_is_known(session):
    times = TWELVE[[1, 4, 6, 8, 10]]
    warning = session.table(time=times, plasma=noisy(oral_dose(TRUE, times))).run()["unchecked_fit"]
    assert (session.summary["verdict"], session.summary["fit"]["outcome"]) == ("caution", "unknown")
    session.run(advised(warning, "--sigma").replace("VALUE", "0.15"))
    assert (session.summary["verdict"], session.summary["fit"]["outcome"]) == ("quote", "good")


def test_a_noise_level_from_too_few_values(session):
    urine = np.where(np.isin(TWELVE, [4, 24]), noisy(10 - 10 * np.exp(-0.8 * TWELVE) - oral_dose(TRUE, TWELVE)), np.nan)
    session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE), seed=1), urine=urine)
    warning = session.run()["too_few_points"]
    assert warning["severity"] == "caution"
    after = session.run(advised(warning, "--sigma").replace("VALUE", "0.15"))
    assert after["too_few_points"]["severity"] == "remark"  # on the band for a new measurement of urine
    assert session.summary["verdict"] == "quote"


def test_a_held_compartment_is_listed_and_tested_and_the_advice_keeps_the_other_estimates(tmp_path):
    model = sbml(
        tmp_path / "volume.xml",
        species={"c": 0},
        parameters={"gut": 10, "ka": 1, "clearance": 0.2},
        reactions=[("-> c", "ka * gut"), ("c ->", "clearance * c")],
        rules={"gut'": "-ka * gut"},
    )
    session = Session(tmp_path, model).table(time=TWELVE, c=noisy(oral_dose(TRUE, TWELVE) / 1.5, 0.05))
    warning = session.run()["held_fixed"]
    assert session.summary["held_fixed"] == {"cell": 1}
    assert warning["severity"] == "withhold"
    assert "want cell higher" in warning["message"]
    assert "held_fixed" not in session.run(advised(warning, "--estimate"))
    assert session.estimates().loc[["ka", "cell"], "estimate"].tolist() == pytest.approx([0.8, 1.5], rel=0.1)


@pytest.mark.parametrize(("options", "dose", "name"), [("--fix excretion", 10, "excretion"), ("", 12, "gut")])
def test_what_was_held_on_purpose_is_tested_too(session, options, dose, name):
    warning = session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE, dose))).run(options)["held_fixed"]
    assert warning["severity"] == "caution"
    assert ("take out --fix" in warning["message"]) == bool(options)
    assert ("held without your say: gut" in warning["message"]) == bool(options)
    assert "held_fixed" not in session.run(advised(warning, "--estimate"))
    assert name in session.estimates().index


def test_a_bound_that_holds_the_fit_back(session):
    session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE)))
    warning = session.run("--estimate absorption=0.05:0.7 --estimate excretion")["at_bound"]
    assert "at_bound" not in session.run(advised(warning, "--estimate"), "--estimate", "excretion")


def test_uneven_noise(session):
    times = np.repeat(TWELVE, 5)
    curve = oral_dose(TRUE, times)
    warning = session.table(time=times, plasma=noisy(curve, 0.1 * curve)).run()["uneven_noise"]
    assert "uneven_noise" not in session.run(advised(warning, "--sigma"))


def test_an_outlier(session):
    values = noisy(oral_dose(TRUE, TWELVE))
    assert "at time 6" in session.table(time=TWELVE, plasma=values + 3 * (TWELVE == 6)).run()["outlier"]["message"]
    session.table(time=TWELVE, plasma=np.where(TWELVE == 6, np.nan, values)).run()
    assert session.summary["verdict"] == "quote"


def test_blocks_that_differ_lead_to_a_condition_and_then_to_what_it_sets(session):
    doses, times = np.repeat([10, 13], 12), np.tile(TWELVE, 2)
    plasma = noisy(oral_dose(TRUE, times, doses))
    assert "add a column" in session.table(time=times, plasma=plasma).run()["mixed_experiments"]["message"]
    named = session.table(time=times, plasma=plasma, dose=doses).run("--condition dose")["mixed_experiments"]
    assert "experiment_10, experiment_13 are the same to the model" in named["message"]
    session.run("--condition dose=gut")
    assert session.summary["verdict"] == "quote"


def test_too_few_starts(session):
    warning = session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE))).run("--starts 2")["not_converged"]
    assert "not_converged" not in session.run(advised(warning, "--starts"))


def test_doubted_fim_bands_lead_to_profiles(tmp_path):
    session = Session(tmp_path, type(tmp_path)("cascade3"))
    warning = session.run("--methods fim")["multiple_branches"]
    assert warning["severity"] == "withhold"
    session.run(advised(warning, "--methods"))
    assert session.summary["verdict"] == "quote"


def test_a_cycle_that_is_faster_than_the_samples_is_named_and_bounded_away(tmp_path):
    model = sbml(tmp_path / "wave.xml", species={}, parameters={"w": 1, "y": 0}, rules={"y": "cos(w * time)"})
    times = np.arange(1.0, 16.0) + 0.01 * (-1) ** np.arange(15)
    session = Session(tmp_path, model).table(time=times, y=noisy(np.cos((0.7 + 2 * np.pi) * times), 0.02))
    warning = session.run("--estimate w=0.3:8 --starts 60")["fast_oscillation"]
    assert "fast_oscillation" not in session.run(advised(warning, "--estimate"))
    assert session.estimates().loc["w", "estimate"] == pytest.approx(0.7, abs=0.01)
    assert "fast_oscillation" not in session.run("--estimate w=6.9:7.1")
    session.table(time=times, y=noisy(np.cos(0.7 * times), 0.1))
    assert session.run("--estimate w=0.3:8 --starts 60")["fast_oscillation"]["severity"] == "caution"


def test_given_doses_between_the_samples_are_no_alias(tmp_path):
    model = sbml(
        tmp_path / "forced.xml", species={"x": 0}, parameters={"k": 1}, rules={"x'": "1 + sin(20 * time) * 9 - k * x"}
    )
    times = np.arange(1.0, 13.0)
    curve = 1 - np.exp(-times) + 9 * (np.sin(20 * times) - 20 * np.cos(20 * times) + 20 * np.exp(-times)) / 401
    assert "fast_oscillation" not in Session(tmp_path, model).table(time=times, x=noisy(curve, 0.02)).run("--starts 2")


def test_a_running_total_is_not_taken_for_independent_values(session):
    total = 1000 * (10 - 10 * np.exp(-0.8 * TWELVE) - oral_dose(TRUE, TWELVE))
    counts = np.random.default_rng(0).poisson(np.diff(total, prepend=0)).cumsum()
    warning = session.table(time=TWELVE, urine=counts).run("--fix gut=10000")["running_total"]
    assert "running_total" not in session.run("--fix gut=10000", *advised(warning, "--residuals").split())
    session.run("--fix gut=10000", *advised(warning, "--cumulative").split())
    assert session.summary["verdict"] == "quote"
    gains = np.diff(total, prepend=0) * noisy(np.ones(12), 0.2)
    assert "running_total" in session.table(time=TWELVE, urine=gains.cumsum()).run(
        "--estimate gut=1e3:1e5 --estimate absorption --estimate excretion"
    )
    assert "running_total" not in session.table(time=TWELVE, urine=noisy(total, 50, seed=1)).run("--fix gut=10000")


def test_a_derived_number_without_a_value_is_named(session):
    session.table(time=TWELVE, plasma=noisy(oral_dose(TRUE, TWELVE)))
    assert "no value for share," in session.run("--derive 'share=at(urine/plasma,0)'")["no_value"]["message"]
    assert "no_value" not in session.run("--derive 'share=at(urine/(plasma+1e-9),0)'")


def test_a_held_value_cannot_hide_in_the_noise_of_a_scarce_observable(tmp_path):
    """The protein fixes only the product of the two rates, and four values of the message tell them apart."""
    rules = {"m": "make * (1 - exp(-time))", "p": "make * translate * (1 - exp(-time / 5))"}
    model = sbml(tmp_path / "gene.xml", species={}, parameters={"make": 1, "translate": 3, "m": 0, "p": 0}, rules=rules)
    message = np.where(np.isin(TWELVE, [1, 3, 8, 24]), noisy(4 * (1 - np.exp(-TWELVE)), 0.1, seed=1), np.nan)
    session = Session(tmp_path, model).table(time=TWELVE, m=message, p=noisy(6 * (1 - np.exp(-TWELVE / 5)), 0.05))
    assert "want translate lower" in session.run("--estimate make")["held_fixed"]["message"]
