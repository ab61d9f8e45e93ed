"""Tasks that the earlier plan has ended, and that the records show to be still running."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dynsched.measured.applied import OVERDUE_REST, as_applied
from dynsched.measured.started_tasks import StartedTask, started_tasks
from dynsched.measured.task_records import ROUNDING, last_row_times, read_task_records
from dynsched.problems.errors import InputWarning
from dynsched.problems.records import RecordedBatch
from dynsched.problems.results import ResultData
from dynsched.problems.scales import TIME, Dimension, with_numbers
from dynsched.problems.schedules import Batch, Profile, Recipe, Task
from dynsched.scheduling.common.request import Request
from dynsched.verification.replay import replay


def with_overdue_tasks(request: Request, measured: Any) -> Request:
    """Each goes on, in the earlier result, until just after the time of replanning."""
    tasks = started_tasks(request)
    if not any(task.is_over for task in tasks):
        return request
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they are given at the next reading
        records, last_times = read_task_records(request, measured, tasks), last_row_times(request, measured, tasks)
    kept = request.kept
    assert kept is not None
    for task in (each for each in records if _is_overdue(each, records, last_times[each], request)):
        text = f"{task} has not met its final conditions at its planned end, so it is taken to be still running."
        warnings.warn(f"measured: {text}", InputWarning, stacklevel=2)
        kept = _with_longer(kept, task, max(request.now - task.start, task.recipe.duration) * (1 + OVERDUE_REST))
    return replace(request, kept=kept)


def _is_overdue(task: StartedTask, records: Mapping[StartedTask, RecordedBatch], last: float, request: Request) -> bool:
    """In a plant, a last sample at the planned end only tells how it ended, unless it is replanned at that time."""
    duration, elapsed = task.recipe.duration, request.now - task.start
    may_go_on = task.is_over and elapsed * (1 + OVERDUE_REST) < task.flat.duration.high
    if not may_go_on or (task.batch and last <= duration * (1 + ROUNDING) < elapsed):
        return False
    assert request.kept is not None
    if task.batch and _waiting_for(request.kept.batches, task) & {(each.batch, each.stage) for each in records}:
        return False  # what follows it has records, and so has begun
    found = replay(task.flat, as_applied(task, records[task]))
    at_the_end = (each for each in found.true_excesses if each.is_final and each.time >= duration)
    return any(each.size > each.allowed for each in at_the_end)


def _with_longer(kept: ResultData, task: StartedTask, duration: float) -> ResultData:
    recipe = _held_until(task.recipe, duration)
    if kept.recipe is not None:
        return kept.model_copy(update={"recipe": recipe})
    delay = duration - task.recipe.duration
    waiting = _waiting_for(kept.batches, task)
    batches = []
    for batch in kept.batches:
        tasks = [_delayed(each, delay) if (batch.id, n) in waiting else each for n, each in enumerate(batch.tasks)]
        if batch.id == task.batch:
            own = batch.tasks[task.stage]
            keys = {"start": own.start, "changeover": own.changeover, "recipe": recipe}
            tasks[task.stage] = _delayed(own, delay).model_copy(update=keys)
        batches.append(batch.model_copy(update={"tasks": tasks}))
    return kept.model_copy(update={"batches": batches})


def _held_until(recipe: Recipe, duration: float) -> Recipe:
    """Its last phase goes on, and each control keeps its last value."""
    controls = {
        name: Profile(
            interpolation=each.interpolation, times=[*each.times, duration], values=[*each.values, each.values[-1]]
        )
        for name, each in recipe.controls.items()
    }
    phases = [*recipe.phases[:-1], *(each.replace(end=duration) for each in recipe.phases[-1:])]
    return recipe.model_copy(update={"duration": duration, "controls": controls, "phases": phases, "collocation": None})


def _waiting_for(batches: Sequence[Batch], task: StartedTask) -> set[tuple[str, int]]:
    """By batch and stage, the tasks that cannot have begun: those after it in its batch or on its unit, and so on."""
    tasks = {(batch.id, stage): each for batch in batches for stage, each in enumerate(batch.tasks)}
    waiting, pending = set[tuple[str, int]](), [(task.batch, task.stage)]
    end = tasks[pending[0]].end
    while pending:
        batch, stage = pending.pop()
        own = tasks[batch, stage]
        for place, other in tasks.items():
            follows = place == (batch, stage + 1) or (other.unit == own.unit and other.start > own.start)
            if follows and other.start >= end * (1 - 1e-9) and place not in waiting:
                waiting.add(place)
                pending.append(place)
    return waiting


def _delayed(task: Task, delay: float) -> Task:
    def later(value: float, dimension: Dimension, key: str) -> float:
        return value + delay if dimension == TIME and key != "duration" else value

    return with_numbers(task, later)
