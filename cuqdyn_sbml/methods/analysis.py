"""What the band methods share, and what they leave for the diagnostics and the result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ..estimation.folds import Ensemble
from ..estimation.linear import LinearFit
from ..estimation.resampling import Resampled
from ..estimation.settings import Settings
from ..estimation.tasks import Seed, Stream, generator
from ..problem.problem import Floats
from ..region.profiles import Profiles
from .band import Band
from .delta import delta_band, deviations, sup_t_multipliers


class Trust(NamedTuple):
    reasons: dict[str, list[str]]  # by variable: warning codes, "unprobed" or "small_sample"
    weak_fractions: dict[str, float]
    rivals: Floats  # the optima that fit about as well as the best, which comes first
    plateau: Floats  # other vectors that do, far out along the weak directions
    threshold: float  # how far above the best their costs may be

    def flagged(self, reason: str) -> list[str]:
        return [variable for variable, found in self.reasons.items() if reason in found]


class Posterior(NamedTuple):
    """Draws from the Bayesian comparison."""

    x: Floats  # [draw, parameter]
    curves: Floats
    r_hat: Floats  # by parameter; NaN for those held fixed
    ess: Floats
    chains: int
    kernel: Floats  # its width, by measurement


Sampler: TypeAlias = Callable[[LinearFit, Settings], Posterior]


@dataclass
class Analysis:
    fit: LinearFit
    settings: Settings
    seed: Seed
    bands: dict[str, Band] = field(default_factory=dict)
    recommended: dict[str, str] = field(default_factory=dict)  # the trajectory method, by variable
    trust: Trust = field(init=False)
    ensemble: Ensemble | None = None
    resampled: Resampled | None = None
    profiles: Profiles | None = None
    branch_centres: Floats | None = None
    posterior: Posterior | None = None

    @property
    def whole_curves(self) -> list[slice]:
        return [c.span for c in self.fit.grid.trajectories] if self.settings.scope == "simultaneous" else []

    def multipliers(self, root: Floats) -> Floats:
        random = generator(self.seed, Stream.SIMULTANEOUS)
        return sup_t_multipliers(self.fit.sensitivities, root, self.whole_curves, self.settings.level, random)

    def delta(self, root: Floats) -> Band:
        return delta_band(self.fit.values, deviations(self.fit.sensitivities, root), self.multipliers(root))

    def loo_estimates(self) -> Floats:
        """In natural units, of the folds that succeeded."""
        assert self.ensemble is not None
        x = self.ensemble.x[self.ensemble.succeeded]
        return self.fit.objective.space.natural(x if len(x) else self.fit.point.x[None])

    def recommended_band(self) -> Band:
        """Each variable's recommended trajectory band, as one."""
        parts = max(len(band.lower) for band in self.bands.values())
        edges = np.full((2, parts, len(self.fit.values)), np.nan)
        for variable, method in self.recommended.items():
            own, band = self.fit.indices(variable), np.array(self.bands[method])
            edges[:, : band.shape[1], own] = band[:, :, own]
        return Band(*edges)
