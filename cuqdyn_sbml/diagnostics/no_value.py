"""Derived quantities that have no value, and so no row in the tables."""

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.linear import LinearFit
from .diagnostic import Finding


def no_value(fit: LinearFit) -> Iterator[Finding]:
    experiments = fit.objective.problem.experiments
    lost = [
        f"{curve.variable} in {experiments[curve.experiment].id}" if len(experiments) > 1 else curve.variable
        for curve in fit.grid.curves
        if curve.kind in ("number", "derived") and np.isnan(fit.values[curve.span]).all()
    ]
    if lost:
        yield Finding(
            f"At the fit there is no value for {listing(lost)}, so the tables leave that out. Its formula is undefined "
            "or infinite somewhere, as a ratio is where both parts are 0, or the solver's noise decides a comparison "
            "in it. Rewrite it, for example with a small number added to the denominator."
        )
