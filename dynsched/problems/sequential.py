"""A plant in which every batch keeps its identity along its product's route."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from dynsched.problems.base import (
    Count,
    Limits,
    Names,
    NonNegative,
    Number,
    Positive,
    Problem,
    RangeOrNumber,
    Table,
    bare_amount,
    one_of,
)
from dynsched.problems.changeovers import IDLE, Changeover, ChangeoverTable
from dynsched.problems.display import counted, from_to
from dynsched.problems.errors import InputError, InputWarning, Place, spell, suggest
from dynsched.problems.processes import Process
from dynsched.problems.stages import Stage, Step, Storage

MAXIMISED = ("profit", "profitability", "productivity")
MINIMISED = ("makespan", "tardiness", "earliness", "impact", "relative-impact")
MAX_BATCHES = 100_000

Route = list[dict[str, Step]]  # for each stage, its step on each of its units


class Demand(Limits):
    """`min` is hard unless a `penalty` per amount short is given. No more than `max` is sold."""

    min: NonNegative | None = None
    max: NonNegative | None = None
    penalty: NonNegative | None = None

    @property
    def low(self) -> float:
        return self.min or 0.0


def as_demand(given: Any) -> Any:
    return given if isinstance(given, Mapping | Demand) else {"min": bare_amount(given)}


class Product(Table):
    """A route of stages, with what a batch yields and what is asked of it."""

    stages: list[Stage]
    price: NonNegative = 0.0
    amount: NonNegative = 1.0
    cost: Number = 0.0
    impact: Number = 0.0
    demand: Annotated[Demand, BeforeValidator(as_demand)] | None = None
    batches: RangeOrNumber | None = None

    def model_post_init(self, context: Any, /) -> None:
        if not self.stages:
            raise InputError('the route is empty. Add a stage, such as { unit = "R1", time = 2 }.', "stages")
        if self.batches and any(end and end != int(end) for end in (self.batches.min, self.batches.max)):
            raise InputError("batches are counted whole. Give whole numbers.", "batches")


def _forwards(period: tuple[float, float]) -> tuple[float, float]:
    if period[0] >= period[1]:
        raise InputError(f"the period from {period[0]:g} to {period[1]:g} is empty. Give [from, until].")
    return period


class Unit(Table):
    """When a unit is available."""

    ready: NonNegative = 0.0
    closed: list[Annotated[tuple[NonNegative, NonNegative], AfterValidator(_forwards)]] = []

    def closed_periods(self) -> list[tuple[float, float]]:
        """The closed periods in order, joined where they touch."""
        periods: list[tuple[float, float]] = []
        for start, end in sorted(self.closed):
            if periods and start <= periods[-1][1]:
                periods[-1] = (periods[-1][0], max(end, periods[-1][1]))
            else:
                periods.append((start, end))
        return periods


class Tank(Table):
    """Storage for one batch, where the policy is NIS."""

    fed_by: Names | None = None


class Order(Table):
    """Compulsory batches. `due` is soft and `deadline` is hard."""

    product: str
    name: str | None = None
    batches: Count = 1
    release: NonNegative = 0.0
    due: NonNegative | None = None
    deadline: NonNegative | None = None
    weight: NonNegative = 1.0


class SequentialPlant(Problem):
    """A multiproduct or multipurpose batch plant."""

    kind: Annotated[str, one_of("sequential")] = "sequential"
    horizon: Positive | None = None
    objective: Annotated[str, one_of(*MAXIMISED, *MINIMISED)] = "profit"
    storage: Storage = "UIS"
    recipes: Annotated[str, one_of("per-batch", "shared")] = "per-batch"
    cross_transfer: bool = False
    products: dict[str, Product]
    processes: dict[str, Process] = {}
    units: dict[str, Unit] = {}
    tanks: dict[str, Tank] = {}
    resources: dict[str, NonNegative] = {}
    orders: list[Order] = []
    changeovers: list[Changeover] = []

    def model_post_init(self, context: Any, /) -> None:
        for number, order in enumerate(self.orders):
            if order.product not in self.products:
                text = f'no product is named "{order.product}". {suggest(order.product, self.products)}'
                raise InputError(text, "orders", number, "product")
        for name in self.products:
            self._check_product(name)
        for number, entry in enumerate(self.changeovers):
            self._check_uses(entry.uses, "changeovers", number)
        self.changeover_table()
        self._check_unit_names()
        if self.objective in ("tardiness", "earliness") and self.orders and all(o.due is None for o in self.orders):
            raise InputError(f"no order has a due date, so there is no {self.objective}. Add due to them.", "objective")

    @property
    def maximizes(self) -> bool:
        return self.objective in MAXIMISED

    @property
    def has_dynamics(self) -> bool:
        stages = (stage for product in self.products.values() for stage in product.stages)
        return any(work.process is not None for stage in stages for work in (stage, *stage.unit.values()))

    def route(self, product: str) -> Route:
        """A product's steps. They are worked out on each call, so keep them."""
        route = []
        for number, stage in enumerate(self.products[product].stages):
            try:
                route.append({unit: stage.step(unit, self.processes, self.storage) for unit in stage.unit})
            except InputError as error:
                raise error.under("products", product, "stages", number) from None
        return route

    def unit_names(self) -> list[str]:
        """The units that something runs on, in the order of the routes."""
        placed = [
            (number / len(product.stages), unit)
            for product in self.products.values()
            for number, stage in enumerate(product.stages)
            for unit in stage.unit
        ]
        return list(dict.fromkeys(unit for _, unit in sorted(placed, key=lambda each: each[0])))

    def changeover_table(self) -> ChangeoverTable:
        return ChangeoverTable(self.changeovers, self.unit_names(), self.products)

    def demand_is_hard(self, product: str) -> bool:
        demand = self.products[product].demand
        return demand is not None and (demand.penalty is None or self.objective != "profit")

    def batch_range(self, product: str) -> tuple[int, float]:
        """The fewest and the most batches of a product, ordered ones included. The most may be infinite."""
        keys = self.products[product]
        ordered = sum(order.batches for order in self.orders if order.product == product)
        if keys.batches is not None:
            return max(ordered, int(keys.batches.low)), keys.batches.high
        if keys.demand is not None and keys.amount > 0:
            wanted = keys.demand.low if keys.demand.max is None else keys.demand.max
            return ordered, max(ordered, math.ceil(min(wanted / keys.amount, 1e18) - 1e-9))
        if self.orders or any(each.demand is not None for each in self.products.values()):
            return ordered, ordered
        return 1, 1

    def order_label(self, number: int) -> str:
        order = self.orders[number]
        return f"order {number + 1 if order.name is None else order.name} ({order.product})"

    def _headline(self) -> str:
        counts = {"product": self.products, "unit": self.unit_names(), "tank": self.tanks, "order": self.orders}
        parts = [counted(len(things), noun) for noun, things in counts.items() if things]
        parts += [self.storage] + ([] if self.horizon is None else [f"horizon {self.horizon:g} {self.time_unit}"])
        return ", ".join([*parts, f"{'maximise' if self.maximizes else 'minimise'} {self.objective}"])

    def _overview(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        rows = []
        for name, product in self.products.items():
            route = " → ".join(" or ".join(map(str, stage.values())) for stage in self.route(name))
            demand = "" if product.demand is None else from_to(product.demand.low, product.demand.high)
            rows.append((name, from_to(*self.batch_range(name)), demand, f"{product.price:g}", route))
        return ("product", "batches", "demand", "price", "route"), rows

    def _check_product(self, name: str) -> None:
        product, place = self.products[name], ("products", name)
        if name.lower() == IDLE:
            raise InputError('"idle" names the empty plant in changeovers. Rename the product.', *place)
        steps = [(number, step) for number, stage in enumerate(self.route(name)) for step in stage.values()]
        for number, step in steps:
            self._check_uses(step.uses, *place, "stages", number)
            if step.process is not None and step.process_name is not None:
                try:
                    step.process.check_names()
                except InputError as error:
                    raise error.under("processes", step.process_name) from None
        decides_amount = any(step.process and step.process.amount is not None for _, step in steps)
        if decides_amount and product.demand is not None and product.batches is None:
            text = "a process decides the amount, so the demand does not say how many. Add batches = { max = ... }."
            raise InputError(text, *place, "batches")
        fewest, most = self.batch_range(name)
        if fewest > most:
            raise InputError(f"the orders ask for {fewest} batches. Raise max to that, or more.", *place, "batches")
        if fewest > MAX_BATCHES or (MAX_BATCHES < most < math.inf and self.horizon is None):
            text = f"this asks for over {MAX_BATCHES} batches. Check batches, the orders, and amount against demand."
            raise InputError(text, *place)

    def _check_uses(self, uses: Mapping[str, float], *place: str | int) -> None:
        for name in uses:
            if name not in self.resources:
                remedy = suggest(name, self.resources, "Give its limit under [resources].")
                raise InputError(f'no resource is named "{name}". {remedy}', *place, "uses")

    def _check_unit_names(self) -> None:
        units = self.unit_names()
        for name in self.tanks:
            if name in units:
                raise InputError("a unit has this name too. Rename the tank.", "tanks", name)
        for place, name in self._mentions_of_units():
            if name not in units:
                remedy = suggest(name, units, "Use it in a stage, or remove it.")
                warnings.warn(f'{spell(place)}: nothing runs on "{name}". {remedy}', InputWarning, stacklevel=2)

    def _mentions_of_units(self) -> Iterator[tuple[Place, str]]:
        for name in self.units:
            yield ("units", name), name
        for tank, keys in self.tanks.items():
            yield from ((("tanks", tank, "fed_by"), name) for name in keys.fed_by or ())
        for number, entry in enumerate(self.changeovers):
            yield from ((("changeovers", number, "unit"), name) for name in entry.unit or ())
