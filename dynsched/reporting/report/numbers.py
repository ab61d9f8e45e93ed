"""Numbers and times as the report's tables show them. Those of one column have the same decimals."""

import math
from collections.abc import Callable, Iterable
from datetime import datetime

from dynsched.problems.display import number
from dynsched.problems.problem import Problem

Shown = Callable[[float | None], str]
USUAL_DECIMALS, MOST_DECIMALS = 2, 9


def steady(column: Iterable[float | None], digits: int = 6) -> Shown:
    """The fewest decimals that show the whole column, with its largest number to so many digits."""
    values = [value for value in column if value is not None and math.isfinite(value)]
    largest = max(map(abs, values), default=0.0) or 1.0
    most = min(max(digits - 1 - math.floor(math.log10(largest)), USUAL_DECIMALS), MOST_DECIMALS)
    decimals = next(n for n in range(most + 1) if all(round(value, n) == round(value, most) for value in values))
    if decimals == 1 and largest >= 1000:  # as sums of money are written
        decimals = USUAL_DECIMALS

    def shown(value: float | None) -> str:
        if value is None or not math.isfinite(value):
            return ""
        return f"{round(value, decimals) + 0.0:,.{decimals}f}" if abs(value) < 1e15 else number(value)

    return shown


class Moments:
    """Dates if the problem has a start, and else times."""

    def __init__(self, problem: Problem, times: Iterable[float | None]) -> None:
        self._clock = problem.clock
        self._number = steady(times, digits=4)
        self.unit = "" if self._clock else f", {problem.time_unit}"  # for a heading

    def __call__(self, time: float | None) -> str:
        return " ".join(filter(None, (self.day(time), self.hour(time))))

    def day(self, time: float | None) -> str:
        """With its year, if that is not the start's."""
        if self._clock is None or (date := self._date(time)) is None:
            return ""
        return f"{date:%a} {date.day} {date:%b}" + ("" if date.year == self._clock.start.year else f" {date.year}")

    def hour(self, time: float | None) -> str:
        if self._clock is None or time is None or self._date(time) is None:
            return self._number(time)
        return self._clock.show(time).partition(" ")[2]

    def _date(self, time: float | None) -> datetime | None:
        if self._clock is None or time is None or not math.isfinite(time):
            return None
        text = self._clock.show(time)
        return datetime.fromisoformat(text) if " " in text else None
