"""A relaxation in continuous time: batches are only counted, by the time buckets in which they start and leave."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dynsched.problems.network_tasks import Mode
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.network.instance import INSTANT, NetworkInstance, quickest
from dynsched.scheduling.network.models.balances import Balances, load_of
from dynsched.scheduling.network.models.least_bills import least_energy_cost, most_earned
from dynsched.solvers.milp.model import Expr, LinearModel, Value, equal, total

SAME_TIME = 1e-9


@dataclass(frozen=True)
class BucketParams:
    most_groups: int = 350
    """About the size of the model: the modes times the pairs of buckets. It sets the number of buckets."""
    fewest_buckets: int = 4
    """Even in a large plant, so that the first and the last batches are still told from the others."""
    flow_share: float = 0.4
    """Of the buckets: the most that end at an order or a delivery. The others serve the routes' heads and tails."""


PARAMS = BucketParams()


class BucketedBatches(NamedTuple):
    """The batches of one mode that start in one bucket and leave in one. Bucket n ends at date n, and includes it."""

    mode: Mode
    starts: int
    leaves: int
    earliest: float
    runs: Expr
    duration: Value  # summed


class BucketModel:
    """Every schedule meets this model, as long as its recipes lie within `recipe_models`.

    `recipe_models` has one for each process that can run, by task and unit. Changeovers and peaks are left out.
    """

    def __init__(self, instance: NetworkInstance, recipe_models: Mapping[tuple[str, str], RecipeModel]) -> None:
        self.instance = instance
        self.model = LinearModel()
        self._recipe_models = recipe_models
        self._balances = Balances(instance, self.model)
        self._earliest = instance.earliest_starts(self._quickest)
        self.dates = self._dates()
        groups: dict[str, list[BucketedBatches]] = {unit: [] for unit in instance.units}
        for unit, modes in instance.units.items():
            for mode in modes:
                groups[unit] += self._add_mode(mode)
        for unit, own in groups.items():
            self._fit_unit(unit, own)
        for resource in instance.limits:
            self._fit_resource(resource, [group for own in groups.values() for group in own])
        for time, name, gain in instance.plant.dated_flows():
            end_of_bucket = next((date for date in self.dates if time <= date + SAME_TIME), time)
            self._balances.ship(name, gain, end_of_bucket)
        self._balances.balance_materials()
        self._balances.costs.append(-most_earned(instance))
        self._balances.set_objective()

    def _quickest(self, mode: Mode) -> float:
        if mode.process is None:
            return quickest(mode)
        if mode.key in self._recipe_models:
            return self._recipe_models[mode.key].shortest
        return math.inf

    def _dates(self) -> list[float]:
        """Any dates give a bound. These are where the first material can arrive, and the last is still of use."""
        instance = self.instance

        def when_full(mode: Mode) -> float:
            return self._quickest(mode) + mode.time_per_size * (mode.largest - mode.smallest)

        def inside(times: list[float]) -> list[float]:
            return sorted({round(time, 12) for time in times if INSTANT < time < instance.horizon - INSTANT})

        on_routes = inside(list(instance.latest_ends(self._quickest).values()))[::-1]
        on_routes += inside(list(instance.latest_ends(when_full).values()))[::-1]
        on_routes += inside(list(instance.earliest_starts(when_full).values()))
        buckets = max(math.isqrt(2 * PARAMS.most_groups // max(len(instance.modes), 1)), PARAMS.fewest_buckets)
        flows = inside([time for time, _, _ in instance.plant.dated_flows()])
        stride = math.ceil(len(flows) / (PARAMS.flow_share * buckets)) or 1
        by_priority = list(dict.fromkeys([*flows[::stride], *on_routes]))
        return sorted({0.0, *by_priority[: buckets - 1], instance.horizon})

    def _add_mode(self, mode: Mode) -> list[BucketedBatches]:
        if math.isinf(self._quickest(mode) + self._earliest[mode]):
            return []
        most = math.floor(self.instance.horizon / max(self._quickest(mode), INSTANT) + INSTANT)
        groups = [self._add_group(mode, *buckets, most) for buckets in self._buckets(mode)]
        batches = self.model.variable("batches", mode.key, "count", 0, most)
        self.model.require("count_batches", equal(batches, total(group.runs for group in groups)))
        return groups

    def _buckets(self, mode: Mode) -> Iterator[tuple[int, int, float]]:
        """The buckets in which a batch can start and leave, with its earliest start."""
        dates, head = self.dates, self._earliest[mode]
        for starts in (number for number, date in enumerate(dates) if date >= head - SAME_TIME):
            opens = dates[starts - 1] if starts else -math.inf
            earliest = max(opens, head)
            # A bucket does not include its opening date, so a batch that would have to start just then does not fit.
            slack = SAME_TIME if opens >= head - SAME_TIME else -SAME_TIME
            for leaves in range(starts, len(dates)):
                if dates[leaves] - earliest > self._quickest(mode) + slack:
                    yield starts, leaves, earliest

    def _add_group(self, mode: Mode, starts: int, leaves: int, earliest: float, most: int) -> BucketedBatches:
        model = self.model
        balances = self._balances
        dates = self.dates
        key = (*mode.key, starts, leaves)
        count = model.variable("runs", key, "amount", 0, most)
        size: Value
        if mode.process is None:
            size = model.variable("size", key, "amount", 0, math.inf)
            duration: Value = count * mode.shortest + size * mode.time_per_size
            slowest: Value = count * min(mode.longest, self.instance.horizon) + size * mode.time_per_size
        else:
            outcome = self._recipe_models[mode.key].add_to(model, key, count)
            size = outcome.amount
            duration = slowest = outcome.duration
            balances.costs.append(outcome.cost)
        model.require("batch_size", count * mode.largest >= size)
        model.require("batch_size", count * mode.smallest <= size)
        for resource, limit in self.instance.limits.items():
            most_drawn = limit.highest(earliest, dates[leaves])
            model.require("resource_limit", count * most_drawn >= load_of(mode, resource, count, size))
        balances.costs.append(least_energy_cost(self.instance, mode, duration, size, earliest, dates[leaves]))
        model.require("fit_the_buckets", count * (dates[leaves] - earliest) >= duration)
        if leaves > starts + 1 and not mode.hold_in_unit:
            model.require("span_the_buckets", count * (dates[leaves - 1] - dates[starts]) <= slowest)
        balances.take(mode, size, dates[starts])
        balances.give(mode, size, dates[leaves])
        balances.pay(mode, count, size)
        return BucketedBatches(mode, starts, leaves, earliest, count, duration)

    def _windows(self, groups: list[BucketedBatches]) -> Iterator[tuple[float, float, list[BucketedBatches]]]:
        """Stretches of time, each with the groups that lie wholly within it."""
        for since in sorted({group.earliest for group in groups}):
            later = [group for group in groups if group.earliest >= since]
            for last in sorted({group.leaves for group in later}):
                yield since, self.dates[last], [group for group in later if group.leaves <= last]

    def _fit_unit(self, unit: str, groups: list[BucketedBatches]) -> None:
        periods = list(self.instance.open_periods(unit))
        for since, until, within in self._windows(groups):
            hours = sum(max(min(closes, until) - max(opens, since), 0.0) for opens, closes in periods)
            self.model.require("fit_the_open_hours", total(group.duration for group in within) <= hours)
        in_progress: dict[int, list[Expr]] = defaultdict(list)
        for group in groups:
            for date in range(group.starts, group.leaves):
                in_progress[date].append(group.runs)
        for counts in in_progress.values():
            self.model.require("one_batch_at_a_time", total(counts) <= 1)
        self._balances.work_until(total(group.duration for group in groups))

    def _fit_resource(self, resource: str, groups: list[BucketedBatches]) -> None:
        """A batch claims at least what one of the smallest size does."""
        limit = self.instance.limits[resource]
        needs = {
            mode: mode.uses.get(resource, 0.0) + mode.uses_per_size.get(resource, 0.0) * mode.smallest
            for mode in self._earliest
        }
        for since, until, within in self._windows([group for group in groups if needs[group.mode]]):
            load = total(group.duration * needs[group.mode] for group in within)
            self.model.require("resource_limit", load <= limit.integral(since, until))
            # No two batches that each need over half of it run at once.
            half = limit.highest(since, until) / 2 * (1 + INSTANT)
            alone = total(group.duration for group in within if needs[group.mode] > half)
            self.model.require("resource_limit", alone <= until - since)
