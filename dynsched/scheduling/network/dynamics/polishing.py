"""From a draft on tabulated costs to real recipes: one NLP over every size, time and control, in the draft's order."""

import math
from collections.abc import Mapping
from dataclasses import replace

from dynsched.collocation.coupled import Block, CoupledProgramme
from dynsched.problems.network_tasks import Mode
from dynsched.problems.schedules import Recipe
from dynsched.scheduling.network.drafts import Draft, Judge, without_empty_lots
from dynsched.scheduling.network.dynamics.reactors import Reactor, without_size
from dynsched.scheduling.network.retiming import Retiming, Timed, settle
from dynsched.solvers.highs import solve_lp
from dynsched.solvers.linear import Expr, Solution, equal
from dynsched.solvers.run import Run

REFINEMENTS = 4  # of the meshes, while a replay disagrees
AGREEMENT = 1e-4


class Polisher:
    """Serves one thread at a time."""

    def __init__(self, judge: Judge, reactors: Mapping[Mode, Reactor], run: Run) -> None:
        self._judge, self._reactors, self._run = judge, reactors, run

    def realise(self, draft: Draft) -> float:
        """Offer the draft with its best recipes, and give its score."""
        draft = without_empty_lots(draft, self._judge.network)
        if not any(lot.mode.process for lot in draft):
            return settle(self._judge, draft, self._run)
        score = -math.inf
        for _ in range(REFINEMENTS):
            retiming = Retiming(self._judge.network, draft)
            found = self._all_at_once(retiming) or self._one_by_one(retiming)
            if found is None:
                break
            solution, recipes = found
            bare = {number: without_size(recipe) for number, recipe in recipes.items()}
            lots = zip(retiming.draft(solution), retiming.timed, strict=True)
            polished = [replace(lot, recipe=bare.get(_index(each.size))) for lot, each in lots]
            score = max(score, self._judge.present(polished, solution.objective))
            agrees = abs(score - solution.objective) <= AGREEMENT * max(abs(solution.objective), 1e-3)
            if agrees or not self._refine_meshes(retiming, recipes):
                self._teach([*draft, *polished])
                break
        return score

    def _distinct(self, retiming: Retiming) -> dict[int, Timed]:
        """One batch for each recipe, by the variable of its size."""
        return {_index(each.size): each for each in retiming.timed if each.lot.mode.process is not None}

    def _all_at_once(self, retiming: Retiming) -> tuple[Solution, dict[int, Recipe]] | None:
        batches, blocks = self._distinct(retiming), []
        for each in batches.values():
            reactor, lot = self._reactors[each.lot.mode], each.lot
            model, near = reactor.optimiser.model, reactor.nearest(lot.end - lot.start, lot.size)
            start = near.vector if near.model is model else model.follow(near.model.course(near.vector))
            retiming.model.hints[_index(each.running_cost)] = near.outcome[2]
            blocks.append(
                Block(model, start, dict(enumerate(map(_index, (each.duration, each.size, each.running_cost)))))
            )
        self._run.check()
        found = CoupledProgramme(retiming.model, blocks, self._run).solve(retiming.model.objective)
        if found is None:
            return None
        recipes = {n: block.model.recipe(w) for n, block, w in zip(batches, blocks, found[1], strict=True)}
        return self._at_a_vertex(retiming, found[0]), recipes

    def _at_a_vertex(self, retiming: Retiming, solution: Solution) -> Solution:
        """An interior-point method leaves the other sizes and the times anywhere between their limits."""
        model, rows = retiming.model, len(retiming.model.rows)
        for each in self._distinct(retiming).values():
            for value in (each.duration, each.size, each.running_cost):
                model.require("keep_the_recipe", equal(value, solution(value)))
        vertex = solve_lp(model, Run(self._run.options))
        del model.rows[rows:]
        return solution if vertex.values is None else vertex

    def _one_by_one(self, retiming: Retiming) -> tuple[Solution, dict[int, Recipe]] | None:
        """Should Ipopt fail on the whole: each recipe at its drafted size and duration, and the rest around them."""
        recipes = {}
        for number, each in self._distinct(retiming).items():
            lot = each.lot
            found = self._reactors[lot.mode].cheapest(min(lot.end - lot.start, lot.mode.longest), lot.size)
            if found is None:
                return None
            recipes[number] = found.recipe
            outcome = found.outcome[0], lot.size, found.outcome[2]
            for value, fixed in zip((each.duration, each.size, each.running_cost), outcome, strict=True):
                retiming.model.require("keep_the_recipe", equal(value, float(fixed)))
        solution = solve_lp(retiming.model, self._run)
        return None if solution.values is None else (solution, recipes)

    def _refine_meshes(self, retiming: Retiming, recipes: Mapping[int, Recipe]) -> bool:
        batches, changed = self._distinct(retiming), False
        for mode, reactor in self._reactors.items():
            own = [recipes[number] for number, each in batches.items() if each.lot.mode is mode]
            changed |= bool(own) and reactor.optimiser.refine(own)
        return changed

    def _teach(self, draft: Draft) -> None:
        """On the plant's own grid the table gives the bound, so it must not stay hopeful where schedules are."""
        for lot in draft if self._judge.network.plant.step is not None else ():
            if lot.mode.process is not None:
                self._reactors[lot.mode].learn(lot.end - lot.start, lot.size)


def _index(variable: Expr) -> int:
    return next(iter(variable.terms))
