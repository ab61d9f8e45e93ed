"""The numbers that the page's script draws."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from dynsched.problems.problem import Problem
from dynsched.problems.step_functions import StepFunction
from dynsched.reporting.content import LOOKS, Chart, Level
from dynsched.reporting.load_profiles import StackedLoad, step_points, unit_colours
from dynsched.reporting.resource_tables import caption

UNSEEN = 2e-3  # of a load's peak: less than half a pixel


def rounded(values: Iterable[float], digits: int = 6) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def clock_data(problem: Problem, end: float) -> dict[str, Any]:
    """The start is in seconds from 1970 on the plant's own clock, so the reader's time zone plays no part."""
    if (clock := problem.clock) is None:
        return {"unit": problem.time_unit}
    start = (clock.local_start - datetime(1970, 1, 1)).total_seconds()
    return {"unit": problem.time_unit, "start": start, "seconds": clock.seconds, "changes": list(clock.changes(end))}


def chart_data(chart: Chart) -> dict[str, Any]:
    colours, bars = chart.colours(), chart.bars()
    rows, activities, products = ({name: n for n, name in enumerate(each)} for each in (chart.rows, LOOKS, colours))
    return {
        "rows": list(chart.rows),
        "activities": [{"name": name, **look._asdict()} for name, look in LOOKS.items()],
        "products": [{"name": name, "colour": [round(255 * part) for part in rgb]} for name, rgb in colours.items()],
        "horizon": chart.near_horizon,
        "end": chart.end,
        "period": chart.period_length,
        "dues": [
            {"order": due.order, "row": rows[due.row], "time": due.time, "complete": due.complete, "late": due.is_late}
            for due in chart.dues
            if due.row in rows
        ],
        "bars": [
            [
                activities[bar.activity],
                rows[bar.row],
                *rounded((bar.since, bar.until), 10),
                products.get(bar.product, 0),
                round(bar.fill, 3),
                bar.batch,
                bar.detail,
                bar.order,
                *(label.replace("\n", ": ") for label in bar.labels),
            ]
            for bar in bars
        ],
    }


def level_data(levels: Sequence[Level]) -> list[dict[str, Any]]:
    return [_level(level) for level in levels if level.points]


def _level(level: Level) -> dict[str, Any]:
    times, values = zip(*level.points, strict=True)
    return {
        "title": f"{level.name} ({level.what})",
        "lines": [{"name": level.name, "times": rounded(times, 8), "values": rounded(values)}],
        "limits": [level.limit] if math.isfinite(level.limit) else [],
        "fromZero": True,
    }


def load_data(profiles: Sequence[StackedLoad], time_unit: str) -> list[dict[str, Any]]:
    colours = unit_colours(profiles)
    return [_load(profile.thinned(UNSEEN), colours, time_unit) for profile in profiles]


def _load(profile: StackedLoad, colours: dict[str, str], time_unit: str) -> dict[str, Any]:
    utility, end, extent = profile.utility, profile.times[-1], profile.extent()
    units = profile.by_unit.items()
    return {
        "name": profile.resource,
        "caption": caption(profile, time_unit),
        "unit": utility.unit,
        "extent": extent,
        "times": rounded(profile.times, 8),
        "units": [{"name": unit, "colour": colours[unit], "values": rounded(loads)} for unit, loads in units],
        "limit": _steps(utility.limit, end) if profile.limits.min() <= extent[1] else None,
        "price": _steps(utility.price, end) if utility.price.changes else None,
    }


def _steps(steps: StepFunction, end: float) -> dict[str, Any]:
    times, values = step_points(steps, end)
    low, high = min(values), max(values)
    margin = 0.08 * (high - low or abs(high) or 1.0)
    return {"times": rounded(times, 8), "values": rounded(values), "extent": (low - margin, high + margin)}
