"""Dispatching through time: each unit that is free starts the batch that lags most behind its target.

Its cost grows only with the number of batches. Where a batch's outputs would not fit their tanks, the batches that take
them on are settled with it.
"""

import heapq
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsched.problems.arrays import Array
from dynsched.problems.changeovers import FREE, IDLE, Cleaning
from dynsched.scheduling.network.heuristics.stocks import first_stocks
from dynsched.scheduling.network.heuristics.targets import Target
from dynsched.scheduling.network.models.grid.slots import GridSlot, Option, TimeGrid, steps_to_cover
from dynsched.scheduling.network.schedule import NetworkChangeover, NetworkSchedule, PlannedBatch
from dynsched.solvers.run import Run

TINY = 1e-7  # of a batch's largest size
LEAST_FILL = 0.02  # a smaller batch is not worth its unit, unless it is the last of its target
DEEPEST_CHAIN = 6
MOST_TRIALS = 300  # of batches, for one that is to start now
FEW_TRIALS = 10  # a batch that fails after more waits a while before its next try
EVERY_UNIT = ""
SIZINGS = 3  # of a batch whose outputs do not fit


@dataclass(frozen=True)
class DispatchRule:
    fill: Mapping[str, float]
    """By unit: the share of a full batch for which it waits."""
    patience: float
    """It waits no longer than this times the batch's duration."""
    persistence: float
    """A changeover counts as so many times its duration against a task's lag."""
    reluctance: float
    """A unit whose task is held up waits so many times a changeover's duration, before it takes another."""
    delays: Mapping[str, float]
    """By task: the share of the horizon by which it is put back. Tasks that feed each other then run together."""
    advance: float = 1.0
    """The share of the horizon by which a batch may be ahead of its target."""
    postponements: int = 0
    """How often a batch that lags is tried half its duration later, so that the units after it can take its outputs."""


class TimedChangeover(NamedTuple):
    """In ticks. A unit without changeovers has no `cleaning`."""

    cleaning: Cleaning | None
    start: int
    end: int


class Dispatched(NamedTuple):
    slot: GridSlot
    size: float
    changeover: TimedChangeover


