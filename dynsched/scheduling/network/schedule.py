"""A schedule as the methods pass it around, and its form in a result."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.problems.network_tasks import Mode, NetworkBatch
from dynsched.problems.schedules import ChangeoverSpan, Recipe
from dynsched.scheduling.network.instance import NetworkInstance

EMPTY = 1e-7  # of a unit's largest size


class NetworkChangeover(NamedTuple):
    cleaning: Cleaning
    start: float


@dataclass(frozen=True)
class PlannedBatch:
    """`points` are the time points of its start and its leaving, which can give the sequence in place of the times."""

    mode: Mode
    size: float
    start: float
    end: float
    leaves: float
    before: NetworkChangeover | None = None
    after: NetworkChangeover | None = None  # to idle
    recipe: Recipe | None = None
    points: tuple[int, int] | None = None


NetworkSchedule = list[PlannedBatch]


def without_empty_batches(schedule: NetworkSchedule, instance: NetworkInstance) -> NetworkSchedule:
    """An empty batch stays only where it earns something, or spares its neighbours a worse changeover."""
    kept: NetworkSchedule = []
    for unit in instance.units:
        batches = sorted((batch for batch in schedule if batch.mode.unit == unit), key=lambda batch: batch.start)
        for number in reversed(range(len(batches))):
            batch = batches[number]
            is_empty = batch.size <= EMPTY * batch.mode.largest
            if is_empty and batch.mode.cost + instance.energy_cost(batch.mode.uses, batch.start, batch.end) >= 0:
                if batch.before:
                    batches = _bridged(batches, number, instance)
                else:
                    del batches[number]
        kept += batches
    return kept


def _bridged(batches: NetworkSchedule, number: int, instance: NetworkInstance) -> NetworkSchedule:
    """One unit's batches without this one, if a single changeover fits into the time of one of the two around it."""
    earlier = batches[:number]
    batch = batches[number]
    later = batches[number + 1 :]
    around = [each for each in (batch.before, later[0].before if later else batch.after) if each is not None]
    cost = sum(_cost_of(each, instance) for each in around)
    if not earlier and not later:
        if cost >= 0:
            return []
        return batches
    pair = earlier[-1].mode.task if earlier else IDLE, later[0].mode.task if later else IDLE
    for cleaning, old in product(instance.changeovers.cleanings(batch.mode.unit, *pair), around):
        fits = cleaning.time == 0 or (
            cleaning.time <= old.cleaning.time and (not cleaning.uses or cleaning.uses == old.cleaning.uses)
        )
        bridge = NetworkChangeover(cleaning, old.start)
        if fits and _cost_of(bridge, instance) <= cost:
            if later:
                return [*earlier, replace(later[0], before=bridge), *later[1:]]
            return [*earlier[:-1], replace(earlier[-1], after=bridge)]
    return batches


def _cost_of(changeover: NetworkChangeover, instance: NetworkInstance) -> float:
    cleaning, start = changeover
    return cleaning.cost + instance.energy_cost(cleaning.uses, start, start + cleaning.time)


def to_batches(schedule: NetworkSchedule, instance: NetworkInstance) -> list[NetworkBatch]:
    """As a result holds them: in the sequence of their starts, and numbered within each task."""
    counts: Counter[str] = Counter()
    batches = []
    kept = without_empty_batches(schedule, instance)
    for batch in sorted(kept, key=lambda batch: (batch.start, batch.mode.unit)):
        counts[batch.mode.task] += 1
        batches.append(_batch(batch, f"{batch.mode.task}-{counts[batch.mode.task]}"))
    return batches


def _tidy(value: float) -> float:
    return round(value, 10) + 0.0


def _span(changeover: NetworkChangeover | None) -> ChangeoverSpan | None:
    if changeover is None or (changeover.cleaning.time == 0 and changeover.cleaning.method is None):
        return None
    start = _tidy(changeover.start)
    return ChangeoverSpan(method=changeover.cleaning.method, start=start, end=_tidy(start + changeover.cleaning.time))


def _batch(batch: PlannedBatch, name: str) -> NetworkBatch:
    return NetworkBatch(
        id=name,
        task=batch.mode.task,
        unit=batch.mode.unit,
        size=_tidy(batch.size),
        start=_tidy(batch.start),
        end=_tidy(batch.end),
        leaves=_tidy(batch.leaves),
        recipe=batch.recipe,
        changeover=_span(batch.before),
        final_changeover=_span(batch.after),
    )
