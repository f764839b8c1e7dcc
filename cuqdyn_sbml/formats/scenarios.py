"""`--until` and `--scenario`: times and experiments that nobody measured."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..errors import InputError, choices, listing
from ..problem.formulas import Expr, fitted, names_in, parse, symbol
from ..problem.problem import Experiment, Period, Problem

_FORM = "NAME:ID=FORMULA or NAME:ID=FORMULA@TIME, with NAME:EXPERIMENT in the place of NAME to build on that one"
_MOST_TIMES = 1000  # of one change


def check_name(name: str, place: str) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise InputError(
            f"{place}: '{name}' will not do as a name. Use letters, digits and underscores, from a letter."
        )


def known_names(problem: Problem) -> dict[str, Expr]:
    """What a user's formula may refer to."""
    known = {name: symbol(name) for name in (*problem.parameter_ids, *problem.fixed)} | problem.model.meanings()
    return {label: known[name] for label, name in problem.model.ids_by_name.items()} | known


def _times(text: str, place: str, start: float, end: float) -> list[float]:
    try:
        times = [float(part) for part in text.split(",")]
    except ValueError:
        times = []
    if not 0 < len(times) <= _MOST_TIMES or not all(map(math.isfinite, times)):
        raise InputError(f"{place}: '{text}' is not a time. Write @12 or @12,24, in the model's unit of time.")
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
    formulas += [e for p in periods if not p.renews_constants for e in p.changes.values()]
    return name in {*problem.model.used, *problem.model.variables, *names_in(formulas)}


def _changed(
    problem: Problem, periods: tuple[Period, ...], name: str, formula: Expr, time: float, place: str
) -> tuple[Period, ...]:
    """The periods with one more change, which sees the earlier ones.

    Where a period begins from initial values, the change becomes one of those, so that initial assignments follow it.
    """
    model, by_start = problem.model, {period.start: period for period in periods}
    period = by_start.get(time, Period(time))
    reads_states = not names_in([formula]).isdisjoint({*model.volumes, *model.rates})
    renewed = [e for n, e in model.initial.items() if n not in model.volumes and n not in model.rates]
    renews = period.renews_constants and not reads_states and not period.adjustments
    if period is periods[0] or (renews and (name in names_in(renewed) or _is_read(problem, name, periods))):
        stated = [*problem.parameter_ids, *problem.fixed]
        now = model.initial_values(period.changes, stated, time, needed=names_in([formula]))
        value = formula.xreplace({symbol(n): e for n, e in now.items()}).xreplace(
            {symbol(n): fitted(n) for n in stated}
        )
        by_start[time] = replace(period, changes={**period.changes, name: value})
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
    return ids.index(words[0]) if words else int(problem.rows.experiment.min())


def _scenario(problem: Problem, name: str, parts: list[str]) -> Experiment:
    check_name(name, f"--scenario {name}:{parts[0]}")
    if name in (e.id for e in problem.experiments):
        raise InputError(f"--scenario {name}: an experiment has that name already. Choose another.")
    like = _base(problem, name, [part for part in parts if "=" not in part])
    periods, start = problem.experiments[like].periods, problem.experiments[like].start
    end, known = problem.end(like) if problem.until is None else problem.until, known_names(problem)
    for part in (part for part in parts if "=" in part):
        place = f"--scenario {name}:{part}"
        word, _, rest = part.partition("=")
        text, timed, when = rest.partition("@")
        target, formula = _target(problem, word.strip(), place), parse(text, known, place)
        if not formula.free_symbols and not formula.is_finite:
            raise InputError(f"{place}: the value is not finite. Give a number.")
        for time in _times(when, place, start, end) if timed else [start]:
            periods = _changed(problem, periods, target, formula, time, place)
    return Experiment(name, periods, like)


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
    added = [_scenario(problem, *pair) for pair in by_name.items()]
    bases = listing(f"{e.id} on {problem.experiments[e.like or 0].id}" for e in added)
    notes = [f"Scenarios build as follows: {bases}. NAME:EXPERIMENT:ID=FORMULA names another."] * bool(
        added and problem.experiments[1:]
    )
    return replace(problem, experiments=(*problem.experiments, *added), notes=(*problem.notes, *notes))
