"""What a line's lowest rate makes of a campaign whose output flows on more slowly than that."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

ROUNDING = 1e-9
T = TypeVar("T")
SteadyFlow = tuple[float, float, float]  # from, until, rate


class StockSpan(NamedTuple):
    """When a campaign runs, and the most stock that it builds up until it is `emptied`."""

    start: float
    end: float
    emptied: float
    stock: float


def span_ahead_of(flows: Sequence[SteadyFlow], lowest: float) -> StockSpan:
    """It starts with its first flow, builds up as little stock as it can, and ends once it has made everything."""
    changes: dict[float, float] = defaultdict(float)
    for since, until, rate in flows:
        changes[since] += rate
        changes[until] -= rate
    edges = sorted(changes)
    left = sum(rate * (until - since) for since, until, rate in flows)  # to be drawn
    drawn = stock = most = 0.0
    for since, until in pairwise(edges):
        drawn += changes[since]
        if (to_make := max(left - stock, 0.0) / lowest) < until - since and stock + (lowest - drawn) * to_make > 0:
            return StockSpan(edges[0], since + to_make, edges[-1], max(most, stock + (lowest - drawn) * to_make))
        stock = max(stock + (lowest - drawn) * (until - since), 0.0)
        left -= drawn * (until - since)
        most = max(most, stock)
    return StockSpan(edges[0], edges[-1], edges[-1], most)


def assign_tanks(stocks: Iterable[tuple[T, StockSpan, Mapping[str, float]]]) -> tuple[dict[str, list[T]], float]:
    """The campaigns that each tank holds in turn, and the stock for which there is none.

    Each campaign comes with its span, and the capacities of its tanks from the smallest up. The tanks' own calendars
    and changeovers are left out.
    """
    held: dict[str, list[T]] = defaultdict(list)
    free_from: dict[str, float] = {}
    overflow = 0.0
    for campaign, span, capacities in sorted(stocks, key=lambda each: each[1]):
        free = [tank for tank in capacities if free_from.get(tank, -math.inf) <= span.start]
        stock = span.stock
        while stock > ROUNDING * span.stock and free:
            tank = next((tank for tank in free if capacities[tank] >= (1 - ROUNDING) * stock), free[-1])
            free.remove(tank)
            held[tank].append(campaign)
            free_from[tank] = span.emptied
            stock -= capacities[tank]
        overflow += max(stock, 0.0)
    return held, overflow
