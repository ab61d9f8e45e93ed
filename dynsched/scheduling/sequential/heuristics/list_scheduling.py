"""List scheduling: batches one after another, each as early as the units, the calendars and the resources allow.

A batch goes behind everything that its units already have, so no tank is needed and no ring can form.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.problems.stages import Step
from dynsched.problems.step_functions import StepFunction
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, offered_at, tied_stage
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask

EPSILON = 1e-9


class PlacementRequest(NamedTuple):
    """A batch to place. What is not given is chosen so that it ends soonest."""

    group: BatchGroup
    outcomes: Mapping[Step, Outcome[float]] = {}  # also chooses among a stage's units
    methods: Mapping[str, str | None] = {}  # of the changeover before it, by unit


class _Usage:
    """How much of a resource is claimed, as a step function of time."""

    def __init__(self, limit: StepFunction) -> None:
        """What the limit lacks of its highest value counts as claimed."""
        self.limit = limit.highest()
        self.times = [-math.inf, *limit.changes]
        self.levels = [self.limit - value if value < self.limit else 0.0 for value in limit.values]

    def add(self, start: float, end: float, need: float) -> None:
        for index in range(self._split(start), self._split(end)):
            self.levels[index] += need

    def _split(self, time: float) -> int:
        index = bisect_right(self.times, time)
        if self.times[index - 1] == time:
            return index - 1
        self.times.insert(index, time)
        self.levels.insert(index, self.levels[index - 1])
        return index

    def clear_from(self, start: float, end: float, need: float) -> float:
        """`start` if the claim fits; otherwise when its first obstacle ends."""
        index = bisect_right(self.times, start + EPSILON) - 1
        while end - start > EPSILON and index < len(self.times) and self.times[index] < end - EPSILON:
            if self.levels[index] + need > self.limit + EPSILON:
                if index + 1 < len(self.times):
                    return self.times[index + 1]
                return math.inf
            index += 1
        return start


@dataclass
class PartialPlacement:
    """A batch part-way through being placed."""

    request: PlacementRequest
    tasks: list[ScheduledTask] = field(default_factory=list)
    claims: list[tuple[Mapping[str, float], float, float]] = field(default_factory=list)

    def next_steps(self) -> list[Step]:
        """Those that its next stage may take."""
        stage = self.request.group.route[len(self.tasks)]
        if (earlier := tied_stage(stage)) is not None:
            return [step for step in stage.values() if step.unit == self.tasks[earlier].step.unit]
        return [step for step in stage.values() if step in self.request.outcomes] or list(stage.values())


class _LastTask(NamedTuple):
    task: ScheduledTask
    product: str
    batch: PartialPlacement
    since_cleaning: int  # the batches, with this one


class ListScheduler:
    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.schedule: Schedule = []
        self._last: dict[str, _LastTask] = {}  # by unit
        self._usage = {name: _Usage(utility.limit) for name, utility in instance.utilities.items()}
        self._shared: dict[Step, Outcome[float]] = {}
        self._missing = Counter[int | None]()  # by order: the compulsory batches that are yet to be placed
        for group in instance.groups if instance.awaited else ():
            self._missing[group.order_number] += group.fewest
        self._complete: dict[int | None, float] = defaultdict(float)  # by order
        self._closed_orders: set[int] = set()  # a batch that waits for them has been placed

    def place(self, request: PlacementRequest, latest: float = math.inf) -> bool:
        """Add a batch, unless it cannot follow what is there or cannot be cleaned up after by `latest`."""
        trial = self._try(request)
        if trial is None:
            return False
        if math.isfinite(latest) and any(
            self._idle_by(task, request.group.product) > latest + EPSILON for task in trial.tasks
        ):
            self._release(trial)
            return False
        for task in trial.tasks:
            self._occupy(task, trial)
        self.schedule.append(ScheduledBatch(request.group, trial.tasks))
        order = request.group.order_number
        self._missing[order] -= 1
        self._complete[order] = max(self._complete[order], self.schedule[-1].complete)
        self._closed_orders.update(self.instance.awaited_by(request.group))
        return True

    def _next_task(self, trial: PartialPlacement, earliest: float) -> ScheduledTask | None:
        """The batch's next stage, on the unit where it ends first."""
        tasks = (self._task(trial, step, earliest, own_unit=True) for step in trial.next_steps())
        return min(filter(None, tasks), key=lambda task: task.end, default=None)

    def task_on(self, trial: PartialPlacement, step: Step, earliest: float) -> ScheduledTask | None:
        """The next stage of a batch whose earlier tasks have been added, on this step's unit."""
        return self._task(trial, step, earliest, own_unit=False)

    def add_task(self, trial: PartialPlacement, task: ScheduledTask) -> None:
        """Add one task for good. The batch must be free to wait for it."""
        self._accept(trial, task)
        self._occupy(task, trial)
        if len(trial.tasks) == len(trial.request.group.route):
            self.schedule.append(ScheduledBatch(trial.request.group, trial.tasks))

    def _occupy(self, task: ScheduledTask, trial: PartialPlacement) -> None:
        count = 1 if task.cleaned_from is not None else self._since_cleaning(task.step.unit, trial)
        self._last[task.step.unit] = _LastTask(task, trial.request.group.product, trial, count)
        if self.instance.shares_recipe(task.step):
            self._shared[task.step] = task.outcome

    def _since_cleaning(self, unit: str, trial: PartialPlacement) -> int:
        """The batches, with this one, if the unit takes it next without a periodic cleaning."""
        last = self._last.get(unit)
        return 1 if last is None else last.since_cleaning + (last.batch is not trial)

    def idle_time(self, request: PlacementRequest) -> float:
        """How long the batch's units would stand without processing before it, were it placed next."""
        trial = self._try(request)
        if trial is None:
            return math.inf
        self._release(trial)
        return sum(task.leaves - self._free_at(task.step.unit) - (task.end - task.start) for task in trial.tasks)

    def finish(self, methods: Mapping[str, str | None] | None = None) -> Schedule | None:
        """The schedule with its changeovers to idle; None if one is forbidden."""
        for unit, (task, product, *_) in sorted(self._last.items(), key=lambda item: item[1].task.leaves):
            if self.instance.changeovers.plant_wide:
                before = self.schedule[-1].group.product
            else:
                before = product
            cleaning = self._cleaning(unit, before, IDLE, methods or {})
            if cleaning is None or math.isinf(start := self._cleaning_start(unit, cleaning, task.leaves)):
                return None
            task.final_changeover = ScheduledChangeover(cleaning, start)
            self._claim(
                PartialPlacement(PlacementRequest(self.schedule[-1].group)), cleaning.uses, start, start + cleaning.time
            )
        return self.schedule

    def _idle_by(self, task: ScheduledTask, product: str) -> float:
        cleaning = self._cleaning(task.step.unit, product, IDLE, {})
        if cleaning is None:
            return task.leaves
        return self._cleaning_start(task.step.unit, cleaning, task.leaves) + cleaning.time

    def _free_at(self, unit: str) -> float:
        if unit in self._last:
            return self._last[unit].task.leaves
        return max(self.instance.ready[unit], self.instance.now)

    def _try(self, request: PlacementRequest) -> PartialPlacement | None:
        """Go along the route. Where the batch would have to wait longer than it may, go back and enter later."""
        route = request.group.route
        awaited = self.instance.awaited_by(request.group)
        if request.group.order_number in self._closed_orders or any(self._missing[each] > 0 for each in awaited):
            return None
        earliest = defaultdict(float, {0: max([request.group.release, *(self._complete[each] for each in awaited)])})
        if self.instance.changeovers.plant_wide and self.schedule:
            earliest[0] = max(earliest[0], self.schedule[-1].tasks[0].enters)
        closures = sum(map(len, self.instance.closed.values())) + sum(len(u.times) for u in self._usage.values())
        for _ in range(len(route) ** 2 + 10 + min(closures, 200)):
            trial = PartialPlacement(request)
            for number in range(len(route)):
                if (task := self._next_task(trial, earliest[number])) is None:
                    self._release(trial)
                    return None
                if (too_long := self._accept(trial, task)) > EPSILON:
                    self._hold_back(trial, earliest, too_long)
                    break
            else:
                return trial
            self._release(trial)
        return None

    @staticmethod
    def _hold_back(trial: PartialPlacement, earliest: dict[int, float], delay: float) -> None:
        """Delay the stage before the obstacle, and with it all the stages that it is rigidly tied to."""
        number = len(trial.tasks) - 1
        earliest[number] = trial.tasks[number].enters + delay
        while number and longest_wait(trial.tasks[number - 1].step) == 0:
            number -= 1
            earliest[number] = trial.tasks[number].enters + delay

    def _accept(self, trial: PartialPlacement, task: ScheduledTask) -> float:
        """Join the task to the batch; or tell by how much the batch would have to wait too long for it."""
        if trial.tasks:
            previous = trial.tasks[-1]
            step = previous.step
            if (too_long := task.enters - self._offered_at(previous) - longest_wait(step)) > EPSILON:
                return too_long
            previous.stored = step.storage == "UIS" and task.enters >= previous.end + discharge(step) - EPSILON
            if step.link == "consecutive" and not previous.stored:
                previous.departs = max(task.enters, previous.end)
        trial.tasks.append(task)
        self._claim(trial, self.instance.reserved(task.step, task.recipe), task.start, task.end)
        if task.changeover:
            self._claim(trial, task.changeover.cleaning.uses, task.changeover.start, task.changeover.end)
        return 0.0

    @staticmethod
    def _offered_at(task: ScheduledTask) -> float:
        return offered_at(task.step, task.enters, task.start, task.end)

    def _task(self, trial: PartialPlacement, step: Step, earliest: float, *, own_unit: bool) -> ScheduledTask | None:
        instance = self.instance
        unit = step.unit
        group = trial.request.group
        previous = trial.tasks[-1] if trial.tasks else None
        free_at = self._free_at(unit)
        before = self._last[unit].product if unit in self._last else IDLE
        own = None  # the batch's own last task on this unit
        if own_unit:
            own = next((task for task in reversed(trial.tasks) if task.step.unit == unit), None)
        if own is not None:
            free_at, before = own.leaves, group.product
        if instance.changeovers.plant_wide:
            before = self.schedule[-1].group.product if self.schedule else IDLE
        cleaned_from = None
        rule = instance.periodic_cleanings.get(unit)
        if rule is not None and own is None and self._since_cleaning(unit, trial) > rule.every:
            cleaned_from = self._cleaning_start(unit, Cleaning(time=rule.time), free_at)
            free_at = cleaned_from + rule.time
        changeover = None
        if instance.changeovers.listed(unit) and not (own and instance.changeovers.plant_wide):
            if (cleaning := self._cleaning(unit, before, group.product, trial.request.methods)) is None:
                return None
            changeover = ScheduledChangeover(cleaning, self._cleaning_start(unit, cleaning, free_at))
            free_at = changeover.end
        recipe_model = instance.recipe_model(group, step)
        outcome = self._shared.get(step) or trial.request.outcomes.get(step) or recipe_model.typical()
        inbound = step.load + (previous.step.transfer if previous else 0.0)
        arrives = self._offered_at(previous) + previous.step.min_wait if previous else 0.0
        enters = max(earliest, free_at + step.setup, arrives)
        recipe = recipe_model.recipe if isinstance(recipe_model, OutcomeCurve) else None
        enters, end = self._first_opening(step, instance.reserved(step, recipe), enters, inbound, outcome.duration)
        if math.isinf(enters):
            return None
        # A batch that stays in its unit for the next stage leaves no time to prepare that unit.
        stays_put = own is not None and own is previous and own.step.storage != "UIS"
        if stays_put and own and (step.setup or free_at > own.end or own.step.link != "consecutive"):
            return None
        if changeover and not changeover.cleaning.uses and not instance.closed[unit]:
            changeover = changeover._replace(start=enters - step.setup - changeover.cleaning.time)
        times = enters, enters + inbound, end, end
        return ScheduledTask(step, outcome, *times, cleaned_from=cleaned_from, changeover=changeover, recipe=recipe)

    def _first_opening(
        self, step: Step, uses: Mapping[str, float], enters: float, inbound: float, duration: float
    ) -> tuple[float, float]:
        """The first entry from `enters` on at which the unit is open and the resources are free, and the work's end."""
        while math.isfinite(enters):
            start = enters + inbound
            end = enters + inbound + duration
            later = enters
            for closes, opens in self.instance.closed[step.unit]:
                if opens <= enters - step.setup + EPSILON or closes >= end - EPSILON:
                    continue
                if not step.pausable or start > closes + EPSILON or duration == 0:
                    later = opens + step.setup
                    break
                end += opens - closes
            if later == enters:
                for name, need in uses.items():
                    if (clear := self._usage[name].clear_from(start, end, need)) > start:
                        later = max(later, clear - inbound)
            if later == enters:
                return enters, end
            enters = later
        return math.inf, math.inf

    def _cleaning(self, unit: str, before: str, after: str, methods: Mapping[str, str | None]) -> Cleaning | None:
        cleanings = self.instance.cleanings(unit, before, after)
        possible = [
            cleaning
            for cleaning in cleanings
            if not cleaning.time or all(need <= self._usage[name].limit for name, need in cleaning.uses.items())
        ]
        wanted = [cleaning for cleaning in possible if cleaning.method == methods.get(unit)]
        return next(iter(wanted or possible), None)

    def _cleaning_start(self, unit: str, cleaning: Cleaning, start: float) -> float:
        if not cleaning.time or not (cleaning.uses or self.instance.closed[unit]):
            return start
        return self._first_opening(
            Step(unit, cleaning.time, cleaning.time, "UIS", cleaning.uses), cleaning.uses, start, 0.0, cleaning.time
        )[0]

    def _claim(self, trial: PartialPlacement, uses: Mapping[str, float], start: float, end: float) -> None:
        if uses and end > start:
            trial.claims.append((uses, start, end))
            for name, need in uses.items():
                self._usage[name].add(start, end, need)

    def _release(self, trial: PartialPlacement) -> None:
        for uses, start, end in trial.claims:
            for name, need in uses.items():
                self._usage[name].add(start, end, -need)


def place_in_sequence(
    instance: Instance, requests: Sequence[PlacementRequest], final: Mapping[str, str | None] | None = None
) -> Schedule | None:
    """A schedule with exactly this sequence. It may overrun dates and the horizon."""
    scheduler = ListScheduler(instance)
    if not all(scheduler.place(request) for request in requests):
        return None
    return scheduler.finish(final)
