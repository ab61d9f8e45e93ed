"""A limit or a price over the plant's time, which changes in steps."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise


@dataclass(frozen=True)
class StepFunction:
    """Each value holds from its time until the next. The first time is 0, and neighbouring values differ."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "StepFunction":
        return cls((0.0,), (value,))

    @classmethod
    def of(cls, steps: Iterable[tuple[float, float]]) -> "StepFunction":
        """From pairs of a time and a value, sorted by time. Of those up to time 0, the last one counts."""
        times: list[float] = []
        values: list[float] = []
        for time, value in steps:
            if times and time <= times[-1]:
                times.pop()
                values.pop()
            if not values or value != values[-1]:
                times.append(time if times else 0.0)
                values.append(value)
        return cls(tuple(times), tuple(values))

    @property
    def changes(self) -> tuple[float, ...]:
        return self.times[1:]

    def at(self, time: float) -> float:
        """At a change, the new value."""
        return self.values[self._piece_at(time)]

    def piece_at(self, time: float) -> tuple[float, float, float]:
        """The start, the end and the value of the step that holds then."""
        number = self._piece_at(time)
        end = self.times[number + 1] if number + 1 < len(self.times) else math.inf
        return self.times[number], end, self.values[number]

    def _piece_at(self, time: float) -> int:
        return max(bisect_right(self.times, time) - 1, 0)

    def pieces(self, since: float = 0.0, until: float = math.inf) -> Iterator[tuple[float, float, float]]:
        """The start, the end and the value of each step, as far as it lies between these times."""
        first = self._piece_at(since)
        last = max(bisect_left(self.times, until), first + 1)
        edges = (since, *self.times[first + 1 : last], until)
        return zip(edges, edges[1:], self.values[first:last], strict=False)

    def lowest(self, since: float = 0.0, until: float = math.inf) -> float:
        if (since, until) == (0, math.inf):
            return min(self.values)
        return min(value for _, _, value in self.pieces(since, until))

    def highest(self, since: float = 0.0, until: float = math.inf) -> float:
        if (since, until) == (0, math.inf):
            return max(self.values)
        return max(value for _, _, value in self.pieces(since, until))

    @cached_property
    def integrals(self) -> tuple[float, ...]:
        """From time 0 to each of the `times`."""
        lengths = (until - since for since, until in pairwise(self.times))
        return tuple(accumulate((a * b for a, b in zip(lengths, self.values, strict=False)), initial=0.0))

    def integral(self, since: float, until: float) -> float:
        return self._integral_to(until) - self._integral_to(since)

    def _integral_to(self, time: float) -> float:
        piece = self._piece_at(time)
        return self.integrals[piece] + self.values[piece] * (time - self.times[piece])
