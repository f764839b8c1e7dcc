"""The command line: its files, its exit status and its messages."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from support import COMMAND, cuqdyn, petab

import cuqdyn_sbml as cq


def test_run_writes_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cuqdyn("run", "lotka_volterra")
    assert done.status == 0
    assert "predator" in done.output
    out = tmp_path / "lotka_volterra_bands"
    bands = pd.read_csv(out / "bands.csv")
    assert (
        " ".join(bands)
        == "experiment variable kind method target scope level branch time estimate lower upper recommended"
    )
    assert (
        " ".join(pd.read_csv(out / "parameters.csv")) == "parameter estimate std lower upper at_bound method confined"
    )
    assert set(range(31)) < set(bands["time"])
    summary = json.loads((out / "summary.json").read_text())
    assert {
        "format_version",
        "nllh",
        "chi2",
        "warnings",
        "solves",
        "settings",
        "seed",
        "versions",
        "input_hashes",
    } < set(summary)
    assert set(summary["seconds"]) == {"import", "compile", "compute", "output"}
    pd.testing.assert_frame_equal(cq.read(out).bands, bands, check_dtype=False)
    assert cq.read(out / "result.nc").summary == summary
    with xr.open_dataset(out / "result.nc") as stored:
        assert stored["covariance"].sel(parameter="alpha", other_parameter="alpha") > 0
    assert (out / "bands.png").read_bytes().startswith(b"\x89PNG")

    assert cuqdyn("run", "lotka_volterra", "--methods", "fim", "--starts", 1).status == 0
    assert (tmp_path / "lotka_volterra_bands_2" / "bands.csv").exists()
    assert cq.read(out).summary == summary


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run nowhere.yaml", "nowhere.yaml: no such file"),
        ("run lotka", "lotka_volterra"),
        ("run MODEL", "no measurements. Give a table with --data"),
        ("run DATA", "goes after --data"),
        ("run MODEL --data DATA --estimate k1=5:1", "lower bound of 'k1' (5) is not below"),
        ("run MODEL --data DATA --estimate k3", "Use one of: x1, x2, cell, k1, k2"),
        ("run MODEL --data DATA --estimate k1=3", "k1=LOW:HIGH"),
        ("run MODEL --data DATA --sigma -1", "positive number"),
        ("run MODEL --data DATA --sigma x1=1", "--sigma x1"),
        ("run MODEL --data DATA --weight x2=1", "Add --sigma pooled"),
        ("run MODEL --data DATA --map y=x1", "no column 'y'"),
        ("run sir --level 95", "such as 0.95"),
        ("run sir --methods fim,mcmc", "'mcmc' is unknown"),
        ("run sir --states Q", "--states: 'Q'"),
        ("run cascade2 --workers 0", "--workers"),
        ("calibrate sir --truth luck", "fit, nominal, bounds"),
        ("simulate MODEL", "--times"),
        ("simulate sir --times 5:1:3", "START:STOP:COUNT"),
        ("export MODEL", "no measurements"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cascade_model, cascade_data, tmp_path, words, message):
    cascade_data.to_csv(tmp_path / "data.csv", index=False)
    paths = {"MODEL": cascade_model, "DATA": tmp_path / "data.csv"}
    done = cuqdyn(*(paths.get(word, word) for word in words.split()), "--out", tmp_path / "out")
    assert done.status == 2
    assert done.errors.count("\n") == 1
    assert message in done.errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        (
            "parameters",
            "parameterId|lowerBound|upperBound|estimate\nk1|2|1|1",
            "parameters.tsv, line 2: the lower bound",
        ),
        ("parameters", "parameterId|estimate\nk1|0", "line 2, column 'nominalValue'"),
        (
            "observables",
            "observableId|observableFormula|noiseFormula\ny|x3|1",
            "line 2, column 'observableFormula': 'x3'",
        ),
        (
            "parameters",
            "parameterId|nominalValue|estimate\nK2|0|0",
            "line 2: 'K2' is not in the model. Did you mean 'k2'",
        ),
        ("observables", "observableId|observableFormula|noiseFormula|observableTransform\ny|x2|1|log", "Rename it"),
        ("conditions", "conditionId|k1\nc|1", "'k1' is also in the parameter table"),
        ("conditions", "conditionId\nc\nc", "line 3, column 'conditionId': 'c' is defined twice"),
        ("measurements", "observableId|simulationConditionId|time|measurement\nz|c|1|1", "unknown observable 'z'"),
        ("measurements", "observableId|time|measurement\ny|1|1", "no column 'simulationConditionId'"),
    ],
)
def test_bad_petab_names_the_cell(cascade_model, tmp_path, table, text, message):
    good = {
        "parameters": "parameterId|lowerBound|upperBound|estimate\nk1|0.1|1|1",
        "observables": "observableId|observableFormula|noiseFormula\ny|x2|1",
        "measurements": "observableId|simulationConditionId|time|measurement\ny|c|1|1",
    }
    done = cuqdyn("check", petab(tmp_path, cascade_model, **good | {table: text}))
    assert done.status == 2
    assert message in done.errors


def test_check_lists_the_problem():
    done = cuqdyn("check", "sir")
    assert done.status == 0
    for part in ("beta: 0.0001 to 0.01", "I = I: 30 values", "S, R", "lint passes"):
        assert part in done.output


def test_check_tests_the_installation():
    assert cuqdyn("check").output.endswith("roadrunner: works\namici: works\n")


@pytest.mark.parametrize("first_time", [0, 0.5])
def test_export_of_a_table_is_valid_petab_with_the_same_fit(cascade_model, cascade_data, tmp_path, first_time):
    """A start at another time than 0 needs PEtab v2."""
    table = pd.concat([pd.DataFrame({"time": [first_time], "x2": 0.1, "x1": 9.0}), cascade_data])
    table.to_csv(tmp_path / "data.csv", index=False)
    words = [
        cascade_model,
        "--data",
        tmp_path / "data.csv",
        "--sigma",
        "pooled",
        "--estimate",
        "k2",
        "--estimate",
        "x1",
    ]
    assert cuqdyn("export", *words, "--out", tmp_path / "petab").status == 0
    assert "lint passes" in cuqdyn("check", *words).output
    direct = cq.fit(cq.load(cascade_model, data=table, sigma="pooled", estimate=["k2", "x1"]))
    again = cq.fit(cq.load(tmp_path / "petab" / "problem.yaml"))
    assert (again.nllh, again.chi2) == pytest.approx((direct.nllh, direct.chi2))


def test_without_a_compiler(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "CUQDYN_CACHE": str(tmp_path / "cache"), "CXX": ""}
    words = [*COMMAND, "run", "cascade2", "--methods", "fim", "--residuals", "independent", "--out", tmp_path / "out"]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("error: No C++ compiler")
    assert not (tmp_path / "out").exists()
    done = subprocess.run([*words, "--simulator", "roadrunner"], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_importing_is_silent_light_and_changes_no_global_state():
    script = """
