"""What the tables of every kind of result share."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from dynsched.problems.base import Table
from dynsched.problems.display import number
from dynsched.problems.problem import Problem

MOST_PRODUCTS_SHOWN = 8
MOST_ROWS_PRINTED = 30

Rows = tuple[list[str], list[list[Any]]]  # column names, then rows


def tabulate(always: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Rows:
    """These columns, then the others that any row has."""
    columns = list(dict.fromkeys([*always, *(column for row in rows for column in row)]))
    return columns, [[row.get(column) for column in columns] for row in rows]


def both_ends(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """Of a long table, the first and the last rows, and one between them that counts the rest."""
    if len(rows) <= MOST_ROWS_PRINTED:
        return rows
    kept = MOST_ROWS_PRINTED // 3
    return [*rows[:kept], [f"... {len(rows) - 2 * kept} more"], *rows[-kept:]]


def plain_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Aligned with spaces alone, so that any console or log can show it."""
    lines = [columns, *both_ends(rows)]
    widths = [max(map(len, cells)) for cells in zip_longest(*lines, fillvalue="")]
    return "\n".join("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines)


def parts_of(work: Table) -> Iterator[tuple[str, Any]]:
    """The columns of a task's cleaning, changeovers, stay in a tank and decisions, where it has these."""
    for key in ("periodic_cleaning", "changeover", "final_changeover", "tank"):
        yield from ((f"{key}_{part}", value) for part, value in getattr(work, key, None) or ())
    if recipe := getattr(work, "recipe", None):
        yield from ((f"decision_{name}", value) for name, value in recipe.decisions.items())


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def brief_time(value: float) -> str:
    if value >= 1:
        return number(round(value, 2))
    return f"{round(value, 9) + 0.0:.3g}"


def brief_moment(problem: Problem, time: float) -> str:
    if problem.clock is None:
        return brief_time(time)
    return problem.clock.show(time)


def first_few(parts: list[str]) -> str:
    """For one line of a summary. The tables have them all."""
    more = len(parts) - MOST_PRODUCTS_SHOWN
    return ", ".join([*parts[:MOST_PRODUCTS_SHOWN], f"and {more} more"] if more > 0 else parts)
