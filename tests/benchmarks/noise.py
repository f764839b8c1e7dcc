"""Coverage under noise that is correlated, or counted: python tests/benchmarks/noise.py STUDY [ARGUMENT ...]

correlated NAME CORRELATION    NAME is tutorial, lotka_volterra or boehm
counts FAMILY SIZE             an outbreak in a population of this size, seen as weekly cases
backtest                       how much it widens the forecast of a right model
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import TUTORIAL, collection
from support import oral_dose, sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.estimation.grid import MEASURED
from cuqdyn_sbml.estimation.objective import Objective
from cuqdyn_sbml.estimation.settings import Settings
from cuqdyn_sbml.methods.registry import METHODS
from cuqdyn_sbml.workflows.replicate import Disturbance, Replicate, score, scored_methods


def problem_named(name):
    if name == "tutorial":
        times = np.arange(1.0, 25.0)
        values = oral_dose([0.8, 0.15], times) + np.random.default_rng(1).normal(0, 0.3, len(times))
        return cq.load(TUTORIAL / "oral_dose.xml", data=pd.DataFrame({"time": times, "plasma": values}))
    return cq.load(collection("Boehm_JProteomeRes2014") if name == "boehm" else name)


def report(found, method="auto"):
    table = found.coverage.query("method == @method or target == 'measurement'")
    print(table[["variable", "kind", "method", "failed", "pointwise", "pointwise_se"]].round(3).to_string(index=False))
    print(found.summary["replicate_verdicts"], found.summary["replicates_warned"], flush=True)


def correlated(name, correlation):
    """Boehm's recommended band is always the profile's, so it goes without the refits of the other methods."""
    problem, method = problem_named(name), "profile" if name == "boehm" else "auto"
    options = {"methods": method, "truth": "fit" if name == "tutorial" else "nominal"}
    found = cq.calibrate(problem, replicates=200, correlation=float(correlation), workers=1, **options)
    report(found, method)
    hidden = found.data["curve_hidden"].values & (found.data["mean_width"].sel({"method": method}).values > 0).any(
        axis=0
    )
    covered = np.nanmean(found.data["share_covered"].sel({"method": method}).values[:, hidden], axis=1)
    print(f"Hidden states: {100 * covered.mean():.1f} (standard error {100 * covered.std() / len(covered) ** 0.5:.1f})")
    quoted = np.array(["poor_fit" not in codes for codes in found.data["attempt_warnings"].values])
    print(f"Without poor_fit: {100 * covered[quoted].mean():.1f}, in {quoted.sum()} replicates")
    if float(correlation) == 0:
        widths = found.data["mean_width"].sel({"method": method}).values[:, hidden]
        plain = plain_widths(problem, found, method, hidden)
        print(
            f"Width over that with --residuals independent: mean {np.mean(widths.mean(0) / plain.mean(0)):.3f}, ",
            end="",
        )
        print(f"median replicate {np.median((widths / plain).mean(axis=1)):.3f}")


def plain_widths(problem, found, method, hidden):
    """Only the replicates that were widened need to be run again."""
    objective, settings = (
        Objective(problem, "amici"),
        Settings.of({"methods": method, "residuals": "independent"}, METHODS),
    )
    widths, truth = found.data["mean_width"].sel({"method": method}).values.copy(), found.data["truth"].values
    for k in np.flatnonzero(["correlated_noise" in codes for codes in found.data["attempt_warnings"].values]).tolist():
        with np.errstate(all="ignore"):
            own = score(objective, Replicate(k, objective.space.scaled(truth), Disturbance(), settings)).widths
        own = own[0, scored_methods(objective, settings).index(method)]
        widths[k, hidden] = [
            np.nanmean(own[c.span]) for c, h in zip(objective.grid(MEASURED)[0].curves, hidden, strict=True) if h
        ]
    return widths[:, hidden]


def counts(family, size):
    """R0 is 1.8. The table only gives the times; under negative binomial noise, the dispersion is 0.1."""
    model = sbml(
        Path(tempfile.mkdtemp()) / "outbreak.xml",
        species={"S": float(size), "I": max(float(size) / 1000, 1), "cases": 0},
        parameters={"beta": 0.45, "gamma": 0.25, "N": float(size)},
        reactions=[("S -> I + cases", "cell * beta * S * I / N"), ("I ->", "cell * gamma * I")],
    )
    data = pd.DataFrame({"time": 7.0 * np.arange(1, 15), "cases": 1})
    problem = cq.load(model, data=data, increments="cases", sigma=family, fix="N")
    means = cq.simulate(problem, times=7.0 * np.arange(15)).states["cases"].diff().dropna()
    print(f"{np.sum(means < 5)} of {len(means)} expected counts are under 5; the largest is {means.max():.0f}")
    report(cq.calibrate(problem, replicates=300, truth="nominal", derive="R0=beta/gamma", workers=1))


def backtest():
    problem, factors = cq.load("lotka_volterra"), []
    truth = cq.simulate(problem, times=problem.rows.time).states["prey"].to_numpy()
    random, sigma = np.random.default_rng(0), float(problem.observables[0].noise)
    for _ in range(100):
        data = pd.DataFrame({"time": problem.rows.time, "prey": truth + random.normal(0, sigma, len(truth))})
        result = cq.run(cq.load("lotka_volterra", data=data), until=60, methods="fim", starts=1, workers=1)
        factors.append(result.summary["backtest"]["forecast"]["factor"])
    print("The factor's quartiles, and its 95% point:", np.quantile(factors, [0.25, 0.5, 0.75, 0.95]).round(3))


if __name__ == "__main__":
    {study.__name__: study for study in (correlated, counts, backtest)}[sys.argv[1]](*sys.argv[2:])
