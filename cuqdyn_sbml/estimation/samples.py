"""Which measurements are replicates of one sample, and which samples are neighbours."""

from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints, Points, Problem

SHORTEST_CURVE = 3  # samples: where most curves have fewer, the data are a curve along a condition


def condition_values(problem: Problem) -> dict[str, Floats]:
    """By experiment, each number that differs between the measured experiments, such as a dose; NaN where not set."""
    found: dict[tuple[int, str], Floats] = {}  # by period and name
    measured = np.unique(problem.rows.experiment)
    for e in measured.tolist():
        for k, period in enumerate(problem.experiments[e].periods):
            numbers = {name: float(value) for name, value in period.changes.items() if value.is_number}
            if k and np.isfinite(period.start):
                numbers["the time of a change"] = period.start
            for name, value in numbers.items():
                found.setdefault((k, name), np.full(len(problem.experiments), np.nan))[e] = value
    varying: dict[str, Floats] = {}
    for (_, name), values in found.items():
        if len(np.unique(values[measured][np.isfinite(values[measured])])) > 1:
            varying[f"{name} (later)" if name in varying else name] = values
    return varying


def _pairs(chains: list[list[int]]) -> Ints:
    return np.array([pair for chain in chains for pair in pairwise(chain)], dtype=np.int64).reshape(-1, 2)


class Chains(NamedTuple):
    """Rows as the nodes of chains, along which noise may be alike. The nodes are in order, chain after chain."""

    node: Ints  # by row; replicates may share one
    chain: Ints  # by node

    @property
    def steps(self) -> Floats:
        """By node: the distance from the one before, in chains of the length 1; infinite for the first of each."""
        lengths = np.bincount(self.chain)[self.chain]
        return np.where(np.diff(self.chain, prepend=-1) == 0, 1 / np.maximum(lengths - 1, 1), np.inf)

    @property
    def typical_length(self) -> float:
        return float(np.median(np.bincount(self.chain)[self.chain[self.node]]))


class Samples:
    """A sample is one observable at one time of one experiment. They are in the order of those three."""

    def __init__(self, problem: Problem) -> None:
        self._problem, rows = problem, problem.rows
        overrides = {s.observable: i for i, s in enumerate(problem.settings)}
        alike = np.array([overrides[s.observable] for s in problem.settings])[rows.setting]
        keys, of_row = np.unique(
            np.column_stack([rows.experiment, rows.output, rows.time, alike]), axis=0, return_inverse=True
        )
        self.of_row: Ints = of_row.ravel()
        self.experiment, self.output, self.time = keys[:, 0].astype(int), keys[:, 1].astype(int), keys[:, 2]
        self.counts: Ints = np.bincount(self.of_row)
        self.curve: Ints = np.unique(keys[:, :2], axis=0, return_inverse=True)[1].ravel()
        self._order = np.argsort(self.of_row, kind="stable")

    def __len__(self) -> int:
        return len(self.counts)

    def means(self, by_row: Floats) -> Floats:
        """Along the first axis: the mean of each sample's replicates, scaled to the variance of one."""
        sums = np.add.reduceat(by_row[self._order], np.cumsum(self.counts) - self.counts, axis=0)
        return np.asarray((sums.T / np.sqrt(self.counts)).T)

    @cached_property
    def courses(self) -> Chains:
        """Each time course by itself: a curve, or one of its blocks of replicates."""
        if (blocks := self._problem.blocks) is None:
            return Chains(self.of_row, self.curve)
        keys, node = np.unique(
            np.column_stack([blocks[:, 1], self.curve[self.of_row], self.of_row]), axis=0, return_inverse=True
        )
        return Chains(node.ravel(), np.unique(keys[:, :2], axis=0, return_inverse=True)[1].ravel())

    @cached_property
    def layouts(self) -> list[Chains]:
        """The ways in which noise may be alike: along each curve, along each block of it, or along a condition."""
        found = [Chains(self.of_row, self.curve)]
        if self._problem.blocks is not None:
            found.append(self.courses)
        if found[0].typical_length < SHORTEST_CURVE:
            pairs = next((pairs for pairs in self.along_conditions().values() if len(pairs)), None)
            if pairs is not None:
                order = np.array(list(dict.fromkeys([*pairs.ravel().tolist(), *range(len(self))])))
                found.append(Chains(np.argsort(order)[self.of_row], np.cumsum(~np.isin(order, pairs[:, 1])) - 1))
        return found

    def along_time(self) -> Ints:
        """[pair, first or second]: the samples that follow each other on a curve."""
        first = np.flatnonzero(np.diff(self.curve) == 0)
        return np.column_stack([first, first + 1])

    def along_conditions(self) -> dict[str, Ints]:
        """By condition, the pairs of samples that differ by one step in it, at the same place on their curves.

        The other conditions must be equal, unless that leaves no pair, as when two of them rise together.
        """
        conditions = condition_values(self._problem)
        place = np.arange(len(self)) - np.searchsorted(self.curve, self.curve)
        found = {}
        for name, values in conditions.items():
            others = np.array([v for other, v in conditions.items() if other != name]).reshape(-1, len(values)).T
            same_others = np.unique(np.nan_to_num(others, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
            for group in (same_others, np.zeros(len(values), dtype=int)):
                chains: dict[Hashable, list[int]] = {}
                for i in np.argsort(values[self.experiment], kind="stable").tolist():
                    if np.isfinite(values[self.experiment[i]]):
                        chains.setdefault((self.output[i], place[i], group[self.experiment[i]]), []).append(i)
                found[name] = _pairs(list(chains.values()))
                if len(found[name]):
                    break
        return found


def places_among(times: Floats, measured: Floats) -> Floats:
    """The rank among the measured times, from 0 to 1. Beyond them it goes on at the pace of the last step."""
    known = np.unique(measured[np.isfinite(measured)])
    if len(known) < 2:
        known = np.unique([*known, *times[np.isfinite(times)], 0.0, 1.0])[[0, -1]]
    beyond = np.maximum(np.minimum(times, 1e300) - known[-1], 0.0) / (known[-1] - known[-2])
    return np.asarray((np.interp(times, known, np.arange(len(known))) + np.minimum(beyond, 1e9)) / (len(known) - 1))


def distances_ahead(points: Points, rows: Points) -> Floats:
    """How far each point lies past the last row of its curve, in such ranks; infinite on a curve without rows."""
    found = np.full(len(points), np.inf)
    for e, output in np.unique(np.column_stack([rows.experiment, rows.output]), axis=0):
        own = (points.experiment == e) & (points.output == output)
        measured = rows.time[(rows.experiment == e) & (rows.output == output)]
        if len(np.unique(measured[np.isfinite(measured)])) > 1:
            found[own] = np.maximum(places_among(points.time[own], measured) - 1, 0.0)
    return found
