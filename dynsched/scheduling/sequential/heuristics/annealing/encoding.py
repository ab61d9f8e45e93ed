"""A plant as the kernel's records."""

import math
from collections import Counter, defaultdict
from itertools import count
from typing import Any

import numpy as np

from dynsched.problems.changeovers import FREE, IDLE, Cleaning
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeChoice
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.groups import BatchGroup, decides_amount
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.steps import discharge, longest_wait, tied_stage
from dynsched.scheduling.sequential.core.structure import ring_members
from dynsched.scheduling.sequential.heuristics.annealing.curves import expense_of, step_curve
from dynsched.scheduling.sequential.heuristics.annealing.kernel import records
from dynsched.scheduling.sequential.heuristics.annealing.kernel.moves import MOVE_TABLE_SIZE
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import FREE_CLEANING, NONE, Arrays
from dynsched.scheduling.sequential.heuristics.annealing.needs import Needs, RecordValues, Sharing
from dynsched.scheduling.sequential.processes.prices import price_levels
from dynsched.solvers.native.arrays import vector_of, zeros
from dynsched.solvers.run import Run

_LINKS = {"consecutive": records.CONSECUTIVE, "parallel": records.PARALLEL, "semicontinuous": records.SEMICONTINUOUS}
_OBJECTIVES = {
    "profit": records.VALUE,
    "impact": records.VALUE,
    "profitability": records.VALUE_PER_TIME,
    "productivity": records.VALUE_PER_TIME,
    "relative-impact": records.EXPENSE_PER_AMOUNT,
    "makespan": records.MAKESPAN,
    "tardiness": records.TARDINESS,
    "earliness": records.EARLINESS,
}


def _typical_with_a_profile(instance: Instance) -> float:
    """The duration of a task whose load follows its process."""
    models = (model for step, model in instance.recipe_models.items() if step.process and step.process.loads)
    durations = [model.typical().duration for model in models]
    return float(np.median(durations)) if durations else 1.0


