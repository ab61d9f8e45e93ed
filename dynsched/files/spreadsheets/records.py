"""A table's rows as keys of the problem, each of which remembers its cell."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import time
from typing import Any

from dynsched.files.spreadsheets.blocks import BlockFinder, RowBlock
from dynsched.files.spreadsheets.cells import DASHES, NUMERIC, Holds, Style, marks_shown_by
from dynsched.files.spreadsheets.column_checks import doubts_about_column, doubts_about_measures
from dynsched.files.spreadsheets.headings import Column, Columns, Heading, KeyPath
from dynsched.files.spreadsheets.sheets import Row, Sheet, folded, name_in, split_heading, warn
from dynsched.files.spreadsheets.stamps import date_in, is_date, is_number, later, since_midnight
from dynsched.files.spreadsheets.table_checks import check_rows
from dynsched.files.spreadsheets.titles import check_no_unit_in, warn_of_data_in
from dynsched.files.spreadsheets.totals import without_totals
from dynsched.problems.dates import read_date
from dynsched.problems.errors import Faults, InputError, Place, suggest

REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_DITTO = ('"', "\u3003", "\u201d", '-"-', "ditto")
_HOUR = "hour of the day"
_HOW_TO_SKIP = "To have it skipped, start its heading with #."
_HOW_TO_MAP = (
    'A problem file can map and skip headings: { file = "...", columns = { Theirs = "ours" }, ignore = [...] }.'
)


@dataclass
class Record:
    """Values by their path, and the cells that they came from. The empty path is the row."""

    values: dict[KeyPath, Any] = field(default_factory=dict)
    cells: dict[KeyPath, str] = field(default_factory=dict)

    def get(self, key: str) -> Any:
        return self.values.get((key,))

    def take(self, key: str) -> Any:
        return self.values.pop((key,), None)

    def require(self, key: str) -> Any:
        if (key,) not in self.values:
            raise self.fault("this cell is empty. Fill it in, or remove the row.", key)
        return self.take(key)

    def fault(self, text: str, *path: str) -> InputError:
        return InputError(text, self.cells.get(path, self.cells[()]))

    def nested(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for path, value in self.values.items():
            table = keys
            for key in path[:-1]:
                table = table.setdefault(key, {})
                if not isinstance(table, dict):
                    raise self.fault(f"{key} is given as one value too. Keep one of the two.", *path)
            if path[-1] in table:
                raise self.fault(f"{path[-1]} is given in parts too. Keep one of the two.", *path)
            table[path[-1]] = value
        return keys


@dataclass(frozen=True)
class Reading:
    """What the problem says about how to read a table, and where each key was found."""

    time_unit: str = "h"
    decimal: str | None = None
    ignore: Sequence[str] = ()
    date_order: str | None = None
    origins: dict[Place, str] = field(default_factory=dict)
    corners: dict[str, str] = field(default_factory=dict)  # the text in each matrix's corner, by its place
    titles: dict[str, str] = field(default_factory=dict)  # the place of each title over a matrix for all units
    renamed: Mapping[str, str] = field(default_factory=dict)  # our heading for each of the user's, folded
    measures: dict[str, str] = field(default_factory=dict)  # of amounts, each with the first heading that has it
    faults: Faults = field(default_factory=Faults)  # of cells and headings, in spite of which reading went on
    incomplete: set[str] = field(default_factory=set)  # the rows that lack a value for such a fault

    def style(self, sheet: Sheet, numbers: Iterator[Any]) -> Style:
        marks = {self.decimal} if self.decimal else marks_shown_by(numbers)
        return Style(marks, sheet.delimiter, self.time_unit)

    def ours(self, heading: str) -> str:
        """It keeps its unit, unless ours has one."""
        if not self.renamed:
            return heading
        words, bracket = split_heading(heading)
        name = self.renamed.get(folded(heading)) or self.renamed.get(folded(words))
        if name is None:
            return heading
        return f"{name} ({bracket})" if bracket and not split_heading(name)[1] else name

    def ignores(self, heading: str) -> bool:
        if self.ours(heading) != heading:
            return False
        return heading.startswith("#") or folded(heading) in (*REMARKS, *map(folded, self.ignore))

    def keep(self, record: Record, *place: str | int) -> dict[str, Any]:
        """The record's keys, which are to stand at this place in the problem."""
        self.origins.update({(*place, *path): cell for path, cell in record.cells.items()})
        return record.nested()


