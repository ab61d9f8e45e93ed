"""What the tables of every kind of result share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dynsched.problems.base import Table
from dynsched.problems.display import number
from dynsched.problems.problem import Problem

MOST_PRODUCTS_SHOWN = 8

Rows = tuple[list[str], list[list[Any]]]  # column names, then rows


def tabulate(always: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Rows:
    """These columns, then the others that any row has."""
    columns = list(dict.fromkeys([*always, *(column for row in rows for column in row)]))
    return columns, [[row.get(column) for column in columns] for row in rows]


def parts_of(work: Table) -> Iterator[tuple[str, Any]]:
    """The columns of a task's changeovers, stay in a tank and decisions, where it has these."""
    for key in ("changeover", "final_changeover", "tank"):
        yield from ((f"{key}_{part}", value) for part, value in getattr(work, key, None) or ())
    if recipe := getattr(work, "recipe", None):
        yield from ((f"decision_{name}", value) for name, value in recipe.decisions.items())


def brief_time(value: float) -> str:
    return number(round(value, 2)) if value >= 1 else f"{round(value, 9) + 0.0:.3g}"


def brief_moment(problem: Problem, time: float) -> str:
    return brief_time(time) if problem.clock is None else problem.clock.show(time)