class Encoding:
    """The arrays, and the plant's objects by their numbers there. Each frozen batch is a group by itself."""

    def __init__(self, instance: Instance, frozen: Schedule, run: Run, sharing: Sharing) -> None:
        self.instance = instance
        self.frozen = frozen
        self._run = run
        self.open_groups = [group for group in instance.groups if not group.begun]
        self.groups = [*self.open_groups, *(batch.group for batch in frozen)]
        self.places = [*instance.units, *instance.plant.tanks]
        self.place_numbers = {name: number for number, name in enumerate(self.places)}
        self.product_numbers = {name: number for number, name in enumerate([*instance.plant.products, IDLE])}
        self.accounts = [*instance.plant.products, *(instance.plant.orders[n].product for n in instance.order_amounts)]
        # One group of each product, for its route.
        self.routed = {group.product: group for group in [*self.groups[::-1], *self.open_groups]}
        self.step_numbers: dict[Step, int] = {}
        self.steps: list[Step] = []
        self.cleanings: list[Cleaning] = []
        self._cleaning_rows: list[RecordValues] = []
        self.recipes: list[VerifiedRecipe] = []  # of the steps that choose among several, and of the frozen tasks
        self._recipe_rows: list[RecordValues] = []
        self._needs = Needs(instance, sharing, _typical_with_a_profile(instance))
        self._first_stages: dict[str, int] = {}
        self._tanks: list[int] = []
        self.add_cleaning(FREE)
        self.arrays: Any = self._build()

    def add_cleaning(self, cleaning: Cleaning) -> int:
        if cleaning is FREE and self.cleanings:
            return FREE_CLEANING
        self.cleanings.append(cleaning)
        needs = self._needs.add(cleaning.uses if cleaning.time > 0 else {})
        self._cleaning_rows.append({"time": cleaning.time, "expense": expense_of(self.instance, cleaning), **needs})
        return len(self.cleanings) - 1

    def _add_recipe(self, step: Step, recipe: VerifiedRecipe) -> int:
        needs = self._needs.add(step.uses, self.instance.loads.of(step.process, recipe.recipe))
        self.recipes.append(recipe)
        self._recipe_rows.append({"duration": recipe.outcome.duration, **needs})
        return len(self.recipes) - 1

    def _build(self) -> Arrays:
        stages, steps = self._routes()
        groups = self._groups()
        links = self._links(groups)
        capacity = sum(group["most"] for group in groups)
        width = max(group["stages"] for group in groups)
        units, pairs, closures, entries = self._units(groups)
        # The cleaning methods of frozen batches' changeovers, which the new plant need not list.
        self.frozen_cleanings = {
            task: self.add_cleaning(task.changeover.cleaning)
            for batch in self.frozen
            for task in batch.tasks
            if task.changeover
        }
        self.frozen_recipes = {
            task: self._add_recipe(task.step, VerifiedRecipe(task.outcome, task.recipe))
            for batch in self.frozen
            for task in batch.tasks
            if task.step.process and task.step.process.loads
        }
        most_needs = max(row["needs"] for row in (*steps, *self._cleaning_rows, *self._recipe_rows))
        claims = zeros(records.ClaimRecord, 1 + most_needs * (3 * capacity * width + len(units)))
        claims.latest[0] = -math.inf
        return Arrays(
            plant=vector_of(records.PlantRecord, [self._plant(capacity, width)]),
            search=zeros(records.SearchRecord, 1),
            products=vector_of(records.ProductRecord, self._products()),
            groups=vector_of(records.GroupRecord, groups),
            links=vector_of(records.LinkRecord, links),
            stages=vector_of(records.StageRecord, stages),
            steps=vector_of(records.StepRecord, steps),
            units=vector_of(records.UnitRecord, units),
            pairs=pairs,
            cleanings=vector_of(records.CleaningRecord, self._cleaning_rows),
            recipes=vector_of(records.RecipeRecord, self._recipe_rows),
            closures=vector_of(records.PeriodRecord, closures),
            curves=zeros(records.YieldRecord, 0),
            tanks=np.array(self._tanks, dtype=np.int64),
            move_table=zeros(int, MOVE_TABLE_SIZE),
            sequence=zeros(int, capacity),
            trial=zeros(int, capacity),
            batches=zeros(records.BatchRecord, 2 * capacity),
            tasks=zeros(records.TaskRecord, 2 * capacity * width),
            timelines=zeros(int, entries),
            claims=claims,
            sums=zeros(records.YieldRecord, 0),
            trial_sums=zeros(records.YieldRecord, 0),
            scores=zeros(records.ScoreRecord, 2),
            best_batches=zeros(records.BatchRecord, capacity),
            best_tasks=zeros(records.TaskRecord, capacity * width),
            **self._needs.arrays(),
        )

    def _plant(self, capacity: int, width: int) -> RecordValues:
        instance = self.instance
        return {
            "objective": _OBJECTIVES[instance.plant.objective],
            "horizon": instance.plant.horizon or math.inf,
            "width": width,
            "units": len(instance.units),
            "tanks": len(instance.plant.tanks),
            "products": len(instance.plant.products),
            "accounts": len(self.accounts),
            "groups": len(self.groups),
            "capacity": capacity,
            "plant_wide": instance.changeovers.plant_wide,
            "dated": instance.counts_lateness or any(group.deadline < math.inf for group in self.groups),
            "absorbs_delay": any(instance.closed.values())
            or any(group.release for group in self.groups)
            or bool(instance.periodic_cleanings)
            or any(each.limit.changes for each in instance.utilities.values())
            or instance.timing_follows_prices
            or instance.plant.objective == "earliness",
            "resources": len(instance.utilities),
            "pays_bills": instance.pays_bills,
            "cells": self._needs.cells,
            "cell_length": self._needs.cell_length,
        }

    def _products(self) -> list[RecordValues]:
        plant, rows = self.instance.plant, list[RecordValues]()
        for name, product in plant.products.items():
            demand = product.demand
            row = {"price": 0.0, "least": 0.0, "most": math.inf, "penalty": 0.0}
            if "profit" in self.instance.measures:
                row |= {"price": product.price, "most": demand.high if demand else math.inf}
            elif plant.objective == "productivity":
                row["price"] = 1.0
            if demand is not None:
                penalty = math.inf if plant.demand_is_hard(name) else demand.penalty or 0.0
                row |= {"least": demand.low, "penalty": penalty}
            fewest, most = self.instance.batch_ranges.get(name, (0, math.inf))
            rows.append(row | {"product": len(rows), "fewest_batches": fewest, "most_batches": most})
        for number, amount in self.instance.order_amounts.items():
            own = self.product_numbers[plant.orders[number].product]
            asked = {"least": amount, "most": math.inf, "penalty": math.inf}
            rows.append(rows[own] | asked)
        return rows

    def _routes(self) -> tuple[list[RecordValues], list[RecordValues]]:
        stages: list[RecordValues] = []
        steps: list[RecordValues] = []
        for name, group in self.routed.items():
            self._first_stages[name] = len(stages)
            for stage in group.route:
                tied_to = NONE if (earlier := tied_stage(stage)) is None else earlier
                stages.append({"first_step": len(steps), "steps": len(stage), "tied_to": tied_to})
                steps += [self._step(group, step) for step in stage.values()]
        return stages, steps

    def _step(self, group: BatchGroup, step: Step) -> RecordValues:
        self.step_numbers[step] = len(self.steps)
        self.steps.append(step)
        tanks = [self.place_numbers[tank] for tank in self.instance.tanks_after(step)]
        self._tanks += tanks
        recipe_model, first_recipe = self.instance.recipe_models.get(step), len(self.recipes)
        for recipe in recipe_model.recipes if isinstance(recipe_model, RecipeChoice) else ():
            self._add_recipe(step, recipe)
        drawn = [*step.uses, *(step.process.loads if step.process else ())]
        return {
            "unit": self.place_numbers[step.unit],
            "link": _LINKS[step.link],
            "setup": step.setup,
            "load": step.load,
            "transfer": step.transfer,
            "discharge": discharge(step),
            "min_wait": step.min_wait,
            "max_wait": longest_wait(step),
            "expense": expense_of(self.instance, step),
            "first_tank": len(self._tanks) - len(tanks),
            "tanks": len(tanks),
            "first_recipe": first_recipe,
            "recipes": len(self.recipes) - first_recipe,
            "waits_for_prices": self.instance.pays_bills
            and any(self.instance.utilities[n].price.changes for n in drawn),
            "stores": step.storage == "UIS",
            "pausable": step.pausable,
            "shared": self.instance.shares_recipe(step),
            "gives_amount": decides_amount(group, step),
            **self._needs.add(step.uses),
        }

    def _groups(self) -> list[RecordValues]:
        frozen = Counter(batch.group for batch in self.frozen)
        firsts: dict[object, int] = {}
        accounts = dict[int | None, int](zip(self.instance.order_amounts, count(len(self.instance.plant.products))))
        rows = []
        for number, group in enumerate(self.groups):
            product = self.instance.plant.products[group.product]
            row = {
                "product": self.product_numbers[group.product],
                "account": accounts.get(group.order_number, self.product_numbers[group.product]),
                "fewest": max(group.fewest - frozen[group], 0),
                "most": group.most - frozen[group],
                "first_stage": self._first_stages[group.product],
                "stages": len(group.route),
                "amount": product.amount,
                "expense": expense_of(self.instance, product),
                "release": group.release,
                "deadline": group.deadline,
                "due": math.inf if group.due is None else group.due,
                "weight": self.instance.lateness_weight(group),
                "order": firsts.setdefault(group if group.order_number is None else group.order_number, number),
            }
            if number >= len(self.open_groups):
                row |= {
                    "fewest": 1,
                    "most": 1,
                    "amount": self.frozen[number - len(self.open_groups)].amount(self.instance),
                }
            rows.append(row)
        return rows

    def _links(self, records_of_groups: list[RecordValues]) -> list[RecordValues]:
        """Gives each group's record its place among them."""
        of_order: dict[int | None, list[int]] = defaultdict(list)
        for number, group in enumerate(self.groups):
            of_order[group.order_number].append(number)
        own: dict[int, list[RecordValues]] = defaultdict(list)
        for number, group in enumerate(self.groups):
            for other in (each for order in self.instance.awaited_by(group) for each in of_order[order]):
                own[number].append({"group": other, "relation": records.AWAITED})
                own[other].append({"group": number, "relation": records.WAITING})
        links: list[RecordValues] = []
        for number, record in enumerate(records_of_groups):
            record |= {"first_link": len(links), "links": len(own[number])}
            links += own[number]
        return links

    def _units(self, records_of_groups: list[RecordValues]) -> tuple[list[RecordValues], Any, list[RecordValues], int]:
        instance, rings = self.instance, ring_members(self.instance)
        visits: Counter[str] = Counter()
        for group, record in zip(self.groups, records_of_groups, strict=True):
            for step in group.steps():
                visits.update(dict.fromkeys([step.unit, *instance.tanks_after(step)], record["most"]))
        matrices: dict[int, Any] = {}
        rows: list[RecordValues] = []
        closures: list[RecordValues] = []
        entries = 0
        for name in self.places:
            closed, first_pair = instance.closed.get(name, []), NONE
            if name in instance.ready and (listed := instance.changeovers.listed(name)):
                if id(listed) not in matrices:
                    matrices[id(listed)] = self._matrix(name)
                first_pair = list(matrices).index(id(listed)) * len(self.product_numbers) ** 2
            rows.append(
                {
                    "ready": self._free_from(name),
                    "first_closure": len(closures),
                    "closures": len(closed),
                    "first_pair": first_pair,
                    "in_ring": name in rings,
                    "first_entry": entries,
                    **self._periodic_cleaning(name),
                }
            )
            closures += [{"since": since, "until": until} for since, until in [*closed, (math.inf, math.inf)]]
            entries += visits[name]
        pairs = np.concatenate([zeros(records.PairRecord, 0), *matrices.values()]).view(np.recarray)
        return rows, pairs, closures, entries

    def _periodic_cleaning(self, unit: str) -> RecordValues:
        if (rule := self.instance.periodic_cleanings.get(unit)) is None:
            return {"clean_every": 0, "periodic_cleaning": FREE_CLEANING, "begun_cleaning": -1.0}
        cleaning = self.add_cleaning(Cleaning(time=rule.time, cost=rule.cost))
        begun = self.instance.begun_cleanings.get(unit, -1.0)
        return {"clean_every": rule.every, "periodic_cleaning": cleaning, "begun_cleaning": begun}

    def _free_from(self, unit: str) -> float:
        """New work goes behind whatever has begun on the unit, even if that is only a changeover."""
        begun = [
            task.leaves
            for batch in self.frozen
            for stage, task in enumerate(batch.tasks)
            if stage in batch.group.begun and task.step.unit == unit
        ]
        return max([self.instance.ready.get(unit, 0.0), self.instance.now, *begun])

    def _matrix(self, unit: str) -> Any:
        size = len(self.product_numbers)
        first_cleanings = np.full(size * size, FREE_CLEANING)
        counts = np.ones(size * size)
        for before, after in self.instance.changeovers.listed(unit):
            self._run.check()
            cleanings = [self.add_cleaning(cleaning) for cleaning in self.instance.cleanings(unit, before, after)]
            pair = self.product_numbers[before] * size + self.product_numbers[after]
            first_cleanings[pair], counts[pair] = min(cleanings, default=NONE), len(cleanings)
        matrix = zeros(records.PairRecord, size * size)
        matrix.first_cleaning = first_cleanings
        matrix.cleanings = counts
        return matrix

    def set_curves(self, instance: Instance) -> None:
        """Take the steps' durations and yields from this instance, which has other recipe models."""
        self.instance = instance
        arrays = self.arrays
        products = arrays.products
        levels = {name: price_levels(instance, group) for name, group in self.routed.items()}
        products.levels = [len(levels.get(name, [1.0])) for name in self.accounts]
        products.usual_level = [levels.get(name, [1.0]).index(1.0) for name in self.accounts]
        products.first_level = np.cumsum(products.levels) - products.levels
        amounts = {name: product.amount for name, product in instance.plant.products.items()}
        yields = [np.empty((0, 2))]
        points = 0
        useful = np.zeros(len(self.steps))
        for name, group in self.routed.items():
            for step in group.steps():
                curve = step_curve(instance, group, step, levels[name])
                record = arrays.steps[self.step_numbers[step]]
                record.shortest = curve.shortest
                record.longest = curve.longest
                goes_on = (
                    not (step.pausable or record.shared or record.needs or record.recipes)
                    and step.link == "consecutive"
                )
                record.useful = curve.useful if goes_on else 0.0
                record.first_point = NONE if curve.yields is None else points
                if curve.yields is not None:
                    record.levels = curve.yields.shape[1]
                    yields.append(curve.yields.reshape(-1, 2))
                    points += len(yields[-1])
                useful[self.step_numbers[step]] = curve.useful
                if record.gives_amount:
                    amounts[name] = abs(curve.amount)
        products.batch_amount = [amounts[name] or 1.0 for name in self.accounts]
        arrays.stages.duration = useful[arrays.stages.first_step]
        curves = zeros(records.YieldRecord, points)
        curves.amount, curves.expense = np.concatenate(yields).T
        arrays.plant.levels = total = int(products.levels.sum())
        sums = {key: zeros(records.YieldRecord, total + 1) for key in ("sums", "trial_sums")}
        self.arrays = arrays._replace(curves=curves, **sums)
