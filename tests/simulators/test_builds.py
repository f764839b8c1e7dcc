"""Builds that fail, with a script in the place of the compiler and a cache of the test's own."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from support import COMMAND, cuqdyn

import cuqdyn_sbml as cq
from cuqdyn_sbml.simulators import amici_cache, canonical
from cuqdyn_sbml.simulators.fallbacks import Failure


class Compiler:
    def __init__(self, folder):
        self.script, self.log, self.cache = folder / "compiler", folder / "calls", folder / "the cache"

    def behave(self, cases):
        """`cases` are those of a shell's `case` over the arguments. All else goes to the real compiler."""
        self.script.write_text(
            f'#!/bin/sh\necho "$*" >> "{self.log}"\ncase "$*" in\n{cases}\nesac\nexec {shutil.which("c++")} "$@"\n'
        )
        self.script.chmod(0o755)

    def builds(self):
        """The calls since this was last asked."""
        calls = self.log.read_text().splitlines() if self.log.exists() else []
        self.log.write_text("")
        return [call for call in calls if not call.endswith("--version")]


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    compiler = Compiler(tmp_path)
    compiler.behave("")
    monkeypatch.setenv("CXX", str(compiler.script))
    monkeypatch.setenv("CUQDYN_CACHE", str(compiler.cache))
    monkeypatch.delenv("CUQDYN_PLAIN_BUILD", raising=False)
    return compiler


def notes_of_a_new_process():
    amici_cache._loaded.clear()
    amici_cache._stepper_in.cache_clear()
    done = cq.simulate(cq.load("cascade2"), times=[2])
    assert done.states["x1"][0] == pytest.approx(10 * np.exp(-2 * cq.load("cascade2").nominal[0]))
    return done.notes


@pytest.mark.extra
def test_a_linker_like_apples_builds_and_a_stale_header_is_renewed(compiler, tmp_path):
    (library_header := tmp_path / "of a library.h").write_text("// as installed\n")
    compiler.behave(
        '*--no-undefined*) echo "ld: unknown option: --no-undefined"; exit 1;;\n'
        f'*c++-header*) set -- -include "{library_header}" "$@";;'
    )

    def headers_built_with_the_model():
        for model in compiler.cache.glob("model_*/"):
            shutil.rmtree(model)
        assert notes_of_a_new_process() == []
        return sum("c++-header" in call for call in compiler.builds())

    assert headers_built_with_the_model() == 1  # which the stepper shares
    library_header.write_text("// installed again\n")
    assert headers_built_with_the_model() == 1


@pytest.mark.extra
def test_a_failed_quick_build_is_named_and_remembered(compiler):
    failing = '*c++-header*) echo "error: {}"; exit 1;;'
    compiler.behave(failing.format("No space left on device"))
    plain, stepper = notes_of_a_new_process()
    assert plain.startswith("The quick build failed (error: No space left")
    assert stepper.startswith("The stepper is not built (error: No space left")
    assert not list(compiler.cache.glob("*.failed"))

    compiler.behave(failing.format("no such language"))
    compiler.builds()
    notes = notes_of_a_new_process()
    assert ["no such language" in note for note in notes] == [True, True]
    assert len(compiler.builds()) == 2  # for the model and for an empty file; none for the stepper

    said = " ".join(subprocess.run([*COMMAND, "check"], capture_output=True, text=True, check=True).stdout.split())
    assert "amici: works only by a fall-back" in said
    assert all(note in said for note in notes)
    assert all(note in " ".join(cuqdyn("check", "cascade3").output.split()) for note in notes)
    assert compiler.builds() == []

    compiler.behave(failing.format("another compiler"))
    assert "another compiler" in notes_of_a_new_process()[0]


@pytest.mark.extra
def test_equations_that_amici_refuses_are_tried_once(compiler, monkeypatch):
    document, build, builds = canonical._document, amici_cache._run_build, []
    delayed = (
        '<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/delay">d</csymbol>'
        "<ci>state_0</ci><cn>1</cn></apply>"
    )
    monkeypatch.setattr(canonical, "_document", lambda *parts: document(*parts).replace("<ci>state_0</ci>", delayed))
    monkeypatch.setattr(amici_cache, "_run_build", lambda *words: builds.append(words) or build(*words))
    monkeypatch.setattr("cuqdyn_sbml.diagnostics.second_solve.mismatch", lambda *_: "")  # RoadRunner has no delay
    (note,) = notes_of_a_new_process()
    assert "RoadRunner simulates it" in note
    assert notes_of_a_new_process() == [note]
    assert note in " ".join(cuqdyn("check", "cascade2").output.split())
    assert len(builds) == 1


def test_a_failure_lapses(compiler, tmp_path):
    failure = Failure(tmp_path, "build")
    assert failure.remember("one line\nfile.cxx:1: error: the cause\n1 warning") == "file.cxx:1: error: the cause"
    assert failure.recall() == "file.cxx:1: error: the cause"
    os.utime(failure.path, (time.time() - 2 * 24 * 3600,) * 2)
    assert failure.recall() is None
    failure.path.write_text('{"tools": ')
    assert failure.recall() is None
    failure.remember("c++: fatal error: Killed signal terminated program cc1plus")
    assert failure.recall() is None
