"""One local solve of a process on its present mesh, with a remedy for each way in which Ipopt can fail."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakSet

import numpy as np

from dynsched.collocation import batch_nlp, crossings, depletion, diagnosis, mesh_errors
from dynsched.collocation.adapting import stretched
from dynsched.collocation.alignment import aligned_mesh, has_its_sequence, is_aligned, signature_of
from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective, Optimum
from dynsched.collocation.guess import Guess
from dynsched.collocation.levels import LevelSearch
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.model import BatchModel
from dynsched.collocation.modes import has_modes
from dynsched.collocation.outcome import DURATION
from dynsched.collocation.trajectory import Scales, Trajectory
from dynsched.collocation.transcription import Transcription
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.run import Run
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LocalSearchParams:
    smoothing_widths: tuple[float, ...] = (1e-1, 2e-2, 4e-3, 8e-4, 1.5e-4, 3e-5, 6e-6, 1e-6)
    """The relative widths of kinks, by sharpness. Newton's method follows steps of about five."""
    warm_iterations: int = 100
    """The most for a plant's warm start. Most take 10 to 30, and beyond these another start is quicker."""
    many_knots: int = 50
    """A mesh with this many no longer hides a better basin, and its solves are slow."""
    wandering_iterations: int = 60
    """After so many, a solve has left the basin of its start anyway."""
    most_alignments: int = 5
    """New meshes for one solve, as its switches pass each other or the moves."""
    trust_region: float = 0.1
    """Of each range, for the first solve from a basin of the screening."""
    most_trust_regions: int = 12
    """In a row. They are enough to cross a whole range."""
    near_duration: float = 1e-2
    """Relative. A warm start whose duration changes by less gains nothing from continuation."""
    least_gain: float = 1e-6
    """Of the objective's terms. An optimum that is better by less, which is solver noise, replaces no other."""
    false_root: float = 0.3
    """Of a state's scale. An optimum that is further from its replay solves only the collocation equations."""
    most_warm_starts: int = 64
    """Optima that are remembered. Each keeps its model alive."""


PARAMS = LocalSearchParams()


