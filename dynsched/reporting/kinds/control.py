"""One batch's recipe."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from dynsched.problems.control import ControlProblem
from dynsched.problems.display import number
from dynsched.problems.results import ResultData
from dynsched.problems.schedules import Profile, Recipe
from dynsched.reporting.content import ProcessRun
from dynsched.reporting.recipe_words import decided, phase_at, phase_times
from dynsched.reporting.tables import Rows


def full_table(result: ResultData, problem: ControlProblem) -> Rows:
    if result.recipe:
        return _control_table(result.recipe)
    return (["start", "end", *problem.flat().controls], [])


def short_table(result: ResultData, problem: ControlProblem) -> Rows:
    columns, rows = full_table(result, problem)
    controls = problem.flat().controls
    units = {f"{name}{end}": each.unit for name, each in controls.items() for end in ("", "_start", "_end")}
    headings = [f"{column} ({units[column]})" if units.get(column) else column for column in columns]
    shown = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    return headings, [row for row in shown if row[0] != row[1]]  # a phase may have shrunk to nothing


def _control_table(recipe: Recipe) -> tuple[list[str], list[list[Any]]]:
    """A row for each interval in which no control has a corner. A linear control gives its values at both ends."""
    columns = ["start", "end"]
    for name, profile in recipe.controls.items():
        columns += [name] if profile.interpolation == "constant" else [f"{name}_start", f"{name}_end"]
    moves = (time for each in recipe.controls.values() for time in each.times)
    corners = sorted({0.0, recipe.duration, *moves, *(span.end for span in recipe.phases)})
    rows: list[list[Any]] = [
        [start, end, *(value for profile in recipe.controls.values() for value in _values(profile, start, end))]
        for start, end in pairwise(corners)
        if end - start > 1e-9 * recipe.duration
    ]
    if recipe.phases and "phase" not in columns:
        return [*columns, "phase"], [[*row, phase_at(recipe, (row[0] + row[1]) / 2) or ""] for row in rows]
    return columns, rows


def _values(profile: Profile, start: float, end: float) -> list[float]:
    piece = min(max(bisect_right(profile.times, (start + end) / 2) - 1, 0), len(profile.times) - 2)
    if profile.interpolation == "constant":
        return [profile.values[piece]]
    since, until = profile.times[piece : piece + 2]
    first, last = profile.values[piece : piece + 2]
    slope = (last - first) / (until - since) if until > since else 0.0
    return [first + slope * (time - since) for time in (start, end)]


def facts(result: ResultData, problem: ControlProblem) -> Iterator[tuple[str, str]]:
    if result.recipe is not None:
        yield "duration", f"{number(result.recipe.duration)} {problem.time_unit}"
        if result.recipe.phases:
            yield "phases", "\n".join(phase_times(result.recipe, problem.time_unit))
        if result.recipe.decisions:
            yield "decisions", ", ".join(decided(result.recipe, problem.flat()))


def process_runs(result: ResultData, problem: ControlProblem) -> list[ProcessRun]:
    if result.recipe:
        return [ProcessRun("", "", "", "", problem.flat(), result.recipe, 0.0)]
    return []
