"""The rules that every formulation shares: material balances, storage, demand and the objectives."""

import math
from collections import defaultdict
from collections.abc import Iterable

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.solvers.milp.model import Expr, LinearModel, Value, equal, total


def load_of(mode: Mode, resource: str, count: Value, size: Value) -> Value:
    return count * mode.uses.get(resource, 0.0) + size * mode.uses_per_size.get(resource, 0.0)


def claims(mode: Mode, resource: str) -> bool:
    return bool(mode.uses.get(resource) or mode.uses_per_size.get(resource))


class Balances:
    """A formulation enters its flows here, at *instants* of its own: times, or the numbers of time points."""

    def __init__(self, instance: NetworkInstance, model: LinearModel) -> None:
        self.instance = instance
        self.model = model
        self.costs: list[Value] = []
        self.stock: dict[str, dict[float, Expr]] = {}  # after each instant at which it may change
        self.balance_constraints: dict[tuple[str, float], int | None] = {}
        self._flows: dict[str, dict[float, list[Value]]] = {name: defaultdict(list) for name in instance.room}
        self._made: dict[str, list[Value]] = defaultdict(list)
        self.makespan = Expr({})
        if instance.plant.objective == "makespan":
            self.makespan = model.variable("makespan", (), "time", 0, instance.horizon)

    def take(self, mode: Mode, size: Value, instant: float) -> None:
        for name, fraction in mode.inputs.items():
            self._produce(name, size * -fraction, instant)

    def give(self, mode: Mode, size: Value, instant: float) -> None:
        for name, fraction in mode.outputs.items():
            self._produce(name, size * fraction, instant)

    def _produce(self, name: str, amount: Value, instant: float) -> None:
        self._made[name].append(amount)
        if name in self._flows:
            self._flows[name][instant].append(amount)

    def ship(self, name: str, gain: Value, instant: float) -> None:
        """A delivery, or with a negative gain, an order."""
        self._flows[name][instant].append(gain)

    def pay(self, mode: Mode, count: Value, size: Value) -> None:
        self.costs.append(count * mode.cost + size * mode.cost_per_size)

    def peak_of(self, resource: str) -> Expr:
        """A variable that is charged for. The formulation keeps every summed load below it."""
        peak = self.model.variable("peak", (resource,), "amount", 0, math.inf)
        self.costs.append(peak * self.instance.peak_prices[resource])
        return peak

    def work_until(self, time: Value) -> None:
        if self.makespan.terms:
            self.model.require("makespan_covers_work", self.makespan >= time)

    def balance_materials(self) -> None:
        """Flows at one instant net out, and what remains fits the tank."""
        for name, flows in self._flows.items():
            level: Value = self.instance.plant.materials[name].initial
            self.stock[name] = {}
            for instant in sorted(flows):
                after = self.model.variable("stock", (name, instant), "amount", 0, self.instance.room[name])
                balance = equal(after, total([level, *flows[instant]]))
                self.balance_constraints[name, instant] = self.model.require("material_balance", balance)
                level = self.stock[name][instant] = after

    def stock_before(self, name: str, instant: float = math.inf) -> Expr:
        earlier = [level for at, level in self.stock[name].items() if at < instant]
        if earlier:
            return earlier[-1]
        return Expr({}, self.instance.plant.materials[name].initial)

    def set_objective(self, stock_over_time: Iterable[Value] = ()) -> None:
        """Meet the hard demands, and maximise the score."""
        plant = self.instance.plant
        for name, material in plant.materials.items():
            if material.demand is not None and plant.demand_is_hard(name):
                self.model.require("meet_demand", self.stock_before(name) >= material.demand.low)
        if plant.objective == "profit":
            self.model.objective = total(self._value_of(name) for name in plant.materials) - total(self.costs)
        else:
            self.model.objective = -(self.makespan if plant.objective == "makespan" else total(stock_over_time))

    def _value_of(self, name: str) -> Expr:
        material = self.instance.plant.materials[name]
        model = self.model
        demand = material.demand
        value = total(self._made[name]) * material.price if material.price else Expr({})
        if demand is not None and demand.max is not None and material.price > 0:
            unsold = model.variable("unsold", (name,), "amount", 0, math.inf)
            model.require("sell_no_more_than_demand", unsold >= self.stock_before(name) - demand.max)
            value -= unsold * material.price
        if demand is not None and demand.penalty:
            short = model.variable("short", (name,), "amount", 0, demand.low)
            model.require("count_shortfall", short >= demand.low - self.stock_before(name))
            value -= short * demand.penalty
        return value
