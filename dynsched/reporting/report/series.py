"""The numbers that the page's script draws."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from dynsched.problems.problem import Problem
from dynsched.problems.schedules import Profile
from dynsched.reporting.content import LOOKS, Chart, Level, ProcessRun
from dynsched.verification.replay import replay

MOST_POINTS = 150  # of a smooth line


def _rounded(values: Iterable[float], digits: int = 6) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def clock_data(problem: Problem) -> dict[str, Any]:
    """The start is in seconds from 1970 on the plant's own clock, so the reader's time zone plays no part."""
    if (clock := problem.clock) is None:
        return {"unit": problem.time_unit}
    start = (clock.start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
    return {"unit": problem.time_unit, "start": start, "seconds": clock.seconds}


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
        "bars": [
            [
                activities[bar.activity],
                rows[bar.row],
                *_rounded((bar.since, bar.until), 10),
                products.get(bar.product, 0),
                round(bar.fill, 3),
                bar.batch,
                bar.detail,
                *(label.replace("\n", ": ") for label in bar.labels),
            ]
            for bar in bars
        ],
    }


def profile_data(runs: Sequence[ProcessRun]) -> dict[str, Any]:
    """Each batch's runs, as numbers into the list of those that differ."""
    numbers: dict[tuple[str, str], int] = {}
    recipes = list[dict[str, Any]]()
    batches = dict[str, list[tuple[str, int]]]()
    for run in runs:
        key = run.process.digest, run.recipe.model_dump_json()
        if key not in numbers:
            numbers[key] = len(recipes)
            recipes.append(_replayed(run))
        title = " on ".join(filter(None, (run.process_name, run.unit)))
        batches.setdefault(run.batch, []).append((title, numbers[key]))
    return {"recipes": recipes, "batches": list(batches.items())}


def _replayed(run: ProcessRun) -> dict[str, Any]:
    found = replay(run.process, run.recipe)
    process = run.process
    panels = []
    for kind, quantities in (
        ("control", process.controls),
        ("state", process.states),
        ("algebraic", process.algebraics),
    ):
        for name, limits in quantities.items():
            times, values = found.times, found.values.get(name)
            if values is not None and len(times):
                kept = _thinned(values)
                if kind == "control":
                    line = _corners(run.recipe.controls[name])
                else:
                    line = (times[kept], values[kept])
                panels.append(_panel(f"{name} ({kind})", line[0], line[1], (limits.low, limits.high)))
    facts = {"duration": run.recipe.duration, **run.recipe.decisions}
    facts |= {key: value for key in ("amount", "cost", "impact") if (value := getattr(found, key)) is not None}
    return {"facts": ", ".join(f"{name} {value:.5g}" for name, value in facts.items()), "panels": panels}


def _thinned(values: Any) -> Any:
    """The least and the most of each stretch, so that no peak is lost."""
    parts = np.array_split(np.arange(len(values)), min(len(values), MOST_POINTS // 2))
    extremes = (part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax))
    return np.unique([0, *extremes, len(values) - 1])


def _corners(profile: Profile) -> tuple[Any, Any]:
    if profile.interpolation == "linear":
        return profile.times, profile.values
    return np.repeat(profile.times, 2)[1:-1], np.repeat(profile.values, 2)


def _panel(title: str, times: Iterable[float], values: Iterable[float], limits: Iterable[float]) -> dict[str, Any]:
    finite = [limit for limit in limits if math.isfinite(limit)]
    return {"title": title, "times": _rounded(times, 8), "values": _rounded(values), "limits": finite}


def level_data(levels: Sequence[Level]) -> list[dict[str, Any]]:
    return [
        _panel(f"{name} ({what})", (time for time, _ in points), (level for _, level in points), (0.0, limit))
        for name, what, points, limit, _ in levels
        if points
    ]
