"""What every method needs to know about a network, worked out once."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

from dynsched.problems.calendars import Unit
from dynsched.problems.changeovers import IDLE
from dynsched.problems.network import NetworkPlant
from dynsched.problems.network_tasks import Mode

INSTANT = 1e-6  # times closer than this are one instant


def quickest(mode: Mode) -> float:
    return mode.shortest + mode.time_per_size * mode.smallest


class NetworkInstance:
    """A plant within a horizon. `modes` leaves out those that can never finish a batch."""

    def __init__(self, plant: NetworkPlant, horizon: float) -> None:
        self.plant = plant
        self.horizon = horizon
        self.changeovers = plant.changeover_table()
        self._calendars = plant.calendars()
        self._open_periods: dict[str, list[tuple[float, float]]] = {}
        self.room = {name: material.room for name, material in plant.materials.items() if not material.unlimited}
        self.ordered = list(dict.fromkeys(order.material for order in plant.orders))
        self.utilities = plant.utilities()
        self.limits = {name: each.limit for name, each in self.utilities.items() if each.is_limited}
        billed = self.utilities if plant.objective == "profit" else {}
        self.tariffs = {name: each.price for name, each in billed.items() if each.has_price}
        self.peak_prices = {name: each.peak_price for name, each in billed.items() if each.peak_price}
        self._sometimes_negative = [name for name, price in self.tariffs.items() if price.lowest() < 0]
        self.modes = plant.modes()
        self.earliest = self.earliest_starts(quickest)
        self.modes = [mode for mode in self.modes if self.earliest[mode] + quickest(mode) <= horizon + INSTANT]
        self.units: dict[str, list[Mode]] = {}
        for mode in self.modes:
            self.units.setdefault(mode.unit, []).append(mode)

    def changes_over(self, unit: str) -> bool:
        own = {IDLE, *(name for name, task in self.plant.tasks.items() if unit in task.unit)}
        return any(before in own and after in own for before, after in self.changeovers.listed(unit))

    def shares_recipe(self, mode: Mode) -> bool:
        return mode.process is not None and self.plant.recipes == "shared"

    @cached_property
    def has_exact_grid(self) -> bool:
        return self.plant.exact_step() is not None

    @property
    def pays_bills(self) -> bool:
        return bool(self.tariffs or self.peak_prices)

    def energy_cost(self, loads: Mapping[str, float], since: float, until: float) -> float:
        """What constant loads add to the bills, apart from the charges on the peaks."""
        priced = (name for name in loads if name in self.tariffs)
        return sum(loads[name] * self.tariffs[name].integral(since, until) for name in priced)

    def may_earn_by_drawing(self, mode: Mode) -> bool:
        """At a negative price, a batch that is slower than it need be, or whose outputs nobody wants, may pay."""
        return any(mode.uses.get(name) or mode.uses_per_size.get(name) for name in self._sometimes_negative)

    def empty_batch_matters(self, mode: Mode) -> bool:
        """A batch of size 0 can still earn a negative cost or price, or lead round a long changeover."""
        if mode.smallest > 0 or mode.process is not None:
            return False
        return mode.cost < 0 or self.may_earn_by_drawing(mode) or self.changes_over(mode.unit)

    def leaves_freely(self, mode: Mode) -> bool:
        """Whether there is always room for its outputs, at no loss to the objective."""
        counted = self.ordered if self.plant.objective == "stock" else []
        return all(self.room.get(name, math.inf) == math.inf and name not in counted for name in mode.outputs)

    def calendar(self, unit: str) -> Unit:
        return self._calendars[unit]

    def open_periods(self, unit: str) -> list[tuple[float, float]]:
        if unit not in self._open_periods:
            periods = self.calendar(unit).open_periods(self.horizon)
            self._open_periods[unit] = [(since, until) for since, until in periods if since < until]
        return self._open_periods[unit]

    def period_around(self, unit: str, start: float, end: float) -> tuple[float, float] | None:
        """The open period in which the unit can work from `start` to `end`."""
        periods = self.open_periods(unit)
        return next((each for each in periods if each[0] - INSTANT <= start and end <= each[1] + INSTANT), None)

    def earliest_starts(self, duration: Callable[[Mode], float]) -> dict[Mode, float]:
        """No batch starts before its unit is ready and some of each input can exist."""
        exists = {name: 0.0 if m.unlimited or m.initial else math.inf for name, m in self.plant.materials.items()}
        for delivery in self.plant.deliveries:
            exists[delivery.material] = min(exists[delivery.material], delivery.at)
        ready = {mode: self.calendar(mode.unit).ready for mode in self.modes}
        starts = {}
        for _ in range(len(exists) + 1):
            for mode in self.modes:
                starts[mode] = max(ready[mode], *(exists[name] for name in mode.inputs))
                for name in mode.outputs:
                    exists[name] = min(exists[name], starts[mode] + duration(mode))
        return {mode: ready[mode] if self.empty_batch_matters(mode) else start for mode, start in starts.items()}

    def latest_ends(self, duration: Callable[[Mode], float]) -> dict[Mode, float]:
        """After this, a batch's outputs reach nothing that is wanted. It might still make room in a tank."""
        wanted = {
            name: self.horizon if material.price > 0 or material.demand or name in self.ordered else -math.inf
            for name, material in self.plant.materials.items()
        }
        ends = {}
        for _ in range(len(wanted) + 1):
            for mode in self.modes:
                disposes = any(self.plant.materials[n].price < 0 or self.room.get(n) == 0 for n in mode.inputs)
                pays = disposes or self.may_earn_by_drawing(mode)
                ends[mode] = self.horizon if pays else max(wanted[name] for name in mode.outputs)
                for name in mode.inputs:
                    wanted[name] = max(wanted[name], ends[mode] - duration(mode))
        return ends

    def depth(self) -> int:
        """The most tasks in a row that any material needs."""
        level = {name: 0.0 if m.unlimited or m.initial else math.inf for name, m in self.plant.materials.items()}
        level |= {delivery.material: 0.0 for delivery in self.plant.deliveries}
        steps = {}
        for _ in range(len(level) + 1):
            for mode in self.modes:
                steps[mode] = 1 + max(level[name] for name in mode.inputs)
                level |= {name: min(level[name], steps[mode]) for name in mode.outputs}
        return int(max((each for each in steps.values() if each < math.inf), default=1))
