"""Decomposition over the recipe hull.

Linear scheduling models over the hulls give bounds and orders of batches. One NLP turns a promising order into a
real schedule. The prices that the linear models put on each recipe say where the hulls need another plane.
"""

import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol, TypeVar

from dynsched.recipes.menus import Outcome
from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Request
from dynsched.scheduling.sequential.board import Board, Engine, Model
from dynsched.scheduling.sequential.drafts import Draft, tasks_of
from dynsched.scheduling.sequential.dynamics.hulls import NoRecipeError, PlantHulls
from dynsched.scheduling.sequential.dynamics.realising import Realiser
from dynsched.scheduling.sequential.first_schedule import first_drafts, mix_evenly
from dynsched.scheduling.sequential.layout import Layout, Lot
from dynsched.scheduling.sequential.loads import LoadModel
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.scheduling.sequential.neighbourhoods import search_neighbourhoods
from dynsched.scheduling.sequential.placing import Placer, Wish
from dynsched.scheduling.sequential.replanning import lay_out
from dynsched.scheduling.sequential.slots import Choices, SlotModel, fits_slots
from dynsched.scheduling.sequential.structure import keeps_one_order
from dynsched.scheduling.sequential.tours import TourModel, is_a_tour
from dynsched.solvers.background import side_by_side
from dynsched.solvers.highs import BRANCH_AT_ONCE, solve_lp, solve_milp
from dynsched.solvers.ipopt import NLP_SOLVERS, check_solver
from dynsched.solvers.linear import Effort, LinearModel, Listener, Solution, total
from dynsched.solvers.run import Run

GLOBAL_RECIPES = "each single-batch problem was solved globally, on its mesh"
ONE_ORDER = "batches keep one order on all units"
MOST_RELAXATION_ROUNDS, MOST_LOTS_ON_TOUR = 12, 10
MOST_SLOT_CHOICES, MOST_TASKS_IN_WHOLE, FEW_BATCHES = 200, 150, 5
import os, sys


def log(run, *a):
    if os.environ.get("DBG"):
        print(f"{run.elapsed:6.2f}", *a, file=sys.stderr)


M = TypeVar("M", bound=Model)


class Master(Model, Protocol):
    def draft(self, solution: Solution) -> Draft | None: ...


