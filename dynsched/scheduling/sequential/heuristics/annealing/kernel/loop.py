"""Simulated annealing over the sequence in which whole batches are placed.

A trial is placed only from its first changed position. A few batches past its last one, the rest is taken to be
delayed no less than those were, and most trials are rejected on that estimate.
"""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import clear_claims
from dynsched.scheduling.sequential.heuristics.annealing.kernel.editing import own_copy, remove_batch, uniform
from dynsched.scheduling.sequential.heuristics.annealing.kernel.moves import make_move
from dynsched.scheduling.sequential.heuristics.annealing.kernel.placing import change_over_to_idle, place_batch
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import NONE, Arrays
from dynsched.scheduling.sequential.heuristics.annealing.kernel.scoring import (
    MISSING_BATCH,
    book_batch,
    penalised,
    penalty_waived,
    score_trial,
    sum_up_batch,
)
from dynsched.scheduling.sequential.heuristics.annealing.kernel.timelines import hold_batches_before, withdraw_batches

CURRENT, TRIAL = range(2)
PERIOD = 2000  # units of work between two changes of the temperature and the prices
TRIALS_AT_FOCUS = 4
FURTHER_MOVE = 0.35  # the chance that a trial gets one more move
MOST_PRICE = 1e6  # times the least


def begin_trial(arrays: Arrays) -> None:
    search = arrays.search[0]
    search.trial_count = search.count
    search.most_count = search.count
    search.first_changed = search.count + 1
    search.unchanged_tail = search.count
    search.counts_changed = False
    search.shared_step = NONE
    search.capped_resource = NONE
    for level in range(arrays.plant[0].levels + 1):
        arrays.trial_sums[level] = arrays.sums[level]


def place_next(arrays: Arrays) -> bool:
    """Place the trial's next batch, and book it in place of its current self."""
    search = arrays.search[0]
    batch = own_copy(arrays, search.placed)
    if not place_batch(arrays, batch):
        return False
    search.placed += 1
    sum_up_batch(arrays, batch)
    book_batch(arrays, batch, 1.0)
    if arrays.batches[batch ^ 1].current:
        book_batch(arrays, batch ^ 1, -1.0)
    return True


def least_delay(arrays: Arrays) -> float:
    """Of the last few batches placed, against the current schedule."""
    plant, search = arrays.plant[0], arrays.search[0]
    delay = 0.0 if plant.absorbs_delay else math.inf
    for position in range(search.placed - search.window, search.placed):
        batch = arrays.trial[position]
        for stage in range(arrays.groups[arrays.batches[batch].group].stages):
            new = arrays.tasks[batch * plant.width + stage]
            old = arrays.tasks[(batch ^ 1) * plant.width + stage]
            delay = min(delay, new.leaves - old.leaves)
    return delay


def estimate_trial(arrays: Arrays) -> float:
    current = arrays.scores[CURRENT]
    trial = arrays.scores[TRIAL]
    delay = least_delay(arrays)
    trial.makespan = current.makespan + delay
    trial.final_expense = current.final_expense
    score_trial(arrays, trial, delay)
    return penalised(arrays, trial)


def finish_trial(arrays: Arrays) -> float:
    trial = arrays.scores[TRIAL]
    impossible = change_over_to_idle(arrays, trial)
    score_trial(arrays, trial, 0.0)
    trial.violation += impossible * MISSING_BATCH * arrays.plant[0].batch_time
    return penalised(arrays, trial)


def trial_reaches(arrays: Arrays, threshold: float) -> bool:
    """Place the trial until it is clear whether it is worth this much."""
    search = arrays.search[0]
    hold_batches_before(arrays, search.first_changed)
    for position in range(search.trial_count, search.most_count):
        removed = arrays.trial[position]
        removed = removed if arrays.batches[removed].current else removed ^ 1
        if arrays.batches[removed].current:
            book_batch(arrays, removed, -1.0)
    stride = search.window
    next_estimate = search.trial_count - search.unchanged_tail + stride
    while search.placed < search.trial_count:
        if search.placed == next_estimate and search.placed + 1 < search.trial_count:
            if estimate_trial(arrays) < threshold:
                return False
            next_estimate += stride
            stride *= 2
        if not place_next(arrays):
            return False
    return finish_trial(arrays) >= threshold


