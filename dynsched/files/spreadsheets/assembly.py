"""A problem's keys, with the tables that they name read in their place."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from dynsched.files.spreadsheets import columns, process_rows, routes, tables
from dynsched.files.spreadsheets.cells import readings
from dynsched.files.spreadsheets.changeovers import QUANTITIES, ChangeoverReader
from dynsched.files.spreadsheets.headings import Columns
from dynsched.files.spreadsheets.lookup_tables import points_in
from dynsched.files.spreadsheets.plausibility import doubts
from dynsched.files.spreadsheets.records import Reading, Record, read_records
from dynsched.files.spreadsheets.sheets import Sheet, warn
from dynsched.files.spreadsheets.step_layout import is_cell_of_steps
from dynsched.files.spreadsheets.steps import StepReader
from dynsched.files.spreadsheets.table_faults import TableFaults
from dynsched.files.spreadsheets.table_files import TableFile, TableFiles
from dynsched.problems.clocks import Clock
from dynsched.problems.errors import Fault, InputError, InputWarning, Place, spell, suggest
from dynsched.problems.orders import unknown_product
from dynsched.problems.plants import Plant
from dynsched.problems.problem import Problem
from dynsched.problems.results import AnyProblem, problem_from

T = TypeVar("T")
_BY_NAME: dict[str, tuple[Columns, Callable[[list[Record], Reading], dict[str, Any]]]] = {
    "products": (columns.PRODUCTS, tables.products),
    "processes": (columns.PROCESSES, process_rows.processes),
    "units": (columns.UNITS, tables.units),
    "tanks": (columns.TANKS, tables.tanks),
    "resources": (columns.RESOURCES, tables.resources),
}
_ORDERS = {"network": columns.SHIPMENTS}
TABLE_KEYS = (*_BY_NAME, "routes", "orders", "deliveries", "changeovers")
_DISPENSABLE = (
    "units",
    "tanks",
    "orders",
    "deliveries",
    "changeovers",
)  # nothing else in a problem names their entries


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
        unit = self.keys.get("time_unit")
        order = str(self.keys.get("date_order") or "").strip().lower() or None
        self._reading = Reading(unit if isinstance(unit, str) else "h", date_order=order, origins={**(origins or {})})
        self._tables = TableFiles(folder, self._reading)
        self._faults = TableFaults(self._reading)
        self._unread: set[str] = set()

    @property
    def files(self) -> list[Path]:
        return self._tables.paths

    def built(self, build: Callable[[dict[str, Any]], T]) -> T:
        """What the keys describe. A fault in what came from a table is reported at its cell."""
        keys = self._read_tables()
        if not self._faults:
            try:
                return build(keys)
            except InputError as error:
                if not self._reading.origins:
                    raise
                self._faults.add(self._at_its_cells(error))
        if self._unread <= set(_DISPENSABLE):
            self._seek_further_faults(build, {key: value for key, value in keys.items() if key not in self._unread})
        raise self._faults.as_error()

    def _seek_further_faults(self, build: Callable[[dict[str, Any]], Any], keys: dict[str, Any]) -> None:
        """A fault in one table stops the checks across the others, so it is left out for the next try."""
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                build(keys)
        except InputError as error:
            # The due dates that an objective needs may be among what was left out.
            faults = [fault for fault in error.faults if fault.place != ("objective",) or "due" not in fault.text]
            if faults:
                self._faults.add(self._at_its_cells(InputError.of(faults)))
            if faulty := {fault.place[0] for fault in faults if fault.place} & set(_DISPENSABLE) & keys.keys():
                self._seek_further_faults(build, {key: value for key, value in keys.items() if key not in faulty})

    def problem(self) -> AnyProblem:
        problem = self.built(problem_from)
        if isinstance(problem, Plant):
            self._check_matrices_name_no_unit(problem.unit_names())
            for place, text in doubts(problem, self.keys):
                warn(text, spell(self._origin(place)))
        return problem

    def _check_matrices_name_no_unit(self, units: list[str]) -> None:
        for place, text in self._reading.corners.items():
            if text in units:
                remedy = f'Put "{text}" in a column "unit".'
                raise InputError(f"the corner names a unit, but the matrix would hold on all. {remedy}", place)
        for text, place in self._reading.titles.items() if len(units) > 1 else ():
            if unit := next((each for each in units if re.search(rf"(?i)\b{re.escape(each)}\b", text)), None):
                warn(f'the title names "{unit}", but the matrix holds on all units. Add a column "unit".', place)

    @contextmanager
    def _reading_of(self, key: str) -> Iterator[None]:
        """Reading goes on after a table that fails, so that one run tells the faults of all."""
        try:
            yield
        except InputError as error:
            self._faults.add(error)
            self._unread.add(key)

    def _read_tables(self) -> dict[str, Any]:
        keys = self.keys
        for key, (headings, build) in _BY_NAME.items():
            if _names_a_table(keys.get(key)):
                with self._reading_of(key):
                    keys[key] = build(self._records(keys[key], headings, key), self._reading)
        with self._reading_of("processes"):
            if isinstance(keys.get("process"), dict):
                keys["process"] = self._with_points(keys["process"], "process")
            if isinstance(given := keys.get("processes"), dict):
                keys["processes"] = {name: self._with_points(each, "processes", name) for name, each in given.items()}
        if isinstance(resources := keys.get("resources"), dict):
            with self._reading_of("resources"):
                keys["resources"] = {name: self._with_steps(each, name) for name, each in resources.items()}
        kind = str(keys.get("kind", "sequential")).lower()
        if kind == "sequential" and ("routes" in keys or isinstance(keys.get("products"), dict)):
            with self._reading_of("routes"):
                self._read_routes()
        knows_products = not self._unread & {"products", "routes"}
        for key, headings in (("orders", _ORDERS.get(kind, columns.ORDERS)), ("deliveries", columns.DELIVERIES)):
            with self._reading_of(key):
                self._read_list(key, headings)
        if knows_products and kind == "sequential" and self._reading.origins:
            self._check_ordered_products()
        if knows_products and (isinstance(keys.get("changeovers"), list) or _names_a_table(keys.get("changeovers"))):
            with self._reading_of("changeovers"):
                keys["changeovers"] = self._read_changeovers()
        return keys

    def _check_ordered_products(self) -> None:
        """Ahead of the plant, which checks this only once every value is right."""
        products, orders = self.keys.get("products"), self.keys.get("orders")
        if not isinstance(products, dict) or not isinstance(orders, list):
            return
        for number, order in enumerate(orders):
            if isinstance(order, dict) and isinstance(name := order.get("product"), str) and name not in products:
                self._faults.add(self._at_its_cells(unknown_product(name, products, number)))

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
            lookups[name] = own | points_in(*self._tables.open(source, None, *at), at)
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
            sheet, reading = self._tables.open(source, is_cell_of_steps, *place)
            reader = StepReader.of(sheet, column, reading, place)
            resource[key] = reader.read(*self._clock_and_horizon())
            reader.check_units(resource.get("unit"))
        return resource

    def _clock_and_horizon(self) -> tuple[Clock | None, float | None]:
        """Ahead of the problem, as they decide which rows of a series count."""
        keys = {key: self.keys[key] for key in ("time_unit", "date_order", "timezone", "start") if key in self.keys}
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
        if not isinstance(given := {} if "products" in self._unread else self.keys.get("products", {}), dict):
            return
        products = self.keys["products"] = dict(given)
        for name, product in products.items():
            if isinstance(product, dict) and _names_a_table(source := _lowered(product).get("stages")):
                records = self._records(source, columns.STAGES, "products", name, "stages")
                routes.check_unit_names(records)
                products[name] = _lowered(product) | {"stages": routes.stages(records, self._reading, name)}
        if "routes" not in self.keys:
            return
        if not _names_a_table(source := self.keys.pop("routes")):
            raise InputError('this names a table. Write routes = "routes.csv", or give each product stages.', "routes")
        listed, written = list(products), set(self._reading.origins)
        records = routes.route_records(*self._tables.open(source, columns.ROUTES.knows, "routes"))
        for name, route in routes.routes(records, self._reading).items():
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
                records = self._records(entry, headings, key)
                if headings is columns.ORDERS:
                    tables.complete_orders(records)
                for record in records:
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
                sheet, reading = self._tables.open(source, reader.is_heading, "changeovers", number)
                reading = replace(reading, corners={}, titles={}) if "unit" in shared else reading
                entries += reader.entries(reader.pairs(sheet, reading, quantity), reading, len(entries), shared)
        return entries

    def _records(self, source: Any, headings: Columns, *place: str | int) -> list[Record]:
        sheet, reading = self._tables.open(source, headings.knows, *place)
        return read_records(sheet, headings, reading)
