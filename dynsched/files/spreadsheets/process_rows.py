"""A plant's processes as a table with a row for each key, such as `states.A.rate` or `phases.2.name`."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from dynsched.files.spreadsheets.headings import KeyPath
from dynsched.files.spreadsheets.records import Reading, Record
from dynsched.files.spreadsheets.tables import by_name
from dynsched.files.syntax import parse_json
from dynsched.problems.errors import InputError

_NUMBERED = ("events", "phases")
_BY_NAME = ("parameters", "definitions", "tables", "states", "controls", "decisions", "algebraics", "set", "uncertain")
_A_ROW_EACH = ("path", "final", "x", "y")  # lists, with a row for each entry
_PART = re.compile(r"(?:\[[^\]]*\]|[^.])+")  # the dots of a range divide nothing


def processes(records: list[Record], reading: Reading) -> dict[str, Any]:
    found = {}
    for name, rows in by_name(records, "process", fill_down=True).items():
        process = Record(cells={(): rows[0].cells[()]})
        for row in rows:
            path, ends_with_a_name = _path_of(row)
            if path[-1] in _A_ROW_EACH and not ends_with_a_name:
                listed = process.values.setdefault(path, [])
                reading.origins["processes", name, *_place_of(path), len(listed)] = row.cells[()]
                listed.append(row.require("value"))
                continue
            if path in process.values:
                raise row.fault(f"this key has a row already ({process.cells[path]}). Keep one.", "key")
            # A control or a decision may have no keys at all.
            bare = len(path) == 2 and path[0] in ("controls", "decisions") and row.get("value") is None
            process.values[path] = {} if bare else _value_of(row, path)
            process.cells[path] = reading.origins["processes", name, *_place_of(path)] = row.cells[()]
        found[name] = keys = reading.keep(process, "processes", name)
        for key in keys.keys() & set(_NUMBERED):
            keys[key] = _as_list(keys[key], key, process)
    return found


def _path_of(row: Record) -> tuple[KeyPath, bool]:
    """Keys may have any letter case, and the user's names keep theirs. Tells whether the last part is such a name."""
    key = re.sub(r"(?i)^(events|phases)\[(\d+)\]", r"\1.\2", row.require("key"))
    if found := re.fullmatch(r"(?is)uses\s*\.(.+)", key):  # a resource's name may have dots
        return ("uses", found[1].strip().strip('"')), True
    path, is_a_name, was_a_name = list[str](), False, False
    for part in _PART.findall(key) or [key]:
        path.append(part.strip().strip('"') if is_a_name else part.strip().lower())
        was_a_name, is_a_name = is_a_name, not is_a_name and path[-1] in _BY_NAME
    if path[0] in _NUMBERED and (len(path) < 3 or not re.fullmatch("[1-9][0-9]{0,3}", path[1])):
        example = "phases.1.name" if path[0] == "phases" else "events.1.at"
        raise row.fault(f"the {path[0]} are numbered from 1. Write a key such as {example}.", "key")
    return tuple(path), was_a_name


def _place_of(path: KeyPath) -> tuple[str | int, ...]:
    return (path[0], int(path[1]) - 1, *path[2:]) if path[0] in _NUMBERED else path


def _value_of(row: Record, path: KeyPath) -> Any:
    value = row.require("value")
    if path[-1] in ("name", "unit", "sheet") and len(path) == 3 and isinstance(value, float):
        return f"{value:.15g}"
    if not isinstance(value, str) or not value.startswith("[") or path[-1] == "unit":
        return value
    try:
        return parse_json(value)
    except InputError:
        raise row.fault(f'"{value:.60}" is no list. Write one as [0, 0.3, 1], with decimal points.', "value") from None


def _as_list(entries: Mapping[str, Any], key: str, process: Record) -> list[Any]:
    for number in range(1, len(entries) + 1):
        if str(number) not in entries:
            raise process.fault(f"the {key} have no number {number}. Number them from 1, without a gap.")
    return [entries[str(number + 1)] for number in range(len(entries))]


def rows_of(keys: Any, *path: str) -> Iterator[tuple[str, Any]]:
    """The key and the value of each row that states a process."""
    if isinstance(keys, list) and len(path) == 1 and path[0] in _NUMBERED:
        keys = {str(number): entry for number, entry in enumerate(keys, 1)}
    if isinstance(keys, Mapping):
        for key, value in keys.items():
            yield from rows_of(value, *path, key)
        if not keys and len(path) == 2:  # a control or a decision with no keys still has to be named
            yield ".".join(path), None
    elif isinstance(keys, list) and path[-1] in _A_ROW_EACH and path[0] != "parameters":
        yield from ((".".join(path), entry) for entry in keys)
    elif keys is not None:
        yield ".".join(path), json.dumps(keys) if isinstance(keys, list) else keys
