"""The loop "solve, replay, refine", and the measures and corrections that its policies share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from dynsched.collocation import mesh_errors
from dynsched.collocation.batch_nlp import Optimum
from dynsched.collocation.guess import Guess
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.model import BatchModel
from dynsched.collocation.multistart import Multistart
from dynsched.collocation.outcome import BESIDES_DURATION, replayed_outcome
from dynsched.problems.arrays import Array
from dynsched.problems.schedules import Recipe
from dynsched.verification.replay import Replay

Solved = TypeVar("Solved")
Checked = TypeVar("Checked")
Replayer = Callable[[Recipe], Replay]

MOST_ELEMENTS = 3000  # no policy goes beyond these, as Ipopt's time and memory grow with them


class Refinement(ABC, Generic[Solved, Checked]):
    """Replay a solution, and correct the model and solve it again, until no correction is needed or possible."""

    def __init__(self, most_rounds: int) -> None:
        self.most_rounds = most_rounds
        self.round = 0
        self.is_out_of_rounds = False

    def rounds(self, solved: Solved) -> Iterator[Solved]:
        """Each corrected solution, after the one given."""
        for self.round in range(self.most_rounds):  # noqa: B020
            if not self.needs_replay(solved):
                return
            corrected = self.correct(solved, self.replay(solved))
            if corrected is None:
                return
            solved = corrected
            yield solved
        self.is_out_of_rounds = True

    def run(self, solved: Solved) -> Solved:
        """The last solution."""
        for corrected in self.rounds(solved):
            solved = corrected
        return solved

    def needs_replay(self, solved: Solved) -> bool:
        """False where no replay could ask for a correction."""
        return True

    @abstractmethod
    def replay(self, solved: Solved) -> Checked:
        """What really happens when the solution is run."""

    @abstractmethod
    def correct(self, solved: Solved, checked: Checked) -> Solved | None:
        """The solution of a corrected model, or None to stop."""


class BatchRefinement(Refinement[Optimum, Replay]):
    """The refinement of one batch's optimum. It changes the mesh of `search`."""

    def __init__(self, search: Multistart, replayer: Replayer, most_rounds: int) -> None:
        super().__init__(most_rounds)
        self.search = search
        self.replayer = replayer

    def replay(self, solved: Optimum) -> Replay:
        simulated = self.replayer(solved.recipe)
        self.search.run.check()
        self.search.forget_if_false(solved, simulated)
        return simulated

    def split_elements(self, mesh: Mesh, found: Optimum, simulated: Replay, ratio: float) -> Mesh:
        """The mesh with edges that should make the collocation's error `ratio` times smaller, and at least half."""
        self.search.keep_positive(simulated)
        return mesh.with_edges(self.search.edges_for_accuracy(found, max(ratio, 2.0)))

    def is_finer(self, mesh: Mesh, coarse: Mesh) -> bool:
        """Whether another solve would be more accurate, by more elements or by sharper kinks."""
        return mesh.elements != coarse.elements or self.search.can_sharpen


@dataclass(frozen=True)
class Agreement:
    """How far a replay may be from the collocation, relative to each quantity's scale.

    The defaults lie inside the verifier's tolerances. An infinite tolerance leaves its quantity out.
    """

    outcome: float = 1e-6
    """Of each coordinate. A reported objective then has about six digits."""
    states: float = mesh_errors.PARAMS.state_error
    """Of any state, at any collocation point."""
    final: float = 2e-6
    """Of the excess over a final condition, so that a recipe earns nothing by the verifier's tolerance."""

    def ratio(self, model: BatchModel, collocated: Array, simulated: Replay) -> float:
        """How many times too far the replay is from the collocated outcome and states. Up to 1, they agree."""
        if simulated.failure:
            return mesh_errors.BROKEN_DOWN
        replayed = replayed_outcome(simulated)
        sizes = np.maximum(np.abs(replayed), 0.1 * model.scales.outcome)
        in_outcome = (np.abs(replayed - collocated) / sizes)[BESIDES_DURATION].max() / self.outcome
        in_states = (simulated.error or 0.0) / self.states
        in_final = simulated.final_excess / self.final
        return float(max(in_states, in_final, in_outcome))


def refine_mesh(search: Multistart, replayer: Replayer, recipes: Iterable[Recipe]) -> bool:
    """Refine the mesh wherever the replay of these recipes disagrees or breaks a limit. Tells whether it changed."""
    model = search.model
    if model.mesh.fixed and not search.can_sharpen:
        return False
    edges, sharpness = [np.empty(0)], search.sharpness
    for recipe in recipes:
        w, simulated = model.vector(recipe), replayer(recipe)
        if search.run.over:
            return False
        if search.align_with(Guess.of(simulated)):
            return True
        ratio = Agreement().ratio(model, model.outcome(w), simulated)
        edges.append(mesh_errors.edges_for_replay(model.transcription, model.unscaled(w), simulated, ratio))
        if ratio > 1 or not simulated.ok:
            sharpness = search.next_sharpness
        search.keep_positive(simulated)
    mesh = model.mesh.with_edges(np.concatenate(edges))
    is_unchanged = mesh.elements == model.mesh.elements and sharpness == search.sharpness
    if is_unchanged or mesh.elements > MOST_ELEMENTS:
        return False
    search.batch_nlp = search.build(mesh, model.scales, model.trajectory(model.guess), sharpness)
    return True
