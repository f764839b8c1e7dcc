"""The manual's examples run, and it describes all that is public."""

import inspect
import re
import shutil
import typing
from pathlib import Path

import pytest
from support import cuqdyn, run_blocks

import cuqdyn_sbml as cq
from cuqdyn_sbml.diagnostics.table import WARNINGS
from cuqdyn_sbml.estimation.settings import Settings
from cuqdyn_sbml.formats.input_options import INPUT_OPTIONS

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", ["tutorial.md", "reference.md", "predict.md", "design.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.iterdir())
    run_blocks((ROOT / "docs" / page).read_text("utf-8"))
    assert set(tmp_path.iterdir()) > before


def test_the_reference_is_complete():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    helps = [
        cuqdyn(command, "--help").output for command in ("run", "predict", "design", "calibrate", "simulate", "report")
    ]
    flags = set(re.findall(r"--[a-z][a-z-]+[a-z](?= )", " ".join(helps))) - {"--help"}
    described = set(re.findall(r"--[a-z][a-z-]+[a-z]|(?<=cq\.)\w+|(?<=`)\w+(?=`)", reference))
    assert {"--start", "--starts"} <= flags
    assert {*flags, *cq.__all__} - described == set()


@pytest.mark.parametrize("function", [cq.fit, cq.run, cq.calibrate, cq.simulate])
def test_the_typed_keywords_are_the_declared_settings(function):
    keywords, options = inspect.signature(function).parameters, Settings.options()
    shared = options.keys() & keywords.keys()
    assert shared == ({"seed", "simulator"} if function is cq.simulate else options.keys())
    assert Settings.of({name: keywords[name].default for name in shared}) == Settings()
    for name in shared:
        if typing.get_origin(keywords[name].annotation) is typing.Literal:
            assert "|".join(typing.get_args(keywords[name].annotation)) == options[name].word


def test_the_keywords_of_load_are_the_declared_input_options():
    assert set(inspect.signature(cq.load).parameters) == {"source", *INPUT_OPTIONS}


def test_the_manual_lists_every_warning_with_its_severities():
    page = (ROOT / "docs" / "choosing.md").read_text("utf-8").partition("| Code |")[2]
    rows = re.findall(r"^\| `(\w+)` \|[^|]+\|([^|]+)\|[^|]+\|$", page, re.M)
    listed = {code: set(re.findall(r"withhold|caution|remark", severities)) for code, severities in rows}
    assert listed == {kind.code: set(kind.severities) for kind in WARNINGS}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
