"""From the rows of batch records to each batch's record. A column's name in the process gives its role."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from dynsched.files.record_tables import HOW_TO_SKIP
from dynsched.files.spreadsheets.sheets import split_heading
from dynsched.problems.dates import seconds_in
from dynsched.problems.declarations import Declarations
from dynsched.problems.errors import InputError, InputWarning, suggest
from dynsched.problems.parser import NAME, PREVIOUS
from dynsched.problems.processes import Process
from dynsched.problems.records import RecordedBatch, RecordRow, RecordTable, cell_place

_KEY_OF_TABLE = {"controls": "controls", "decisions": "decisions"}  # the other tables are measured
_CONSTANT_KEYS = ("parameters", "decisions", "previous")


class _Role(NamedTuple):
    key: str  # of a `RecordedBatch`
    name: str


class _TimedCell(NamedTuple):
    time: float
    value: float
    row: RecordRow


def batch_records(table: RecordTable, process: Process) -> list[RecordedBatch]:
    """Of every batch, if all ran this process. A column that is empty throughout has to be the process's too."""
    roles = _roles(table, table.headings, process)
    return [_record(table, rows, process, roles, None) for rows in table.by_batch().values()]


def batch_record(
    table: RecordTable, rows: Sequence[RecordRow], process: Process, start: datetime | None = None
) -> RecordedBatch:
    """From some rows of one batch. Columns that are empty in them may belong to other processes.

    Dates count from `start`, or else from the first row. What was not logged is left out of the record.
    """
    filled = [heading for heading in table.headings if any(heading in row.numbers for row in rows)]
    return _record(table, rows, process, _roles(table, filled, process), start)


def _roles(table: RecordTable, headings: Sequence[str], process: Process) -> dict[str, _Role]:
    declared = Declarations(process)
    roles: dict[str, _Role] = {}
    for heading in headings:
        place = cell_place(table.header, heading)
        words, unit = split_heading(heading)
        role = _role_of(heading.replace(" ", ""), process, declared)
        if role is None and unit is not None and not (unit.isdigit() and heading.endswith("]")):
            role = _role_of(words.replace(" ", ""), process, declared)
            _check_unit(unit, declared, words, place)
        if role is None:
            known = [*declared.of, *(name for name in declared.numbers if name != "pi")]
            remedy = f"{suggest(words, known)} {HOW_TO_SKIP}"
            raise InputError(f"unknown column: the process has nothing of this name. {remedy}", place)
        if twin := next((other for other, taken in roles.items() if taken == role), None):
            raise InputError(f'the column "{twin}" gives {role.name} too. Keep one.', place)
        roles[heading] = role
    return roles


def _role_of(name: str, process: Process, declared: Declarations) -> _Role | None:
    if name in declared.of:
        return _Role(_KEY_OF_TABLE.get(declared.of[name].table, "measurements"), name)
    if name.startswith(PREVIOUS):
        return _Role("previous", name.removeprefix(PREVIOUS))
    if name in declared.numbers:
        return _Role("parameters", name)
    is_stem = any(each.startswith(f"{name}[") for each in declared.names)
    if NAME.fullmatch(name) and not is_stem:
        with suppress(InputError):  # it may be a parameter that has no default
            process.with_parameters({name: 1.0})
            return _Role("parameters", name)
    return None


def _check_unit(unit: str, declared: Declarations, name: str, place: str) -> None:
    own = getattr(declared.of[name].keys, "unit", None) if name in declared.of else None
    if own and own.replace(" ", "").casefold() != unit.replace(" ", "").casefold():
        text = f'the process has {name} in "{own}", and the numbers are not converted. Check that "{unit}" is the same.'
        warnings.warn(f"{place}: {text}", InputWarning, stacklevel=2)


def _record(
    table: RecordTable, rows: Sequence[RecordRow], process: Process, roles: dict[str, _Role], start: datetime | None
) -> RecordedBatch:
    times = [_elapsed(row, start or rows[0].date, table.time_unit) for row in rows]
    keys: dict[str, dict[str, Any]] = {}
    for heading, (key, name) in roles.items():
        timed = zip(times, rows, strict=True)
        entries = [_TimedCell(time, row.numbers[heading], row) for time, row in timed if heading in row.numbers]
        if entries:
            read = _constant if key in _CONSTANT_KEYS else _log if key == "controls" else _samples
            keys.setdefault(key, {})[name] = read(entries, heading)
    if phases := _phase_starts(rows, times, process):
        keys["phases"] = phases
    return RecordedBatch(name=rows[0].batch, duration=max(times[-1], 0.0), **keys)


def _elapsed(row: RecordRow, start: datetime | None, time_unit: str) -> float:
    if row.date is None or start is None:
        return row.time or 0.0
    if (seconds := seconds_in(time_unit)) is None:
        raise InputError(f'a date cannot be turned into "{time_unit}". Give a time_unit of s, min, h or d.', row.place)
    if (row.date.tzinfo is None) != (start.tzinfo is None):
        text = "only one of this date and the batch's start has a time zone. Give it to both, or to neither."
        raise InputError(text, row.place)
    return (row.date - start).total_seconds() / seconds


def _constant(entries: list[_TimedCell], heading: str) -> float:
    first = entries[0].value
    for entry in entries:
        if entry.value != first:
            cause = (
                f"this has one value for a whole batch, but here it changes from {first:.10g} to {entry.value:.10g}."
            )
            remedy = "Correct it, or make it a control of the process if it does change."
            raise InputError(f"{cause} {remedy}", cell_place(entry.row.place, heading))
    return first


def _log(entries: list[_TimedCell], heading: str) -> dict[str, list[float]]:
    """What was set before the start holds from the start."""
    values = {max(entry.time, 0.0): entry.value for entry in entries}
    return {"times": list(values), "values": list(values.values())}


def _samples(entries: list[_TimedCell], heading: str) -> dict[str, list[float]]:
    if entries[0].time < 0:
        text = "this was measured before the batch's start. Correct the date, or clear the cell."
        raise InputError(text, cell_place(entries[0].row.place, heading))
    return {"times": [entry.time for entry in entries], "values": [entry.value for entry in entries]}


def _phase_starts(rows: Sequence[RecordRow], times: Sequence[float], process: Process) -> dict[str, float]:
    """A phase begins in the first row that names it. The first phase begins with the batch."""
    names = [phase.name for phase in process.phases]
    starts: dict[str, float] = {}
    reached = 0
    for row, time in zip(rows, times, strict=True):
        if row.phase is None:
            continue
        place = cell_place(row.place, "phase")
        if row.phase not in names:
            remedy = suggest(row.phase, names) if names else HOW_TO_SKIP
            raise InputError(f'the process has no phase "{row.phase}". {remedy}', place)
        if (number := names.index(row.phase)) < reached:
            raise InputError(f'"{row.phase}" comes before "{names[reached]}" in the process. Correct the row.', place)
        reached = number
        starts.setdefault(row.phase, max(time, 0.0) if number else 0.0)
    return starts
