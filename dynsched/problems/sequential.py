"""A plant in which every batch keeps its identity along its product's route."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from dynsched.problems.base import Moment, Names, NonNegative, Number, RangeOrNumber, Table, one_of
from dynsched.problems.changeovers import IDLE, ChangeoverTable
from dynsched.problems.display import counted, from_to
from dynsched.problems.errors import Faults, InputError, InputWarning, Place, spell
from dynsched.problems.hand_overs import chains_of, takes_over, with_hand_overs
from dynsched.problems.orders import Order, awaited_orders, unknown_product
from dynsched.problems.plants import MAX_BATCHES, DemandOrNumber, Plant, check_uses
from dynsched.problems.problem import LEVELS
from dynsched.problems.processes import Process
from dynsched.problems.resources import PROCESS_LOADS, LimitOrResource
from dynsched.problems.stages import Route, Stage, Step, Storage, check_route_rules

MAXIMISED = ("profit", "profitability", "productivity")
MINIMISED = ("makespan", "tardiness", "earliness", "impact", "relative-impact")
# Features
HAND_OVERS = "hand-overs between processes"
PER_AMOUNT = "times and costs that follow a process's amount"
COUPLED_LOADS = "loads that follow a process together with hand-overs, or with times and costs per amount"


class Product(Table):
    """A route of stages, with what a batch yields and what is asked of it."""

    stages: list[Stage] = Field(description="The route that every batch takes, from its first stage to its last.")
    price: NonNegative = Field(default=0.0, description="The revenue for each unit of amount sold.")
    amount: NonNegative = Field(
        default=1.0, description="What one batch yields, unless a process on the route has an `amount`."
    )
    cost: Number = Field(default=0.0, description="The cost of one batch, beside those of its stages.")
    impact: Number = Field(
        default=0.0, description="The environmental impact of one batch, beside those of its stages."
    )
    demand: DemandOrNumber | None = Field(
        default=None, description="The least and the most to supply. A number is the least."
    )
    batches: RangeOrNumber | None = Field(
        default=None,
        description="The number of batches or a range for it, those of orders included. By default the product has "
        "its orders' batches, and may have as many as its demand needs. In a plant with no orders and no demand it "
        "has one. Give this key if a process decides the amount for a demand.",
    )

    def model_post_init(self, context: Any, /) -> None:
        if not self.stages:
            raise InputError('the route is empty. Add a stage, such as { unit = "R1", time = 2 }.', "stages")
        if self.batches and any(end and end != int(end) for end in (self.batches.min, self.batches.max)):
            raise InputError("batches are counted whole. Give whole numbers.", "batches")

    def batch_range(self, ordered: int, most_ordered: float, anything_asked: bool) -> tuple[int, float]:
        if self.batches is not None:
            return max(ordered, int(self.batches.low)), self.batches.high
        if most_ordered > ordered:
            return ordered, most_ordered
        if self.demand is not None and self.amount > 0:
            wanted = self.demand.low if self.demand.max is None else self.demand.max
            return ordered, max(ordered, math.ceil(min(wanted / self.amount, 1e18) - 1e-9))
        return (ordered, ordered) if anything_asked else (1, 1)


class Tank(Table):
    """A tank that holds one batch after a stage whose storage policy is NIS."""

    fed_by: Names | None = Field(
        default=None, description="The unit or units that can fill the tank. By default every unit."
    )


class SequentialPlant(Plant):
    """A multiproduct or multipurpose batch plant, in which each batch follows its product's route.

    Examples:
        >>> import dynsched as ds
        >>> resin = ds.Product(batches=2, stages=[ds.Stage(unit="R1", time=3), ds.Stage(unit="dryer", time=2)])
        >>> ds.SequentialPlant(objective="makespan", products={"resin": resin})
        <SequentialPlant: 1 product, 2 units, UIS, minimise makespan>
    """

    has_periodic_cleaning: ClassVar[bool] = True

    kind: Annotated[str, one_of("sequential")] = Field(
        default="sequential", description="Marks the problem as a sequential plant."
    )
    horizon: Moment | None = Field(
        default=None, description="The time by which all work must be over. By default there is none."
    )
    objective: Annotated[str, one_of(*MAXIMISED, *MINIMISED)] = Field(
        default="profit",
        description="What to optimise. `profit`, `profitability` (profit over makespan) and `productivity` (amount "
        "over makespan) are maximised, and the others minimised. `relative-impact` is impact over amount.",
    )
    storage: Storage = Field(
        default="UIS",
        description='The storage policy between stages: unlimited intermediate storage (`"UIS"`), no intermediate '
        'storage (`"NIS"`), or zero wait (`"ZW"`).',
    )
    recipes: Annotated[str, one_of("per-batch", "shared")] = Field(
        default="per-batch",
        description='With `"per-batch"` each batch has its own recipe. With `"shared"` all batches of a product run '
        "alike on each unit.",
    )
    cross_transfer: bool = Field(
        default=False, description="Whether a ring of units may exchange their batches at one instant."
    )
    products: dict[str, Product] = Field(description="The products, by name.")
    processes: dict[str, Process] = Field(default={}, description="The dynamic models that stages can run, by name.")
    tanks: dict[str, Tank] = Field(default={}, description="The intermediate storage tanks, by name.")
    resources: dict[str, LimitOrResource] = Field(
        default={},
        description="The shared crews and utilities, by name. A number is a limit, as in `{ operators = 2 }`, and a "
        "table may give limits and prices that change with time.",
    )
    orders: list[Order] = Field(default=[], description="The customers' orders.")

    def model_post_init(self, context: Any, /) -> None:
        faults = Faults()
        for number, order in enumerate(self.orders):
            if order.product not in self.products:
                faults.add(unknown_product(order.product, self.products, number))
            elif order.amount and not self.products[order.product].amount and not self.has_open_yield(order.product):
                text = f"a batch of {order.product} yields nothing. Give the product an amount, or the order batches."
                faults.add(InputError(text, "orders", number, "amount"))
        with faults.gathered():
            awaited_orders(self.orders)
        total = 0.0
        for name, (fewest, most) in self.batch_ranges().items():
            with faults.gathered():
                self._check_product(name, fewest, most)
            total += most if self.horizon is None and most < math.inf else fewest
            if total > MAX_BATCHES:
                text = (
                    f"this asks for over {MAX_BATCHES} batches. Check batches, the orders, and amount against demand."
                )
                raise InputError(text, "products", name)
        for number, entry in enumerate(self.changeovers):
            with faults.gathered():
                check_uses(entry.uses, self.resources, "changeovers", number)
        with faults.gathered():
            self.changeover_table()
        faults.raise_any()
        if self.resources:
            drawing = [*(step.uses for step in self._steps()), *(entry.uses for entry in self.changeovers)]
            self._check_resources({name for uses in (*drawing, self._process_loads()) for name in uses})
            self._warn_of_loads_over_limits()
        self._check_tanks()
        for text, place in {text: place for place, text in reversed([*self._doubts_about_orders()])}.items():
            warnings.warn(f"{spell(place)}: {text}", InputWarning, stacklevel=2)
        self._check_units(("products", self.products))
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
        """A product's steps. They are worked out on each call, so keep them.

        Where no process decides the amount, the times and costs that follow it are plain numbers.
        """
        route = []
        for number, stage in enumerate(self.products[product].stages):
            try:
                route.append({unit: stage.step(unit, self.processes, self.storage) for unit in stage.unit})
            except InputError as error:
                raise error.under("products", product, "stages", number) from None
        steps = [step for stage in route for step in stage.values()]
        if all(step.process is None or step.process.amount is None for step in steps):
            amount = self.products[product].amount
            route = [{unit: step.for_amount(amount) for unit, step in stage.items()} for stage in route]
        if not any(map(takes_over, steps)):
            return route
        try:
            return with_hand_overs(route)
        except InputError as error:
            raise error.under("products", product, "stages") from None

    def features(self) -> set[str]:
        features = super().features() | self._resource_features(self.pays_bills)
        if self.has_dynamics:
            steps = self._steps()
            features |= {PROCESS_LOADS} if self.profiled_resources() else set()
            features |= {HAND_OVERS for step in steps if takes_over(step)}
            features |= {PER_AMOUNT for step in steps if step.follows_amount}
            features |= {COUPLED_LOADS} if PROCESS_LOADS in features and features & {HAND_OVERS, PER_AMOUNT} else set()
            features |= {LEVELS for step in steps if step.process and step.process.has_levels}
        return features

    @property
    def pays_bills(self) -> bool:
        """Whether the objective counts what the resources cost."""
        return self.objective in ("profit", "profitability")

    def profiled_resources(self) -> list[str]:
        """Those for which it matters when a process draws its load, and not only how much it draws in all."""
        loaded = self._process_loads() if self.resources else ()
        return [
            name
            for name, utility in self.utilities().items()
            if name in loaded
            and (utility.is_limited or (self.pays_bills and (utility.price.changes or utility.peak_price)))
        ]

    def _process_loads(self) -> set[str]:
        return {name for step in self._steps() if step.process for name in step.process.loads}

    def _steps(self) -> list[Step]:
        return [step for name in self.products for stage in self.route(name) for step in stage.values()]

    def unit_names(self) -> list[str]:
        """The units that something runs on, sorted by their place in the routes."""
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

    def batch_ranges(self) -> dict[str, tuple[int, float]]:
        """The fewest and the most batches of each product, ordered ones included. The most may be infinite."""
        ordered = Counter[str]()
        most_ordered = dict.fromkeys(self.products, 0.0)
        for order in (each for each in self.orders if each.product in self.products):
            fewest, most = self.order_range(order)
            ordered[order.product] += fewest
            most_ordered[order.product] += most
        asked = bool(self.orders) or any(each.demand is not None for each in self.products.values())
        return {
            name: each.batch_range(ordered[name], most_ordered[name], asked) for name, each in self.products.items()
        }

    def order_range(self, order: Order) -> tuple[int, float]:
        """The fewest and the most batches of an order. Where a process decides their yield, there is no most."""
        if order.amount is None:
            return order.batches, order.batches
        if self.has_open_yield(order.product):
            return 1, math.inf
        each = self.products[order.product].amount or order.amount
        count = max(math.ceil(min(order.amount / each, 1e18) - 1e-9), 1)
        return count, count

    def has_open_yield(self, product: str) -> bool:
        """Whether a process on its route gives the amount of a batch."""
        names = (stage.process_on(unit) for stage in self.products[product].stages for unit in stage.unit)
        return any(self.processes[name].amount is not None for name in names if name and name in self.processes)

    def order_name(self, number: int | None) -> str:
        """Its name or its number from 1. Empty for a batch that serves no order."""
        if number is None or number >= len(self.orders):
            return ""
        return self.orders[number].name or str(number + 1)

    def order_label(self, number: int) -> str:
        order = self.orders[number]
        return f"order {number + 1 if order.name is None else order.name} ({order.product})"

    def _headline(self) -> str:
        counts = {"product": self.products, "unit": self.unit_names(), "tank": self.tanks, "order": self.orders}
        parts = [counted(len(things), noun) for noun, things in counts.items() if things]
        parts.append(self.storage)
        if self.horizon is not None:
            parts.append(f"horizon {self.horizon:g} {self.time_unit}")
        return ", ".join([*parts, f"{'maximise' if self.maximizes else 'minimise'} {self.objective}"])

    def _overview(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        rows, ranges = [], self.batch_ranges()
        for name, product in self.products.items():
            route = " → ".join(" or ".join(map(str, stage.values())) for stage in self.route(name))
            demand = "" if product.demand is None else from_to(product.demand.low, product.demand.high)
            rows.append((name, from_to(*ranges[name]), demand, f"{product.price:g}", route))
        return ("product", "batches", "demand", "price", "route"), rows

    def _warn_of_loads_over_limits(self) -> None:
        limits = {name: utility.limit.highest() for name, utility in self.utilities().items()}
        for product in self.products:
            for number, stage in enumerate(self.route(product)):
                loads = {(name, load) for step in stage.values() for name, load in step.uses.items()}
                for name, load in sorted(each for each in loads if each[1] > limits[each[0]]):
                    place = spell(("products", product, "stages", number, "uses", name))
                    text = f"{load:g} is more than the limit ever is ({limits[name]:g}), so this work can never run."
                    warnings.warn(f"{place}: {text} Check the units of both.", InputWarning, stacklevel=2)

    def _check_product(self, name: str, fewest: int, most: float) -> None:
        product, place = self.products[name], ("products", name)
        if name.lower() == IDLE:
            raise InputError('"idle" names the empty plant in changeovers. Rename the product.', *place)
        route = self.route(name)
        try:
            check_route_rules(route)
        except InputError as error:
            raise error.under(*place, "stages") from None
        steps = [(number, step) for number, stage in enumerate(route) for step in stage.values()]
        for number, step in steps:
            check_uses(step.uses, self.resources, *place, "stages", number)
            if step.process is not None:
                check_uses(step.process.loads, self.resources, "processes", step.process_name or "")
        giving = {n: step.process_name for n, step in steps if step.process and step.process.amount is not None}
        if giving and product.demand is not None and product.batches is None:
            text = "a process decides the amount, so the demand does not say how many. Add batches = { max = ... }."
            raise InputError(text, *place, "batches")
        connected = next((chain for chain in chains_of(route) if max(giving, default=None) in chain), [])
        if apart := [giving[number] for number in list(giving)[:-1] if number not in connected]:
            last = giving[max(giving)]
            text = (
                f'the processes "{apart[-1]}" and "{last}" both give an amount, but they are not connected: '
                f'"{last}" starts from its own initial values, and only its amount is sold. '
                f'Start it from the other\'s end, as in initial = "previous.B", or remove the earlier amount.'
            )
            warnings.warn(f"{spell((*place, 'stages', max(giving)))}: {text}", InputWarning, stacklevel=2)
        if fewest > most:
            raise InputError(f"the orders ask for {fewest} batches. Raise max to that, or more.", *place, "batches")

    def _doubts_about_orders(self) -> Iterator[tuple[Place, str]]:
        is_unweighted = self.objective == "tardiness" and all(order.weight == 1 for order in self.orders)
        for number, order in enumerate(self.orders):
            product = self.products[order.product]
            if order.late_cost and order.due is None:
                yield ("orders", number, "late_cost"), "the order has no due date, so it is never late. Add due."
            elif order.late_cost and is_unweighted:
                text = "only the profit counts this, and the objective is tardiness. Use profit, or give it as weight."
                yield ("orders", number, "late_cost"), text
            if order.amount is None:
                continue
            if not self.has_open_yield(order.product):
                if order.amount > 1 and "amount" not in product.model_fields_set:
                    text = "its orders ask for amounts, but a batch yields 1. Give the amount of a batch."
                    yield ("products", order.product, "amount"), text
            elif product.batches is None and self.gains_by_more(order.product):
                text = "all that is made counts, so its orders may get far more than their amounts."
                yield ("products", order.product), f"{text} Give batches a max, and a demand with a max."

    def gains_by_more(self, product: str) -> bool:
        """Whether the objective rewards whatever is made of the product."""
        return self.objective == "productivity" or (self.pays_bills and self.products[product].price > 0)

    def _check_tanks(self) -> None:
        if name := next((name for name in self.unit_names() if name in self.tanks), None):
            raise InputError("a unit has this name too. Rename the tank.", "tanks", name)

    def _mentions_of_units(self) -> Iterator[tuple[Place, str]]:
        yield from super()._mentions_of_units()
        for tank, keys in self.tanks.items():
            yield from ((("tanks", tank, "fed_by"), name) for name in keys.fed_by or ())
