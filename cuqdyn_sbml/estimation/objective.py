"""The cost to minimise, its gradient and its Gauss-Newton curvature.

cost = sum over measurements of loss(r) + log(sigma), plus the priors, with r = (measured - model) / sigma
on the noise's own scale. It differs from PEtab's objective by a constant.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem.problem import Flags, Floats, Ints, Points, Problem
from ..simulators.integrator import Accuracy, SolveFailed
from ..simulators.queries import Prediction, Query
from ..simulators.simulator import Simulator
from .closed_form import find_factors
from .grid import Grid
from .likelihood import Noise
from .priors import Priors
from .space import Space

_SPLIT_FROM = 300  # sensitivity equations at which a solve without them is much the cheaper
_LAPLACE_CORE = 1e-3  # below this residual, the kink of a Laplace loss is stepped over as if it were round


class Measurements(NamedTuple):
    """Measurements on the noise's scale, and which of them count. Every refit is one of these."""

    values: Floats
    keep: Flags | None = None


class Evaluation(NamedTuple):
    """The objective at x. The residuals and their Jacobian are of all rows, counted or not."""

    x: Floats
    cost: float
    residuals: Floats
    prediction: Prediction  # the measurements' rows first; derivatives by x
    gradient: Floats
    hessian: Floats
    jacobian: Floats  # of the model's values on the noise's scale, over sigma


class Objective:
    """A problem, compiled and ready to be evaluated from any thread. Every task is given one."""

    def __init__(self, problem: Problem, backend: str) -> None:
        self.problem, self.backend = problem, backend
        self.simulator = Simulator(problem, backend)
        self.space = Space(problem.parameters)
        self.noise = Noise(problem)
        self.priors = Priors(problem.parameters)
        self.factors = find_factors(problem)
        self.size = len(problem.rows)
        self.data = Measurements(self.noise.transform(problem.measured))
        self.rows = self.simulator.prepare(problem.rows)
        self.split = (
            backend != "amici" or self.rows.width * (len(problem.model.states) + self.size / 100) >= _SPLIT_FROM
        )
        self._solved_noise = np.unique(self.factors.noise[self.factors.noise >= 0])
        self._grids: dict[int, tuple[Grid, Query]] = {}

    def __reduce__(self) -> tuple[type, tuple[Problem, str]]:
        """Another process gets the problem, and compiles it or finds it in the cache."""
        return Objective, (self.problem, self.backend)

    def grid(self, density: int) -> tuple[Grid, Query]:
        """The curves to give bands for, and a query of the measurements followed by the grid's points."""
        if density not in self._grids:
            grid = Grid(self.problem, density)
            self._grids[density] = grid, self.simulator.prepare(Points.join([self.problem.rows, grid.points]))
        return self._grids[density]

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
            found = found._replace(dsigma=found.dsigma[: self.size] * slope)  # a grid needs none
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
        space, theta = self.space, self.space.natural(x)
        solved = (counted[1:] > 0) & ~np.isnan(best[1:]) & (theta > 0)
        moved = np.where(solved, space.scaled(theta * np.exp(best[1:])), x)
        return moved, np.append(np.where(solved, space.natural(moved) / theta, 1.0), 1.0)[by_row]

    def _sums(self, by_row: Ints, values: Floats, data: Measurements) -> Floats:
        return np.bincount(by_row + 1, values if data.keep is None else values * data.keep, self.space.size + 1)

    def rescaled(self, point: Evaluation, data: Measurements) -> Evaluation:
        """The point with each scaling parameter at its best value. It must be of the measurements alone."""
        value, sigma, dvalue, dsigma = point.prediction
        by_row, log = self.factors.value, self.noise.bases > 0
        with np.errstate(all="ignore"):
            slope = np.where(log, 1 / self.noise.bases, value) / sigma  # of the residual, by the factor
            weight = self._sums(by_row, slope**2, data)
            step = self._sums(by_row, slope * point.residuals, data) / weight
            on_log_scale = self._sums(by_row, log.astype(float), data) > 0
            x, ratio = self._shift(point.x, by_row, weight, np.where(on_log_scale, step, np.log1p(step)))
        better = self.score(x, Prediction(value * ratio, sigma, dvalue * ratio[:, None], dsigma), data)
        return better if better is not None and better.cost < point.cost else point

    def score(
        self, x: Floats, prediction: Prediction, data: Measurements, *, solve_noise: bool = True
    ) -> Evaluation | None:
        """The objective from a prediction at x, with each plain noise level moved to its best value."""
        n, noise = self.size, self.noise
        value, sigma, dvalue, dsigma = (a[:n] for a in prediction)
        with np.errstate(all="ignore"):
            residuals = (data.values - noise.transform(value)) / sigma
            relative = dsigma / sigma[:, None]
            if solve_noise and len(self._solved_noise):
                by_row = self.factors.noise
                power = self._sums(by_row, 2.0 - noise.laplace, data)
                count = self._sums(by_row, np.ones(n), data)
                spread = self._sums(by_row, noise.losses(residuals) * (2 - noise.laplace), data)
                x, ratio = self._shift(x, by_row, count, np.log(spread / count) * count / power)
                residuals, sigma = residuals / ratio, sigma * ratio
                prediction = prediction._replace(
                    sigma=np.concatenate([sigma, prediction.sigma[n:]]), dsigma=relative * sigma[:, None]
                )
            losses = noise.losses(residuals) + np.log(sigma)
            cost = float(losses.sum() if data.keep is None else losses[data.keep].sum())
            jacobian = (
                dvalue
                / (sigma * np.where(noise.bases > 0, value * noise.bases, 1.0) if noise.any_log else sigma)[:, None]
            )
            gradient, hessian = self._quadratic(residuals, jacobian, relative, data.keep)
            if self.priors:
                theta = self.space.natural(x)
                extra, slope, information = self.priors(theta, self.space.slope(theta))
                cost += extra
                if len(gradient):
                    gradient, hessian = gradient + slope, hessian + np.diag(information)
            if not np.isfinite(cost + hessian.sum()):
                return None
        return Evaluation(x, cost, residuals, prediction, gradient, hessian, jacobian)

    def _quadratic(self, r: Floats, jacobian: Floats, relative: Floats, keep: Flags | None) -> tuple[Floats, Floats]:
        """The gradient, and the curvature of Fisher scoring. `relative` is d log(sigma) / dx."""
        laplace = self.noise.laplace
        if keep is not None:
            r, jacobian, relative, laplace = r[keep], jacobian[keep], relative[keep], laplace[keep]
        pull, weighted = r, jacobian
        if self.noise.any_laplace:  # iteratively reweighted least squares
            pull = np.where(laplace, np.sign(r), r)
            weighted = jacobian / np.where(laplace, np.maximum(np.abs(r), _LAPLACE_CORE), 1.0)[:, None]
        gradient, hessian = -pull @ jacobian, weighted.T @ jacobian
        if relative.any():
            gradient = gradient + (1 - pull * r) @ relative
            hessian = hessian + (relative.T * (1 + pull * r)) @ relative
        return gradient, hessian
