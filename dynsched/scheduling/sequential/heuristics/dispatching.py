"""Tasks placed one at a time by a priority rule: for plants whose batches may wait anywhere.

Each unit gets its own sequence, which placing whole batches one after another cannot give it.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.changeovers import IDLE
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait
from dynsched.scheduling.sequential.core.structure import flow_units
from dynsched.scheduling.sequential.heuristics.list_scheduling import ListScheduler, PartialPlacement, PlacementRequest
from dynsched.solvers.run import Run

MOST_CANDIDATES = 3000  # units times batches under way. NumPy compares so many in the time that placing a task takes
FEWEST_UNDER_WAY = 20
LEAST_WEIGHT = 1e-3  # of the highest, for a batch whose lateness costs nothing


class PriorityRule(NamedTuple):
    """A unit takes the task that can start first, after these handicaps. Each is in hours for an hour."""

    changeover: float = 0.5
    """Of the changeover before it, besides the delay of its start."""
    slower_unit: float = 1.0
    """Of what the task takes longer here than on its quickest unit."""
    duration: float = 0.02
    """Of the task itself."""
    slack: float = 0.02
    """Of the time that the batch can spare before its date."""
    overdue: float = 0.005
    """An advantage, for the time that it lacks."""
    work_left: float = 0.005
    """Of the batch's remaining route."""
    weight: float = 0.2
    """Of the mean duration, for each factor e by which the order's weight is below the highest."""


def suits_dispatching(instance: Instance) -> bool:
    """Every batch may wait anywhere, and none has begun. On a single line, sequences of whole batches do better."""
    onward = (step for group in instance.groups for stage in group.route[:-1] for step in stage.values())
    free = all(step.storage == "UIS" and math.isinf(longest_wait(step)) for step in onward)
    is_tied = instance.changeovers.plant_wide or instance.awaited or instance.now > 0
    return free and not is_tied and flow_units(instance) is None


class PriorityDispatcher:
    """The `groups` have an entry for each batch, in the sequence in which they are to get under way."""

    def __init__(self, instance: Instance, groups: Sequence[BatchGroup]) -> None:
        self.instance = instance
        self.groups = groups
        self.units = list(instance.units)
        self.unit_numbers = {unit: number for number, unit in enumerate(self.units)}
        self.product_numbers = {name: number for number, name in enumerate(instance.plant.products)}
        self.tails = {group: instance.offsets(group).tails for group in set(groups)}
        stages = sum(len(group.route) for group in groups)
        self.mean_duration = sum(self.tails[group][0] for group in groups) / max(stages, 1)
        self.highest_weight = max(map(instance.lateness_weight, groups), default=0.0)
        # The ends of each unit's closed periods, with one that never comes.
        self.closures = [np.array([*instance.closed[unit], (math.inf, math.inf)]).T for unit in self.units]
        self.changeover_times = cache(self._changeover_times)

    def dispatch(self, rule: PriorityRule, run: Run) -> Schedule | None:
        """The rule works on estimates, and list scheduling gives each task its exact times."""
        scheduler, queue = ListScheduler(self.instance), _Queue(self, rule)
        while (choice := queue.choose()) is not None:
            run.check()
            unit, place = choice
            trial = queue.batches[place]
            step = next(step for step in trial.next_steps() if step.unit == self.units[unit])
            if (task := scheduler.task_on(trial, step, float(queue.ready[place]))) is None:
                queue.refuse(unit, place)
                continue
            scheduler.add_task(trial, task)
            queue.advance(unit, place)
        if len(scheduler.schedule) < len(self.groups):
            return None
        scheduler.schedule.sort(key=lambda batch: batch.tasks[0].enters)
        return scheduler.finish()

    def _changeover_times(self, unit: str, before: str) -> Array:
        """To each product. A forbidden one takes for ever."""
        table = self.instance.changeovers
        if not table.listed(unit):
            return np.zeros(len(self.product_numbers))
        cleanings = (table.quickest(unit, before, after) for after in self.product_numbers)
        return np.array([math.inf if cleaning is None else cleaning.time for cleaning in cleanings])


