"""The event-order NLP: the times and controls of many batches together, with the order of all events fixed."""

import logging
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsched.collocation.block_nlp import Block, BlockNLP
from dynsched.collocation.outcome import AMOUNT, DURATION, Outcome
from dynsched.collocation.tied_meshes import without_slivers
from dynsched.scheduling.sequential.core.groups import decides_amount
from dynsched.scheduling.sequential.core.loads import BESIDE, LoadProfile, TimedLoad, constant_loads, summed
from dynsched.scheduling.sequential.core.measures import ScheduleTotals
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.interleaving.couplings import Couplings
from dynsched.scheduling.sequential.interleaving.events import EventKind, PlantEvent
from dynsched.scheduling.sequential.interleaving.window import FreeRun, MovingClaim, Nudges, WindowTiming
from dynsched.solvers.milp.model import Solution, total
from dynsched.solvers.run import Run
from dynsched.verification.replay import Replay
from dynsched.verification.tolerances import TOLERANCES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EventNlpParams:
    nudge: float = 3e-3
    """Of a typical duration: how far an event is moved past another that holds it back."""
    least_force: float = 1e-4
    """On an event, in the NLP's scaled units. A smaller one is the barrier's."""
    roughness: float = 1e-3
    """Over the square of the fineness. Many profiles are equally good, and this picks one without saw teeth."""
    overdraft: float = 2.0
    """Of the objective: what it costs to pass a limit by one batch's load. Proving an order infeasible takes longer."""
    least_overdraft: float = 1e-4
    """A smaller one is the barrier's."""
    noticed: float = 3e-5
    """Of a limit: an excess that is backed off from, along with those that break it."""
    largest_excess: float = 0.015
    """Of a limit: the most that counts in one round. A reaction that runs away passes it by more than it needs."""
    largest_summed_excess: float = 0.06
    """The same for a shared limit."""
    allowed: float = 0.9 * TOLERANCES.path
    """Of a limit: an excess that passes the verifier."""


PARAMS = EventNlpParams()
# Ipopt's options. A start is near its optimum, but seldom feasible: these take under half the iterations of a cold one.
NEARBY = {"mu_strategy": "adaptive", "mu_max": 1e-3, "max_iter": 70} | {
    f"{kind}bound_{distance}": 1e-3 for kind in ("", "slack_") for distance in ("push", "frac")
}
ROUGHLY = {"tol": 1e-5, "compl_inf_tol": 1e-7, "dual_inf_tol": 1e-3}  # enough to compare orders of events


class EventSolution(NamedTuple):
    """`score` is the NLP's own. Its recipes have not been replayed."""

    schedule: Schedule
    score: float
    free: list[ScheduledTask]
    amount_prices: dict[str, float]  # what more of each product would have earned
    is_overdrawn: bool = False  # it passes a limit, and its score has a penalty for that


