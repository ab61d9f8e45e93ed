"""Batch records as rows of numbers, read without knowing a process."""

import warnings
from datetime import datetime, time, timedelta
from typing import Any

from dynsched.files.record_sheets import RecordFormat, header_of, sheet_of, time_heading
from dynsched.files.spreadsheets.cells import DASHES, Holds, time_unit_in
from dynsched.files.spreadsheets.records import REMARKS, Reading, headings_of, in_cell
from dynsched.files.spreadsheets.sheets import Row, Sheet, folded, name_in, split_heading
from dynsched.files.spreadsheets.stamps import date_in, is_clock_time, is_date, is_stamp, later, since_midnight
from dynsched.files.spreadsheets.table_checks import check_rows
from dynsched.files.spreadsheets.titles import check_no_unit_in
from dynsched.files.spreadsheets.totals import without_totals
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError, InputWarning, suggest
from dynsched.problems.names import twins
from dynsched.problems.records import RecordRow, RecordTable, cell_place

HOW_TO_SKIP = "To leave a column out, start its heading with #, or name it in ignore."
_MISSING = (*DASHES, "na", "n/a", "nan")
_DATE_WORDS = ("date", "datetime", "date time", "date/time")
_BATCH_WORDS = ("batch", "batch id", "batch no", "batch number")


def read_record_table(source: Any, written: RecordFormat | None = None) -> RecordTable:
    """`source` is the path of a CSV file or a workbook, a DataFrame, or a dictionary of columns."""
    written = written or RecordFormat()
    sheet = sheet_of(source, written)
    if (header := header_of(sheet)) is None:
        remedy = 'Add a header row with "t" for the time, and the name of each other column.'
        raise InputError(f"no row has the headings of records. {remedy}", sheet.label)
    return _RowReader(sheet, header, written).table()


