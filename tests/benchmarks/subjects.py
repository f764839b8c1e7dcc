"""Subjects that differ: python tests/benchmarks/subjects.py coverage|scaling COUNT

The tutorial's model, with an excretion rate whose logarithm has a spread of 0.3, and six samples of each subject.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from measure import TUTORIAL
from support import oral_dose

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.grid import MEASURED
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.estimation.population import Pooling
from cuqdyn_sbml.estimation.settings import Settings
from cuqdyn_sbml.methods.registry import METHODS
from cuqdyn_sbml.workflows.replicate import Disturbance, Replicate, score, scored_methods

TIMES, SPREAD, NOISE = np.array([0.5, 1, 2, 4, 8, 16]), 0.3, 0.3


def problem_of(count):
    random = np.random.default_rng(0)
    curves = [oral_dose([0.8, 0.15 * np.exp(SPREAD * z)], TIMES) for z in random.normal(size=count)]
    values = np.ravel(curves) + random.normal(0, NOISE, count * len(TIMES))
    data = pd.DataFrame(
        {"subject": np.repeat(range(count), len(TIMES)), "time": np.tile(TIMES, count), "plasma": values}
    )
    return cq.load(TUTORIAL / "oral_dose.xml", data=data, condition="subject", vary="excretion")


def coverage(count):
    problem = problem_of(count)
    objective = Objective(problem, "amici", pooling=Pooling(np.array([SPREAD]), {}))
    values = {"absorption": 0.8, "sigma_plasma": NOISE}
    truth = objective.space.scaled(np.array([values.get(name, 0.15) for name in problem.parameter_ids]))
    settings = Settings.of({"methods": "profile", "starts": 3, "states": "plasma"}, METHODS)
    with np.errstate(all="ignore"):
        scores = [score(objective, Replicate(k, truth, Disturbance(), settings)) for k in range(200)]
    method = scored_methods(objective, settings).index("profile")
    covered = np.array([s.covered[0, method] for s in scores if not s.failure])
    print(f"{len(covered)} replicates;", pd.Series([s.verdict for s in scores]).value_counts().to_dict())
    for curve in objective.grid(MEASURED)[0].trajectories:
        if curve.variable == "plasma" and curve.experiment in (0, count, count + 1):
            shares = 100 * np.nanmean(covered[:, curve.span], axis=1)
            name = problem.experiments[curve.experiment].id
            print(f"{name}: {shares.mean():.1f} (standard error {shares.std() / len(shares) ** 0.5:.1f})")


def scaling(count):
    problem, began = problem_of(count), time.perf_counter()
    result = cq.run(problem, workers=1)
    print(result, f"{time.perf_counter() - began:.0f} s", result.summary["solves"], "solves")
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, "MB")


if __name__ == "__main__":
    {"coverage": coverage, "scaling": scaling}[sys.argv[1]](int(sys.argv[2]))
