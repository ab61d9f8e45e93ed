"""Multistart: the best of several local solves, from earlier optima, from guesses and from screened basins."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice, tee

import numpy as np

from dynsched.collocation import depletion, diagnosis, guess, regimes, screening
from dynsched.collocation.alignment import aligned_mesh, has_its_sequence, signature_of
from dynsched.collocation.batch_nlp import BatchNLP, BatchObjective, Optimum
from dynsched.collocation.crossings import crossings_of
from dynsched.collocation.guess import Guess, first_guesses, random_guesses, typical_sizes
from dynsched.collocation.local_search import LocalSearch, better_of, sharpness_of
from dynsched.collocation.mesh import Mesh
from dynsched.collocation.modes import has_modes
from dynsched.collocation.one_move import OneMoveScreening
from dynsched.collocation.outcome import replayed_outcome
from dynsched.collocation.screening import Screening
from dynsched.collocation.trajectory import Scales, trajectory_of
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.replay import Replay

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MultistartParams:
    first_elements: int = 20
    """Of the first mesh, for one batch by itself. They are few enough for several starts."""
    first_plant_elements: int = 8
    """The same for a plant, which repeats the mesh for every batch."""
    first_sharpness: int = 1
    """Of the kinks. One smoother step is left for a first solve that fails."""
    starts: int = 3
    """Local solves on a first mesh, unless the user gives `starts`. They are cheap there."""
    starts_with_decisions: int = 5
    """The same for one batch with decisions, as a choice of charge or set point often has several optima."""
    most_failed_starts: int = 5
    """Guesses that are tried for a process that has never been solved."""
    first_leeway: float = 0.02
    """Of the scales of the constraints that keep a mode sequence: how far a solve may pass those that bind."""
    most_leeway: float = 0.2
    """It doubles with each sequence that gains, up to this. Beyond it, time would run backwards too far."""
    most_sequences: int = 12
    """That are tried in a row, from one optimum."""
    binding: float = 1e-5
    """The least multiplier of a constraint that binds. The objective and the constraints are of order one."""
    rescue_halvings: int = 2
    """Of the controls' intervals, where the first mesh may be too coarse to meet the conditions."""


PARAMS = MultistartParams()


