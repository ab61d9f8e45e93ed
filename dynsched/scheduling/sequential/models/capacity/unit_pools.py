"""Parallel units taken as one, which bounds the late orders at a time without a linear programme."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.models.capacity.workload import Workload


class UnitPool(NamedTuple):
    """Units, with the tasks that no other unit can take."""

    works: dict[str, list[Workload]]  # by unit
    by_order: dict[int | None, float]  # the least time that each order takes of them


def unit_pools(works: Mapping[str, Sequence[Workload]], batches: Mapping[BatchGroup, int]) -> list[UnitPool]:
    """One for each set of units that choices of a unit link together."""
    choices: dict[tuple[BatchGroup, int], dict[str, Workload]] = defaultdict(dict)
    for unit, own in works.items():
        for work in own:
            choices[work.group, work.place][unit] = work
    linked: list[set[str]] = []
    for units in dict.fromkeys(map(frozenset, choices.values())):
        joined = set(units).union(*(each for each in linked if each & units))
        linked = [*(each for each in linked if not each & units), joined]
    pools = []
    for members in linked:
        by_order: dict[int | None, float] = defaultdict(float)
        for (group, _), by_unit in choices.items():
            if members.issuperset(by_unit):
                by_order[group.order_number] += min(work.least for work in by_unit.values()) * batches[group]
        pools.append(UnitPool({unit: list(works[unit]) for unit in sorted(members)}, by_order))
    return pools


def weight_left_out(
    pool: UnitPool, weights: Mapping[int | None, float], lost: Collection[int | None], hours: float
) -> float:
    """The least weight of the orders that do not fit these hours, if an order may fit in part. The `lost` never do."""
    left_out = sum(weights[order] for order in lost)
    needs = [(pool.by_order[o], weight) for o, weight in weights.items() if o not in lost and pool.by_order.get(o)]
    for time, weight in sorted(needs, key=lambda need: need[0] / need[1]):
        taken = min(time, hours)
        hours -= taken
        left_out += weight * (1 - taken / time)
    return left_out
