"""A changeover matrix, as a record for each of its cells."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dynsched.files.spreadsheets.blocks import is_rule
from dynsched.files.spreadsheets.cells import CURRENCY, DASHES, Holds
from dynsched.files.spreadsheets.column_checks import doubts_about_column
from dynsched.files.spreadsheets.columns import CHANGEOVERS
from dynsched.files.spreadsheets.headings import Column, Heading, KeyPath
from dynsched.files.spreadsheets.matrix_labels import columns_are_from, side_of
from dynsched.files.spreadsheets.records import Reading, Record, headings_of, in_cell
from dynsched.files.spreadsheets.sheets import Row, Sheet, name_in, split_heading, warn
from dynsched.files.spreadsheets.stamps import is_number
from dynsched.files.spreadsheets.table_checks import check_rows
from dynsched.files.spreadsheets.titles import check_no_unit_in
from dynsched.files.spreadsheets.totals import names_a_total, without_totals
from dynsched.problems.errors import InputError

_BESIDE_A_MATRIX = ("unit", "method", "scope")
_OF_COSTS = re.compile(r"\bcosts?\b|kosten", re.IGNORECASE)
_EMPTY_DIAGONAL = ("x", "xx", "xxx", "\u00d7", "n/a", "na", "n.a.", "/", "\\", "*", "--", "---")


@dataclass
class MatrixRow(Record):
    """A row's cells that repeat earlier ones, together. A record for each would make a large matrix slow to read."""

    quantity: str = ""
    name: str = ""
    is_reversed: bool = False  # the row is the product after
    numbers: dict[str, float] = field(default_factory=dict)  # by the name of the column


