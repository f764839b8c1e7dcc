"""Predictions and designs against a known truth: python tests/benchmarks/predictions.py [STUDY ...]

The studies are forecast, peak, dose, withheld, designs and branches.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from measure import TUTORIAL, collection

import cuqdyn_sbml as cq

REPLICATES, TRIALS = 300, 100
OPTIONS = {"truth": "nominal", "replicates": REPLICATES, "workers": 1}


def show(found, where):
    table = found.coverage.query(f"method in ('auto', 'fim', 'predictive') and kind != 'parameter' and {where}")
    print(
        table[["variable", "method", "level", "failed", "pointwise", "pointwise_se", "mean_width"]].round(3).to_string()
    )


def forecast():
    data = cq.calibrate(cq.load("lotka_volterra"), until=60, **OPTIONS).data
    shares = data["coverage_over_time"].to_pandas().T[data["time"].values > 30]
    print(shares.groupby(data["curve_variable"].values[data["point_curve"].values][shares.index]).mean().round(3))


def peak():
    """The epidemic peaks near time 3.9, and the data end at 3.5."""
    problem = cq.load("sir")
    data = pd.DataFrame({"time": problem.rows.time, "I": problem.measured}).query("time <= 3.5")
    derive = {"top": "peak(I)", "when": "peak_time(I)", "R0": "beta * at(S, 0) / gamma"}
    show(cq.calibrate(cq.load("sir", data=data), until=15, derive=derive, states="I", **OPTIONS), "kind == 'number'")


def dose():
    problem = cq.load(TUTORIAL / "oral_dose.xml", data=TUTORIAL / "plasma.csv")
    show(cq.calibrate(problem, scenario="double:gut=2*gut", **OPTIONS | {"truth": "fit"}), "experiment == 'double'")


def withheld():
    """Each of Bruno's experiments in turn keeps only its first samples, which give its dose."""
    problem = cq.load(collection("Bruno_JExpBot2016"))
    for e, experiment in enumerate(problem.experiments):
        own = problem.rows.experiment == e
        out = own & (problem.rows.time > problem.rows.time[own].min())
        rest = replace(
            problem, rows=problem.rows[~out], measured=problem.measured[~out], asked=problem.rows[out], cells=()
        )
        bands = cq.run(rest, workers=1).bands.query("method == 'predictive' and experiment == @experiment.id")
        rows = pd.DataFrame({"variable": np.array(problem.output_ids)[rest.asked.output], "time": rest.asked.time})
        rows = rows.assign(value=problem.measured[out]).merge(bands)
        width = (rows["upper"] - rows["lower"]).median()
        held = rows["value"].between(rows["lower"], rows["upper"]).sum()
        print(
            f"{experiment.id}: {held} of {out.sum()}, median width {width:.2f}",
            flush=True,
        )


def with_more(name, data, variable, times, sigma, random, **options):
    """A refit with new measurements of the true curve."""
    true = cq.simulate(cq.load(name), times=times).states.set_index("time")[variable][list(times)]
    new = pd.DataFrame({"time": times, variable: true.to_numpy() + random.normal(0, sigma, len(times))})
    problem = cq.load(name, data=pd.concat([data, new]), sigma={variable: sigma}, initial_state="model")
    return cq.run(problem, methods="profile", workers=1, **options)


def own_data(name):
    problem = cq.load(name)
    return pd.DataFrame({"time": problem.rows.time, problem.observables[0].id: problem.measured})


def width(result, variable):
    return next(entry["mean_width"] for entry in result.summary["variables"] if entry["variable"] == variable)


def designs():
    name, options = "lotka_volterra", {"states": "predator", "starts": 1}
    today = cq.run(cq.load(name), methods="profile", workers=1)
    for variable in ("prey", "predator"):
        table, random = (
            cq.design(today, "predator", measure={variable: 2.4531}, workers=1).table,
            np.random.default_rng(0),
        )
        print(f"{variable} at {table['time'].round(1).tolist()}: promised {table['width_ratio'].iloc[-1]:.3f}")
        for label, times in (("chosen", table["time"].to_numpy()), ("even", np.array([10.0, 20, 30]))):
            refits = (
                with_more(name, own_data(name), variable, times, 2.4531, random, **options) for _ in range(TRIALS)
            )
            print(
                f"  {label}: {np.median([width(r, 'predator') for r in refits]) / width(today, 'predator'):.3f}",
                flush=True,
            )


def branches():
    random, today = np.random.default_rng(0), cq.run(cq.load("cascade3"), workers=1)
    found = cq.design(today, "x1", measure=dict.fromkeys(["x1", "x2", "x3"], 0.2865), count=1, workers=1)
    (row,) = found.table.itertuples()
    refits = [
        with_more("cascade3", own_data("cascade3"), row.variable, [row.time], row.sigma, random, states="x1")
        for _ in range(TRIALS)
    ]
    k1 = [r.parameters.set_index("parameter").loc["k1"] for r in refits]
    print(found.summary["advice"], f"Removed in {sum(k['lower'] > 0.3 for k in k1)} of {TRIALS}.")


if __name__ == "__main__":
    for study in (forecast, peak, dose, withheld, designs, branches):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}", flush=True)
            study()
