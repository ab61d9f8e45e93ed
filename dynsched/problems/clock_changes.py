"""The nights in which local clocks skip an hour or repeat one, as a series of plain dates shows them."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

HOUR = timedelta(hours=1)
FORWARD, BACK = 1, -1
_SUNDAY = 6
# The month, the first day that the Sunday can be, which way the clocks go, and the hours that are skipped or repeated.
# On any other night, a missing or doubled row is likelier to be a mistake.
_RULES = (
    (3, 25, FORWARD, (2, 1, 3)),  # Europe
    (10, 25, BACK, (2, 1, 3)),
    (3, 8, FORWARD, (2,)),  # North America
    (11, 1, BACK, (1,)),
    (10, 1, FORWARD, (2,)),  # Australia
    (9, 24, FORWARD, (2,)),  # New Zealand
    (4, 1, BACK, (2,)),  # both
)


def changing_hours(day: date, way: int) -> tuple[int, ...]:
    """The hours that some country skips, or repeats, on this day. The most common one comes first."""
    for month, first, its_way, hours in _RULES if day.weekday() == _SUNDAY else ():
        if (month, its_way) == (day.month, way) and first <= day.day < first + 7:
            return hours
    return ()


def clock_changes(dates: Sequence[datetime]) -> dict[int, int]:
    """For each date that is the first after a change, its number and the way that the clocks went."""
    changes: dict[int, int] = {}
    nights = set()
    for number in range(1, len(dates)):
        before, after = dates[number - 1], dates[number]
        if after.weekday() != _SUNDAY or after.minute or after.date() in nights:
            continue
        beside = {dates[at] - dates[at - 1] for at in (number - 1, number + 1) if 0 < at < len(dates)}
        if len(beside) != 1 or not timedelta() < (step := beside.pop()) <= HOUR:
            continue
        for way, hour in ((FORWARD, after.hour - 1), (BACK, after.hour)):
            if after - before == step + way * HOUR and hour in changing_hours(after, way):
                changes[number] = way
                nights.add(after.date())
    return changes