class _Queue:
    """The next task of each batch under way. The arrays have a row for each unit, and a column for each batch."""

    def __init__(self, dispatcher: PriorityDispatcher, rule: PriorityRule) -> None:
        self._dispatcher = dispatcher
        self._rule = rule
        instance, units = dispatcher.instance, dispatcher.units
        self._waiting = deque(dispatcher.groups)
        places = min(max(MOST_CANDIDATES // max(len(units), 1), FEWEST_UNDER_WAY), len(self._waiting))
        self.batches: dict[int, PartialPlacement] = {}
        self.ready = np.zeros(places)
        self._latest = np.zeros(places)  # the start that still meets the batch's date
        self._products = np.zeros(places, dtype=int)
        self._starts = np.full((len(units), places), math.inf)
        self._handicaps = np.full((len(units), places), math.inf)
        self._lengths = np.zeros((len(units), places))  # that have to fit between two closures
        self._free = np.array([instance.ready[unit] for unit in units], dtype=float)
        self._changeovers = np.array([dispatcher.changeover_times(unit, IDLE) for unit in units])  # to each product
        for place in range(places):
            self._admit(place)

    def choose(self) -> tuple[int, int] | None:
        """The unit that can start first, and the place of the batch that it takes."""
        if not self._starts.size:
            return None
        unit, place = divmod(int(self._starts.argmin()), len(self.ready))
        if math.isinf(now := self._starts[unit, place]):
            return None
        slack = self._latest - now
        urgency = slack * np.where(slack > 0, self._rule.slack, self._rule.overdue)
        changeovers = self._rule.changeover * self._changeovers[unit, self._products]
        return unit, int((self._starts[unit] + self._handicaps[unit] + urgency + changeovers).argmin())

    def refuse(self, unit: int, place: int) -> None:
        self._starts[unit, place] = self._handicaps[unit, place] = math.inf

    def advance(self, unit: int, place: int) -> None:
        """The batch's task has been added to the unit."""
        trial = self.batches[place]
        group, task = trial.request.group, trial.tasks[-1]
        ends = task.end + discharge(task.step)
        self._free[unit] = ends
        self._changeovers[unit] = self._dispatcher.changeover_times(task.step.unit, group.product)
        self._starts[unit] = np.where(np.isfinite(self._handicaps[unit]), self._start(unit, slice(None)), math.inf)
        if len(trial.tasks) < len(group.route):
            self._enqueue(place, ends)
        else:
            self._admit(place)

    def _start(self, unit: int, places: int | slice) -> Array:
        """After the changeover, and after a closure that the task would run into. Resources are left out."""
        prepared = self._free[unit] + self._changeovers[unit, self._products[places]]
        start: Array = np.maximum(prepared, self.ready[places])
        closes, opens = self._dispatcher.closures[unit]
        if len(closes) == 1:
            return start
        following = np.searchsorted(opens[:-1], start, side="right")
        return np.where(start + self._lengths[unit, places] > closes[following], opens[following], start)

    def _admit(self, place: int) -> None:
        """The next waiting batch gets under way in this place."""
        self._starts[:, place] = self._handicaps[:, place] = math.inf
        if self._waiting:
            group = self._waiting.popleft()
            self.batches[place] = PartialPlacement(PlacementRequest(group))
            self._products[place] = self._dispatcher.product_numbers[group.product]
            self._enqueue(place, group.release)

    def _enqueue(self, place: int, ready: float) -> None:
        dispatcher, rule, trial = self._dispatcher, self._rule, self.batches[place]
        instance, group = dispatcher.instance, trial.request.group
        work_left = dispatcher.tails[group][len(trial.tasks)]
        self.ready[place] = ready
        self._latest[place] = group.date(instance.horizon) - work_left
        handicap = rule.work_left * work_left
        if dispatcher.highest_weight > 0 and math.isinf(group.deadline):
            share = max(instance.lateness_weight(group) / dispatcher.highest_weight, LEAST_WEIGHT)
            handicap -= rule.weight * dispatcher.mean_duration * math.log(share)
        durations = {step: step.setup + instance.shortest(group, step) for step in trial.next_steps()}
        quickest = min(durations.values(), default=0.0)
        self._starts[:, place] = self._handicaps[:, place] = math.inf
        for step, duration in durations.items():
            unit = dispatcher.unit_numbers[step.unit]
            slower = rule.slower_unit * (duration - quickest)
            self._handicaps[unit, place] = handicap + rule.duration * duration + slower
            self._lengths[unit, place] = 0.0 if step.pausable else duration
            self._starts[unit, place] = self._start(unit, place)
