"""One batch, placed along its route as early as the batches before it allow.

Where a stage cannot hold the batch until the next one takes it, that stage is placed again, later.
"""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import choose_recipe, earliest_changeover
from dynsched.scheduling.sequential.heuristics.annealing.kernel.bills import charge_peaks, cleaning_bill
from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import claim, keep_claims
from dynsched.scheduling.sequential.heuristics.annealing.kernel.gaps import cleaning_between, fit_task, last_product
from dynsched.scheduling.sequential.heuristics.annealing.kernel.orders import window_among_orders
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    CONSECUTIVE,
    EARLINESS,
    EPSILON,
    NONE,
    PARALLEL,
    Arrays,
    ScoreRecord,
    TaskRecord,
)
from dynsched.scheduling.sequential.heuristics.annealing.kernel.timelines import occupy, vacate

MOST_ATTEMPTS = 60  # for each stage of a batch
INSTANT = 1e-5  # closer times are taken to be one


def offered_at(arrays: Arrays, task: TaskRecord) -> float:
    """When the next stage can first take the batch."""
    link = arrays.steps[task.step].link
    if link == CONSECUTIVE:
        return task.first_end + arrays.steps[task.step].min_wait
    return task.enters if link == PARALLEL else task.start


def choose_tank(arrays: Arrays, number: int, earliest: float) -> float:
    """Give the task the tank that lets the batch out of the stage before soonest. Tells when it departs."""
    task = arrays.tasks[number]
    step = arrays.steps[arrays.tasks[number - 1].step]
    best = task.enters
    for index in range(step.first_tank, step.first_tank + step.tanks):
        tank = arrays.units[arrays.tanks[index]]
        needed_until = task.start + (INSTANT if tank.in_ring else -EPSILON)
        entry, departs = tank.entries, earliest
        while entry > 0:
            other = arrays.timelines[tank.first_entry + entry - 1]  # the task that the tank fed
            if arrays.tasks[other - 1].departs < needed_until:
                departs = max(departs, arrays.tasks[other].start)
                break
            entry -= 1
        if departs < best - EPSILON and departs + step.discharge <= task.enters + EPSILON:
            best = departs
            task.tank = arrays.tanks[index]
            task.tank_entry = entry
    return best


def may_close_ring(arrays: Arrays, number: int) -> bool:
    """The batch leaves a unit just as another enters it, for a place that has only just been emptied."""
    task = arrays.tasks[number]
    before = arrays.tasks[number - 1]
    step = arrays.steps[before.step]
    if before.following == NONE or step.stores or not arrays.units[step.unit].in_ring:
        return False
    instant = before.departs
    if arrays.tasks[before.following].enters > instant + INSTANT:
        return False
    if task.tank != NONE:
        entry = arrays.units[task.tank].first_entry + task.tank_entry
        return task.tank_entry > 0 and arrays.tasks[arrays.timelines[entry - 1]].start >= instant - INSTANT
    if task.leaves <= instant + INSTANT:
        return True
    return task.previous != NONE and arrays.tasks[task.previous].leaves >= instant - INSTANT


def hand_over(arrays: Arrays, number: int) -> float:
    """Bring the batch to this task from the one before. Gives the time before which that one may not enter."""
    task = arrays.tasks[number]
    before = arrays.tasks[number - 1]
    step = arrays.steps[before.step]
    if step.link != CONSECUTIVE:
        return before.enters + task.enters - offered_at(arrays, before)
    too_long = task.enters - before.last_end - step.max_wait
    if too_long > EPSILON:
        return before.enters + too_long
    departs = max(before.first_end, task.enters - step.max_wait)
    revisits = task.previous == number - 1
    if before.holds and not revisits:
        departs = task.enters
    elif step.tanks > 0:
        departs = choose_tank(arrays, number, departs)
    elif not step.stores or departs + step.discharge > task.enters + EPSILON:
        departs = task.enters
    before.departs = departs
    before.end = max(min(departs, before.last_end, task.enters - step.min_wait), before.first_end)
    before.leaves = departs + step.discharge
    if revisits:
        if arrays.cleanings[task.cleaning].time > 0:
            cleaned_from = task.cleaning_start
        else:
            cleaned_from = task.taken
        task.cleaning_start = cleaned_from
        if before.leaves > (task.cleaned_from if task.is_cleaned else cleaned_from) + EPSILON:
            return math.inf
    if before.leaves > before.last_leaves + EPSILON or may_close_ring(arrays, number):
        return max(arrays.tasks[before.following].leaves + step.setup, before.enters + INSTANT)
    return before.enters


