"""`--until` and `--scenario`: times and experiments that nobody measured."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError, choices, listing
from ..problem.formulas import Expr, fitted, names_in, parse, symbol, to_text
from ..problem.problem import Experiment, Period, Problem

_FORM = "NAME:ID=FORMULA or NAME:ID=FORMULA@TIME, with NAME:EXPERIMENT in the place of NAME to build on that one"
_MOST_TIMES = 1000  # of one change


class _Change(NamedTuple):
    place: str  # the option, as it was given
    target: str
    formula: Expr
    times: list[float]


def check_name(name: str, place: str) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise InputError(
            f"{place}: '{name}' will not do as a name. Use letters, digits and underscores, from a letter."
        )


def known_names(problem: Problem) -> dict[str, Expr]:
    """What a user's formula may refer to."""
    known = {name: symbol(name) for name in (*problem.parameter_ids, *problem.fixed)} | problem.model.meanings()
    return {label: known[name] for label, name in problem.model.ids_by_name.items()} | known


def _evenly_spaced(first: float, second: float, last: float, place: str) -> list[float]:
    steps = (last - first) / (second - first) if second > first else math.nan
    if not 1 <= steps < _MOST_TIMES or not math.isclose(steps, round(steps)):
        raise InputError(
            f"{place}: steps from {first:g} to {second:g} do not lead to {last:g} within {_MOST_TIMES} times. "
            "Write the first, the second and the last, as in @12,24,...,84."
        )
    return [float(f"{first + k * (second - first):.12g}") for k in range(round(steps) + 1)]


def _times(text: str, place: str, start: float, end: float) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    is_series = len(parts) == 4 and parts[2] in ("...", "\u2026")
    if is_series:
        del parts[2]
    try:
        times = [float(part) for part in parts]
    except ValueError:
        times = []
    if is_series and times:
        times = _evenly_spaced(times[0], times[1], times[2], place)
    if not 0 < len(times) <= _MOST_TIMES or not all(map(math.isfinite, times)):
        raise InputError(
            f"{place}: '{text}' is not a time. Write @12, @12,24 or @12,24,...,84, in the model's unit of time."
        )
    if min(times) < start:
        raise InputError(f"{place}: time {min(times):g} lies before the start at {start:g}. Give a later one.")
    if max(times) > start and max(times) >= end:
        raise InputError(
            f"{place}: the bands end at {end:g}, so a change at {max(times):g} would not show. Add a later --until."
        )
    return times


def _target(problem: Problem, word: str, place: str) -> str:
    model = problem.model
    name = model.aliases.get(word) or model.ids_by_name.get(word, word)
    if name in model.rules:
        raise InputError(f"{place}: an assignment rule sets '{word}'. Change what the rule reads.")
    if name not in model.values:
        raise InputError(f"{place}: '{word}' is no species or parameter of the model. {choices(word, model.values)}")
    return name


def _is_read(problem: Problem, name: str, periods: Iterable[Period]) -> bool:
    """Whether a value matters once the simulation is under way."""
    formulas = [*problem.model.rules.values(), *(e for o in problem.observables for e in (o.formula, o.noise))]
    formulas += [volume for n, volume in problem.model.volumes.items() if n not in problem.model.amounts]
    formulas += [e for p in periods if not p.renews_constants for e in p.changes.values()]
    return name in {*problem.model.used, *problem.model.variables, *names_in(formulas)}


def _initial_values(problem: Problem, period: Period, needed: Collection[str] = ()) -> dict[str, Expr]:
    """The values that a period would start from, in terms that no later change can alter."""
    stated = [*problem.parameter_ids, *problem.fixed]
    values = problem.model.initial_values(period.changes, stated, period.start, needed)
    return {name: e.xreplace({symbol(n): fitted(n) for n in stated}) for name, e in values.items()}


def _with_initial_value(problem: Problem, period: Period, name: str, formula: Expr) -> Period:
    """The period with one of its initial values changed, so that initial assignments follow it.

    The formula reads other values as they are now. But in `x=2*x` the x stands for its own initial assignment, which
    so goes on following later changes. Adjustments are made after all initial values, so those that were given
    earlier are handed the constants as they were then.
    """
    model, before = problem.model, _initial_values(problem, period, names_in([formula]))
    meanings = {symbol(n): fitted(n) for n in (*problem.parameter_ids, *problem.fixed)}
    own = period.changes.get(name, meanings.get(symbol(name), model.initial.get(name)))
    meanings |= {symbol(n): e for n, e in before.items()} | {symbol(name): own}
    changed = replace(period, changes={**period.changes, name: formula.xreplace(meanings)})
    if not period.adjustments:
        return changed
    after = _initial_values(problem, changed)
    former = {symbol(n): before[n] for n in model.constants if n not in model.volumes and before[n] != after[n]}
    return replace(changed, adjustments={n: e.xreplace(former) for n, e in period.adjustments.items()})


def _can_renew(problem: Problem, period: Period, name: str, formula: Expr) -> bool:
    """Whether a change can be one of the initial values of a period that follows a pre-equilibration."""
    states, adjusted = {*problem.model.volumes, *problem.model.rates}, period.adjustments
    if not period.renews_constants or name in adjusted or names_in([formula]) & {*states, *adjusted}:
        return False
    return name not in states or name not in names_in(adjusted.values())


