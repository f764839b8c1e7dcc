"""The search and the explorer, judged together.

    python tests/benchmarks/core.py run OUT SEED [NAME ...] [--cold]
    python tests/benchmarks/core.py judge OUT [OTHER_OUT ...]

`run` makes default runs on one worker; with --cold, without the nominal values. `judge` holds each run in OUT to the
envelope of all runs that share its optimum.

Times are of the processor, so two runs side by side do not disturb each other much.
"""

import heapq
import pickle
import sys
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import pandas as pd
from collection import reach
from measure import collection, reference
from search import blind

import cuqdyn_sbml as cq
from cuqdyn_sbml.parallel.runner import Runner

LOOSE = ["Brannmark", "Crauste", "Elowitz", "Fujita", "Schwen", "Zheng"]
SAME_OPTIMUM = 0.1  # of the nllh
WORKERS = 32


class Log:
    """When each task was set off and taken, and how long it and the steps between tasks took."""

    def __init__(self):
        self.events, self._last, submit, collect = [], None, Runner.submit, Runner.collect
        self.patches = mock.patch.multiple(
            Runner,
            submit=lambda runner, *rest: self._note("submit", submit, runner, *rest),
            collect=lambda runner, entry: self._note("collect", collect, runner, entry),
        )

    def _note(self, kind, method, *arguments):
        began = time.process_time()
        result = method(*arguments)
        entry, before = result if kind == "submit" else arguments[1], began - (self._last or began)
        self._last = time.process_time()
        self.events.append((kind, entry.key, before, self._last - began))
        return result

    def close(self):
        self.events.append(("end", "", time.process_time() - self._last, 0.0))


def replayed(events, workers):
    """The seconds on ideal workers, of which each takes the next task when it is free."""
    seconds = {key: own for kind, key, _, own in events if kind == "collect"}
    if workers == 1:
        return sum(seconds.values()) + sum(before for _, _, before, _ in events)
    now, free, ends = 0.0, [0.0] * workers, {}
    for kind, key, before, _ in events:
        now += before
        if kind == "submit":
            ends[key] = max(now, free[0]) + seconds.get(key, 0.0)
            heapq.heapreplace(free, ends[key])
        elif kind == "collect":
            now = max(now, ends[key])
    return now


def run(out, seed, *words):
    Path(out).mkdir(exist_ok=True)
    for word in [word for word in words if word != "--cold"] or LOOSE:
        (name,) = [p.name for p in reference("benchmark_collection").iterdir() if p.name.startswith(word)]
        problem, log = cq.load(collection(name)), Log()
        with log.patches:
            result = cq.run(blind(problem) if "--cold" in words else problem, seed=int(seed), workers=1)
        log.close()
        summary, own = result.summary, log.events
        Path(out, f"{name}.{seed}.run").write_bytes(pickle.dumps((summary, result.bands, own)))
        stages = Counter(serial=sum(before for _, _, before, _ in own))
        for _, key, _, seconds in own:
            stages[key.rpartition(" ")[0]] += seconds
        print(
            f"{name} {seed}: nllh {summary['nllh']:.2f}, {summary['diagnostics']['starts']} starts, "
            f"{summary['solves']} solves, {replayed(own, 1):.0f} s, {replayed(own, 1) / replayed(own, WORKERS):.1f} "
            f"times as fast on {WORKERS}, solver {summary['solver_share']:.0%};",
            ", ".join(f"{stage} {seconds:.0f}" for stage, seconds in stages.most_common(4)),
            flush=True,
        )


def judge(out, *others):
    runs = {path: pickle.loads(path.read_bytes()) for folder in (out, *others) for path in Path(folder).glob("*.run")}
    print("| Run | Runs | Finished | Least held, if finished | Median held | Reach | Seconds |")
    for path in sorted(Path(out).glob("*.run")):
        (summary, bands, events), name = runs[path], path.name.partition(".")[0]
        alike = [
            own
            for other, (its, own, _) in runs.items()
            if other.name.startswith(name) and abs(its["nllh"] - summary["nllh"]) < SAME_OPTIMUM
        ]
        rows = pd.concat(alike).query("recommended and kind == 'state'").groupby(["experiment", "variable", "time"])
        held = reach(bands, rows.agg(lower=("lower", "min"), upper=("upper", "max")).reset_index())
        finished = [variable["variable"] for variable in summary["variables"] if variable["finished"]]
        known = reference("reach", f"{name}.csv")
        print(
            f"| {path.stem} | {len(alike)} | {len(finished)} of {len(summary['variables'])} | "
            f"{held[held.index.isin(finished)].min():.3f} | {held.median():.3f} | "
            f"{f'{reach(bands, pd.read_csv(known)).min():.3f}' if known.exists() else ''} | {replayed(events, 1):.0f} |"
        )


if __name__ == "__main__":
    {"run": run, "judge": judge}[sys.argv[1]](*sys.argv[2:])
