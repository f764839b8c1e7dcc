"""The SBML test suite's time courses: python tests/benchmarks/sbml_suite.py roadrunner|amici [CASE ...]

RoadRunner runs every case. AMICI, which compiles each, runs those with events or piecewise formulas.
"""

import sys
import traceback
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from measure import reference

import cuqdyn_sbml as cq


def simulated(problem, folder, simulator):
    """Whether our values agree with the expected ones, and what the simulation said of itself."""
    lines = next(folder.glob("*-settings.txt")).read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    start, duration, steps = (float(settings[key]) for key in ("start", "duration", "steps"))
    times = start + duration * np.arange(steps + 1) / steps
    names, amounts = ([n.strip() for n in settings[key].split(",") if n.strip()] for key in ("variables", "amount"))
    runs = {
        quantity: cq.simulate(problem, times=times, quantity=quantity, simulator=simulator)
        for quantity in {"amount" if name in amounts else "concentration" for name in names}
    }
    tables = {quantity: run.states.iloc[:, 2:] for quantity, run in runs.items()}
    ours = np.column_stack([tables["amount" if name in amounts else "concentration"][name] for name in names])
    theirs = pd.read_csv(next(folder.glob("*-results.csv")), skipinitialspace=True).iloc[:, 1:].to_numpy(dtype=float)
    agree = np.allclose(ours, theirs, float(settings["relative"]), float(settings["absolute"]), equal_nan=True)
    return agree, [text for run in runs.values() for text in (*run.notes, *(w.message for w in run.warnings))]


def with_columns(problem, folder):
    """The suite also asks for constants and reaction rates, which `simulate` shows only if a rule names them."""
    model, header = problem.model, next(folder.glob("*-results.csv")).read_text().splitlines()[0]
    names = [name.strip() for name in header.split(",")[1:]]
    extra = {name: model.meanings()[name] for name in names if name not in model.variables}
    return replace(problem, model=replace(model, rules={**model.rules, **extra}))


def outcome(folder, simulator):
    try:
        problem = with_columns(cq.load(next(folder.glob("*-sbml-l?v?.xml"))), folder)
        agree, remarks = simulated(problem, folder, simulator)
    except (cq.InputError, cq.ComputationError) as error:
        return "refused", str(error).partition(".xml")[2] or str(error)
    except Exception:
        return "traceback", traceback.format_exc(-2)
    return "passed" if agree else "wrong", " ".join(remarks)


if __name__ == "__main__":
    simulator, counts = sys.argv[1], Counter()
    for folder in sorted(p for p in reference("sbml_suite_odd").iterdir() if p.is_dir()):
        text = next(folder.glob("*-sbml-l?v?.xml")).read_text("utf-8")
        jumps = "<event" in text or "<piecewise" in text
        if folder.name in sys.argv[2:] or (len(sys.argv) == 2 and (jumps or simulator == "roadrunner")):
            kind, remark = outcome(folder, simulator)
            counts[kind] += 1
            if kind != "passed" or remark:
                print(folder.name, kind, remark, flush=True)
    print(dict(counts))
