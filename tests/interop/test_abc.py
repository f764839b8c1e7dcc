"""Against real PyMC. The full-size comparison is in tests/benchmarks."""

import subprocess

import pytest
from support import COMMAND, band, codes

import cuqdyn_sbml as cq

pytestmark = pytest.mark.extra
pytest.importorskip("pymc", reason="needs the pymc extra")


def test_abc_agrees_with_the_fim_on_a_nearly_linear_problem(tmp_path):
    result = cq.run(cq.load("cascade2"), methods="conformal,fim,abc", abc_draws=300, out=tmp_path)
    fim, abc = ((b["upper"] - b["lower"]).mean() for b in (band(result, "x1", m) for m in ("fim", "abc")))
    assert abc == pytest.approx(fim, rel=0.25)
    assert result.data["abc_r_hat"].max() < 1.03
    assert "Comparison with ABC-SMC" in (tmp_path / "report.html").read_text()


def test_too_few_draws_do_not_converge():
    assert "not_converged" in codes(cq.run(cq.load("cascade2"), methods="abc", abc_draws=30, workers=1))


def test_the_command_gives_the_same_chains_with_any_workers(tmp_path):
    for workers in (1, 2):
        options = "--methods", "abc", "--abc-draws", "30", "--no-page", "--workers", str(workers)
        subprocess.run([*COMMAND, "run", "cascade2", *options, "--out", tmp_path / str(workers)], check=True)
    assert (tmp_path / "1" / "bands.csv").read_text() == (tmp_path / "2" / "bands.csv").read_text()
