"""Mesh refinement to convergence: until the replay agrees, and finer controls no longer move the optimum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynsched.collocation import depletion, local_search, mesh_errors
from dynsched.collocation.batch_nlp import BatchObjective, Optimum
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.multistart import Multistart
from dynsched.collocation.outcome import AMOUNT
from dynsched.collocation.refinement.loop import MOST_ELEMENTS, Agreement, BatchRefinement, Replayer
from dynsched.collocation.trajectory import Scales
from dynsched.verification.replay import Replay
from dynsched.verification.tolerances import TOLERANCES


@dataclass(frozen=True)
class ConvergenceParams:
    rounds: int = 25
    """New meshes. They leave room to sharpen the kinks fully, and to halve the controls' intervals to the end."""
    most_breakdowns: int = 4
    """Rounds whose recipe cannot be replayed to its end. If more meshes do not cure that, the model is at fault."""
    most_transient_rounds: int = 4
    """Rounds that are spent on brief transients which touch neither the outcome nor a limit."""
    final_gains: tuple[tuple[int, float], ...] = ((0, 8e-5), (local_search.PARAMS.many_knots, 3e-4), (1000, 1.5e-3))
    """Beyond each number of knots in a phase, the relative gain at which halving stops. A third of it is then left."""
    fastest_decay: float = 6.0
    """One halving may gain little by luck, so a gain is taken to shrink by no more than this factor."""
    most_plant_variables: int = 1200
    """A plant solves a process dozens of times, so its NLP grows no further."""
    most_variables_for_a_limit: int = 400
    """The same while a path limit is passed between the points. That takes the most elements, and a margin does too."""
    most_feasible_path_variables: int = 6000
    """Under the feasible-path method. Its fronts move with each solve, so no mesh of this size follows them exactly."""
    gross_disagreement: float = 1e4
    """Times the disagreement that is allowed, which is 1 % of an outcome. Local errors are then no guide."""
    least_sharpness: int = 3
    """Smoother kinks than this mislead both the optimum and the choice of elements to split."""
    badly_scaled: float = 1e3
    """An optimum that is this factor from the guess's magnitudes makes Ipopt's tolerances too tight or too loose."""


PARAMS = ConvergenceParams()
# To agree any better, a smoothed step would have to be so sharp that Ipopt cannot follow it.
WITH_SMOOTHED_STEPS = Agreement(outcome=1e-5, states=3e-4, final=5e-5)


