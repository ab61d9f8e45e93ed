"""Rows of totals, which are no part of a table."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from dynsched.files.spreadsheets.cells import readings
from dynsched.files.spreadsheets.sheets import Row, Sheet, folded, warn

_TOTAL = re.compile(r"\b(grand total|sub ?totals?|totals?|sum|(zwischen|gesamt)?summe|gesamt(ergebnis)?)\b")


def names_a_total(cell: Any) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(folded(cell)) is not None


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

    def have_more_than(self, row: Row) -> bool:
        return any(count == self.rows and at not in row.cells for at, count in self._filled.items())


def without_totals(sheet: Sheet, rows: Sequence[Row]) -> list[Row]:
    """`Total` alone marks one. With more words it may be a name, so the row must also add up, and lack a cell."""
    labels = [_label(row) for row in rows]
    if not any(labels):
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
        kept.append(row)
        whole.add(row, numbers)
        group.add(row, numbers)
    return kept


def _label(row: Row) -> str | None:
    cells = (row.cells[at] for at in sorted(row.cells)[:2])
    return next((cell for cell in cells if isinstance(cell, str) and _TOTAL.search(folded(cell))), None)


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        return min(readings(cell).values(), default=None)
    return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e308 else None
