"""What the claims on resources cost."""

from dynsched.scheduling.sequential.heuristics.annealing.kernel.availability import needs_of, next_closure
from dynsched.scheduling.sequential.heuristics.annealing.kernel.claims import level_at
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    EPSILON,
    Arrays,
    CleaningRecord,
    NeedRecord,
    TaskRecord,
)


def drawn_by(arrays: Arrays, need: NeedRecord, time: float) -> float:
    """The integral of the load, up to this time from its start."""
    if need.cells == 0:
        return need.amount * time
    place = min(time / arrays.plant[0].cell_length, need.cells)
    cell = min(int(place), need.cells - 1)
    before = arrays.profiles[need.first_cell + cell].drawn
    return before + (arrays.profiles[need.first_cell + cell + 1].drawn - before) * (place - cell)


def bill_between(arrays: Arrays, first_need: int, needs: int, since: float, until: float) -> float:
    bill = 0.0
    for number in range(first_need, first_need + needs):
        need = arrays.needs[number]
        resource = arrays.resources[need.resource]
        if resource.prices == 0:
            continue
        level, drawn = level_at(arrays, resource.first_price, resource.prices, since), 0.0
        while arrays.levels[level + 1].since < until:
            by_then = drawn_by(arrays, need, arrays.levels[level + 1].since - since)
            bill += arrays.levels[level].value * (by_then - drawn)
            level, drawn = level + 1, by_then
        in_all = need.drawn if need.cells > 0 else need.amount * (until - since)
        bill += arrays.levels[level].value * (in_all - drawn)
    return bill


def task_bill(arrays: Arrays, task: TaskRecord) -> float:
    """Nothing is paid during a pause."""
    step = arrays.steps[task.step]
    first_need, needs = needs_of(arrays, task, step)
    bill = bill_between(arrays, first_need, needs, task.start, task.first_end)
    if step.pausable and needs > 0:
        closure = next_closure(arrays, arrays.units[step.unit], task.start)
        while arrays.closures[closure].since < task.first_end - EPSILON:
            period = arrays.closures[closure]
            bill -= bill_between(arrays, first_need, needs, period.since, period.until)
            closure += 1
    return bill


def cleaning_bill(arrays: Arrays, cleaning: CleaningRecord, start: float) -> float:
    return bill_between(arrays, cleaning.first_need, cleaning.needs, start, start + cleaning.time)


def charge_peaks(arrays: Arrays) -> float:
    """Once a trial has all its claims."""
    charges = 0.0
    for number in range(arrays.plant[0].resources):
        resource = arrays.resources[number]
        resource.trial_peak = resource.peak
        charges += resource.peak_price * resource.peak
    return charges
