"""Calibration on a published problem: python tests/benchmarks/published.py OUT NAME REPLICATES [--OPTION=VALUE ...]

Prints the coverage of each recommended band and interval, and the share that was missed for each cause.
"""

import sys
from pathlib import Path

import pandas as pd
from measure import job, reference

import cuqdyn_sbml as cq
from cuqdyn_sbml.results.tables import misses


def by_variable(data):
    """Means over experiments, with standard errors over replicates."""
    judged = {"method": "auto" if "auto" in data["method"] else "profile"}
    shares = pd.DataFrame(data["share_covered"].sel(judged).values, columns=data["curve_variable"].values)
    shares = shares.dropna(axis=1, how="all").T.groupby(level=0, sort=False).mean().T
    shares[list(data["parameter"].values)] = data["parameter_covered"].sel(judged).values
    return shares


if __name__ == "__main__":
    (folder,) = reference("benchmark_collection").glob(f"{sys.argv[2]}*")
    out = Path(sys.argv[1], folder.name)
    if not (out / "result.nc").exists():
        options = ["--truth", "nominal", "--replicates", *sys.argv[3:]]
        job("calibrate", folder / f"{folder.name}.yaml", *options, out=out)
    found = cq.read(out)
    shares = by_variable(found.data)
    table = pd.DataFrame({"coverage": shares.mean(), "error": shares.sem()})
    print(f"\n{folder.name}: {len(shares)} replicates, {found.summary['seconds']['compute']:.0f} s")
    print((100 * table.join(misses(found.data).set_index("variable"))).round(1).to_string())
    hidden = shares[list(dict.fromkeys(found.data["curve_variable"].values[found.data["curve_hidden"].values]))]
    print(f"hidden states: {100 * hidden.mean(axis=1).mean():.1f} ({100 * hidden.mean(axis=1).sem():.1f})")
    print(found.summary["replicates_warned"], flush=True)
