"""Tables as people save them: the clean file's numbers, or a message that names the cause."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import benchmark_path

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
VALUES = st.none() | st.floats(-1e6, 1e6, allow_subnormal=False)


def rows_of(problem):
    names = np.array([o.id for o in problem.observables])[problem.rows.output]
    return sorted(zip(names.tolist(), problem.rows.time.tolist(), problem.measured.tolist(), strict=True))


@pytest.fixture(scope="module")
def read(cascade_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def load(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cq.load(cascade_model, data=path, **options)

    return load


@given(
    rows=st.lists(st.tuples(st.integers(0, 40).map(lambda n: n / 4), VALUES, st.floats(0, 99)), min_size=1, max_size=8),
    separator=st.sampled_from(["\t", ";", ","]),
    comma=st.booleans(),
    encoding=st.sampled_from(ENCODINGS),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Run 7, 12 \u00b5M; second try", ""], ["# exported"]]),
    header=st.sampled_from(
        [("time", "x1", "x2"), (" Time (min) ", "SUBSTRATE [mM]", "Product \u00b5"), ("t", "[Substrate]", "X2 / mM")]
    ),
    missing=st.sampled_from(["", "NA", "NaN", "n/a", "#N/A", "-"]),
    padding=st.sampled_from(["", " "]),
    blank=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_numbers(
    read, rows, separator, comma, encoding, newline, title, header, missing, padding, blank
):
    def cell(value):
        text = missing if value is None else f"{value:.17e}"
        return padding + (text.replace(".", ",") if comma and separator != "," else text)

    body = [separator.join(map(cell, row)) + (newline + separator) * blank for row in rows]
    text = newline.join([*title, separator.join(header), *body])
    expected = [
        (name, t, v) for t, *values in rows for name, v in zip(("x1", "x2"), values, strict=True) if v is not None
    ]
    assert rows_of(read(text.encode(encoding), initial_state="model")) == sorted(expected)


@given(
    st.binary(max_size=60) | st.text('0123456789,.;\t\n "-etimx', max_size=60).map(lambda t: b"time,x1\n" + t.encode())
)
def test_any_bytes_give_numbers_or_a_message(read, content):
    try:
        assert np.isfinite(read(content).measured).all()
    except cq.InputError as error:
        assert "data.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("time;x2\n1;1,234\n2;0,5", [1.234, 0.5]),
        ('time,x2\n1,"1,234.5"\n2,"2,000"', [1234.5, 2000]),
        ("time;x2\n1;1.234,5\n2;2.000", [1234.5, 2000]),
        ("time;x2\n1;1.234\n2;2.5", [1.234, 2.5]),
        ("sep=;\ntime;x2\nmin;mM\n1;\u22122\n2;3", [-2, 3]),
        ("time   x2\n 1  2\n 2  3\n", [2, 3]),
        (",time,x2\n0,1,2\n1,2,3", [2, 3]),
        ("time,x2,x1,\n2,3\n1,2,,,\ntime,x2,x1,\n", [2, 3]),
        ("time,x2,Remarks\n1,2,cloudy\n2,3", [2, 3]),
        ("time;x2\n1.0;1,234\n2.0;0,5", [1.234, 0.5]),
        ("x2,time\n2,1\n3,2", [2, 3]),
    ],
)
def test_layouts(read, text, values):
    assert rows_of(read(text)) == [("x2", 1, values[0]), ("x2", 2, values[1])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;x2\n1;1,234\n2;2,345", "line 2, column 'x2': '1,234' could have a decimal mark"),
        ("time;x2\n1;0,5\n2;2.345", "line 3.*thousands mark"),
        ("time,x2\n1,0,5\n2,0,7", "line 2: 3 cells under a header of 2.*decimal commas"),
        ("time,x2\n1,2\n2,low", "line 3, column 'x2': 'low' is not a number"),
        ("time,x2\n1,2\n2,BLQ", "line 3, column 'x2': 'BLQ'.*--limit"),
        ("time,x2,SD\n1,2,0.1\n2,3,0", "line 3: the error bar of 'x2' is 0"),
        ("time,x2_10\n1,2", "may not be 'x2'"),
        ("time,x2 (10 mg),x2 (20 mg)\n1,2,3", "--condition header=ID"),
        ("time,dose,x2\n1,2,3", "--condition 'dose=ID'"),
        ("time,variable,value,strain\n1,x2,3,a", "--condition 'strain=ID'"),
        ("time,x2\n1,2\n,3", "line 3, column 'time'"),
        ("time,x2\n1,2\n2,inf", "line 3.*infinite"),
        ("time,x22\n1,2", "column 2: 'x22'.*Did you mean 'x2'.*--map"),
        ("time,x2,Product \u00b5\n1,2,3", "column 3.*repeats column 2"),
        ("time,x2/x1\n1,2", "'x2/x1' may not be 'x2'"),
        ("time,x2 (SD)\n1,2", "may not be 'x2'"),
        (",x2\n0,2\n1,3", "no time column"),
        ("x1,x2\n1,2", "no time column"),
        ("time,x2\n", "no measurements"),
        ("time,x2\n-1,2\n1,2", "before the start"),
        ("1,2\n3,4", "no header row"),
        ("Week,New cases\n1,3\n2,9", "--map 'New cases=FORMULA'"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(cq.InputError, match=rf"data\.csv.*{message}"):
        read(text)


def test_a_lone_first_value_makes_the_row_the_initial_state(read):
    text = "time,x1,x2\n3,,2\n2,7,1\n4,,3\n4,,3.5"
    problem = read(text)
    assert rows_of(problem) == [("x2", 3, 2), ("x2", 4, 3), ("x2", 4, 3.5)]
    assert "exact initial state" in problem.notes[0]
    assert cq.simulate(problem).states.iloc[0, 1:].tolist() == [2, 7, 1]
    assert len(read(text, initial_state="model").rows) == 5


def test_a_gap_does_not_hide_a_state(read):
    problem = read("time,x1,x2\n0,10,0\n1,,2\n2,5,3")
    assert problem.hidden == ()
    assert len(problem.rows) == 5


def test_map_gives_a_column_its_formula(read):
    problem = read(
        "time,total drug,signal\n1,9,2\n2,8,3", map={"total drug": "x1 + x2", "signal": "x2"}, sigma={"total drug": 2}
    )
    assert [o.id for o in problem.observables] == ["total_drug", "x2"]
    assert problem.parameter_ids == ["k1", "k2", "sigma_x2"]


def test_workbook(cascade_model, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the experiment"])
    sheet = book.create_sheet("data")
    for row in (["Run 7"], [], [None, "Time [h]", "x2"], [None, 1, 2.5], [None, 2, "3,5"], [None, 3, None]):
        sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    assert rows_of(cq.load(cascade_model, data=path)) == [("x2", 1, 2.5), ("x2", 2, 3.5)]
    sheet["C6"] = "=C5*2"
    book.save(path)
    with pytest.raises(cq.InputError, match=r"line 6.*=C5\*2"):
        cq.load(cascade_model, data=path)


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": ",", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_petab_tables_are_read_the_same_way(tmp_path, style):
    root = benchmark_path("sir").parents[2]
    for folder in ("models_sbml", "petab_problems"):
        shutil.copytree(root / folder, tmp_path / folder)
    for path in (tmp_path / "petab_problems" / "sir").glob("*.tsv"):
        table = pd.read_csv(path, sep="\t", converters={"measurement": float})
        table.rename(columns=lambda name: f" {name.upper()}").to_csv(path, index=False, lineterminator="\r\n", **style)
    ours, clean = cq.load(tmp_path / "petab_problems" / "sir" / "sir.yaml"), cq.load(benchmark_path("sir"))
    assert ours.digest == clean.digest


def test_a_column_that_tells_experiments_apart_is_no_measurement(read):
    with pytest.raises(cq.InputError, match="column 'k1' is a constant"):
        read("time,k1,x2\n1,1,2\n2,1,3\n1,2,3\n2,2,4", estimate=["k2"])


def test_guesses_about_headers_are_stated(read):
    assert "'hours' as the model's time, 'x2 (mM)' as x2" in read("hours,x2 (mM)\n1,2\n2,3").notes[0]
