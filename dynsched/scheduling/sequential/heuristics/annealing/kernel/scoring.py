"""What a schedule is worth, and by how much it misses the dates, counts and demands."""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.bills import cleaning_bill, task_bill
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    CURVE_POINTS,
    EARLINESS,
    EXPENSE_PER_AMOUNT,
    MAKESPAN,
    NONE,
    TARDINESS,
    VALUE,
    Arrays,
    ProductRecord,
    ScoreRecord,
    TaskRecord,
)

MISSING_BATCH = 10.0  # as a violation, in batch times


def processing_time(task: TaskRecord) -> float:
    return task.processing + task.end - task.first_end


def point_on_curve(arrays: Arrays, task: TaskRecord) -> tuple[int, float]:
    """The point of its step's curve before the task's duration, and the share of the way to the next."""
    step = arrays.steps[task.step]
    if task.recipe != NONE:
        return step.first_point + task.recipe - step.first_recipe, 0.0
    if step.longest <= step.shortest:
        return step.first_point, 0.0
    place = (processing_time(task) - step.shortest) / (step.longest - step.shortest) * (CURVE_POINTS - 1)
    point = min(int(place), CURVE_POINTS - 2)
    return step.first_point + point * step.levels, place - point


def changeover_expense(arrays: Arrays, task: TaskRecord) -> float:
    """That of the task's two changeovers, less that of the one which they replaced."""
    expense = arrays.cleanings[task.cleaning].expense
    if task.following == NONE:
        return expense
    replaced = arrays.tasks[task.following].cleaning
    if task.previous != NONE and arrays.tasks[task.previous].sequence > arrays.tasks[task.following].sequence:
        replaced = arrays.tasks[task.previous].cleaning_after
    return expense + arrays.cleanings[task.cleaning_after].expense - arrays.cleanings[replaced].expense


def bill_of(arrays: Arrays, task: TaskRecord) -> float:
    """That of the task and of its two changeovers, less that of the one which they replaced."""
    bill = task_bill(arrays, task) + cleaning_bill(arrays, arrays.cleanings[task.cleaning], task.cleaning_start)
    if task.following == NONE:
        return bill
    following = arrays.tasks[task.following]
    replaced, start = following.cleaning, following.cleaning_start
    if task.previous != NONE and arrays.tasks[task.previous].sequence > following.sequence:
        replaced, start = arrays.tasks[task.previous].cleaning_after, arrays.tasks[task.previous].cleaning_after_start
    bill += cleaning_bill(arrays, arrays.cleanings[task.cleaning_after], task.cleaning_after_start)
    return bill - cleaning_bill(arrays, arrays.cleanings[replaced], start)


def sum_up_batch(arrays: Arrays, number: int) -> None:
    """Work out a placed batch's completion and expense."""
    plant, batch = arrays.plant[0], arrays.batches[number]
    group = arrays.groups[batch.group]
    first = number * plant.width
    batch.complete = 0.0
    batch.expense = group.expense
    batch.amount_task = NONE
    for index in range(first + group.stages - 1, first - 1, -1):
        task = arrays.tasks[index]
        step = arrays.steps[task.step]
        batch.complete = max(batch.complete, task.leaves)
        batch.expense += step.expense
        if task.pays_cleaning:
            batch.expense += arrays.cleanings[arrays.units[step.unit].periodic_cleaning].expense
        if plant.pays_bills:
            batch.expense += bill_of(arrays, task)
        if index == first or not plant.plant_wide:
            batch.expense += changeover_expense(arrays, task)
        if step.gives_amount and batch.amount_task == NONE:
            batch.amount_task = index
        elif step.first_point != NONE:
            point, share = point_on_curve(arrays, task)
            batch.expense += (
                arrays.curves[point].expense * (1 - share) + arrays.curves[point + step.levels].expense * share
            )


def book_batch(arrays: Arrays, number: int, sign: float) -> None:
    """Add a batch to the trial's sums at every price level of its product, or with a sign of -1, take it out."""
    batch = arrays.batches[number]
    group = arrays.groups[batch.group]
    product = arrays.products[group.account]
    arrays.trial_sums[arrays.plant[0].levels].expense += sign * batch.expense
    if batch.amount_task == NONE:
        for level in range(product.levels):
            arrays.trial_sums[product.first_level + level].amount += sign * group.amount
        return
    point, share = point_on_curve(arrays, arrays.tasks[batch.amount_task])
    on_left, on_right = sign * (1 - share), sign * share
    for level in range(product.levels):
        left = arrays.curves[point + level]
        right = arrays.curves[point + product.levels + level]
        total = arrays.trial_sums[product.first_level + level]
        total.amount += left.amount * on_left + right.amount * on_right
        total.expense += left.expense * on_left + right.expense * on_right


