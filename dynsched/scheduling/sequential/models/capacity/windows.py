"""The time window of each task: how early and how late it could run with the plant to itself."""

import math
from collections import defaultdict
from typing import NamedTuple

from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge, offered_at
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.models.capacity.hours import Closure, OpenHours


class Window(NamedTuple):
    """No task takes its unit before `earliest`, leaves it after `latest`, or has less than `tail` to go by then."""

    earliest: float
    latest: float
    tail: float

    def widened(self, other: "Window") -> "Window":
        """The window that holds for the tasks of both."""
        return Window(min(self.earliest, other.earliest), max(self.latest, other.latest), min(self.tail, other.tail))


def lead_time(group: BatchGroup, place: int, step: Step) -> float:
    """The least time from taking the unit until processing starts."""
    inbound = min(each.transfer for each in group.route[place - 1].values()) if place else 0.0
    return step.setup + inbound + step.load


class TimeWindows:
    """Passes each group along its route, forwards from its release and backwards from its deadline."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.hours = {unit: OpenHours(Closure(*period) for period in instance.closed[unit]) for unit in instance.units}
        self._mirrored = {unit: hours.mirrored() for unit, hours in self.hours.items()}
        # Each task with its product.
        self.pinned: dict[str, list[tuple[str, ScheduledTask]]] = {unit: [] for unit in instance.units}
        self.free = dict(instance.ready)  # when the work that has started is done, at the earliest
        self._takes_work = dict.fromkeys(instance.units, instance.now)
        for group in instance.groups:
            for place, task in group.begun.items():
                unit = task.step.unit
                if instance.pinned(group, place):
                    self.pinned[unit].append((group.product, task))
                    self.free[unit] = max(self.free[unit], instance.earliest_end(group, place))
                else:
                    self._takes_work[unit] = min(self._takes_work[unit], task.taken)
        for tasks in self.pinned.values():
            tasks.sort(key=lambda each: each[1].place)
        self._awaits: dict[int | None, float] = {}  # by order: when those that it waits for can be complete
        self._follow_orders()

    def _follow_orders(self) -> None:
        compulsory: dict[int | None, list[BatchGroup]] = defaultdict(list)
        for group in (each for each in self.instance.groups if each.fewest):
            compulsory[group.order_number].append(group)
        for number, awaited in self.instance.awaited.items():
            ends = (self._forwards(group)[1] for other in awaited for group in compulsory[other])
            self._awaits[number] = max(ends, default=0.0)

    def of(self, group: BatchGroup) -> tuple[list[dict[Step, Window]], float]:
        """The windows of each stage's steps, and the earliest time at which a batch of the group is complete."""
        earliest, complete = self._forwards(group)
        latest = self.latest_leaves(group, min(group.deadline, self.instance.horizon))
        to_the_end = self.instance.offsets(group).tails
        windows: list[dict[Step, Window]] = [{} for _ in group.route]
        for place, stage in enumerate(earliest):
            for step, taken in stage.items():
                tail = 0.0
                if step.link == "consecutive" and place + 1 < len(group.route):
                    tail = max(to_the_end[place + 1] - discharge(step), 0.0)
                windows[place][step] = Window(taken, latest[place][step], tail)
        return windows, complete

    def _forwards(self, group: BatchGroup) -> tuple[list[dict[Step, float]], float]:
        earliest: list[dict[Step, float]] = []
        arrives, complete = max(group.release, self._awaits.get(group.order_number, 0.0)), 0.0
        for place, stage in enumerate(group.route):
            pinned = self.instance.pinned(group, place)
            earliest.append({})
            onward, leaves = math.inf, math.inf
            steps = [pinned.step] if pinned else list(stage.values())
            for step in steps:
                if pinned:
                    taken = pinned.taken
                    start = pinned.start
                    end = self.instance.earliest_end(group, place)
                else:
                    taken, start, end = self._soonest(group, place, step, arrives)
                earliest[place][step] = taken
                onward = min(onward, offered_at(step, taken + step.setup, start, end) + step.min_wait)
                leaves = min(leaves, end + discharge(step))
            arrives, complete = onward, max(complete, leaves)
        return earliest, complete

    def _soonest(self, group: BatchGroup, place: int, step: Step, arrives: float) -> tuple[float, float, float]:
        """When a task takes its unit, starts and ends."""
        hours = self.hours[step.unit]
        lead = lead_time(group, place, step)
        duration = self.instance.shortest(group, step)
        taken = max(arrives - step.setup, self.free[step.unit], self._takes_work[step.unit])
        taken = hours.first_fit(taken, lead if step.pausable else lead + duration)
        return taken, taken + lead, hours.end_with_pauses(taken + lead, duration)

    def latest_leaves(self, group: BatchGroup, limit: float) -> list[dict[Step, float]]:
        """Of each stage's steps, for a batch that is complete by then."""
        latest: list[dict[Step, float]] = [{} for _ in group.route]
        next_enters = math.inf
        for place in reversed(range(len(group.route))):
            entries = []
            for step in group.route[place].values():
                departs = limit - discharge(step)
                if step.link == "consecutive":
                    departs = min(departs, next_enters)
                latest[place][step] = departs + discharge(step)
                entries.append(self._latest_taken(group, place, step, departs) + step.setup)
            next_enters = max(entries)
        return latest

    def _latest_taken(self, group: BatchGroup, place: int, step: Step, departs: float) -> float:
        hours = self._mirrored[step.unit]
        lead = lead_time(group, place, step)
        duration = self.instance.shortest(group, step)
        if step.pausable:
            return -hours.end_with_pauses(-departs, lead + duration)
        return -hours.first_fit(-departs, lead + duration) - lead - duration