import sys, cuqdyn_sbml.cli.main
assert not {"numpy", "pandas", "amici"} & set(sys.modules)
import logging, os, numpy as np
before = np.geterr(), np.random.get_state()[1].tolist(), dict(os.environ), list(logging.root.handlers)
import cuqdyn_sbml as cq
cq.load("sir")
assert before == (np.geterr(), np.random.get_state()[1].tolist(), dict(os.environ), list(logging.root.handlers))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_unknown_options_are_rejected():
    with pytest.raises(cq.InputError, match="Did you mean 'level'"):
        cq.run(cq.load("sir"), levle=0.9)


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("pymc", "pymc", lambda path, result: cq.run(cq.load("cascade2"), methods="abc")),
        ("distributed", "dask", lambda path, result: cq.run(cq.load("cascade2"), executor="tcp://127.0.0.1:1")),
        ("pypesto.ensemble", "pypesto", lambda path, result: cq.to_pypesto(result)),
        ("COPASI", "copasi", lambda path, result: cq.load(path)),
    ],
)
def test_a_missing_extra_says_what_to_install(monkeypatch, tmp_path, cascade3_result, module, extra, call):
    (tmp_path / "task.cps").write_text("<COPASI/>")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cq.InputError, match=rf'pip install "\.\[{extra}\]"'):
        call(tmp_path / "task.cps", cascade3_result)
