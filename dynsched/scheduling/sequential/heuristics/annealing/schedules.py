"""Schedules into the kernel's records, and out of them."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from dynsched.recipes.recipe_models import OutcomeCurve, RecipeChoice
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.loads import summed
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch, loads_of
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask
from dynsched.scheduling.sequential.heuristics.annealing.curves import expense_of
from dynsched.scheduling.sequential.heuristics.annealing.encoding import Encoding
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import (
    ALWAYS,
    ANY_UNIT,
    FREE_CLEANING,
    NONE,
    WHEN_DUE,
    WHEN_DUE_OR_IDLE,
)


def frozen_batches(instance: Instance, schedule: Schedule) -> Schedule:
    """The batches that have begun, and those whose removal would change how a unit is cleaned before one of these."""
    frozen = {batch for batch in schedule if batch.group.begun}
    if instance.changeovers.plant_wide:
        return schedule[: 1 + max((number for number, batch in enumerate(schedule) if batch in frozen), default=-1)]
    on_unit: dict[str, list[tuple[float, ScheduledBatch]]] = defaultdict(list)
    for batch in schedule:
        for task in batch.tasks:
            if instance.minds_neighbours(task.step.unit):
                on_unit[task.step.unit].append((task.place, batch))
    neighbours = [pair for tasks in on_unit.values() for pair in pairwise(sorted(tasks, key=lambda task: task[0]))]
    while earlier := {before for (_, before), (_, after) in neighbours if after in frozen} - frozen:
        frozen |= earlier
    return [batch for batch in schedule if batch in frozen]


def load_frozen(encoding: Encoding) -> None:
    """The frozen batches lead the sequence, with the times that they have."""
    arrays = encoding.arrays
    instance = encoding.instance
    width = int(encoding.arrays.plant[0].width)
    held: dict[str, list[float]] = defaultdict(list)

    def entry(place: str, time: float) -> int:
        held[place].append(time)
        return sum(other <= time for other in held[place]) - 1

    for position, batch in enumerate(encoding.frozen):
        record = arrays.batches[2 * position]
        record.group = len(encoding.open_groups) + position
        record.complete = batch.complete
        record.amount_task = NONE
        paid = [instance.plant.products[batch.group.product], *(task.step for task in batch.tasks)]
        record.expense = sum(expense_of(instance, each) for each in (*paid, *(task.outcome for task in batch.tasks)))
        if instance.pays_bills:
            loads = loads_of(instance, [batch])
            record.expense += sum(load.cost(instance.utilities[load.resource].price) for load in loads)
        for stage, task in enumerate(batch.tasks):
            new = arrays.tasks[2 * position * width + stage]
            # A batch that has begun to hand over has a route of its own, on the same units.
            new.step = encoding.step_numbers[encoding.routed[batch.group.product].route[stage][task.step.unit]]
            new.product = encoding.product_numbers[batch.group.product]
            new.sequence, new.entry, new.tank = NONE, entry(task.step.unit, task.place), NONE
            new.recipe = encoding.frozen_recipes.get(task, NONE)
            new.taken = task.taken
            new.enters = task.enters
            new.start = task.start
            new.first_end = task.end
            new.end = task.end
            new.departs = task.departs
            new.leaves = task.leaves
            new.cleaning = encoding.frozen_cleanings.get(task, FREE_CLEANING)
            new.cleaning_start = task.changeover.start if task.changeover else 0
            new.is_cleaned = task.cleaned_from is not None
            if task.cleaned_from is not None:
                new.cleaned_from = task.cleaned_from
                record.expense += arrays.cleanings[arrays.units[arrays.steps[new.step].unit].periodic_cleaning].expense
            if stage == 0 or not instance.changeovers.plant_wide:
                record.expense += arrays.cleanings[new.cleaning].expense
            if stage > 0 and (before := batch.tasks[stage - 1]).tank is not None:
                new.tank = encoding.place_numbers[before.tank]
                new.tank_entry = entry(before.tank, before.departs + task.start)


def load_sequence(encoding: Encoding, batches: list[ScheduledBatch | BatchGroup]) -> None:
    """After the frozen batches: each batch with the choices that it shows, or for a group, the usual ones."""
    arrays = encoding.arrays
    width = int(encoding.arrays.plant[0].width)
    groups = {group: number for number, group in enumerate(encoding.open_groups)}
    made, position = Counter[int](), len(encoding.frozen)
    for batch in batches:
        group = batch if isinstance(batch, BatchGroup) else batch.group
        if group not in groups or made[groups[group]] >= arrays.groups[groups[group]].most:
            continue
        made[groups[group]] += 1
        arrays.batches[2 * position].group = groups[group]
        arrays.batches[2 * position].lead = 0.0
        for number, stage in enumerate(group.route):
            record = arrays.tasks[2 * position * width + number]
            usual = arrays.stages[arrays.groups[groups[group]].first_stage + number]
            record.choice = ANY_UNIT if len(stage) > 1 else 0
            record.step = usual.first_step
            record.duration = 0.0
            record.holds = False
            record.cleans = WHEN_DUE_OR_IDLE
            record.method = 0
            record.method_after = 0
            record.start_from = 0.0
            if isinstance(batch, ScheduledBatch):
                _take_choices(encoding, record, batch.tasks[number])
        position += 1
    arrays.resources.cap = math.inf
    if (arrays.resources.peak_price > 0).any() and not encoding.instance.profiled:
        arrays.resources.cap = _peaks(encoding, batches)
    _start_sequence(arrays, position)


def _peaks(encoding: Encoding, batches: list[ScheduledBatch | BatchGroup]) -> list[float]:
    """Those of a whole schedule, where they are charged for. Placing it as early as possible would raise them."""
    instance, schedule = encoding.instance, [each for each in batches if isinstance(each, ScheduledBatch)]
    loads = loads_of(instance, [*encoding.frozen, *schedule])
    return [
        summed(load for load in loads if load.resource == name).peak
        if utility.peak_price and schedule and len(schedule) == len(batches)
        else math.inf
        for name, utility in instance.utilities.items()
    ]


def _take_choices(encoding: Encoding, record: Any, task: ScheduledTask) -> None:
    step = encoding.step_numbers[task.step]
    record.choice = step - record.step
    record.step = step
    record.duration = task.outcome.duration
    if isinstance(recipe_model := encoding.instance.recipe_models.get(task.step), RecipeChoice):
        record.duration = recipe_model.place_of(task.outcome, task.recipe)
    encoding.arrays.steps[step].shared_duration = record.duration
    record.start_from = task.start
    record.cleans = WHEN_DUE if task.cleaned_from is None else ALWAYS


def load_best(encoding: Encoding) -> None:
    """Go back to the best sequence that the search has kept."""
    arrays = encoding.arrays
    width = int(encoding.arrays.plant[0].width)
    count = int(arrays.search[0].best_count)
    arrays.batches[: 2 * count : 2] = arrays.best_batches[:count]
    best = arrays.best_tasks[: count * width].reshape(count, width)
    arrays.tasks.reshape(-1, width)[: 2 * count : 2] = best
    searched = np.arange(width) < arrays.groups.stages[arrays.best_batches.group[:count], None]
    searched[: len(encoding.frozen)] = False
    chosen = best[searched]
    steps = arrays.steps[chosen.step]
    among_recipes = (chosen.recipe - steps.first_recipe + 0.5) / np.maximum(steps.recipes, 1)
    arrays.steps.shared_duration[chosen.step] = np.where(chosen.recipe == NONE, chosen.processing, among_recipes)
    arrays.resources.cap = arrays.resources.best_cap
    _start_sequence(arrays, count)


def _start_sequence(arrays: Any, count: int) -> None:
    arrays.sequence[:] = arrays.trial[:] = 2 * np.arange(len(arrays.sequence))
    arrays.batches.current = False
    arrays.search.count = count
    made = np.bincount(arrays.batches.group[: 2 * count : 2], minlength=len(arrays.groups))
    arrays.groups.made = arrays.groups.trial_made = made


def best_schedule(encoding: Encoding) -> Schedule:
    """The best that the search has kept. Where a step's recipe model is no curve, only its duration is meant."""
    arrays = encoding.arrays
    instance = encoding.instance
    width = int(encoding.arrays.plant[0].width)
    count = int(arrays.search[0].best_count)
    names = arrays.best_tasks.dtype.names
    rows = arrays.best_tasks[: count * width].tolist()
    schedule = []
    timelines: dict[str, list[tuple[Any, ScheduledTask]]] = defaultdict(list)
    for position, group_number in enumerate(arrays.best_batches.group[:count].tolist()):
        group = encoding.groups[group_number]
        first = position * width
        records = [
            SimpleNamespace(**dict(zip(names, row, strict=True))) for row in rows[first : first + len(group.route)]
        ]
        if position < len(encoding.frozen):
            tasks = [replace(task) for task in encoding.frozen[position].tasks]
        else:
            onward = [*records[1:], None]
            tasks = [_task(encoding, group, *pair) for pair in zip(records, onward, strict=True)]
        schedule.append(ScheduledBatch(group, tasks))
        for record, task in zip(records, tasks, strict=True):
            timelines[task.step.unit].insert(record.entry, (record, task))
    for unit, timeline in timelines.items():
        if instance.changeovers.listed(unit):
            _set_changeovers(encoding, unit, timeline)
        if unit in instance.periodic_cleanings:
            _set_periodic_cleanings(timeline)
    return sorted(schedule, key=lambda batch: round(batch.tasks[0].enters, 7))


