"""Decomposition over the recipe hull.

Linear scheduling models over the hulls give bounds and orders of batches. One NLP turns a promising order into a
real schedule. The prices that the linear models put on each recipe say where the hulls need another plane.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.sequential.board import Board, Engine, Model
from dynsched.scheduling.sequential.drafts import Draft, tasks_of
from dynsched.scheduling.sequential.dynamics.bounding import CountSearch
from dynsched.scheduling.sequential.dynamics.hulls import NoRecipeError, PlantHulls
from dynsched.scheduling.sequential.dynamics.realising import Master, Realiser
from dynsched.scheduling.sequential.dynamics.windows import search_windows
from dynsched.scheduling.sequential.first_schedule import first_drafts, mix_evenly
from dynsched.scheduling.sequential.goals import Totals
from dynsched.scheduling.sequential.loads import LoadModel
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.scheduling.sequential.neighbourhoods import search_neighbourhoods
from dynsched.scheduling.sequential.placing import Placer
from dynsched.scheduling.sequential.replanning import lay_out
from dynsched.scheduling.sequential.slots import Counts, SlotModel, fits_slots
from dynsched.scheduling.sequential.structure import keeps_one_order, never_waits
from dynsched.scheduling.sequential.tours import TourModel, is_a_tour
from dynsched.solvers.background import side_by_side
from dynsched.solvers.highs import BRANCH_AT_ONCE, solve_lp, solve_milp
from dynsched.solvers.ipopt import NLP_SOLVERS, check_solver
from dynsched.solvers.linear import Effort, LinearModel, Listener, Solution, total
from dynsched.solvers.run import Run

M = TypeVar("M", bound=Model)
ONE_ORDER = "batches keep one order on all units"
MOST_ROUNDS, MOST_LOTS_ON_TOUR = 12, 10
MOST_SLOT_CHOICES, MOST_TASKS_IN_WHOLE, FEW_BATCHES, END_POSITIONS = 200, 150, 5, 5
import os
import sys


def log(run, *a):
    if os.environ.get("DBG"):
        print(f"{run.elapsed:6.2f}", *a, file=sys.stderr)


def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    layout, earlier = lay_out(request)
    board, engine = Board(layout, incumbent), _engine(run)
    try:
        hulls = PlantHulls(layout, run)
    except NoRecipeError as error:
        incumbent.explanation = str(error)
        return
    log(run, "first recipes", [h.optimiser.model.mesh.elements for h in hulls.hulls])
    Decomposition(Realiser(board, hulls, engine, run)).solve(earlier)
    if board.best is None and not run.over:
        from dynsched.scheduling.sequential.explanations import explain_dynamic_plant

        explain_dynamic_plant(request, layout, incumbent, run)


def _engine(run: Run) -> Engine:
    name = run.options.solver
    if name is None or name.lower() in ("highs", *NLP_SOLVERS):
        check_solver(name if name and name.lower() != "highs" else None)
        return partial(solve_milp, options=BRANCH_AT_ONCE)
    from dynsched.solvers.pyomo_linear import PyomoModel, find_solver

    find_solver(name)

    def named(model: LinearModel, part: Run, effort: Effort, _: Listener | None) -> Solution:
        return PyomoModel(model, "master", part).solve(name, part, effort)

    return named


class Decomposition:
    def __init__(self, realiser: Realiser) -> None:
        self.realiser, self.board, self.hulls, self.run = realiser, realiser.board, realiser.hulls, realiser.run
        self.layout, self.engine = self.board.layout, realiser.engine
        self._batches = 0  # about how many a good schedule has

    def solve(self, earlier: Draft) -> None:
        layout = self.layout
        self._start()
        self.hulls.enclose()
        log(self.run, "enclosed")
        loads, solution = self._relax(lambda: LoadModel(layout), centre=True)
        if solution.values is None:
            return
        self._batches = sum(loads.batch_counts(solution).values())
        log(self.run, "loads", self.board.score, self.board.incumbent.bound())
        has_changeovers = any(layout.changeovers.listed(unit) for unit in layout.units)
        on_tour = is_a_tour(layout) and len(layout.lots) <= MOST_LOTS_ON_TOUR
        if earlier:
            self._mend(earlier)
        elif on_tour and (has_changeovers or (never_waits(layout) and len(layout.units) > 1)):
            tour, walked = self._relax(lambda: TourModel(layout, self.run))
            self.realiser.realise(None if walked.values is None else tour.draft(walked))
            log(self.run, "tour", self.board.score, self.board.incumbent.bound())
        elif fits_slots(layout) and not has_changeovers and self._is_large:
            self._relax_the_middle()
            log(self.run, "ends", self.board.score, self.board.incumbent.bound())
        elif layout.now == 0 and (len(layout.units) == 1 or not fits_slots(layout) or self._is_large):
            self._place_loads(loads, solution)
            log(self.run, "placed", self.board.score, self.board.incumbent.bound())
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

    def _relax(
        self, build: Callable[[], M], *conditions: str, centre: bool = False, others: float = -math.inf
    ) -> tuple[M, Solution]:
        """Solve a small relaxation, sharpening the hulls until it no longer leans on them.

        `others` bounds the score of the schedules that the relaxation does not cover.
        """
        goal, realiser = self.board.goal(), self.realiser
        for _ in range(MOST_ROUNDS):
            relaxed, revisions = build(), self.hulls.revisions
            relaxed.model.objective = goal.linear(relaxed.totals)
            whole = self.engine(relaxed.model, self.run, Effort(self.board.incumbent.gap / 10, work=1.0), None)
            bound = goal.score_bound(whole.bound, self.board.least_denominator)
            realiser.limit(max(bound, others), revisions, *conditions)
            if whole.values is None:
                return relaxed, whole
            # The whole numbers seldom change, so sharpen on the LP that they leave before asking the MILP again.
            for _ in range(MOST_ROUNDS):
                solution = solve_lp(relaxed.model, self.run, whole)
                if solution.values is None:
                    break
                tolerance = realiser.tolerance(solution.objective, self.hulls.runs(relaxed.model, solution))
                if not self.hulls.sharpen(relaxed.model, solution, tolerance):
                    break
                relaxed = build()
                relaxed.model.objective = goal.linear(relaxed.totals)
            self.run.check()
            log(self.run, " relax", whole.bound, solution.objective, [len(h.parts[0].planes) for h in self.hulls.hulls])
            if solution.values is None:
                continue
            solution = solve_lp(relaxed.model, self.run, whole)
            earlier, goal = (
                goal,
                goal.at(goal.score(Totals(*map(solution, relaxed.totals)))) if solution.values else goal,
            )
            steady = whole.objective - solution.objective <= realiser.tolerance(solution.objective, 1.0)
            if steady and math.isclose(earlier.ratio, goal.ratio, rel_tol=1e-5):
                break
        if centre and solution.values is not None:
            self.hulls.centre_on(relaxed.model, solution, 5 * tolerance)
            realiser.limit(max(bound, others), revisions, *conditions)
        return relaxed, solution

    def _relax_the_middle(self) -> None:
        """In a long schedule only the ends need care: the middle does well if its batches are mixed evenly."""
        layout, ends = self.layout, [self.layout.lots] * END_POSITIONS
        goal, few = self.board.goal(), LoadModel(layout)
        few.model.objective = goal.linear(few.totals)
        few.model.require("too_few_for_the_ends", total(few.counts.values()) <= 2 * END_POSITIONS - 1)
        others = goal.score_bound(self.engine(few.model, self.run, Effort(), None).bound, self.board.least_denominator)
        build = partial(SlotModel, layout, [*ends, None, *ends], self.run)
        slots, solution = self._relax(build, *self._order_conditions(), others=others)
        self.realiser.realise(None if solution.values is None else slots.draft(solution))

    def _order_conditions(self) -> list[str]:
        return [] if keeps_one_order(self.layout) or len(self.layout.units) == 1 else [ONE_ORDER]

    def _place_loads(self, loads: LoadModel, solution: Solution) -> None:
        """The loads' batches, mixed evenly. Optional ones are left out until the rest can be timed."""
        wishes = loads.wishes(solution)
        counts = {lot: len(each) for lot, each in wishes.items()}
        for _ in range(4):
            pending, placer = {lot: iter(each) for lot, each in wishes.items()}, Placer(self.layout)
            order = sorted(mix_evenly(counts), key=lambda lot: (lot.deadline, math.inf if lot.due is None else lot.due))
            for wish in [wish for lot in order if not placer.place(wish := next(pending[lot]))]:
                placer.place(wish)
            before = self.board.score
            self.realiser.realise(placer.finish())
            optional = [lot for lot, count in counts.items() if count > lot.fewest]
            if self.board.score > before or not optional:
                return
            counts[max(optional, key=lambda lot: counts[lot] - lot.fewest)] -= 1

    def _mend(self, earlier: Draft) -> None:
        """When replanning, first fit what is new into the earlier order."""
        part = Formulation(self.layout, "general-precedence", self.run, Scope(earlier, free=()))
        part.model.objective = self.board.goal().linear(part.totals)
        solution = solve_milp(part.model, self.run.part(0.3 * self.run.remaining), Effort(1e-3, work=2.0))
        self.realiser.realise(None if solution.values is None else part.draft(solution))

    def _search(self) -> None:
        """The proof on one core and improvement on the others; in a large plant, improvement on all."""
        layout, realiser, run = self.layout, self.realiser, self.run.part()
        # With few batches, the model that allows any order is no slower, and its bound assumes less.
        by_slots = fits_slots(layout) and (not self._order_conditions() or self._batches > FEW_BATCHES)

        def improve(lane: int) -> Iterator[None]:
            if by_slots:
                return search_windows(realiser, run, lane)
            post = partial(realiser.realise, split=True)
            return search_neighbourhoods(self.board, "general-precedence", self.engine, post, run, lane=lane)

        def whole(counts: Counts) -> Master:
            if by_slots:
                return SlotModel(layout, [[lot for lot in counts if counts[lot]]] * sum(counts.values()), run, counts)
            return Formulation(self.board.tightened(), "general-precedence", run, Scope(counts=counts))

        tasks = self._batches * max((len(lot.route) for lot in layout.lots), default=0)
        if self.board.best and (self._is_large if by_slots else tasks > MOST_TASKS_IN_WHOLE):
            side_by_side([improve(lane) for lane in range(min(run.threads, 4))], run, lambda: self.board.closed)
            return
        proof = CountSearch(realiser, whole, self.engine, self._order_conditions() if by_slots else [], run)
        side_by_side([proof.steps(), improve(0)], run, lambda: self.board.closed or proof.exhausted)
