"""Where a sheet of steps has its rows, its times and its values."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from dynsched.files.spreadsheets import stamps
from dynsched.files.spreadsheets.records import Reading
from dynsched.files.spreadsheets.sheets import Row, Sheet, column_letter, folded, split_heading
from dynsched.problems.errors import InputError, InputWarning, suggest

ROWS_SAMPLED = 200
_END = re.compile(r"\b(until|till|to|end|ends|ending|bis|ende|fin)\b")
_START = re.compile(r"\b(from|start|begin|beginning|von)\b")
_HOUR = re.compile(r"\b(hour|hours|hr|he|period|stunde|hora|heure|uur)\b")


def is_cell_of_steps(text: str) -> bool:
    """Tells which delimiter a CSV file has."""
    return not re.search(r"[;\t|]|:\d\d\S*,", text) and stamps.is_stamp(text)


@dataclass(frozen=True)
class StepLayout:
    """The numbers of the columns. `hour` is set where `time` has only the day."""

    sheet: Sheet
    above: list[Row]
    rows: list[Row]
    time: int
    hour: int | None = None
    until: int | None = None

    @classmethod
    def of(cls, sheet: Sheet) -> "StepLayout":
        first = next((number for number, row in enumerate(sheet.rows) if _holds_a_step(row)), None)
        if first is None:
            text = "no row has a time and a number. Put times or dates into one column, and bare numbers beside them."
            raise InputError(text, sheet.label)
        time = _time_column(sheet.rows[first])
        while first and len(sheet.rows[first - 1].cells) > 1 and stamps.is_stamp(sheet.rows[first - 1].cells.get(time)):
            first -= 1  # its value is missing, and gets its own message
        header = sheet.rows[first - 1].cells if first else None
        layout = cls(sheet, sheet.rows[:first], [row for row in sheet.rows[first:] if row.cells != header], time)
        hour = time + 1 if layout._has_hours() else None
        beside = (time if hour is None else hour) + 1
        rows = _without_footer(sheet, layout.rows, (time, hour))
        return cls(sheet, layout.above, rows, time, hour, beside if layout._has_ends(beside) else None)

    def heading(self, column: int) -> str | None:
        """A unit in a row of its own belongs to the name above it."""
        rows = [row for row in self.above[-2:] if len(set(row.cells.values())) > 1 or row is self.above[-1]]
        texts = [" ".join(str(row.cells[column]).split()) for row in rows if column in row.cells]
        is_unit = len(texts) == 2 and (texts[1][0] in "([" or "/" in texts[1])
        return " ".join(texts if is_unit else texts[-1:]) or None

    def name(self, column: int) -> str:
        return self.heading(column) or column_letter(column)

    def place(self, row: Row, column: int) -> str:
        return self.sheet.place(row.number, self.name(column))

    def words(self, column: int) -> str:
        """Of its heading, with `DeliveryEnd` as two."""
        return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.heading(column) or ""))

    def says_end(self, column: int) -> bool:
        return (
            bool(_END.search(words := self.words(column)))
            and not _START.search(words)
            and " - " not in self.name(column)
        )

    def cells(self, column: int) -> list[Any]:
        return [row.cells.get(column) for row in self.rows]

    def _has_hours(self) -> bool:
        days, hours = self.cells(self.time)[:ROWS_SAMPLED], self.cells(self.time + 1)[:ROWS_SAMPLED]
        if not stamps.is_date(days[0]) or not all(_is_a_day(day) for day in days if stamps.is_date(day)):
            return False
        since, until = stamps.halves(hours[0])
        if stamps.is_clock_time(since) or (until is not None and stamps.counted_hour(since) is not None):
            return True
        has_more = any(max(row.cells) > self.time + 1 for row in (*self.above[-1:], *self.rows))
        repeats = any(other in (one, None) for one, other in pairwise(days))
        is_said = _HOUR.search(self.words(self.time + 1)) is not None and "/" not in self.name(self.time + 1)
        return stamps.counted_hour(since) is not None and (repeats or is_said) and has_more

    def _has_ends(self, column: int) -> bool:
        cell = self.rows[0].cells.get(column)
        if self.heading(column) is not None:
            return self.says_end(column) and stamps.is_stamp(cell) and max(self.rows[0].cells) > column
        return stamps.is_date(cell) or stamps.is_clock_time(cell)

    def value_column(self, asked: str | None, key: str, reading: Reading) -> int:
        """The one that is asked for, or else the only one with numbers, or else the one that is headed as the key."""
        used = {column for row in (*self.above[-1:], *self.rows) for column in row.cells}
        others = sorted(used - {self.time, self.hour, self.until})
        if asked is not None:
            return self._named(asked, others)
        numeric = [
            column
            for column in others
            if not reading.ignores(self.name(column)) and not self._counts_rows(column)
            if any(map(stamps.is_number, self.cells(column)))
        ]
        if not numeric:
            raise InputError(
                "no column beside the times has numbers. Add the values, without their unit.", self.sheet.label
            )
        headed = [column for column in numeric if folded(split_heading(self.name(column))[0]) == key]
        is_split = self.sheet.delimiter == "," and any(self.heading(column) is None for column in numeric)
        if len(numeric) == 1 or (len(headed) == 1 and not is_split):
            return (headed or numeric)[0]
        names = [f'"{self.name(column):.60}"' for column in numeric]
        remedy = f'Name one, as in {{ file = "...", column = {names[0]} }}, or start the others\' headings with #.'
        if is_split:
            remedy += " If they are the halves of one number, write it with a decimal point."
        raise InputError(f"several columns have numbers: {', '.join(names[:8])}. {remedy}", self.sheet.label)

    def _counts_rows(self, column: int) -> bool:
        """As the index that pandas writes does."""
        return column < self.time and self.heading(column) is None

    def _named(self, asked: str, columns: Sequence[int]) -> int:
        def whole(column: int) -> str:
            return self.name(column)

        def without_unit(column: int) -> str:
            return split_heading(self.name(column))[0]

        for spelling in (whole, without_unit, column_letter):
            found = [column for column in columns if folded(spelling(column)) == folded(asked)]
            if len(found) > 1:
                letters = " or ".join(f'"{column_letter(column)}"' for column in found)
                raise InputError(f'several columns are headed "{asked}". Name one by {letters}.', self.sheet.label)
            if found:
                return found[0]
        remedy = suggest(asked, map(self.name, columns))
        raise InputError(f'no column of values is headed "{asked}". {remedy}', self.sheet.label)


def _holds_a_step(row: Row) -> bool:
    time = _time_column(row)
    return stamps.is_stamp(row.cells[time]) and any(stamps.is_number(row.cells[at]) for at in row.cells if at != time)


def _time_column(row: Row) -> int:
    """The first with a date, as an index or a region may stand before it."""
    return next((at for at in sorted(row.cells) if stamps.is_date(stamps.halves(row.cells[at])[0])), min(row.cells))


def _is_a_day(cell: Any) -> bool:
    return not re.search(r"\d:\d\d", re.sub(r"[ T]0?0:00(:00)?$", "", str(cell)))


def _without_footer(sheet: Sheet, rows: list[Row], columns: Sequence[int | None]) -> list[Row]:
    """Exports end with their source, or with a mean and a sum."""

    def has_a_time(row: Row) -> bool:
        cells = [row.cells[column] for column in columns if column in row.cells]
        if not cells:
            return any(map(stamps.is_number, row.cells.values()))
        return not isinstance(cells[0], str) or stamps.is_stamp(cells[0]) or cells[0][0].isdigit()

    count = len(rows)
    while not has_a_time(rows[count - 1]):
        count -= 1
    for row in rows[count:]:
        if any(map(stamps.is_number, row.cells.values())):
            warnings.warn(f"{sheet.place(row.number)} has no time, and is not read.", InputWarning, stacklevel=2)
    return rows[:count]
