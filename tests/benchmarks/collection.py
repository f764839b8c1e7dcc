"""`cuqdyn run --max-time 120` on published problems: python tests/benchmarks/collection.py OUT [NAME ...]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import collection, job, reference

if __name__ == "__main__":
    for name in sys.argv[2:] or sorted(p.name for p in reference("benchmark_collection").iterdir() if p.is_dir()):
        out = Path(sys.argv[1], name)
        nominal, _ = job("simulate", collection(name))
        summary, done = job("run", collection(name), "--max-time", 120, out=out)
        finite = np.isfinite(pd.read_csv(out / "bands.csv")[["lower", "upper"]]).all(axis=None)
        codes = ", ".join(dict.fromkeys(warning["code"] for warning in summary["warnings"]))
        print(
            f"| {name} | {nominal['nllh']:.3f} | {summary['nllh']:.3f} | {finite} | {done.seconds:.0f} s | "
            f"{done.megabytes:.0f} MB | {codes} |",
            flush=True,
        )
