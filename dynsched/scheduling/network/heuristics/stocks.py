"""The tanks' levels as dispatching sees them: what is there now, and the flows that are already settled."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from dynsched.scheduling.network.models.grid.slots import TimeGrid

ROUNDING = 1e-7


class Stock:
    """Of one material. Flows at one tick net out."""

    def __init__(self, level: float, room: float) -> None:
        self.room = room
        self.level = level
        self.lowest = level  # so far
        self.highest = level
        self.moment = 0.0  # the settled gains, each times its tick
        self._flows: dict[int, float] = {}

    @property
    def ticks(self) -> Iterable[int]:
        """Those at which the level is yet to change."""
        return self._flows.keys()

    def add(self, tick: int, gain: float) -> None:
        self._flows[tick] = self._flows.get(tick, 0.0) + gain

    def settle_before(self, tick: float) -> None:
        for each in sorted(self._flows):
            if each >= tick:
                return
            self.moment += each * self._flows[each]
            self.level += self._flows.pop(each)
            self.lowest = min(self.lowest, self.level)
            self.highest = max(self.highest, self.level)

    def range_from(self, tick: int) -> tuple[float, float]:
        """The lowest and the highest level from this tick on."""
        ticks = sorted(self._flows)
        levels = list(accumulate(map(self._flows.__getitem__, ticks), initial=self.level))[bisect_right(ticks, tick) :]
        return min(levels), max(levels)


def first_stocks(grid: TimeGrid) -> dict[str, Stock]:
    """With the deliveries and the orders. Of the materials that are not unlimited."""
    plant = grid.instance.plant
    stocks = {name: Stock(plant.materials[name].initial, room) for name, room in grid.instance.room.items()}
    for date, name, gain in plant.dated_flows():
        stocks[name].add(tick_of_flow(date, gain, grid.step), gain)
    return stocks


def tick_of_flow(date: float, gain: float, step: float) -> int:
    """Off the grid, a delivery counts late and an order early."""
    steps = (date + math.copysign(ROUNDING, -gain)) / step
    return math.ceil(steps) if gain > 0 else math.floor(steps)
