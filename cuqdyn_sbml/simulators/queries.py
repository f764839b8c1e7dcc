"""From simulated values to observables, noise levels and their derivatives, at a fixed set of points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.formulas import TIME, Expr, earlier, number, symbol
from ..problem.problem import Flags, Floats, Ints, Points, Problem
from .experiments import ExperimentSolver
from .functions import Function, finite, selector, without_rounding
from .integrator import State

_ZERO = np.zeros(1)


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


def _positions(problem: Problem) -> dict[Expr, int]:
    """Of each symbol in a sample. Where gains are measured, the values at the start of the window follow the others."""
    model = problem.model
    if not any(o.is_gain for o in problem.observables):
        return model.positions
    return model.positions | {earlier(name): len(model.values) + i for i, name in enumerate(model.values)}


def _window_starts(problem: Problem, points: Points) -> Floats | None:
    """By point; the point's own time if it is no gain. None if the problem measures no gains."""
    if not (gains := [i for i, o in enumerate(problem.observables) if o.is_gain]):
        return None
    windows = np.zeros(len(points))
    own = np.isin(points.output, gains)
    windows[own] = [problem.window(code) for code in points.setting[own]]
    starts = np.array([experiment.start for experiment in problem.experiments])[points.experiment]
    begins = points.time - windows
    if len(problem.rows):  # rounding must not move it across a dose at a measured time
        known = np.unique(problem.rows.time)
        nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, begins)]
        begins = np.where(np.isclose(begins, nearest, rtol=1e-12, atol=0), nearest, begins)
    return np.where(windows > 0, np.maximum(begins, starts), points.time)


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


def _parameters(problem: Problem, function: Function, points: Points) -> dict[int, tuple[Ints, Floats]]:
    """By argument that is a parameter or a placeholder, and by point: the estimated parameter, or -1 and a number."""
    slots = {}
    if points.output[0] < len(problem.observables):
        o = problem.observables[points.output[0]]
        slots = {symbol(p): (0, k) for k, p in enumerate(o.placeholders)}
        slots |= {symbol(p): (1, k) for k, p in enumerate(o.noise_placeholders)}
    positions = _positions(problem)
    own = {j: a for j, a in enumerate(function.arguments) if a in slots or not (a == TIME or a in positions)}
    if not own:
        return {}
    estimated = {name: i for i, name in enumerate(problem.parameter_ids)}
    codes, code_of_row = np.unique(points.setting, return_inverse=True)
    found = {}
    for j, argument in own.items():
        if argument in slots:
            kind, k = slots[argument]
            given = [problem.settings[code][kind][k] for code in codes]
        else:
            given = [argument.name] * len(codes)
        index = np.array([estimated.get(v, -1) if isinstance(v, str) else -1 for v in given])
        constant = [problem.fixed.get(v, 0.0) if isinstance(v, str) else v for v in given]
        found[j] = index[code_of_row], np.where(index < 0, constant, 0)[code_of_row]
    return found


class _Block:
    """The points of one output, and where each argument of its function comes from.

    An argument is a number plus an entry of the *pool*, which holds zero, the parameters, and then the model's values
    at each sample. `placed` says which samples are its own.
    """

    def __init__(self, problem: Problem, function: Function, rows: Ints, points: Points, columns: Ints) -> None:
        self.function, self.rows = function, selector(rows)
        alike = isinstance(self.rows, slice) and (columns == columns[0]).all()
        self.scatter = (self.rows, selector(columns[0])) if alike else (rows[:, None], columns)
        position = _positions(problem)
        self._width = len(position)
        self._sources = np.zeros((len(function.arguments), len(rows)), dtype=np.int64)
        self._numbers = np.zeros(self._sources.shape)
        parameters = _parameters(problem, function, points)
        model_value = {
            j: position[a] for j, a in enumerate(function.arguments) if a in position and j not in parameters
        }
        self._sampled = np.array(list(model_value), dtype=int)
        for j, argument in enumerate(function.arguments):
            if j in parameters:
                self._sources[j], self._numbers[j] = parameters[j][0] + 1, parameters[j][1]
            elif argument == TIME:
                self._numbers[j] = points.time
            else:
                self._sources[j] = 1 + len(problem.parameters) + model_value[j]
        self.cells = {  # of the Jacobian
            j: (self.rows, int(index[0])) if (index == index[0]).all() else (rows, index)
            for j, (index, _) in parameters.items()
        }
        # The slots of dsigma: one for each parameter that the noise level names, then those of the experiment.
        of_noise = [j for i, j in function.pattern if i == 1]
        self.slots = {j: k for k, j in enumerate(j for j in of_noise if j in parameters)}
        through_model = [columns] if len(self.slots) < len(of_noise) else []
        self.sigma_columns = np.column_stack([*(parameters[j][0] for j in self.slots), *through_model, columns[:, :0]])

        # Which derivatives go through the model's values: for the output, and for its noise level.
        through = [[k for k, (i, j) in enumerate(function.pattern) if i == own and j in model_value] for own in (0, 1)]
        self.through = [
            (ks, selector(np.array([model_value[function.pattern[k][1]] for k in ks], dtype=int))) for ks in through
        ]
        self.direct = [(k, i, j) for k, (i, j) in enumerate(function.pattern) if j in parameters]

    def placed(self, samples: Ints) -> "_Placed":
        """`samples` are by point of the whole query."""
        own, sources = samples[self.rows], self._sources.copy()
        sources[self._sampled] += own * self._width
        return _Placed(self, selector(own), sources, self._numbers)


