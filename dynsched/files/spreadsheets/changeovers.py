"""Changeovers from a table: a list with a row for each pair, or a matrix."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any

from dynsched.files.spreadsheets.columns import CHANGEOVERS
from dynsched.files.spreadsheets.matrices import MatrixReader, MatrixRow
from dynsched.files.spreadsheets.matrix_labels import side_of
from dynsched.files.spreadsheets.records import Reading, Record, read_records
from dynsched.files.spreadsheets.sheets import MOST_ROWS_ABOVE_HEADER, Row, Sheet, warn
from dynsched.problems.changeovers import IDLE
from dynsched.problems.errors import InputError, suggest

QUANTITIES = ("time", "cost", "impact")
MISSPELT = 0.85  # how alike two names are, by difflib, if one is probably meant to be the other
MOST_NAMES_COMPARED = 50


class ChangeoverReader:
    def __init__(self, names: Collection[str]) -> None:
        """`names` are what the plant changes between."""
        self._names = names
        self._folded = {IDLE, *(name.casefold() for name in names)}

    def _is_name(self, heading: str) -> bool:
        return heading in self._names or heading.lower() == IDLE

    def is_heading(self, heading: str) -> bool:
        return heading.casefold() in self._folded or CHANGEOVERS.knows(heading)

    def pairs(self, sheet: Sheet, reading: Reading, quantity: str | None) -> list[Record]:
        """A record for each row of a list, or each cell of a matrix of this quantity (by default, time)."""
        if not sheet.rows:
            return []
        top = sheet.rows[:MOST_ROWS_ABOVE_HEADER]
        if any(self._heads_a_list(row, top[at + 1 : at + 2], reading) for at, row in enumerate(top)):
            records = self._list(sheet, reading)
        else:
            records = self._matrix(sheet, reading, quantity or "time")
        _warn_of_empty_cells_below_a_name(records)
        return records

    def _heads_a_list(self, row: Row, below: Sequence[Row], reading: Reading) -> bool:
        """From and To may also be the labels of a matrix. Then only the names of its columns are below them."""
        texts = {at: reading.ours(cell) for at, cell in row.cells.items() if isinstance(cell, str)}
        texts = {at: text for at, text in texts.items() if not text[0].isdigit()}
        columns = {each.column.path[0]: at for at, each in CHANGEOVERS.chosen(texts).items()}
        if not columns.keys() >= {"from", "to"}:
            return False
        if not below or columns.keys() & {*QUANTITIES, "forbidden", "uses"}:
            return True
        cells = [below[0].cells.get(columns[key]) for key in ("from", "to")]
        return sum(cell is not None and (self._is_name(str(cell)) or not side_of(cell)) for cell in cells) != 1

    def _list(self, sheet: Sheet, reading: Reading) -> list[Record]:
        records = read_records(sheet, CHANGEOVERS, reading)
        before, after = ({record.get(key) for record in records} - {None} for key in ("from", "to"))
        once = [name for name in sorted(before ^ after) if not self._is_name(name)][:MOST_NAMES_COMPARED]
        misspelt = {name for name in once if get_close_matches(name, self._names, 1, MISSPELT)}
        skipped = self._not_made((before | after) - misspelt, before | after, sheet, is_square=False)
        return [record for record in records if not skipped & {record.get("from"), record.get("to")}]

    def _matrix(self, sheet: Sheet, reading: Reading, quantity: str) -> list[Record]:
        matrix = MatrixReader(sheet, self._row_of_names(sheet), reading, self._is_name)
        rows, columns = set(matrix.row_names()), set(matrix.targets.values())
        skipped = self._not_made(rows & columns, rows | columns, sheet, is_square=True)
        if columns >= set(self._names):  # so none of the others is a misspelt one
            skipped |= {name for name in columns if not self._is_name(name)}
        for name in (name for name in matrix.targets.values() if not self._is_name(name) and name not in skipped):
            text = f"the plant makes nothing of this name. {suggest(name, [*self._names, IDLE])}"
            reading.faults.add(InputError(text, matrix.place_of(name)))
            skipped.add(name)
        return list(matrix.records(quantity, skipped))

    def _row_of_names(self, sheet: Sheet) -> int:
        """The first row with names stands above the values. A later one may have more, if names are numbers."""
        for at, row in enumerate(sheet.rows):
            if any(str(cell).casefold() in self._folded for column, cell in row.cells.items() if column):
                return at
        names = ", ".join(list(self._names)[:6])
        text = f'no row has the headings "from" and "to", or the names that head a matrix ({names}). Add a header.'
        raise InputError(text, sheet.label)

    def _not_made(self, candidates: set[str], listed: set[str], sheet: Sheet, *, is_square: bool) -> set[str]:
        """The products of a master table that this plant does not make. Others may be misspelt, and stay."""
        absent = [name for name in self._names if name not in listed]
        others = {name for name in candidates if not self._is_name(name) and name.casefold() not in self._folded}
        if others and absent:
            compared = absent[:MOST_NAMES_COMPARED]
            others -= {each for name in compared for each in get_close_matches(name, others, 1, MISSPELT)}
        if others and (absent or not is_square):
            text = f"the plant does not make {_some(sorted(others))}, so those changeovers are skipped."
            if absent:
                text += f" The table lacks {_some(absent)}, whose changeovers are free. Check the spelling."
            warn(text, sheet.label)
        return others

    def entries(self, records: Sequence[Record], reading: Reading, first: int, shared: dict[str, Any]) -> list[Any]:
        """The `[[changeovers]]` that the records make, numbered from `first`, each with the `shared` keys."""
        entries: dict[str, tuple[int, dict[str, Any]]] = {}
        for record in records:
            if isinstance(record, MatrixRow):
                keys = self._keys(record, shared)
                number, entry = entries.setdefault(repr((True, keys)), (first + len(entries), keys))
                reading.origins.setdefault(("changeovers", number), record.cells[()])
                _enter_row(record, entry.setdefault(record.quantity, {}))
                continue
            values = {key: value for key in (*QUANTITIES, "forbidden") if (value := record.take(key)) is not None}
            # A row with no pair gives the resources of a whole method.
            paired = bool(values or record.get("from") or record.get("to"))
            try:
                before, after = (self._name(record, key) for key in ("from", "to")) if paired else ("", "")
            except InputError as error:
                reading.faults.add(error)
                continue
            keys = self._keys(record, shared)
            number, entry = entries.setdefault(repr((paired, keys)), (first + len(entries), keys))
            reading.origins.setdefault(("changeovers", number), record.cells[()])
            if values.pop("forbidden", False):
                entry.setdefault("forbidden", []).append([before, after])
            elif paired and not values:
                raise record.fault("the row gives no time, cost or impact. Fill one in, or remove the row.")
            for key, value in values.items():
                if entry.setdefault(key, {}).setdefault(before, {}).setdefault(after, value) != value:
                    raise record.fault(f"an earlier row gives another {key} from {before} to {after}. Keep one.", key)
                reading.origins["changeovers", number, key, before, after] = record.cells.get((key,), record.cells[()])
        return [entry for _, entry in entries.values()]

    def _name(self, record: Record, key: str) -> str:
        name: str = record.require(key)
        if not self._is_name(name):
            raise record.fault(f'the plant makes nothing named "{name}". {suggest(name, [*self._names, IDLE])}', key)
        return name

    def _keys(self, record: Record, shared: dict[str, Any]) -> dict[str, Any]:
        keys = record.nested()
        if clash := sorted(keys.keys() & shared.keys()):
            raise record.fault(f"the entry that names this table gives {clash[0]} too. Keep one.", clash[0])
        if "unit" in keys:
            keys["unit"] = [name.strip() for name in re.split("[,;|]", keys["unit"])]
        return shared | keys


def _enter_row(row: MatrixRow, table: dict[str, dict[str, float]]) -> None:
    for other, value in row.numbers.items():
        before, after = (other, row.name) if row.is_reversed else (row.name, other)
        if table.setdefault(before, {}).setdefault(after, value) != value:
            raise row.fault(f"an earlier row gives another {row.quantity} from {before} to {after}. Keep one.")


def _some(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _warn_of_empty_cells_below_a_name(records: Sequence[Record]) -> None:
    """Where a unit or a method is written once, at the top, the rows below are probably meant to have it too."""
    for key in ("unit", "method"):
        rows = {record.cells[()].partition(', column "')[0]: record.get(key) for record in records}
        names = [name for name in rows.values() if name]
        if names and len(names) == len(set(names)) < len(rows) and next(iter(rows.values())):
            place = next(place for place, name in rows.items() if not name)
            remedy = f"If it belongs to the {key} above, fill that in. If not, put it above the rows that have one."
            warn(f"this row names no {key}, so it holds for every {key}. {remedy}", place)
