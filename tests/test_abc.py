"""Against real PyMC. The full-size comparison is in tests/benchmarks."""

import pytest
from support import band, codes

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
