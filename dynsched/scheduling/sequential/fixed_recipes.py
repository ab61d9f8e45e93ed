"""The methods for plants without dynamics that need no named solver: CP-SAT, and the choice by structure."""

import math
from functools import partial

from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.sequential.board import Board
from dynsched.scheduling.sequential.drafts import Draft
from dynsched.scheduling.sequential.exact import conclude, open_board, post_exactly
from dynsched.scheduling.sequential.first_schedule import mix_evenly, place_greedily
from dynsched.scheduling.sequential.loads import LoadModel
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.scheduling.sequential.structure import never_waits
from dynsched.scheduling.sequential.tours import TourModel, is_a_tour
from dynsched.solvers.highs import solve_milp
from dynsched.solvers.linear import Effort, LinearModel, Listener, Solution
from dynsched.solvers.run import Run

MOST_LOTS_ON_TOUR = 300


def _cp(model: LinearModel, run: Run, effort: Effort, listen: Listener | None, **options: object) -> Solution:
    from dynsched.solvers.cpsat import solve_cp  # half a second, which a plant that is a tour on HiGHS never spends

    return solve_cp(model, run, effort, listen, options)


def by_constraint_programming(request: Request, incumbent: Incumbent, run: Run) -> None:
    board, earlier = open_board(request, incumbent, run)
    _mend(board, earlier, run)
    conclude(request, board, solve_whole(board, run, threads=run.threads), run)


def by_structure(request: Request, incumbent: Incumbent, run: Run) -> None:
    board, earlier = open_board(request, incumbent, run)
    _mend(board, earlier, run)
    conclude(request, board, search_by_structure(board, run), run)


def search_by_structure(board: Board, run: Run) -> Solution:
    """Use what the plant's structure offers, and CP-SAT for the rest. Gives the whole model's last word, if any."""
    layout, named = board.layout, board.incumbent.extras
    if is_a_tour(layout) and never_waits(layout) and len(layout.lots) <= MOST_LOTS_ON_TOUR:
        named["method"] = "tour"
        _walk_tour(board, run.part(0.7 * run.remaining))
    if board.closed:
        return Solution()
    named["method"] = "cp"
    bound_by_loads(board, run)
    if board.closed:
        return Solution()
    return solve_whole(board, run, threads=run.threads)


def _mend(board: Board, earlier: Draft, run: Run) -> None:
    """When replanning, first fit what is new into the earlier order."""
    if earlier:
        part = Formulation(board.layout, "cp", run, Scope(earlier, free=()))
        part.model.objective = board.goal().linear(part.totals)
        solution = _cp(part.model, run.part(0.3 * run.remaining), Effort(work=2.0, threads=run.threads), None)
        if solution.values is not None:
            post_exactly(board, part.draft(solution), run)


def solve_whole(board: Board, run: Run, work: float = math.inf, threads: int = 1) -> Solution:
    if board.closed:
        return Solution()
    whole = Formulation(board.tightened(), "cp", run, Scope(board.best or []))
    import json
    import os

    return board.exhaust(
        whole,
        partial(_cp, **json.loads(os.environ.get("CP", "{}"))),
        run,
        lambda solution: post_exactly(board, whole.draft(solution), run),
        work=work,
        threads=threads,
    )


def _walk_tour(board: Board, run: Run) -> None:
    single = all(lot.most == 1 for lot in board.layout.lots)
    tour = TourModel(board.layout, run, as_circuit=single)
    engine = partial(_cp, linearization_level=2) if single else solve_milp
    board.exhaust(tour, engine, run, lambda solution: post_exactly(board, tour.draft(solution), run))


def bound_by_loads(board: Board, run: Run) -> None:
    """Post the bound of the units' loads, and a schedule with the batch counts that reach it."""
    loads = LoadModel(board.layout)

    def place(solution: Solution) -> None:
        if board.layout.now == 0 and any(lot.most > lot.fewest for lot in board.layout.lots):
            counts = loads.batch_counts(solution)
            compulsory = mix_evenly({lot: lot.fewest for lot in counts})
            chosen = mix_evenly({lot: count - lot.fewest for lot, count in counts.items()})
            board.offer(place_greedily(board.layout, [compulsory, chosen], run))

    board.exhaust(loads, lambda model, part, effort, _: solve_milp(model, part, effort), run, place, work=0.5)
