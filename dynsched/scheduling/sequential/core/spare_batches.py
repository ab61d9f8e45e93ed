"""Whether a batch that nobody needs could improve a schedule.

Where nothing limits a product's batches, the instance holds only those that its demand needs. That loses nothing unless
a further batch earns something by itself, or leads round a changeover.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

from dynsched.problems.changeovers import Cleaning
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, amounts_by_order, amounts_made


def products_with_useful_spares(instance: Instance) -> list[str]:
    return [name for name in instance.capped if _earns(instance, name) or _leads_round_a_changeover(instance, name)]


def without_needless_batches(instance: Instance, schedule: Schedule) -> Schedule:
    """Where only time counts, a search has no reason to leave out a batch that harms nothing. The last ones go."""
    is_timed = instance.objectives <= {"makespan", "tardiness"}
    if not is_timed or any(map(instance.changeovers.listed, instance.units)):  # one may lead round a changeover
        return schedule
    counts = Counter(batch.group for batch in schedule)
    of_product = Counter(batch.group.product for batch in schedule)
    made, supplied = amounts_made(instance, schedule), amounts_by_order(instance, schedule)
    kept = []
    for batch in reversed(schedule):
        group, amount = batch.group, batch.amount(instance)
        demand, order = instance.plant.products[group.product].demand, group.order_number
        if (
            counts[group] <= group.fewest
            or of_product[group.product] <= instance.batch_ranges.get(group.product, (0,))[0]
            or (demand is not None and made[group.product] - amount < demand.low)
            or (order is not None and supplied.get(order, 0.0) - amount < instance.order_amounts.get(order, 0.0))
            or any(task.cleaned_from is not None for task in batch.tasks)  # later batches count on that cleaning
        ):
            kept.append(batch)
            continue
        counts[group] -= 1
        of_product[group.product] -= 1
        made[group.product] -= amount
        if order is not None:
            supplied[order] -= amount
    return kept[::-1]


def _counted(instance: Instance) -> list[str]:
    """The keys of a batch or a changeover that an objective adds up."""
    return [key for key, total in (("cost", "profit"), ("impact", "impact")) if total in instance.watched]


def _earns(instance: Instance, name: str) -> bool:
    """A spare batch sells nothing, so it earns only by a negative cost, price or impact."""
    plant = instance.plant
    steps = (step for stage in plant.route(name) for step in stage.values())
    if any(instance.may_earn([*step.uses, *(step.process.loads if step.process else ())]) for step in steps):
        return True
    for key in _counted(instance):
        least = sum(min(_least(step, key) for step in stage.values()) for stage in plant.route(name))
        cleanings = (value for entry in plant.changeovers for each, *_, value in entry.values() if each == key)
        if getattr(plant.products[name], key) + least < 0 or min(cleanings, default=0.0) < 0:
            return True
    return False


def _least(step: Step, key: str) -> float:
    on_curve = min(cost for _, cost in step.curve) if step.curve and key == "cost" else 0.0
    return float(getattr(step, key)) + on_curve


def _leads_round_a_changeover(instance: Instance, name: str) -> bool:
    keys = _counted(instance)

    def is_no_worse(direct: Cleaning, into: Cleaning, step: Step, out: Cleaning) -> bool:
        is_as_quick = direct.time <= into.time + step.shortest + out.time
        return is_as_quick and all(getattr(direct, key) <= getattr(into, key) + getattr(out, key) for key in keys)

    detours = _detours(instance, name)
    return any(
        not any(is_no_worse(cleaning, into, step, out) for cleaning in direct) for direct, into, step, out in detours
    )


def _detours(instance: Instance, name: str) -> Iterator[tuple[tuple[Cleaning, ...], Cleaning, Step, Cleaning]]:
    """The methods of each changeover on the product's units, beside each detour through a batch of the product."""
    table = instance.changeovers
    for step in (step for stage in instance.plant.route(name) for step in stage.values()):
        for (before, after), direct in table.listed(step.unit).items():
            for into, out in product(table.cleanings(step.unit, before, name), table.cleanings(step.unit, name, after)):
                yield direct, into, step, out
