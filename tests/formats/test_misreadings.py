"""Input that invites a wrong reading: it is read rightly, or the message names the cause and a way on that works."""

import re
import shlex
import zipfile

import numpy as np
import pytest
from support import TUTORIAL, cuqdyn, oral_dose, petab, sbml

import cuqdyn_sbml as cq

MODEL = TUTORIAL / "oral_dose.xml"


@pytest.fixture
def load(tmp_path):
    def load(text, model=MODEL, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return cq.load(model, data=tmp_path / "data.csv", **options)

    return load


@pytest.mark.parametrize(
    "cell",
    [
        "#DIV/0!",
        "Err:502",
        "10\u2076",
        "10\u207b\u2076 M",
        "1\u00bd",
        "<5",
        ">= 5 mg",
        "\u20135",
        "5k",
        "2 million",
        "=B2",
        "1-Feb",
    ],
)
def test_a_condition_whose_digits_are_not_its_value_is_refused(load, cell):
    with pytest.raises(cq.InputError, match=r"data\.csv, line 2: the condition"):
        load(f"dose,time,plasma\n{cell},1,2\n{cell},2,3", condition="dose=gut")


@pytest.mark.parametrize(
    "cell",
    ["5 mg/m\u00b2", "5 mg kg\u207b\u00b9", "CO\u2082 5%", "Dose = 5 mg", "dose \u2013 5", "dose-5", "5 kBq", "D5"],
)
def test_a_name_or_a_unit_leaves_a_condition_its_number(load, cell):
    problem = load(f"dose,time,plasma\n{cell},1,2\n{cell},2,3", condition="dose=gut")
    assert float(problem.experiments[0].periods[0].changes["gut"]) == 5


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,variable,value,site\n1,plasma,2,gut\n2,plasma,3,gut", {"condition": "site"}),
        ("Run 7\ntime;# unit;analyte;result\n1,0;days;plasma;2,0\n2,0;days;plasma;3,0", {}),
        ("time,# time unit,variable,value\n1,hours,plasma,2\n2,hours,plasma,3", {}),
        ("time,plasma,notes,# from,# to\n1,2,urine,gut,plasma\n2,3,,,", {}),
    ],
)
def test_a_row_of_data_is_no_header(load, text, options):
    problem = load(text, **options)
    assert (list(problem.rows.time), list(problem.measured)) == ([1, 2], [2, 3])


def test_an_archive_without_petab_gives_its_model(tmp_path):
    def archive(*names, master=""):
        with zipfile.ZipFile(path := tmp_path / "model.omex", "w") as file:
            file.writestr(
                "manifest.xml", f'<omexManifest><content location="./{master}" master="true"/></omexManifest>'
            )
            file.writestr("run.xml", '<sedML><model language="urn:sedml:language:sbml"/></sedML>')
            for name in names:
                file.writestr(name, MODEL.read_text().replace('value="0.1"', f'value="0.{len(name)}"'))
        return cq.load(path, data=TUTORIAL / "plasma.csv")

    assert archive("m/a.sbml").nominal[1] == 0.8
    assert archive("a.xml", "bb.xml", master="bb.xml").nominal[1] == 0.6
    with pytest.raises(cq.InputError, match=r"2 SBML models \(a.xml, bb.xml\)"):
        archive("a.xml", "bb.xml", master="run.xml")
    with pytest.raises(cq.InputError, match="neither a PEtab YAML file nor an SBML model"):
        archive()


@pytest.mark.parametrize(("kind", "bounds"), [("", (0.01, 100)), ("parameterScaleUniform", (1, 10))])
def test_a_priors_numbers_count_only_with_its_type(tmp_path, kind, bounds):
    problem = cq.load(
        petab(
            tmp_path,
            MODEL,
            parameters="parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|objectivePriorType|"
            f"objectivePriorParameters\nabsorption|log10|0.01|100|2|1|{kind}|0;1",
            observables="observableId|observableFormula|noiseFormula\ny|plasma|1",
            measurements="observableId|simulationConditionId|time|measurement\ny|c|1|5",
        )
    )
    np.testing.assert_allclose((problem.parameters[0].lower, problem.parameters[0].upper), bounds)
    assert any("of absorption are ignored" in note for note in problem.notes) == (not kind)


def doubts(problem):
    return [code for code, _ in problem.doubts]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def dosed(times, doses=(0, 12, 24)):
    """The plasma under doses of 10, at the model's own values."""
    return sum(oral_dose([1, 0.1], np.maximum(np.asarray(times, dtype=float) - time, 0)) for time in doses)


SAMPLES = [2, 11, 14, 23, 30]


