"""A schedule in the form that a result holds, and that the verifier reads."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from dynsched.problems.changeovers import FREE
from dynsched.problems.schedules import Batch, ChangeoverSpan, CleaningSpan, TankStay, Task
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, pauses_of
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask


def to_batches(instance: Instance, schedule: Schedule) -> list[Batch]:
    kept = {batch.group.batch_id for batch in schedule}
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))
    batches = []
    for batch in schedule:
        product = batch.group.product
        names = (f"{product}-{number}" for number in numbers[product])
        name = batch.group.batch_id or next(name for name in names if name not in kept)
        kept.add(name)
        onward = [*batch.tasks[1:], batch.tasks[-1]]
        tasks = [_to_task(instance, task, after) for task, after in zip(batch.tasks, onward, strict=True)]
        for stage, rest in batch.group.rests.items():
            recipe = tasks[stage].recipe
            tasks[stage] = tasks[stage].model_copy(update={"recipe": recipe and rest.whole(recipe)})
        order = batch.group.order_number
        amount = batch.amount(instance)
        batches.append(Batch(id=name, product=product, order=order, amount=amount, tasks=tasks))
    return batches


def _to_task(instance: Instance, task: ScheduledTask, following: ScheduledTask) -> Task:
    start = _tidy(task.start)
    end = _tidy(task.end)
    tank = None
    if task.tank is not None:
        tank = TankStay(name=task.tank, enters=_tidy(task.departs), leaves=_tidy(following.start))
    cleaning = None
    if task.cleaned_from is not None:
        until = task.cleaned_from + instance.periodic_cleanings[task.step.unit].time
        cleaning = CleaningSpan(start=_tidy(task.cleaned_from), end=_tidy(until))
    return Task(
        unit=task.step.unit,
        start=start,
        end=end,
        leaves=_tidy(task.leaves),
        recipe=task.recipe,
        periodic_cleaning=cleaning,
        changeover=_to_span(task.changeover),
        final_changeover=_to_span(task.final_changeover),
        tank=tank,
        pauses=pauses_of(instance, task) or None,
    )


def _to_span(changeover: ScheduledChangeover | None) -> ChangeoverSpan | None:
    if changeover is None or changeover.cleaning is FREE:
        return None
    return ChangeoverSpan(method=changeover.cleaning.method, start=_tidy(changeover.start), end=_tidy(changeover.end))


def _tidy(time: float) -> float:
    """Without the last digits' noise, so that 0.1 + 0.2 is written 0.3."""
    return max(float(f"{time:.14g}"), 0.0) if abs(time) > 1e-12 else 0.0
