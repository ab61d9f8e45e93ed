"""The best recipe of one process: multistart on a coarse mesh, mesh refinement, and back-off from its limits."""

import logging
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress

from dynsched.collocation import diagnosis
from dynsched.collocation.batch_nlp import BatchObjective, Optimum
from dynsched.collocation.guess import failure_at_the_limits
from dynsched.collocation.margins import Margins
from dynsched.collocation.model import BatchModel
from dynsched.collocation.multistart import Multistart
from dynsched.collocation.outcome import ByCoordinate, coordinates_of, replayed_outcome
from dynsched.collocation.refinement import backoff
from dynsched.collocation.refinement.backoff import BackOff, BackOffParams, VerifiedOptimum
from dynsched.collocation.refinement.convergence import ToConvergence
from dynsched.collocation.refinement.loop import refine_mesh
from dynsched.collocation.refinement.tolerance import ToTolerance
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Recipe
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.replay import Replay, replay

log = logging.getLogger(__name__)

BACKED_OFF = "mesh refinement stopped early, so the recipe keeps a margin from its limits. A better one may exist."
ONLY_SIMULATED = "this is the best of many simulated batches with steady controls, and a better recipe may exist."
NOT_REFINED_IN_TIME = "time ran out before the mesh was fine enough. Raise the time limit."


def only_simulated(cause: str | None) -> str:
    """The explanation of a recipe that comes from the screening."""
    if cause:
        return f"{ONLY_SIMULATED} Ipopt's search ended thus: {cause}"
    return ONLY_SIMULATED


