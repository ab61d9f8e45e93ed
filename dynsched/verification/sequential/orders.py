"""What the plant was asked for: batch counts and orders."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from dynsched.problems.orders import awaited_orders
from dynsched.problems.schedules import Batch
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.sequential.visits import RoutedBatch, completion
from dynsched.verification.tolerances import show


def check_ids(batches: Sequence[Batch]) -> Iterator[str]:
    for name, count in Counter(batch.id for batch in batches).items():
        if count > 1:
            yield f'{count} batches have the id "{name}".'


def check_batch_counts(batches: Sequence[Batch], ranges: Mapping[str, tuple[int, float]]) -> Iterator[str]:
    counts = Counter(batch.product for batch in batches)
    for product, (fewest, most) in ranges.items():
        if counts[product] < fewest:
            yield f"{product} has {counts[product]} batches, but needs at least {fewest}."
        elif counts[product] > most:
            yield f"{product} has {counts[product]} batches, but may have at most {show(most)}."


def check_orders_filled(batches: Sequence[Batch], plant: SequentialPlant) -> Iterator[str]:
    """Each order has its number of batches, of its product."""
    only_ordered = {name for name, each in plant.products.items() if each.batches is None and each.demand is None}
    only_ordered &= {order.product for order in plant.orders if order.amount is not None}
    for batch in batches:
        if batch.order is not None and batch.order >= len(plant.orders):
            yield f"{batch.id} has order = {batch.order}, but there are {len(plant.orders)} orders, counted from 0."
        elif batch.order is not None and plant.orders[batch.order].product != batch.product:
            yield f"{batch.id} is of {batch.product}, but fills {plant.order_label(batch.order)}."
        elif batch.order is None and batch.product in only_ordered:
            yield f"{batch.id} fills no order, but {batch.product} is made only to order."
    counts = Counter(batch.order for batch in batches)
    for number, order in enumerate(plant.orders):
        if order.amount is None and counts[number] != order.batches:
            yield f"{counts[number]} batches fill {plant.order_label(number)}, which asks for {order.batches}."


def check_order_dates(routed: Sequence[RoutedBatch], plant: SequentialPlant, tick: float) -> Iterator[str]:
    """An ordered batch enters the plant after its release, and has left it by its deadline."""
    for number, visits in ordered(routed, plant):
        order = plant.orders[number]
        name = visits[0].batch.id
        enters = visits[0].enters
        if order.release > 0 and enters < order.release - tick:
            label = plant.order_label(number)
            yield f"{name} enters at {show(enters)}, but {label} is released at {show(order.release)}."
        if order.deadline is not None and completion(visits) > order.deadline + tick:
            yield (
                f"{name} is complete at {show(completion(visits))}, "
                f"but the deadline of {plant.order_label(number)} is {show(order.deadline)}."
            )


def check_order_sequence(routed: Sequence[RoutedBatch], plant: SequentialPlant, tick: float) -> Iterator[str]:
    """A batch enters the plant only when the orders that its own waits for are complete."""
    awaited, complete = awaited_orders(plant.orders), completions(routed, plant)
    for number, visits in ordered(routed, plant) if awaited else ():
        for other in awaited.get(number, ()):
            if visits[0].enters < complete.get(other, -math.inf) - tick:
                yield (
                    f"{visits[0].batch.id} enters at {show(visits[0].enters)}, but {plant.order_label(number)} comes "
                    f"after {plant.order_label(other)}, which is complete at {show(complete[other])}."
                )


def completions(routed: Sequence[RoutedBatch], plant: SequentialPlant) -> dict[int, float]:
    """Of the orders that have batches."""
    complete: dict[int, float] = {}
    for number, visits in ordered(routed, plant):
        complete[number] = max(complete.get(number, 0.0), completion(visits))
    return complete


def ordered(routed: Sequence[RoutedBatch], plant: SequentialPlant) -> Iterator[tuple[int, RoutedBatch]]:
    """The batches that fill an order, each with that order's number."""
    for visits in routed:
        number = visits[0].batch.order
        if number is not None and number < len(plant.orders):
            yield number, visits
