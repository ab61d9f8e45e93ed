"""The recipe table: the verified recipes of one process, coarse and safe at first, and better where a schedule asks."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dynsched.collocation import batch_nlp, mesh_errors, multistart
from dynsched.collocation.adapting import cut_short, stretched
from dynsched.collocation.batch_nlp import BatchObjective, Optimum
from dynsched.collocation.margins import Margins
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.model import BatchModel
from dynsched.collocation.multistart import Multistart
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import AMOUNT, DURATION, ByCoordinate, coordinates_of, replayed_outcome
from dynsched.collocation.refinement import backoff
from dynsched.collocation.refinement.backoff import BackOff, BackOffParams, VerifiedOptimum
from dynsched.collocation.simplification import Simplifier, count_moves, levelled
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.recipes import variants
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.solvers.background import in_parallel
from dynsched.solvers.run import Run
from dynsched.verification.confirmation import Replayed
from dynsched.verification.recipes import Replays
from dynsched.verification.replay import Replay

log = logging.getLogger(__name__)

OUT_OF_REACH = "no recipe was found with the duration, amount, cost and impact that were asked for."


@dataclass(frozen=True)
class TableParams:
    most_intervals: int = 64
    """Of the controls. More would gain next to nothing, and no operator would run them."""
    most_fallbacks: int = 3
    """Known recipes that are stretched and replayed after a failed solve. Those that are further off seldom pass."""


PARAMS = TableParams()


class RecipeTable:
    """The verified recipes of one process with its parameters. Threads may share it.

    `recipes` only grows, and each outcome is the replay's. `label` names the process in messages. Prices and limits
    are given for each coordinate, or by name. A limit that is left out, None or infinite is open, but the duration
    always stays between `shortest` and `longest`. A method that solves raises `StoppedError` once the run is over.
    """

    def __init__(
        self,
        process: FlatProcess,
        label: str,
        longest: float,
        run: Run,
        replays: Replays | None = None,
        siblings: Sequence["RecipeTable"] = (),
        back_off: BackOffParams = backoff.PARAMS,
    ) -> None:
        self._back_off = back_off
        self.process = process
        self.label = label
        self.siblings = siblings
        self.coordinates = coordinates_of(process)
        self.shortest = process.duration.low
        self.longest = max(min(process.duration.high, longest), self.shortest)
        self.recipes: list[VerifiedRecipe] = []
        self.is_unmeasured = False  # the last finer mesh that `refine_controls` tried could not be solved
        self._replays = replays or Replays()
        self._optimiser = RecipeOptimiser(process, run)
        self._margins = Margins()  # those that the present mesh has needed
        self._optima: dict[int, Optimum] = {}  # by the position of their recipes
        self._simplifier: Simplifier | None = None
        self._failure: str | None = ""  # None leaves the explanation to the optimiser
        self._lock = threading.RLock()
        self._appending = threading.Lock()  # apart, so that a recipe which needs no solve waits for none

    @property
    def run(self) -> Run:
        """Assign another to go on under another time limit."""
        return self._optimiser.run

    @run.setter
    def run(self, run: Run) -> None:
        self._optimiser.run = run

    @property
    def variables(self) -> int:
        """Of the batch NLP, on the present mesh."""
        return len(self._search.model.guess)

    @property
    def model(self) -> BatchModel:
        """The batch on the present mesh."""
        return self._search.model

    @property
    def failure(self) -> str:
        """Why the last call gave None. Finding out may take another solve."""
        with self._lock:
            if self._failure is None:
                return self._optimiser.failure
            return self._failure

    @property
    def is_faulty(self) -> bool:
        """No batch of the process even has values."""
        return self._search.is_faulty

    def add_best(
        self, prices: ByCoordinate, low: ByCoordinate | None = None, high: ByCoordinate | None = None
    ) -> VerifiedRecipe | None:
        """Add the recipe that is worth most at these prices on the present mesh. Its replay is within the limits.

        Where the solver fails, it may be a stretched or a screened recipe that only meets the conditions and limits.
        """
        with self._lock:
            self.run.check()
            objective = self._objective(prices, low, high)
            found = self._solve(objective) if self._optima else self._solve_first(objective)
            if found is None and self._optimiser.cannot_start:
                return None
            added = self._add(found.replay, found.optimum) if found else self._add_fallback(objective)
            return self._add_screened(objective, found, added) or added

    def screened_recipe(self, prices: ByCoordinate) -> VerifiedRecipe | None:
        """The best that simulation alone finds, which waits for no solve. It does not enter the table."""
        screened = self._search.screened_recipe(self._objective(prices))
        return None if screened is None else VerifiedRecipe.of(screened)

    def add_adapted(self, duration: float, prices: ByCoordinate) -> VerifiedRecipe | None:
        """Without a solve: add a neighbouring recipe, cut short or stretched to this duration, if one passes."""
        known = sorted(self._known_recipes(), key=lambda recipe: abs(recipe.duration - duration))
        longer = [recipe for recipe in known if recipe.duration > duration]
        trials = []
        if longer and (shortened := cut_short(longer[0], duration)):
            trials.append(shortened)
        if known:
            trials.append(stretched(known[0], duration))
        weights = self.coordinates.vector(prices)
        passed = [VerifiedRecipe.of(each) for each in self._replay_all(trials) if each.ok]
        best = max(passed, key=lambda each: float(np.dot(weights, each.outcome)), default=None)
        if best is not None:
            with self._appending:
                self.recipes.append(best)
        return best

    def refine_controls(
        self, prices: ByCoordinate, low: ByCoordinate | None = None, high: ByCoordinate | None = None, *, worth: float
    ) -> float:
        """What finer control intervals gain at these prices. They and their recipe stay if it is more than `worth`."""
        with self._lock:
            self.run.check()
            search = self._search
            if not self._optima or search.model.mesh.fixed:
                return 0.0
            objective = self._objective(prices, low, high)
            if (coarse := self._solve(objective)) is None:
                return 0.0
            model, vector = coarse.optimum.model, coarse.optimum.vector
            mesh = mesh_errors.with_finer_controls(model.transcription, model.unscaled(vector), everywhere=False)
            if not len(model.mesh.knots) < len(mesh.knots) <= PARAMS.most_intervals + 1:
                return 0.0
            before = search.batch_nlp, search.earlier.copy(), self._margins
            gain = 0.0
            try:
                fine, gain = self._solve_on(mesh, objective._replace(margins=Margins()), coarse)
                if fine is not None and gain > worth:
                    self._add(fine.replay, fine.optimum)
            finally:
                if gain <= worth:
                    search.batch_nlp, search.earlier, self._margins = before
            return gain

    def simplified(
        self, found: VerifiedRecipe, prices: ByCoordinate, loss: float, least_amount: float = -math.inf
    ) -> VerifiedRecipe:
        """A verified recipe of the same duration with as few moves as a loss of `loss` allows, or `found` itself."""
        with self._lock:
            self.run.check()
            if found.recipe is None or not self._optima or not count_moves(found.recipe):
                return found
            if self._simplifier is None or self._simplifier.model is not self._search.model:
                self._simplifier = Simplifier(self._search, self.replay)
            timed = (DURATION, *self.coordinates.durations)
            lasting = {self.coordinates.names[position]: found.outcome[position] for position in timed}
            objective = self._objective(prices, lasting | {"amount": least_amount}, lasting)
            own = (optimum for at, optimum in self._optima.items() if self.recipes[at].recipe is found.recipe)
            value = objective.value(np.array(found.outcome))
            simpler = self._simplifier.simplest(objective, next(own, found.recipe), value, loss, self.run)
            if simpler is None or count_moves(simpler.recipe) >= count_moves(found.recipe):
                return found
            return VerifiedRecipe.of(simpler)

    def levelled(
        self, found: VerifiedRecipe, prices: ByCoordinate, loss: float, least_amount: float = -math.inf
    ) -> VerifiedRecipe:
        """As `simplified`, but quick: only the steps that are the solver's noise go."""
        self.run.check()
        if found.recipe is None:
            return found
        level = levelled(found.recipe, self.process)
        if count_moves(level) >= count_moves(found.recipe):
            return found
        (simulated,) = self._replay_all([level])
        outcome = replayed_outcome(simulated)
        lost = self.coordinates.vector(prices) @ (found.outcome - outcome)
        if simulated.ok and outcome[AMOUNT] >= least_amount and lost <= loss:
            return VerifiedRecipe.of(simulated)
        return found

    def optimiser_for_cuts(self) -> RecipeOptimiser:
        """An optimiser for another thread, with the process's own limits, that starts from what this table knows."""
        with self._lock:
            return self._optimiser.fork()

    def distance(self, other: "RecipeTable") -> float:
        """Between their parameters. It is infinite unless one can warm-start the other."""
        return variants.distance(self.process, other.process)

    def replay(self, recipe: Recipe) -> Replay:
        """The verifier remembers it, and so need not integrate it again for a schedule."""
        return self._replays.in_full(self.process, recipe, lambda: self.run.over)

    def replayed(self, recipe: Recipe) -> Replayed:
        """What the replay of one of its recipes has shown."""
        return self._replays.for_a_method(self.process, recipe)

    @property
    def _search(self) -> Multistart:
        return self._optimiser.search

    def _objective(
        self, prices: ByCoordinate, low: ByCoordinate | None = None, high: ByCoordinate | None = None
    ) -> BatchObjective:
        objective = BatchObjective.of(self.coordinates, prices, low, high)
        objective.low[DURATION] = max(objective.low[DURATION], self.shortest)
        objective.high[DURATION] = min(objective.high[DURATION], self.longest)
        return objective._replace(
            margins=self._margins, move_penalty=batch_nlp.PARAMS.move_penalty, needs_optimum=False
        )

    def _known_recipes(self) -> list[Recipe]:
        """Those that can be adapted to another duration."""
        return [each.recipe for each in list(self.recipes) if each.recipe is not None and each.recipe.duration > 0]

    def _replay_all(self, recipes: Sequence[Recipe]) -> list[Replay]:
        replays = [self.replay(recipe) for recipe in recipes]
        self.run.check()
        return replays

    def _add(self, simulated: Replay, optimum: Optimum | None = None) -> VerifiedRecipe:
        added = VerifiedRecipe.of(simulated)
        with self._appending:
            if optimum is not None:
                self._optima[len(self.recipes)] = optimum
            self.recipes.append(added)
        self._failure = ""
        return added

    def _solve_first(self, objective: BatchObjective) -> VerifiedOptimum | None:
        """By a warm start from the nearest solved sibling, or else by multistart."""
        if verified := self._solve_from_a_sibling(objective):
            return verified
        self._failure = None
        found = self._optimiser.best_for(objective, starts=self.run.options.starts or multistart.PARAMS.starts)
        if found is None and not self._optimiser.cannot_start:
            found = self._search.rescue(objective)
        self.run.check()
        return None if found is None else self._backed_off(objective, found)

    def _solve_from_a_sibling(self, objective: BatchObjective) -> VerifiedOptimum | None:
        solved = [each for each in self.siblings if each._optima and self.distance(each) < math.inf]
        if not solved:
            return None
        sibling = min(solved, key=self.distance)
        start = self._search.adopt(sibling._optima[min(sibling._optima)])
        found = self._search.resolve(objective, start)
        if found and (verified := self._backed_off(objective, found)):
            return verified
        self.run.check()
        log.debug("%s cannot start from %s, so it starts by itself", self.label, sibling.label)
        self._optimiser = RecipeOptimiser(self.process, self.run)
        return None

    def _solve(self, objective: BatchObjective) -> VerifiedOptimum | None:
        """By a warm start from the nearest earlier optimum."""
        start = self._search.nearest(objective)
        found = None if start is None else self._search.find_from(objective, start)
        self.run.check()
        if found is None:
            self._failure = OUT_OF_REACH
            return None
        return self._backed_off(objective, found)

    def _solve_on(
        self, mesh: Mesh, objective: BatchObjective, coarse: VerifiedOptimum
    ) -> tuple[VerifiedOptimum | None, float]:
        """Move to a mesh with finer controls. Gives the optimum there, and what it gains on the coarse one."""
        search, start = self._search, coarse.optimum
        search.batch_nlp = search.build(
            mesh, start.model.scales, start.model.trajectory(start.vector), search.sharpness
        )
        found = search.resolve(objective, start)
        self.is_unmeasured = found is None and not self.run.over
        if found is None:
            return None, 0.0
        found, by_regimes = search.on_finer_controls(objective, found)
        if (fine := self._backed_off(objective, found)) is None:
            return None, 0.0
        return fine, max(objective.value(fine.outcome - coarse.outcome), 0.0) + by_regimes

    def _backed_off(self, objective: BatchObjective, found: Optimum) -> VerifiedOptimum | None:
        back_off = BackOff(self._search, self.replay, objective, params=self._back_off)
        if verified := back_off.verified(found):
            self._margins = verified.margins
            return verified
        faults = "; ".join(back_off.violations[:3]) or "the outcome is not the one that was asked for"
        self._failure = f"no recipe was found that passes its replay, in which {faults}."
        log.info("%s: %s", self.label, self._failure)
        return None

    def _add_fallback(self, objective: BatchObjective) -> VerifiedRecipe | None:
        """Where the solver has failed for no fault of the request: a known recipe, stretched to fit."""
        if not self._search.batch_nlp.inconclusive:
            return None

        def fitting(recipe: Recipe) -> float:
            return float(min(max(recipe.duration, objective.low[DURATION]), objective.high[DURATION]))

        misfits = [recipe for recipe in self._known_recipes() if fitting(recipe) != recipe.duration]
        misfits.sort(key=lambda recipe: abs(fitting(recipe) - recipe.duration))
        replays = self._replay_all([stretched(each, fitting(each)) for each in misfits[: PARAMS.most_fallbacks]])
        passed = [each for each in replays if each.ok and objective.allows(replayed_outcome(each))]
        if not passed:
            return None
        log.info("%s: no optimum was found, so a recipe that only meets the conditions is used", self.label)
        return self._add(max(passed, key=lambda each: objective.value(replayed_outcome(each))))

    def _add_screened(
        self, objective: BatchObjective, found: VerifiedOptimum | None, added: VerifiedRecipe | None
    ) -> VerifiedRecipe | None:
        """Add a batch with steady controls, if it beats what has just been added."""
        if found is None:
            screened = self._search.screened_recipe(objective)
        elif self._search.has_screened:
            screened = self._search.screened_recipe(objective, found.optimum, found.outcome)
        else:  # it started from a sibling, and a screening would cost more than that has
            return None
        if screened is None:
            return None
        if added and objective.value(np.array(added.outcome)) >= objective.value(replayed_outcome(screened)):
            return None
        log.info("%s: no optimum is as good as a simulated recipe with steady controls", self.label)
        return self._add(screened)


def first_recipes(requests: Sequence[tuple[RecipeTable, ByCoordinate]], run: Run) -> None:
    """One recipe for each table, at its prices, on all threads. A table for which none is found stays empty.

    One variant of each process is solved from nothing. Each of the others starts from its nearest solved sibling.
    """
    tables = [table for table, _ in requests]
    leaders: list[tuple[RecipeTable, ByCoordinate]] = []
    followers: list[tuple[RecipeTable, ByCoordinate]] = []
    for table, prices in requests:
        table.siblings = [each for each in dict.fromkeys([*table.siblings, *tables]) if each is not table]
        if any(table.distance(leader) < math.inf for leader, _ in leaders):
            followers.append((table, prices))
        else:
            leaders.append((table, prices))
    for group in (leaders, followers):
        in_parallel([partial(table.add_best, prices) for table, prices in group], run)
