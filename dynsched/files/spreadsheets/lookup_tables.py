"""A lookup table or a logged input, from the first two columns of a sheet."""

import re
from datetime import date
from typing import Any

from dynsched.files.spreadsheets.cells import Holds, readings
from dynsched.files.spreadsheets.records import Reading, in_cell
from dynsched.files.spreadsheets.sheets import Row, Sheet, column_letter, split_heading
from dynsched.problems.dates import looks_like_date, seconds_in
from dynsched.problems.errors import InputError, Place


def points_in(sheet: Sheet, reading: Reading, place: Place) -> dict[str, list[float]]:
    """The keys `x` and `y`. Rows of text above the numbers are headings, and `t (min)` is converted."""
    first = next((number for number, row in enumerate(sheet.rows) if _holds_data(row)), None)
    if first is None:
        raise InputError("no row has numbers. Put x into the first column, and y into the second.", sheet.label)
    headings = sheet.rows[first - 1].cells if first else {}
    rows = sheet.rows[first:]
    columns = sorted({column for row in rows for column in row.cells})[:2]
    if len(columns) < 2:
        raise InputError("the table has one column. Put x into the first, and y into the second.", sheet.label)
    style = reading.style(sheet, (row.cells.get(column) for row in rows for column in columns))
    points: dict[str, list[float]] = {"x": [], "y": []}
    for key, column in zip(points, columns, strict=True):
        heading = str(headings.get(column, column_letter(column)))
        unit = unit_in(heading)
        is_time = key == "x" and unit is not None and seconds_in(unit) is not None
        for number, row in enumerate(rows):
            reading.origins[(*place, key, number)] = cell = sheet.place(row.number, heading)
            with in_cell(cell):
                value = _filled(row, column)
                points[key].append(
                    style.read(value, Holds.DURATION, unit) if is_time else style.read(value, Holds.NUMBER)
                )
    return points


def unit_in(heading: str) -> str | None:
    """As in `t (min)`, `time_min` or `time / min`."""
    _, unit = split_heading(heading)
    named = re.fullmatch(r"(?i)\s*(?:t|time|elapsed)(?:\s+in\s+|[\s_/,-]+)(\w+)\s*", heading)
    return unit or (named[1] if named else None)


def _holds_data(row: Row) -> bool:
    """A number or a date in either of its first two cells. What else it has then gets its own message."""
    cells = [row.cells[column] for column in sorted(row.cells)[:2]]
    return any(not isinstance(cell, str) or readings(cell) or looks_like_date(cell) for cell in cells)


def _is_a_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and not readings(cell) and looks_like_date(cell))


def _filled(row: Row, column: int) -> Any:
    if column not in row.cells:
        raise InputError("this cell is empty. Fill it in, or remove the row.")
    if _is_a_date(cell := row.cells[column]):
        raise InputError(f"{cell} is a date, and a process counts from its own start. Give the time since then.")
    return cell
