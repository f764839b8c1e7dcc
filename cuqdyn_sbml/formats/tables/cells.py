"""Tables as people save them: any common encoding, separator and layout, down to cells of text."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from ...errors import InputError
from ...problem import limits
from ..sources import Archive, Source, check_xml
from .numbers import Ambiguous, NumberStyle, is_number

_HEADER_WITHIN = 200  # lines
_HINTS = 0.5  # a lower score comes from labels that only hint at a header
_MOST_FOR_SPACES = 1.015  # more than one known label scores, and less than the header of a long table
_SEPARATORS = ("\t", ";", ",", "|", " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))

Row = tuple[int, list[str]]  # the line number, and the cells


@dataclass(frozen=True)
class Table:
    """A header and rows of the same width, in which every cell is trimmed text."""

    name: str
    header: list[str]
    rows: list[Row]
    separator: str = ""
    sheet: str = ""
    titles: dict[int, str] = field(default_factory=dict)  # by line: comments, and the last text above the header
    _styles: dict[str, NumberStyle] = field(default_factory=dict, init=False, repr=False)

    def place(self, line: int, column: str = "") -> str:
        return f"{self.name}, line {line}" + (f", column '{column}'" if column else "")

    def without(self, columns: Collection[int]) -> "Table":
        """Rows that then hold nothing go too."""
        kept = [i for i in range(len(self.header)) if i not in columns]
        rows = [(line, [cells[i] for i in kept]) for line, cells in self.rows]
        return replace(self, header=[self.header[i] for i in kept], rows=[row for row in rows if any(row[1])])

    def columns_called(self, word: str) -> list[int]:
        """With or without their units."""
        return [i for i, label in enumerate(self.header) if fold(word) in (fold(label), fold(without_unit(label)))]

    def _style(self, column: str) -> NumberStyle:
        """A column's own numbers tell its marks; where they do not, the whole table's do."""
        if column not in self._styles:
            key = fold(without_unit(column))
            own = [i for i, label in enumerate(self.header) if fold(without_unit(label)) == key]
            for among in (own, range(len(self.header))):
                parts = (
                    part.strip(" <>=\u2264\u2265")
                    for _, cells in self.rows
                    for i in among
                    for part in cells[i].split(";")
                )
                self._styles[column] = NumberStyle.of(parts, self.separator)
                if self._styles[column].decimal:
                    break
        return self._styles[column]

    def number_or_none(self, cell: str, line: int, column: str) -> float | None:
        """The number in a cell; NaN if it marks a missing value; None if it is other text."""
        try:
            return self._style(column).read(cell)
        except Ambiguous:
            raise InputError(
                f"{self.place(line, column)}: '{cell}' could have a decimal mark or a thousands mark. "
                "Save the table with decimal points and without thousands marks."
            ) from None

    def number(self, cell: str, line: int, column: str, *, required: bool = False) -> float:
        value = self.number_or_none(cell, line, column)
        if value is None or (required and math.isnan(value)):
            remedy = "Write a number there" + ("" if required else ", or leave it empty if it is missing")
            raise InputError(f"{self.place(line, column)}: '{cell[:40]}' is not a number. {remedy}.")
        return value


def fold(label: str) -> str:
    """A label without letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", label)).casefold()


def without_unit(label: str) -> str:
    """'time (min)', 'A [mM]', 'time / s' and 'time, h' without their units."""
    return re.sub(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\]|[/,].*| in \S+)$", "", label[:500])


def unit_in(label: str) -> str:
    return label.removeprefix(without_unit(label)).removeprefix(" in ").strip(" ()[]/,")


def with_width(cells: list[str], width: int) -> list[str]:
    """Cut short, or filled up with empty cells."""
    return cells[:width] + [""] * (width - len(cells))


def _clean(cell: Any) -> str:
    if cell is None:
        return ""
    text = str(cell)
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def _text_rows(text: str, separator: str, name: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for cells in reader:
            yield reader.line_num, [_clean(cell) for cell in cells]
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}. Check the quotation marks.") from None


def _sheets(source: Source) -> dict[str, list[Row]]:
    import openpyxl

    archive = Archive(source)
    for member in archive.members:
        if member.endswith((".xml", ".rels")):
            check_xml(archive.read(member).content, f"{source.name}:{member}")

    def cells(values_only: bool) -> dict[str, list[tuple[Any, ...]]]:
        book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=values_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size of a sheet is often wrong
        return {s.title: list(islice(s.values, limits.TABLE_ROWS + _HEADER_WITHIN)) for s in book.worksheets}

    try:
        with warnings.catch_warnings(action="ignore"):
            values, formulas = cells(True), cells(False)
    except Exception as error:  # openpyxl raises whatever its parts raise
        raise InputError(f"{source.name}: not a readable workbook ({error}). Save it as .xlsx or CSV.") from None
    # A formula that was never calculated has no value. Its text makes it an error instead of a gap.
    return {
        title: [
            (line, [_clean(f if v is None else v) for v, f in zip(*pair, strict=True)])
            for line, pair in enumerate(zip(rows, formulas[title], strict=True), 1)
        ]
        for title, rows in values.items()
    }


