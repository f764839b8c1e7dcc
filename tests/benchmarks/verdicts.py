"""How often the warnings are right: python tests/benchmarks/verdicts.py [censored|fits|verdicts ...]"""

import sys

import numpy as np
import pandas as pd
from measure import LEVELS, TUTORIAL

import cuqdyn_sbml as cq

MODEL = TUTORIAL / "oral_dose.xml"
EIGHT, TWELVE = np.array([0.5, 1, 2, 4, 6, 8, 12, 24]), np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])


def plasma(times, excretion=0.15):
    return 8 / (0.8 - excretion) * (np.exp(-excretion * times) - np.exp(-0.8 * times))


def censored():
    """A third of 24 values lie below the limit, and the noise is estimated."""
    times = np.repeat([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 30], 2)
    values = plasma(times) + np.random.default_rng(0).normal(0, 0.3, len(times))
    data = pd.DataFrame({"time": times, "plasma": np.where(values < 1.5, "<1.5", values.astype(str))})
    table = cq.calibrate(cq.load(MODEL, data=data), replicates=300, workers=1).coverage
    print(f"{np.sum(values < 1.5)} of {len(values)} censored")
    print(
        table.query("method in ('auto', 'conformal')")[
            ["variable", "method", "failed", "pointwise", "pointwise_se"]
        ].round(3)
    )


def fits():
    """The share of 200 data sets that raise poor_fit, with noise of 0.2 that is estimated."""
    cases = {
        "right, 8 points": (EIGHT, plasma(EIGHT)),
        "right, 12 points": (TWELVE, plasma(TWELVE)),
        "a second compartment, 8 points": (
            EIGHT,
            7 * np.exp(-0.4 * EIGHT) + 3 * np.exp(-0.03 * EIGHT) - 10 * np.exp(-1.6 * EIGHT),
        ),
        "a lag of 0.75 h, 12 points": (TWELVE, plasma(np.maximum(TWELVE - 0.75, 0))),
    }
    for name, (times, curve) in cases.items():
        random, fired = np.random.default_rng(0), 0
        for _ in range(200):
            data = pd.DataFrame({"time": times, "plasma": curve + random.normal(0, 0.2, len(times))})
            fired += "poor_fit" in repr(cq.run(cq.load(MODEL, data=data), methods="fim", starts=4, workers=1))
        print(f"{name}: {fired / 2}%", flush=True)


def verdicts():
    bounds = {"absorption": (0.05, 5), "excretion": (0.01, 1)}
    problems = {
        "tutorial": cq.load(MODEL, data=TUTORIAL / "doses.csv", condition="dose=gut", estimate=bounds),
        "one dose": cq.load(MODEL, data=TUTORIAL / "plasma.csv", estimate=bounds),
        "sir": cq.load("sir"),
        "lotka_volterra": cq.load("lotka_volterra"),
    }
    for name, problem in problems.items():
        summary = cq.calibrate(problem, replicates=100, level=LEVELS.get(name, 0.95), workers=1).summary
        print(name, summary["replicate_verdicts"], summary["replicates_warned"], flush=True)


if __name__ == "__main__":
    for study in (censored, fits, verdicts):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}", flush=True)
            study()
