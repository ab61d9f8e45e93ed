"""The periodic cleanings along one unit's sequence of tasks."""

from collections.abc import Sequence
from itertools import pairwise


def batches_between_cleanings(batches: Sequence[object], cleaned: Sequence[bool]) -> int:
    """The most that there are. Each task has its batch, and whether a cleaning comes before it."""
    most = count = 0
    for (earlier, batch), is_cleaned in zip(pairwise([None, *batches]), cleaned, strict=True):
        count = 1 if is_cleaned else count + (batch is not earlier)
        most = max(most, count)
    return most


def needed_cleanings(batches: Sequence[object], cleaned: Sequence[bool], past: Sequence[bool], every: int) -> set[int]:
    """The positions of the fewest of these cleanings that keep the rule. Those that are `past` stay."""
    needed: set[int] = set()
    count = since_candidate = 0
    candidate = None  # the latest cleaning that has not been needed yet
    for position, (earlier, batch) in enumerate(pairwise([None, *batches])):
        count += batch is not earlier
        since_candidate += batch is not earlier
        if cleaned[position]:
            candidate, since_candidate = position, 1
        if candidate is not None and (count > every or past[candidate]):
            needed.add(candidate)
            candidate, count = None, since_candidate
    return needed
