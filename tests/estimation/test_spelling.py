"""An answer does not depend on units, or on how a bound that does not matter is written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import band, cascade, codes, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.information import fisher_information

TIMES = np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24])
MEASURED = cascade([0.8, 0.15], TIMES)[:, 1] + np.random.default_rng(2).normal(0, 0.15, len(TIMES))


def oral_dose(folder, bounds, time=1.0, amount=1.0):
    """With the dose unknown, the two rates can swap, which gives the gut two branches."""
    path = sbml(
        folder / "m.xml",
        species={"x1": 8 * amount, "x2": 0},
        parameters={"k1": 0.5 / time, "k2": 0.1 / time},
        reactions=[("x1 -> x2", "cell * k1 * x1"), ("x2 ->", "cell * k2 * x2")],
    )
    low, high = bounds
    estimate = {"k1": (low / time, high / time), "k2": (low / time, high / time), "x1": (low * amount, high * amount)}
    data = pd.DataFrame({"time": TIMES * time, "x2": MEASURED * amount})
    result = cq.run(cq.load(path, data=data, sigma=0.15 * amount, estimate=estimate), methods="profile")
    edges = band(result, "x1").loc[TIMES[[0, 2]] * time, ["lower", "upper"]]
    return np.sort(edges.to_numpy().ravel()) / amount, result


@pytest.fixture(scope="module")
def sensible(tmp_path_factory):
    return oral_dose(tmp_path_factory.mktemp("sensible"), (1e-3, 1e3))


@settings(max_examples=12)
@given(
    st.sampled_from([0, 1e-300, 1e-30, 1e-6]),
    st.sampled_from([1e6, 1e30, 1e300, np.inf]),
    st.sampled_from([1e-6, 1, 1e6]),
    st.sampled_from([1e-6, 1, 1e6]),
)
def test_bands_do_not_depend_on_spelling(tmp_path_factory, sensible, low, high, time, amount):
    edges, result = oral_dose(tmp_path_factory.mktemp("spelled"), (low, high), time, amount)
    assert len(edges) == 8
    np.testing.assert_allclose(edges, sensible[0], rtol=0.01)
    assert result.summary["chi2"] == pytest.approx(sensible[1].summary["chi2"], rel=1e-6)
    assert codes(result) == codes(sensible[1])
    assert not result.parameters["at_bound"].any()


@pytest.mark.parametrize("bounds", [(-5, 5), (-1e9, 1e9), (-np.inf, np.inf)])
def test_a_range_around_zero_may_be_as_wide_as_one_likes(cascade_model, cascade_data, bounds):
    plain, wide = (
        cq.run(cq.load(cascade_model, data=cascade_data, sigma=0.2, estimate={"k1": None, "k2": b}), methods="fim")
        for b in ((0.01, 1), bounds)
    )
    np.testing.assert_allclose(wide.parameters[["estimate", "std"]], plain.parameters[["estimate", "std"]], rtol=1e-5)
    assert "at_bound" not in codes(wide)


def test_a_bound_of_zero_is_reached_and_then_matters(cascade_model):
    data = pd.DataFrame({"time": TIMES, "x2": 10 * (1 - np.exp(-0.35 * TIMES)) + 0.01 * TIMES})
    result = cq.run(cq.load(cascade_model, data=data, sigma=0.1, estimate={"k1": None, "k2": (0, 10)}), methods="fim")
    assert result.parameters["estimate"][1] == 0
    assert list(result.parameters["at_bound"]) == [False, True]


def test_slopes_that_underflow_leave_the_threshold_as_it_is():
    jacobian, by_noise = np.c_[np.ones(30), np.zeros(30)], np.c_[np.zeros(30), np.ones(30)]
    found = fisher_information(jacobian, by_noise, np.full(30, 2.0), np.zeros((2, 2)), ridge=1e-12, inverse="ridge")
    tiny, plain = (found.groups.threshold(1.96, [np.array([[size, 0.0]])]) for size in (1e-200, 1.0))
    assert tiny == pytest.approx(plain)


@pytest.mark.parametrize(("value", "bounds"), [(0, (1e-20, 10)), (1e-20, (0, 10))])
def test_a_tiny_value_in_the_model_does_not_cut_the_range(tmp_path, value, bounds):
    reactions = [("x1 -> x2", "cell * k1 * x1"), ("x2 ->", "cell * k2 * x2")]
    path = sbml(
        tmp_path / "m.xml", species={"x1": 10, "x2": 0}, parameters={"k1": 0.8, "k2": value}, reactions=reactions
    )
    problem = cq.load(path, data=pd.DataFrame({"time": TIMES, "x2": MEASURED}), sigma=0.15, estimate={"k2": bounds})
    assert cq.run(problem, methods="profile").parameters["estimate"][0] == pytest.approx(0.15, rel=0.05)
