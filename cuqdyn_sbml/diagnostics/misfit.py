"""The words for what the tests of the fit found: where the model misfits, and the way on."""

import shlex
from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..estimation.samples import SHORTEST_CURVE
from ..formats.options import held_initial_values, held_values
from ..formats.subjects import FEWEST_POOLED
from ..problem.problem import Flags, Problem
from ..simulators.integrator import Accuracy
from .adequacy import CONDITION, LACK_OF_FIT, SCATTER, STREAKS, Adequacy, Outcome
from .diagnostic import Finding
from .freed import freed
from .search import too_few_starts

_MOST_RIVALS = 3  # another fit may put the differences down to another parameter
_NEARLY = 0.9  # of what the best parameter to vary explains
_RATHER_FITTED = 0.99  # a held value that acts just as a fitted one does must not win by rounding
_LARGE = 100  # measurements
_MOST_NAMED = 3  # observables
_OTHER_UNITS = 1.1  # a factor between data and curve from which other units, or a loss, are worth suggesting


def _rows(problem: Problem, output: int | None) -> Flags:
    return np.ones(len(problem.rows), dtype=bool) if output is None else problem.rows.output == output


def _factor(adequacy: Adequacy, output: int) -> float:
    """By which the curve would have to be multiplied to meet the data best."""
    residuals, rows = adequacy.residuals, _rows(adequacy.residuals.problem, output)
    gaps, fitted, weights = (residuals.r * residuals.sigma)[rows], residuals.fitted[rows], residuals.sigma[rows] ** -2
    if base := adequacy.fit.objective.noise.bases[rows][0]:
        return float(np.exp(base * np.average(gaps, weights=weights)))
    return 1 + float((weights * gaps) @ fitted / max((weights * fitted) @ fitted, 1e-300))


def _sign(adequacy: Adequacy, outcome: Outcome) -> str:
    residuals, test = adequacy.residuals, outcome.test
    if outcome.sign is STREAKS:
        return "run in streaks above and below the curve"
    if outcome.sign is CONDITION:
        conditions = [name for name, pairs in residuals.samples.along_conditions().items() if len(pairs)]
        return f"run in streaks above and below the curve along {listing(conditions, 3)}"
    if outcome.sign is SCATTER:
        return f"scatter {test.size:.3g} times as much as the stated noise"
    if outcome.sign is LACK_OF_FIT:
        return f"lie {test.size:.3g} times as far from the curve as the replicates' scatter explains"
    r = residuals.r[_rows(residuals.problem, outcome.output)]
    side, count = ("above", np.sum(r > 0)) if r.sum() > 0 else ("below", np.sum(r < 0))
    return f"lie {side} the curve on the whole ({count} of {len(r)} do)"


def _worst_stretch(adequacy: Adequacy, output: int | None) -> str:
    """The run of samples on one side of the curve that is surest, and its distance as a share of the curve's peak."""
    residuals, problem, samples = adequacy.residuals, adequacy.residuals.problem, adequacy.residuals.samples
    chains = samples.layouts[-1] if samples.layouts[0].typical_length < SHORTEST_CURVE else samples.layouts[0]
    sums, rows = np.bincount(chains.node, residuals.r), _rows(problem, output)
    breaks = (np.diff(np.sign(sums), prepend=0) != 0) | (np.diff(chains.chain, prepend=-1) != 0)
    run = np.cumsum(breaks)[chains.node]
    strength = np.abs(np.bincount(run, residuals.r * rows)) / np.sqrt(np.maximum(np.bincount(run), 1))
    own = np.flatnonzero(run == np.argmax(strength))
    own = own[np.argsort(chains.node[own], kind="stable")]
    fitted, first, last = adequacy.fit.point.prediction.value[: len(rows)], own[0], own[-1]
    measured = adequacy.fit.objective.noise.restore(residuals.fitted + adequacy.fit.residuals * residuals.sigma)
    curve = (problem.rows.output == problem.rows.output[first]) & np.isin(
        chains.chain[chains.node], chains.chain[chains.node[own]]
    )
    share = np.mean((measured - fitted)[own]) / max(np.abs(fitted[curve]).max(), np.abs(measured[curve]).max(), 1e-300)
    times, (start, end) = problem.rows.time, (problem.experiments[e].id for e in problem.rows.experiment[[first, last]])
    place = (
        f"at time {times[first]:g}" if times[first] == times[last] else f"from time {times[first]:g} to {times[last]:g}"
    )
    if len(np.unique(problem.rows.experiment)) > 1:
        place += f" in {start}" if start == end else f", from {start} to {end}"
    return (
        f"It is worst for {problem.output_ids[problem.rows.output[first]]} {place}, where the data lie "
        f"{100 * abs(share):.2g}% of the curve's size {'above' if share > 0 else 'below'} it."
    )


