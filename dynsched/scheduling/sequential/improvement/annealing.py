"""One worker's annealing: rounds of growing length, each of which starts from the best schedule that it knows."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.heuristics.annealing.annealer import KERNEL, Annealer, AnnealingParams
from dynsched.scheduling.sequential.heuristics.annealing.schedules import frozen_batches
from dynsched.scheduling.sequential.heuristics.construction import first_sequence
from dynsched.scheduling.sequential.improvement.started_batches import finish_begun_batches
from dynsched.solvers.run import Run

WAIT_SECONDS = 0.005
WAITS = 40  # in one round, while the search is being compiled


@dataclass(frozen=True)
class AnnealingChainParams:
    """Work is counted in tasks placed, of which one core does about ten million in a second."""

    first_work: int = 300_000
    growth: float = 2.2
    least_work: int = 100
    """Times the square of the number of tasks. Shorter rounds are only there to give an answer early."""
    most_work: int = 5_000
    """Times the square of the number of tasks. Beyond that, another round is worth more than a longer one."""
    heats: tuple[float, ...] = (1.0, 2.5, 0.4)
    """Of the rounds in turn. A hot one forgets its start, and a cool one stays near it."""
    intensification_share: float = 0.1
    """Of a round: its end, which goes back to the best schedule and looks around that."""
    intensification_heat: float = 0.1
    """Relative to the first temperature."""
    behind: float = 0.005
    """A chain takes over the best schedule if its own is worse by this share. Retiming explains less."""
    last_share: float = 0.75
    """Of the time left: the most that a round takes, as its schedule has yet to get its recipes."""


PARAMS = AnnealingChainParams()


def suits_annealing(instance: Instance) -> bool:
    """The search knows one objective, and is of no use unless it can be compiled."""
    return bool(instance.groups) and not instance.limits and not KERNEL.failed


def start_compiling() -> None:
    """Unless an earlier run has done so."""
    KERNEL.poll()


def is_compiled() -> bool:
    """The first call starts to compile."""
    return KERNEL.poll() is not None


class AnnealingChain:
    """`earlier` is what remains of a schedule that is replanned."""

    def __init__(self, state: SequentialState, earlier: Schedule, worker: int, run: Run) -> None:
        self.state = state
        self.run = run
        self._earlier = earlier
        self._worker = worker
        self.rounds = 0
        self._work = self._speed = 0.0  # of the last round, and for each second of it
        self._annealer: Annealer | None = None
        self._followed: Schedule | None = None  # the best schedule when it was last taken as a start

    def round(self, instance: Instance, least_work: float = 0.0) -> Iterator[None]:
        """Anneal on these recipe models, yielding now and then.

        Until the search is compiled, this only waits a while.
        """
        self.run.check()
        if not is_compiled() or not self._prepare(instance):
            phase = "looking for a way to finish the begun batches" if is_compiled() else "compiling the search"
            with self.state.incumbent.working_on(phase):
                yield from self._wait()
            return
        assert self._annealer is not None
        work, heat = self._plan(least_work, self._annealer.tasks)
        began = time.monotonic()
        self.rounds += 1
        yield from self._cool(self._annealer, work * (1 - PARAMS.intensification_share), heat)
        self._annealer.return_to_best()
        yield from self._cool(self._annealer, work * PARAMS.intensification_share, PARAMS.intensification_heat)
        self._speed = work / max(time.monotonic() - began, 1e-6)

    def _cool(self, annealer: Annealer, work: float, heat: float) -> Iterator[None]:
        """The phase is named step by step, as the worker may turn to other things between two of them."""
        steps = annealer.cool(round(work), heat)
        while True:
            with self.state.incumbent.working_on("searching for a schedule"):
                if next(steps, StopIteration) is StopIteration:
                    return
            yield

    def _plan(self, least_work: float, tasks: int) -> tuple[float, float]:
        """The next round's work and heat. A round that is cut short is wasted, so the last ones fit the time left."""
        most = max(PARAMS.most_work * tasks**2, PARAMS.first_work)
        work = self._work = min(max(PARAMS.first_work, PARAMS.growth * self._work, least_work), most)
        heat = PARAMS.heats[(self.rounds + self._worker) % len(PARAMS.heats)]
        possible = PARAMS.last_share * self._speed * self.run.remaining
        if self.run.threads == 1 or not 0 < possible < 2 * work:  # one thread repeats exactly, so it asks no clock
            return work, heat
        heat = 1.0 if possible > work / PARAMS.growth else min(PARAMS.heats)
        return max(possible, PARAMS.first_work), heat

    def _wait(self) -> Iterator[None]:
        for _ in range(WAITS):
            time.sleep(WAIT_SECONDS)
            yield

    @property
    def has_started(self) -> bool:
        """The rounds have grown long enough for the plant that a round without gain means something."""
        return self._annealer is None or self._work >= PARAMS.least_work * self._annealer.tasks**2

    def best_schedule(self) -> Schedule | None:
        if self._annealer is None:
            return None
        return self._annealer.best_schedule()

    def _prepare(self, instance: Instance) -> bool:
        state = self.state
        best = self.state.best
        annealer = self._annealer
        own_score = annealer.best_score if annealer else -math.inf
        is_behind = best is not self._followed and own_score < state.score - PARAMS.behind * abs(state.score)
        if annealer is not None and not is_behind:
            annealer.use_recipe_models(instance)
            annealer.return_to_best()
            return True
        start: list[ScheduledBatch | BatchGroup]
        frozen: Schedule | None
        if best:
            start = [*best]
            frozen = frozen_batches(instance, best)
        else:
            start = [*(batch for batch in self._earlier if not batch.group.begun), *first_sequence(instance)]
            frozen = finish_begun_batches(instance, self._earlier, self.run)
        if frozen is None:
            return False
        if annealer is None or frozen:
            seed = f"{self.run.options.seed} {self._worker} {self.rounds}"
            annealer = self._annealer = Annealer(instance, frozen, seed, self.run, AnnealingParams())
        annealer.use_recipe_models(instance)
        annealer.start_from(start)
        self._followed = best
        return True
