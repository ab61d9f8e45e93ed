"""Whether a batch that nobody needs could improve a schedule.

Where nothing limits a product's batches, the instance holds only those that its demand needs. That loses nothing unless
a further batch earns something by itself, or leads round a changeover.
"""

from collections.abc import Iterator
from itertools import product

from dynsched.problems.changeovers import Cleaning
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.instance import Instance


def products_with_useful_spares(instance: Instance) -> list[str]:
    return [name for name in instance.capped if _earns(instance, name) or _leads_round_a_changeover(instance, name)]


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
