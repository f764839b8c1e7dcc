"""Whether the best fit oscillates faster than it was sampled.

Samples a year apart cannot tell a cycle of ten years from one of eleven months, so such a fit may be an alias of a
slow one. A curve that only follows given doses is no alias: its cycles do not change with the parameters.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import listing
from ..estimation.linear import LinearFit
from ..methods.analysis import Analysis
from ..problem.problem import Floats, Points
from ..simulators.integrator import Accuracy
from .advice import estimate_options
from .diagnostic import Finding
from .trust import Trust

_PER_GAP = 12  # times between two samples, at which a curve is looked at
_FEWEST_GAPS, _MOST_GAPS = 4, 100  # of a curve; one with more is looked at over its first ones
_MOST_CURVES = 12
_GOLDEN = (5**0.5 - 1) / 2  # its multiples make times that no cycle keeps step with
_NUDGE = 0.25  # on the search scale
_CHANGE = 0.05  # of the turns: if no nudge of a parameter changes more, the cycles are forced
_MOST_RIVALS = 24
_DIFFERS = 2.0  # the factor between a parameter's values in the fast fit and in a slow one, to advise bounds from


def _turns(values: Floats, least: float) -> int:
    """How often a curve turns, by more than `least`."""
    count, extreme, direction = -1, values[0], 0.0
    for value in values[1:].tolist():
        if direction * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > least:
            count, direction, extreme = count + 1, np.sign(value - extreme), value
    return max(count, 0)


class _TurnCounter:
    """Counts the turns of the measured curves, per gap between their samples. More than one cannot be resolved."""

    def __init__(self, fit: LinearFit) -> None:
        self._objective, rows = fit.objective, fit.objective.problem.rows
        self.names, self._gaps, self._noise, parts = list[str](), list[int](), list[float](), [rows[:0]]
        for curve in fit.grid.measured:
            times = np.unique(rows.time[curve.rows])
            times = times[np.isfinite(times)][: _MOST_GAPS + 1]
            if len(times) <= _FEWEST_GAPS or len(self.names) == _MOST_CURVES:
                continue
            steps = np.arange((len(times) - 1) * _PER_GAP)
            between = np.interp((steps + steps * _GOLDEN % 1) / _PER_GAP, np.arange(len(times)), times)
            like = rows[np.full(len(between), curve.rows[0])]
            parts.append(Points(like.experiment, like.output, between, like.setting))
            self.names.append(curve.variable)
            self._gaps.append(len(times) - 1)
            gaps = (fit.objective.problem.measured - fit.point.prediction.value[: len(rows)])[curve.rows]
            self._noise.append(float(np.median(np.abs(gaps))) + 1e-3 * np.ptp(fit.values[curve.span]))
        self._query = fit.objective.simulator.prepare(Points.join(parts))

    def turns(self, x: Floats) -> Floats:
        found = self._objective.predict(x, Accuracy.REFIT, False, self._query) if self.names else None
        if found is None:
            return np.full(len(self.names), np.nan)
        curves = np.split(found.value, np.cumsum(self._gaps)[:-1] * _PER_GAP)
        return np.array([_turns(c, noise) for c, noise in zip(curves, self._noise, strict=True)]) / self._gaps


def _remedy(fit: LinearFit, counter: _TurnCounter, fast: Floats) -> str:
    problem, space = fit.objective.problem, fit.objective.space
    for slow in (x for x in fit.optima.x[:_MOST_RIVALS] if counter.turns(x).max() <= 1):
        bounds = {
            p.id: (p.lower, float(f"{np.sqrt(value * high):.2g}"))
            for p, value, high in zip(problem.parameters, space.natural(slow), space.natural(fast), strict=True)
            if 0 < _DIFFERS * value < high
        }
        if bounds:
            return f"A slower fit was found too, and {estimate_options(problem, bounds)} keeps to its side."
    return "Lower the upper bounds of the rates with --estimate ID=LOW:HIGH, to leave out such fast cycles."


def _is_alias(fit: LinearFit, counter: _TurnCounter, x: Floats, turns: Floats) -> bool:
    space = fit.objective.space
    nudged = (space.clip(x + sign * _NUDGE * d) for d in np.eye(space.size) for sign in (-1, 1))
    fast = turns > 1
    return any((np.abs(counter.turns(near)[fast] / turns[fast] - 1) > _CHANGE).any() for near in nudged)


def _among(fit: LinearFit, rivals: Sequence[Floats]) -> Iterator[Finding]:
    """Of the best fit, or else of the slowest among those that are about as good: aliases come in endless rows."""
    counter = _TurnCounter(fit)
    good = [fit.point.x, *rivals[: _MOST_RIVALS - 1]]
    counted = [(x, counter.turns(x)) for x in good]
    aliases = sorted((pair for pair in counted if (pair[1] > 1).any()), key=lambda pair: np.nanmax(pair[1]))
    if not aliases or not _is_alias(fit, counter, *aliases[0]):
        return
    (x, turns), is_best = aliases[0], bool((counted[0][1] > 1).any())
    which = "In the best fit" if is_best else "In a fit that is about as good as the best"
    yield Finding(
        f"{which}, {listing(dict.fromkeys(np.array(counter.names)[turns > 1]))} oscillates faster than it was "
        f"sampled, with a cycle every {2 / np.nanmax(turns):.2g} samples or less. Such a curve can pass through the "
        f"data by chance, and the search cannot find all that do. {_remedy(fit, counter, x)} If the fast cycle is "
        "real, bounds of a few percent around its rates say so.",
        "withhold" if is_best else "caution",
    )


def fast_oscillation(fit: LinearFit) -> Iterator[Finding]:
    return _among(fit, list(fit.optima.rivals(_MOST_RIVALS)))


def fast_branch(analysis: Analysis, _trust: Trust) -> Iterator[Finding]:
    """A branch of the region may be an alias that the search did not find, or that only a high threshold lets in."""
    fit, region = analysis.fit, analysis.exploration.region
    inside = region.within(fit.point.cost, analysis.exploration.request.threshold)
    best_first = inside[np.argsort(region.costs[inside], kind="stable")]
    heads = best_first[np.unique(region.branches[best_first], return_index=True)[1]]
    if len(heads) > 1 and not any(fast_oscillation(fit)):
        yield from _among(fit, list(region.x[heads]))
