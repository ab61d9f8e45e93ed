"""Local time in a named time zone, in which the clocks skip an hour or repeat one."""

from bisect import bisect_left
from datetime import datetime, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from dynsched.problems.errors import InputError, suggest

_LIKE_THIS = 'Give a region and a city, such as "Europe/Berlin" or "America/Chicago".'


@cache
def zone_named(name: str) -> ZoneInfo:
    """Whatever its letter case. Only listed names are looked up, as a name is the path of a file."""
    known = {each.casefold(): each for each in available_timezones() - {"localtime"}}
    folded = name.strip().replace(" ", "_").casefold()
    if folded in ("est", "mst", "hst"):
        raise InputError(f'"{name}" has no daylight saving, though many of its places do. {_LIKE_THIS}')
    if folded in known:
        return ZoneInfo(known[folded])
    cities = sorted(each for key, each in known.items() if key.endswith(f"/{folded}"))
    remedy = f'Did you mean "{cities[0]}"?' if cities else suggest(name, sorted(known.values()), _LIKE_THIS)
    raise InputError(f'"{name:.60}" is no time zone. {remedy}')


def with_its_offset(moment: datetime) -> datetime:
    """Python subtracts two dates of one zone by the wall clock, and two with plain offsets by elapsed time."""
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()), fold=0)


def is_skipped(local: datetime, zone: ZoneInfo) -> bool:
    before, after = _offsets(local, zone)
    return before < after


def is_repeated(local: datetime, zone: ZoneInfo) -> bool:
    before, after = _offsets(local, zone)
    return before > after


def _offsets(local: datetime, zone: ZoneInfo) -> tuple[timedelta, timedelta]:
    before, after = (zone.utcoffset(local.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before, after


def instant_of(local: datetime, zone: ZoneInfo) -> datetime:
    """The first instant at which the clocks show this or later."""
    if is_skipped(local, zone):
        before, after = _offsets(local, zone)
        seconds = range(round((after - before).total_seconds()) + 1)
        rest = bisect_left(seconds, True, key=lambda each: not is_skipped(local + timedelta(seconds=each), zone))
        local += timedelta(seconds=rest)
    return with_its_offset(local.replace(tzinfo=zone))
