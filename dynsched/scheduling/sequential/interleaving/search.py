"""The search for a schedule whose loads interleave: annealing over verified recipes, and the event-order NLP."""

import logging
import math
import time
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from random import Random

from dynsched.problems.stages import Step
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch, tasks_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.annealing.annealer import Annealer, AnnealingParams
from dynsched.scheduling.sequential.heuristics.annealing.needs import Sharing
from dynsched.scheduling.sequential.heuristics.annealing.schedules import frozen_batches
from dynsched.scheduling.sequential.heuristics.construction import first_schedules, first_sequence
from dynsched.scheduling.sequential.improvement import annealing
from dynsched.scheduling.sequential.improvement.annealing import is_compiled, suits_annealing
from dynsched.scheduling.sequential.improvement.started_batches import finish_begun_batches
from dynsched.scheduling.sequential.interleaving.candidates import (
    CountRecord,
    Variations,
    overdraws,
    signature,
    with_priced_demands,
)
from dynsched.scheduling.sequential.interleaving.descent import OrderDescent
from dynsched.scheduling.sequential.interleaving.event_nlp import EventSolution
from dynsched.scheduling.sequential.interleaving.library import ProcessRecipes, RecipeLibrary, caps_matter
from dynsched.scheduling.sequential.interleaving.params import PARAMS
from dynsched.scheduling.sequential.interleaving.polishing import Polishing
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


