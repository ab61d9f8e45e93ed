"""From the dates of a series of steps to the plant's times, so that each step lasts as long as it really does."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dynsched.problems.clock_changes import HOUR, clock_changes
from dynsched.problems.clocks import Clock
from dynsched.problems.errors import InputError
from dynsched.problems.time_zones import instant_of, is_repeated

SHORTEST_SERIES = 4  # fewer steps are single changes, the last of which is meant to stay
EVEN_SHARE = 0.7  # of a series' steps. If so many are equally long, a longer one lacks a row


class Assumption(NamedTuple):
    step: int
    text: str


class StepTimes(NamedTuple):
    """An error's place, and an assumption's, is the number of its step."""

    times: list[float]
    clock: Clock | None
    horizon: float
    after_a_change: frozenset[int] = frozenset()  # of the local clocks
    assumptions: tuple[Assumption, ...] = ()

    @classmethod
    def of(cls, moments: Sequence[float | datetime], clock: Clock | None, horizon: float | None) -> "StepTimes":
        dates = {number: each for number, each in enumerate(moments) if isinstance(each, datetime)}
        times = [0.0 if isinstance(each, datetime) else each for each in moments]
        found = cls(times, clock, horizon or math.inf)
        if dates:
            found = found._with_dates(list(dates), list(dates.values()))
        found._check_order(moments)
        return found

    def _with_dates(self, numbers: list[int], dates: list[datetime]) -> "StepTimes":
        if self.clock is None:
            text = "a date needs the date of time 0. Add one, such as start = 2027-03-01T06:00:00."
            raise InputError(text, numbers[0])
        if self.clock.zone is not None:
            dates = list(_in_zone(dates, self.clock.zone))
        has_offsets = dates[0].tzinfo is not None
        for number, each in zip(numbers, dates, strict=True):
            if (each.tzinfo is not None) != has_offsets:
                raise InputError("only some of the dates have a UTC offset. Give it to all, or to none.", number)
        local = [each.replace(tzinfo=None) for each in dates]
        if has_offsets:
            offsets = [each.utcoffset() or timedelta() for each in dates]
        else:
            changes = clock_changes(local)
            offsets = list(accumulate(changes.get(at, 0) * HOUR for at in range(len(local))))
        start, own = self.clock.start.replace(tzinfo=None), self.clock.start.utcoffset()
        offset = own if has_offsets and own is not None else offsets[_in_force(local, start)]
        for number, each, its_offset in zip(numbers, local, offsets, strict=True):
            self.times[number] = (each - start - (its_offset - offset)).total_seconds() / self.clock.seconds
        changed = [at for at in range(1, len(local)) if offsets[at] != offsets[at - 1]]
        assumed = []
        if has_offsets and own is None:
            text = f"the dates have UTC offsets and start has none, so start is taken to be in {_zone(offset)}."
            assumed.append(Assumption(numbers[0], f"{text} If it is not, give start its offset."))
        elif own is not None and not has_offsets:
            text = f"the dates have no UTC offset, so they are taken to be local time, which is {_zone(own)} at start."
            assumed.append(Assumption(numbers[0], f"{text} If they are not, give them their offsets."))
        for at in changed if own is None or not has_offsets else ():
            if 0 < self.times[numbers[at]] < self.horizon:
                text = _clock_change(local[at], offsets[at] > offsets[at - 1], has_offsets)
                assumed.append(Assumption(numbers[at], text))
        return self._replace(after_a_change=frozenset(numbers[at] for at in changed), assumptions=tuple(assumed))

    def shown(self, time: float) -> str:
        return f"{time:g}" if self.clock is None else self.clock.show(time)

    def _check_order(self, moments: Sequence[float | datetime]) -> None:
        def written(number: int) -> str:
            moment = moments[number]
            return moment.isoformat(" ", "minutes") if isinstance(moment, datetime) else f"{moment:g}"

        for number, (before, time) in enumerate(pairwise(self.times), 1):
            if time <= before:
                cause = f"{written(number)} does not come after the {written(number - 1)} before it."
                remedy = "Sort the steps by time, and give each time once."
                if isinstance(moment := moments[number], datetime) and moment.tzinfo is None:
                    remedy += " If the clocks went back here, give the dates their UTC offsets."
                raise InputError(f"{cause} {remedy}", number)
        if self.times[0] > 0:
            start = self.shown(0) if isinstance(moments[0], datetime) else "0"
            raise InputError(f"the first step begins at {written(0)}. Add one that holds from {start}.", 0)

    @property
    def first(self) -> int:
        """The step that holds at time 0."""
        return sum(time <= 0 for time in self.times) - 1

    def gaps(self) -> Iterator[Assumption]:
        """Where an even series lacks rows that the plant needs. Only the first place is named."""
        lengths = self._lengths()
        if len(self.times) < SHORTEST_SERIES:
            return
        usual, count = Counter(lengths).most_common(1)[0]
        gaps = [
            at
            for at, length in enumerate(lengths)
            if length > 1.5 * usual and lengths[max(at - 1, 0) : at + 2].count(length) == 1
            if self.times[at + 1] > 0 and self.times[at] + usual < self.horizon
        ]
        if gaps and count >= EVEN_SHARE * len(lengths):
            since, until = self.times[gaps[0]] + usual, self.times[gaps[0] + 1]
            more = f", nor in {len(gaps) - 1} later gaps" if len(gaps) > 1 else ""
            text = f"the series has no value from {self.shown(since)} to {self.shown(until)}{more}"
            yield Assumption(gaps[0] + 1, f"{text}, so the one before holds on. If it should not, fill the gap.")

    def early_end(self, end: float | None = None) -> Iterator[Assumption]:
        """`end` is that of the last step, where the series gives it."""
        if end is None:
            if len(self.times) < SHORTEST_SERIES:
                return
            lengths = self._lengths()
            is_even = lengths.count(lengths[-1]) >= EVEN_SHARE * len(lengths)
            if not is_even and self.times[-1] + 2 * max(lengths) >= self.horizon:
                return
            end = self.times[-1] + (lengths[-1] if is_even else 0.0)
        if end <= 0 or end < self.horizon * (1 - 1e-6) < math.inf:
            before = "the start" if end <= 0 else f"the horizon, {self.shown(self.horizon)}"
            text = f"the series ends at {self.shown(end)}, before {before}, so its last value holds from then on."
            yield Assumption(len(self.times) - 1, f"{text} If it should not, add the rest.")

    def _lengths(self) -> list[float]:
        return [float(f"{until - since:.6g}") for since, until in pairwise(self.times)]


def _in_zone(dates: Sequence[datetime], zone: ZoneInfo) -> Iterator[datetime]:
    """A date in the hour that comes twice is in the second of the two, if the series has passed it already."""
    last = None
    for each in dates:
        instant = each if each.tzinfo is not None else instant_of(each, zone)
        if each.tzinfo is None and last is not None and instant <= last and is_repeated(each, zone):
            instant = instant_of(each.replace(fold=1), zone)
        yield (last := instant)


def _in_force(local: Sequence[datetime], start: datetime) -> int:
    """A start in the hour that comes twice is in the first of the two."""
    after = next((number for number, each in enumerate(local) if each >= start), len(local))
    return after if after < len(local) and local[after] == start else max(after - 1, 0)


def _zone(offset: timedelta) -> str:
    hours, minutes = divmod(round(abs(offset).total_seconds() / 60), 60)
    return f"UTC{'-' if offset < timedelta() else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _clock_change(after: datetime, is_forward: bool, has_offsets: bool) -> str:
    if has_offsets:
        found = f"the UTC offset changes on {after:%Y-%m-%d}."
    elif is_forward:
        found = f"{after - HOUR:%Y-%m-%d %H:%M} is missing, so the day is taken to have 23 hours."
    else:
        found = f"{after:%Y-%m-%d %H:%M} comes twice, so the day is taken to have 25 hours."
    return (
        f"{found} Each step keeps its true length. The plant's clock runs evenly, so from here on its dates, shifts "
        f"and patterns are an hour {'behind' if is_forward else 'ahead of'} local time. Give the plant a timezone."
    )
