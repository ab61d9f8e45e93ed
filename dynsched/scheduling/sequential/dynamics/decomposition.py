"""Decomposition over the recipe hull.

Linear scheduling models over the hulls give bounds and orders of batches. One NLP turns a promising order into a
real schedule. The prices that the linear models put on each recipe say where the hulls need another plane.
"""

import time
from collections.abc import Iterator
from functools import partial

from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.sequential.board import Board
from dynsched.scheduling.sequential.drafts import Draft, tasks_of
from dynsched.scheduling.sequential.dynamics.bounding import CountSearch
from dynsched.scheduling.sequential.dynamics.hulls import PlantHulls
from dynsched.scheduling.sequential.dynamics.realising import Master, Realiser
from dynsched.scheduling.sequential.dynamics.relaxations import (
    END_POSITIONS,
    ROUGHLY,
    follow,
    follow_the_ends,
    follow_the_loads,
    post_bound,
    relax,
)
from dynsched.scheduling.sequential.dynamics.suggestions import slot_model, suggest_by_cp, suggest_by_slots
from dynsched.scheduling.sequential.dynamics.windows import search_windows
from dynsched.scheduling.sequential.exact import mend
from dynsched.scheduling.sequential.first_schedule import first_drafts
from dynsched.scheduling.sequential.hopeless import doing_without_hopeless_processes
from dynsched.scheduling.sequential.loads import LoadModel
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.scheduling.sequential.neighbourhoods import search_neighbourhoods
from dynsched.scheduling.sequential.replanning import lay_out
from dynsched.scheduling.sequential.retiming import as_drafted, retime
from dynsched.scheduling.sequential.slots import Counts, fits_slots, suits_slots
from dynsched.scheduling.sequential.structure import keeps_one_order, never_waits
from dynsched.scheduling.sequential.tours import TourModel, is_a_tour
from dynsched.solvers.background import side_by_side
from dynsched.solvers.highs import BRANCH_AT_ONCE, solve_milp
from dynsched.solvers.ipopt import NLP_SOLVERS, check_solver
from dynsched.solvers.linear import Effort, Engine
from dynsched.solvers.run import Run

ONE_ORDER = "batches keep one order on all units"
FEW_BATCHES = 5  # up to here the model that allows any order is no slower than positions, and assumes less
MOST_LOTS_ON_TOUR, FEWEST_BATCHES_ON_TOUR = 10, 13
MOST_SLOT_CHOICES, MOST_TASKS_IN_WHOLE = 200, 150  # beyond these, a model of the whole plant proves nothing in time


@doing_without_hopeless_processes
def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    layout, earlier = lay_out(request)
    decompose_on(Board(layout, incumbent), request, earlier, run)


def decompose_on(board: Board, request: Request, earlier: Draft, run: Run) -> None:
    """`earlier` is what remains of the schedule that is replanned, or otherwise a schedule to start from."""
    layout, engine = board.layout, choose_engine(run)
    decomposition = Decomposition(Realiser(board, PlantHulls(layout, run), engine, run))
    if earlier and request.kept is None:
        board.offer(retime(board.goal(), earlier, run, as_drafted))
    decomposition.solve(earlier if request.kept else [])
    if board.best is None and not run.over and not layout.limits:
        from dynsched.scheduling.sequential.explanations import explain_dynamic_plant

        explain_dynamic_plant(request, layout, board.incumbent, run)


def choose_engine(run: Run) -> Engine:
    name = run.options.solver
    if name is None or name.lower() in ("highs", *NLP_SOLVERS):
        check_solver(name if name and name.lower() != "highs" else None)
        return partial(solve_milp, options=BRANCH_AT_ONCE)
    from dynsched.solvers.pyomo_linear import pyomo_engine

    return pyomo_engine(name)


