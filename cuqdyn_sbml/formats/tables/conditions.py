"""From readings to experiments: by `--condition`, or by blocks that begin with their own initial state."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, choices
from ...problem.model import Model
from .cells import fold
from .labels import Labels
from .numbers import is_spreadsheet_error
from .readings import Reading

_NUMBER = re.compile(r"(?<![A-Za-z\d.,])[-\u2212]?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?|(?<=[A-Za-z])\d+(?:[.,]\d+)?$")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"  # a spreadsheet turns 1/2 into 1-Feb
_ALTERS_BEFORE = re.compile(  # a formula; a limit; an operator; a dash that may be a minus; a date; 1e-6 without its 1
    rf"^=|[<>\u2264\u2265]=?\s*$|[\^*\u221a\u00b1]\s*$|(?<!\w)[\u2010-\u2014]$|^[-\u2010-\u2014\u2212]\s+$"
    rf"|^({_MONTH}|e)-$",
    re.IGNORECASE,
)
_ALTERS_AFTER = re.compile(  # an operator; an open end; a multiple; a date
    rf"\s*[\^!]|\+$|\s*(k|(?i:thousand|million|billion|mio)s?)\b|-(?i:{_MONTH})\b"
)
_SUMMARIES = ("total", "sum", "mean", "average")
_OTHER_DOSE = 1.2  # first rows that differ by less than this factor may be replicates of one measurement
_FEWEST_TIMES = 3  # of a block: shorter ones are only rows in no particular order


class Group(NamedTuple):
    """The readings of one experiment, in the table's order."""

    id: str
    changes: dict[str, float]  # what its conditions set
    readings: list[Reading]
    records: Sequence[Reading] = ()  # of doses and inputs


def grouped(readings: Iterable[Reading], key: Callable[[Reading], Hashable]) -> dict[Hashable, list[Reading]]:
    found: dict[Hashable, list[Reading]] = {}
    for reading in readings:
        found.setdefault(key(reading), []).append(reading)
    return found


def condition_targets(conditions: Mapping[str, str | None], model: Model, labels: Labels) -> dict[str, str]:
    """By column: the id that it sets, or nothing if it only names the experiments."""
    targets = {}
    for column, word in conditions.items():
        found = (
            {model.aliases[word]}
            if word and word in model.aliases
            else labels.find(word or column) & {*model.values, *model.rules}
        )
        if word and (len(found) != 1 or found <= model.rules.keys()):
            hint = (
                "An assignment rule sets it, so name what the rule reads."
                if found & model.rules.keys()
                else choices(word, model.values)
            )
            raise InputError(
                f"--condition {column}={word}: that is no single parameter or initial value of the model. {hint}"
            )
        targets[column] = min(found) if len(found) == 1 and found <= set(model.values) else ""
    if twice := [name for name, count in Counter(targets.values()).items() if name and count > 1]:
        raise InputError(f"--condition: two columns set '{twice[0]}'. Leave one out.")
    return targets


def _stands_alone(text: str, number: re.Match[str]) -> bool:
    """Whether the text around a number leaves its value as it is, as a name or a unit does."""
    before, after = text[: number.start()], text[number.end() :]
    if _ALTERS_BEFORE.search(before) or _ALTERS_AFTER.match(after):
        return False
    # Raised digits and fractions are part of a number, unless they follow a letter, as in a square metre.
    rest = re.sub(r"[\u207a\u207b]", "", f"{before} {after}")
    return not any(sign.isnumeric() and not earlier.isalnum() for earlier, sign in pairwise(f" {rest}"))


def _amount(reading: Reading, text: str, column: str, target: str) -> tuple[float, str]:
    """The number in a text such as '10 mg' or 'dose 2.5', and what stands after it."""
    numbers = list(_NUMBER.finditer(text[:200]))
    value = reading.table.number_or_none(text, reading.line, column)
    if value is None and len(numbers) == 1 and _stands_alone(text[:200], numbers[0]):
        return reading.table.number(numbers[0][0], reading.line, column), fold(text[numbers[0].end() :])
    if value is None or not abs(value) < float("inf"):
        raise InputError(
            f"{reading.table.place(reading.line)}: the condition '{text[:40]}' does not hold one number, to set "
            f"'{target}' to. Write that number there in plain digits, as in 2.5 or 1e6."
        )
    return value, ""


