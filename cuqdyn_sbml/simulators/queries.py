"""From simulated values to observables, noise levels and their derivatives, at a fixed set of points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.formulas import TIME, number, symbol
from ..problem.problem import Flags, Floats, Ints, Points, Problem
from .experiments import ExperimentSolver
from .functions import Function, finite, selector, without_rounding
from .integrator import State


class Prediction(NamedTuple):
    """By point: the output and its noise level; and their derivatives by the parameters, if asked for.

    A noise level depends on few parameters, so `dsigma` has those alone, and `sigma_columns` says which they are. A
    slot that a point does not need has the column one past the last parameter.
    """

    value: Floats
    sigma: Floats
    dvalue: Floats
    dsigma: Floats
    sigma_columns: Ints

    def spread(self, slopes: Floats) -> Floats:
        """From the layout of `dsigma`, for as many points as it has, to [point, parameter]."""
        count, size = len(slopes), self.dvalue.shape[1] + 1
        cells = self.sigma_columns[:count] + size * np.arange(count)[:, None]
        return np.bincount(cells.ravel(), slopes.ravel(), count * size).reshape(count, size)[:, :-1]

    @property
    def noise_only(self) -> Flags:
        """By parameter: whether it moves noise levels and nothing else."""
        return np.asarray(self.spread(self.dsigma).any(axis=0) & ~self.dvalue.any(axis=0))


def output_functions(problem: Problem, solvers: Sequence[ExperimentSolver]) -> list[Function]:
    """For each output, its formula and its noise level, which is 1 for all but observables.

    The curves that functionals read come last. What is derived from those is filled in by `Functionals`.
    """
    meanings = problem.model.meanings()
    pairs = [(o.formula, o.noise) for o in problem.observables]
    pairs += [(meanings[name], number(1)) for name in problem.model.variables]
    pairs += [(number(0) if d.functionals else d.formula, number(1)) for d in problem.derived]
    pairs += [(curve, number(1)) for curve in problem.operands]
    fixed = {symbol(name) for name in set(problem.model.values).difference(*(solver.moving for solver in solvers))}
    fixed -= {symbol(name) for o in problem.observables for name in (*o.placeholders, *o.noise_placeholders)}
    return [Function(list(map(without_rounding, pair)), fixed={TIME, *fixed}, fused=True) for pair in pairs]


class _Block:
    """The points of one output, and where each argument of its function comes from."""

    def __init__(
        self, problem: Problem, function: Function, rows: Ints, points: Points, samples: Ints, columns: Ints
    ) -> None:
        self.function, self.rows, self.samples = function, selector(rows), selector(samples)
        alike = isinstance(self.rows, slice) and (columns == columns[0]).all()
        self.scatter = (self.rows, selector(columns[0])) if alike else (rows[:, None], columns)
        self.times = points.time
        position = problem.model.positions
        estimated = {name: i for i, name in enumerate(problem.parameter_ids)}
        slots = {}
        if points.output[0] < len(problem.observables):
            o = problem.observables[points.output[0]]
            slots = {symbol(p): (0, k) for k, p in enumerate(o.placeholders)}
            slots |= {symbol(p): (1, k) for k, p in enumerate(o.noise_placeholders)}
        codes, code_of_row = np.unique(points.setting, return_inverse=True)
        self.model_value: dict[int, int] = {}
        self.parameter: dict[int, tuple[Ints, Floats]] = {}  # by row: the estimated one, or -1 and a number
        self.cells: dict[int, tuple[Ints | slice, Ints | int]] = {}  # of the Jacobian, for each of those
        for j, argument in enumerate(function.arguments):
            if argument in slots:
                kind, k = slots[argument]
                given = [problem.settings[code][kind][k] for code in codes]
            elif argument in position:
                self.model_value[j] = position[argument]
                continue
            elif argument == TIME:
                continue
            else:
                given = [argument.name] * len(codes)
            index = [estimated.get(v, -1) if isinstance(v, str) else -1 for v in given]
            constant = [problem.fixed.get(v, 0.0) if isinstance(v, str) else v for v in given]
            self.parameter[j] = (
                np.array(index)[code_of_row],
                np.where(np.array(index) < 0, constant, 0)[code_of_row],
            )
            self.cells[j] = (self.rows, index[0]) if len(set(index)) == 1 else (rows, self.parameter[j][0])
        # The slots of dsigma: one for each parameter that the noise level names, then those of the experiment.
        of_noise = [j for i, j in function.pattern if i == 1]
        self.slots = {j: k for k, j in enumerate(j for j in of_noise if j in self.parameter)}
        through_model = [columns] * (len(self.slots) < len(of_noise))
        self.sigma_columns = np.column_stack(
            [*(self.parameter[j][0] for j in self.slots), *through_model, columns[:, :0]]
        )

        # Which derivatives go through the model's values: for the output, and for its noise level.
        through = [
            [k for k, (i, j) in enumerate(function.pattern) if i == own and j in self.model_value] for own in (0, 1)
        ]
        self.through = [
            (ks, selector(np.array([self.model_value[function.pattern[k][1]] for k in ks], dtype=int)))
            for ks in through
        ]
        self.direct = [(k, i, j) for k, (i, j) in enumerate(function.pattern) if j in self.parameter]

    def chained(self, which: int, slopes: Sequence[Floats], tangents: Floats) -> Floats:
        """[point, direction]: the slopes by the model's values, times their tangents."""
        own, values = self.through[which]
        weights = np.empty((len(self.times), len(own), 1))
        for place, k in enumerate(own):
            weights[:, place, 0] = slopes[k]
        if isinstance(values, slice) or isinstance(self.samples, slice):
            gathered = tangents[self.samples, :, values]
        else:
            gathered = tangents[self.samples[:, None], :, values].mT
        return np.asarray(gathered[:, :, 0] * weights[:, 0] if len(own) == 1 else (gathered @ weights)[:, :, 0])

    def arguments(self, values: Floats, theta_or_zero: Floats) -> list[Floats]:
        found = [self.times] * len(self.function.arguments)
        for j, i in self.model_value.items():
            found[j] = values[self.samples, i]
        for j, (index, constant) in self.parameter.items():
            found[j] = theta_or_zero[index] + constant
        return found