@contextmanager
def in_cell(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.under(place) from None


def read_records(sheet: Sheet, columns: Columns, reading: Reading, blocks: Sequence[RowBlock] = ()) -> list[Record]:
    """Of every table on the sheet. `blocks` are those, if the caller has found them."""
    if not sheet.rows:
        return []
    if not (blocks := blocks or BlockFinder(columns, reading.ours).blocks(sheet)):
        usual = ", ".join(list(columns.named)[:6])
        text = f"no row has the table's headings. Add a header row, with names such as {usual}. {_HOW_TO_MAP}"
        raise InputError(text, sheet.label)
    records = []
    for block in blocks:
        known = len(reading.faults.found)
        headings = _headings(sheet, block.header, columns, reading)
        if len(reading.faults.found) > known:
            reading.incomplete.update(sheet.place(row.number) for row in block.rows)
        records += read_block(sheet, block, headings, reading)
        for name in columns.required:
            if all(each.column != columns.named[name] for each in headings.values()):
                raise InputError(f'the column "{name}" is missing. Add it.', sheet.place(block.header.number))
    return records


def read_block(sheet: Sheet, block: RowBlock, headings: Mapping[int, Heading], reading: Reading) -> list[Record]:
    rows = without_totals(sheet, block.rows)
    check_rows(sheet, block.header, rows)
    _check_meanings(sheet, block._replace(rows=rows), headings, reading)
    numeric = [at for at, heading in headings.items() if heading.column.holds in NUMERIC]
    style = reading.style(sheet, (row.cells.get(at) for row in rows for at in numeric))
    records = list[Record]()
    for row in rows:
        record = Record(cells={(): sheet.place(row.number)})
        for at, (text, column, unit) in headings.items():
            record.cells[column.path] = sheet.place(row.number, text)
            if at in row.cells and row.cells[at] not in DASHES:
                try:
                    value = style.read(row.cells[at], column.holds, unit)
                    if value in _DITTO and records:
                        value = records[-1].values.get(column.path)
                    if column.holds is Holds.MOMENT and isinstance(value, str):
                        read_date(value, reading.date_order)  # the plant would stop at the first that it cannot read
                    record.values |= {} if value is None else {column.path: value}
                except InputError as error:
                    reading.faults.add(error.under(record.cells[column.path]))
                    reading.incomplete.add(record.cells[()])
        with reading.faults.gathered():
            _join_days_and_hours(record, reading)
        if record.values:
            records.append(record)
    return records


def _join_days_and_hours(record: Record, reading: Reading) -> None:
    for path in [path for path in record.values if path[1:] == (_HOUR,)]:
        hour, day = since_midnight(record.values.pop(path)), record.get(path[0])
        if hour is None or not is_date(day) or (date := date_in(day, reading.date_order)).time() != time():
            remedy = "Write the day as 2027-03-01, and the hour as 14:00."
            raise record.fault(f"this and the {path[0]} date are not a day and an hour of it. {remedy}", *path)
        record.values[path[:1]] = later(date, hour)


def _with_hours(chosen: dict[int, Heading], texts: Mapping[int, str], columns: Columns) -> dict[int, Heading]:
    """`due time` beside `due date` is its hour."""
    taken = {each.column for each in chosen.values() if each.column.holds is Holds.MOMENT}
    dated = {at: columns.find(folded(text).removesuffix(" time")) for at, text in texts.items() if at not in chosen}
    hours = {at: Column((*each.path, _HOUR), Holds.HOUR) for at, each in dated.items() if each and each in taken}
    return chosen | {at: Heading(texts[at], column, None) for at, column in hours.items()}


def _check_meanings(sheet: Sheet, block: RowBlock, headings: Mapping[int, Heading], reading: Reading) -> None:
    titles, header, rows = block
    columns = {each: [row.cells[at] for row in rows if at in row.cells] for at, each in headings.items()}
    plain = {each.column.holds for each, cells in columns.items() if not each.unit and any(map(is_number, cells))}
    if plain & {Holds.DURATION, Holds.MOMENT}:
        with reading.faults.gathered():
            check_no_unit_in(titles, sheet, reading.time_unit, is_sure=Holds.DURATION in plain)
    warn_of_data_in(titles, sheet, header, rows)
    for heading, cells in columns.items():
        for doubt in doubts_about_column(heading, cells, reading.time_unit):
            warn(doubt, sheet.place(header.number, heading.text))
    for doubt in doubts_about_measures(columns, reading.measures):
        warn(doubt, sheet.place(header.number))


def headings_of(sheet: Sheet, header: Row) -> dict[int, str]:
    with in_cell(sheet.place(header.number)):
        return {at: " ".join(name_in(cell).split()) for at, cell in header.cells.items()}


def _headings(sheet: Sheet, header: Row, columns: Columns, reading: Reading) -> dict[int, Heading]:
    """Those that can be read. The others become faults."""
    texts = {
        at: text
        for at, text in headings_of(sheet, header).items()
        if not reading.ignores(text) or (text.startswith("#") and columns.find(text))
    }
    ours = {at: reading.ours(text) for at, text in texts.items()}
    chosen = _with_hours(columns.chosen(ours), ours, columns)
    found: dict[KeyPath, tuple[int, Heading]] = {}
    free = [name for name, column in columns.named.items() if all(each.column != column for each in chosen.values())]
    for at, text in texts.items():
        place = sheet.place(header.number, text)
        if at not in chosen:
            remedy = suggest(folded(text), free, "Rename it if it is one of the table's.")
            reading.faults.add(InputError(f"unknown column. {remedy} {_HOW_TO_SKIP}", place))
        elif (path := chosen[at].column.path) in found:
            reading.faults.add(InputError(f'the column "{found[path][1].text}" gives the same key. Keep one.', place))
        else:
            found[path] = at, chosen[at]._replace(text=text)
    if len(chosen) < len(texts):
        text = f"the table can also have {', '.join(free) or 'no further column'}. {_HOW_TO_MAP}"
        reading.faults.add(InputError(text, sheet.label))
    if ("time", "min") in found and ("time", "max") not in found:
        text = 'this could be the least time, or a time in minutes. Add the column "time max", or write "time (min)".'
        reading.faults.add(InputError(text, sheet.place(header.number, found["time", "min"][1].text)))
    return dict(found.values())
