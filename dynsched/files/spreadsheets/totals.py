"""Rows of totals, which are no part of a table."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from dynsched.files.spreadsheets.cells import readings
from dynsched.files.spreadsheets.sheets import Row, Sheet, folded, warn

_TOTAL = re.compile(r"\b(grand total|sub ?totals?|totals?|sum|(zwischen|gesamt)?summe|gesamt(ergebnis)?)\b")
_ONLY_ALONE = ("result", "overall result", "ergebnis", "average")


def names_a_total(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return _TOTAL.fullmatch(folded(cell)) is not None or folded(cell) in _ONLY_ALONE or not cell.strip("*")


class _Sums:
    """Of the rows so far."""

    def __init__(self) -> None:
        self.rows = 0
        self._filled = Counter[int]()
        self._sums: dict[int, float] = {}

    def add(self, row: Row, numbers: dict[int, float]) -> None:
        self.rows += 1
        self._filled.update(row.cells.keys())
        for at, number in numbers.items():
            self._sums[at] = self._sums.get(at, 0.0) + number

    def are_in(self, numbers: dict[int, float]) -> bool:
        return any(each and math.isclose(each, self._sums.get(at, 0), rel_tol=1e-3) for at, each in numbers.items())

    def all_fill(self, column: int) -> bool:
        return self._filled[column] == self.rows

    def have_more_than(self, row: Row) -> bool:
        return any(count == self.rows and at not in row.cells for at, count in self._filled.items())


def without_totals(sheet: Sheet, rows: Sequence[Row], *, needs_label: bool = False) -> list[Row]:
    """`Total` alone marks one. With more words it may be a name, so the row must also add up, and lack a cell.

    Unless it `needs_label`, a row that adds up and only lacks the first cell gets a warning.
    """
    labels = [_label(row) for row in rows]
    first = min((min(row.cells) for row in rows), default=0)
    if not any(labels) and (needs_label or all(first in row.cells for row in rows)):
        return list(rows)
    kept, whole, group = [], _Sums(), _Sums()
    for row, label in zip(rows, labels, strict=True):
        numbers = {at: number for at, cell in row.cells.items() if (number := _number(cell)) is not None}
        summed = [sums for sums in (group, whole) if label and sums.are_in(numbers)]
        if names_a_total(label) or any(sums.have_more_than(row) for sums in summed):
            warn(f"{sheet.place(row.number)} is taken for a row of totals, and is not read.")
            group = _Sums()
            continue
        if any(sums.rows > 1 for sums in summed) or (label and group.have_more_than(row)):
            warn(f'"{label:.60}" is read like any other row. If it is a total, remove it.', sheet.place(row.number))
        elif (
            not needs_label
            and first not in row.cells
            and group.all_fill(first)
            and group.rows > 1
            and group.are_in(numbers)
        ):
            warn(
                "this adds up the rows above, but is read like them. If it is a total, remove it.",
                sheet.place(row.number),
            )
        kept.append(row)
        whole.add(row, numbers)
        group.add(row, numbers)
    return kept


def _label(row: Row) -> str | None:
    cells = (row.cells[at] for at in sorted(row.cells)[:2])
    return next(
        (cell for cell in cells if names_a_total(cell) or (isinstance(cell, str) and _TOTAL.search(folded(cell)))), None
    )


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        return min(readings(cell).values(), default=None)
    return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e308 else None
