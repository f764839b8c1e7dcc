"""How many real measurements the bands hold that the fit never saw: python tests/benchmarks/real_data.py [TRIAL ...]

A trial withholds the last 30% of the times of each experiment that has five or more, or else every third experiment.
It is run twice: with default options, and with no allowance for correlation and no backtest.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from measure import reference

import cuqdyn_sbml as cq

FORECASTS = "Boehm Perelson Rahman Bruno Liu Elowitz Schwen Brannmark Fujita Giordano"
EXPERIMENTS = "Bruno Fujita Schwen SalazarCavazos"
TRIALS = [*(f"{name}:forecast" for name in FORECASTS.split()), *(f"{name}:experiment" for name in EXPERIMENTS.split())]


def to_withhold(rows, kind):
    if kind == "experiment":
        return np.isin(rows.experiment, pd.unique(rows.experiment)[1::3])
    by_experiment = pd.Series(rows.time).groupby(rows.experiment)
    count = by_experiment.transform("nunique")
    return ((count >= 5) & (by_experiment.rank(method="dense") - 1 > 0.7 * (count - 1))).to_numpy()


def trial(name, kind):
    (folder,) = reference("benchmark_collection").glob(f"{name}_*")
    whole = cq.load(folder / f"{folder.name}.yaml")
    gone = to_withhold(whole.rows, kind)
    asked, values = whole.rows[gone], whole.measured[gone]
    problem = replace(whole, rows=whole.rows[~gone], measured=whole.measured[~gone], asked=asked, cells=())
    labels = [np.array([e.id for e in whole.experiments])[asked.experiment], np.array(whole.output_ids)[asked.output]]
    fit, found = cq.fit(problem, starts=8), {"trial": f"{name}:{kind}", "withheld": len(values)}
    for label, options in (("plain", {"residuals": "independent", "backtest": False}), ("default", {})):
        result = cq.run(problem, fit=fit, **options)
        bands = result.bands.query("target == 'measurement'")
        keys = [bands["experiment"], bands["variable"].str.partition("#")[0], bands["time"]]
        edges = (
            bands.groupby(keys).agg({"lower": "min", "upper": "max"}).loc[list(zip(*labels, asked.time, strict=True))]
        )
        found[f"held {label}"] = 100 * np.mean((edges["lower"] <= values) & (values <= edges["upper"]))
        found[label] = (edges["upper"] - edges["lower"]).to_numpy()
    found["width"] = np.median(found.pop("default") / found.pop("plain"))
    found["factor"] = max(entry["factor"] for entry in result.summary["backtest"].values())
    return found | {"failed_backtest": "failed_backtest" in repr(result)}


if __name__ == "__main__":
    table = pd.DataFrame([trial(*word.split(":")) for word in sys.argv[1:] or TRIALS])
    print(table.round(2).to_string(index=False))
    print(f"Held, as a mean: {table['held plain'].mean():.1f}% plain, {table['held default'].mean():.1f}% by default.")
    print(f"The median trial's band is {table['width'].median():.2f} times as wide.")
