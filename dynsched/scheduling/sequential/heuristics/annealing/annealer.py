"""One chain of simulated annealing on a plant, in rounds that cool down from the best schedule so far."""

import math
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.heuristics.annealing import schedules
from dynsched.scheduling.sequential.heuristics.annealing.encoding import Encoding
from dynsched.scheduling.sequential.heuristics.annealing.kernel import loop, moves, records
from dynsched.scheduling.sequential.heuristics.annealing.needs import Sharing
from dynsched.scheduling.sequential.heuristics.annealing.scales import batch_time, batch_worth, saving_by_waiting
from dynsched.solvers.native.cache import Compiled
from dynsched.solvers.run import Run

KERNEL = Compiled(loop.anneal)
CALL_WORK = 1_000_000  # between two looks at the clock: under a tenth of a second


@dataclass(frozen=True)
class AnnealingParams:
    """Temperatures are shares of what one batch means to the objective."""

    first_temperature: float = 0.15
    last_temperature: float = 0.007
    price_step: float = 0.002
    """The least share by which the price of a soft limit changes in each period."""
    price_travel: float = 15.0
    """In a short round the steps are larger, so that their shares add up to this."""
    slack_share: float = 0.5
    """Ending early earns this share of the price of overrunning, as freed time can go to longer recipes."""
    window: int = 3
    """Batches past a move, after which the delay of the rest is estimated."""
    reach: int = 8
    """A task may go into the gaps before this many of its unit's last tasks."""
    waiting_temperature: float = 0.2
    """Times what waiting for a price can save. While it is hotter, no task waits: that would only pin the sequence."""
    waiting_share: float = 0.15
    """Of a round: its end, in which tasks may wait whatever that saves."""
    least_heat: float = 0.2
    """A cooler round stays near its start, so it keeps the waits that it has."""
    sharing: Sharing = Sharing()  # noqa: RUF009


def wait_for_kernel(run: Run) -> bool:
    """False if it cannot be compiled, or the run ends first."""
    while KERNEL.poll() is None and not KERNEL.failed and not run.over:
        time.sleep(0.05)
    return KERNEL.poll() is not None


