"""CSV as spreadsheets save it: with commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

from dynsched.files.spreadsheets.sheets import MOST_ROWS_ABOVE_HEADER, IsHeading, Sheet, headings_in
from dynsched.problems.errors import InputError, printable

DELIMITERS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=([,;\t|])"? *\n', re.IGNORECASE)
_SPACES_AFTER_QUOTE = re.compile(r'" ++(?=[,;\t|\n]|\Z)')
_STARTS_A_FORMULA = ("=", "+", "-", "@")


def read_csv(text: str, label: str, is_heading: IsHeading | None) -> Sheet:
    """The delimiter is the one that splits some row into the most known headings.

    A table of numbers has none. There a comma divides the cells only if the last row has no other delimiter.
    """
    text = _SPACES_AFTER_QUOTE.sub('"', text)
    if is_heading is None:
        last = text.rstrip().rpartition("\n")[2]
        delimiter = next((each for each in DELIMITERS[1:] if each in last), ",")
        return Sheet.of(label, _lines(text, delimiter, label), delimiter)

    def fit(delimiter: str) -> tuple[int, int]:
        try:
            top = list(islice(_reader(text, delimiter, strict=False), 4 * MOST_ROWS_ABOVE_HEADER))
        except csv.Error:
            return 0, 0
        cells = ([cell.strip() for cell in row[:1000]] for row in top)
        return max(((headings_in(row, is_heading), len(row)) for row in cells), default=(0, 0))

    declared = _DECLARED.match(text)
    delimiter = declared[1] if declared else max(DELIMITERS, key=fit)
    return Sheet.of(label, _lines(text, delimiter, label), delimiter)


def _reader(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines(text: str, delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        for number, cells in enumerate(_reader(text, delimiter, strict=True), 1):
            yield number, cells
    except csv.Error as error:
        text = f"not valid CSV ({error}). Look for a quotation mark that is not closed, or not doubled."
        raise InputError(text, Sheet(label).place(number + 1)) from None


def csv_bytes(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_written(cell) for cell in row] for row in (columns, *rows))
    # Without the mark, Excel takes UTF-8 for a code page. With it, some programs misread the first heading.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _written(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a name for a formula."""
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, str):
        apostrophe = "'" if cell.lstrip().startswith(_STARTS_A_FORMULA) else ""
        return apostrophe + printable(cell)
    return cell
