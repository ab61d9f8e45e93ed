"""The best schedule's profiles: on ever finer elements, or in a large plant, window by window."""

import logging
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.interleaving.descent import OrderDescent
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.params import PARAMS
from dynsched.scheduling.sequential.interleaving.window import EVERYWHERE
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


class _Window(NamedTuple):
    times: tuple[float, float]
    onward: float  # where the next one begins
    share: float  # of the schedule's free recipes


class Polishing:
    """The workers share it, and one at a time has its turn."""

    def __init__(self, state: SequentialState, library: RecipeLibrary, descent: OrderDescent, run: Run) -> None:
        self._state = state
        self._library = library
        self._instance = instance = library.instance
        self._descent = descent
        self._run = run
        # Under shared recipes a batch cannot have a profile of its own.
        self.has_free_recipes = instance.plant.recipes != "shared" and bool(library.of)
        # A window cannot move the end of a schedule, so only a profit shows what the NLP gains there.
        self._is_sensitive: bool | None = None if instance.plant.objective == "profit" else True
        self._polished: tuple[Schedule | None, float] = None, 1.0  # with the fineness that it has had
        self._last_seconds = PARAMS.last_share * run.remaining
        self._turn = threading.Lock()

    @property
    def _fineness(self) -> float:
        """That of the best schedule. It is infinite once finer elements, or its windows, have gained all they can."""
        schedule, fineness = self._polished
        return fineness if schedule is self._state.best else 1.0

    @property
    def is_finished(self) -> bool:
        return not (self._state.best and self.has_free_recipes) or self._fineness == math.inf

    @property
    def is_late(self) -> bool:
        """One thread repeats exactly, so it asks no clock."""
        return self._run.threads > 1 and self._run.remaining < self._last_seconds

    def free_runs(self, schedule: Schedule) -> list[ScheduledTask]:
        """The tasks whose recipes may change, by their starts."""
        tasks = (task for task in tasks_of(schedule) if task.step in self._library.of)
        return sorted((task for task in tasks if task.start >= self._instance.now), key=lambda task: task.start)

    def _size(self, tasks: list[ScheduledTask]) -> int:
        return sum(self._library.of[task.step].loaded.size for task in tasks)

    def suits_one_nlp(self, schedule: Schedule) -> bool:
        largest = PARAMS.largest_sensitive if self._is_sensitive else PARAMS.largest_whole
        return self.has_free_recipes and self._size(self.free_runs(schedule)) <= largest

    def take_turn(self, failures: int) -> Iterator[None]:
        """Once the search has had so many turns without a gain, or time runs short."""
        if self.is_finished or not self._turn.acquire(blocking=False):
            return
        try:
            best = self._state.best or []
            with self._state.incumbent.working_on("optimising the profiles of the best schedule"):
                if self.suits_one_nlp(best):
                    if self.is_late or failures >= PARAMS.patience * len(self.free_runs(best)) * self._fineness:
                        self._refine(best)
                elif self._is_sensitive is None:
                    self._try_one_window(best)
                elif self.is_late or failures >= (1 if self._is_sensitive else PARAMS.stalled_rounds):
                    yield from self._pass_over_the_windows()
        finally:
            self._turn.release()

    def _refine(self, best: Schedule) -> None:
        state, fineness = self._state, 2 * self._fineness
        before, score = state.score, -math.inf
        is_affordable = (
            fineness <= PARAMS.finest and fineness * self._size(self.free_runs(best)) <= PARAMS.largest_refined
        )
        if self._run.options.elements is None and (is_affordable or fineness == 2):
            found = self._descent.descend(best, fineness=1.0) if fineness == 2 else None
            score = self._descent.verify(
                found.schedule if found else best, EVERYWHERE, fineness if is_affordable else 1
            )
        is_own = state.best is best or state.score <= score + PARAMS.settled * abs(score)  # or another worker's gain
        if is_own:
            has_gained = state.score > before + PARAMS.settled * abs(state.score)
            self._polished = state.best, fineness if has_gained else math.inf

    def _try_one_window(self, best: Schedule) -> None:
        runs = self.free_runs(best)
        window = self._window(best, runs[len(runs) // 3].start)
        assert window is not None
        score = self._state.score_of(best)
        found = self._descent.descend(best, math.inf, window.times)
        gain = (found.score - score) / (window.share * abs(score) or 1.0) if found else 0.0
        log.debug("The NLP gains a share of %g in one window.", gain)
        self._is_sensitive = gain > PARAMS.sensitive_gain

    def _pass_over_the_windows(self) -> Iterator[None]:
        state, since, before = self._state, self._instance.now, self._state.score
        while (best := state.best) and (window := self._window(best, since)):
            found = self._descent.descend(best, window=window.times) if self._is_sensitive else None
            self._descent.verify(found.schedule if found else best, window.times, 1.0)
            since = window.onward
            yield
        if not self._is_sensitive or state.score < before + PARAMS.least_gain * abs(before):
            self._polished = state.best, math.inf

    def _window(self, schedule: Schedule, since: float) -> _Window | None:
        """Around the first free recipes that start from then on. It has room to move them by about their length."""
        runs = self.free_runs(schedule)
        later = [task for task in runs if task.start >= since]
        if not later:
            return None
        taken = min(2, len(later))
        while taken < len(later) and self._size(later[:taken]) < PARAMS.window:
            taken += 1
        room = later[0].outcome.duration / 2
        times = later[0].start - room, max(task.end for task in later[:taken]) + room
        onward = later[taken].start - 1e-9 if taken < len(later) else math.inf
        return _Window(times, max(onward, later[0].start + 1e-9), taken / len(runs))
