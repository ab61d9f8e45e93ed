"""How much each option should have made by when, from a small model of the totals in a few periods."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dynsched.scheduling.network.models.balances import Balances, claims, load_of
from dynsched.scheduling.network.models.grid.slots import Option, TimeGrid
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort, Expr, LinearModel, Value, VariableKind, total
from dynsched.solvers.run import Run

FEWEST_PERIODS = 10  # where there are so many dates
MOST_AMOUNTS = 2000  # options times periods, which further periods must keep to
MOST_WHOLE_NUMBERS = 40  # with more, HiGHS takes longer over them than many dispatches do
WORK_PRICE = 1e-5  # for each unit of time, so that nothing is made for no purpose, or before it is needed
SPARE_SHARE = 0.05  # of a task's target, which it may make beyond that
SPARE_BATCHES = 2  # besides
EFFORT = Effort(gap=0.01, work=0.1)


class Target(NamedTuple):
    """Rising amounts, the ticks by which they should be made, and the largest batch.

    Options with the same `account` work towards the amounts together.
    """

    account: Option | str
    largest: float
    amounts: list[float]
    ticks: list[float]

    def due(self, made: float) -> float:
        """When the next batch should start."""
        return float(np.interp(made, self.amounts, self.ticks))


@dataclass(frozen=True)
class TargetTerms:
    """What the totals assume, since they know of no waiting, changeovers or lead times."""

    efficiency: Mapping[str, float]
    """By unit: the share of its open hours that is of use. Only orders and hard demands take more."""
    filling: Mapping[str, float]
    """By unit: the share of its largest size that a batch may have."""
    lead: float
    """Each order is to be ready this share of its time early."""
    extra: Mapping[str, float]
    """By material: what is made beyond its first order, or its demand."""
    by_task: bool = False
    """Any unit may work towards a task's target. Otherwise each has the part that the totals give it."""

    def largest(self, option: Option) -> float:
        return max(option.curve[-1][0] * self.filling[option.mode.unit], option.curve[0][0])


def production_targets(grid: TimeGrid, terms: TargetTerms, run: Run) -> dict[Option, Target] | None:
    """Of the options that are worth running. None if the orders and demands cannot be met on these terms."""
    instance, plant = grid.instance, grid.instance.plant
    flows = [
        (_with_lead(grid, name, date, terms.lead) if gain < 0 else date, name, gain)
        for date, name, gain in plant.dated_flows()
    ]
    for name, extra in terms.extra.items():
        first = min((date for date, each, gain in flows if each == name and gain < 0), default=instance.horizon)
        flows.append((first, name, -extra))
    edges = _edges([date for date, _, _ in flows], instance.horizon, len(grid.options))
    model = LinearModel()
    balances = Balances(instance, model)
    is_asked = bool(plant.orders) or any(plant.demand_is_hard(name) for name in plant.materials)
    is_small = len(grid.options) * (len(edges) - 1) <= MOST_WHOLE_NUMBERS
    kind: VariableKind = "count" if is_asked and is_small and any(m.smallest for m in instance.modes) else "amount"
    amounts: dict[Option, list[Expr]] = defaultdict(list)
    busy: dict[str, list[Value]] = defaultdict(list)
    charges: list[Value] = []
    overtime_price = _overtime_price(grid)
    for period, (since, until) in enumerate(pairwise(edges)):
        used: dict[str, list[Value]] = defaultdict(list)
        drawn: dict[str, list[Value]] = defaultdict(list)
        for number, option in enumerate(grid.options):
            mode, duration = option.mode, option.steps * grid.step
            smallest, largest, cost = option.curve[0][0], terms.largest(option), option.curve[-1][1]
            most = math.inf if grid.earliest[mode] + duration <= min(until, grid.latest[mode]) + 1e-9 else 0
            count = model.variable("batches", (number, period), kind, 0, most)
            amount = model.variable("amount", (number, period), "amount", 0, math.inf)
            amounts[option].append(amount)
            model.require("batch_size", amount <= count * largest)
            model.require("batch_size", amount >= count * smallest)
            balances.take(mode, amount, until)
            balances.give(mode, amount, until)
            balances.pay(mode, count, amount)
            balances.costs.append(count * cost)
            used[mode.unit].append(count * duration)
            for name in (each for each in instance.utilities if claims(mode, each)):
                load = load_of(mode, name, count, amount)
                drawn[name].append(load * duration)
                balances.costs.append(load * (instance.energy_cost({name: duration}, since, until) / (until - since)))
                if name in instance.limits:
                    model.require("resource_limit", count * instance.limits[name].highest(since, until) >= load)
        for unit, work in used.items():
            hours = sum(max(min(b, until) - max(a, since), 0.0) for a, b in instance.open_periods(unit))
            useful = hours * terms.efficiency[unit]
            overtime = model.variable("overtime", (unit, period), "amount", 0, hours - useful)
            model.require("fit_the_open_hours", total(work) <= overtime + useful)
            charges += [overtime * overtime_price, total(work) * (WORK_PRICE * (2 - until / instance.horizon))]
            busy[unit] += work
        for name in drawn.keys() & instance.limits.keys():
            model.require("resource_limit", total(drawn[name]) <= instance.limits[name].integral(since, until))
    for date, name, gain in flows:
        if gain > 0:  # the first period that begins after it may use it
            balances.ship(name, gain, next((end for begin, end in pairwise(edges) if begin >= date), edges[-1]))
        else:
            balances.ship(name, gain, max((end for end in edges[1:] if end <= date), default=edges[1]))
    for work in busy.values():
        balances.work_until(total(work))
    balances.balance_materials()
    balances.set_objective()
    model.objective -= total(charges)
    solution = solve_milp(model, run, EFFORT)
    if solution.values is None:
        return None
    made = {option: [max(solution(amount), 0.0) for amount in each] for option, each in amounts.items()}
    ticks = [edge / grid.step for edge in edges]
    if terms.by_task:
        return _targets_by_task(terms, made, ticks)
    wanted = {option: each for option, each in made.items() if sum(each) > 1e-6 * option.mode.largest}
    return {option: Target(option, terms.largest(option), *_progress(each, ticks)) for option, each in wanted.items()}


