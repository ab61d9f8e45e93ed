"""When a unit is available: its first day, its closed periods and its weekly shifts."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field

from dynsched.problems.base import Moment, Names, Table, time_on
from dynsched.problems.dates import Clock, WrittenDate
from dynsched.problems.errors import InputError

Period = tuple[float, float]
MAX_WEEKS = 520
DAY, WEEK = 86400, 604800  # seconds
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DASH = r"\s*(?:[-\u2013]|\bto\b)\s*"
_HOUR = r"([0-9]{1,2})(?::([0-5][0-9]))?"
_SHIFT = re.compile(rf"([^0-9]*?)\s*(?:{_HOUR}{_DASH}{_HOUR})?")
_LIKE_THIS = 'Write days and hours, such as "Mon-Fri 06:00-22:00".'


def days_named(text: str, remedy: str = _LIKE_THIS) -> Iterator[int]:
    """Such as "mon-fri,sun", with Monday as 0."""
    for part in ("mon-sun" if text in ("", "daily") else text).split(","):
        ends = [_day(word.strip(), remedy) for word in re.split(_DASH, part, maxsplit=1)]
        yield from ((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))


def _day(word: str, remedy: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(word) >= 2 and name.startswith(word):
            return number
    raise InputError(f'"{word}" is no day of the week. {remedy}')


def open_in_a_week(shift: str) -> list[Period]:
    """In seconds from Monday 00:00. A shift that ends no later than it begins ends on the next day."""
    found = _SHIFT.fullmatch(" ".join(shift.lower().split())) if 0 < len(shift.strip()) <= 200 else None
    if found is None:
        raise InputError(f'"{shift:.60}" is not a shift. {_LIKE_THIS}')
    opens, closes = (3600 * int(found[at] or 0) + 60 * int(found[at + 1] or 0) for at in (2, 4))
    if opens >= DAY or closes > DAY:
        raise InputError(f'"{shift}" has an hour that no day has. {_LIKE_THIS}')
    if closes <= opens:
        closes += DAY
    return [(day * DAY + opens, day * DAY + closes) for day in days_named(found[1])]


def _readable(shifts: list[str]) -> list[str]:
    shifts = [shift.strip() for text in shifts for shift in re.split("[;\n]", text) if shift.strip()]
    if not shifts:
        raise InputError('there is no shift, so nothing could run. For work round the clock, write "daily".')
    for shift in shifts:
        open_in_a_week(shift)
    return shifts


Shifts = Annotated[Names, AfterValidator(_readable)]


def joined(periods: Iterable[Period]) -> list[Period]:
    """Sorted, and made one where they touch."""
    merged: list[Period] = []
    for start, end in sorted(periods):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def seconds_since_monday(moment: datetime) -> int:
    return moment.weekday() * DAY + 3600 * moment.hour + 60 * moment.minute + moment.second


def off_shift(shifts: Sequence[str], clock: Clock, horizon: float) -> list[Period]:
    """The periods before the horizon in which no shift works."""
    week = [period for shift in shifts for period in open_in_a_week(shift)]
    since_monday = seconds_since_monday(clock.start)
    mondays = [number * WEEK - since_monday for number in range(-1, int(horizon * clock.seconds / WEEK) + 3)]
    worked = joined((monday + opens, monday + closes) for monday in mondays for opens, closes in joined(week))
    gaps = zip((closes for _, closes in worked), (opens for opens, _ in worked[1:]), strict=False)
    periods = ((max(since, 0) / clock.seconds, until / clock.seconds) for since, until in gaps)
    return [(since, until) for since, until in periods if until > 0 and since < horizon]


def _forwards(period: tuple[Any, Any]) -> Period:
    if not any(isinstance(end, WrittenDate) for end in period) and period[0] >= period[1]:
        raise InputError(f"the period from {period[0]:g} to {period[1]:g} is empty. Give [from, until].")
    return period


class Unit(Table):
    """When a unit is available. With `shifts`, it is closed outside them too."""

    ready: Moment = Field(default=0.0, description="When the unit is first available.")
    closed: list[Annotated[tuple[Moment, Moment], AfterValidator(_forwards)]] = Field(
        default=[],
        description="The periods in which the unit cannot work, each as `[from, until]`, such as "
        "`[[8, 16], [32, 40]]`.",
    )
    shifts: Shifts | None = Field(
        default=None,
        description='The weekly working hours, such as `["Mon-Fri 06:00-22:00", "Sat 6-14"]`. By default those of the '
        "plant.",
    )

    def closed_periods(self) -> list[Period]:
        return joined(self.closed)

    def open_periods(self, until: float = math.inf) -> list[Period]:
        """From when the unit is ready, between its closed periods. One that ends as it begins is kept."""
        periods, opens = [], self.ready
        for closes, reopens in joined([*self.closed, (until, math.inf)]):
            if opens <= closes:
                periods.append((opens, closes))
            opens = max(opens, reopens)
        return periods

    def unavailable(self) -> list[Period]:
        """The closed periods, and the time before the unit is ready."""
        return joined([(0.0, self.ready), *self.closed])

    def on_clock(self, clock: Clock | None) -> Self:
        """What was over before the start is dropped."""
        if not any(isinstance(end, WrittenDate) for period in [(self.ready,), *self.closed] for end in period):
            return self
        closed = []
        for number, period in enumerate(self.closed):
            since, until = (time_on(clock, end, "closed", number) for end in period)
            if since >= until:
                text = "this period is empty. Give [from, until]; a date alone is the midnight that begins it."
                raise InputError(text, "closed", number)
            if until > 0:
                closed.append((max(since, 0.0), until))
        return self.replace(ready=max(time_on(clock, self.ready, "ready"), 0.0), closed=closed)