class InterleavingSearch:
    """Its workers share the library, the candidates that have been tried, and the best of them."""

    def __init__(
        self, state: SequentialState, library: RecipeLibrary, earlier: Schedule, reserves_peaks: bool, run: Run
    ) -> None:
        self.state = state
        self.proposals: list[Schedule] = []  # candidates from the bounds
        self._library = library
        self._instance = library.instance
        self._earlier = earlier
        self._reserves_peaks = reserves_peaks
        self._run = run
        self._descent = OrderDescent(state, library, reserves_peaks, run)
        self._polishing = Polishing(state, library, self._descent, run)
        self._record = CountRecord()
        self._tried: set[Hashable] = set()
        self._best_coarse: EventSolution | None = None
        self._failures = 0  # turns since the last gain
        self._frozen: Schedule | None = None
        self._offered_lists = 0
        self._reshapings = 0
        self._limits_bind = True
        self._annealing_leads = True  # until the NLP has beaten it
        self._survey_seconds = 0.0
        self._round_work = float(PARAMS.first_work)
        self._is_capped = any(caps_matter(self._instance, name) for name in self._instance.profiled)

    @property
    def is_stalled(self) -> bool:
        if self.state.best is None:
            runs = sum(group.fewest for group in self._instance.groups) + len(self._instance.groups)
        else:
            runs = len(self._polishing.free_runs(self.state.best))
        return self._failures > PARAMS.stall[0] + PARAMS.stall[1] * runs**2 and self._polishing.is_finished

    @property
    def _is_led_by_annealing(self) -> bool:
        return bool(self.state.best) and not self._polishing.suits_one_nlp(self.state.best or [])

    @timed("placing a first schedule")
    def place_first_schedules(self) -> None:
        """Each task reserves its peak. Every process runs its first recipe, then its second, and so on."""
        most = min(max((len(each.surveyed) for each in self._library.processes), default=1), PARAMS.first_requests)
        while self._offered_lists < most:
            self._offered_lists += 1
            for schedule in first_schedules(self._library.with_choices(self._offered_lists - 1), self._run):
                self.state.offer(schedule)

    def propose_runs(self, runs: list[tuple[Step, float]]) -> None:
        """Batches on these steps with these durations, in this sequence."""
        if not self._is_led_by_annealing:
            variations = Variations(self._library, self._record, Random(len(self._tried)))
            self.proposals += filter(None, [variations.following(runs)])

    def worker(self, number: int) -> Iterator[None]:
        random = Random(f"{self._run.options.seed} {number}")
        for turn in count():
            # A replay holds Python's lock, so beside a large plant's survey only the annealing gets on.
            if number or self._run.threads == 1 or not self._is_led_by_annealing:
                yield from self._survey(turn)
            before = self.state.score
            if self._is_led_by_annealing and number != 1 and self._may_reshape():
                yield from self._anneal_and_reshape(random)
            elif self._is_led_by_annealing:
                self._anneal_best(PARAMS.heats[(turn + number) % len(PARAMS.heats)], random)
            else:
                if self._annealing_leads:
                    self._anneal_best(1.0, random)
                self._try(self._candidate(turn + number, random))
            has_gained = self.state.score - PARAMS.settled * abs(self.state.score) > before
            self._failures = 0 if has_gained else self._failures + 1
            yield
            if self._library.requests >= PARAMS.first_requests or self._polishing.is_late:
                yield from self._polishing.take_turn(self._failures)

    def _survey(self, turn: int) -> Iterator[None]:
        """A few more recipes for each process."""
        library, work = self._library, 0
        while (recipes := library.least_surveyed()) is not None and recipes.requests < self._wanted(recipes, turn):
            work += recipes.size
            is_enough = work > PARAMS.survey_work and (self._run.threads == 1 or not self._is_led_by_annealing)
            if self.state.best is not None and (is_enough or self._has_had_its_time()):
                return
            self._ask_for_another(recipes)
            yield

    def first_survey(self) -> Iterator[None]:
        """The first recipes under each cap, from which the bounds start."""
        while (recipes := self._library.least_surveyed()) is not None:
            if recipes.requests >= PARAMS.first_requests + 2 * self._is_led_by_annealing:
                return
            if self.state.best is not None and self._has_had_its_time():
                return
            self._ask_for_another(recipes)
            yield

    def _ask_for_another(self, recipes: ProcessRecipes) -> None:
        library, began = self._library, self._run.elapsed
        with self.state.incumbent.working_on("surveying recipes under other caps and prices"):
            recipes.add_another()
        self._survey_seconds += self._run.elapsed - began
        if library.requests <= PARAMS.first_requests and library.has_even_rounds:
            self.place_first_schedules()
            if self.state.best is None and is_compiled():
                self.state.offer(self._anneal(Sharing(), PARAMS.first_work, 1.0, None, Random(library.requests)))

    def _has_had_its_time(self) -> bool:
        """One thread repeats exactly, so it asks no clock."""
        is_timed = self._run.threads > 1 and self._library.requests > 0 and not self._is_led_by_annealing
        return is_timed and self._survey_seconds > PARAMS.survey_share * self._run.elapsed

    def _wanted(self, recipes: ProcessRecipes, turn: int) -> int:
        """The requests that a process should have had by this turn."""
        if self._is_led_by_annealing:  # then the recipes are all that a schedule has
            return min(2 * turn + 4, PARAMS.most_requests)
        wanted = PARAMS.first_requests + (turn + 0.5) * max(PARAMS.turn_work / recipes.size, 1.0)
        return int(min(wanted, max(PARAMS.library_work / recipes.size, PARAMS.least_requests)))

    def _work_for(self, schedule: Schedule | None) -> float:
        tasks = len(list(tasks_of(schedule))) if schedule else self._instance.most_tasks
        return max(PARAMS.anneal_work * tasks**2, PARAMS.first_work)

    def _anneal_best(self, heat: float, random: Random) -> None:
        """One round under the true limits. The next is longer, but stays short while the recipes are few."""
        began, best, work = time.monotonic(), self.state.best, self._round_work
        self.state.offer(self._anneal(Sharing(), work, heat, best, random))
        is_surveyed = self._library.requests >= PARAMS.first_requests
        most = PARAMS.longest_round[is_surveyed] * self._work_for(best)
        # One thread repeats exactly, so it asks no clock.
        rounds_left = math.inf if self._run.threads == 1 else self._run.remaining / (time.monotonic() - began + 1e-6)
        self._round_work = max(min(work * min(PARAMS.growth, rounds_left / 4), most), PARAMS.first_work)

    def _may_reshape(self) -> bool:
        """Whether a large plant should have another schedule whose profiles are made to fit afterwards."""
        polishing = self._polishing
        is_of_use = polishing.has_free_recipes and self._is_capped and is_compiled()
        is_due = self._reshapings == 0 or (self._limits_bind and self._failures >= PARAMS.failures_to_reshape)
        return is_of_use and is_due and self._library.requests >= PARAMS.first_requests and not polishing.is_late

    def _anneal_and_reshape(self, random: Random) -> Iterator[None]:
        room = PARAMS.large_rooms[self._reshapings % len(PARAMS.large_rooms)]
        self._reshapings += 1
        self._failures = 0
        best = self.state.best
        if schedule := self._anneal(Sharing(room=room), self._work_for(best), 1.0, best, random):
            log.debug("Under %g times the limits, the annealing has %d batches.", room, len(schedule))
            gain = self.state.score_of(schedule) - self.state.score
            self._limits_bind = gain > PARAMS.binding_gain * abs(self.state.score) or self._reshapings > 1
            for reshaped in (
                self._polishing.reshaped(schedule, room) if gain > PARAMS.binding_gain * abs(self.state.score) else ()
            ):
                self.state.offer(reshaped)
                yield

    def _candidate(self, turn: int, random: Random) -> Schedule | None:
        with suppress(IndexError):
            return self.proposals.pop()
        coarse = self._best_coarse
        best = coarse.schedule if coarse else self.state.best
        can_anneal = suits_annealing(self._instance) and is_compiled()
        if (
            not coarse
            and best
            and not (self._is_capped and can_anneal)
            and signature(self._instance, best) not in self._tried
        ):
            return best
        may_vary = self._polishing.has_free_recipes and self._instance.now == 0
        if may_vary and (not can_anneal or (coarse and self._is_capped and random.random() < PARAMS.variation_share)):
            return Variations(self._library, self._record, random).of(best)
        is_exact = (turn + 1) % PARAMS.exact_every == 0 or not self._polishing.has_free_recipes
        room = 1.0 if is_exact or not self._is_capped else random.uniform(*PARAMS.rooms)
        prices = coarse.amount_prices if coarse and not is_exact else {}
        work = min(self._work_for(best), PARAMS.first_work * PARAMS.growth ** min(turn + 1, 20))
        schedule = self._anneal(Sharing(room=room), work, random.choice(PARAMS.heats), best, random, prices)
        if room == 1 and not prices:
            self.state.offer(schedule)
        return schedule

    @timed("annealing")
    def _anneal(
        self,
        sharing: Sharing,
        work: float,
        heat: float,
        start: Schedule | None,
        random: Random,
        amount_prices: Mapping[str, float] | None = None,
    ) -> Schedule | None:
        if not suits_annealing(self._instance):
            return None
        if not is_compiled():
            with self.state.incumbent.working_on("compiling the search"):
                time.sleep(PARAMS.wait_seconds)
            self._failures -= 1  # waiting is no failure
            return None
        instance = self._library.with_choices()
        if amount_prices:
            instance = with_priced_demands(instance, amount_prices, random.uniform(*PARAMS.price_spreads))
        if (frozen := self._frozen_batches()) is None:
            return None
        batches: list[ScheduledBatch | BatchGroup] = [each for each in start or self._earlier if not each.group.begun]
        params = AnnealingParams(sharing=replace(sharing, reserves_peaks=self._reserves_peaks))
        annealer = Annealer(instance, frozen, str(random.random()), self._run, params)
        annealer.start_from(batches if start else [*batches, *first_sequence(instance)])
        with self.state.incumbent.working_on("searching for a schedule"):
            near = annealing.PARAMS.intensification_share, annealing.PARAMS.intensification_heat
            for share, warmth in ((1 - near[0], heat), near):
                annealer.return_to_best()
                deque(annealer.cool(round(share * work), warmth), maxlen=0)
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

    def _try(self, candidate: Schedule | None) -> None:
        if not candidate or not self._polishing.suits_one_nlp(candidate):
            return
        if (key := signature(self._instance, candidate)) in self._tried:
            return
        self._tried.add(key)
        if overdraws(self._library, candidate):
            self._record.add(candidate, -math.inf)
            return
        score = self.state.score
        enough = max(score + PARAMS.urgent_gain * abs(score), self._to_beat()) if self.state.best else -math.inf
        if (found := self._descend(candidate, enough)) and found.score > enough:
            self._descend(found.schedule, math.inf)

    def _descend(self, candidate: Schedule, enough: float) -> EventSolution | None:
        """Its local optimum, if that is the best so far. It is then verified."""
        with self.state.incumbent.working_on("optimising all the batches of a schedule together"):
            optimum = self._descent.descend(candidate, to_beat=self._to_beat(), enough=enough, known=self._tried)
            found = optimum.found if optimum else None
            log.debug("A candidate with %d batches descends to %s.", len(candidate), found and found.score)
            self._record.add(candidate, found.score if found else -math.inf)
            if found is None or found.is_overdrawn or found.score <= self._to_beat():
                return None
            before, self._best_coarse, score = self._best_coarse, found, self.state.score
            holds = self._descent.verify(self._descent.on_finer_elements(found.schedule)) > -math.inf
        if self.state.score > score + PARAMS.paying_gain * abs(self.state.score):
            self._annealing_leads = False
        if self._best_coarse is found and holds:
            self._library.follow(found.schedule, found.amount_prices)
        elif self._best_coarse is found:
            self._best_coarse = before
        return found

    def _to_beat(self) -> float:
        """Candidates are compared on the same coarse elements."""
        best = self._best_coarse
        return -math.inf if best is None else best.score + PARAMS.least_gain * abs(best.score)
