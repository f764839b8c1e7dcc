"""The outcome of the global search alone."""

from dataclasses import dataclass, field

import pandas as pd

from ..diagnostics.diagnostic import Diagnostic
from ..estimation.search import Optima
from ..estimation.space import Space
from ..problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Made by `fit`. Give it to `run` to get bands without a second search."""

    problem: Problem
    search: Optima
    nllh: float
    chi2: float
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def optima(self) -> pd.DataFrame:
        """Every distinct optimum in natural units, best first, indexed by its cost above the best."""
        natural = Space(self.problem.parameters).natural(self.search.x)
        index = pd.Index(self.search.costs - self.search.costs[0], name="cost_above_best")
        return pd.DataFrame(natural, index=index, columns=self.problem.parameter_ids)

    @property
    def parameters(self) -> pd.DataFrame:
        """The best optimum, with the columns `parameter` and `estimate`."""
        return pd.DataFrame({"parameter": self.problem.parameter_ids, "estimate": self.optima.to_numpy()[0]})

    def __repr__(self) -> str:
        codes = "".join(f"; warning: {warning.code}" for warning in self.warnings)
        return f"<Fit of {self.problem.name}: nllh {self.nllh:.4f}, {len(self.search.x)} distinct optima{codes}>"
