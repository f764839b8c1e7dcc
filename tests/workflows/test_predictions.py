"""Forecasts, scenarios and derived quantities, against SciPy's profile of the tutorial's closed form."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import TUTORIAL, band, central_differences, cuqdyn, oral_dose, petab, sbml, simulated

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import with_predictions
from cuqdyn_sbml.formats.packed import pack, unpack
from cuqdyn_sbml.simulators.simulator import Simulator

SIGMA = 0.3
DATA = pd.read_csv(TUTORIAL / "plasma.csv").to_numpy().T
ASKED = {
    "until": 48,
    "scenario": ["double:gut=2*gut", "again:gut=gut+10@12", "same:excretion=excretion"],
    "derive": {
        "area": "auc(plasma)",
        "top": "peak(plasma)",
        "when": "peak_time(plasma)",
        "half_life": "ln(2) / excretion",
        "body": "gut + plasma",
        "relative": "plasma / at(plasma, 2)",
    },
}


def peak_time(k):
    return np.log(k[0] / k[1]) / (k[0] - k[1])


def area(k, end=48):
    return 10 * k[0] / (k[0] - k[1]) * ((1 - np.exp(-k[1] * end)) / k[1] - (1 - np.exp(-k[0] * end)) / k[0])


def scipy_profile(target, level=0.95):
    """The range of a target along the edge of the region of two log parameters."""

    def cost(x):
        return np.sum((oral_dose(np.exp(x), DATA[0]) - DATA[1]) ** 2) / SIGMA**2

    best = optimize.minimize(cost, np.log([0.8, 0.15]))

    def at_edge(angle):
        ray = np.array([np.cos(angle), np.sin(angle)])
        reach = optimize.brentq(lambda r: cost(best.x + r * ray) - best.fun - stats.chi2.ppf(level, 1), 0, 1)
        return target(np.exp(best.x + reach * ray))

    values = [at_edge(angle) for angle in np.linspace(0, 2 * np.pi, 240)]
    return min(values), max(values)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run whose input files are gone."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.copytree(TUTORIAL, folder / "input")
    cq.run(
        cq.load(folder / "input" / "oral_dose.xml", data=folder / "input" / "plasma.csv", sigma=SIGMA),
        out=folder / "run",
    )
    shutil.rmtree(folder / "input")
    return folder / "run"


@pytest.fixture(scope="module")
def predicted(stored):
    return cq.predict(stored, **ASKED)


@pytest.mark.parametrize(
    ("experiment", "variable", "time", "target"),
    [
        ("experiment", "plasma", 48, lambda k: oral_dose(k, 48)),
        ("double", "plasma", 4, lambda k: 2 * oral_dose(k, 4)),
        ("again", "plasma", 16, lambda k: oral_dose(k, 16) + oral_dose(k, 4)),
        ("experiment", "body", 4, lambda k: oral_dose(k, 4) + 10 * np.exp(-4 * k[0])),
        ("experiment", "relative", 8, lambda k: oral_dose(k, 8) / oral_dose(k, 2)),
        ("experiment", "area", None, area),
        ("again", "area", None, lambda k: area(k) + area(k, 36)),
        ("double", "top", None, lambda k: 2 * oral_dose(k, peak_time(k))),
        ("experiment", "when", None, peak_time),
        ("experiment", "half_life", None, lambda k: np.log(2) / k[1]),
    ],
)
def test_against_scipys_profile(predicted, experiment, variable, time, target):
    if time is None:
        rows = predicted.derived.query("quantity == @variable")
    else:
        rows = predicted.bands.query("variable == @variable and time == @time and target == 'trajectory'")
    rows, theirs = rows.query("experiment == @experiment").set_index("method"), scipy_profile(target)
    assert list(rows.index[rows["recommended"]]) == ["profile"]
    np.testing.assert_allclose(
        rows.loc["profile", ["lower", "upper"]].astype(float), theirs, atol=0.01 * np.ptp(theirs)
    )
    assert rows.loc["fim", "upper"] - rows.loc["fim", "lower"] == pytest.approx(np.ptp(theirs), rel=0.1)


def test_a_scenario_that_repeats_an_experiment_has_its_bands(predicted):
    rows = band(predicted, "urine")
    own, again = (rows[rows["experiment"] == name][["lower", "upper"]] for name in ("experiment", "same"))
    np.testing.assert_allclose(again, own, atol=2e-3)


def test_beyond_the_data_a_measurement_band_holds_the_curves_uncertainty_too(predicted):
    rows = predicted.bands.query("target == 'measurement'")
    inside = (rows["experiment"] == "experiment") & (rows["time"] <= 24)
    assert set(rows["method"][inside]) == {"conformal"}
    assert set(rows["method"][~inside]) == {"predictive"}
    new, curve = (band(predicted, "plasma", m).query("experiment == 'double'").loc[4.0] for m in ("predictive", "fim"))
    expected = np.hypot(2 * 1.96 * SIGMA, curve["upper"] - curve["lower"])
    assert new["upper"] - new["lower"] == pytest.approx(expected, rel=0.01)
    assert "the data end" in [text.get_text().strip() for text in predicted.plot("plasma").legends[0].get_texts()]


def test_the_command_writes_numbers_and_a_fan(stored, tmp_path):
    done = cuqdyn("predict", stored, "--derive", "area=auc(plasma)", "--level", "0.5,0.95,0.8", "--out", tmp_path)
    assert done.status == 0, done.errors
    table = pd.read_csv(tmp_path / "derived.csv")
    assert " ".join(table.columns) == (
        "experiment quantity method level branch estimate lower upper recommended "
        "confined lower_set_by upper_set_by span_start span_end"
    )
    for row in table[table["recommended"]].itertuples():
        theirs = scipy_profile(lambda k: area(k, 24), row.level)
        np.testing.assert_allclose([row.lower, row.upper], theirs, atol=0.01 * np.ptp(theirs))
    result = cq.read(tmp_path)
    assert set(result.bands["level"]) == set(table["level"]) == {0.5, 0.8, 0.95}
    assert len(result.plot("gut").axes[0].collections) == 3
    assert result.summary["diagnostics"]["starts"] == cq.read(stored).summary["diagnostics"]["starts"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--scenario", "high:gutt=20"], "Did you mean 'gut'"),
        (["--scenario", "high:gut=2*gutt"], "Did you mean 'gut'"),
        (["--scenario", "gut=20"], "write NAME:ID=FORMULA"),
        (["--scenario", "high:gut=20@noon"], "'noon' is not a time"),
        (["--scenario", "high:gut=20@30"], "Add a later --until"),
        (["--scenario", "high:experimen"], "Did you mean 'experiment'"),
        (["--scenario", "experiment:gut=20"], "has that name already"),
        (["--until", "5"], "not after the end of the data at 24"),
        (["--derive", "area=auc(plasmas)"], "Did you mean 'plasma'"),
        (["--derive", "area=auc(plasma"], "cannot read the formula"),
        (["--derive", "late=at(plasma, 30)"], "--until extends"),
        (["--derive", "gut=plasma"], "that name is taken"),
        (["--level", "0.5,95"], "between 0 and 1"),
    ],
)
def test_a_slip_gets_one_message_and_nothing_is_written(stored, tmp_path, words, message):
    done = cuqdyn("predict", stored, *words, "--out", tmp_path / "out")
    assert (done.status, done.errors.count("error:")) == (2, 1)
    assert message in " ".join(done.errors.split())
    assert not (tmp_path / "out").exists()


def test_format_version_1_says_what_to_run():
    with pytest.raises(cq.InputError, match="cuqdyn run INPUT --start"):
        cq.predict(Path(__file__).parents[1] / "stored" / "run_v1.nc", until=50)


@pytest.fixture(scope="module")
def turnover(tmp_path_factory):
    """-> A ->, at rest under a low input and then measured under a high one. `rate` follows from `d` at the start."""
    folder = tmp_path_factory.mktemp("turnover")
    reactions = [("-> A", "u"), ("A ->", "rate * A")]
    sbml(
        folder / "m.xml",
        species={"A": 0},
        parameters={"u": 1, "d": 1, "rate": 1},
        reactions=reactions,
        initial={"rate": "d"},
    )
    rows = [f"y|low|high|{t}|{(3 - 2 * np.exp(-t / 2)) * 2 + 0.05 * (-1) ** t}" for t in range(1, 7)]
    return petab(
        folder,
        "m.xml",
        conditions="conditionId|u\nlow|1\nhigh|3\noff|0",
        parameters="parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\nd|log10|0.01|10|0.5|1",
        observables="observableId|observableFormula|noiseFormula\ny|A|0.1\ntwice|2*A|1\nhalf|A/2|noiseParameter1_half",
        measurements="\n".join(
            [
                "observableId|preequilibrationConditionId|simulationConditionId|time|measurement",
                *rows,
                *("y|low|high|9|", "y|low|off|2|", "twice|low|high|3|"),
            ]
        ),
    )


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        (["d=0.1*d"], lambda d: 30 / d - 29 / d * np.exp(-0.4 * d)),  # the steady state is still the old one
        (["A=2*A"], lambda d: 3 / d - np.exp(-4 * d) / d),
        (["u=0"], lambda d: np.exp(-4 * d) / d),
        (
            ["low:off", "A=A+d@1,2", "A=3*A@2"],
            lambda d: 3 * (np.exp(-4 * d) / d + d * np.exp(-3 * d) + d * np.exp(-2 * d)),
        ),
    ],
)
def test_scenarios_after_a_pre_equilibration(turnover, changes, exact):
    problem = with_predictions(cq.load(turnover), 5, [f"new:{change}" for change in changes], [])
    values, slopes = simulated(Simulator(problem, "roadrunner"), [0.5], [4.0], ["A"], experiment=2)
    assert values.item() == pytest.approx(exact(0.5), rel=1e-6)
    assert slopes.item() == pytest.approx(central_differences(exact, np.array([0.5])).item(), rel=1e-4)


def test_a_change_that_would_do_nothing_is_refused(turnover):
    with pytest.raises(cq.InputError, match="only sets initial values"):
        cq.run(cq.load(turnover), scenario="late:d=1@2")


def test_rows_without_a_value_ask_for_predictions_and_survive(turnover, tmp_path):
    problem = cq.load(turnover)
    cq.export(problem, tmp_path)
    assert "lint passes" in cuqdyn("check", turnover).output
    assert repr(unpack(pack(problem)).experiments) == repr(problem.experiments)
    for own in (problem, cq.load(tmp_path / "problem.yaml")):
        result = cq.run(own, simulator="roadrunner", starts=2)
        rows = result.bands.query("method == 'profile'").set_index(["experiment", "variable", "time"])
        for place, truth in {
            ("low:high", "y", 9): 5.956,
            ("low:off", "y", 2): 0.736,
            ("low:off", "half", 2): 0.368,
            ("low:high", "twice", 3): 10.215,
        }.items():
            assert rows.loc[place, "lower"] < truth < rows.loc[place, "upper"]


def test_a_time_without_a_value_in_a_table_is_a_forecast(cascade_model, cascade_data):
    data = pd.concat([cascade_data, pd.DataFrame({"time": [33.0]})])
    assert 33 in band(cq.run(cq.load(cascade_model, data=data), methods="fim", starts=1), "x1").index


def test_the_area_and_peak_of_a_curve_that_jumps_and_falls_fast(tmp_path):
    events = [("time >= 3.3", {"A": "A + D"})]
    path = sbml(
        tmp_path / "m.xml", species={"A": 1}, parameters={"D": 2, "d": 9}, reactions=[("A ->", "d * A")], events=events
    )
    problem = with_predictions(cq.load(path, estimate=["D", "d"]), 50, [], ["a=auc(A)", "p=peak(A)", "w=peak_time(A)"])
    values, slopes = simulated(Simulator(problem, "roadrunner"), [2, 9], [50.0], ["a", "p", "w"])
    np.testing.assert_allclose(values[0], [3 / 9, 2, 3.3], rtol=1e-3)
    np.testing.assert_allclose(slopes[0, 0], [1 / 9, -3 / 81], rtol=1e-3)


def test_calibration_scores_predictions_at_each_level():
    options = {"until": 30, "scenario": "more:x1=20", "derive": "top=peak(x2)", "level": (0.5, 0.95)}
    table = cq.calibrate(
        cq.load("cascade2"), truth="nominal", replicates=20, starts=2, methods="conformal,fim", **options
    ).coverage
    shares = table.query("experiment == 'more'").groupby(["level", "method"])["pointwise"].mean()
    assert "top" in set(table["variable"])
    for method in ("fim", "predictive"):
        assert 0.25 < shares[0.5, method] < 0.75 < shares[0.95, method]


def crossing(k, level, rising):
    """Infinite if the peak is too low."""
    top = peak_time(k)
    if oral_dose(k, top) < level:
        return np.inf
    return optimize.brentq(lambda t: oral_dose(k, t) - level, *((0, top) if rising else (top, 99)))


WINDOWS_AND_TIMES = {
    "auc(plasma, 4, 6)": lambda k: area(k, 6) - area(k, 4),
    "peak(plasma, 5, 9)": lambda k: oral_dose(k, 5.0),
    "trough(plasma, 1, 12)": lambda k: oral_dose(k, np.array([1.0, 12])).min(),
    "peak_time(plasma, 1, 9)": peak_time,
    "time_to(plasma, 4)": lambda k: crossing(k, 4, True),
    "time_to(plasma, 4, 3, 20)": lambda k: crossing(k, 4, False),
    "time_to(plasma, 0.9 * peak(plasma))": lambda k: crossing(k, 0.9 * oral_dose(k, peak_time(k)), True),
    "time_to(gut, at(gut, 0) / 2)": lambda k: np.log(2) / k[0],
    "time_above(plasma, 4)": lambda k: crossing(k, 4, False) - crossing(k, 4, True),
    "time_above(plasma, 4, 0, 3)": lambda k: 3 - crossing(k, 4, True),
}
PLAIN = {"residuals": "independent", "backtest": False, "workers": 1}


def numbers(result):
    return result.derived.query("recommended").set_index("quantity")


def test_windows_and_times_to_a_level_are_scipys_profile(stored):
    found = numbers(cq.predict(stored, derive=[f"d{i}={text}" for i, text in enumerate(WINDOWS_AND_TIMES)], **PLAIN))
    for i, target in enumerate(WINDOWS_AND_TIMES.values()):
        expected = scipy_profile(target)
        np.testing.assert_allclose(
            found.loc[f"d{i}", ["lower", "upper"]].astype(float), expected, atol=0.01 * np.ptp(expected)
        )
    assert set(found["confined"]) == {"both"}
    assert found.loc["d0", ["span_start", "span_end"]].tolist() == [4, 6]


@pytest.mark.parametrize("share", [0.2, 0.85, 3])
def test_a_level_that_may_never_be_reached_gives_an_open_side(stored, tmp_path, share):
    """The level lies at this share of the peak's interval: the best fit gets there, only others do, or none does."""
    low, high = scipy_profile(lambda k: oral_dose(k, peak_time(k)))
    level = low + share * (high - low)
    derive = {"when": f"time_to(2 * plasma, {2 * level})", "later": "when + 1", "long": f"time_above(plasma, {level})"}
    found = numbers(cq.predict(stored, derive=derive, out=tmp_path, **PLAIN))
    earliest = min(scipy_profile(lambda k: crossing(k, level, True))[0], DATA[0].max())
    assert found.loc["when", ["lower", "upper", "confined"]].tolist() == [
        pytest.approx(earliest, abs=0.01),
        np.inf,
        "below",
    ]
    assert np.isfinite(found.loc[["when", "later"], "estimate"]).tolist() == [share < 0.5] * 2
    assert found.loc["later", "confined"] == "below"
    longest = scipy_profile(lambda k: np.nan_to_num(crossing(k, level, False) - crossing(k, level, True)))[1]
    assert found.loc["long", ["lower", "upper"]].tolist() == pytest.approx([0, longest], abs=0.01 * longest)
    assert "is at least" in (tmp_path / "report.html").read_text()


def test_a_level_that_is_only_approached_or_touched(stored):
    found = numbers(cq.predict(stored, derive="gone=time_to(gut, 0)", **PLAIN))
    assert found.loc["gone", ["estimate", "lower", "upper"]].tolist() == [np.inf, DATA[0].max(), np.inf]
    with pytest.raises(cq.InputError, match="peak_time"):
        cq.predict(stored, derive="top=time_to(plasma, peak(plasma))")
    with pytest.raises(cq.InputError, match="may never be reached"):
        cq.design(stored, "high", derive="high=time_to(plasma, 9)")


@pytest.mark.parametrize("order", [1, -1])
def test_a_dose_after_a_clamp_is_refused(stored, order):
    with pytest.raises(cq.InputError, match="held from time 3 to the end"):
        cq.predict(stored, scenario=["h:gut:=1@3", "h:gut=gut+5@6,12"][::order])
