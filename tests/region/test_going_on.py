"""What a run takes over from a stored one is valid for its own fit."""

from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TUTORIAL, band, oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.multistart import multistart
from cuqdyn_sbml.estimation.search import SEARCHES
from cuqdyn_sbml.estimation.stopping import STOPPING


def assert_same_band(ours, theirs, variable, method, share):
    ours, theirs = (band(result, variable, method).query("branch == 0") for result in (ours, theirs))
    widest = (theirs["upper"] - theirs["lower"]).max()
    for edge in ("lower", "upper"):
        np.testing.assert_allclose(ours[edge], theirs[edge], atol=share * widest)


def test_the_refits_of_a_poor_optimum_are_not_taken_for_the_better_one():
    problem = cq.load("lotka_volterra")
    optima = cq.fit(problem, starts=40).optima
    poor = cq.run(problem, start=dict(optima[optima.index > 20].iloc[0]), methods="conformal", max_folds=2)
    fresh, onward = (cq.run(problem, methods="conformal", max_folds=2, starts=20, start=s) for s in (None, poor))
    assert poor.summary["nllh"] > fresh.summary["nllh"] + 10
    assert_same_band(onward, fresh, "prey", "conformal", 0.01)


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), methods=st.sampled_from(["auto", "fim", "conformal"]), states=st.booleans())
def test_going_on_from_a_stored_run_gives_what_one_run_gives(seed, methods, states):
    times = np.geomspace(0.5, 24, 10)
    values = oral_dose([0.8, 0.15], times) + np.random.default_rng(seed).normal(0, 0.3, 10)
    problem = cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame({"time": times, "plasma": values}))
    wanted = {"until": 40, "derive": "area=auc(plasma)", "workers": 1}
    whole = cq.run(problem, **wanted)
    onward = cq.predict(cq.run(problem, methods=methods, states="gut" if states else (), workers=1), **wanted)
    assert {row["recommended"] for row in onward.summary["variables"]} == {"profile"}
    assert_same_band(onward, whole, "urine", "profile", 0.03)
    ours, theirs = (result.derived.query("recommended")[["lower", "upper"]].to_numpy() for result in (onward, whole))
    np.testing.assert_allclose(ours, theirs, atol=0.01 * np.ptp(theirs))


def test_a_swap_of_the_best_fit_does_not_confirm_it(monkeypatch):
    tallies = []
    monkeypatch.setitem(SEARCHES, "multistart", lambda *given: tallies.append(multistart(*given)) or tallies[0])
    cq.fit(cq.load("cascade3"), workers=1)
    assert tallies[0].fresh[: STOPPING.fewest + 3] == [False, *[True] * (STOPPING.fewest - 1), False, False, False]


def test_a_stored_formula_that_is_now_refused_does_not_stop_a_prediction():
    stored = cq.read(Path(__file__).parents[1] / "stored" / "run_v2.nc")
    stored.summary["settings"]["derive"].append("top=max(plasma)")
    assert any("left out" in note and "peak(x)" in note for note in cq.predict(stored, workers=1).summary["notes"])
