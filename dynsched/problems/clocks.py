"""The clock that turns dates into a plant's times, and back."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dynsched.problems.dates import read_date
from dynsched.problems.errors import InputError
from dynsched.problems.time_zones import instant_of, is_repeated, with_its_offset

DAY, WEEK = 86400, 604800  # seconds
MOST_WEEKS_SEARCHED = 5200  # for changes of the clocks


class Clock(NamedTuple):
    """Time 0 is `start`, and times are elapsed time. Without a zone, the wall clock runs evenly too."""

    start: datetime
    seconds: float  # in one unit of time
    order: str | None = None
    zone: ZoneInfo | None = None

    @classmethod
    def in_zone(cls, start: datetime, seconds: float, order: str | None, zone: ZoneInfo) -> "Clock":
        local = instant_of(start, zone) if start.tzinfo is None else with_its_offset(start.astimezone(zone))
        return cls(local, seconds, order, zone)

    @property
    def local_start(self) -> datetime:
        return self.start.replace(tzinfo=None)

    def starts_with(self, other: "Clock") -> bool:
        """A start without a time zone is the same as one that has gained it."""
        if self.start.tzinfo is None or other.start.tzinfo is None:
            return self.local_start == other.local_start
        return self.start == other.start

    def time_of(self, given: date | str) -> float:
        moment = read_date(given, self.order)
        if moment.tzinfo is None and self.zone is not None:
            moment = instant_of(moment, self.zone)
        if (moment.tzinfo is None) != (self.start.tzinfo is None):
            remedy = 'Give it to both or to neither, or name the plant\'s, as in timezone = "Europe/Berlin".'
            raise InputError(f"only one of this date and start has a time zone. {remedy}")
        return (moment - self.start).total_seconds() / self.seconds

    def time_at_wall(self, seconds: float) -> float:
        """The time at which the wall clock is so many seconds on from the start."""
        if self.zone is None:
            return seconds / self.seconds
        try:
            return self.time_of(self.local_start + timedelta(seconds=seconds))
        except OverflowError:
            return seconds / self.seconds

    def date_of(self, time: float) -> datetime | None:
        """To the second, on the wall clock. A time beyond the calendar has none."""
        try:
            moment = self.start + timedelta(seconds=round(time * self.seconds))
            return (moment.astimezone(self.zone) if self.zone else moment).replace(tzinfo=None)
        except (OverflowError, ValueError):
            return None

    def show(self, time: float) -> str:
        """To the minute, unless the plant counts in seconds. The hour that comes twice has its UTC offset."""
        in_seconds = self.seconds < 60
        moment = self.date_of(time if in_seconds else time + 30 / self.seconds)
        if moment is None:
            return f"{time:g}"
        if self.zone is not None and is_repeated(moment, self.zone):
            moment = moment.replace(tzinfo=self.zone)
        return moment.isoformat(" ", "seconds" if in_seconds else "minutes")

    def changes(self, until: float) -> Iterator[tuple[float, float]]:
        """Each time at which the clocks change, and the seconds by which they are then ahead of an even clock."""
        weeks = min(int(until * self.seconds / WEEK) + 1, MOST_WEEKS_SEARCHED) if self.zone else 0
        for since in range(0, weeks * WEEK, WEEK):
            if (ahead := self._ahead(since + WEEK)) != self._ahead(since):
                week = range(since, since + WEEK + 1)
                yield week[bisect_left(week, True, key=lambda each: self._ahead(each) == ahead)] / self.seconds, ahead

    def _ahead(self, seconds: int) -> float:
        moment = self.date_of(seconds / self.seconds)
        return 0.0 if moment is None else (moment - self.local_start).total_seconds() - seconds
