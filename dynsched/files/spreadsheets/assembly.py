"""A problem's keys, with the tables that they name read in their place."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field

from dynsched.files.spreadsheets import columns, process_rows, tables, workbooks
from dynsched.files.spreadsheets.cells import DECIMAL_MARKS, readings
from dynsched.files.spreadsheets.changeovers import QUANTITIES, ChangeoverReader
from dynsched.files.spreadsheets.delimited import read_csv
from dynsched.files.spreadsheets.lookup_tables import points_in
from dynsched.files.spreadsheets.records import Columns, Reading, Record, in_cell, read_records
from dynsched.files.spreadsheets.sheets import IsHeading, Sheet, folded
from dynsched.files.spreadsheets.step_layout import is_cell_of_steps
from dynsched.files.spreadsheets.steps import StepReader
from dynsched.files.spreadsheets.workbooks import Workbook
from dynsched.files.text import MAX_MEGABYTES, decode, read_bytes
from dynsched.problems.base import Names, Table, one_of
from dynsched.problems.dates import Clock
from dynsched.problems.errors import Fault, InputError, Place, spell, suggest
from dynsched.problems.plants import Plant
from dynsched.problems.problem import Problem
from dynsched.problems.results import AnyProblem, problem_from

T = TypeVar("T")
MAX_TABLES = 1000
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_BY_NAME: dict[str, tuple[Columns, Callable[[list[Record], Reading], dict[str, Any]]]] = {
    "products": (columns.PRODUCTS, tables.products),
    "processes": (columns.PROCESSES, process_rows.processes),
    "units": (columns.UNITS, tables.units),
    "tanks": (columns.TANKS, tables.tanks),
    "resources": (columns.RESOURCES, tables.resources),
}
TABLE_KEYS = (*_BY_NAME, "routes", "orders", "deliveries", "changeovers")


class TableFile(Table):
    """A CSV file or a sheet that stands in place of a table of the problem."""

    file: str = Field(description="The path of a CSV file or a workbook, from the folder of the problem file.")
    sheet: str | None = Field(
        default=None,
        description="The sheet of a workbook. By default its only sheet, or the one that is named as the key is.",
    )
    encoding: str | None = Field(
        default=None, description='The code page of a CSV file that is neither Unicode nor Western, such as `"cp1250"`.'
    )
    decimal: Annotated[str, one_of(*DECIMAL_MARKS)] | None = Field(
        default=None, description="The decimal mark, where the table does not show it."
    )
    ignore: Names = Field(
        default=[],
        description="The columns to skip. A column is skipped anyway if it is called `note` or `comment`, or starts "
        "with `#`.",
    )
    column: str | None = Field(
        default=None,
        description="For a resource's `limit` or `price`: the heading or the letter of the column of values. By "
        "default the only column with numbers, or the one that is headed as the key is.",
    )


def _lowered(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that are given twice stay so, for the problem to refuse."""
    lowered = {key.lower(): value for key, value in keys.items()}
    return lowered if len(lowered) == len(keys) else dict(keys)


