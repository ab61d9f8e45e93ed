"""The search for a schedule whose loads interleave: annealing over verified recipes, and the event-order NLP."""

import logging
import math
import threading
import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import count
from random import Random

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch, tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.annealing.annealer import Annealer, AnnealingParams
from dynsched.scheduling.sequential.heuristics.annealing.needs import Sharing
from dynsched.scheduling.sequential.heuristics.annealing.schedules import frozen_batches
from dynsched.scheduling.sequential.heuristics.construction import first_schedules, first_sequence
from dynsched.scheduling.sequential.improvement.annealing import is_compiled, suits_annealing
from dynsched.scheduling.sequential.improvement.started_batches import finish_begun_batches
from dynsched.scheduling.sequential.interleaving.candidates import Variations, signature
from dynsched.scheduling.sequential.interleaving.descent import OrderDescent
from dynsched.scheduling.sequential.interleaving.event_nlp import EventSolution
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary, caps_matter
from dynsched.scheduling.sequential.interleaving.window import EVERYWHERE
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchParams:
    """A schedule's *size* is the variables of its batch NLPs together, on their first meshes."""

    largest_whole: int = 9000
    """The largest size for one NLP. Beyond it the annealing decides the schedule, and windows of it are optimised."""
    window: int = 3000
    """The size of one window."""
    largest_refined: int = 25_000
    """Size times fineness, up to which the elements are halved."""
    first_requests: int = 5
    """For each process, before the first annealing: the even shares of a limit, and the shortest recipe."""
    library_work: int = 16_000
    """Requests times variables, for each process. So a small process gets about 40 recipes, and a large one 12."""
    least_requests: int = 12
    rooms: tuple[float, float] = (1.1, 2.2)
    """The range of the multiples of a limit under which candidates are annealed."""
    exact_every: int = 5
    """Every so many candidates one is annealed under the true limits, and needs no NLP to be valid."""
    variation_share: float = 0.4
    """Of the candidates: those that vary the best one, in place of an annealing."""
    anneal_work: int = 1500
    """Times the square of the number of tasks, for a candidate. Work is counted in tasks placed."""
    first_work: int = 200_000
    growth: float = 1.8
    """Of a large plant's rounds of annealing."""
    heats: tuple[float, ...] = (1.0, 0.4, 2.0)
    coarse_error: float = 2e-3
    """Of the score. A candidate that is behind the best by less on coarse elements may be ahead on finer ones."""
    settled: float = 2e-5
    """Of the score. Finer elements that gain less end the refinement."""
    finest: float = 16.0
    patience: int = 4
    """Candidates without a gain before the best schedule gets finer elements."""
    last_share: float = 0.3
    """Of the time: the end, in which the best schedule is optimised whatever the search still gains."""
    stall: tuple[int, int] = (12, 4)
    """The search ends after the first, plus the second times the square of the tasks with a process, without a gain."""


PARAMS = SearchParams()


