"""Time that a unit loses because its batches have nowhere to go, or because none can come."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait
from dynsched.scheduling.sequential.models.capacity.hours import Closure, OpenHours
from dynsched.scheduling.sequential.models.capacity.paths import ProductPath
from dynsched.scheduling.sequential.models.capacity.windows import TimeWindows, lead_time
from dynsched.scheduling.sequential.models.capacity.workload import Workload
from dynsched.solvers.milp.model import Expr, LinearModel, total


class DownstreamStay(NamedTuple):
    """A batch's stay on a later unit, counted from its departure from this one."""

    unit: str
    taken_by: float  # at the latest
    leaves: float  # at the earliest


class Blocking:
    """Without storage, a batch departs only once the batch before it has cleared the units that both go on to."""

    def __init__(self, instance: Instance, works: Sequence[Workload]) -> None:
        self.instance = instance
        self._works: dict[str, list[Workload]] = defaultdict(list)
        for work in works:
            self._works[work.group.product].append(work)
        self._distances: dict[str, dict[tuple[str, str], float]] = {}
        self._visits = {name: self._direct_visits(each) for name, each in self._works.items()}

    @property
    def can_occur(self) -> bool:
        """With one product, the loads of the next units say as much."""
        return sum(bool(visits) for visits in self._visits.values()) > 1

    def lost_time(self, model: LinearModel, unit: str, path: ProductPath) -> Expr:
        """The least time that the unit neither works nor changes over, between its first task and its last."""
        lost = []
        for name, works in self._works.items():
            least = min(work.least for work in works)
            arriving = [each for each in path.inner if each.after == name]
            excess = [max(self._cycle(each.before, name) - each.method.time - least, 0.0) for each in arriving]
            if not any(excess):
                continue
            # A task that is made longer fills the time in which it would be blocked.
            lengthened = total(work.load - work.runs * least for work in works)
            waits = total(each.times * time for each, time in zip(arriving, excess, strict=True))
            lost.append(model.variable("blocked", (unit, name), "time", 0, self.instance.horizon))
            model.require("blocked", lost[-1] >= waits - lengthened)
        return total(lost)

    def _cycle(self, before: str, after: str) -> float:
        """The least time from when a batch leaves the unit until the next one does."""
        apart = 0.0
        for ahead, behind in zip(self._visits[before], self._visits[after], strict=False):
            if ahead.unit != behind.unit:
                break
            apart = max(apart, ahead.leaves + self._least_changeover(ahead.unit, before, after) - behind.taken_by)
        if apart == 0:
            return 0.0
        return apart - discharge(self._works[before][0].step) + discharge(self._works[after][0].step)

    def _least_changeover(self, unit: str, before: str, after: str) -> float:
        """Batches from other units may come between the two, so this is the shortest way through any products."""
        instance = self.instance
        if instance.changeovers.plant_wide or not instance.changeovers.listed(unit):
            return 0.0
        if unit not in self._distances:
            names = [group.product for group in instance.groups if any(unit in stage for stage in group.route)]
            self._distances[unit] = _shortest_changeovers(instance, unit, list(dict.fromkeys(names)))
        return self._distances[unit][before, after]

    def _direct_visits(self, works: Sequence[Workload]) -> list[DownstreamStay]:
        """The units that a product must go on to, for as long as it has neither a choice nor a place to wait."""
        instance = self.instance
        group = works[0].group
        place = works[0].place
        step = works[0].step
        # Two tasks on the unit may be of one batch, and batches that take no time can overtake.
        if any(work.place != place or work.least <= discharge(step) for work in works):
            return []
        visits: list[DownstreamStay] = []
        soonest, latest = 0.0, 0.0  # when the batch enters the next unit
        for stage in group.route[place + 1 :]:
            if len(stage) > 1 or not _moves_directly(instance, step):
                break
            inbound = step.transfer
            [step] = stage.values()
            duration = min(instance.shortest(work.group, step) for work in works)
            if duration <= 0 or step.unit in instance.unlimited_units:
                break
            soonest += inbound + step.load + duration
            visits.append(DownstreamStay(step.unit, latest - step.setup, soonest + discharge(step)))
            pauses = math.inf if step.pausable and instance.closed[step.unit] else 0.0
            latest += inbound + step.load + step.longest + pauses + longest_wait(step)
        return visits