class EventNLP:
    """`fineness` multiplies the density of the elements. With `reserves_peaks`, a batch claims its peak throughout."""

    def __init__(self, timing: WindowTiming, fineness: float, run: Run, *, reserves_peaks: bool = False) -> None:
        self.timing = timing
        self._instance = timing.instance
        self._couplings = couplings = Couplings(timing, fineness, run, reserves_peaks)
        self._totals = timing.totals._replace(profit=timing.totals.profit - couplings.bill)
        self._size = sum(each.model.index.size for each in couplings.embedded)
        self._solution = Solution()
        blocks = [Block(each.model, each.model.guess, each.run.ties) for each in couplings.embedded]
        options = NEARBY | (ROUGHLY if fineness < 1 else {})
        roughness = PARAMS.roughness / max(fineness, 1.0) ** 2
        self._nlp = BlockNLP(timing.model, blocks, run, couplings=couplings.rows, options=options, roughness=roughness)

    def solve(self, objective: LinearObjective, pull: float) -> EventSolution | None:
        """`pull` holds it near its start, or near the last solution."""
        linear, hints = objective.linear(self._totals), self.timing.model.hints
        turnover = sum(abs(weight * hints.get(index, 0.0)) for index, weight in linear.terms.items()) or 1.0
        overdraft = total(self._couplings.overdrafts)
        solved = self._nlp.solve(linear - overdraft * (PARAMS.overdraft * turnover), pull)
        log.debug(
            "An NLP with %d variables ends with %s, at %s.",
            self._size,
            self._nlp.status,
            solved and solved[0].objective,
        )
        if solved is None:
            return None
        self._solution, vectors = solved
        schedule = self.timing.schedule(self._solution)
        free = []
        for each, vector in zip(self._couplings.embedded, vectors, strict=True):
            free.append(task := self.timing.task_of(each.run))
            task.recipe = without_slivers(each.model.recipe(vector))
            outcome = each.model.outcome(vector)
            outcome[DURATION] = task.recipe.duration
            task.outcome = Outcome(*outcome.tolist())
        prices = {
            each.run.operation.batch.group.product: self._nlp.marginal_value(each.number, AMOUNT)
            for each in self._couplings.embedded
            if decides_amount(each.run.operation.batch.group, each.run.was.step)
        }
        score = objective.score(ScheduleTotals(*map(self._solution, self._totals)))
        if (overdrawn := self._solution(overdraft)) > PARAMS.least_overdraft:
            return EventSolution(schedule, score - PARAMS.overdraft * overdrawn * abs(score), free, prices, True)
        return EventSolution(schedule, score, free, prices)

    def nudges(self) -> Nudges:
        """Which way each event that another holds back would go, by the multipliers of the last solve."""
        forces: dict[PlantEvent, float] = defaultdict(float)
        multipliers, typical = self._nlp.coupling_multipliers(), self.timing.typical
        for segment, row in self._couplings.orders:
            is_closed = self._solution(segment.end.time - segment.start.time) < PARAMS.nudge * typical / 4
            if is_closed and multipliers[row] < -PARAMS.least_force:
                forces[segment.start] -= multipliers[row]
                forces[segment.end] += multipliers[row]
        nudges: Nudges = {}
        strongest = max(map(abs, forces.values()), default=1.0)
        for event, force in forces.items():
            if isinstance(event.owner, FreeRun | MovingClaim) and abs(force) > PARAMS.least_force:
                size = PARAMS.nudge * typical * (1 + abs(force) / strongest) / 2
                if (task := self.timing.task_of_owner(event.owner)) is not None and event.kind != EventKind.INNER:
                    nudges[task, event.kind == EventKind.END] = math.copysign(size, force)
        return nudges

    def is_held_by_its_elements(self) -> bool:
        """Whether a segment would have grown further."""
        multipliers = self._nlp.coupling_multipliers()
        return any(multipliers[row] > PARAMS.least_force for _, row in self._couplings.orders)

    def back_off_from_limits(self, factor: float) -> bool:
        """Lower each element's limit by `factor` times what the replayed loads pass it. Tells whether one is broken."""
        loads, is_broken = self._replayed_loads(), False
        for resource, limit, since, until, rows in self._couplings.limit_rows:
            times, values, _ = loads[resource]
            within = np.searchsorted(times, [self._solution(since) + BESIDE / 2, self._solution(until) - BESIDE / 2])
            excess = float(values[slice(*within)].max(initial=0.0)) - limit
            size = limit or loads[resource].peak
            if excess > PARAMS.noticed * size:
                counted = min(excess, PARAMS.largest_summed_excess * size)
                self._nlp.lower_couplings(rows, factor * (counted + PARAMS.noticed * size))
            is_broken |= excess > PARAMS.allowed * size
        return is_broken

    def _replayed_loads(self) -> dict[str, LoadProfile]:
        """Summed, in the last solution."""
        timing, loads = self.timing, list(self.timing.fixed)
        for task in (timing.task_of(each.run) for each in self._couplings.embedded):
            profiles = self._instance.loads.of(task.step.process, task.recipe)
            loads += (TimedLoad(name, task.start, profile) for name, profile in profiles.items())
        for claim in timing.claims:
            ends = self._solution(claim.span.start), self._solution(claim.span.end)
            loads += constant_loads({claim.resource: claim.span.need}, *ends)
        return {name: summed(each for each in loads if each.resource == name) for name in self._couplings.capped}

    def back_off_batch(self, number: int, simulated: Replay, factor: float, short: float) -> None:
        """Tighten the limits that its replay passes, and count on `short` less of its amount."""
        each = self._couplings.embedded[number]
        each.margins = each.margins.widened(simulated, factor, PARAMS.largest_excess / TOLERANCES.path)
        self._nlp.tighten(number, each.margins)
        if short > 0:
            self._nlp.back_off(number, AMOUNT, short)