class Dispatcher:
    """Makes one schedule."""

    def __init__(self, grid: TimeGrid, targets: Mapping[Option, Target], rule: DispatchRule, run: Run) -> None:
        self._grid = grid
        self._instance = instance = grid.instance
        self._targets = targets
        self._rule = rule
        self._run = run
        self.stocks = first_stocks(grid)
        self.batches: list[Dispatched] = []
        self._made = {target.account: 0.0 for target in targets.values()}
        self._on_unit: dict[str, list[Dispatched]] = {unit: [] for unit in instance.units}
        self._options: dict[str, list[Option]] = defaultdict(list)
        self._takers: dict[str, list[Option]] = defaultdict(list)  # by material
        # Later stages go first, as they make room for the earlier ones.
        for option in sorted(targets, key=lambda each: -grid.earliest[each.mode]):
            self._options[option.mode.unit].append(option)
            for name in option.mode.inputs:
                self._takers[name].append(option)
        self._changes_over = {unit: instance.changes_over(unit) for unit in self._options}
        self._open = {unit: grid.open_ticks(unit) for unit in self._options}
        self._spare = {name: self._limit_by_tick(name) for name in instance.limits}
        self._wake_ups: list[tuple[int, str]] = []  # a heap of ticks, each with the unit that it concerns
        self._next_try: dict[Option, int] = defaultdict(int)
        self._dues: dict[tuple[Option, float], float] = {}  # by what has been made
        self._now = -1
        self._trials = 0

    def dispatch(self) -> None:
        grid, plant = self._grid, self._instance.plant
        dates = [0.0, *(date for date, _, _ in plant.dated_flows()), *plant.resource_times()]
        ticks = {steps_to_cover(date, grid.step) for date in dates}
        ticks |= {opens for periods in self._open.values() for opens, _ in periods}
        self._wake_ups = [(tick, EVERY_UNIT) for tick in sorted(ticks)]
        while self._wake_ups and (now := self._wake_ups[0][0]) < grid.last:
            woken = set()
            while self._wake_ups and self._wake_ups[0][0] == now:
                woken.add(heapq.heappop(self._wake_ups)[1])
            if now > self._now:
                self._start_batches(now, woken)
        for stock in self.stocks.values():
            stock.settle_before(math.inf)

    @property
    def share_undone(self) -> float:
        """Of the targets."""
        wanted = sum(target.amounts[-1] for target in self._targets.values())
        return sum(max(self._left(option), 0.0) for option in self._targets) / wanted if wanted else 0.0

    def schedule(self) -> NetworkSchedule | None:
        """None if a unit cannot change over to idle."""
        time, schedule = self._grid.time, []

        def planned(changeover: TimedChangeover) -> NetworkChangeover | None:
            return NetworkChangeover(changeover.cleaning, time(changeover.start)) if changeover.cleaning else None

        for unit, batches in ((unit, batches) for unit, batches in self._on_unit.items() if batches):
            if (final := self._changeover(unit, IDLE)) is None:
                return None
            for each in batches:
                times = time(each.slot.start), time(each.slot.end), time(each.slot.end)
                after = planned(final) if each is batches[-1] else None
                schedule.append(PlannedBatch(each.slot.option.mode, each.size, *times, planned(each.changeover), after))
        return schedule

    def _start_batches(self, now: int, woken: set[str]) -> None:
        """Once a batch has started, any unit may find room or material."""
        self._run.check()
        self._now, count = now, len(self.batches)
        for stock in self.stocks.values():
            stock.settle_before(now)
        units = [unit for unit in self._options if self._free(unit) <= now]
        if self._spare:  # the unit that lags most has the first claim on a resource
            units.sort(key=lambda unit: min(map(self._due, self._wanted(self._options[unit])), default=0.0))
        for unit in units:
            if (EVERY_UNIT in woken or unit in woken or len(self.batches) > count) and self._free(unit) <= now:
                self._start_on(unit, now)

    def _wake(self, tick: int, unit: str = EVERY_UNIT) -> None:
        heapq.heappush(self._wake_ups, (tick, unit))

    def _free(self, unit: str) -> int:
        batches = self._on_unit[unit]
        return batches[-1].slot.end if batches else 0

    def _left(self, option: Option) -> float:
        target = self._targets[option]
        return target.amounts[-1] * (1 + TINY) - self._made[target.account]

    def _full_size(self, option: Option) -> float:
        return min(self._targets[option].largest, self._left(option))

    def _wanted(self, options: list[Option]) -> list[Option]:
        return [option for option in options if self._left(option) > 10 * TINY * self._targets[option].amounts[-1]]

    def _due(self, option: Option) -> float:
        target = self._targets[option]
        if (key := (option, self._made[target.account])) not in self._dues:
            self._dues[key] = target.due(self._made[target.account])
        return self._dues[key]

    def _by_lag(self, options: list[Option]) -> list[Option]:
        def due(option: Option) -> float:
            unit, tick = option.mode.unit, self._due(option)
            tick += self._rule.delays[option.mode.task] * self._grid.last
            if self._changes_over[unit]:
                cleaning = self._quickest(unit, option.mode.task) or FREE
                tick += self._rule.persistence * cleaning.time / self._grid.step
            return tick

        wanted = self._wanted(options)
        return sorted(wanted, key=due) if len(wanted) > 1 else wanted

    def _start_on(self, unit: str, now: int) -> None:
        options, batches = self._by_lag(self._options[unit]), self._on_unit[unit]
        may_go_on = bool(batches) and batches[-1].slot.option in options
        for option in options:
            if not self._is_time_for(option, now):
                continue
            full = self._full_size(option)
            patient_until = self._free(unit) + math.ceil(self._rule.patience * option.steps)
            is_last_chance = (now + 2 * option.steps) * self._grid.step > self._grid.latest[option.mode]
            share = self._rule.fill[unit] if now < patient_until and not is_last_chance else LEAST_FILL
            if (changeover := self._changeover(unit, option.mode.task)) is None:
                continue
            reluctant_until = self._free(unit) + math.ceil(self._rule.reluctance * (changeover.end - changeover.start))
            if may_go_on and now < reluctant_until:
                self._wake(reluctant_until, unit)
                continue
            if self._settle_soon(option, max(now, changeover.end), share * full * (1 - TINY)):
                return
            if self._trials > FEW_TRIALS:
                self._put_off(option, now + math.ceil(option.steps * min(self._trials / MOST_TRIALS, 1.0)))
            if now < patient_until:
                self._wake(patient_until, unit)

    def _settle_soon(self, option: Option, start: int, least: float) -> bool:
        """Where units downstream are booked ahead, a short batch that must start at once never finds one free."""
        postponements = self._rule.postponements if self._due(option) < start else 0
        for number in range(postponements + 1):
            self._trials = 0
            if self._settle(option, start + number * option.steps // 2, least, 0):
                return True
            if self._trials <= 1:  # its outputs were not the obstacle
                break
        return False

    def _is_time_for(self, option: Option, now: int) -> bool:
        if now >= self._next_try[option] and self._rule.advance < 1:
            self._put_off(option, math.ceil(self._due(option) - self._rule.advance * self._grid.last))
        return now >= self._next_try[option]

    def _put_off(self, option: Option, until: int) -> None:
        if until > self._now:
            self._next_try[option] = until
            self._wake(until, option.mode.unit)

    def _settle(self, option: Option, start: int, least: float, depth: int) -> bool:
        """Add as large a batch as can start then, if that is `least` or more."""
        mode, slot = option.mode, GridSlot(option, start)
        self._trials += 1
        least = max(least, option.curve[0][0] * (1 - TINY), TINY * mode.largest)
        if self._trials > MOST_TRIALS or (size := self._largest_size(slot)) < least:
            return False
        changeover = self._changeover(mode.unit, mode.task)
        if changeover is None or changeover.end > start or not self._may_run(slot):
            return False
        for _ in range(SIZINGS):
            if size < least:
                return False
            count = len(self.batches)
            self._add(Dispatched(slot, size, changeover))
            excess = max(self._pass_on(name, slot.end, depth) / share for name, share in mode.outputs.items() if share)
            if excess <= TINY * mode.largest:
                self._wake(slot.end)
                return True
            while len(self.batches) > count:
                self._remove_last()
            size -= excess
        return False

    def _pass_on(self, name: str, tick: int, depth: int) -> float:
        """Settle the next batches that take from the tank, until it holds the rest. Gives what is still too much."""
        stock = self.stocks.get(name)
        if stock is None or stock.room == math.inf:
            return 0.0
        while (excess := stock.range_from(tick)[1] - stock.room) > TINY and depth < DEEPEST_CHAIN:
            chances = self._chances_to_take(name, tick)
            if not any(self._settle(option, start, least, depth + 1) for start, option, least in chances):
                break
        return excess

    def _chances_to_take(self, name: str, until: int) -> list[tuple[int, Option, float]]:
        """Starts by then, earliest first, each with the least size that is worth it."""
        chances = []
        for option in self._by_lag(self._takers[name]):
            unit = option.mode.unit
            if (changeover := self._changeover(unit, option.mode.task)) is None:
                continue
            ready = max(self._now, changeover.end)
            worthwhile = self._rule.fill[unit] * self._full_size(option) * (1 - TINY)
            starts = {ready, until, *self.stocks[name].ticks}
            chances += [(start, option, worthwhile * (start < until)) for start in starts if ready <= start <= until]
        return sorted(chances, key=lambda chance: chance[0])

    def _may_run(self, slot: GridSlot) -> bool:
        mode = slot.option.mode
        if slot.end * self._grid.step > self._grid.latest[mode] + 1e-9:
            return False
        end = slot.end
        if self._changes_over[mode.unit]:
            times = (each.time for each in self._instance.changeovers.cleanings(mode.unit, mode.task, IDLE))
            if (steps := steps_to_cover(min(times, default=0.0), self._grid.step)) > 0:
                end = self._first_open(mode.unit, end, steps) + steps
        return end <= self._grid.last and self._first_open(mode.unit, slot.start, slot.option.steps) == slot.start

    def _largest_size(self, slot: GridSlot) -> float:
        """By its target, its inputs and the resources."""
        option, mode = slot.option, slot.option.mode
        size = max(self._full_size(option), option.curve[0][0])
        for name, share in mode.inputs.items():
            if share and name in self.stocks:
                size = min(size, self.stocks[name].range_from(slot.start)[0] / share)
        for name, spare in self._spare.items():
            fixed, by_size = mode.uses.get(name, 0.0), mode.uses_per_size.get(name, 0.0)
            if fixed or by_size:
                left = float(spare[slot.start : slot.end].min(initial=math.inf)) - fixed
                size = min(size, left / by_size) if by_size else (size if left > -TINY else 0.0)
        return size

    def _quickest(self, unit: str, task: str) -> Cleaning | None:
        batches = self._on_unit[unit]
        return self._instance.changeovers.quickest(unit, batches[-1].slot.option.mode.task if batches else IDLE, task)

    def _changeover(self, unit: str, task: str) -> TimedChangeover | None:
        """By the quickest method that leads to this task, as early as it can be. None if there is none."""
        start = self._free(unit)
        if not self._changes_over[unit]:
            return TimedChangeover(None, start, start)
        if (cleaning := self._quickest(unit, task)) is None:
            return None
        steps = steps_to_cover(cleaning.time, self._grid.step)
        needs = [(self._spare[name], need) for name, need in cleaning.uses.items() if name in self._spare]
        while steps > 0:
            start = self._first_open(unit, start, steps)
            if start + steps > self._grid.last:
                return None
            if all(spare[start : start + steps].min() >= need - TINY for spare, need in needs):
                break
            start += 1
        return TimedChangeover(cleaning, start, start + steps)

    def _first_open(self, unit: str, start: int, steps: int) -> int:
        periods = self._open[unit]
        for index in range(bisect_left(periods, start + steps, key=lambda period: period[1]), len(periods)):
            opens, closes = periods[index]
            if max(opens, start) + steps <= closes:
                return max(opens, start)
        return self._grid.last + 1

    def _add(self, batch: Dispatched) -> None:
        self.batches.append(batch)
        self._on_unit[batch.slot.option.mode.unit].append(batch)
        self._book(batch, 1.0)

    def _remove_last(self) -> None:
        batch = self.batches.pop()
        self._on_unit[batch.slot.option.mode.unit].pop()
        self._book(batch, -1.0)

    def _book(self, batch: Dispatched, sign: float) -> None:
        slot, mode, size = batch.slot, batch.slot.option.mode, sign * batch.size
        self._made[self._targets[slot.option].account] += size
        for shares, tick, gain in ((mode.inputs, slot.start, -size), (mode.outputs, slot.end, size)):
            for name in shares.keys() & self.stocks.keys():
                self.stocks[name].add(tick, gain * shares[name])
        for name, spare in self._spare.items():
            spare[slot.start : slot.end] -= sign * mode.uses.get(name, 0.0) + size * mode.uses_per_size.get(name, 0.0)
            cleaning, since, until = batch.changeover
            if cleaning is not None:
                spare[since:until] -= sign * cleaning.uses.get(name, 0.0)

    def _limit_by_tick(self, name: str) -> Array:
        grid, limits = self._grid, np.full(self._grid.last + 1, math.inf)
        for since, until, value in self._instance.limits[name].pieces(0.0, self._instance.horizon):
            ticks = slice(math.floor(since / grid.step + 1e-6), steps_to_cover(until, grid.step))
            limits[ticks] = np.minimum(limits[ticks], value)
        return limits
