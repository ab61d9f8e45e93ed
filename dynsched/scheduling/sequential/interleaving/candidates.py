"""Schedules for the event-order NLP to start from. They may pass a limit, or the horizon, which the NLP then mends."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from dynsched.collocation.outcome import Outcome
from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.order_sequence import awaited_first
from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.heuristics.list_scheduling import PlacementRequest, place_in_sequence
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary


@dataclass(frozen=True)
class CandidateParams:
    spread: float = 0.15
    """Of the random factors on the durations. It changes which batches overlap."""
    drawn: int = 8
    """Changes from which one is chosen, by what its numbers of batches have earned and how often they were tried."""
    retry_cost: float = 0.01
    """Of the best score: what each try takes off the promise of a set of numbers."""
    binding: float = 1e-3
    """A demand binds where the NLP's price of the amount differs from the product's by this share."""
    frugal: float = 0.97
    """Of the least that a known recipe draws in all: what one that is yet to be found may draw."""
    bisections: int = 8
    """For the factor on a unit's durations with which its work just fits the horizon."""
    longest_stretch: float = 1.6
    """The most that this factor may be."""


PARAMS = CandidateParams()

Plan = list[tuple[BatchGroup, dict[Step, ScheduledTask | None]]]  # each batch's units, with the tasks that it is like


def with_priced_demands(instance: Instance, prices: Mapping[str, float], spread: float) -> Instance:
    """Whole recipes seldom meet a demand exactly, and the NLP makes up the difference at about these prices.

    So within the share `spread` of a demand that binds, the amount has that price.
    """
    products = dict(instance.plant.products)
    for name, price in prices.items() if instance.plant.objective == "profit" else ():
        product = products[name]
        if product.demand is not None and price > 0 and abs(price - product.price) > PARAMS.binding * price:
            wanted = product.demand.low if price > product.price else product.demand.high
            if wanted < math.inf:
                band = {"min": min(wanted * (1 - spread), product.demand.low), "max": wanted * (1 + spread)}
                products[name] = product.model_copy(update={"price": price, "demand": product.demand.replace(**band)})
    return instance.changed(plant=instance.plant.model_copy(update={"products": products}))


class CountRecord:
    """How often each set of numbers of batches on each route has been tried, and the best that it has scored."""

    def __init__(self) -> None:
        self._scores: dict[Hashable, list[float]] = defaultdict(list)

    def add(self, schedule: Schedule, score: float) -> None:
        self._scores[_counts((batch.group, batch.tasks[0].step) for batch in schedule)].append(score)

    def promise(self, plan: Plan) -> float:
        """Numbers that have not been tried may be the best."""
        best = max((max(scores) for scores in list(self._scores.values())), default=0.0)
        scores = self._scores.get(_counts((group, next(iter(tasks))) for group, tasks in plan), [])
        if not math.isfinite(best):
            return -len(scores)
        return (max(scores, default=best) + best) / 2 - PARAMS.retry_cost * abs(best) * len(scores)


def _first_process_stage(group: BatchGroup) -> dict[str, Step]:
    return next(stage for stage in group.route if any(step.process for step in stage.values()))


def _counts(batches: Iterable[tuple[BatchGroup, Step]]) -> Hashable:
    return frozenset(Counter(batches).items())


def signature(instance: Instance, schedule: Schedule) -> Hashable:
    """The same for schedules whose loads begin and end in one order, among the changes of limit and price."""
    events: list[tuple[float, Hashable]] = []
    for batch in schedule:
        for task in batch.tasks:
            if task.step.process is not None or not instance.profiled.isdisjoint(task.step.uses):
                owner = task.step.unit, id(batch.group)
                events += [(task.start + 1e-6, ("starts", owner)), (task.end - 1e-6, ("ends", owner))]
    for name in instance.profiled:
        utility = instance.utilities[name]
        events += [(time, time) for time in (*utility.limit.changes, *utility.price.changes)]
    return tuple(event for _, event in sorted(events, key=lambda each: each[0]))


def overdraws(library: RecipeLibrary, schedule: Schedule) -> bool:
    """Whether its batches need more of a resource in all than the horizon has, even with their most frugal recipes."""
    instance = library.instance
    runs = [library.of[task.step] for task in tasks_of(schedule) if task.step in library.of]
    for name in instance.profiled:
        least = {each: each.least_total(name) for each in set(runs)}
        limit = instance.utilities[name].limit
        if limit.highest() < math.inf and PARAMS.frugal * sum(map(least.__getitem__, runs)) > limit.integral(
            0.0, instance.horizon
        ):
            return True
    return False


class Variations:
    """Of a schedule: a batch more, fewer or elsewhere, and other durations. They need no compiled search."""

    def __init__(self, library: RecipeLibrary, record: CountRecord, random: Random) -> None:
        self._library = library
        self._record = record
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
        plan = max((self._changed(instance, plan) for _ in range(PARAMS.drawn)), key=self._record.promise)
        factors = [self._random.lognormvariate(0.0, PARAMS.spread) for _ in plan]
        return self._filling_the_horizon(instance, plan, factors) if plan else None

    def following(self, runs: Sequence[tuple[Step, float]]) -> Schedule | None:
        """A batch for each of these steps with its duration, in this sequence, and any that are still compulsory."""
        instance, counts = self._library.with_choices().changed(plant=self._plant), Counter[BatchGroup]()
        plan: Plan = []
        factors = []
        for step, duration in runs if instance.now == 0 else ():
            groups = [
                group for group, own in self._library.of[step].users if own is step and counts[group] < group.most
            ]
            group = min(groups, key=lambda each: (counts[each] >= each.fewest, each.deadline), default=None)
            if group is not None and _first_process_stage(group).get(step.unit) is step:
                counts[group] += 1
                steps = (
                    step if each.get(step.unit) is step else self._random.choice([*each.values()])
                    for each in group.route
                )
                plan.append((group, dict.fromkeys(steps)))
                factors.append(duration / instance.recipe_model(group, step).typical().duration)
        for group in (each for each in instance.groups for _ in range(counts[each], each.fewest)):
            plan.append(self._new(group, plan))
            factors.append(1.0)
        return self._filling_the_horizon(instance, plan, factors) if runs and instance.now == 0 and plan else None

    def _new(self, group: BatchGroup, plan: Plan) -> tuple[BatchGroup, dict[Step, ScheduledTask | None]]:
        known = {step: task for _, tasks in plan for step, task in tasks.items()}
        steps = (self._random.choice(list(stage.values())) for stage in group.route)
        return group, {step: known.get(step) for step in steps}

    def _changed(self, instance: Instance, plan: Plan) -> Plan:
        plan = list(plan)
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
        return plan

    def _filling_the_horizon(self, instance: Instance, plan: Plan, factors: list[float]) -> Schedule | None:
        """Each first unit of a route stretches its processes by one factor, so that its batches end at the horizon."""
        sequence = awaited_first(instance, [group for group, _ in plan])
        plan, factors = [plan[number] for number in sequence], [factors[number] for number in sequence]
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
                task.recipe = like.recipe if (like := likes.get(task.step)) else task.recipe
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
