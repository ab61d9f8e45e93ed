"""Local search over the order in which whole batches are placed. It suits any plant whose routes do not cross."""

import math
import random
from collections import Counter
from collections.abc import Iterator
from itertools import count, pairwise

from dynsched.scheduling.sequential.board import Board
from dynsched.scheduling.sequential.drafts import Draft, totals_of
from dynsched.scheduling.sequential.goals import Goal
from dynsched.scheduling.sequential.layout import Layout, Lot
from dynsched.scheduling.sequential.placing import Wish, place_in_order
from dynsched.solvers.run import Run

MEMORY = 8  # late acceptance (Burke and Bykov, 2017): a move must match the order of this many moves ago
NEARBY = 6


def yields_to_order_search(layout: Layout) -> bool:
    """No unit comes early in one route and late in another. Earliness wants waiting, which placing never gives."""
    place = {unit: number for number, unit in enumerate(layout.units)}
    one_way = all(
        max(map(place.__getitem__, first)) < min(map(place.__getitem__, second))
        for lot in layout.lots
        for first, second in pairwise(lot.route)
    )
    return one_way and layout.now == 0 and layout.plant.objective != "earliness"


def search_orders(board: Board, run: Run) -> Iterator[None]:
    """Overruns of deadlines and of the horizon are mended first, so this also finds a first schedule."""
    layout, chance = board.layout, random.Random(run.options.seed)
    order = [batch.lot for batch in board.best or []] or [lot for lot in layout.lots for _ in range(lot.fewest)]
    if board.best is None:
        order.sort(key=lambda lot: lot.deadline)
    current = best = _merit(layout, place_in_order(layout, [Wish(lot) for lot in order]))
    history, last, posted = [current] * MEMORY, 0, 0
    unposted: Draft | None = None
    for turn in count() if len(order) > 1 else ():
        trial = _neighbour(layout, order, chance)
        draft = place_in_order(layout, [Wish(lot) for lot in trial])
        merit = _merit(layout, draft)
        if merit >= min(current, history[turn % MEMORY]):
            order, current = trial, merit
        history[turn % MEMORY] = max(history[turn % MEMORY], current)
        if merit > best:
            best, last, unposted = merit, turn, draft
        if unposted is not None and turn >= posted + 10:  # verifying costs as much as several moves
            board.offer(unposted)
            unposted, posted = None, turn
        if turn > last + 20 * len(order):
            return
        yield


def _merit(layout: Layout, draft: Draft | None) -> tuple[float, float, float]:
    """Less overrun, then the score, then batches that finish sooner."""
    if draft is None:
        return -math.inf, 0.0, 0.0
    totals = totals_of(layout, draft)
    overrun = sum(max(batch.complete - batch.lot.deadline, 0.0) for batch in draft)
    overrun += max(totals.makespan - (layout.plant.horizon or math.inf), 0.0)
    return -round(overrun, 7), round(Goal(layout).score(totals), 9), -sum(batch.complete for batch in draft)


def _neighbour(layout: Layout, order: list[Lot], chance: random.Random) -> list[Lot]:
    order, counts, first = list(order), Counter(order), chance.randrange(len(order))
    second = min(max(first + chance.randint(-NEARBY, NEARBY), 0), len(order) - 1)
    kind, with_room = chance.random(), [lot for lot in layout.lots if counts[lot] < lot.most]
    if kind < 0.15 and with_room:
        lot = order[first]
        demand = layout.plant.products[lot.product].demand
        spare = counts[lot] > lot.fewest and not (demand and layout.plant.demand_is_hard(lot.product))
        order[first : first + (spare and kind < 0.08)] = [chance.choice(with_room)]
    elif kind < 0.4:
        order[first], order[second] = order[second], order[first]
    elif kind < 0.55:  # beside another batch of its product, which saves a changeover
        lot = order.pop(first)
        alike = [number for number, other in enumerate(order) if other.product == lot.product] or [second]
        order.insert(min(chance.sample(alike, min(len(alike), 2)), key=lambda number: abs(number - first)), lot)
    else:
        order.insert(second if kind < 0.85 else chance.randrange(len(order)), order.pop(first))
    return order
