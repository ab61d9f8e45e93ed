"""Schedules for the event-order NLP to start from. They may pass a limit, or the horizon, which the NLP then mends."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from random import Random

from dynsched.collocation.outcome import Outcome
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.heuristics.list_scheduling import PlacementRequest, place_in_sequence
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary


@dataclass(frozen=True)
class CandidateParams:
    spread: float = 0.15
    """Of the random factors on the durations. It changes which batches overlap."""
    bisections: int = 8
    """For the factor on a unit's durations with which its work just fits the horizon."""
    longest_stretch: float = 1.6
    """The most that this factor may be."""


PARAMS = CandidateParams()

Plan = list[tuple[BatchGroup, dict[Step, ScheduledTask | None]]]  # each batch's units, with the tasks that it is like


def signature(instance: Instance, schedule: Schedule) -> Hashable:
    """The same for schedules whose loads begin and end in one order, among the changes of limit and price."""
    events: list[tuple[float, Hashable]] = []
    for batch in schedule:
        for task in batch.tasks:
            if task.step.process is not None or not instance.profiled.isdisjoint(task.step.uses):
                name = task.step.unit, id(batch.group)
                events += [(task.start + 1e-6, ("starts", name)), (task.end - 1e-6, ("ends", name))]
    for name in instance.profiled:
        utility = instance.utilities[name]
        events += [(time, time) for time in (*utility.limit.changes, *utility.price.changes)]
    return tuple(event for _, event in sorted(events, key=lambda each: each[0]))


class Variations:
    """Of a schedule: a batch more, fewer or elsewhere, and other durations. They need no compiled search."""

    def __init__(self, library: RecipeLibrary, random: Random) -> None:
        self._library = library
        self._random = random
        plant = library.instance.plant
        free = {name: each for name, each in plant.resources.items() if name in library.instance.profiled}
        self._plant = plant.model_copy(update={"resources": {**plant.resources, **dict.fromkeys(free, math.inf)}})

    def of(self, schedule: Schedule | None) -> Schedule | None:
        instance = self._library.with_choices().changed(plant=self._plant)
        if instance.now > 0:  # list scheduling knows no work that has begun
            return None
        plan: Plan = [(batch.group, {task.step: task for task in batch.tasks}) for batch in schedule or ()]
        plan = plan or [self._new(group, []) for group in first_sequence(instance)]
        self._change(instance, plan)
        factors = [self._random.lognormvariate(0.0, PARAMS.spread) for _ in plan]
        return self._filling_the_horizon(instance, plan, factors) if plan else None

    def _new(self, group: BatchGroup, plan: Plan) -> tuple[BatchGroup, dict[Step, ScheduledTask | None]]:
        known = {step: task for _, tasks in plan for step, task in tasks.items()}
        steps = (self._random.choice(list(stage.values())) for stage in group.route)
        return group, {step: known.get(step) for step in steps}

    def _change(self, instance: Instance, plan: Plan) -> None:
        draw, counts = self._random, Counter(group for group, _ in plan)
        with_room = [group for group in instance.groups if counts[group] < group.most]
        optional = [number for number, (group, _) in enumerate(plan) if counts[group] > group.fewest]
        kind = draw.choice(["add", "add", "drop", "replace", "move", "none"] if plan else ["add"])
        if kind in ("drop", "replace") and optional:
            plan.pop(draw.choice(optional))
        if kind in ("add", "replace") and with_room:
            plan.insert(draw.randint(0, len(plan)), self._new(draw.choice(with_room), plan))
        if kind == "move":
            group, tasks = plan.pop(draw.randrange(len(plan)))
            plan.insert(draw.randint(0, len(plan)), self._new(group, plan) if draw.random() < 0.5 else (group, tasks))

    def _filling_the_horizon(self, instance: Instance, plan: Plan, factors: list[float]) -> Schedule | None:
        """Each first unit of a route stretches its processes by one factor, so that its batches end at the horizon."""
        firsts = [next(iter(tasks)).unit for _, tasks in plan]
        horizon = instance.plant.horizon if "profit" in instance.measures or instance.plant.horizon else None
        low, high = dict.fromkeys(firsts, 0.0), dict.fromkeys(firsts, PARAMS.longest_stretch if horizon else 2.0)
        for _ in range(PARAMS.bisections if horizon else 1):
            stretch = {unit: (low[unit] + high[unit]) / 2 for unit in low}
            scaled = [factor * stretch[unit] for factor, unit in zip(factors, firsts, strict=True)]
            if (schedule := self._placed(instance, plan, scaled)) is None:
                return None
            late = {batch.tasks[0].step.unit for batch in schedule if batch.complete > (horizon or math.inf)}
            for unit, factor in stretch.items():
                (high if unit in late else low)[unit] = factor
        return schedule and sorted(schedule, key=lambda batch: batch.tasks[0].enters)

    def _placed(self, instance: Instance, plan: Plan, factors: list[float]) -> Schedule | None:
        requests = [
            PlacementRequest(group, dict(self._outcomes(instance, group, tasks, factor)))
            for (group, tasks), factor in zip(plan, factors, strict=True)
        ]
        if (schedule := place_in_sequence(instance, requests)) is None:
            return None
        for batch, (_, likes) in zip(schedule, plan, strict=True):
            for task in batch.tasks:
                task.recipe = like.recipe if (like := likes[task.step]) else task.recipe
        return schedule

    def _outcomes(
        self, instance: Instance, group: BatchGroup, tasks: dict[Step, ScheduledTask | None], factor: float
    ) -> Iterator[tuple[Step, Outcome[float]]]:
        for step, like in tasks.items():
            outcome = like.outcome if like else instance.recipe_model(group, step).typical()
            if (recipes := self._library.of.get(step)) is not None:
                shortest = min(each.outcome.duration for each in recipes.recipes)
                outcome = Outcome(min(max(factor * outcome.duration, shortest), recipes.table.longest), *outcome[1:])
            yield step, outcome
