"""The best schedule's profiles: on ever finer elements, or in a large plant, window by window."""

import logging
import math
import threading
from collections.abc import Iterator

from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.interleaving.descent import OrderDescent
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.params import PARAMS
from dynsched.scheduling.sequential.interleaving.window import TimeWindow
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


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
        self._windows_pay = True  # until they are seen not to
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
        return self.has_free_recipes and self._size(self.free_runs(schedule)) <= PARAMS.largest_whole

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
                elif self.is_late or failures >= PARAMS.stalled_rounds[not self._windows_pay]:
                    yield from self._pass_over_the_windows(is_last=self.is_late or not self._windows_pay)
        finally:
            self._turn.release()

    def _refine(self, best: Schedule) -> None:
        state, fineness = self._state, 2 * self._fineness
        before, score = state.score, -math.inf
        is_affordable = (
            fineness <= PARAMS.finest and fineness * self._size(self.free_runs(best)) <= PARAMS.largest_refined
        )
        if self._run.options.elements is None and is_affordable:
            ordered = self._descent.descend(best, fineness=1.0) if fineness == 2 else None
            # The loads that are under way get finer ramps too, whose ends are new events to pass.
            orders = PARAMS.orders_in_a_replan if self._instance.now > 0 else 1
            start = ordered.found.schedule if ordered else best
            score = self._descent.verify(self._descent.descend(start, fineness=fineness, most_orders=orders))
        is_own = state.best is best or state.score <= score + PARAMS.settled * abs(score)  # or another worker's gain
        if is_own:
            has_gained = state.score > before + PARAMS.settled * abs(state.score)
            self._polished = state.best, fineness if has_gained else math.inf

    def _pass_over_the_windows(self, is_last: bool) -> Iterator[None]:
        """Unless it `is_last`, it ends once the windows gain less than the annealing may."""
        state, since, before, share = self._state, self._instance.now, self._state.score, 0.0
        gain = 0.0
        while (best := state.best) and (later := [task for task in self.free_runs(best) if task.start >= since]):
            window, since = self._window(later)
            score = state.score
            optimum = self._descent.descend(best, window, most_orders=PARAMS.orders_in_a_window)
            gain += max(self._descent.verify(optimum) - score, 0.0)
            share += optimum.nlp.timing.share if optimum else 1 / len(later)
            if not is_last and gain < PARAMS.paying_gain * share * abs(before):
                log.debug("The windows have gained only %g, so they wait.", gain)
                self._windows_pay = False
                return
            yield
        if state.score < before + PARAMS.paying_gain * abs(before):
            self._polished = state.best, math.inf

    def reshaped(self, schedule: Schedule, room: float) -> Iterator[Schedule | None]:
        """From a schedule that keeps `room` times the limits to one that keeps them, window by window.

        It yields None after each window, and the schedule once all have been solved.
        """
        since = self._instance.now
        while later := [task for task in self.free_runs(schedule) if task.start >= since]:
            window, since = self._window(later)
            window = window._replace(ahead=PARAMS.weight_ahead / room)
            optimum = self._descent.descend(schedule, window, most_orders=PARAMS.orders_in_a_window)
            if (held := next(self._descent.backed_off(optimum), None)) is None:
                log.debug("The window from %g cannot be reshaped.", window.since)
                return
            schedule = held[0].schedule
            yield None
        yield schedule

    def _window(self, later: list[ScheduledTask]) -> tuple[TimeWindow, float]:
        """Around the first of these tasks, and the time from which the next window takes its own.

        The two overlap, so that the last tasks of this one can still give way.
        """
        taken = min(2, len(later))
        while taken < len(later) and self._size(later[:taken]) < PARAMS.window:
            taken += 1
        room = later[0].outcome.duration / 4
        window = TimeWindow(later[0].start - room, max(task.end for task in later[:taken]) + room)
        if taken == len(later):
            return window._replace(until=math.inf), math.inf
        return window, max(later[math.ceil(PARAMS.advance * taken)].start - 1e-9, later[0].start + 1e-9)
