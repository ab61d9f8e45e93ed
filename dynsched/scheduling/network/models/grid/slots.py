"""A uniform grid, the options for running a task on it, and the slots that these may take."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from dynsched.problems.network import dividing_step, on_grid, steps_within
from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.instance import INSTANT, NetworkInstance

CostCurve = Sequence[tuple[float, float]]  # (size, cost) by rising size, and convex
FIRST_STEPS = 24  # at least, in the horizon, on a grid that only approximates


@dataclass(eq=False)
class Option:
    """A mode for a number of steps, with its range of sizes and its process's cost over that range."""

    mode: Mode
    steps: int
    curve: CostCurve
    piece: int = 0  # tells apart the convex pieces of one duration's cost


class GridSlot(NamedTuple):
    option: Option
    start: int

    @property
    def end(self) -> int:
        return self.start + self.option.steps

    @property
    def key(self) -> tuple[str, str, int, int, int]:
        return *self.option.mode.key, self.start, self.end, self.option.piece


def steps_to_cover(time: float, step: float) -> int:
    return math.ceil((time - INSTANT / 2) / step)


class TimeGrid:
    """The slots in which a batch could run. Those that are `promising` also end early enough to be of use."""

    def __init__(self, instance: NetworkInstance, step: float, options: Sequence[Option]) -> None:
        self.instance = instance
        self.step = step
        self.options = options
        self.last = math.floor((instance.horizon + INSTANT / 2) / step)
        least = dict.fromkeys(instance.modes, math.inf)
        for option in options:
            least[option.mode] = min(least[option.mode], option.steps * step)
        self.earliest = instance.earliest_starts(least.__getitem__)
        self.latest = instance.latest_ends(least.__getitem__)

    @cached_property
    def slots(self) -> list[GridSlot]:
        return [
            GridSlot(option, start)
            for option in self.options
            for start in self.open_starts(option.mode.unit, option.steps * self.step)
            if start * self.step >= self.earliest[option.mode] - INSTANT
        ]

    @cached_property
    def promising(self) -> list[GridSlot]:
        return [slot for slot in self.slots if slot.end * self.step <= self.latest[slot.option.mode] + INSTANT]

    def open_ticks(self, unit: str) -> list[tuple[int, int]]:
        """The first and the last tick of each open period."""
        return [
            (steps_to_cover(opens, self.step), math.floor((closes + INSTANT / 2) / self.step))
            for opens, closes in self.instance.open_periods(unit)
        ]

    def open_starts(self, unit: str, duration: float) -> Iterator[int]:
        for opens, closes in self.instance.open_periods(unit):
            last = math.floor((closes - duration + INSTANT / 2) / self.step)
            yield from range(steps_to_cover(opens, self.step), last + 1)

    def time(self, tick: int) -> float:
        return round(tick * self.step, 12)

    def limit_during(self, resource: str, tick: int) -> float:
        """The lowest within the step that begins at this tick. A change within rounding of a tick lies on it."""
        return self.instance.limits[resource].lowest(self.time(tick) + INSTANT, self.time(tick + 1) - INSTANT)

    @property
    def condition(self) -> str | None:
        """What a bound assumes on the plant's exact grid, where a `step` does not divide its dates and changeovers."""
        plant = self.instance.plant
        between = any(mode.hold_in_unit for mode in self.instance.modes) or plant.changeovers
        dates = [*plant.calendar_times(), *([self.instance.horizon] if plant.objective == "stock" else [])]
        drawn = {name for entry in plant.changeovers for name in entry.uses}
        if drawn:
            dates += plant.resource_times()
        if not between or all(on_grid(time, self.step) for time in dates):
            return None
        text = "changeovers start, and held batches leave, on the grid of the plant's step"
        changes = (time for name, limit in self.instance.limits.items() if name in drawn for time in limit.changes)
        if all(on_grid(time, self.step) for time in changes):
            return text
        return f"{text}, and changeovers claim their resources for whole steps"


def plain_options(instance: NetworkInstance, step: float) -> Iterator[Option]:
    """For the modes without a process. A duration off the grid is rounded up, for retiming to take back."""
    for mode in (mode for mode in instance.modes if mode.process is None):
        least, full = (mode.shortest + mode.time_per_size * size for size in (mode.smallest, mode.largest))
        first = max(steps_to_cover(least, step), 1)
        last = max(steps_to_cover(full, step), first)
        is_way_to_wait = not (mode.hold_in_unit or instance.leaves_freely(mode))
        if is_way_to_wait or instance.may_earn_by_drawing(mode):  # then a slower batch may be better
            slowest = min(mode.longest + full - mode.shortest, instance.horizon)
            last = max(last, steps_within(0, slowest, step).stop - 1)
        for steps in range(first, last + 1):
            if mode.time_per_size:
                fits = (steps * step - mode.shortest) / mode.time_per_size
            else:
                fits = math.inf
            sizes = dict.fromkeys((mode.smallest, max(min(mode.largest, fits), mode.smallest)))
            if max(sizes) > 1e-6 * mode.largest:
                yield Option(mode, steps, [(size, 0.0) for size in sizes])


def full_options(instance: NetworkInstance, step: float) -> Iterator[Option]:
    """One for each mode, with time for its largest batch."""
    for mode in instance.modes:
        steps = max(steps_to_cover(mode.shortest + mode.time_per_size * mode.largest, step), 1)
        yield Option(mode, steps, [(size, 0.0) for size in dict.fromkeys((mode.smallest, mode.largest))])


def rounded_down(option: Option, step: float) -> Option:
    """For a plan that only just fits. Retiming has to show whether it does."""
    mode = option.mode
    is_exact = mode.process is None and on_grid(mode.shortest + mode.time_per_size * option.curve[-1][0], step)
    is_exact = is_exact and not (mode.time_per_size and option.curve[-1][0] < mode.largest)
    if is_exact or option.steps == 1:
        return option
    return replace(option, steps=option.steps - 1)


def rough_step(instance: NetworkInstance, durations: Sequence[float]) -> float:
    """A round step for a plant in continuous time: about half of its shortest batch.

    If limits and prices change at regular times, it divides those.
    """
    wanted = min(min(durations, default=math.inf) / 2, instance.horizon / FIRST_STEPS)
    wanted = max(wanted, min(instance.horizon / 200, 4 * wanted), instance.horizon / 2000)
    changes = set(instance.plant.resource_times()) - {instance.plant.horizon}
    if changes and (regular := dividing_step(changes, min(changes), least=wanted / 2)):
        return float(regular * 2.0 ** min(round(math.log2(wanted / regular)), 0))
    return float(2.0 ** round(math.log2(wanted)))
