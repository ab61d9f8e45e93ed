"""A column's cells, their formats and its heading, against what the column means."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from dynsched.files.spreadsheets.cells import Holds, time_past_a_day, time_unit_in
from dynsched.files.spreadsheets.headings import Heading
from dynsched.files.spreadsheets.sheets import Labelled
from dynsched.problems.clocks import DAY
from dynsched.problems.dates import seconds_in

_MEASURES = {
    **dict.fromkeys(("kg", "kgs", "kilo", "kilos"), "kg"),
    **dict.fromkeys(("t", "to", "ton", "tons", "tonne", "tonnes", "mt"), "t"),
    **dict.fromkeys(("l", "ltr", "litre", "litres", "liter", "liters"), "l"),
    **dict.fromkeys(("lb", "lbs"), "lb"),
    **dict.fromkeys(("m3", "m³"), "m3"),
    **{each: each for each in ("g", "hl", "gal", "pcs")},
}
_NO_AMOUNTS = {
    "weight": "the factor on an order's tardiness, and no mass",
    "batches": "a number of batches, and no amount",
}
_MONEY = re.compile(r"k?(?:[$€£¥]|eur|euros?|usd|gbp|chf|jpy|cny|inr)", re.IGNORECASE)
_IN_ONE_MEASURE = ("amount", "demand", "price")


def measure_in(unit: str | None) -> str | None:
    """The unit of mass or volume in `kg`, `in tonnes` or `EUR/kg`."""
    words = re.findall(r"[^\W_]+", (unit or "")[:200].casefold())
    return next((_MEASURES[word] for word in words if word in _MEASURES), None)


def _units_of(heading: Heading, cells: Iterable[Any]) -> list[str]:
    shown = (cell.unit for cell in cells if isinstance(cell, Labelled))
    return [unit for unit in dict.fromkeys((heading.unit, *shown)) if unit]


def doubts_about_column(heading: Heading, cells: list[Any], time_unit: str) -> Iterator[str]:
    key = heading.column.path[0]
    if heading.column.holds in (Holds.DURATION, Holds.MOMENT):
        yield from _doubts_about_labels(cells, time_unit_in(heading.unit) or time_unit)
    if heading.column.holds is Holds.DURATION:
        yield from _doubts_about_days(cells, time_unit_in(heading.unit) or time_unit)
    if heading.column.holds is Holds.MOMENT and (unit := (heading.unit or "").casefold()) in ("utc", "gmt", "week"):
        if unit == "week":
            yield "its numbers count weeks from the start. If they are weeks of the calendar, write dates."
        else:
            yield "dates without an offset are read on the clock of start. If that is not UTC, end each in Z."
    if key == "unit" and cells and all(len(str(cell)) > 1 and seconds_in(str(cell)) for cell in cells):
        yield 'this is read as the equipment. If it is the unit of the times, write that as in "time (min)".'
    for unit in _units_of(heading, cells):
        if key in _NO_AMOUNTS and measure_in(unit):
            remedy = "If that is not meant, start its heading with #."
            yield f'the column is in "{unit}", but it is read as {_NO_AMOUNTS[key]}. {remedy}'
        if key == "amount" and _MONEY.fullmatch(unit):
            yield f'the column is in "{unit}", but it is read as a quantity. If it is none, start its heading with #.'
        per = re.split(r"/|\bper ", unit.casefold())
        if heading.column.path == ("cost",) and len(per) > 1 and (seconds_in(per[-1]) or measure_in(per[-1])):
            yield f'the column is in "{unit}", but it is read as the whole cost. Multiply it out.'


def _doubts_about_labels(cells: list[Any], unit: str) -> Iterator[str]:
    labels = (cell.unit for cell in cells if isinstance(cell, Labelled))
    if label := next((each for each in labels if seconds_in(time_unit_in(each) or "") is None), None):
        yield f'its cells are formatted as "{label}", but they are read as times in {unit}. Check the column.'


def _doubts_about_days(cells: list[Any], unit: str) -> Iterator[str]:
    """A number that is typed into a cell for times counts days. A typed time is seldom a whole quarter of one."""
    lengths = (time_past_a_day(cell) for cell in cells if isinstance(cell, datetime))
    if length := next((each for each in lengths if each and each.seconds % (DAY // 4) == 0), None):
        days = length.total_seconds() / DAY
        remedy = f"If {days:g} {unit} is meant, format the cell as a number."
        yield f"a cell is formatted as a time or a date, so its {days:g} is read as {days:g} days. {remedy}"


def doubts_about_measures(columns: Mapping[Heading, list[Any]], earlier: dict[str, str]) -> Iterator[str]:
    """Times are converted, and amounts are not. `earlier` has the heading of each measure in the tables so far."""
    known = len(earlier)
    for heading, cells in columns.items():
        units = _units_of(heading, cells) if heading.column.path[0] in _IN_ONE_MEASURE else ()
        for measure in filter(None, map(measure_in, units)):
            earlier.setdefault(measure, heading.text)
    if len(earlier) > max(known, 1):
        (one, first), *_, (other, second) = earlier.items()
        yield f'"{first}" speaks of {one} and "{second}" of {other}, but amounts are not converted. Use one unit.'
