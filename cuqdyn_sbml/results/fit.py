"""The outcome of the global search alone."""

from dataclasses import dataclass, field

import pandas as pd

from ..estimation.search import Optima
from ..estimation.space import Space
from ..problems.problem import Problem
from .stored import Diagnostic


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Made by `fit`. Give it to `run` to get bands without a second search."""

    _problem: Problem
    _optima: Optima
    nllh: float
    chi2: float
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def optima(self) -> pd.DataFrame:
        """Every distinct optimum in natural units, best first, indexed by its cost above the best."""
        natural = Space(self._problem.parameters).natural(self._optima.x)
        index = pd.Index(self._optima.costs - self._optima.costs[0], name="cost_above_best")
        return pd.DataFrame(natural, index=index, columns=self._problem.parameter_ids)

    @property
    def parameters(self) -> pd.DataFrame:
        """The best optimum, with the columns `parameter` and `estimate`."""
        return pd.DataFrame({"parameter": self._problem.parameter_ids, "estimate": self.optima.to_numpy()[0]})

    def __repr__(self) -> str:
        codes = "".join(f"; warning: {warning.code}" for warning in self.warnings)
        return f"<Fit of {self._problem.name}: nllh {self.nllh:.4f}, {len(self._optima.x)} distinct optima{codes}>"
