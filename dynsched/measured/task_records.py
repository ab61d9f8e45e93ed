"""Which rows of the records belong to which task that has started."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from dynsched.files.batch_records import batch_record
from dynsched.files.record_sheets import RecordFormat
from dynsched.files.record_tables import read_record_table
from dynsched.measured.started_tasks import StartedTask
from dynsched.problems.errors import InputError, InputWarning, suggest
from dynsched.problems.records import RecordedBatch, RecordRow, RecordTable
from dynsched.scheduling.common.request import Request

ROUNDING = 1e-3  # of a task's duration. People round the times of its end and of the replanning this far


def read_task_records(
    request: Request, measured: Any, tasks: Sequence[StartedTask]
) -> dict[StartedTask, RecordedBatch]:
    """A record's `duration` is the time of its last row that names a phase, if any does."""
    table = read_record_table(measured, RecordFormat(time_unit=request.problem.time_unit))
    rows_of: dict[StartedTask, list[RecordRow]] = {}
    for task, time, row in _placed_rows(request, table, tasks):
        rows_of.setdefault(task, []).append(replace(row, time=_within(task, time, row), date=None))
    return {task: _with_last_phase(batch_record(table, rows, task.process), rows) for task, rows in rows_of.items()}


def last_row_times(request: Request, measured: Any, tasks: Sequence[StartedTask]) -> dict[StartedTask, float]:
    """From each task's start. They may lie beyond its end."""
    table = read_record_table(measured, RecordFormat(time_unit=request.problem.time_unit))
    return {task: time for task, time, _ in _placed_rows(request, table, tasks)}


def _placed_rows(
    request: Request, table: RecordTable, tasks: Sequence[StartedTask]
) -> Iterator[tuple[StartedTask, float, RecordRow]]:
    for name, rows in table.by_batch().items():
        candidates = _tasks_of(name, rows[0], request, table, tasks)
        fitting: dict[tuple[str | None, ...], list[StartedTask]] = {}
        for row in rows:
            columns = (row.phase, *row.numbers)
            if columns not in fitting:
                fitting[columns] = [task for task in candidates if _knows_the_columns(task, table, row)]
            yield *_placed(row, fitting[columns] or candidates, request), row


def _tasks_of(
    name: str, first: RecordRow, request: Request, table: RecordTable, tasks: Sequence[StartedTask]
) -> list[StartedTask]:
    if request.problem.kind == "control":
        if name != table.rows[0].batch:
            raise InputError("a control problem has one batch, and this is a second. Remove its rows.", first.place)
        return list(tasks)
    running = sorted({task.batch for task in tasks if not task.is_over})
    remedy = f"Running then: {', '.join(running)}." if running else "None was running then."
    when = request.problem.when(request.now)
    if not name and len(running) != 1:
        text = f'the records do not say which batch they are of at {when}. Add a column "batch" with its id.'
        raise InputError(f"{text} {remedy}", first.place)
    if own := [task for task in tasks if task.batch == (name or running[0])]:
        return own
    assert request.kept is not None
    known = [batch.id for batch in request.kept.batches]
    if name in known:
        text = f"by the earlier result, no process of {name} had begun at {when}. Correct the id, or the time."
        raise InputError(f"{text} {remedy}", first.place)
    raise InputError(f'the earlier result has no batch "{name}". {suggest(name, known)}', first.place)


def _knows_the_columns(task: StartedTask, table: RecordTable, row: RecordRow) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they are given once the rows are read together
        try:
            batch_record(table, [replace(row, time=0.0, date=None)], task.process)
        except InputError:
            return False
    return True


def _placed(row: RecordRow, tasks: Sequence[StartedTask], request: Request) -> tuple[StartedTask, float]:
    """The last task that had started by the row's date, or else the last of all. Also gives the elapsed time."""
    if row.date is None:
        return tasks[-1], row.time or 0.0
    time = request.problem.time_of(row.date, row.place)
    task = next((each for each in reversed(tasks) if each.start <= time), tasks[0])
    return task, time - task.start


def _within(task: StartedTask, time: float, row: RecordRow) -> float:
    """Nothing changes in a batch while it waits, so a sample after a task's end tells how that ended."""
    if math.isclose(time, 0.0, abs_tol=1e-9 * task.recipe.duration):
        return 0.0
    if time > task.elapsed + ROUNDING * task.recipe.duration:
        if not task.is_over:
            text = (
                f"this is {time:g} after the start of {task}, which has run only {task.elapsed:g} when it is replanned."
            )
            raise InputError(f"{text} Count from the start of its processing, or replan from a later time.", row.place)
        text = (
            f"this is {time:g} after the start of {task}, which ended after {task.elapsed:g}. It counts for that end."
        )
        warnings.warn(f"{row.place}: {text}", InputWarning, stacklevel=2)
    return min(time, task.elapsed)


def _with_last_phase(record: RecordedBatch, rows: Sequence[RecordRow]) -> RecordedBatch:
    times = [row.time for row in rows if row.phase is not None]
    return record.model_copy(update={"duration": times[-1]}) if times else record