class MatrixReader:
    def __init__(self, sheet: Sheet, at: int, reading: Reading, is_name: Callable[[str], bool]) -> None:
        """Row `at` of the sheet has the names of the columns. `is_name` knows what the plant changes between."""
        self._sheet, self._reading, self._is_name = sheet, reading, is_name
        self._titles, self._header = sheet.rows[:at], sheet.rows[at]
        self._labels: list[Any] = []
        below = [row for row in sheet.rows[at + 1 :] if not is_rule(row)]
        self._notes = [row for row in below if self._is_a_note(row)]
        self._rows = self._without_labels(without_totals(sheet, [row for row in below if not self._is_a_note(row)]))
        headings = {at: text for at, text in headings_of(sheet, self._header).items() if not reading.ignores(text)}
        self._beside = {at: key for at, text in headings.items() if (key := self._key_beside(text))}
        self._corner = self._corner_among(headings)
        self._corner_text = headings.get(self._corner, "")
        self.targets = {
            at: text
            for at, text in headings.items()
            if at != self._corner and at not in self._beside and (is_name(text) or not self._is_no_target(text))
        }
        self._check_headings()
        check_rows(sheet, self._header, self._rows, self._corner)

    def _is_label(self, cell: Any) -> bool:
        return side_of(cell) is not None and not self._is_name(cell)

    def _is_a_note(self, row: Row) -> bool:
        """Text with no values beside it. It may say as much as a title."""
        cell, *others = set(row.cells.values())
        is_in_front = min(row.cells) <= min(self._header.cells)
        is_text = isinstance(cell, str) and not is_number(cell) and not (self._is_name(cell) or self._is_label(cell))
        return not others and is_in_front and is_text

    def _is_no_target(self, heading: str) -> bool:
        return self._is_label(heading) or names_a_total(heading)

    def _without_labels(self, rows: Sequence[Row]) -> list[Row]:
        """The word in front of the rows' names, or in a row of its own above them."""
        kept = []
        for row in rows:
            cells = dict(row.cells)
            if self._is_label(cells[first := min(cells)]):
                self._labels.append(cells.pop(first))
            if cells:
                kept.append(row._replace(cells=cells))
        return kept

    def _key_beside(self, heading: str) -> str | None:
        keys = (each.column.path[0] for each in CHANGEOVERS.meanings(self._reading.ours(heading)))
        return None if self._is_name(heading) else next((key for key in keys if key in _BESIDE_A_MATRIX), None)

    def _corner_among(self, headings: dict[int, str]) -> int:
        """The column that has the names of the rows."""
        filled = {at for row in self._rows for at in row.cells if at in headings or at not in self._header.cells}
        labelled = [at for at in sorted(filled) if self._is_label(headings.get(at))]
        corner = next(iter([*labelled, *sorted((filled or headings.keys()) - self._beside.keys())]), 0)
        if self._is_name(text := headings.get(corner, "")):
            remedy = "Leave the corner cell empty, and name in that column what each row changes from."
            raise InputError(f'"{text}" heads the first column. {remedy}', self._sheet.place(self._header.number))
        return corner

    def _check_headings(self) -> None:
        seen = set()
        for text in (*self._beside.values(), *self.targets.values()):
            if text in seen:
                raise InputError("this column is given twice. Keep one.", self.place_of(text))
            seen.add(text)
        for row in self._rows:
            if all(str(row.cells.get(at)) == name and not is_number(name) for at, name in self.targets.items()):
                remedy = 'Join them with a column "unit", or give costs a table of their own.'
                raise InputError(f"a second matrix begins here. {remedy}", self._sheet.place(row.number))

    def place_of(self, heading: str) -> str:
        return self._sheet.place(self._header.number, heading)

    def row_names(self) -> list[str]:
        return [self._name_of(row) for row in self._rows]

    def _name_of(self, row: Row) -> str:
        with in_cell(self._sheet.place(row.number)):
            if self._corner not in row.cells:
                raise InputError("the row has no name. Put the product's in front of its values.")
            return name_in(row.cells[self._corner])

    def records(self, quantity: str, skipped: Collection[str]) -> Iterator[Record]:
        """Without the rows and columns of the names that are `skipped`."""
        sheet, reading = self._sheet, self._reading
        targets = {at: name for at, name in self.targets.items() if name not in skipped}
        cells = [row.cells[at] for row in self._rows for at in targets if at in row.cells]
        style = reading.style(sheet, iter(cells))
        holds = Holds.DURATION if quantity == "time" else Holds.NUMBER
        heading = Heading(self._corner_text, Column((quantity,), holds), split_heading(self._corner_text)[1])
        self._check_surroundings(heading, cells)
        is_reversed = columns_are_from(sheet, [*self._titles, *self._notes], self._header, self.targets, self._labels)
        of_row, of_column = ("to", "from") if is_reversed else ("from", "to")
        numbers: dict[tuple[type, Any], float] = {}  # by cell: those that have been read, and can have no fault
        for row in self._rows:
            if (name := self._name_of(row)) in skipped:
                continue
            with in_cell(sheet.place(row.number)):
                shared: dict[KeyPath, Any] = {
                    (key,): name_in(row.cells[at]) for at, key in self._beside.items() if at in row.cells
                }
            is_known = self._is_name(name)
            plain = MatrixRow(dict(shared), {(): sheet.place(row.number)}, quantity, name, is_reversed)
            for at, other in targets.items():
                cell = row.cells.get(at)
                if is_known and other != name and (value := numbers.get((type(cell), cell))) is not None:
                    plain.numbers[other] = value
                    continue
                if cell is None or cell in DASHES or (name == other and str(cell).casefold() in _EMPTY_DIAGONAL):
                    continue
                place = sheet.place(row.number, other)
                values = {**shared, (of_row,): name, (of_column,): other}
                try:
                    if str(cell).casefold() == "forbidden":
                        values["forbidden",] = True
                    else:
                        values[quantity,] = style.read(cell, holds, heading.unit)
                except InputError as error:
                    advice = ' To bar the pair, write "forbidden".' if str(cell).isalpha() else ""
                    reading.faults.add(InputError(f"{error}{advice}", place))
                else:
                    if type(cell) in (str, int, float) and values.get((quantity,), -1) >= 0:
                        numbers[type(cell), cell] = values[quantity,]
                    yield Record(values, {(): place, (of_row,): sheet.place(row.number)})
            if plain.numbers:
                yield plain

    def _check_surroundings(self, heading: Heading, cells: list[Any]) -> None:
        sheet, reading, place = self._sheet, self._reading, self._sheet.place(self._header.number)
        titles = {
            str(cell): sheet.place(row.number) for row in (*self._titles, *self._notes) for cell in row.cells.values()
        }
        if heading.column.holds is Holds.DURATION and heading.unit is None:
            corner = self._header._replace(cells={0: heading.text})
            check_no_unit_in([*self._titles, *self._notes, corner], sheet, reading.time_unit)
            for text in (text for text in titles if _OF_COSTS.search(text) or CURRENCY.search(text)):
                remedy = 'If they are costs, name the table as the cost, or call the sheet "changeover cost".'
                warn(f'"{text:.60}" speaks of costs, but the matrix is read as times. {remedy}', titles[text])
        for doubt in doubts_about_column(heading, cells, reading.time_unit):
            warn(doubt, sheet.label)
        if "unit" not in self._beside.values():
            reading.corners[place] = split_heading(heading.text)[0]
            reading.titles.update(titles)
