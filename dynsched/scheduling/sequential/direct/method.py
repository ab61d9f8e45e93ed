"""The method `direct`. Its solvers are local, or work on the discretised model, so it claims no bound."""

from collections.abc import Iterator
from itertools import islice

from dynsched.problems.schedules import Recipe
from dynsched.recipes.reactor import AMOUNT
from dynsched.scheduling.incumbent import Incumbent
from dynsched.scheduling.methods import Export, Request
from dynsched.scheduling.sequential.board import Board
from dynsched.scheduling.sequential.direct.embedding import Embedding, dynamic_steps
from dynsched.scheduling.sequential.direct.outer_approximation import outer_approximation
from dynsched.scheduling.sequential.direct.transcription import Transcription
from dynsched.scheduling.sequential.dynamics.decomposition import choose_engine
from dynsched.scheduling.sequential.dynamics.realising import AGREEMENT
from dynsched.scheduling.sequential.goals import Goal
from dynsched.scheduling.sequential.hopeless import doing_without_hopeless_processes
from dynsched.scheduling.sequential.replanning import lay_out
from dynsched.scheduling.sequential.retiming import as_drafted, retime
from dynsched.solvers.highs import solve_milp
from dynsched.solvers.ipopt import NLP_SOLVERS
from dynsched.solvers.linear import Effort, Engine, Solution
from dynsched.solvers.run import Run

LINEAR_SOLVERS = ("highs", "cbc", "glpk", "cplex")  # these solve the masters of outer approximation
MOST_REFINEMENTS = 4


@doing_without_hopeless_processes
def solve_directly(request: Request, incumbent: Incumbent, run: Run) -> None:
    solver = (run.options.solver or "highs").lower()
    engine = solve_milp if solver in ("highs", "bonmin") else choose_engine(run)  # which refuses an unknown name
    layout, _ = lay_out(request)
    board = Board(layout, incumbent)
    search = _Search(board, Embedding(layout, dynamic_steps(layout, run), run), run)
    while True:  # for a ratio, these are Dinkelbach's rounds
        goal, before = board.goal(), board.score
        search.embedding.model.objective = goal.linear(search.embedding.formulation.totals)
        for solution, recipes in search.solutions(solver, engine):
            search.offer(goal, solution, recipes)
        if not goal.is_ratio or board.score - before <= incumbent.gap * abs(board.score) or board.best is None:
            break
    if board.best is None:
        from dynsched.scheduling.sequential.explanations import explain_dynamic_plant

        explain_dynamic_plant(request, layout, incumbent, run)


class _Search:
    def __init__(self, board: Board, embedding: Embedding, run: Run) -> None:
        self.board, self.embedding, self.run = board, embedding, run

    def solutions(self, solver: str, engine: Engine) -> Iterator[tuple[Solution, list[Recipe]]]:
        run, gap = self.run, self.board.incumbent.gap
        if solver not in ("bonmin", *NLP_SOLVERS) and not any(stem in solver for stem in LINEAR_SOLVERS):
            from dynsched.scheduling.sequential.direct.pyomo_model import PyomoPlant

            plant = PyomoPlant(self.embedding, run)
            if (found := plant.linear.solve(solver, run.part(0.9 * run.remaining), Effort(gap))).values is not None:
                yield found, plant.recipes(plant.linear.model)
            return
        whole, first = Transcription(self.embedding), None
        for first in islice(outer_approximation(whole.minlp, run, gap, engine), 1 if solver == "bonmin" else None):
            yield first, whole.recipes(first)
        if solver == "bonmin":
            from dynsched.scheduling.sequential.direct.bonmin import solve_with_bonmin

            if better := solve_with_bonmin(whole.minlp, run, gap, first):
                yield better, whole.recipes(better)

    def offer(self, goal: Goal, solution: Solution, recipes: list[Recipe]) -> None:
        """Where the replay does not bear a solution out, solve its NLP again on finer meshes."""
        board = self.board
        for _ in range(MOST_REFINEMENTS):
            draft, used = self.embedding.draft(solution, recipes)
            draft = retime(goal, draft, self.run, as_drafted) or draft
            score = board.score_of(draft)
            if not board.is_better(score):
                return
            if board.offer(draft) and abs(board.score - score) <= AGREEMENT * max(abs(score), 1e-3):
                return
            self._refine(solution, recipes, used)
            finer = Transcription(self.embedding, recipes, solution)
            if (point := finer.minlp.solve_nlp(self.run, solution.values)) is None:
                return
            solution, recipes = point.solution, finer.recipes(point.solution)

    def _refine(self, solution: Solution, recipes: list[Recipe], used: list[int]) -> None:
        embedded = self.embedding.recipes
        for step in dict.fromkeys(embedded[number].step for number in used):
            numbers = [number for number in used if embedded[number].step is step]
            if not step.reactor.optimiser.refine(recipes[number] for number in numbers):
                margin = step.margin
                for number in numbers:
                    step.allow_for_replay(recipes[number], solution(embedded[number].ties.get(AMOUNT, 0.0)) + margin)


def export_direct(request: Request, run: Run) -> Export:
    from dynsched.scheduling.sequential.direct.pyomo_model import export_plant

    return export_plant(request.plant, run)
