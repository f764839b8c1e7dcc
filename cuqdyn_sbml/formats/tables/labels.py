"""What the labels of a table name: the time, a variable, its error bars, or a condition."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError, choices, listing
from ...problem.problem import Problem
from .cells import Table, fold, unit_in, without_unit
from .dose_columns import DOSE_COLUMNS

_TIME_LABEL = re.compile(
    r"t|(model|elapsed|clock)?times?(point|stamp)?s?(s|sec|min|h|hr|hours?|d|days?)?|seconds?|minutes?|hours?|days?"
)
_PERIOD_LABEL = re.compile(r"(epi)?weeks?|months?|years?")  # it marks a header, and is the time in the first column
_DATE_LABEL = re.compile(r"(sampl(e|ing)|report|collection)?date(s|time)?|dat[123]|datum|fecha")

_COUNTER = re.compile(r"|unnamed:0|index|id|no\.?|row|sample|replicate|well")
_NO_UNIT = re.compile(r"log\d*|ln|sd|se|sem|std|stdev|err|error|var|p")
_REMARKS = re.compile(r"(remark|note|comment)s?")
_VARIABLE = re.compile(r"variable|species|observable(id)?|analyte|state|readout|measured|name|compound|marker")
_VALUE = re.compile(r"value|measurement|concentration|conc|amount|mean|average|result|signal|dv|y")
_ASIDE = {"replicate": "replicate", "rep": "replicate", "n": "count", "unit": "unit", "units": "unit"}
_SEM = r"s\.?e\.?m\.?|s\.?e\.?|std[ _.]?err(?:or)?|standard[ _]error"
_ERROR = rf"(?P<kind>{_SEM}|s\.?d\.?|st(?:d|d?[ _.]?dev)|standard[ _]deviation)"
_ERROR_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"[\u00b1\s]*{_ERROR}(?P<of>)",
        rf"(?P<of>.+?)[\s_.,:(\[\u00b1-]+{_ERROR}[)\]]?",
        rf"{_ERROR}[\s_.(]+(?:of )?(?P<of>.+?)\)?",
    )
]
_DECORATION = re.compile(r"^(mean|average)[\s_]+|[\s_,(-]+(mean|average|rep(licate)?[\s_]*\d+)\)?$", re.IGNORECASE)
_TAGGED = re.compile(r"(.+?)[\s_@:]+(\d.*)")


class Labels:
    """Finds the variable or observable that a column's label names."""

    def __init__(self, problem: Problem, mapped: Mapping[str, str]) -> None:
        model = problem.model
        self.model = model
        self.measurable = {*problem.output_ids, *mapped}
        self.ids = list(dict.fromkeys([*problem.output_ids, *model.values]))
        names = [(model.names.get(i, i), i) for i in self.ids] + [(o.name, o.id) for o in problem.observables]
        self._tiers: list[dict[str, set[str]]] = [{}, {}, {}, {}]
        for tier, pairs in enumerate([[(c, c) for c in mapped], [(i, i) for i in self.ids], names]):
            for label, target in pairs:
                self._tiers[tier].setdefault(label, set()).add(target)
                self._tiers[3].setdefault(fold(label), set()).add(target)

    def find(self, label: str) -> set[str]:
        bare = without_unit(label)
        inner = re.sub(r"^(?:Values)?\[(.*)\]$", r"\1", bare if label.count("[") > 1 else label)  # COPASI's
        for text in filter(None, (label, inner, bare, bare.strip("[]"))):
            for tier, key in zip(self._tiers, (text, text, text, fold(text)), strict=True):
                if key in tier:
                    return tier[key]
        return set()

    def suffix(self, label: str) -> str:
        """What had to be dropped from a label, as a unit, to find it."""
        whole = fold(label) in self._tiers[3] or re.fullmatch(r"(Values)?\[[^\[]*\]", label)
        return "" if whole else label.removeprefix(without_unit(label))

    def misleads(self, label: str, target: str) -> bool:
        """Whether a label says more than 'this variable, in some unit': A/B, ERK(P), A (SD), or [A] of an amount."""
        words = re.findall(r"\w+", self.suffix(label))
        if label.startswith("[") and target in self.model.amounts and label not in self._tiers[0]:
            return True
        return any(
            word in self._tiers[1] or word in self._tiers[2] or _NO_UNIT.fullmatch(word.lower()) for word in words
        )

    def knows(self, label: str) -> float:
        """The words of a long table also stand in lists of facts above a table, so they only break ties."""
        if _is_time(label) or is_date_label(label) or self.find(label):
            return 1.0
        if _PERIOD_LABEL.fullmatch(fold(label)):  # less, as a list of facts may name the year
            return 0.75
        word = fold(without_unit(label))
        return 0.01 if _VARIABLE.fullmatch(word) or _VALUE.fullmatch(word) else 0.0


def is_date_label(label: str) -> bool:
    return bool(_DATE_LABEL.fullmatch(fold(without_unit(label))))


