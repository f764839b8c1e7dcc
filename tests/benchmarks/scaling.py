"""Our own costs: python tests/benchmarks/scaling.py [startup|points|sizing|boehm|searches|folds ...]"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from measure import COMMAND, LEVELS, collection, job, process

import cuqdyn_sbml as cq


def timed(call, *arguments, **options):
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def blind(source):
    """The problem without its nominal values."""
    problem = cq.load(source)
    return replace(problem, parameters=tuple(replace(p, nominal=np.nan) for p in problem.parameters))


def startup():
    print(f"cuqdyn --help: {median(process(*COMMAND, '--help').seconds for _ in range(5)):.2f} s")


def points():
    """Lotka-Volterra with ever more time points."""
    for count in (30, 300, 3000):
        data = cq.simulate(cq.load("lotka_volterra"), times=np.linspace(0, 30, count + 1)[1:]).states[["time", "prey"]]
        data["prey"] += np.random.default_rng(0).normal(0, 2.4531439542, count)
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"), index=False)
            summary, done = job("run", "lotka_volterra", "--data", Path(folder, "data.csv"))
        print(f"{count} points: {summary['seconds']['compute']:.2f} s, {done.megabytes:.0f} MB")


def sizing():
    """The default search beside 20 starts."""
    for name in ("sir", "lotka_volterra"):
        problem = cq.load(name)
        cq.fit(problem)
        times = [[timed(cq.fit, problem, starts=n, seed=seed)[1] for n in (None, 20)] for seed in range(9)]
        print("{}: default {:.2f} s, 20 starts {:.2f} s".format(name, *np.median(times, axis=0)))


def boehm():
    for seed in range(5):
        fit, seconds = timed(cq.fit, blind(collection("Boehm_JProteomeRes2014")), seed=seed)
        print(f"Boehm without nominal values, seed {seed}: nllh {fit.nllh:.3f} in {seconds:.0f} s", flush=True)


def searches():
    """Multistart beside scatter search, with 20 local fits each and no nominal values."""
    for source in ("lotka_volterra", collection("Boehm_JProteomeRes2014")):
        problem, best = blind(source), cq.fit(cq.load(source), starts=1).nllh
        for search in ("multistart", "scatter"):
            fits = [timed(cq.fit, problem, search=search, starts=20, seed=seed) for seed in range(8)]
            found = sum(fit.nllh < best + 0.01 for fit, _ in fits)
            print(f"{problem.name}, {search}: {found} of 8 seeds, {median(s for _, s in fits):.2f} s", flush=True)


def folds():
    """How far the edges from approximate folds lie from those from exact ones, as a share of the width."""
    for source, level in [*LEVELS.items(), (collection("Boehm_JProteomeRes2014"), 0.9)]:
        problem = cq.load(source)
        options = {"fit": cq.fit(problem, starts=4), "methods": "conformal,hybridcov", "level": level}
        quick, exact = (cq.run(problem, loo=loo, **options) for loo in ("auto", "local"))
        gaps = (quick.bands[["lower", "upper"]] - exact.bands[["lower", "upper"]]).abs().max(axis=1)
        width = exact.bands["upper"] - exact.bands["lower"]
        worst = (gaps / width)[width > 0].groupby(exact.bands["method"]).max()
        used = quick.data["fold_method"].values
        print(
            f"| {problem.name} | {np.sum(used == 'approximate')} of {len(used)} | {worst['conformal']:.2%} | "
            f"{worst['hybridcov']:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    for study in (startup, points, sizing, boehm, searches, folds):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
