"""Tables as labs keep them: each layout gives the likelihood of the closed form, also after an export."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import QUICK, TUTORIAL, cuqdyn, oral_dose

import cuqdyn_sbml as cq

MODEL = TUTORIAL / "oral_dose.xml"
TIMES, DOSES = np.array([0.5, 1, 2, 4, 8, 12]), [2.5, 10, 40]
CURVES = {dose: oral_dose([1, 0.1], TIMES, dose) for dose in DOSES}  # at the model's own values
VALUES = {dose: (curve * (1 + 0.03 * np.cos(dose + 7 * TIMES))).round(4) for dose, curve in CURVES.items()}
ROWS = [(dose, t, v) for dose in DOSES for t, v in zip(TIMES, VALUES[dose], strict=True)]


def nllh(problem):
    return cq.simulate(problem, simulator="roadrunner").summary["nllh"]


def exact(sigma, doses=DOSES):
    return -sum(stats.norm.logpdf(VALUES[d], CURVES[d], sigma(CURVES[d])).sum() for d in doses)


def lines(header, form, first=None):
    found = [header]
    for dose, t, v in ROWS:
        found += [first.format(dose=dose)] if first and t == TIMES[0] else []
        found.append(form.format(dose=dose, t=t, v=v, minutes=60 * t))
    return "\n".join(found)


def side_by_side(label):
    return pd.DataFrame({"time": TIMES, **{label.format(d): VALUES[d] for d in DOSES}}).to_csv(index=False)


ERRATIC = "time,plasma,SD\n" + "\n".join(f"{t},5,{sd}" for t, sd in enumerate([0.1, 0.5, 0.2, 0.02, 0.3, 0.6], 1))
LAYOUTS = {
    "column": (lines("time,dose,plasma", "{t},{dose},{v}"), {"condition": "dose=gut"}),
    "own name": (lines("gut,time,plasma", "{dose},{t},{v}"), {"condition": "gut"}),
    "with a unit": (lines("Dose,time,plasma", "{dose} umol,{t},{v}"), {"condition": {"dose": "gut"}}),
    "merged cells": (lines("dose,time,plasma", ",{t},{v}", "{dose},,"), {"condition": "dose=gut"}),
    "long": (lines("dose,time,species,value", "{dose},{t},Drug in plasma,{v}"), {"condition": "dose=gut"}),
    "headers": (side_by_side("plasma ({} mg)"), {"condition": "header=gut"}),
    "bare headers": (side_by_side("plasma_{}"), {"condition": "header=gut"}),
    "first rows": (lines("time,gut,plasma", "{t},,{v}", "0,{dose},0"), {}),
    "titles": (lines("time,plasma", "{t},{v}", "Dose {dose}"), {"condition": "title=gut"}),
    "facts above": (
        "Name,Value\nAnalyte,plasma\n" + lines("time,dose,plasma", "{t},{dose},{v}"),
        {"condition": "dose=gut"},
    ),
    "an aside": (lines("time,plasma", "{t},{v}\n# tube 3 was cloudy", "Dose {dose}"), {"condition": "title=gut"}),
    "comments": (lines("time,plasma", "{t},{v}", "# dose {dose}"), {"condition": "title=gut"}),
    "minutes": (lines("time (min),dose,plasma", "{minutes},{dose},{v}"), {"condition": "dose=gut", "time_unit": "min"}),
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "data.csv"

    def load(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cq.load(MODEL, data=path, **options)

    return load


def exported(problem, folder):
    cq.export(problem, folder)
    return cq.load(folder / "problem.yaml")


@pytest.mark.parametrize("name", LAYOUTS)
def test_three_doses(load, name, tmp_path):
    text, options = LAYOUTS[name]
    problem = load(text, sigma=0.2, **options)
    assert not problem.doubts
    assert problem.parameter_ids == ["absorption", "excretion"]
    assert nllh(problem) == pytest.approx(exact(lambda _: 0.2)) == nllh(exported(problem, tmp_path))


def test_a_sheet_for_each_dose(tmp_path):
    book = openpyxl.Workbook()
    for dose in DOSES:
        sheet = book.create_sheet(f"{dose} mg")
        for row in [("time", "plasma"), *zip(TIMES, VALUES[dose], strict=True)]:
            sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    assert nllh(cq.load(MODEL, data=path, condition="sheet=gut", sigma=0.2)) == pytest.approx(exact(lambda _: 0.2))
    with pytest.raises(cq.InputError, match="--condition sheet=ID"):
        cq.load(MODEL, data=path)


@pytest.mark.parametrize(
    ("columns", "sigma"),
    [
        ({"plasma_sd": 0.3}, 0.3),
        ({"SD (uM)": 0.3, "n": 16}, 0.075),
        ({"plasma (SEM)": 0.3, "n": 16}, 0.3),
        ({"stdev of plasma": 0.3, "s.e.m.": 0.1}, 0.1),
    ],
)
def test_error_bars(columns, sigma, tmp_path):
    bars = {name: value * (1 if name == "n" else CURVES[10]) for name, value in columns.items()}
    problem = cq.load(MODEL, data=pd.DataFrame({"time": TIMES, "plasma (mean)": VALUES[10], **bars}))
    assert nllh(problem) == pytest.approx(exact(lambda y: sigma * y, [10])) == nllh(exported(problem, tmp_path))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sigma": "5%"}, exact(lambda y: 0.05 * y, [10])),
        ({"sigma": "proportional", "fix": "cv_plasma=0.05"}, exact(lambda y: 0.05 * y, [10])),
        (
            {"sigma": "combined", "fix": {"cv_plasma": 0.05, "sigma_plasma": 0.1}},
            exact(lambda y: np.hypot(0.1, 0.05 * y), [10]),
        ),
        ({"sigma": {"plasma": "log-normal"}}, -stats.lognorm.logpdf(VALUES[10], 0.1, scale=CURVES[10]).sum()),
        ({"sigma": 1, "fix": ["gut=40", "excretion"]}, -stats.norm.logpdf(VALUES[10], CURVES[40]).sum()),
    ],
)
def test_noise_models_and_fixed_values(options, expected, tmp_path):
    problem = cq.load(MODEL, data=pd.DataFrame({"time": TIMES, "plasma": VALUES[10]}), **options)
    assert nllh(problem) == pytest.approx(expected) == nllh(exported(problem, tmp_path))


def test_a_blot_gets_a_scale_and_an_offset_beside_the_rates():
    data = pd.DataFrame({"time": TIMES, "blot": 0.1 * oral_dose([0.8, 0.15], TIMES) + 0.2})
    options = {"map": {"blot": "s * plasma + b"}, "estimate": {"s": (0.01, 0.3), "b": (0, 1)}, "sigma": 0.01}
    found = cq.fit(cq.load(MODEL, data=data, **options)).parameters.set_index("parameter")["estimate"]
    assert dict(found) == pytest.approx({"s": 0.1, "b": 0.2, "absorption": 0.8, "excretion": 0.15}, rel=1e-3)


@settings(max_examples=40)
@given(
    st.sampled_from(["long", "column", "bars"]),
    st.sampled_from(["\t", ";", ","]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([str, str.upper, str.title]),
    st.sampled_from(["", "Run 7; 12 \u00b0C, second try\n\n"]),
)
def test_any_way_of_saving_gives_the_same_problem(load, name, separator, comma, encoding, case, title):
    text = LAYOUTS[name][0] if name != "bars" else lines("dose,time,plasma,plasma_sd", "{dose},{t},{v},0.25")
    text += "\n" + text.splitlines()[-1].replace(str(ROWS[-1][2]), "<0.5")
    saved = case(text).replace(",", separator).replace(".", "," if comma and separator != "," else ".")
    assert (
        load((title + saved).encode(encoding), condition="dose=gut").digest == load(text, condition="dose=gut").digest
    )


@pytest.mark.parametrize(
    ("text", "code", "remedy", "options"),
    [
        ("time (min),plasma\n30,2\n60,3", "units", "--time-unit min", {"time_unit": "min"}),
        ("time,plasma\nh,nM\n1,2\n2,3", "units", "plasma=1000*plasma", {"map": {"plasma": "1000 * plasma"}}),
        ("time,plasma (a.u.)\n1,2\n2,3", "units", "scale*plasma", {"map": {"plasma": "plasma"}}),
        ("time,plasma,urine\n-1,0,0\n1,2,\n2,3,", "start_moved", "--initial-state", {"initial_state": "first-row"}),
        (ERRATIC, "erratic_error_bars", "--sigma combined", {"sigma": "combined"}),
        ("time,plasma\n1,2\n2,3\n48,ND", "dropped_values", "--limit", {"limit": 0.1}),
    ],
)
def test_a_doubtful_assumption_is_a_warning_that_its_remedy_ends(load, text, code, remedy, options):
    (warning,) = cq.simulate(load(text), simulator="roadrunner").warnings
    assert warning.code == code
    assert remedy in warning.message
    assert not load(text, **options).doubts


@pytest.mark.parametrize("unit", ["(nM)", "[nM]", "in nM"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,plasma {}\n1,2\n2,3", {}),
        ("time,species,value {}\n1,plasma,2\n2,plasma,3", {}),
        ("time,dose {},plasma\n1,1,2\n2,1,3", {"condition": "dose=gut"}),
    ],
)
def test_another_unit_is_noticed_however_a_header_states_it(load, text, options, unit):
    ((code, message),) = load(text.format(unit), **options).doubts
    assert code == "units"
    assert "is in nM, but" in message


def test_every_run_says_what_was_held_and_dropped_within_80_columns(tmp_path):
    data = pd.DataFrame({"time": TIMES, "plasma": VALUES[10], "urine": [0.1, 0.4, np.nan, np.nan, 5, 6.6]})
    data.to_csv(path := tmp_path / "data.csv", index=False)
    done = cuqdyn("run", MODEL, "--data", path, "--fix", "excretion", "--out", tmp_path / "out")
    said = " ".join(done.output.split())
    assert "Held fixed: excretion = 0.1" in said
    assert "2 cells were dropped" in said
    assert all(len(line) <= 80 for line in (done.output + done.errors).splitlines() if str(tmp_path) not in line)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"condition": "doze=gut"}, "--condition 'dose=ID'"),
        ({"condition": "dose=gutt"}, "Did you mean 'gut'"),
        ({"condition": "dose=gut", "fix": "gut=3"}, "a condition"),
        ({"condition": "dose=gut", "fix": "excretion", "estimate": "excretion"}, "names it too"),
        ({"condition": "dose=gut", "time_unit": "fortnight"}, "is unknown"),
        ({"condition": "dose=gut", "limit": "low"}, "--limit"),
        ({"condition": "dose=gut", "sigma": "poisson"}, "a count is a whole number"),
    ],
)
def test_slips(load, options, message):
    with pytest.raises(cq.InputError, match=message):
        load(LAYOUTS["column"][0], **options)


@pytest.mark.parametrize(
    ("text", "options", "doses", "count"),
    [
        ("time,gut,plasma\n0,20,0\n1,7,9\n2,3,12\n0.5,12,5\n3,1,12\n6,0.1,9", {"initial_state": "first-row"}, [20], 10),
        ("time,gut,plasma,plasma\n0,20,,\n1,,9,9\n2,,12,13\n0,40,,\n1,,18,19\n2,,25,26", {}, [20, 40], 8),
        ("time,plasma rep 1,plasma rep 2,mean,SD,# CV\n1,2,3,2.5,0.7,28\n2,3,4,3.5,0.7,20", {}, [10], 4),
    ],
)
def test_replicates_share_their_first_row_and_count_once(load, text, options, doses, count):
    problem = load(text, **options)
    assert len(problem.rows) == count
    assert list(cq.simulate(problem, times=[0], simulator="roadrunner").states["gut"]) == doses


def test_a_dose_in_another_unit_is_a_warning(load):
    assert "by 1000" in load(lines("time,dose (nM),plasma", "{t},{dose},{v}"), condition="dose=gut").doubts[0][1]


def test_error_bars_of_triplicates_give_intervals_that_hold():
    random, times, held = np.random.default_rng(0), np.linspace(0.5, 24, 20), 0
    for _ in range(20):
        samples = oral_dose([0.8, 0.15], times) * random.normal(1, 0.1, (3, len(times)))
        data = pd.DataFrame({"time": times, "plasma": samples.mean(axis=0), "SD": samples.std(axis=0, ddof=1), "n": 3})
        table = cq.run(cq.load(MODEL, data=data), **QUICK).parameters
        held += np.sum((table["lower"] < [0.8, 0.15]) & (table["upper"] > [0.8, 0.15]))
    assert held >= 34
