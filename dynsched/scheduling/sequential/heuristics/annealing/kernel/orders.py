"""Orders that wait for each other."""

import math

from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import AWAITED, WAITING, Arrays, GroupRecord

BATCHES_PER_WORK = 16  # looking at so many takes about as long as placing a task


def window_among_orders(arrays: Arrays, group: GroupRecord) -> tuple[float, float]:
    """When the placed batches that this group waits for are complete, and when the first that waits for it enters."""
    earliest, latest = 0.0, math.inf
    if group.links == 0:
        return earliest, latest
    search = arrays.search[0]
    for link in range(group.first_link, group.first_link + group.links):
        arrays.groups[arrays.links[link].group].relation = arrays.links[link].relation
    for position in range(search.placed):
        number = arrays.trial[position]
        relation = arrays.groups[arrays.batches[number].group].relation
        if relation == AWAITED:
            earliest = max(earliest, arrays.batches[number].complete)
        elif relation == WAITING:
            latest = min(latest, arrays.tasks[number * arrays.plant[0].width].enters)
    for link in range(group.first_link, group.first_link + group.links):
        arrays.groups[arrays.links[link].group].relation = 0
    search.work += search.placed // BATCHES_PER_WORK
    return earliest, latest
