"""Whether the search can be taken to have found the best fit."""

from collections.abc import Iterator

from ..estimation.search import Optima
from .diagnostic import Finding

_FEWEST_STARTS = 8


def not_confirmed(optima: Optima) -> Iterator[Finding]:
    if optima.cut_short:
        yield Finding(
            f"After {len(optima.start_costs)} start(s), no two independent ones had found the best fit. A better "
            "optimum, or an equal one with other hidden states, may exist. Give --max-time to look on."
        )


def too_few_starts(optima: Optima) -> Iterator[str]:
    if not optima.cut_short and len(optima.start_costs) < _FEWEST_STARTS:
        yield (
            f"The fit comes from {len(optima.start_costs)} start(s), too few to find other optima. One that fits as "
            "well may have other hidden states, which these bands leave out. Add --starts 20 to look."
        )
