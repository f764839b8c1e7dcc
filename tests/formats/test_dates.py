"""Dates and clock times in the time column, --start-time and --ignore."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import TUTORIAL

import cuqdyn_sbml as cq

DAYS = np.array([0, 1, 5, 19, 45])
DATES = [datetime.datetime(2024, 2, 11) + datetime.timedelta(int(days)) for days in DAYS]


def load(cells, label="date", time_unit="d:d", extra=None, **options):
    data = pd.DataFrame({**(extra or {}), label: cells, "plasma": np.arange(len(cells)) + 1.5})
    return cq.load(TUTORIAL / "oral_dose.xml", data=data, time_unit=time_unit, **options)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y",
        "%d %b %Y", "%d-%b-%y",
        "%B %d, %Y", "%A, %d %B %Y", "%Y%m%d", "%Y-%m-%dT08:00:00Z", "%Y-%m-%d 00:00:00", "%m/%d/%Y 8:00 PM",
    ],
)  # fmt: skip
def test_every_spelling_gives_the_same_days(form):
    np.testing.assert_array_equal(load([date.strftime(form) for date in DATES]).rows.time, DAYS)


def test_as_a_spreadsheet_stores_them(tmp_path):
    np.testing.assert_array_equal(load(45333 + DAYS, start_time="2024-02-10").rows.time, DAYS + 1)
    columns = {
        "dates": (DATES, 24 * DAYS),
        "clock": ([datetime.time(8, 30), datetime.time(9), datetime.time(14, 45)], [0, 0.5, 6.25]),
        "stopwatch": ([datetime.timedelta(hours=h) for h in (0.5, 12, 26)], [0.5, 12, 26]),
    }
    for name, (cells, hours) in columns.items():
        book = openpyxl.Workbook()
        for row in [["time", "plasma"], *([cell, 1 + i] for i, cell in enumerate(cells))]:
            book.active.append(row)
        book.save(tmp_path / f"{name}.xlsx")
        problem = cq.load(TUTORIAL / "oral_dose.xml", data=tmp_path / f"{name}.xlsx", time_unit="h")
        np.testing.assert_array_equal(problem.rows.time, hours)


@pytest.mark.parametrize(
    ("cells", "options", "hours"),
    [
        (["8:00 AM", "12:30 PM", "1:00 PM"], {}, [0, 4.5, 5]),
        (["08:15", "09:00", "11:00"], {"start_time": "8:00"}, [0.25, 1, 3]),
        (["0:30:00", "1:00:00", "3:00:00"], {}, [0.5, 1, 3]),
        (["00:30", "15:00", "90:00"], {"label": "time (mm:ss)"}, [1 / 120, 0.25, 1.5]),
        (["22:00", "23:30", "01:00"], {"extra": {"Date": ["2024-03-01", "", "2024-03-02"]}}, [0, 1.5, 3]),
        (["2024-03-31T00:00+01:00", "2024-03-31T04:00+02:00"], {}, [0, 3]),
        (["23:00", "24:00"], {"extra": {"Date": ["2024-03-01", ""]}}, [0, 1]),
        (["2024-W01", "2024-W03"], {}, [0, 336]),
        (["2024-01", "2024-03"], {}, [0, 1440]),
        ([1900.1, 1900.3], {"start_time": 1900}, [0.1, 0.3]),
    ],
)
def test_clock_times_and_starts(cells, options, hours):
    problem = load(cells, **{"label": "time", "time_unit": "h"} | options)
    np.testing.assert_allclose(problem.rows.time, hours, rtol=1e-14)
    assert not problem.doubts


@pytest.mark.parametrize(
    ("cells", "options", "said"),
    [
        (["01/02/2024", "03/02/2024"], {}, "line 2.*with the day first or with the month first"),
        (["24-03-15", "24-03-16"], {}, "the year first"),
        (["13/02/2024", "02/14/2024"], {}, "line 3.*no date"),
        (["2024-01-03", "13/03/2024"], {}, "a spreadsheet may have changed"),
        (["2024-03-01", "2024-02-30"], {}, "no date"),
        (["1 Mar 2024", "2-Mar"], {}, "with the year"),
        (["22:00", "23:00", "00:30"], {"label": "time"}, "clock goes back"),
        (["2024-03-01", "2024-03-02"], {"start_time": 0}, "Write this one so too"),
        (["2024-03-01", "2024-03-02"], {"start_time": "2024-03-02"}, "before the start"),
        ([1, 2], {"start_time": "2024-03-02"}, "plain numbers"),
        ([1, 2], {"ignore": "plasm"}, "Did you mean 'plasma'"),
    ],
)
def test_refusals(cells, options, said):
    with pytest.raises(cq.InputError, match=said):
        load(cells, **options)


def test_days_in_a_model_of_hours_have_both_ways_on():
    ((code, message),) = load(DATES, time_unit=None).doubts
    assert code == "units"
    for option, factor in (("d", 24), ("d:d", 1)):
        assert f"--time-unit {option}" in message
        np.testing.assert_array_equal(load(DATES, time_unit=option).rows.time, factor * DAYS)


def test_batches_that_begin_on_different_days():
    given = {"extra": {"batch": list("aabbb"), "weight": DAYS}, "condition": "batch", "ignore": "Weight"}
    assert [code for code, _ in load(DATES, **given).doubts] == ["late_start"]
    for start, days in (("each", [0, 1, 0, 14, 40]), (DATES[0].date(), DAYS)):
        problem = load(DATES, start_time=start, **given)
        np.testing.assert_array_equal(problem.rows.time, days)
        assert not problem.doubts


def dosed(tmp_path, text, **options):
    (tmp_path / "night.csv").write_text(text.replace(" ", "\n"))
    return cq.load(TUTORIAL / "oral_dose.xml", data=tmp_path / "night.csv", time_unit="h", dose="dose=gut", **options)


@pytest.mark.parametrize(
    ("rows", "line", "hours"),
    [
        (",21:00,,8 ,22:00,,7 ,23:00,,6 %s,0:00,,5 ,2:00,,4 ,8:00,,3", 6, [1, 2, 3, 4, 6, 12]),
        ("%s,0:30,,5 ,2:00,,4", 3, [4.5, 6]),
    ],
)
def test_a_night_needs_its_second_date(tmp_path, rows, line, hours):
    text = "date,time,dose,plasma 2024-03-04,20:00,10, " + rows
    with pytest.raises(cq.InputError, match=f"line {line}: the clock goes back.*write its date in this row"):
        dosed(tmp_path, text % "")
    np.testing.assert_allclose(dosed(tmp_path, text % "2024-03-05").rows.time, hours)


@pytest.mark.parametrize(
    ("column", "second", "options"),
    [("subject", "", {"condition": "subject"}), ("replicate", "", {}), ("note", "2024-03-04", {})],
)
def test_courses_of_one_day_are_no_night(tmp_path, column, second, options):
    course = " {0},8:00,{1},10, ,9:00,{1},,3 ,10:00,{1},,2 ,12:00,{1},,1"
    text = f"date,time,{column},dose,plasma" + course.format("2024-03-04", "a") + course.format(second, "b")
    assert sorted(dosed(tmp_path, text, **options).rows.time) == [1, 1, 2, 2, 4, 4]


@pytest.mark.parametrize("batches", ["a", "ab"])
def test_a_logger_that_begins_before_the_samples(tmp_path, batches):
    def logged(wait, **options):
        hours = wait + np.array([0, 18, 24, 42, 48])
        assays = pd.DataFrame({"date": DATES[0] + pd.to_timedelta(hours, "h"), "plasma": np.arange(5) + 1.5})
        with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
            pd.concat(assays.assign(batch=name) for name in batches).to_excel(book, sheet_name="assay", index=False)
            pd.DataFrame({"date": DATES, "pump": DAYS + 1}).to_excel(book, sheet_name="logger", index=False)
        given = {"input": "pump=gut", "condition": "batch", "time_unit": "h"}
        problem = cq.load(TUTORIAL / "oral_dose.xml", data=tmp_path / "log.xlsx", **given, **options)
        np.testing.assert_allclose(np.unique(problem.rows.time), hours)
        return problem.doubts

    assert not logged(6)
    ((code, message),) = logged(72)
    assert code == "late_start"
    assert "each" not in message
    assert "--start-time '2024-02-11'" in message
    assert not logged(72, start_time="2024-02-11")
