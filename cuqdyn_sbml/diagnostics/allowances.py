"""What was allowed for beyond the stated noise: residuals that are alike, and predictions that failed a backtest."""

from collections.abc import Iterator
from typing import Any

from ..estimation.backtest import EXPERIMENT, FORECAST
from ..methods.analysis import Analysis
from .delta_bands import mended
from .diagnostic import Finding
from .trust import Trust

_NOTICEABLE = 1.005  # a smaller factor on a width reads as 1
_MATTERS = 1.1  # a band that lacks a larger one is not to be quoted as it is
_FAILED = 2.0  # a backtest's factor from which the model's predictions are in doubt, even when widened
_ALIKE = 0.1  # a smaller lag-one correlation is not the cause of a widening

_WHAT = {
    FORECAST: ("Forecasts from your earlier data", "later values", "forecasts", "too few times"),
    EXPERIMENT: (
        "Predictions of each experiment from the others",
        "values",
        "new experiments",
        "no experiment that the others can predict",
    ),
}
_WAY_ON = {
    FORECAST: "Quote the widened bands as a rough guide, and not far beyond the data; or measure later times.",
    EXPERIMENT: "Quote the widened bands as a rough guide; or measure the new conditions, as `cuqdyn design` suggests.",
}


def correlated_noise(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    if analysis.correlation is None or (factor := analysis.inflation**0.5) < _NOTICEABLE:
        return
    causes = []
    if analysis.correlation.scatter.max() > _NOTICEABLE:
        causes.append(f"scatter up to {analysis.correlation.scatter.max():.2g} times as much as the stated noise")
    if (lag_one := analysis.correlation.lag_one) > _ALIKE:
        causes.append(f"are alike along the curves, with a correlation of about {lag_one:.1g} from one to the next")
    cause = f"The residuals {' and '.join(causes) or 'may not be independent'}, so the data say less than they seem to."
    remedy, severity = mended(
        analysis, trust, trust.flagged("correlated"), "caution" if factor > _MATTERS else "remark"
    )
    if all(trust.recommended.get(variable) == "profile" for variable in trust.flagged("correlated")):
        yield Finding(
            f"{cause} The recommended bands and intervals were widened by a factor of about {factor:.3g} for that. "
            "--residuals independent leaves it out.",
            severity,
        )
    else:
        yield Finding(f"{cause} The FIM bands are too narrow by a factor of about {factor:.3g}. {remedy}", severity)


def backtest_sentence(kind: str, withheld: int, held: int, factor: float) -> str:
    subject, values, predictions, lack = _WHAT[kind]
    if not withheld:
        return f"The data allow no backtest of {predictions}, as they have {lack}. Those bands trust the model."
    if factor < _NOTICEABLE:
        return f"{subject} held {held} of {withheld} {values}, so nothing was widened."
    return (
        f"{subject} held {held} of {withheld} {values}, so the bands of {predictions} are {factor:.3g} times as wide."
    )


def backtest_summary(analysis: Analysis) -> dict[str, dict[str, Any]]:
    return {
        kind: {"withheld": len(found.rows), "held": found.held, "factor": found.factor(kind, analysis.settings.level)}
        for kind, found in analysis.backtests.items()
    }


def failed_backtest(analysis: Analysis, trust: Trust) -> Iterator[Finding]:
    for kind, found in backtest_summary(analysis).items():
        unwidened = [variable for variable, method in trust.recommended.items() if method != "profile"]
        if found["factor"] >= _FAILED:
            yield Finding(
                f"{backtest_sentence(kind, **found)} The model predicts worse than it fits, and may miss even so. "
                f"{_WAY_ON[kind]}"
            )
        if found["factor"] > _MATTERS and unwidened:
            yield Finding(
                f"The backtest calls for bands {found['factor']:.3g} times as wide, and only profile bands are "
                f"widened. {mended(analysis, trust, unwidened, 'caution')[0]}"
            )
