"""Schedules for a network of any size: dispatching by one rule, and then by variations of the best rule so far."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dynsched.problems.network import NetworkPlant
from dynsched.scheduling.network.heuristics.dispatching import Dispatcher, DispatchRule
from dynsched.scheduling.network.heuristics.targets import Target, TargetTerms, production_targets
from dynsched.scheduling.network.models.grid.slots import GridSlot, Option, TimeGrid
from dynsched.scheduling.network.schedule import NetworkSchedule
from dynsched.solvers.run import Run

FIRST_FILLS = (0.9, 0.1)  # each is tried
FIRST_LEAD = 0.15
FIRST_PERSISTENCE = 20.0
LONGEST_DELAY = 4.0  # of a product's tasks, in horizons. Beyond 1, one product comes wholly before another
MOST_REPAIRS = 6  # in a row, of a schedule that lacks some of an order or a demand
MOST_HASTENINGS = 25  # the same on the orders' own targets, while no schedule meets them
EFFICIENCIES = (0.5, 0.7, 1.0)  # of the first targets, where there are orders
ADVANCE = 10.0  # times the longest batch: how far the first schedules for orders run ahead of their targets
POSTPONEMENTS = 4  # in those schedules
PERSISTENCE_FOR_ORDERS = 2.0  # where the orders alone set the targets
HASTE = 4.0  # times the longest batch: the most by which one repair brings the tasks of a late order forward
NEARER = 0.3  # times the advance, when an order is late although the work keeps up
KEEPING_UP = 0.03  # the share of the targets that may stay undone
ROUNDING = 1e-6  # of the largest batch


class Constructed(NamedTuple):
    value: float  # its score on the grid
    plan: list[GridSlot]
    schedule: NetworkSchedule


class Construction:
    """Serves one thread."""

    def __init__(self, grid: TimeGrid, rng: random.Random, run: Run) -> None:
        self._grid = grid
        self._rng = rng
        self._run = run
        instance = grid.instance
        whole = dict.fromkeys(instance.units, 1.0)
        self._products = _tasks_by_product(instance.plant)
        self._has_changeovers = any(map(instance.changes_over, instance.units))
        self._terms = TargetTerms(whole, whole, FIRST_LEAD, {})
        self._rule = DispatchRule(whole, 1.0, FIRST_PERSISTENCE, 0.0, dict.fromkeys(instance.plant.tasks, 0.0))
        rules = [replace(self._rule, fill=dict.fromkeys(whole, fill)) for fill in FIRST_FILLS]
        if self._has_changeovers:
            rules.append(replace(rules[0], reluctance=2.0, delays=self._drawn_delays(self._products)))
        self._untried: list[tuple[DispatchRule, TargetTerms | None]] = [(rule, None) for rule in rules]
        if instance.plant.orders:
            self._untried[:0] = self._for_orders(rules[0])
        self._targets: dict[Option, Target] | None = None
        self._merit = (-math.inf, -math.inf)  # how little it lacks of the hard rules, then its value
        self.lacking: dict[str, float] = {}  # by material: what the best attempt misses of its orders or demand

    def attempt(self) -> Constructed | None:
        """One schedule, if it is the best of these so far and meets the orders and demands."""
        rule, given = self._untried.pop(0) if self._untried else self._varied()
        terms = given or self._terms
        targets = self._targets if terms is self._terms else None
        for _ in range(MOST_HASTENINGS if terms.by_task and self._merit[0] < 0 else MOST_REPAIRS):
            if (targets := targets or production_targets(self._grid, terms, self._run)) is None:
                if self._targets is None:
                    self._terms = replace(self._terms, lead=self._terms.lead / 2)
                return None
            dispatcher = Dispatcher(self._grid, targets, rule, self._run)
            dispatcher.dispatch()
            if (schedule := dispatcher.schedule()) is None:
                return None
            short, overflow = self._lacking(dispatcher)
            merit, before = (-sum(short.values()) - overflow, self._value(dispatcher, schedule)), self._merit
            if merit >= before:
                self._rule, self._terms, self._targets, self._merit = rule, terms, targets, merit
                self.lacking = short
            if merit[0] == 0 and merit > before:
                return Constructed(merit[1], [each.slot for each in dispatcher.batches], schedule)
            if not short or (merit[1] < before[1] and before[0] == 0):
                return None
            rule, repaired = self._repaired(rule, terms, short, dispatcher)
            if repaired is not terms:
                terms, targets = repaired, None
        return None

    def _for_orders(self, rule: DispatchRule) -> list[tuple[DispatchRule, TargetTerms]]:
        """The units first keep time to spare, and no batch runs far ahead of its target, so that orders are on time."""
        grid, instance = self._grid, self._grid.instance
        longest = max(option.steps for option in grid.options)
        rule = replace(rule, advance=min(ADVANCE * longest / grid.last, 1.0), postponements=POSTPONEMENTS)
        # Least sizes leave a part of the last batch in the tanks.
        extra = {
            name: max((mode.smallest * mode.outputs.get(name, 0.0) for mode in instance.modes), default=0.0)
            for name in instance.ordered
        }
        terms = replace(self._terms, extra={name: amount for name, amount in extra.items() if amount})
        efficiencies = EFFICIENCIES if instance.plant.objective == "profit" else EFFICIENCIES[-1:]
        by_option = [(rule, replace(terms, efficiency=dict.fromkeys(instance.units, each))) for each in efficiencies]
        orders_alone = replace(self._terms, efficiency=dict.fromkeys(instance.units, 0.0), lead=0.0, by_task=True)
        by_date = replace(rule, advance=1.0, persistence=PERSISTENCE_FOR_ORDERS)
        return [by_option[0], (by_date, orders_alone), *by_option[1:]]

    def _repaired(
        self, rule: DispatchRule, terms: TargetTerms, short: dict[str, float], dispatcher: Dispatcher
    ) -> tuple[DispatchRule, TargetTerms]:
        """A little more makes up for what stays in the tanks. An order is late if other work takes its place."""
        if terms.by_task:
            return self._hastened(rule, short), terms
        batch = max(mode.largest for mode in self._grid.instance.modes)
        extra = Counter(terms.extra) + Counter({name: min(amount, batch) for name, amount in short.items()})
        terms = replace(terms, extra=extra)
        if all(dispatcher.stocks[name].lowest >= min(dispatcher.stocks[name].level, 0.0) for name in short):
            return rule, terms
        if (undone := dispatcher.share_undone) <= KEEPING_UP:
            return replace(rule, advance=rule.advance * NEARER), terms
        return rule, replace(terms, efficiency={unit: each * (1 - undone) for unit, each in terms.efficiency.items()})

    def _hastened(self, rule: DispatchRule, short: Iterable[str]) -> DispatchRule:
        """The tasks that lead to these materials go a little earlier than the others."""
        grid = self._grid
        step = self._rng.uniform(0.0, HASTE) * max(option.steps for option in grid.options) / grid.last
        tasks = _tasks_leading_to(grid.instance.plant, short)
        return replace(rule, delays={task: delay - step * (task in tasks) for task, delay in rule.delays.items()})

    def _varied(self) -> tuple[DispatchRule, TargetTerms]:
        rng, rule, terms, instance = self._rng, self._rule, self._terms, self._grid.instance
        units = list(instance.units)
        some = rng.sample(units, rng.choice([1, math.ceil(len(units) / 3), len(units)]))
        factor = rng.lognormvariate(0.0, 0.08)
        size = rng.choice(instance.modes).largest
        fillings = {unit: min(size / max(mode.largest for mode in instance.units[unit]), 1.0) for unit in some}
        products = rng.sample(self._products, min(rng.choice([1, 1, 2, len(self._products)]), len(self._products)))
        # Each change with its weight.
        of_the_rule: list[tuple[dict[str, Any], float]] = [
            ({"fill": {**rule.fill, **dict.fromkeys(some, rng.choice([1.0, rng.random()]))}}, 3),
            ({"patience": rng.choice([0.5, 1.0, 2.0, 4.0, 16.0])}, 1),
            ({"persistence": rule.persistence * rng.lognormvariate(0.0, 1.0)}, self._has_changeovers),
            ({"reluctance": rng.choice([0.0, 1.0, 2.0, 4.0, 8.0])}, self._has_changeovers),
            ({"advance": rule.advance * rng.uniform(0.3, 1.1)}, 12 * (instance.plant.objective == "stock")),
            ({"postponements": rng.choice([0, 2, 4, 8])}, bool(instance.ordered)),
            ({"advance": min(rule.advance * rng.uniform(0.7, 3.0), 1.0)}, 2 * (rule.advance < 1)),
            ({"delays": {**rule.delays, **self._drawn_delays(products)}}, 8 if self._has_changeovers else 1),
        ]
        of_the_terms: list[tuple[dict[str, Any], float]] = [
            ({"efficiency": {**terms.efficiency, **{u: min(terms.efficiency[u] * factor, 1.0) for u in some}}}, 3),
            ({"efficiency": dict.fromkeys(units, rng.uniform(0.4, 1.0))}, 2 * terms.by_task),
            ({"filling": {**terms.filling, **fillings}}, 2 * any(fillings[u] != terms.filling[u] for u in some)),
            ({"lead": rng.uniform(0.0, 0.5)}, 2 * bool(instance.ordered)),
            ({"extra": {name: amount * rng.random() for name, amount in terms.extra.items()}}, bool(terms.extra)),
        ]
        changes = [*of_the_rule, *of_the_terms]
        number = rng.choices(range(len(changes)), [weight for _, weight in changes])[0]
        if number < len(of_the_rule):
            return replace(rule, **changes[number][0]), terms
        return rule, replace(terms, **changes[number][0])

    def _drawn_delays(self, products: list[list[str]]) -> dict[str, float]:
        most = LONGEST_DELAY if self._has_changeovers and not self._terms.by_task else LONGEST_DELAY / 20
        delays = [self._rng.uniform(0.0, most) for _ in products]
        return {task: delay for tasks, delay in zip(products, delays, strict=True) for task in tasks}

    def _lacking(self, dispatcher: Dispatcher) -> tuple[dict[str, float], float]:
        """The amounts by which orders and hard demands are missed, and that by which tanks overflow."""
        plant = self._grid.instance.plant
        rounding = ROUNDING * max(mode.largest for mode in self._grid.instance.modes)
        short, overflow = {}, 0.0
        for name, stock in dispatcher.stocks.items():
            demand = plant.materials[name].demand
            amount = max(-stock.lowest, demand.low - stock.level if demand and plant.demand_is_hard(name) else 0.0)
            if amount > rounding:
                short[name] = amount
            overflow += max(stock.highest - stock.room - rounding, 0.0)
        return short, overflow

    def _value(self, dispatcher: Dispatcher, schedule: NetworkSchedule) -> float:
        """Without the charges on peaks."""
        instance, plant = self._grid.instance, self._grid.instance.plant
        if plant.objective == "makespan":
            ends = (each.after.start + each.after.cleaning.time if each.after else each.leaves for each in schedule)
            return -max(ends, default=0.0)
        if plant.objective == "stock":
            stocks = (dispatcher.stocks[name] for name in instance.ordered if name in dispatcher.stocks)
            return -sum(stock.level * instance.horizon - stock.moment * self._grid.step for stock in stocks)
        margins = {
            mode: sum(share * plant.materials[name].price for name, share in mode.outputs.items())
            - sum(share * plant.materials[name].price for name, share in mode.inputs.items())
            - mode.cost_per_size
            for mode in instance.modes
        }
        value = 0.0
        for batch in schedule:
            mode = batch.mode
            value += margins[mode] * batch.size - mode.cost
            value -= sum(each.cleaning.cost for each in (batch.before, batch.after) if each)
            if instance.tariffs:
                value -= instance.energy_cost(mode.uses, batch.start, batch.end)
                value -= instance.energy_cost(mode.uses_per_size, batch.start, batch.end) * batch.size
        for slot, size, *_ in (each for each in dispatcher.batches if each.slot.option.mode.process is not None):
            sizes, costs = np.array(slot.option.curve).T
            value -= float(np.interp(size, sizes, costs))
        for name, stock in dispatcher.stocks.items():
            if (demand := plant.materials[name].demand) is not None:
                value -= max(plant.materials[name].price, 0.0) * max(stock.level - demand.high, 0.0)
                value -= (demand.penalty or 0.0) * max(demand.low - stock.level, 0.0)
        return value


def _tasks_leading_to(plant: NetworkPlant, materials: Iterable[str]) -> set[str]:
    wanted, tasks = set(materials), set[str]()
    while modes := [mode for mode in plant.modes() if mode.task not in tasks and wanted.intersection(mode.outputs)]:
        tasks.update(mode.task for mode in modes)
        wanted.update(name for mode in modes for name in mode.inputs)
    return tasks


def _tasks_by_product(plant: NetworkPlant) -> list[list[str]]:
    """Each task belongs to the last task that its outputs lead to, by the first way on."""
    modes = {mode.task: mode for mode in plant.modes()}
    takers = {name: task for task, mode in reversed(modes.items()) for name in mode.inputs}
    products = defaultdict(list)
    for task in modes:
        way = [task]
        while onward := [takers[name] for name in modes[way[-1]].outputs if takers.get(name, task) not in way]:
            way.append(onward[0])
        products[way[-1]].append(task)
    return list(products.values())
