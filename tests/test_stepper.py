"""The quick solves of searches and refits, against error-controlled sensitivities and closed forms."""

import numpy as np
import pandas as pd
import pytest
from support import complex_step, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.simulators.integrator import Accuracy

QUICK_ACCURACIES = [Accuracy.SEARCH, Accuracy.REFIT]


@pytest.mark.parametrize("accuracy", QUICK_ACCURACIES)
@pytest.mark.parametrize("name", ["lotka_volterra", "nfkb"])  # not stiff; and stiff, with 29 directions and fill-in
def test_quick_slopes_agree_with_exact_ones(name, accuracy):
    problem = cq.load(name)
    objective = Objective(problem, "amici")
    x = objective.space.scaled(problem.nominal)
    quick, exact = (objective.at(x, objective.data, own) for own in (accuracy, Accuracy.FINAL))
    assert np.abs(quick.residuals - exact.residuals).max() < 3000 * accuracy.value
    assert np.linalg.norm(quick.jacobian - exact.jacobian) < 2e-3 * np.linalg.norm(exact.jacobian)


@pytest.mark.parametrize("accuracy", QUICK_ACCURACIES)
def test_a_stiff_system_with_an_empty_diagonal_needs_no_pivoting(tmp_path, accuracy):
    """An overdamped spring, whose position does not appear in its own rate."""
    times, rates = np.linspace(0.5, 5, 10), {"spring": 1e6, "friction": 2e6}
    rules = {"x'": "v", "v'": "-spring * x - friction * v"}
    model = sbml(tmp_path / "spring.xml", species={"x": 1, "v": 0}, parameters=rates, rules=rules)
    objective = Objective(cq.load(model, data=pd.DataFrame({"time": times, "x": 1.0}), sigma=0.1), "amici")

    def position(theta):
        fast = -theta[1] / 2 - np.sqrt(theta[1] ** 2 / 4 - theta[0])
        return fast / (fast - theta[0] / fast) * np.exp(theta[0] / fast * times)

    theta = np.array([*rates.values()])
    found = objective.predict(np.log(theta), accuracy, True)
    np.testing.assert_allclose(found.value, position(theta), rtol=100 * accuracy.value)
    np.testing.assert_allclose(found.dvalue, complex_step(position, theta) * theta, rtol=2e-3)
