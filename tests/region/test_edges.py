"""An edge says what closed it: the data, a bound, or the end of the time span."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import TUTORIAL, band, cascade, cuqdyn, oral_dose, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.results.answer import answer

MODEL = TUTORIAL / "oral_dose.xml"
TIMES = np.arange(1.0, 11.0)


def noise(size, level, seed=0):
    return level * np.random.default_rng(seed).normal(size=size)


def number(result, name):
    return result.derived.query("recommended").set_index("quantity").loc[name]


def message(result, code):
    return next(warning.message for warning in result.warnings if warning.code == code)


@pytest.mark.parametrize(("rate", "truth"), [("a / b", 0.3), ("a * b", 0.3), ("a + b", 0.3)])
def test_a_combination_gives_no_limit_to_its_parts_and_is_named_with_its_fix(tmp_path, rate, truth):
    rules = {"y": f"exp(-({rate}) * time)"}
    model = sbml(tmp_path / "decay.xml", species={}, parameters={"a": 0.2, "b": 0.1, "y": 0}, rules=rules)
    options = {"data": pd.DataFrame({"time": TIMES, "y": np.exp(-truth * TIMES) + noise(10, 0.01)}), "sigma": 0.01}
    result = cq.run(cq.load(model, estimate={"a": (1e-3, 1e2), "b": (1e-3, 1e2)}, **options), workers=1)
    assert list(result.parameters["confined"]) == ["above" if "+" in rate else "neither"] * 2
    assert f"The data determine {rate}," in message(result, "only_combined")
    assert "--fix b=VALUE" in message(result, "only_combined")
    assert result.summary["variables"][0]["confined"] == "both"
    fixed = cq.run(cq.load(model, estimate={"a": (1e-3, 1e2)}, fix={"b": 0.1}, **options), workers=1)
    assert list(fixed.parameters["confined"]) == ["both"]
    assert "only_combined" not in repr(fixed)


@pytest.mark.parametrize("least", [1e-3, 1e-7])
def test_a_derived_number_that_a_bound_ends_is_open_and_keeps_its_real_lower_edge(least):
    """Over two hours, little is excreted: the area to infinity, dose / excretion, has only a lower limit."""
    times = TIMES / 5
    data = pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.02], times) + noise(10, 0.3, seed=1)})
    problem = cq.load(MODEL, data=data, sigma=0.3, estimate={"absorption": None, "excretion": (least, 1)})
    result = cq.run(problem, derive="area=10/excretion", workers=1)

    def rise(excretion):
        def chi2(absorption):
            return np.sum((oral_dose([absorption, excretion], times) - data["plasma"]) ** 2) / 0.3**2

        return optimize.minimize_scalar(chi2, bounds=(0.3, 3)).fun - result.summary["chi2"] - stats.chi2.ppf(0.95, 1)

    area = number(result, "area")
    assert area["lower"] == pytest.approx(10 / optimize.brentq(rise, 0.03, 0.29), rel=0.01)
    assert area[["confined", "lower_set_by", "upper_set_by"]].tolist() == ["below", "data", "bound of excretion"]
    assert np.isnan(area["span_end"])
    assert answer(result.data, result.summary).numbers[0].startswith(f"area is at least {area['lower']:.4g}.")


def test_a_peak_beyond_the_data_is_open_until_the_span_holds_it():
    times = TIMES / 5
    data = pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.15], times) + noise(10, 0.02)})
    derive = ["when=peak_time(plasma)", "top=peak(plasma)", "area=auc(plasma)"]
    short = cq.run(cq.load(MODEL, data=data), derive=derive, workers=1)
    assert [number(short, name)["confined"] for name in ("when", "top", "area")] == ["below", "below", "both"]
    assert number(short, "when")["upper_set_by"] == "end of span"
    assert number(short, "area")[["span_start", "span_end"]].tolist() == [0, 2]
    assert "later --until" in message(short, "open_edge")
    when = number(cq.predict(short, until=12, workers=1), "when")
    assert when["confined"] == "both"
    assert when["lower"] < np.log(0.8 / 0.15) / 0.65 < when["upper"]


def test_a_hidden_curve_that_the_bounds_keep_narrow_is_not_called_determined(cascade_model):
    data = pd.DataFrame({"time": TIMES, "x1": cascade([0.35, 0.12], TIMES)[:, 0] + noise(10, 0.1)})
    result = cq.run(cq.load(cascade_model, data=data, estimate={"k1": None, "k2": (0.1, 0.14)}), workers=1)
    rows = {row["variable"]: row for row in result.summary["variables"]}
    assert (rows["x1"]["confined"], rows["x2"]["confined"]) == ("both", "neither")
    assert rows["x2"]["upper_set_by"] == "bound of k2"
    groups = answer(result.data, result.summary).states
    assert [words for words, names in groups.items() if "x2" in names[0]] == [
        "Limited by the parameters' bounds, and not by the data alone"
    ]


def test_a_small_lower_edge_of_a_curve_is_not_given_as_zero(cascade_model):
    data = pd.DataFrame({"time": TIMES, "x2": cascade([0.9, 0.12], TIMES)[:, 1] + noise(10, 0.9)})
    result = cq.run(cq.load(cascade_model, data=data, sigma=0.9), methods="profile", workers=1)
    edges, fastest = band(result, "x1").loc[2:4], result.parameters.loc[0, "upper"]
    np.testing.assert_allclose(edges["lower"], 10 * np.exp(-fastest * edges.index), rtol=0.1)


def test_separate_ranges_are_given_as_numbers(cascade3_result, tmp_path):
    k1 = cascade3_result.summary["intervals"][0]
    (low, high), optima = k1["ranges"], np.sort(cascade3_result.data["optimum_estimate"].values[:2, 0])
    assert low[0] < optima[0] < low[1] < high[0] < optima[1] < high[1]
    said = cuqdyn("run", "cascade3", "--residuals", "independent", "--out", tmp_path, "--no-page").output
    assert f"k1 ({low[0]:.3g} to {low[1]:.3g} or {high[0]:.3g} to {high[1]:.3g})" in " ".join(said.split())


@settings(max_examples=8)
@given(
    first=st.sampled_from([0.5, 3.0, 8.0]),
    last=st.sampled_from([9.0, 30.0]),
    span=st.sampled_from([1.15, 2.0, 20.0]),
    seed=st.integers(0, 1000),
)
def test_a_closed_side_stays_when_all_bounds_are_widened_a_hundredfold(first, last, span, seed):
    times = np.linspace(first, last, 8)
    data = pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.15], times) + noise(8, 0.2, seed)})

    def edges(factor):
        bounds = {name: (value / factor, value * factor) for name, value in (("absorption", 0.8), ("excretion", 0.15))}
        problem = cq.load(MODEL, data=data, sigma=0.2, estimate=bounds)
        result = cq.run(problem, derive=["top=peak(plasma)", "late=at(urine,9)"], methods="profile", workers=1)
        rows = pd.concat([result.parameters, result.derived.query("branch == 0")])
        return rows[["lower", "upper", "confined"]], result

    (narrow, result), (wide, widened) = edges(span), edges(100 * span)
    assume(widened.summary["nllh"] > result.summary["nllh"] - 0.05)  # a better fit would move the threshold itself
    width = (narrow["upper"] - narrow["lower"]).to_numpy()
    for side, sides in (("lower", ["both", "below"]), ("upper", ["both", "above"])):
        moves = np.abs(wide[side].to_numpy() - narrow[side].to_numpy()) / width
        assert (moves[narrow["confined"].isin(sides)] < 0.04).all()


def test_an_equal_fit_that_a_bound_shuts_out_opens_the_edges_that_it_would_move():
    """With the two rates swapped, a factor that is 0.8 / 0.15 times as large gives the same curve."""
    times = np.geomspace(0.25, 24, 12)
    data = pd.DataFrame({"time": times, "y": 2 * oral_dose([0.8, 0.15], times) + noise(12, 0.3)})
    problem = cq.load(MODEL, data=data, sigma=0.3, map={"y": "factor*plasma"}, estimate={"factor": (0.1, 5)})
    half_life = number(cq.run(problem, derive="half_life=ln(2)/excretion", workers=1), "half_life")
    assert half_life[["lower_set_by", "upper_set_by"]].tolist() == ["bound of factor", "data"]


def test_a_window_that_the_span_would_cut_is_refused_until_it_fits():
    problem = cq.load(MODEL, data=pd.DataFrame({"time": TIMES, "plasma": oral_dose([0.8, 0.15], TIMES)}), sigma=0.1)
    late = "late=auc(piecewise(plasma, time >= 5 && time <= 20, 0))"
    with pytest.raises(cq.InputError, match="--until 20"):
        cq.run(problem, derive=late)
    area = integrate.quad(lambda t: oral_dose([0.8, 0.15], t), 5, 20)[0]
    assert number(cq.run(problem, derive=late, until=20, workers=1), "late")["estimate"] == pytest.approx(
        area, rel=1e-4
    )


@pytest.mark.parametrize("simulator", ["amici", "roadrunner"])
def test_early_growth_leaves_the_capacity_open_and_both_solvers_agree_on_the_forecast(tmp_path, simulator):
    model = sbml(
        tmp_path / "growth.xml", species={"N": 0.02}, parameters={"r": 0.5, "K": 1}, rules={"N'": "r*N*(1-N/K)"}
    )
    data = pd.DataFrame({"time": TIMES, "N": 0.02 * np.exp(0.5 * TIMES + 0.002 * TIMES**2 + noise(10, 0.05))})
    problem = cq.load(model, data=data, sigma="lognormal", estimate={"r": None, "K": (0.01, 1e4), "N": None})
    result = cq.run(problem, until=40, simulator=simulator, starts=8, workers=1)
    assert result.parameters.loc[1, ["upper", "confined"]].tolist() == [1e4, "below"]
    assert result.summary["verdict"] == "quote"


def test_a_higher_peak_soon_after_the_end_leaves_the_peak_open():
    times = np.geomspace(0.5, 12, 10)
    problem = cq.load(
        MODEL, data=pd.DataFrame({"time": times, "plasma": oral_dose([0.8, 0.15], times) + noise(10, 0.1, 1)})
    )
    wanted = {"until": 12.5, "scenario": "again:gut=gut+10@12", "derive": ["top=peak(plasma)", "high=auc(plasma>7.3)"]}
    result = cq.run(problem, workers=1, **wanted)
    rows = result.derived.query("recommended and quantity == 'top'")
    assert list(rows["upper_set_by"]) == ["data", "end of span"]
    assert [row["confined"] for row in result.summary["variables"] if row["kind"] == "number"] == ["below", "below"]
