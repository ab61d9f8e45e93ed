"""From the rows of each kind of table to its part of a problem."""

import re
from collections.abc import Iterable
from typing import Any

from dynsched.files.spreadsheets.records import Reading, Record
from dynsched.files.spreadsheets.sheets import warn
from dynsched.problems.names import twins


def by_name(records: Iterable[Record], key: str, *, fill_down: bool = False) -> dict[str, list[Record]]:
    """With `fill_down`, an empty cell repeats the name above it, as a merged cell does."""
    groups: dict[str, list[Record]] = {}
    name = None
    for record in records:
        name = (record.take(key) or name) if fill_down and name else record.require(key)
        groups.setdefault(name, []).append(record)
    check_spelling({name: rows[0] for name, rows in groups.items()}, key)
    return groups


def check_spelling(first_rows: dict[str, Record], key: str) -> None:
    """A spreadsheet's own look-ups ignore letter case, so its user may well mean one thing by both."""
    if pair := twins(first_rows):
        other = first_rows[pair[0]].cells[()]
        text = f'"{pair[1]}" differs only in letter case from "{pair[0]}" ({other}). Spell them alike, or rename one.'
        raise first_rows[pair[1]].fault(text, key)


def only_row(name: str, rows: list[Record]) -> Record:
    if len(rows) > 1:
        raise rows[1].fault(f'"{name}" has a row already ({rows[0].cells[()]}). Keep one.')
    return rows[0]


def products(records: list[Record], reading: Reading) -> dict[str, Any]:
    groups = by_name(records, "product")
    return {name: reading.keep(only_row(name, rows), "products", name) for name, rows in groups.items()}


def resources(records: list[Record], reading: Reading) -> dict[str, Any]:
    """A constant limit with nothing beside it is a plain number."""
    found: dict[str, Any] = {}
    for name, rows in by_name(records, "resource").items():
        row = only_row(name, rows)
        if not row.values:
            raise row.fault("this cell is empty. Give a limit or a price, or remove the row.", "limit")
        keys = found[name] = reading.keep(row, "resources", name)
        if keys.keys() == {"limit"} and isinstance(keys["limit"], float):
            found[name] = keys["limit"]
            reading.origins["resources", name] = row.cells["limit",]
    return found


def tanks(records: list[Record], reading: Reading) -> dict[str, Any]:
    found = {}
    for name, rows in by_name(records, "tank", fill_down=True).items():
        feeders = [row.get("fed_by") for row in rows if row.get("fed_by")]
        found[name] = {"fed_by": feeders} if feeders else {}
        reading.origins["tanks", name] = rows[0].cells[()]
    return found


def units(records: list[Record], reading: Reading) -> dict[str, Any]:
    """A unit has a row for each of its closed periods and shifts."""
    found: dict[str, dict[str, Any]] = {}
    for name, rows in by_name(records, "unit", fill_down=True).items():
        keys = found[name] = {}
        reading.origins["units", name] = rows[0].cells[()]
        for row in rows:
            if (ready := row.get("ready")) is not None:
                if keys.setdefault("ready", ready) != ready:
                    raise row.fault(f'an earlier row says when "{name}" is ready. Keep one.', "ready")
                reading.origins["units", name, "ready"] = row.cells["ready",]
            for path in (each for each in row.values if each[0] == "clean"):
                if keys.setdefault("clean", {}).setdefault(path[1], row.values[path]) != row.values[path]:
                    raise row.fault(f'an earlier row gives "{name}" another value here. Keep one.', *path)
                reading.origins["units", name, *path] = row.cells[path]
            if shift := row.get("shifts"):
                keys.setdefault("shifts", []).append(shift)
            if row.get("closed_from") is not None or row.get("closed_until") is not None:
                reading.origins["units", name, "closed", len(keys.setdefault("closed", []))] = row.cells[()]
                keys["closed"].append([row.require("closed_from"), row.require("closed_until")])
    return found


def complete_orders(records: list[Record]) -> None:
    """A cell of the column `after` has one order's name, or several with commas or semicolons between them."""
    names = {record.get("name") for record in records}
    for record in records:
        if (cell := record.get("after")) is not None:
            parts = [cell] if cell in names else re.split(";" if ";" in cell else ",", cell)
            record.values["after",] = [part.strip() for part in parts if part.strip()]
    if any(record.get("amount") for record in records):
        for record in [each for each in records if each.get("amount") is None and each.get("batches") is None][:1]:
            warn("this order has no amount, so it gets one batch. Give its amount, or its batches.", record.cells[()])