class Annealer:
    """Serves one thread. The `frozen` batches keep their times, and the others are placed around them."""

    def __init__(self, instance: Instance, frozen: Schedule, seed: str, run: Run, params: AnnealingParams) -> None:
        self._encoding = Encoding(instance, frozen, run, params.sharing)
        self._run = run
        self._params = params
        search = self._encoding.arrays.search[0]
        search.random = random.Random(seed).getrandbits(60) + 1
        search.frozen = len(frozen)
        search.best_count = records.NONE
        search.window = params.window
        search.slack_share = params.slack_share
        self._encoding.arrays.plant.reach = 0 if instance.changeovers.plant_wide else params.reach
        schedules.load_frozen(self._encoding)
        self.use_recipe_models(instance)

    @property
    def best_score(self) -> float:
        search = self._encoding.arrays.search[0]
        if search.best_count == records.NONE:
            return -math.inf
        return float(search.best_objective)

    @property
    def tasks(self) -> int:
        """About how many the current schedule has."""
        arrays = self._encoding.arrays
        return max(int(arrays.search[0].count), 1) * int(arrays.plant[0].width)

    def best_schedule(self) -> Schedule | None:
        if math.isfinite(self.best_score):
            return schedules.best_schedule(self._encoding)
        return None

    def use_recipe_models(self, instance: Instance) -> None:
        """Go on with other recipes."""
        self._encoding.set_curves(instance)
        arrays = self._encoding.arrays
        arrays.plant.batch_time = batch_time(instance)

    def start_from(self, batches: list[ScheduledBatch | BatchGroup]) -> None:
        frozen = set(self._encoding.frozen)
        schedules.load_sequence(self._encoding, [batch for batch in batches if batch not in frozen])
        self._encoding.arrays.search.best_count = records.NONE

    def return_to_best(self) -> None:
        """It is valued anew, so the recipe models may have changed."""
        if math.isfinite(self.best_score):
            schedules.load_best(self._encoding)
            self._encoding.arrays.search.best_count = records.NONE

    def cool(self, work: int, heat: float = 1.0) -> Iterator[None]:
        """One round of this much work, from `heat` times the first temperature down to the last. It yields often."""
        arrays = self._encoding.arrays
        params = self._params
        kernel = KERNEL.poll()
        assert kernel is not None
        search = arrays.search[0]
        search.work_limit = search.work
        kernel(arrays)
        if arrays.plant[0].objective == records.EXPENSE_PER_AMOUNT and math.isfinite(self.best_score):
            arrays.plant.amount_price = arrays.products.price = -self.best_score
        worth = batch_worth(arrays)
        time_price = worth / arrays.plant[0].batch_time
        search.least_price = 1e-3 * time_price
        if search.horizon_price == 0:
            search.horizon_price = search.violation_price = search.shortage_price = time_price
        search.temperature = heat * params.first_temperature * worth
        # A cool round ends cooler.
        fall = params.last_temperature / (max(heat, math.sqrt(heat)) * params.first_temperature)
        search.cooling = fall ** (loop.PERIOD / work)
        search.price_step = max(params.price_step, params.price_travel * loop.PERIOD / work)
        end = search.work + work
        hot_end = search.work + round(work * self._share_without_waits(heat, fall))
        if hot_end > search.work and math.isfinite(self.best_score):
            schedules.load_best(self._encoding)
            arrays.tasks.start_from = 0.0
        for until, may_wait in ((hot_end, False), (end, True)):
            arrays.move_table[:] = self._move_table(may_wait)
            while search.work < until and not self._run.over:
                search.work_limit = min(search.work + CALL_WORK, until)
                kernel(arrays)
                yield

    def _share_without_waits(self, heat: float, fall: float) -> float:
        """Of a round whose temperature falls by this factor."""
        arrays, params = self._encoding.arrays, self._params
        if heat < params.least_heat or not arrays.steps.waits_for_prices.any():
            return 0.0
        cool_enough = params.waiting_temperature * saving_by_waiting(arrays) / (heat * params.first_temperature)
        share = math.log(cool_enough) / math.log(fall) if cool_enough > 0 else 1.0
        return min(max(share, 0.0), 1 - params.waiting_share)

    def _move_table(self, may_wait: bool) -> np.ndarray:
        arrays = self._encoding.arrays
        steps, groups = arrays.steps, arrays.groups
        optional = bool((groups.most > groups.fewest).any())
        alternatives = bool((arrays.stages.steps > 1).any())
        may_hold = (steps.tanks > 0) | (steps.stores & (steps.useful > steps.shortest))
        # Each move's weight, and whether the plant has such a choice.
        table = {
            moves.DURATION: (6, (steps.longest > steps.shortest).any()),
            moves.UNIT: (3, alternatives),
            moves.UNITS_ONWARD: (1, alternatives),
            moves.RELOCATE: (4, True),
            moves.BLOCK: (1, True),
            moves.SWAP: (3, True),
            moves.PRODUCT: (2, optional),
            moves.CAMPAIGN: (1, optional),
            moves.ADD: (1 if optional else 0.2, True),  # a batch that could not be placed has to come back
            moves.DROP: (1, optional),
            moves.HOLD: (1, may_hold.any()),
            moves.METHOD: (2, (arrays.pairs.cleanings > 1).any()),
            moves.LEAD: (3, arrays.plant[0].objective == records.EARLINESS),
            moves.WAIT: (8, may_wait and steps.waits_for_prices.any()),
            moves.CLEAN: (1, (arrays.units.clean_every > 1).any()),
            moves.CAP: (0.3, (arrays.resources.peak_price > 0).any()),
        }
        weights = {move: weight for move, (weight, applies) in table.items() if applies}
        ends = np.cumsum(list(weights.values())) / sum(weights.values())
        places = (np.arange(moves.MOVE_TABLE_SIZE) + 0.5) / moves.MOVE_TABLE_SIZE
        return np.array(list(weights))[np.searchsorted(ends, places)]
