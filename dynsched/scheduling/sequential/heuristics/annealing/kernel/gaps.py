"""One task, fitted into the first gap of a unit that has room for it and for its changeovers."""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import (
    choose_recipe,
    earliest_changeover,
    latest_changeover,
    time_work,
)
from dynsched.scheduling.sequential.heuristics.annealing.kernel.periodic_cleaning import clean_if_due, clean_while_idle
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    ANY_UNIT,
    EPSILON,
    FREE_CLEANING,
    NONE,
    Arrays,
    StageRecord,
    UnitRecord,
)


def cleaning_between(arrays: Arrays, unit: UnitRecord, before: int, after: int, method: int) -> int:
    """The changeover from one product to another by the chosen method. NONE if it is forbidden."""
    if unit.first_pair == NONE:
        return FREE_CLEANING
    pair = arrays.pairs[unit.first_pair + before * (arrays.plant[0].products + 1) + after]
    if pair.cleanings == 1:
        return pair.first_cleaning
    if pair.cleanings > 0:
        return pair.first_cleaning + method % pair.cleanings
    return NONE


def last_product(arrays: Arrays) -> int:
    """That of the batch which was placed last, or the idle state."""
    placed = arrays.search[0].placed
    if placed == 0:
        return arrays.plant[0].products
    return arrays.groups[arrays.batches[arrays.trial[placed - 1]].group].product


def cleaning_into(arrays: Arrays, unit: UnitRecord, number: int) -> int:
    plant, task = arrays.plant[0], arrays.tasks[number]
    if plant.plant_wide:
        first = number - number % plant.width
        if first <= task.previous < number:  # the plant is cleaned only between batches
            return FREE_CLEANING
        return cleaning_between(arrays, unit, last_product(arrays), task.product, arrays.tasks[first].method)
    before = plant.products if task.previous == NONE else arrays.tasks[task.previous].product
    return cleaning_between(arrays, unit, before, task.product, task.method)


def fits_gap(arrays: Arrays, number: int, free: float, earliest: float, inbound: float) -> bool:
    """Time the task between its two neighbours, on a unit that is `free` from then."""
    task = arrays.tasks[number]
    step = arrays.steps[task.step]
    unit = arrays.units[step.unit]
    task.cleaning = cleaning_into(arrays, unit, number)
    if task.cleaning == NONE:
        return False
    task.cleaning_after = FREE_CLEANING
    task.last_leaves = math.inf
    if task.following != NONE:
        following = arrays.tasks[task.following]
        task.cleaning_after = cleaning_between(arrays, unit, task.product, following.product, task.method_after)
        if task.cleaning_after == NONE:
            return False
        task.cleaning_after_start = latest_changeover(
            arrays, unit, arrays.cleanings[task.cleaning_after], following.taken
        )
        task.last_leaves = task.cleaning_after_start
    task.is_cleaned = task.pays_cleaning = False
    if unit.clean_every > 0:
        free = clean_if_due(arrays, unit, number, free)
        if free < 0:
            return False
    cleaning = arrays.cleanings[task.cleaning]
    task.cleaning_start = earliest_changeover(arrays, unit, cleaning, free)
    time_work(arrays, task, step, max(earliest, task.cleaning_start + cleaning.time + step.setup), inbound)
    if unit.clean_every > 0:
        clean_while_idle(arrays, unit, number, free)
    task.end = task.first_end
    task.departs = task.end
    task.leaves = task.end + step.discharge
    return task.leaves < math.inf and task.leaves <= task.last_leaves + EPSILON


def fit_on_unit(arrays: Arrays, number: int, step_number: int, earliest: float, transfer: float) -> bool:
    task, step = arrays.tasks[number], arrays.steps[step_number]
    unit = arrays.units[step.unit]
    task.step = step_number
    choose_recipe(arrays, task, step)
    inbound = transfer + step.load
    stay = inbound + task.processing + step.discharge - EPSILON
    entry = unit.entries
    first_entry = max(unit.entries - arrays.plant[0].reach, 0)
    while entry > first_entry and arrays.tasks[arrays.timelines[unit.first_entry + entry - 1]].taken >= earliest + stay:
        entry -= 1
    previous = arrays.timelines[unit.first_entry + entry - 1] if entry > 0 else NONE
    while entry <= unit.entries:
        following = arrays.timelines[unit.first_entry + entry] if entry < unit.entries else NONE
        free = unit.ready if previous == NONE else max(arrays.tasks[previous].leaves, unit.ready)
        if following == NONE or free + step.setup + stay <= arrays.tasks[following].taken:
            task.entry = entry
            task.previous = previous
            task.following = following
            if fits_gap(arrays, number, free, earliest, inbound):
                return True
        previous = following
        entry += 1
    return False


def tied_choice(arrays: Arrays, number: int, stage: StageRecord) -> int:
    """Among the stage's steps, that on the unit of the stage which it is tied to."""
    unit = arrays.steps[arrays.tasks[number - number % arrays.plant[0].width + stage.tied_to].step].unit
    for choice in range(stage.steps):
        if arrays.steps[stage.first_step + choice].unit == unit:
            return choice
    return NONE


def fit_task(arrays: Arrays, number: int, stage: StageRecord, earliest: float, transfer: float) -> bool:
    """On the chosen unit, or on the one where it ends first. `transfer` is that of the stage before."""
    task = arrays.tasks[number]
    chosen, last = task.choice, task.choice
    if stage.tied_to != NONE:
        chosen = last = tied_choice(arrays, number, stage)
        if chosen == NONE:
            return False
    elif chosen == ANY_UNIT:
        chosen, last = 0, stage.steps - 1
    best, best_end = NONE, math.inf
    while True:  # the last turn repeats the best, unless that was tried last
        if fit_on_unit(arrays, number, stage.first_step + chosen, earliest, transfer) and task.end <= best_end:
            best, best_end = chosen, task.end
        if chosen < last:
            chosen += 1
        elif best in (NONE, chosen):
            return best != NONE
        else:
            chosen = last = best