def _task(encoding: Encoding, group: BatchGroup, record: Any, onward: Any) -> ScheduledTask:
    step = encoding.steps[record.step]
    recipe_model = encoding.instance.recipe_model(group, step)
    outcome = recipe_model.typical(record.processing + record.end - record.first_end)
    task = ScheduledTask(step, outcome, record.enters, record.start, record.end, record.departs)
    task.recipe = recipe_model.recipe if isinstance(recipe_model, OutcomeCurve) else None
    if record.recipe != NONE:
        task.outcome, task.recipe = encoding.recipes[record.recipe]
    if onward is not None:
        task.stored = step.storage == "UIS" and onward.enters >= record.leaves - 1e-9
        task.tank = None if onward.tank == NONE else encoding.places[onward.tank]
    return task


def _set_periodic_cleanings(timeline: list[tuple[Any, ScheduledTask]]) -> None:
    """Of two neighbours, the first has taken the second's cleaning over if it was placed later."""
    earlier = NONE
    for record, task in timeline:
        task.cleaned_from = record.cleaned_from if record.is_cleaned and earlier <= record.sequence else None
        earlier = record.sequence


def _set_changeovers(encoding: Encoding, unit: str, timeline: list[tuple[Any, ScheduledTask]]) -> None:
    """Of two neighbours, the one that was placed later has the changeover between them."""
    earlier = None
    for record, task in timeline:
        number, start = record.cleaning, record.cleaning_start
        if earlier is not None and earlier.sequence > record.sequence:
            number = earlier.cleaning_after
            start = earlier.cleaning_after_start
        cleaning = encoding.cleanings[number]
        is_frozen = record.sequence == NONE
        if not (is_frozen or cleaning.uses or encoding.instance.closed[unit]):
            start = task.taken - cleaning.time  # so that replanning finds little of it begun
        task.changeover = ScheduledChangeover(cleaning, start)
        task.final_changeover = None
        earlier = record
    final = encoding.arrays.units[encoding.place_numbers[unit]]
    timeline[-1][1].final_changeover = ScheduledChangeover(
        encoding.cleanings[final.best_final_cleaning], float(final.best_final_start)
    )