class ToConvergence(BatchRefinement):
    """For one objective. `unfinished` says why the rounds ended early.

    Each round splits elements where the replay disagrees, and halves the controls' intervals while that gains.
    """

    def __init__(self, search: Multistart, replayer: Replayer, objective: BatchObjective) -> None:
        super().__init__(search, replayer, PARAMS.rounds)
        self.unfinished: str | None = None
        self._objective = objective
        self._controls_have_converged = search.model.mesh.fixed
        self._last_gain: float | None = None  # of halving, relative
        self._last_replay: Replay | None = None
        self._breakdowns = 0
        self._transient_rounds = 0

    def rounds(self, solved: Optimum) -> Iterator[Optimum]:
        yield from super().rounds(solved)
        if self.is_out_of_rounds:
            self._give_up_unsettled()

    def needs_replay(self, solved: Optimum) -> bool:
        model = solved.model
        return not model.mesh.fixed or model.transcription.is_smoothed or self._is_badly_scaled(solved)

    def correct(self, solved: Optimum, checked: Replay) -> Optimum | None:
        search, coarse = self.search, solved.model.mesh
        self._last_replay = checked
        if self._only_transients_are_left(solved, checked):
            return None
        mesh, sharpness = self._for_the_states(solved, checked)
        is_as_sharp = sharpness == search.sharpness
        agrees = mesh.elements == coarse.elements and is_as_sharp and not self._is_badly_scaled(solved)
        # A plant's mesh changes one thing at a time, so that a halving that gains nothing can be taken back.
        may_halve = agrees if search.for_plant else is_as_sharp
        mesh = self._for_the_controls(mesh, solved, checked, may_halve)
        is_halved = len(mesh.knots) > len(coarse.knots)
        if agrees and not is_halved:
            if not checked.ok and not mesh.fixed:
                self._give_up("it does not help")
            return None
        if not self._may_go_on(mesh, solved, checked):
            return None

        coarse_nlp = search.batch_nlp
        if (finer := self._solve_on(mesh, sharpness, solved)) is None:
            return None
        if is_halved:
            self._note_gain(solved, finer)
            if self._controls_have_converged and agrees and search.for_plant:
                search.go_back_to(coarse_nlp)  # the finer mesh has only shown that this one will do
                return None
        return finer

    def _for_the_states(self, found: Optimum, simulated: Replay) -> tuple[Mesh, int]:
        """The mesh and the sharpness of kinks that should bring the collocation and the replay together."""
        search, model = self.search, found.model
        search.keep_positive(simulated)
        if search.can_sharpen and search.sharpness < PARAMS.least_sharpness:
            return model.mesh, search.next_sharpness
        agreement = WITH_SMOOTHED_STEPS if model.mesh.sequence.smoothed else Agreement()
        ratio = agreement.ratio(model, found.outcome, simulated)
        if ratio > PARAMS.gross_disagreement and not model.mesh.fixed and depletion.depleted(found):
            even = model.mesh.with_edges(depletion.edges_for_depletion(model.mesh))
            if even.elements > model.mesh.elements:
                return even, search.sharpness
        edges = mesh_errors.edges_for_replay(model.transcription, model.unscaled(found.vector), simulated, ratio)
        sharpness = search.next_sharpness if ratio > 1 or not simulated.ok else search.sharpness
        return model.mesh.with_edges(edges), sharpness

    def _for_the_controls(self, mesh: Mesh, found: Optimum, simulated: Replay, may_halve: bool) -> Mesh:
        """The mesh with the controls' intervals halved, if they may still gain."""
        model = found.model
        # A path equation is met once in each of the controls' intervals, so only more of those can help it.
        has_equations = any(condition.sense == "==" for condition in model.process.path)
        misses_equation = has_equations and simulated.path_excess.max(initial=0.0) > mesh_errors.PARAMS.path_excess
        may_gain = may_halve and not self._controls_have_converged
        if mesh.fixed or not (misses_equation or may_gain):
            return mesh
        vector = model.unscaled(found.vector)
        finer = mesh_errors.with_finer_controls(model.transcription, vector, everywhere=self._last_gain is None)
        self._controls_have_converged = len(finer.knots) == len(mesh.knots)
        if misses_equation and not self._controls_have_converged:
            return finer
        return finer.with_edges(mesh.edges)

    def _may_go_on(self, mesh: Mesh, found: Optimum, simulated: Replay) -> bool:
        if simulated.failure is not None:
            self._breakdowns += 1
        if mesh.elements > MOST_ELEMENTS or self._breakdowns > PARAMS.most_breakdowns:
            self._give_up_unsettled()
        elif self.search.for_plant and _is_too_large_for_a_plant(mesh, found, simulated):
            self._give_up(f"{mesh.elements} elements are too many for a plant")
        elif self.search.uses_feasible_path and _variables_on(mesh, found) > PARAMS.most_feasible_path_variables:
            self._give_up(f"{mesh.elements} elements are too many for so many states")
        return self.unfinished is None

    def _solve_on(self, mesh: Mesh, sharpness: int, found: Optimum) -> Optimum | None:
        search, coarse_nlp = self.search, self.search.batch_nlp
        trajectory = found.model.trajectory(found.vector)
        scales = found.model.scales
        # A plant's batches differ, so one optimum sets the scales only where the old ones are far off.
        if not search.for_plant or self._is_badly_scaled(found):
            scales = Scales(search.process, [trajectory], search.first_scales)
        search.batch_nlp = search.build(mesh, scales, trajectory, sharpness)
        if (finer := search.find(self._objective, found)) is None:
            search.batch_nlp = coarse_nlp
            search.run.check()
            self._give_up(f"Ipopt found no optimum on {mesh.elements} elements")
        return finer

    def _note_gain(self, coarse: Optimum, fine: Optimum) -> None:
        by_trend = (self._last_gain or 0.0) / PARAMS.fastest_decay
        self._last_gain = max(abs(self._objective.gain(coarse, fine)), by_trend)
        knots = len(fine.model.mesh.knots) / fine.model.mesh.phases
        final_gain = max(gain for fewer, gain in PARAMS.final_gains if knots > fewer)
        self._controls_have_converged = self._last_gain <= final_gain

    def _only_transients_are_left(self, found: Optimum, simulated: Replay) -> bool:
        """True after some rounds in which all but the states has agreed."""
        if self._controls_have_converged and not found.model.mesh.fixed and simulated.ok:
            ratio = Agreement(states=math.inf).ratio(found.model, found.outcome, simulated)
            if ratio <= 1 and simulated.path_excess.max() <= mesh_errors.PARAMS.path_excess:
                self._transient_rounds += 1
        return self._transient_rounds > PARAMS.most_transient_rounds

    def _is_badly_scaled(self, found: Optimum) -> bool:
        scales = found.model.scales
        if scales is not self.search.first_scales:
            return False
        if np.abs(found.vector).max() > PARAMS.badly_scaled:
            return True
        # For one batch by itself, the amount is the user's objective.
        is_small = abs(found.outcome[AMOUNT]) < scales.outcome[AMOUNT] / PARAMS.badly_scaled
        return bool(is_small) and not self.search.for_plant

    def _give_up_unsettled(self) -> None:
        self._give_up(f"the optimum is not settled on {self.search.model.mesh.elements} elements")

    def _give_up(self, cause: str) -> None:
        assert self._last_replay is not None
        violations = self._last_replay.violations
        self.unfinished = f"mesh refinement stopped because {cause}."
        if violations:
            remedy = "Check that part of the model, or bound the states and controls that drive it."
            self.unfinished += f" In the replay, {'; '.join(violations[:3])}. {remedy}"
        else:
            self.unfinished += " What a finer mesh would gain is not known."


def _variables_on(mesh: Mesh, found: Optimum) -> float:
    return float(found.model.index.size * mesh.elements / found.model.mesh.elements)


def _is_too_large_for_a_plant(mesh: Mesh, found: Optimum, simulated: Replay) -> bool:
    model = found.model
    if mesh.elements == model.mesh.elements:
        return False
    variables = _variables_on(mesh, found)
    if simulated.path_excess.max(initial=0.0) > TOLERANCES.path:
        return variables > PARAMS.most_variables_for_a_limit
    return variables > PARAMS.most_plant_variables
