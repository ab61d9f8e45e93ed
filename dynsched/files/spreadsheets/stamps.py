"""A cell that says when a step holds: a time, a date, an hour of the day, or an interval between two of these."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

from dynsched.files.spreadsheets.cells import readings
from dynsched.files.spreadsheets.sheets import name_in
from dynsched.problems.dates import looks_like_date, read_date
from dynsched.problems.errors import InputError

ONE_DAY = timedelta(days=1)
LONGEST_STAMP = 130
_UNTIL = re.compile(r" (?:-|to|until|bis) | ?[\u2013\u2014] ?|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)", re.IGNORECASE)
# As in 2027-03-01 06:00-07:00. But that is also how an offset west of Greenwich looks.
_HYPHENATED = re.compile(r"(.* \d\d?:\d\d)-(\d\d?:\d\d)")
_SHORT_INTERVAL = re.compile(r"(\d\d?(?::\d\d)?) ?- ?(\d\d?(?::\d\d)?)")
_HOUR_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?", re.IGNORECASE)
_DURATION = re.compile(r"\d{1,5}:[0-5]\d(:[0-5]\d)?")
_NUMBERED_HOUR = re.compile(r"(?:h|he|hour|q) ?(\d{1,3})", re.IGNORECASE)
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?)"
_DAYS = re.compile(
    rf"(daily(?= )|{_WEEKDAY}([-, \u2013]+(to )?[a-z]{{3,9}}\.?)*)( \d\d?(:\d\d){{0,2}})?", re.IGNORECASE
)
_YEAR = re.compile(r"\d{4}|^\d\d?[-./]\w+[-./]\d\d")
_ZONE = re.compile(r" ?(?:\(?(UTC|GMT|Z)\)?|\(?(?:CES?T|EES?T|WES?T|MES?Z|BST|[ECMP][SD]T)\)?)$")


def halves(cell: Any) -> tuple[Any, Any]:
    """From and until. A cell that is no interval has no until."""
    if not isinstance(cell, str) or len(cell) > LONGEST_STAMP or names_days(cell):
        return cell, None
    if short := _SHORT_INTERVAL.fullmatch(cell):
        return short[1], short[2]
    if (found := _UNTIL.search(cell)) is None or not found.start():
        return cell, None
    return cell[: found.start()], cell[found.end() :]


def intervals_in(cells: Sequence[Any]) -> list[tuple[Any, Any]]:
    """The halves of a whole column. What follows a bare hyphen is an end, unless it stays the same as offsets do."""
    found = [_HYPHENATED.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    ends = [each[2] for each in found if each]
    if len(ends) > 1 and sum(one != other for one, other in pairwise(ends)) > len(ends) / 2 - 0.5:
        return [(each[1], each[2]) if each else halves(cell) for each, cell in zip(found, cells, strict=True)]
    return [halves(cell) for cell in cells]


def is_number(cell: Any) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def is_date(cell: Any) -> bool:
    if isinstance(cell, datetime):
        return cell.year > 1900  # a spreadsheet counts hours past 24:00 from that year
    return looks_like_date(cell) and not is_number(cell) and not names_days(cell) and bool(_YEAR.search(str(cell)))


def names_days(cell: Any) -> bool:
    """As `Mon-Fri 06:00` and `daily 22:00` do."""
    return isinstance(cell, str) and len(cell) <= LONGEST_STAMP and _DAYS.fullmatch(cell) is not None


def is_stamp(cell: Any) -> bool:
    since, _ = halves(cell)
    if isinstance(since, str):
        return is_number(since) or is_date(since) or names_days(since) or is_clock_time(since)
    return isinstance(since, int | float | date | time | timedelta)


def is_clock_time(cell: Any) -> bool:
    """Hours and minutes, of a day or beyond it."""
    return since_midnight(cell) is not None or (isinstance(cell, str) and _DURATION.fullmatch(cell) is not None)


def since_midnight(cell: Any) -> timedelta | None:
    """None unless the cell is an hour of the day, up to 24:00."""
    found = None
    if isinstance(cell, datetime) and cell.year <= 1900:
        found = cell - datetime(1899, 12, 31)
    elif isinstance(cell, time):
        found = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    elif isinstance(cell, timedelta):
        found = cell
    elif isinstance(cell, str) and (parts := _HOUR_OF_DAY.fullmatch(cell)):
        hours = int(parts[1]) % 12 + 12 * (parts[4].lower() == "pm") if parts[4] else int(parts[1])
        found = timedelta(hours=hours, minutes=int(parts[2]), seconds=int(parts[3] or 0))
    return timedelta(seconds=round(found.total_seconds())) if found is not None and found <= ONE_DAY else None


def counted_hour(cell: Any) -> int | None:
    """The 7 of `7`, `07` or `H7`."""
    if isinstance(cell, str) and (found := _NUMBERED_HOUR.fullmatch(cell)):
        return int(found[1])
    value = min(readings(cell).values(), default=None) if isinstance(cell, str) else cell
    return int(value) if isinstance(value, int | float) and 0 <= value <= 100 and value == int(value) else None


def date_in(cell: Any, order: str | None) -> datetime:
    """The name of a local zone says no more than the sequence of the dates does."""
    if isinstance(cell, date):
        found = read_date(cell, order)
        # A column that was filled by adding 1/24 has drifted by a fraction of a second.
        with suppress(OverflowError):
            found += timedelta(seconds=0.5)
        return found.replace(microsecond=0)
    text = name_in(cell)
    if (zone := _ZONE.search(text)) is None:
        return read_date(text, order)
    found = read_date(text[: zone.start()], order)
    return found.replace(tzinfo=UTC) if zone[1] and found.tzinfo is None else found


def later(day: datetime, hours: timedelta) -> datetime:
    try:
        return day + hours
    except OverflowError:
        raise InputError("this lies outside the calendar. Correct the year.") from None