def records(header="time,dose,plasma", amounts=(10, 10, 10), blank="", troughs=False, doses=(0, 12, 24)):
    rows = [(t, a, dosed(t) if troughs else "") for t, a in zip(doses, amounts, strict=True)]
    return table(header, sorted([*rows, *((t, blank, dosed(t)) for t in SAMPLES)], key=lambda row: row[0]))


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        (records(), None),
        (records(), "dose=gut"),
        (records(blank="."), "dose=gut"),
        (records(blank="0"), None),
        (records(doses=(3, 12, 24), amounts=(10, 5, 2)), "dose=gut"),
        ("id,time,dose,plasma\nA,0,10,\nA,2,,5\nA,12,10,\nA,14,,7\nB,0,5,\nB,2,,3", ["id", "dose=gut"]),
        ("time,analyte,result,amt\n0,plasma,,10\n2,plasma,5,\n12,plasma,,10\n14,plasma,7,", None),
    ],
)
def test_doses_that_would_be_lost_are_refused(load, text, condition):
    with pytest.raises(cq.InputError, match=r"data\.csv, column '\w+': .* doses.* --dose '?\w+=(gut|SPECIES)"):
        load(text, condition=condition)


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        (records(amounts=(20, 10, 5)), "dose=gut"),
        (records(troughs=True), "dose=gut"),
        (records(blank="0"), "dose=gut"),
        (records(blank="0", troughs=True), "dose=gut"),
        (records(), "dose"),
        ("time,dose,plasma\n2,10,\n3,,5\n4,,6", "dose=gut"),
        ("time,dose,plasma\n0,10,\n12,10,\n2,,5\n14,,7", "dose=gut"),
        (records("time,gut,plasma"), None),
        (records("time,gut,plasma", troughs=True), None),
        (records("time,gut,plasma", blank="0"), None),
    ],
)
def test_what_may_be_doses_is_a_warning(load, text, condition):
    assert doubts(load(text, condition=condition)) == ["dose_records"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("dose,time,plasma\n10,1,\n,2,5\n,4,6\n20,1,9\n,2,10\n,4,12", {"condition": "dose=gut"}),
        ("dose,time,plasma\n10,4,6\n,2,5\n,1,4\n20,4,12\n,2,10\n,1,9", {"condition": "dose=gut"}),
        ("dose,time,plasma\n0,1,0.1\n0,2,0\n0,4,0.1\n10,1,\n10,3,", {"condition": "dose=gut"}),
        ("dose,time,plasma\n10,1,4\n20,1.1,9\n10,2,5\n20,2.1,10", {"condition": "dose=gut"}),
        ("excretion,time,plasma\n1,1,4\n2,1,3\n1,2,5\n2,2,2\n1,4,3\n2,4,1", {"condition": "excretion"}),
        ("excretion,time,plasma\n1,1,4\n1,2,5\n1,3,4\n1,4,3\n1,8,1\n2,8,0.5\n3,8,0.1", {"condition": "excretion"}),
        ("time,gut,plasma\n1,4,\n2,,6\n3,0.5,\n4,,7", {}),
        (
            table("time,excretion,plasma", zip(SAMPLES, [0.1, 0.11, 0.09, 0.105, 0.095], dosed(SAMPLES), strict=True)),
            {},
        ),
        ("time,plasma\n24,1\n36,0.3\n48,0.1", {}),
        ("time,plasma\n1800,1\n1800,1.1", {}),
    ],
)
def test_tables_that_only_resemble_those_get_no_warning(load, text, options):
    assert not load(text, **options).doubts


def test_doses_as_events_are_the_way_on(load, tmp_path):
    model = sbml(
        tmp_path / "events.xml",
        species={"gut": 10, "plasma": 0},
        parameters={"absorption": 1, "excretion": 0.1},
        reactions=[("gut -> plasma", "absorption * gut"), ("plasma ->", "excretion * plasma")],
        events=[(f"time >= {time}", {"gut": "gut + 10"}) for time in (12, 24)],
    )
    assert doubts(load(records(), model, condition="dose=gut")) == ["dose_records"]  # it may be right, so it is read
    assert not load(records(blank=10), model, condition="dose=gut").doubts
    problem = load(table("time,plasma", zip(SAMPLES, dosed(SAMPLES), strict=True)), model, sigma=1e-3)
    assert not problem.doubts
    assert cq.simulate(problem, simulator="roadrunner").summary["chi2"] < 1e-3
    assert not load("time,plasma\n240,5\n242,9\n252,5", model).doubts  # a late start is usual under such a model


HOURS = np.arange(1, 13)
RAMP = table("time,u,x", zip(HOURS, 2 * HOURS, 2 * (HOURS - 1 + np.exp(-HOURS)), strict=True))  # x' = u - x
STEP = table("time,u,x", ((t, 5 if t < 7 else 9, t) for t in HOURS))


@pytest.fixture
def driven(tmp_path):
    def driven(**rules):
        path = tmp_path / "driven.xml"
        return sbml(path, species={"x": 0}, parameters={"u": 1, "k": 1}, rules={"x'": "k * (u - x)", **rules})

    return driven


@pytest.mark.parametrize("text", [RAMP, STEP, RAMP + RAMP.removeprefix("time,u,x")])
def test_an_input_is_neither_a_measurement_nor_a_condition(load, driven, text):
    with pytest.raises(cq.InputError, match="column 'u': it changes along a time course") as refusal:
        load(text, driven(), estimate="k")
    with pytest.raises(cq.InputError, match="may be an input") as unknown:
        load(text.replace(",u,", ",light,"), driven())
    assert "--condition" not in f"{refusal.value} {unknown.value}"
    assert doubts(load(text, driven(), condition="u")) == ["measured_input"]


