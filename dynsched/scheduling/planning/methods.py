"""The methods for planning plants, and their models in Pyomo."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from dynsched.problems.errors import InputError
from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Export, Request
from dynsched.scheduling.network.engines import HIGHS, ThroughPyomo
from dynsched.scheduling.planning.bilevel import decompose
from dynsched.scheduling.planning.board import Board, layout_of
from dynsched.scheduling.planning.explanations import beyond_capacity, explain
from dynsched.scheduling.planning.layout import Layout
from dynsched.scheduling.planning.model.plan import Choice, PlanModel, tightest
from dynsched.scheduling.planning.model.slots import Slots
from dynsched.scheduling.planning.windows import improve, roll
from dynsched.solvers.background import side_by_side
from dynsched.solvers.run import Run

LARGEST_MODEL = 1_000_000  # changeover variables of a model that is built whole
TRIAL_WORK = 1.0
PATIENCE = 30  # parts in a row without gain


def _solve(search: Callable[[Board, Run], bool], request: Request, incumbent: Incumbent, run: Run) -> None:
    """A search gives whether it has shown that there is no plan."""
    layout = layout_of(request)
    if reason := beyond_capacity(layout):
        incumbent.infeasible, incumbent.explanation = True, reason
        return
    engine = ThroughPyomo(run.options.solver) if run.options.solver else HIGHS
    if search(Board(layout, incumbent, engine), run) and incumbent.best is None:
        explain(layout, incumbent, run)


def _in_slots(layout: Layout) -> Choice:
    size = len(layout.periods) * sum(len(team.products) ** 3 for team in layout.teams)
    if size > LARGEST_MODEL:
        text = f'"slots" would need {size} changeover variables, and its limit is {LARGEST_MODEL}. Use "auto".'
        raise InputError(text, "method")
    return lambda team, period: Slots


def _search_slots(board: Board, run: Run) -> bool:
    return board.prove(PlanModel(board.layout, _in_slots(board.layout), run), run, board.closing_effort()).infeasible


def _search_by_structure(board: Board, run: Run) -> bool:
    """The whole model, beside a rolling horizon and its improvement."""
    verdicts: list[bool] = []
    part, incumbent = run.part(), board.incumbent

    def whole() -> Iterator[None]:
        built = PlanModel(board.layout, tightest(board.layout), part)
        verdicts.append(board.prove(built, part, board.closing_effort()).infeasible)
        yield

    def parts() -> Iterator[None]:
        roll(board, part)
        yield from improve(board, part, lambda failures: True)

    side_by_side([whole(), parts()], part, lambda: incumbent.closed or any(verdicts))
    return any(verdicts)


by_structure = partial(_solve, _search_by_structure)
by_slots = partial(_solve, _search_slots)
by_bilevel = partial(_solve, decompose)


def _export(choose: Callable[[Layout], Choice], request: Request, run: Run) -> Export:
    import pyomo.environ as pyo

    from dynsched.solvers.pyomo_linear import PyomoModel

    layout = layout_of(request)
    built = PlanModel(layout, choose(layout), run, scaled=False)
    pyomo = PyomoModel(built.model, layout.plant.name or "planning")
    made = {key: pyomo.expression(amount) for key, amount in built.amounts().items()}
    pyomo.model.made = pyo.Expression(list(made), initialize=made)

    def read(model: Any, incumbent: Incumbent) -> None:
        Board(layout, incumbent).offer(built.draft(pyomo.solved(model)))

    return pyomo.model, read


export_tightest = partial(_export, tightest)
export_slots = partial(_export, _in_slots)