def keep_if_best(arrays: Arrays) -> None:
    plant = arrays.plant[0]
    search = arrays.search[0]
    score = arrays.scores[CURRENT]
    if score.violation > 0 or score.makespan > plant.horizon + 1e-8:
        return
    if search.best_count != NONE and score.objective <= search.best_objective + 1e-10 * abs(score.objective):
        return
    search.best_count = search.count
    search.best_objective = score.objective
    for position in range(search.count):
        batch = arrays.sequence[position]
        arrays.best_batches[position] = arrays.batches[batch]
        for stage in range(arrays.groups[arrays.batches[batch].group].stages):
            arrays.best_tasks[position * plant.width + stage] = arrays.tasks[batch * plant.width + stage]
    for number in range(plant.units):
        unit = arrays.units[number]
        unit.best_final_cleaning = unit.final_cleaning
        unit.best_final_start = unit.final_start
    for number in range(plant.resources):
        arrays.resources[number].best_cap = arrays.resources[number].cap


def accept_trial(arrays: Arrays) -> None:
    plant, search = arrays.plant[0], arrays.search[0]
    for position in range(search.first_changed, search.most_count):
        batch = arrays.trial[position]
        arrays.sequence[position] = batch
        arrays.batches[batch].current = position < search.trial_count
        arrays.batches[batch ^ 1].current = False
    search.count = search.trial_count
    search.accepted += 1
    for level in range(plant.levels + 1):
        arrays.sums[level] = arrays.trial_sums[level]
    for number in range(plant.groups if search.counts_changed else 0):
        arrays.groups[number].made = arrays.groups[number].trial_made
    for number in range(plant.resources):
        arrays.resources[number].current_peak = arrays.resources[number].trial_peak
    arrays.scores[CURRENT] = arrays.scores[TRIAL]
    keep_if_best(arrays)


def reject_trial(arrays: Arrays) -> None:
    search = arrays.search[0]
    withdraw_batches(arrays, True, search.first_changed)
    for position in range(search.first_changed, search.most_count):
        arrays.trial[position] = arrays.sequence[position]
    for number in range(arrays.plant[0].groups if search.counts_changed else 0):
        arrays.groups[number].trial_made = arrays.groups[number].made
    if search.shared_step != NONE:
        step = arrays.steps[search.shared_step]
        step.shared_duration = step.kept_duration
    if search.capped_resource != NONE:
        resource = arrays.resources[search.capped_resource]
        resource.cap = resource.kept_cap


def place_afresh(arrays: Arrays) -> None:
    """Place and add up the whole sequence, without the batches that cannot be placed."""
    plant, search = arrays.plant[0], arrays.search[0]
    begin_trial(arrays)
    search.first_changed = search.frozen
    search.placed = 0
    clear_claims(arrays)
    for number in range(plant.units + plant.tanks):
        arrays.units[number].entries = 0
    for level in range(plant.levels + 1):
        arrays.trial_sums[level].amount = 0.0
        arrays.trial_sums[level].expense = 0.0
    for position in range(search.count):
        arrays.batches[arrays.sequence[position]].current = position < search.frozen
    hold_batches_before(arrays, search.frozen)
    for position in range(search.frozen):
        book_batch(arrays, arrays.sequence[position], 1.0)
    while search.placed < search.trial_count:
        if not place_next(arrays):
            remove_batch(arrays, search.placed)
    finish_trial(arrays)
    accept_trial(arrays)


def adapted(arrays: Arrays, price: float, broken: bool) -> float:
    """A limit's price rises while the limit is broken, and falls while it holds."""
    search = arrays.search[0]
    price = price * (1 + search.price_step) if broken else price / (1 + search.price_step)
    return min(max(price, search.least_price), MOST_PRICE * search.least_price)


def end_period(arrays: Arrays) -> None:
    search, current = arrays.search[0], arrays.scores[CURRENT]
    overruns = current.makespan > arrays.plant[0].horizon + 1e-8
    is_short = penalty_waived(arrays, current) > 0
    search.temperature *= search.cooling
    search.horizon_price = adapted(arrays, search.horizon_price, overruns)
    search.violation_price = adapted(arrays, search.violation_price, current.violation > 0)
    search.shortage_price = adapted(arrays, search.shortage_price, is_short)


def anneal(arrays: Arrays) -> None:
    """Search until the work limit."""
    search, current = arrays.search[0], arrays.scores[CURRENT]
    place_afresh(arrays)
    search.focus = max(search.focus, search.frozen)  # or moves would reach the frozen batches
    next_period = search.work + PERIOD
    while search.work < search.work_limit:
        begin_trial(arrays)
        search.work += 1
        search.trials += 1
        if search.trials % TRIALS_AT_FOCUS == 0:
            search.focus = search.focus + 1 if search.focus < search.count else search.frozen
        make_move(arrays)
        while uniform(arrays) < FURTHER_MOVE:
            make_move(arrays)
        if search.first_changed <= search.count:
            threshold = penalised(arrays, current) + search.temperature * math.log(uniform(arrays))
            if trial_reaches(arrays, threshold):
                accept_trial(arrays)
            else:
                reject_trial(arrays)
        while search.work >= next_period:
            next_period += PERIOD
            end_period(arrays)
