"""A process, asked for one recipe at a time. What it hands out has been replayed."""

import math
from typing import NamedTuple

import numpy as np

from dynsched.collocation.mesh import Array
from dynsched.collocation.optimiser import Optimum, RecipeOptimiser
from dynsched.problems.processes import Process
from dynsched.problems.schedules import Recipe
from dynsched.problems.stages import Step
from dynsched.recipes.menus import Outcome
from dynsched.solvers.run import Run
from dynsched.verification.replay import replay

DURATION, AMOUNT, COST, IMPACT = range(4)
FIRST_STARTS, MOST_REFINEMENTS = 3, 4
AGREEMENT = 1e-5  # between the collocation and the replay, relative to each figure's scale


class NoRecipeError(Exception):
    """Ipopt found no recipe. That is no proof that there is none."""

    def __init__(self, text: str, process: Process) -> None:
        super().__init__(text)
        self.process = process


class Operated(NamedTuple):
    """A recipe, with the outcome of its replay."""

    outcome: Outcome[float]
    recipe: Recipe | None


def only(position: int, weight: float = 1.0) -> Array:
    """Prices on one of duration, amount, cost and impact."""
    return np.where(np.arange(4) == position, weight, 0.0)


class Reactor:
    """`label` names the process in messages. No recipe takes longer than `longest`."""

    def __init__(self, process: Process, label: str, longest: float, run: Run) -> None:
        self.process, self.label, self.run = process, label, run
        self.optimiser = RecipeOptimiser(process, run)
        self.shortest = process.duration.low
        self.longest = max(min(process.duration.high, longest), self.shortest)
        self._last: Operated | None = None

    @classmethod
    def of(cls, step: Step, product: str, horizon: float, run: Run) -> "Reactor":
        assert step.process is not None
        return cls(step.process, f'process "{step.process_name}" as {product} runs it on {step.unit}', horizon, run)

    def settle(self, prices: Array) -> Optimum:
        """The recipe that is worth most at these prices, on a mesh that suits it."""
        found = self.optimiser.settle(prices, *self._limits(), self.run.options.starts or FIRST_STARTS)
        if found is None:
            self.run.check()
            raise NoRecipeError(f"No recipe was found for {self.label}: {self.optimiser.failure}", self.process)
        return found

    def best(
        self, prices: Array, duration: float | None = None, start: Optimum | None = None, amount: float = -math.inf
    ) -> Optimum | None:
        """The best recipe on the mesh as it stands, perhaps of one duration and of at least an amount."""
        found = self.optimiser.best(prices, *self._limits(duration, amount), start, self.run.options.starts or 1)
        self.run.check()
        return found

    def checked(
        self, prices: Array, duration: float | None = None, start: Optimum | None = None, amount: float = -math.inf
    ) -> Optimum | None:
        """As `best`, with the mesh refined until the replay agrees."""
        found = self.best(prices, duration, start, amount)
        for _ in range(MOST_REFINEMENTS):
            if found is None or self._holds(found) or not self.optimiser.refine([found.recipe]):
                break
            found = self.best(prices, duration, found, amount) or found
        return found

    def _holds(self, found: Optimum) -> bool:
        operated = self.operate(found.recipe)
        misses = np.inf if operated is None else np.abs(found.outcome - operated.outcome)
        return bool(np.all(misses <= AGREEMENT * found.model.scales.outcome))

    def operate(self, recipe: Recipe) -> Operated | None:
        """What a recipe really gives. None if it breaks a limit."""
        if self._last is not None and self._last.recipe is recipe:
            return self._last
        replayed = replay(self.process, recipe, stop=lambda: self.run.over)
        self.run.check()
        figures = (replayed.amount or 0.0, replayed.cost or 0.0, replayed.impact or 0.0)
        self._last = Operated(Outcome(recipe.duration, *figures), recipe) if replayed.ok else None
        return self._last

    def _limits(self, duration: float | None = None, amount: float = -math.inf) -> tuple[Array, Array]:
        low, high = np.full(4, -math.inf), np.full(4, math.inf)
        low[DURATION], high[DURATION] = (self.shortest, self.longest) if duration is None else (duration, duration)
        low[AMOUNT] = amount
        return low, high