class LocalSearch(ABC):
    """Holds the `batch_nlp` on the present mesh, and the optima found so far as warm starts.

    Kinks are smoothed over a width that shrinks as the `sharpness` rises.
    """

    def __init__(self, process: FlatProcess, run: Run, for_plant: bool) -> None:
        self.process = process
        self.run = run
        self.for_plant = for_plant
        self.positive: set[str] = set()  # states to keep from going below zero, from the next NLP on
        self.is_cautious = False  # a warm start has failed numerically, so the later ones take smaller steps
        self.earlier: deque[tuple[Array, Optimum]] = deque(maxlen=PARAMS.most_warm_starts)  # with their directions
        self.has_unsearched_levels = False  # a search over the controls' values has stopped early
        self.relaxes_levels = False  # for a bound: a control with `values` may lie between them
        self._batch_nlp: BatchNLP | None = None
        self._false: WeakSet[Optimum] = WeakSet()
        self._may_cross = crossings.may_cross(process)
        self._has_crossings = False  # some simulated batch had them, so every optimum is checked for them

    @property
    def batch_nlp(self) -> BatchNLP:
        """It is built on first use. Assign another to change the mesh."""
        if self._batch_nlp is None:
            self._batch_nlp = self._first_batch_nlp()
        self._batch_nlp.relaxes_levels = self.relaxes_levels
        return self._batch_nlp

    @batch_nlp.setter
    def batch_nlp(self, nlp: BatchNLP) -> None:
        self._batch_nlp = nlp

    @abstractmethod
    def _first_batch_nlp(self) -> BatchNLP: ...

    @property
    def model(self) -> BatchModel:
        return self.batch_nlp.model

    @property
    def uses_feasible_path(self) -> bool:
        """That method needs none of the remedies for Ipopt, and each of its solves is slow."""
        return self._batch_nlp is not None and self._batch_nlp.uses_feasible_path

    @property
    def sharpness(self) -> int:
        return sharpness_of(self.model)

    @property
    def can_sharpen(self) -> bool:
        return self.model.transcription.is_smoothed and self.sharpness + 1 < len(PARAMS.smoothing_widths)

    @property
    def next_sharpness(self) -> int:
        return self.sharpness + 1 if self.can_sharpen else self.sharpness

    def build(self, mesh: Mesh, scales: Scales, guess: Trajectory, sharpness: int) -> BatchNLP:
        index = VariableIndex(self.process, mesh)
        width = PARAMS.smoothing_widths[sharpness]
        transcription = Transcription(index, scales, width, positive=self.positive)
        model = BatchModel(transcription, guess, self.run, expand=self.for_plant)
        nlp = BatchNLP(model, self.run, patience=PARAMS.warm_iterations if self.for_plant else None)
        nlp.uses_feasible_path = self.uses_feasible_path and nlp.may_use_feasible_path
        return nlp

    def move_to(self, mesh: Mesh, sharpness: int, objective: BatchObjective, start: Optimum) -> Optimum | None:
        """The optimum on another mesh, which becomes the present one only if it has an optimum."""
        before, found = self.batch_nlp, None
        try:
            self.batch_nlp = self.build(mesh, start.model.scales, start.model.trajectory(start.vector), sharpness)
            found = self.resolve(objective, start)
        finally:
            if found is None:
                log.debug("Ipopt found no optimum on %d elements, so the mesh stays as it was", mesh.elements)
                self.batch_nlp = before
        return found

    def go_back_to(self, coarse: BatchNLP) -> None:
        """Undo the last change of mesh, and forget the optimum that was found after it."""
        self.batch_nlp = coarse
        self.earlier.pop()

    def forget_if_false(self, found: Optimum, simulated: Replay) -> None:
        """A false root would mislead every later solve that starts from it."""
        if (simulated.error or 0.0) > PARAMS.false_root and not self.uses_feasible_path:
            self._false.add(found)

    def true_optima(self) -> list[tuple[Array, Optimum]]:
        """The earlier ones without the false roots, unless there are no others."""
        return [each for each in self.earlier if each[1] not in self._false] or list(self.earlier)

    def keep_positive(self, simulated: Replay) -> None:
        """Bound the states that only the collocation takes below zero, from the next mesh on."""
        self.positive |= mesh_errors.wrongly_negative(simulated)

    def edges_for_accuracy(self, found: Optimum, ratio: float) -> Array:
        """New edges that should make the collocation's error this many times smaller."""
        model = found.model
        if model.mesh.fixed:
            return np.empty(0)
        if depletion.depleted(found):
            if len(edges := depletion.edges_for_depletion(model.mesh)):
                return edges
            ratio = min(ratio, depletion.PARAMS.most_gain)
        return mesh_errors.edges_for_worst(model.transcription, model.unscaled(found.vector), ratio)

    def resolve(self, objective: BatchObjective, start: Optimum) -> Optimum | None:
        """One warm-started solve from an optimum, with no other start if it fails."""
        self.batch_nlp.run = self.run
        found = self._from_optimum(start, objective)
        if found is None:  # the values that the controls have may leave no room
            found = self._across_levels(objective, None, self.model.follow(start.model.trajectory(start.vector)))
        return self._remembered(objective, found)

    def _across_levels(self, objective: BatchObjective, best: Optimum | None, start: Array) -> Optimum | None:
        """The best over the values that the controls may take, if any has `values`."""
        if not len(self.model.levels) or self.relaxes_levels or objective.held is not None:
            return best
        search = LevelSearch(self.batch_nlp, objective, self.for_plant)
        found = search.best(start, best)
        self.has_unsearched_levels |= not search.is_complete
        return found

    def align_with(self, guess: Guess) -> bool:
        """Put the edges on the switches of this batch, unless they are there. Tells whether the mesh changed."""
        model = self.model
        if has_its_sequence(model.mesh, guess.simulated) and (
            not self._may_cross or self._is_aligned(model, model.follow(guess.trajectory), guess.simulated)
        ):
            return False
        self.batch_nlp = self._build_around(guess, model.mesh, model.scales, self.sharpness)
        return True

    def _remembered(self, objective: BatchObjective, found: Optimum | None) -> Optimum | None:
        if found is not None:
            self.earlier.append((self.batch_nlp.direction(objective), found))
        return found

    def _note_crossings(self, switched: Sequence[crossings.Crossing]) -> None:
        self._has_crossings |= bool(switched) and not crossings.has_fixed_times(self.process)

    def _build_around(self, guess: Guess, mesh: Mesh, scales: Scales, sharpness: int) -> BatchNLP:
        """On this mesh's knots, with edges at the guess's switches and wherever else it could not be followed."""
        trajectory = guess.trajectory
        switched = trajectory.crossings()
        self._note_crossings(switched)
        mesh = aligned_mesh(mesh, guess.simulated, switched)
        if not mesh.fixed and not guess.simulated.failure:
            local_errors = mesh_errors.LocalErrors(VariableIndex(self.process, mesh), scales)
            for _ in range(2):  # a mesh that cannot follow the guess would mislead the first solve
                index = VariableIndex(self.process, mesh)
                errors, layers = local_errors(index, index.pack(trajectory))
                edges = mesh_errors.edges_for_errors(mesh, errors, layers, mesh_errors.PARAMS.useless_error)
                mesh = mesh.with_edges(edges)
        return self.build(mesh, scales, trajectory, sharpness)

    def _is_aligned(self, model: BatchModel, w: Array, simulated: Replay) -> bool:
        """Only the steeper transitions count, so that one near the threshold does not have the mesh rebuilt in turn."""
        switched = crossings.crossings_of(simulated, crossings.PARAMS.steep / 2)
        return is_aligned(model.index, model.unscaled(w), switched)

    def _aligned(self, objective: BatchObjective, found: Optimum | None) -> Optimum | None:
        """A switch within an element gives a false optimum, so the solve is repeated with edges where it now is."""
        before = self.batch_nlp
        for _ in range(PARAMS.most_alignments):
            if found is None or not self._has_crossings or objective.held is not None:
                break
            simulated = self._simulated(found.recipe)
            if simulated.failure or self._is_aligned(found.model, found.vector, simulated):
                break
            guess = Guess.of(simulated)
            self.batch_nlp = self._build_around(guess, self.model.mesh, self.model.scales, self.sharpness)
            found = self._within_basin(guess, objective) or self._from_guess(guess, objective, near=False)
        else:
            log.info("the switches of an optimum do not stay on the mesh's edges, so that optimum is not used")
            found = None
        if found is None and before.model is not self.model:
            self.batch_nlp = before
        return found

    def _within_basin(self, guess: Guess, objective: BatchObjective) -> Optimum | None:
        """The optimum of the basin of attraction in which a simulated batch lies."""
        return self._close_to(self.model.follow(guess.trajectory), objective)

    def _close_to(self, start: Array, objective: BatchObjective) -> Optimum | None:
        """Without multipliers, Ipopt's first steps can go anywhere. So they are taken within a trust region."""
        nlp = self.batch_nlp
        if nlp.may_use_feasible_path:
            return nlp.solve(objective, start, near=True)
        restricted = objective._replace(trust_region=PARAMS.trust_region)
        if (nearer := nlp.solve(restricted, start, near=True)) is None:
            if nlp.failed_numerically:
                return None
            return nlp.solve(objective, start, near=True)
        free = nlp.solve(objective, nearer.vector, nearer.multipliers)
        if free is None:
            if not nlp.failed_numerically or diagnosis.is_unbounded(nlp):
                return None
        else:
            is_as_good = objective.gain(nearer, free) > -batch_nlp.PARAMS.same_optimum
            if is_as_good and not nlp.has_left_basin(restricted, start, nearer, free):
                return free
        last, is_optimum = self._by_trust_regions(restricted, start, nearer)
        if is_optimum:
            return last
        return None if free is None else better_of(objective, free, last)

    def _by_trust_regions(self, objective: BatchObjective, start: Array, found: Optimum) -> tuple[Optimum, bool]:
        """Go on from the best within the region around `start`. Tells whether the last region was slack."""
        nlp = self.batch_nlp
        for _ in range(PARAMS.most_trust_regions):
            if not nlp.trust_region_binds(objective, start, found):
                return found, True
            start = found.vector
            further = nlp.solve(objective, start, near=True)
            if further is None:
                further = nlp.solve(objective, start, found.multipliers, cautious=True)
            if further is None:
                break
            found = further
        return found, False

    def _from_guess(self, guess: Guess, objective: BatchObjective, near: bool) -> Optimum | None:
        """A solve that has failed beyond a pole is repeated, with the states in the divisors kept positive."""
        nlp, model = self.batch_nlp, self.model
        found = nlp.solve(objective, model.follow(guess.trajectory), near=near)
        if nlp.last is None or not nlp.failed_numerically or self.earlier:
            return found
        states = depletion.behind_crossed_poles(model, guess.trajectory, nlp.last.x) - self.positive
        if not states:
            return None
        log.debug("Ipopt has crossed a pole, so these are kept positive: %s", sorted(states))
        self.positive |= states
        self.batch_nlp = self.build(model.mesh, model.scales, model.trajectory(model.guess), self.sharpness)
        return self.batch_nlp.solve(objective, self.model.follow(guess.trajectory), near=near)

    def _from_optimum(self, start: Optimum, objective: BatchObjective) -> Optimum | None:
        """A warm start, with the mesh aligned to the switches of its result."""
        if (moved := self._in_another_sequence(start, objective)) is not None:
            return moved
        if start.floors and not objective.needs_optimum:
            found = self._warm_start(start, depletion.on_lowest_floor(objective, start))
            if found or self.batch_nlp.failed_numerically:
                return self._aligned(objective, found)
        return self._aligned(objective, self._warm_start(start, objective))

    def _in_another_sequence(self, start: Optimum, objective: BatchObjective) -> Optimum | None:
        """Where the start, made to last as long as is asked, has a mode sequence that the present mesh rules out."""
        if not has_modes(self.process) or objective.held is not None:
            return None
        duration = float(np.clip(start.duration, objective.low[DURATION], objective.high[DURATION]))
        if duration == start.duration and signature_of(start.model.mesh) == signature_of(self.model.mesh):
            return None
        simulated = self._simulated(stretched(start.recipe, duration))
        if simulated.failure or has_its_sequence(self.model.mesh, simulated):
            return None
        return self._on_a_mesh_for(Guess.of(simulated), objective)

    def _on_a_mesh_for(self, guess: Guess, objective: BatchObjective) -> Optimum | None:
        """That mesh stays only if it has an optimum."""
        before = self.batch_nlp
        self.batch_nlp = self._build_around(guess, self.model.mesh, self.model.scales, self.sharpness)
        found = self._within_basin(guess, objective) or self._from_guess(guess, objective, near=False)
        if (found := self._aligned(objective, found)) is None:
            self.batch_nlp = before
        return found

    def _simulated(self, recipe: Recipe) -> Replay:
        return replay(self.process, recipe, stop=lambda: self.run.over, accuracy=Accuracy.ROUGH)

    def _warm_start(self, start: Optimum, objective: BatchObjective) -> Optimum | None:
        if start.model is self.model:
            return self._from_the_same_mesh(start, objective)
        return self._from_another_mesh(start, objective)

    def _from_the_same_mesh(self, start: Optimum, objective: BatchObjective) -> Optimum | None:
        nlp = self.batch_nlp
        found = nlp.solve(objective, start.vector, start.multipliers, cautious=self.is_cautious)
        if self.uses_feasible_path:
            return found
        if found is None and nlp.failed_numerically and self.model.index.parts:
            # Under a small barrier a kink moves by about one instant in each iteration. A large one frees it.
            found = nlp.solve(objective, start.vector)
        if found is None and nlp.failed_numerically and not self.is_cautious:
            self.is_cautious = True
            found = nlp.solve(objective, start.vector, start.multipliers, cautious=True)
        return found or self._by_continuation(objective, start) or self._above_floors(objective, start, start.vector)

    def _from_another_mesh(self, start: Optimum, objective: BatchObjective) -> Optimum | None:
        nlp, model = self.batch_nlp, self.model
        interpolated = model.follow(self._trajectory_to_start_from(start))
        if model.mesh.anchors:
            found = self._close_to(interpolated, objective)
        else:
            found = nlp.solve(objective, interpolated, near=True)
        if self.uses_feasible_path:
            return found
        if found is None and nlp.failed_numerically and depletion.depleted(start):
            return self._above_floors(objective, start, interpolated)
        if found is None or self._may_miss_a_basin(objective, start, found):
            found = better_of(objective, found, nlp.solve(objective, interpolated))
        return found or self._through_smoother_kinks(objective, interpolated)

    def _trajectory_to_start_from(self, start: Optimum) -> Trajectory:
        """The replay's, where the coarse mesh's states would mislead Newton's method.

        A false root, or a front that the mesh has missed, leads to a false root again. A state that slides along a
        smoothed step lies far out on a sharper one.
        """
        if self.uses_feasible_path or has_modes(self.process) or self.process.has_phases:
            simulated = self._simulated(start.recipe)
            is_false = (simulated.error or 0.0) > PARAMS.false_root
            if not simulated.failure and (self.uses_feasible_path or simulated.have_slid or is_false):
                return Guess.of(simulated).trajectory
        return start.model.trajectory(start.vector)

    def _may_miss_a_basin(self, objective: BatchObjective, coarse: Optimum, fine: Optimum) -> bool:
        """Whether a start with a large barrier may reach a better basin than the last solve, which gave `fine`.

        The coarse mesh may have hidden one from a solve that stayed near. A solve that wandered may have lost one.
        """
        was_coarse = len(coarse.model.mesh.knots) < len(fine.model.mesh.knots) < PARAMS.many_knots
        if self.for_plant or not was_coarse:
            return False
        last = self.batch_nlp.last
        has_stayed = last is not None and last.iterations < PARAMS.wandering_iterations
        return has_stayed or objective.gain(coarse, fine) < -batch_nlp.PARAMS.same_optimum

    def _by_continuation(self, objective: BatchObjective, start: Optimum) -> Optimum | None:
        """A duration far from the start's is reached in two steps."""
        nlp, since = self.batch_nlp, start.duration
        until = min(max(since, objective.low[DURATION]), objective.high[DURATION])
        if not nlp.failed_numerically or abs(until - since) <= PARAMS.near_duration * since:
            return None
        middle = {"duration": (since + until) / 2}
        coordinates = self.model.coordinates
        to_middle = objective._replace(low=coordinates.vector(middle, -np.inf), high=coordinates.vector(middle, np.inf))
        halfway = nlp.solve(to_middle, start.vector, start.multipliers, cautious=True)
        if halfway is None:
            return None
        self._remembered(objective, halfway)
        return nlp.solve(objective, halfway.vector, halfway.multipliers, cautious=True)

    def _above_floors(self, objective: BatchObjective, start: Optimum, vector: Array) -> Optimum | None:
        if not self.batch_nlp.failed_numerically:
            return None
        if not (states := depletion.depleted(start)):
            return None
        self.is_cautious = True
        return depletion.through_falling_floors(self.batch_nlp, objective, vector, states)

    def _through_smoother_kinks(self, objective: BatchObjective, start: Array) -> Optimum | None:
        """A homotopy in the smoothing, as Newton's method overshoots a sharp kink unless it starts very close."""
        model, multipliers = self.model, None
        if not model.transcription.is_smoothed:
            return None
        for sharpness in range(self.sharpness):
            smoother = self.build(model.mesh, model.scales, model.trajectory(start), sharpness)
            if found := smoother.solve(objective, start, multipliers):
                start, multipliers = found.vector, found.multipliers
        if multipliers is None:
            return None
        return self.batch_nlp.solve(objective, start, multipliers)


def sharpness_of(model: BatchModel) -> int:
    return PARAMS.smoothing_widths.index(model.transcription.smoothing_width)


def better_of(objective: BatchObjective, first: Optimum | None, second: Optimum | None) -> Optimum | None:
    """Of two that are as good, the first."""
    if first is None:
        return second
    if second is not None and objective.gain(first, second) > PARAMS.least_gain:
        return second
    return first