def _names_a_table(value: Any) -> bool:
    """A product may be called `file`, but its value is no text."""
    return isinstance(value, str | Sheet) or (isinstance(value, dict) and isinstance(_lowered(value).get("file"), str))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class Assembly:
    def __init__(self, keys: Mapping[str, Any], folder: Path, origins: Mapping[Place, str] | None = None) -> None:
        self.keys = _lowered(keys)
        self._folder = folder
        unit = self.keys.get("time_unit")
        self._reading = Reading(unit if isinstance(unit, str) else "h", origins={**(origins or {})})
        self._workbooks: dict[Path, Workbook] = {}
        self.files: list[Path] = []
        self._megabytes = 0.0

    def built(self, build: Callable[[dict[str, Any]], T]) -> T:
        """What the keys describe. A fault in what came from a table is reported at its cell."""
        keys = self._read_tables()
        try:
            return build(keys)
        except InputError as error:
            raise self._at_its_cells(error) from None

    def problem(self) -> AnyProblem:
        problem = self.built(problem_from)
        for place, text in self._reading.corners.items():
            if isinstance(problem, Plant) and text in problem.unit_names():
                remedy = f'Put "{text}" in a column "unit".'
                raise InputError(f"the corner names a unit, but the matrix would hold on all. {remedy}", place)
        return problem

    def _read_tables(self) -> dict[str, Any]:
        keys = self.keys
        for key, (headings, build) in _BY_NAME.items():
            if _names_a_table(keys.get(key)):
                keys[key] = build(self._records(keys[key], headings, key), self._reading)
        if isinstance(keys.get("process"), dict):
            keys["process"] = self._with_points(keys["process"], "process")
        if isinstance(processes := keys.get("processes"), dict):
            keys["processes"] = {name: self._with_points(each, "processes", name) for name, each in processes.items()}
        if isinstance(resources := keys.get("resources"), dict):
            keys["resources"] = {name: self._with_steps(each, name) for name, each in resources.items()}
        kind = str(keys.get("kind", "sequential")).lower()
        if kind == "sequential" and isinstance(keys.get("products", {} if "routes" in keys else None), dict):
            self._read_routes()
        self._read_list("orders", columns.SHIPMENTS if kind == "network" else columns.ORDERS)
        self._read_list("deliveries", columns.DELIVERIES)
        if isinstance(keys.get("changeovers"), list) or _names_a_table(keys.get("changeovers")):
            keys["changeovers"] = self._read_changeovers()
        return keys

    def _with_points(self, process: Any, *place: str) -> Any:
        """A process, with the numbers of each lookup table that names a file or a sheet."""
        if not isinstance(process, dict) or not isinstance(lookups := _lowered(process).get("tables"), dict):
            return process
        lookups = dict(lookups)
        for name, given in lookups.items():
            source = {"file": given} if isinstance(given, str) else _lowered(given) if isinstance(given, dict) else {}
            if "file" not in source:
                continue
            at = (*place, "tables", name)
            if source.keys() & {"x", "y"}:
                raise InputError("this has both points and a file. Keep one of them.", *self._origin(at))
            own = {key: source.pop(key) for key in list(source) if key not in TableFile.model_fields}
            lookups[name] = own | points_in(*self._open(source, None, *at), at)
        return _lowered(process) | {"tables": lookups}

    def _with_steps(self, resource: Any, name: str) -> Any:
        """A resource, with the steps of a limit or a price that names a file or a sheet."""
        if not isinstance(resource, dict):
            return resource
        resource = _lowered(resource)
        for key in ("limit", "price"):
            source, place = resource.get(key), ("resources", name, key)
            if not _names_a_table(source) or (isinstance(source, str) and readings(source)):
                continue
            source = _lowered(source) if isinstance(source, dict) else source
            column = source.pop("column", None) if isinstance(source, dict) else None
            if not isinstance(column, str | None):
                raise InputError(f'found {column!r:.60}. Give a heading, or a letter such as "C".', *place, "column")
            sheet, reading = self._open(source, is_cell_of_steps, *place)
            reader = StepReader.of(sheet, column, reading, place)
            resource[key] = reader.read(*self._clock_and_horizon())
            reader.check_units(resource.get("unit"))
        return resource

    def _clock_and_horizon(self) -> tuple[Clock | None, float | None]:
        """Ahead of the problem, as they decide which rows of a series count."""
        keys = {key: self.keys[key] for key in ("time_unit", "date_order", "start") if key in self.keys}
        horizon = self.keys.get("horizon")
        try:
            timing = Problem(kind="", **keys)
            time = None if horizon is None else timing.time_of(horizon, "horizon")
        except InputError as error:
            raise self._at_its_cells(error) from None
        return timing.clock, time if time is not None and time > 0 else None

    def _at_its_cells(self, error: InputError) -> InputError:
        return InputError.of([Fault(self._origin(place), text) for place, text in error.faults])

    def _origin(self, place: Place) -> Place:
        for length in range(len(place), 0, -1):
            if (cell := self._reading.origins.get(place[:length])) is not None:
                rest = [part for part in place[length:] if isinstance(part, str)]
                return (f"{cell} ({spell(tuple(rest))})" if rest else cell,)
        return place

    def _read_routes(self) -> None:
        products = self.keys["products"] = dict(self.keys.get("products", {}))
        for name, product in products.items():
            if isinstance(product, dict) and _names_a_table(source := _lowered(product).get("stages")):
                records = self._records(source, columns.STAGES, "products", name, "stages")
                tables.check_unit_names(records)
                products[name] = _lowered(product) | {"stages": tables.stages(records, self._reading, name)}
        if "routes" not in self.keys:
            return
        if not _names_a_table(source := self.keys.pop("routes")):
            raise InputError('this names a table. Write routes = "routes.csv", or give each product stages.', "routes")
        listed, written = list(products), set(self._reading.origins)
        for name, route in tables.routes(self._records(source, columns.ROUTES, "routes"), self._reading).items():
            if ("products", name) not in written and name in listed:
                del self._reading.origins["products", name]
            product = products.setdefault(name, {})
            if isinstance(product, dict) and "stages" in _lowered(product):
                raise InputError("the table of routes has this product too. Keep one.", "products", name, "stages")
            if isinstance(product, dict):
                products[name] = product | {"stages": route}
        for name in (name for name in listed if isinstance(products[name], dict)):
            if "stages" not in _lowered(products[name]):
                remedy = suggest(name, [each for each in products if each not in listed], "Add its rows, or remove it.")
                raise InputError(
                    f'the table of routes has no row for "{name}". {remedy}', *self._origin(("products", name))
                )

    def _read_list(self, key: str, headings: Columns) -> None:
        if not any(map(_names_a_table, _listed(self.keys.get(key)))):
            return
        entries: list[Any] = []
        for number, entry in enumerate(_listed(self.keys[key])):
            if _names_a_table(entry):
                for record in self._records(entry, headings, key):
                    entries.append(self._reading.keep(record, key, len(entries)))
            else:
                self._reading.origins[key, len(entries)] = spell((key, number))
                entries.append(entry)
        self.keys[key] = entries

    def _read_changeovers(self) -> list[Any]:
        makers = (self.keys.get(key) for key in ("tasks", "products", "materials"))
        names = next((each for each in makers if isinstance(each, dict)), {})
        reader, entries = ChangeoverReader(names), list[Any]()
        for number, entry in enumerate(_listed(self.keys["changeovers"])):
            shared = _lowered(entry) if isinstance(entry, dict) and not _names_a_table(entry) else {}
            sources = {key: shared.pop(key) for key in QUANTITIES if _names_a_table(shared.get(key))}
            if not _names_a_table(entry) and not sources:
                if number != len(entries):
                    self._reading.origins["changeovers", len(entries)] = spell(("changeovers", number))
                entries.append(entry)
                continue
            if any(key in shared for key in (*QUANTITIES, "forbidden")):
                entries.append(shared)
            shared = {key: value for key, value in shared.items() if key not in (*QUANTITIES, "forbidden")}
            for quantity, source in sources.items() or [("time", entry)]:
                sheet, reading = self._open(source, reader.is_heading, "changeovers", number)
                reading = replace(reading, corners={}) if "unit" in shared else reading
                entries += reader.entries(reader.pairs(sheet, reading, quantity), reading, len(entries), shared)
        return entries

    def _records(self, source: Any, headings: Columns, *place: str | int) -> list[Record]:
        sheet, reading = self._open(source, headings.knows, *place)
        return read_records(sheet, headings, reading)

    def _open(self, source: Any, is_heading: IsHeading | None, *place: str | int) -> tuple[Sheet, Reading]:
        if isinstance(source, Sheet):
            return source, self._reading
        try:
            table = TableFile(file=source) if isinstance(source, str) else TableFile(**source)
        except InputError as error:
            raise error.under(*place) from None
        if table.column is not None:
            raise InputError("only a resource's limit or price has a column to choose. Remove this.", *place, "column")
        path = self._folder / table.file.replace("\\", "/")
        self.files.append(path)
        if os.path.isfile(path):
            self._megabytes += path.stat().st_size / 2**20
        if len(self.files) > MAX_TABLES or (len(self.files) > 1 and self._megabytes > 2 * MAX_MEGABYTES):
            text = f"a problem names at most {MAX_TABLES} tables, of {2 * MAX_MEGABYTES} MB in all. Merge them."
            raise InputError(text, *place)
        reading = replace(self._reading, decimal=table.decimal, ignore=table.ignore)
        if path.suffix.lower() in workbooks.SUFFIXES:
            with in_cell(table.file):
                if path not in self._workbooks:
                    self._workbooks[path] = Workbook(read_bytes(path), table.file)
                key = place[-1] if "tables" in place or place[0] == "resources" else place[0]
                title = _choose_sheet(self._workbooks[path].titles, table.sheet, str(key))
            return self._workbooks[path].sheet(title), reading
        if path.suffix.lower() not in TEXT_SUFFIXES:
            raise InputError(f'found "{table.file:.60}". Give the keys here, or name a .csv or .xlsx file.', *place)
        if table.sheet is not None:
            raise InputError("a CSV file has no sheets. Remove this.", *place, "sheet")
        with in_cell(table.file):
            text = decode(read_bytes(path), table.file, table.encoding)
        sheet = read_csv(text, table.file, is_heading)
        if not sheet.rows:
            raise InputError("the file is empty. Give it a header row, or do without it.", table.file)
        return sheet, reading


def _choose_sheet(titles: list[str], asked: str | None, key: str) -> str:
    """The sheet that is asked for, or else the only one, or else the one that is called as the key is."""
    if asked is None and len(titles) == 1:
        return titles[0]
    if asked in titles:
        return asked
    if title := next((each for each in titles if folded(each) == folded(asked or key)), None):
        return title
    remedy = f'Name one, as in {{ file = "...", sheet = "..." }}. {suggest(asked or key, titles)}'
    raise InputError(f'no sheet is named "{asked or key}". {remedy}')