def _shortest_changeovers(instance: Instance, unit: str, names: list[str]) -> dict[tuple[str, str], float]:
    """Floyd and Warshall's algorithm. A forbidden pair counts as taking the whole horizon."""
    times = {
        (before, after): min(
            (cleaning.time for cleaning in instance.cleanings(unit, before, after)), default=instance.horizon
        )
        for before, after in product(names, repeat=2)
    }
    for via, before, after in product(names, repeat=3):
        times[before, after] = min(times[before, after], times[before, via] + times[via, after])
    return times


def _moves_directly(instance: Instance, step: Step) -> bool:
    return _has_limited_storage(step) and not instance.tanks_after(step)


def _has_limited_storage(step: Step) -> bool:
    return step.link == "consecutive" and step.storage != "UIS"


def working_hours(windows: TimeWindows, unit: str, works: Sequence[Workload]) -> OpenHours:
    """The unit's own closed periods, and those of other units that block or starve it."""
    hours = OpenHours(
        closure._replace(usable=max(_discharge_while_closed(windows, work, closure) for work in works))
        for closure in windows.hours[unit].closures
    )
    for other, usable in _buffers(windows.instance, unit, works):
        passed_on = [closure._replace(usable=usable) for closure in windows.hours[other].closures]
        extra = [each for each in passed_on if each.lost > 0 and not hours.overlaps(each.since, each.until)]
        hours = OpenHours([*hours.closures, *extra])
    return hours


def _discharge_while_closed(windows: TimeWindows, work: Workload, closure: Closure) -> float:
    """A closed unit may hand on one batch. A direct transfer is part of the next task too, which needs its unit."""
    step = work.step
    following = work.group.route[work.place + 1 : work.place + 2]
    if step.unload or not following or not _moves_directly(windows.instance, step):
        return discharge(step)
    can_receive = any(not windows.hours[unit].covers(closure.since, closure.until) for unit in following[0])
    return step.transfer if can_receive else 0.0


def _buffers(instance: Instance, unit: str, works: Sequence[Workload]) -> Iterator[tuple[str, float]]:
    """Each unit that all these batches pass, and the most that this unit can work while that one is closed.

    The batches that it works on meanwhile all lie between the two units, when the other one opens again (if it comes
    later in the routes) or closes (if it comes earlier). Each needs a unit or a tank there.
    """
    others = [other for other in instance.units if other != unit and instance.closed[other]]
    if not others or instance.unlimited_units or len({(work.group, work.step.unit) for work in works}) < len(works):
        return
    changeover = max(
        (cleaning.time for cleanings in instance.changeovers.listed(unit).values() for cleaning in cleanings),
        default=0.0,
    )
    longest = max(lead_time(w.group, w.place, w.step) + w.step.longest + discharge(w.step) for w in works)
    at_the_edge = max(max(work.step.setup, discharge(work.step)) for work in works)  # of one batch more
    for other in others:
        for direction in (1, -1):
            places = [_places_between(instance, work, other, direction) for work in works]
            if all(places):
                batches = len(set[str]().union(*places))
                yield other, batches * (longest + changeover) + changeover + at_the_edge


def _places_between(instance: Instance, work: Workload, other: str, direction: int) -> set[str]:
    """Where a batch can be between this work and its task on another unit. Empty if it has storage or a way round."""
    route, places = work.group.route, {work.step.unit}
    place = work.place + direction
    while 0 <= place < len(route):
        sending = min(place, place - direction)
        steps = [work.step] if sending == work.place else list(route[sending].values())
        if not all(map(_has_limited_storage, steps)):
            break
        places.update(f"tank {tank}" for step in steps for tank in instance.tanks_after(step))
        if list(route[place]) == [other]:
            return places if direction > 0 else places | {other}
        places.update(route[place])
        place += direction
    return set()
