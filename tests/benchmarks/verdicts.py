"""How often the warnings are right: python tests/benchmarks/verdicts.py [censored|fits|outliers|verdicts ...]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import LEVELS, TUTORIAL
from support import sbml

import cuqdyn_sbml as cq
from cuqdyn_sbml.diagnostics.adequacy import assess_fit
from cuqdyn_sbml.diagnostics.table import Evidence, warnings_from
from cuqdyn_sbml.estimation.grid import MEASURED
from cuqdyn_sbml.estimation.linear import linearise
from cuqdyn_sbml.estimation.objective import Measurements, Objective
from cuqdyn_sbml.estimation.search import Plan, search
from cuqdyn_sbml.estimation.settings import Settings
from cuqdyn_sbml.parallel.mapper import InTurn
from cuqdyn_sbml.simulators.integrator import Accuracy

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


def share_warned(problem, curve, noise, code, count=400):
    """Of data sets with this true curve and normal noise, fitted from the nominal values and three other starts."""
    objective, random, fired = Objective(problem, "amici"), np.random.default_rng(0), 0
    given = objective.space.scaled(problem.nominal)[None]
    for k in range(count):
        data = Measurements(curve + noise * random.normal(size=len(curve)))
        with np.errstate(all="ignore"):
            optima = search(InTurn(objective), data, given, (k,), Plan(starts=4))
            adequacy = assess_fit(linearise(objective, data, optima, Settings(), MEASURED))
        fired += any(warning.code == code for warning in warnings_from(Evidence(adequacy=adequacy)))
    return f"{code} on {100 * fired / count:.1f}% of {count}"


def table(model, times, names, **options):
    """A problem with these columns, and its curve at the nominal values."""
    problem = cq.load(model, data=pd.DataFrame({"time": times, **dict.fromkeys(names, times)}), **options)
    objective = Objective(problem, "amici")
    return problem, objective.predict(objective.space.scaled(problem.nominal), Accuracy.FINAL, False).value


def fits():
    """The noise is estimated, for each observable by itself."""
    folder = Path(tempfile.mkdtemp())
    second = 7 * np.exp(-0.4 * EIGHT) + 3 * np.exp(-0.03 * EIGHT) - 10 * np.exp(-1.6 * EIGHT)
    for name, times, curve in [
        ("right, 8 points", EIGHT, plasma(EIGHT)),
        ("right, 12 points", TWELVE, plasma(TWELVE)),
        ("a second compartment, 8 points", EIGHT, second),
        ("a lag of 0.75 h, 12 points", TWELVE, plasma(np.maximum(TWELVE - 0.75, 0))),
    ]:
        print(name, share_warned(table(MODEL, times, ["plasma"])[0], curve, 0.2, "poor_fit"), flush=True)
    print("right, 3 observables", share_warned(*table(MODEL, TWELVE, ["gut", "plasma", "urine"]), 0.2, "poor_fit"))
    states = [f"x{i}" for i in range(10)]
    chain = sbml(
        folder / "chain.xml",
        species=dict.fromkeys(states, 0) | {"x0": 10},
        parameters={f"k{i}": 0.4 + 0.1 * i for i in range(10)},
        reactions=[(f"{x} -> {' '.join(states[i + 1 : i + 2])}", f"cell * k{i} * {x}") for i, x in enumerate(states)],
    )
    print("right, 10 observables", share_warned(*table(chain, TWELVE, states), 0.1, "poor_fit"), flush=True)

    times = np.arange(1, 49) / 2
    data = pd.DataFrame({"time": times, "plasma": times, "urine": np.where(times % 2, np.nan, times)})
    problem = cq.load(MODEL, data=data)
    at = problem.rows.time
    urine = 10 - 10 * np.exp(-0.8 * at) - plasma(at)
    for share in (1, 0.9, 0.6):
        curve = np.where(problem.rows.output == 0, plasma(at), share * urine)
        print(f"48 plasma and 12 urine values, {share:.0%} recovered", share_warned(problem, curve, 0.15, "poor_fit"))

    response = sbml(
        folder / "response.xml",
        species={"P": 0},
        parameters={"L": 1, "top": 1, "K": 1},
        reactions=[("-> P", "cell * top * L / (K + L)"), ("P ->", "cell * P / 2")],
    )
    doses = np.geomspace(0.1, 30, 24)
    problem = cq.load(response, data=pd.DataFrame({"time": 10, "L": doses, "P": doses}), condition="L")
    for hill in (1, 2, 4):
        curve = 4 * doses**hill / (2**hill + doses**hill)
        print(f"24 doses, Hill coefficient {hill}", share_warned(problem, curve, 0.12, "poor_fit"), flush=True)


def outliers():
    """Clean tables whose first sample comes long after the absorption, so that its rate often ends on a bound."""
    times = np.array([6, 12, 24, 48, 96, 144, 192, 288, 384, 480.0])
    bounds = {"absorption": (0.8, 40), "excretion": (0.0001, 0.1), "gut": (1, 100)}
    curve = 10 * 4 / (4 - 0.008) * (np.exp(-0.008 * times) - np.exp(-4 * times))
    print(share_warned(table(MODEL, times, ["plasma"], estimate=bounds)[0], curve, 0.25, "outlier"))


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
    for study in (censored, fits, outliers, verdicts):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}", flush=True)
            study()
