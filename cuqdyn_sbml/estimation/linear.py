"""The fit and all that one solve with sensitivities says about it. Every method shares this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ComputationError
from ..noise.points import PointNoise
from ..problem.problem import Flags, Floats, Ints
from ..simulators.integrator import Accuracy
from .correlation import Correlation, weigh
from .grid import Grid
from .hat import Hat
from .information import Information, fisher_information
from .objective import Evaluation, Measurements, Objective
from .search import Optima
from .settings import Settings

_WEAK_PART = 0.1  # of a unit vector, squared
ON_BOUND = 1e-6  # on the search scale
_BOUND_REACH = 3.0  # standard deviations: a bound further off than this shapes no band


@dataclass(frozen=True)
class LinearFit:
    objective: Objective
    data: Measurements
    optima: Optima
    density: int
    point: Evaluation  # of the measurements and then the grid
    information: Information

    @property
    def grid(self) -> Grid:
        return self.objective.grid(self.density)[0]

    @cached_property
    def grid_noise(self) -> PointNoise:
        return self.objective.noise.at(self.grid.points.output)

    @property
    def values(self) -> Floats:
        return self.point.prediction.value[self.objective.size :]

    @property
    def sensitivities(self) -> Floats:
        return self.point.prediction.dvalue[self.objective.size :]

    @cached_property
    def deviation(self) -> Floats:
        return np.linalg.norm(self.sensitivities @ self.information.root, axis=1)

    @cached_property
    def theta(self) -> Floats:
        return self.objective.space.natural(self.point.x)

    @cached_property
    def residuals(self) -> Floats:
        prediction, n = self.point.prediction, self.objective.size
        return self.objective.noise.gaps(self.data, prediction.value[:n], prediction.sigma[:n]) / self.point.units

    @cached_property
    def normal_scores(self) -> Floats:
        prediction, n = self.point.prediction, self.objective.size
        noise = self.objective.noise
        scores = noise.normal_scores(self.data, prediction.value[:n], prediction.sigma[:n])
        if self.data.ranges is None and noise.trait("is_quadratic").all():
            return scores
        return np.asarray(scores - self.hat.white @ (scores @ self.hat.white))  # as if they had been fitted

    @cached_property
    def at_bound(self) -> Flags:
        """By parameter: whether a bound is near, and the data do not keep it away from there."""
        reach = _BOUND_REACH * np.linalg.norm(self.information.root, axis=1)
        return self.objective.space.near_bound(self.point.x, reach)

    @property
    def on_bound(self) -> Flags:
        space = self.objective.space
        return np.asarray((self.point.x <= space.lower + ON_BOUND) | (self.point.x >= space.upper - ON_BOUND))

    @cached_property
    def hat(self) -> Hat:
        """A parameter on its bound cannot follow the noise."""
        return Hat.of(self.objective, self.point, ~self.on_bound)

    @cached_property
    def counted(self) -> Flags:
        """The rows that show noise."""
        return np.asarray(~self.point.restated | self.data.censored)

    @cached_property
    def weak_directions(self) -> Floats:
        """Those that the data confine no better than the ridge or the bounds do."""
        found = self.information
        least = np.maximum(self.objective.space.information(found.directions), found.floor)
        return found.directions[found.singular_values**2 <= least]

    @property
    def weak_parameters(self) -> Flags:
        """Those that take a real part in the weak directions."""
        return np.asarray((self.weak_directions**2).sum(axis=0) > _WEAK_PART)

    @cached_property
    def variables(self) -> list[str]:
        """Those with trajectory bands, hidden states first."""
        names = list(dict.fromkeys(curve.variable for curve in self.grid.trajectories))
        defined = [name for name in names if len(self.indices(name))]
        return sorted(defined, key=lambda name: name not in self.objective.problem.hidden)

    def indices(self, variable: str) -> Ints:
        return self.grid.indices(variable, self.values)

    def correlation(self, mode: str, level: float) -> tuple[Correlation | None, float]:
        """And the factor on the variances that goes with it.

        That is the largest for any parameter, or any variable at the measured times. So it is the same, whatever is
        predicted.
        """
        problem, points = self.objective.problem, self.grid.points
        found = weigh(self.objective, self.point, self.hat, self.normal_scores, self.counted, mode, level)
        if found is None:
            return None, 1.0
        measured = np.zeros(len(points), dtype=bool)
        for e in np.unique(problem.rows.experiment):
            own = points.experiment == e
            measured[own] = np.isin(points.time[own], problem.rows.time[problem.rows.experiment == e])
        measured &= points.output < len(problem.output_ids) - len(problem.derived)
        curves = [self.sensitivities[own[measured[own]]] for own in map(self.indices, self.variables)]
        return found, found.inflation([*curves, *np.eye(len(self.theta))[~self.weak_parameters, None]])

    def threshold(self, multiplier: float, inflation: float = 1.0) -> float:
        """How far above the best a cost may be, for a band of this many standard deviations."""
        thinned = (own[:: 1 + len(own) // 100] for own in map(self.indices, self.variables))
        return self.information.groups.threshold(multiplier, (self.sensitivities[own] for own in thinned), inflation)


def linearise(objective: Objective, data: Measurements, optima: Optima, settings: Settings, density: int) -> LinearFit:
    query = objective.grid(density)[1]
    point = objective.at(optima.x[0], data, Accuracy.FINAL, True, query)
    point = point or objective.at(optima.x[0], data, Accuracy.REFIT, True, query)  # the cross-check judges this one
    if point is None and objective.problem.predicts and np.isfinite(objective.cost(optima.x[0], data)):
        raise ComputationError(
            f"{objective.problem.name}: the model fits, but cannot be simulated for what is to be predicted, where it "
            "may grow without bound. Check --scenario, or give an earlier --until."
        )
    if point is None:
        raise ComputationError(
            f"{objective.problem.name}: the model cannot be simulated accurately at the best fit. "
            "Narrow the bounds, or try the other --simulator."
        )
    undefined = ~np.isfinite(point.prediction.value)  # as a ratio may be at the start
    point.prediction.value[undefined], point.prediction.dvalue[undefined] = np.nan, 0.0
    n = objective.size
    mean = objective.noise.transform(point.prediction.value[:n])
    information = fisher_information(
        point.jacobian,
        point.prediction.spread(point.prediction.dsigma[:n] / point.prediction.sigma[:n, None]),
        objective.noise.each(lambda family: family.level_information, mean, point.prediction.sigma[:n]),
        objective.prior_root(point.x),
        ridge=settings.ridge,
        inverse=settings.inverse,
        weights=point.weights,
        restated=point.restated,
        subjects=objective.subjects,
    )
    return LinearFit(objective, data, optima, density, point, information)
