"""A grid of cells, and how to find the table in it."""

import re
import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dynsched.problems.errors import InputError, InputWarning
from dynsched.problems.names import check_printable, tidy

MAX_ROWS, MAX_CELLS = 200_000, 5_000_000
MOST_ROWS_ABOVE_HEADER = 50
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")

IsHeading = Callable[[str], bool]


class Unreadable(NamedTuple):
    """A cell that is an error only if its value is needed."""

    why: str


class Labelled(float):
    """A number whose format shows a unit with it, as `0" min"` does."""

    unit: str

    @classmethod
    def of(cls, value: float, unit: str) -> "Labelled":
        labelled = cls(value)
        labelled.unit = unit
        return labelled


class Row(NamedTuple):
    number: int
    cells: dict[int, Any]  # by column from 0, without the blank ones
    width: int


@dataclass(frozen=True, eq=False)
class Sheet:
    label: str  # for messages: the file, and the sheet in it
    rows: list[Row] = field(default_factory=list, repr=False)
    delimiter: str | None = None

    @classmethod
    def of(cls, label: str, lines: Iterable[tuple[int, Sequence[Any]]], delimiter: str | None = None) -> "Sheet":
        sheet, size = cls(label, [], delimiter), 0
        for number, values in lines:
            size += max(len(values), 1)
            if size > MAX_CELLS or len(sheet.rows) >= MAX_ROWS:
                text = f"the table has over {MAX_ROWS} rows or {MAX_CELLS} cells. Copy what is needed to a new file."
                raise InputError(text, label)
            trimmed = ((at, tidy(value) if isinstance(value, str) else value) for at, value in enumerate(values))
            if cells := {at: value for at, value in trimmed if value is not None and value != ""}:
                sheet.rows.append(Row(number, cells, len(values)))
        return sheet

    def spread(self, merged: Iterable[tuple[range, range]]) -> None:
        """Give each of these blocks of rows and columns the value of its first cell. Empty rows stay so."""
        numbers, size = [row.number for row in self.rows], 0
        for down, across in merged:
            rows = self.rows[bisect_left(numbers, down.start) : bisect_left(numbers, down.stop)]
            if (size := size + len(rows) * len(across)) > MAX_CELLS // 5:
                raise InputError(f"over {MAX_CELLS // 5} cells are merged. Unmerge them.", self.label)
            if rows and rows[0].number == down.start and across.start in rows[0].cells:
                for row in rows:
                    row.cells.update(dict.fromkeys(across, rows[0].cells[across.start]))

    def place(self, row: int, column: str | None = None) -> str:
        return ", ".join(filter(None, (self.label, f"row {row}", column and f'column "{column}"')))

    def split(self, is_heading: IsHeading) -> tuple[Row, list[Row]] | None:
        """The header, and the rows below it. What stands above it is a title."""
        top = self.rows[:MOST_ROWS_ABOVE_HEADER]
        scores = [headings_in(row.cells.values(), is_heading) for row in top]
        if not any(scores):
            return None
        at = scores.index(max(scores))
        header = top[at]
        return header, [row for row in self.rows[at + 1 :] if not _repeats(row, header)]


def warn(text: str, place: str | None = None) -> None:
    warnings.warn(f"{place}: {text}" if place else text, InputWarning, stacklevel=3)


def _repeats(row: Row, header: Row) -> bool:
    """A printed list repeats its header on each page."""
    return row.cells == header.cells


def headings_in(cells: Iterable[Any], is_heading: IsHeading) -> int:
    return sum(map(is_heading, {str(cell) for cell in cells if isinstance(cell, str | int)}))


def name_in(cell: Any) -> str:
    """A spreadsheet holds the name 101 as a number."""
    if isinstance(cell, Unreadable):
        raise InputError(cell.why)
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise InputError(f"the spreadsheet holds this as {cell}, not as text. Format the cell as text and retype it.")
    check_printable(str(cell))
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def split_heading(heading: str) -> tuple[str, str | None]:
    """`Set-up (min)` as `Set-up` and `min`."""
    found = _BRACKET.search(heading)
    if found and found.start():
        return (heading[: found.start()].strip(), found[1].strip())
    return (heading, None)


def folded(words: str) -> str:
    """A heading or a sheet's name, whatever its letter case and whatever joins its words."""
    return " ".join(re.sub(r"[-_.:*]", " ", words.casefold()).split())


def column_letter(column: int) -> str:
    return (column_letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