def decompose(request: Request, incumbent: Incumbent, run: Run) -> None:
    layout, earlier = lay_out(request)
    board, engine = Board(layout, incumbent), _engine(run)
    try:
        hulls = PlantHulls(layout, run)
    except NoRecipeError as error:
        incumbent.explanation = str(error)
        return
    log(run, "first recipes", [h.optimiser.model.mesh.elements for h in hulls.hulls])
    Decomposition(board, hulls, engine, run).solve(earlier)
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
    def __init__(self, board: Board, hulls: PlantHulls, engine: Engine, run: Run) -> None:
        self.board, self.layout, self.hulls, self.engine = board, board.layout, hulls, engine
        self.run = run
        self.realiser = Realiser(board, hulls, run)
        self._revisions = hulls.revisions
        self._most_batches = sum(lot.most for lot in self.layout.lots)

    def solve(self, earlier: Draft) -> None:
        self._start()
        log(self.run, "start", self.board.score)
        self.hulls.enclose()
        log(self.run, "enclosed")
        if not self._relax_to_loads():
            return
        log(self.run, "loads", self.board.score, self.board.incumbent.bound())
        if earlier:
            self._mend(earlier)
        if is_a_tour(self.layout) and len(self.layout.lots) <= MOST_LOTS_ON_TOUR and not self.board.closed:
            tour, solution = self._relax(lambda: TourModel(self.layout, self.run))
            self.realiser.realise(None if solution.values is None else tour.draft(solution))
            log(self.run, "tour", self.board.score, self.board.incumbent.bound())
        part = self.run.part()
        side_by_side(self._searches(part), part, lambda: self.board.closed or self._exhausted)

    _exhausted = False

    def _start(self) -> None:
        """A first schedule, with each process at the recipe that suits its own product best."""
        for draft in first_drafts(self.layout, self.run):
            for task in tasks_of(draft or []):
                if (hull := self.hulls.of.get(task.step)) and hull.usual:
                    task.recipe = hull.usual.recipe
            self.board.offer(draft)

    def _limit(self, solution: Solution, goal: object, revisions: int, *conditions: str) -> None:
        """Post a bound, unless a plane has given way since its model was built."""
        if self.hulls.revisions != self._revisions:
            self._revisions = self.hulls.revisions
            self.board.incumbent.withdraw_conditional_bounds()
        if revisions == self.hulls.revisions and not solution.infeasible:
            assumed = [GLOBAL_RECIPES] * bool(self.hulls.hulls) + list(conditions)
            self.board.limit(goal, solution, ", and ".join(assumed) or None)  # type: ignore[arg-type]

    def _relax(self, build: Callable[[], M]) -> tuple[M, Solution]:
        """Solve a small relaxation, sharpening the hulls until it no longer leans on them."""
        ratio = self.board.goal()
        for _ in range(MOST_RELAXATION_ROUNDS):
            relaxed, revisions = build(), self.hulls.revisions
            relaxed.model.objective = ratio.linear(relaxed.totals)
            whole = self.engine(relaxed.model, self.run, Effort(1e-5, work=2.0), None)
            self._limit(whole, ratio, revisions)
            solution = whole if whole.values is None else solve_lp(relaxed.model, self.run, whole)
            log(self.run, " relax", whole.bound, [len(h.parts[0].planes) for h in self.hulls.hulls])
            if solution.values is None:
                break
            sharpened = self.hulls.sharpen(
                relaxed.model, solution, self.realiser.tolerance(solution.objective, self._runs(relaxed, solution))
            )
            earlier, ratio = ratio, ratio.at(ratio.score(type(relaxed.totals)(*map(solution, relaxed.totals))))
            if not sharpened and math.isclose(earlier.ratio, ratio.ratio, rel_tol=1e-6):
                break
        return relaxed, solution

    def _runs(self, relaxed: Model, solution: Solution) -> float:
        return sum(runs for hull in self.hulls.hulls for _, runs, *_ in hull.priced_uses(relaxed.model, solution))

    def _relax_to_loads(self) -> bool:
        """Batch counts and recipes from the units' loads, mixed evenly. False if not even the loads fit."""
        loads, solution = self._relax(lambda: LoadModel(self.layout))
        if solution.values is None:
            return not solution.infeasible
        tolerance = self.realiser.tolerance(solution.objective, self._runs(loads, solution))
        self.hulls.centre_on(loads.model, solution, 5 * tolerance)
        log(
            self.run,
            "centred",
            [len(h.parts[0].planes) for h in self.hulls.hulls],
            [h.optimiser.model.mesh.elements for h in self.hulls.hulls],
        )
        if self.layout.now == 0:
            self._place_loads(loads, solution)
        loads.model.objective = total(loads.counts.values())
        most = self.engine(loads.model, self.run, Effort(work=1.0), None).bound
        self._most_batches = (
            min(self._most_batches, math.floor(most + 1e-6)) if math.isfinite(most) else self._most_batches
        )
        return True

    def _place_loads(self, loads: LoadModel, solution: Solution) -> None:
        """Leave optional batches out until the rest can be timed."""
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

    def _searches(self, run: Run) -> list[Iterator[None]]:
        layout = self.layout
        # With few batches, the model that allows any order is no slower, and its bound assumes less.
        by_slots = fits_slots(layout) and (keeps_one_order(layout) or self._most_batches > FEW_BATCHES)

        def improve(lane: int) -> Iterator[None]:
            if by_slots:
                return self._search_windows(run, lane)
            return search_neighbourhoods(
                self.board, "general-precedence", self.engine, self.realiser.realise, run, lane=lane
            )

        if by_slots and self._most_batches * len(layout.lots) <= MOST_SLOT_CHOICES:
            choices: list[Choices] = [[*layout.lots, None]] * self._most_batches
            conditions = [] if keeps_one_order(layout) or len(layout.units) == 1 else [ONE_ORDER]
            return [
                self._search_whole(lambda: SlotModel(layout, choices, run), self.engine, run, conditions),
                improve(0),
            ]
        if self.board.best is None or (not by_slots and layout.most_tasks <= MOST_TASKS_IN_WHOLE):
            engine = solve_milp if self.run.options.solver in (None, *NLP_SOLVERS) else self.engine
            build = partial(Formulation, layout, "general-precedence", run)
            return [self._search_whole(build, engine, run, []), improve(0)]
        return [improve(lane) for lane in range(min(run.threads, 4))]

    def _search_whole(
        self, build: Callable[[], Master], engine: Engine, run: Run, conditions: list[str]
    ) -> Iterator[None]:
        """Ask the model of the whole plant for anything better, with more patience each time."""
        board, work = self.board, 3.0
        while True:
            with self.realiser.lock:
                master, goal, revisions = build(), board.goal(), self.hulls.revisions
            master.model.objective = goal.linear(master.totals)
            effort = board.effort(goal, work)
            effort = effort._replace(gap=effort.gap / 2, better_than=board.worth_having(goal, 0.5))

            def listen(
                solution: Solution, master: Master = master, goal: object = goal, revisions: int = revisions
            ) -> None:
                self._limit(solution, goal, revisions, *conditions)
                if solution.values is not None and not board.closed:
                    self.realiser.realise(master.draft(solution))

            before = board.score
            solution = engine(master.model, run, effort, listen)
            log(run, "whole", solution.objective, solution.bound, board.score)
            self._limit(solution, goal, revisions, *conditions)
            changed = solution.values is not None and self.realiser.realise(master.draft(solution), split=True)
            reached = max(solution.objective, effort.better_than)
            finished = (
                solution.infeasible
                or solution.bound <= reached + effort.gap * abs(reached) + effort.absolute_gap + 1e-9
            )
            if finished and not changed and board.score == before and revisions == self.hulls.revisions:
                self._exhausted = True
                return
            work *= 1 if finished else 3
            yield

    def _search_windows(self, run: Run, lane: int) -> Iterator[None]:
        """Choose afresh which lots take a few positions of the best order, with one batch more or fewer."""
        board, chance, size = self.board, random.Random(run.options.seed * 1000 + lane), 5.0
        while True:
            order = [batch.lot for batch in board.best or []]
            positions = _open_positions(order, self.layout, round(size), chance)
            with self.realiser.lock:
                part, goal = SlotModel(self.layout, positions, run), board.goal()
            part.model.objective = goal.linear(part.totals)
            effort = Effort(board.incumbent.gap / 10, better_than=board.worth_having(goal, 0.1), work=0.3)
            t = run.elapsed
            solution = self.engine(part.model, run, effort, None)
            t = run.elapsed - t
            if solution.values is not None and solution.objective > effort.better_than:
                self.realiser.realise(part.draft(solution))
                log(run, "window", size, round(t, 2), solution.objective, board.score)
            reached = max(solution.objective, effort.better_than)
            solved = solution.infeasible or solution.bound <= reached + effort.gap * abs(reached) + 1e-6
            size = min(max(size * (1.05 if solved else 0.8), 3.0), len(order) + 1.0)
            yield


def _open_positions(order: list[Lot], layout: Layout, size: int, chance: random.Random) -> list[Choices]:
    positions: list[Choices] = [[lot] for lot in order]
    size = min(size, len(order))
    start = min(max(chance.randint(-size, len(order)), 0), len(order) - size)
    opened = set(range(start, start + size))
    if chance.random() < 0.3:
        opened = set(chance.sample(range(len(order)), size))
    others = [lot for lot in layout.lots if order.count(lot) < lot.most]
    choices = list(
        dict.fromkeys([*(order[number] for number in sorted(opened)), *chance.sample(others, min(len(others), 4))])
    )
    for number in opened:
        positions[number] = choices
    change = chance.choice((0, 0, 1, -1)) if order else 1
    if change > 0 and others:
        positions.insert(chance.choice(sorted(opened) or [0]), choices)
    elif change < 0 and any(order.count(order[number]) > order[number].fewest for number in opened):
        del positions[chance.choice(sorted(opened))]
    return positions
