"""Likelihoods with many narrow optima. Both models are linear in a height, so a grid over the rest gives the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import band, codes, sbml

import cuqdyn_sbml as cq

SIGMA, HEIGHTS = 0.3, (0.05, 10)
WAVE_TIMES = np.arange(1.0, 201.0)


def allowed_heights(shapes, measured):
    """For each shape [shape, time]: the largest height within the 95% threshold, or NaN."""
    size = np.sum(shapes**2, axis=1) + 1e-300
    free = shapes @ measured / size
    best = free.clip(*HEIGHTS)
    chi2 = np.sum((best[:, None] * shapes - measured) ** 2, axis=1) / SIGMA**2
    room = (chi2.min() + stats.chi2.ppf(0.95, 1) - chi2) * SIGMA**2 / size
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(room >= 0, np.fmin(free + np.sqrt(room + (best - free) ** 2), HEIGHTS[1]), np.nan)


@pytest.fixture(scope="module")
def wave_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("wave") / "wave.xml"
    return sbml(path, species={}, parameters={"A": 0.5, "w": 1, "y": 0}, rules={"y": "A * sin(w * time)"})


def wave_problem(model, measured):
    data = pd.DataFrame({"time": WAVE_TIMES, "y": measured})
    return cq.load(model, data=data, sigma=SIGMA, estimate={"A": HEIGHTS, "w": (0.1, 3)})


@pytest.mark.parametrize("seed", range(3))
def test_every_frequency_that_fits_is_found(wave_model, seed):
    """Three waves of one height, of which the model can follow only one."""
    measured = 0.2 * np.sin(np.outer(WAVE_TIMES, [0.6, 1.9, 2.8])).sum(axis=1)
    problem = wave_problem(wave_model, measured)
    grid = np.linspace(0.1, 3, 20000)
    allowed = grid[np.isfinite(allowed_heights(np.sin(np.outer(grid, WAVE_TIMES)), measured))]
    assert set(allowed.round(1)) == {0.6, 1.9, 2.8}
    result = cq.run(problem, seed=seed, methods="profile", residuals="independent")
    assert set(result.data["region_estimate"].to_pandas()["w"].round(1)) == {0.6, 1.9, 2.8}
    edges = result.parameters.set_index("parameter").loc["w", ["lower", "upper"]]
    assert list(edges) == pytest.approx([allowed.min(), allowed.max()], abs=3e-4)
    assert "unfinished_band" not in codes(result)


def test_a_pulse_may_hide_between_any_two_samples(tmp_path):
    times = np.arange(1.0, 21.0)
    measured = np.exp(-((times - 13) ** 2)) * 0.7 + np.random.default_rng(1).normal(0, SIGMA, len(times))
    parameters = {"A": 1, "T": 5, "w": 1, "y": 0}
    model = sbml(tmp_path / "pulse.xml", species={}, parameters=parameters, rules={"y": "A * exp(-((time - T) / w)^2)"})
    estimate = {"A": HEIGHTS, "T": (0.5, 20), "w": (0.3, 3)}
    problem = cq.load(model, data=pd.DataFrame({"time": times, "y": measured}), sigma=SIGMA, estimate=estimate)
    upper = band(cq.run(problem, methods="profile", residuals="independent"), "y").groupby("time")["upper"].max()

    centres, widths = (v.reshape(-1, 1) for v in np.meshgrid(np.linspace(0.5, 20, 800), np.geomspace(0.3, 3, 30)))
    heights = allowed_heights(np.exp(-(((times - centres) / widths) ** 2)), measured)
    truth = np.nanmax(heights[:, None] * np.exp(-(((upper.index.to_numpy() - centres) / widths) ** 2)), axis=0)
    assert upper.to_numpy() == pytest.approx(truth, abs=0.05 * truth.max())


def test_more_time_lets_a_search_go_on_until_its_best_fit_is_confirmed(wave_model):
    problem = wave_problem(wave_model, 2 * np.sin(2.8 * WAVE_TIMES))
    (warning,) = (w for w in cq.fit(problem).warnings if w.code == "not_converged")
    assert "--max-time" in warning.message
    longer = cq.fit(problem, max_time=600)
    assert "not_converged" not in codes(longer)
    assert longer.chi2 == pytest.approx(0, abs=1e-3)


def test_a_search_finds_a_weak_wave_that_all_its_random_starts_miss(wave_model):
    assert cq.fit(wave_problem(wave_model, 0.2 * np.sin(2.8 * WAVE_TIMES)), seed=1).chi2 == pytest.approx(0, abs=1e-3)
