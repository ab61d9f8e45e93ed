"""The cleanings that a unit needs after so many batches.

A task that is added between a cleaning and the task after it takes that cleaning over.
"""

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import earliest_changeover
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    ALWAYS,
    EPSILON,
    NONE,
    WHEN_DUE_OR_IDLE,
    Arrays,
    UnitRecord,
)


def follows_cleaning(arrays: Arrays, unit: UnitRecord, entry: int) -> bool:
    task = arrays.tasks[arrays.timelines[unit.first_entry + entry]]
    if not task.is_cleaned:
        return False
    return entry == 0 or arrays.tasks[arrays.timelines[unit.first_entry + entry - 1]].sequence <= task.sequence


def batches_before(arrays: Arrays, unit: UnitRecord, number: int) -> int:
    """From the last cleaning up to the task's place, without the task's own batch there."""
    width = arrays.plant[0].width
    batch, count = number // width, 0
    for entry in range(arrays.tasks[number].entry - 1, -1, -1):
        other = arrays.timelines[unit.first_entry + entry] // width
        if other != batch:
            batch, count = other, count + 1
        if follows_cleaning(arrays, unit, entry):
            break
    return count


def batches_after(arrays: Arrays, unit: UnitRecord, number: int) -> int:
    """From the task's place up to the next cleaning."""
    width, place = arrays.plant[0].width, arrays.tasks[number].entry
    batch, count = number // width, 0
    for entry in range(place, unit.entries):
        if entry > place and follows_cleaning(arrays, unit, entry):
            break
        other = arrays.timelines[unit.first_entry + entry] // width
        if other != batch:
            batch, count = other, count + 1
    return count


def clean_if_due(arrays: Arrays, unit: UnitRecord, number: int, free: float) -> float:
    """Tells when the unit is free for the task's changeover. It is negative if the task may not go here."""
    task, cleaning = arrays.tasks[number], arrays.cleanings[unit.periodic_cleaning]
    onward = 1 + batches_after(arrays, unit, number)
    if onward > unit.clean_every:
        return -1.0
    if task.following != NONE and follows_cleaning(arrays, unit, task.entry):
        task.is_cleaned = True
        task.cleaned_from = arrays.tasks[task.following].cleaned_from
    elif task.previous != NONE and arrays.tasks[task.previous].leaves <= unit.begun_cleaning + EPSILON:
        task.is_cleaned = task.pays_cleaning = True
        task.cleaned_from = unit.begun_cleaning
    elif task.previous != NONE:
        is_due = batches_before(arrays, unit, number) + onward > unit.clean_every
        task.is_cleaned = task.pays_cleaning = is_due or task.cleans == ALWAYS
        if is_due and task.cleans == ALWAYS:  # or the batch would take a cleaning wherever it moves
            task.cleans = WHEN_DUE_OR_IDLE
        if task.is_cleaned:
            task.cleaned_from = earliest_changeover(arrays, unit, cleaning, free)
    return max(free, task.cleaned_from + cleaning.time) if task.is_cleaned else free


def clean_while_idle(arrays: Arrays, unit: UnitRecord, number: int, free: float) -> None:
    """A cleaning that costs nothing and delays nothing may save a later one."""
    task, cleaning = arrays.tasks[number], arrays.cleanings[unit.periodic_cleaning]
    if task.is_cleaned or task.cleans != WHEN_DUE_OR_IDLE or cleaning.expense > 0 or task.previous == NONE:
        return
    if number - number % arrays.plant[0].width <= task.previous < number:  # another batch may need that gap
        return
    start = earliest_changeover(arrays, unit, cleaning, free)
    changeover = arrays.cleanings[task.cleaning]
    changes_from = earliest_changeover(arrays, unit, changeover, start + cleaning.time)
    if changes_from + changeover.time <= task.taken + EPSILON and changeover.needs == 0:
        task.is_cleaned = True
        task.cleaned_from = start
        task.cleaning_start = changes_from
