"""A recipe that has passed its replay, and the error for a process that has none."""

from typing import NamedTuple

from dynsched.collocation.outcome import Outcome, coordinates_of, replayed_outcome
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.verification.replay import Replay


class VerifiedRecipe(NamedTuple):
    """A recipe, with the outcome of its replay. A point of a curve from plant history has no recipe."""

    outcome: Outcome[float]
    recipe: Recipe | None

    @classmethod
    def of(cls, simulated: Replay) -> "VerifiedRecipe":
        outcome = coordinates_of(simulated.process).outcome(replayed_outcome(simulated).tolist())
        return cls(outcome, simulated.recipe)


class NoRecipeError(Exception):
    """Ipopt found no recipe, which is no proof that there is none. If it `is_faulty`, no batch even has values."""

    def __init__(self, text: str, process: FlatProcess, is_faulty: bool = False) -> None:
        super().__init__(text)
        self.process = process
        self.is_faulty = is_faulty
