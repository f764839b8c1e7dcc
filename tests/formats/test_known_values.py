"""Values that only repeat what the model knows are no measurements of noise that grows with the value."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import QUICK, TUTORIAL, oral_dose, sbml

import cuqdyn_sbml as cq

MODEL = TUTORIAL / "oral_dose.xml"
TIMES = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 30, 36])
CURVE = oral_dose([0.8, 0.15], TIMES)
VALUES = CURVE + np.hypot(0.03, 0.05 * CURVE) * np.random.default_rng(3).normal(size=len(TIMES))
DATA = pd.DataFrame({"time": TIMES, "plasma": np.abs(VALUES)})


def with_rows(data, **rows):
    return pd.concat([pd.DataFrame(rows), data])


def test_zeros_at_the_start_leave_the_likelihood_of_the_other_values():
    def nllh(x):
        *rates, sigma, cv = np.exp(x)
        curve = oral_dose(rates, TIMES)
        return -stats.norm.logpdf(DATA["plasma"], curve, np.hypot(sigma, cv * curve)).sum()

    best = optimize.minimize(nllh, np.log([0.8, 0.15, 0.03, 0.05])).fun
    result = cq.run(cq.load(MODEL, data=with_rows(DATA, time=[0, 0], plasma=0.0), sigma="combined"), **QUICK)
    assert result.summary["aic"] == pytest.approx(2 * best + 2 * 4, abs=1e-2)
    assert any("Left out 2 value(s)" in note and "plasma at time 0" in note for note in result.summary["notes"])


@pytest.mark.parametrize("sigma", ["combined", "proportional", "lognormal", "10%"])
def test_an_undosed_control_of_zeros_is_as_if_it_were_not_there(sigma):
    dosed = DATA.assign(dose=10)
    data = with_rows(dosed, time=[0, 1, 8, 0], plasma=0.0, dose=[0, 0, 0, 10])
    ours, plain = (cq.load(MODEL, data=own, condition="dose=gut", sigma=sigma) for own in (data, dosed))
    assert ours.digest == plain.digest
    assert "dose_0, which is left out" in ours.notes[-1]


@pytest.mark.parametrize(
    ("first", "options", "left_out"),
    [
        (0, {"sigma": "estimate"}, 0),
        (0, {"sigma": 0.1}, 0),
        (0.01, {"sigma": "combined"}, 0),
        (0, {"sigma": "combined", "estimate": {"plasma": (0, 1)}}, 0),
        (0, {"sigma": "combined", "fix": "plasma=2"}, 0),
        (2, {"sigma": "combined", "fix": "plasma=2"}, 1),
        (2, {"sigma": "10%", "fix": "plasma=2"}, 0),
        ("<0.1", {"sigma": "lognormal"}, 1),
    ],
)
def test_only_what_is_known_and_exactly_repeated_is_left_out(first, options, left_out):
    problem = cq.load(MODEL, data=with_rows(DATA, time=[0], plasma=[first]), **options)
    assert len(problem.rows) == len(DATA) + 1 - left_out


@pytest.mark.parametrize(
    ("dosing", "estimate", "first"),
    [
        ({"events": [("time >= delay", {"gut": "10"})]}, ["k"], 5),
        ({"rules": {"inflow": "piecewise(1, time > delay, 0)"}}, ["k"], 5),
        ({"events": [("time > delay", {"inflow": "1"})]}, ["k"], 5),
        ({"events": [("time == 0", {"gut": "10"})]}, ["k"], 2),
        ({"rules": {"inflow": "max(gut / plasma, 1)"}}, ["k"], 2),
        ({"events": [("time >= delay", {"gut": "10"})]}, ["k", "delay"], 2),
    ],
)
def test_zeros_before_a_dose_at_a_known_time(tmp_path, dosing, estimate, first):
    model = sbml(
        tmp_path / "late.xml",
        species={"gut": 0, "plasma": 0},
        parameters={"k": 1, "delay": 4, "inflow": 0},
        reactions=[("-> gut", "inflow"), ("gut -> plasma", "k * gut")],
        **dosing,
    )
    data = pd.DataFrame({"time": [0, 2, 4, 5, 6, 8], "plasma": [0, 0, 0, 0, 3, 4]})
    assert cq.load(model, data=data, estimate=estimate, sigma="combined").rows.time.min() == first


@pytest.mark.parametrize("sigma", ["proportional", "lognormal"])
def test_any_other_zero_is_refused_with_a_way_on(sigma):
    with pytest.raises(cq.InputError, match=r"'plasma' is 0 at time 72.*<0\.1") as refusal:
        cq.load(MODEL, data=with_rows(DATA, time=[72], plasma=[0]), sigma=sigma)
    assert "combined" not in str(refusal.value)
    assert cq.load(MODEL, data=with_rows(DATA, time=[72], plasma=["<0.1"]), sigma=sigma).censoring is not None
    with pytest.raises(cq.InputError, match=r"the model is exactly 0 there.*--sigma combined"):
        cq.load(MODEL, data=with_rows(DATA, time=[0], plasma=[0.02]), sigma=sigma)


def test_a_petab_table_keeps_its_other_rows_in_step(tmp_path):
    cq.export(cq.load(MODEL, data=with_rows(DATA, time=[0], plasma=[0])), tmp_path / "petab")
    cq.simulate(cq.load(tmp_path / "petab" / "problem.yaml", sigma="lognormal")).save(tmp_path / "out")
    rows = pd.read_csv(tmp_path / "out" / "simulations.tsv", sep="\t")
    np.testing.assert_allclose(rows["simulation"], oral_dose([1, 0.1], TIMES), rtol=1e-6)
    np.testing.assert_array_equal(rows["time"], TIMES)
