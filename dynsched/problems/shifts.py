"""Weekly working hours, as people write them."""

import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator

from dynsched.problems.base import Names
from dynsched.problems.clocks import DAY
from dynsched.problems.errors import InputError

HOUR = 3600
LONGEST_NIGHT_SHIFT = 14 * HOUR  # one that is longer, between hours up to 12, was meant to end in the afternoon
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS_BY_WORD = {"": "mon-sun", "daily": "mon-sun", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_DASH = r"\s*(?:[-\u2013]|\bto\b)\s*"
_HOUR = r"([0-9]{1,2})(?:[:.]?([0-5][0-9]))? ?([ap]m)?"
_SHIFT = re.compile(rf"([^0-9]*?):?\s*(?:{_HOUR}{_DASH}{_HOUR})?")
_BETWEEN_SHIFTS = re.compile(r"[;\n]|(?:(?<=[0-9])|(?<=[ap]m)) ?(?:[,&+]| and )", re.IGNORECASE)
_LIKE_THIS = 'Write days and hours, such as "Mon-Fri 06:00-22:00".'


def days_named(text: str, remedy: str = _LIKE_THIS) -> Iterator[int]:
    """Such as "mon-fri,sun", with Monday as 0."""
    for part in _DAYS_BY_WORD.get(text, text).split(","):
        ends = [_day(word.strip(), remedy) for word in re.split(_DASH, part, maxsplit=1)]
        yield from ((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))


def _day(word: str, remedy: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) >= 2 and name.startswith(word):
            return number
    raise InputError(f'"{word}" is no day of the week. {remedy}')


def _parts(shift: str) -> re.Match[str]:
    found = _SHIFT.fullmatch(" ".join(shift.lower().split())) if 0 < len(shift.strip()) <= 200 else None
    if found is None:
        raise InputError(f'"{shift:.60}" is not a shift. {_LIKE_THIS}')
    return found


def _hours(shift: str) -> tuple[int, int]:
    """In seconds from midnight. A shift that ends no later than it begins ends on the next day."""
    found = _parts(shift)
    if bool(found[4]) != bool(found[7]):
        raise InputError(f'"{shift}" has am or pm on one hour only. Give it to both.')
    opens, closes = (_since_midnight(*found.group(at, at + 1, at + 2)) for at in (2, 5))
    if opens >= DAY or closes > DAY:
        raise InputError(f'"{shift}" has an hour that no day has. {_LIKE_THIS}')
    return opens, closes + DAY if closes <= opens else closes


def _since_midnight(hours: str | None, minutes: str | None, half: str | None) -> int:
    hour = int(hours or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "pm")
    return HOUR * hour + 60 * int(minutes or 0)


def open_in_a_week(shift: str) -> list[tuple[float, float]]:
    """In seconds from Monday 00:00."""
    opens, closes = _hours(shift)
    return [(day * DAY + opens, day * DAY + closes) for day in days_named(_parts(shift)[1])]


def _shifts_in(text: str) -> Iterator[str]:
    """Hours that follow others in one text are on the same days, as in `Mon-Fri 6-12; 13-17`."""
    days = ""
    for shift in filter(None, map(str.strip, _BETWEEN_SHIFTS.split(text))):
        if shift == "24/7":
            yield "daily"
        elif _parts(shift)[1]:
            days = re.split("[0-9]", shift, maxsplit=1)[0].strip() if _parts(shift)[2] else ""
            yield shift
        else:
            yield f"{days} {shift}".strip()


def in_one_text(shifts: list[str] | None) -> str | None:
    """What reads back as these shifts."""
    if not any(_parts(shift)[1] for shift in shifts or ()):
        return "; ".join(shifts or ()) or None
    return "; ".join(shift if _parts(shift)[1] else f"daily {shift}" for shift in shifts or ())


def doubts_about(shifts: list[str]) -> Iterator[str]:
    """What is allowed, but probably not what was meant."""
    some_days = any(len(set(days_named(_parts(shift)[1]))) < 7 for shift in shifts)
    for shift in shifts:
        found, (opens, closes) = _parts(shift), _hours(shift)
        is_padded = any(hour and hour.startswith("0") for hour in found.group(2, 5))
        is_long = closes - opens > LONGEST_NIGHT_SHIFT and closes > DAY and opens < 13 * HOUR
        if is_long and not found[4] and not (is_padded and closes - opens == DAY):
            hours, minutes = divmod((closes - DAY // 2) // 60, 60)
            remedy = f"If it ends in the afternoon, write {hours}:{minutes:02}."
            yield f'"{shift}" lasts {(closes - opens) / HOUR:g} hours, until the next day. {remedy}'
        if some_days and not found[1]:
            yield f'"{shift}" names no days, so it holds on all seven. Name its days, or write "daily {shift}".'


def _readable(texts: list[str]) -> list[str]:
    shifts = [shift for text in texts for shift in _shifts_in(text)]
    if not shifts:
        raise InputError('there is no shift, so nothing could run. For work round the clock, write "daily".')
    for shift in shifts:
        open_in_a_week(shift)
    return shifts


Shifts = Annotated[Names, AfterValidator(_readable)]