def _where(adequacy: Adequacy) -> str:
    """A sentence for each observable that misfits by itself, or else one for all together."""
    ids = adequacy.residuals.problem.output_ids
    outputs = list(dict.fromkeys(o.output for o in adequacy.misfits if o.output is not None))
    sentences = []
    named: list[int | None] = [*outputs[:_MOST_NAMED]] if outputs else [None]
    for output in named:
        own = [outcome for outcome in adequacy.misfits if outcome.output == output]
        signs = " and ".join(dict.fromkeys(_sign(adequacy, outcome) for outcome in own))
        subject = "The measurements" if output is None else f"The values of {ids[output]}"
        sentences.append(f"{subject} {signs} (p = {max(own[0].test.p, 1e-99):.1g}).")
    if others := outputs[_MOST_NAMED:]:
        sentences.append(f"Those of {listing(ids[output] for output in others)} misfit too.")
    return " ".join([*sentences, _worst_stretch(adequacy, named[0])])


def _about_scale(adequacy: Adequacy) -> Iterator[str]:
    """For the observable that a factor would help most. One that has a fitted factor already needs none."""
    problem = adequacy.residuals.problem
    factors = {o.output: _factor(adequacy, o.output) for o in adequacy.misfits if o.output is not None}
    for output, factor in sorted(factors.items(), key=lambda pair: -abs(np.log(max(pair[1], 1e-300)))):
        observable = problem.observables[output]
        if factor <= 0 or 1 / _OTHER_UNITS < factor < _OTHER_UNITS:
            continue
        remedy = "give its formula a factor, and estimate that"
        if observable.id in problem.direct:
            size = 10.0 ** round(np.log10(factor))
            scale, bounds = f"scale_{observable.id}", f"{size / 100:g}:{size * 100:g}"
            remedy = f"add --map {shlex.quote(f'{observable.id}={scale}*{observable.id}')} --estimate {scale}={bounds}"
        yield (
            f"The data of {observable.id} are about {factor:.2g} times the curve. If they are in other units, or only "
            f"a share is recovered, {remedy}."
        )
        return


def _what_to_vary(adequacy: Adequacy) -> str:
    """The value whose own size in each experiment would explain most of the residuals, in the linearised model."""
    fit, problem = adequacy.fit, adequacy.residuals.problem
    experiment, (wider, held) = problem.rows.experiment, freed(fit.objective)
    rivals = np.vstack([fit.optima.x[0], fit.optima.rivals(_MOST_RIVALS)])
    nominal = fit.objective.space.scaled(np.where(np.isnan(problem.nominal), fit.theta, problem.nominal))
    rivals = rivals[np.argsort(np.linalg.norm(rivals - nominal, axis=1))]  # the nearest to those values wins a tie
    rest = wider.space.scaled(wider.problem.nominal)[len(nominal) :]
    names, gains = [*problem.parameter_ids, *held], dict[str, float]()
    barred = {*problem.fixed_by_option, *(name for name, value in held.items() if value <= 0)}
    for k, point in enumerate(filter(None, (wider.at(np.append(x, rest), fit.data, Accuracy.REFIT) for x in rivals))):
        for name, slopes in zip(names, point.jacobian.T, strict=True):
            pulls, sizes = (np.bincount(experiment, slopes * other) for other in (point.residuals, slopes))
            if problem.shared_id(name) == name and name not in barred and np.count_nonzero(sizes) > 1:
                gain = np.sum(pulls[sizes > 0] ** 2 / sizes[sizes > 0]) * (_NEARLY if k else 1.0)
                gains[name] = max(gains.get(name, 0.0), gain * (_RATHER_FITTED if name in held else 1.0))
    if not gains:
        return "name what differs with --vary ID"
    best, *others = sorted(gains, key=lambda name: -gains[name])
    as_well = [name for name in others if gains[name] > _NEARLY * gains[best]]
    can_pool = len(np.unique(experiment)) >= FEWEST_POOLED and wider.problem.parameters[names.index(best)].log
    option = f"--vary {best}" if can_pool else f"--vary {best}=free"
    if as_well:
        return f"add {option}, which would explain most ({listing(as_well)} nearly as much)"
    return f"add {option}, which would explain most"


