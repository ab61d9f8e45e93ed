"""Groups of interchangeable batches, and how many batches each of them may have."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from dynsched.problems.errors import InputError
from dynsched.problems.orders import Order
from dynsched.problems.plants import MAX_BATCHES
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Route, Step
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.sequential.core.chains import ChainedStep, JointStep, Path, paths_of, with_chained_steps
from dynsched.scheduling.sequential.core.flat_prices import with_flat_prices_as_costs
from dynsched.scheduling.sequential.core.steps import discharge, gives_amount, with_common_units
from dynsched.scheduling.sequential.core.tasks import ScheduledTask

if TYPE_CHECKING:
    from dynsched.recipes.rests.rest import Rest

LEAST_YIELD = 0.25  # of the most that a steady batch yields. It limits an order's batches where nothing else does


@dataclass(eq=False)
class BatchGroup:
    """Batches that are interchangeable: those of one order, or the unordered ones of a product."""

    product: str
    route: Route
    fewest: int
    most: int
    order_number: int | None = None
    order: Order | None = None
    own_recipe_models: dict[Step, RecipeModel] = field(default_factory=dict)
    is_estimated: bool = False  # no rule of the plant gives `most`
    # A batch that an earlier schedule has begun is a group by itself.
    batch_id: str | None = None
    begun: dict[int, ScheduledTask] = field(default_factory=dict)  # by stage: running, finished, or being prepared
    rests: "dict[int, Rest]" = field(default_factory=dict)  # by stage. Its step runs the rest, and its end is free

    @property
    def release(self) -> float:
        return self.order.release if self.order else 0.0

    @property
    def deadline(self) -> float:
        if self.order is None or self.order.deadline is None:
            return math.inf
        return self.order.deadline

    @property
    def due(self) -> float | None:
        return self.order.due if self.order else None

    def date(self, horizon: float) -> float:
        """By when its batches should be complete."""
        return min(self.deadline, horizon if self.due is None else self.due)

    @cached_property
    def paths(self) -> list[Path]:
        """Through the chains of stages that hand over."""
        return list(paths_of(self.route))

    @cached_property
    def is_coupled(self) -> bool:
        """Some stage depends on another's recipe."""
        return any(isinstance(step, ChainedStep) or step.follows_amount for step in self.steps())

    @cached_property
    def has_time_per_amount(self) -> bool:
        return any(step.time_per_amount for step in self.steps())

    def process_steps(self) -> Iterator[Step]:
        """Those that run a process, with a joint step in place of each path through a chain."""
        yield from (step for step in self.steps() if step.process is not None)
        yield from (path.joint for path in self.paths)

    def steady_amount(self) -> float:
        """The most that a batch yields with constant controls."""
        from dynsched.scheduling.common.simulated_magnitudes import largest_amount

        processes = (step.process for step in self.process_steps() if step.process and step.process.amount is not None)
        return max(map(largest_amount, processes), default=0.0)

    def steps(self) -> Iterator[Step]:
        return (step for stage in self.route for step in stage.values())


def decides_amount(group: BatchGroup, step: Step) -> bool:
    """The step gives an amount, and no later stage is sure to give another."""
    if isinstance(step, JointStep):
        step = step.last
    for stage in reversed(group.route):
        if stage.get(step.unit) is step:
            return gives_amount(step)
        if all(map(gives_amount, stage.values())):
            break
    return False


def batch_groups(
    plant: SequentialPlant, objectives: set[str], unlimited_units: frozenset[str]
) -> tuple[list[BatchGroup], tuple[str, ...]]:
    """A group for each order, and one for each product's further batches.

    Also gives the products that may have any number of batches, and get only those that their demand needs.
    """
    profiled = plant.profiled_resources()
    routes = {name: with_common_units(plant.route(name)) for name in plant.products}
    routes = {name: with_flat_prices_as_costs(route, plant, profiled) for name, route in routes.items()}
    routes = {name: with_chained_steps(route, name, plant.recipes == "shared") for name, route in routes.items()}
    groups = []
    ordered: Counter[str] = Counter()
    open_orders: dict[str, list[BatchGroup]] = defaultdict(list)
    for number, order in enumerate(plant.orders):
        count, most = plant.order_range(order)
        groups.append(BatchGroup(order.product, routes[order.product], count, count, number, order))
        ordered[order.product] += count
        if most > count:
            open_orders[order.product].append(groups[-1])
    capped = []
    for name, (fewest, most) in plant.batch_ranges().items():
        limiting = [stage for stage in routes[name] if unlimited_units.isdisjoint(stage)]
        most = min(most, _fitting_batches(plant, limiting))
        for group in open_orders[name]:
            _make_room(plant, group, max(most - ordered[name], 0) + 1)
        if open_orders[name] and plant.products[name].batches is None:
            continue
        if math.isinf(most):
            capped.append(name)
            most = _demanded_batches(plant, name, objectives)
        if most > MAX_BATCHES:
            text = f"nothing keeps the number of batches below {MAX_BATCHES}. Give a lower max here, or a horizon."
            raise InputError(text, "products", name, "batches")
        most = max(fewest, int(most))
        if most > ordered[name]:
            compulsory = 0 if open_orders[name] else fewest - ordered[name]
            groups.append(BatchGroup(name, routes[name], compulsory, most - ordered[name]))
    return groups, tuple(capped)


def _make_room(plant: SequentialPlant, group: BatchGroup, most: float) -> None:
    """For the batches of an order whose amount a process has to yield. The plant's rules allow it `most`."""
    assert group.order is not None
    if plant.products[group.product].batches is None and (math.isinf(most) or not plant.gains_by_more(group.product)):
        least = LEAST_YIELD * group.steady_amount()
        if least > 0 and (enough := math.ceil((group.order.amount or 0.0) / least) + 1) < most:
            most, group.is_estimated = enough, True
    if most > MAX_BATCHES:
        text = "a process decides the amount, so the orders do not say how many. Add batches = { max = ... }."
        raise InputError(text, "products", group.product, "batches")
    group.most = int(most)


def _fitting_batches(plant: SequentialPlant, route: Route) -> float:
    """The most batches on this route that could fit the horizon."""
    most = math.inf
    if plant.horizon is None:
        return most
    for stage in route:
        cycles = [step.setup + step.load + step.shortest + discharge(step) for step in stage.values()]
        if min(cycles) > 0:
            most = min(most, sum(math.floor(plant.horizon / cycle + 1e-9) for cycle in cycles))
    return most


def _demanded_batches(plant: SequentialPlant, name: str, objectives: set[str]) -> float:
    """As many as the product's demand has a use for. It is infinite if more batches could always pay."""
    product = plant.products[name]
    demand = product.demand
    if any(gives_amount(step) for stage in plant.route(name) for step in stage.values()):
        return math.inf
    if demand is not None and demand.max is not None:
        wanted = demand.max
    elif objectives <= {"makespan", "tardiness", "earliness", "impact"}:
        wanted = 0.0 if demand is None else demand.low
    else:
        return math.inf
    if product.amount:
        return math.ceil(wanted / product.amount - 1e-9)
    return 0
