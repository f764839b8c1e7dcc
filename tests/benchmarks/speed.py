"""Speed beside pyPESTO: python tests/benchmarks/speed.py BASELINE.py [NAME ...]

BASELINE.py PROBLEM.yaml MODEL_DIR STARTS is the peer's script (see docs/speed.md). It prints one line of JSON
with nllh, fit_s and loo_s. Both sides run in turn, three times, on compiled models; figures are medians.
"""

import json
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

from measure import collection, job, process

import cuqdyn_sbml as cq
from cuqdyn_sbml.formats.loading import BENCHMARKS

NAMES = ["sir", "lotka_volterra", "Boehm_JProteomeRes2014", "nfkb"]
SAME_JOB = ["--methods", "conformal,fim,hybridcov", "--starts", 20]
COMPILE_THEIRS = """
import sys, petab.v1, pypesto.petab
tables = petab.v1.Problem.from_yaml(sys.argv[1])
pypesto.petab.PetabImporter(tables, output_folder=sys.argv[2], model_name="baseline").create_problem(verbose=False)
"""


def compare(baseline, name, folder):
    problem = folder / "problem.yaml" if name in BENCHMARKS else collection(name)
    if name in BENCHMARKS:
        cq.export(cq.load(name), folder)
    cq.simulate(cq.load(problem))
    process(sys.executable, "-c", COMPILE_THEIRS, problem, folder / "model")
    ours, theirs = [], []
    for _ in range(3):
        ours.append(job("run", problem, *SAME_JOB))
        done = process(sys.executable, baseline, problem, folder / "model", 20)
        theirs.append((json.loads(done.output.splitlines()[-1]), done))
    seconds = median(summary["seconds"]["compute"] for summary, _ in ours)
    peer = median(times["fit_s"] + times["loo_s"] for times, _ in theirs)
    summary, done = ours[-1]
    print(
        f"| {name} | {seconds:.2f} s | {peer:.1f} s | {peer / seconds:.1f} | {summary['nllh']:.3f} | "
        f"{theirs[-1][0]['nllh']:.3f} | {summary['solves']} | {summary['solver_share']:.0%} | "
        f"{done.megabytes:.0f} MB |",
        flush=True,
    )
    if name == "lotka_volterra":
        whole = median(job("run", name)[1].seconds for _ in range(3))
        print(f"whole default command {whole:.2f} s; the peer's process {median(d.seconds for _, d in theirs):.2f} s")
    if name == "nfkb":
        alone = job("run", problem, *SAME_JOB, "--workers", 1)[0]["seconds"]["compute"]
        print(f"one worker {alone:.1f} s: two are {alone / seconds:.2f} times as fast")
    return peer / seconds


if __name__ == "__main__":
    print("| problem | ours | pyPESTO | ratio | our nllh | its nllh | solves | in the solver | peak memory |")
    with tempfile.TemporaryDirectory() as scratch:
        ratios = [compare(sys.argv[1], name, Path(scratch, name)) for name in sys.argv[2:] or NAMES]
    print(f"geometric mean of the ratios: {geometric_mean(ratios):.1f}")
