"""The random changes that the search tries."""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import needs_of
from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import level_at
from dynsched.scheduling.sequential.heuristics.annealing.kernel.editing import (
    below,
    choose_unit,
    edit_task,
    group_at,
    insert_batch,
    note_change,
    own_copy,
    remove_batch,
    shift,
    stop_waiting,
    task_at,
    uniform,
)
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import ALWAYS, ANY_UNIT, NONE, Arrays

DURATION, UNIT, UNITS_ONWARD, RELOCATE, BLOCK, SWAP, PRODUCT, CAMPAIGN, ADD, DROP, HOLD, METHOD, LEAD = range(13)
WAIT, CAP, CLEAN = range(13, 16)
MOVE_TABLE_SIZE = 256
NEARBY = 4  # positions
FAR_SHARE = 0.25  # of the moves that may go to any position
LONGEST_BLOCK = 8
MOST_METHODS = 840  # a multiple of every count up to 8, so that each method is as likely
JUST_BELOW = 1e-6
TRIES = 4  # to draw something that a move can change


def position_near(arrays: Arrays, position: int) -> int:
    search = arrays.search[0]
    low = max(position - NEARBY, search.frozen)
    high = min(position + NEARBY, search.trial_count - 1)
    return min(low, high) + below(arrays, max(high - low, 0) + 1)


def other_position(arrays: Arrays, position: int) -> int:
    search = arrays.search[0]
    if uniform(arrays) < FAR_SHARE:
        return search.frozen + below(arrays, search.trial_count - search.frozen)
    return position_near(arrays, position)


def stage_for(arrays: Arrays, position: int, move: int) -> int:
    """A random stage of the batch that this kind of move can change, or NONE."""
    group = arrays.groups[group_at(arrays, position)]
    chosen, found = NONE, 0
    for number in range(group.stages):
        step = arrays.steps[task_at(arrays, position, number).step]
        if move == DURATION:
            suits = step.longest > step.shortest
        elif move == HOLD:
            suits = number + 1 < group.stages and (step.tanks > 0 or (step.stores and step.useful > step.shortest))
        elif move == WAIT:
            suits = step.waits_for_prices
        elif move == METHOD:
            suits = arrays.units[step.unit].first_pair != NONE
        elif move == CLEAN:
            suits = arrays.units[step.unit].clean_every > 1
        else:
            stage = arrays.stages[group.first_stage + number]
            suits = stage.steps > 1 and stage.tied_to == NONE
        if suits:
            found += 1
            if found == 1 or below(arrays, found) == 0:
                chosen = number
    return chosen


def random_step(arrays: Arrays) -> float:
    """Up or down, by between a thousandth and a half, evenly on a logarithmic scale."""
    size = 0.5 * math.exp(-6.0 * uniform(arrays))
    return size if below(arrays, 2) == 0 else -size


def change_duration(arrays: Arrays, position: int, stage: int) -> None:
    search = arrays.search[0]
    task = edit_task(arrays, position, stage)
    step = arrays.steps[task.step]
    change = random_step(arrays) * (step.longest - step.shortest)
    if step.recipes > 0:
        change = (1 + int(uniform(arrays) ** 3 * step.recipes)) / step.recipes * (1 if change > 0 else -1)
    if not step.shared:
        task.duration = min(max(task.duration + change, step.shortest), step.longest)
    elif search.shared_step == NONE:
        search.shared_step = task.step
        step.kept_duration = step.shared_duration
        step.shared_duration = min(max(step.shared_duration + change, step.shortest), step.longest)
        note_change(arrays, search.frozen, search.trial_count - 1)


def change_wait(arrays: Arrays, position: int, stage: int) -> None:
    """The task no longer waits, or it starts or ends at a change of its price, or it moves by some time."""
    batch = arrays.trial[position]
    current = batch if arrays.batches[batch].current else batch ^ 1
    was = arrays.tasks[current * arrays.plant[0].width + stage]
    task = edit_task(arrays, position, stage)
    kind = below(arrays, 5)
    task.start_from = 0.0
    if kind == 0 or not arrays.batches[current].current or arrays.batches[current].group != group_at(arrays, position):
        return
    first_need, needs = needs_of(arrays, was, arrays.steps[was.step])
    if kind == 1 or needs == 0:
        task.start_from = was.start + random_step(arrays) * LONGEST_BLOCK * arrays.plant[0].batch_time
        return
    resource = arrays.resources[arrays.needs[first_need + below(arrays, needs)].resource]
    if resource.prices > 1:
        lead = was.first_end - was.start if below(arrays, 2) == 0 else 0.0
        level = level_at(arrays, resource.first_price, resource.prices, was.start + lead)
        distance = int(uniform(arrays) ** 4 * resource.prices)
        level += distance + 1 if below(arrays, 2) == 0 else -distance
        level = min(max(level, resource.first_price), resource.first_price + resource.prices - 1)
        task.start_from = arrays.levels[level].since - lead


