"""Targets: the functions of the parameters whose range over the region is wanted.

The parameters come first, on the search scale, and then the points of a grid. Each belongs to a *quantity*, which is
one parameter or one variable. All arrays by side hold minus the target for side 0 and the target for side 1, so that
further out is always larger.
"""

from dataclasses import dataclass

import numpy as np

from ..estimation.linear import LinearFit
from ..problem.problem import Flags, Floats, Ints
from ..simulators.integrator import Accuracy

SIGNS = np.array([[-1.0], [1.0]])
_DEPTH = 1e-4  # of a band's width or its curve's peak: a lower edge that is nearer to zero is not pushed for digits,
_LOG_DEPTH = 1e-9  # unless it is measured on a log scale, or is a derived number
_LOG_SCALE = 4.0  # a gain of a lower edge also counts against this many times its own size, as on a log scale
_PARAMETER_SCALE = 2.0  # a parameter's gain counts against no more than this, however wide its interval
_DIGITS = 1e-5  # of a value, and
_OF_PEAK = 1e-7  # of its variable's peak: the solver's noise
_COARSEST = 0.05  # a width of which that noise is a larger share cannot be compared with another


@dataclass(frozen=True)
class Targets:
    density: int
    parameters: int
    variables: tuple[str, ...]
    points: Ints  # of the grid
    starts: Ints  # by quantity: its first target
    noise: Floats  # by target: a width that counts as none
    depth: Floats  # by target
    numbers: Ints  # the targets that are derived numbers
    peaks: Floats  # by target: of its variable, at the fit

    @classmethod
    def of(cls, fit: LinearFit, density: int) -> "Targets":
        objective, size = fit.objective, fit.objective.space.size
        grid, problem = objective.grid(density)[0], objective.problem
        values = fit.values if density == fit.density else objective.curves(fit.point.x, density)
        own = {name: found for name in fit.variables if len(found := grid.indices(name, values))}
        points = np.concatenate([np.empty(0, dtype=np.int64), *own.values()])
        counts = [len(found) for found in own.values()]
        peaks = np.repeat([np.abs(values[found]).max() for found in own.values()], counts)
        noise = _DIGITS * np.abs(values[points]) + _OF_PEAK * peaks
        noise += 10 * objective.simulator.tolerance(Accuracy.REFIT).absolute
        outputs = [i for i, o in enumerate(problem.observables) if o.scale != "lin"]
        is_number = np.isin(points, [curve.span.start for curve in grid.curves if curve.kind == "number"])
        logarithmic = np.isin(grid.points.output[points], outputs) | is_number
        return cls(
            density,
            size,
            tuple(own),
            points,
            np.cumsum([0, *[1] * size, *counts])[:-1],
            np.concatenate([np.full(size, 1e-9), noise]),
            np.concatenate([np.full(size, np.inf), np.where(logarithmic, _LOG_DEPTH, _DEPTH)]),
            size + np.flatnonzero(is_number),
            np.concatenate([np.full(size, np.inf), peaks + noise]),
        )

    @property
    def size(self) -> int:
        return len(self.noise)

    @property
    def counts(self) -> Ints:
        """Of targets, by quantity."""
        return np.diff(self.starts, append=self.size)

    @property
    def is_parameter(self) -> Flags:
        """By quantity."""
        return np.arange(len(self.starts)) < self.parameters

    def quantity(self, variable: str) -> int:
        return self.parameters + self.variables.index(variable)

    def share_held(self, edges: Floats, whole: Floats) -> Floats:
        """By quantity: the share of a range that edges within it hold, as a mean over the targets that have a width."""
        widths = whole.sum(axis=0)
        counted = np.isfinite(widths) & (widths > self.noise / _COARSEST)
        shares = np.where(counted, np.clip(edges.sum(axis=0) / np.where(counted, widths, 1.0), 0.0, 1.0), 0.0)
        sums, counts = (np.add.reduceat(values, self.starts) for values in (shares, counted.astype(float)))
        return np.where(counts > 0, sums / np.maximum(counts, 1), 1.0)

    def scales(self, edges: Floats, which: Ints | slice = slice(None)) -> Floats:
        """What a gain counts against, by side: the width, and for a positive lower edge also its own size."""
        noise, depth = self.noise[which], self.depth[which]
        width, lower = edges.sum(axis=0) + noise, -edges[0]
        width = np.where(np.isinf(depth), np.minimum(width, _PARAMETER_SCALE), width)
        own = np.where(
            lower > -noise, _LOG_SCALE * (lower + noise) + depth * np.minimum(width, self.peaks[which]), np.inf
        )
        return np.array([np.minimum(width, own), width])
