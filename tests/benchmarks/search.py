"""The global search without nominal values: python tests/benchmarks/search.py cold [NAME ...] | scatter

`scatter` needs pyscat, which gets as many solves as our scatter search took, a gradient counting as one.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from measure import collection, reference

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.estimation.search import Plan, search
from cuqdyn_sbml.parallel.mapper import InTurn
from cuqdyn_sbml.simulators.integrator import Accuracy
from cuqdyn_sbml.simulators.usage import usage

LARGEST = ("Bachmann", "Beer", "Isensee", "Lucarelli")


def blind(problem):
    return replace(problem, parameters=tuple(replace(p, nominal=np.nan) for p in problem.parameters))


def cold(words):
    names = sorted(p.name for p in reference("benchmark_collection").iterdir() if p.is_dir())
    for name in (
        [n for n in names if n.startswith(tuple(words))] if words else [n for n in names if not n.startswith(LARGEST)]
    ):
        problem = cq.load(collection(name))
        nominal, began = cq.simulate(problem).summary["nllh"], time.process_time()
        fit = cq.fit(blind(problem), workers=1)
        starts, seconds = len(fit.search.start_costs), time.process_time() - began
        codes = ", ".join(warning.code for warning in fit.warnings)
        print(f"| {name} | {fit.nllh - nominal:+.2f} | {starts} | {seconds:.0f} s | {codes} |", flush=True)


def with_pyscat(objective, solves, seed):
    """Its own defaults, with Fides as the local method, on our cost, gradient and curvature."""
    import pypesto
    import pypesto.optimize
    import pyscat

    def evaluate(x, sensi_orders=(0,), **_):
        prediction = objective.predict(x, Accuracy.REFIT, max(sensi_orders) > 0)
        point = prediction and objective.score(x, prediction, objective.data, solve_noise=False)
        found = (point.cost, point.gradient, point.hessian) if point else (np.inf, x * np.nan, np.outer(x, x) * np.nan)
        return tuple(found[order] for order in sensi_orders) if len(sensi_orders) > 1 else found[sensi_orders[0]]

    function = pypesto.Objective(
        fun=lambda x: evaluate(x, (0,)), grad=lambda x: evaluate(x, (1,)), hess=lambda x: evaluate(x, (2,))
    )
    problem = pypesto.Problem(function, objective.space.lower, objective.space.upper)
    np.random.seed(seed)  # noqa: NPY002
    theirs = pyscat.ESSOptimizer(
        max_eval=solves, dim_refset=10, local_optimizer=pypesto.optimize.FidesOptimizer(verbose=0)
    )
    return theirs.minimize(problem).optimize_result[0].fval


def scatter(_):
    problem = cq.load(collection("Boehm_JProteomeRes2014"))
    best, objective = cq.fit(problem, starts=1), Objective(blind(problem), "amici")
    for seed in range(8):
        before = usage.solves
        ours = search(InTurn(objective), objective.data, np.empty((0, objective.space.size)), (seed,), Plan("scatter"))
        solves = usage.solves - before
        theirs = with_pyscat(objective, solves, seed) - best.search.costs[0]
        print(
            f"seed {seed}: {solves} solves, ours {ours.costs[0] - best.search.costs[0]:+.2f}, pyscat {theirs:+.2f}",
            flush=True,
        )


if __name__ == "__main__":
    {"cold": cold, "scatter": scatter}[sys.argv[1]](sys.argv[2:])
