"""The paper's Bayesian comparison: PyMC's ABC-SMC, on our compiled simulator.

The priors are uniform over the bounds, in natural units. The kernel is Gaussian, as wide as each
measurement's noise level at the fit, and parameters of the noise alone stay at the fit.
"""

import functools
import logging
import warnings
from typing import Any

import numpy as np

from ..errors import InputError, import_extra, listing
from ..estimation.linear import LinearFit
from ..estimation.settings import Settings
from ..estimation.tasks import Stream, generator
from ..methods.analysis import Posterior, Sampler
from ..parallel.executors import SharedContext, worker_count
from ..problem.problem import Flags, Floats
from ..simulators.integrator import Accuracy

_CHAINS = 4
_CURVES = 500
_FAR = 1e8  # noise levels from the data: what a failed solve gives


class _Scaled:
    """The model's values over the noise levels, as the function that PyMC calls, also in its own processes."""

    def __init__(self, fit: LinearFit, free: Flags, sigma: Floats) -> None:
        self.shared, self.theta, self.free, self.sigma = SharedContext(fit.objective), fit.theta, free, sigma
        self.levels = np.where(fit.objective.noise.trait("is_count"), fit.point.prediction.sigma[: len(sigma)], sigma)

    def x(self, values: Floats) -> Floats:
        theta = self.theta.copy()
        theta[self.free] = values
        return self.shared.open().space.scaled(theta)

    def __call__(self, _random: Any, *arguments: Any) -> Floats:
        """PyMC passes each parameter, and then a size."""
        objective, values = self.shared.open(), np.ravel(arguments[:-1])
        prediction = objective.predict(self.x(values), Accuracy.SEARCH, False)
        if prediction is None:
            return np.full(objective.size, _FAR)
        scaled = objective.noise.transform(prediction.value) / self.sigma
        if (rows := (data := objective.data).censored).any():  # as far off as gives the kernel the row's likelihood
            losses = objective.noise.censored_terms(data, prediction.value, self.levels).loss
            scaled[rows] = (data.values / self.sigma)[rows] + np.sqrt(2 * losses[rows])
        return np.where(np.isfinite(scaled), scaled, _FAR)


def _sample(pymc: Any, arviz: Any, workers: int, fit: LinearFit, settings: Settings) -> Posterior:
    objective, random = fit.objective, generator((settings.seed,), Stream.ABC)
    parameters, prediction = objective.problem.parameters, fit.point.prediction
    free = ~prediction.noise_only
    lower, upper = np.array([(p.lower, p.upper) for p in parameters])[free].T
    if unbounded := [p.id for p, own in zip(parameters, free, strict=True) if own and np.isinf(p.upper - p.lower)]:
        raise InputError(f"--methods abc: its uniform priors need finite bounds. Give them for {listing(unbounded)}.")
    mean = objective.noise.transform(prediction.value[: objective.size])
    sigma = objective.noise.deviations(mean, prediction.sigma[: objective.size]) * fit.information.groups.inflation**0.5
    simulate = _Scaled(fit, free, sigma)
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it reports on convergence by its own rule
    try:
        with pymc.Model(), warnings.catch_warnings(action="ignore"):
            theta = pymc.Uniform("theta", lower, upper)
            pymc.Simulator(
                "data",
                simulate,
                *(theta[i] for i in range(len(lower))),
                distance="gaussian",
                epsilon=1.0,
                observed=fit.data.values / sigma,
            )
            seed = int(random.integers(2**30))
            trace = pymc.sample_smc(
                settings.abc_draws,
                chains=_CHAINS,
                cores=min(workers, _CHAINS),
                random_seed=seed,
                progressbar=False,
                compute_convergence_checks=False,
            )
    finally:
        logger.setLevel(level)
    r_hat, ess = np.full((2, len(free)), np.nan)
    r_hat[free], ess[free] = arviz.rhat(trace)["theta"].values, arviz.ess(trace, method="bulk")["theta"].values
    x = np.array([simulate.x(values) for values in trace.posterior["theta"].values.reshape(-1, len(lower))])
    curves = np.array([objective.curves(own, fit.density) for own in random.permutation(x)[:_CURVES]])
    return Posterior(x, curves[~np.isnan(curves).all(axis=1)], r_hat, ess, _CHAINS, sigma)


def abc_sampler(workers: int | None) -> Sampler:
    """Imports PyMC now, so that a missing extra is reported before any work."""
    with warnings.catch_warnings(action="ignore"):
        pymc, arviz = (import_extra(name, "pymc", "--methods abc") for name in ("pymc", "arviz"))
    return functools.partial(_sample, pymc, arviz, worker_count(workers))