class Multistart(LocalSearch):
    """Chooses where the local solves start. The first mesh is made for the most promising guess."""

    def __init__(self, process: FlatProcess, run: Run, for_plant: bool) -> None:
        super().__init__(process, run, for_plant)
        elements = PARAMS.first_plant_elements if for_plant else PARAMS.first_elements
        self._first_mesh = Mesh.first(process, run.options, elements)
        self._screening: Screening | None = None
        self._searched: set[object] = set()  # the objectives and meshes for which other levels or sequences were tried

    def find(self, objective: BatchObjective, start: Optimum | None = None, starts: int = 1) -> Optimum | None:
        """The best of this many local solves, and of those from other basins and regimes that show promise.

        The first solve is a warm start from `start`, or else from the nearest earlier optimum.
        """
        self.batch_nlp.run = self.run
        with suppress(StoppedError):
            self._screen()  # first, as it also tells whether optima have to be checked for switches
        best = None
        if start := start or self.nearest(objective):
            best = self._from_a_better_optimum(objective, self._from_optimum(start, objective))
        elif self.batch_nlp.may_use_feasible_path:
            best = self._from_best_screened(objective)
        if best is None or not self.uses_feasible_path:
            best = self._from_guesses(objective, best, starts)
        return self._remembered(objective, self._over_discrete_choices(objective, best))

    def find_from(self, objective: BatchObjective, start: Optimum) -> Optimum | None:
        """As `find`, but with no start from a guess."""
        self.batch_nlp.run = self.run
        self._screen()
        best = self._from_a_better_optimum(objective, self._from_optimum(start, objective))
        return self._remembered(objective, self._over_discrete_choices(objective, best))

    def nearest(self, objective: BatchObjective) -> Optimum | None:
        """The earlier optimum that was found for the most similar prices, and lies nearest to the limits."""
        direction = self.batch_nlp.direction(objective)
        scale = self.model.scales.outcome

        def distance(earlier: tuple[Array, Optimum]) -> float:
            its_direction, optimum = earlier
            outside = np.abs(np.clip(optimum.outcome, objective.low, objective.high) - optimum.outcome) / scale
            return float(np.abs(its_direction - direction).sum() + outside.sum())

        if not self.earlier:
            return None
        _, nearest = min(reversed(self.true_optima()), key=distance)
        return nearest

    def rescue(self, objective: BatchObjective) -> Optimum | None:
        """Start from a recipe that only meets the conditions. Failing that, give the controls more freedom."""
        model, found = self.model, None
        nearest = diagnosis.least_infeasible(self.batch_nlp, objective, model.guess)
        if nearest is not None and not nearest.missed:
            found = self.batch_nlp.solve(objective, nearest.vector, near=True)
        if found is None and not model.mesh.fixed and not self.run.over:
            mesh = model.mesh
            for _ in range(PARAMS.rescue_halvings):
                mesh = mesh.with_knots_halved(np.arange(len(mesh.knots) - 1))
            start = model.guess if nearest is None else nearest.vector
            finer = self.build(mesh, model.scales, model.trajectory(start), self.sharpness)
            if found := finer.solve(objective, finer.model.guess):
                self.batch_nlp = finer
        return self._remembered(objective, self._aligned(objective, found))

    def on_finer_controls(self, objective: BatchObjective, fine: Optimum) -> tuple[Optimum, float]:
        """After a halving: the optimum with the new intervals in their best regimes, and what regimes may still add."""
        controls = regimes.jumping_controls(self.process)
        better = self._across_regimes(objective, fine, controls)
        if better is not fine:
            direction, _ = self.earlier[-1]
            self.earlier[-1] = direction, better
        return better, regimes.unused_gain(self.batch_nlp, objective, better, controls)

    def screened_recipe(
        self, objective: BatchObjective, found: Optimum | None = None, outcome: Array | None = None
    ) -> Replay | None:
        """The best batch of the screening that passes its replay.

        With `found`, only one that is clearly better than that optimum, or than the `outcome` of its replay.
        """
        if found is None:
            return self._screen().verified(objective, self.run)
        if self.run.options.starts == 1 and not self.for_plant:
            return None
        value = objective.value(found.outcome if outcome is None else outcome)
        lead = screening.PARAMS.clearly_better * objective.size(found)
        return self._screen().verified(objective, self.run, above=value + lead)

    def as_optimum(self, simulated: Replay) -> Optimum:
        """A simulated recipe on the mesh, for where no solve has matched it."""
        batch = Guess.of(simulated)
        self.align_with(batch)
        vector = self.model.follow(batch.trajectory)
        return Optimum(replayed_outcome(simulated), vector, self.model, self.batch_nlp.no_multipliers())

    def fork(self, holds_steps: bool = False) -> "Multistart":
        """A search with its own solvers, which shares the mesh, the guesses and the warm starts as they stand."""
        other = Multistart(self.process, self.run, self.for_plant)
        other.positive = set(self.positive)
        other.earlier = self.earlier.copy()
        other._false = self._false.copy()
        other.is_cautious = self.is_cautious
        other._screening = self._screening
        other._has_crossings = self._has_crossings
        for name in ("guesses", "first_scales", "_sizes", "_one_move"):
            assert isinstance(getattr(Multistart, name), cached_property)
            if name in vars(self):  # it has been worked out
                vars(other)[name] = vars(self)[name]
        if self._batch_nlp is not None:
            other.batch_nlp = BatchNLP(self.model, self.run, self.batch_nlp.patience, holds_steps)
            other.batch_nlp.uses_feasible_path = self.uses_feasible_path
        return other

    def adopt(self, sibling: Optimum) -> Optimum:
        """Take over the mesh and the scales of the same equations with other parameters. Gives a warm start on them."""
        like = sibling.model
        self.positive = set(like.transcription.positive)
        self.first_scales = like.scales
        self._has_crossings = False
        self._note_crossings(trajectory_of(self.process, sibling.recipe).crossings())
        self.is_cautious = bool(depletion.depleted(sibling))
        if has_modes(self.process):  # its events and levels may lie elsewhere
            simulated = self._simulated(sibling.recipe)
            self.batch_nlp = self._build_around(Guess.of(simulated), self._first_mesh, like.scales, sharpness_of(like))
            return replace(
                sibling, vector=self.model.guess, model=self.model, multipliers=self.batch_nlp.no_multipliers()
            )
        self.batch_nlp = self.build(like.mesh, like.scales, like.trajectory(sibling.vector), sharpness_of(like))
        model = self.model
        if (len(model.lower), len(model.g_lower)) != (len(like.lower), len(like.g_lower)):
            return sibling
        return Optimum(sibling.outcome, sibling.vector, model, sibling.multipliers, sibling.floors)

    @cached_property
    def guesses(self) -> list[Guess]:
        """The most promising first."""
        return first_guesses(self.process, self.run, self._sizes, wants_amount=self.for_plant)

    @cached_property
    def first_scales(self) -> Scales:
        first, *others = self.guesses
        sound = [each.trajectory for each in others if not each.simulated.failure]
        return Scales(self.process, [first.trajectory, *sound])

    @property
    def has_screened(self) -> bool:
        return self._screening is not None

    @property
    def is_faulty(self) -> bool:
        """No screened batch has a value for each of its expressions, let alone meets the conditions."""
        return not self._screen().has_values

    @cached_property
    def _sizes(self) -> dict[str, float]:
        return typical_sizes(self.process, self.run)

    @cached_property
    def _starts(self) -> Iterator[Guess]:
        """The best guess, the corners of the decisions' ranges, the other guesses, and then random ones."""
        further = random_guesses(self.process, self.run, self._sizes)
        corners = islice(further, guess.PARAMS.corners if self.process.decisions else 0)
        return chain(self.guesses[:1], corners, self.guesses[1:], further)

    @cached_property
    def _typical_duration(self) -> float:
        if self.process.duration.high < np.inf:
            return self.process.duration.high
        return max(each.trajectory.duration for each in self.guesses)

    @cached_property
    def _one_move(self) -> OneMoveScreening | None:
        """Only where a control switches between regimes."""
        if moving := regimes.switching_controls(self.guesses[0].simulated):
            return OneMoveScreening(self.process, self._sizes, self._typical_duration, moving)
        return None

    def _first_batch_nlp(self) -> BatchNLP:
        return self._build_around(self.guesses[0], self._first_mesh, self.first_scales, PARAMS.first_sharpness)

    def _screen(self) -> Screening:
        """The batches are simulated on the first call."""
        if self._screening is None:
            self._screening = Screening(self.process, self._sizes, self._typical_duration)
        return self._completed(self._screening)

    def _completed(self, screened: Screening) -> Screening:
        for simulated in screened.simulations(self.run):
            if self._may_cross and not self._has_crossings:
                self._note_crossings(crossings_of(simulated))
        return screened

    def _from_a_better_optimum(self, objective: BatchObjective, found: Optimum | None) -> Optimum | None:
        """The nearest start may lie in a poor basin, as when it makes nothing. An earlier optimum then does better."""
        allowed = (each for _, each in self.true_optima() if objective.allows(each.outcome))
        rival = max(allowed, key=lambda each: objective.value(each.outcome), default=None)
        if found is None or rival is None or objective.gain(found, rival) < screening.PARAMS.near_best:
            return found
        before = self.batch_nlp
        if (best := better_of(objective, found, self._from_optimum(rival, objective))) is found:
            self.batch_nlp = before
        return best

    def _from_best_screened(self, objective: BatchObjective) -> Optimum | None:
        """With many states each iteration is dear, so the first solve starts as near to an optimum as is known."""
        if self.run.over:
            return None
        screened = self._screen()
        for start in screened.promising(objective, None, is_new=True)[:1]:
            batch = Guess.of(screened.simulate(start.basin, self.run))
            return self._aligned(objective, self._on_its_own_mesh(batch, objective))
        return None

    def _from_guesses(self, objective: BatchObjective, best: Optimum | None, starts: int) -> Optimum | None:
        """Cold starts, until `starts` solves have been made. `best` is that of a warm start, which counts as one."""
        if best is not None:
            wanted = most = starts - 1
        elif self.earlier:  # the process has been solved, so a failure most likely means limits that are out of reach
            wanted, most = starts, max(starts, 1)
        else:
            wanted = starts
            most = max(starts, PARAMS.most_failed_starts)
        self._starts, guesses = tee(self._starts)  # what is simulated for one objective is kept for the next
        for number, batch in enumerate(islice(guesses, most), 1):
            near = number > 1 and batch.almost_feasible and bool(self.process.decisions)
            best, _ = self._try(batch, objective, partial(self._from_guess, batch, objective, near), best)
            if best is None and number == 1:
                smoothed = self._through_smoother_kinks(objective, self.model.follow(batch.trajectory))
                best = self._aligned(objective, smoothed)
            if self.run.over or (best and number >= wanted):
                break
        return best

    def _over_discrete_choices(self, objective: BatchObjective, best: Optimum | None) -> Optimum | None:
        """The best of this optimum and those in other basins, at other `values` or in other mode sequences."""
        best = self._from_other_basins(objective, best)
        if best is None or self._is_new(objective.key, "levels"):
            start = self.model.guess if best is None else self.model.follow(best.model.trajectory(best.vector))
            best = self._across_levels(objective, best, start)
        if best is not None:
            with suppress(StoppedError):
                best = self._across_sequences(objective, best)
        return best

    def _is_new(self, *search: object) -> bool:
        is_new = search not in self._searched
        self._searched.add(search)
        return is_new

    def _across_sequences(self, objective: BatchObjective, best: Optimum) -> Optimum:
        """Where the mesh's mode sequence holds an optimum back, go on in the sequence that lies beyond."""
        leeway = PARAMS.first_leeway
        for _ in range(PARAMS.most_sequences):
            model, nlp = best.model, self.batch_nlp
            prices = np.abs(best.multipliers.constraints[: len(model.g_lower)][model.keeps_sequence])
            if model is not self.model or prices.max(initial=0.0) < PARAMS.binding:
                break
            beyond = nlp.solve(objective._replace(leeway=leeway), best.vector, best.multipliers)
            if beyond is None or (simulated := self._simulated(beyond.recipe)).failure:
                break
            if has_its_sequence(model.mesh, simulated):
                break
            signature = signature_of(aligned_mesh(model.mesh, simulated, ()))
            if not self._is_new(objective.key, signature):
                break
            found = self._on_a_mesh_for(Guess.of(simulated), objective)
            if found is None or better_of(objective, best, found) is best:
                self.batch_nlp = nlp
                if leeway == PARAMS.first_leeway:
                    break
                leeway = PARAMS.first_leeway
            else:
                best, leeway = found, min(2 * leeway, PARAMS.most_leeway)
        return best

    def _from_other_basins(self, objective: BatchObjective, best: Optimum | None) -> Optimum | None:
        """The best of this optimum and those from each other basin or regime that shows promise."""
        if self.run.over or (best is not None and (self.run.options.starts == 1 or self.uses_feasible_path)):
            return best
        best = self._from_screening(self._screen(), objective, best)
        if self._one_move is not None:
            with suppress(StoppedError):
                best = self._from_screening(self._completed(self._one_move), objective, best)
        if best is not None:
            with suppress(StoppedError):
                best = self._across_regimes(objective, best, regimes.jumping_controls(self.process))
        return best

    def _from_screening(self, screened: Screening, objective: BatchObjective, best: Optimum | None) -> Optimum | None:
        first, is_new = best, not self.earlier
        for start in screened.promising(objective, best, is_new):
            batch = Guess.of(screened.simulate(start.basin, self.run))
            before, work_before = best, self.batch_nlp.work
            best, found = self._try(batch, objective, partial(self._within_basin, batch, objective), best)
            if found is None and is_new:
                best, found = self._try(batch, objective, partial(self._on_its_own_mesh, batch, objective), best)
            if before is not None:
                screened.note_solve(start, max(self.batch_nlp.work - work_before, 0), objective, before, found)
            if best is None and not is_new:
                break
        if best is not None and best is not first:
            log.debug("a start from the screening has found a better optimum: %s", best.outcome)
        return best

    def _across_regimes(self, objective: BatchObjective, best: Optimum, controls: list[str]) -> Optimum:
        """Move intervals of the controls into other regimes, for as long as that gives a better optimum."""
        for _ in range(regimes.PARAMS.most_rounds):
            if best.model is not self.model or self.run.over:
                break
            if (batch := regimes.in_other_regimes(self.batch_nlp, objective, best, controls)) is None:
                break
            better, _ = self._try(batch, objective, partial(self._within_basin, batch, objective), best)
            if better is None or better is best:
                break
            best = better
        return best

    def _on_its_own_mesh(self, batch: Guess, objective: BatchObjective) -> Optimum | None:
        """The mesh and the scales were made for another guess, in which a side reaction may have lain dormant."""
        before = self.batch_nlp
        scales = Scales(self.process, [batch.trajectory], floor=self.model.scales)
        self.batch_nlp = self._build_around(batch, self.model.mesh, scales, self.sharpness)
        found = self._within_basin(batch, objective) or self._from_guess(batch, objective, near=False)
        if found is None:
            self.batch_nlp = before
        return found

    def _try(
        self, batch: Guess, objective: BatchObjective, solve: Callable[[], Optimum | None], best: Optimum | None
    ) -> tuple[Optimum | None, Optimum | None]:
        """Solve from a simulated batch. Gives the best optimum so far, whose mesh stays, and that solve's own."""
        before = self.batch_nlp
        is_realigned = self.align_with(batch)
        found = self._aligned(objective, solve())
        better = better_of(objective, best, found)
        if better is best and (best is not None or is_realigned):
            self.batch_nlp = before
        return better, found
