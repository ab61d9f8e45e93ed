"""A result as rows: in full for a data frame, and briefly for the screen."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from dynsched.problems.processes import ControlProblem
from dynsched.problems.results import ResultData
from dynsched.problems.schedules import Batch, Profile, Recipe, Task
from dynsched.reporting.summary import number
from dynsched.reporting.views import view

_ALWAYS = ("batch", "product", "order", "amount", "stage", "unit", "start", "end", "leaves")
MOST_STAGES_SHOWN = 4

Rows = tuple[list[str], list[list[Any]]]  # column names, then rows


def full_table(result: ResultData) -> Rows:
    rows: Rows = view(result, "full_table")(result)
    return rows


def short_table(result: ResultData) -> Rows:
    """Text for the screen."""
    rows: Rows = view(result, "short_table")(result)
    return rows


def control_rows(result: ResultData) -> Rows:
    assert isinstance(result.problem, ControlProblem)
    return _control_table(result.recipe) if result.recipe else (["start", "end", *result.problem.process.controls], [])


def brief_control_rows(result: ResultData) -> Rows:
    columns, rows = control_rows(result)
    return columns, [[number(value) for value in row] for row in rows]


def task_rows(result: ResultData) -> Rows:
    """Changeovers, tanks, pauses and decisions get columns where the schedule has them."""
    rows = [dict(_cells(batch, stage, task)) for batch in result.batches for stage, task in enumerate(batch.tasks, 1)]
    return table_of(_ALWAYS, rows)


def table_of(always: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Rows:
    """These columns, then the others that any row has."""
    columns = list(dict.fromkeys([*always, *(column for row in rows for column in row)]))
    return columns, [[row.get(column) for column in columns] for row in rows]


def _cells(batch: Batch, stage: int, task: Task) -> Iterator[tuple[str, Any]]:
    values = batch.id, batch.product, batch.order, batch.amount, stage, task.unit, task.start, task.end, task.leaves
    yield from zip(_ALWAYS, values, strict=True)
    for key in ("changeover", "final_changeover", "tank"):
        yield from ((f"{key}_{part}", value) for part, value in getattr(task, key) or ())
    if task.pauses:
        yield "paused", sum(until - since for since, until in task.pauses)
    if task.recipe is not None:
        yield from ((f"decision_{name}", value) for name, value in task.recipe.decisions.items())


def _control_table(recipe: Recipe) -> tuple[list[str], list[list[Any]]]:
    """A row for each interval in which no control has a corner. A linear control gives its values at both ends."""
    columns = ["start", "end"]
    for name, profile in recipe.controls.items():
        columns += [name] if profile.interpolation == "constant" else [f"{name}_start", f"{name}_end"]
    corners = sorted({0.0, recipe.duration, *(time for each in recipe.controls.values() for time in each.times)})
    rows = [
        [start, end, *(value for profile in recipe.controls.values() for value in _values(profile, start, end))]
        for start, end in pairwise(corners)
        if end - start > 1e-9 * recipe.duration
    ]
    return columns, rows


def _values(profile: Profile, start: float, end: float) -> list[float]:
    piece = min(max(bisect_right(profile.times, (start + end) / 2) - 1, 0), len(profile.times) - 2)
    if profile.interpolation == "constant":
        return [profile.values[piece]]
    (since, until), (first, last) = profile.times[piece : piece + 2], profile.values[piece : piece + 2]
    slope = (last - first) / (until - since) if until > since else 0.0
    return [first + slope * (time - since) for time in (start, end)]


def batch_rows(result: ResultData) -> Rows:
    """A row for each batch, in order of start."""
    batches = sorted((batch for batch in result.batches if batch.tasks), key=lambda batch: batch.tasks[0].start)
    stages = max((len(batch.tasks) for batch in batches), default=0)
    if stages > MOST_STAGES_SHOWN:
        return ["batch", "amount", "first stage", "last stage"], [
            _row(b, [b.tasks[0], b.tasks[-1]], 2) for b in batches
        ]
    columns = ["batch", "amount", *(f"stage {stage}" for stage in range(1, stages + 1))]
    return columns, [_row(batch, batch.tasks, stages) for batch in batches]


def _row(batch: Batch, tasks: list[Task], width: int) -> list[str]:
    cells = [
        f"{t.unit} {brief_time(t.start)}-{brief_time(t.end)}" + (f" > {t.tank.name}" if t.tank else "") for t in tasks
    ]
    return [batch.id, number(batch.amount), *cells, *[""] * (width - len(cells))]


def brief_time(value: float) -> str:
    return number(round(value, 2)) if value >= 1 else f"{round(value, 9) + 0.0:.3g}"
