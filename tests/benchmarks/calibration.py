"""The long calibration studies: python tests/benchmarks/calibration.py OUT [REPLICATES] [NAME ...]

Each study is one `cuqdyn calibrate` command. One that is already in OUT is not run again.
"""

import json
import sys
from pathlib import Path

import pandas as pd
from measure import LEVELS, job

import cuqdyn_sbml as cq

NAMES = ["cascade3", "lotka_volterra", "sir", "alpha_pinene", "cascade2"]


def design(name, noise, folder):
    """The input. The paper calibrates alpha-pinene with 10% noise per state, within 0.2 to 2 times the truth."""
    source = name
    if name == "alpha_pinene":
        problem = cq.load(name)
        means = cq.simulate(problem, times=[0, *problem.rows.time]).states[["x1", "x2", "x3", "x4"]].mean()
        bounds = {p.id: (0.2 * p.nominal, 2 * p.nominal) for p in problem.parameters[:5]}
        cq.export(cq.load(name, sigma=dict(0.1 * means), estimate=bounds), folder / "alpha_pinene_design")
        source = folder / "alpha_pinene_design" / "problem.yaml"
    return [source, "--sigma", "estimate"] if noise == "estimated" else [source]


def study(name, noise, scope, folder, replicates):
    out = folder / f"{name}_{noise}_{scope}"
    if not (out / "coverage.csv").exists():
        options = ["--truth", "nominal", "--level", LEVELS[name], "--replicates", replicates, "--scope", scope]
        hidden = ",".join(cq.load(name).hidden)
        job(
            "calibrate",
            *design(name, noise, folder),
            *options,
            "--states",
            hidden,
            "--workers",
            1,
            "--no-page",
            out=out,
        )
    table = pd.read_csv(out / "coverage.csv")
    table = table[table["variable"].isin(cq.load(name).hidden) | (table["method"] == "conformal")]
    seconds = json.loads((out / "summary.json").read_text())["seconds"]["compute"]
    print(f"\n{out.name}: {seconds:.0f} s")
    shown = table.drop(columns=["experiment", "kind", "target", "scope", "level"])
    print(shown.to_string(index=False, float_format="{:.3f}".format), flush=True)


if __name__ == "__main__":
    for name in sys.argv[3:] or NAMES:
        for noise in ("known", "estimated"):
            for scope in ("pointwise", "simultaneous"):
                study(name, noise, scope, Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else 500)
