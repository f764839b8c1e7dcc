"""The manual's examples run, and it describes all that is public."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import cuqdyn

import cuqdyn_sbml as cq

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["tutorial.md", "reference.md", "predict.md", "design.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.iterdir())
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S):
        if language == "python":
            exec(code, {})
            continue
        for line in code.splitlines():
            done = cuqdyn(*shlex.split(line)[1:])
            assert done.status == 0, done.errors
    assert set(tmp_path.iterdir()) > before


def test_the_reference_is_complete():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    helps = [
        cuqdyn(command, "--help").output for command in ("run", "predict", "design", "calibrate", "simulate", "report")
    ]
    flags = set(re.findall(r"--[a-z][a-z-]+[a-z](?= )", " ".join(helps))) - {"--help"}
    assert [name for name in [*flags, *cq.__all__] if name not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
