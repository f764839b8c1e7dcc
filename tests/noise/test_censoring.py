"""Values beyond a detection limit, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import TUTORIAL, gradient_error, oral_dose, petab

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.likelihood import Noise

MODEL = TUTORIAL / "oral_dose.xml"
TIMES = np.repeat([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 30], 2)
VALUES = oral_dose([0.8, 0.15], TIMES) + np.random.default_rng(3).normal(0, 0.4, len(TIMES))
LOW, HIGH = 1.2, 6.5
CELLS = np.where(VALUES < LOW, f"<{LOW}", np.where(VALUES > HIGH, f">{HIGH}", VALUES.astype(str)))


def scipy_nllh(x):
    noise = stats.norm(oral_dose(np.exp(x[:2]), TIMES), np.exp(x[2]))
    return -np.select([VALUES < LOW, VALUES > HIGH], [noise.logcdf(LOW), noise.logsf(HIGH)], noise.logpdf(VALUES)).sum()


@pytest.fixture(scope="module")
def problem():
    return cq.load(MODEL, data=pd.DataFrame({"time": TIMES, "plasma": CELLS}))


def test_the_fit_and_its_interval_are_scipys(problem):
    result = cq.run(problem, methods="auto,bootstrap")
    best = optimize.minimize(scipy_nllh, np.log([0.8, 0.15, 0.4]), tol=1e-10)
    np.testing.assert_allclose(result.parameters["estimate"], np.exp(best.x), rtol=1e-4)
    assert result.summary["nllh"] == pytest.approx(best.fun)
    assert result.summary["verdict"] == "quote"
    for edge in np.log(result.parameters.loc[1, ["lower", "upper"]].astype(float)):
        rise = optimize.minimize(lambda v, at=edge: scipy_nllh([v[0], at, v[1]]), best.x[::2]).fun - best.fun
        assert rise == pytest.approx(float(result.data["parameter_threshold"]), rel=0.02)
    spread = np.log(result.data["bootstrap_estimate"].values[:, 1]).std()
    assert spread == pytest.approx(result.parameters["std"][1] / result.parameters["estimate"][1], rel=0.3)


def test_words_for_a_limit_and_the_export_mean_the_same(problem, tmp_path):
    words = np.where(VALUES < LOW, np.resize(["ND", "BLQ", "< LOD"], len(TIMES)), np.where(VALUES > HIGH, "ALQ", CELLS))
    assert (
        cq.load(MODEL, data=pd.DataFrame({"time": TIMES, "plasma": words}), limit=(LOW, HIGH)).digest == problem.digest
    )
    cq.export(problem, tmp_path)
    again = cq.simulate(cq.load(tmp_path / "problem.yaml"), noise=True)
    assert again.summary["nllh"] == pytest.approx(scipy_nllh(np.log(problem.nominal)))
    again.save(tmp_path / "new")
    new = pd.read_csv(tmp_path / "new" / "measurements.tsv", sep="\t")
    assert new["measurement"].between(LOW, HIGH).all()
    assert (new["measurementType"].notna() == new["measurement"].isin([LOW, HIGH])).all()


def with_rows(folder, rows, columns="measurementType|censoringBounds", noise="lin|normal"):
    return petab(
        folder,
        MODEL,
        parameters="parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\n"
        "excretion|log10|0.01|1|0.1|1\nsd|log10|0.01|10|0.5|1",
        observables=f"observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\ny|plasma|sd|{noise}",
        measurements=f"observableId|simulationConditionId|time|measurement|{columns}\n"
        + "\n".join(f"y|c|{row}" for row in rows),
    )


@pytest.mark.parametrize(
    ("noise", "scale", "family"), [("lin|normal", float, stats.norm), ("log|laplace", np.log, stats.laplace)]
)
def test_pypestos_censored_rows(tmp_path, noise, scale, family):
    rows = ["2|0|right-censored|7", "8||interval-censored|4;6", "24|0|left-censored|0.8"]
    problem = cq.load(with_rows(tmp_path, rows, noise=noise))
    a, b, c = (family(scale(y), 0.5) for y in oral_dose([1, 0.1], np.array([2, 8, 24])))
    chance = a.sf(scale(7)) * (b.cdf(scale(6)) - b.cdf(scale(4))) * c.cdf(scale(0.8))
    assert cq.simulate(problem).summary["nllh"] == pytest.approx(-np.log(chance))
    assert gradient_error(problem, 0.1) < 1e-5


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("measurementType", "ordinal", "'ordinal' rows are not supported"),
        ("measurementType", "left-censored", "needs one number"),
        ("weight", "2", "column 'weight': this column changes"),
        ("observableTransformation", "log", "this column changes"),
    ],
)
def test_other_meanings_are_refused_by_name(tmp_path, columns, cells, message):
    with pytest.raises(cq.InputError, match=message):
        cq.load(with_rows(tmp_path, [f"2|3|{cells}"], columns))


def test_calibration_censors_as_the_lab_did(problem):
    table = cq.calibrate(problem, replicates=30, methods="conformal,fim", starts=2).coverage
    assert (table["failed"] == 0).all()
    assert table.query("kind != 'parameter'")["pointwise"].between(0.8, 1).all()


@pytest.mark.parametrize("sigma", [0.1, "lognormal"])
def test_new_values_are_censored_at_a_stated_limit_that_no_cell_has_reached(sigma):
    data = pd.DataFrame({"time": [1, 2, 3, 4], "plasma": [0.3, 2, 3, 4]})  # the lab gave the first in spite of it
    noise = Noise(cq.load(MODEL, data=data, sigma=sigma, limit=(0.5, 5)))
    new = noise.as_measured(noise.transform(np.array([0.2, 0.4, 3, 6])))
    assert list(new.censored) == [False, True, False, True]
    np.testing.assert_allclose(new.values, noise.transform(np.array([0.2, 0.5, 3, 5])))
    assert noise.as_measured(noise.data.values).ranges is None
