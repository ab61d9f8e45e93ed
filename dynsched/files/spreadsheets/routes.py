"""Routes from a table: a row for each stage and unit, or a row for each product and a column for each unit."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

from dynsched.files.spreadsheets.blocks import BlockFinder, RowBlock
from dynsched.files.spreadsheets.cells import Holds, readings
from dynsched.files.spreadsheets.columns import ORDERS, PRODUCTS, ROUTES
from dynsched.files.spreadsheets.headings import Column, Heading, KeyPath
from dynsched.files.spreadsheets.records import Reading, Record, headings_of, read_block, read_records
from dynsched.files.spreadsheets.sheets import Sheet, folded, split_heading, warn
from dynsched.files.spreadsheets.tables import by_name, check_spelling, only_row
from dynsched.files.spreadsheets.totals import names_a_total
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError

_NUMBERED = re.compile(r"(?:op|operation|step|stage|phase|seq|no|nr|#)?[ ._-]*(\d+)", re.IGNORECASE)
_WITH_A_NUMBER = re.compile(r"(\D*)(\d{1,9})")
_NUMBER_OF_A_UNIT = re.compile(r"\d{1,9}$|\b\w$")
_NO_UNITS = (
    "priority",
    "prio",
    "rank",
    "qty",
    "quantity",
    "size",
    "yield",
    "family",
    "cleaning",
    "changeover",
    "setup",
)
_TIME_ON = "time on"


def route_records(sheet: Sheet, reading: Reading) -> list[Record]:
    blocks = BlockFinder(ROUTES, reading.ours).blocks(sheet)
    if len(blocks) == 1 and (headings := _headings_by_unit(sheet, blocks[0], reading)):
        return list(_by_unit(sheet, blocks[0], headings, reading))
    return read_records(sheet, ROUTES, reading, blocks)


def _headings_by_unit(sheet: Sheet, block: RowBlock, reading: Reading) -> dict[int, Heading] | None:
    """Where one column has the product, and no other has a heading of ours."""
    texts = {at: text for at, text in headings_of(sheet, block.header).items() if not reading.ignores(text)}
    known = ROUTES.chosen({at: reading.ours(text) for at, text in texts.items()})
    if [each.column.path for each in known.values()] != [("product",)] or len(texts) < 2:
        return None
    ((at, product),) = known.items()
    headings = {at: product._replace(text=texts.pop(at))}
    for at, text in texts.items():
        name, unit = split_heading(text)
        if unit is None or seconds_in(unit) is None:
            name, unit = text, product.unit
        place = sheet.place(block.header.number, text)
        is_another = any(names_a_total(word) or word in _NO_UNITS for word in folded(name).split())
        if at < min(known) or is_another or PRODUCTS.knows(text) or ORDERS.knows(text):
            cause = 'the table has no column "unit", so each column is a unit, but this seems to be none.'
            raise InputError(f"{cause} To have it skipped, start its heading with #.", place)
        headings[at] = Heading(text, Column((_TIME_ON, str(at), name), Holds.DURATION), unit)
    return headings


def _by_unit(sheet: Sheet, block: RowBlock, headings: dict[int, Heading], reading: Reading) -> Iterator[Record]:
    """A product passes, from left to right, the units that have a time for it."""
    records = read_block(sheet, block, headings, reading)
    units = [each.column.path[-1] for each in headings.values() if each.column.path[0] == _TIME_ON]
    kinds = {unit: _NUMBER_OF_A_UNIT.sub("", unit) for unit in units}
    alike = None
    for product, own in by_name(records, "product").items():
        row = only_row(product, own)
        if not (times := {path: time for path, time in row.values.items() if time}):
            raise row.fault(f'"{product}" has no time on any unit. Fill one in, or remove the row.')
        pairs = pairwise(path[-1] for path in times)
        alike = alike or next((pair for pair in pairs if kinds[pair[0]] == kinds[pair[1]]), None)
        for path, time in times.items():
            cells: dict[KeyPath, str] = {(): row.cells[()], ("unit",): row.cells[path], ("time",): row.cells[path]}
            yield Record({("product",): product, ("unit",): path[-1], ("time",): time}, cells)
    if alike and len(set(kinds.values())) > 1:  # M1, M2 and M3 alone are a flow shop
        remedy = "If they are alternatives, give the table a row for each stage and unit."
        warn(f'a batch is taken to pass "{alike[0]}" and then "{alike[1]}". {remedy}', sheet.place(block.header.number))


def routes(records: list[Record], reading: Reading) -> dict[str, list[Any]]:
    check_unit_names(records)
    return {name: stages(rows, reading, name) for name, rows in by_name(records, "product", fill_down=True).items()}


def check_unit_names(records: list[Record]) -> None:
    first_rows: dict[str, Record] = {}
    for record in records:
        first_rows.setdefault(record.get("unit") or "", record)
    check_spelling(first_rows, "unit")
    for name, record in first_rows.items():
        parts = [part.strip() for part in re.split("[/+&]", name)]
        is_pair = len(parts) > 1 and all(part in first_rows or re.fullmatch(r"\D+\d+", part) for part in parts)
        if is_pair or any(mark in name for mark in (",", ";", "|", " or ")):
            text = f'"{name}" is read as one unit. For alternatives, give each a row with the same stage.'
            warn(text, record.cells["unit",])


def stages(records: list[Record], reading: Reading, product: str) -> list[Any]:
    """Rows with the same `stage` are alternatives. Numbered stages are sorted, and others keep their order."""
    route: list[dict[str, Any]] = []
    labelled = {id(record): record.get("stage") for record in records}  # grouping takes the labels out
    by_stage = _by_stage(records)
    labels = [labelled[id(rows[0])] for rows in by_stage]
    for number, rows in enumerate(by_stage):
        place = ("products", product, "stages", number)
        tied = {_stage_meant(row, labels, number): row for row in rows if row.get("same_unit_as") is not None}
        if len(tied) > 1:
            raise [*tied.values()][1].fault("another row of this stage names another one. Keep one.", "same_unit_as")
        alternatives = {name: only_row(name, rows) for name, rows in by_name(rows, "unit").items()}
        reading.origins.setdefault(("products", product), rows[0].cells[()])
        if len(rows) == 1:
            route.append({"unit": next(iter(alternatives)), **reading.keep(rows[0], *place)})
        else:
            reading.origins[place] = rows[0].cells[()]
            route.append(
                {"unit": {name: reading.keep(row, *place, "unit", name) for name, row in alternatives.items()}}
            )
        if len({bool(row.values.get(("min_wait",))) for row in rows}) > 1:
            waiting = next(row for row in rows if row.get("min_wait"))
            text = "this holds only on its row's unit. Fill it in for the others too, if they wait."
            warn(text, waiting.cells["min_wait",])
        for earlier, row in tied.items():
            route[-1]["same_unit_as"] = earlier
            reading.origins[*place, "same_unit_as"] = row.cells["same_unit_as",]
    return route


def _stage_meant(row: Record, labels: list[str | None], earlier: int) -> int:
    """The place from 1 of the stage that the row ties its own to. The cell has that stage's label, or its place."""
    cell = row.take("same_unit_as")
    number = _stage_number(cell)
    places = (
        place
        for place, label in enumerate(labels, 1)
        if label and (folded(label) == folded(cell) or (number is not None and _stage_number(label) == number))
    )
    if (meant := next(places, number)) is None or meant not in range(1, earlier + 1):
        known = " or ".join(label or str(place) for place, label in enumerate(labels[:earlier], 1))
        remedy = f"Name {known}." if known else "Leave the cell empty."
        raise row.fault(f'no stage before this one is "{cell}". {remedy}', "same_unit_as")
    return int(meant)


