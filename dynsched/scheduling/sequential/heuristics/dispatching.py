"""Tasks placed one at a time, whichever can start first: for plants whose batches may wait anywhere.

Where routes cross, this fills the gaps that placing whole batches one after another would leave.
"""

import heapq
import math
from collections.abc import Sequence

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait
from dynsched.scheduling.sequential.heuristics.list_scheduling import ListScheduler, PartialPlacement, PlacementRequest
from dynsched.solvers.run import Run

COMPARISONS = 200_000  # of one waiting task with another, in all; it sets how many batches are under way at once


def may_wait_anywhere(instance: Instance) -> bool:
    onward = (step for group in instance.groups for stage in group.route[:-1] for step in stage.values())
    free = all(step.storage == "UIS" and math.isinf(longest_wait(step)) for step in onward)
    return free and not instance.changeovers.plant_wide and not instance.awaited


def dispatch(instance: Instance, groups: Sequence[BatchGroup], run: Run) -> Schedule | None:
    """Of tasks that can start together, the one goes first whose batch has least slack, or most work left."""
    scheduler = ListScheduler(instance)
    waiting = list(enumerate(groups))[::-1]
    tails = {group: instance.offsets(group).tails for group in set(groups)}
    queue: list[tuple[float, float, int, PartialPlacement]] = []

    def enqueue(number: int, trial: PartialPlacement, start: float) -> None:
        group = trial.request.group
        date = min(group.deadline, instance.horizon if group.due is None else group.due)
        heapq.heappush(queue, (start, date - tails[group][len(trial.tasks)], number, trial))

    in_progress = max(COMPARISONS // max(sum(len(group.route) for group in groups), 1), 5)
    while queue or waiting:
        run.check()
        while waiting and len(queue) < in_progress:
            number, group = waiting.pop()
            enqueue(number, PartialPlacement(PlacementRequest(group)), 0.0)
        expected, _, number, trial = heapq.heappop(queue)
        last = trial.tasks[-1] if trial.tasks else None
        task = scheduler.next_task(
            trial, last.end + discharge(last.step) if last else trial.request.group.release, own_unit=False
        )
        if task is None:
            return None
        if task.taken > expected + 1e-9 and queue:  # its unit has been taken since it was queued
            enqueue(number, trial, task.taken)
            continue
        scheduler.add_task(trial, task)
        if len(trial.tasks) < len(trial.request.group.route):
            enqueue(number, trial, task.end)
    scheduler.schedule.sort(key=lambda batch: batch.tasks[0].enters)
    return scheduler.finish()
