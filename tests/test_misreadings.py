"""Input that invites a wrong reading: it is read rightly, or the message names the cause and a way on that works."""

import zipfile

import numpy as np
import pytest
from support import TUTORIAL, petab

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
    ["#DIV/0!", "Err:502", "10\u2076", "10\u207b\u2076 M", "1\u00bd", "<5", ">= 5 mg", "\u20135", "5k", "2 million", "=B2", "1-Feb"],
)  # fmt: skip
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
