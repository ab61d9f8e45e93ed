"""A sequential plant as the workbook that reads back as the same plant."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from dynsched.files.spreadsheets import columns
from dynsched.files.spreadsheets.headings import ANY_NAME, Columns, KeyPath
from dynsched.files.spreadsheets.plant_workbook import SETTINGS_SHEET
from dynsched.files.spreadsheets.process_rows import rows_of
from dynsched.files.spreadsheets.sheets import folded
from dynsched.files.spreadsheets.workbooks import CellGrid, workbook_bytes
from dynsched.problems.changeovers import Changeover
from dynsched.problems.declarations import numbers_of
from dynsched.problems.errors import InputError
from dynsched.problems.patterns import Pattern
from dynsched.problems.resources import Pairs, Resource
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.shifts import in_one_text
from dynsched.problems.step_times import StepTimes

_SETTINGS = {
    "name": "A label for tables and charts",
    "objective": "profit, makespan, tardiness, earliness, impact, profitability, productivity or relative-impact",
    "time_unit": "s, min, h, d or week",
    "start": "The date and hour of time 0. With it, times may be dates",
    "timezone": "Such as Europe/Berlin. With it, dates and shifts follow daylight saving",
    "horizon": "When all work must be over: a time or a date",
    "shifts": "For units with none of their own, such as: Mon-Fri 06:00-22:00; Sat 06:00-14:00",
    "storage": "Between stages: UIS (unlimited), NIS (none) or ZW (none, and no waiting)",
    "cross_transfer": "Whether units may exchange batches at one instant: yes or no",
    "recipes": "per-batch or shared",
    "date_order": "day-first or month-first, for dates that are typed as text, such as 03/04/2027",
}
_HELP = [
    ("(all)", "Leave a cell empty for its default. Columns and sheets that you do not need may go."),
    ("(all)", "A column or sheet whose name starts with # is skipped, as is a column called note."),
    (
        "routes",
        "The only sheet that is required. A row for each stage; rows with the same stage are alternative units.",
    ),
    ("routes", "Give time, or time min and time max, or curve, or process. Add columns such as: uses operators"),
    ("routes", "Same unit as names an earlier stage, whose unit the batch must use again."),
    ("products", "Price is per amount. Amount, cost and impact are per batch. A penalty makes the demand soft."),
    ("orders", "Batches that must be made. Due is soft and deadline is hard. A date alone means 00:00."),
    ("orders", "Give batches or amount. After lists orders that must be complete first. Late cost is per time late."),
    ("changeovers", "A row for each pair; idle is the empty plant. With no unit, a row holds on every unit."),
    ("changeovers", "For a matrix from row to column, add a sheet named changeover time, cost or impact."),
    ("units", "A row for each closed period. Shifts need start and horizon on the plant sheet."),
    ("units", "Clean every is the most batches between two cleanings, which take clean time."),
    ("tanks", "A tank holds one batch under NIS. A row for each unit that feeds it; none means all."),
    ("resources", "Crews and utilities. Routes, changeovers and processes draw on them with uses."),
    ("resources", "A limit or a price is a number, or the name of a sheet with two columns: from, and the value."),
    ("resources", "From is a time or a date. For steps that repeat, write daily 06:00 or Mon-Fri 06:00."),
    ("processes", "A reactor model, with a row for each key, such as states.A.rate or controls.u.max."),
]

TemplateRow = dict[str, Any]


def template_bytes(plant: SequentialPlant) -> bytes:
    keys = _dated(plant, {key: getattr(plant, key) for key in _SETTINGS}, "horizon")
    keys["shifts"] = in_one_text(plant.shifts)
    products = ({"product": name, **_given(each), "stages": None} for name, each in plant.products.items())
    listed = (_given(order) | {"after": "; ".join(order.after) or None} for order in plant.orders)
    orders = (_dated(plant, order, "release", "due", "deadline") for order in listed)
    tanks = (
        {"tank": name, "fed_by": unit or None} for name, tank in plant.tanks.items() for unit in tank.fed_by or [""]
    )
    resources, sheets_of_steps = _resources(plant)
    return workbook_bytes(
        {
            SETTINGS_SHEET: (("key", "value", "note"), [(key, keys[key], note) for key, note in _SETTINGS.items()]),
            "products": _grid(columns.PRODUCTS, products),
            "routes": _grid(columns.ROUTES, _routes(plant)),
            "orders": _grid(columns.ORDERS, orders),
            "changeovers": _grid(columns.CHANGEOVERS, (row for entry in plant.changeovers for row in _pairs(entry))),
            "units": _grid(columns.UNITS, _units(plant)),
            "tanks": _grid(columns.TANKS, tanks),
            "resources": _grid(columns.RESOURCES, resources),
            **sheets_of_steps,
            "processes": _grid(columns.PROCESSES, _processes(plant)),
            "help": (("sheet", "how to fill it in"), _HELP),
        }
    )


def _given(table: Any) -> TemplateRow:
    keys: TemplateRow = table.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return keys


def _dated(plant: SequentialPlant, row: TemplateRow, *keys: str) -> TemplateRow:
    """A time becomes a date where that loses nothing."""
    if (clock := plant.clock) is None or (clock.start.tzinfo is not None and clock.zone is None):
        return row
    found = {key: clock.date_of(row[key]) for key in keys if row.get(key) is not None}
    dates = {key: date.replace(fold=0) for key, date in found.items() if date}  # as a cell would hold it
    return row | {key: date for key, date in dates.items() if clock.time_of(date) == row[key]}


def _flat(keys: Mapping[str, Any], *path: str) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping) and value:
            yield from _flat(value, *path, key)
        elif value is not None:
            yield (*path, key), value


def _grid(table: Columns, rows: Iterable[TemplateRow]) -> CellGrid:
    flat = [dict(_flat(row)) for row in rows]
    used = dict.fromkeys(path for row in flat for path in row)
    paths = dict[str, KeyPath]()
    for heading, (path, _) in table.named.items():
        if path[-1] == ANY_NAME:
            paths |= {f"{heading} {each[-1]}": each for each in used if each[:-1] == path[:-1]}
        else:
            paths[heading] = path
    return list(paths), [[row.get(path) for path in paths.values()] for row in flat]


def _routes(plant: SequentialPlant) -> Iterator[TemplateRow]:
    for product, keys in plant.products.items():
        for number, stage in enumerate(keys.stages, 1):
            for unit in stage.unit:
                row = _given(stage.on(unit)) | {"product": product, "stage": number, "unit": unit}
                row["same_unit_as"] = stage.same_unit_as
                if parameters := stage.on(unit).parameters:
                    row["parameters"] = numbers_of(parameters)  # a list takes a column for each entry
                yield row | ({"curve": json.dumps(row["curve"])} if "curve" in row else {})


def _pairs(entry: Changeover) -> Iterator[TemplateRow]:
    shared = {"unit": ", ".join(entry.unit or ()) or None, "method": entry.method, "scope": entry.scope}
    rows: dict[tuple[str, str], TemplateRow] = {}
    for key, before, after, value in entry.values():
        rows.setdefault((before, after), {"uses": entry.uses})[key] = value
    yield from (shared | {"from": before, "to": after} | row for (before, after), row in rows.items())
    yield from (shared | {"from": before, "to": after, "forbidden": "yes"} for before, after in entry.forbidden)
    if not rows and (entry.uses or entry.scope):
        yield shared | {"uses": entry.uses}


def _units(plant: SequentialPlant) -> Iterator[TemplateRow]:
    for name, unit in plant.units.items():
        first: TemplateRow = {"ready": unit.ready or None, "shifts": in_one_text(unit.shifts)}
        first |= {"clean": _given(unit.clean)} if unit.clean else {}
        for number, (since, until) in enumerate(unit.closed or [(None, None)]):
            row = {"unit": name, "closed_from": since, "closed_until": until} | ({} if number else first)
            yield _dated(plant, row, "ready", "closed_from", "closed_until")


def _resources(plant: SequentialPlant) -> tuple[list[TemplateRow], dict[str, CellGrid]]:
    """The rows, and the sheets of steps that they name."""
    rows, sheets = [], dict[str, CellGrid]()
    for number, (name, resource) in enumerate(plant.resources.items(), 1):
        if not isinstance(resource, Resource):
            rows.append({"resource": name, "limit": resource})
            continue
        row = {"resource": name, **(_given(resource) or {"peak_price": 0})}
        for key in ("limit", "price"):
            if isinstance(steps := getattr(resource, key), list | Pattern):
                # A title has 31 letters at most, lacks some signs, and must differ in more than their case.
                is_taken = folded(f"{name} {key}") in map(folded, sheets)
                row[key] = (
                    f"{key} {number}" if is_taken or not re.fullmatch(r"\w[\w -]{0,24}", name) else f"{name} {key}"
                )
                sheets[row[key]] = ("from", key), _steps(plant, steps)
        rows.append(row)
    return rows, sheets


def _steps(plant: SequentialPlant, steps: Pairs | Pattern) -> list[tuple[Any, float]]:
    if isinstance(steps, Pattern):
        return [(f"daily {moment}" if steps.daily else moment, value) for moment, value in steps.changes]
    dates = [_dated(plant, {"from": time}, "from")["from"] for time, _ in steps]
    if all(isinstance(date, datetime) and not date.microsecond for date in dates):
        with suppress(InputError):  # dates that look like a change of the clocks would be read as one
            if StepTimes.of(dates, plant.clock, plant.horizon).times == [time for time, _ in steps]:
                return [(date, value) for date, (_, value) in zip(dates, steps, strict=True)]
    return list(steps)


def _processes(plant: SequentialPlant) -> Iterator[TemplateRow]:
    for name, process in plant.processes.items():
        for key, value in rows_of(process.model_dump(exclude_unset=True, exclude_none=True)):
            yield {"process": name, "key": key, "value": value}
