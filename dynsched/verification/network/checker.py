"""Every rule of a network plant, applied to one schedule after another."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from dynsched.problems.magnitudes import magnitudes_of
from dynsched.problems.network import NetworkPlant, on_grid
from dynsched.problems.network_tasks import Mode, NetworkBatch
from dynsched.problems.resources import Consumption
from dynsched.problems.results import ResultData, Verification
from dynsched.verification.confirmation import Replayed, error_keys
from dynsched.verification.network import stock, units
from dynsched.verification.network.units import CheckedChangeover, label
from dynsched.verification.recipes import Replays, recipe_difference
from dynsched.verification.resources import ResourceUse, check_consumption, check_resources
from dynsched.verification.tolerances import same, show, slack, tick_of


@dataclass
class NetworkTimeline:
    """A schedule as it unfolds: all that the rules, the objective and the plots read."""

    work: list[tuple[NetworkBatch, Mode]] = field(default_factory=list)
    changeovers: list[CheckedChangeover] = field(default_factory=list)
    claims: list[ResourceUse] = field(default_factory=list)
    stocks: dict[str, stock.Levels] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)

    @property
    def makespan(self) -> float:
        cleaned = (each.until for each in self.changeovers if each.cleaning.time > 0)
        return max([0.0, *cleaned, *(batch.leaves for batch, _ in self.work)])


class NetworkChecker:
    """Checks schedules of one plant. It keeps the replays from one schedule to the next."""

    def __init__(self, plant: NetworkPlant, replays: Replays | None = None) -> None:
        self._plant = plant
        self._typical = magnitudes_of(plant)
        self.tick = max(tick_of(self._typical), 2 * _rounding_as_written(plant))
        self._modes = {mode.key: mode for mode in plant.modes()}
        self._changeovers = plant.changeover_table()
        self._calendars = plant.calendars()
        self._utilities = plant.utilities()
        self._replays = replays or Replays()
        self._process_at = lru_cache(maxsize=1000)(Mode.process_at)

    def follow(self, batches: Sequence[NetworkBatch]) -> NetworkTimeline:
        """Units, stock and utilities through time."""
        timeline = NetworkTimeline()
        for batch in sorted(batches, key=lambda batch: (batch.start, batch.leaves)):
            if mode := self._modes.get((batch.task, batch.unit)):
                timeline.work.append((batch, mode))
                timeline.claims.append(
                    ResourceUse(batch.start, batch.end, _load(batch, mode), label(batch), batch.unit)
                )
            else:
                timeline.violations.append(f"{label(batch)}: the plant has no task {batch.task} on this unit.")
        for unit in self._plant.unit_names():
            self._follow_unit(unit, timeline)
        timeline.stocks = stock.stock_levels(self._plant, timeline.work, self.tick)
        return timeline

    def check(self, batches: Sequence[NetworkBatch]) -> tuple[float | None, Verification]:
        """The objective (None if a batch could not be followed), and every rule that is broken."""
        plant, timeline = self._plant, self.follow(batches)
        violations = timeline.violations
        ids = Counter(batch.id for batch in batches if batch.id)
        violations += (f"{count} batches have the id {name}." for name, count in ids.items() if count > 1)
        violations += (
            fault for batch, mode in timeline.work for fault in _check_batch(batch, mode, plant.step, self.tick)
        )
        violations += stock.check_stock(plant, timeline.work, timeline.stocks, self.tick, self._typical.amount)
        resources = check_resources(timeline.claims, self._utilities, self.tick)
        violations += resources.violations
        if plant.horizon is not None and timeline.makespan > plant.horizon + self.tick:
            violations.append(f"The work ends at {show(timeline.makespan)}, after the horizon {show(plant.horizon)}.")
        if plant.recipes == "shared":
            violations += _check_shared_recipes(timeline.work, self.tick)
        running_cost, replays = self.replay(timeline)
        known = running_cost is not None and len(timeline.work) == len(batches)
        objective = self._objective(timeline, (running_cost or 0.0) + resources.bill) if known else None
        return objective, Verification(ok=not violations, violations=violations, **error_keys(replays))

    def consumption(self, batches: Sequence[NetworkBatch]) -> dict[str, Consumption]:
        if not self._utilities:
            return {}
        return check_resources(self.follow(batches).claims, self._utilities, self.tick).consumption

    def _follow_unit(self, unit: str, timeline: NetworkTimeline) -> None:
        batches = [b for b, _ in timeline.work if b.unit == unit]
        calendar = self._calendars[unit]
        timeline.violations += units.check_one_at_a_time(batches, self.tick)
        for batch in batches:
            timeline.violations += units.check_open(label(batch), batch.start, batch.end, calendar, self.tick)
        for found in units.changeovers_on(unit, batches, self._changeovers, calendar, self.tick):
            if isinstance(found, str):
                timeline.violations.append(found)
            else:
                timeline.changeovers.append(found)
                claim = ResourceUse(found.since, found.until, found.cleaning.uses, f"the {found.label}", unit)
                timeline.claims.append(claim)

    def replay(self, timeline: NetworkTimeline) -> tuple[float | None, list[Replayed]]:
        """What the processes cost, if all could be replayed, and their replays."""
        costs: list[float | None] = []
        replays: list[Replayed] = []
        for batch, mode in timeline.work:
            if mode.process is not None and batch.recipe is None:
                timeline.violations.append(f"{label(batch)} has no recipe for the process {mode.process_name}.")
                costs.append(None)
            elif mode.process is not None and batch.recipe is not None:
                replayed = self._replays.of(self._process_at(mode, batch.size), batch.recipe)
                timeline.violations += (f"{label(batch)}: {violation}." for violation in replayed.violations)
                costs.append(0.0 if mode.process.cost is None else replayed.cost)
                replays.append(replayed)
        return None if None in costs else sum(cost or 0.0 for cost in costs), replays

    def _objective(self, timeline: NetworkTimeline, running_cost: float) -> float:
        if self._plant.objective == "makespan":
            return timeline.makespan
        if self._plant.objective == "stock":
            return stock.stock_over_time(self._plant, timeline.stocks)
        costs = sum(mode.cost + mode.cost_per_size * batch.size for batch, mode in timeline.work)
        costs += running_cost + sum(each.cleaning.cost for each in timeline.changeovers)
        return stock.value_of_materials(self._plant, timeline.work, timeline.stocks) - costs


def check_network_result(result: ResultData, plant: NetworkPlant) -> tuple[float | None, Verification]:
    checker = NetworkChecker(plant)
    objective, verification = checker.check(result.batches)
    misstated = check_consumption(result.resources, checker.consumption(result.batches))
    return objective, verification.replace(violations=[*verification.violations, *misstated])


def _rounding_as_written(plant: NetworkPlant) -> float:
    """How far the file's times lie from the steps that they stand for, as 0.041667 d stands for an hour."""
    if (step := plant.exact_step()) is None:
        return 0.0
    times = (time for time in (*plant.times(), plant.horizon or 0.0) if time < math.inf and on_grid(time, step))
    return max(abs(math.remainder(time, step)) for time in times)


