"""A result's tables for data frames and spreadsheets: the schedule, the set-points, the limits and the loads."""

from pathlib import Path

from dynsched.files.spreadsheets.delimited import csv_bytes
from dynsched.files.spreadsheets.workbooks import workbook_bytes
from dynsched.files.text import FilePath, blamed_on, write_whole
from dynsched.problems.base import choose
from dynsched.problems.errors import InputError
from dynsched.problems.results import ResultData
from dynsched.reporting import limits, summary
from dynsched.reporting.changes import change_table
from dynsched.reporting.content import ProcessRun
from dynsched.reporting.replays import replays_for, with_replays
from dynsched.reporting.resource_tables import consumption_table, load_table
from dynsched.reporting.robustness import margin_table
from dynsched.reporting.set_points import set_points
from dynsched.reporting.tables import Rows
from dynsched.reporting.views import further_tables, view
from dynsched.verification.margins import limits_of, margins_of

SCHEDULE, SET_POINTS, LIMITS = "schedule", "set-points", "limits"
LOADS, RESOURCES, ROBUSTNESS = "loads", "resources", "robustness"
ORDERS, CHANGES = "orders", "changes"
SUFFIXES = (".csv", ".xlsx")
_CHANGEOVERS = ("changeover_start", "changeover_end", "final_changeover_start", "final_changeover_end")
_OF_ORDERS = ("release", "due", "deadline", "complete", "earlier_start", "earlier_complete")
_BEFORE_TASKS = ("setup_start", "periodic_cleaning_start", "periodic_cleaning_end")
_INSTANTS = ("start", "end", "time", "leaves", "tank_enters", "tank_leaves", *_BEFORE_TASKS, *_CHANGEOVERS, *_OF_ORDERS)


def table_names(result: ResultData) -> list[str]:
    of_processes = (SET_POINTS, LIMITS) if result.problem.has_dynamics else ()
    of_resources = (LOADS, RESOURCES) if getattr(result.problem, "resources", None) else ()
    of_samples = (ROBUSTNESS,) if result.robustness else ()
    of_a_replan = (CHANGES,) if result.replan else ()
    further = [name for name in further_tables(result) if name != ORDERS or getattr(result.problem, "orders", None)]
    return [SCHEDULE, *of_processes, *of_samples, *of_resources, *further, *of_a_replan]


def table(result: ResultData, name: str = SCHEDULE) -> Rows:
    """With a `start` in the problem, each instant has its date in a further column."""
    try:
        name = choose(name, tuple(table_names(result)))
    except InputError as error:
        raise error.under("table") from None
    if name == SET_POINTS:
        columns, rows = set_points(_runs(result), in_a_plant=result.problem.kind != "control")
    elif name == LIMITS:
        columns, rows = _limits(result)
    elif name == ROBUSTNESS and result.robustness:
        columns, rows = margin_table(result.robustness)
    elif name in (LOADS, RESOURCES):
        columns, rows = (load_table if name == LOADS else consumption_table)(view(result, "loads"))
    elif name == CHANGES:
        columns, rows = change_table(result)
    elif name == SCHEDULE:
        columns, rows = view(result, "full_table")
    else:
        columns, rows = view(result, f"table_{name}")
    if (clock := result.problem.clock) is None:
        return columns, rows
    instants = [at for at, column in enumerate(columns) if column in _INSTANTS]
    dates = ([None if row[at] is None else clock.date_of(row[at]) for at in instants] for row in rows)
    return [*columns, *(f"{columns[at]}_date" for at in instants)], [a + b for a, b in zip(rows, dates, strict=True)]


def _runs(result: ResultData) -> list[ProcessRun]:
    return sorted(view(result, "process_runs"), key=lambda run: run.start)


def _limits(result: ResultData) -> Rows:
    """A row for each limit of each recipe."""
    in_a_plant = result.problem.kind != "control"
    limited = (run for run in _runs(result) if limits_of(run.process))
    rows = [
        [*((run.batch, run.unit) if in_a_plant else ()), *limits.limit_row(margin, run.start)]
        for run, found in with_replays(limited, replays_for(result.problem))
        for margin in margins_of(found)
    ]
    return [*(("batch", "unit") if in_a_plant else ()), *limits.COLUMNS], rows


def check_suffix(path: FilePath) -> None:
    with blamed_on(path):
        if Path(path).suffix.lower() not in SUFFIXES:
            raise InputError("the name does not say which format to write. End it in .csv or .xlsx.")


def export(result: ResultData, path: FilePath, name: str | None = None) -> None:
    check_suffix(path)
    if Path(path).suffix.lower() == ".csv":
        write_whole(path, csv_bytes(*table(result, name or SCHEDULE)))
        return
    sheets = {each.strip().lower(): table(result, each) for each in ([name] if name else table_names(result))}
    if not name and LIMITS in sheets and not sheets[LIMITS][1]:
        del sheets[LIMITS]
    write_whole(path, workbook_bytes(sheets | {"summary": (["key", "value"], summary.facts(result))}))
