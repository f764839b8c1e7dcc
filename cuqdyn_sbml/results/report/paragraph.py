"""A paragraph for the methods section of a paper. It says what a stored result shows was done, and no more."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from ...estimation.backtest import FORECAST
from ...methods.edges import UNTESTED
from ...methods.registry import METHODS
from .. import tables
from . import references as works
from .assumptions import Assumptions, stored_assumptions

Summary: TypeAlias = Mapping[str, Any]

_NOTICEABLE = 1.005  # a smaller factor on a width reads as 1
_MOST_NAMES = 8
_SHIFTED_FROM = 3  # the first format version whose noise levels have corrected intervals
_STOOD_IN = "so RoadRunner simulates it"  # in a note, where AMICI could not compile the model
_NO_SEARCH = "with no global search"  # in a note, where given starts replaced the search
_BANDS = {
    "profile": f"the profile likelihood ({works.PROFILE.cited_as})",
    "fim": "linearisation with the Fisher information matrix",
    "hybridcov": f"linearisation with the HybridCov covariance ({works.HYBRID.cited_as})",
    "bootstrap": "a parametric bootstrap",
    "abc": "approximate Bayesian computation (ABC-SMC)",
}
_TRUTHS = {
    "fit": "the fitted parameter values",
    "nominal": "the nominal parameter values",
    "bounds": "parameter values drawn within their bounds",
}


class Paragraph(NamedTuple):
    text: str
    references: list[str]


def _joined(names: Iterable[str]) -> str:
    items = list(names)
    if len(items) > _MOST_NAMES:
        items = [*items[: _MOST_NAMES - 1], f"{len(items) - _MOST_NAMES + 1} others"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _levels(settings: Summary) -> str:
    return _joined(f"{100 * level:g}%" for level in sorted([settings["level"], *settings["inner_levels"]]))


def _software(summary: Summary) -> str:
    versions = summary["versions"]
    if summary["settings"]["simulator"] == "roadrunner" or any(_STOOD_IN in note for note in summary["notes"]):
        simulator = f"libRoadRunner {versions['libroadrunner']} ({works.ROADRUNNER.cited_as})"
    else:
        simulator = f"AMICI {versions['amici']} ({works.AMICI.cited_as})"
    return (
        f"The model was analysed with cuqdyn-sbml {versions['cuqdyn_sbml']}, which builds on the framework of "
        f"{works.HYBRID.cited_as}, with {simulator} as the solver and the random seed {summary['seed']}."
    )


def _fit(summary: Summary, assumed: Assumptions | None) -> Iterator[str]:
    counts = summary["diagnostics"]
    if assumed is None:
        criterion = "maximum likelihood, with the noise model and any priors that the input states"
    elif assumed.priors:
        criterion = f"maximising the likelihood times the priors of {_counted(assumed.priors, 'parameter')}"
    elif assumed.pooled:
        criterion = "penalised maximum likelihood"
    else:
        criterion = "maximum likelihood"
    unknowns = counts["parameters"] - (len(assumed.pooled) if assumed else 0)  # a new subject's values have no data
    yield (
        f"We estimated {_counted(unknowns, 'parameter')}, within bounds, from "
        f"{_counted(counts['measurements'], 'measurement')} by {criterion}."
    )
    for key, kind in (("held_fixed", "parameter values"), ("held_initial_values", "initial values")):
        if held := summary.get(key):
            yield f"These {kind} were taken as exact: {_joined(f'{name} = {value:g}' for name, value in held.items())}."
    fits = _counted(counts["starts"], "local fit")
    if any(_NO_SEARCH in note for note in summary["notes"]):
        yield "The fit began from given values, with no further global search."
    elif summary["settings"]["search"] == "scatter" and "start" not in summary:
        yield f"The optimum was sought by scatter search, with {fits}."
    elif counts["starts"] > 1:
        yield f"The optimum was sought by {fits} from different starting points."
    else:
        yield "The optimum was sought by a single local fit, with no global search."


def _noise(data: xr.Dataset, assumed: Assumptions) -> Iterator[str]:
    for words, observables in assumed.noise.items():
        subject = "The measurement noise" if len(assumed.noise) == 1 else f"The noise of {_joined(observables)}"
        yield f"{subject} was modelled as {words}."
    if censored := int((data["measurement_censored"] != 0).sum()):
        yield f"The likelihood treated {_counted(censored, 'value')} as censored."


def _subjects(assumed: Assumptions) -> Iterator[str]:
    if assumed.pooled:
        yield (
            f"In a mixed-effects model, {_joined(assumed.pooled)} varied log-normally between the "
            f"{assumed.experiments} subjects, with no correlation between parameters. The spread was estimated by "
            f"restricted likelihood in the linearised model ({works.MIXED_EFFECTS.cited_as}). Unlike the other "
            "parameters' intervals, that of a spread comes from the chi-square distribution."
        )
    if assumed.free:
        yield f"Each of the {assumed.experiments} experiments had its own value of {_joined(assumed.free)}."


def _threshold(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    if "parameter_threshold" in data:
        size = "up to " if "spread_estimate" in data else ""
        yield (
            f"The profiles of the parameters were cut at a rise of {size}{float(data['parameter_threshold']):.3g} in "
            "the negative log-likelihood, which includes any allowance for estimated or correlated noise."
        )
    if summary["format_version"] >= _SHIFTED_FROM:
        yield "The interval of any estimated noise level or dispersion was shifted to correct its small-sample bias."


def _bands(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    settings, variables = summary["settings"], tables.variables(data).query("recommended != ''")
    by_method = {method: list(rows["variable"]) for method, rows in variables.groupby("recommended", sort=False)}
    sources = []
    for method, names in by_method.items():
        source = _BANDS.get(method, f"the {METHODS[method].label} method")
        if method == "bootstrap":
            source += f" of {_counted(len(data['bootstrap_estimate']), 'refit')}"
        sources.append(source if len(by_method) == 1 else f"{source} for {_joined(names)}")
    if sources:
        yield (
            f"{settings['scope'].capitalize()} {_levels(settings)} bands for the model's curves, without measurement "
            f"noise, were computed by {', and by '.join(sources)}."
        )
    profiled, parameters = data["parameter_method"].values == "profile", data["parameter"].values
    if profiled.all():
        yield "Parameter intervals are profile likelihood intervals."
    elif profiled.any():
        yield (
            f"Parameter intervals are profile likelihood intervals, except for those of "
            f"{_joined(parameters[~profiled])}, which come from the Fisher information matrix."
        )
    else:
        yield "Parameter intervals come from the Fisher information matrix."
    if profiled.any():
        yield from _threshold(data, summary)
    if "conformal" in data["band_method"]:
        refits = _counted(int((data["fold_method"] != "failed").sum()), "refit")
        yield (
            f"Pointwise bands for a new measurement, at a nominal {_levels(settings)}, were computed by conformal "
            f"prediction ({works.CONFORMAL.cited_as}) from {refits} that each left out a part of the data. With m "
            "measurements of a variable, such a band reaches a level of at most m/(m + 1)."
        )
    if "predictive" in data["band_method"]:
        yield "Beyond the data, a band for a new measurement combines the curve's band with the noise."


def _allowances(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    """Both apply to the profile likelihood alone."""
    quoted = set(data["curve_recommended"].values) - {""}
    unwidened = " The other bands for curves were not." if quoted - {"profile"} else ""
    factor = summary["residuals"]["factor"]
    if factor >= _NOTICEABLE and ("profile" in quoted or "profile" in data["parameter_method"]):
        size = "up to about" if "spread_estimate" in data else "about"
        yield (
            "To allow for correlation or excess scatter in the residuals, profile likelihood bands and intervals were "
            f"widened by a factor of {size} {factor:.3g} ({works.SANDWICH.cited_as}).{unwidened}"
        )
    elif factor >= _NOTICEABLE:
        yield f"The residuals called for bands about {factor:.3g} times as wide, but the bands were not widened."
    else:
        yield "The bands were not widened for correlated noise."
    for kind, found in summary["backtest"].items():
        predictions = "forecasts" if kind == FORECAST else "new experiments"
        if not found["withheld"]:
            yield f"The data allowed no backtest of {predictions}."
            continue
        trial = "later values from earlier ones" if kind == FORECAST else "withheld experiments from the others"
        outcome = f"In a backtest that predicted {trial}, the bands held {found['held']} of {found['withheld']} values"
        if found["factor"] < _NOTICEABLE:
            yield f"{outcome}, and were not widened."
        elif "profile" in quoted:
            yield (
                f"{outcome}, and the profile likelihood bands of {predictions} were widened by a factor of "
                f"{found['factor']:.3g}.{unwidened}"
            )
        else:
            yield f"{outcome}, which called for bands {found['factor']:.3g} times as wide. They were not widened."
    if not summary["settings"]["backtest"]:
        yield "No backtest of predictions was made."


def _limits(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    variables = tables.variables(data).query("recommended != ''")
    if bounded := list(variables["variable"][~variables["confined"].isin(["both", UNTESTED])]):
        yield (
            f"For {_joined(bounded)}, an edge of the band is set by a parameter's bound or by the simulated time "
            "span, and not by the data."
        )
    if summary.get("search", {}).get("cut_short"):
        yield "The search for the optimum was stopped before it had confirmed the best fit."
    unfinished = variables[~variables["finished"]]
    by_profile = unfinished["recommended"] == "profile"
    if by_profile.any():
        names = _joined(unfinished["variable"][by_profile])
        yield f"The profile likelihood was not finished for {names}, whose bands may therefore be too narrow."
    if not by_profile.all():
        yield f"For {_joined(unfinished['variable'][~by_profile])}, the likelihood has not confirmed the band."


def _of_run(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    assumed = stored_assumptions(data)
    yield from _fit(summary, assumed)
    if assumed is not None:
        yield from _noise(data, assumed)
        yield from _subjects(assumed)
    yield from _bands(data, summary)
    yield from _allowances(data, summary)
    yield from _limits(data, summary)


def _of_calibration(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    settings = summary["settings"]
    yield (
        f"To measure how often {_levels(settings)} {settings['scope']} bands hold the truth, "
        f"{_counted(settings['replicates'], 'data set')} were simulated from {_TRUTHS[settings['truth']]}, and each "
        "was fitted anew."
    )
    if settings["heavy_tails"]:
        yield "The noise was drawn from Student's t with 3 degrees of freedom."
    if correlation := settings.get("correlation"):
        yield f"The noise had a correlation of {correlation:g} between successive times."
    methods = data["method"].values.tolist()
    if sources := [_BANDS[method] for method in methods if method in _BANDS]:
        yield f"Bands for the curves, by {_joined(sources)}, were scored against the true curves."
    if "conformal" in methods:
        yield f"Pointwise conformal bands ({works.CONFORMAL.cited_as}) were scored against fresh measurements."
    if failed := settings["replicates"] - data.sizes["replicate"]:
        yield f"The coverage leaves out {_counted(failed, 'data set')} whose analysis failed."


def _of_design(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    settings = summary["settings"]
    yield (
        f"From {_counted(data.sizes['candidate'], 'candidate')}, we chose "
        f"{_counted(data.sizes['rank'], 'further measurement')}, each in turn the one that most reduced the expected "
        f"mean width of the {100 * settings['level']:g}% profile likelihood bands or intervals "
        f"({works.PROFILE.cited_as}) of {_joined(summary['targets'])}."
    )
    yield "The expected width was computed in the linearised model, and averaged over fits that the present data allow."


def _warnings(summary: Summary) -> Iterator[str]:
    if codes := dict.fromkeys(w["code"] for w in summary["warnings"] if w["severity"] != "remark"):
        advice = ", and advised against quoting the results" if summary["verdict"] == "withhold" else ""
        yield f"The software raised the {'warning' if len(codes) == 1 else 'warnings'} {_joined(codes)}{advice}."


def methods_paragraph(data: xr.Dataset, summary: Summary) -> Paragraph:
    of_kind = {"run": _of_run, "calibrate": _of_calibration, "design": _of_design}[summary["kind"]]
    text = " ".join([_software(summary), *of_kind(data, summary), *_warnings(summary)])
    return Paragraph(text, works.cited_in(text))
