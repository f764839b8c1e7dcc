"""Short seeded calibrations. The long ones are in tests/benchmarks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import cuqdyn, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.workflows import replicate


def test_recommended_band_holds_where_the_papers_does_not(tmp_path):
    done = cuqdyn("calibrate", "cascade3", "--truth", "nominal", "--replicates", 40, "--workers", 1, "--out", tmp_path)
    assert done.status == 0, done.errors
    table = pd.read_csv(tmp_path / "coverage.csv")
    assert " ".join(table.columns) == (
        "experiment variable kind method target scope level replicates failed pointwise pointwise_se simultaneous "
        "simultaneous_se mean_width"
    )
    assert (table["failed"] == 0).all()
    hidden = table[table["variable"] == "x1"].set_index("method")
    assert hidden.loc["loo_only", "pointwise"] < 0.4
    assert hidden.loc["fim", "pointwise"] < 0.85 < hidden.loc["auto", "pointwise"]
    assert hidden.loc["auto", "mean_width"] < 1.9
    assert table.set_index("method").loc["conformal", "pointwise"] == pytest.approx(0.95, abs=0.035)
    pd.testing.assert_frame_equal(cq.read(tmp_path).coverage, table, check_dtype=False)
    assert "Distrust the fim band" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("options", [{"truth": "fit"}, {"truth": "bounds"}, {"truth": "nominal", "heavy_tails": True}])
def test_other_truths_and_noise(options):
    coverage = cq.calibrate(
        cq.load("cascade2", sigma="estimate"), replicates=30, methods="fim", starts=2, **options
    ).coverage
    assert coverage["pointwise"].between(0.8, 1).all()
    assert coverage["simultaneous"].between(0.6, 1).all()


def test_replicates_get_no_hint_and_failures_are_counted(monkeypatch):
    search, given = replicate.search, []

    def sometimes(mapper, data, starts, seed, plan):
        given.append(len(starts))
        if len(given) % 3 == 0:
            raise cq.ComputationError("no luck")
        return search(mapper, data, starts, seed, plan)

    monkeypatch.setattr(replicate, "search", sometimes)
    found = cq.calibrate(cq.load("cascade2"), truth="nominal", replicates=9, methods="fim", workers=1)
    assert given == [0] * 9
    assert np.array_equal(found.coverage[["replicates", "failed"]].drop_duplicates(), [[9, 3]])
    assert "3 of 9" in found.warnings[0].message


def test_whole_curves_are_covered_as_a_straight_line_is_known_to_be(tmp_path):
    """The truth is that of least squares on simulated noise: about 50%, for a pointwise band of 80%."""
    model = sbml(tmp_path / "line.xml", species={}, parameters={"a": 1, "b": 1, "y": 0}, rules={"y": "a + b * time"})
    times = np.linspace(0.01, 10, 12)
    problem = cq.load(model, data=pd.DataFrame({"time": times, "y": times}), sigma=0.1, estimate=["a", "b"])
    found = cq.calibrate(problem, truth="nominal", replicates=150, methods="fim", starts=1, level=0.8, workers=1)
    design = np.vander(times, 2)
    hat = design @ np.linalg.pinv(design)
    errors = np.abs(np.random.default_rng(0).normal(size=(20_000, 12)) @ hat) / np.sqrt(np.diag(hat))
    row = found.coverage.iloc[0]
    assert row["simultaneous"] == pytest.approx((errors < stats.norm.ppf(0.9)).all(axis=1).mean(), abs=0.1)
    assert row["pointwise"] == pytest.approx(0.8, abs=0.06)


def test_an_unexpected_overflow_inside_a_job_fails_a_test(monkeypatch):
    monkeypatch.setattr(replicate, "_simulate", lambda *_: np.exp(np.array([1e3])))
    with pytest.warns(RuntimeWarning, match="overflow"), pytest.raises(ValueError, match="unpack"):
        cq.calibrate(cq.load("cascade2"), truth="nominal", replicates=2, workers=1)
