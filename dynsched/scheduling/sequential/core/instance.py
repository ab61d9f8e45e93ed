"""A plant as the methods see it: routes resolved, batches grouped, and time bounded."""

import math
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dynsched.problems.changeovers import IDLE, Cleaning
from dynsched.problems.errors import InputError
from dynsched.problems.orders import awaited_orders
from dynsched.problems.schedules import Recipe
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OpenDuration, OutcomeCurve, RecipeModel
from dynsched.scheduling.sequential.core.chains import ChainedStep, Path, written
from dynsched.scheduling.sequential.core.groups import (
    BatchGroup,
    batch_groups,
)
from dynsched.scheduling.sequential.core.loads import RecipeLoads
from dynsched.scheduling.sequential.core.measures import ObjectiveLimit, measures_of
from dynsched.scheduling.sequential.core.steps import LeastOffsets, least_offsets
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.verification.recipes import Replays

AMOUNT_ROOM = 20.0  # times the most that a steady batch yields. It only ends the models' time without a horizon


@dataclass(eq=False)
class Instance:
    """A sequential plant, with what every method needs to know about it worked out once."""

    plant: SequentialPlant
    groups: list[BatchGroup]
    recipe_models: dict[Step, RecipeModel]  # a process has none until a method gives it one
    horizon: float  # the plant's, or a time by which some best schedule has ended
    now: float = 0.0  # nothing new starts before this
    unlimited_units: frozenset[str] = frozenset()  # to find out which units make a plant infeasible
    rivals: tuple[str, ...] = ()  # the objectives of a front. Nothing is left out that is good for one of them
    limits: tuple[ObjectiveLimit, ...] = ()  # on rivals
    capped: tuple[str, ...] = ()  # products that may have any number of batches, and get what their demand needs
    replays: Replays = field(default_factory=Replays)
    order_amounts: dict[int, float] = field(default_factory=dict)  # by order, where a process has to yield them
    batch_ranges: dict[str, tuple[int, float]] = field(default_factory=dict)  # of the products with such orders
    begun_cleanings: dict[str, float] = field(default_factory=dict)  # by unit: the start of one after its last work

    def __post_init__(self) -> None:
        self.objectives = {self.plant.objective, *self.rivals}
        self.watched = {total for objective in self.objectives for total in measures_of(objective)}
        used = {step.unit for step in self.steps()}
        self.units = [unit for unit in self.plant.unit_names() if unit in used]
        self.changeovers = self.plant.changeover_table()
        calendars = self.plant.calendars()
        self.ready = {unit: calendars[unit].ready for unit in self.units}
        self.closed = {unit: calendars[unit].closed_periods() for unit in self.units}
        self.periodic_cleanings = {unit: rule for unit in self.units if (rule := calendars[unit].clean) is not None}
        self.awaited = awaited_orders(self.plant.orders)
        self.pays_for_lateness = "profit" in self.watched and any(order.late_cost for order in self.plant.orders)
        self.utilities = self.plant.utilities()
        has_bills = any(each.has_price or each.peak_price for each in self.utilities.values())
        self.pays_bills = has_bills and "profit" in self.watched
        self.profiled = {name for step in self.steps() if step.process for name in step.process.loads}
        self.loads = RecipeLoads(self.replays)

    @classmethod
    def of(
        cls,
        plant: SequentialPlant,
        now: float = 0.0,
        unlimited_units: frozenset[str] = frozenset(),
        rivals: tuple[str, ...] = (),
    ) -> "Instance":
        groups, capped = batch_groups(plant, {plant.objective, *rivals}, unlimited_units)
        instance = cls(plant, groups, {}, math.inf, now, unlimited_units, rivals, capped=capped)
        for number, order in enumerate(plant.orders):
            if order.amount is not None and plant.has_open_yield(order.product):
                instance.order_amounts[number] = order.amount
        if products := {plant.orders[number].product for number in instance.order_amounts}:
            instance.batch_ranges = {name: each for name, each in plant.batch_ranges().items() if name in products}
        instance.horizon = min(plant.horizon or math.inf, instance._enough_time())
        instance.add_plain_recipe_models(instance.steps())
        return instance

    def add_plain_recipe_models(self, steps: Iterable[Step]) -> None:
        """For those that need no solve."""
        for step in (each for each in steps if each.process is None):
            model = OpenDuration if isinstance(step, ChainedStep) else OutcomeCurve
            self.recipe_models.setdefault(step, model.of(step, self.horizon))

    def is_open(self, group: BatchGroup, path: Path) -> bool:
        """Whether the recipes of this path through a chain are still to be chosen."""
        return isinstance(self.recipe_model(group, path.joint.last), OpenDuration)

    def steps_without_recipes(self) -> Iterator[tuple[BatchGroup, Step]]:
        """Those whose process needs a recipe model, as no started batch has fixed its recipe."""
        for group in self.groups:
            for step in group.process_steps():
                if step not in self.recipe_models and step not in group.own_recipe_models:
                    yield group, step

    @cached_property
    def is_coupled(self) -> bool:
        return any(group.is_coupled for group in self.groups)

    def changed(self, **changes: Any) -> "Instance":
        return replace(self, **changes)

    def with_recipe_models(self, recipe_models: Mapping[Step, RecipeModel]) -> "Instance":
        """As `changed`, but quick, since nothing that is worked out from the plant depends on the recipe models."""
        other = copy(self)
        other.recipe_models = {**self.recipe_models, **recipe_models}
        return other

    def steps(self) -> list[Step]:
        return list(dict.fromkeys(step for group in self.groups for step in group.steps()))

    def recipe_model(self, group: BatchGroup, step: Step) -> RecipeModel:
        return group.own_recipe_models.get(step) or self.recipe_models[step]

    def pinned(self, group: BatchGroup, stage: int) -> ScheduledTask | None:
        """The task of an earlier schedule, if the batch has entered its unit by now."""
        begun = group.begun.get(stage)
        if begun is not None and begun.enters < self.now - 1e-9:
            return begun
        return None

    def earliest_end(self, group: BatchGroup, stage: int) -> float:
        """Of a pinned task. Only one whose rest is optimised anew can end later."""
        task = group.begun[stage]
        return task.start + (task.step.shortest if stage in group.rests else task.outcome.duration)

    def pinned_tasks(self) -> list[ScheduledTask]:
        tasks = (self.pinned(group, stage) for group in self.groups for stage in group.begun)
        return [task for task in tasks if task is not None]

    def shortest(self, group: BatchGroup, step: Step) -> float:
        recipe_model = group.own_recipe_models.get(step) or self.recipe_models.get(step)
        if recipe_model is None:
            return step.shortest
        return recipe_model.shortest

    def reserved(self, step: Step, recipe: Recipe | None) -> Mapping[str, float]:
        """What a task claims if it keeps the peak of each load throughout."""
        if not self.profiled:
            return step.uses
        peaks = {name: profile.peak for name, profile in self.loads.of(step.process, recipe).items()}
        return {name: step.uses.get(name, 0.0) + peaks.get(name, 0.0) for name in (*step.uses, *peaks)}

    def may_earn(self, uses: Iterable[str]) -> bool:
        """Whether drawing on these resources is paid for at some time."""
        return self.pays_bills and any(self.utilities[name].price.lowest() < 0 for name in uses)

    def needs_amount(self, product: str) -> bool:
        """Whether an order asks for an amount that the product's process has to yield."""
        return product in self.batch_ranges

    def awaited_by(self, group: BatchGroup) -> list[int]:
        """The numbers of the orders that are complete before a batch of the group enters."""
        if group.order is None or group.order_number is None:
            return []
        return self.awaited.get(group.order_number, [])

    def minds_neighbours(self, unit: str) -> bool:
        """Whether it matters which task directly follows which on the unit."""
        return bool(self.changeovers.listed(unit)) or unit in self.periodic_cleanings

    def tanks_after(self, step: Step) -> list[str]:
        if step.storage != "NIS" or step.link != "consecutive":
            return []
        return [name for name, tank in self.plant.tanks.items() if tank.fed_by is None or step.unit in tank.fed_by]

    def cleanings(self, unit: str, before: str, after: str) -> tuple[Cleaning, ...]:
        """The changeover methods that could be best under one of the objectives, fastest first."""
        cleanings = self.changeovers.cleanings(unit, before, after)
        if len(cleanings) <= 1:
            return cleanings
        kept: list[Cleaning] = []
        for cleaning in sorted(cleanings, key=lambda cleaning: (cleaning.time, cleaning.cost, cleaning.impact)):
            if not any(self._is_as_good(faster, cleaning) for faster in kept):
                kept.append(cleaning)
        return tuple(kept)

    def _is_as_good(self, faster: Cleaning, slower: Cleaning) -> bool:
        return (
            ("profit" not in self.watched or faster.cost <= slower.cost)
            and ("impact" not in self.watched or faster.impact <= slower.impact)
            and all(need <= slower.uses.get(resource, 0.0) for resource, need in faster.uses.items())
            and not self.may_earn(slower.uses)
        )

    @property
    def measures(self) -> tuple[str, ...]:
        return measures_of(self.plant.objective)

    @property
    def counts_lateness(self) -> bool:
        return self.counts_tardiness or "earliness" in self.watched

    @property
    def counts_tardiness(self) -> bool:
        return "tardiness" in self.watched or self.pays_for_lateness

    def lateness_weight(self, group: BatchGroup) -> float:
        """What the objective charges for each hour by which the group's order misses its due date."""
        if group.order is None:
            return 0.0
        if "profit" in self.measures:
            return group.order.late_cost
        return group.order.weight if self.plant.objective in ("tardiness", "earliness") else 0.0

    @property
    def timing_follows_prices(self) -> bool:
        return self.pays_bills and any(each.price.changes for each in self.utilities.values())

    @cached_property
    def timing_has_a_price(self) -> bool:
        """The earliest times are not the best under every objective."""
        has_curves = any(step.curve is not None and step.shortest < step.longest for step in self.steps())
        return "earliness" in self.watched or self.pays_bills or (has_curves and "profit" in self.watched)

    @cached_property
    def trades_continuously(self) -> bool:
        """With the batches, units and sequences fixed, one objective can still be traded for another."""
        timed = self.objectives - {"impact", "relative-impact"}
        if not any(step.curve for step in self.steps()) and not (self.pays_bills or self.pays_for_lateness):
            timed -= {"profit"}
        return self.plant.has_dynamics or (len(timed) > 1 and self.timing_has_a_price)

    def shares_recipe(self, step: Step) -> bool:
        return self.plant.recipes == "shared" and (written(step).process is not None or step.curve is not None)

    @cached_property
    def most_tasks(self) -> int:
        return sum(group.most * len(group.route) for group in self.groups)

    def offsets(self, group: BatchGroup) -> LeastOffsets:
        return least_offsets(group.route, lambda step: self.shortest(group, step))

    def _enough_time(self) -> float:
        """Long enough to run everything one after another, once every date has passed."""
        dates = [self.now, *self.ready.values(), *(end for periods in self.closed.values() for _, end in periods)]
        dates += [group.release for group in self.groups]
        dates += [steps.times[-1] for each in self.utilities.values() for steps in (each.limit, each.price)]
        if "earliness" in self.watched:
            dates += [group.due or 0.0 for group in self.groups]
        into: dict[tuple[str, str], float] = {}
        for unit in self.units:
            for (_, after), cleanings in self.changeovers.listed(unit).items():
                into[unit, after] = max([into.get((unit, after), 0.0), *(cleaning.time for cleaning in cleanings)])
        plant_wide = max(into.values(), default=0.0) if self.changeovers.plant_wide else 0.0
        work = sum(into.get((unit, IDLE), 0.0) for unit in self.units)
        for group in self.groups:
            for stage in group.route:
                longest = max(plant_wide, *(into.get((unit, group.product), 0.0) for unit in stage))
                longest += max(rule.time if (rule := self.periodic_cleanings.get(unit)) else 0.0 for unit in stage)
                longest += max(step.min_wait for step in stage.values())
                work += group.most * (longest + max(self._longest_stay(group, step) for step in stage.values()))
        return max(dates) + work

    def _longest_stay(self, group: BatchGroup, step: Step) -> float:
        if step.time_per_amount and self.plant.horizon is None:
            duration = step.for_amount(AMOUNT_ROOM * group.steady_amount()).shortest
            return step.setup + step.load + step.unload + 2 * step.transfer + duration
        if written(step).process is not None and math.isinf(step.longest) and self.plant.horizon is None:
            text = "a plant without a horizon needs a longest duration. Add max here, or a horizon."
            raise InputError(text, "processes", step.process_name or "", "duration")
        if step.time_per_amount:
            return math.inf
        is_open_range = written(step).process is None and step.curve is None and math.isinf(step.longest)
        duration = step.shortest if is_open_range else step.longest
        return step.setup + step.load + step.unload + 2 * step.transfer + duration
