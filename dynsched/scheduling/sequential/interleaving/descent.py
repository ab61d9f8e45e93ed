"""From a schedule to a local optimum of its profiles and times, and from that to one that passes the verifier."""

import logging
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dynsched.collocation.outcome import Outcome
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.interleaving.candidates import signature
from dynsched.scheduling.sequential.interleaving.event_nlp import EventNLP, EventSolution
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.window import EVERYWHERE, Nudges, TimeWindow, WindowTiming
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DescentParams:
    coarse: float = 0.4
    """The fineness of the elements on which orders of events are compared."""
    most_orders: int = 12
    """For one schedule."""
    least_gain: float = 3e-4
    """Of the score, by a new order."""
    reach: float = 4.0
    """A descent ends if so many times its last gain would not bring it to the score to beat."""
    first_reach: float = 0.15
    """Of the score: what the orders after the first may gain."""
    reserve: float = 7.0
    """Times the seconds of its last NLP: what a descent leaves for verifying its result."""
    back_offs: int = 9
    """Solves for one verified schedule. One or two mostly do."""
    margin_growth: float = 1.3
    """Each margin is this much wider than the excess, as a tighter limit is often passed by a little more."""
    pull: float = 0.1
    """Towards the start of an NLP, over the square of its fineness."""
    finer_pull: float = 1.0
    """The same for the NLP that makes a descent's result accurate."""
    back_off_pull: float = 100.0
    """Under a weaker one, the batches that hold would wander along the flat optimum, and fail in turn."""
    agreement: float = 2e-5
    """Between the NLP's score and the verified one."""


PARAMS = DescentParams()


class LocalOptimum(NamedTuple):
    found: EventSolution
    nlp: EventNLP


class OrderDescent:
    """Threads may share it."""

    def __init__(self, state: SequentialState, library: RecipeLibrary, reserves_peaks: bool, run: Run) -> None:
        self._state = state
        self._library = library
        self._reserves_peaks = reserves_peaks
        self._run = run

    @timed("solving event-order NLPs")
    def solve(
        self,
        schedule: Schedule,
        window: TimeWindow,
        fineness: float,
        nudges: Nudges,
        score: float = -math.inf,
        pull: float = PARAMS.pull,
    ) -> LocalOptimum | None:
        """For the schedule's own order of events, after these nudges. A ratio starts from `score`, or the best."""
        self._run.check()
        timing = WindowTiming(self._library, schedule, window, nudges, self._run)
        if not timing.is_possible:
            return None
        nlp = EventNLP(timing, fineness, self._run, reserves_peaks=self._reserves_peaks)
        found = nlp.solve(self._state.objective().at(max(score, self._state.score)), pull / max(fineness, 1.0) ** 2)
        return None if found is None else LocalOptimum(found, nlp)

    def on_finer_elements(self, coarse: Schedule) -> LocalOptimum | None:
        """Near the optimum of a descent, and accurate enough to be verified."""
        return self.solve(coarse, EVERYWHERE, 1.0, {}, pull=PARAMS.finer_pull)

    def descend(
        self,
        schedule: Schedule,
        window: TimeWindow = EVERYWHERE,
        fineness: float = PARAMS.coarse,
        *,
        to_beat: float = -math.inf,
        enough: float = math.inf,
        known: set[Hashable] | None = None,
        most_orders: int = PARAMS.most_orders,
    ) -> LocalOptimum | None:
        """Where one event holds another back, the two change places, for as long as that gains.

        It ends at an order that is `known`, as an earlier descent has gone on from there, and adds its own to those.
        It also ends once the score is `enough`.
        """
        best: LocalOptimum | None = None
        nudges: Nudges = {}
        own: set[Hashable] = set()
        for _ in range(most_orders):
            began, score = self._run.elapsed, best.found.score if best else -math.inf
            latest = self.solve(best.found.schedule if best else schedule, window, fineness, nudges, score)
            if latest is None:
                break
            found, nlp = latest
            size = max(abs(found.score), self._state.incumbent.typical) * nlp.timing.share
            gain = found.score - score if best else PARAMS.first_reach * size / PARAMS.reach
            best = latest if gain > 0 else best
            if found.score > enough and not found.is_overdrawn:
                break
            if known is not None:
                key = signature(self._library.instance, found.schedule), f"{found.score:.4g}"
                if key in known and key not in own:
                    break
                known.add(key)
                own.add(key)
            nudges = nlp.nudges()
            is_open = nudges or nlp.is_held_by_its_elements() or self._state.objective().is_ratio
            is_late = self._run.threads > 1 and self._run.remaining < PARAMS.reserve * (self._run.elapsed - began)
            if not is_open or is_late or gain < PARAMS.least_gain * size or found.score + PARAMS.reach * gain < to_beat:
                break
        return best

    def verify(self, optimum: LocalOptimum | None) -> float:
        """Back off until the replay holds, and offer the result. Gives its score, or the NLP's if that is no gain."""
        state, score = self._state, -math.inf
        if optimum is not None and not state.is_better(optimum.found.score):
            return optimum.found.score
        for tries, (found, replayed) in enumerate(self.backed_off(optimum)):
            if state.offer(found.schedule) or not state.is_better(replayed):
                score = max(score, replayed)
            # One more round may meet a demand that the replay just misses.
            if tries or score >= found.score - PARAMS.agreement * abs(found.score):
                break
        return score

    def backed_off(self, optimum: LocalOptimum | None) -> Iterator[tuple[EventSolution, float]]:
        """Each solution whose replay keeps all limits, as the margins widen, with the score of its replay."""
        if optimum is None:
            return
        found: EventSolution | None = optimum.found
        for round_number in range(1, PARAMS.back_offs + 1):
            if found is None or found.is_overdrawn:
                return
            if self._replay_and_back_off(optimum.nlp, found, PARAMS.margin_growth**round_number):
                for task in found.free:
                    self._library.of[task.step].tailored.append(VerifiedRecipe(task.outcome, task.recipe))
                yield found, self._state.score_of(found.schedule)
            with timed("solving event-order NLPs"):
                found = optimum.nlp.solve(self._state.objective().at(found.score), PARAMS.back_off_pull)
        log.info("No margins were found with which the replay of an optimised schedule keeps its limits.")

    def _replay_and_back_off(self, nlp: EventNLP, found: EventSolution, factor: float) -> bool:
        """Give the tasks their replayed outcomes. Tells whether all limits hold."""
        instance, holds = self._library.instance, True
        for number, task in enumerate(found.free):
            assert task.step.process is not None
            assert task.recipe is not None
            simulated = instance.replays.in_full(task.step.process, task.recipe, lambda: self._run.over)
            self._run.check()
            if simulated.failure:
                return False
            short = task.outcome.amount - (simulated.amount or 0.0)
            nlp.back_off_batch(number, simulated, factor, factor * short + 2e-8 * abs(task.outcome.amount))
            task.outcome = Outcome(*simulated.outcome.tolist())
            holds &= simulated.ok
        return not nlp.back_off_from_limits(factor) and holds
