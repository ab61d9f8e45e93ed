"""A limit or a price over time, from a sheet as a market, a meter or a planner writes it."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from dynsched.files.spreadsheets import stamps
from dynsched.files.spreadsheets.cells import DASHES, Holds, Style
from dynsched.files.spreadsheets.records import Reading, in_cell
from dynsched.files.spreadsheets.sheets import Row, Sheet
from dynsched.files.spreadsheets.step_layout import StepLayout
from dynsched.files.spreadsheets.step_periods import RowPeriod, periods_in
from dynsched.problems.clock_changes import FORWARD, changing_hours
from dynsched.problems.clocks import Clock
from dynsched.problems.dates import seconds_in
from dynsched.problems.errors import InputError, InputWarning, Place
from dynsched.problems.resources import MAX_STEPS, Pairs
from dynsched.problems.step_times import Assumption, StepTimes

_PER_ENERGY = re.compile(r"(?<![a-z])([kmg]w)h\b", re.IGNORECASE)
_LAST_MINUTE = timedelta(minutes=1)  # as in 06:00 - 06:59


@dataclass(frozen=True)
class StepReader:
    """Reads one sheet into the steps or the pattern that are to stand at `place` in the problem."""

    layout: StepLayout
    column: int
    style: Style
    reading: Reading
    place: Place

    @classmethod
    def of(cls, sheet: Sheet, column: str | None, reading: Reading, place: Place) -> "StepReader":
        layout = StepLayout.of(sheet)
        values = layout.value_column(column, str(place[-1]), reading)
        style = reading.style(sheet, (row.cells.get(at) for row in layout.rows for at in (layout.time, values)))
        reading.origins[place] = f'{sheet.label}, column "{layout.name(values)}"'
        return cls(layout, values, style, reading, place)

    def read(self, clock: Clock | None, horizon: float | None) -> Pairs | dict[str, Any]:
        firsts = [stamps.halves(cell)[0] for cell in self.layout.cells(self.layout.time)]
        if stamps.names_days(firsts[0]) or all(stamps.since_midnight(cell) is not None for cell in firsts):
            return self._pattern()
        periods = [each for each in periods_in(self.layout, self.style, clock and clock.order) if self._exists(each)]
        if not periods:
            raise self._no_value(self.layout.rows[0])
        try:
            found = StepTimes.of([each.since for each in periods], clock, horizon)
        except InputError as error:
            (number,), text = error.faults[0]
            raise InputError(text, self.layout.place(periods[int(number)].row, self.layout.time)) from None
        self._check_hours_count_from_the_start(periods[0], clock)
        steps = self._steps(periods, found)
        read = found._replace(times=found.times[: found.first + len(steps)])
        if periods[0].until is None:
            self._warn(periods, (*found.assumptions, *read.gaps(), *read.early_end()))
        else:
            self._check_joins(periods, read)
            self._warn(periods, (*found.assumptions, *read.early_end(_end_of(periods[len(read.times) - 1], read))))
        return steps

    def check_units(self, load_unit: Any) -> None:
        """A price is for one unit of load and of time, whatever the market quotes it for."""
        if self.place[-1] != "price" or not (quoted := _PER_ENERGY.search(self.layout.name(self.column))):
            return
        load = load_unit if isinstance(load_unit, str) and re.fullmatch("(?i)[kmg]?w", load_unit) else quoted[1]
        if load.lower() != quoted[1].lower() or seconds_in(self.style.time_unit) not in (3600, None):
            text = f"the heading says {quoted[0]}, but each price is paid for 1 {load} over 1 {self.style.time_unit}."
            warnings.warn(f"{self.reading.origins[self.place]}: {text} Convert them.", InputWarning, stacklevel=2)

    def _check_hours_count_from_the_start(self, first: RowPeriod, clock: Clock | None) -> None:
        is_hour = self.layout.words(self.layout.time) in ("hour", "hour of day") and isinstance(first.since, float)
        if is_hour and clock is not None and (clock.start.hour or clock.start.minute):
            text = (
                f"the hours count from the start, {clock.show(0)}. If they are hours of the day, write them as 06:00."
            )
            warnings.warn(f"{self.layout.sheet.label}: {text}", InputWarning, stacklevel=2)

    def _exists(self, period: RowPeriod) -> bool:
        """Some exports keep an empty row for the hour that the clocks skip."""
        since = period.since
        is_skipped = isinstance(since, datetime) and not since.tzinfo and since.hour in changing_hours(since, FORWARD)
        return not is_skipped or stamps.is_number(period.row.cells.get(self.column))

    def _steps(self, periods: list[RowPeriod], found: StepTimes) -> Pairs:
        """Beyond the horizon, they are kept as far as they go, so that a longer horizon finds them."""
        steps: Pairs = []
        first = found.first
        for time, period in zip(found.times[first:], periods[first:], strict=True):
            is_unfit = len(steps) == MAX_STEPS or not stamps.is_number(period.row.cells.get(self.column))
            if time >= found.horizon and is_unfit:
                break
            steps.append((max(time, 0.0), self._value(period.row)))
        return steps

    def _value(self, row: Row) -> float:
        cell = row.cells.get(self.column)
        if cell is None or (isinstance(cell, str) and (cell in DASHES or not stamps.is_number(cell))):
            raise self._no_value(row)
        with in_cell(self.layout.place(row, self.column)):
            value: float = self.style.read(cell, Holds.NUMBER)
            if value < 0 and self.place[-1] == "limit":
                raise InputError(f"{value:g} is negative. Give 0 or more.")
        return value

    def _no_value(self, row: Row) -> InputError:
        cause = (
            f'"{row.cells[self.column]!s:.60}" is not a number' if self.column in row.cells else "this cell is empty"
        )
        remedy = "Give the number alone, or remove the row so that the value before it holds on."
        return InputError(f"{cause}. {remedy}", self.layout.place(row, self.column))

    def _check_joins(self, periods: list[RowPeriod], found: StepTimes) -> None:
        """Where rows give their ends, a gap is certain. In the night of a change, exports differ on the end."""
        for number in range(found.first + 1, len(found.times)):
            before, after = periods[number - 1], periods[number]
            end = _end_of(before, found, number - 1)
            if end is None or min(end, found.times[number]) >= found.horizon or number in found.after_a_change:
                continue
            if abs(end - found.times[number]) > 1e-6 * (found.times[number] - found.times[number - 1]):
                cause = f"this begins at {_written(after.since)}, but row {before.row.number} ends at"
                remedy = "Add a row for the gap." if end < found.times[number] else "Let them meet."
                text = f"{cause} {_written(before.until)}. {remedy}"
                raise InputError(text, self.layout.place(after.row, self.layout.time))

    def _warn(self, periods: list[RowPeriod], assumptions: Iterable[Assumption]) -> None:
        for number, text in assumptions:
            warnings.warn(f"{self.layout.sheet.place(periods[number].row.number)}: {text}", InputWarning, stacklevel=2)

    def _pattern(self) -> dict[str, Any]:
        layout = self.layout
        texts = [self._moment_of_a_pattern(row) for row in layout.rows]
        first = str(layout.rows[0].cells[layout.time]).lower()
        key = "weekly" if stamps.names_days(first) and not first.startswith("daily") else "daily"
        if not stamps.names_days(first) and not re.search("daily|of day", layout.words(layout.time)):
            text = 'the times have no dates, so they are taken for hours of every day. To say so, head them "daily".'
            warnings.warn(f"{layout.sheet.label}: {text}", InputWarning, stacklevel=2)
        if layout.says_end(layout.time) or (len(texts) >= 24 and texts[-1] == "24:00" and "00:00" not in texts):
            raise InputError(
                "these seem to be the ends of periods. Give the hour at which each begins.", layout.sheet.label
            )
        self._check_hours_meet()
        for number, row in enumerate(layout.rows):
            self.reading.origins[*self.place, key, number] = layout.place(row, layout.time)
        return {key: [[text, self._value(row)] for text, row in zip(texts, layout.rows, strict=True)]}

    def _moment_of_a_pattern(self, row: Row) -> str:
        """The days and the hour may stand in two columns."""
        first = stamps.halves(row.cells.get(self.layout.time, ""))[0]
        days = "" if stamps.since_midnight(first) is not None else re.sub(r"(?i)^daily ?", "", str(first))
        beside = None if self.layout.until is not None else stamps.halves(row.cells.get(self.layout.time + 1))[0]
        if (hour := stamps.since_midnight(beside if stamps.names_days(first) else first)) is None:
            return days
        return f"{days} {str(hour if hour < stamps.ONE_DAY else '24:00:00').zfill(8).removesuffix(':00')}".strip()

    def _check_hours_meet(self) -> None:
        """A pattern has no gaps, so it cannot honour an end that is not the next start."""
        layout = self.layout
        spans = []
        for row in layout.rows:
            halves = [stamps.halves(row.cells.get(at)) for at in (layout.time + 1, layout.time) if at != self.column]
            since, until = next((each for each in halves if each[1] is not None), halves[-1])
            until = until if layout.until is None else row.cells.get(layout.until)
            spans.append((row, stamps.since_midnight(since), until))
        for (row, _, until), (_, since, _) in pairwise([*spans, spans[0]]):
            end = stamps.since_midnight(until)
            if until is not None and (end is None or since is None or (since - end) % stamps.ONE_DAY > _LAST_MINUTE):
                text = f"this ends at {until}, where the next row does not begin. Add a row for the time from then on."
                raise InputError(text, layout.place(row, layout.time))


def _end_of(period: RowPeriod, found: StepTimes, number: int = -1) -> float | None:
    since, until = period.since, period.until
    if isinstance(since, datetime) and isinstance(until, datetime) and found.clock is not None:
        if (since.tzinfo is None) != (until.tzinfo is None):
            until = until.replace(tzinfo=since.tzinfo)
        seconds = (until - since).total_seconds() + (1 if until.second == 59 else 60 if until.minute % 15 == 14 else 0)
        return found.times[number] + seconds / found.clock.seconds
    return until if isinstance(until, float) else None


def _written(moment: float | datetime | None) -> str:
    return moment.isoformat(" ", "minutes") if isinstance(moment, datetime) else f"{moment:g}"
