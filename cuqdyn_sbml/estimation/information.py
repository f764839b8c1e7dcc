"""The Fisher information at the estimate, its regularised inverse, and what estimated noise costs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from ..problem.problem import Flags, Floats, Ints

_FEWEST_TELLING = 2.0  # degrees of freedom: Student's t with fewer would swamp the Poisson part, which is known


def _unit_rows(rows: Floats) -> Floats:
    """The rows that have a direction, at length 1. They are scaled first, as their squares may underflow."""
    largest = np.abs(rows).max(axis=1, initial=0.0, keepdims=True)
    usable = (largest[:, 0] > 0) & np.isfinite(largest[:, 0])
    scaled = rows[usable] / largest[usable]
    return np.asarray(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))


@dataclass(frozen=True)
class NoiseGroups:
    """Measurements that share estimated noise parameters, by group. Known noise has infinite freedom."""

    of_row: Ints
    counts: Floats
    leverages: Floats  # how many parameters' worth of fitting each group does
    freedom: Floats
    telling: Floats  # [count or freedom, group]: those two, by how much each row tells of the level
    whitening: Floats  # [parameter, direction]: in these directions the whole information is the identity
    shares: Floats  # [group, direction, direction]: each group's part of it
    subjects: float  # that a spread is estimated from, or infinity

    def _for_spreads(self, multiplier: float) -> float:
        """Student's t for the subjects. No band gets less."""
        return multiplier if math.isinf(self.subjects) else float(stdtrit(self.subjects - 1, ndtr(multiplier)))

    @property
    def inflation(self) -> float:
        """The unbiased variance over the maximum-likelihood one, averaged by how much of the fitting each does."""
        return float(np.average(np.maximum(self.counts / self.freedom, 1.0), weights=self.leverages + 1e-12))

    def threshold(self, multiplier: float, sensitivities: Iterable[Floats], inflation: float = 1.0) -> float:
        """The rise of the negative log-likelihood that goes with this many standard deviations.

        z^2 / 2 for known noise. For one estimated level it is T = (n / 2) log(1 + t^2 / freedom), which is
        exact in a linear model. With several, a prediction along the unit direction c has the share
        w = c.A.c of its information from the group with information A, and Bartlett's correction gives

            sum(w T) * (1 + sum((w^2 + 3 w - 4 |A c|^2) / (2 freedom))).

        The second factor is the price of estimating how the groups are weighted. One threshold serves all
        variables, so it is the largest of their means, from `sensitivities` [point, parameter] for each.
        An `inflation` of the variances, as by correlated noise, multiplies z^2 and t^2 (Chandler and Bate 2007).
        """
        plain, known = inflation * multiplier**2 / 2, np.isinf(self.freedom)
        least = inflation * self._for_spreads(multiplier) ** 2 / 2
        if known.all():
            return least
        counts, freedom = np.where(known, 1.0, self.telling)
        t = stdtrit(np.maximum(freedom, 1.0), ndtr(multiplier))
        each = np.where(known, plain, counts / 2 * np.log1p(inflation * t**2 / freedom))
        found = [np.average(each, weights=self.leverages + 1e-12)]
        for slopes in sensitivities:
            c = _unit_rows(_unit_rows(slopes) @ self.whitening)
            pushed = c @ self.shares  # [group, point, direction]
            w, squares = (pushed * c).sum(axis=2).T, (pushed**2).sum(axis=2).T
            weighting = (w**2 + 3 * w - 4 * squares) @ (0.5 / np.maximum(self.freedom, 1.0))
            if len(c):
                found.append(np.mean((plain + w @ (each - plain)) * (1 + weighting)))
        if math.isfinite(self.subjects):
            found.append(least)
        return float(max(filter(math.isfinite, found)))

    def prediction_factor(self, multiplier: float) -> Floats:
        """By row: how much further a new value strays than the fitted noise level says, as that is only estimated.

        It is Student's t over the normal quantile, times the unbiased level over the maximum-likelihood one.
        """
        t = stdtrit(np.clip(self.freedom, 1.0, 1e9), ndtr(multiplier))
        return np.asarray(t / multiplier * np.sqrt(np.maximum(self.counts / self.freedom, 1.0)))[self.of_row]

    def widening(self, multiplier: float) -> float:
        return max(self.noise_widening(multiplier), self._for_spreads(multiplier) / multiplier)

    def noise_widening(self, multiplier: float) -> float:
        """Student's t over the normal quantile, averaged in the same way."""
        t = stdtrit(np.clip(self.freedom, 1.0, 1e9), ndtr(multiplier))
        return float(np.average(t / multiplier, weights=self.leverages + 1e-12))


