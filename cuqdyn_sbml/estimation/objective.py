"""The cost to minimise, its gradient and its Gauss-Newton curvature.

The cost is the sum of each measurement's loss under its own family of noise, plus the priors. It differs from PEtab's
objective by a constant. A residual is (measured - model) / unit on the noise's scale. For normal noise, the unit
is sigma.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..noise.family import Terms
from ..problem.problem import Flags, Floats, Ints, Problem
from ..simulators.integrator import Accuracy, SolveFailed
from ..simulators.queries import Prediction, Query
from ..simulators.simulator import Simulator
from .budgets import QUERIES, splits_solves
from .closed_form import find_factors
from .grid import Grid
from .likelihood import Measurements, Noise
from .population import Pooling, Population
from .priors import Priors
from .samples import Samples
from .space import Space

_FEWEST_FREEDOM = 0.5  # of a noise level, as a refit may leave out most of its measurements
_ROWS_PER_STATE = 100  # measurements whose slopes cost as much as those of one state


class Evaluation(NamedTuple):
    """The objective at x. The residuals and their Jacobian are of all rows, counted or not.

    A censored row is there as the exact one that would pull as hard, and tell as much.
    """

    x: Floats
    cost: float
    residuals: Floats
    prediction: Prediction  # the measurements' rows first; derivatives by x
    gradient: Floats
    hessian: Floats
    jacobian: Floats  # of the model's values on the noise's scale, over the unit
    units: Floats
    weights: Floats | None = None  # what each row tells, as a share of an exact value, if some are censored

    @property
    def restated(self) -> Flags:
        """The rows that only restate what the model knows, as a 0 before the dose does. They show no noise."""
        return np.asarray((self.residuals == 0) & ~self.jacobian.any(axis=1))


def _kept(data: Measurements) -> float:
    return 1.0 if data.keep is None else float(data.keep.mean())


class Objective:
    """A problem, compiled and ready to be evaluated from any thread. Every task is given one."""

    def __init__(
        self, problem: Problem, backend: str, near: Floats | None = None, pooling: Pooling | None = None
    ) -> None:
        self.problem, self.backend, self.near = problem, backend, near
        self.simulator = Simulator(problem, backend, near=near)
        self.space = Space(problem.parameters, problem.varied)
        self.noise = Noise(problem)
        self.priors = Priors(problem.parameters)
        self.population = Population(problem, pooling or Pooling.first(problem)) if problem.pooled else None
        self.factors = find_factors(problem)
        self.size = len(problem.rows)
        self.data = self.noise.data
        self.rows = self.simulator.prepare(problem.rows)
        equations = self.rows.width * (len(problem.model.states) + self.size / _ROWS_PER_STATE)
        self.split = backend != "amici" or splits_solves(equations)
        self._solved_noise = np.unique(self.factors.noise[self.factors.noise >= 0])
        self._power = 2 if (self.noise.power == 2).all() else self.noise.power  # NumPy squares quickly
        self._counts = self._count_rows(self.data)
        self._grids: dict[int, tuple[Grid, Query]] = {}
        self.query_with_point = lru_cache(QUERIES.of(self))(self._query_with_point)

    def __reduce__(self) -> tuple[type, tuple[Problem, str, Floats | None, Pooling | None]]:
        """Another process gets the problem, and compiles it or finds it in the cache."""
        return Objective, (self.problem, self.backend, self.near, self.pooling)

    @property
    def pooling(self) -> Pooling | None:
        return None if self.population is None else self.population.pooling

    @property
    def subjects(self) -> float:
        """How many equal ones would tell as much of the spreads; infinite if there is no spread."""
        return np.inf if self.population is None else min(self.population.count, self.population.pooling.freedom + 1)

    def with_pooling(self, pooling: Pooling) -> "Objective":
        return self._with(population=Population(self.problem, pooling))

    def prior_root(self, x: Floats) -> Floats:
        """[row, parameter]: its transpose times itself is the information of the priors and the population."""
        theta = self.space.natural(x)
        own = np.diag(np.sqrt(self.priors(theta, self.space.slope(theta))[2]))
        return own if self.population is None else np.vstack([own, self.population.root])

    def grid(self, density: int) -> tuple[Grid, Query]:
        """The curves to give bands for, and a query of the measurements followed by the grid's points."""
        if density not in self._grids:
            grid = Grid(self.problem, density)
            self._grids[density] = grid, self.simulator.extended(self.rows, grid.points)
        return self._grids[density]

    def _query_with_point(self, density: int, point: int) -> Query:
        """Of the measurements, followed by one point of a grid."""
        return self.simulator.extended(self.rows, self.grid(density)[0].points[point : point + 1])

    @cached_property
    def beyond_bounds(self) -> "Objective":
        """The same within widened bounds."""
        return self.within(self.space.widened())

    def within(self, space: Space) -> "Objective":
        return self._with(space=space)

    def _with(self, **changes: object) -> "Objective":
        """It shares the simulator and the queries."""
        other = object.__new__(Objective)
        vars(other).update(vars(self), **changes)
        vars(other).pop("beyond_bounds", None)
        return other

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.problem)

    @cached_property
    def can_rescale(self) -> bool:
        return bool((self.factors.value >= 0).any())

    def predict(
        self, x: Floats, accuracy: Accuracy, derivatives: bool, query: Query | None = None
    ) -> Prediction | None:
        """None where the model cannot be simulated."""
        theta = self.space.natural(x)
        try:
            found = self.simulator.evaluate(query or self.rows, theta, sensitivities=derivatives, accuracy=accuracy)
        except SolveFailed:
            return None
        if derivatives:
            slope = self.space.slope(theta)
            found.dvalue[:] *= slope
            by_slot = np.append(slope, 0.0)[found.sigma_columns[: self.size]]
            found = found._replace(dsigma=found.dsigma[: self.size] * by_slot)  # a grid needs none
        return found

    def curves(self, x: Floats, density: int) -> Floats:
        """The values on a grid; NaN if the model cannot be simulated."""
        grid, query = self.grid(density)
        prediction = self.predict(x, Accuracy.REFIT, False, query)
        return np.full(len(grid.points), np.nan) if prediction is None else prediction.value[self.size :]

    def at(
        self, x: Floats, data: Measurements, accuracy: Accuracy, derivatives: bool = True, query: Query | None = None
    ) -> Evaluation | None:
        prediction = self.predict(x, accuracy, derivatives, query)
        return None if prediction is None else self.score(x, prediction, data)

    def cost(self, x: Floats, data: Measurements) -> float:
        point = self.at(x, data, Accuracy.REFIT, False)
        return np.inf if point is None else point.cost

    def with_derivatives(
        self, point: Evaluation, data: Measurements, query: Query | None = None, *, solve_noise: bool = True
    ) -> Evaluation | None:
        """Add derivatives, which need less accuracy than the values that are already there."""
        rough = self.predict(point.x, Accuracy.SEARCH, True, query)
        if rough is None:
            return None
        both = point.prediction._replace(dvalue=rough.dvalue, dsigma=rough.dsigma)
        return self.score(point.x, both, data, solve_noise=solve_noise)

    def _shift(self, x: Floats, by_row: Ints, counted: Floats, best: Floats) -> tuple[Floats, Floats]:
        """Move each factor by the log ratio `best`, within its bounds. Returns x and the ratio by row."""
        space = self.space
        if space.all_log:
            moved = space.clip(x + np.where((counted[1:] > 0) & ~np.isnan(best[1:]), best[1:], 0.0))
            return moved, np.exp(np.append(moved - x, 0.0))[by_row]
        theta = space.natural(x)
        solved = (counted[1:] > 0) & ~np.isnan(best[1:]) & (theta > 0)
        moved = np.where(solved, space.scaled(theta * np.exp(best[1:])), x)
        return moved, np.append(np.where(solved, space.natural(moved) / theta, 1.0), 1.0)[by_row]

    def _sums(self, by_row: Ints, values: Floats, data: Measurements) -> Floats:
        return np.bincount(by_row + 1, values if data.keep is None else values * data.keep, self.space.size + 1)

    def _count_rows(self, data: Measurements) -> tuple[Floats, Floats]:
        """By noise factor: its measurements, and the sum of the powers of their losses."""
        by_row = self.factors.noise
        return self._sums(by_row, np.ones(self.size), data), self._sums(by_row, self.noise.power, data)

    def rescaled(self, point: Evaluation, data: Measurements) -> Evaluation:
        """The point with each scaling parameter at its best value. It must be of the measurements alone."""
        value, dvalue = point.prediction.value, point.prediction.dvalue
        by_row, log = self.factors.value, self.noise.bases > 0
        with np.errstate(all="ignore"):
            slope = np.where(log, 1 / self.noise.bases, value) / point.units  # of the residual, by the factor
            weight = self._sums(by_row, slope**2, data)
            step = self._sums(by_row, slope * point.residuals, data) / weight
            on_log_scale = self._sums(by_row, log.astype(float), data) > 0
            x, ratio = self._shift(point.x, by_row, weight, np.where(on_log_scale, step, np.log1p(step)))
        better = self.score(x, point.prediction._replace(value=value * ratio, dvalue=dvalue * ratio[:, None]), data)
        return better if better is not None and better.cost < point.cost else point

    def _with_best_levels(
        self, x: Floats, prediction: Prediction, gaps: Floats, data: Measurements
    ) -> tuple[Floats, Prediction]:
        """Each plain noise level at its best value, at which the mean of |residual|^power is 1."""
        by_row, n = self.factors.noise, self.size
        count, power = self._counts if data.keep is None else self._count_rows(data)
        spread = self._sums(by_row, np.abs(gaps / prediction.sigma[:n]) ** self._power, data)
        freedom = count
        if self.population is not None:
            freedom = np.maximum(count - np.append(0.0, self.population.credits) * _kept(data), _FEWEST_FREEDOM)
        x, ratio = self._shift(x, by_row, count, np.log(spread / freedom) * count / power)
        sigma = np.concatenate([prediction.sigma[:n] * ratio, prediction.sigma[n:]])
        return x, prediction._replace(sigma=sigma, dsigma=prediction.dsigma[:n] * ratio[:, None])

    def _censor(
        self, data: Measurements, prediction: Prediction, terms: Terms, residuals: Floats, jacobian: Floats
    ) -> Floats:
        """Put each censored row in as the exact one that would pull as hard, and tell as much. Returns the weights."""
        rows = data.censored
        own = self.noise.censored_terms(data, prediction.value[: self.size], prediction.sigma[: self.size])
        assert own.weight is not None
        root = np.sqrt(own.weight[rows])
        terms.loss[rows], terms.by_level[:, rows] = own.loss[rows], own.by_level[:, rows]
        residuals[rows] = terms.pull[rows] = np.where(root > 0, own.pull[rows] / root, 0.0)
        jacobian[rows] = np.where(root[:, None] > 0, jacobian[rows] * root[:, None], 0.0)
        if terms.weight is not None:
            terms.weight[rows] = 1.0
        return own.weight

    def score(
        self, x: Floats, prediction: Prediction, data: Measurements, *, solve_noise: bool = True
    ) -> Evaluation | None:
        """The objective from a prediction at x, with each plain noise level moved to its best value."""
        n, noise, value = self.size, self.noise, prediction.value[: self.size]
        with np.errstate(all="ignore"):
            mean = noise.transform(value)
            gaps = data.values - mean
            if solve_noise and len(self._solved_noise):
                x, prediction = self._with_best_levels(x, prediction, gaps, data)
            level = prediction.sigma[:n]
            units, terms = noise.units(mean, level), noise.terms(data.values, mean, level)
            natural = units * np.where(noise.bases > 0, value * noise.bases, 1.0) if noise.any_log else units
            residuals, jacobian = gaps / units, prediction.dvalue[:n] / natural[:, None]
            weights = None if data.ranges is None else self._censor(data, prediction, terms, residuals, jacobian)
            cost = float(terms.loss.sum() if data.keep is None else terms.loss[data.keep].sum())
            gradient, hessian = self._quadratic(terms, jacobian, prediction, data.keep)
            if self.priors:
                theta = self.space.natural(x)
                extra, slope, information = self.priors(theta, self.space.slope(theta))
                cost += extra
                if len(gradient):
                    gradient, hessian = gradient + slope, hessian + np.diag(information)
            if self.population is not None:
                extra, slope = self.population.terms(x, _kept(data))
                cost += extra
                if len(gradient):
                    gradient, hessian = gradient + slope, hessian + self.population.information
            if not np.isfinite(cost + hessian.sum()):
                return None
        return Evaluation(x, cost, residuals, prediction, gradient, hessian, jacobian, units, weights)

    def expected_curvature(self, point: Evaluation) -> Floats:
        """The Fisher information. The point's own curvature is for stepping, and may be far from it at a kink."""
        if self.noise.trait("is_quadratic").all():
            return point.hessian
        mean, level = self.noise.transform(point.prediction.value[: self.size]), point.prediction.sigma[: self.size]
        by_level = np.outer([0, 1], self.noise.each(lambda family: family.level_information, mean, level))
        terms, prior = Terms(mean, np.zeros(self.size), by_level), self.prior_root(point.x)
        information = self._quadratic(terms, point.jacobian, point.prediction, None)[1]
        return np.asarray(information + prior.T @ prior)

    def _quadratic(
        self, terms: Terms, jacobian: Floats, prediction: Prediction, keep: Flags | None
    ) -> tuple[Floats, Floats]:
        """The gradient, and the curvature of Fisher scoring."""
        if not jacobian.shape[1]:
            return np.empty(0), np.empty((0, 0))
        counted = slice(None) if keep is None else keep
        jacobian, by_noise = jacobian[counted], terms.by_level if keep is None else np.where(keep, terms.by_level, 0.0)
        weighted = jacobian if terms.weight is None else jacobian * terms.weight[counted, None]
        gradient, hessian = -terms.pull[counted] @ jacobian, weighted.T @ jacobian
        relative = prediction.dsigma[: self.size] / prediction.sigma[: self.size, None]  # d log(level) / dx
        if relative.shape[1] == 1:  # the usual case, of one parameter for each noise level
            columns, slopes = prediction.sigma_columns[: self.size, 0], relative[:, 0]
            size = len(gradient) + 1  # the last column stands for no parameter; it is also the stride of the diagonal
            gradient += np.bincount(columns, by_noise[0] * slopes, size)[:-1]
            hessian.flat[::size] += np.bincount(columns, by_noise[1] * slopes**2, size)[:-1]
        elif relative.shape[1]:
            relative = prediction.spread(relative)
            gradient, hessian = gradient + by_noise[0] @ relative, hessian + (relative.T * by_noise[1]) @ relative
        return gradient, hessian
