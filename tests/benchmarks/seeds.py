"""How far bands depend on the seed: python tests/benchmarks/seeds.py OUT OTHER_OUT ...

The folders are from collection.py, each with another --seed. Each run is held against the envelope of them all.
"""

import sys
from pathlib import Path

import pandas as pd
from collection import reach

if __name__ == "__main__":
    folders = [Path(word) for word in sys.argv[1:]]
    for name in sorted(set.intersection(*({p.parent.name for p in f.glob("*/bands.csv")} for f in folders))):
        runs = [pd.read_csv(folder / name / "bands.csv") for folder in folders]
        rows = pd.concat(runs).query("recommended and kind == 'state'").groupby(["experiment", "variable", "time"])
        envelope = rows.agg(lower=("lower", "min"), upper=("upper", "max")).reset_index()
        shares = pd.DataFrame([reach(bands, envelope) for bands in runs])
        print(f"| {name} | {shares.median(axis=1).min():.3f} | {shares.min(axis=None):.3f} |", flush=True)
