"""From a schedule to a local optimum of its profiles and times, and from that to one that passes the verifier."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass

from dynsched.collocation.outcome import Outcome
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.loads import summed
from dynsched.scheduling.sequential.core.schedule import Schedule, loads_of
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.interleaving.candidates import signature
from dynsched.scheduling.sequential.interleaving.event_nlp import EventNLP, EventSolution
from dynsched.scheduling.sequential.interleaving.library import RecipeLibrary
from dynsched.scheduling.sequential.interleaving.window import EVERYWHERE, Nudges, WindowTiming
from dynsched.solvers.logs import timed
from dynsched.solvers.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DescentParams:
    coarse: float = 0.4
    """The fineness of the elements on which orders of events are compared."""
    most_orders: int = 12
    """For one schedule."""
    least_gain: float = 1e-4
    """Of the score, by a new order."""
    reach: float = 4.0
    """A descent ends if so many times its last gain would not bring it to the score to beat."""
    first_reach: float = 0.15
    """Of the score: what the orders after the first may gain."""
    back_offs: int = 4
    """Solves for one verified schedule. One or two nearly always do."""
    margin_growth: float = 1.3
    """Each margin is this much wider than the excess, as a tighter limit is often passed by a little more."""
    agreement: float = 2e-5
    """Between the NLP's score and the verified one."""


PARAMS = DescentParams()


class OrderDescent:
    """Threads may share it."""

    def __init__(self, state: SequentialState, library: RecipeLibrary, reserves_peaks: bool, run: Run) -> None:
        self._state = state
        self._library = library
        self._reserves_peaks = reserves_peaks
        self._run = run

    def _nlp(self, schedule: Schedule, window: tuple[float, float], fineness: float, nudges: Nudges) -> EventNLP | None:
        self._run.check()
        timing = WindowTiming(self._library, schedule, window, nudges, self._run)
        if not timing.is_possible:
            return None
        return EventNLP(timing, fineness, self._run, reserves_peaks=self._reserves_peaks)

    @timed("solving event-order NLPs")
    def descend(
        self,
        schedule: Schedule,
        to_beat: float = -math.inf,
        window: tuple[float, float] = EVERYWHERE,
        fineness: float = PARAMS.coarse,
        known: set[Hashable] | None = None,
    ) -> EventSolution | None:
        """Where one event holds another back, the two change places, for as long as that gains.

        It ends at an order that is `known`, as an earlier descent has gone on from there, and adds its own to those.
        """
        best: EventSolution | None = None
        nudges: Nudges = {}
        own: set[Hashable] = set()
        for _ in range(PARAMS.most_orders):
            nlp = self._nlp(best.schedule if best else schedule, window, fineness, nudges)
            objective = self._state.objective().at(max(best.score if best else -math.inf, self._state.score))
            found = nlp and nlp.solve(objective)
            log.debug("An order of events scores %s.", found and found.score)
            if nlp is None or found is None:
                break
            size = max(abs(found.score), self._state.incumbent.typical)
            gain = found.score - best.score if best else PARAMS.first_reach * size / PARAMS.reach
            if gain > 0:
                best = found
            if known is not None:
                key = signature(self._library.instance, found.schedule), f"{found.score:.4g}"
                if key in known and key not in own:
                    break
                known.add(key)
                own.add(key)
            nudges = nlp.nudges()
            is_open = nudges or nlp.is_held_by_its_elements() or objective.is_ratio
            if gain < PARAMS.least_gain * size or not is_open or found.score + PARAMS.reach * gain < to_beat:
                break
        return best

    @timed("solving event-order NLPs")
    def verify(self, schedule: Schedule, window: tuple[float, float], fineness: float) -> float:
        """Solve on these elements, back off until the replay holds, and offer the result. Gives its score."""
        state, score = self._state, -math.inf
        nlp = self._nlp(schedule, window, fineness, {})
        for round_number in range(1, PARAMS.back_offs + 1):
            found = nlp and nlp.solve(state.objective())
            log.debug("On %g times as many elements it scores %s.", fineness, found and found.score)
            if nlp is None or found is None or not state.is_better(found.score):
                return max(score, found.score) if found else score
            holds = self._replay_and_back_off(nlp, found, PARAMS.margin_growth**round_number)
            if holds:
                self._keep_recipes(found)
                score = max(score, state.score_of(found.schedule))
                if not state.offer(found.schedule) and state.is_better(score):
                    score = -math.inf
                if score >= found.score - PARAMS.agreement * abs(found.score):
                    break
            log.debug("The replay of a schedule with the score %g scores %g.", found.score, score)
        return score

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
        draws = loads_of(instance, found.schedule)
        loads = {name: summed(each for each in draws if each.resource == name) for name in instance.profiled}
        return not nlp.back_off_from_limits(loads, factor) and holds

    def _keep_recipes(self, found: EventSolution) -> None:
        for task in found.free:
            self._library.of[task.step].tailored.append(VerifiedRecipe(task.outcome, task.recipe))
