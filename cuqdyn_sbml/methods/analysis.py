"""What the band methods share, and what they leave for the diagnostics and the result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..estimation.backtest import Backtest
from ..estimation.correlation import Correlation
from ..estimation.folds import Ensemble, Folds, leave_one_out
from ..estimation.linear import LinearFit
from ..estimation.resampling import Resampled
from ..estimation.search import Plan
from ..estimation.settings import Settings
from ..estimation.tasks import Mapper, Seed, Stream, generator
from ..problem.problem import Floats
from ..region.exploration import Exploration
from .band import Band
from .delta import delta_band, deviations, sup_t_multipliers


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
    mapper: Mapper
    fit: LinearFit
    settings: Settings
    seed: Seed
    sampler: Sampler | None = None
    earlier_folds: Folds | None = None
    inner: "list[Analysis]" = field(default_factory=list)  # the same at each of the lower levels
    exploration: Exploration = field(init=False)
    bands: dict[str, Band] = field(default_factory=dict)
    ensemble: Ensemble | None = None
    resampled: Resampled | None = None
    posterior: Posterior | None = None
    correlation: Correlation | None = field(init=False)
    inflation: float = field(init=False)  # of the variances, by that
    backtests: dict[str, Backtest] = field(default_factory=dict)  # by the kind of prediction
    left_out: list[str] = field(default_factory=list)  # the methods and steps that the time limit had no room for
    stretch: Floats | None = None  # by point: the factor by which those widen its band
    widened: Floats | None = None  # [lower or upper, point]: derived quantities' edges, where that factor is over 1

    def __post_init__(self) -> None:
        self.correlation, self.inflation = self.fit.correlation(self.settings.residuals, self.settings.level)

    def widening(self, multiplier: float) -> float:
        """How many times as wide as the FIM's a band is in a linear model, for noise that is estimated or alike."""
        return float(self.fit.information.groups.widening(multiplier) * self.inflation**0.5)

    @property
    def whole_curves(self) -> list[slice]:
        return [c.span for c in self.fit.grid.trajectories] if self.settings.scope == "simultaneous" else []

    def multipliers(self, root: Floats) -> Floats:
        random = generator(self.seed, Stream.SIMULTANEOUS)
        return sup_t_multipliers(self.fit.sensitivities, root, self.whole_curves, self.settings.level, random)

    def delta(self, root: Floats) -> Band:
        return delta_band(self.fit.values, deviations(self.fit.sensitivities, root), self.multipliers(root))

    def folds(self) -> Ensemble:
        """The leave-one-out refits, made on first use."""
        if self.ensemble is None:
            fit, settings = self.fit, self.settings
            self.ensemble = leave_one_out(
                self.mapper,
                fit.data,
                fit.point,
                mode=settings.loo,
                most=settings.max_folds,
                seed=self.seed,
                plan=Plan.of(settings),
                density=fit.density,
                earlier=self.earlier_folds,
            )
        return self.ensemble

    def loo_estimates(self) -> Floats:
        """In natural units, of the folds that succeeded."""
        x = self.folds().x[self.folds().succeeded]
        return self.fit.objective.space.natural(x if len(x) else self.fit.point.x[None])
