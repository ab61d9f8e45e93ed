"""A sequence of batches in which no order comes before one that it waits for."""

from collections import defaultdict
from collections.abc import Sequence

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance


def awaited_first(instance: Instance, groups: Sequence[BatchGroup]) -> list[int]:
    """The positions of these batches, each preceded by those that it waits for. So urgency passes to the awaited."""
    if not instance.awaited:
        return list(range(len(groups)))
    of_order: dict[int | None, list[int]] = defaultdict(list)
    for position, group in enumerate(groups):
        of_order[group.order_number].append(position)
    sequence: dict[int, None] = {}
    pending = list(reversed(range(len(groups))))
    while pending:
        awaited = (each for order in instance.awaited_by(groups[pending[-1]]) for each in of_order[order])
        if earlier := sorted(each for each in awaited if each not in sequence):
            pending += reversed(earlier)
        else:
            sequence.setdefault(pending.pop())
    return list(sequence)