class InterleavingSearch:
    """Its workers share the library, the candidates that have been tried, and the best of them."""

    def __init__(
        self, state: SequentialState, library: RecipeLibrary, earlier: Schedule, reserves_peaks: bool, run: Run
    ) -> None:
        self.state = state
        self._library = library
        self._instance = library.instance
        self._earlier = earlier
        self._reserves_peaks = reserves_peaks
        self._run = run
        self._last_seconds = PARAMS.last_share * run.remaining
        self._tried: set[Hashable] = set()
        self._best_coarse: EventSolution | None = None
        self._failures = 0  # candidates or rounds since the last gain
        self._fineness = 1.0  # that which the best schedule has had. It is infinite once finer elements gain nothing
        self._optimised: Schedule | None = None  # the best schedule after the last pass over its windows
        self._optimising = threading.Lock()
        self._frozen: Schedule | None = None
        self._offered_lists = 0
        self.proposals: list[Schedule] = []  # from other searches
        self._is_capped = any(caps_matter(self._instance, name) for name in self._instance.profiled)

    @property
    def is_stalled(self) -> bool:
        best = self.state.best or []
        runs = sum(task.step in self._library.of for task in tasks_of(best))
        if self.state.best is None:
            runs = sum(group.fewest for group in self._instance.groups) + len(self._instance.groups)
        is_finished = not best or self._fineness == math.inf or not self._has_free_recipes
        return self._failures > PARAMS.stall[0] + PARAMS.stall[1] * runs**2 and is_finished

    @property
    def _has_free_recipes(self) -> bool:
        """Under shared recipes a batch cannot have a profile of its own."""
        return self._instance.plant.recipes != "shared" and bool(self._library.of)

    def _size(self, schedule: Schedule) -> int:
        runs = (self._library.of.get(task.step) for task in tasks_of(schedule) if task.start >= self._instance.now)
        return sum(recipes.size for recipes in runs if recipes)

    def _is_small(self, schedule: Schedule) -> bool:
        return self._has_free_recipes and self._size(schedule) <= PARAMS.largest_whole

    @timed("placing a first schedule")
    def place_first_schedules(self) -> None:
        """Each task reserves its peak. Every process runs its first recipe, then its second, and so on."""
        most = min(max((len(each.surveyed) for each in self._library.processes), default=1), PARAMS.first_requests)
        while self._offered_lists < most:
            self._offered_lists += 1
            for schedule in first_schedules(self._library.with_choices(self._offered_lists - 1), self._run):
                self.state.offer(schedule)

    def worker(self, number: int) -> Iterator[None]:
        random = Random(f"{self._run.options.seed} {number}")
        descent = OrderDescent(self.state, self._library, self._reserves_peaks, self._run)
        variations = Variations(self._library, random)
        work = float(PARAMS.first_work)
        for turn in count():
            yield from self._survey(turn)
            before, best = self.state.score, self.state.best
            if best and not self._is_small(best):
                seconds = time.monotonic()
                self.state.offer(self._anneal(1.0, work, PARAMS.heats[(turn + number) % 3], best, random))
                is_affordable = self._run.threads == 1 or 6 * (time.monotonic() - seconds) < self._run.remaining
                work = min(work * (PARAMS.growth if is_affordable else 1), 3 * self._work_for(best))
            else:
                self._try(self._candidate(turn + number, variations, random), descent)
            has_gained = self.state.score > before + PARAMS.settled * abs(self.state.score) or before == -math.inf
            self._failures = 0 if has_gained and self.state.best is not None else self._failures + 1
            if self.state.score > before:
                self._fineness = 1.0
            yield
            yield from self._optimise_best(descent)

    def _survey(self, turn: int) -> Iterator[None]:
        """A few more recipes for each process."""
        library = self._library
        wanted = PARAMS.first_requests + 2 * turn
        while (recipes := library.least_surveyed()) is not None:
            most = max(PARAMS.library_work // recipes.size, PARAMS.least_requests)
            if recipes.requests >= min(wanted, most if self._has_free_recipes else 10 * most):
                return
            with self.state.incumbent.working_on("surveying recipes under other caps and prices"):
                recipes.add_another()
            if library.requests <= PARAMS.first_requests and library.has_even_rounds:
                self.place_first_schedules()
                if self.state.best is None and turn == 0 and library.requests > 1 and is_compiled():
                    self.state.offer(self._anneal(1.0, PARAMS.first_work, 1.0, None, Random(library.requests)))
            yield

    def _work_for(self, schedule: Schedule | None) -> float:
        tasks = len(list(tasks_of(schedule))) if schedule else self._instance.most_tasks
        return max(PARAMS.anneal_work * tasks**2, PARAMS.first_work)

    def _candidate(self, turn: int, variations: Variations, random: Random) -> Schedule | None:
        if self.proposals:
            return self.proposals.pop()
        best = self._best_coarse.schedule if self._best_coarse else self.state.best
        if turn and not self._best_coarse and best and signature(self._instance, best) not in self._tried:
            return best
        can_anneal = suits_annealing(self._instance) and is_compiled()
        if self._has_free_recipes and self._instance.now == 0:
            share = PARAMS.variation_share if self._is_capped else PARAMS.variation_share / 4
            if not can_anneal or (self._best_coarse and random.random() < share):
                return variations.of(best)
        if not can_anneal:
            with self.state.incumbent.working_on("compiling the search"):
                time.sleep(0.2)
            self._failures -= suits_annealing(self._instance)
            return None
        is_exact = turn % PARAMS.exact_every == 0 or not (self._is_capped and self._has_free_recipes)
        room = 1.0 if is_exact else random.uniform(*PARAMS.rooms)
        work = min(self._work_for(best), PARAMS.first_work * PARAMS.growth ** (turn + 1))
        schedule = self._anneal(room, work, random.choice(PARAMS.heats), best, random)
        if is_exact:
            self.state.offer(schedule)
        return schedule

    @timed("annealing")
    def _anneal(self, room: float, work: float, heat: float, start: Schedule | None, random: Random) -> Schedule | None:
        if not (suits_annealing(self._instance) and is_compiled()):
            time.sleep(0.2)
            return None
        instance = self._library.with_choices()
        if (frozen := self._frozen_batches()) is None:
            return None
        batches: list[ScheduledBatch | BatchGroup] = [each for each in start or self._earlier if not each.group.begun]
        params = AnnealingParams(sharing=Sharing(self._reserves_peaks, room))
        annealer = Annealer(instance, frozen, str(random.random()), self._run, params)
        annealer.start_from(batches if start else [*batches, *first_sequence(instance)])
        with self.state.incumbent.working_on("searching for a schedule"):
            for share, warmth in ((0.9, heat), (0.1, 0.1)):
                annealer.return_to_best()
                for _ in annealer.cool(round(share * work), warmth):
                    pass
        return annealer.best_schedule()

    def _frozen_batches(self) -> Schedule | None:
        """Those that have begun: as the best schedule has them, or else finished with any of the first recipes."""
        if self.state.best is not None:
            return frozen_batches(self._instance, self.state.best)
        most = max((len(each.surveyed) for each in self._library.processes), default=0)
        for usual in range(-1, min(most, PARAMS.least_requests)):
            if self._frozen is None:
                instance = self._library.with_choices(max(usual, 0))
                self._frozen = finish_begun_batches(instance, self._earlier, self._run, keeps_recipes=usual < 0)
        return self._frozen

    def _try(self, candidate: Schedule | None, descent: OrderDescent) -> None:
        if not candidate or not self._is_small(candidate):
            return
        key = signature(self._instance, candidate)
        if key in self._tried:
            return
        self._tried.add(key)
        best = self._best_coarse
        to_beat = best.score - PARAMS.coarse_error * abs(best.score) if best else -math.inf
        with self.state.incumbent.working_on("optimising all the batches of a schedule together"):
            found = descent.descend(candidate, to_beat, known=self._tried)
            log.debug("A candidate with %d batches descends to %s.", len(candidate), found and found.score)
            if found is None or found.score < to_beat:
                return
            is_known = best and abs(found.score - best.score) <= PARAMS.settled * abs(best.score)
            if not is_known and descent.verify(found.schedule, EVERYWHERE, 1.0) > -math.inf:
                if self._best_coarse is None or found.score > self._best_coarse.score:
                    self._best_coarse = found

    def _optimise_best(self, descent: OrderDescent) -> Iterator[None]:
        """Once the search no longer gains, or time runs short: finer elements, or for a large plant, its windows."""
        is_late = self._run.threads > 1 and self._run.remaining < self._last_seconds
        is_due = is_late or self._failures >= PARAMS.patience * self._fineness
        if not (is_due and self._has_free_recipes and self._optimising.acquire(blocking=False)):
            return
        try:
            best = self.state.best
            with self.state.incumbent.working_on("optimising the profiles of the best schedule"):
                if best and self._is_small(best):
                    self._refine(best, descent)
                elif best and best is not self._optimised:
                    yield from self._optimise_windows(descent)
                    self._optimised, self._fineness = self.state.best, math.inf
        finally:
            self._optimising.release()

    def _refine(self, best: Schedule, descent: OrderDescent) -> None:
        fineness, before = 2 * self._fineness, self.state.score
        is_affordable = fineness <= PARAMS.finest and fineness * self._size(best) <= PARAMS.largest_refined
        if is_affordable and self._run.options.elements is None:
            found = descent.descend(best, fineness=fineness / 2, is_near=True) if fineness == 2 else None
            descent.verify(found.schedule if found else best, EVERYWHERE, fineness)
        has_gained = self.state.score > before + PARAMS.settled * abs(self.state.score)
        self._fineness = fineness if has_gained else math.inf

    def _optimise_windows(self, descent: OrderDescent) -> Iterator[None]:
        since = self._instance.now
        while (best := self.state.best) and (window := self._window(best, since)):
            descent.verify(best, window[:2], 1.0)
            since = window[2]
            yield

    def _window(self, schedule: Schedule, since: float) -> tuple[float, float, float] | None:
        """From the last end before the first task that starts from then on, and where the next window begins."""
        runs = sorted((t for t in tasks_of(schedule) if t.step in self._library.of), key=lambda task: task.start)
        later = [task for task in runs if task.start >= since]
        if not later:
            return None
        size, taken = 0, 0
        while taken < len(later) and (size < PARAMS.window or taken < 2):
            size, taken = size + self._library.of[later[taken].step].size, taken + 1
        slack = later[0].outcome.duration
        start, end = later[0].start - slack, max(task.end for task in later[:taken]) + slack
        return max(start, since - 1e-7), end, later[taken].start - 1e-6 if taken < len(later) else math.inf