@dataclass(frozen=True)
class Information:
    """All in the coordinates x: logarithms of the parameters, where their bounds are positive."""

    singular_values: Floats
    directions: Floats  # [direction, parameter]
    floor: float  # the ridge, or the cut-off for squared singular values
    root: Floats  # [parameter, direction]: covariance = root @ root.T
    groups: NoiseGroups
    leverage: Floats  # by measurement

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    @property
    def rank(self) -> int:
        return int(np.sum(self.singular_values**2 > self.floor))

    @property
    def condition(self) -> float:
        """Of the weighted Jacobian; that of the information matrix is its square."""
        return float(self.singular_values[0] / max(self.singular_values[-1], 1e-30 * self.singular_values[0], 1e-300))


def _decompose(blocks: list[Floats], ridge: float) -> tuple[Floats, Floats, float]:
    triangle = np.linalg.qr(np.vstack(blocks), mode="r")
    _, values, directions = np.linalg.svd(triangle)
    return values, directions, ridge * max(values[0] ** 2, 1.0)


def _telling(level_information: Floats, leverage: Floats) -> tuple[float, float]:
    """The count and the freedom of rows that tell unequally much of their level, by Satterthwaite's rule.

    Only large counts show a dispersion, and those are also the ones that the fit follows most.
    """
    weights = level_information / np.average(np.sqrt(level_information), weights=leverage + 1e-12) ** 2
    freedom = max(float(weights @ (1 - leverage)), _FEWEST_TELLING)
    return freedom + float(leverage.sum()), freedom


def _noise_parameters_by_row(jacobian: Floats, noise_jacobian: Floats) -> Flags:
    """[row, parameter of the noise alone]: which of them set its level.

    Where the model must be 0, as before a dose, the part of the noise that grows with the value drops out. Such a row
    still belongs with the others of its curve, and is no group of its own.
    """
    pattern = noise_jacobian[:, noise_jacobian.any(axis=0) & ~jacobian.any(axis=0)] != 0
    is_pinned = ~jacobian.any(axis=1)
    kinds = np.unique(pattern[~is_pinned], axis=0)
    for row in np.flatnonzero(is_pinned & pattern.any(axis=1)):
        fuller = kinds[(kinds >= pattern[row]).all(axis=1)]
        if len(fuller):
            pattern[row] = fuller[np.argmin(fuller.sum(axis=1))]
    return np.asarray(pattern)


def fisher_information(
    jacobian: Floats,
    noise_jacobian: Floats,
    level_information: Floats,
    prior_root: Floats,
    *,
    ridge: float,
    inverse: str,
    weights: Floats | None = None,
    restated: Flags | None = None,
    subjects: float = math.inf,
) -> Information:
    """From d(value)/dx over the unit, d log(level)/dx and the information on that, by row; and the priors' root.

    A censored row counts as its share in `weights` of a measurement, which `jacobian` allows for already.
    Maximum likelihood understates an estimated variance by (n - h) / n, where h is the group's leverage.
    That is undone here. With one variance for all, it gives the paper's RSS / (N - p).
    A row that has only `restated` a known value gives no degree of freedom either.
    With a finite number of `subjects`, the noise levels are unbiased already.
    """
    counted = np.ones(len(jacobian)) if weights is None else np.maximum(weights, 1e-12)
    others = [noise_jacobian * np.sqrt(level_information * counted)[:, None], prior_root]
    values, directions, floor = _decompose([jacobian, *others], ridge)
    whitening = directions.T / np.sqrt(values**2 + max(floor, 1e-300))
    white = jacobian @ whitening
    leverage = (white**2).sum(axis=1)
    pattern = _noise_parameters_by_row(jacobian, noise_jacobian)
    kinds, group = np.unique(np.column_stack([pattern, np.zeros(len(pattern), bool)]), axis=0, return_inverse=True)
    group, estimated = group.ravel(), kinds.any(axis=1)
    counts, leverages = np.bincount(group, counted), np.bincount(group, leverage)
    idle = 0.0 if restated is None else np.bincount(group, counted * restated)
    freedom = np.where(estimated, np.maximum(counts - leverages - idle, 0.5), np.inf)
    if math.isfinite(subjects):
        counts = np.where(estimated, freedom, counts)
    telling = np.array([counts, freedom])
    for g in np.flatnonzero(estimated):
        own = group == g
        if np.ptp(level_information[own]) > 0:
            telling[:, g] = np.minimum(telling[:, g], _telling(level_information[own] * counted[own], leverage[own]))
    if estimated.any():
        shrink = np.sqrt(np.minimum(freedom / counts, 1.0))[group]
        values, directions, floor = _decompose([jacobian * shrink[:, None], *others], ridge)
    squares = values**2
    if inverse == "ridge":
        variances = 1 / np.maximum(squares + floor, 1e-300)
    else:
        variances = np.where(squares > floor, 1 / np.maximum(squares, 1e-300), 0.0)
    shares = np.array([white[group == g].T @ white[group == g] for g in range(len(counts))])
    groups = NoiseGroups(group, counts, leverages, freedom, telling, whitening, shares, subjects)
    return Information(values, directions, floor, directions.T * np.sqrt(variances), groups, leverage)