def earliest_entry(arrays: Arrays, batch: int, stage: int) -> float:
    """What the order's dates and the plant's one sequence ask of a stage."""
    plant, search = arrays.plant[0], arrays.search[0]
    group = arrays.groups[arrays.batches[batch].group]
    earliest = group.release
    if stage == 0 and plant.plant_wide and search.placed > 0:
        earliest = max(earliest, arrays.tasks[arrays.trial[search.placed - 1] * plant.width].enters)
    if plant.objective == EARLINESS and stage == group.stages - 1 and group.due < math.inf:
        task = arrays.tasks[batch * plant.width + stage]
        step = arrays.steps[arrays.stages[group.first_stage + stage].first_step + max(task.choice, 0)]
        choose_recipe(arrays, task, step)
        stay = step.load + task.processing + step.discharge
        earliest = max(earliest, group.due - arrays.batches[batch].lead - stay)
    return earliest


def place_batch(arrays: Arrays, batch: int) -> bool:
    """Add the batch to the timelines. If it cannot follow what is there, they stay as they were."""
    search = arrays.search[0]
    group = arrays.groups[arrays.batches[batch].group]
    first = batch * arrays.plant[0].width
    awaited_until, complete_by = window_among_orders(arrays, group)
    for stage in range(group.stages):
        task = arrays.tasks[first + stage]
        task.product = group.product
        task.has_waited = False
        task.sequence = search.placed * arrays.plant[0].width + stage
        task.not_before = max(earliest_entry(arrays, batch, stage), awaited_until)
    stage = 0
    for _ in range(MOST_ATTEMPTS * group.stages):
        search.work += 1
        number = first + stage
        task = arrays.tasks[number]
        task.tank = NONE
        earliest, transfer = task.not_before, 0.0
        if stage > 0:
            before = arrays.tasks[number - 1]
            before.leaves = before.first_end + arrays.steps[before.step].discharge
            earliest = max(earliest, offered_at(arrays, before))
            transfer = arrays.steps[before.step].transfer
        if earliest == math.inf or not fit_task(
            arrays, number, arrays.stages[group.first_stage + stage], earliest, transfer
        ):
            break
        if stage > 0:
            before = arrays.tasks[number - 1]
            later = hand_over(arrays, number)
            if later > before.enters + EPSILON:
                before.not_before = later
                vacate(arrays, number - 1)
                stage -= 1
                continue
        if task.leaves > complete_by + EPSILON or (
            stage > 0 and arrays.tasks[number - 1].leaves > complete_by + EPSILON
        ):
            break
        occupy(arrays, number)
        stage += 1
        if stage == group.stages:
            return True
    for undone in range(stage - 1, -1, -1):
        vacate(arrays, first + undone)
    return False


def change_over_to_idle(arrays: Arrays, score: ScoreRecord) -> int:
    """Give the score its makespan and its final expense. Tells how many of the last changeovers are not possible."""
    plant, search = arrays.plant[0], arrays.search[0]
    claims, impossible, bill = search.claims, 0, 0.0
    score.makespan = 0.0
    score.final_expense = 0.0
    for number in range(plant.units):
        unit = arrays.units[number]
        if unit.entries == 0:
            continue
        task = arrays.tasks[arrays.timelines[unit.first_entry + unit.entries - 1]]
        score.makespan = max(score.makespan, task.leaves)
        product, method = task.product, task.method_after
        if plant.plant_wide:
            product = last_product(arrays)
            method = arrays.tasks[arrays.trial[search.placed - 1] * plant.width].method_after
        unit.final_cleaning = cleaning_between(arrays, unit, product, plant.products, method)
        if unit.final_cleaning == NONE:
            impossible += 1
            continue
        cleaning = arrays.cleanings[unit.final_cleaning]
        score.final_expense = cleaning.expense + (0.0 if plant.plant_wide else score.final_expense)
        unit.final_start = task.leaves
        if cleaning.time > 0:
            unit.final_start = earliest_changeover(arrays, unit, cleaning, max(task.leaves, unit.ready))
            if unit.final_start == math.inf:
                impossible += 1
                continue
            bill += cleaning_bill(arrays, cleaning, unit.final_start)
            claim(arrays, cleaning.first_need, cleaning.needs, unit.final_start, unit.final_start + cleaning.time)
            score.makespan = max(score.makespan, unit.final_start + cleaning.time)
    score.final_expense += bill + charge_peaks(arrays)
    keep_claims(arrays, claims)
    return impossible
