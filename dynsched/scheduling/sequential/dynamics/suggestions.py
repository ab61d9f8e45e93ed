"""Good orders for given batch counts, from models that are quicker than the whole one and prove nothing."""

import math

import numpy as np

from dynsched.recipes import sharpening
from dynsched.recipes.hull import AMOUNT, DURATION, Hull
from dynsched.recipes.menus import Curve, Outcome
from dynsched.scheduling.sequential.dynamics.realising import Realiser
from dynsched.scheduling.sequential.loads import LoadModel
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.scheduling.sequential.slots import Counts, SlotModel
from dynsched.solvers.highs import solve_lp
from dynsched.solvers.linear import Effort, Solution
from dynsched.solvers.run import Run

CURVE_POINTS = 9


def slot_model(realiser: Realiser, counts: Counts, run: Run) -> SlotModel:
    lots = [lot for lot in counts if counts[lot]]
    return SlotModel(realiser.board.layout, [lots] * sum(counts.values()), run, counts)


def suggest_by_slots(realiser: Realiser, counts: Counts, work: float, run: Run) -> None:
    """Batches keep one order, and alternative units take turns."""
    for _ in range(3):
        with realiser.lock:
            slots, goal = slot_model(realiser, counts, run), realiser.board.goal()
        slots.model.objective = goal.linear(slots.totals)
        effort = Effort(realiser.board.incumbent.gap, better_than=realiser.cutoff(goal), work=work)
        solution = realiser.engine(slots.model, run, effort, None)
        if solution.objective <= effort.better_than or not realiser.realise(slots.draft(solution)):
            return


def suggest_by_cp(realiser: Realiser, counts: Counts, work: float, run: Run) -> None:
    """At the prices that the loads put on them, each hull is just a curve of cost against time: a case for CP-SAT."""
    from dynsched.solvers.cpsat import solve_cp

    board, goal = realiser.board, realiser.board.goal()
    with realiser.lock:
        loads = LoadModel(board.layout, {lot: (count, count) for lot, count in counts.items()})
        loads.model.objective = goal.linear(loads.totals)
        whole = realiser.engine(loads.model, run, Effort(1e-4), None)
        priced = whole if whole.values is None else solve_lp(loads.model, run, whole)
        if priced.values is None:
            return
        curves = {step: _curve(hull, loads, priced) for step, hull in realiser.hulls.of.items()}
    layout = board.layout.changed(menus=board.layout.menus | curves)
    model = Formulation(layout, "cp", run, Scope(counts=counts))
    model.model.objective = goal.linear(model.totals)
    solution = solve_cp(model.model, run, Effort(board.incumbent.gap, work=work))
    if solution.values is not None:
        realiser.realise(model.draft(solution))


def _curve(hull: Hull, loads: LoadModel, priced: Solution) -> Curve:
    """The amount stays as the loads have it. What another duration would lose in amount is added to the cost."""
    uses = hull.priced_uses(loads.model, priced)
    _, _, usual, prices = (
        max(uses, key=lambda use: use[1]) if uses else (None, 0, np.array(hull.typical()), np.zeros(4))
    )
    prices = prices * (np.arange(4) != DURATION)
    tick = 10.0 ** math.floor(math.log10(hull.longest / 20))  # a coarse grid is what makes CP-SAT quick
    shortest = hull.shortest if prices[hull.matter].any() or AMOUNT not in hull.matter else usual[DURATION]
    first = math.ceil(shortest / tick - 1e-6)
    last = max(math.floor(hull.longest / tick + 1e-6), first)
    times = [
        round(float(ticks) * tick, 12)
        for ticks in np.unique(np.geomspace(max(first, 1), max(last, 1), CURVE_POINTS).round())
    ]
    durations, worths = np.array(sharpening.front(hull, prices)).T
    losses = prices @ usual - np.interp(times, durations, worths)
    amount = float(usual[AMOUNT]) * (1 + 1e-6)
    return Curve(
        [
            Outcome(time, amount, usual[2] + loss, usual[3] + loss)
            for time, loss in zip(times, losses.tolist(), strict=True)
        ]
    )