def _is_time(label: str) -> bool:
    return bool(_TIME_LABEL.fullmatch(fold(without_unit(label))))


def time_column(table: Table, labels: Labels) -> int:
    """The column called 'time'; else one with another word for time; else the dates; else the first."""
    called = [i for i, label in enumerate(table.header) if fold(without_unit(label)) == "time"]
    like = [i for i, label in enumerate(table.header) if _is_time(label) and not (i and labels.find(label))]
    like += [i for i, label in enumerate(table.header) if is_date_label(label) and not labels.find(label)]
    if not (called or like) and (labels.find(table.header[0]) or _COUNTER.fullmatch(fold(table.header[0]))):
        raise InputError(f"{table.name}: there is no time column. Add one, headed 'time'.")
    return (called or like or [0])[0]


class Column(NamedTuple):
    """A measured variable. `tag` is what the label says beside it: a unit, or a condition."""

    label: str
    target: str
    tag: str


class Drive(NamedTuple):
    """A column that acts on the model, and is no measurement of it."""

    word: str  # by which the option names it
    target: str
    kind: str  # "dose"; or for an input, "linear" or "step"
    at_start: str = ""  # "add" or "replace", if the user has said what a dose there does to the initial value

    @property
    def option(self) -> str:
        return f"--{'dose' if self.kind == 'dose' else 'input'} {self.word}={self.target}"


@dataclass
class Layout:
    """Positions in the header. A long table has a `variable` column, and its one value column has no target."""

    time: int
    values: dict[int, Column] = field(default_factory=dict)
    errors: dict[int, tuple[int, bool]] = field(default_factory=dict)  # by value: its column, and if that is an SEM
    aside: dict[str, int] = field(default_factory=dict)  # variable, replicate, count and unit
    conditions: dict[str, int] = field(default_factory=dict)  # by the option's word
    drives: dict[int, Drive] = field(default_factory=dict)
    of_doses: dict[str, int] = field(default_factory=dict)  # by the word in DOSE_COLUMNS

    @property
    def side_by_side(self) -> bool:
        columns = self.values.values()
        return len({(c.target, fold(c.tag)) for c in columns}) > len({c.target for c in columns})


class UnknownColumn(InputError):
    """A column that names nothing in the model. What it holds may allow better advice than its header does."""

    def __init__(self, message: str, measured_advice: str, layout: Layout, column: int) -> None:
        super().__init__(message)
        self.measured_advice, self.layout, self.column = measured_advice, layout, column


class _UnknownLabel(InputError):
    """Its message ends in `_as_condition`."""


def _as_condition(label: str) -> str:
    return f" If it tells experiments apart, use --condition '{label}=ID'. To pass it over, add --ignore '{label}'."


def value_columns(table: Table, labels: Labels) -> list[int]:
    """The columns whose headers alone show that they hold measurements."""
    return [
        i
        for i, label in enumerate(table.header)
        if labels.find(label) & labels.measurable or _VALUE.fullmatch(fold(without_unit(label)))
    ]


def identify(label: str, labels: Labels, place: str) -> Column:
    """A label that names nothing is not passed over: a column such as 'strain' means that rows are no replicates."""
    plain = label if labels.find(label) and not labels.suffix(label) else _DECORATION.sub("", label[:500])
    found, tag = labels.find(plain), labels.suffix(plain)
    if not found and (parts := _TAGGED.fullmatch(plain)) and labels.find(parts[1]):
        found, tag = labels.find(parts[1]), " " + parts[2]
    if not found:
        raise _UnknownLabel(
            f"{place}: '{label}' is not the id or name of anything in the model. {choices(label, labels.ids)} To "
            f"measure a formula, use --map '{label}=FORMULA'.{_as_condition(label)}"
        )
    if len(found) > 1:
        raise InputError(f"{place}: '{label}' could be {listing(sorted(found))}. Head it with the id.")
    (target,) = found
    if labels.misleads(plain, target):
        raise _misleading(place, label, target)
    return Column(plain, target, re.sub(r"^( in |[\s(\[/,]+)|[)\]]$", "", tag))


def _misleading(place: str, label: str, target: str) -> InputError:
    return InputError(
        f"{place}: '{label}' may not be '{target}' as the model defines it. Head it '{target}' if it is, "
        f"or say what it is with --map '{label}=FORMULA'."
    )


def _error_bars(label: str, labels: Labels) -> tuple[str, bool] | None:
    """What a label is the error of, and whether of its mean."""
    for text in (label[:500], without_unit(label)):
        if found := next(filter(None, (form.fullmatch(text) for form in _ERROR_FORMS)), None):
            of = (
                found["of"] if text == without_unit(label) or labels.find(found["of"]) or found.start("of") == 0 else ""
            )
            return of, bool(re.fullmatch(_SEM, found["kind"], re.IGNORECASE))
    return None