class Decomposition:
    def __init__(self, realiser: Realiser) -> None:
        self.realiser, self.board, self.hulls, self.run = realiser, realiser.board, realiser.hulls, realiser.run
        self.layout, self.engine = self.board.layout, realiser.engine
        self._batches = 0  # about how many a good schedule has

    def solve(self, earlier: Draft) -> None:
        layout, realiser = self.layout, self.realiser
        self._start()
        self.hulls.enclose()
        loads, solution = relax(realiser, partial(LoadModel, layout), looseness=ROUGHLY)
        if solution.values is None:
            return
        tolerance = realiser.tolerance(solution.objective, self.hulls.runs(loads.model, solution))
        self.hulls.centre_on(loads.model, solution, tolerance)
        self.board.incumbent.withdraw_conditional_bounds()  # they made no room for finer controls
        post_bound(realiser, partial(LoadModel, layout), self.board.goal())
        self._batches = sum(loads.batch_counts(solution).values())
        has_changeovers = any(layout.changeovers.listed(unit) for unit in layout.units)
        # Where batches wait little, or changeovers count, neighbours decide the schedule. Otherwise the loads do.
        by_neighbours = has_changeovers or (len(layout.units) > 1 and self._batches >= FEWEST_BATCHES_ON_TOUR)
        on_tour = is_a_tour(layout) and len(layout.lots) <= MOST_LOTS_ON_TOUR and by_neighbours
        quick_to_order = fits_slots(layout) and len(layout.units) > 1 and not self._is_large
        if layout.now == 0 and not quick_to_order:
            follow_the_loads(realiser, loads, solution)
            relax(realiser, partial(LoadModel, layout))
        if self.board.closed:
            return
        if earlier:
            mended = mend(self.board, earlier, "general-precedence", solve_milp, Effort(1e-3, work=2.0), self.run)
            realiser.realise(mended)
        elif on_tour and (has_changeovers or never_waits(layout) or self._is_large):
            follow(realiser, partial(TourModel, layout, self.run), large=self._is_large)
        elif fits_slots(layout) and not has_changeovers and self._is_large:
            follow_the_ends(realiser, *self._order_conditions())
        if not self.board.closed:
            self._search()

    @property
    def _is_large(self) -> bool:
        return self._batches * len(self.layout.lots) > MOST_SLOT_CHOICES and self._batches > 4 * END_POSITIONS

    def _start(self) -> None:
        """A first schedule, with each process at the recipe that suits its own product best."""
        for draft in first_drafts(self.layout, self.run):
            for task in tasks_of(draft or []):
                if (hull := self.hulls.of.get(task.step)) and hull.usual:
                    task.recipe = hull.usual.recipe
            self.board.offer(draft)

    def _order_conditions(self) -> list[str]:
        return [] if keeps_one_order(self.layout) or len(self.layout.units) == 1 else [ONE_ORDER]

    def _search(self) -> None:
        """The proof on one core and improvement on the others; in a large plant, improvement on all."""
        layout, realiser, run = self.layout, self.realiser, self.run.part()
        by_slots = fits_slots(layout) and (not self._order_conditions() or self._batches > FEW_BATCHES)

        def improve(lane: int) -> Iterator[None]:
            if by_slots:
                return search_windows(realiser, run, lane)
            return search_neighbourhoods(
                self.board, "general-precedence", self.engine, realiser.realise, run, lane=lane
            )

        def in_any_order(counts: Counts) -> Master:
            return Formulation(self.board.tightened(), "general-precedence", run, Scope(counts=counts))

        tasks = self._batches * max((len(lot.route) for lot in layout.lots), default=0)
        if self.board.best and (self._is_large if by_slots else tasks > MOST_TASKS_IN_WHOLE):
            side_by_side([improve(lane) for lane in range(min(run.threads, 4))], run, lambda: self.board.closed)
            return
        if by_slots:
            proof = CountSearch(
                realiser, partial(slot_model, realiser, run=run), self.engine, self._order_conditions(), run
            )
        else:
            suggest = [suggest_by_slots] * suits_slots(layout) + [suggest_by_cp] if self._batches > FEW_BATCHES else []
            proof = CountSearch(realiser, in_any_order, self.engine, [], run, suggest)

        def improve_later() -> Iterator[None]:
            while not proof.has_ordered:  # the first schedule is far from any that is worth improving
                time.sleep(0.005)
                yield
            yield from improve(0)

        side_by_side([proof.steps(), improve_later()], run, lambda: self.board.closed or proof.exhausted)