def _by_stage(records: list[Record]) -> list[list[Record]]:
    if not any(record.get("stage") for record in records):
        return [[record] for record in records]
    runs = [(name, list(rows)) for name, rows in groupby(records, lambda record: record.get("stage"))]
    named = by_name(records, "stage")
    numbers = {name: _stage_number(name) for name in named}
    if None in numbers.values():
        return _in_written_order(named, runs)
    numbered: dict[Any, list[Record]] = {}
    for name, rows in named.items():
        numbered.setdefault(numbers[name], []).extend(rows)
    return [numbered[number] for number in sorted(numbered)]


def _stage_number(name: str) -> float | None:
    """The 20 of `20` and of `Op20`."""
    found = _NUMBERED.fullmatch(name)
    return min(readings(found[1] if found else name).values(), default=None)


def _in_written_order(named: dict[str, list[Record]], runs: list[tuple[str, list[Record]]]) -> list[list[Record]]:
    """A name that comes again is a further stage if it is on the same unit, and else may be an alternative."""
    seen: dict[str, set[str]] = {}
    again: list[tuple[str, Record]] = []
    for name, rows in runs:
        units = {row.get("unit") for row in rows}
        if units & seen.get(name, set()):
            return [rows for _, rows in runs]
        if name in seen:
            again.append((name, rows[0]))
        seen.setdefault(name, set()).update(units)
    for name, row in again[:1]:
        text = f'"{name}" is read as an alternative for the earlier stage of that name.'
        warn(f"{text} If it is a further stage, number the stages. If not, move it up.", row.cells["stage",])
    for before, name in pairwise(named):
        one, other = _WITH_A_NUMBER.match(before), _WITH_A_NUMBER.match(name)
        if one and other and one[1] == other[1] and int(one[2]) > int(other[2]):
            text = f'"{name}" runs after "{before}", as the rows have it. To have them sorted, give plain numbers.'
            warn(text, named[name][0].cells["stage",])
    return list(named.values())
