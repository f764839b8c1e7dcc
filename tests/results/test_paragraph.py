"""The paragraph for a paper's methods says what was done in that very run."""

import copy
import html
from pathlib import Path

import pytest

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.packed import pack
from cuqdyn_sbml.results.report.assumptions import stored_assumptions
from cuqdyn_sbml.results.report.paragraph import methods_paragraph
from cuqdyn_sbml.simulators.amici_cache import ROADRUNNER_NOTE

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def doses():
    return cq.read(STORED / "run_v3.nc")


def text(result, data=None, **changes):
    return methods_paragraph(result.data if data is None else data, copy.deepcopy(result.summary) | changes).text


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("run_v1", ["cuqdyn-sbml 0.1.0", "14 local fits", "intervals come from the Fisher", "at_bound"], ["normal"]),
        ("run_v2", ["50% and 95%", "error bar", "4 values as censored", "No backtest"], ["Chandler"]),
        ("run_v3", ["about 1.22 (Chandler", "held 29 of 30", "factor of 1.2."], ["No backtest", "warning", "finished"]),
        ("calibrate_v1", ["4 data sets", "from the fitted"], ["Kreutz"]),
        ("calibrate_v2", ["50% and 95%", "Kreutz"], ["Student"]),
        ("calibrate_v3", ["conformal"], ["correlation", "failed"]),
        ("design_v2", ["2 further measurements", "of exposure"], ["Barber"]),
        ("design_v3", ["594 candidates"], ["We estimated"]),
    ],
)
def test_every_stored_result_has_its_own(name, said, unsaid):
    stored = cq.read(STORED / f"{name}.nc")
    paragraph = methods_paragraph(stored.data, stored.summary)
    assert [words for words in said if words not in paragraph.text] == []
    assert [words for words in unsaid if words in paragraph.text] == []
    for author in ("Barber", "Chandler", "Kreutz", "Lindstrom", "Portela", "Welsh"):
        assert (author in paragraph.text) == any(entry.startswith(author) for entry in paragraph.references)


def test_it_changes_with_the_run_and_is_on_the_page(cascade_model, cascade_data, tmp_path):
    problem = cq.load(cascade_model, data=cascade_data, sigma="laplace")
    options = {"methods": "fim", "level": 0.9, "scope": "simultaneous", "simulator": "roadrunner", "seed": 7}
    said = text(cq.run(problem, start={"k1": 0.35, "k2": 0.12}, out=tmp_path, **options))
    for words in ("libRoadRunner", "seed 7", "from given values", "Laplace, with a level that was estimated"):
        assert words in said
    assert "Simultaneous 90% bands for the model's curves" in said
    assert not any(words in said for words in ("AMICI", "profile", "conformal"))
    assert said in html.unescape((tmp_path / "report.html").read_text())


@pytest.mark.parametrize(
    ("sigma", "words"),
    [
        (0.2, "normal, with a level that was taken as known"),
        ("10%", "normal, with a level that depends on the predicted value and was taken as known"),
        ("combined", "normal, with a level that depends on the predicted value and was estimated from the data"),
        ("lognormal", "normal on a logarithmic scale, with a level that was estimated from the data"),
        ("pooled", "normal, with one pooled level that was estimated from the data"),
        ("poisson", "Poisson"),
        ("negative-binomial", "negative binomial, with a dispersion that was estimated from the data"),
    ],
)
def test_each_kind_of_noise(cascade_model, cascade_data, doses, sigma, words):
    problem = cq.load(cascade_model, data=cascade_data.assign(x2=cascade_data["x2"].round() + 1), sigma=sigma)
    assert stored_assumptions(doses.data.assign_attrs(problem=pack(problem))).noise == {words: ["x2"]}


def test_subjects(cascade_model, cascade_data, doses):
    table = cascade_data.assign(subject=list("abcd") * 5)
    problem = cq.load(cascade_model, data=table, condition="subject", vary=["k1", "k2=free"])
    said = text(doses, doses.data.assign_attrs(problem=pack(problem)))
    assert "k1 varied log-normally between the 4 subjects" in said
    assert "that of a spread comes from the chi-square" in said
    assert "Each of the 4 experiments had its own value of k2" in said


def test_the_threshold_of_the_profiles_is_given(doses):
    assert "cut at a rise of 2.5 in the negative" in text(doses, doses.data.assign(parameter_threshold=2.5))
    assert "small-sample bias" in text(doses)
    assert "small-sample bias" not in text(cq.read(STORED / "run_v2.nc"))


def test_what_was_not_finished_or_not_widened_is_said(doses):
    data = doses.data
    assert "not finished for gut," in text(doses, data.assign(curve_finished=data["curve_variable"] != "gut"))
    assert "stopped before" in text(doses, search={"converged": True, "cut_short": True})
    said = text(doses, data.assign(curve_recommended=data["curve_recommended"].where(lambda m: m == "", "fim")))
    assert "1.2 times as wide. They were not widened." in said
    assert "(Chandler and Bate 2007). The other bands for curves were not." in said


def test_the_solver_that_stood_in_is_named(doses):
    assert "AMICI 1.0.1" in text(doses)
    assert "libRoadRunner 2.12.0" in text(doses, notes=[ROADRUNNER_NOTE.format("It cannot be compiled")])
