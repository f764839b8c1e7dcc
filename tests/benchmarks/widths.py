"""Widths beside another release's profile bands: python tests/benchmarks/widths.py OUT OTHER_OUT

Both folders hold a result for each problem, as collection.py writes them.
"""

import sys
from pathlib import Path

import cuqdyn_sbml as cq

PLACE = ["experiment", "variable", "time"]


def widths(rows):
    """By state, time and experiment, summed over branches."""
    rows = rows.query("kind == 'state'")
    return (rows["upper"] - rows["lower"]).groupby([rows[name] for name in PLACE]).sum()


if __name__ == "__main__":
    for other in sorted(Path(sys.argv[2]).glob("*/result.nc")):
        earlier = cq.read(other)
        ours = widths(cq.read(Path(sys.argv[1], other.parent.name)).bands.query("recommended"))
        ours, theirs = ours.align(widths(earlier.bands.query("method == 'profile'")), join="inner")
        ratios = (ours.groupby("variable").mean() / theirs.groupby("variable").mean()).dropna()
        finished = not any("inner bounds" in warning.message for warning in earlier.warnings)
        print(f"| {other.parent.name} | {len(ratios)} | {ratios.median():.2f} | {ratios.max():.2f} | {finished} |")