def _identifier(text: str, prefix: str, taken: set[str]) -> str:
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
    name = name if name[:1].isalpha() else f"{prefix}_{name}"
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def by_condition(readings: list[Reading], targets: Mapping[str, str]) -> list[Group]:
    keys: dict[tuple[str, ...], tuple[float | str, ...]] = {}
    units: dict[str, str] = {}
    for reading in (own[0] for own in grouped(readings, lambda r: r.conditions).values()):
        key: list[float | str] = []
        for text, (column, target) in zip(reading.conditions, targets.items(), strict=True):
            if is_spreadsheet_error(text):
                raise InputError(
                    f"{reading.table.place(reading.line)}: the condition '{text[:40]}' is a spreadsheet's error. "
                    "Mend its formula, or write the condition there."
                )
            value, unit = _amount(reading, text, column, target) if target else (fold(text), "")
            if value and unit and units.setdefault(column, unit) != unit:
                raise InputError(
                    f"{reading.table.place(reading.line)}: the condition '{text[:40]}' is in another unit than the "
                    "earlier ones. Write them all in the model's unit."
                )
            key.append(value)
        keys[reading.conditions] = tuple(key)
    last = readings[-1]
    is_alone = len({r.line for r in readings if r.conditions == last.conditions}) == 1
    for text in last.conditions:
        if is_alone and fold(text) in _SUMMARIES:
            raise InputError(f"{last.table.place(last.line)}: '{text}' sums up the other rows. Remove that row.")
    groups, taken = [], set[str]()
    for own in grouped(readings, lambda r: keys[r.conditions]).values():
        parts = list(zip(targets.items(), keys[own[0].conditions], own[0].conditions, strict=True))
        words = [
            f"{column}_{value:g}".replace("-", "minus") if target else text for (column, target), value, text in parts
        ]
        changes = {target: float(value) for (_, target), value, _ in parts if target}
        groups.append(Group(_identifier("_".join(words), "experiment", taken), changes, own))
    return groups


def blocks_of(readings: list[Reading], *, side_by_side: bool = True) -> list[list[Reading]]:
    """The time courses that are stacked in these readings, or stand side by side; just one if there are none."""
    blocks = list(grouped(readings, lambda r: r.block if side_by_side else r.block[:-1]).values())
    return blocks if all(len({r.time for r in block}) >= _FEWEST_TIMES for block in blocks) else [readings]


def lone_targets(courses: list[list[Reading]]) -> set[str]:
    """The variables that have a value at the earliest time of a course alone, and in no course more than once."""
    lone, others = set[str](), set[str]()
    for course in courses:
        present = [r for r in course if not r.gap]
        counts, earliest = Counter(r.column.target for r in present), min((r.time for r in present), default=0.0)
        for r in present:
            if counts[r.column.target] == 1 and r.time == earliest and not r.side:
                lone.add(r.column.target)
            else:
                others.add(r.column.target)
    return lone - others


def by_first_rows(group: Group, initial_state: str | None) -> list[Group]:
    """Blocks are experiments of their own if they begin with different initial states."""
    blocks = blocks_of(group.readings, side_by_side=False)
    starts = {min((r.time for r in block if not r.gap), default=None) for block in blocks}
    if len(blocks) == 1 or len(starts) > 1 or initial_state == "model":
        return [group]
    lone, first = lone_targets(blocks), [r for r in group.readings if r.time in starts and not r.gap]
    ranges = {target: [abs(r.value) for r in own] for target, own in grouped(first, lambda r: r.column.target).items()}
    if initial_state == "first-row":
        differ = any(len(set(values)) > 1 for values in ranges.values())
    else:
        differ = any(max(ranges[target]) > _OTHER_DOSE * min(ranges[target]) for target in lone)
    if not differ:
        return [group]
    taken: set[str] = set()
    prefix = f"{group.id}_" if group.readings[0].conditions else ""
    sheets = len({block[0].table.sheet for block in blocks}) == len(blocks)
    names = [block[0].table.sheet if sheets else f"block_{i + 1}" for i, block in enumerate(blocks)]
    return [
        Group(_identifier(prefix + name, "sheet", taken), group.changes, block)
        for name, block in zip(names, blocks, strict=True)
    ]
