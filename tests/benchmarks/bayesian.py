"""ABC-SMC beside the FIM, at one level: python tests/benchmarks/bayesian.py [NAME[:DRAWS] ...]"""

import sys
import time

from measure import LEVELS

import cuqdyn_sbml as cq
from cuqdyn_sbml.results.tables import mean_widths

if __name__ == "__main__":
    for word in sys.argv[1:] or ["sir", "lotka_volterra", "alpha_pinene", "nfkb"]:
        name, _, draws = word.partition(":")
        problem = cq.load(name)
        plain = cq.run(problem, level=LEVELS[name], methods="conformal,fim,hybridcov")
        began = time.perf_counter()
        result = cq.run(problem, start=plain, level=LEVELS[name], methods="fim,abc", abc_draws=int(draws or 1000))
        widths = mean_widths(result.data).loc[list(problem.hidden)].mean()
        print(
            f"| {name} | {draws or 1000} | {widths['fim']:.4g} | {widths['abc']:.4g} | "
            f"{float(result.data['abc_r_hat'].max()):.3f} | {float(result.data['abc_ess'].min()):.0f} | "
            f"{plain.summary['seconds']['compute']:.1f} s | {time.perf_counter() - began:.0f} s |",
            flush=True,
        )
