"""When each row of a sheet of steps begins, and when it ends if the sheet says so."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from dynsched.files.spreadsheets import stamps
from dynsched.files.spreadsheets.cells import Holds, Style
from dynsched.files.spreadsheets.lookup_tables import unit_in
from dynsched.files.spreadsheets.records import in_cell
from dynsched.files.spreadsheets.sheets import Row
from dynsched.files.spreadsheets.step_layout import StepLayout
from dynsched.problems.clock_changes import BACK, FORWARD, HOUR, changing_hours
from dynsched.problems.dates import looks_like_date, seconds_in
from dynsched.problems.errors import InputError, InputWarning

_PERIODS_IN_AN_HOUR = (1, 2, 4)


class RowPeriod(NamedTuple):
    row: Row
    since: float | datetime
    until: float | datetime | None = None


def periods_in(layout: StepLayout, style: Style, order: str | None) -> list[RowPeriod]:
    """The earliest first."""
    if layout.hour is not None:
        periods = list(_by_day_and_hour(layout, layout.hour, order))
    else:
        periods = list(_by_stamp(layout, style, order))
    if re.search(r"\b(utc|gmt)\b(?! ?[+-]? ?\d)", layout.words(layout.time)):
        periods = [RowPeriod(row, _in_utc(since), until and _in_utc(until)) for row, since, until in periods]
    first, last = (_plain(periods[at].since) for at in (0, -1))
    if isinstance(first, datetime) and isinstance(last, datetime) and first > last:
        periods.reverse()
    return _from_their_ends(periods, layout) if _are_ends(periods, layout) else periods


def _plain(moment: float | datetime) -> Any:
    return moment.replace(tzinfo=None) if isinstance(moment, datetime) else moment


def _in_utc(moment: float | datetime) -> float | datetime:
    return moment.replace(tzinfo=UTC) if isinstance(moment, datetime) and moment.tzinfo is None else moment


def _intervals(layout: StepLayout, column: int) -> list[tuple[Any, Any]]:
    intervals = stamps.intervals_in(layout.cells(column))
    if layout.until is None:
        return intervals
    return [(since, until) for (since, _), until in zip(intervals, layout.cells(layout.until), strict=True)]


def _filled(cell: Any) -> Any:
    if cell is None:
        raise InputError("this cell is empty. Give the row its time, or remove it.")
    return cell


def _by_stamp(layout: StepLayout, style: Style, order: str | None) -> Iterator[RowPeriod]:
    heading = layout.name(layout.time)
    unit = heading if len(heading) > 1 and seconds_in(heading) else unit_in(heading)
    unit = unit if unit and seconds_in(unit) else None
    intervals = _intervals(layout, layout.time)
    has_dates = stamps.is_date(intervals[0][0])

    def moment(cell: Any) -> float | datetime:
        is_date = has_dates or (looks_like_date(cell) and not stamps.is_clock_time(cell))
        if not stamps.is_number(_filled(cell)) and is_date:
            return stamps.date_in(cell, order)
        holds = Holds.DURATION if stamps.is_clock_time(cell) or looks_like_date(cell) else Holds.MOMENT
        time: float = style.read(cell, holds, unit)
        return time

    for row, (first, last) in zip(layout.rows, intervals, strict=True):
        with in_cell(layout.place(row, layout.time)):
            since = moment(first)
            if isinstance(since, datetime) and (hour := stamps.since_midnight(last)) is not None:
                yield RowPeriod(row, since, _next_at(since, hour))
            else:
                yield RowPeriod(row, since, None if last is None else moment(last))


def _next_at(since: datetime, hour: timedelta) -> datetime:
    until = stamps.later(since.replace(hour=0, minute=0, second=0), hour)
    return until if until > since else stamps.later(until, stamps.ONE_DAY)


def _by_day_and_hour(layout: StepLayout, column: int, order: str | None) -> Iterator[RowPeriod]:
    """An empty day repeats the one above."""
    days: list[datetime] = []
    for row, cell in zip(layout.rows, layout.cells(layout.time), strict=True):
        with in_cell(layout.place(row, layout.time)):
            days.append(days[-1] if cell is None and days else stamps.date_in(_filled(cell), order))
    intervals = _intervals(layout, column)
    if intervals[0][1] is None and not stamps.is_clock_time(intervals[0][0]):
        intervals = [(hour, None) for hour in _numbered_hours(layout, column, days)]
    for row, day, (first, last) in zip(layout.rows, days, intervals, strict=True):
        with in_cell(layout.place(row, column)):
            since = stamps.later(day, _hour_in(first))
            yield RowPeriod(row, since, None if last is None else _next_at(since, _hour_in(last)))


def _hour_in(cell: Any) -> timedelta:
    if (hour := stamps.since_midnight(_filled(cell))) is not None:
        return hour
    if (count := stamps.counted_hour(cell)) is None or count > 24:
        raise InputError(f'"{cell!s:.60}" is no hour of a day. Write it as 06:00.')
    return count * HOUR


def _numbered_hours(layout: StepLayout, column: int, days: list[datetime]) -> Iterator[timedelta]:
    """Markets number a day's hours, half hours or quarters from 0 or from 1, and go on to 25 if it has so many."""
    numbers = []
    for row, cell in zip(layout.rows, layout.cells(column), strict=True):
        with in_cell(layout.place(row, column)):
            if (number := stamps.counted_hour(_filled(cell))) is None:
                raise InputError(f'"{cell!s:.60}" is not the number of an hour. Give a whole number.')
        numbers.append(number)
    first = min(*numbers, 1)
    count = max(numbers) + 1 - first
    per_hour = next((each for each in _PERIODS_IN_AN_HOUR if 23 * each <= count <= 25 * each), None)
    place = layout.place(layout.rows[0], column)
    if per_hour is None and (first or count > 25):
        text = f"the numbers run from {min(numbers)} to {max(numbers)}, which does not show when each period begins."
        raise InputError(f"{text} Write the hour at which it does, as 06:00.", place)
    per_hour = per_hour or 1
    if first and not layout.says_end(column):
        text = f"the periods of a day are numbered from 1, so 1 is taken to last from 00:00 for {60 // per_hour} min."
        warnings.warn(f"{place}: {text} If it does not, write the hours as 06:00.", InputWarning, stacklevel=2)
    for day, rows in groupby(zip(days, numbers, layout.rows, strict=True), key=lambda each: each[0]):
        hours = [((number - first) * HOUR / per_hour, row) for _, number, row in rows]
        yield from _on_the_wall(day, hours, per_hour, layout, column)


