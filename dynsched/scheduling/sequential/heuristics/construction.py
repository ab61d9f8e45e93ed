"""A schedule at once, by rule: what is due first goes first, then what the demand needs, then what pays."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.order_sequence import awaited_first
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.steps import gives_amount
from dynsched.scheduling.sequential.heuristics.dispatching import PriorityDispatcher, PriorityRule, suits_dispatching
from dynsched.scheduling.sequential.heuristics.list_scheduling import ListScheduler, PlacementRequest
from dynsched.solvers.run import Run

T = TypeVar("T")
LOOK_AHEAD_TASKS = 40_000  # the trial placements that choosing among the next few batches may cost in all
CHOICES_BY_DATE = 12  # the next batches by date, of which any may go first
URGENCY = 0.05  # among those: the idle hours that an hour of a later date counts for


def mix_evenly(counts: Mapping[T, int]) -> list[T]:
    """Each key's batches spread over the whole sequence, so that no unit has all its heavy work at once."""
    spread = [
        ((n + 0.5) / count, place, group) for place, (group, count) in enumerate(counts.items()) for n in range(count)
    ]
    return [group for *_, group in sorted(spread, key=lambda each: each[:2])]


def first_schedules(instance: Instance, run: Run) -> Iterator[Schedule | None]:
    """A quick schedule, then some that take more care. They may miss a deadline or a hard demand."""
    if instance.now > 0:
        return
    compulsory, needed, extra = priorities = _wanted(instance)
    dated = any(group.release or group.due is not None or math.isfinite(group.deadline) for group in instance.groups)
    yield place_greedily(instance, priorities, run)
    by_deadline = sorted(compulsory, key=lambda group: group.deadline)
    if by_deadline != compulsory:
        yield place_greedily(instance, [_awaited_first(instance, by_deadline), needed, extra], run)
    if suits_dispatching(instance):
        yield PriorityDispatcher(instance, [*compulsory, *needed]).dispatch(PriorityRule(), run)
    choices = min(LOOK_AHEAD_TASKS // max(instance.most_tasks, 1), 30)
    if choices <= 1 or len(instance.groups) <= 1:
        return
    if not dated:
        yield place_greedily(instance, priorities, run, choices)
    elif not suits_dispatching(instance):
        yield place_greedily(instance, priorities, run, min(choices, CHOICES_BY_DATE), urgency=URGENCY)


def first_sequence(instance: Instance) -> list[BatchGroup]:
    """The batches that have to be made, by date, and those that the demand needs."""
    compulsory, needed, _ = _wanted(instance)
    return [*compulsory, *needed]


def _by_date(group: BatchGroup) -> tuple[float, float]:
    return group.date(math.inf), group.release


def _wanted(instance: Instance) -> tuple[list[BatchGroup], list[BatchGroup], list[BatchGroup]]:
    """The batches that are compulsory, those that the demand needs, and further ones that pay."""
    counts = {group: group.fewest for group in instance.groups}
    made: Counter[str] = Counter()
    needed, extra = {}, {}
    for group in instance.groups:
        if group.order_number is not None and group.order_number in instance.order_amounts:
            amount = _yield_of(instance, group)[0]
            enough = instance.order_amounts[group.order_number] / amount if amount > 0 else 0.0
            counts[group] = max(math.ceil(min(enough - 1e-9, group.most)), group.fewest)
        made[group.product] += counts[group]
    for group in (group for group in instance.groups if group.order is None and group.most > group.fewest):
        product = instance.plant.products[group.product]
        room = group.most - group.fewest
        if instance.needs_amount(group.product):
            room = int(max(min(room, instance.batch_ranges[group.product][1] - made[group.product]), 0))
        amount, cost = _yield_of(instance, group)
        demand = product.demand
        margin = product.price * amount - cost
        asked, sold = (demand.low, demand.high) if demand else (0.0, math.inf)
        if amount <= 0:
            needed[group] = 0
            continue
        needed[group] = min(room, max(math.ceil(asked / amount - 1e-9) - made[group.product], 0))
        if "profit" in instance.measures and margin > 0:
            extra[group] = max(math.floor(min(room, sold / amount - made[group.product] + 1e-9)) - needed[group], 0)
    return _awaited_first(instance, sorted(mix_evenly(counts), key=_by_date)), mix_evenly(needed), mix_evenly(extra)


def _awaited_first(instance: Instance, batches: list[BatchGroup]) -> list[BatchGroup]:
    return [batches[number] for number in awaited_first(instance, batches)]


def _yield_of(instance: Instance, group: BatchGroup) -> tuple[float, float]:
    """A batch's amount and cost, on the first unit of each stage."""
    product = instance.plant.products[group.product]
    amount, cost = product.amount, product.cost
    for step in (next(iter(stage.values())) for stage in group.route):
        outcome = instance.recipe_model(group, step).typical()
        cost = cost + step.cost + outcome.cost
        if gives_amount(step):
            amount = outcome.amount
    return amount, cost


def place_greedily(
    instance: Instance,
    priorities: Sequence[Sequence[BatchGroup]],
    run: Run,
    choices: int = 1,
    request: Callable[[BatchGroup], PlacementRequest] = PlacementRequest,
    urgency: float = 0.0,
) -> Schedule | None:
    """Place the batches of the first priority whole, and of the others what fits the horizon.

    Of the next `choices` groups, the one that leaves its units idle least goes first. With an `urgency`, each hour
    by which its date is later counts as so many idle ones.
    """
    scheduler = ListScheduler(instance)

    def drawback(group: BatchGroup) -> float:
        return scheduler.idle_time(request(group)) + urgency * group.date(instance.horizon)

    for number, batches in enumerate(priorities):
        latest = instance.plant.horizon if number and instance.plant.horizon else math.inf
        pending = deque(batches)
        while pending:
            run.check()
            ahead = list(dict.fromkeys(pending[n] for n in range(min(len(pending), 4 * choices))))[:choices]
            if len(ahead) > 1:
                ahead.sort(key=drawback)
            placed = next((group for group in ahead if scheduler.place(request(group), latest)), None)
            if placed is None:
                others = (group for group in dict.fromkeys(pending) if group not in ahead)
                placed = next((group for group in others if scheduler.place(request(group), latest)), None)
            if placed is None:
                break
            pending.remove(placed)
    return scheduler.finish()