def _best_header(rows: Iterable[Row], knows: Callable[[str], float]) -> tuple[float, int]:
    """The number of known labels in the row that has the most, and its position. A lone cell counts for less.

    A row of a long table can name more of the model than its header does. So a row that holds a number gives way to
    an earlier one that holds none, and is as wide.
    """

    def score(cells: list[str]) -> float:
        labels = [cell.lstrip("# ") for cell in cells[: limits.TABLE_COLUMNS] if cell]
        return sum(map(knows, labels)) * (1.0 if len(labels) > 1 else 0.9)

    def width(cells: list[str]) -> int:
        return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)

    first = [cells for _, cells in islice(rows, _HEADER_WITHIN)]
    if not first:
        return 0, 0
    scores = list(map(score, first))
    best = scores.index(max(scores))
    if any(is_number(cell) and not knows(cell) for cell in first[best]):
        headers = [
            i
            for i, cells in enumerate(first[:best])
            if scores[i] > _HINTS and width(cells) >= width(first[best]) and not any(map(is_number, cells))
        ]
        best = max(headers, key=scores.__getitem__, default=best)
    return scores[best], best


def read_tables(
    source: Source, knows: Callable[[str], float], expected: str, skips: Callable[[str], bool] = lambda _: False
) -> list[Table]:
    """A table, or one for each sheet that has one. The header is the row in which `knows` recognises most labels."""
    name, tables = source.name, []
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is the old .xls format. Save it as .xlsx or CSV.")
    if source.is_zip:
        sheets = {title: rows for title, rows in _sheets(source).items() if not skips(title)}
        found = {title: _best_header(sheet, knows) for title, sheet in sheets.items()}
        score = max((score for score, _ in found.values()), default=0)
        titles = [title for title in found if score > _HINTS and found[title][0] >= min(int(score) or score, 2)]
        for title in titles:
            place = f"{name}, sheet '{title}'" if len(titles) > 1 else name
            table = _tidy(place, iter(sheets[title]), found[title][1], "")
            tables.append(replace(table, sheet=title))
    else:
        text = source.text()
        found = {s: _best_header(_text_rows(text, s, name), knows) for s in _SEPARATORS}
        # Spaces also stand inside labels, so they separate only where nothing else does.
        separator = max(found, key=lambda s: min(found[s][0], _MOST_FOR_SPACES) if s == " " else found[s][0])
        if found[separator][0] > _HINTS:
            tables.append(_tidy(name, _text_rows(text, separator, name), found[separator][1], separator))
    if not tables:
        raise InputError(f"{name}: no header row was found. The table needs one, with {expected}.")
    return tables


def read_table(source: Source, knows: Callable[[str], float], expected: str) -> Table:
    first, *others = tables = read_tables(source, knows, expected)
    if others:
        sheets = ", ".join(table.sheet for table in tables)
        raise InputError(f"{source.name}: sheets {sheets} all look like the table. Keep one of them.")
    return first


def frame_table(frame: Any, name: str) -> Table:
    """A data frame as a Table. A named index counts as its first column."""
    if frame.index.name is not None:
        frame = frame.reset_index()
    body = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = ((line, [_clean(cell) for cell in cells]) for line, cells in enumerate([frame.columns, *body], 1))
    return _tidy(name, rows, 0, "")


def _tidy(name: str, rows: Iterator[Row], above: int, separator: str) -> Table:
    def title(cells: list[str]) -> str:
        return (separator or " ").join(filter(None, cells)).lstrip("# ")

    titles = {}
    for line, cells in islice(rows, above):
        if any(cells):
            titles = {line: title(cells)}  # only the last one counts
    _, labels = next(rows)
    header = [" ".join(label.split()) for label in labels]
    if len(header) > limits.TABLE_COLUMNS:
        raise InputError(f"{name}: more than the limit of {limits.TABLE_COLUMNS:,} columns. Remove some.")
    header[:1] = [label.lstrip("# ") for label in header[:1]]
    body: list[Row] = []
    for line, cells in rows:
        if line > limits.TABLE_ROWS:
            raise InputError(f"{name}: more than the limit of {limits.TABLE_ROWS:,} rows. Thin the data.")
        if not any(cells) or cells == labels:
            continue
        if re.match(r"#(?![A-Z/0]+[!?]?$)", cells[0]):
            titles[line] = title(cells)
            continue
        if any(cells[len(header) :]):
            hint = " With decimal commas, separate the columns by semicolons." if separator == "," else ""
            raise InputError(
                f"{name}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                f"Remove the extra cells, or give them a header.{hint}"
            )
        body.append((line, with_width(cells, len(header))))
    keep = [i for i, label in enumerate(header) if label or any(cells[i] for _, cells in body)]
    if len(keep) < len(header):
        header, body = [header[i] for i in keep], [(line, [cells[i] for i in keep]) for line, cells in body]
    return Table(name, header, body, separator, titles=titles)
