"""Speed beside pyPESTO: python tests/benchmarks/speed.py bands|profiles|builds [NAME ...]

Our time is the median of three runs, and the peer (peer.py) runs once between them. Models are compiled beforehand.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median
from unittest import mock

from measure import collection, job, process

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import BENCHMARKS

BOEHM = "Boehm_JProteomeRes2014"
PEER = [sys.executable, Path(__file__).with_name("peer.py")]


def side_by_side(kind, name, folder, *options):
    problem = folder / name / "problem.yaml" if name in BENCHMARKS else collection(name)
    if name in BENCHMARKS:
        cq.export(cq.load(name), problem.parent)
    ours = [job("run", problem, *options, "--no-page", out=folder / name / "out")[0]]
    theirs = json.loads(process(*PEER, kind, problem, folder / name / "model").output.splitlines()[-1])
    ours += [job("run", problem, *options, "--no-page")[0] for _ in range(2)]
    seconds = median(summary["seconds"]["compute"] for summary in ours)
    row = f"| {name} | {seconds:.2f} s | {theirs['seconds']:.1f} s | {theirs['seconds'] / seconds:.1f} |"
    return row, theirs["seconds"] / seconds, ours[0], theirs


def bands(folder, names):
    ratios = []
    for name in names or ["sir", "lotka_volterra", BOEHM, "nfkb"]:
        row, ratio, ours, theirs = side_by_side(
            "bands", name, folder, "--methods", "conformal,fim,hybridcov", "--starts", 20
        )
        print(f"{row} {ours['nllh']:.3f} | {theirs['nllh']:.3f} | {ours['solves']:,} |", flush=True)
        ratios.append(ratio)
    print(f"geometric mean of the ratios: {geometric_mean(ratios):.1f}")


def profiles(folder, names):
    """Also how far each of our edges lies outside the peer's, as a share of its interval's width."""
    for name in names or ["lotka_volterra", "Bruno_JExpBot2016", BOEHM]:
        row, _, _, theirs = side_by_side("profiles", name, folder, "--methods", "profile", "--starts", 1)
        ours = cq.read(folder / name / "out").parameters.set_index("parameter")
        gaps = [
            gap / (high - low)
            for parameter, (low, high) in theirs["intervals"].items()
            for gap in (low - ours.loc[parameter, "lower"], ours.loc[parameter, "upper"] - high)
        ]
        print(f"{row} {min(gaps):+.1%} to {max(gaps):+.1%} |", flush=True)


def builds(folder, _):
    for cache, plain in (("quick", ""), ("plain", "1")):
        with mock.patch.dict(os.environ, {"CUQDYN_CACHE": str(folder / cache), "CUQDYN_PLAIN_BUILD": plain}):
            times = [
                job("run", name, "--methods", "fim", "--no-page")[0]["seconds"]["compile"]
                for name in ("sir", "lotka_volterra")
            ]
        print("{}: first model {:.1f} s, second {:.1f} s".format(cache, *times), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"bands": bands, "profiles": profiles, "builds": builds}[sys.argv[1]](Path(scratch), sys.argv[2:])
