"""From a model's draft, whose recipes are only points of a hull, to a verified schedule."""

import math
import threading
from collections import defaultdict
from collections.abc import Hashable
from typing import Protocol

from dynsched.problems.schedules import Recipe
from dynsched.recipes.hull import Hull
from dynsched.scheduling.sequential.board import Board, Engine, Model
from dynsched.scheduling.sequential.drafts import Draft, tasks_of
from dynsched.scheduling.sequential.dynamics.hulls import PlantHulls
from dynsched.scheduling.sequential.dynamics.polishing import Polisher
from dynsched.scheduling.sequential.goals import Goal
from dynsched.scheduling.sequential.model.formulation import Formulation
from dynsched.scheduling.sequential.model.operations import Scope
from dynsched.solvers.highs import solve_lp
from dynsched.solvers.linear import Solution
from dynsched.solvers.run import Run

GLOBAL_RECIPES = "each single-batch problem was solved globally"
MOST_SHARPENINGS, MOST_REFINEMENTS, MOST_RATIO_ROUNDS = 6, 4, 8
AGREEMENT = 2e-5  # between the NLP's objective and the replay's, relative


class Master(Model, Protocol):
    def draft(self, solution: Solution) -> Draft | None: ...


class Realiser:
    """One thread at a time, because the hulls' optimisers are shared."""

    def __init__(self, board: Board, hulls: PlantHulls, engine: Engine, run: Run) -> None:
        self.board, self.hulls, self.engine, self.run = board, hulls, engine, run
        self._revisions = hulls.revisions
        self.lock = threading.RLock()
        self._polished: dict[Hashable, float] = {}  # what each order of batches gave

    def limit(self, score: float, revisions: int, *conditions: str) -> None:
        """Post a bound that rests on the hulls as they were at this revision."""
        if self.hulls.revisions != self._revisions:
            self._revisions = self.hulls.revisions
            self.board.incumbent.withdraw_conditional_bounds()
        if revisions == self.hulls.revisions and math.isfinite(score):
            assumed = [GLOBAL_RECIPES] * bool(self.hulls.hulls) + list(conditions)
            self.board.incumbent.limit(score + self._headroom(), ", and ".join(assumed) or None)

    def _headroom(self) -> float:
        """What finer controls than the meshes' could add to the score."""
        is_ratio, denominator = self.board.goal().is_ratio, self.board.typical_denominator()
        return self.hulls.headroom / denominator if is_ratio and denominator else self.hulls.headroom

    def enough(self) -> float:
        """The score up to which a model's bound closes the gap."""
        score = self.board.score
        room = self.board.incumbent.gap * abs(score)
        return score + max(0.95 * room - self._headroom(), 0.2 * room) + 1e-9 if math.isfinite(score) else -math.inf

    def cutoff(self, goal: Goal) -> float:
        """The linear objective below which a model's solutions are of no interest."""
        ahead = 0.8 * (self.enough() - self.board.score)
        return (
            self.board.worth_having(goal, 0.0) + ahead * (self.board.least_denominator if goal.is_ratio else 1.0)
            if self.board.best is not None
            else -math.inf
        )

    def tolerance(self, worth: float, runs: float) -> float:
        """How far each of `runs` recipes may be overrated: all together, by a fifth of the gap asked for."""
        goal = self.board.goal()
        size = abs(goal.ratio) * max(self.board.least_denominator, 1e-9) if goal.is_ratio and goal.ratio else abs(worth)
        return max(0.2 * self.board.incumbent.gap, 1e-6) * max(size, 1e-6) / max(runs, 1.0)

    def realise(self, draft: Draft | None, *, split: bool = False) -> bool:
        """Sharpen the hulls where the draft leans on them, and polish it if it still promises to be the best.

        With `split`, hulls are also parted where the polished schedule falls short of the promise.
        Tells whether the hulls or the best schedule changed.
        """
        if draft is None:
            return False
        with self.lock:
            board, changed = self.board, False
            runs = sum(task.step in self.hulls.of for task in tasks_of(draft))
            for _ in range(MOST_SHARPENINGS):
                goal = board.goal()
                timing = Formulation(board.layout, "timing", self.run, Scope(draft))
                timing.model.objective = goal.linear(timing.totals)
                promise = solve_lp(timing.model, self.run)
                if promise.values is None or promise.objective <= board.worth_having(goal, 0.05):
                    return changed
                tolerance = self.tolerance(promise.objective, runs)
                if not self.hulls.sharpen(timing.model, promise, tolerance):
                    break
                changed = True
            before, timed = board.score, timing.draft(promise)
            signature = _signature(timed, promise.objective if not goal.is_ratio else 0.0)
            if signature not in self._polished:
                self._polished[signature] = self._polish(timed)
            changed |= board.score > before
            reached = 0.0 if goal.is_ratio else self._polished[signature]
            if split and not board.closed and promise.objective - reached > 2 * tolerance * runs:
                changed |= self.hulls.split_where_hollow(timing.model, promise, tolerance)
            return changed

    def _polish(self, draft: Draft) -> float:
        """Offer the draft with real recipes, refining the meshes until their replay holds. Gives its score."""
        best = -math.inf
        for _ in range(MOST_REFINEMENTS):
            polisher = Polisher(self.board.layout, self.hulls.of, draft, self.run)
            score, holds = self._offer(polisher)
            if not holds and self.run.options.elements is None and self._refine(polisher):
                continue
            if not holds and polisher.allow_for_replay():
                score, holds = self._offer(polisher)
            return max(best, score)
        return best

    def _offer(self, polisher: Polisher) -> tuple[float, bool]:
        """The polished score, and whether the replay bears it out (or it was not worth a replay)."""
        board, goal = self.board, self.board.goal()
        polished, score = None, -math.inf
        for _ in range(MOST_RATIO_ROUNDS if goal.is_ratio else 1):
            latest = polisher.polish(goal)
            if latest is None or board.score_of(latest) <= score + 1e-7 * abs(board.score_of(latest)):
                break
            polished, score = latest, board.score_of(latest)
            goal = goal.at(score)
        if polished is None or not board.is_better(score):
            return score, True
        return score, board.offer(polished) and abs(board.score - score) <= AGREEMENT * max(abs(score), 1e-3)

    def _refine(self, polisher: Polisher) -> bool:
        recipes: dict[Hull, list[Recipe]] = defaultdict(list)
        for hull, task in polisher.recipes:
            recipes[hull] += [task.recipe] if task.recipe else []
        refined = [hull for hull, each in recipes.items() if hull.optimiser.refine(each)]
        return bool(refined)


def _signature(draft: Draft, worth: float) -> Hashable:
    """The same for drafts that the NLP could not tell apart."""
    tasks = sorted(
        (task.step.unit, task.place, id(batch.lot), task.tank or "") for batch in draft for task in batch.tasks
    )
    return f"{worth:.3g}", *((unit, lot, tank) for unit, _, lot, tank in tasks)
