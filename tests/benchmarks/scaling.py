"""Our own costs: python tests/benchmarks/scaling.py [startup|points|folds ...]"""

import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from measure import COMMAND, LEVELS, collection, job, process

import cuqdyn_sbml as cq


def startup():
    print(f"cuqdyn --help: {median(process(*COMMAND, '--help').seconds for _ in range(5)):.2f} s")


def points():
    """Lotka-Volterra with ever more time points."""
    for count in (2000, 20000):
        data = cq.simulate(cq.load("lotka_volterra"), times=np.linspace(0, 30, count + 1)[1:]).states[["time", "prey"]]
        data["prey"] += np.random.default_rng(0).normal(0, 2.4531439542, count)
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"), index=False)
            summary, done = job("run", "lotka_volterra", "--data", Path(folder, "data.csv"))
        print(
            f"{count} rows: {summary['seconds']['compute']:.1f} s of computing, {done.seconds:.1f} s in all, "
            f"{done.megabytes:.0f} MB"
        )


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
    for study in (startup, points, folds):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
