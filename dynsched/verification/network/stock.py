"""Each material's stock at every instant, and what it is worth."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import Mode, NetworkBatch
from dynsched.verification.tolerances import TICK, TOLERANCES, show

Work = Sequence[tuple[NetworkBatch, Mode]]
Levels = list[tuple[float, float]]  # (time, level): each holds until the next time


def levels_of(initial: float, changes: Iterable[tuple[float, float]]) -> Levels:
    """The level after each instant. Changes at one instant net out, so material can pass from unit to unit."""
    levels = [(0.0, initial)]
    for time, change in sorted(changes):
        since, level = levels[-1]
        if time - since > TICK:
            levels.append((time, level + change))
        else:
            levels[-1] = (since, level + change)
    return levels


def _changes(work: Work, name: str) -> Iterator[tuple[float, float]]:
    for batch, mode in work:
        if name in mode.inputs:
            yield batch.start, -mode.inputs[name] * batch.size
        if name in mode.outputs:
            yield batch.leaves, mode.outputs[name] * batch.size


def net_production(work: Work, name: str) -> float:
    return math.fsum(change for _, change in _changes(work, name))


def stock_levels(plant: NetworkPlant, work: Work) -> dict[str, Levels]:
    """For every material but the unlimited feeds."""
    stocks = {}
    for name, material in plant.materials.items():
        if not material.unlimited:
            shipped = [(order.deadline, -order.amount) for order in plant.orders if order.material == name]
            delivered = [(delivery.at, delivery.amount) for delivery in plant.deliveries if delivery.material == name]
            stocks[name] = levels_of(material.initial, [*_changes(work, name), *shipped, *delivered])
    return stocks


def check_stock(plant: NetworkPlant, work: Work, stocks: Mapping[str, Levels]) -> Iterator[str]:
    """No tank runs dry or overflows, and the final stock meets a hard demand."""
    for name, levels in stocks.items():
        material = plant.materials[name]
        slack = TOLERANCES.amount * max([1.0, *(abs(change) for _, change in _changes(work, name))])
        if short := next(((time, level) for time, level in levels if level < -slack), None):
            orders = (n for n, order in enumerate(plant.orders) if order.material == name)
            due = "".join(
                f" for {plant.order_label(n)}" for n in orders if abs(plant.orders[n].deadline - short[0]) <= TICK
            )
            yield f"{name} is short by {show(-short[1])} at {show(short[0])}{due}."
        if over := next(((time, level) for time, level in levels if level > material.room + slack), None):
            limit = "it may not wait" if material.zero_wait else f"its capacity is {show(material.room)}"
            yield f"The stock of {name} is {show(over[1])} at {show(over[0])}, but {limit}."
        if material.demand and plant.demand_is_hard(name) and levels[-1][1] < material.demand.low - slack:
            yield f"The final stock of {name} is {show(levels[-1][1])}, but the demand is {show(material.demand.low)}."


def value_of_materials(plant: NetworkPlant, work: Work, stocks: Mapping[str, Levels]) -> float:
    """Price times net production, less what cannot be sold and the penalties for what is short."""
    value = 0.0
    for name, material in plant.materials.items():
        value += material.price * net_production(work, name)
        if material.demand is not None:
            final = stocks[name][-1][1]
            value -= max(material.price, 0.0) * max(final - material.demand.high, 0.0)
            value -= (material.demand.penalty or 0.0) * max(material.demand.low - final, 0.0)
    return value


def stock_over_time(plant: NetworkPlant, stocks: Mapping[str, Levels]) -> float:
    """The integral of the ordered materials' stock, up to the horizon."""
    area = 0.0
    for name in dict.fromkeys(order.material for order in plant.orders):
        ends = [*(time for time, _ in stocks[name][1:]), plant.horizon or 0.0]
        area += sum(max(level, 0.0) * (end - time) for (time, level), end in zip(stocks[name], ends, strict=True))
    return round(area, 9)
