"""Many doses, or a long input: python tests/benchmarks/periods.py doses|input COUNT [SAMPLES]

The time is that of the whole command, with the model in the cache.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import TUTORIAL
from support import COMMAND, oral_dose

RATES, NOISE = [0.8, 0.15], 0.3


def doses(count, samples, random):
    given, times = 12.0 * np.arange(count), np.sort(random.uniform(0, 12 * count, samples)).round(2)
    amounts = random.choice([5, 10, 15], count)
    plasma = oral_dose(RATES, np.maximum(times[:, None] - given, 0), amounts).sum(axis=1)
    return pd.DataFrame({"time": given, "dose": amounts}), times, plasma, ["--dose", "dose=gut"]


def measured_input(count, samples, random):
    given = np.arange(float(count))
    values, times = 5 + 3 * np.sin(given / 8) + random.uniform(-1, 1, count), given[:: count // samples]
    fine = np.arange(0.005, count, 0.01)
    inflow = RATES[0] * np.interp(fine, given, values) * 0.01
    plasma = np.array([inflow[fine < t] @ np.exp(-RATES[1] * (t - fine[fine < t])) for t in times])
    return pd.DataFrame({"time": given, "level": values}), times, plasma, ["--input", "level=gut"]


def main(kind, count, samples=100):
    random, folder = np.random.default_rng(0), Path(tempfile.mkdtemp())
    records, times, plasma, option = {"doses": doses, "input": measured_input}[kind](int(count), int(samples), random)
    measured = pd.DataFrame({"time": times, "plasma": plasma + random.normal(0, NOISE, len(times))})
    pd.concat([records, measured]).sort_values("time").to_csv(folder / "data.csv", index=False)
    words = [TUTORIAL / "oral_dose.xml", "--data", folder / "data.csv", *option, "--sigma", str(NOISE)]
    subprocess.run([*COMMAND, "simulate", *words, "--out", folder / "compiled"], check=True, capture_output=True)
    began = time.perf_counter()
    subprocess.run([*COMMAND, "run", *words[:-2], "--out", folder / "out"], check=True)
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
