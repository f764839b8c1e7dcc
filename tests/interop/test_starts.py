"""Starting from someone else's fit, and handing ours back."""

import numpy as np
import pandas as pd
import pytest
from support import cascade, codes

import cuqdyn_sbml as cq

SWAPPED = {"k3": 0.055, "k1": 0.16, "k2": 0.45, "not_ours": 3.0}


def starts_on_the_swapped_branch(start):
    result = cq.run(cq.load("cascade3"), start=start, methods="fim")
    k1, k2, _ = result.parameters["estimate"]
    return (
        k1 < k2 and result.summary["diagnostics"]["starts"] == 1 and "no global search" in result.summary["notes"][-1]
    )


def test_tables_mappings_and_earlier_results(tmp_path):
    table = pd.DataFrame({"parameterId": list(SWAPPED), "estimate": 1, "nominalValue": list(SWAPPED.values())})
    table.to_csv(tmp_path / "table.tsv", sep="\t", index=False)
    earlier = cq.run(cq.load("cascade3"), start=SWAPPED, methods="fim", out=(out := tmp_path / "out"))
    for start in (table, tmp_path / "table.tsv", earlier, out, out / "parameters.csv", out / "fitted_parameters.tsv"):
        assert starts_on_the_swapped_branch(start), start


def test_starts_add_a_search():
    assert len(cq.fit(cq.load("cascade3"), start=SWAPPED, starts=10).optima) >= 2


def test_a_time_limit_adds_a_search():
    assert len(cq.fit(cq.load("cascade3"), start=SWAPPED, max_time=600).optima) >= 2


def test_a_skipped_search_warns():
    problem = cq.load("cascade3")
    for options in ({"start": SWAPPED}, {"fit": cq.fit(problem, start=SWAPPED)}, {"starts": 1}):
        assert "not_converged" in codes(cq.run(problem, methods="fim", **options))


def test_a_start_is_recorded_with_its_oddities():
    summary = cq.run(cq.load("cascade3"), start={"k1": -0.7, "K2": 0.1}, methods="fim").summary
    assert summary["start"] == {"k1": -0.7}
    for words in ("no value for k2, k3", "not estimated here, for K2", "inside the bounds for k1"):
        assert words in " ".join(summary["notes"])


def test_a_start_for_another_model_is_refused():
    with pytest.raises(cq.InputError, match="matched by id"):
        cq.fit(cq.load("cascade3"), start={"alpha": 1})


@pytest.fixture
def pesto():
    """A real pyPESTO fit, with the parameters in another order, on three scales, and one of them fixed."""
    pytest.importorskip("pypesto", reason="needs the pypesto extra")
    import pypesto.optimize

    ours = cq.load("cascade3")

    def cost(x):
        return np.sum((cascade([10 ** x[2], np.exp(x[3]), x[1]], ours.rows.time)[:, 2] - ours.measured) ** 2)

    problem = pypesto.Problem(
        pypesto.Objective(cost),
        lb=[0, 0.01, -1.1, -1.2],
        ub=[9, 0.07, -0.6, -0.45],
        x_names=["fixed", "k3", "k1", "k2"],
        x_scales=["lin", "lin", "log10", "log"],
        x_fixed_indices=[0],
        x_fixed_vals=[3],
        x_guesses=[[3, 0.05, -0.8, -0.8]],
    )
    return pypesto.optimize.minimize(problem, pypesto.optimize.ScipyOptimizer("Powell"), n_starts=1, progress_bar=False)


@pytest.mark.extra
def test_pypesto_result_as_object_and_file(pesto, tmp_path):
    import pypesto.store

    pypesto.store.write_result(pesto, str(tmp_path / "fit.h5"), problem=True, optimize=True)
    assert starts_on_the_swapped_branch(pesto)
    assert starts_on_the_swapped_branch(tmp_path / "fit.h5")


@pytest.mark.extra
def test_ensemble_for_pypesto(pesto, cascade3_result):
    k1, k2, k3 = cascade3_result.data["loo_estimate"].values.T
    np.testing.assert_array_equal(cq.to_pypesto(cascade3_result).x_vectors, [k1, k2, k3])
    scaled = cq.to_pypesto(cascade3_result, problem=pesto.problem)
    assert scaled.x_names == ["k3", "k1", "k2"]
    np.testing.assert_allclose(scaled.x_vectors, [k3, np.log10(k1), np.log(k2)])
    with pytest.raises(cq.InputError, match="no 'bootstrap' ensemble"):
        cq.to_pypesto(cascade3_result, "bootstrap")