def test_the_ways_on_from_an_input(load, driven):
    assert doubts(load(RAMP, driven())) == ["measured_input"]
    assert not load(RAMP, driven(), map={"u": "u"}).doubts
    named = table("flask,time,u,x", ((f"F{t}", t, 2 * t, t) for t in HOURS))
    assert not load(named, driven(), condition=["flask", "u"]).doubts
    problem = load(re.sub(r",\w+,", ",", RAMP), driven(u="piecewise(2 * time, time < 20, 40)"), sigma=1e-3)
    assert not problem.doubts
    assert cq.simulate(problem, simulator="roadrunner").summary["chi2"] < 1e-3


@pytest.mark.parametrize(("label", "cells"), [("Subject ID", (1, 2)), ("strain", ("wt", "mutant"))])
def test_a_column_of_names_gets_the_option_that_reads_it(load, label, cells):
    text = table(f"{label},time,plasma", ((cell, t, t) for cell in cells for t in (1, 2, 4)))
    with pytest.raises(cq.InputError) as refusal:
        load(text)
    assert len(load(text, condition=re.search("--condition '(.*?)'", str(refusal.value))[1]).experiments) == 2


@pytest.mark.parametrize(
    ("label", "options"), [("Year", {}), ("Jahr", {"initial_state": "model"}), ("time (years)", {"time_unit": "y"})]
)
def test_calendar_years_are_refused_with_the_shift(load, label, options):
    years = np.array([1790, 1850, 1990])
    with pytest.raises(cq.InputError, match=r"calendar years.*--start-time 1790"):
        load(table(f"{label},plasma", zip(years, [1, 2, 3], strict=True)), **options)
    problem = load(table(f"{label},plasma", zip(years, [1, 2, 3], strict=True)), start_time=1790, **options)
    assert problem.rows.time[0] == 0
    assert "late_start" not in doubts(problem)


ERRATIC = table("time,plasma,SD", ((t, 5, sd) for t, sd in enumerate([0.1, 0.5, 0.2, 0.02, 0.3, 0.6], 1)))


def with_count(n):
    return ERRATIC.replace("\n", f",{n}\n").replace(f"SD,{n}", "SD,n") + f",{n}"


@pytest.mark.parametrize(
    ("text", "code", "count"),
    [
        ("time (min),plasma\n30,2\n60,3", "units", 2),
        ("time,Drug in plasma (nM)\n1,2\n2,3", "units", 2),
        ("time,variable,value,unit\n1,plasma,2,mM\n2,plasma,3,mM", "units", 2),
        ("time,plasma,urine\n-1,0,0\n1,2,\n2,3,", "start_moved", 1),
        ("time,plasma\n1,2\n2,3\n48,ND", "dropped_values", 1),
        (ERRATIC, "erratic_error_bars", 1),
        (with_count(12), "erratic_error_bars", 1),
        ("time,plasma\n500,2\n510,3\n520,3", "late_start", 2),
        (records("time,gut,plasma"), "dose_records", 2),
    ],
)
def test_each_option_that_a_warning_names_ends_it(load, tmp_path, text, code, count):
    ((found, message),) = load(text).doubts
    options = re.findall(r"--[a-z-]+ (?:'.*?'|[\w=-]+)", message.replace("VALUE", "0.1"))
    assert (found, len(options)) == (code, count)
    for option in ["", *options]:
        done = cuqdyn("simulate", MODEL, "--data", tmp_path / "data.csv", *shlex.split(option), "--simulator",
                      "roadrunner", "--out", tmp_path / "out")  # fmt: skip
        assert done.status == 0, done.errors
        assert (code in (tmp_path / "out" / "summary.json").read_text()) == (not option)


def test_each_edit_that_a_warning_names_ends_it(load):
    ((_, message),) = load("time,dose (nM),plasma\n1,5000,2\n2,5000,3", condition="dose=gut").doubts
    factor, unit = re.search(r"by (\S+) in the table, and write (.+) as their unit", message).groups()
    dose = 5000 / float(factor)
    assert not load(f"time,dose ({unit}),plasma\n1,{dose},2\n2,{dose},3", condition="dose=gut").doubts
    assert not load(with_count(3)).doubts
    assert "column n" not in load(with_count(12)).doubts[0][1]
    scaled = {"map": {"plasma": "scale*plasma"}, "estimate": {"scale": (0.1, 10)}}
    assert not load("time,plasma (a.u.)\n1,2\n2,3", **scaled).doubts


def test_the_noise_of_another_variable_does_not_hide_erratic_error_bars(load):
    text = ERRATIC.replace("SD", "SD,urine", 1) + ",1\n7,5,0.2,2"
    assert doubts(load(text, sigma={"urine": 0.1})) == ["erratic_error_bars"]
    assert not load(text, sigma={"Drug in plasma": "combined"}).doubts