def change_cap(arrays: Arrays) -> None:
    """A resource with a charge on its peak gets a cap just below its highest load, or near it, or none."""
    search = arrays.search[0]
    number = below(arrays, arrays.plant[0].resources)
    resource = arrays.resources[number]
    if resource.peak_price == 0 or search.capped_resource != NONE:
        return
    search.capped_resource, resource.kept_cap = number, resource.cap
    kind = below(arrays, 4)
    if kind == 0:
        resource.cap = math.inf
    else:
        factor = 1 - JUST_BELOW if kind == 1 else 1 + random_step(arrays)
        resource.cap = factor * resource.current_peak
    note_change(arrays, search.frozen, search.trial_count - 1)


def change_unit(arrays: Arrays, position: int, number: int) -> None:
    stage = arrays.stages[arrays.groups[group_at(arrays, position)].first_stage + number]
    task = edit_task(arrays, position, number)
    choice = below(arrays, stage.steps)
    if stage.first_step + choice == task.step and task.choice != ANY_UNIT:
        task.choice = ANY_UNIT
    else:
        task.choice = choice
        task.step = stage.first_step + choice


def exchange_units(arrays: Arrays, position: int, number: int) -> None:
    """From here on, or for some batches, two alternative units do each other's work."""
    stage = arrays.stages[arrays.groups[group_at(arrays, position)].first_stage + number]
    step = task_at(arrays, position, number).step
    other_step = stage.first_step + (step - stage.first_step + 1 + below(arrays, stage.steps - 1)) % stage.steps
    one = arrays.steps[step].unit
    other = arrays.steps[other_step].unit
    end = arrays.search[0].trial_count
    if below(arrays, 2) == 0:
        end = min(end, position + 2 + below(arrays, LONGEST_BLOCK))
    for later in range(position, end):
        for index in range(arrays.groups[group_at(arrays, later)].stages):
            task = task_at(arrays, later, index)
            unit = arrays.steps[task.step].unit
            if task.choice != ANY_UNIT and unit in (one, other):
                choose_unit(arrays, later, index, one + other - unit)


def relocate(arrays: Arrays, position: int, length: int) -> None:
    search = arrays.search[0]
    length = min(length, search.trial_count - position)
    target = min(other_position(arrays, position), search.trial_count - length)
    if target == position:
        return
    for number in range(length):
        if target > position:
            shift(arrays, position, target + length - 1)
        else:
            shift(arrays, position + number, target + number)
    note_change(arrays, min(position, target), max(position, target) + length - 1)
    if arrays.plant[0].pays_bills and below(arrays, 2) == 0:
        for number in range(length):
            stop_waiting(arrays, target + number)


def exchange_waits(arrays: Arrays, position: int, other: int) -> None:
    for stage in range(
        min(arrays.groups[group_at(arrays, position)].stages, arrays.groups[group_at(arrays, other)].stages)
    ):
        one = edit_task(arrays, position, stage)
        two = edit_task(arrays, other, stage)
        one.start_from, two.start_from = two.start_from, one.start_from


def swap(arrays: Arrays, position: int) -> None:
    """Two batches change places. Half the time the places keep their units."""
    other = other_position(arrays, position)
    if other == position:
        return
    arrays.trial[position], arrays.trial[other] = arrays.trial[other], arrays.trial[position]
    note_change(arrays, min(position, other), max(position, other))
    if arrays.plant[0].pays_bills and below(arrays, 2) == 0:
        exchange_waits(arrays, position, other)
    if below(arrays, 2) == 0:
        return
    for stage in range(
        min(arrays.groups[group_at(arrays, position)].stages, arrays.groups[group_at(arrays, other)].stages)
    ):
        one = task_at(arrays, position, stage)
        two = task_at(arrays, other, stage)
        unit_one = arrays.steps[one.step].unit
        unit_two = arrays.steps[two.step].unit
        if unit_one != unit_two and one.choice != ANY_UNIT and two.choice != ANY_UNIT:
            choose_unit(arrays, position, stage, unit_two)
            choose_unit(arrays, other, stage, unit_one)


def group_with_room(arrays: Arrays, position: int) -> int:
    """Often that of a batch nearby, which needs no changeover. NONE if none is found."""
    search = arrays.search[0]
    for _ in range(TRIES):
        group = below(arrays, arrays.plant[0].groups)
        if search.trial_count > search.frozen and below(arrays, 2) == 0:
            group = group_at(arrays, position_near(arrays, position))
        if arrays.groups[group].trial_made < arrays.groups[group].most:
            return group
    return NONE


def group_in_need(arrays: Arrays) -> int:
    """One that lacks a compulsory batch, or NONE. Among hundreds of groups, chance would seldom find it."""
    groups = arrays.plant[0].groups
    first = below(arrays, groups)
    for number in range(first, first + groups):
        if arrays.groups[number % groups].trial_made < arrays.groups[number % groups].fewest:
            return number % groups
    return NONE


