"""An answer at any time: the time limit, and the lines that a long run prints."""

import itertools
import shlex
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import band, codes, cuqdyn

import cuqdyn_sbml as cq
from cuqdyn_sbml.cli import progress
from cuqdyn_sbml.parallel import clock, runner


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second each time that it is read, so that a limit always ends a run at the same place."""
    ticks = itertools.count()
    made_up = SimpleNamespace(time=lambda: float(next(ticks)), perf_counter=time.perf_counter)
    for module in (clock, runner):
        monkeypatch.setattr(module, "time", made_up)


@pytest.fixture(scope="module")
def whole():
    return cq.run(cq.load("lotka_volterra"))


@pytest.mark.parametrize("limit", [1, 100, 600])
def test_a_run_ends_with_a_band_for_every_variable_and_can_go_on(ticking, whole, limit):
    problem = cq.load("lotka_volterra")
    short = cq.run(problem, time_limit=limit, workers=1)
    bands = short.bands.query("recommended and kind == 'state' and time > 0")
    assert set(bands["variable"]) == {"prey", "predator"}
    assert (bands["upper"] > bands["lower"]).all()
    assert not all(variable["finished"] for variable in short.summary["variables"])
    assert short.summary["verdict"] != "quote"
    assert "--start DIR" in next(w.message for w in short.warnings if w.code == "not_converged")
    ours, right = (band(r, "predator", "profile") for r in (cq.run(problem, start=short), whole))
    assert ((ours["upper"] - right["upper"]).abs() / (right["upper"] - right["lower"])).mean() < 0.01


def test_the_command_to_go_on_gets_more_time_and_searches_on(tmp_path):
    short = cuqdyn("run", "lotka_volterra", "--time-limit=0.001", "--no-page", "--out", tmp_path)
    words = shlex.split(short.output.partition("To go on: cuqdyn ")[2])
    assert words[:3] == ["run", "lotka_volterra", "--no-page"]
    options = dict(zip(words[3::2], words[4::2], strict=True))
    assert options == {"--start": str(tmp_path), "--out": str(tmp_path), "--time-limit": "0.002", "--max-time": "0.001"}
    done = cuqdyn(*({"0.002": 2000, "0.001": 1000}.get(word, word) for word in words))
    assert "To go on" not in done.output
    assert cq.read(tmp_path).summary["verdict"] == "quote"


def test_a_limit_that_is_not_met_changes_no_number(whole):
    limited = cq.run(cq.load("lotka_volterra"), time_limit=1e6)
    np.testing.assert_array_equal(limited.bands[["lower", "upper"]], whole.bands[["lower", "upper"]])
    assert codes(limited) == codes(whole)


def test_without_a_terminal_a_long_run_says_its_stage_and_what_is_left(monkeypatch):
    lines, updated, said = [], threading.Event(), threading.Event()

    def say(text, **_):
        if updated.is_set():
            lines.append(text)
            if len(lines) > 1:
                said.set()

    monkeypatch.setattr(progress, "say", say)
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    monkeypatch.setattr(progress, "_BETWEEN_LINES", 0.01)
    with clock.clock.within(1000), progress.showing_progress() as update:
        update("profile", 30, 42)
        updated.set()
        assert said.wait(60)
    assert "profile, 30 tasks done and 12 left" in lines[1]
    assert "to the time limit" in lines[1]