class RecipeOptimiser:
    """Maximises `weights . outcome` within limits on the outcome. One instance serves one thread at a time.

    Weights and limits are given for each coordinate, or by name. A limit that is left out, None or infinite is open.
    `for_plant` keeps the mesh as small as the accuracy allows, because a plant repeats it for every batch.
    """

    def __init__(self, process: FlatProcess, run: Run, for_plant: bool = True) -> None:
        self.process = process
        self.coordinates = coordinates_of(process)
        self.search = Multistart(process, run, for_plant)
        self.unfinished: str | None = None  # why the last refinement to convergence stopped early
        self.headroom = 0.0  # what a finer mesh could add to the last optimum of `refine_for`
        self.margins = Margins()  # those that the last recipe needed to pass its replay
        self._failure = ""
        self._undiagnosed: BatchObjective | None = None  # it has failed, and `_failure` does not say why yet
        self._replays: deque[Replay] = deque(maxlen=3)

    @property
    def run(self) -> Run:
        """Assign another to go on under another time limit."""
        return self.search.run

    @run.setter
    def run(self, run: Run) -> None:
        self.search.run = run

    @property
    def model(self) -> BatchModel:
        """The batch on the present mesh."""
        return self.search.model

    @property
    def cannot_start(self) -> str | None:
        """The fault, if no trial batch gets past its first instant. There is then no `model` either."""
        return diagnosis.broken_from_the_start(self.search.guesses)

    @property
    def failure(self) -> str:
        """Why the last call gave None. Finding out may take another solve, so it waits until it is asked for."""
        if self._undiagnosed is not None:
            self._set_failure(diagnosis.explain(self.search.batch_nlp, self._undiagnosed, self.search.guesses))
        return self._failure

    def _set_failure(self, text: str) -> None:
        self._failure = text
        self._undiagnosed = None

    def fork(self) -> "RecipeOptimiser":
        """An optimiser for another thread, which starts from all that this one has found."""
        other = RecipeOptimiser(self.process, self.run, self.search.for_plant)
        other.search = self.search.fork()
        return other

    def best(
        self,
        weights: ByCoordinate,
        low: ByCoordinate | None = None,
        high: ByCoordinate | None = None,
        start: Optimum | None = None,
        starts: int = 1,
    ) -> Optimum | None:
        """The best recipe on the present mesh, from this many local solves. It has not been replayed."""
        return self.best_for(BatchObjective.of(self.coordinates, weights, low, high), start, starts)

    def best_for(self, objective: BatchObjective, start: Optimum | None = None, starts: int = 1) -> Optimum | None:
        if fault := self.cannot_start:
            self._set_failure(fault)
            return None
        try:
            found = self.search.find(objective, start, starts)
        except StoppedError:
            self._set_failure(diagnosis.OUT_OF_TIME)
            return None
        self._set_failure("")
        if found is None:
            self._undiagnosed = objective
        return found

    def _first_optimum(self, objective: BatchObjective, starts: int) -> Optimum | None:
        """As `best_for`. If the process has never been solved, a failure is followed by a feasibility problem."""
        found = self.best_for(objective, starts=starts)
        if self._undiagnosed is not None and not self.search.earlier:
            found = self.search.rescue(objective)
        if found is not None:
            self._set_failure("")
        return found

    def screened_recipe(self, weights: ByCoordinate) -> Replay | None:
        """The best that simulation alone finds, in the time that there is."""
        with suppress(StoppedError):
            if not self.cannot_start:
                return self.search.screened_recipe(BatchObjective.of(self.coordinates, weights))
        return None

    def solve_and_refine(
        self, weights: ByCoordinate, low: ByCoordinate | None = None, high: ByCoordinate | None = None, starts: int = 1
    ) -> Optimum | None:
        """The best recipe, with the mesh refined for it, and backed off from any limit that its replay would pass."""
        optima = deque(self.rounds(weights, low, high, starts), maxlen=1)
        if not optima:
            return None
        if self.unfinished and not self.replay(optima[0].recipe).ok:
            self._set_failure(self.unfinished)
            return None
        return optima[0]

    def rounds(
        self,
        weights: ByCoordinate,
        low: ByCoordinate | None = None,
        high: ByCoordinate | None = None,
        starts: int = 1,
        last_passed: Callable[[], bool] = lambda: False,
    ) -> Iterator[Optimum]:
        """The optimum on each mesh in turn. If the last fails its replay, one that passes follows it, if any does.

        A caller that replays what it is given says so in `last_passed`, which saves a second replay.
        """
        self.unfinished = None
        self.margins = Margins()
        objective = BatchObjective.of(self.coordinates, weights, low, high)
        last = None
        try:
            for last in self._refined_optima(objective, starts, last_passed):
                yield last
        except StoppedError:
            if last is not None:
                self.unfinished = NOT_REFINED_IN_TIME
        with suppress(StoppedError):
            if not self.run.over and not self.cannot_start:
                yield from self._better_screened_recipe(objective, last)

    def _refined_optima(
        self, objective: BatchObjective, starts: int, last_passed: Callable[[], bool]
    ) -> Iterator[Optimum]:
        if (first := self._first_optimum(objective, starts)) is None:
            return
        yield first
        first_nlp = self.search.batch_nlp
        interim = yield from self._interim_recipe(objective, first)

        refinement = ToConvergence(self.search, self.replay, objective)
        last = first
        for last in refinement.rounds(first):
            yield last
            if interim is None:
                interim = yield from self._interim_recipe(objective, last)
        self.unfinished = refinement.unfinished
        if (interim is None and last_passed()) or self.replay(last.recipe).ok:
            return

        violations = self.replay(last.recipe).violations
        verified = self.backed_off(objective, last, may_split=not self.search.uses_feasible_path)
        if verified is None and self.search.for_plant and last is not first:
            log.info("no recipe on the fine mesh passes its replay, so the first mesh is used: %s", violations)
            self.search.batch_nlp = first_nlp
            verified = self.backed_off(objective, first)
        if passed := [each for each in (verified, interim) if each]:
            if self.unfinished:
                self.unfinished = BACKED_OFF
            yield max(passed, key=lambda each: objective.value(each.outcome)).optimum

    def _interim_recipe(
        self, objective: BatchObjective, found: Optimum
    ) -> Generator[Optimum, None, VerifiedOptimum | None]:
        """A recipe that passes, as refinement may take all the time. A plant has no use for one by then."""
        batch_nlp = self.search.batch_nlp
        if self.search.for_plant or batch_nlp.model.mesh.fixed:
            return None
        verified = self.backed_off(objective, found, may_split=False)
        self.search.batch_nlp = batch_nlp  # backing off may have moved the edges at switches
        if verified and verified.optimum is not found:
            yield verified.optimum
        return verified

    def _better_screened_recipe(self, objective: BatchObjective, last: Optimum | None) -> Iterator[Optimum]:
        """A batch with steady controls, where Ipopt has found nothing that passes, or nothing as good."""
        search = self.search
        if last is None and diagnosis.is_unbounded(search.batch_nlp):
            return  # no recipe is an answer
        if last is not None and (simulated := self.replay(last.recipe)).ok:
            screened = search.screened_recipe(objective, last, replayed_outcome(simulated))
        else:
            screened = search.screened_recipe(objective)
        if screened is None:
            return
        log.info("Ipopt found no recipe as good as a simulated one with steady controls, so that is used")
        self.unfinished = only_simulated(self.unfinished if last else self.failure)
        if last and (fault := failure_at_the_limits(self.process, screened.recipe.duration, self.run)):
            self.unfinished += f" With the controls at their limits, {fault}."
        yield search.as_optimum(screened)

    def backed_off(
        self, objective: BatchObjective, found: Optimum, may_split: bool = True, params: BackOffParams = backoff.PARAMS
    ) -> VerifiedOptimum | None:
        """A recipe near `found`, the objective's optimum, that passes its replay. `may_split` allows new elements."""
        verified = BackOff(self.search, self.replay, objective, may_split=may_split, params=params).verified(found)
        if verified is not None:
            self.margins = verified.margins
        return verified

    def refine_for(
        self,
        prices: ByCoordinate,
        low: ByCoordinate | None = None,
        high: ByCoordinate | None = None,
        starts: int = 1,
        tolerance: float = 1e-3,
    ) -> Optimum | None:
        """The optimum within the process's own limits, on a mesh that halving would improve by less than `tolerance`.

        That is relative to the sum of the magnitudes of the priced terms. If a finer mesh fails, or time runs out, the
        last optimum stands. `headroom` is then in the prices' units, and infinite if no finer mesh could be solved.
        """
        objective = BatchObjective.of(self.coordinates, prices, low, high)
        self.headroom = math.inf
        found = None
        with suppress(StoppedError):
            found = self._first_optimum(objective, starts)
        if found is None:
            return None
        refinement = ToTolerance(self.search, self.replay, objective, found, tolerance)
        with suppress(StoppedError):
            refinement.run(found)
        self.headroom = refinement.headroom
        return refinement.best

    def refine(self, recipes: Iterable[Recipe]) -> bool:
        """Refine the mesh wherever the replay of these recipes disagrees or breaks a limit. True if it changed."""
        return refine_mesh(self.search, self.replay, recipes)

    def replay(self, recipe: Recipe) -> Replay:
        """The last few are remembered, as refinement, back-off and the caller each ask for them."""
        for known in self._replays:
            if known.recipe is recipe:
                return known
        simulated = replay(self.process, recipe, stop=lambda: self.run.over)
        if not self.run.over:
            self._replays.append(simulated)
        return simulated
