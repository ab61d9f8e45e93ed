"""The common grid of a plant with fixed recipes, and the slots on it that its tasks may take."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dynsched.problems.network import dividing_step
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait

ROUNDING = 1e-9  # of a step: by how much a time may miss the grid


class StartSlot(NamedTuple):
    """One way to time a task, in ticks. The names are those of `ScheduledTask`."""

    taken: int
    enters: int
    start: int
    end: int
    duration: int
    pauses: tuple[tuple[int, int], ...]


def common_step(instance: Instance, most_ticks: int) -> float | None:
    """The longest that divides every time but those of changeovers, if the horizon has no more ticks than this."""
    times = {time for time in _times(instance) if 0 < time <= instance.horizon}
    step = dividing_step(times, min(times, default=0.0), instance.horizon / most_ticks)
    if step is None or any(abs(math.remainder(time, step)) > ROUNDING * step for time in times):
        return None
    return step


def _times(instance: Instance) -> Iterator[float]:
    """Without a bill, no schedule loses by being rounded down, so the last dates need not lie on the grid."""
    for step in instance.steps():
        yield from (step.setup, step.load, step.unload, step.transfer, step.shortest, step.longest, longest_wait(step))
        yield from (step.min_wait, *(time for time, _ in step.curve or ()))
    yield from instance.ready.values()
    yield from (edge for periods in instance.closed.values() for period in periods for edge in period)
    yield from (group.release for group in instance.groups)
    for utility in instance.utilities.values():
        yield from utility.limit.changes
        yield from utility.price.changes if instance.pays_bills else ()
    if instance.timing_has_a_price:
        yield from (instance.horizon, *(group.deadline for group in instance.groups))


class StartGrid:
    def __init__(self, instance: Instance, step: float) -> None:
        self.instance = instance
        self.step = step
        self.last = math.floor(instance.horizon / step + 1e-6)

    def ticks(self, time: float) -> int:
        """Rounded down. Whatever lies beyond the horizon comes to one tick beyond it."""
        return math.floor(min(time / self.step + 1e-6, self.last + 1))

    def time(self, tick: int) -> float:
        return round(tick * self.step, 12)

    def completed_by(self, group: BatchGroup) -> int:
        return min(self.last, self.ticks(group.deadline))

    def slots(self, group: BatchGroup, stage: int, step: Step) -> Iterator[StartSlot]:
        """The units of the stage before must agree in their transfer time."""
        ticks, instance = self.ticks, self.instance
        heads, tails = instance.offsets(group)
        inbound = next(iter(group.route[stage - 1].values())).transfer if stage else 0.0
        setup, filling = ticks(step.setup), ticks(inbound + step.load)
        first = max(ticks(group.release + heads[stage]), ticks(instance.ready[step.unit]) + setup)
        latest_end = self.completed_by(group) - ticks(discharge(step))
        closed = [(ticks(closes), ticks(opens)) for closes, opens in instance.closed[step.unit]]
        for enters in range(first, self.completed_by(group) - ticks(tails[stage]) + 1):
            start = enters + filling
            for duration in range(ticks(step.shortest), min(ticks(step.longest), latest_end - start) + 1):
                unbroken = StartSlot(enters - setup, enters, start, start + duration, duration, ())
                yield from (slot for slot in _around(closed, unbroken, step.pausable) if slot.end <= latest_end)


def _around(closed: list[tuple[int, int]], slot: StartSlot, may_pause: bool) -> Iterator[StartSlot]:
    """The slot with the pauses that it needs, if it may have any. Work that ends as its unit closes may pause too."""
    for closes, opens in (period for period in closed if period[1] > slot.taken):
        if closes >= slot.end:
            yield slot
        if not may_pause or not slot.start <= closes <= slot.end:
            return
        slot = slot._replace(end=slot.end + opens - closes, pauses=(*slot.pauses, (closes, opens)))
    yield slot