def _on_the_wall(
    day: datetime, elapsed: list[tuple[timedelta, Row]], per_hour: int, layout: StepLayout, column: int
) -> Iterator[timedelta]:
    """From the time since midnight to what the clock shows, which differs on a day of 23 or 25 hours."""
    length = max(hour for hour, _ in elapsed) + HOUR / per_hour
    forward, back = changing_hours(day, FORWARD), changing_hours(day, BACK)
    is_counted_through = all(b - a == HOUR / per_hour for (a, _), (b, _) in pairwise(elapsed))
    for hour, row in elapsed:
        if forward and length == 23 * HOUR and is_counted_through and hour >= forward[0] * HOUR:
            yield hour + HOUR
        elif back and length == 25 * HOUR and hour >= (back[0] + 1) * HOUR:
            yield hour - HOUR
        elif hour >= stamps.ONE_DAY:
            text = f"{day:%Y-%m-%d} has no 25th hour. Correct the row, or write the dates with their UTC offsets."
            raise InputError(text, layout.place(row, column))
        else:
            yield hour


def _are_ends(periods: list[RowPeriod], layout: StepLayout) -> bool:
    """Meters stamp the end of each period. Then the heading says so, or a day runs to 24:00 and lacks 00:00."""
    column = layout.time if layout.hour is None else layout.hour
    if len(periods) < 2 or periods[0].until is not None:
        return False
    if layout.hour is None:
        return layout.says_end(column)
    hours = {stamps.since_midnight(cell) for cell in layout.cells(column)}
    return None not in hours and (layout.says_end(column) or (stamps.ONE_DAY in hours and timedelta() not in hours))


def _from_their_ends(periods: list[RowPeriod], layout: StepLayout) -> list[RowPeriod]:
    place = layout.place(periods[0].row, layout.time if layout.hour is None else layout.hour)
    ends: list[Any] = [each.since for each in periods]
    is_alike = len({type(end) for end in ends}) == 1
    lengths = Counter(_plain(b) - _plain(a) for a, b in pairwise(ends)) if is_alike else Counter()
    if not lengths or 2 * (usual := lengths.most_common(1)[0])[1] <= lengths.total():
        raise InputError("these seem to be the ends of uneven periods. Give the time at which each begins.", place)
    text = 'each time is taken for the end of its period. If it is the start, head the column "from".'
    warnings.warn(f"{place}: {text}", InputWarning, stacklevel=2)
    with in_cell(place):
        return [RowPeriod(each.row, stamps.later(end, -usual[0])) for each, end in zip(periods, ends, strict=True)]