class _Placed(NamedTuple):
    """A block within one query."""

    block: _Block
    samples: Ints | slice
    sources: Ints  # [argument, point], in the pool
    numbers: Floats

    def chained(self, which: int, slopes: Sequence[Floats], tangents: Floats) -> Floats:
        """[point, direction]: the slopes by the model's values, times their tangents."""
        own, values = self.block.through[which]
        weights = np.empty((self.sources.shape[1], len(own), 1))
        for place, k in enumerate(own):
            weights[:, place, 0] = slopes[k]
        if isinstance(values, slice) or isinstance(self.samples, slice):
            gathered = tangents[self.samples, :, values]
        else:
            gathered = tangents[self.samples[:, None], :, values].mT
        return np.asarray(gathered[:, :, 0] * weights[:, 0] if len(own) == 1 else (gathered @ weights)[:, :, 0])


def _twins(solvers: Sequence[ExperimentSolver]) -> Ints:
    """By experiment: the first that differs from it only in what is measured, and so is solved in its place."""
    first: dict[object, int] = {}
    return np.array([first.setdefault(solver.recipe, e) for e, solver in enumerate(solvers)])


class Query:
    """A set of points, prepared so that evaluating it again and again costs little."""

    def __init__(
        self,
        problem: Problem,
        solvers: Sequence[ExperimentSolver],
        functions: Sequence[Function],
        points: Points,
        head: "Query | None",
    ) -> None:
        """`head` is a query of the first of these points, whose work is used again."""
        self.points, self.size, self.parameters = points, len(points), len(problem.parameters)
        first_derived = len(problem.output_ids) - len(problem.derived)
        self.derives = bool(problem.operands) and bool((points.output >= first_derived).any())
        self.times: dict[int, Floats] = {}  # by experiment
        self.width = max(len(solver.columns) for solver in solvers)
        samples = np.empty(len(points), dtype=np.int64)
        columns = np.full((len(solvers), self.width), -1)  # -1 is a spare column, which is dropped
        count = 0
        self._twins: Ints = _twins(solvers) if head is None else head._twins
        solved_as = self._twins[points.experiment]
        begins, self._pairs = _window_starts(problem, points), None
        earlier_samples = np.empty_like(samples)
        for e in np.unique(solved_as).tolist():
            rows = solved_as == e
            self.times[e] = np.union1d(points.time[rows], [] if begins is None else begins[rows])
            samples[rows] = count + np.searchsorted(self.times[e], points.time[rows])
            if begins is not None:
                earlier_samples[rows] = count + np.searchsorted(self.times[e], begins[rows])
            count += len(self.times[e])
            columns[e, : len(solvers[e].columns)] = solvers[e].columns
        if begins is not None:  # a sample is then a pair of times
            pairs, samples = np.unique(samples * count + earlier_samples, return_inverse=True)
            self._pairs = np.divmod(pairs, max(count, 1))
        self._blocks: dict[int, _Block] = {} if head is None else head._blocks.copy()
        for output in np.unique(points.output[0 if head is None else head.size :]).tolist():
            own = np.flatnonzero(points.output == output)
            self._blocks[output] = _Block(problem, functions[output], own, points[own], columns[solved_as[own]])
        blocks = self._blocks.values()
        self._placed = [block.placed(samples) for block in blocks]
        self.sigma_columns = np.full((self.size, max((b.sigma_columns.shape[1] for b in blocks), default=0)), -1)
        for block in blocks:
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
        if self._pairs is not None:
            values = np.concatenate([values[own] for own in self._pairs], axis=-1)
            tangents = None if tangents is None else np.concatenate([tangents[own] for own in self._pairs], axis=-1)
        pool = np.concatenate((_ZERO, theta, values.ravel()))
        outputs = np.empty((2, self.size))
        dvalue = np.zeros((self.size, 0 if tangents is None else self.parameters + 1))
        dsigma = np.zeros(self.sigma_columns.shape if tangents is not None else (self.size, 0))
        for placed in self._placed:
            block, arguments = placed.block, pool.take(placed.sources) + placed.numbers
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
                dvalue[block.scatter] += placed.chained(0, slopes, tangents)
            if block.through[1][0]:
                first = len(block.slots)
                dsigma[block.rows, first : first + self.width] = placed.chained(1, slopes, tangents)
        if tangents is not None and not careful and not np.isfinite(dvalue.sum() + dsigma.sum()):
            return self.evaluate(paths, theta, careful=True)
        return Prediction(outputs[0], outputs[1], dvalue[:, :-1], dsigma, self.sigma_columns)