class _RowReader:
    def __init__(self, sheet: Sheet, header: Row, written: RecordFormat) -> None:
        self._sheet = sheet
        self._written = written
        self._header = sheet.place(header.number) if header.number > 0 else sheet.label
        below = sheet.rows[sheet.rows.index(header) + 1 :]
        self._rows = without_totals(sheet, [row for row in below if row.cells != header.cells], needs_label=True)
        check_rows(sheet, header, self._rows)
        self._headings = self._kept(headings_of(sheet, header))
        self._batch = self._column_named(_BATCH_WORDS)
        self._phase = self._column_named(("phase",))
        self._time, self._hour = self._time_columns()
        self._unit = time_unit_in((time_heading(self._headings[self._time]) or ("", None))[1])
        if self._unit is None:
            check_no_unit_in(sheet.rows[: sheet.rows.index(header)], sheet, written.time_unit)
        self._numeric = [at for at in self._headings if at not in (self._batch, self._phase, self._time, self._hour)]
        cells = (row.cells.get(at) for row in self._rows for at in (self._time, *self._numeric))
        self._style = Reading(written.time_unit, written.decimal).style(sheet, cells)
        own_seconds = seconds_in(written.time_unit)
        self._is_converted = self._unit is not None and seconds_in(self._unit) != own_seconds
        self._last: dict[str, RecordRow] = {}  # of each batch
        self._last_cells: dict[str, Any] = {}  # their times as written

    def table(self) -> RecordTable:
        rows: list[RecordRow] = []
        for row in self._rows:
            if any(self._cell(row, at) is not None for at in self._headings):
                rows.append(self._read(row, rows[-1] if rows else None))
        if not rows:
            raise InputError("no row follows the headings. Add a row for each time.", self._header)
        if pair := twins(self._last):
            text = (
                f'the batch "{pair[1]}" differs only in letter case from "{pair[0]}". Spell them alike, or rename one.'
            )
            raise InputError(text, self._last[pair[1]].place)
        headings = tuple(self._headings[at] for at in self._numeric)
        time_unit = self._written.time_unit
        return RecordTable(self._sheet.label, self._header, headings, tuple(rows), time_unit, self._is_converted)

    def _kept(self, headings: dict[int, str]) -> dict[int, str]:
        ignored = self._written.ignore
        known = [name for heading in headings.values() for name in (heading, split_heading(heading)[0])]
        for name in ignored:
            if name not in known:
                raise InputError(f'there is no column "{name}". {suggest(name, headings.values())}', "ignore")
        kept: dict[int, str] = {}
        for at, heading in headings.items():
            is_remark = heading.startswith("#") or folded(heading) in REMARKS
            if is_remark or heading in ignored or split_heading(heading)[0] in ignored:
                continue
            if heading in kept.values():
                text = "two columns have this heading. Keep one, and give a repeated sample a row of its own."
                raise InputError(text, cell_place(self._header, heading))
            kept[at] = heading
        return kept

    def _column_named(self, words: tuple[str, ...]) -> int | None:
        return next((at for at, heading in self._headings.items() if folded(heading) in words), None)

    def _time_columns(self) -> tuple[int, int | None]:
        """That of the time or the date, and that of the hour if the date's column gives only the day."""
        words = {at: found[0] for at, heading in self._headings.items() if (found := time_heading(heading))}
        if not words:
            raise InputError('the column of the time is left out. Keep it, or add a column "t".', self._header)
        if sorted(words.values()) == ["date", "time"]:
            day, hour = sorted(words, key=words.__getitem__)
            return day, hour
        if len(words) > 1:
            first, second, *_ = (self._headings[at] for at in words)
            raise InputError(f'both "{first}" and "{second}" give the time. Keep one. {HOW_TO_SKIP}', self._header)
        return next(iter(words)), None

    def _cell(self, row: Row, column: int | None) -> Any:
        cell = None if column is None else row.cells.get(column)
        return None if isinstance(cell, str) and cell.casefold() in _MISSING else cell

    def _place(self, row: Row, column: int) -> str:
        return self._sheet.place(row.number, self._headings[column])

    def _read(self, row: Row, above: RecordRow | None) -> RecordRow:
        if above is None and not any(is_stamp(row.cells.get(at)) for at in (self._time, *self._numeric)):
            text = "this row holds no time and no number. If it has units, remove it, or put them in the headings."
            raise InputError(text, self._sheet.place(row.number))
        batch = self._batch_of(row, above)
        with in_cell(self._place(row, self._time)):
            moment = self._moment(row, is_first=batch not in self._last)
            elapsed, date = (None, moment) if isinstance(moment, datetime) else (moment, None)
            if above is not None:
                _check_same_form(date, above)
            if batch in self._last:
                self._check_order(moment, self._last[batch], row)
        numbers = {self._headings[at]: self._number(row, at) for at in self._numeric if self._cell(row, at) is not None}
        place = self._sheet.place(row.number)
        self._last[batch] = RecordRow(place, batch, elapsed, date, self._name(row, self._phase), numbers)
        self._last_cells[batch] = row.cells[self._time]
        return self._last[batch]

    def _name(self, row: Row, column: int | None) -> str | None:
        if column is None or row.cells.get(column) in (None, *DASHES):
            return None
        with in_cell(self._place(row, column)):
            return name_in(row.cells[column])

    def _batch_of(self, row: Row, above: RecordRow | None) -> str:
        """An empty cell repeats the name above it, as a merged cell does."""
        name = self._name(row, self._batch)
        if self._batch is not None and name is None and above is None:
            raise InputError("this cell is empty. Name the batch in its first row.", self._place(row, self._batch))
        return name or (above.batch if above else "")

    def _number(self, row: Row, column: int) -> float:
        try:
            return float(self._style.read(row.cells[column], Holds.NUMBER))
        except InputError as error:
            raise InputError(f"{error} {HOW_TO_SKIP}", self._place(row, column)) from None

    def _moment(self, row: Row, is_first: bool) -> float | datetime:
        if (cell := self._cell(row, self._time)) is None:
            raise InputError("this cell is empty. Give the row's time, or remove the row.")
        if self._hour is not None or is_date(cell):
            self._is_converted = True
            return self._date(cell, row)
        is_clock = is_clock_time(cell) or isinstance(cell, time | timedelta | datetime)
        self._is_converted |= is_clock
        word, _ = time_heading(self._headings[self._time]) or ("", None)
        if word in _DATE_WORDS and not is_clock:
            remedy = 'Write it as 2027-03-01 06:00, or head a column of elapsed times "t".'
            raise InputError(f'"{cell!s:.60}" is no date, or has lost its format. {remedy}')
        # Only a batch that begins with such a number has dates that lost their format. Later, it may be seconds.
        holds = Holds.MOMENT if is_first and not is_clock and self._unit is None else Holds.DURATION
        elapsed = float(self._style.read(cell, holds, self._unit))
        if elapsed < 0:
            raise InputError(f"{cell} is before the batch's start. Count the time from there, or remove the row.")
        if is_clock and is_first and elapsed and not isinstance(cell, timedelta):
            text = f"{cell} is read as the time since the batch's start. If it is an hour of the day, add the date."
            warnings.warn(f"{self._place(row, self._time)}: {text}", InputWarning, stacklevel=2)
        return elapsed

    def _date(self, cell: Any, row: Row) -> datetime:
        day = date_in(cell, self._written.date_order)
        if self._hour is None:
            return day
        hour = since_midnight(self._cell(row, self._hour))
        if hour is None or day.time() != time():
            remedy = f"Write the day and the hour as 2027-03-01 and 06:00, or keep one of the columns. {HOW_TO_SKIP}"
            raise InputError(f'this and "{self._headings[self._hour]}" are not a day and an hour of it. {remedy}')
        return later(day, hour)

    def _check_order(self, moment: Any, before: RecordRow, row: Row) -> None:
        earlier = before.time if before.date is None else before.date
        if moment < earlier:
            cells = row.cells[self._time], self._last_cells[before.batch]
            shown = [f"{each:.10g}" if isinstance(each, float) else str(each) for each in cells]
            shown = shown if before.date is None else [str(moment), str(earlier)]
            other = before.place.rpartition(", ")[2]
            remedy = "Correct the time, or sort the rows."
            if self._batch is None:
                remedy += ' If another batch begins here, add a column "batch".'
            raise InputError(f"the times are out of order: {shown[0]} is before the {shown[1]} of {other}. {remedy}")


def _check_same_form(date: datetime | None, above: RecordRow) -> None:
    if (date is None) != (above.date is None):
        raise InputError("dates and elapsed times are mixed in this column. Write all in one way.")
    if date is not None and above.date is not None and (date.tzinfo is None) != (above.date.tzinfo is None):
        raise InputError("only some of the dates have a time zone. Give it to all, or to none.")
