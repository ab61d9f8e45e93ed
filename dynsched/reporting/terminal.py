"""A result on standard output."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dynsched.problems.errors import printable
from dynsched.problems.plants import Plant
from dynsched.problems.problem import Problem
from dynsched.problems.results import ResultData
from dynsched.reporting import summary
from dynsched.reporting.rules import rules_of
from dynsched.reporting.views import view

MOST_ROWS_PRINTED = 30


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Cells are `Text`, so that Rich reads no markup into users' names. A long table keeps its two ends."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(Text(printable(column)), overflow="fold")
    if len(rows) > MOST_ROWS_PRINTED:
        kept = MOST_ROWS_PRINTED // 3
        rows = [*rows[:kept], [f"... {len(rows) - 2 * kept} more"], *rows[-kept:]]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def print_result(result: ResultData, with_table: bool = True) -> None:
    columns, rows = view(result, "short_table")
    if with_table and rows:
        print_table(columns, rows)
        print()
    print(printable(summary.as_text(result)))


def print_problem(problem: Problem, verdict: str) -> None:
    text, headings, overview = problem.outline()
    for columns, rows in ((headings, overview), *(rules_of(problem) if isinstance(problem, Plant) else ())):
        if rows:
            print_table(columns, rows)
            print()
    print(printable(f"{text}\n{verdict}"))
