"""What the terminal and the top of the page say, and what they leave for later."""

import html
import re
import shlex
from pathlib import Path

import pytest

import cuqdyn_sbml as cq
from cuqdyn_sbml.cli import terminal
from cuqdyn_sbml.results.commands import quoted, with_folder

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def doses():
    return cq.read(STORED / "run_v3.nc")


def warned(result, message):
    warning = {"code": "not_converged", "message": message, "severity": "caution"}
    changes = {"verdict": "caution", "warnings": [warning, *result.summary["warnings"]]}
    return cq.Result(result.data, result.summary | changes)


def test_remarks_on_other_methods_wait_for_the_pages_later_part(doses, tmp_path, capsys):
    terminal.bands(doses, tmp_path)
    assert re.findall(r"remark \[(\w+)\]", capsys.readouterr().err) == ["correlated_noise"]
    terminal.bands(warned(doses, "Look."), tmp_path)
    assert re.findall(r"remark \[(\w+)\]", capsys.readouterr().err) == ["correlated_noise", "nonlinear"]
    doses.save(tmp_path)
    top, _, rest = (tmp_path / "report.html").read_text().partition("<h2>Bands</h2>")
    assert "FIM" not in top
    assert "<code>nonlinear</code>" in rest


def test_commands_name_the_folder(doses, tmp_path, capsys):
    folder = tmp_path.resolve() / "Ann's <b> run & a name that is too long for one line"
    result = warned(doses, "Run the same command with --start DIR added, for this result's folder.")
    result.save(folder)
    terminal.bands(result, folder)
    said, page = capsys.readouterr(), (folder / "report.html").read_text()
    assert ["cuqdyn", "predict", str(folder)] in [shlex.split(s) for s in said.out.splitlines() if "  cuqdyn" in s]
    assert f"--start {shlex.quote(str(folder))}" in said.err
    words = html.unescape(re.sub(r"<img[^>]*>", "", page))
    assert f"--start {shlex.quote(str(folder))} added." in words
    assert f"cuqdyn predict {shlex.quote(str(folder))}" in words
    assert "<b>" not in page
    assert "DIR" not in said.out + said.err + words


def test_only_the_placeholder_is_replaced():
    assert with_folder("DIR is open. Use --start DIR.", Path(r"a\1")) == r"DIR is open. Use --start 'a\1'."
    assert quoted(Path("-x")) == "./-x"
