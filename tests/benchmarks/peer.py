"""Our jobs as a pyPESTO user would script them: python tests/benchmarks/peer.py bands|profiles PROBLEM.yaml MODEL_DIR

It uses the libraries' defaults (AMICI, Fides) and two processes, and prints one line of JSON. `bands` is 20 starts, the
first at the nominal values, then a warm refit for each fold, and the FIM. `profiles` is every parameter's 95% interval.
"""

import copy
import json
import logging
import multiprocessing
import sys
import time
import warnings

import numpy as np
import petab.v1
import pypesto.optimize
import pypesto.petab
import pypesto.profile

STARTS, WORKERS = 20, 2
INSIDE = 1e-6  # Fides cannot start on a bound


class Peer:
    def __init__(self, path, folder):
        self.tables, self.folder = petab.v1.Problem.from_yaml(path), folder
        self.problem, self.optimizer = self.imported(self.tables), pypesto.optimize.FidesOptimizer(verbose=0)

    def imported(self, tables):
        options = {"output_folder": self.folder, "model_name": "baseline", "validate_petab": False}
        return pypesto.petab.PetabImporter(tables, **options).create_problem(verbose=False)

    def inside(self, x):
        return np.clip(x, self.problem.lb + INSIDE, self.problem.ub - INSIDE)

    def local_fit(self, start):
        try:
            found = self.optimizer.minimize(self.problem, start, "start")
        except RuntimeError:  # the start cannot be simulated
            return np.inf, start
        return found.fval, self.problem.get_reduced_vector(found.x)

    def fold(self, rows):
        rest = copy.copy(self.tables)
        rest.measurement_df = self.tables.measurement_df.drop(rows)
        found = self.optimizer.minimize(self.imported(rest), self.best, "fold")
        return self.problem.objective(self.problem.get_reduced_vector(found.x))

    def interval(self, index):
        done = pypesto.profile.parameter_profile(
            self.problem, self.fit, self.optimizer, profile_index=[index], progress_bar=False
        )
        path, ratio = done.profile_result.list[-1][index], pypesto.profile.chi2_quantile_to_ratio(0.95)
        edges = pypesto.profile.calculate_approximate_ci(path.x_path[index], path.ratio_path, ratio)
        return [float(petab.v1.unscale(edge, self.problem.x_scales[index])) for edge in edges]

    def bands(self):
        starts = np.random.default_rng(0).uniform(self.problem.lb, self.problem.ub, (STARTS, self.problem.dim))
        starts[0], began = self.inside(self.tables.x_nominal_free_scaled), time.perf_counter()
        nllh, best = min(in_parallel("local_fit", starts), key=lambda fit: fit[0])
        self.best = self.inside(best)
        in_parallel("fold", self.tables.measurement_df.groupby(["simulationConditionId", "time"]).groups.values())
        self.problem.objective(self.best, sensi_orders=(2,))
        return {"nllh": nllh, "seconds": time.perf_counter() - began}

    def profiles(self):
        free, start = self.problem.x_free_indices, np.array(self.tables.x_nominal_scaled)
        start[free] = self.inside(start[free])
        self.problem.set_x_guesses([start])
        self.fit = pypesto.optimize.minimize(self.problem, self.optimizer, n_starts=1, progress_bar=False)
        began = time.perf_counter()
        intervals = dict(zip((self.problem.x_names[i] for i in free), in_parallel("interval", free), strict=True))
        return {"intervals": intervals, "seconds": time.perf_counter() - began}


def on_peer(method, item):
    return getattr(PEER, method)(item)


def in_parallel(method, items):
    """The workers are forked, so that they need not import the model again."""
    with multiprocessing.get_context("fork").Pool(WORKERS) as pool:
        return pool.starmap(on_peer, [(method, item) for item in items], 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    PEER = Peer(*sys.argv[2:4])
    print(json.dumps({"bands": PEER.bands, "profiles": PEER.profiles}[sys.argv[1]]()))
