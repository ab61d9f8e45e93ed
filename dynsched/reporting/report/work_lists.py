"""What each unit has to do, one thing after another."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from dynsched.reporting.content import INSTANT, Bar, Chart

MOST_LINES = 20_000  # of all lists together. Nobody prints more, and the page would be slow
_BETWEEN_TASKS = ("changeover", "periodic cleaning")


class WorkLine(NamedTuple):
    """A task, or the changeover or the periodic cleaning before one."""

    set_up: float | None  # when it begins, if there is one
    start: float
    end: float
    leaves: float | None  # if that is later than the end
    batch: str
    order: str
    remark: str
    is_changeover: bool = False

    @property
    def first(self) -> float:
        return self.start if self.set_up is None else self.set_up


def work_lists(chart: Chart) -> dict[str, list[WorkLine]]:
    """Of the units and tanks that have work."""
    by_row: dict[str, list[Bar]] = {row: [] for row in chart.rows}
    for bar in sorted(chart.work, key=lambda bar: (bar.since, bar.until)):
        by_row.get(bar.row, []).append(bar)
    lists = {row: list(_lines(bars, INSTANT * chart.end)) for row, bars in by_row.items()}
    return {row: lines for row, lines in lists.items() if lines}


def _lines(bars: Sequence[Bar], instant: float) -> Iterator[WorkLine]:
    shown = [bar for bar in bars if bar.until - bar.since > instant or bar.activity in ("in a tank", *_BETWEEN_TASKS)]
    groups = [list(group) for _, group in groupby(shown, _task_of)]
    for number, group in enumerate(groups):
        if group[0].activity not in _BETWEEN_TASKS:
            yield _task(group, instant)
            continue
        following = next((each[0].product for each in groups[number + 1 : number + 3] if each[0].product), None)
        text = "changeover to " + (following or "idle") if group[0].activity == "changeover" else group[0].activity
        remark = ", ".join(filter(None, (text, group[0].detail)))
        yield WorkLine(None, group[0].since, group[-1].until, None, "", "", remark, is_changeover=True)


def _task_of(bar: Bar) -> tuple[object, ...]:
    return (bar.since, bar.activity) if bar.activity in _BETWEEN_TASKS else (bar.batch, bar.detail)


def _task(bars: Sequence[Bar], instant: float) -> WorkLine:
    work = [bar for bar in bars if bar.activity in ("processing", "in a tank")] or bars
    start, end, first = work[0].since, work[-1].until, bars[0]
    remarks = [first.detail, *(["paused on the way"] if any(bar.activity == "paused" for bar in bars) else [])]
    return WorkLine(
        first.since if first.since < start - instant else None,
        start,
        end,
        bars[-1].until if bars[-1].until > end + instant else None,
        first.batch or "",
        first.order,
        ", ".join(remarks),
    )
