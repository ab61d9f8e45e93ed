"""All the faults of a problem's tables, without those that only follow from another."""

import re
from collections import Counter

from dynsched.files.spreadsheets.records import Reading
from dynsched.problems.errors import Fault, InputError, spell

MOST_IN_A_COLUMN = 4
_ROW = re.compile(r"(.*\brow \d+)(, column .*| \(.*)?", re.DOTALL)


class TableFaults:
    def __init__(self, reading: Reading) -> None:
        self._faults = reading.faults
        self._incomplete = reading.incomplete

    def __bool__(self) -> bool:
        return bool(self._faults.found)

    def add(self, error: InputError) -> None:
        """That a row lacks a value is no news, if a cell or a heading of it could not be read."""
        told = {fault.place for fault in self._faults.found}
        for fault in error.faults:
            row = _ROW.fullmatch(spell(fault.place))
            is_of_a_cell = row and (row[2] or "").startswith(", column") and fault.place not in told
            if not row or row[1] not in self._incomplete or is_of_a_cell:
                self._faults.add(InputError.of([fault]))

    def as_error(self) -> InputError:
        """A column that is wrong throughout would hide the rest."""
        columns = {fault: re.sub(r", row \d+", "", spell(fault.place)) for fault in self._faults.found}
        counts, told = Counter(columns.values()), Counter[str]()
        faults = []
        for fault, column in columns.items():
            told[column] += 1
            if told[column] <= MOST_IN_A_COLUMN or counts[column] == MOST_IN_A_COLUMN + 1:
                faults.append(fault)
            elif told[column] == MOST_IN_A_COLUMN + 1:
                text = f"{counts[column] - MOST_IN_A_COLUMN} further rows have faults here. Correct them too."
                faults.append(Fault((column,), text))
        return InputError.of(faults)
