"""Random numbers, and the edits of the trial sequence from which moves are made."""

from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    ANY_UNIT,
    NONE,
    WHEN_DUE_OR_IDLE,
    Arrays,
    TaskRecord,
)

MULTIPLIER = 2147483583  # of Marsaglia's multiply-with-carry generator: this times 2^31, less 1, is a safe prime
LOW_BITS = 2**31 - 1


def random_bits(arrays: Arrays) -> int:
    search = arrays.search[0]
    search.random = MULTIPLIER * (search.random & LOW_BITS) + (search.random >> 31)
    return search.random & LOW_BITS


def below(arrays: Arrays, count: int) -> int:
    return (random_bits(arrays) * count) >> 31


def uniform(arrays: Arrays) -> float:
    return (random_bits(arrays) + 0.5) / (LOW_BITS + 1)


def group_at(arrays: Arrays, position: int) -> int:
    return arrays.batches[arrays.trial[position]].group


def task_at(arrays: Arrays, position: int, stage: int) -> TaskRecord:
    return arrays.tasks[arrays.trial[position] * arrays.plant[0].width + stage]


def note_change(arrays: Arrays, first: int, last: int) -> None:
    """The positions from `first` to `last` differ from the current sequence."""
    search = arrays.search[0]
    search.first_changed = min(search.first_changed, first)
    search.unchanged_tail = min(search.unchanged_tail, search.trial_count - 1 - last)


def copy_choices(arrays: Arrays, source: int, target: int) -> None:
    width = arrays.plant[0].width
    arrays.batches[target].group = arrays.batches[source].group
    arrays.batches[target].lead = arrays.batches[source].lead
    for stage in range(arrays.groups[arrays.batches[source].group].stages):
        old = arrays.tasks[source * width + stage]
        new = arrays.tasks[target * width + stage]
        new.choice = old.choice
        new.duration = old.duration
        new.holds = old.holds
        new.cleans = old.cleans
        new.method = old.method
        new.method_after = old.method_after
        new.start_from = old.start_from if old.has_waited else 0.0
        new.step = old.step


def own_copy(arrays: Arrays, position: int) -> int:
    """The trial's batch at this position, in the record that the current schedule does not use."""
    batch = arrays.trial[position]
    if arrays.batches[batch].current:
        copy_choices(arrays, batch, batch ^ 1)
        arrays.trial[position] = batch ^ 1
    return arrays.trial[position]


def edit_task(arrays: Arrays, position: int, stage: int) -> TaskRecord:
    own_copy(arrays, position)
    note_change(arrays, position, position)
    return task_at(arrays, position, stage)


def stop_waiting(arrays: Arrays, position: int) -> None:
    """The batch no longer waits for the prices that suited it elsewhere in the sequence."""
    if arrays.plant[0].pays_bills:
        for stage in range(arrays.groups[group_at(arrays, position)].stages):
            edit_task(arrays, position, stage).start_from = 0.0


def shift(arrays: Arrays, source: int, target: int) -> None:
    """Take the batch from one position to another."""
    batch = arrays.trial[source]
    direction = 1 if target > source else -1
    while source != target:
        arrays.trial[source] = arrays.trial[source + direction]
        source += direction
    arrays.trial[target] = batch


def remove_batch(arrays: Arrays, position: int) -> None:
    search = arrays.search[0]
    arrays.groups[group_at(arrays, position)].trial_made -= 1
    note_change(arrays, position, position)
    search.trial_count -= 1
    search.counts_changed = True
    shift(arrays, position, search.trial_count)


def insert_batch(arrays: Arrays, position: int, group: int, model: int) -> None:
    """A new batch with the choices of the batch `model`, or if that is NONE, with chance ones."""
    search = arrays.search[0]
    batch = arrays.trial[search.trial_count]
    if arrays.batches[batch].current:  # it has just been removed
        batch ^= 1
    arrays.trial[search.trial_count] = batch
    shift(arrays, search.trial_count, position)
    search.trial_count += 1
    search.most_count = max(search.most_count, search.trial_count)
    search.counts_changed = True
    note_change(arrays, position, position)
    arrays.groups[group].trial_made += 1
    if model != NONE:
        copy_choices(arrays, model, batch)
        arrays.batches[batch].group = group
        stop_waiting(arrays, position)
        return
    arrays.batches[batch].group = group
    arrays.batches[batch].lead = 0.0
    for number in range(arrays.groups[group].stages):
        stage = arrays.stages[arrays.groups[group].first_stage + number]
        task = task_at(arrays, position, number)
        choice = below(arrays, stage.steps)
        task.choice = ANY_UNIT if stage.steps > 1 and below(arrays, 2) == 0 else choice
        task.step = stage.first_step + choice
        step = arrays.steps[task.step]
        task.duration = step.shortest + uniform(arrays) * max(stage.duration - step.shortest, 0.0)
        task.holds = False
        task.cleans = WHEN_DUE_OR_IDLE
        task.method = 0
        task.method_after = 0
        task.start_from = 0.0


def choose_unit(arrays: Arrays, position: int, stage_number: int, unit: int) -> None:
    """Run a stage of the batch on this unit, if it has such a stage and that has the unit."""
    group = arrays.groups[group_at(arrays, position)]
    if stage_number >= group.stages:
        return
    stage = arrays.stages[group.first_stage + stage_number]
    for choice in range(stage.steps):
        if arrays.steps[stage.first_step + choice].unit == unit:
            task = edit_task(arrays, position, stage_number)
            task.choice = choice
            task.step = stage.first_step + choice
