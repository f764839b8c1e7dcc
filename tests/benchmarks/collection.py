"""Default runs on published problems: python tests/benchmarks/collection.py OUT [NAME ...] [--OPTION=VALUE ...]

A name may be cut short. Where the outside data hold an envelope that a band must reach, its worst state is given.
"""

import sys
from pathlib import Path

import pandas as pd
from measure import collection, job, reference


def reach(bands, envelope):
    """By state: the share of the envelope that the recommended band holds, as a mean over times."""
    rows = envelope[envelope["upper"] - envelope["lower"] > 1e-9 * envelope["upper"].abs()]
    place = ["experiment", "variable", "time"]
    rows = rows.merge(bands.query("recommended and kind == 'state'"), on=place, suffixes=("", "_band"))
    held = (rows[["upper", "upper_band"]].min(axis=1) - rows[["lower", "lower_band"]].max(axis=1)).clip(0)
    shares = (held / (rows["upper"] - rows["lower"])).groupby([rows[name] for name in place]).sum()
    return shares.groupby("variable").mean()


if __name__ == "__main__":
    options = [word for word in sys.argv[2:] if word.startswith("--")]
    names = sorted(p.name for p in reference("benchmark_collection").iterdir() if p.is_dir())
    for word in [word for word in sys.argv[2:] if word not in options] or names:
        (name,) = [name for name in names if name.startswith(word)]
        out, envelope = Path(sys.argv[1], name), reference("reach", f"{name}.csv")
        summary, done = job("run", collection(name), *options, out=out)
        finished = [variable["finished"] for variable in summary["variables"]]
        worst = reach(pd.read_csv(out / "bands.csv"), pd.read_csv(envelope)).min() if envelope.exists() else None
        codes = ", ".join(dict.fromkeys(warning["code"] for warning in summary["warnings"]))
        print(
            f"| {name} | {summary['nllh']:.3f} | {sum(finished)} of {len(finished)} | {summary['solves']:,} | "
            f"{done.seconds:.0f} s | {summary['seconds']['output']:.0f} s | {done.megabytes:.0f} MB | "
            f"{'' if worst is None else f'{worst:.3f}'} | {codes} |",
            flush=True,
        )
