"""result.xlsx: a sheet per table, in which text stays text."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

_ROWS = 1_000_000  # a sheet holds little more


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    if not isinstance(value, str) or value.isidentifier():
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
    cell.data_type = "s"  # otherwise a leading '=' makes a formula
    return cell


def workbook(tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> bytes:
    facts = [
        (key, json.dumps(value) if isinstance(value, dict | list) else value)
        for key, value in summary.items()
        if key not in (*tables, "warnings")
    ]
    everything = {
        **tables,
        "warnings": pd.DataFrame(summary["warnings"], columns=["code", "message"]),
        "summary": pd.DataFrame(facts, columns=["item", "value"]),
    }
    book = Workbook(write_only=True)
    for title, table in everything.items():
        for start in range(0, max(len(table), 1), _ROWS):
            sheet = book.create_sheet(f"{title} {start // _ROWS + 1}" if start else title)
            sheet.freeze_panes = "A2"
            for row in [table.columns, *table.iloc[start : start + _ROWS].itertuples(index=False)]:
                sheet.append([_cell(sheet, value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
