"""Results and problems on standard output."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dynsched.problems.control import ControlProblem
from dynsched.problems.errors import printable
from dynsched.problems.plants import Plant
from dynsched.problems.problem import Problem
from dynsched.problems.results import ResultData
from dynsched.reporting import summary
from dynsched.reporting.overview import plant_tables, process_table
from dynsched.reporting.tables import both_ends
from dynsched.reporting.views import view


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]], *, whole: bool = False) -> None:
    """Cells are `Text`, so that Rich reads no markup into users' names."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(Text(printable(column)), overflow="fold")
    shown = rows if whole else both_ends(rows)
    for row in shown:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def print_result(result: ResultData, with_table: bool = True) -> None:
    if with_table:
        _print_block(*view(result, "short_table"))
    print(printable(summary.as_text(result)))


def print_problem(problem: Problem, verdict: str) -> None:
    text, columns, rows = problem.outline()
    if isinstance(problem, ControlProblem):
        _print_block(*process_table("", problem.process), whole=True)
    else:
        _print_block(columns, rows)
    for name, process in getattr(problem, "processes", {}).items():
        _print_block(*process_table(name, process), whole=True)
    if isinstance(problem, Plant):
        for table in plant_tables(problem):
            _print_block(*table)
    print(printable(f"{text}\n{verdict}"))


def _print_block(columns: Sequence[str], rows: Sequence[Sequence[str]], *, whole: bool = False) -> None:
    if rows:
        print_table(columns, rows, whole=whole)
        print()
