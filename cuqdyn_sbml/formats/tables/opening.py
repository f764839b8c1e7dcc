"""From a file or a data frame to tables whose columns are all understood."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, choices
from ...problem.problem import Problem
from ..sources import read_file
from . import courses
from .cells import Table, fold, frame_table, read_tables, without_unit
from .labels import Drive, Labels, Layout, UnknownColumn, find_layout

_MOST_EXPLAINED = 4  # unknown columns in one message


def table_name(data: Any) -> str:
    return str(data) if isinstance(data, str | Path) else "the data frame"


def open_tables(
    data: Any, labels: Labels, drives: Sequence[Drive], ignored: Sequence[str]
) -> tuple[list[Table], str, str]:
    """The tables without what is `ignored`, and the name and hash of what holds them."""
    driving, sheets = {fold(drive.word) for drive in drives}, list[str]()

    def knows(label: str) -> float:
        return 1.0 if {fold(label), fold(without_unit(label))} & driving else labels.knows(label)

    def skips(sheet: str) -> bool:
        sheets.append(sheet)
        return fold(sheet) in map(fold, ignored)

    if isinstance(data, str | Path):
        source = read_file(data)
        tables = read_tables(source, knows, "'time' and the ids or names of the measured species", skips)
        name, digest = source.name, source.sha256
    elif hasattr(data, "itertuples") and len(data.columns):
        tables, name = [frame_table(data, table_name(data))], table_name(data)
        digest = hashlib.sha256(repr((tables[0].header, tables[0].rows)).encode()).hexdigest()
    else:
        raise InputError("data must be the path of a table, or a pandas data frame with columns.")
    headers = [label for table in tables for label in table.header]
    for word in ignored:
        if fold(word) not in map(fold, sheets) and not any(table.columns_called(word) for table in tables):
            raise InputError(f"--ignore {word}: {name} has no such column or sheet. {choices(word, headers + sheets)}")
    tables = [table.without([i for word in ignored for i in table.columns_called(word)]) for table in tables]
    if not all(table.header for table in tables):
        raise InputError(f"--ignore: no column of {name} is left. Name fewer.")
    for drive in drives:
        if not any(table.columns_called(drive.word) for table in tables):
            raise InputError(
                f"{drive.option}: {name} has no column '{drive.word}', which it needs in a long table too. "
                f"{choices(drive.word, headers)}"
            )
    return tables, name, digest


def layout_of(
    table: Table, labels: Labels, targets: Mapping[str, str], drives: Sequence[Drive], problem: Problem
) -> Layout:
    """One refusal explains all the columns that name nothing, so that one more try is enough."""
    advice: list[str] = []
    while len(advice) < _MOST_EXPLAINED:
        try:
            layout = find_layout(table, labels, targets, drives)
        except UnknownColumn as error:
            advice.append(courses.explained(error, table, labels, problem))
            header = [f"#{label}" if i == error.column else label for i, label in enumerate(table.header)]
            table = Table(table.name, header, table.rows, table.separator)
        except InputError:
            if not advice:
                raise
            break
        else:
            if not advice:
                return layout
            break
    raise InputError("\n".join(advice))