def _targets_by_task(
    terms: TargetTerms, made: Mapping[Option, list[float]], ticks: list[float]
) -> dict[Option, Target]:
    """Whole batches take more than the totals, so a little more may follow when all else is done."""
    of_task: dict[str, list[list[float]]] = defaultdict(list)
    for option, amounts in made.items():
        of_task[option.mode.task].append(amounts)
    targets = {}
    for option in made:
        task, largest = option.mode.task, terms.largest(option)
        amounts, dues = _progress([sum(each) for each in zip(*of_task[task], strict=True)], ticks)
        if amounts and amounts[-1] > 1e-6 * option.mode.largest:
            most = (1 + SPARE_SHARE) * amounts[-1] + SPARE_BATCHES * largest
            targets[option] = Target(task, largest, [*amounts, most], [*dues, ticks[-1]])
    return targets


def _with_lead(grid: TimeGrid, material: str, deadline: float, lead: float) -> float:
    """No earlier than the material can first be made."""
    makers = (option for option in grid.options if material in option.mode.outputs)
    first = min((grid.earliest[option.mode] + option.steps * grid.step for option in makers), default=0.0)
    return max(deadline * (1 - lead), min(first, deadline))


def _overtime_price(grid: TimeGrid) -> float:
    """More than a unit's time can earn."""
    plant = grid.instance.plant
    prices = [abs(material.price) for material in plant.materials.values()] if plant.objective == "profit" else [0.0]
    rates = (option.mode.largest / (option.steps * grid.step) for option in grid.options if option.steps)
    return 10 * (max(prices) * max(rates, default=0.0) + 10 * WORK_PRICE)


def _edges(dates: list[float], horizon: float, options: int) -> list[float]:
    inner = sorted({date for date in dates if 0 < date < horizon})
    most = max(MOST_AMOUNTS // max(options, 1), FEWEST_PERIODS)
    return [0.0, *inner[:: math.ceil(len(inner) / most) or 1], horizon]


def _progress(made: list[float], edges: list[float]) -> tuple[list[float], list[float]]:
    """Rising amounts and their ticks. A period without work is a jump in time."""
    amounts, ticks = [], []
    for (before, after), (since, until) in zip(pairwise(accumulate(made, initial=0.0)), pairwise(edges), strict=True):
        if after > before + 1e-9:
            amounts += [before, after * (1 - 1e-9)]
            ticks += [since, until]
    return amounts, ticks
