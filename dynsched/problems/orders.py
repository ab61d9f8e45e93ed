"""Customers' orders in a sequential plant, and which of them wait for which."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from pydantic import Field

from dynsched.problems.base import Count, Moment, MomentOrPast, Names, NonNegative, Positive, Table, time_on
from dynsched.problems.clocks import Clock
from dynsched.problems.dates import WrittenDate
from dynsched.problems.errors import InputError, suggest


class Order(Table):
    """A customer's order for batches that must be made. Its due date is soft, and its deadline hard."""

    product: str = Field(description="The name of the product that is ordered.")
    name: str | None = Field(
        default=None, description="What tables and messages call the order. By default its number, from 1."
    )
    batches: Count = Field(default=1, description="How many batches must be made for it.")
    amount: Positive | None = Field(
        default=None, description="In place of `batches`: the least that its batches must yield together."
    )
    after: Names = Field(
        default=[], description="The names of the orders that must be complete before any of its batches enters."
    )
    release: Moment = Field(default=0.0, description="The earliest time at which its batches may enter the plant.")
    due: MomentOrPast | None = Field(
        default=None,
        description="The time from which its tardiness and earliness are measured. For a backlog it lies before the "
        "start.",
    )
    deadline: Moment | None = Field(default=None, description="The time by which its last batch must be complete.")
    weight: NonNegative = Field(default=1.0, description="The factor on its tardiness or earliness.")
    late_cost: NonNegative = Field(
        default=0.0, description="What the profit loses for each unit of time by which it is complete after `due`."
    )

    def model_post_init(self, context: Any, /) -> None:
        if self.amount is not None and "batches" in self.model_fields_set:
            raise InputError("batches and amount both say how much to make. Keep one.", "amount")

    def on_clock(self, clock: Clock | None) -> Self:
        """An order that was released before the start is simply there."""
        if not any(isinstance(each, WrittenDate) for each in (self.release, self.due, self.deadline)):
            return self
        times = {"release": max(time_on(clock, self.release, "release"), 0.0)}
        if self.due is not None:
            times["due"] = time_on(clock, self.due, "due")
        if self.deadline is not None:
            times["deadline"] = time_on(clock, self.deadline, "deadline")
            if clock is not None and times["deadline"] < 0:
                text = f"{clock.show(times['deadline'])} is before the start, {clock.show(0)}, so it cannot be kept."
                raise InputError(f"{text} Give it as due, and the order counts as late.", "deadline")
        return self.replace(**{key: time for key, time in times.items() if key in self.model_fields_set})


def unknown_product(name: str, products: Iterable[str], order: int) -> InputError:
    return InputError(f'no product is named "{name}". {suggest(name, products)}', "orders", order, "product")


def awaited_orders(orders: Sequence[Order]) -> dict[int, list[int]]:
    """For each order with `after`, the numbers of those that it waits for. Each comes after those in this table."""
    if not any(order.after for order in orders):
        return {}
    names = [order.name or str(number + 1) for number, order in enumerate(orders)]
    numbers = defaultdict(list)
    for number, name in enumerate(names):
        numbers[name].append(number)
    awaited = {}
    for number, order in enumerate(orders):
        if unknown := [name for name in order.after if name not in numbers]:
            remedy = f"{suggest(unknown[0], numbers)} If that order is complete, remove it here too."
            raise InputError(f'no order is named "{unknown[0]}". {remedy}', "orders", number, "after")
        if order.after:
            awaited[number] = sorted({other for name in order.after for other in numbers[name]})
    try:
        return {number: awaited[number] for number in TopologicalSorter(awaited).static_order() if number in awaited}
    except CycleError as error:
        circle = error.args[1][::-1]
        waits = ", which waits for ".join(f'"{names[number]}"' for number in circle[1:])
        text = f'"{names[circle[0]]}" waits for {waits}, so none can start. Remove one of these.'
        raise InputError(text, "orders", circle[0], "after") from None
