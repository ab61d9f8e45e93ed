"""Cells that have slipped out of a table."""

from collections.abc import Sequence
from itertools import pairwise

from dynsched.files.spreadsheets.sheets import Row, Sheet, column_letter
from dynsched.problems.errors import InputError


def check_rows(sheet: Sheet, header: Row, rows: Sequence[Row], corner: int | None = None) -> None:
    """No value stands outside the table, or has slipped to the right."""
    uneven = sheet.delimiter == "," and len({row.width for row in rows}) > 1
    for row in rows:
        stray = next((at for at in row.cells if at not in header.cells and at != corner), None)
        too_long = row.width > header.width and (stray is not None or uneven)
        if sheet.delimiter == "," and too_long and _splits_a_number(row):
            text = "the row has more cells than the header. Write decimals with a point, or put them in quotes."
            raise InputError(text, sheet.place(row.number))
        if stray is not None:
            text = f"column {column_letter(stray)} has a value here, but no heading. Give it one, or clear the cell."
            raise InputError(text, sheet.place(row.number))


def _splits_a_number(row: Row) -> bool:
    return any(b == a + 1 and row.cells[a].isdigit() and row.cells[b].isdigit() for a, b in pairwise(row.cells))
