"""The worked examples run, quote the numbers that they get, and agree with the published answers."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import band, codes, run_blocks

import cuqdyn_sbml as cq

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"
NUMBER = r"(\d+(?:\.\d+)?)"
EDGE_TOLERANCE = 0.01  # the explorer stops within about this share of an edge, so another machine may differ by it


class Example:
    """A page whose code has been run, in the current folder."""

    def __init__(self, name):
        page = (EXAMPLES / name).read_text("utf-8")
        self.text, self.names = " ".join(page.replace("\n>", "\n").split()), {}
        commands = run_blocks(page, self.names)
        self.output = "".join(" ".join(f"{done.output} {done.errors}".split()) for done in commands)

    def quotes(self, words, *values):
        """The page has these words, with each value rounded in the place of a {}."""
        found = re.search(NUMBER.join(map(re.escape, words.split("{}"))), self.text)
        assert found, words
        for quoted, value in zip(found.groups(), values, strict=True):
            rounding = 0.5 * 10.0 ** -len(quoted.partition(".")[2])
            assert abs(float(quoted) - value) <= rounding + EDGE_TOLERANCE * abs(value), (words, values)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    for path in [*EXAMPLES.glob("*.xml"), *EXAMPLES.glob("*.csv")]:
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def interval(rows):
    """The estimate and the edges in the only row."""
    (row,) = rows[["estimate", "lower", "upper"]].to_numpy()
    return row


def parameter(result, name):
    return interval(result.parameters[result.parameters["parameter"] == name])


def derived(result, name, experiment="experiment"):
    return interval(result.derived.query(f"recommended and quantity == '{name}' and experiment == '{experiment}'"))


def concerns(result):
    """The verdict, and the warnings that set it or are worse than a remark."""
    return result.summary["verdict"], {warning.code for warning in result.warnings if warning.severity != "remark"}


def test_outbreak():
    page, result = Example("outbreak.md"), cq.read("outbreak")
    assert concerns(result) == ("quote", set())
    backtest = re.search(r"Forecasts from your earlier data held (\d+) of (\d+) .*? are ([\d.]+) times", page.output)
    page.quotes("held {} of {} later values, so the bands of forecasts are {} times", *map(float, backtest.groups()))

    counted = pd.read_csv("outbreak.csv").set_index("day")["in_bed"]
    assert pd.read_csv("outbreak_day9.csv")["in_bed"].dropna().tolist() == counted[:9].tolist()
    forecast = result.bands.query("recommended and target == 'measurement'").set_index("time")
    for day in range(10, 15):
        estimate, lower, upper = interval(forecast.loc[[day]])
        page.quotes(f"| {day} | {{}} | {{}} | {{}} | {counted[day]} |", estimate, lower, upper)
        assert lower <= counted[day] < estimate
        assert (counted[day] < band(result, "in_bed").loc[day, "lower"]) == (day >= 12)

    page.quotes("R0 at {} (95% confidence interval {} to {})", *derived(result, "R0"))
    page.quotes("{} boys in bed on day 12 (95% prediction interval {} to {})", *interval(forecast.loc[[12]]))
    page.quotes("{} boys ({} to {}) would still", *interval(band(result, "susceptible").loc[[14]]))
    later = cq.read("outbreak_all")
    assert later.summary["verdict"] == "withhold"
    assert "poor_fit" in codes(later)

    readme = (EXAMPLES.parents[1] / "README.md").read_text("utf-8")
    assert re.search(r"```sh\n(.*)\n", readme)[1] in page.text
    page.text = readme
    page.quotes("R0 is {} (95% confidence interval {} to {})", *derived(result, "R0"))


@pytest.mark.extra
def test_theophylline():
    page, result = Example("theophylline.md"), cq.read("theophylline")
    assert concerns(result) == ("caution", {"outlier"})
    (outliers,) = [warning.message for warning in result.warnings if warning.code == "outlier"]
    assert sorted(re.findall(r"experiment_(\d+)_", outliers)) == ["2", "5"]

    rows = {"ka": "`ka`, per hour", "ke": "`ke`, per hour", "Cl": "`Cl`, litres per hour and kilogram"}
    nlme = {"ka": (1.593, 1.080, 2.350), "ke": (0.0859, 0.0775, 0.0952), "Cl": (0.03967, 0.0353, 0.0446)}
    for name, (published, low, high) in nlme.items():
        estimate, lower, upper = parameter(result, name)
        page.quotes(f"| {rows[name]} | {{}} | {{}} | {{}} | {{}} |", estimate, lower, upper, published)
        assert estimate == pytest.approx(published, rel=0.005)
        assert lower < low < high < upper
    for name, published in {"spread_ka": 0.644, "spread_Cl": 0.167}.items():
        page.quotes(f"| `{name}` | {{}} | {{}} | {{}} | {{}} |", *parameter(result, name), published)
        assert parameter(result, name)[0] == pytest.approx(published, rel=0.06)

    page.quotes("clearance was {} l/h/kg (95% confidence interval {} to {})", *parameter(result, "Cl"))
    page.quotes("half-life {} h ({} to {})", *derived(result, "half_life", "typical"))
    at_two_hours = band(result, "conc").loc[2.02].set_index("experiment")
    page.quotes("expect {} mg/l in a typical subject ({} to {})", *interval(at_two_hours.loc[["typical"]]))
    page.quotes("between {} and {} mg/l in a new one", *interval(at_two_hours.loc[["new_subject"]])[1:])
    assert Path("theophylline/population.png").exists()


def test_degradation():
    page, first, result = Example("degradation.md"), cq.read("one_level"), cq.read("degradation")
    assert concerns(first) == ("caution", {"uneven_noise"})
    assert concerns(result) == ("quote", set())
    assert result.plot("m1").axes[0].get_ylabel() == "% of applied"
    mkin = {"k_parent": 0.09870, "k_m1": 0.005261, "fraction": 0.5145, "parent": 99.60}
    assert [parameter(first, name)[0] for name in mkin] == pytest.approx(list(mkin.values()), rel=2e-4)
    page.quotes("`k_parent` {}, `k_m1` {}, `fraction` {} and `parent` {}.", *mkin.values())

    for compound, name in {"pesticide": "DT50_parent", "metabolite": "DT50_m1"}.items():
        page.quotes(f"| {compound} | one level | {{}} | {{}} | {{}} |", *derived(first, name))
        page.quotes(f"| {compound} | grows with the value | {{}} | {{}} | {{}} |", *derived(result, name))
    page.quotes("half-life was {} days (95% confidence interval {} to {})", *derived(result, "DT50_parent"))
    page.quotes("{}% ({} to {}) became", *100 * parameter(result, "fraction"))
    page.quotes("whose half-life was {} days ({} to {})", *derived(result, "DT50_m1"))

    names = {}
    for cell in json.loads((EXAMPLES / "degradation.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert concerns(names["first"]) == concerns(first)
    assert derived(cq.read("from_notebook"), "DT50_m1") == pytest.approx(derived(result, "DT50_m1"), rel=EDGE_TOLERANCE)


@pytest.mark.extra
def test_lynx_and_hare():
    page, result = Example("lynx_hare.md"), cq.read("lynx_hare")
    verdict, warned = concerns(cq.read("first"))
    assert verdict == "withhold"
    assert {"poor_fit", "fast_oscillation"} <= warned
    assert concerns(cq.read("second")) == ("withhold", {"poor_fit"})
    assert concerns(result) == ("caution", {"poor_fit"})
    page.quotes("that {} of {} lie above", *map(int, re.search(r"\((\d+) of (\d+) do\)", page.output).groups()))
    widening = float(re.findall(r"profile bands are about ([\d.]+) times as wide", page.output)[-1])
    page.quotes("about {} times as wide", widening)
    page.quotes("intervals {}-fold", widening)
    page.quotes("cycle of {} years (95% confidence interval {} to {})", *derived(result, "cycle"))
    page.quotes("lynx of {} per year ({} to {})", *parameter(result, "death"))


@pytest.mark.extra
def test_beside_pypesto(monkeypatch):
    """AMICI's own build finds SWIG on the path, where activating the environment puts it."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    pytest.importorskip("fides")
    pytest.importorskip("pypesto")
    page = Example("pypesto.md")
    result, independent, intervals = (page.names[name] for name in ("result", "independent", "intervals"))
    assert concerns(result) == ("quote", set())
    assert result.summary["nllh"] == pytest.approx(page.names["fit"].optimize_result.fval[0], abs=1e-3)
    assert f"of {result.summary['nllh']:.3f}, and" in page.text
    page.quotes("| pyPESTO's | {} | {} |", *1e5 * intervals["p3"])
    page.quotes("| ours, with independent noise | {} | {} |", *1e5 * parameter(independent, "p3")[1:])
    page.quotes("| ours, by default | {} | {} |", *1e5 * parameter(result, "p3")[1:])
    dimer = interval(band(result, "x5").loc[[36420]])
    page.quotes("made up {}% of the mixture after 36,420 minutes (95% confidence interval {} to {})", *dimer)