def _changed(
    problem: Problem, periods: tuple[Period, ...], name: str, formula: Expr, time: float, place: str
) -> tuple[Period, ...]:
    """The periods with one more change, which sees the earlier ones."""
    model, by_start = problem.model, {period.start: period for period in periods}
    period = by_start.get(time, Period(time))
    renewed = [e for n, e in model.initial.items() if n not in model.volumes and n not in model.rates]
    matters = name in names_in(renewed) or _is_read(problem, name, periods)
    if period is periods[0] or (matters and _can_renew(problem, period, name, formula)):
        by_start[time] = _with_initial_value(problem, period, name, formula)
    elif _is_read(problem, name, [p for p in periods if p.start > time]):
        value = formula.xreplace({symbol(n): e for n, e in period.adjustments.items()})
        by_start[time] = replace(period, adjustments={**period.adjustments, name: value})
    else:
        raise InputError(
            f"{place}: '{name}' only sets initial values, so changing it at time {time:g} does nothing. "
            "Change the species itself."
        )
    return tuple(by_start[start] for start in sorted(by_start))


def _base(problem: Problem, name: str, words: list[str]) -> int:
    ids = [e.id for e in problem.experiments]
    for word in words:
        if word not in ids:
            raise InputError(
                f"--scenario {name}:{word}: there is no experiment '{word}'. {choices(word, ids)} "
                f"The forms are {_FORM}."
            )
    if len(set(words)) > 1:
        raise InputError(f"--scenario {name}: it builds on both {words[0]} and {words[-1]}. Name one.")
    return ids.index(words[0]) if words else min(problem.rows.experiment.tolist(), default=0)


def _volume_notes(problem: Problem, experiment: Experiment, changes: list[_Change]) -> list[str]:
    """A change of a compartment leaves the concentrations in it as they are, which an event of SBML does not.

    Only an initial amount is kept. Nothing is said of a species that the scenario sets at the same times.
    """
    model, first, notes = problem.model, experiment.periods[0], []
    for place, target, formula, times in changes:
        remedies, when = {}, "@" + place.partition("@")[2] if "@" in place else ""
        for name, volume in model.volumes.items():
            if name in model.amounts or name in model.rules or not volume.has(symbol(target)):
                continue
            if set(times) <= {time for other in changes if other.target == name for time in other.times}:
                continue
            initial = first.changes.get(name, model.initial.get(name, symbol(name)))
            if times == [first.start] and (initial == 0 or initial.has(symbol(target))):
                continue
            kept = to_text(symbol(name) * volume / volume.xreplace({symbol(target): formula})).replace(" ", "")
            remedies[name] = f"--scenario '{experiment.id}:{name}={kept}{when}'"
        if remedies:
            notes.append(
                f"{place} changes a volume and keeps the concentration of {listing(remedies)}, so the amount changes "
                f"with the volume. To keep the amount, put this before it: {' '.join(remedies.values())}"
            )
    return notes


def _scenario(problem: Problem, name: str, parts: list[str]) -> tuple[Experiment, list[str]]:
    """The experiment, and notes on it."""
    check_name(name, f"--scenario {name}:{parts[0]}")
    if name in (e.id for e in problem.experiments):
        raise InputError(f"--scenario {name}: an experiment has that name already. Choose another.")
    like = _base(problem, name, [part for part in parts if "=" not in part])
    periods, start = problem.experiments[like].periods, problem.experiments[like].start
    end, known = problem.end(like) if problem.until is None else problem.until, known_names(problem)
    changes = []
    for part in (part for part in parts if "=" in part):
        place = f"--scenario {name}:{part}"
        word, _, rest = part.partition("=")
        text, timed, when = rest.partition("@")
        target, formula = _target(problem, word.strip(), place), parse(text, known, place)
        if not formula.free_symbols and not formula.is_finite:
            raise InputError(f"{place}: the value is not finite. Give a number.")
        changes.append(_Change(place, target, formula, _times(when, place, start, end) if timed else [start]))
        for time in changes[-1].times:
            periods = _changed(problem, periods, target, formula, time, place)
    experiment = Experiment(name, periods, like)
    notes = [
        f"{change.place} makes {change.target} jump, so {o.id} has no value for the periods that hold that time."
        for change in changes
        for o in problem.observables
        if o.is_gain and o.formula.has(symbol(change.target)) and max(change.times) > start
    ]
    return experiment, notes + _volume_notes(problem, experiment, changes)


def with_scenarios(problem: Problem, until: float | None, scenarios: Iterable[str]) -> Problem:
    by_name: dict[str, list[str]] = {}
    for text in scenarios:
        name, _, part = text.partition(":")
        if not part.strip() or "=" in name:
            raise InputError(f"--scenario {text}: write {_FORM}.")
        head, equals, rest = part.partition("=")
        base, _, target = head.rpartition(":") if equals else ("", "", head)
        by_name.setdefault(name.strip(), []).extend(filter(None, [base.strip(), (target + equals + rest).strip()]))
    if until is not None:
        start, end = min(e.start for e in problem.experiments), min(map(problem.end, range(len(problem.experiments))))
        if until <= start or (until < end and not by_name):
            limit = f"the start at {start:g}" if until <= start else f"the end of the data at {end:g}"
            raise InputError(f"--until {until:g}: that is not after {limit}. Give a later time, in the model's unit.")
    problem = replace(problem, until=until)
    built = [_scenario(problem, *pair) for pair in by_name.items()]
    added, notes = [experiment for experiment, _ in built], [note for _, own in built for note in own]
    if added and problem.experiments[1:]:
        bases = listing(f"{e.id} on {problem.experiments[e.like or 0].id}" for e in added)
        notes.insert(0, f"Scenarios build as follows: {bases}. NAME:EXPERIMENT:ID=FORMULA names another.")
    return replace(problem, experiments=(*problem.experiments, *added), notes=(*problem.notes, *notes))