class Query:
    """A set of points, prepared so that evaluating it again and again costs little."""

    def __init__(
        self, problem: Problem, solvers: Sequence[ExperimentSolver], functions: Sequence[Function], points: Points
    ) -> None:
        self.points, self.size, self.parameters = points, len(points), len(problem.parameters)
        self.derives = bool(problem.operands) and bool(
            (points.output >= len(problem.output_ids) - len(problem.derived)).any()
        )
        self.times: dict[int, Floats] = {}  # by experiment
        self.width = max(len(solver.columns) for solver in solvers)
        samples = np.empty(len(points), dtype=np.int64)
        columns = np.full((len(solvers), self.width), -1)  # -1 is a spare column, which is dropped
        count = 0
        first: dict[object, int] = {}  # experiments that differ only in what is measured are solved once
        twins = np.array([first.setdefault(solver.recipe, e) for e, solver in enumerate(solvers)])
        solved_as = twins[points.experiment]
        for e in np.unique(solved_as).tolist():
            rows = solved_as == e
            self.times[e], position = np.unique(points.time[rows], return_inverse=True)
            samples[rows] = count + position
            count += len(self.times[e])
            columns[e, : len(solvers[e].columns)] = solvers[e].columns
        self.blocks = []
        for output in np.unique(points.output):
            own = np.flatnonzero(points.output == output)
            own_columns = columns[solved_as[own]]
            self.blocks.append(_Block(problem, functions[output], own, points[own], samples[own], own_columns))
        self.sigma_columns = np.full((self.size, max((b.sigma_columns.shape[1] for b in self.blocks), default=0)), -1)
        for block in self.blocks:
            self.sigma_columns[block.rows, : block.sigma_columns.shape[1]] = block.sigma_columns
        self.sigma_columns %= self.parameters + 1

    def _joined(self, paths: list[State]) -> State:
        if len(paths) == 1 and (paths[0].tangents is None or paths[0].tangents.shape[1] == self.width):
            return paths[0]
        values = np.concatenate([path.values for path in paths])
        if paths[0].tangents is None:
            return State(values, None)
        tangents, count = np.zeros((len(values), self.width, values.shape[1])), 0
        for _, part in paths:
            assert part is not None
            tangents[count : count + len(part), : part.shape[1]] = part
            count += len(part)
        return State(values, tangents)

    def evaluate(self, paths: list[State], theta: Floats, *, careful: bool = False) -> Prediction:
        """The outputs, from one path for each experiment of `times`."""
        values, tangents = self._joined(paths)
        theta_or_zero = np.append(theta, 0.0)
        outputs = np.empty((2, self.size))
        dvalue = np.zeros((self.size, 0 if tangents is None else self.parameters + 1))
        dsigma = np.zeros(self.sigma_columns.shape if tangents is not None else (self.size, 0))
        for block in self.blocks:
            arguments = block.arguments(values, theta_or_zero)
            found = (block.function.values if tangents is None else block.function.derivatives)(*arguments)
            outputs[0, block.rows], outputs[1, block.rows], *slopes = found
            if tangents is None:
                continue
            slopes = list(map(finite, slopes)) if careful else slopes
            for k, of_noise, j in block.direct:
                if of_noise:
                    dsigma[block.rows, block.slots[j]] = slopes[k]
                else:
                    dvalue[block.cells[j]] += slopes[k]
            if block.through[0][0]:
                dvalue[block.scatter] += block.chained(0, slopes, tangents)
            if block.through[1][0]:
                dsigma[block.rows, len(block.slots) : len(block.slots) + self.width] = block.chained(
                    1, slopes, tangents
                )
        if tangents is not None and not careful and not np.isfinite(dvalue.sum() + dsigma.sum()):
            return self.evaluate(paths, theta, careful=True)
        return Prediction(outputs[0], outputs[1], dvalue[:, :-1], dsigma, self.sigma_columns)
