"""A limit or a price that repeats every day or every week."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from dynsched.problems.base import Number, Table
from dynsched.problems.calendars import seconds_since_monday
from dynsched.problems.clocks import DAY, WEEK, Clock
from dynsched.problems.errors import InputError
from dynsched.problems.shifts import days_named

_MOMENT = re.compile(r"([^0-9]*?)\s*(?:([0-9]{1,2})(?::([0-5][0-9])(?::00)?)?)?")
_LIKE_THIS = 'Write "06:00" in daily, and "Mon 06:00" or "Mon-Fri 06:00" in weekly.'


def _as_text(given: Any) -> Any:
    """TOML reads 06:00:00 as a time of day. A number is an hour."""
    if hasattr(given, "hour") and not isinstance(given, datetime):
        return f"{given:%H:%M:%S}"
    if isinstance(given, int | float) and not isinstance(given, bool):
        if not 0 <= given <= 24:
            raise InputError(f"{given!r:.30} is no hour of a day. {_LIKE_THIS}")
        hours, minutes = divmod(round(60 * given), 60)
        return f"{hours:02}:{minutes:02}"
    return given


Changes = list[tuple[Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)], Number]]


class Pattern(Table):
    """Steps that repeat up to the horizon. The last step of a day or a week holds until the first of the next."""

    daily: Changes | None = Field(
        default=None,
        description='The steps of every day, each as `[from this hour, value]`, such as `[["06:00", 3], ["22:00", 1]]`.'
        " In a plant without a `start`, time 0 is midnight.",
    )
    weekly: Changes | None = Field(
        default=None,
        description='The steps of every week, such as `[["Mon-Fri 06:00", 3], ["Mon-Fri 22:00", 1], ["Sat", 0]]`. They '
        "need the plant's `start`.",
    )

    def model_post_init(self, context: Any, /) -> None:
        if (self.daily is None) == (self.weekly is None):
            raise InputError('give either daily or weekly, as in { daily = [["06:00", 3], ["22:00", 1]] }.')
        if not self._one_period():
            raise InputError('there is no step. Add one, such as ["06:00", 3].', self.key)

    @property
    def key(self) -> str:
        return "weekly" if self.daily is None else "daily"

    @property
    def period(self) -> int:
        """In seconds."""
        return WEEK if self.daily is None else DAY

    @property
    def changes(self) -> list[tuple[str, float]]:
        return self.daily or self.weekly or []

    def _one_period(self) -> list[tuple[int, float]]:
        """Sorted, in seconds from midnight or from Monday 00:00."""
        values: dict[int, float] = {}
        for number, (text, value) in enumerate(self.changes):
            try:
                moments = self._seconds_of(text)
            except InputError as error:
                raise error.under(self.key, number) from None
            for moment in moments:
                if values.setdefault(moment % self.period, value) != value:
                    raise InputError("an earlier step begins at this time too. Keep one.", self.key, number)
        return sorted(values.items())

    def _seconds_of(self, text: str) -> list[int]:
        found = _MOMENT.fullmatch(" ".join(text.lower().split())) if 0 < len(text.strip()) <= 200 else None
        if found is None or bool(found[1]) != (self.period == WEEK):
            raise InputError(f'"{text:.60}" is no time of a {"day" if self.daily else "week"}. {_LIKE_THIS}')
        seconds = 3600 * int(found[2] or 0) + 60 * int(found[3] or 0)
        if seconds > DAY:
            raise InputError(f'"{text}" has an hour that no day has. {_LIKE_THIS}')
        return [day * DAY + seconds for day in days_named(found[1], _LIKE_THIS)] if found[1] else [seconds]

    def laid_out(self, clock: Clock | None, seconds: float, horizon: float) -> Iterator[tuple[float, float]]:
        """The steps before the horizon, from one period before time 0 on. `seconds` are those in a unit of time."""
        steps = self._one_period()
        elapsed = 0 if clock is None else seconds_since_monday(clock.start) % self.period
        values = {}  # of steps in an hour that the clocks skip, the last one holds
        for number in range(-1, int((elapsed + horizon * seconds) // self.period) + 2):
            for moment, value in steps:
                wall = number * self.period + moment - elapsed
                values[wall / seconds if clock is None else clock.time_at_wall(wall)] = value
        return ((time, value) for time, value in values.items() if time < horizon)
