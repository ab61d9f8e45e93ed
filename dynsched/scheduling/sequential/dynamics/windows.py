"""Improving a flow plant's order a few positions at a time."""

import random
from collections.abc import Iterator

from dynsched.scheduling.sequential.dynamics.realising import Realiser
from dynsched.scheduling.sequential.layout import Layout, Lot
from dynsched.scheduling.sequential.slots import Choices, SlotModel
from dynsched.solvers.linear import Effort
from dynsched.solvers.run import Run

FIRST_SIZE, LEAST_SIZE, WORK, NEW_LOTS = 6.0, 3.0, 0.1, 4


def search_windows(realiser: Realiser, run: Run, lane: int) -> Iterator[None]:
    """Choose afresh which lots take some positions of the best order, perhaps with one batch more or fewer."""
    board, chance, size = realiser.board, random.Random(run.options.seed * 1000 + lane), FIRST_SIZE
    while True:
        order = [batch.lot for batch in board.best or []]
        positions = _open_positions(order, board.layout, round(size), chance)
        with realiser.lock:
            part, goal = SlotModel(board.layout, positions, run), board.goal()
        part.model.objective = goal.linear(part.totals)
        effort = Effort(board.incumbent.gap / 10, better_than=board.worth_having(goal, 0.2), work=WORK)
        solution = realiser.engine(part.model, run, effort, None)
        if solution.values is not None and solution.objective > effort.better_than:
            realiser.realise(part.draft(solution))
        size = min(max(size * (1.05 if effort.is_met_by(solution) else 0.8), LEAST_SIZE), len(order) + 1.0)
        yield


def _open_positions(order: list[Lot], layout: Layout, size: int, chance: random.Random) -> list[Choices]:
    size = min(size, len(order))
    start = min(max(chance.randint(-size, len(order)), 0), len(order) - size)
    opened = sorted(chance.sample(range(len(order)), size)) if chance.random() < 0.3 else range(start, start + size)
    with_room = [lot for lot in layout.lots if order.count(lot) < lot.most]
    choices = list(
        dict.fromkeys([*(order[n] for n in opened), *chance.sample(with_room, min(len(with_room), NEW_LOTS))])
    )
    positions: list[Choices] = [choices if number in opened else [lot] for number, lot in enumerate(order)]
    change = chance.choice((0, 0, 1, -1)) if order else 1
    if change > 0 and with_room:
        positions.insert(chance.choice(opened or [0]), choices)
    elif change < 0 and any(order.count(order[number]) > order[number].fewest for number in opened):
        del positions[chance.choice(opened)]
    return positions