def model_batch(arrays: Arrays, position: int, group: int) -> int:
    """The nearest current batch of the same product, whose choices suit a new one. NONE if there is none."""
    search = arrays.search[0]
    for distance in range(2 * search.count):
        other = position + ((distance + 1) >> 1) * (1 - 2 * (distance & 1))
        if search.frozen <= other < search.count:
            batch = arrays.sequence[other]
            if arrays.groups[arrays.batches[batch].group].first_stage == arrays.groups[group].first_stage:
                return batch
    return NONE


def add_batch(arrays: Arrays, position: int) -> None:
    group = group_with_room(arrays, position)
    if group == NONE:
        group = group_in_need(arrays)
    if group != NONE and arrays.search[0].trial_count < arrays.plant[0].capacity:
        insert_batch(arrays, position, group, model_batch(arrays, position, group))


def is_optional(arrays: Arrays, position: int) -> bool:
    group = arrays.groups[group_at(arrays, position)]
    return group.trial_made > group.fewest


def replace_batch(arrays: Arrays, position: int, group: int) -> None:
    """A batch of another group takes this one's place, and its units where it can."""
    old, width = arrays.trial[position], arrays.plant[0].width
    if not arrays.batches[old].current or not is_optional(arrays, position):
        return
    if group == arrays.batches[old].group or arrays.groups[group].trial_made >= arrays.groups[group].most:
        return
    remove_batch(arrays, position)
    insert_batch(arrays, position, group, model_batch(arrays, position, group))
    for stage in range(min(arrays.groups[arrays.batches[old].group].stages, arrays.groups[group].stages)):
        was = arrays.tasks[old * width + stage]
        task = task_at(arrays, position, stage)
        if was.choice != ANY_UNIT:
            choose_unit(arrays, position, stage, arrays.steps[was.step].unit)
        elif arrays.stages[arrays.groups[group].first_stage + stage].steps > 1:
            task.choice = ANY_UNIT


def replace_batches(arrays: Arrays, position: int, length: int) -> None:
    """Within this many positions, the batches of one group that start on one unit give way to another group."""
    new = group_with_room(arrays, position)
    old = group_at(arrays, position)
    unit = arrays.steps[task_at(arrays, position, 0).step].unit
    for later in range(position, min(position + length, arrays.search[0].trial_count)):
        if new != NONE and group_at(arrays, later) == old and arrays.steps[task_at(arrays, later, 0).step].unit == unit:
            replace_batch(arrays, later, new)


def change_task(arrays: Arrays, position: int, move: int) -> None:
    stage = stage_for(arrays, position, move)
    if stage == NONE:
        return
    if move == DURATION:
        change_duration(arrays, position, stage)
    elif move == WAIT:
        change_wait(arrays, position, stage)
    elif move == UNIT:
        change_unit(arrays, position, stage)
    elif move == UNITS_ONWARD:
        exchange_units(arrays, position, stage)
    else:
        task = edit_task(arrays, position, stage)
        if move == HOLD:
            task.holds = not task.holds
        elif move == CLEAN:
            task.cleans = (task.cleans + 1 + below(arrays, 2)) % (ALWAYS + 1)
        elif below(arrays, 2) == 0:
            task.method = below(arrays, MOST_METHODS)
        else:
            task.method_after = below(arrays, MOST_METHODS)


def change_lead(arrays: Arrays, position: int) -> None:
    batch = arrays.batches[own_copy(arrays, position)]
    batch.lead = max(batch.lead + random_step(arrays) * LONGEST_BLOCK * arrays.plant[0].batch_time, 0.0)
    note_change(arrays, position, position)


def make_move(arrays: Arrays) -> None:
    """One change to the trial, near the focus."""
    search = arrays.search[0]
    move = arrays.move_table[below(arrays, MOVE_TABLE_SIZE)]
    if search.trial_count == search.frozen:
        add_batch(arrays, search.frozen)
        return
    position = position_near(arrays, search.focus)
    if move == ADD:
        add_batch(arrays, position + below(arrays, 2))
    elif move == DROP:
        if is_optional(arrays, position):
            remove_batch(arrays, position)
    elif move in (PRODUCT, CAMPAIGN):
        replace_batches(arrays, position, 1 if move == PRODUCT else 2 + below(arrays, 2 * LONGEST_BLOCK))
    elif move in (RELOCATE, BLOCK):
        relocate(arrays, position, 1 if move == RELOCATE else 2 + below(arrays, LONGEST_BLOCK - 1))
    elif move == SWAP:
        swap(arrays, position)
    elif move == CAP:
        change_cap(arrays)
    elif move == LEAD:
        change_lead(arrays, position)
    else:
        change_task(arrays, position, move)