def _load(batch: NetworkBatch, mode: Mode) -> dict[str, float]:
    names = {*mode.uses, *mode.uses_per_size}
    return {name: mode.uses.get(name, 0.0) + mode.uses_per_size.get(name, 0.0) * batch.size for name in names}


def _check_batch(batch: NetworkBatch, mode: Mode, step: float | None, tick: float) -> Iterator[str]:
    """Its size and its times fit the task, and its recipe fits them."""
    name = label(batch)
    duration = batch.end - batch.start
    margin = slack(mode.largest)
    if not mode.smallest - margin <= batch.size <= mode.largest + margin:
        yield f"{name} has the size {show(batch.size)}, outside {show(mode.smallest)} to {show(mode.largest)}."
    shortest, longest = (time + mode.time_per_size * batch.size for time in (mode.shortest, mode.longest))
    if not shortest - tick <= duration <= longest + tick:
        if same(shortest, longest, tick):
            allowed = show(shortest)
        else:
            allowed = f"{show(shortest)} to {show(longest)}"
        yield f"{name} lasts {show(duration)}, but at its size it takes {allowed}."
    if batch.leaves < batch.end - tick:
        yield f"{name} leaves at {show(batch.leaves)}, before its end at {show(batch.end)}."
    if batch.leaves > batch.end + tick and not mode.hold_in_unit:
        yield f"{name} waits in its unit from {show(batch.end)} to {show(batch.leaves)}, but must leave at once."
    if step and not all(
        math.isfinite(time) and same(math.remainder(time, step), 0.0, tick) for time in (batch.start, duration)
    ):
        yield f"{name} lasts {show(duration)}: its start or its duration is off the grid of step {show(step)}."
    if batch.recipe is not None and not same(batch.recipe.duration, duration, tick):
        yield f"{name} lasts {show(duration)}, but its recipe lasts {show(batch.recipe.duration)}."
    if mode.process is None and batch.recipe and (batch.recipe.controls or batch.recipe.decisions):
        yield f"{name} has controls or decisions, but its task has no process."


def _check_shared_recipes(work: stock.BatchesWithModes, tick: float) -> Iterator[str]:
    """All batches of one task on one unit run alike, where the task has a process."""
    firsts: dict[Mode, NetworkBatch] = {}
    for batch, mode in (each for each in work if each[1].process is not None):
        first = firsts.setdefault(mode, batch)
        difference = recipe_difference(batch.recipe, first.recipe)
        if not same(batch.end - batch.start, first.end - first.start, tick):
            difference = "its duration"
        if abs(batch.size - first.size) > slack(mode.largest):
            difference = f"its size: {show(batch.size)} against {show(first.size)}"
        if difference:
            yield f"Recipes are shared, but {label(batch)} differs from {label(first)} in {difference}."
