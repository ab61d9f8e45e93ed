"""The grid of cells that holds batch records, from a CSV file, a workbook, a DataFrame or a dictionary of columns."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsched.files.spreadsheets.cells import DECIMAL_MARKS
from dynsched.files.spreadsheets.delimited import read_csv
from dynsched.files.spreadsheets.sheets import MOST_ROWS_ABOVE_HEADER, Row, Sheet, folded, split_heading
from dynsched.files.spreadsheets.stamps import is_date, is_number
from dynsched.files.spreadsheets.workbooks import SUFFIXES, Workbook, check_not_another_format
from dynsched.files.text import decode, read_bytes
from dynsched.problems.base import choose
from dynsched.problems.dates import DATE_ORDERS, seconds_in
from dynsched.problems.errors import InputError, suggest

_TIME_WORDS = ("time", "elapsed", "elapsed time", "date", "datetime", "date time", "date/time", "timestamp")
_WITH_A_UNIT = re.compile(r"(t|[Tt]ime|TIME|[Ee]lapsed)(?:\s+in\s+|[\s_/,-]+)(\w+)")
_IN_MEMORY = "records"


@dataclass(frozen=True, kw_only=True)
class RecordFormat:
    """What a table of records may not show by itself."""

    time_unit: str = "h"  # of the process
    ignore: Sequence[str] = ()  # headings
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for key, choices in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if (given := getattr(self, key)) is not None:
                try:
                    object.__setattr__(self, key, choose(given, choices))
                except InputError as error:
                    raise error.under(key) from None


def time_heading(heading: str) -> tuple[str, str | None] | None:
    """The word and the unit of a heading such as `t (min)` or `time_min`. A capital T without one is a temperature."""
    words, unit = split_heading(heading)
    if (found := _WITH_A_UNIT.fullmatch(words)) and seconds_in(found[2]) is not None:
        words, unit = found[1], found[2]
    is_t = words == "t" or (words == "T" and seconds_in(unit or "") is not None)
    return (folded(words), unit) if is_t or folded(words) in _TIME_WORDS else None


def header_of(sheet: Sheet) -> Row | None:
    """The first row that names the time and something else, and holds no data. What stands above it is a title."""
    for row in sheet.rows[:MOST_ROWS_ABOVE_HEADER]:
        cells = list(row.cells.values())
        has_data = any(is_number(cell) or is_date(cell) for cell in cells)
        if len(cells) > 1 and not has_data and any(time_heading(str(cell)) for cell in cells):
            return row
    return None


def sheet_of(source: Any, written: RecordFormat) -> Sheet:
    if isinstance(source, str | os.PathLike):
        try:
            return _from_file(Path(source), written)
        except InputError as error:
            raise error if error.faults[0].place else error.under(os.fspath(source)) from None
    if isinstance(source, Mapping):
        return _from_columns(source)
    if hasattr(source, "columns") and hasattr(source, "isna"):
        return _from_frame(source)
    remedy = "Give the path of a CSV file or a workbook, a pandas DataFrame, or a dictionary of columns."
    raise InputError(f"found {source!r:.60}. {remedy}", _IN_MEMORY)


def _from_file(path: Path, written: RecordFormat) -> Sheet:
    check_not_another_format(path.name)
    data = read_bytes(path)
    if path.suffix.lower() not in (*SUFFIXES, ".xls"):
        text = decode(data, path.name, written.encoding)
        return read_csv(text, path.name, lambda heading: time_heading(heading) is not None)
    book = Workbook(data, path.name)
    if written.sheet is not None:
        if written.sheet not in book.titles:
            raise InputError(f'there is no sheet "{written.sheet}". {suggest(written.sheet, book.titles)}')
        return book.sheet(written.sheet)
    sheets = {title: book.sheet(title) for title in book.titles}
    titles = [title for title, sheet in sheets.items() if header_of(sheet)] or book.titles[:1]
    if len(titles) > 1:
        remedy = 'Name one as the sheet, or put all batches on one sheet with a column "batch".'
        raise InputError(f"the sheets {', '.join(titles):.200} all hold records. {remedy}")
    return sheets[titles[0]]


def _from_frame(frame: Any) -> Sheet:
    """Rows are numbered by an index of whole numbers, and else from 0. A named or timed index is a column."""
    has_times = any(time_heading(str(name)) for name in frame.columns)
    if frame.index.name is None and frame.index.dtype.kind in "mM" and not has_times:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index([name for name in frame.index.names if name not in (None, *frame.columns)])
    numbers = frame.index.tolist() if frame.index.dtype.kind in "iu" else range(len(frame))
    cells = frame.astype(object).where(~frame.isna(), None).to_numpy().tolist()
    return _in_memory(list(frame.columns), zip(numbers, cells, strict=True))


def _from_columns(columns: Mapping[Any, Any]) -> Sheet:
    """A single value holds for every row."""
    lists = {name: list(cells) for name, cells in columns.items() if _is_column(cells)}
    count = max(map(len, lists.values()), default=1)
    for name, cells in lists.items():
        if len(cells) != count:
            text = f"this has {len(cells)} entries, and another column {count}. Write None for a missing one."
            raise InputError(text, _IN_MEMORY, str(name))
    rows = zip(*(lists.get(name, [cells] * count) for name, cells in columns.items()), strict=True)
    return _in_memory(list(columns), enumerate(rows))


def _is_column(cells: Any) -> bool:
    return isinstance(cells, Iterable) and not isinstance(cells, str)


def _in_memory(headings: list[Any], rows: Iterable[tuple[int, Sequence[Any]]]) -> Sheet:
    lines = [(number, [_plain(cell) for cell in cells]) for number, cells in rows]
    return Sheet.of(_IN_MEMORY, [(-1, [str(heading) for heading in headings]), *lines])


def _plain(cell: Any) -> Any:
    """Python's own type for one of NumPy's or pandas'. NaN is an empty cell."""
    if (kind := getattr(getattr(cell, "dtype", None), "kind", None)) is not None:
        cell = (cell.astype(f"{kind}8[us]") if kind in "mM" else cell).item()
    if cell != cell:
        return None
    return cell.to_pydatetime(warn=False) if hasattr(cell, "to_pydatetime") else cell
