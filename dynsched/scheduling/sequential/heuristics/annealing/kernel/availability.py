"""When a unit is open and the resources are free."""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import resources_free_from
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    EPSILON,
    NONE,
    Arrays,
    CleaningRecord,
    StepRecord,
    TaskRecord,
    UnitRecord,
)


def next_closure(arrays: Arrays, unit: UnitRecord, time: float) -> int:
    """The unit's first closed period that ends after this time. Each unit's list ends with one at infinity."""
    low = unit.first_closure
    high = unit.first_closure + unit.closures
    while low < high:
        middle = (low + high) >> 1
        if arrays.closures[middle].until <= time + EPSILON:
            low = middle + 1
        else:
            high = middle
    return low


def choose_recipe(arrays: Arrays, task: TaskRecord, step: StepRecord) -> None:
    """Give the task its processing time on this step, and its recipe if the step has several to choose from."""
    task.processing = min(max(step.shared_duration if step.shared else task.duration, step.shortest), step.longest)
    task.recipe = NONE
    if step.recipes > 0:
        task.recipe = step.first_recipe + min(int(task.processing * step.recipes), step.recipes - 1)
        task.processing = arrays.recipes[task.recipe].duration


def needs_of(arrays: Arrays, task: TaskRecord, step: StepRecord) -> tuple[int, int]:
    """The first of them, and how many they are."""
    if task.recipe == NONE:
        return step.first_need, step.needs
    return arrays.recipes[task.recipe].first_need, arrays.recipes[task.recipe].needs


def time_work(arrays: Arrays, task: TaskRecord, step: StepRecord, enters: float, inbound: float) -> None:
    """Let the task enter at the first time from `enters` on at which its work can be done."""
    unit = arrays.units[step.unit]
    first_need, needs = needs_of(arrays, task, step)
    if step.waits_for_prices and task.start_from > enters + inbound + EPSILON:
        enters, task.has_waited = task.start_from - inbound, True
    start = enters + inbound
    end, closes = start + task.processing, math.inf
    while (unit.closures > 0 or needs > 0) and enters < math.inf:
        later = enters
        closure = next_closure(arrays, unit, enters - step.setup)
        while arrays.closures[closure].since < end - EPSILON:
            period = arrays.closures[closure]
            if not step.pausable or start > period.since + EPSILON or task.processing == 0:
                later = period.until + step.setup
                break
            end += period.until - period.since
            closure += 1
        closes = arrays.closures[closure].since
        if later == enters:
            free = resources_free_from(arrays, first_need, needs, start, end)
            if free == start:
                break
            later = free - inbound
        enters = later
        start = enters + inbound
        end = start + task.processing
    task.taken = enters - step.setup
    task.enters = enters
    task.start = start
    task.first_end = end
    task.last_end = max(end, min(start + step.useful, closes))


def earliest_changeover(arrays: Arrays, unit: UnitRecord, cleaning: CleaningRecord, start: float) -> float:
    """The first start from this one on at which the unit is open and the cleaning crew is free."""
    while cleaning.time > 0 and (unit.closures > 0 or cleaning.needs > 0) and start < math.inf:
        period = arrays.closures[next_closure(arrays, unit, start)]
        if period.since < start + cleaning.time - EPSILON:
            start = period.until
            continue
        free = resources_free_from(arrays, cleaning.first_need, cleaning.needs, start, start + cleaning.time)
        if free == start:
            break
        start = free
    return start


def latest_changeover(arrays: Arrays, unit: UnitRecord, cleaning: CleaningRecord, end: float) -> float:
    """The last start that lets the changeover end by then in open time. Minus infinity if its crew is busy then."""
    start = end - cleaning.time
    while cleaning.time > 0 and unit.closures > 0:
        period = arrays.closures[next_closure(arrays, unit, start)]
        if period.since >= start + cleaning.time - EPSILON:
            break
        start = period.since - cleaning.time
    if (
        cleaning.needs > 0
        and resources_free_from(arrays, cleaning.first_need, cleaning.needs, start, start + cleaning.time) > start
    ):
        return -math.inf
    return start
