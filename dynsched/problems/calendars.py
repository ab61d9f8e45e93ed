"""When a unit is available: its first day, its closed periods and its weekly shifts."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field

from dynsched.problems.base import Count, Moment, NonNegative, Table, time_on
from dynsched.problems.clocks import DAY, WEEK, Clock
from dynsched.problems.dates import WrittenDate
from dynsched.problems.errors import InputError
from dynsched.problems.shifts import Shifts, open_in_a_week

Period = tuple[float, float]
MAX_WEEKS = 520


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
    periods = ((max(clock.time_at_wall(since), 0.0), clock.time_at_wall(until)) for since, until in gaps)
    return [(since, until) for since, until in periods if since < min(until, horizon)]


def _forwards(period: tuple[Any, Any]) -> Period:
    if not any(isinstance(end, WrittenDate) for end in period) and period[0] >= period[1]:
        raise InputError(f"the period from {period[0]:g} to {period[1]:g} is empty. Give [from, until].")
    return period


class PeriodicCleaning(Table):
    """A cleaning that a unit needs after so many batches, whatever their products."""

    every: Count = Field(description="The most batches that the unit may take between two cleanings.")
    time: NonNegative = Field(default=0.0, description="How long one cleaning takes.")
    cost: NonNegative = Field(default=0.0, description="What one cleaning costs.")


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
    clean: PeriodicCleaning | None = Field(
        default=None,
        description="In a sequential plant, the cleaning that it needs periodically, such as "
        "`{ every = 4, time = 2 }`.",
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
