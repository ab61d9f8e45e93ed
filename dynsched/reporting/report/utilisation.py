"""How each unit spends its time, and which one has the least to spare."""

from collections.abc import Sequence
from typing import NamedTuple

from dynsched.problems.calendars import joined
from dynsched.reporting.content import Chart

SHARES = {
    "processing": ("processing", "in a tank"),
    "set-up and transfer": ("set-up", "transfer, load"),
    "changeover": ("changeover", "periodic cleaning"),
    "waiting": ("waiting",),
}


class UnitUse(NamedTuple):
    """`shares` are of the time for which the unit is open, from 0 until the last work in the plant ends."""

    unit: str
    is_tank: bool
    shares: dict[str, float]

    @property
    def busy(self) -> float:
        """A unit that holds a finished batch is not short of time: the one that it waits for is."""
        return sum(self.shares.values()) - self.shares["waiting"]


def utilisation(chart: Chart) -> list[UnitUse]:
    end = chart.last
    spans: dict[str, dict[str, list[tuple[float, float]]]] = {row: {} for row in chart.rows}
    unused = dict.fromkeys(chart.rows, 0.0)  # by a line that runs below its highest rate
    for bar in chart.bars():
        unused[bar.row] += (1 - bar.fill) * (bar.until - bar.since)
        if max(bar.since, 0.0) < min(bar.until, end):
            spans[bar.row].setdefault(bar.activity, []).append((max(bar.since, 0.0), min(bar.until, end)))
    uses = []
    for row, by_activity in spans.items():
        covered = by_activity.get("closed", [])
        shut = known = _length(covered)
        times = {}
        for name, activities in SHARES.items():
            # No instant counts twice, and none while the unit is closed.
            covered = joined([*covered, *(span for each in activities for span in by_activity.get(each, ()))])
            times[name], known = _length(covered) - known, _length(covered)
        times["processing"] = max(times["processing"] - unused[row], 0.0)
        shares = {name: time / (end - shut) if end > shut else 0.0 for name, time in times.items()}
        uses.append(UnitUse(row, row in chart.tanks, shares))
    return uses


def _length(spans: Sequence[tuple[float, float]]) -> float:
    return sum(until - since for since, until in spans)


def bottlenecks(uses: Sequence[UnitUse]) -> list[UnitUse]:
    """The busiest unit, or those that tie to half a percent."""
    units = [use for use in uses if not use.is_tank and use.busy > 0]
    most = max((use.busy for use in units), default=0.0)
    return [use for use in units if use.busy >= most - 0.005]
