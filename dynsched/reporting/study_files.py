"""A study on disk: all of it as JSON, or its table as CSV."""

import csv
import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dynsched.files.text import FilePath, write_whole


def write_study(path: FilePath, table: Sequence[Mapping[str, Any]], keys: Callable[[], dict[str, Any]]) -> None:
    """`keys` may hold results."""
    if os.fspath(path).lower().endswith(".csv"):
        write_csv(path, list(table[0]) if table else [], [list(row.values()) for row in table])
    else:
        text = json.dumps({"format": 1, **keys()}, default=lambda each: each.to_dict(), allow_nan=False)
        write_whole(path, f"{text}\n".encode())


def write_csv(path: FilePath, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in (columns, *rows))
    write_whole(path, text.getvalue().encode())


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r\n"))
    return f"'{cell}" if is_risky else cell
