"""A floor under the bill, for the relaxations that do not know when a batch runs.

A price is split into its positive part, of which a batch pays at least the lowest, and its negative part, on which the
plant earns at most what it would at full load.
"""

from collections.abc import Iterator

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import NetworkInstance, quickest
from dynsched.solvers.milp.model import Expr, Value, total


def least_energy_cost(
    instance: NetworkInstance, mode: Mode, duration: Value, size: Value, since: float = 0.0, until: float | None = None
) -> Expr:
    """Of the positive part, for batches with this summed duration and size that run between these times."""
    costs = []
    for name, price in instance.tariffs.items():
        energy = duration * mode.uses.get(name, 0.0) + size * (mode.uses_per_size.get(name, 0.0) * quickest(mode))
        costs.append(energy * max(price.lowest(since, instance.horizon if until is None else until), 0.0))
    return total(costs)


def most_earned(instance: NetworkInstance) -> float:
    """On the negative part."""
    earned = 0.0
    for name, price in instance.tariffs.items():
        full_load = sum(largest_loads(instance, name))
        for since, until, value in price.pieces(0.0, instance.horizon):
            if value < 0:
                earned -= value * (until - since) * min(full_load, instance.utilities[name].limit.highest(since, until))
    return earned


def largest_loads(instance: NetworkInstance, resource: str) -> Iterator[float]:
    """For each unit, the most that a batch or a changeover could draw."""
    cleaning = max((entry.uses.get(resource, 0.0) for entry in instance.plant.changeovers), default=0.0)
    for unit, modes in instance.units.items():
        loads = (mode.uses.get(resource, 0.0) + mode.uses_per_size.get(resource, 0.0) * mode.largest for mode in modes)
        yield max(cleaning if instance.changes_over(unit) else 0.0, *loads)