def best_output(arrays: Arrays, product: ProductRecord) -> tuple[float, float]:
    """The product's amount and expense: more is made while the margin, or the penalty avoided, pays for it."""
    lower = arrays.trial_sums[product.first_level]
    amount, expense = lower.amount, lower.expense
    for level in range(product.first_level + 1, product.first_level + product.levels):
        higher = arrays.trial_sums[level]
        more = higher.amount - amount
        dearer = higher.expense - expense
        if more <= 1e-9 * product.batch_amount:
            continue
        wanted = 0.0
        if dearer < more * product.price:
            wanted = product.most - product.ordered
        elif dearer < more * (product.price + product.penalty):
            wanted = product.least - product.ordered
        if wanted < higher.amount:
            share = max(wanted - amount, 0.0) / more
            return amount + share * more, expense + share * dearer
        amount, expense = higher.amount, higher.expense
    return amount, expense


def lateness(arrays: Arrays, score: ScoreRecord, delay: float) -> float:
    """The orders' weighted tardiness, earliness or late costs. Missed deadlines go to the score's violation."""
    plant, search = arrays.plant[0], arrays.search[0]
    for number in range(plant.groups):
        arrays.groups[number].complete = -math.inf
    for position in range(search.trial_count):
        batch = arrays.batches[arrays.trial[position]]
        group = arrays.groups[batch.group]
        complete = batch.complete if position < search.placed else batch.complete + delay
        if complete > group.deadline + 1e-8:
            score.violation += complete - group.deadline
        order = arrays.groups[group.order]
        order.complete = max(order.complete, complete)
    total = 0.0
    for number in range(plant.groups):
        order = arrays.groups[number]
        if order.complete > -math.inf and order.due < math.inf:
            late = order.complete - order.due
            total += order.weight * max(-late if plant.objective == EARLINESS else late, 0.0)
    return total


def fill_orders(arrays: Arrays, score: ScoreRecord) -> float:
    """Add what the orders with accounts of their own yield to their products. Tells their expense."""
    plant, expenses = arrays.plant[0], 0.0
    for number in range(plant.products):
        arrays.products[number].ordered = 0.0
        arrays.products[number].batches = 0
    for number in range(plant.products, plant.accounts):
        order = arrays.products[number]
        amount, expense = best_output(arrays, order)
        arrays.products[order.product].ordered += amount
        expenses += expense
        if order.least - amount > 1e-9 * order.batch_amount:
            score.violation += (order.least - amount) / order.batch_amount * plant.batch_time
    for number in range(plant.groups):
        arrays.products[arrays.groups[number].product].batches += arrays.groups[number].trial_made
    for number in range(plant.products):
        product = arrays.products[number]
        wrong = max(product.fewest_batches - product.batches, product.batches - product.most_batches, 0.0)
        score.violation += wrong * MISSING_BATCH * plant.batch_time
    return expenses


def score_trial(arrays: Arrays, score: ScoreRecord, delay: float) -> None:
    """The score has its makespan and final expense. Batches that are not placed count as they were, `delay` later."""
    plant = arrays.plant[0]
    value = -arrays.trial_sums[plant.levels].expense - score.final_expense
    made = 0.0
    score.violation = 0.0
    score.penalty = 0.0
    score.shortage = 0.0
    if plant.accounts > plant.products:
        value -= fill_orders(arrays, score)
    for number in range(plant.products):
        product = arrays.products[number]
        amount, expense = best_output(arrays, product)
        amount += product.ordered
        made += amount
        value += product.price * min(amount, product.most) - expense
        short = product.least - amount
        if short > 1e-9 * product.batch_amount and product.penalty == math.inf:
            score.violation += short / product.batch_amount * plant.batch_time
        elif short > 0 and product.penalty < math.inf:
            score.penalty += short * product.penalty
            score.shortage += short / product.batch_amount * plant.batch_time
    value -= score.penalty
    for number in range(plant.groups):
        missing = arrays.groups[number].fewest - arrays.groups[number].trial_made
        score.violation += max(missing, 0) * MISSING_BATCH * plant.batch_time
    late = lateness(arrays, score, delay) if plant.dated else 0.0
    divisor = made if plant.objective == EXPENSE_PER_AMOUNT else score.makespan
    value -= late
    if plant.objective == VALUE:
        score.objective = value
    elif plant.objective == MAKESPAN:
        score.objective = -score.makespan
    elif plant.objective in (TARDINESS, EARLINESS):
        score.objective = -late
    elif divisor > 0:
        score.objective = value / divisor - plant.amount_price
        score.penalty /= divisor
    else:
        score.objective = 0.0
        score.violation += MISSING_BATCH * plant.batch_time


def penalty_waived(arrays: Arrays, score: ScoreRecord) -> float:
    """A high penalty would be a wall between one set of batch counts and the next, so the search may charge less."""
    return max(score.penalty - arrays.search[0].shortage_price * score.shortage, 0.0)


def penalised(arrays: Arrays, score: ScoreRecord) -> float:
    """What the search maximises: the horizon and the other limits are soft, at prices that adapt."""
    search, horizon = arrays.search[0], arrays.plant[0].horizon
    worth = score.objective + penalty_waived(arrays, score) - search.violation_price * score.violation
    if horizon == math.inf:
        return worth
    overrun = score.makespan - horizon
    return worth - search.horizon_price * (overrun if overrun > 0 else overrun * search.slack_share)
