"""Student's t noise, against the likelihood that SciPy computes from the closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import TUTORIAL, band, oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.noise.student_t import StudentT

TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
TRUTH = np.array([0.8, 0.15, 0.2])
VALUES = oral_dose(TRUTH[:2], TIMES) + TRUTH[2] * np.random.default_rng(15).standard_t(4, 12) + 3 * (TIMES == 3)


def load(values, **options):
    data = pd.DataFrame({"time": TIMES, "plasma": values})
    return cq.load(TUTORIAL / "oral_dose.xml", data=data, sigma="student-t", **options)


def noise(x):
    return stats.t(4, oral_dose(np.exp(x[:2]), TIMES), np.exp(x[2]))


def nllh(x):
    return -noise(x).logpdf(VALUES).sum()


def least(cost):
    return optimize.minimize(cost, np.log(TRUTH), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})


def test_the_far_tails():
    z = np.array([-np.inf, -1e30, -1e6, -30, -1, 0, 1, 30, 1e6, np.inf])
    np.testing.assert_allclose(StudentT().log_cdf(z), stats.t.logcdf(z, 4), rtol=1e-10, atol=1e-15)
    np.testing.assert_allclose(StudentT().from_log_cdf(StudentT().log_cdf(z)), z, rtol=1e-10, atol=1e-14)


def test_the_fit_and_the_profiles_with_a_stray_value():
    result, best = cq.run(load(VALUES), workers=1, residuals="independent"), least(nllh)
    assert result.summary["nllh"] == pytest.approx(best.fun, abs=1e-5)
    np.testing.assert_allclose(result.parameters["estimate"], np.exp(best.x), rtol=1e-3)
    rise = 12 / 2 * np.log1p(stats.t.ppf(0.975, 10) ** 2 / 10)  # for one estimated level
    inside = {
        "constraints": {"type": "ineq", "fun": lambda x: best.fun + rise - nllh(x)},
        "bounds": best.x[:, None] + [-0.5, 0.5],  # at the optimum the constraint is flat, and cannot hold a first step
    }

    def assert_edges(row, of):
        ends = [optimize.minimize(lambda x, s=s: s * of(np.exp(x[:2])), best.x, **inside) for s in (1, -1)]
        assert all(end.success for end in ends)
        assert all(np.abs(end.x - best.x).max() < 0.49 for end in ends)
        lower, upper = ends[0].fun, -ends[1].fun
        assert [row["lower"], row["upper"]] == pytest.approx([lower, upper], abs=0.01 * (upper - lower))

    assert_edges(result.parameters.iloc[0], lambda rates: rates[0])
    assert_edges(result.parameters.iloc[1], lambda rates: rates[1])
    assert_edges(band(result, "plasma").loc[3.0], lambda rates: oral_dose(rates, 3.0))
    assert_edges(band(result, "gut").loc[3.0], lambda rates: 10 * np.exp(-3 * rates[0]))


def test_values_below_a_detection_limit():
    low = VALUES < 2
    assert low.any()
    fit = cq.fit(load(np.where(low, "<2", VALUES.astype(str))), workers=1)
    best = least(lambda x: -np.where(low, noise(x).logcdf(2), noise(x).logpdf(VALUES)).sum())
    assert fit.nllh == pytest.approx(best.fun, abs=1e-4)


def test_export_is_refused(tmp_path):
    with pytest.raises(cq.InputError, match="student-t cannot be exported"):
        cq.export(load(VALUES), tmp_path / "out")