def _attach_errors(table: Table, labels: Labels, layout: Layout, bars: Mapping[int, tuple[str, bool]]) -> None:
    """An error column belongs to the column that it names, or else to the nearest before it."""
    for i, (of, is_sem) in bars.items():
        place, named = f"{table.name}, column {i + 1}", labels.find(of) if "variable" not in layout.aside else set()
        same = [j for j in layout.values if of and fold(table.header[j]) == fold(of)]
        same = same or [
            j for j, column in layout.values.items() if column.target in named or not of or not column.target
        ]
        if not same and named:
            raise _misleading(place, table.header[i], min(named))
        before = [j for j in same if j < i] or (same if len(same) == 1 else [])
        if not before or (before[-1] in layout.errors and layout.errors[before[-1]][1] == is_sem):
            raise InputError(
                f"{place}: it is unclear whose error bars '{table.header[i]}' holds. Head it like 'x (SD)'."
            )
        if is_sem or before[-1] not in layout.errors:
            layout.errors[before[-1]] = i, is_sem


def _drop_summaries(table: Table, layout: Layout) -> None:
    """A mean beside its own replicates is no further measurement, and its error bars are not theirs."""
    means = {i for i in layout.values if re.search(r"(?<![a-z])(mean|average)(?![a-z])", table.header[i].lower())}
    for i in means:
        if any(layout.values[j][1:] == layout.values[i][1:] for j in layout.values.keys() - means):
            del layout.values[i]
            layout.errors.pop(i, None)


def _check_repeats(table: Table, layout: Layout) -> None:
    """Columns with one label are replicates. A bare number after an id is a condition only beside another."""
    first: dict[tuple[str, str], int] = {}
    for i, column in layout.values.items():
        place, other = f"{table.name}, column {i + 1}", first.setdefault((column.target, fold(column.tag)), i)
        if fold(layout.values[other].label) != fold(column.label):
            raise InputError(
                f"{place}: '{table.header[i]}' repeats column {other + 1}. Give replicates the same header."
            )
        if column.tag[:1].isdigit() and column.label == without_unit(column.label) and not layout.side_by_side:
            raise _misleading(place, table.header[i], column.target)


def find_layout(table: Table, labels: Labels, conditions: Mapping[str, str], drives: Sequence[Drive]) -> Layout:
    header, layout = table.header, Layout(time_column(table, labels))
    words = [fold(without_unit(label)) for label in header]
    for word in conditions:
        same = [i for i, label in enumerate(header) if fold(word) in (fold(label), words[i]) and i != layout.time]
        named = [i for i, label in enumerate(header) if word in labels.find(label) and not labels.suffix(label)]
        if columns := same or named:
            layout.conditions[word] = columns[0]
    free = [i for i in range(len(header)) if i != layout.time and i not in layout.conditions.values()]
    for drive in drives:
        for i in table.columns_called(drive.word):
            if i not in free or drive in layout.drives.values():
                raise InputError(f"{drive.option}: in {table.name}, that column is there twice, or has another use.")
            layout.drives[i] = drive
            free.remove(i)
    if any(drive.kind == "dose" for drive in layout.drives.values()):
        own = [i for i in free if words[i] in DOSE_COLUMNS and header[i] not in labels.measurable]
        layout.of_doses, free = {words[i]: i for i in own}, [i for i in free if i not in own]
    variable = next((i for i in free if _VARIABLE.fullmatch(words[i]) and not labels.find(header[i])), None)
    value = next((i for i in free if _VALUE.fullmatch(words[i])), None)
    if variable is not None and value is not None:
        layout.aside["variable"], free = variable, [i for i in free if i not in (variable, value)]
        layout.values[value] = Column(header[value], "", unit_in(header[value]))
    bars = {}
    for i in free:
        label, place = header[i], f"{table.name}, column {i + 1}"
        known = bool(labels.find(label)) and not labels.suffix(label)
        if (i == 0 and fold(label) in ("", "unnamed:0", "index")) or (not known and _REMARKS.fullmatch(fold(label))):
            continue
        if label.startswith("#") and not known:
            continue
        if not label and layout.values:
            raise InputError(
                f"{place}: it has no header. If it is a replicate, repeat '{header[max(layout.values)]}' there."
            )
        if not known and (found := _error_bars(label, labels)):
            bars[i] = found
        elif words[i] in _ASIDE and not (known and labels.find(label) <= labels.measurable):
            layout.aside[_ASIDE[words[i]]] = i
        elif "variable" in layout.aside:
            message = f"{place}: '{label}' has no place in a long table."
            raise UnknownColumn(message + _as_condition(label), message, layout, i)
        elif words[i] in ("mean", "average") and len(layout.values) > 1 and not known:
            layout.values[i] = layout.values[max(layout.values)]
        else:
            try:
                layout.values[i] = identify(label, labels, place)
            except _UnknownLabel as error:
                raise UnknownColumn(str(error), str(error).removesuffix(_as_condition(label)), layout, i) from None
    _attach_errors(table, labels, layout, bars)
    _drop_summaries(table, layout)
    _check_repeats(table, layout)
    return layout
