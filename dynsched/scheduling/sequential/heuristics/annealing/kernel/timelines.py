"""The tasks that each unit and tank holds. They are removed in the reverse of the order in which they were added."""

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import needs_of
from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import claim, keep_claims
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import NONE, Arrays, UnitRecord


def insert_entry(arrays: Arrays, unit: UnitRecord, entry: int, task: int) -> None:
    place = unit.first_entry + unit.entries
    while place > unit.first_entry + entry:
        arrays.timelines[place] = arrays.timelines[place - 1]
        place -= 1
    arrays.timelines[place] = task
    unit.entries += 1


def remove_entry(arrays: Arrays, unit: UnitRecord, entry: int) -> None:
    unit.entries -= 1
    for place in range(unit.first_entry + entry, unit.first_entry + unit.entries):
        arrays.timelines[place] = arrays.timelines[place + 1]


def occupy(arrays: Arrays, number: int) -> None:
    """Give a timed task its unit, the tank before it, and its resources."""
    task = arrays.tasks[number]
    step = arrays.steps[task.step]
    cleaning = arrays.cleanings[task.cleaning]
    after = arrays.cleanings[task.cleaning_after]
    insert_entry(arrays, arrays.units[step.unit], task.entry, number)
    if task.tank != NONE:
        insert_entry(arrays, arrays.units[task.tank], task.tank_entry, number)
    task.claims = arrays.search[0].claims
    first_need, needs = needs_of(arrays, task, step)
    if needs + cleaning.needs + after.needs > 0:
        claim(arrays, first_need, needs, task.start, task.first_end)
        claim(arrays, cleaning.first_need, cleaning.needs, task.cleaning_start, task.cleaning_start + cleaning.time)
        claim(arrays, after.first_need, after.needs, task.cleaning_after_start, task.cleaning_after_start + after.time)


def vacate(arrays: Arrays, number: int) -> None:
    task = arrays.tasks[number]
    remove_entry(arrays, arrays.units[arrays.steps[task.step].unit], task.entry)
    if task.tank != NONE:
        remove_entry(arrays, arrays.units[task.tank], task.tank_entry)
    keep_claims(arrays, task.claims)


def withdraw_batches(arrays: Arrays, from_trial: bool, position: int) -> None:
    """Take the batches from this position on out of the timelines."""
    search = arrays.search[0]
    while search.placed > position:
        search.placed -= 1
        batch = arrays.trial[search.placed] if from_trial else arrays.sequence[search.placed]
        first = batch * arrays.plant[0].width
        for stage in range(arrays.groups[arrays.batches[batch].group].stages - 1, -1, -1):
            vacate(arrays, first + stage)


def hold_batches_before(arrays: Arrays, position: int) -> None:
    """Let the timelines hold just the current batches before this position, at the times that they have."""
    search = arrays.search[0]
    withdraw_batches(arrays, False, position)
    while search.placed < position:
        batch = arrays.sequence[search.placed]
        first = batch * arrays.plant[0].width
        for stage in range(arrays.groups[arrays.batches[batch].group].stages):
            occupy(arrays, first + stage)
        search.placed += 1
