"""One recipe of a process at a time, on a mesh that is refined to convergence. The recipes are not collected."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsched.collocation import batch_nlp, multistart
from dynsched.collocation.batch_nlp import BatchObjective, Optimum
from dynsched.collocation.optimiser import RecipeOptimiser
from dynsched.collocation.outcome import coordinates_of, replayed_outcome
from dynsched.collocation.refinement.acceptance import UntilAccepted
from dynsched.collocation.refinement.backoff import BackOffParams
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.recipes import variants
from dynsched.recipes.verified import NoRecipeError, VerifiedRecipe
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FinderParams:
    most_refinements: int = 4
    """Of the mesh, for one recipe. It has converged for another already, so a margin is used after these."""
    agreement: float = 1e-5
    """Between the collocation and the replay, of each coordinate's scale. It keeps a curve's points smooth."""
    back_off: BackOffParams = BackOffParams(outcome_error=3e-3, expensive_margin=math.inf)  # noqa: RUF009
    """New elements for one point of a curve would slow all its other points, so margins are used where they can be."""


PARAMS = FinderParams()


class RecipeFinder:
    """`label` names the process in messages. No recipe takes longer than `longest`.

    A process `is_hard` once its mesh could not be refined to the end. Its recipes are then made safe by margins, and
    its variants among the `siblings` start from it instead of trying the same refinement.
    """

    def __init__(self, process: FlatProcess, label: str, longest: float, run: Run) -> None:
        self.process = process
        self.label = label
        self.coordinates = coordinates_of(process)
        self.optimiser = RecipeOptimiser(process, run)
        self.shortest = process.duration.low
        self.longest = max(min(process.duration.high, longest), self.shortest)
        self.siblings: Sequence[RecipeFinder] = ()
        self.is_hard = False
        self._refined_for: Optimum | None = None

    @classmethod
    def of(cls, step: Step, product: str, horizon: float, run: Run) -> "RecipeFinder":
        assert step.process is not None
        return cls(step.process, f'process "{step.process_name}" as {product} runs it on {step.unit}', horizon, run)

    @property
    def run(self) -> Run:
        """Assign another to go on under another time limit."""
        return self.optimiser.run

    @run.setter
    def run(self, run: Run) -> None:
        self.optimiser.run = run

    def solve_and_refine(self, prices: Array) -> Optimum:
        """The recipe that is worth most at these prices, on a mesh that suits it. Raises `NoRecipeError`."""
        found = self._from_a_hard_variant(prices)
        if found is None:
            starts = self.run.options.starts or multistart.PARAMS.starts
            low = {"duration": self.shortest}
            high = {"duration": self.longest}
            found = self.optimiser.solve_and_refine(prices, low, high, starts)
            self.run.check()
            self.is_hard = self.optimiser.unfinished is not None
        if found is None:
            text = f"No recipe was found for {self.label}: {self.optimiser.failure}"
            raise NoRecipeError(text, self.process, self.optimiser.search.is_faulty)
        self._refined_for = found
        return found

    def best(
        self, prices: Array, duration: float | None = None, start: Optimum | None = None, amount: float = -math.inf
    ) -> Optimum | None:
        """The best recipe on the mesh as it stands, perhaps of one duration and of at least an amount."""
        objective = self._objective(prices, duration, amount)
        starts = self.run.options.starts or 1
        if self.is_hard and start is not None and starts == 1:
            found = self.optimiser.search.resolve(objective, start)
        else:
            found = self.optimiser.best_for(objective, start, starts)
        self.run.check()
        return found

    def checked(
        self, prices: Array, duration: float | None = None, start: Optimum | None = None, amount: float = -math.inf
    ) -> Optimum | None:
        """As `best`, with the mesh refined until the replay agrees. Where that does not serve, it is backed off."""
        optimiser = self.optimiser
        objective = self._objective(prices, duration, amount)
        if (found := self.best(prices, duration, start, amount)) is None:
            return None
        if not self.is_hard:
            found = UntilAccepted(
                optimiser.search,
                optimiser.replay,
                solve=lambda last: self.best(prices, duration, last, amount) or last,
                accepts=_agrees,
                most_refinements=PARAMS.most_refinements,
            ).run(found)
            if self.verify(found.recipe):
                return found
        verified = optimiser.backed_off(objective, found, params=PARAMS.back_off)
        return verified.optimum if verified else found

    def verify(self, recipe: Recipe) -> VerifiedRecipe | None:
        """What a recipe really gives. None if it breaks a limit."""
        simulated = self.optimiser.replay(recipe)
        self.run.check()
        return VerifiedRecipe.of(simulated) if simulated.ok else None

    def _from_a_hard_variant(self, prices: Array) -> Optimum | None:
        def distance(other: RecipeFinder) -> float:
            return variants.distance(self.process, other.process)

        hard = [each for each in (self, *self.siblings) if each.is_hard and each._refined_for]
        nearest = min(hard, key=distance, default=None)
        if nearest is None or nearest._refined_for is None or distance(nearest) == math.inf:
            return None
        start = nearest._refined_for
        if nearest is not self:
            start = self.optimiser.search.adopt(start)
        self.is_hard = True
        found = self.checked(prices, start=start)
        if found and self.verify(found.recipe):
            return found
        log.debug("%s cannot start from %s, so it starts by itself", self.label, nearest.label)
        self.optimiser = RecipeOptimiser(self.process, self.run)
        self.is_hard = False
        return None

    def _objective(self, prices: Array, duration: float | None, amount: float) -> BatchObjective:
        shortest, longest = (self.shortest, self.longest) if duration is None else (duration, duration)
        low = {"duration": shortest, "amount": amount}
        high = {"duration": longest}
        objective = BatchObjective.of(self.coordinates, prices, low, high)._replace(margins=self.optimiser.margins)
        if self.is_hard:
            return objective._replace(move_penalty=batch_nlp.PARAMS.move_penalty, needs_optimum=False)
        return objective


def _agrees(found: Optimum, simulated: Replay) -> bool:
    errors = np.abs(found.outcome - replayed_outcome(simulated))
    return simulated.ok and bool(np.all(errors <= PARAMS.agreement * found.model.scales.outcome))
