"""`--until` and `--scenario`: times and experiments that nobody measured."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError, choices, listing
from ..problem.formulas import TIME, Expr, names_in, parse, symbol, to_text
from ..problem.problem import Experiment, Input, Problem
from .changes import held, with_change
from .sbml.edits import with_clamp

_FORM = "NAME:ID=FORMULA or NAME:ID=FORMULA@TIME, with NAME:EXPERIMENT in the place of NAME to build on that one"
_MOST_TIMES = 1000  # of one change


class _ScenarioChange(NamedTuple):
    place: str  # the option, as it was given
    target: str
    formula: Expr
    times: list[float]
    holds: bool  # whether it is a clamp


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
    if 1 <= steps < _MOST_TIMES and not math.isclose(steps, round(steps)):
        near = " or ".join(f"{first + k * (second - first):g}" for k in (math.floor(steps), math.ceil(steps)))
        raise InputError(f"{place}: steps from {first:g} to {second:g} do not lead to {last:g}. End at {near}.")
    if not 1 <= steps < _MOST_TIMES:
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


def _scenario_target(problem: Problem, word: str, place: str) -> str:
    model = problem.model
    name = model.aliases.get(word) or model.ids_by_name.get(word, word)
    if name in model.rules:
        raise InputError(f"{place}: an assignment rule sets '{word}'. Change what the rule reads.")
    if name not in model.values:
        raise InputError(f"{place}: '{word}' is no species or parameter of the model. {choices(word, model.values)}")
    return name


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


def _volume_notes(problem: Problem, experiment: Experiment, changes: list[_ScenarioChange]) -> list[str]:
    """A change of a compartment leaves the concentrations in it as they are, which an event of SBML does not.

    Only an initial amount is kept. Nothing is said of a species that the scenario sets at the same times.
    """
    model, first, notes = problem.model, experiment.periods[0], []
    for place, target, formula, times, _ in changes:
        _, at, stated_times = place.partition("@")
        remedies, when = {}, at + stated_times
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


def _beyond_input(place: str, name: str, course: Input) -> str:
    change = f"--scenario {name}:{course.id}=%s@{course.until:.15g}"
    return (
        f"{place}: the input {course.id} is known only up to time {course.until:g}, so a forecast needs a scenario for "
        f"it. Add {change % 'VALUE'}, or {change % course.id} to keep its last value."
    )


def _clamped_word(part: str) -> str:
    """What `ID:=FORMULA` names; empty for another form."""
    word = part.partition("=")[0].strip()
    return word[:-1].strip() if word.endswith(":") else ""


def _with_clamps(problem: Problem, by_name: Mapping[str, list[str]]) -> tuple[Problem, dict[str, str]]:
    """And by state that some scenario clamps, the constant that stops it."""
    flags, inputs = dict[str, str](), {own.id for e in problem.experiments for own in e.inputs}
    clamps = [(name, part) for name, parts in by_name.items() for part in parts if _clamped_word(part)]
    for name, part in clamps:
        model, place = problem.model, f"--scenario {name}:{part}"
        target = _scenario_target(problem, _clamped_word(part), place)
        volume = model.volumes.get(target) if target not in model.amounts else None
        if volume is not None and (volume.has(TIME) or names_in([volume]) & model.rates.keys()):
            raise InputError(
                f"{place}: its compartment changes in size, so it cannot be held. Give it a rule in the SBML."
            )
        if target in model.states and target not in {*flags, *inputs}:
            model, flags[target] = with_clamp(model, target)
            problem = replace(problem, model=model)
    return problem, flags


def _check_clamps(changes: list[_ScenarioChange]) -> None:
    for (i, clamp), (j, other) in itertools.product(enumerate(changes), repeat=2):
        if (
            clamp.holds
            and not other.holds
            and other.target == clamp.target
            and (max(other.times), j) > (min(clamp.times), i)
        ):
            raise InputError(
                f"{other.place}: {clamp.target} is held from time {min(clamp.times):g} to the end. Leave out its later "
                "changes; or to hold it at another level, write := there too."
            )


def _later_notes(experiment: Experiment, changes: list[_ScenarioChange]) -> list[str]:
    inputs, notes = {own.id for own in experiment.inputs}, {}
    for place, target, _, times, _ in changes:
        later = [p.start for p in experiment.periods if p.start > min(times) and target in p.changes]
        if later and target not in inputs:
            when = listing(f"{time:g}" for time in later)
            notes[target] = f"After {place}, the experiment's own doses or changes of {target} still follow, at {when}."
    return list(notes.values())


def _scenario(problem: Problem, name: str, parts: list[str], flags: Mapping[str, str]) -> tuple[Experiment, list[str]]:
    """The experiment, and notes on it."""
    check_name(name, f"--scenario {name}:{parts[0]}")
    if name in (e.id for e in problem.experiments):
        raise InputError(f"--scenario {name}: an experiment has that name already. Choose another.")
    like = _base(problem, name, [part for part in parts if "=" not in part])
    experiment, start = replace(problem.experiments[like], id=name, like=like), problem.experiments[like].start
    end, known = problem.end(like) if problem.until is None else problem.until, known_names(problem)
    changes = []
    for part in (part for part in parts if "=" in part):
        place, clamped = f"--scenario {name}:{part}", _clamped_word(part)
        word, _, rest = part.partition("=")
        text, timed, when = rest.partition("@")
        target, formula = _scenario_target(problem, clamped or word.strip(), place), parse(text, known, place)
        if not formula.free_symbols and not formula.is_finite:
            raise InputError(f"{place}: the value is not finite. Give a number.")
        if clamped and (formula.has(TIME) or names_in([formula]) & (problem.model.rates.keys() - {target})):
            raise InputError(
                f"{place}: a clamp holds one value, so it cannot follow the time or a state. Give a number."
            )
        changes.append(
            _ScenarioChange(
                place, target, formula, _times(when, place, start, end) if timed else [start], bool(clamped)
            )
        )
        for time in sorted(changes[-1].times):
            experiment = with_change(problem, experiment, target, formula, time, place)
            if clamped:
                experiment = held(problem, experiment, target, flags.get(target, ""), time, place)
    _check_clamps(changes)
    for course in experiment.inputs:
        if course.until < end:
            raise InputError(_beyond_input(f"--scenario {name}", name, course))
    notes = [
        f"{change.place} makes {change.target} jump, so {o.id} has no value for the periods that hold that time."
        for change in changes
        for o in problem.observables
        if o.is_gain and o.formula.has(symbol(change.target)) and max(change.times) > start
    ]
    return experiment, notes + _volume_notes(problem, experiment, changes) + _later_notes(experiment, changes)


def with_scenarios(problem: Problem, until: float | None, scenarios: Iterable[str]) -> Problem:
    by_name: dict[str, list[str]] = {}
    for text in scenarios:
        name, _, part = text.partition(":")
        if not part.strip() or "=" in name:
            raise InputError(f"--scenario {text}: write {_FORM}.")
        head, equals, rest = part.partition("=")
        if equals and head.rstrip().endswith(":"):
            head, equals = head.rstrip()[:-1], ":="
        base, _, target = head.rpartition(":") if equals else ("", "", head)
        by_name.setdefault(name.strip(), []).extend(filter(None, [base.strip(), (target + equals + rest).strip()]))
    if until is not None:
        start, end = min(e.start for e in problem.experiments), min(map(problem.end, range(len(problem.experiments))))
        if until <= start or (until < end and not by_name):
            limit = f"the start at {start:g}" if until <= start else f"the end of the data at {end:g}"
            raise InputError(
                f"--until {until:g}: that is not after {limit}. Give a later time, in the model's unit; or if the "
                "model starts later than the table's time 0, say when with --start-time."
            )
    ended = [e for e in problem.experiments if until is not None and e.known_until < until]
    if len(ended) == len(problem.experiments) and not by_name:
        raise InputError(_beyond_input(f"--until {until:g}", "later", min(ended[0].inputs, key=lambda own: own.until)))
    problem, flags = _with_clamps(replace(problem, until=until), by_name)
    built = [_scenario(problem, name, parts, flags) for name, parts in by_name.items()]
    added, notes = [experiment for experiment, _ in built], [note for _, own in built for note in own]
    if ended:
        notes.append(f"The bands of {listing(e.id for e in ended)} end before --until, where the measured input does.")
    if added and len(problem.experiments) > 1:
        bases = listing(f"{e.id} on {problem.experiments[e.like or 0].id}" for e in added)
        notes.insert(0, f"Scenarios build as follows: {bases}. NAME:EXPERIMENT:ID=FORMULA names another.")
    return replace(problem, experiments=(*problem.experiments, *added), notes=(*problem.notes, *notes))