def _remedies(adequacy: Adequacy) -> Iterator[str]:
    signs = {outcome.sign for outcome in adequacy.misfits}
    if adequacy.fit.optima.cut_short or any(too_few_starts(adequacy.fit.optima)):
        yield "The search may have missed a better fit, so first do as `not_converged` says."
    yield from _about_scale(adequacy)
    if signs == {SCATTER}:
        counts = adequacy.fit.objective.noise.trait("is_count").any()
        yield f"If the noise is larger than stated, --sigma {'negative-binomial' if counts else 'estimate'} fits it."
    if CONDITION in signs:
        yield "Check how the model depends on that condition."
    if (adequacy.fit.on_bound & ~adequacy.fit.point.prediction.noise_only).any():
        yield "A parameter has ended on its bound, so widen that first."
    if len(np.unique(adequacy.residuals.problem.rows.experiment)) > 1 and signs != {SCATTER}:
        yield f"If the experiments are subjects or batches that differ, {_what_to_vary(adequacy)}."
    problem = adequacy.residuals.problem.base or adequacy.residuals.problem
    if held := held_values(problem) | held_initial_values(problem):
        yield f"One of the values that are held may be wrong: {listing(held)}."
    yield "The equations may lack something, which the residuals' figure on the page helps to find."


def poor_fit(adequacy: Adequacy) -> Iterator[Finding]:
    if not adequacy.misfits:
        return
    large = len(adequacy.residuals.r) >= _LARGE
    if adequacy.accepted:
        effect = (
            "You have accepted it as an approximation, and the bands are widened for that. They do not undo a bias, "
            "so quote them together with this misfit."
        )
        yield Finding(f"The model does not quite fit. {_where(adequacy)} {effect}", "caution")
        return
    remedies = " ".join(_remedies(adequacy))
    remedies += " If it is near enough for your purpose, --residuals correlated accepts it, with wider bands."
    if large and all(outcome.test.size < outcome.sign.slight for outcome in adequacy.misfits):
        effect = "The bands assume that it does, and may miss."
        yield Finding(f"The model does not quite fit. {_where(adequacy)} {effect} {remedies}", "caution")
    else:
        effect = "The bands assume that it fits, and may miss by far."
        yield Finding(f"The model does not fit. {_where(adequacy)} {effect} {remedies}")


def unchecked_fit(adequacy: Adequacy) -> Iterator[Finding]:
    if adequacy.tested or adequacy.misfits or adequacy.mixed:
        return
    residuals = adequacy.residuals
    if residuals.freedom() < 0.5 or residuals.known.all():
        remedy = "Measure more, or hold a parameter that you know with --fix ID=VALUE."
    else:
        remedy = "Give the noise level with --sigma VALUE if you know it, or measure more times or replicates."
    yield Finding(
        f"No test could tell whether the model fits: the fit leaves {max(residuals.freedom(), 0):.0f} degree(s) of "
        f"freedom of the {len(residuals.r)} measurement(s), and no curve is long enough to show a pattern. The bands "
        f"are right only if the model is. {remedy}"
    )


def mixed_experiments(adequacy: Adequacy) -> Iterator[Finding]:
    if adequacy.mixed is None:
        return
    problem = adequacy.residuals.problem
    assert problem.blocks is not None
    families = problem.blocks[:, 0]
    shared = [np.unique(problem.rows.experiment[families == family]) for family in np.unique(families)]
    differ = f"but differ by {adequacy.mixed.size:.2g} times their noise"
    if named := [problem.experiments[e].id for own in shared if len(own) > 1 for e in own]:
        yield Finding(
            f"The experiments {listing(named)} are the same to the model, {differ}. If you know what differs, such as "
            "a dose, add a column for it, and --condition COLUMN=ID with the ID that it sets in the model. If they are "
            f"subjects or batches, {_what_to_vary(adequacy)}."
        )
    else:
        yield Finding(
            f"The table's time courses are read as replicates, {differ}. If they are different experiments, say what "
            "differs: add a column for it, and --condition COLUMN=ID. If they are subjects, add "
            "--condition COLUMN and --vary ID."
        )


def uneven_noise(adequacy: Adequacy) -> Iterator[Finding]:
    if adequacy.uneven:
        names = [adequacy.residuals.problem.output_ids[i] for i in adequacy.uneven]
        options = " ".join(f"--sigma {name}=combined" for name in names)
        yield Finding(
            f"The noise of {listing(names)} grows with the value, but one level is assumed, so the bands are too "
            f"narrow where it is high. Use {options}; or proportional or lognormal, if no value is near 0."
        )


def outlier(adequacy: Adequacy) -> Iterator[Finding]:
    problem = adequacy.residuals.problem
    rows, places = problem.rows, []
    for i in adequacy.outliers:
        place = f"{problem.output_ids[rows.output[i]]} = {problem.measured[i]:g} at time {rows.time[i]:g}"
        several = len(set(rows.experiment)) > 1
        places.append(f"{place} in {problem.experiments[rows.experiment[i]].id}" if several else place)
    if places:
        yield Finding(
            f"Far from what the other data predict: {listing(places)}. That can pull the fit and widen the bands. "
            "Check it against your records, and leave the cell empty if it is a slip."
        )
