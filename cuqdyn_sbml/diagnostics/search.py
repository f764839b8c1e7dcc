"""Whether the search can be taken to have found the best fit."""

from collections.abc import Iterator

from ..estimation.search import Optima
from .diagnostic import Diagnostic

_FEWEST_STARTS = 8


def search_cut_short(optima: Optima) -> Iterator[Diagnostic]:
    if optima.cut_short:
        yield Diagnostic(
            "not_converged",
            f"After {len(optima.start_costs)} start(s), the search had not confirmed its best fit, or that fits "
            "badly. A better optimum, or an equal one with other hidden states, may exist. Give --max-time to look on.",
        )


def about_search(optima: Optima) -> Iterator[Diagnostic]:
    yield from (found := list(search_cut_short(optima)))
    if not found and len(optima.start_costs) < _FEWEST_STARTS:
        yield Diagnostic(
            "not_converged",
            f"The fit comes from {len(optima.start_costs)} start(s), too few to find other optima. One that fits as "
            "well may have other hidden states, which these bands leave out. Add --starts 20 to look.",
        )
