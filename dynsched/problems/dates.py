"""Dates as people write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from typing import Any

from dynsched.problems.errors import InputError

DATE_ORDERS = ("day-first", "month-first")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("week", "weeks"), 604800.0),
}
_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(r"[T ,]+(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]m)) ?([ap]m)?$", re.IGNORECASE)
_DOTTED_TIME = re.compile(r"([T ,]+\d{1,2})[.h](\d\d)(?:\.(\d\d))?(?!\d)")
_SHARE_OF_AN_HOUR = re.compile(r"[T ]\d\d(:\d\d)?[.,]\d")  # which `fromisoformat` takes for a share of a second
FIRST_SHORT_YEAR = 1970  # that two digits can stand for
_THREE_PARTS = re.compile(r"(\w{1,9})([-/. ]) ?(\w{1,9})\.?,?[-/. ] ?(\d{1,4})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_ZONE_NAME = re.compile(r":\d\d (UTC|[A-Z]{2,3}T)$")
_LIKE_THIS = "Write it as 2027-03-01 or 2027-03-01 06:00."


def seconds_in(time_unit: str) -> float | None:
    return _SECONDS.get(time_unit.strip().lower())


@dataclass(frozen=True)
class WrittenDate:
    """A date where a time belongs. It waits for the plant, which knows the start."""

    given: date | str


def looks_like_date(given: Any) -> bool:
    return isinstance(given, date) or (
        isinstance(given, str) and _THREE_PARTS.match(_WEEKDAY.sub("", given.strip())) is not None
    )


def read_date(given: Any, order: str | None) -> datetime:
    """A date alone is the midnight that begins it."""
    if isinstance(given, datetime):
        offset = given.utcoffset()
        if offset is None:
            return given
        return given.replace(tzinfo=timezone(offset))
    if isinstance(given, date):
        return datetime(given.year, given.month, given.day)
    if not looks_like_date(given) or len(given) > 60:
        raise InputError(f"{given!r:.60} is not a date. {_LIKE_THIS}")
    text = _with_colons(_ORDINAL.sub("", _WEEKDAY.sub("", " ".join(given.split()))))
    if _ZONE_NAME.search(text):
        raise InputError(f'"{text}" names its time zone. Write the UTC offset in its place, as in 14:00+01:00.')
    if not _SHARE_OF_AN_HOUR.search(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    clock = _TIME_OF_DAY.search(text)
    try:
        return datetime(*_year_month_day(text[: clock.start()] if clock else text, order)) + _since_midnight(clock)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f'"{text}" is no date in the calendar. {_LIKE_THIS}') from None


def _with_colons(text: str) -> str:
    """14.30 and 14h30 after a day are 14:30."""
    if (day := _THREE_PARTS.match(text)) and (hour := _DOTTED_TIME.match(text, day.end())):
        return text[: day.end()] + ":".join(filter(None, hour.groups())) + text[hour.end() :]
    return text


def _year_month_day(text: str, order: str | None) -> tuple[int, int, int]:
    if (found := _THREE_PARTS.fullmatch(text)) is None:
        raise ValueError(text)
    first, mark, second, last = found.groups()
    if len(first) == 4 and first.isdigit():
        return int(first), _month(second), int(last)
    # Between hyphens, two digits are as often the day of a date that begins with its year.
    is_year_last = mark != "-" or order is not None or not (first + second).isdigit()
    if len(last) == 2 and is_year_last:
        last = str(FIRST_SHORT_YEAR + (int(last) - FIRST_SHORT_YEAR) % 100)
    if len(last) != 4:
        raise InputError(f'"{text}" does not show which part is the year. {_LIKE_THIS}')
    if not (first.isdigit() and second.isdigit()):
        day_first = first.isdigit()
    elif order is not None:
        day_first = order == "day-first"
    elif mark == "." or max(int(first), int(second)) > 12 or int(first) == int(second):
        day_first = mark == "." or int(first) > 12  # nobody puts the month first between dots
    else:
        readings = (f"{date(int(last), int(b), int(a)):%d %B}" for a, b in ((first, second), (second, first)))
        raise InputError(
            f'"{text}" is ambiguous: it could be {" or ".join(each.lstrip("0") for each in readings)}. '
            'Write the year first, or set date_order to "day-first" or "month-first".'
        )
    day, month = (first, second) if day_first else (second, first)
    return int(last), _month(month), int(day)


def _month(word: str) -> int:
    named = (n for n, name in enumerate(_MONTHS.split(), 1) if len(word) >= 3 and name.startswith(word.lower()))
    return next(named, None) or int(word)


def _since_midnight(clock: re.Match[str] | None) -> timedelta:
    if clock is None:
        return timedelta()
    hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:3])
    if minutes > 59 or seconds > 59 or (hours, minutes, seconds) > ((12, 59, 59) if clock[4] else (24, 0, 0)):
        raise ValueError(clock[0])
    if clock[4]:
        hours %= 12
        if clock[4].lower() == "pm":
            hours += 12
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)
